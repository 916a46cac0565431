/* The data of the TS type */
#ifndef EXPRK_EXPRKIMPL_H
#define EXPRK_EXPRKIMPL_H

#include "phi/phiimpl.h"
#include "ts/problem/problem.h"
#include "ts/schemes/scheme.h"

/* When to take a new A: a trial is made every `wait` steps that show a misfit, and more often while trials pay */
typedef struct {
  PetscInt         age, wait;
  PetscReal        quality, before; /* the step that would have met the tolerance exactly: last, and before the trial */
  Source           fallback;        /* the source before the trial, or SOURCE_NONE if there is no trial */
  Source           revert;          /* the source to go back to after a trial that did not pay, or SOURCE_NONE */
  PetscBool        fresh;           /* A was taken at the start of this step */
  Misfit           misfit;          /* at the far end of the last attempt */
  PetscObjectState state;           /* of a given A */
} Refresh;

typedef struct {
  Scheme    scheme;
  Phi       phi;
  Problem   problem;
  Refresh   refresh;
  PetscBool adaptive;

  /* Row 0 holds u and F. D_i doubles as the output of requests until stage i is evaluated. */
  Vec U[SCHEME_MAX_ROWS], D[SCHEME_MAX_ROWS], b[PHI_MAX_INDEX + 1];
  Vec dfdt;

  /* The last attempt */
  PetscReal h, wlte;
  PetscReal atol, rtol; /* for the Phi object */
  PetscReal speed;      /* the scaled norm of the change in u, over h */
  PetscInt  requests;   /* that were not trivial */
  PetscBool proven;     /* a step has been accepted since the run began or was restarted */
  PetscBool ended;      /* it was the last of a TSSolve() */
  PetscBool settled;    /* it added little to a kept basis */
  PetscBool complete;   /* its rows can be interpolated */
  char      failure[640];
} TS_ExpRK;

/* How an attempt at a step ended */
typedef enum {
  ATTEMPT_DONE,
  ATTEMPT_REFUSED,  /* by the program's checks, which have shortened the step */
  ATTEMPT_HOPELESS, /* given up, with a guess of wlte */
  ATTEMPT_FAILED,   /* see failure */
  ATTEMPT_NEW_MASS  /* M does not fit the residual */
} Attempt;

/* stages.c */
PetscErrorCode ExpRKStages(TS ts, Attempt *attempt);
PetscErrorCode ExpRKDenseOutput(TS ts, PetscReal theta, Vec u);
PetscErrorCode TSInterpolate_ExpRK(TS ts, PetscReal t, Vec u);

/* refresh.c */
PetscErrorCode ExpRKRefresh(TS ts, PetscBool rejected);
void           ExpRKJudgeTrial(TS ts);
PetscErrorCode ExpRKHandOver(TS ts);

/* accuracy.c */
void           ExpRKSetTolerance(TS ts, const Weights *weights);
PetscErrorCode ExpRKWeigh(TS ts, Vec u, Weights *weights);
PetscErrorCode ExpRKDistance(TS ts, Vec a, Vec b, PetscReal *distance);
PetscErrorCode ExpRKMeasureSpeed(TS ts, PetscInt row);
PetscErrorCode ExpRKAssess(TS ts, PetscReal allowed, Attempt *attempt, PetscBool *repeat);

/* step.c */
PetscErrorCode TSStep_ExpRK(TS ts);

/* tsview.c */
PetscErrorCode TSView_ExpRK(TS ts, PetscViewer viewer);
PetscErrorCode TSLoad_ExpRK(TS ts, PetscViewer viewer);

/* exprk.c */
PetscErrorCode TSCreate_ExpRK(TS ts);
PetscErrorCode ExpRKStartAfresh(TS ts);
PetscErrorCode ExpRKFreeVectors(TS ts);

#endif
