/* What the layers above may read and set beyond the public interface */
#include "phi/phiimpl.h"

const PhiSettings *PhiGetSettings(Phi phi)
{
  return &phi->settings;
}

/* Whether the user has left every choice to the object */
PetscBool PhiIsAutomatic(Phi phi)
{
  return (PetscBool)(!phi->requested && phi->settings.solver == PHI_SOLVER_AUTO &&
                     phi->settings.pole_type == PHI_POLES_REAL && !phi->settings.tolerance_set);
}

/* The tolerance gives way to one that the user sets */
void PhiSetDefaults(Phi phi, PetscReal rtol, PetscInt min_polynomial_dim)
{
  if (!phi->settings.tolerance_set) phi->settings.rtol = rtol;
  phi->settings.min_polynomial_dim = min_polynomial_dim;
}

/* They go with PhiSetOperators() */
PetscErrorCode PhiSetHints(Phi phi, PencilHints hints, ShiftUserPC lender)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectReference((PetscObject)hints.P));
  PetscCall(MatDestroy(&phi->hints.P));
  phi->hints        = hints;
  phi->shift.lender = lender;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PhiWork PhiGetWork(Phi phi)
{
  PhiWork work = {0, phi->shift.cycles, phi->counted};

  for (PetscInt m = 0; m < PHI_MOST_METHODS; m++) work.evaluations += phi->served[m];
  return work;
}

/* Of the last request. It is no cause of failure in PhiEvaluate(), whose caller has to judge it. */
PhiRounding PhiGetRounding(Phi phi)
{
  return phi->rounding;
}

/* Whether the last request has failed for the budget that its caller gave it */
PetscBool PhiIsOverBudget(Phi phi)
{
  return phi->budget.exhausted;
}

/* The cause of the last failure, and what to try */
const char *PhiGetFailure(Phi phi)
{
  return phi->failure;
}
