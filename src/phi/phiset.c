/* The settings of a Phi object */
#include "phi/phiimpl.h"

enum { MAX_DIMENSION = 2000 }; /* bounds the projected matrices, whose functions cost the cube of it */

const char *const PhiPoleTypes[]     = {"real", "rkfit", "best", "user"};
const char *const PhiEstimateTypes[] = {"sampled", "paper", "PhiEstimateType", "PHI_ESTIMATE_", NULL};

/*@
  PhiSetType - Chooses the method

  Logically Collective

  Input Parameters:
+ phi  - the object
- type - `PHIAUTO` (the default), `PHIRATIONAL`, `PHIRECYCLED`, `PHIPOLYNOMIAL` or `PHICHEBYSHEV`

  Options Database: -phi_type

  Note:
  If the method does not apply to the operator, another is used, and `PhiView()` says so.
@*/
PetscErrorCode PhiSetType(Phi phi, PhiType type)
{
  const PhiOps *const *methods, *found = NULL;
  const PetscInt       n          = PhiGetMethods(&methods);
  char                 names[256] = PHIAUTO;
  PetscBool            automatic, same;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHI_CLASSID, 1);
  PetscCall(PetscStrcasecmp(type, PHIAUTO, &automatic));
  for (PetscInt m = 0; m < n; m++) {
    PetscCall(PetscStrcasecmp(type, methods[m]->name, &same));
    if (same) found = methods[m];
    PetscCall(PetscStrlcat(names, ", ", sizeof(names)));
    PetscCall(PetscStrlcat(names, methods[m]->name, sizeof(names)));
  }
  PetscCheck(found || automatic, PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_UNKNOWN_TYPE,
             "Unknown Phi type %s; choose from %s", type, names);
  phi->user_method = found;
  PetscCall(PetscObjectChangeTypeName((PetscObject)phi, found ? found->name : PHIAUTO));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiGetType - Gets the type that was set

  Not Collective

  Input Parameter:
. phi - the object

  Output Parameter:
. type - its name
@*/
PetscErrorCode PhiGetType(Phi phi, PhiType *type)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHI_CLASSID, 1);
  *type = phi->user_method ? phi->user_method->name : PHIAUTO;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSetTolerances - Asks for an error of at most max(rtol |x|, atol) in each output x, in the 2-norm

  Logically Collective

  Input Parameters:
+ phi    - the object
. rtol   - the relative tolerance, 1e-8 at first
. atol   - the absolute tolerance, 0 at first
- max_it - the most substeps in an evaluation, 10000 at first

  Options Database: -phi_tol, -phi_atol, -phi_max_it

  Note:
  `PETSC_DEFAULT` leaves a value as it is. An error below 100 machine epsilons of the inputs is not sought.
@*/
PetscErrorCode PhiSetTolerances(Phi phi, PetscReal rtol, PetscReal atol, PetscInt max_it)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHI_CLASSID, 1);
  PetscCheck(rtol == (PetscReal)PETSC_DEFAULT || (rtol >= 0 && rtol < 1), PetscObjectComm((PetscObject)phi),
             PETSC_ERR_ARG_OUTOFRANGE, "The relative tolerance is %g; it must be at least 0 and below 1", (double)rtol);
  PetscCheck(atol == (PetscReal)PETSC_DEFAULT || atol >= 0, PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_OUTOFRANGE,
             "The absolute tolerance is %g; it must be at least 0", (double)atol);
  PetscCheck(max_it == PETSC_DEFAULT || max_it > 0, PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_OUTOFRANGE,
             "The limit on substeps is %" PetscInt_FMT "; it must be positive", max_it);
  if (rtol >= 0) phi->settings.rtol = rtol;
  if (atol >= 0) phi->settings.atol = atol;
  if (rtol >= 0) phi->settings.tolerance_set = PETSC_TRUE;
  if (max_it > 0) phi->settings.max_it = max_it;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiGetTolerances - Gets what `PhiSetTolerances()` sets

  Not Collective

  Input Parameter:
. phi - the object

  Output Parameters:
+ rtol   - the relative tolerance, or pass NULL
. atol   - the absolute tolerance, or pass NULL
- max_it - the most substeps, or pass NULL
@*/
PetscErrorCode PhiGetTolerances(Phi phi, PetscReal *rtol, PetscReal *atol, PetscInt *max_it)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHI_CLASSID, 1);
  if (rtol) *rtol = phi->settings.rtol;
  if (atol) *atol = phi->settings.atol;
  if (max_it) *max_it = phi->settings.max_it;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSetDimensions - Bounds the dimension of the space, and with it the memory

  Logically Collective

  Input Parameters:
+ phi     - the object
. min_dim - a Krylov space is not tested for convergence before it is this large
- max_dim - the most basis vectors, from 2 to 2000; a Krylov space stores up to three more

  Options Database: -phi_min_dim, -phi_max_dim

  Note:
  `PETSC_DECIDE` leaves a value to the method, and `PETSC_DEFAULT` leaves it as it is.
@*/
PetscErrorCode PhiSetDimensions(Phi phi, PetscInt min_dim, PetscInt max_dim)
{
  const PetscInt largest = MAX_DIMENSION;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHI_CLASSID, 1);
  if (min_dim == PETSC_DEFAULT) min_dim = phi->settings.min_dim ? phi->settings.min_dim : PETSC_DECIDE;
  if (max_dim == PETSC_DEFAULT) max_dim = phi->settings.max_dim ? phi->settings.max_dim : PETSC_DECIDE;
  PetscCheck(max_dim == PETSC_DECIDE || (max_dim >= 2 && max_dim <= largest), PetscObjectComm((PetscObject)phi),
             PETSC_ERR_ARG_OUTOFRANGE,
             "The largest dimension is %" PetscInt_FMT "; it must be from 2 to %" PetscInt_FMT, max_dim, largest);
  PetscCheck(min_dim == PETSC_DECIDE || (min_dim >= 1 && min_dim <= (max_dim > 0 ? max_dim : largest)),
             PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_OUTOFRANGE,
             "The smallest dimension is %" PetscInt_FMT "; it must be from 1 to the largest", min_dim);
  phi->settings.min_dim = PetscMax(min_dim, 0);
  phi->settings.max_dim = PetscMax(max_dim, 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSetSolverType - Chooses how shifted systems are solved

  Logically Collective

  Input Parameters:
+ phi  - the object
- type - `PHI_SOLVER_AUTO` (the default), `PHI_SOLVER_DIRECT`, `PHI_SOLVER_MUMPS`, `PHI_SOLVER_AMG`,
         `PHI_SOLVER_ILU`, `PHI_SOLVER_JACOBI`, `PHI_SOLVER_CHEBYSHEV`, or within a TS `PHI_SOLVER_PROGRAM`, the
         preconditioner of its SNES

  Options Database: -phi_solver; -phi_ksp_* and -phi_pc_* are applied on top
@*/
PetscErrorCode PhiSetSolverType(Phi phi, PhiSolverType type)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHI_CLASSID, 1);
  PetscCheck(type != PHI_SOLVER_MUMPS || PetscDefined(HAVE_MUMPS), PetscObjectComm((PetscObject)phi), PETSC_ERR_SUP_SYS,
             "This PETSc has no MUMPS: use -phi_solver direct or amg");
  phi->settings.solver = type;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSetEstimateType - Chooses the stopping test of `PHIRATIONAL` and `PHIPOLYNOMIAL`

  Logically Collective

  Input Parameters:
+ phi  - the object
- type - `PHI_ESTIMATE_SAMPLED` (the default), or `PHI_ESTIMATE_PAPER` for Bergermann and Stoll's

  Options Database: -phi_estimate
@*/
PetscErrorCode PhiSetEstimateType(Phi phi, PhiEstimateType type)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHI_CLASSID, 1);
  phi->settings.estimate = type;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSetFullOrthogonalization - Makes `PHIPOLYNOMIAL` orthogonalize against all vectors, not the last two

  Logically Collective

  Input Parameters:
+ phi  - the object
- full - whether to

  Options Database: -phi_full_orthogonalization
@*/
PetscErrorCode PhiSetFullOrthogonalization(Phi phi, PetscBool full)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHI_CLASSID, 1);
  phi->settings.full = full;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSetErrorIfNotConverged - Says whether a failed `PhiSolve()` raises an error, as it does at first

  Logically Collective

  Input Parameters:
+ phi  - the object
- flag - whether it does

  Options Database: -phi_error_if_not_converged
@*/
PetscErrorCode PhiSetErrorIfNotConverged(Phi phi, PetscBool flag)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHI_CLASSID, 1);
  phi->error_if_not_converged = flag;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSetMonitor - Sets a function that is called with each error estimate

  Logically Collective

  Input Parameters:
+ phi     - the object
. monitor - the function, or NULL for none
- ctx     - its last argument

  Options Database: -phi_monitor prints the same figures
@*/
PetscErrorCode PhiSetMonitor(Phi phi, PhiMonitorFn *monitor, void *ctx)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHI_CLASSID, 1);
  phi->monitor         = monitor;
  phi->monitor_context = ctx;
  PetscFunctionReturn(PETSC_SUCCESS);
}
