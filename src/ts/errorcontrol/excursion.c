/*
  Where the solution goes within a long step. While f is linear, a step of any length is exact. It may then pass through
  a region of states in which f is another function, and come back, as a ball would pass through a floor. Neither the
  stages nor a polynomial through the states show that. So unless the path is nearly straight, g is sampled on the dense
  output.
*/
#include "ts/errorcontrol/errorcontrol.h"

/* An error estimate above this, in tolerances, shows that g varies: the errors of the phi evaluations are smaller */
static const PetscReal MinNonlinearError = 0.1;
/* For a nonlinear f, the samples of a curved path may be this many times the usual spacing apart */
static const PetscReal MaxSpacings = 2;
/* In tolerances: a detour that is shorter leads to no other region */
static const PetscReal NegligibleDetour = 10;
/* A path is straight if the previous step, extended, misses the solution by at most this fraction of the chord */
static const PetscReal MaxTurn = 0.7;
/* A path is straight too if no state on it lies farther from the chord than this fraction of the chord's length */
static const PetscReal MaxBend = 0.2;
/* A step that is more than this many times the previous one is not judged by that one's direction */
static const PetscReal MaxExtrapolation = 3;
/* The largest error of a sampled state, over the chord */
static const PetscReal MaxSampleError = 0.03;

static PetscErrorCode Distance(ErrorControl *c, Vec x, Vec y, PetscReal *distance)
{
  return NormsWeightedError(c->stages->problem, x, y, NORM_2, distance);
}

/* Whether work[0] lies within this fraction of the chord of the state u */
static PetscErrorCode IsNear(ErrorControl *c, Vec u, PetscReal fraction, PetscBool *near)
{
  PetscReal chord, distance;

  PetscFunctionBegin;
  PetscCall(Distance(c, c->stages->U[0], StagesSolution(c->stages), &chord));
  PetscCall(Distance(c, c->work[0], u, &distance));
  *near = (PetscBool)(distance <= fraction * chord + NegligibleDetour);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For the state u at the fraction theta of the step */
static PetscErrorCode IsNearChord(ErrorControl *c, PetscReal theta, Vec u, PetscBool *near)
{
  PetscFunctionBegin;
  PetscCall(StagesChord(c->stages, theta, c->work[0]));
  PetscCall(IsNear(c, u, MaxBend, near));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether an Adams step goes on about as the previous step did */
static PetscErrorCode ContinuesPreviousStep(ErrorControl *c, PetscBool *continues)
{
  const Stages  *s       = c->stages;
  const History *history = &s->history;

  PetscFunctionBegin;
  *continues = (PetscBool)(history->n > 1 && s->h <= PetscMax(MaxExtrapolation * history->age[1], SamplingSpacing(c)));
  if (!*continues) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecWAXPY(c->work[0], s->h / history->age[1], history->differences[HISTORY_U][0], s->U[0]));
  PetscCall(IsNear(c, StagesSolution(s), MaxTurn, continues));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Once f has proved nonlinear, a curved path is cut until its evaluations, `gap` steps apart, meet the resolution */
static void LimitCurvedStep(ErrorControl *c, PetscReal gap, AttemptStatus *status)
{
  if (c->excursion.nonlinear && gap * c->stages->h > MaxSpacings * SamplingSpacing(c))
    StepLimitCut(c, c->stages->problem->t + SamplingSpacing(c) / gap, status);
}

/* The later stages, which are the accurate ones, show the path */
static PetscErrorCode TestRungeKutta(ErrorControl *c, AttemptStatus *status)
{
  const Scheme scheme   = c->stages->scheme;
  PetscBool    straight = PETSC_TRUE;

  PetscFunctionBegin;
  for (PetscInt i = scheme->tableau.stages / 2; i < scheme->tableau.stages && straight; i++)
    PetscCall(IsNearChord(c, scheme->c[i], c->stages->U[i], &straight));
  if (!straight) LimitCurvedStep(c, scheme->gap, status);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The step is cut at the first sampled state at which g leaves its polynomial */
static PetscErrorCode TestAdams(ErrorControl *c, AttemptStatus *status)
{
  Stages         *s    = c->stages;
  const PetscReal atol = PhiToleranceAtol(c);
  /* An error of a state changes g in proportion to the stiffness of g */
  const PetscReal sample_atol =
      PetscMin(atol / (JacobianTestError(c)->stiffness + PETSC_SMALL), MaxSampleError * PhiToleranceSpeed(c) * s->h);
  PetscInt  passed = 0;
  PetscBool straight, ok;

  PetscFunctionBegin;
  PetscCall(ContinuesPreviousStep(c, &straight));
  if (straight) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ErrorControlAllocate(c, NUM_SAMPLES - 1, c->samples));
  PetscCall(AdamsPredictorPath(s, NUM_SAMPLES, PetscMax(atol, sample_atol), c->samples, &ok));
  straight = ok;
  for (PetscInt i = 1; i < NUM_SAMPLES && straight; i++)
    PetscCall(IsNearChord(c, (PetscReal)i / NUM_SAMPLES, c->samples[i - 1], &straight));
  if (!straight) LimitCurvedStep(c, 1.0 / NUM_SAMPLES, status);
  if (*status) PetscFunctionReturn(PETSC_SUCCESS);
  if (ok) PetscCall(AdamsSampleStates(c, NUM_SAMPLES, c->samples, &passed));
  if (passed < NUM_SAMPLES - 1) StepLimitCut(c, s->problem->t + (passed + 1) * s->h / NUM_SAMPLES, status);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For an adaptive attempt that has passed all other tests but that of its wlte */
PetscErrorCode ExcursionTestStep(ErrorControl *c, AttemptStatus *status)
{
  const Stages   *s       = c->stages;
  const PetscReal spacing = SamplingSpacing(c);

  PetscFunctionBegin;
  if (c->truncation > MinNonlinearError) c->excursion.nonlinear = PETSC_TRUE;
  /* Stabilized steps and those with a variable M are never exact, and so never long for that reason */
  if (!(c->wlte <= 1) || s->scheme->stabilized || MassIsVariable(s->problem) || spacing == 0)
    PetscFunctionReturn(PETSC_SUCCESS);
  if (s->scheme->gap * s->h <= spacing && !(c->excursion.nonlinear && s->scheme->multistep))
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ErrorControlAllocate(c, 1, c->work));
  PetscCall(s->scheme->multistep ? TestAdams(c, status) : TestRungeKutta(c, status));
  PetscFunctionReturn(PETSC_SUCCESS);
}
