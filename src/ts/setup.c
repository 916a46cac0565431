/* The beginning and the end of a run: allocating, forgetting an earlier run, and stopping on a failure */
#include "ts/exprkimpl.h"

/* Gives the Phi object the options database and the prefix of the TS */
PetscErrorCode ExpRKShareOptions(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  PetscCall(PetscObjectSetOptions((PetscObject)e->phi, ((PetscObject)ts)->options));
  if (((PetscObject)ts)->prefix) PetscCall(PhiSetOptionsPrefix(e->phi, ((PetscObject)ts)->prefix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Drops all that a run has learned, and keeps the vectors of the stages */
static PetscErrorCode Forget(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  PetscCall(PhiReset(e->phi));
  PetscCall(ErrorControlReset(&e->error_control));
  HistoryClear(&e->stages.history);
  PetscCall(ProblemReset(&e->problem));
  PetscCall(VecDestroy(&e->latest.u));
  ControllerReset(&e->controller);
  e->phi_use         = (PhiUse){0};
  e->multistep       = (Multistep){.running = PETSC_FALSE};
  e->statistics      = (Statistics){0};
  e->latest.complete = PETSC_FALSE;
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
  e->stages.scheme = e->selected ? e->selected : e->adams;
  PetscCall(StagesAllocate(&e->stages, e->stages.scheme));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A run from step 0 owes nothing to the runs before it, so that it gives the same answer each time */
PetscErrorCode ExpRKBeginRun(TS ts)
{
  TS_ExpRK *e       = (TS_ExpRK *)ts->data;
  Problem  *p       = &e->problem;
  PetscBool matches = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(ProblemRefuseUnsupported(p));
  PetscCall(ExpRKShareOptions(ts));
  if (p->F) PetscCall(ProblemMatchesTS(p, &matches));
  if (!matches) PetscCall(ExpRKFree(ts));
  if (p->u || !p->F) { /* the problem has been used, or is not set up */
    PetscCall(Forget(ts));
    PetscCall(ExpRKAllocate(ts));
  }
  SamplingSetRunStart(&e->error_control, p->direction * ts->ptime);
  e->restart    = PETSC_TRUE;
  e->uncut_step = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Ends the run, for the given cause or for NULL the one that the error control has recorded. TSStep() would raise the
  error too, but without the cause.
*/
PetscErrorCode ExpRKStop(TS ts, const char cause[])
{
  TS_ExpRK     *e = (TS_ExpRK *)ts->data;
  ErrorControl *c = &e->error_control;

  PetscFunctionBegin;
  if (cause) PetscCall(PetscStrncpy(c->failure, cause, sizeof(c->failure)));
  ts->reason = TS_DIVERGED_STEP_REJECTED;
  PetscCall(PetscInfo(ts, "%s\n", c->failure));
  PetscCheck(!ts->errorifstepfailed, PetscObjectComm((PetscObject)ts), PETSC_ERR_NOT_CONVERGED,
             "exprk cannot step from t = %g: %s", (double)(e->problem.direction * e->problem.t), c->failure);
  PetscFunctionReturn(PETSC_SUCCESS);
}
