/*
  The times at which a step has to end: those of a time span, and the final one. TSAdaptChoose() matches them only forward
  in time, takes a time for reached if it is near in relative terms, and may be asked only once in a step. So the adaptor
  is not shown the span.
*/
#include "ts/exprkimpl.h"

static const PetscReal Rounding = 32 * PETSC_MACHINE_EPSILON, Sliver = 1e-8; /* of t and of h, in a sum of steps */

/* The index of the first time of the span after t. Both are as exprk has them, which is forward. */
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
static PetscReal Target(TS ts, PetscReal t)
{
  const Problem *p    = &((TS_ExpRK *)ts->data)->problem;
  const PetscInt next = FirstAfter(ts, t);

  return ExprkSpan(ts) && next < ExprkSpanLength(ts) ? PetscMin(p->direction * ExprkSpanTimes(ts)[next], p->end)
                                                     : p->end;
}

/* Keeps the solution for the times of the span that equal the present one, unless TS has done so */
PetscErrorCode SpanSave(TS ts)
{
  PetscFunctionBegin;
  while (ExprkSpan(ts) && ExprkSpanNext(ts) < ExprkSpanLength(ts) && ExprkSpanTimes(ts)[ExprkSpanNext(ts)] == ts->ptime)
    PetscCall(ExprkSpanAppend(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Before a step: cuts it, whoever has set it */
PetscErrorCode SpanBeginStep(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  if (ts->exact_final_time != TS_EXACTFINALTIME_MATCHSTEP || e->start >= e->problem.end)
    PetscFunctionReturn(PETSC_SUCCESS);
  /* TSStep() may have saved a solution too early, or one that an event has rolled back */
  if (EXPRK_STEP_SAVES_SPAN && ExprkSpan(ts)) ExprkSpanNext(ts) = PetscMin(ExprkSpanNext(ts), FirstAfter(ts, e->start));
  PetscCall(SpanSave(ts));
  ts->time_step = PetscMin(ts->time_step, Target(ts, e->start) - e->start);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The time after a step of length h. Rounding in the sum of the steps is no reason for another, or for interpolating. */
PetscReal SpanEndOfStep(TS ts, PetscReal h)
{
  const TS_ExpRK *e      = (TS_ExpRK *)ts->data;
  const PetscReal target = Target(ts, e->start), t = e->start + h;
  const PetscReal slack =
      PetscMin(Rounding * PetscMax(PetscAbsReal(target), PetscAbsReal(e->check.origin)), Sliver * h);

  if (ts->exact_final_time == TS_EXACTFINALTIME_STEPOVER) return t;
  return h == target - e->start || PetscAbsReal(t - target) <= slack ? target : t;
}

/*
  The adaptor's next step after an accepted one of length h, fitted to the span by the adaptor's own rule. A step that was
  cut for the span is taken up again afterwards, unless the adaptor has come to want a shorter one.
*/
PetscReal SpanNextStep(TS ts, PetscReal h, PetscReal next)
{
  TS_ExpRK       *e = (TS_ExpRK *)ts->data;
  const PetscReal t = SpanEndOfStep(ts, h), left = Target(ts, t) - t;
  const PetscReal wish = next >= h ? PetscMax(next, e->uncut) : next;

  next = wish;
  if (left > 0 && wish * ts->adapt->matchstepfac[1] > left) next = left / 2;
  if (left > 0 && wish * (1 + ts->adapt->matchstepfac[0]) > left) next = left;
  e->uncut = next != wish ? wish : 0;
  return next;
}
