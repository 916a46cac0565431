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
void PhiSetDefaults(Phi phi, PetscReal rtol, PetscInt least_products)
{
  if (!phi->settings.tolerance_set) phi->settings.rtol = rtol;
  phi->settings.least_products = least_products;
}

void PhiSetLender(Phi phi, ShiftLender lender)
{
  phi->shift.lender = lender;
}

/* Entries that resemble those of a shell A, for solvers to be built from; or NULL. It goes with PhiSetOperators(). */
PetscErrorCode PhiSetStandIn(Phi phi, Mat P)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectReference((PetscObject)P));
  PetscCall(MatDestroy(&phi->P));
  phi->P = P;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PhiWork PhiGetWork(Phi phi)
{
  PhiWork work = {0, phi->shift.cycles, phi->counted};

  for (PetscInt m = 0; m < PHI_MOST_METHODS; m++) work.requests += phi->served[m];
  return work;
}

/* The cause of the last failure, and what to try */
const char *PhiGetFailure(Phi phi)
{
  return phi->failure;
}
