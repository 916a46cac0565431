/*
  TSView() and TSLoad(). The binary record is the format version (a PetscInt), the scheme's name (64 characters) and the
  settings of the Phi object. TSView() writes the adaptor after it, and leaves reading that to the type.
*/
#include "ts/exprkimpl.h"

static const PetscInt FormatVersion = 1;

/* Indexed by JacobianSource */
static const char *const Sources[] = {"TSExpRKSetOperators()",   "the IJacobian",
                                      "the program's Jacobians", "coloring",
                                      "differences by column",   "matrix-free differences"};

static PetscErrorCode ViewText(TS_ExpRK *e, PetscViewer viewer)
{
  const TSExpRKTableau *t          = &ExpRKScheme(e)->tableau;
  const Problem        *p          = &e->problem;
  const Statistics     *counts     = &e->statistics;
  const Controller     *ctl        = &e->controller;
  const PetscInt        stabilized = ControllerAttempts(ctl, METHOD_STABILIZED);
  const PetscInt        all        = ControllerAttempts(ctl, METHOD_EXPONENTIAL) + stabilized;

  PetscFunctionBegin;
  if (e->selected == e->adams)
    PetscCall(PetscViewerASCIIPrintf(viewer,
                                     "scheme: " TSEXPRKADAMS ", orders 2 to %d, and for steps without a history %s\n",
                                     ADAMS_MAX_ORDER + 1, t->name));
  else
    PetscCall(PetscViewerASCIIPrintf(viewer, "scheme: %s, order %" PetscInt_FMT ", %" PetscInt_FMT " stages, %s\n",
                                     t->name, t->order, t->stages,
                                     t->embedded_order ? "with an error estimate" : "fixed steps"));
  if (JacobianMatrix(p))
    PetscCall(PetscViewerASCIIPrintf(viewer, "A: from %s, taken %" PetscInt_FMT " times%s\n",
                                     Sources[JacobianGetSource(p)], JacobianEvaluations(p),
                                     ScalingVector(p) ? "; unknowns are scaled" : ""));
  if (counts->adams_attempts)
    PetscCall(PetscViewerASCIIPrintf(
        viewer, TSEXPRKADAMS " attempts: %" PetscInt_FMT " of %" PetscInt_FMT ", of order %.1f on average\n",
        counts->adams_attempts, all, 1 + (double)counts->adams_orders / counts->adams_attempts));
  if (stabilized)
    PetscCall(PetscViewerASCIIPrintf(
        viewer, "stabilized attempts, where they were cheaper: %" PetscInt_FMT " of %" PetscInt_FMT "\n", stabilized,
        all));
  if (JacobianMatrix(p))
    PetscCall(PetscViewerASCIIPrintf(viewer, "cost of the attempts: %.3g predicted, %.3g counted\n",
                                     (double)ControllerPredictedCost(ctl), (double)ControllerCountedCost(ctl)));
  if (counts->discontinuities)
    PetscCall(
        PetscViewerASCIIPrintf(viewer, "jumps of the equation in time: %" PetscInt_FMT "\n", counts->discontinuities));
  if (counts->substepped)
    PetscCall(PetscViewerASCIIPrintf(
        viewer, "prescribed steps that had to be made of adaptive ones: %" PetscInt_FMT "\n", counts->substepped));
  if (e->error_control.failure[0]) PetscCall(PetscViewerASCIIPrintf(viewer, "failure: %s\n", e->error_control.failure));
  PetscCall(PhiView(e->phi, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSView_ExpRK(TS ts, PetscViewer viewer)
{
  TS_ExpRK *e                        = (TS_ExpRK *)ts->data;
  PetscInt  version                  = FormatVersion; /* writing swaps bytes in place */
  char      name[SCHEME_NAME_LENGTH] = "";
  PetscBool ascii, binary;
  TSAdapt   adapt;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERBINARY, &binary));
  if (ascii) PetscCall(ViewText(e, viewer));
  if (!binary) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerBinaryWrite(viewer, &version, 1, PETSC_INT));
  PetscCall(PetscStrncpy(name, e->selected ? e->selected->name : TSEXPRKAUTO, sizeof(name)));
  PetscCall(PetscViewerBinaryWrite(viewer, name, SCHEME_NAME_LENGTH, PETSC_CHAR));
  PetscCall(PhiWriteSettings(e->phi, viewer));
  PetscCall(TSGetAdapt(ts, &adapt));
  if (!((PetscObject)adapt)->type_name) PetscCall(TSAdaptSetType(adapt, ts->default_adapt_type));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSLoad_ExpRK(TS ts, PetscViewer viewer)
{
  char     name[SCHEME_NAME_LENGTH];
  PetscInt version;
  TSAdapt  adapt;

  PetscFunctionBegin;
  PetscCall(PetscViewerBinaryRead(viewer, &version, 1, NULL, PETSC_INT));
  PetscCheck(version == FormatVersion, PetscObjectComm((PetscObject)ts), PETSC_ERR_FILE_UNEXPECTED,
             "The saved TS has format version %" PetscInt_FMT ", and this exprk reads up to %" PetscInt_FMT
             ": load it with a newer one",
             version, FormatVersion);
  PetscCall(PetscViewerBinaryRead(viewer, name, SCHEME_NAME_LENGTH, NULL, PETSC_CHAR));
  name[SCHEME_NAME_LENGTH - 1] = 0;
  PetscCall(TSExpRKSetType(ts, name));
  PetscCall(PhiReadSettings(((TS_ExpRK *)ts->data)->phi, viewer));
  PetscCall(TSGetAdapt(ts, &adapt));
  PetscCall(TSAdaptLoad(adapt, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
