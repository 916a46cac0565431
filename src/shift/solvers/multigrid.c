/* The solver amg */
#include "shift/solvers/solvers.h"

static const PetscReal Setup = 300, Cycle = 13; /* in products */
static const PetscReal Cycles = 7, Weakness = 1.1;
static const PetscReal Doubt = 3; /* the factor on both for a matrix that is far from diagonally dominant */

static const PetscReal Skew = 2; /* and on the cycles of an exact solve without conjugate gradients */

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
  const PetscReal doubt   = pencil->elliptic ? 1 : Doubt;

  (void)xi;
  *c = (ShiftCosts){Setup * product, Cycle * product, doubt * (pencil->hermitian ? 1 : Skew) * Cycles, doubt * Weakness,
                    pencil->elliptic && pencil->hermitian};
  return (PetscBool)(pencil->solvable && pencil->size > SHIFT_SMALL &&
                     (pencil->elliptic || pencil->hermitian || pencil->second_order));
}

/*
  Many of these settings have no function, and the user's database must stay the user's. GAMG can use a near null space,
  and hypre's type cannot be changed once it is set.
*/
static PetscErrorCode Preset(PC pc, Mat K)
{
  PetscObject  object = (PetscObject)pc;
  PetscOptions theirs = object->options, ours;
  char        *prefix = object->prefix, hypre[32] = "boomeramg";
  MatNullSpace modes;

  PetscFunctionBegin;
  PetscCall(MatGetNearNullSpace(K, &modes));
  PetscCall(PetscOptionsGetString(theirs, prefix, "-pc_hypre_type", hypre, sizeof(hypre), NULL));
  PetscCall(PetscOptionsCreate(&ours));
  PetscCall(PetscOptionsInsertString(ours, modes ? "-pc_type gamg -pc_use_amat 0" : MultigridOptions));
  PetscCall(PetscOptionsSetValue(ours, "-pc_hypre_type", hypre));
  object->options = ours;
  object->prefix  = NULL;
  PetscCall(PCSetFromOptions(pc));
  object->options = theirs;
  object->prefix  = prefix;
  PetscCall(PetscOptionsDestroy(&ours));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Multigrid is built for a shift in the right half plane, and real. Within PRESB it takes the options itself. */
static PetscErrorCode Configure(Shift *shift, ShiftSolver solver, PC pc, Mat K)
{
  PC  inner;
  Mat P;

  PetscFunctionBegin;
  if (ShiftIsPair(solver->im)) {
    PetscCall(PCCreate(shift->owner->comm, &inner));
    PetscCall(PetscObjectSetOptions((PetscObject)inner, ((PetscObject)pc)->options));
    PetscCall(PCSetOptionsPrefix(inner, ((PetscObject)pc)->prefix));
    PetscCall(Preset(inner, K));
    PetscCall(ShiftSetPRESB(&shift->pencil, pc, inner, solver->re, solver->im));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (solver->im != 0 || solver->re < 0) {
    PetscCall(PencilShifted(&shift->pencil, PetscAbsScalar(ShiftScalar(solver->re, solver->im)), &P));
    PetscCall(KSPSetOperators(solver->ksp, K, P));
    PetscCall(MatDestroy(&P));
  }
  PetscCall(Preset(pc, K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const ShiftKind ShiftMultigrid = {Predict, Configure, PETSC_FALSE, NULL};
