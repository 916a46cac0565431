/* The solver type program: the user's own preconditioner, which a TS supplies as a ShiftUserPC */
#include "shift/solvers/solvers.h"

/* Nothing is known about it, so its costs are taken to be those of geometric multigrid */
static const PetscReal UserSetupProducts   = 100; /* the cost of the set-up, in products with A */
static const PetscReal UserApplyProducts   = 15;  /* the cost of an application, in products with A */
static const PetscReal UserIterations      = 10;  /* the iterations of a solve */
static const PetscReal UserAppliesPerSolve = 1.5; /* see ShiftCosts.applies_per_solve */

static PetscBool Predict(const Shift *shift, PetscReal xi, ShiftCosts *c)
{
  const PetscReal product = PencilProductCost(&shift->pencil);

  (void)xi;
  *c = (ShiftCosts){.setup             = UserSetupProducts * product,
                    .apply             = UserApplyProducts * product,
                    .iterations        = UserIterations,
                    .applies_per_solve = UserAppliesPerSolve};
  return (PetscBool)(shift->user_pc.setup && shift->user_pc.chosen);
}

/* The user's preconditioner is for the pencil before its reduction: undo the signs, and zero the Dirichlet rows */
static PetscErrorCode Apply(PC pc, Vec b, Vec x)
{
  Shift *shift;
  Vec    signs;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &shift));
  signs = shift->pencil.reduction.signs;
  if (signs) PetscCall(VecPointwiseMult(x, b, signs));
  PetscCall(shift->user_pc.apply(shift->user_pc.context, signs ? x : b, x));
  for (PetscInt k = 0; k < 2 && shift->pencil.reduction.dirichlet_inverse; k++)
    PetscCall(VecPointwiseMult(x, x, signs));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Configure(Shift *shift, ShiftSolver solver, PC pc, Mat K)
{
  PetscFunctionBegin;
  (void)K;
  PetscCheck(
      shift->user_pc.setup && solver->im == 0, shift->owner->comm, PETSC_ERR_SUP,
      "-phi_solver program needs a TS whose program has a Jacobian callback, and real poles: use -phi_solver auto");
  PetscCall(shift->user_pc.setup(shift->user_pc.context, solver->re));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetName(pc, "the program's preconditioner"));
  PetscCall(PCShellSetContext(pc, shift));
  PetscCall(PCShellSetApply(pc, Apply));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const ShiftSolverOps ShiftUserPCOps = {.predict = Predict, .configure = Configure};
