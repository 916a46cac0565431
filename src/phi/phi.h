/* The calls by which the layers above get more out of a Phi object than PhiSolve() gives */
#ifndef EXPRK_PHI_H
#define EXPRK_PHI_H

#include "phi/poles/poles.h"
#include "shift/shift.h"

/* No result is asked to be better than this, relative to the data */
#define PHI_MIN_RTOL (100 * PETSC_MACHINE_EPSILON)

/* The highest index of a request. PhiSolve() takes up to PHI_MAX_INDEX, and Adams steps need more. */
enum { PHI_MAX_TERMS = 8 };

/* How sure a method has to be. Below PHI_SOLUTION, the caller has to notice errors itself. */
typedef enum { PHI_EARLY_STAGE, PHI_LATE_STAGE, PHI_SOLUTION, PHI_STANDALONE } PhiPurpose;

/* x_j = phi_0(-t_j T) b_0 + sum_k t_j^k phi_k(-t_j T) M^-1 b_k, where T = M^-1 A */
typedef struct {
  PetscInt         p;
  Vec              b[PHI_MAX_TERMS + 1]; /* NULL means zero; none is also an output */
  PetscInt         n;
  const PetscReal *t; /* positive */
  Vec             *x;
  PetscReal        rtol;
  const PetscReal *atol;   /* one for each output */
  PetscReal        budget; /* the cost, with set-ups, beyond which it is to fail; 0 for no limit */
  PhiPurpose         purpose;
  PetscBool        may_fail; /* the caller would rather shorten its step than have a kept basis struggle */
  PetscBool        needs_magnitude;    /* the size of the result is wanted, even where that is far below the tolerance */

  /* Filled in for the method */
  PetscReal norms[PHI_MAX_TERMS + 1]; /* of the b_k, which are not all zero */
  PetscReal expected;                 /* the vectors that the plan expects it to take */
} PhiEvaluation;

/* What the caller expects to ask for next */
typedef struct {
  PetscReal h;        /* the longest time of the coming requests */
  PetscReal max_h;    /* the longest that h may become soon */
  PetscReal evaluations; /* over how many requests a set-up would pay off, */
  PetscReal updates; /* and how often A will be replaced in that time */
  PetscBool adaptive; /* they come from adaptive steps, which follow any growth themselves */
} PhiWorkload;

/* What the last plan expects; costs are those of sys/cost.h */
typedef struct {
  PetscBool recycles;   /* a request is cheapest if its result is near earlier ones, rather than small */
  PetscReal update_cost; /* the cost of another A */
  PetscReal product_cost; /* the cost of a product with A */
  PetscReal radius;  /* roughly the largest rate of M^-1 A, */
  PetscReal skew;    /* and its fastest oscillation, or 0 for a shell */
} PhiPrediction;

/* The largest rounding error among the outputs of a request, as its method estimates it */
typedef struct {
  PetscReal norm, tolerances; /* in the 2-norm, and over the error that the output may have */
  Vec       sample;           /* an error like it, which shows the unknowns that it falls on; or NULL */
} PhiRounding;

/* Since the object was created */
typedef struct {
  PetscInt evaluations;   /* that were not trivial */
  PetscInt  iterations; /* of linear solvers */
  PetscReal cost;       /* of the requests, without set-ups */
} PhiWork;

typedef struct {
  PetscReal       rtol, atol;
  PetscBool       tolerance_set;
  PetscInt        max_it, min_dim, max_dim; /* a dimension of 0 leaves it to the method */
  PetscInt        min_polynomial_dim;           /* a min_dim for polynomial spaces alone */
  PhiSolverType   solver;
  PhiPoleType     pole_type;
  PetscInt        degree;
  PoleList        poles;
  PetscBool       cyclic, full;
  PhiEstimateType estimate;
} PhiSettings;

/* access.c */
const PhiSettings *PhiGetSettings(Phi phi);
PetscBool          PhiIsAutomatic(Phi phi);
void               PhiSetDefaults(Phi phi, PetscReal rtol, PetscInt min_polynomial_dim);
PetscErrorCode     PhiSetHints(Phi phi, PencilHints hints, ShiftUserPC lender);
PhiWork            PhiGetWork(Phi phi);
PhiRounding        PhiGetRounding(Phi phi);
PetscBool          PhiIsOverBudget(Phi phi);
const char        *PhiGetFailure(Phi phi);

/* prepare.c */
PetscErrorCode PhiPrepare(Phi phi, PhiWorkload workload, PhiPrediction *prediction);
PetscErrorCode PhiPrecondition(Phi phi, Vec b, Vec x, PetscBool *done);

/* evaluate.c */
PetscErrorCode PhiEvaluate(Phi phi, const PhiEvaluation *request, PetscBool *ok);

/* phistore.c */
PetscErrorCode PhiWriteSettings(Phi phi, PetscViewer viewer);
PetscErrorCode PhiReadSettings(Phi phi, PetscViewer viewer);

#endif
