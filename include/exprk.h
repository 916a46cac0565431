/*
  exprk: exponential integrators for M u' = -A u + g(t, u) in PETSc, and the Phi object that evaluates their matrix
  functions phi_0(z) = exp(z) and phi_(k+1)(z) = (phi_k(z) - 1/k!) / z.

  Manual pages stand beside the functions' definitions; docs/interface.md is the overview.
*/
#ifndef EXPRK_H
#define EXPRK_H

#include <petscts.h>

#define EXPRK_VERSION_MAJOR 0
#define EXPRK_VERSION_MINOR 2
#define EXPRK_VERSION_PATCH 0

#if defined(__GNUC__)
  #pragma GCC visibility push(default)
#endif

PETSC_EXTERN PetscErrorCode ExprkInitialize(void);

/* A phi evaluation solves M x' = -A x + sum_{k>=1} b_k t^(k-1)/(k-1)!, x(0) = b_0, at several times */
typedef struct _p_Phi *Phi;

/* The largest k of a vector b_k in PhiSolve(), and of a term of a tableau */
#define PHI_MAX_INDEX 5

typedef const char *PhiType;
#define PHIAUTO       "auto"
#define PHIRATIONAL   "rational"
#define PHIRECYCLED   "recycled"
#define PHIPOLYNOMIAL "polynomial"
#define PHICHEBYSHEV  "chebyshev"

typedef enum { PHI_POLES_REAL, PHI_POLES_RKFIT, PHI_POLES_BEST, PHI_POLES_USER } PhiPoleType;
typedef enum {
  PHI_SOLVER_AUTO,
  PHI_SOLVER_DIRECT,
  PHI_SOLVER_MUMPS,
  PHI_SOLVER_AMG,
  PHI_SOLVER_ILU,
  PHI_SOLVER_JACOBI,
  PHI_SOLVER_PROGRAM,
  PHI_SOLVER_CHEBYSHEV
} PhiSolverType;
typedef enum { PHI_ESTIMATE_SAMPLED, PHI_ESTIMATE_PAPER } PhiEstimateType;

typedef enum {
  PHI_CONVERGED_ITERATING   = 0,
  PHI_CONVERGED_TOL         = 1,
  PHI_DIVERGED_ITS          = -1,
  PHI_DIVERGED_STALLED      = -2,
  PHI_DIVERGED_LINEAR_SOLVE = -3,
  PHI_DIVERGED_NANORINF     = -4
} PhiConvergedReason;

/* Is called with each error estimate, the dimension of the subspace, and the tolerance that the estimate must meet */
typedef PetscErrorCode PhiMonitorFn(Phi phi, PetscInt dimension, PetscReal estimate, PetscReal target, void *ctx);

PETSC_EXTERN PetscErrorCode PhiCreate(MPI_Comm, Phi *);
PETSC_EXTERN PetscErrorCode PhiReset(Phi);
PETSC_EXTERN PetscErrorCode PhiDestroy(Phi *);
PETSC_EXTERN PetscErrorCode PhiView(Phi, PetscViewer);
PETSC_EXTERN PetscErrorCode PhiSetOptionsPrefix(Phi, const char[]);
PETSC_EXTERN PetscErrorCode PhiSetFromOptions(Phi);
PETSC_EXTERN PetscErrorCode PhiSetType(Phi, PhiType);
PETSC_EXTERN PetscErrorCode PhiGetType(Phi, PhiType *);
PETSC_EXTERN PetscErrorCode PhiSetOperators(Phi, Mat, Mat);
PETSC_EXTERN PetscErrorCode PhiSetTolerances(Phi, PetscReal, PetscReal, PetscInt);
PETSC_EXTERN PetscErrorCode PhiGetTolerances(Phi, PetscReal *, PetscReal *, PetscInt *);
PETSC_EXTERN PetscErrorCode PhiSetDimensions(Phi, PetscInt, PetscInt);
PETSC_EXTERN PetscErrorCode PhiSetSolverType(Phi, PhiSolverType);
PETSC_EXTERN PetscErrorCode PhiSetEstimateType(Phi, PhiEstimateType);
PETSC_EXTERN PetscErrorCode PhiSetFullOrthogonalization(Phi, PetscBool);
PETSC_EXTERN PetscErrorCode PhiSetErrorIfNotConverged(Phi, PetscBool);
PETSC_EXTERN PetscErrorCode PhiSetMonitor(Phi, PhiMonitorFn *, void *);
PETSC_EXTERN PetscErrorCode PhiSolve(Phi, PetscInt, const Vec[], PetscInt, const PetscReal[], Vec[]);
PETSC_EXTERN PetscErrorCode PhiGetConvergedReason(Phi, PhiConvergedReason *);
PETSC_EXTERN PetscErrorCode PhiGetCounts(Phi, PetscInt *, PetscInt *, PetscInt *, PetscInt *);

/* The poles of the rational Krylov method. A pole sigma leads to solves with sigma M + h A, for the step size h. */
PETSC_EXTERN PetscErrorCode PhiSetPoleType(Phi, PhiPoleType, PetscInt);
PETSC_EXTERN PetscErrorCode PhiSetPoles(Phi, PetscInt, const PetscReal[], const PetscReal[]);
PETSC_EXTERN PetscErrorCode PhiLoadPoles(Phi, const char[]);
PETSC_EXTERN PetscErrorCode PhiSetCyclicPoles(Phi, PetscBool);
PETSC_EXTERN PetscErrorCode PhiFitPoles(PetscReal, PetscReal, PetscReal, PetscInt, PetscReal[], PetscReal[],
                                        PetscReal *);

/* The MFN type of SLEPc that computes exp and phi_k by a Phi object */
#define MFNRATKRYLOV "ratkrylov"

#define TSEXPRK "exprk"

typedef const char *TSExpRKType;
#define TSEXPRKAUTO      "auto"
#define TSEXPRKADAMS     "adams"
#define TSEXPRKEULER     "euler"
#define TSEXPRKSW2       "sw2"
#define TSEXPRKETD3RK    "etd3rk"
#define TSEXPRKKROGSTAD4 "krogstad4"
#define TSEXPRK4S6       "exprk4s6"
#define TSEXPRK5S10      "exprk5s10"
#define TSEXPRKRB32      "exprb32"
#define TSEXPRKRB43      "exprb43"
#define TSEXPRKEPIRK4S3A "epirk4s3a"

/*
  A term adds weight * h * phi_k(-c h A) D_column to a row of a tableau, where D_j = g(t + c_j h, U_j) - g(t, u) for the
  stage U_j. Stage 0 is the start of the step, and has no terms.
*/
typedef struct {
  PetscInt  row; /* a stage, or `stages` for the solution, or `stages` + 1 for the embedded solution */
  PetscInt  column, k;
  PetscReal c, weight;
} TSExpRKTerm;

/* An exponential Runge-Kutta scheme. A row with the node c is u + c h phi_1(-c h A) f(t, u) plus its terms. */
typedef struct {
  const char        *name;
  PetscInt           order, embedded_order; /* classical orders; the second is 0 without an embedded solution */
  PetscBool          rosenbrock;            /* the scheme requires that -A be the exact Jacobian */
  PetscInt           stages;
  const PetscReal   *c; /* one node per stage, c[0] = 0 */
  PetscInt           nterms;
  const TSExpRKTerm *terms;
} TSExpRKTableau;

PETSC_EXTERN PetscErrorCode TSExpRKRegister(const TSExpRKTableau *);
PETSC_EXTERN PetscErrorCode TSExpRKSetType(TS, TSExpRKType);
PETSC_EXTERN PetscErrorCode TSExpRKGetType(TS, TSExpRKType *);
PETSC_EXTERN PetscErrorCode TSExpRKSetOperators(TS, Mat, Mat);
PETSC_EXTERN PetscErrorCode TSExpRKSetResolution(TS, PetscReal);
PETSC_EXTERN PetscErrorCode TSExpRKGetResolution(TS, PetscReal *);
PETSC_EXTERN PetscErrorCode TSExpRKSetFunctionCost(TS, PetscReal);
PETSC_EXTERN PetscErrorCode TSExpRKGetFunctionCost(TS, PetscReal *);
PETSC_EXTERN PetscErrorCode TSExpRKGetPhi(TS, Phi *);

#if defined(__GNUC__)
  #pragma GCC visibility pop
#endif

#endif
