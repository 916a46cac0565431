/*
  exprk: exponential Runge-Kutta integrators for PETSc, and the Phi object that evaluates their matrix functions.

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

/* Phi: solves M x' = -A x + sum_{k>=1} b_k t^(k-1)/(k-1)!, x(0) = b_0, at several times */
typedef struct _p_Phi *Phi;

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

/* Poles: the pole xi leads to solves with xi M + h A, where h is the time scale of the request */
PETSC_EXTERN PetscErrorCode PhiSetPoleType(Phi, PhiPoleType, PetscInt);
PETSC_EXTERN PetscErrorCode PhiSetPoles(Phi, PetscInt, const PetscReal[], const PetscReal[]);
PETSC_EXTERN PetscErrorCode PhiLoadPoles(Phi, const char[]);
PETSC_EXTERN PetscErrorCode PhiSetCyclicPoles(Phi, PetscBool);
PETSC_EXTERN PetscErrorCode PhiFitPoles(PetscReal, PetscReal, PetscReal, PetscInt, PetscReal[], PetscReal[],
                                        PetscReal *);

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

/* Adds weight * h * phi_k(-c h A) D_column to a row; stage 0 is the start of the step, and has no terms */
typedef struct {
  PetscInt  row; /* a stage, or `stages` for the solution, or `stages` + 1 for the embedded solution */
  PetscInt  column, k;
  PetscReal c, weight;
} TSExpRKTerm;

typedef struct {
  const char        *name;
  PetscInt           order, embedded_order; /* classical orders; the second is 0 without an embedded solution */
  PetscBool          rosenbrock;            /* the terms hold only where -A is the exact Jacobian */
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
