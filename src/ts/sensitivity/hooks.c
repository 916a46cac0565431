/* The operations of the TS type that derivatives add or stand in front of */
#include "ts/sensitivity/sensitivityimpl.h"

static const PetscReal SameTime = 1e-9; /* of the step */

/* The trajectory calls this last in a step that it has recomputed */
static PetscErrorCode EndReplay(TS ts)
{
  Sensitivity s = ((TS_ExpRK *)ts->data)->sensitivity;

  PetscFunctionBegin;
  ts->event    = s->event;
  ts->poststep = s->poststep;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A trajectory that keeps only solutions has the step taken again, for its stages. It might then be shortened, and its
  events would happen a second time. So it only tells where it starts: its end is known from the step after it.
*/
static PetscErrorCode Replay(Sensitivity s)
{
  TS   ts = s->ts;
  Vec *stages;

  PetscFunctionBegin;
  PetscCall(TSGetStages(ts, NULL, &stages));
  PetscCall(VecCopy(ts->vec_sol, stages[0]));
  PetscCall(ProblemPutState(s->p, s->later[0]));
  ts->ptime    = s->reached;
  s->replayed  = PETSC_TRUE;
  s->event     = ts->event;
  s->poststep  = ts->poststep;
  ts->event    = NULL;
  ts->poststep = EndReplay;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Step(TS ts)
{
  Sensitivity     s        = ((TS_ExpRK *)ts->data)->sensitivity;
  const PetscBool sweeping = (PetscBool)(s && s->steps && ts->adjoint_max_steps && ts->steps < s->steps);

  PetscFunctionBegin;
  if (sweeping && ts->trajectory->solution_only && ts->steps + 1 == s->steps) {
    const PetscReal gap = PetscAbsReal(ts->ptime + ts->time_step - s->reached);

    if (gap <= SameTime * ts->time_step || Negligible(s->reached, s->reached + gap)) {
      PetscCall(Replay(s));
      PetscFunctionReturn(PETSC_SUCCESS);
    }
  }
  PetscCheck(!sweeping || !ts->event, PetscObjectComm((PetscObject)ts), PETSC_ERR_SUP,
             "The trajectory would have exprk meet events a second time: leave out -ts_trajectory_stride");
  if (sweeping) s->recomputed = PETSC_TRUE;
  if (s && !sweeping) s->saved[0] = s->saved[1] = PETSC_FALSE, s->steps = 0;
  /* A run from step 0 owes nothing to the runs before it */
  if (s && !sweeping && !ts->steps && !ts->steprollback) PetscCall(SensitivityDestroy(ts));
  PetscCall(TSStep_ExpRK(ts));
  /* The loop of a run backward calls no operation that could refuse them */
  if (ts->forward_solve || (ts->quadraturets && ts->costintegralfwd))
    PetscCall(SensitivityRefuseUnsupported(ts, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The adjoint step has taken the integral, while it had the solution */
static PetscErrorCode AdjointIntegral(TS ts)
{
  (void)ts;
  return PETSC_SUCCESS;
}

/* A trajectory on disk asks for them */
static PetscErrorCode ForwardGetStages(TS ts, PetscInt *n, Mat *stages[])
{
  (void)ts;
  if (n) *n = 0;
  if (stages) *stages = NULL;
  return PETSC_SUCCESS;
}

void SensitivitySetOperations(TS ts)
{
  ts->ops->step             = Step;
  ts->ops->rollback         = ForwardRollBack;
  ts->ops->adjointstep      = AdjointStep;
  ts->ops->adjointintegral  = AdjointIntegral;
  ts->ops->forwardstep      = ForwardStep;
  ts->ops->forwardintegral  = ForwardIntegral;
  ts->ops->forwardgetstages = ForwardGetStages;
}
