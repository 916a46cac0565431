/* The poles of a Phi object */
#include "phi/phiimpl.h"

static void SetPoleTypeAndResetScale(Phi phi, PhiPoleType type)
{
  phi->settings.pole_type = type;
  PhiSetPoleScale(phi, 0);
}

/*@
  PhiSetPoleType - Chooses built-in poles for `PHIRATIONAL`

  Logically Collective

  Input Parameters:
+ phi    - the object
. type   - `PHI_POLES_REAL` (the default: one repeated pole), `PHI_POLES_RKFIT` or `PHI_POLES_BEST`
- degree - 30 or 60 for RKFIT, 1 to 30 for the best approximation, or `PETSC_DEFAULT` for 30

  Options Database: -phi_poles, -phi_poles_degree
@*/
PetscErrorCode PhiSetPoleType(Phi phi, PhiPoleType type, PetscInt degree)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHI_CLASSID, 1);
  PetscCheck(type != PHI_POLES_USER, PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_WRONG,
             "Give your own poles with PhiSetPoles() or PhiLoadPoles()");
  if (type != PHI_POLES_REAL)
    PetscCall(PoleListSetTable(PetscObjectComm((PetscObject)phi), type, degree, &phi->settings.poles));
  phi->settings.degree = degree;
  SetPoleTypeAndResetScale(phi, type);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSetPoles - Sets the poles xi, each of which leads to solves with xi M + h A for a time scale h

  Logically Collective

  Input Parameters:
+ phi - the object
. n   - their number
. re  - the real parts; `PETSC_INFINITY` is a polynomial step
- im  - the imaginary parts, or NULL; a real build needs both poles of a conjugate pair
@*/
PetscErrorCode PhiSetPoles(Phi phi, PetscInt n, const PetscReal re[], const PetscReal im[])
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHI_CLASSID, 1);
  PetscCall(PoleListSetArrays(PetscObjectComm((PetscObject)phi), n, re, im, &phi->settings.poles));
  SetPoleTypeAndResetScale(phi, PHI_POLES_USER);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiLoadPoles - Reads the poles from a text file of real and imaginary parts

  Collective

  Input Parameters:
+ phi  - the object
- path - the file, which rank 0 reads

  Options Database: -phi_poles FILE
@*/
PetscErrorCode PhiLoadPoles(Phi phi, const char path[])
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHI_CLASSID, 1);
  PetscCall(PoleListRead(PetscObjectComm((PetscObject)phi), path, &phi->settings.poles));
  SetPoleTypeAndResetScale(phi, PHI_POLES_USER);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSetCyclicPoles - Starts the poles again when they run out, instead of taking polynomial steps

  Logically Collective

  Input Parameters:
+ phi    - the object
- cyclic - whether to

  Options Database: -phi_poles_cyclic
@*/
PetscErrorCode PhiSetCyclicPoles(Phi phi, PetscBool cyclic)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHI_CLASSID, 1);
  phi->settings.cyclic = cyclic;
  PetscFunctionReturn(PETSC_SUCCESS);
}
