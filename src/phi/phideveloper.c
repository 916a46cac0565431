/* The accessors of the developer interface, phi.h */
#include "phi/phiimpl.h"

const PhiSettings *PhiGetSettings(Phi phi)
{
  return &phi->settings;
}

/* Whether the user has left every choice to the object */
PetscBool PhiIsAutomatic(Phi phi)
{
  return (PetscBool)(!phi->user_method && phi->settings.solver == PHI_SOLVER_AUTO &&
                     phi->settings.pole_type == PHI_POLES_REAL && !phi->settings.tolerance_set);
}

/* Sets the defaults of the object's owner. A tolerance that the user has set takes precedence. */
void PhiSetDefaults(Phi phi, PetscReal rtol, PetscInt min_polynomial_dim)
{
  if (!phi->settings.tolerance_set) phi->settings.rtol = rtol;
  phi->settings.min_polynomial_dim = min_polynomial_dim;
}

/* Complements PhiSetOperators() with what the matrices do not show, and with the user's preconditioner */
PetscErrorCode PhiSetHints(Phi phi, PencilHints hints, ShiftUserPC user_pc)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectReference((PetscObject)hints.P));
  PetscCall(MatDestroy(&phi->hints.P));
  phi->hints         = hints;
  phi->shift.user_pc = user_pc;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PhiWork PhiGetWork(Phi phi)
{
  PhiWork work = {0, phi->shift.iterations, phi->counted};

  for (PetscInt m = 0; m < PHI_MAX_METHODS; m++) work.evaluations += phi->completed[m];
  return work;
}

/* The rounding error of the last evaluation. PhiEvaluate() does not fail because of it: the caller has to judge it. */
PhiRounding PhiGetRounding(Phi phi)
{
  return phi->rounding;
}

/* Whether the last evaluation has failed because it exceeded the caller's budget */
PetscBool PhiIsOverBudget(Phi phi)
{
  return phi->budget.exhausted;
}

/* The cause of the last failure, and what to try */
const char *PhiGetFailure(Phi phi)
{
  return phi->failure;
}
