/*
  Every test that affects correctness: how wrong a step is for the program's equation, whatever A was and whatever the
  plan chose. Nothing here asks what is cheap.
*/
#ifndef EXPRK_CHECK_H
#define EXPRK_CHECK_H

#include "ts/stages/stages.h"

typedef enum {
  VERDICT_PENDING,
  VERDICT_MEASURED, /* wlte says the rest */
  VERDICT_HOPELESS, /* given up, with a guess of wlte */
  VERDICT_REPEAT,   /* the same step again, with what has been learned */
  VERDICT_CUT,      /* the step has to end at `limit` */
  VERDICT_REFUSED,  /* by the program's checks, which have shortened the step */
  VERDICT_UNSOUND,  /* f is undefined on it, or as a fixed step it is unstable or held back; see failure */
  VERDICT_FAILED    /* see failure */
} Verdict;

enum { CHECK_SAMPLES = 8 };

#define CHECK_OVERLAP  0.95 /* of the resolution: a feature of just that length must hold a sample */
#define CHECK_ROUNDING (1e3 * PETSC_MACHINE_EPSILON) /* of a sample */
#define CHECK_LINEAR   1e-5 /* the relative change in the Jacobian of constraints that still count as linear */

typedef struct {
  Stages   *stages;
  PetscBool adaptive;
  PetscBool watched; /* TS looks for events at the end of this step, which the adaptor has chosen */

  /* The attempt */
  Weights   weights;               /* that set its tolerances */
  PetscReal atol;                  /* of its solution, for the Phi object */
  PetscInt  repeats, event_cuts;   /* within this step */
  PetscBool new_mass;              /* M has been found again for it */
  PetscReal wlte;                  /* its error in units of the tolerance, or -1 for a fixed step */
  PetscReal truncation;            /* the part of that which follows from the embedded solution */
  PetscReal stiffness;             /* the largest rate that it has shown, if it is explicit */
  Misfit    misfit;                /* at its end */
  PetscInt  iterations;            /* of solves with the true Jacobian */
  PetscBool outdated;              /* A has to be taken again, even if it was for this step */
  PetscBool unfit;                 /* A has held it back */
  char      failure[640];

  /* What holds from step to step */
  PetscReal        speed;      /* the scaled norm of the change in u, over h */
  PetscBool        proven;     /* a step has been accepted since the run began or was restarted */
  PetscBool        nonlinear;  /* g has been seen to vary */
  PetscBool        resting;    /* the last step had unknowns at rest */
  Vec              mode;       /* on which the stiffness is measured */
  PetscObjectState mode_sizes; /* the state of the sizes that it fits */

  /* The forcing */
  PetscReal resolution, origin; /* the part of the run that is seen, and when the run began */
  PetscReal limit, careful;     /* where this step has to end, if beyond its start; until when steps have to be short */
  PetscBool jump;               /* f jumps at the limit */
  PetscBool inertial;           /* as CheckBeginSampling() was told */
  PetscBool alarmed;            /* the joint samples of f and M have failed */
  PetscInt  zigzag;             /* their count */
  PetscBool forced;             /* f has been seen to depend on t */
  Vec       samples[CHECK_SAMPLES];

  KSP solver; /* for the true Jacobian */
  Vec work[3];
} Checker;

/* check.c */
PetscErrorCode CheckReset(Checker *c);
PetscErrorCode CheckProgress(Checker *c);
PetscErrorCode CheckAttempt(Checker *c, Verdict *verdict);

/* demands.c */
void      CheckSetDemands(Checker *c);

/* estimate.c */
PetscErrorCode CheckMeasureSpeed(Checker *c, PetscInt row);
PetscErrorCode CheckEstimate(Checker *c);

/* form.c */
PetscErrorCode CheckUndefined(Checker *c, Verdict *verdict);
PetscErrorCode CheckMass(Checker *c, Verdict *verdict);
PetscErrorCode CheckMassBetween(Checker *c, Verdict *verdict);

/* stability.c */
PetscErrorCode CheckMeasureStiffness(Checker *c, Point at, PetscInt iterations);
PetscErrorCode CheckStability(Checker *c);

/* rounding.c */
PetscBool      CheckFeelsRounding(const Checker *c, PetscReal h);
PetscErrorCode CheckRounding(Checker *c, const Weights *weights, Verdict *verdict);

/* rest.c */
PetscErrorCode CheckRest(Checker *c);

/* fit.c */
PetscErrorCode CheckOperator(Checker *c, const Linearization *A, PetscReal h, Remedy *remedy);

/* hidden.c */
PetscErrorCode CheckHoldingBack(Checker *c, PetscReal *factor);
PetscErrorCode CheckInstability(Checker *c, PetscBool *unstable);

/* events.c */
PetscErrorCode CheckEvents(Checker *c, PetscReal spacing, Verdict *verdict);

/* samples.c */
PetscReal      CheckSpacing(const Checker *c);
PetscErrorCode CheckAllowance(Checker *c, Vec u, Vec r, Vec allowed);
PetscErrorCode CheckSampleWithMass(Checker *c, PetscReal t, Vec u, Vec Mz, Vec r);
PetscErrorCode CheckBeginSampling(Checker *c, PetscBool inertial);
PetscErrorCode CheckSample(Checker *c, PetscReal t, Vec u, Vec r);

/* jumps.c */
PetscErrorCode CheckFindJump(Checker *c, Vec u, PetscReal from, PetscReal to, PetscBool inertial, Verdict *verdict);

/* excursion.c */
PetscErrorCode CheckExcursion(Checker *c, Verdict *verdict);

/* path.c */
PetscErrorCode CheckStates(Checker *c, PetscInt parts, const Vec given[], PetscInt *passed);
PetscErrorCode CheckPath(Checker *c, PetscInt parts, PetscBool *smooth);
PetscErrorCode CheckSameEquation(Checker *c, PetscBool *same);

/* forcing.c */
PetscReal CheckLongestStep(const Checker *c, Scheme scheme);

PetscErrorCode CheckBetween(Checker *c, Verdict *verdict);

static inline PetscErrorCode CheckNeed(Checker *c, PetscInt n, Vec v[])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) PetscCall(StagesNeed(c->stages, &v[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The power of h with which the estimate grows */
static inline PetscInt CheckOrder(const Checker *c)
{
  return 1 + (c->stages->scheme->multistep ? c->stages->adams.order : c->stages->scheme->tableau.embedded_order);
}

#endif
