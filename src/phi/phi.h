/*
  The developer interface of the Phi object, for the TS and MFN types. A step calls PhiPrepare() once, which selects a
  method and a solver, and then PhiEvaluate() for each linear combination of phi functions. Costs are in the unit of
  sys/cost.h.
*/
#ifndef EXPRK_PHI_H
#define EXPRK_PHI_H

#include "phi/poles/poles.h"
#include "shift/shift.h"

/* The smallest error that is sought, relative to the input vectors */
#define PHI_MIN_RTOL (100 * PETSC_MACHINE_EPSILON)

/* The highest index k of phi_k in an evaluation. Adams steps need more than the PHI_MAX_INDEX of PhiSolve(). */
enum { PHI_MAX_TERMS = 8 };

/* The use of a result, in the order of rising demands on the reliability of the method's error estimate */
typedef enum {
  PHI_EARLY_STAGE, /* a stage whose error is damped by later stages, and shows in the error estimate of the step */
  PHI_LATE_STAGE,  /* a stage that enters the solution directly, and whose error shows in that of the step */
  PHI_SOLUTION,    /* the solution of a time step */
  PHI_STANDALONE   /* a result that no error control of a time step backs up, such as that of PhiSolve() */
} PhiPurpose;

/* One evaluation: x_j = phi_0(-t_j T) b_0 + sum_{k=1..p} t_j^k phi_k(-t_j T) M^-1 b_k, where T = M^-1 A */
typedef struct {
  PetscInt         p;                    /* the highest index k */
  Vec              b[PHI_MAX_TERMS + 1]; /* the inputs; NULL means zero, and none may be an output */
  PetscInt         n;                    /* the number of outputs */
  const PetscReal *t;                    /* the time of each output, positive */
  Vec             *x;                    /* the outputs */
  PetscReal        rtol;                 /* the tolerance relative to the 2-norm of each output */
  const PetscReal *atol;                 /* the absolute tolerance of each output, in the 2-norm */
  PetscReal        budget;               /* the cost, with set-ups, at which the evaluation fails; 0 for no limit */
  PhiPurpose       purpose;
  PetscBool        may_fail;        /* if a recycled subspace converges slowly, fail: the caller can shorten its step */
  PetscBool        needs_magnitude; /* the norm of the result matters even where it is far below the tolerance */

  /* Set by PhiEvaluate() for the method */
  PetscReal norms[PHI_MAX_TERMS + 1]; /* the 2-norms of the b_k, which are not all zero */
  PetscReal expected_vectors;         /* the predicted number of basis vectors */
} PhiEvaluation;

/* The evaluations that the caller expects to make, over which the cost of a set-up is spread */
typedef struct {
  PetscReal h;           /* the longest time in the next evaluations */
  PetscReal max_h;       /* the largest value that h may reach soon */
  PetscReal evaluations; /* the number of evaluations that would share a set-up */
  PetscReal updates;     /* the number of times that A will change during the evaluations */
  PetscBool adaptive;    /* the caller takes adaptive steps, whose error control resolves growth and oscillation */
} PhiWorkload;

/* What PhiPrepare() predicts for the method and the solver that it has selected */
typedef struct {
  PetscBool recycles;     /* an evaluation is cheapest if its result is near earlier ones, rather than small */
  PetscBool solves;       /* the method solves shifted systems */
  PetscReal update_cost;  /* the cost of a new A */
  PetscReal vector_cost;  /* the cost of a basis vector, without its solve */
  PetscReal product_cost; /* the cost of a product with A */
  PetscReal radius;       /* an estimate of the spectral radius of M^-1 A */
  PetscReal skew;         /* an estimate of the largest imaginary part of an eigenvalue; 0 for a shell matrix */
} PhiPrediction;

/* The largest rounding error among the outputs of an evaluation, as its method estimates it */
typedef struct {
  PetscReal norm;       /* the error in the 2-norm */
  PetscReal tolerances; /* the error divided by the tolerance of its output */
  Vec       sample;     /* a sample of the error, which shows the unknowns that it affects; or NULL */
} PhiRounding;

/* The work done since the object was created */
typedef struct {
  PetscInt  evaluations; /* the evaluations that a method has completed, which leaves out trivial ones */
  PetscInt  iterations;  /* the iterations of linear solvers */
  PetscReal cost;        /* the cost of all evaluations, without set-ups */
} PhiWork;

/* The user's settings, as the PhiSet functions of exprk.h describe them */
typedef struct {
  PetscReal       rtol, atol;
  PetscBool       tolerance_set;      /* the user has set rtol */
  PetscInt        max_it;             /* the limit on substeps */
  PetscInt        min_dim, max_dim;   /* the bounds on the dimension of a subspace; 0 leaves one to the method */
  PetscInt        min_polynomial_dim; /* a lower bound for polynomial Krylov spaces only */
  PhiSolverType   solver;
  PhiPoleType     pole_type;
  PetscInt        degree; /* the number of poles of a built-in table */
  PoleList        poles;  /* unused for PHI_POLES_REAL */
  PetscBool       cyclic; /* the poles are repeated when they run out */
  PetscBool       full;   /* polynomial Krylov spaces are fully orthogonalized */
  PhiEstimateType estimate;
} PhiSettings;

/* phideveloper.c */
const PhiSettings *PhiGetSettings(Phi phi);
PetscBool          PhiIsAutomatic(Phi phi);
void               PhiSetDefaults(Phi phi, PetscReal rtol, PetscInt min_polynomial_dim);
PetscErrorCode     PhiSetHints(Phi phi, PencilHints hints, ShiftUserPC user_pc);
PhiWork            PhiGetWork(Phi phi);
PhiRounding        PhiGetRounding(Phi phi);
PetscBool          PhiIsOverBudget(Phi phi);
const char        *PhiGetFailure(Phi phi);

/* prepare.c */
PetscErrorCode PhiPrepare(Phi phi, PhiWorkload workload, PhiPrediction *prediction);
PetscErrorCode PhiPrecondition(Phi phi, Vec b, Vec x, PetscBool *done);

/* evaluate.c */
PetscErrorCode PhiEvaluate(Phi phi, const PhiEvaluation *eval, PetscBool *ok);

/* phistore.c */
PetscErrorCode PhiWriteSettings(Phi phi, PetscViewer viewer);
PetscErrorCode PhiReadSettings(Phi phi, PetscViewer viewer);

#endif
