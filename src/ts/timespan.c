/*
  The times at which a step has to end: those of TSSetTimeSpan(), and the final one. TSAdaptChoose() matches them only
  forward in time, takes a time for reached if it is near in relative terms, and may be called only once in a step. So
  they are matched here, and the adaptor is not shown the span. All times are those of exprk, which run forward.
*/
#include "ts/exprkimpl.h"

/* A step that ends within both these distances of a target has reached it: the first is over |t|, the second over h */
static const PetscReal SumRounding    = 32 * PETSC_MACHINE_EPSILON;
static const PetscReal MaxStepStretch = 1e-8;

/* The index of the first time of the span after t */
static PetscInt FirstAfter(TS ts, PetscReal t)
{
  const PetscReal direction = ((TS_ExpRK *)ts->data)->problem.direction;
  PetscInt        low = 0, high = ExprkSpan(ts) ? ExprkSpanLength(ts) : 0;

  while (low < high) {
    const PetscInt middle = (low + high) / 2;

    if (direction * ExprkSpanTimes(ts)[middle] > t) high = middle;
    else low = middle + 1;
  }
  return low;
}

/* The next time that a step from t may not pass */
static PetscReal NextTarget(TS ts, PetscReal t)
{
  const Problem *p    = &((TS_ExpRK *)ts->data)->problem;
  const PetscInt next = FirstAfter(ts, t);

  if (!ExprkSpan(ts) || next >= ExprkSpanLength(ts)) return p->final_time;
  return PetscMin(p->direction * ExprkSpanTimes(ts)[next], p->final_time);
}

/* Stores the solution for the times of the span that equal the present one, unless TS has done so */
PetscErrorCode TimeSpanSave(TS ts)
{
  PetscFunctionBegin;
  while (ExprkSpan(ts) && ExprkSpanNext(ts) < ExprkSpanLength(ts) && ExprkSpanTimes(ts)[ExprkSpanNext(ts)] == ts->ptime)
    PetscCall(ExprkSpanAppend(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Before a step: cuts it at the next target, whoever has set its length */
PetscErrorCode TimeSpanBeginStep(TS ts)
{
  const TS_ExpRK *e = (TS_ExpRK *)ts->data;
  const PetscReal t = e->latest.t;

  PetscFunctionBegin;
  if (ts->exact_final_time != TS_EXACTFINALTIME_MATCHSTEP || t >= e->problem.final_time)
    PetscFunctionReturn(PETSC_SUCCESS);
  /* TSStep() may have stored a solution too early, or one that an event has rolled back */
  if (EXPRK_STEP_SAVES_SPAN && ExprkSpan(ts)) ExprkSpanNext(ts) = PetscMin(ExprkSpanNext(ts), FirstAfter(ts, t));
  PetscCall(TimeSpanSave(ts));
  ts->time_step = PetscMin(ts->time_step, NextTarget(ts, t) - t);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The time after a step of length h. Rounding in the sum of steps is no reason for another, or for interpolating. */
PetscReal TimeSpanEndOfStep(TS ts, PetscReal h)
{
  const TS_ExpRK *e      = (TS_ExpRK *)ts->data;
  const PetscReal target = NextTarget(ts, e->latest.t), t = e->latest.t + h;
  const PetscReal largest = PetscMax(PetscAbsReal(target), PetscAbsReal(SamplingRunStart(&e->error_control)));

  if (ts->exact_final_time == TS_EXACTFINALTIME_STEPOVER) return t;
  if (h == target - e->latest.t) return target;
  return PetscAbsReal(t - target) <= PetscMin(SumRounding * largest, MaxStepStretch * h) ? target : t;
}

/*
  The adaptor's next step after an accepted one of length h, fitted to the next target by the adaptor's own rule. A step
  size that was cut for a target is taken up again afterwards, unless the adaptor has come to want a shorter one.
*/
PetscReal TimeSpanNextStep(TS ts, PetscReal h, PetscReal next)
{
  TS_ExpRK       *e = (TS_ExpRK *)ts->data;
  const PetscReal t = TimeSpanEndOfStep(ts, h), left = NextTarget(ts, t) - t;
  const PetscReal wanted = next >= h ? PetscMax(next, e->uncut_step) : next;

  next = wanted;
  if (left > 0 && wanted * ts->adapt->matchstepfac[1] > left) next = left / 2;
  if (left > 0 && wanted * (1 + ts->adapt->matchstepfac[0]) > left) next = left;
  e->uncut_step = next != wanted ? wanted : 0;
  return next;
}
