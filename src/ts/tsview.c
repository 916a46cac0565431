/*
  TSView() and TSLoad(). The binary record is the format version (a PetscInt), the scheme's name (64 characters) and the
  settings of the Phi object. TSView() writes the adaptor after it, and leaves reading that to the type.
*/
#include "ts/exprkimpl.h"

static const PetscInt FormatVersion = 1;

static const char *const Sources[] = {"TSExpRKSetOperators()",   "the IJacobian",
                                      "the program's Jacobians", "coloring",
                                      "differences by column",   "matrix-free differences"};

static PetscErrorCode ViewText(TS_ExpRK *e, PetscViewer viewer)
{
  const TSExpRKTableau *t     = &ExpRKScheme(e)->tableau;
  const Problem        *p     = &e->problem;
  const Multistep      *m     = &e->multistep;
  const PetscInt       *tries = e->plan.attempts, all = tries[PACE_EXPONENTIAL] + tries[PACE_STABILIZED];

  PetscFunctionBegin;
  if (e->named == e->adams)
    PetscCall(PetscViewerASCIIPrintf(viewer,
                                     "scheme: " TSEXPRKADAMS ", orders 2 to %d, and for steps without a history %s\n",
                                     ADAMS_MAX_ORDER + 1, t->name));
  else
    PetscCall(PetscViewerASCIIPrintf(viewer, "scheme: %s, order %" PetscInt_FMT ", %" PetscInt_FMT " stages, %s\n",
                                     t->name, t->order, t->stages,
                                     t->embedded_order ? "with an error estimate" : "fixed steps"));
  if (p->A)
    PetscCall(PetscViewerASCIIPrintf(viewer, "A: from %s, taken %" PetscInt_FMT " times%s\n", Sources[p->source],
                                     p->linearizations, p->S ? "; unknowns are scaled" : ""));
  if (m->attempts)
    PetscCall(PetscViewerASCIIPrintf(
        viewer, TSEXPRKADAMS " attempts: %" PetscInt_FMT " of %" PetscInt_FMT ", of order %.1f on average\n",
        m->attempts, all, 1 + (double)m->orders / m->attempts));
  if (tries[PACE_STABILIZED])
    PetscCall(PetscViewerASCIIPrintf(
        viewer, "stabilized attempts, where they were cheaper: %" PetscInt_FMT " of %" PetscInt_FMT "\n",
        tries[PACE_STABILIZED], all));
  if (p->A)
    PetscCall(PetscViewerASCIIPrintf(viewer, "cost of the attempts: %.3g predicted, %.3g counted\n",
                                     (double)e->plan.predicted, (double)e->plan.counted));
  if (e->jumps)
    PetscCall(PetscViewerASCIIPrintf(viewer, "jumps of the equation in time: %" PetscInt_FMT "\n", e->jumps));
  if (e->bridges)
    PetscCall(PetscViewerASCIIPrintf(
        viewer, "prescribed steps that had to be made of adaptive ones: %" PetscInt_FMT "\n", e->bridges));
  if (e->check.failure[0]) PetscCall(PetscViewerASCIIPrintf(viewer, "failure: %s\n", e->check.failure));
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
  PetscCall(PetscStrncpy(name, e->named ? e->named->name : TSEXPRKAUTO, sizeof(name)));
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
