/* The solver program: a preconditioner that the owner of the equation lends */
#include "shift/solvers/solvers.h"

/* Nothing is known of it, so it is taken for a geometric multigrid; the first two are in products */
static const PetscReal Setup = 100, Apply = 15, Iterations = 10, Weakness = 1.5;

static PetscBool Predict(const Shift *shift, PetscReal xi, ShiftCosts *c)
{
  const PetscReal product = PencilProductCost(&shift->pencil);

  (void)xi;
  *c = (ShiftCosts){Setup * product, Apply * product, Iterations, Weakness, 0};
  return (PetscBool)(shift->lender.setup && shift->lender.chosen);
}

/* The lender knows the rows as they were given, neither turned nor pinned */
static PetscErrorCode ApplyLent(PC pc, Vec b, Vec x)
{
  Shift *shift;
  Vec    signs;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &shift));
  signs = shift->pencil.reduction.signs;
  if (signs) PetscCall(VecPointwiseMult(x, b, signs));
  PetscCall(shift->lender.apply(shift->lender.context, signs ? x : b, x));
  for (PetscInt k = 0; k < 2 && shift->pencil.reduction.pins; k++) PetscCall(VecPointwiseMult(x, x, signs));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Configure(Shift *shift, ShiftSolver solver, PC pc, Mat K)
{
  PetscFunctionBegin;
  (void)K;
  PetscCheck(
      shift->lender.setup && solver->im == 0, shift->owner->comm, PETSC_ERR_SUP,
      "-phi_solver program needs a TS whose program has a Jacobian callback, and real poles: use -phi_solver auto");
  PetscCall(shift->lender.setup(shift->lender.context, solver->re));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetName(pc, "the program's preconditioner"));
  PetscCall(PCShellSetContext(pc, shift));
  PetscCall(PCShellSetApply(pc, ApplyLent));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const ShiftKind ShiftProgram = {Predict, Configure, PETSC_FALSE, NULL};
