/* Solves with xi M + A, exact or rough: one KSP for each distinct xi, set up once and kept */
#ifndef EXPRK_SHIFT_H
#define EXPRK_SHIFT_H

#include <exprk.h>
#include "shift/pencil.h"

enum { SHIFT_KINDS = PHI_SOLVER_CHEBYSHEV + 1 };

typedef struct {
  PetscReal setup, apply; /* apply: the preconditioner once */
  PetscReal iterations;   /* of an exact solve */
  PetscReal weakness;     /* the rough solves that do the work of one exact solve */
  PetscReal quality;      /* the least eigenvalue of the preconditioned matrix, or 0 if that has to be measured */
} ShiftCosts;

typedef struct _n_ShiftSolver *ShiftSolver;
struct _n_ShiftSolver {
  PetscReal     re, im;    /* re = PETSC_INFINITY stands for M itself */
  PetscBool     current;   /* otherwise it waits to be used again, perhaps with its symbolic factorization */
  PetscBool     hermitian; /* the shifted matrix is, and the shift is positive */
  PetscBool     pivoting;
  int           failed;  /* in its set-up, on any rank */
  PetscBool     checked; /* a residual has shown that the factorization is good */
  PetscBool     foreign; /* the user's options have chosen the preconditioner */
  PetscBool     follows; /* as its kind says */
  PetscBool     rough;   /* its last use was a single application, which need not be exactly linear */
  PetscBool     stale;   /* its preconditioner was set up for an earlier A */
  PetscReal     drift;   /* the change in A since it was rated */
  PetscReal     quality; /* as in the costs; 0 until it is rated */
  PetscReal     margin;  /* by how much the KSP's norm may understate the error, unless the quality says */
  PetscReal     loosest; /* the tolerance of the KSP's options, which a solve may only tighten */
  PetscInt      max_it;
  PhiSolverType type;
  ShiftCosts    costs;
  KSP           ksp;
  Vec           b, x; /* of the real form of a complex system */
  ShiftSolver   next;
};

/* A preconditioner for xi M + A that belongs to somebody else */
typedef struct {
  PetscErrorCode (*setup)(void *context, PetscReal xi);
  PetscErrorCode (*apply)(void *context, Vec b, Vec x);
  void     *context;
  PetscBool chosen; /* its owner has chosen it, and not left it to a default */
} ShiftUserPC;

typedef struct {
  PetscObject   owner; /* gives the communicator, the options and their prefix */
  PetscBool     pairs; /* the shifts are mostly complex */
  PetscBool     ignores_options;  /* takes no options */
  Pencil        pencil;
  ShiftUserPC   lender;
  PhiSolverType requested, type;
  PetscBool     failed[SHIFT_KINDS];
  PetscBool     pivoting;    /* a factorization without pivots has failed */
  PetscBool     banded;      /* the rows are best factored in their own order */
  PetscReal     fill, flops; /* of a Cholesky factor; 0 until counted */
  PetscReal     ilu_gain;    /* by which ILU has been seen to lower Jacobi's condition number, or 0 */
  ShiftSolver   solvers;
  PetscInt      setups, solves, cycles, fallbacks;
  PetscReal     setup_cost, solve_cost; /* counted */
  PetscReal     allowance;              /* the cost at which an exact solve is given up, or 0 for none */
  const char   *failure;                /* why the last solve did not succeed */
} Shift;

/* A kind of solver. predict() sets the costs for the shift xi, and says whether it is worth a try unasked. */
typedef struct {
  PetscBool (*predict)(const Shift *shift, PetscReal xi, ShiftCosts *costs);
  PetscErrorCode (*configure)(Shift *shift, ShiftSolver solver, PC pc, Mat K);
  PetscBool exact;
  PetscBool (*follows)(const Pencil *pencil); /* whether it reads the present A, and needs no matrix; may be NULL */
} ShiftKind;

extern const char *const PhiSolverTypes[];

/* kinds.c */
const ShiftKind *ShiftGetKind(PhiSolverType type);

/* cache.c */
PetscErrorCode ShiftSetOperators(Shift *shift, Mat A, Mat M, PencilHints hints, PetscBool same_mass);
PetscErrorCode ShiftReset(Shift *shift);
void           ShiftRelease(Shift *shift);
void           ShiftSetType(Shift *shift, PhiSolverType type);
PetscErrorCode ShiftGet(Shift *shift, PetscReal re, PetscReal im, PetscBool exact, ShiftSolver *solver);
PetscErrorCode ShiftSetUpSolver(Shift *shift, ShiftSolver solver, PetscBool reuse);
PetscErrorCode ShiftView(Shift *shift, PetscViewer viewer);

/* configure.c */
PetscErrorCode ShiftConfigure(Shift *shift, ShiftSolver solver, Mat K, Mat P);

/* exact.c */
PetscErrorCode ShiftSolve(Shift *shift, PetscReal re, PetscReal im, PetscReal rtol, const Vec b[], Vec x[],
                          PetscBool *ok);

/* rough.c */
PetscErrorCode ShiftRate(Shift *shift, PetscReal xi, PetscReal *quality);
PetscErrorCode ShiftApply(Shift *shift, PetscReal xi, Vec b, Vec x);

/* solvers/local.c */
void ShiftLearnILU(Shift *shift, PetscReal xi, PetscReal quality);

/* solvers/fill.c */
PetscErrorCode ShiftCountFill(Shift *shift);
PhiSolverType  ShiftDirectType(const Shift *shift);

/* One iteration of a Krylov solver */
static inline PetscReal ShiftIterationCost(const Pencil *pencil, const ShiftCosts *costs)
{
  const PetscReal passes = pencil->hermitian ? 12 : 30;

  return costs->apply + (costs->iterations > 1 ? PencilProductCost(pencil) + passes * PencilPassCost(pencil) : 0);
}

/* In a real build a complex shift is solved in real form */
static inline PetscBool ShiftIsPair(PetscReal im)
{
  return (PetscBool)(!PetscDefined(USE_COMPLEX) && im != 0);
}

static inline PetscScalar ShiftScalar(PetscReal re, PetscReal im)
{
#if defined(PETSC_USE_COMPLEX)
  return PetscCMPLX(re, im);
#else
  return re + 0 * im;
#endif
}

#endif
