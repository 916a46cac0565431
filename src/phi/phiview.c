/* PhiView() */
#include "phi/phiimpl.h"

static PetscErrorCode ViewChoices(Phi phi, PetscViewer viewer)
{
  const Pencil        *pencil = &phi->shift.pencil;
  const PhiOps *const *methods;
  const PetscInt       n           = PhiGetMethods(&methods);
  char                 counts[256] = "";

  PetscFunctionBegin;
  if (pencil->assembled)
    PetscCall(PetscViewerASCIIPrintf(viewer, "operator: %s, norm about %g, mass matrix %s\n",
                                     pencil->hermitian ? "Hermitian" : "not Hermitian", (double)pencil->norm,
                                     !pencil->M              ? "none"
                                     : pencil->singular_mass ? "with zero rows"
                                     : pencil->mass_inverse  ? "diagonal"
                                                             : "sparse"));
  if (pencil->reduction.dirichlet_inverse)
    PetscCall(PetscViewerASCIIPrintf(viewer, "boundary values are taken out of it\n"));
  PetscCall(PetscViewerASCIIPrintf(viewer, "last method: %s, because %s\n", methods[phi->selection.method]->name,
                                   phi->selection.why));
  for (PetscInt m = 0; m < n; m++) {
    const size_t used = strlen(counts);

    PetscCall(PetscSNPrintf(counts + used, sizeof(counts) - used, "%s%s %" PetscInt_FMT, m ? ", " : "",
                            methods[m]->name, phi->completed[m]));
  }
  PetscCall(PetscViewerASCIIPrintf(viewer, "evaluations: %" PetscInt_FMT " (%s)\n", phi->evaluations, counts));
  PetscCall(PetscViewerASCIIPrintf(viewer,
                                   "cost of the evaluations: %.3g predicted, %.3g counted; of the set-ups: %.3g\n",
                                   (double)phi->predicted, (double)phi->counted, (double)phi->shift.setup_cost));
  PetscCall(PetscViewerASCIIPrintf(viewer, "basis vectors: %" PetscInt_FMT " computed, room for %" PetscInt_FMT "\n",
                                   phi->vectors, phi->basis.columns));
  PetscCall(PetscViewerASCIIPrintf(
      viewer, "shifted solves: %" PetscInt_FMT ", with %" PetscInt_FMT " iterations and %" PetscInt_FMT " set-ups\n",
      phi->shift.solves, phi->shift.iterations, phi->shift.setups));
  if (phi->selection.scale > 0)
    PetscCall(PetscViewerASCIIPrintf(viewer, "time scale of the poles: %g\n", (double)phi->selection.scale));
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
  if (phi->settings.pole_type == PHI_POLES_REAL)
    PetscCall(PetscViewerASCIIPrintf(viewer, "poles: real, %g repeated\n", PHI_REAL_POLE));
  else
    PetscCall(PetscViewerASCIIPrintf(viewer, "poles: %s, %" PetscInt_FMT " of them%s\n",
                                     PhiPoleTypes[phi->settings.pole_type], phi->settings.poles.n,
                                     phi->settings.cyclic ? ", repeated" : ""));
  PetscCall(PetscViewerASCIIPrintf(viewer, "error estimate: %s\n", PhiEstimateTypes[phi->settings.estimate]));
  if (phi->settings.tolerance_set)
    PetscCall(PetscViewerASCIIPrintf(viewer, "tolerances: relative %g, absolute %g\n", (double)phi->settings.rtol,
                                     (double)phi->settings.atol));
  if (phi->selection.chosen) PetscCall(ViewChoices(phi, viewer));
  PetscCall(PetscViewerASCIIPopTab(viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
