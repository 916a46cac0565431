/*
  Shifted linear systems (xi M + A) x = b. Each distinct xi has one KSP, which is set up once and cached. It either
  solves to a tolerance, in ShiftSolve(), or applies its preconditioner P once, in ShiftApply(). A new type of solver
  fills in a ShiftSolverOps in solvers/, and is listed in registry.c. Costs are in the unit of sys/cost.h.
*/
#ifndef EXPRK_SHIFT_H
#define EXPRK_SHIFT_H

#include <exprk.h>
#include "shift/pencil.h"

enum { SHIFT_NUM_TYPES = PHI_SOLVER_CHEBYSHEV + 1 }; /* the number of values of PhiSolverType */

/* What a type of solver predicts for one shift */
typedef struct {
  PetscReal setup;             /* the cost of the set-up */
  PetscReal apply;             /* the cost of one application of P */
  PetscReal iterations;        /* the Krylov iterations of a solve to a typical tolerance */
  PetscReal applies_per_solve; /* the applications of P that extend a recycled subspace as much as one exact solve */
  PetscReal min_eigenvalue;    /* the smallest eigenvalue of P^-1 (xi M + A), or 0 if it has to be measured */
} ShiftCosts;

/* The solver for one shift */
typedef struct _n_ShiftSolver *ShiftSolver;
struct _n_ShiftSolver {
  PetscReal     re, im;          /* the shift; re = PETSC_INFINITY stands for a solve with M */
  PetscBool     in_use;          /* if false, the solver is free to be set up for another shift */
  PetscBool     hermitian;       /* the shifted matrix is Hermitian, and the shift is positive */
  PetscBool     pivoting;        /* a factorization uses pivoting */
  int           failed;          /* the set-up has failed on some rank */
  PetscBool     checked;         /* a residual has shown that the factorization is accurate */
  PetscBool     pc_from_options; /* -phi_pc_type has chosen the preconditioner */
  PetscBool     matrix_free;     /* P reads the present A, and no shifted matrix is assembled */
  PetscBool     pc_only;         /* P is being applied outside a Krylov solver, and so need not be exactly linear */
  PetscBool     stale;           /* P was set up for an earlier A */
  PetscReal     operator_change; /* the sum of Pencil.change since min_eigenvalue was set */
  PetscReal     min_eigenvalue;  /* the smallest eigenvalue of P^-1 (xi M + A); 0 until it is known */
  PetscReal     error_factor;    /* the bound on error over residual that is used if min_eigenvalue is not */
  PetscReal     max_rtol;        /* the tolerance from the KSP's options, which a solve may only tighten */
  PetscInt      max_it;          /* the iteration limit from the KSP's options */
  PhiSolverType type;
  ShiftCosts    costs;
  KSP           ksp;
  Vec           b, x; /* the vectors of the real form of a complex system */
  ShiftSolver   next;
};

/* The user's preconditioner for xi M + A, which a TS takes from its SNES */
typedef struct {
  PetscErrorCode (*setup)(void *context, PetscReal xi);
  PetscErrorCode (*apply)(void *context, Vec b, Vec x);
  void     *context;
  PetscBool chosen; /* the user has chosen it, and has not left it at PETSc's default */
} ShiftUserPC;

/* A pencil with its solvers. Zero-initialize it, set the owner, and call ShiftSetOperators() and ShiftSetType(). */
typedef struct {
  /* Set by the owner */
  PetscObject   owner;           /* gives the communicator, the options and their prefix */
  PetscBool     ignores_options; /* the KSPs do not read the -phi_ options */
  PetscBool     complex_shifts;  /* most shifts will be complex */
  ShiftUserPC   user_pc;
  PhiSolverType user_type;      /* the type that the user has chosen, which limits fallbacks; or PHI_SOLVER_AUTO */
  PetscReal     max_solve_cost; /* the cost at which ShiftSolve() gives up, or 0 for no limit */

  Pencil        pencil;
  PhiSolverType type;    /* the type of new solvers */
  ShiftSolver   solvers; /* the cache, as a linked list */

  /* Learned about the pencil */
  PetscBool failed[SHIFT_NUM_TYPES]; /* the types that have failed on it */
  PetscBool pivoting;                /* factorizations use pivoting, as they do after one without has failed */
  PetscBool banded;                  /* the natural ordering gives little fill */
  PetscReal fill, flops; /* the nonzeros and the flops of a Cholesky factorization; 0 until they are counted */
  PetscReal ilu_gain;    /* the measured ratio of Jacobi's condition number to ILU's, or 0 */

  /* Statistics */
  PetscInt    setups, solves, iterations, fallbacks;
  PetscReal   setup_cost, solve_cost;
  const char *failure; /* why the last failed solve has failed */
} Shift;

/* A type of solver */
typedef struct {
  /* Sets the costs for the shift xi, and returns whether the type is suitable for automatic selection */
  PetscBool (*predict)(const Shift *shift, PetscReal xi, ShiftCosts *costs);
  /* Sets the type and the parameters of the preconditioner for the matrix K */
  PetscErrorCode (*configure)(Shift *shift, ShiftSolver solver, PC pc, Mat K);
  /* Whether the preconditioner is a complete factorization */
  PetscBool direct;
  /* Returns whether the preconditioner can work from products with the present A; NULL means never */
  PetscBool (*matrix_free)(const Pencil *pencil);
} ShiftSolverOps;

extern const char *const PhiSolverTypes[];

/* registry.c */
const ShiftSolverOps *ShiftGetOps(PhiSolverType type);

/* cache.c */
PetscErrorCode ShiftSetOperators(Shift *shift, Mat A, Mat M, PencilHints hints, PetscBool same_mass);
PetscErrorCode ShiftReset(Shift *shift);
void           ShiftRelease(Shift *shift);
void           ShiftSetType(Shift *shift, PhiSolverType type);
PetscErrorCode ShiftGet(Shift *shift, PetscReal re, PetscReal im, PetscBool up_to_date, ShiftSolver *solver);
PetscErrorCode ShiftSetUpSolver(Shift *shift, ShiftSolver solver, PetscBool reuse);
PetscErrorCode ShiftView(Shift *shift, PetscViewer viewer);

/* configure.c */
PetscErrorCode ShiftConfigure(Shift *shift, ShiftSolver solver, Mat K, Mat P);

/* solve.c */
PetscErrorCode ShiftSolve(Shift *shift, PetscReal re, PetscReal im, PetscReal rtol, const Vec b[], Vec x[],
                          PetscBool *ok);

/* precondition.c */
PetscErrorCode ShiftPreparePC(Shift *shift, PetscReal xi, PetscReal *min_eigenvalue);
PetscErrorCode ShiftApply(Shift *shift, PetscReal xi, Vec b, Vec x);

/* solvers/ilujacobi.c */
void ShiftCalibrateILU(Shift *shift, PetscReal xi, PetscReal min_eigenvalue);

/* solvers/fill.c */
PetscErrorCode ShiftCountFill(Shift *shift);
PhiSolverType  ShiftDirectType(const Shift *shift);

/* The cost of one iteration of a Krylov solver */
static inline PetscReal ShiftIterationCost(const Pencil *pencil, const ShiftCosts *costs)
{
  const PetscReal cg_passes = 12, gmres_passes = 30; /* the vectors that an iteration reads or writes */
  const PetscReal passes = pencil->hermitian ? cg_passes : gmres_passes;

  return costs->apply + (costs->iterations > 1 ? PencilProductCost(pencil) + passes * PencilPassCost(pencil) : 0);
}

/* Whether a shift stands for a conjugate pair: in a real build, a complex system is solved in its real form */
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
