/* A step as TS sees it: taking it, interpolating in it and rolling it back */
#include "ts/exprkimpl.h"

/* Replaces a step size of zero, as a fraction of the time that is left. The adaptor soon lengthens it. */
static const PetscReal RestartStepFraction = 1e-6;
/* The first substep, as a fraction of the step that has failed */
static const PetscReal FirstSubstepFraction = 0.1;

enum { MAX_SUBSTEPS = 100000 }; /* in one step, so that a run which cannot get across it ends */

/* Integrates from the start of the latest step to `end` by adaptive substeps. The solution is left in the stages. */
static PetscErrorCode TakeSubsteps(TS ts, PetscReal end)
{
  TS_ExpRK       *e        = (TS_ExpRK *)ts->data;
  const PetscReal step     = ts->time_step;
  const PetscBool adaptive = e->error_control.adaptive;
  PetscReal       t        = e->latest.t;
  PetscBool       unused;

  PetscFunctionBegin;
  e->error_control.adaptive = e->restart = PETSC_TRUE;

  ts->time_step = FirstSubstepFraction * (end - t);
  for (PetscInt count = 0; t < end && !ts->reason; count++) {
    const PetscReal left = end - t;

    if (ts->time_step > left / 2) ts->time_step = ts->time_step >= left ? left : left / 2;
    PetscCall(ExpRKAdvance(ts, t, count ? StagesSolution(&e->stages) : e->latest.u, STEP_SUBSTEP, &unused));
    t = e->stages.h == left ? end : t + e->stages.h;
    if (count >= MAX_SUBSTEPS && !ts->reason)
      PetscCall(ExpRKStop(ts, "the step is too long, and adaptive substeps do not get across it; use a "
                              "smaller " EXPRK_OPTION_STEP ", or -ts_adapt_type basic"));
  }
  ts->time_step             = step;
  e->error_control.adaptive = adaptive;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A step that must not be shortened, and has failed, is made of adaptive substeps. So the user's grid of times stays as
  it is, and no tiny step meets an event a second time.
*/
static PetscErrorCode StepBySubsteps(TS ts, PetscReal h)
{
  TS_ExpRK *e      = (TS_ExpRK *)ts->data;
  PetscBool accept = PETSC_TRUE;
  PetscReal next;

  PetscFunctionBegin;
  PetscCall(PetscInfo(ts, "The step from t = %g has failed, and is made of adaptive substeps\n", (double)ts->ptime));
  if (!e->latest.u) PetscCall(VecDuplicate(e->problem.u, &e->latest.u));
  PetscCall(VecCopy(e->problem.u, e->latest.u));
  e->latest.substepped = PETSC_TRUE;
  e->statistics.substepped++;
  PetscCall(TakeSubsteps(ts, e->latest.t + h));
  if (ts->reason) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemSetSolution(&e->problem, StagesSolution(&e->stages)));
  PetscCall(AdaptCall(ts, h, &next, &accept));
  ts->time_step = next;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The pre-stage hook is told of the end of the step last, as monitors and events expect */
static PetscErrorCode FinishStep(TS ts, PetscReal h)
{
  TS_ExpRK       *e = (TS_ExpRK *)ts->data;
  Problem        *p = &e->problem;
  const PetscReal t = TimeSpanEndOfStep(ts, h);

  PetscFunctionBegin;
  e->latest.complete = PETSC_TRUE;
  PetscCall(ClockUpdatePreStage(p, e->latest.t + h));
  ExprkSpanExpectExactly(ts);
  ts->ptime = p->direction * t;
  if (t < p->final_time && ExprkStepsLeft(ts) > 1) PetscFunctionReturn(PETSC_SUCCESS);
  e->restart = PETSC_TRUE; /* anything may be changed before the next TSSolve() */
  PetscCall(PetscObjectViewFromOptions((PetscObject)e->phi, NULL, "-phi_view"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Step(TS ts)
{
  TS_ExpRK      *e    = (TS_ExpRK *)ts->data;
  const StepKind kind = e->error_control.adaptive && ExprkEventHoldsStep(ts) ? STEP_FOR_EVENT : STEP_ORDINARY;
  PetscBool      needs_substeps;
  PetscReal      h;

  PetscFunctionBegin;
  PetscCall(TimeSpanBeginStep(ts));
  PetscCall(ExpRKAdvance(ts, e->latest.t, NULL, kind, &needs_substeps));
  h = needs_substeps ? ts->time_step : e->stages.h;
  if (needs_substeps) PetscCall(StepBySubsteps(ts, h));
  if (!ts->reason) PetscCall(FinishStep(ts, h));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool ExpRKIsAdaptive(TS ts)
{
  const char *type = ((PetscObject)ts->adapt)->type_name;

  return (PetscBool)(strcmp(type, TSADAPTNONE) != 0 && strcmp(type, TSADAPTHISTORY) != 0 &&
                     ExpRKScheme((TS_ExpRK *)ts->data)->tableau.embedded_order);
}

/* Within a step, ts->time_step is positive in either direction of time */
PetscErrorCode TSStep_ExpRK(TS ts)
{
  TS_ExpRK       *e        = (TS_ExpRK *)ts->data;
  Problem        *p        = &e->problem;
  ErrorControl   *c        = &e->error_control;
  const PetscBool adaptive = ExpRKIsAdaptive(ts);
  PetscErrorCode  ierr;

  PetscFunctionBegin;
  /* An event at the final time leaves a step size of zero for the next TSSolve() */
  if (ts->time_step == 0 && adaptive && ts->max_time < PETSC_MAX_REAL)
    ts->time_step = RestartStepFraction * (ts->max_time - ts->ptime);
  PetscCheck(PetscAbsReal(ts->time_step) > 0, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_OUTOFRANGE,
             "The step is %g: set one with " EXPRK_OPTION_STEP, (double)ts->time_step);
  if (!p->u || (!ts->steps && !ts->steprollback) || p->direction != TSDirection(ts)) PetscCall(ExpRKBeginRun(ts));
  /* TSAdaptCheckStage() would hold the failure of an earlier type against every stage */
  if (ts->snes) PetscCall(SNESSetConvergedReason(ts->snes, SNES_CONVERGED_ITERATING));
  if (ts->steprestart || ts->steprollback) e->restart = PETSC_TRUE;
  e->latest     = (LatestStep){.t = p->direction * ts->ptime, .u = e->latest.u};
  c->adaptive   = adaptive;
  p->final_time = p->direction > 0 || ts->max_time < ts->ptime ? p->direction * ts->max_time : PETSC_MAX_REAL;
  SamplingSetRunStart(c, PetscMin(SamplingRunStart(c), e->latest.t));
  ts->time_step *= p->direction;
  PetscCall(ProgramSetTrapsSuspended(p, PETSC_TRUE));
  ierr = Step(ts);
  PetscCall(ProgramSetTrapsSuspended(p, PETSC_FALSE));
  ts->time_step *= p->direction;
  PetscCall(ierr);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static Vec StartOfLatestStep(const TS_ExpRK *e)
{
  return e->latest.substepped ? e->latest.u : e->problem.u;
}

PetscErrorCode TSRollBack_ExpRK(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  PetscCheck(e->latest.complete, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_WRONGSTATE,
             "There is no step to roll back: take one first");
  PetscCall(ProblemSetSolution(&e->problem, StartOfLatestStep(e)));
  e->latest.complete = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By dense output. A step that was made of substeps has none, and is taken again up to the time. */
PetscErrorCode TSInterpolate_ExpRK(TS ts, PetscReal time, Vec u)
{
  TS_ExpRK         *e      = (TS_ExpRK *)ts->data;
  Problem          *p      = &e->problem;
  const LatestStep *latest = &e->latest;
  MPI_Comm          comm   = PetscObjectComm((PetscObject)ts);
  const PetscReal   t      = p->direction * time;
  PetscBool         ok;

  PetscFunctionBegin;
  PetscCheck(u, comm, PETSC_ERR_ARG_NULL,
             "There is no vector to interpolate into: pass one to TSSolve(), or use -ts_exact_final_time matchstep");
  if (time == ts->ptime || (latest->complete && t == latest->t)) {
    PetscCall(time == ts->ptime ? VecCopy(ts->vec_sol, u) : ProblemExport(p, StartOfLatestStep(e), 0, 1, u));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCheck(latest->complete && t > latest->t, comm, PETSC_ERR_ARG_WRONGSTATE,
             "exprk interpolates only within the last step, and not after it was rolled back: take a step first");
  if (latest->substepped) {
    const TSConvergedReason reason = ts->reason;

    ts->reason = TS_CONVERGED_ITERATING;
    PetscCall(TakeSubsteps(ts, t));
    ok         = (PetscBool)!ts->reason;
    ts->reason = reason;
    e->restart = PETSC_TRUE;
  } else PetscCall(StagesDenseOutput(&e->stages, (t - latest->t) / e->stages.h, p->work[0], &ok));
  PetscCheck(ok, comm, PETSC_ERR_NOT_CONVERGED, "exprk could not interpolate at t = %g: %s", (double)time,
             latest->substepped ? e->error_control.failure : PhiGetFailure(e->phi));
  PetscCall(ProblemExport(p, latest->substepped ? StagesSolution(&e->stages) : p->work[0], 0, 1, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}
