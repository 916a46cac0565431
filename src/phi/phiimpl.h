/* The private data of the Phi object, for the files of src/phi only */
#ifndef EXPRK_PHIIMPL_H
#define EXPRK_PHIIMPL_H

#include <petsc/private/petscimpl.h>
#include <slepcsys.h>
#include "dense/dense.h"
#include "phi/basis.h"
#include "phi/selection.h"

enum { PHI_NUM_WORK = 5 };       /* the work vectors that a method may use */
enum { PHI_OPERATOR, PHI_MASS }; /* the index of A and of M in arrays that have an entry for each */

/* The state of budget.c. Limits apply to the total cost since the object was created, set-ups included. */
typedef struct {
  PetscReal caller_limit;     /* the limit that the caller has set for the evaluation */
  PetscReal method_limit;     /* the limit at which the running method is stopped */
  PetscReal start_cost;       /* the total cost when the running method started */
  PetscInt  start_vectors;    /* the count of basis vectors when the running method started */
  PetscReal start_solve_cost; /* the cost of all shifted solves when the running method started */
  PetscReal dense_cost;       /* the cost of the running method's work on projected matrices */
  PetscReal overrun;          /* the cost at which the running method was stopped, or 0 */
  PetscBool exhausted;        /* the caller's limit has been passed */
} PhiBudget;

/* The last measurement of krylov/transient.c */
typedef struct {
  PetscInt  versions[2]; /* of A and M */
  PetscReal t;           /* its time, or 0 if there is none */
  PetscReal growth;      /* the response to a random load, over what it would be if A were zero */
} PhiTransient;

struct _p_Phi {
  PETSCHEADER(int);

  PhiSettings   settings;
  const PhiOps *user_method; /* NULL for automatic selection */
  PetscBool     error_if_not_converged, print_monitor, print_reason;
  PhiMonitorFn *monitor;
  void         *monitor_context;

  /* The operators */
  Mat              A, M;
  PencilHints      hints;
  PetscObjectState state[2];        /* the states of A and M when they were last analyzed */
  Fingerprint      fingerprints[2]; /* the fingerprints of A and M in the last PhiSolve() */
  PetscBool        changed[2];      /* A or M has changed since it was last analyzed */
  PetscInt         versions[2];     /* counts of the changes of A and M, by which methods validate their caches */
  Shift            shift;           /* the analyzed pencil, and its shifted solvers */
  PhiTransient     transient;

  PhiSelection selection;
  PhiWorkload  workload;     /* the argument of the last PhiPrepare() */
  PetscInt     preparations; /* the number of calls of PhiPrepare() */
  PhiBudget    budget;

  /* Work space */
  void *data[PHI_MAX_METHODS]; /* the private data of each method */
  Basis basis;
  Vec   work[PHI_NUM_WORK];
  Vec   copies[PHI_MAX_TERMS + 1]; /* copies of inputs that are also outputs, or that had to be scaled */
  Vec   lifted[PHI_MAX_TERMS + 1]; /* the inputs after the Dirichlet values have been eliminated */
  Vec   lifting_work[2];           /* the work vectors of lifting.c */
  Vec   rounding_sample;           /* the storage for rounding.sample */

  /* Results and statistics */
  PhiConvergedReason reason;
  char               failure[512];               /* the cause of a negative reason, and what to try */
  PhiRounding        rounding;                   /* the rounding error of the last evaluation */
  PetscInt           evaluations;                /* the number of calls of PhiEvaluate() */
  PetscInt           vectors;                    /* the number of basis vectors computed */
  PetscInt           completed[PHI_MAX_METHODS]; /* the number of evaluations that each method has completed */
  PetscReal          predicted, counted;         /* the predicted and the actual cost of all evaluations */
};

extern const char *const PhiPoleTypes[], *const PhiEstimateTypes[];

/* method.c */
PetscReal      PhiUndampedNorm(Phi phi, const PhiEvaluation *eval, PetscInt j);
void           PhiSetPoleScale(Phi phi, PetscReal scale);
PetscErrorCode PhiViewReason(Phi phi, const char method[], PetscInt vectors);

/* budget.c */
PetscReal PhiRunningCost(Phi phi);
void      PhiSetCallerBudget(Phi phi, PetscReal budget);
void      PhiSetMethodBudget(Phi phi, PetscReal budget);
void      PhiAddDenseCost(Phi phi, PetscReal cost);

/* prepare.c */
PetscErrorCode PhiAnalyze(Phi phi);
PetscErrorCode PhiSelect(Phi phi, PhiWorkload workload);

/* lifting.c */
PetscErrorCode PhiSubtractLifting(Phi phi, PhiEvaluation *eval, PetscBool *nonzero);
PetscErrorCode PhiAddLifting(Phi phi, const PhiEvaluation *original);

#endif
