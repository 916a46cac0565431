/*
  The times at which the program is called. They are not quite those that a step asks for: its ends are evaluated just
  inside it, and a clock that shows 1e9 cannot show a stage to better than 1e-7. A constraint would pass that on to its
  unknown, and at index 2 divide it by the step. So where it matters, the residual is extrapolated to the time that was
  asked for, from a second evaluation.
*/
#include "ts/problem/problem.h"

/*
  A switch on the border of two steps belongs to one alone, whether the program writes t > s or t >= s. The margin covers
  the rounding in a sum of steps, and is far below the step.
*/
static const PetscReal LeastMargin = 4 * PETSC_MACHINE_EPSILON, MostMargin = 256 * PETSC_MACHINE_EPSILON; /* of t */
static const PetscReal StepMargin = 1e-9, MarginAtZero = 1e-100;                                          /* of h */
static const PetscReal CoarseMargin   = 1e-6; /* of h: beyond that, one rounding has to do */
static const PetscReal Negligible     = 1e-2; /* of the time in which the solution moves by its tolerance */
static const PetscReal Differentiated = 100; /* what the weights of a scheme make of it in a multiplier, beside 1 / h */
static const PetscReal LeastStep      = 8;   /* margins, within which there is no room for a second evaluation */

static PetscReal Margin(PetscReal t, PetscReal h)
{
  const PetscReal least =
      PetscClipInterval(CoarseMargin * h, PETSC_MACHINE_EPSILON * PetscAbsReal(t), LeastMargin * PetscAbsReal(t));

  return PetscClipInterval(StepMargin * h, least, MostMargin * PetscAbsReal(t)) + MarginAtZero * h;
}

static PetscBool Matters(const Problem *p, PetscReal lag)
{
  const PetscReal scale = p->index == INDEX_ONE ? PetscMax(p->h, p->time_scale) : p->h / Differentiated;

  return (PetscBool)(PetscAbsReal(lag) > Negligible * ProblemRtol(p) * scale);
}

void ProblemSetStart(Problem *p, PetscReal t, PetscReal h)
{
  p->t                   = t;
  p->window[0]           = t + Margin(t, h);
  p->announced           = PETSC_MIN_REAL;
  p->autonomous          = PETSC_FALSE;
  p->lags[LAG_START].lag = 0;
  ProblemSetEnd(p, h);
}

void ProblemSetEnd(Problem *p, PetscReal h)
{
  p->h                    = h;
  p->window[1]            = PetscMax(p->t + h - Margin(p->t + h, h), p->window[0]);
  p->lags[LAG_INSIDE].lag = p->lags[LAG_END].lag = 0;
}

/* A step by which the clock can advance. The difference would add up over the steps, so it counts against the step alone. */
PetscReal ProblemRoundStep(const Problem *p, PetscReal h)
{
  const PetscReal rounded = (p->t + h) - p->t;

  return rounded > 0 && PetscAbsReal(rounded - h) > Negligible * ProblemRtol(p) * h ? rounded : h;
}

/* The time that the program is given for t */
PetscReal ProblemShownTime(const Problem *p, PetscReal t)
{
  if (t >= p->t && t < p->window[0]) return p->window[0];
  if (t > p->window[1] && t <= p->window[1] + 2 * MostMargin * PetscAbsReal(t) + MarginAtZero * (t - p->t))
    return p->window[1];
  return t;
}

/* Moves the ends of the step inside, and calls the pre-stage hook, which may set coefficients for that time */
PetscErrorCode ProblemAnnounce(Problem *p, PetscBool always, PetscReal *t)
{
  PetscFunctionBegin;
  *t = ProblemShownTime(p, *t);
  if (always || *t != p->announced) PetscCall(TSPreStage(p->ts, p->direction * *t));
  p->announced = *t;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The time at the part theta of the step. Calls for it give the residual there, whatever the clock can show. */
PetscReal ProblemTime(Problem *p, PetscReal theta)
{
  const PetscReal t = p->t + theta * p->h, shown = ProblemShownTime(p, t), lag = theta * p->h - (shown - p->t);
  const PetscReal margin = Margin(t, p->h);
  TimeLag        *l      = &p->lags[theta == 0 ? LAG_START : theta == 1 ? LAG_END : LAG_INSIDE];

  if ((l->lag != 0 && l->t == t) || p->autonomous || p->h < LeastStep * margin || !Matters(p, lag)) return t;
  *l = (TimeLag){t, lag, shown + (2 * theta < 1 ? margin : -margin), PETSC_FALSE, l->correction};
  return t;
}

/* What calls for the time t are corrected for, or NULL */
TimeLag *ProblemGetLag(Problem *p, PetscReal t)
{
  for (PetscInt i = 0; i < LAGS; i++)
    if (p->lags[i].lag != 0 && p->lags[i].t == t) return &p->lags[i];
  return NULL;
}

/* r is the residual at the time shown, and the correction holds that at the other. The latter becomes what r lacks. */
PetscErrorCode ProblemMeasureLag(Problem *p, TimeLag *l, Vec r)
{
  const PetscScalar factor = l->lag / (l->other - ProblemShownTime(p, l->t));
  PetscReal         norm;

  PetscFunctionBegin;
  PetscCall(VecAXPY(l->correction, -1, r));
  PetscCall(VecScale(l->correction, factor));
  PetscCall(VecNorm(l->correction, NORM_1, &norm));
  l->measured = PETSC_TRUE;
  if (norm == 0 && l == &p->lags[LAG_START]) p->autonomous = PETSC_TRUE;
  if (norm == 0 || PetscIsInfOrNanReal(norm)) PetscCall(VecZeroEntries(l->correction));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By how much the solution may seem to move across the start of the step, relative to its size, by lags that are not corrected */
PetscReal ProblemBorderGap(const Problem *p)
{
  return 2 * PetscMin(2 * (p->window[0] - p->t) / PetscMax(p->h, p->time_scale), Negligible * ProblemRtol(p));
}
