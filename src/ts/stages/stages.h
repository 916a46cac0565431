/*
  One attempt at a step, by a Runge-Kutta, Adams or stabilized scheme, and its dense output. This layer computes what it
  is told to, and judges nothing. A row is a stage, the solution or the embedded solution; see schemes/scheme.h.
*/
#ifndef EXPRK_STAGES_H
#define EXPRK_STAGES_H

#include "phi/phi.h"
#include "ts/schemes/scheme.h"
#include "ts/stages/history.h"

/* How accurately the phi evaluations of a row have to be computed */
typedef struct {
  PetscReal  atol, rtol;
  PhiPurpose purpose;
} RowTolerance;

typedef enum {
  STAGES_RUNNING,
  STAGES_DONE,
  STAGES_REFUSED,     /* the program's checks have refused a stage, and have shortened ts->time_step */
  STAGES_DIVERGED,    /* the stages of a stabilized step have grown without bound */
  STAGES_OVER_BUDGET, /* the phi evaluations have cost more than the budget */
  STAGES_FAILED       /* a phi evaluation has failed */
} StagesState;

/* Values of Stages.done before the first combination. The first term, phi_1 F, is the one that every row has. */
enum { STAGES_NOTHING = -2, STAGES_FIRST_TERM = -1 };

typedef struct {
  Problem *problem;
  Phi      phi;

  /* Set before each attempt */
  Scheme       scheme;
  PetscReal    h;
  PetscBool    embedded;   /* the embedded solution is wanted */
  PetscBool    whole_rows; /* each phi evaluation gives a whole row, and not the first term apart from the others */
  PetscBool    tentative;  /* h is a first guess, and the attempt may fail if its phi evaluations prove hard */
  PetscReal    budget;     /* what the phi evaluations may still cost, or 0 for no limit */
  RowTolerance tolerances[SCHEME_MAX_ROWS];
  Stabilized   stabilized; /* the coefficients of a stabilized step */
  AdamsStep    adams;      /* its order is set before an Adams step, and the rest by the step */
  History      history;

  Vec U[SCHEME_MAX_ROWS];         /* the rows; U[0] is the state at the start of the step */
  Vec D[SCHEME_MAX_ROWS];         /* D_i = g(U_i) - g(u), and until then an output; D[0] is the residual at `end` */
  Vec b[PHI_MAX_TERMS + 1];       /* the inputs of a phi evaluation */
  Vec dfdt;                       /* for a Rosenbrock scheme */
  Vec rounding_sample;            /* the storage of rounding.sample */
  Vec program_U[SCHEME_MAX_ROWS]; /* copies of the rows in the program's type of vector, if that is another */

  /* The results of the attempt */
  StagesState state;
  PetscInt    done; /* the last combination of the scheme that has been evaluated */
  PhiRounding
        rounding;   /* the largest that a phi evaluation has left in the solution; the norm is scaled, the sample not */
  Point end;        /* the state at the end of the step at which f has been evaluated */
  PetscBool steady; /* the error control has frozen some unknowns at a steady state */
  Vec       moving; /* 0 for those unknowns, and 1 for the others */
} Stages;

#define StagesSolution(s) ((s)->U[(s)->scheme->tableau.stages])
#define StagesEmbedded(s) ((s)->U[(s)->scheme->multistep ? 1 : (s)->scheme->tableau.stages + 1])

/* stages.c */
PetscReal      StagesCost(const Stages *s, Scheme scheme, PetscInt degree);
PetscErrorCode StagesBegin(Stages *s);
PetscErrorCode StagesAdvance(Stages *s);
PetscErrorCode StagesFindUndefined(Stages *s, PetscInt *row);
PetscErrorCode StagesDenseOutput(Stages *s, PetscReal theta, Vec u, PetscBool *ok);
PetscErrorCode StagesChord(const Stages *s, PetscReal theta, Vec u);

/* storage.c */
PetscErrorCode StagesAllocateVector(Stages *s, Vec *v);
PetscErrorCode StagesAllocate(Stages *s, Scheme scheme);
PetscErrorCode StagesReset(Stages *s);

/* hooks.c */
PetscErrorCode StagesToProgram(Stages *s, PetscInt first, PetscInt end, Vec **U);
PetscErrorCode StagesCallHooks(Stages *s, PetscInt row, PetscReal t);
PetscErrorCode StagesEvaluateRow(Stages *s, PetscInt row);

/* evaluatephi.c */
PetscErrorCode StagesEvaluatePhi(Stages *s, PhiEvaluation *evaluation, PetscReal weight, PetscBool *ok);
PetscErrorCode StagesConstantResponse(Stages *s, Vec forcing, PetscReal rtol, PetscReal atol, Vec x, PetscBool *ok);
void           StagesSetFailed(Stages *s);

/* rungekutta.c */
PetscErrorCode RungeKuttaAdvance(Stages *s);
PetscErrorCode RungeKuttaDenseOutput(Stages *s, PetscReal theta, Vec u, PetscBool *ok);

/* adams.c */
PetscErrorCode AdamsAttempt(Stages *s);
PetscErrorCode AdamsDenseOutput(Stages *s, PetscReal theta, Vec u, PetscBool *ok);
PetscErrorCode AdamsPredictorPath(Stages *s, PetscInt intervals, PetscReal atol, Vec u[], PetscBool *ok);
PetscErrorCode AdamsContraction(Stages *s, PetscReal *contraction);

/* stabilized.c */
PetscErrorCode StabilizedAttempt(Stages *s);
PetscErrorCode StabilizedDenseOutput(Stages *s, PetscReal theta, Vec u);

#endif
