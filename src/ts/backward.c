/* Runs towards an earlier time. TSSolve() would end before their first step, and so they get a loop of their own. */
#include "ts/exprkimpl.h"

static PetscErrorCode Solve(TS ts)
{
  const TSExactFinalTimeOption mode = ts->exact_final_time;
  const PetscReal              step = ((TS_ExpRK *)ts->data)->initial_step, sign = ts->max_time < ts->ptime ? -1 : 1;

  PetscFunctionBegin;
  /* To match the final time, TSSolve() has replaced a negative step with the whole run */
  if (mode == TS_EXACTFINALTIME_MATCHSTEP && step != 0) ts->time_step = step;
  ts->time_step = sign * PetscMin(PetscAbsReal(ts->time_step), PetscAbsReal(ts->max_time - ts->ptime));
  if (mode == TS_EXACTFINALTIME_INTERPOLATE) ts->exact_final_time = TS_EXACTFINALTIME_MATCHSTEP;
  if (!ts->steps) PetscCall(TSTrajectorySet(ts->trajectory, ts, ts->steps, ts->ptime, ts->vec_sol));
  ExprkBeginRun(ts);
  for (;;) {
    if (ts->reason >= 0) PetscCall(TimeSpanSave(ts));
    if (ts->reason >= 0)
      ts->reason = sign * ts->ptime >= sign * ts->max_time ? TS_CONVERGED_TIME
                   : ExprkStepsLeft(ts) <= 0               ? TS_CONVERGED_ITS
                                                           : TS_CONVERGED_ITERATING;
    PetscCall(TSMonitor(ts, ts->steps, ts->ptime, ts->vec_sol));
    if (ts->reason) break;
    PetscCall(TSPreStep(ts));
    PetscCall(TSStep(ts));
    if (ts->reason > 0) ts->reason = TS_CONVERGED_ITERATING;
    PetscCall(TSPostEvaluate(ts));
    PetscCall(TSTrajectorySet(ts->trajectory, ts, ts->steps, ts->ptime, ts->vec_sol));
    PetscCall(TSPostStep(ts));
    if (ts->reason > 0) break; /* the program has ended it */
  }
  if (ts->reason > 0) PetscCall(TimeSpanSave(ts));
  ts->exact_final_time = mode;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At set-up, which is all that a type sees of TSSolve() before it decides */
PetscErrorCode ExpRKSetDirection(TS ts)
{
  const PetscBool backward = (PetscBool)(ts->max_time < ts->ptime && (ts->time_step < 0 || !ts->steps));

  PetscFunctionBegin;
  PetscCheck(!backward || ts->time_step < 0, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_INCOMP,
             "The final time %g lies before the start, and the step is positive: to run backward in time, use a "
             "negative " EXPRK_OPTION_STEP,
             (double)ts->max_time);
  ts->ops->solve                       = backward ? Solve : NULL;
  ((TS_ExpRK *)ts->data)->initial_step = ts->time_step;
  PetscFunctionReturn(PETSC_SUCCESS);
}
