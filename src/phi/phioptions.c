/* The options of a Phi object */
#include "phi/phiimpl.h"
#include <unistd.h>

static PetscErrorCode SetPoles(Phi phi, const char name[], PetscInt degree)
{
  MPI_Comm    comm = PetscObjectComm((PetscObject)phi);
  PetscInt    type;
  PetscBool   builtin;
  PetscMPIInt rank;
  int         exists = 0;

  PetscFunctionBegin;
  PetscCall(PetscEListFind(PHI_POLES_USER, PhiPoleTypes, name, &type, &builtin));
  if (builtin) {
    PetscCall(PhiSetPoleType(phi, (PhiPoleType)type, degree));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  if (rank == 0) exists = !access(name, F_OK);
  PetscCallMPI(MPI_Bcast(&exists, 1, MPI_INT, 0, comm));
  PetscCheck(exists, comm, PETSC_ERR_FILE_OPEN,
             "-phi_poles %s: there is no such file; choose from real, rkfit, best, or a file of poles", name);
  PetscCall(PhiLoadPoles(phi, name));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSetOptionsPrefix - Sets what stands between the dash and phi_ in the object's options

  Logically Collective

  Input Parameters:
+ phi    - the object
- prefix - the prefix, or NULL
@*/
PetscErrorCode PhiSetOptionsPrefix(Phi phi, const char prefix[])
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHI_CLASSID, 1);
  PetscCall(PetscObjectSetOptionsPrefix((PetscObject)phi, prefix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSetFromOptions - Applies the -phi_* options, which docs/options.md lists

  Collective

  Input Parameter:
. phi - the object
@*/
PetscErrorCode PhiSetFromOptions(Phi phi)
{
  char      poles[PETSC_MAX_PATH_LEN], method[64];
  PetscReal rtol = phi->settings.rtol, atol = phi->settings.atol;
  PetscInt  max_it = phi->settings.max_it, degree = phi->settings.degree;
  PetscInt  min_dim = phi->settings.min_dim ? phi->settings.min_dim : PETSC_DECIDE,
           max_dim  = phi->settings.max_dim ? phi->settings.max_dim : PETSC_DECIDE;
  PetscEnum solver = (PetscEnum)phi->settings.solver, estimate = (PetscEnum)phi->settings.estimate;
  PetscBool rtol_set = PETSC_FALSE, atol_set = PETSC_FALSE, poles_set = PETSC_FALSE, degree_set = PETSC_FALSE, view;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHI_CLASSID, 1);
  PetscCall(PetscStrncpy(poles, PhiPoleTypes[phi->settings.pole_type], sizeof(poles)));
  PetscCall(PetscStrncpy(method, ((PetscObject)phi)->type_name, sizeof(method)));
  PetscObjectOptionsBegin((PetscObject)phi);
  PetscCall(PetscOptionsString("-phi_type", "Method: auto, rational, recycled, polynomial or chebyshev", "PhiSetType",
                               method, method, sizeof(method), NULL));
  PetscCall(PetscOptionsReal("-phi_tol", "Relative tolerance", "PhiSetTolerances", rtol, &rtol, &rtol_set));
  PetscCall(PetscOptionsReal("-phi_atol", "Absolute tolerance", "PhiSetTolerances", atol, &atol, &atol_set));
  PetscCall(
      PetscOptionsInt("-phi_max_it", "Most substeps in an evaluation", "PhiSetTolerances", max_it, &max_it, NULL));
  PetscCall(PetscOptionsInt("-phi_min_dim", "Dimension at the first test of convergence", "PhiSetDimensions", min_dim,
                            &min_dim, NULL));
  PetscCall(PetscOptionsInt("-phi_max_dim", "Most basis vectors", "PhiSetDimensions", max_dim, &max_dim, NULL));
  PetscCall(PetscOptionsString("-phi_poles", "real, rkfit, best, or a file", "PhiSetPoleType", poles, poles,
                               sizeof(poles), &poles_set));
  PetscCall(PetscOptionsInt("-phi_poles_degree", "Number of rkfit or best poles", "PhiSetPoleType", degree, &degree,
                            &degree_set));
  PetscCall(PetscOptionsBool("-phi_poles_cyclic", "Repeat the poles when they run out", "PhiSetCyclicPoles",
                             phi->settings.cyclic, &phi->settings.cyclic, NULL));
  PetscCall(PetscOptionsEnum("-phi_solver", "Solver for shifted systems", "PhiSetSolverType", PhiSolverTypes, solver,
                             &solver, NULL));
  PetscCall(PetscOptionsEnum("-phi_estimate", "Stopping test", "PhiSetEstimateType", PhiEstimateTypes, estimate,
                             &estimate, NULL));
  PetscCall(PetscOptionsBool("-phi_full_orthogonalization", "Arnoldi for the polynomial method",
                             "PhiSetFullOrthogonalization", phi->settings.full, &phi->settings.full, NULL));
  PetscCall(PetscOptionsBool("-phi_error_if_not_converged", "Raise an error if PhiSolve() fails",
                             "PhiSetErrorIfNotConverged", phi->error_if_not_converged, &phi->error_if_not_converged,
                             NULL));
  PetscCall(PetscOptionsBool("-phi_monitor", "Print each error estimate", "PhiSetMonitor", phi->print_monitor,
                             &phi->print_monitor, NULL));
  PetscCall(PetscOptionsBool("-phi_converged_reason", "Print how each evaluation ends", "PhiGetConvergedReason",
                             phi->print_reason, &phi->print_reason, NULL));
  PetscCall(PetscOptionsName("-phi_view", "Print the settings and the choices after a solve", "PhiView", &view));
  PetscOptionsEnd();
  PetscCall(PhiSetType(phi, method));
  PetscCall(PhiSetTolerances(phi, rtol_set ? rtol : PETSC_DEFAULT, atol_set ? atol : PETSC_DEFAULT, max_it));
  PetscCall(PhiSetDimensions(phi, min_dim, max_dim));
  PetscCall(PhiSetSolverType(phi, (PhiSolverType)solver));
  PetscCall(PhiSetEstimateType(phi, (PhiEstimateType)estimate));
  if (poles_set || (degree_set && phi->settings.pole_type != PHI_POLES_USER)) PetscCall(SetPoles(phi, poles, degree));
  PetscFunctionReturn(PETSC_SUCCESS);
}
