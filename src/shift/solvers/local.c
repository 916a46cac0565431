/* The solvers ilu and jacobi, which cost next to nothing to set up, and leave the smooth modes to the Krylov method */
#include "shift/solvers/solvers.h"

static const PetscReal Forming    = 12;                  /* products that the shifted matrix and a new KSP cost */
static const PetscReal Sweep      = 2;                   /* products that two triangular solves cost */
static const PetscReal Iterations = 6;                   /* of an exact solve, times the root of the condition number */
static const PetscReal Weakness   = 0.5;                 /* likewise */
static const PetscReal Remembered = 4, Forgetting = 0.4; /* beyond that condition, a kept basis is too small to help */
static const PetscReal Doubt       = 4;    /* for a matrix that is neither symmetric nor near diagonal dominance */
static const PetscReal MassRange   = 10;   /* the condition number of a consistent mass matrix after Jacobi */
static const PetscReal LeastSpread = 0.02; /* of the eigenvalues, that a measurement is trusted with */
static const PetscReal ShortRow    = 16;   /* entries, up to which ILU gets the level of fill that reactions need */
static const PetscReal ILUGain     = 8;    /* by which ILU lowers Jacobi's condition number, until that is measured */

/* Jacobi's condition number, less 1 */
static PetscReal Spread(const Pencil *pencil, PetscReal xi)
{
  return (pencil->lumped ? 0 : MassRange) +
         (pencil->elliptic || pencil->hermitian || !pencil->lumped ? 1 : Doubt) * pencil->radius / PetscAbsReal(xi);
}

static PetscInt FillLevel(const Pencil *pencil)
{
  return PetscMax(pencil->nonzeros, pencil->mass_nonzeros) <= ShortRow * pencil->size;
}

/* The least eigenvalue that ILU has left of the shifted matrix corrects the predictions for it */
void ShiftLearnILU(Shift *shift, PetscReal xi, PetscReal quality)
{
  shift->ilu_gain = (1 + Spread(&shift->pencil, xi)) / PetscMax(1 / quality - 1, LeastSpread);
}

static PetscBool Predict(const Shift *shift, PetscReal xi, PetscReal gain, ShiftCosts *c)
{
  const Pencil   *pencil    = &shift->pencil;
  const PetscReal condition = 1 + Spread(pencil, xi) / gain;

  c->setup      = Forming * PetscMax(PencilProductCost(pencil), PencilMassCost(pencil)) + 100 * COST_CALL;
  c->apply      = 3 * PencilPassCost(pencil);
  c->iterations = 2 + Iterations * PetscSqrtReal(condition - 1);
  c->weakness   = 1 + Weakness * PetscSqrtReal(condition) + Forgetting * PetscMax(condition - Remembered, 0);
  c->quality    = 1 / condition;
  /* Constraints have no mass that would bound the condition number */
  return (PetscBool)(pencil->solvable ? pencil->size > SHIFT_SMALL && !pencil->singular && !pencil->second_order
                                      : gain == 1 && pencil->singular);
}

static PetscBool PredictJacobi(const Shift *shift, PetscReal xi, ShiftCosts *c)
{
  return Predict(shift, xi, 1, c);
}

static PetscBool PredictILU(const Shift *shift, PetscReal xi, ShiftCosts *c)
{
  const Pencil   *pencil  = &shift->pencil;
  const PetscReal product = PetscMax(PencilProductCost(pencil), PencilMassCost(pencil));
  const PetscBool worth   = Predict(shift, xi, shift->ilu_gain > 0 ? shift->ilu_gain : ILUGain, c);

  c->setup += (Forming + pencil->nonzeros / pencil->size) * product;
  c->apply   = (Sweep + FillLevel(pencil)) * product;
  c->quality = 0;
  return worth;
}

static PetscErrorCode ConfigureJacobi(Shift *shift, ShiftSolver solver, PC pc, Mat K)
{
  (void)solver, (void)K;
  return PCSetType(pc, shift->pencil.solvable ? PCJACOBI : PCNONE);
}

/* The default of block Jacobi is ILU, or ICC for a matrix that is flagged symmetric */
static PetscErrorCode ConfigureILU(Shift *shift, ShiftSolver solver, PC pc, Mat K)
{
  KSP *blocks;

  PetscFunctionBegin;
  (void)K;
  PetscCall(PCSetType(pc, shift->pencil.ranks > 1 ? PCBJACOBI : PCILU));
  if (shift->pencil.ranks > 1 && !solver->foreign) {
    PetscCall(PCSetFromOptions(pc));
    PetscCall(PCSetUp(pc));
    PetscCall(PCBJacobiGetSubKSP(pc, NULL, NULL, &blocks));
    PetscCall(KSPGetPC(blocks[0], &pc));
  }
  PetscCall(PCFactorSetZeroPivot(pc, 0));
  PetscCall(PCFactorSetLevels(pc, FillLevel(&shift->pencil)));
  PetscCall(PCFactorSetFill(pc, 1 + 2 * FillLevel(&shift->pencil)));
  if (shift->pencil.ranks > 1 && !solver->foreign) PetscCall(PCSetFromOptions(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const ShiftKind ShiftJacobi = {PredictJacobi, ConfigureJacobi, PETSC_FALSE, NULL};
const ShiftKind ShiftILU    = {PredictILU, ConfigureILU, PETSC_FALSE, NULL};
