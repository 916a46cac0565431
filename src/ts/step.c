/* A step as TS sees it: taking it, interpolating in it and rolling it back */
#include "ts/exprkimpl.h"

static const PetscReal FirstPart = 1e-6; /* of the time left, for a step that has been left at zero */
static const PetscReal InnerPart = 0.1;  /* of a fixed step, for the first of those that bridge it */
enum { MOST_INNER_STEPS = 100000 };

/*
  A step that must not be shortened, and is not sound, is made of adaptive ones. So the user's grid of times stays, and an
  event is not met a second time by a tiny step. The solution at `end` is left in the stages.
*/
static PetscErrorCode Bridge(TS ts, PetscReal end)
{
  TS_ExpRK       *e        = (TS_ExpRK *)ts->data;
  const PetscReal step     = ts->time_step;
  PetscReal       t        = e->start;
  const PetscBool adaptive = e->check.adaptive;
  PetscBool       sound;

  PetscFunctionBegin;
  e->check.adaptive = e->restart = PETSC_TRUE;
  ts->time_step                  = InnerPart * (end - t);
  for (PetscInt count = 0; t < end && !ts->reason; count++) {
    const PetscReal left = end - t;

    if (ts->time_step > left / 2) ts->time_step = ts->time_step >= left ? left : left / 2;
    PetscCall(ExpRKAdvance(ts, t, count ? StagesSolution(&e->stages) : e->origin, PETSC_TRUE, &sound));
    t = e->stages.h == left ? end : t + e->stages.h;
    if (count < MOST_INNER_STEPS || ts->reason) continue;
    PetscCall(
        PetscStrncpy(e->check.failure,
                     "the step is not sound, and adaptive ones do not get across it; use a smaller " EXPRK_OPTION_STEP
                     ", or -ts_adapt_type basic",
                     sizeof(e->check.failure)));
    PetscCall(ExpRKStop(ts));
  }
  ts->time_step     = step;
  e->check.adaptive = adaptive;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode BridgeStep(TS ts, PetscReal h)
{
  TS_ExpRK *e      = (TS_ExpRK *)ts->data;
  PetscBool accept = PETSC_TRUE;
  PetscReal next;

  PetscFunctionBegin;
  PetscCall(PetscInfo(ts, "The step from t = %g is not sound, and is made of adaptive ones\n", (double)ts->ptime));
  if (!e->origin) PetscCall(VecDuplicate(e->problem.u, &e->origin));
  PetscCall(VecCopy(e->problem.u, e->origin));
  e->bridged = PETSC_TRUE;
  e->bridges++;
  PetscCall(Bridge(ts, e->start + h));
  if (ts->reason) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemPutState(&e->problem, StagesSolution(&e->stages)));
  PetscCall(ExpRKChoose(ts, h, &next, &accept));
  ts->time_step = next;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The hooks hear of the end of the step last, as monitors and events expect */
static PetscErrorCode Finish(TS ts, PetscReal h)
{
  TS_ExpRK       *e         = (TS_ExpRK *)ts->data;
  Problem        *p         = &e->problem;
  const PetscReal t         = SpanEndOfStep(ts, h);
  PetscReal       announced = e->start + h;

  PetscFunctionBegin;
  e->complete = PETSC_TRUE;
  PetscCall(ProblemAnnounce(p, PETSC_FALSE, &announced));
  ExprkSpanExpectExactly(ts);
  ts->ptime = p->direction * t;
  if (t < p->end && ExprkStepsLeft(ts) > 1) PetscFunctionReturn(PETSC_SUCCESS);
  e->restart = PETSC_TRUE; /* anything may be changed before the next TSSolve() */
  PetscCall(PetscObjectViewFromOptions((PetscObject)e->phi, NULL, "-phi_view"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Step(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  PetscBool sound;
  PetscReal h;

  PetscFunctionBegin;
  PetscCall(SpanBeginStep(ts));
  PetscCall(ExpRKAdvance(ts, e->start, NULL, PETSC_FALSE, &sound));
  h = sound ? e->stages.h : ts->time_step;
  if (!sound) PetscCall(BridgeStep(ts, h));
  if (!ts->reason) PetscCall(Finish(ts, h));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool ExpRKIsAdaptive(TS ts)
{
  const char *type = ((PetscObject)ts->adapt)->type_name;

  return (PetscBool)(strcmp(type, TSADAPTNONE) != 0 && strcmp(type, TSADAPTHISTORY) != 0 &&
                     ExpRKScheme((TS_ExpRK *)ts->data)->tableau.embedded_order);
}

/* Within a step, ts->time_step is positive whichever way it goes */
PetscErrorCode TSStep_ExpRK(TS ts)
{
  TS_ExpRK       *e     = (TS_ExpRK *)ts->data;
  Problem        *p     = &e->problem;
  const PetscBool fixed = (PetscBool)!ExpRKIsAdaptive(ts);
  PetscErrorCode  code;

  PetscFunctionBegin;
  /* An event at the final time leaves this step for the next TSSolve() */
  if (ts->time_step == 0 && !fixed && ts->max_time < PETSC_MAX_REAL)
    ts->time_step = FirstPart * (ts->max_time - ts->ptime);
  PetscCheck(PetscAbsReal(ts->time_step) > 0, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_OUTOFRANGE,
             "The step is %g: set one with " EXPRK_OPTION_STEP, (double)ts->time_step);
  if (!p->u || (!ts->steps && !ts->steprollback) || p->direction != ProblemDirection(ts))
    PetscCall(ExpRKStartAfresh(ts));
  /* TSAdaptCheckStage() would hold the failure of an earlier type against every stage */
  if (ts->snes) PetscCall(SNESSetConvergedReason(ts->snes, SNES_CONVERGED_ITERATING));
  if (ts->steprestart || ts->steprollback) e->restart = PETSC_TRUE;
  e->complete = e->bridged = PETSC_FALSE;
  e->start                 = p->direction * ts->ptime;
  e->check.adaptive        = (PetscBool)!fixed;
  e->check.origin          = PetscMin(e->check.origin, e->start);
  p->end = p->direction > 0 || ts->max_time < ts->ptime ? p->direction * ts->max_time : PETSC_MAX_REAL;
  ts->time_step *= p->direction;
  PetscCall(ProblemHoldTraps(p, PETSC_TRUE));
  code = Step(ts);
  PetscCall(ProblemHoldTraps(p, PETSC_FALSE));
  ts->time_step *= p->direction;
  PetscCall(code);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSRollBack_ExpRK(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  PetscCheck(e->complete, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_WRONGSTATE,
             "There is no step to roll back: take one first");
  PetscCall(ProblemPutState(&e->problem, e->bridged ? e->origin : e->problem.u));
  e->complete = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSInterpolate_ExpRK(TS ts, PetscReal t, Vec u)
{
  TS_ExpRK       *e    = (TS_ExpRK *)ts->data;
  MPI_Comm        comm = PetscObjectComm((PetscObject)ts);
  const PetscReal s    = e->problem.direction * t;
  PetscBool       ok;

  PetscFunctionBegin;
  PetscCheck(u, comm, PETSC_ERR_ARG_NULL,
             "There is no vector to interpolate into: pass one to TSSolve(), or use -ts_exact_final_time matchstep");
  if (t == ts->ptime || (e->complete && s == e->start)) {
    PetscCall(t == ts->ptime ? VecCopy(ts->vec_sol, u)
                             : ProblemExport(&e->problem, e->bridged ? e->origin : e->problem.u, 0, 1, u));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCheck(e->complete && s > e->start, comm, PETSC_ERR_ARG_WRONGSTATE,
             "exprk interpolates only within the last step, and not after it was rolled back: take a step first");
  if (e->bridged) {
    const TSConvergedReason reason = ts->reason;

    ts->reason = TS_CONVERGED_ITERATING;
    PetscCall(Bridge(ts, s));
    ok         = (PetscBool)!ts->reason;
    ts->reason = reason;
    e->restart = PETSC_TRUE;
  } else PetscCall(StagesDenseOutput(&e->stages, (s - e->start) / e->stages.h, e->problem.work[0], &ok));
  PetscCheck(ok, comm, PETSC_ERR_NOT_CONVERGED, "exprk could not interpolate at t = %g: %s", (double)t,
             e->bridged ? e->check.failure : PhiGetFailure(e->phi));
  PetscCall(ProblemExport(&e->problem, e->bridged ? StagesSolution(&e->stages) : e->problem.work[0], 0, 1, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}
