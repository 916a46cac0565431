/* The tests of an attempt, in their order */
#include "ts/errorcontrol/errorcontrol.h"

/* A step that is merely too long seldom has a larger wlte; a pulse that only inner stages have met does */
static const PetscReal PulseError = 1e3;

PetscErrorCode ErrorControlReset(ErrorControl *c)
{
  const PetscReal resolution = SamplingResolution(c);

  PetscFunctionBegin;
  for (PetscInt i = 0; i < NUM_SAMPLES; i++) PetscCall(VecDestroy(&c->samples[i]));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(c->work); i++) PetscCall(VecDestroy(&c->work[i]));
  PetscCall(OverdampingReset(c));
  PetscCall(StabilityReset(c));
  *c = (ErrorControl){.stages = c->stages};
  SamplingSetResolution(c, resolution);
  StepLimitReset(c);
  PetscFunctionReturn(PETSC_SUCCESS);
}

void ErrorControlBeginStep(ErrorControl *c)
{
  c->failure[0] = 0;
  c->counts     = (StepCounts){0};
  StepLimitClear(c);
}

/* The state or the equation may have changed since the last step */
void ErrorControlRestart(ErrorControl *c)
{
  c->started = c->steady = PETSC_FALSE;
}

void ErrorControlAccept(ErrorControl *c)
{
  c->started    = PETSC_TRUE;
  c->steady     = c->stages->steady;
  c->failure[0] = 0;
}

/* If f was undefined at a stage, that is the true cause, and takes the place of the one that is given */
static PetscErrorCode Fail(ErrorControl *c, const char cause[], AttemptStatus *status)
{
  PetscFunctionBegin;
  PetscCall(PetscStrncpy(c->failure, cause, sizeof(c->failure)));
  *status = ATTEMPT_FAILED;
  PetscCall(DomainTest(c, status));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A stiff operator that is far from normal can make a phi function overflow in a long step, and not in a shorter one */
static PetscErrorCode FailInPhi(ErrorControl *c, AttemptStatus *status)
{
  PhiConvergedReason reason;

  PetscFunctionBegin;
  PetscCall(PhiGetConvergedReason(c->stages->phi, &reason));
  PetscCall(Fail(c, PhiGetFailure(c->stages->phi), status));
  if (*status == ATTEMPT_FAILED && reason == PHI_DIVERGED_NANORINF) *status = ATTEMPT_TOO_LONG;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For an attempt that has a solution. The first test to set the status ends it. */
static PetscErrorCode TestSolution(ErrorControl *c, AttemptStatus *status)
{
  Stages         *s           = c->stages;
  Problem        *p           = s->problem;
  const PetscBool exponential = (PetscBool)!s->scheme->stabilized;
  StateNorms      norms       = {0};

  PetscFunctionBegin;
  c->wlte = -1;
  if (exponential) PetscCall(ScalingMeasureState(p, StagesSolution(s), &norms));
  else PetscCall(VecNorm(StagesSolution(s), NORM_2, &norms.norm));
  if (PetscIsInfOrNanReal(norms.norm))
    PetscCall(Fail(c, "the solution overflows; check the sign of the operator, or for a blow-up", status));
  else if (ProgramHasRestrictedDomain(p) || !SchemeHasStageAtEnd(s->scheme)) PetscCall(DomainTest(c, status));
  if (!*status) PetscCall(MassTestAtEnd(c, status));
  if (!*status && c->adaptive) PetscCall(EstimateError(c));
  if (!*status && exponential) PetscCall(PhiToleranceTest(c, &norms, status));
  if (!*status && exponential) PetscCall(RoundingTest(c, &norms, status));
  if (!*status && exponential) PetscCall(JacobianTestAfter(c, status));

  /* What happens between the stages matters only if the step is otherwise good */
  if (!*status && c->adaptive && c->wlte <= 1 && c->events) PetscCall(EventsTest(c, status));
  if (!*status && c->adaptive && c->wlte <= 1) PetscCall(ForcingTestWithinStep(c, status));
  if (!*status && c->adaptive) PetscCall(ExcursionTestStep(c, status));
  if (!*status) *status = ATTEMPT_ESTIMATED;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A step across a discontinuity of f would be rejected many times before it is short enough, so one is looked for */
static PetscErrorCode BlameDiscontinuity(ErrorControl *c, AttemptStatus *status)
{
  const Stages  *s     = c->stages;
  Problem       *p     = s->problem;
  const PetscInt last  = s->scheme->nnodes - 1;
  const PetscInt first = *status == ATTEMPT_ESTIMATED && c->wlte > PulseError ? 1 : last;

  PetscFunctionBegin;
  PetscCall(ErrorControlAllocate(c, 1, c->work));
  /* The state is perturbed, so that a jump in a coefficient shows where the state is zero */
  PetscCall(VecWAXPY(c->work[0], ProblemRtol(p), ProbeVector(p), p->u));
  for (PetscInt i = first; i <= last && *status != ATTEMPT_CUT; i++)
    PetscCall(DiscontinuityLocate(c, SAMPLE_FUNCTION, c->work[0], p->t, p->t + s->scheme->nodes[i] * s->h, status));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* When the stages of an attempt are complete, or have stopped */
PetscErrorCode ErrorControlTestAttempt(ErrorControl *c, AttemptStatus *status)
{
  PetscBool bad;

  PetscFunctionBegin;
  *status = ATTEMPT_PENDING;
  switch (c->stages->state) {
  case STAGES_REFUSED:
    *status = ATTEMPT_REFUSED;
    break;
  case STAGES_OVER_BUDGET:
    *status = ATTEMPT_REPEAT;
    break;
  case STAGES_DIVERGED:
    *status = ATTEMPT_DIVERGED;
    c->wlte = 1;
    break;
  case STAGES_FAILED:
    PetscCall(FailInPhi(c, status));
    break;
  default:
    PetscCall(TestSolution(c, status));
  }
  bad = (PetscBool)(*status == ATTEMPT_DIVERGED || *status == ATTEMPT_FAILED || *status == ATTEMPT_TOO_LONG);
  if (c->adaptive && (bad || (*status == ATTEMPT_ESTIMATED && c->wlte > 1))) PetscCall(BlameDiscontinuity(c, status));
  PetscFunctionReturn(PETSC_SUCCESS);
}
