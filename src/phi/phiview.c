/* All that a Phi object prints */
#include "phi/phiimpl.h"

static const char *ReasonName(PhiConvergedReason reason)
{
  static const char *const names[] = {"DIVERGED_NANORINF", "DIVERGED_LINEAR_SOLVE", "DIVERGED_STALLED",
                                      "DIVERGED_ITS",      "CONVERGED_ITERATING",   "CONVERGED_TOL"};

  return names[reason - PHI_DIVERGED_NANORINF];
}

PetscErrorCode PhiMonitor(Phi phi, PetscInt dimension, PetscReal estimate, PetscReal target)
{
  PetscFunctionBegin;
  if (phi->print_monitor)
    PetscCall(PetscPrintf(PetscObjectComm((PetscObject)phi),
                          "    %3" PetscInt_FMT " Phi error estimate %.6e, target %.6e\n", dimension, (double)estimate,
                          (double)target));
  if (phi->monitor) PetscCall(phi->monitor(phi, dimension, estimate, target, phi->monitor_context));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhiReport(Phi phi, PetscInt vectors)
{
  PetscFunctionBegin;
  if (phi->print_reason)
    PetscCall(PetscPrintf(PetscObjectComm((PetscObject)phi),
                          "  Phi request (%s) ended with %s after %" PetscInt_FMT " vectors%s%s\n",
                          PhiMethods[phi->method], ReasonName(phi->reason), vectors, phi->reason < 0 ? ": " : "",
                          phi->reason < 0 ? phi->failure : ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewChoices(Phi phi, PetscViewer viewer)
{
  const Pencil *pencil = &phi->shift.pencil;

  PetscFunctionBegin;
  if (pencil->entries)
    PetscCall(PetscViewerASCIIPrintf(viewer, "operator: %s, norm about %g, mass matrix %s\n",
                                     pencil->hermitian ? "Hermitian" : "not Hermitian", (double)pencil->norm,
                                     !pencil->M         ? "none"
                                     : pencil->singular ? "with zero rows"
                                     : pencil->inverse  ? "diagonal"
                                                        : "sparse"));
  PetscCall(PetscViewerASCIIPrintf(viewer, "last method: %s, because %s\n", PhiMethods[phi->method], phi->why));
  PetscCall(PetscViewerASCIIPrintf(viewer,
                                   "requests: %" PetscInt_FMT " (rational %" PetscInt_FMT ", recycled %" PetscInt_FMT
                                   ", polynomial %" PetscInt_FMT ")\n",
                                   phi->requests, phi->served[PHI_RATIONAL], phi->served[PHI_RECYCLED],
                                   phi->served[PHI_POLYNOMIAL]));
  PetscCall(PetscViewerASCIIPrintf(viewer, "basis vectors: %" PetscInt_FMT " computed, room for %" PetscInt_FMT "\n",
                                   phi->vectors, phi->columns));
  PetscCall(PetscViewerASCIIPrintf(
      viewer, "shifted solves: %" PetscInt_FMT ", with %" PetscInt_FMT " iterations and %" PetscInt_FMT " set-ups\n",
      phi->shift.solves, phi->shift.cycles, phi->shift.setups));
  if (phi->scale > 0) PetscCall(PetscViewerASCIIPrintf(viewer, "time scale of the poles: %g\n", (double)phi->scale));
  PetscCall(ShiftView(&phi->shift, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiView - Prints the settings, what was chosen and why, and the work done

  Collective

  Input Parameters:
+ phi    - the object
- viewer - an ASCII viewer, or NULL for standard output; other viewers are passed over

  Options Database: -phi_view
@*/
PetscErrorCode PhiView(Phi phi, PetscViewer viewer)
{
  PetscBool ascii;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHI_CLASSID, 1);
  if (!viewer) PetscCall(PetscViewerASCIIGetStdout(PetscObjectComm((PetscObject)phi), &viewer));
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (!ascii) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectPrintClassNamePrefixType((PetscObject)phi, viewer));
  PetscCall(PetscViewerASCIIPushTab(viewer));
  if (phi->pole_type == PHI_POLES_REAL)
    PetscCall(PetscViewerASCIIPrintf(viewer, "poles: real, %g repeated\n", PHI_REAL_POLE));
  else
    PetscCall(PetscViewerASCIIPrintf(viewer, "poles: %s, %" PetscInt_FMT " of them%s\n", PhiPoleTypes[phi->pole_type],
                                     phi->poles.n, phi->cyclic ? ", repeated" : ""));
  PetscCall(PetscViewerASCIIPrintf(viewer, "error estimate: %s\n", PhiEstimateTypes[phi->estimate]));
  if (phi->tolerance_set)
    PetscCall(
        PetscViewerASCIIPrintf(viewer, "tolerances: relative %g, absolute %g\n", (double)phi->rtol, (double)phi->atol));
  if (phi->why) PetscCall(ViewChoices(phi, viewer));
  PetscCall(PetscViewerASCIIPopTab(viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
