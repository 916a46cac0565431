/*
  The tolerances of the phi evaluations. The error estimate does not see their errors, so they get a small fraction of
  the tolerance of the step. They are set from the state at its start, and are tested against the solution afterwards.
*/
#include "ts/errorcontrol/errorcontrol.h"

/* The relative tolerance if the steps are fixed */
static const PetscReal FixedStepRtol = 1e-10;
/* The fraction of the step's tolerance that the solution gets: the scheme's own error is that far below its estimate */
static const PetscReal ToleranceFraction = 0.03;
/* An Adams corrector gains less, so that step gets the first number times the last estimate, up to the second */
static const PetscReal AdamsFractionOfEstimate = 0.3;
static const PetscReal MaxAdamsFraction        = 0.1;
/* The most of a step's change: steps that are short for other reasons could otherwise each lose all of it */
static const PetscReal MaxFractionOfChange = 1e-3;
/* That bound stops at the usual tolerance over this number plus the steps so far, whose sum over a run stays small */
static const PetscReal MinStepCount = 100;
/* The tolerance of a stage over that of the solution, into which it enters with a small weight */
static const PetscReal StageFactor = 4;
/* The relative tolerance of an Adams corrector, which is a small term, and whose errors are overestimated */
static const PetscReal CorrectorRtol = 0.3;
/* The relative tolerance of an early stage, until the size of the change is known */
static const PetscReal FirstStageRtol = 1e-3;

/* If the step's tolerance falls by this factor within it, the solution may be lost in the rounding of the old state */
static const PetscReal SteepDecay = 1e-3;
/* That rounding error, relative to the change in the step */
static const PetscReal ChangeRounding = 10 * PHI_MIN_RTOL;
/* A deeper fall counts as this one, so that a solution that decays to zero does not stall the run */
static const PetscReal DeepestDecay = 1e-11;
/* The wlte of an attempt whose tolerances never come to suit its solution */
static const PetscReal UnsettledError = 1e5;

enum { MAX_REPEATS = 6 }; /* of an attempt, for tighter tolerances or another scaling */

/*
  An early stage is of low order anyway, and whatever it passes on to the solution it also passes on to the error
  estimate. So its tolerance follows its own truncation error, which is interpolated between the size of the change and
  the tolerance of the solution by the depth of the stage in the tableau.
*/
static RowTolerance AdaptiveTolerance(const ErrorControl *c, PetscInt row)
{
  const Scheme    s    = c->stages->scheme;
  const PetscReal atol = c->phi_tolerance.atol, speed = c->phi_tolerance.speed;
  const PetscInt  stages = s->tableau.stages, levels = s->depth[stages] - 1;
  const PetscBool late   = (PetscBool)(row > stages || s->depth[row] >= levels);
  RowTolerance    result = {StageFactor * atol, 0, late ? PHI_LATE_STAGE : PHI_EARLY_STAGE};

  if (row == stages) return (RowTolerance){atol, 0, PHI_SOLUTION};
  if (s->multistep) return (RowTolerance){atol, CorrectorRtol, PHI_LATE_STAGE};
  /* The solution is computed as the embedded one plus a difference */
  if (row > stages && !c->stages->whole_rows) return (RowTolerance){atol, 0, PHI_LATE_STAGE};
  if (late || s->tableau.rosenbrock || atol == 0) return result;
  result.atol =
      atol * PetscMax(StageFactor, PetscPowReal(speed * c->stages->h / atol, 1 - (PetscReal)s->depth[row] / levels));
  if (speed == 0 && levels > 2) result.rtol = FirstStageRtol;
  return result;
}

/* Sets the tolerance of each row of the attempt. One that the user has given to the Phi object takes precedence. */
void PhiToleranceSet(ErrorControl *c)
{
  Stages            *s        = c->stages;
  const TS           ts       = s->problem->ts;
  const PhiSettings *settings = PhiGetSettings(s->phi);
  const PetscBool    adaptive = (PetscBool)(c->adaptive && !settings->tolerance_set);
  const PetscReal    rtol     = settings->tolerance_set ? settings->rtol : FixedStepRtol;
  const PetscReal    speed    = c->phi_tolerance.speed;
  const PetscReal    fraction = PetscClipInterval(AdamsFractionOfEstimate * c->truncation, ToleranceFraction,
                                               s->scheme->multistep ? MaxAdamsFraction : ToleranceFraction);
  const PetscReal    usual    = fraction * c->norms.tolerance;
  const PetscReal    least    = usual / (ts->steps + (speed > 0 ? MinStepCount : 1));
  PetscReal          atol;

  if (adaptive) atol = PetscClipInterval(MaxFractionOfChange * speed * s->h, least, usual);
  else atol = rtol * (ts->rtol > 0 ? PetscMin(c->norms.norm, c->norms.tolerance / ts->rtol) : c->norms.norm);
  c->phi_tolerance.atol = atol = PetscMax(atol, settings->atol);
  for (PetscInt row = 1; row < s->scheme->rows; row++)
    s->tolerances[row] = adaptive ? AdaptiveTolerance(c, row) : (RowTolerance){atol, rtol, PHI_STANDALONE};
}

/* From the change to U, which is the solution or a stage */
PetscErrorCode PhiToleranceMeasureSpeed(ErrorControl *c, Vec U)
{
  Problem  *p = c->stages->problem;
  PetscReal change;

  PetscFunctionBegin;
  PetscCall(VecWAXPY(p->work[0], -1, p->u, U));
  PetscCall(ScalingApply(p, p->work[0]));
  PetscCall(ExprkNorm(p->work[0], &change));
  c->phi_tolerance.speed = PetscIsInfOrNanReal(change) ? 0 : change / c->stages->h;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Between the phi evaluations of an attempt. In a run's first step, the first stage shows the size of the change. */
PetscErrorCode PhiToleranceUpdate(ErrorControl *c)
{
  PetscFunctionBegin;
  if (!c->adaptive || c->started || c->stages->done > STAGES_FIRST_TERM) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PhiToleranceMeasureSpeed(c, c->stages->U[1]));
  PhiToleranceSet(c);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adapts the scaling to the state u, and gives its new norms */
PetscErrorCode PhiToleranceRescale(ErrorControl *c, Vec u, StateNorms *norms)
{
  PetscFunctionBegin;
  PetscCall(ScalingAdaptToState(c->stages->problem, u, norms));
  c->phi_tolerance.speed = 0; /* it was measured under the old scaling */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Whether the tolerances suit the solution, whose norms are given. If it is lost in the rounding of the old state, the
  step is too long. If it is only far smaller than that, or needs another scaling, the attempt is repeated.
*/
PetscErrorCode PhiToleranceTest(ErrorControl *c, StateNorms *norms, AttemptStatus *status)
{
  Stages            *s        = c->stages;
  const PhiSettings *settings = PhiGetSettings(s->phi);
  const PetscReal    before   = c->norms.tolerance;
  PetscBool          too_loose;

  PetscFunctionBegin;
  if (c->adaptive && norms->tolerance < SteepDecay * before) {
    const PetscReal error =
        ChangeRounding * c->phi_tolerance.speed * s->h / PetscMax(norms->tolerance, DeepestDecay * before);

    c->wlte = PetscMax(c->wlte, error);
    if (error > 1) PetscFunctionReturn(PETSC_SUCCESS);
  }
  too_loose = (PetscBool)(c->adaptive && c->wlte <= 1 && !settings->tolerance_set &&
                          c->phi_tolerance.atol > PetscMax(norms->tolerance / 2, settings->atol));
  if (!too_loose && !norms->rescale) PetscFunctionReturn(PETSC_SUCCESS);
  if (c->counts.repeats++ >= MAX_REPEATS) {
    if (too_loose) c->wlte = UnsettledError;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (norms->rescale) PetscCall(PhiToleranceRescale(c, StagesSolution(s), norms));
  c->norms = *norms;
  *status  = ATTEMPT_REPEAT;
  PetscFunctionReturn(PETSC_SUCCESS);
}
