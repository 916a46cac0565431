/* The verdict on an attempt: the tests, in their order */
#include "ts/check/check.h"

static const PetscReal MostHeld = 4; /* the factor by which A may hold a step back, with the estimate raised to match */
static const PetscReal Unfit    = 2.5; /* that at which it has to be replaced afterwards */
static const PetscReal Collapsed =
    1e-3; /* a tolerance that shrinks by this within a step may be lost in the old rounding, */
static const PetscReal Lost = 10 * PHI_MIN_RTOL, Deepest = 1e-11; /* which is this; a deeper fall counts as this one */
static const PetscReal Unsettled = 1e5; /* the error of an attempt whose tolerances never come to fit its solution */
static const PetscReal Gross     = 1e3; /* an error that a step that is merely too long seldom has */
static const PetscReal Varying   = 0.1; /* an error estimate that the errors of the Phi object do not explain */
enum { MOST_REPEATS = 6 };

PetscErrorCode CheckReset(Checker *c)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < CHECK_SAMPLES; i++) PetscCall(VecDestroy(&c->samples[i]));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(c->work); i++) PetscCall(VecDestroy(&c->work[i]));
  PetscCall(KSPDestroy(&c->solver));
  PetscCall(VecDestroy(&c->mode));
  *c = (Checker){.stages = c->stages, .resolution = c->resolution, .limit = PETSC_MIN_REAL, .careful = PETSC_MIN_REAL};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Between the requests of an attempt */
PetscErrorCode CheckProgress(Checker *c)
{
  PetscFunctionBegin;
  if (!c->adaptive || c->proven || c->stages->done >= 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CheckMeasureSpeed(c, 1));
  CheckSetDemands(c);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Fail(Checker *c, const char cause[], Verdict *verdict)
{
  PetscFunctionBegin;
  PetscCall(PetscStrncpy(c->failure, cause, sizeof(c->failure)));
  *verdict = VERDICT_FAILED;
  PetscCall(CheckUndefined(c, verdict));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A stiff operator that is far from normal can make a long request overflow, and shorter steps get across */
static PetscErrorCode FailRequest(Checker *c, Verdict *verdict)
{
  PhiConvergedReason reason;

  PetscFunctionBegin;
  PetscCall(PhiGetConvergedReason(c->stages->phi, &reason));
  PetscCall(Fail(c, PhiGetFailure(c->stages->phi), verdict));
  if (*verdict == VERDICT_FAILED && reason == PHI_DIVERGED_NANORINF) *verdict = VERDICT_UNSOUND;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The tolerances were set by the old solution, but the new one is the judge. If that is lost in the rounding of the old
  one, the step is too long. If it is only far smaller, or needs another scaling, the attempt is repeated.
*/
static PetscErrorCode Tolerances(Checker *c, Weights *weights, PetscReal before, Verdict *verdict)
{
  Stages            *s        = c->stages;
  const PhiSettings *settings = PhiGetSettings(s->phi);
  PetscBool          loose;

  PetscFunctionBegin;
  if (s->scheme->stabilized) PetscFunctionReturn(PETSC_SUCCESS);
  if (c->adaptive && weights->allowed < Collapsed * before) {
    const PetscReal lost = Lost * c->speed * s->h / PetscMax(weights->allowed, Deepest * before);

    c->wlte = PetscMax(c->wlte, lost);
    if (lost > 1) PetscFunctionReturn(PETSC_SUCCESS);
  }
  loose = (PetscBool)(c->adaptive && c->wlte <= 1 && !settings->tolerance_set &&
                      c->atol > PetscMax(weights->allowed / 2, settings->atol));
  if (!loose && !weights->rescale) PetscFunctionReturn(PETSC_SUCCESS);
  if (c->repeats++ >= MOST_REPEATS) {
    if (loose) c->wlte = Unsettled;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (weights->rescale) {
    PetscCall(ProblemRescale(s->problem, StagesSolution(s)));
    PetscCall(ProblemScaleOperators(s->problem, PETSC_TRUE));
    PetscCall(ProblemWeigh(s->problem, StagesSolution(s), weights));
    c->speed = 0;
  }
  c->weights = *weights;
  *verdict   = VERDICT_REPEAT;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With index 2, the estimate holds only for constraints whose Jacobian stays. It may have been changed, or may switch. */
static PetscErrorCode NotLinear(Checker *c, Verdict *verdict)
{
  Problem *p = c->stages->problem;

  PetscFunctionBegin;
  if (!c->outdated && c->repeats++ == 0) {
    c->outdated = PETSC_TRUE;
    *verdict    = VERDICT_REPEAT;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(CheckFindJump(c, p->u, p->t, c->stages->end.t, PETSC_FALSE, verdict));
  if (*verdict == VERDICT_CUT && !c->adaptive) *verdict = VERDICT_UNSOUND;
  PetscCheck(*verdict, ProblemComm(p), PETSC_ERR_SUP,
             "This is a DAE that exprk does not solve: its index is 2, and its constraints are not linear with "
             "constant coefficients. Use -ts_type bdf");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A mass that starts from zero grows without bound within any step, however short. Euler's steps with the true u' at either
  end owe nothing to M or A, and so bound the error all the same.
*/
static PetscErrorCode BoundByRates(Checker *c)
{
  Stages   *s        = c->stages;
  Problem  *p        = s->problem;
  const Vec rates[2] = {p->rates.start, s->end.v};
  PetscReal bound    = 0, distance;

  PetscFunctionBegin;
  PetscCall(CheckNeed(c, 1, c->work));
  for (PetscInt k = 0; k < 2; k++) {
    PetscCall(VecWAXPY(c->work[0], s->h, rates[k], p->u));
    PetscCall(ProblemDistance(p, StagesSolution(s), c->work[0], NORM_INFINITY, &distance));
    bound += distance;
  }
  if (bound < c->wlte) c->truncation = c->wlte = bound;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether A has served the step as the true Jacobian would have */
static PetscErrorCode Operator(Checker *c, Verdict *verdict)
{
  Stages   *s        = c->stages;
  PetscBool unstable = PETSC_FALSE;
  PetscReal held     = 1;

  PetscFunctionBegin;
  if (s->scheme->stabilized) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemProbe(s->problem, s->end, s->h, &c->misfit));
  if (!c->adaptive) PetscCall(CheckInstability(c, &unstable));
  if (c->wlte <= 1 && !unstable) PetscCall(CheckHoldingBack(c, &held));
  held *= 1 + c->misfit.mass; /* a mass that has grown makes f smaller than A takes it to be */
  if (s->problem->index == INDEX_MULTIPLIERS && c->misfit.constraint > CHECK_LINEAR) PetscCall(NotLinear(c, verdict));
  if (held > Unfit) PetscCall(PetscInfo(s->problem->ts, "A holds the step back by a factor of %g\n", (double)held));
  c->unfit = (PetscBool)(held > Unfit);
  c->truncation *= held;
  if (c->adaptive)
    c->wlte = PetscMax(held * c->wlte, PetscPowRealInt(PetscLogReal(held) / PetscLogReal(MostHeld), CheckOrder(c)));
  else if (unstable || held > MostHeld) *verdict = VERDICT_UNSOUND;
  if (c->adaptive && c->misfit.mass > MostHeld) PetscCall(BoundByRates(c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Complete(Checker *c, Verdict *verdict)
{
  Stages   *s       = c->stages;
  Problem  *p       = s->problem;
  Weights   weights = {0};
  PetscReal before  = c->weights.allowed;

  PetscFunctionBegin;
  c->wlte = -1;
  PetscCall(s->scheme->stabilized ? VecNorm(StagesSolution(s), NORM_2, &weights.norm)
                                  : ProblemWeigh(p, StagesSolution(s), &weights));
  if (PetscIsInfOrNanReal(weights.norm))
    PetscCall(Fail(c, "the solution overflows; check the sign of the operator, or for a blow-up", verdict));
  else if (p->guarded || s->scheme->farthest == s->scheme->tableau.stages) PetscCall(CheckUndefined(c, verdict));
  if (!*verdict) PetscCall(CheckMass(c, verdict));
  if (!*verdict && c->adaptive) PetscCall(CheckEstimate(c));
  if (!*verdict) PetscCall(Tolerances(c, &weights, before, verdict));
  if (!*verdict) PetscCall(CheckRounding(c, &weights, verdict));
  if (!*verdict) PetscCall(Operator(c, verdict));
  if (!*verdict && c->adaptive && c->wlte <= 1 && c->watched) PetscCall(CheckEvents(c, CheckSpacing(c), verdict));

  if (!*verdict && c->adaptive && c->wlte <= 1) PetscCall(CheckBetween(c, verdict));
  if (!*verdict && c->adaptive && c->truncation > Varying) c->nonlinear = PETSC_TRUE;
  if (!*verdict && c->adaptive && c->wlte <= 1) PetscCall(CheckExcursion(c, verdict));
  if (!*verdict) *verdict = VERDICT_MEASURED;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* No step across a jump in f would be short enough, or only after many tries */
static PetscBool MayHaveJumped(const Checker *c, Verdict verdict)
{
  if (verdict == VERDICT_MEASURED) return (PetscBool)(c->wlte > 1);
  return (PetscBool)(verdict == VERDICT_HOPELESS || verdict == VERDICT_FAILED || verdict == VERDICT_UNSOUND);
}

/* A pulse that only inner stages have met leaves both ends alike, and the error huge */
static PetscErrorCode FindJump(Checker *c, Verdict *verdict)
{
  const Stages  *s     = c->stages;
  Problem       *p     = s->problem;
  const PetscInt last  = s->scheme->nnodes - 1;
  const PetscInt first = *verdict == VERDICT_MEASURED && c->wlte > Gross ? 1 : last;

  PetscFunctionBegin;
  PetscCall(CheckNeed(c, 1, c->work));
  PetscCall(VecWAXPY(c->work[0], ProblemRtol(p), p->z, p->u)); /* so that a coefficient shows where the state is zero */
  for (PetscInt i = first; i <= last && *verdict != VERDICT_CUT; i++)
    PetscCall(CheckFindJump(c, c->work[0], p->t, p->t + s->scheme->nodes[i] * s->h, PETSC_FALSE, verdict));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After the last request of an attempt, or the one at which it has stopped */
PetscErrorCode CheckAttempt(Checker *c, Verdict *verdict)
{
  Stages *s = c->stages;

  PetscFunctionBegin;
  if (s->state == STAGES_REFUSED) *verdict = VERDICT_REFUSED;
  else if (s->state == STAGES_STOPPED) *verdict = VERDICT_REPEAT;
  else if (s->state == STAGES_RUNAWAY) *verdict = VERDICT_HOPELESS, c->wlte = 1;
  else if (s->state == STAGES_FAILED) PetscCall(FailRequest(c, verdict));
  else PetscCall(Complete(c, verdict));
  if (c->adaptive && MayHaveJumped(c, *verdict)) PetscCall(FindJump(c, verdict));
  PetscFunctionReturn(PETSC_SUCCESS);
}
