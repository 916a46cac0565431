/*
  The times at which the program is called. The two ends of a step are evaluated a small margin inside it. So a
  discontinuity at the time s between two steps belongs to one of them alone, whether the program tests t > s or t >= s.
  The margin covers the rounding in a sum of steps, and is far below the step.
*/
#include "ts/problem/problem.h"

static const PetscReal StepMargin    = 1e-9;                        /* the usual margin, over h */
static const PetscReal MinTimeMargin = 4 * PETSC_MACHINE_EPSILON;   /* the least margin, over |t| */
static const PetscReal MaxTimeMargin = 256 * PETSC_MACHINE_EPSILON; /* the largest margin, over |t| */
static const PetscReal MarginAtZero  = 1e-100;                      /* over h: keeps the margin positive at t = 0 */
/* Over h: the least margin gives way to this bound, down to a single rounding of t */
static const PetscReal MaxStepMargin = 1e-6;

PetscReal ClockMargin(PetscReal t, PetscReal h)
{
  const PetscReal least =
      PetscClipInterval(MaxStepMargin * h, PETSC_MACHINE_EPSILON * PetscAbsReal(t), MinTimeMargin * PetscAbsReal(t));

  return PetscClipInterval(StepMargin * h, least, MaxTimeMargin * PetscAbsReal(t)) + MarginAtZero * h;
}

void ClockSetStart(Problem *p, PetscReal h)
{
  p->clock.first         = p->t + ClockMargin(p->t, h);
  p->clock.prestage_time = PETSC_MIN_REAL;
}

void ClockSetEnd(Problem *p)
{
  p->clock.last = PetscMax(p->t + p->h - ClockMargin(p->t + p->h, p->h), p->clock.first);
}

/* The time that the program is given for t: t itself, unless it lies within the margin at an end of the step */
PetscReal ClockMoveInside(const Problem *p, PetscReal t)
{
  const ProblemClock *clock = &p->clock;

  if (t >= p->t && t < clock->first) return clock->first;
  if (t > clock->last && t <= clock->last + 2 * MaxTimeMargin * PetscAbsReal(t) + MarginAtZero * (t - p->t))
    return clock->last;
  return t;
}

/* Calls the pre-stage hook, in which the program may set coefficients for the time t */
PetscErrorCode ClockPreStage(Problem *p, PetscReal t)
{
  PetscFunctionBegin;
  t = ClockMoveInside(p, t);
  PetscCall(TSPreStage(p->ts, p->direction * t));
  p->clock.prestage_time = t;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Calls the pre-stage hook unless its last call was for the same time. It has to precede every callback. */
PetscErrorCode ClockUpdatePreStage(Problem *p, PetscReal t)
{
  return ClockMoveInside(p, t) == p->clock.prestage_time ? PETSC_SUCCESS : ClockPreStage(p, t);
}
