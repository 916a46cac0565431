/*
  The settings in a binary file: the PetscInts below in their order, rtol and atol, and the real and then the imaginary
  parts of a user's poles. The values of the enums are part of the format.
*/
#include "phi/phiimpl.h"

enum {
  METHOD,
  SOLVER,
  ESTIMATE,
  POLE_TYPE,
  DEGREE,
  POLES,
  CYCLIC,
  FULL,
  MIN_DIM,
  MAX_DIM,
  MAX_IT,
  TOLERANCE_SET,
  FIELDS
};

enum { MAX_SAVED_POLES = 1 << 24 }; /* a larger count means a damaged file, and must not be allocated */

static const char *const Methods[] = {PHIAUTO, PHIRATIONAL, PHIRECYCLED, PHIPOLYNOMIAL, PHICHEBYSHEV};
enum { METHODS = sizeof(Methods) / sizeof(Methods[0]) };

/* A method that was registered at run time is saved as the automatic choice */
static PetscInt SavedMethod(Phi phi)
{
  PetscInt i = METHODS - 1;

  while (i && strcmp(Methods[i], ((PetscObject)phi)->type_name) != 0) i--;
  return i;
}

PetscErrorCode PhiWriteSettings(Phi phi, PetscViewer viewer)
{
  const PetscInt n              = phi->settings.pole_type == PHI_POLES_USER ? phi->settings.poles.n : 0;
  PetscInt       fields[FIELDS] = {SavedMethod(phi),        phi->settings.solver, phi->settings.estimate,
                                   phi->settings.pole_type, phi->settings.degree, n,
                                   phi->settings.cyclic,    phi->settings.full,   phi->settings.min_dim,
                                   phi->settings.max_dim,   phi->settings.max_it, phi->settings.tolerance_set};
  PetscReal      tolerances[2]  = {phi->settings.rtol, phi->settings.atol};

  PetscFunctionBegin;
  PetscCall(PetscViewerBinaryWrite(viewer, fields, FIELDS, PETSC_INT));
  PetscCall(PetscViewerBinaryWrite(viewer, tolerances, 2, PETSC_REAL));
  if (n) PetscCall(PetscViewerBinaryWrite(viewer, phi->settings.poles.re, n, PETSC_REAL));
  if (n) PetscCall(PetscViewerBinaryWrite(viewer, phi->settings.poles.im, n, PETSC_REAL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhiReadSettings(Phi phi, PetscViewer viewer)
{
  const PetscInt largest[] = {[METHOD]    = METHODS - 1,
                              [SOLVER]    = SHIFT_NUM_TYPES - 1,
                              [ESTIMATE]  = PHI_ESTIMATE_PAPER,
                              [POLE_TYPE] = PHI_POLES_USER};
  PetscInt       f[FIELDS];
  PetscReal      tolerances[2], *parts;

  PetscFunctionBegin;
  PetscCall(PetscViewerBinaryRead(viewer, f, FIELDS, NULL, PETSC_INT));
  PetscCall(PetscViewerBinaryRead(viewer, tolerances, 2, NULL, PETSC_REAL));
  for (PetscInt i = METHOD; i <= POLE_TYPE; i++)
    PetscCheck(f[i] >= 0 && f[i] <= largest[i] && f[POLES] >= 0 && f[POLES] < MAX_SAVED_POLES,
               PetscObjectComm((PetscObject)phi), PETSC_ERR_FILE_UNEXPECTED,
               "The saved settings are damaged: save the object again");
  PetscCall(PhiSetType(phi, Methods[f[METHOD]]));
  PetscCall(PhiSetSolverType(phi, (PhiSolverType)f[SOLVER]));
  PetscCall(PhiSetEstimateType(phi, (PhiEstimateType)f[ESTIMATE]));
  PetscCall(PhiSetCyclicPoles(phi, (PetscBool)(f[CYCLIC] != 0)));
  PetscCall(PhiSetFullOrthogonalization(phi, (PetscBool)(f[FULL] != 0)));
  PetscCall(PhiSetDimensions(phi, f[MIN_DIM] ? f[MIN_DIM] : PETSC_DECIDE, f[MAX_DIM] ? f[MAX_DIM] : PETSC_DECIDE));
  PetscCall(PhiSetTolerances(phi, tolerances[0], tolerances[1], f[MAX_IT]));
  phi->settings.tolerance_set = (PetscBool)(f[TOLERANCE_SET] != 0);
  if (f[POLE_TYPE] != PHI_POLES_USER) PetscCall(PhiSetPoleType(phi, (PhiPoleType)f[POLE_TYPE], f[DEGREE]));
  else {
    PetscCall(PetscMalloc1(2 * f[POLES], &parts));
    PetscCall(PetscViewerBinaryRead(viewer, parts, 2 * f[POLES], NULL, PETSC_REAL));
    PetscCall(PhiSetPoles(phi, f[POLES], parts, parts + f[POLES]));
    PetscCall(PetscFree(parts));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
