/* With -stabilized, a run takes stabilized steps wherever it may, however small or stiff its problem is */
#ifndef EXPRK_TESTS_FORCED_H
#define EXPRK_TESTS_FORCED_H

#include "ts/exprkimpl.h"

/* The controller has its way now and then, so that methods are switched; and in the end, so that a stiff run has one */
static inline PetscErrorCode ForceStabilized(TS ts, PetscInt step, PetscReal t, Vec u, void *context)
{
  PetscBool exprk;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)ts, TSEXPRK, &exprk));
  if (exprk) ((TS_ExpRK *)ts->data)->controller.force = step < 600 && step % 50 < 47 ? FORCE_STABILIZED : FORCE_NOTHING;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode ForceFromOptions(TS ts)
{
  PetscBool wanted = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-stabilized", &wanted, NULL));
  if (wanted) PetscCall(TSMonitorSet(ts, ForceStabilized, NULL, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#endif
