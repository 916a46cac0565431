/*
  The solver types ilu and jacobi. They are cheap to set up, and leave the smooth modes to the Krylov method. Their
  costs are modelled from the condition number of the preconditioned matrix, 1 + (|M^-1 A| / xi) / gain, where Jacobi
  has the gain 1.
*/
#include "shift/solvers/solvers.h"

/* The condition number */
static const PetscReal NonDominantFactor  = 4;    /* scales |A| if A is neither Hermitian nor nearly dominant */
static const PetscReal MassCondition      = 10;   /* the contribution of a consistent mass matrix */
static const PetscReal DefaultILUGain     = 8;    /* the gain of ILU until it is measured */
static const PetscReal MinConditionExcess = 0.02; /* a measured condition number closer to 1 is not trusted */

/* The costs */
static const PetscReal AssemblyProducts     = 12;  /* the cost of assembling the shifted matrix, in products */
static const PetscReal ILU0ApplyProducts    = 2;   /* the cost of the triangular solves of ILU(0), in products */
static const PetscReal JacobiApplyPasses    = 3;   /* two vectors are read and one is written */
static const PetscReal MinIterations        = 2;   /* the iterations of a solve at the condition number 1 */
static const PetscReal IterationsPerRoot    = 6;   /* the further iterations, per sqrt(condition - 1) */
static const PetscReal AppliesPerRoot       = 0.5; /* the growth of applies_per_solve with sqrt(condition) */
static const PetscReal MaxRecycledCondition = 4;   /* beyond this, a recycled subspace cannot hold all slow modes */
static const PetscReal AppliesPerCondition  = 0.4; /* the slope of applies_per_solve past MaxRecycledCondition */

/* Rows with up to this many nonzeros get ILU(1), which captures the coupling of reactions; longer ones get ILU(0) */
static const PetscReal MaxRowNonzerosForFill = 16;

/* The condition number with Jacobi, minus 1 */
static PetscReal JacobiConditionExcess(const Pencil *pencil, PetscReal xi)
{
  return (pencil->diagonal_mass ? 0 : MassCondition) +
         (pencil->dominant_diagonal || pencil->hermitian || !pencil->diagonal_mass ? 1 : NonDominantFactor) *
             pencil->radius / PetscAbsReal(xi);
}

static PetscInt FillLevel(const Pencil *pencil)
{
  return PetscMax(pencil->nonzeros, pencil->mass_nonzeros) <= MaxRowNonzerosForFill * pencil->size;
}

/* Sets the gain of ILU from the measured smallest eigenvalue of the preconditioned matrix */
void ShiftCalibrateILU(Shift *shift, PetscReal xi, PetscReal min_eigenvalue)
{
  shift->ilu_gain =
      (1 + JacobiConditionExcess(&shift->pencil, xi)) / PetscMax(1 / min_eigenvalue - 1, MinConditionExcess);
}

static PetscBool Predict(const Shift *shift, PetscReal xi, PetscReal gain, ShiftCosts *c)
{
  const Pencil   *pencil    = &shift->pencil;
  const PetscReal condition = 1 + JacobiConditionExcess(pencil, xi) / gain;

  c->setup      = AssemblyProducts * PetscMax(PencilProductCost(pencil), PencilMassCost(pencil)) + SHIFT_KSP_COST;
  c->apply      = JacobiApplyPasses * PencilPassCost(pencil);
  c->iterations = MinIterations + IterationsPerRoot * PetscSqrtReal(condition - 1);
  c->applies_per_solve = 1 + AppliesPerRoot * PetscSqrtReal(condition) +
                         AppliesPerCondition * PetscMax(condition - MaxRecycledCondition, 0);
  c->min_eigenvalue = 1 / condition;
  /* Constraint rows have no mass to bound the condition number. They get Jacobi only where nothing can be assembled. */
  return (PetscBool)(pencil->solvable
                         ? pencil->size > SHIFT_SMALL_SIZE && !pencil->singular_mass && !pencil->second_order
                         : gain == 1 && pencil->singular_mass);
}

static PetscBool PredictJacobi(const Shift *shift, PetscReal xi, ShiftCosts *c)
{
  return Predict(shift, xi, 1, c);
}

static PetscBool PredictILU(const Shift *shift, PetscReal xi, ShiftCosts *c)
{
  const Pencil   *pencil   = &shift->pencil;
  const PetscReal product  = PetscMax(PencilProductCost(pencil), PencilMassCost(pencil));
  const PetscBool suitable = Predict(shift, xi, shift->ilu_gain > 0 ? shift->ilu_gain : DefaultILUGain, c);

  c->setup += (AssemblyProducts + pencil->nonzeros / pencil->size) * product;
  c->apply          = (ILU0ApplyProducts + FillLevel(pencil)) * product;
  c->min_eigenvalue = 0;
  return suitable;
}

static PetscErrorCode ConfigureJacobi(Shift *shift, ShiftSolver solver, PC pc, Mat K)
{
  (void)solver;
  (void)K;
  return PCSetType(pc, shift->pencil.solvable ? PCJACOBI : PCNONE);
}

/* The default of block Jacobi is ILU, or ICC for a matrix that is flagged symmetric */
static PetscErrorCode ConfigureILU(Shift *shift, ShiftSolver solver, PC pc, Mat K)
{
  KSP *blocks;

  PetscFunctionBegin;
  (void)K;
  PetscCall(PCSetType(pc, shift->pencil.ranks > 1 ? PCBJACOBI : PCILU));
  if (shift->pencil.ranks > 1 && !solver->pc_from_options) {
    PetscCall(PCSetFromOptions(pc));
    PetscCall(PCSetUp(pc));
    PetscCall(PCBJacobiGetSubKSP(pc, NULL, NULL, &blocks));
    PetscCall(KSPGetPC(blocks[0], &pc));
  }
  PetscCall(PCFactorSetZeroPivot(pc, 0));
  PetscCall(PCFactorSetLevels(pc, FillLevel(&shift->pencil)));
  PetscCall(PCFactorSetFill(pc, 1 + 2 * FillLevel(&shift->pencil)));
  if (shift->pencil.ranks > 1 && !solver->pc_from_options) PetscCall(PCSetFromOptions(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const ShiftSolverOps ShiftJacobi = {.predict = PredictJacobi, .configure = ConfigureJacobi};
const ShiftSolverOps ShiftILU    = {.predict = PredictILU, .configure = ConfigureILU};
