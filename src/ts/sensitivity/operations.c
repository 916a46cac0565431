/* The TS operations for sensitivity analysis, and the wrapper of the step that a trajectory needs */
#include "ts/sensitivity/sensitivityimpl.h"

/* Stands in for the post-step function, which is the last thing that a trajectory calls when it recomputes a step */
static PetscErrorCode RestoreCallbacks(TS ts)
{
  Sensitivity s = ((TS_ExpRK *)ts->data)->sensitivity;

  PetscFunctionBegin;
  ts->event    = s->sweep.hidden_event;
  ts->poststep = s->sweep.hidden_poststep;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A trajectory that stores only solutions calls TSStep() again to get the stages. That step might come out shorter than
  the original, and its events would fire a second time. So it is skipped: its start is stored as stage 0, and its end
  is known from the step that the sweep has just left.
*/
static PetscErrorCode SkipRecomputation(Sensitivity s)
{
  TS   ts = s->ts;
  Vec *stages;

  PetscFunctionBegin;
  PetscCall(TSGetStages(ts, NULL, &stages));
  PetscCall(VecCopy(ts->vec_sol, stages[0]));
  PetscCall(ProblemSetSolution(s->p, s->sweep.later_u[0]));
  ts->ptime                = s->sweep.time;
  s->sweep.only_start      = PETSC_TRUE;
  s->sweep.hidden_event    = ts->event;
  s->sweep.hidden_poststep = ts->poststep;
  ts->event                = NULL;
  ts->poststep             = RestoreCallbacks;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* TSStep_ExpRK(), with the bookkeeping for steps that a trajectory recomputes during the backward sweep */
static PetscErrorCode SensitivityStep(TS ts)
{
  Sensitivity     s        = ((TS_ExpRK *)ts->data)->sensitivity;
  const PetscBool in_sweep = (PetscBool)(s && s->sweep.step && ts->adjoint_max_steps && ts->steps < s->sweep.step);

  PetscFunctionBegin;
  if (in_sweep && ts->trajectory->solution_only && ts->steps + 1 == s->sweep.step) {
    const PetscReal gap = PetscAbsReal(ts->ptime + ts->time_step - s->sweep.time);

    if (gap <= SAME_TIME_RTOL * ts->time_step || NegligibleInterval(s->sweep.time, s->sweep.time + gap)) {
      PetscCall(SkipRecomputation(s));
      PetscFunctionReturn(PETSC_SUCCESS);
    }
  }
  if (in_sweep) {
    PetscCheck(!ts->event, PetscObjectComm((PetscObject)ts), PETSC_ERR_SUP,
               "The trajectory would have exprk meet events a second time: leave out -ts_trajectory_stride");
    s->sweep.recomputed = PETSC_TRUE;
  } else if (s) {
    s->saved.has_integral      = PETSC_FALSE;
    s->saved.has_sensitivities = PETSC_FALSE;
    s->sweep.step              = 0;
    /* A run from step 0 must not depend on earlier runs */
    if (!ts->steps && !ts->steprollback) PetscCall(SensitivityDestroy(ts));
  }
  PetscCall(TSStep_ExpRK(ts));
  /* The time loop of a run backward in time calls no other operation in which this could be checked */
  if (ts->forward_solve || (ts->quadraturets && ts->costintegralfwd)) PetscCall(SensitivityCheckIntegralsSupported(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* There is nothing to do: the adjoint step has computed the cost integral while it had the interpolated solution */
static PetscErrorCode TSAdjointCostIntegral_ExpRK(TS ts)
{
  (void)ts;
  return PETSC_SUCCESS;
}

/* The forward sensitivities have no stages, but a trajectory on disk asks for them */
static PetscErrorCode TSForwardGetStages_ExpRK(TS ts, PetscInt *n, Mat *stages[])
{
  (void)ts;
  if (n) *n = 0;
  if (stages) *stages = NULL;
  return PETSC_SUCCESS;
}

void SensitivitySetOperations(TS ts)
{
  ts->ops->step             = SensitivityStep;
  ts->ops->rollback         = SensitivityRollBack;
  ts->ops->adjointstep      = TSAdjointStep_ExpRK;
  ts->ops->adjointintegral  = TSAdjointCostIntegral_ExpRK;
  ts->ops->forwardstep      = TSForwardStep_ExpRK;
  ts->ops->forwardintegral  = TSForwardCostIntegral_ExpRK;
  ts->ops->forwardgetstages = TSForwardGetStages_ExpRK;
}
