/*
  Correcting the residual for the rounding of t. Near t = 1e9, the time t + theta h of a stage can be represented only
  to 1e-7, and the ends of a step are moved inside it (clock.c). So the program is called at a time s that lags behind
  the one that is meant. A constraint passes that error on to its unknown, and at index 2 divides it by h. Where it
  matters, a second evaluation at a neighboring time s' corrects it:

    R(s + lag) = R(s) + lag (R(s') - R(s)) / (s' - s).

  The correction is measured in the first call for a stage, and is reused in later calls for the same time.
*/
#include "ts/problem/problem.h"

/* A lag is not corrected if the solution moves by less than this fraction of its tolerance in that time */
static const PetscReal NegligibleLag = 1e-2;
/* At index 2, a scheme's weights and the division by h turn a lag into this times lag / h in a multiplier */
static const PetscReal MultiplierAmplification = 100;
/* In margins of the clock: a shorter step has no room for the second evaluation */
static const PetscReal MinStepMargins = 8;

PetscErrorCode TimeCorrectionReset(Problem *p)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < NUM_LAGS; i++) PetscCall(VecDestroy(&p->time_correction.lags[i].correction));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void TimeCorrectionSetTimeScale(Problem *p, PetscReal time_scale)
{
  p->time_correction.time_scale = time_scale;
}

void TimeCorrectionSetStart(Problem *p)
{
  p->time_correction.autonomous             = PETSC_FALSE;
  p->time_correction.lags[LAG_AT_START].lag = 0;
}

void TimeCorrectionSetEnd(Problem *p)
{
  p->time_correction.lags[LAG_INSIDE].lag = 0;
  p->time_correction.lags[LAG_AT_END].lag = 0;
}

static PetscBool IsNegligible(const Problem *p, PetscReal lag)
{
  const PetscReal scale =
      IndexGetKind(p) == INDEX_ONE ? PetscMax(p->h, p->time_correction.time_scale) : p->h / MultiplierAmplification;

  return (PetscBool) !(PetscAbsReal(lag) > NegligibleLag * ProblemRtol(p) * scale);
}

/* A step near h by which t can advance exactly, unless the difference is negligible even if it adds up over a run */
PetscReal ProblemRoundStepSize(const Problem *p, PetscReal h)
{
  const PetscReal rounded = (p->t + h) - p->t;

  return rounded > 0 && PetscAbsReal(rounded - h) > NegligibleLag * ProblemRtol(p) * h ? rounded : h;
}

/* The relative change that the solution may seem to make between two steps, through lags that are not corrected */
PetscReal TimeCorrectionNeglectedChange(const Problem *p)
{
  const PetscReal gap = 2 * (ClockFirstTime(p) - p->t);

  return 2 * PetscMin(gap / PetscMax(p->h, p->time_correction.time_scale), NegligibleLag * ProblemRtol(p));
}

/* t + theta h, rounded. When ProgramResidual() is called for the result, it gives the residual at the exact time. */
PetscReal ProblemStageTime(Problem *p, PetscReal theta)
{
  const PetscReal t = p->t + theta * p->h, given = ClockMoveInside(p, t), lag = theta * p->h - (given - p->t);
  const PetscReal margin = ClockMargin(t, p->h);
  TimeLag        *entry  = &p->time_correction.lags[theta == 0 ? LAG_AT_START : theta == 1 ? LAG_AT_END : LAG_INSIDE];

  if (entry->lag != 0 && entry->t == t) return t;
  if (p->time_correction.autonomous || p->h < MinStepMargins * margin || IsNegligible(p, lag)) return t;
  *entry = (TimeLag){t, lag, given + (2 * theta < 1 ? margin : -margin), PETSC_FALSE, entry->correction};
  return t;
}

/* NULL if calls for the time t are not corrected */
static TimeLag *FindLag(Problem *p, PetscReal t)
{
  for (PetscInt i = 0; i < NUM_LAGS; i++) {
    TimeLag *entry = &p->time_correction.lags[i];

    if (entry->lag != 0 && entry->t == t) return entry;
  }
  return NULL;
}

/* r += the correction that ProgramResidual() has measured for the time t, if there is one */
PetscErrorCode TimeCorrectionAdd(Problem *p, PetscReal t, Vec r)
{
  const TimeLag *entry = FindLag(p, t);

  return entry ? VecAXPY(r, 1, entry->correction) : PETSC_SUCCESS;
}

/* On entry r is the residual at the time that the program is given, and the correction is that at the neighbor */
static PetscErrorCode Extrapolate(Problem *p, TimeLag *entry, Vec r)
{
  const PetscScalar factor = entry->lag / (entry->neighbor - ClockMoveInside(p, entry->t));
  PetscReal         norm;

  PetscFunctionBegin;
  PetscCall(VecAXPY(entry->correction, -1, r));
  PetscCall(VecScale(entry->correction, factor));
  PetscCall(VecNorm(entry->correction, NORM_1, &norm));
  entry->measured = PETSC_TRUE;
  if (norm == 0 && entry == &p->time_correction.lags[LAG_AT_START]) p->time_correction.autonomous = PETSC_TRUE;
  if (norm == 0 || PetscIsInfOrNanReal(norm)) PetscCall(VecZeroEntries(entry->correction));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* r = R(t, u, udot), where udot may be NULL for zero. It is corrected if t has come from ProblemStageTime(). */
PetscErrorCode ProgramResidual(Problem *p, PetscReal t, Vec u, Vec udot, Vec r)
{
  TimeLag        *entry   = FindLag(p, t);
  const PetscBool measure = (PetscBool)(entry && !entry->measured);

  PetscFunctionBegin;
  if (measure) {
    if (!entry->correction) PetscCall(ProblemCreateVector(p, &entry->correction));
    PetscCall(ProgramResidualUncorrected(p, entry->neighbor, u, udot, entry->correction));
  }
  PetscCall(ProgramResidualUncorrected(p, t, u, udot, r));
  if (measure) PetscCall(Extrapolate(p, entry, r));
  PetscCall(TimeCorrectionAdd(p, t, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}
