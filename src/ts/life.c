/* The beginning and the end of a run */
#include "ts/exprkimpl.h"

PetscErrorCode ExpRKShareOptions(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  PetscCall(PetscObjectSetOptions((PetscObject)e->phi, ((PetscObject)ts)->options));
  if (((PetscObject)ts)->prefix) PetscCall(PhiSetOptionsPrefix(e->phi, ((PetscObject)ts)->prefix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* All that a run has learned */
static PetscErrorCode Forget(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  PetscCall(PhiReset(e->phi));
  PetscCall(CheckReset(&e->check));
  HistoryClear(&e->stages.history);
  PetscCall(ProblemReset(&e->problem));
  PetscCall(VecDestroy(&e->origin));
  PlanReset(&e->plan);
  e->prediction  = (PhiPrediction){.recycles = PETSC_FALSE};
  e->multistep = (Multistep){.running = PETSC_FALSE};
  e->version = e->requests = e->bridges = e->jumps = 0;
  e->complete                                      = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExpRKFree(TS ts)
{
  PetscFunctionBegin;
  PetscCall(Forget(ts));
  PetscCall(StagesReset(&((TS_ExpRK *)ts->data)->stages));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExpRKAllocate(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  PetscCall(ProblemSetUp(&e->problem));
  PetscCall(StagesAllocate(&e->stages, e->stages.scheme = e->named ? e->named : e->adams));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A run from step 0 owes nothing to the runs before it, so that it gives the same answer each time */
PetscErrorCode ExpRKStartAfresh(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  PetscCall(ProblemRefuseUnsupported(&e->problem));
  PetscCall(ExpRKShareOptions(ts));
  if (e->problem.F && (e->problem.second != (ts->vec_dot != NULL) || e->problem.direction != ProblemDirection(ts)))
    PetscCall(ExpRKFree(ts));
  if (e->problem.u || !e->problem.F) {
    PetscCall(Forget(ts));
    PetscCall(ExpRKAllocate(ts));
  }
  e->check.origin = e->problem.direction * ts->ptime;
  e->restart      = PETSC_TRUE;
  e->uncut        = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Ends the run. TSStep() would raise the error too, but without the cause. */
PetscErrorCode ExpRKStop(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  ts->reason = TS_DIVERGED_STEP_REJECTED;
  PetscCall(PetscInfo(ts, "%s\n", e->check.failure));
  PetscCheck(!ts->errorifstepfailed, PetscObjectComm((PetscObject)ts), PETSC_ERR_NOT_CONVERGED,
             "exprk cannot step from t = %g: %s", (double)(e->problem.direction * e->problem.t), e->check.failure);
  PetscFunctionReturn(PETSC_SUCCESS);
}
