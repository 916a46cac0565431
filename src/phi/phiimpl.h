/* The fields of the Phi object, for the files of this folder alone */
#ifndef EXPRK_PHIIMPL_H
#define EXPRK_PHIIMPL_H

#include <petsc/private/petscimpl.h>
#include <slepcsys.h>
#include "dense/dense.h"
#include "phi/basis.h"
#include "phi/plan.h"

enum { PHI_WORK = 5 };

/* Costs are those of sys/cost.h, and limits are on their sum since the object was created */
typedef struct {
  PetscReal overall, limit;    /* for a request, and for the method that is evaluating it */
  PetscReal start; /* the sum when that method began */
 PetscInt  vectors; /* the count of basis vectors when that began */
  PetscReal solve_cost, dense; /* the solvers' count then; its dense work since */
  PetscReal overrun;           /* its cost if it has passed the limit, or 0 */
  PetscBool exhausted;         /* it has passed the overall limit too */
} PhiBudget;

struct _p_Phi {
  PETSCHEADER(int);

  PhiSettings   settings;
  const PhiOps *requested; /* NULL leaves the choice to the plan */
  PetscBool     error_if_not_converged, print_monitor, print_reason;
  PhiMonitorFn *monitor;
  void         *monitor_context;

  /* The operators */
  Mat              A, M;
  PencilHints      hints;
  PetscObjectState state[2];    /* of A and M when they were analyzed */
  Fingerprint      prints[2];   /* of them in the last PhiSolve() */
  PetscBool        changed[2];  /* since they were analyzed */
  PetscInt         versions[2]; /* so that a method can tell what it has seen */
  Shift            shift;

  PhiPlan    plan;
  PhiWorkload workload;
  PhiBudget  budget;
  PetscInt   plans;

  /* Work space */
  void *data[PHI_MOST_METHODS];
  Basis basis;
  Vec   work[PHI_WORK], copies[PHI_MAX_TERMS + 1], lifted[PHI_MAX_TERMS + 3], noise;

  /* Results */
  PhiConvergedReason reason;
  char               failure[512]; /* the cause of a negative reason, and what to try */
  PhiRounding        rounding;     /* of the last request */
  PetscInt           requests, vectors, served[PHI_MOST_METHODS];
  PetscReal          predicted, counted; /* the costs of the requests that were served */
};

extern const char *const PhiPoleTypes[], *const PhiEstimateTypes[];

/* service.c */
PetscReal      PhiUndamped(Phi phi, const PhiEvaluation *request, PetscInt j);
void           PhiPlacePoles(Phi phi, PetscReal scale);
PetscErrorCode PhiReport(Phi phi, const char method[], PetscInt vectors);

/* budget.c */
PetscReal PhiRunningCost(Phi phi);
void      PhiSetOverallBudget(Phi phi, PetscReal budget);
void      PhiOpenBudget(Phi phi, PetscBool last);
void      PhiCountDense(Phi phi, PetscReal cost);

/* prepare.c */
PetscErrorCode PhiAnalyze(Phi phi);
PetscErrorCode PhiChoose(Phi phi);

/* pinned.c */
PetscErrorCode PhiLift(Phi phi, PhiEvaluation *request, PetscBool *lifted);
PetscErrorCode PhiLower(Phi phi, const PhiEvaluation *given);

#define PHI_DEFAULT_RTOL   1e-8
#define PHI_DEFAULT_MAX_IT 10000

#endif
