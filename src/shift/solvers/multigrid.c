/* The solver type amg: algebraic multigrid, by hypre's BoomerAMG where PETSc has it, and otherwise by GAMG */
#include "shift/solvers/solvers.h"

/* The cost model */
static const PetscReal HierarchyProducts        = 300; /* the cost of the set-up, in products with A */
static const PetscReal CycleProducts            = 13;  /* the cost of a V-cycle, in products with A */
static const PetscReal CyclesPerSolve           = 7;   /* the iterations of a solve with conjugate gradients */
static const PetscReal GMRESCycleFactor         = 2;   /* scales the iterations for a non-Hermitian matrix */
static const PetscReal MultigridAppliesPerSolve = 1.1; /* see ShiftCosts.applies_per_solve */
static const PetscReal NonDominantCycleFactor   = 3;   /* scales the cycles if A is far from diagonal dominance */

#define BOOMERAMG " -pc_hypre_boomeramg_"

/* A symmetric V-cycle that is cheap to set up and to apply */
static const char MultigridOptions[] =
#if defined(PETSC_HAVE_HYPRE) && !defined(PETSC_USE_COMPLEX)
    "-pc_type hypre" BOOMERAMG "coarsen_type HMIS" BOOMERAMG "interp_type ext+i" BOOMERAMG "P_max 4" BOOMERAMG
    "no_CF" BOOMERAMG "relax_type_down l1-Gauss-Seidel" BOOMERAMG "relax_type_up backward-l1-Gauss-Seidel" BOOMERAMG
    "keeptranspose";
#else
    "-pc_type gamg -pc_use_amat 0";
#endif

static PetscBool Predict(const Shift *shift, PetscReal xi, ShiftCosts *c)
{
  const Pencil   *pencil  = &shift->pencil;
  const PetscReal product = PetscMax(PencilProductCost(pencil), PencilMassCost(pencil));
  const PetscReal factor  = pencil->dominant_diagonal ? 1 : NonDominantCycleFactor;

  (void)xi;
  *c = (ShiftCosts){.setup             = HierarchyProducts * product,
                    .apply             = CycleProducts * product,
                    .iterations        = factor * (pencil->hermitian ? 1 : GMRESCycleFactor) * CyclesPerSolve,
                    .applies_per_solve = factor * MultigridAppliesPerSolve,
                    .min_eigenvalue    = pencil->dominant_diagonal && pencil->hermitian ? 1 : 0};
  return (PetscBool)(pencil->solvable && pencil->size > SHIFT_SMALL_SIZE &&
                     (pencil->dominant_diagonal || pencil->hermitian || pencil->second_order));
}

/*
  Applies MultigridOptions from a private options database: many of them have no function, and the user's database must
  not be changed. A near null space selects GAMG, which can use it. The user's -pc_hypre_type is applied here, since it
  cannot be changed once it is set.
*/
static PetscErrorCode SetDefaults(PC pc, Mat K)
{
  PetscObject  object       = (PetscObject)pc;
  PetscOptions user_options = object->options, defaults;
  char        *prefix = object->prefix, hypre[32] = "boomeramg";
  MatNullSpace modes;

  PetscFunctionBegin;
  PetscCall(MatGetNearNullSpace(K, &modes));
  PetscCall(PetscOptionsGetString(user_options, prefix, "-pc_hypre_type", hypre, sizeof(hypre), NULL));
  PetscCall(PetscOptionsCreate(&defaults));
  PetscCall(PetscOptionsInsertString(defaults, modes ? "-pc_type gamg -pc_use_amat 0" : MultigridOptions));
  PetscCall(PetscOptionsSetValue(defaults, "-pc_hypre_type", hypre));
  object->options = defaults;
  object->prefix  = NULL;
  PetscCall(PCSetFromOptions(pc));
  object->options = user_options;
  object->prefix  = prefix;
  PetscCall(PetscOptionsDestroy(&defaults));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Multigrid is built for a real positive shift: any other is replaced with its modulus, or uses PRESB */
static PetscErrorCode Configure(Shift *shift, ShiftSolver solver, PC pc, Mat K)
{
  PC  inner;
  Mat P;

  PetscFunctionBegin;
  if (ShiftIsPair(solver->im)) {
    PetscCall(PCCreate(shift->owner->comm, &inner));
    PetscCall(PetscObjectSetOptions((PetscObject)inner, ((PetscObject)pc)->options));
    PetscCall(PCSetOptionsPrefix(inner, ((PetscObject)pc)->prefix));
    PetscCall(SetDefaults(inner, K));
    PetscCall(ShiftSetPRESB(&shift->pencil, pc, inner, solver->re, solver->im));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (solver->im != 0 || solver->re < 0) {
    PetscCall(PencilShifted(&shift->pencil, PetscAbsScalar(ShiftScalar(solver->re, solver->im)), &P));
    PetscCall(KSPSetOperators(solver->ksp, K, P));
    PetscCall(MatDestroy(&P));
  }
  PetscCall(SetDefaults(pc, K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const ShiftSolverOps ShiftMultigrid = {.predict = Predict, .configure = Configure};
