/*
  What f does in time between the stages. An exact step can be as long as the run, and would pass over any pulse. So
  where the stages lie farther apart than the resolution allows, f(t, u) is sampled between them at a fixed state. The
  samples have to be constant, or to lie on the polynomial that interpolates f at Chebyshev points. Otherwise the step
  is cut.
*/
#include "ts/errorcontrol/errorcontrol.h"

/* A sample may miss the interpolant by this fraction of its highest terms, which the error estimate has judged */
static const PetscReal HighTermFraction = 0.03;
/* As a fraction of the step: keeps a single sample off the Chebyshev points, where it would agree by construction */
static const PetscReal SampleOffset = 0.05;

enum {
  DEGREE        = NUM_SAMPLES - 2, /* of the interpolant; the last vector holds the tolerances */
  MIN_HIGH_TERM = 4                /* the lowest degree that enters the error estimate of a scheme */
};

/* The samples of a step: f(t + theta_i h, u) */
typedef struct {
  PetscInt   n;
  PetscReal *theta;
  Vec        u, udot;
} Samples;

/* Returns the number of samples that fill the gaps between the nodes of the scheme, and sets their times unless NULL */
static PetscInt FillGaps(const ErrorControl *c, PetscReal theta[])
{
  const Scheme    scheme  = c->stages->scheme;
  const PetscReal spacing = SamplingSpacing(c), h = c->stages->h;
  PetscInt        n = 0;

  if (spacing == 0 || !(SAMPLING_OVERLAP * scheme->gap * h > spacing)) return 0;
  for (PetscInt i = 1; i < scheme->nnodes; i++) {
    const PetscReal gap = scheme->nodes[i] - scheme->nodes[i - 1];
    const PetscInt  intervals =
        (PetscInt)PetscCeilReal(PetscMin(gap * h / spacing, 1 / (SAMPLING_OVERLAP * SamplingResolution(c))));

    for (PetscInt k = 1; k < intervals; k++, n++)
      if (theta) theta[n] = scheme->nodes[i - 1] + gap * k / intervals;
  }
  return n;
}

/* The Chebyshev point j as a fraction of the step, counted from its end */
static PetscReal ChebyshevPoint(PetscInt j)
{
  return (1 + PetscCosReal(PETSC_PI * j / DEGREE)) / 2;
}

/* The weight of the value at the Chebyshev point j in the Chebyshev coefficient k of the interpolant */
static PetscReal ChebyshevWeight(PetscInt k, PetscInt j)
{
  return (k % DEGREE ? 2 : 1) * (j % DEGREE ? 1 : 0.5) * PetscCosReal(PETSC_PI * k * j / DEGREE) / DEGREE;
}

/* By how much each row of a sample may differ from the interpolant, whose values are in c->samples */
static PetscErrorCode SetTolerances(ErrorControl *c, Vec u, Vec tolerances)
{
  Problem    *p = c->stages->problem;
  PetscScalar weights[DEGREE + 1];

  PetscFunctionBegin;
  PetscCall(SamplingTolerances(c, u, c->samples[0], tolerances));
  for (PetscInt k = MIN_HIGH_TERM; k <= DEGREE; k++) {
    for (PetscInt j = 0; j <= DEGREE; j++) weights[j] = ChebyshevWeight(k, j);
    PetscCall(ExprkCombine(p->work[0], DEGREE + 1, weights, c->samples));
    PetscCall(VecAbs(p->work[0]));
    PetscCall(VecAXPY(tolerances, HighTermFraction, p->work[0]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether all samples lie on the interpolant */
static PetscErrorCode IsPolynomial(ErrorControl *c, const Samples *samples, PetscBool *polynomial)
{
  Problem *p                 = c->stages->problem;
  Vec      terms[DEGREE + 2] = {p->work[0]}, tolerances;

  PetscFunctionBegin;
  PetscCall(ErrorControlAllocate(c, NUM_SAMPLES, c->samples));
  tolerances = c->samples[DEGREE + 1];
  for (PetscInt j = 0; j <= DEGREE; j++) {
    terms[j + 1] = c->samples[j];
    PetscCall(ProgramResidual(p, ProblemStageTime(p, ChebyshevPoint(j)), samples->u, samples->udot, c->samples[j]));
  }
  PetscCall(SetTolerances(c, samples->u, tolerances));
  *polynomial = PETSC_TRUE;
  for (PetscInt i = 0; i < samples->n && *polynomial; i++) {
    const PetscReal theta               = samples->theta[i];
    PetscScalar     weights[DEGREE + 2] = {-1};

    for (PetscInt j = 0; j <= DEGREE; j++)
      for (PetscInt k = 0; k <= DEGREE; k++)
        weights[j + 1] += ChebyshevWeight(k, j) * PetscCosReal(k * PetscAcosReal(2 * theta - 1));
    PetscCall(ProgramResidual(p, ProblemStageTime(p, theta), samples->u, samples->udot, p->work[0]));
    PetscCall(ExprkCombine(p->work[0], DEGREE + 2, weights, terms));
    PetscCall(NormsRowsAreBelow(p, p->work[0], 1, tolerances, polynomial));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* How many of the samples, from the first on, are exactly the value at the start of the step */
static PetscErrorCode CountUnchanged(ErrorControl *c, const Samples *samples, PetscInt *count)
{
  Problem  *p    = c->stages->problem;
  PetscBool same = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(ProgramResidual(p, p->t, samples->u, samples->udot, p->work[0]));
  for (*count = 0; *count < samples->n && same; *count += same) {
    PetscCall(ProgramResidual(p, p->t + samples->theta[*count] * c->stages->h, samples->u, samples->udot, p->work[1]));
    PetscCall(VecEqual(p->work[0], p->work[1], &same));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An Adams step is tested against its own polynomial, unless that is `known_rough` from the joint samples of f and M */
static PetscErrorCode TestSamples(ErrorControl *c, const Samples *samples, PetscBool known_rough, AttemptStatus *status)
{
  const Stages   *s         = c->stages;
  const PetscReal t         = s->problem->t;
  PetscBool       smooth    = PETSC_FALSE;
  PetscInt        unchanged = 0;
  PetscReal       constant_for;

  PetscFunctionBegin;
  PetscCall(CountUnchanged(c, samples, &unchanged));
  if (unchanged == samples->n) PetscFunctionReturn(PETSC_SUCCESS);
  c->forcing.time_dependent = PETSC_TRUE;
  c->forcing.false_alarm    = PETSC_FALSE;
  if (!s->scheme->multistep) PetscCall(IsPolynomial(c, samples, &smooth));
  else if (!known_rough) PetscCall(AdamsSamplePolynomial(c, samples->n + 1, &smooth));
  if (smooth) PetscFunctionReturn(PETSC_SUCCESS);
  constant_for = unchanged ? samples->theta[unchanged - 1] * s->h : 0;
  StepLimitKeepShortUntil(c, t + s->h);
  StepLimitCut(c, t + PetscMax(constant_for, SamplingSpacing(c) / s->scheme->gap), status);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A scheme without a stage at the end of the step cannot see a jump after its last one. With so few nodes, its two
  solutions may also weigh a pulse over the inner ones alike.
*/
static PetscErrorCode TestAfterLastStage(ErrorControl *c, Vec u, AttemptStatus *status)
{
  const Stages   *s = c->stages;
  const PetscInt  n = s->scheme->nnodes;
  const PetscReal t = s->problem->t, *nodes = s->scheme->nodes, last_stage = t + nodes[n - 2] * s->h;
  PetscReal       theta   = (1 + nodes[n - 2]) / 2 - SampleOffset;
  Samples         samples = {.n = 1, .theta = &theta, .u = u};
  PetscBool       smooth;

  PetscFunctionBegin;
  if (n > 3) PetscCall(DiscontinuityLocate(c, SAMPLE_FUNCTION, u, t, t + nodes[n - 3] * s->h, status));
  if (*status != ATTEMPT_CUT) PetscCall(DiscontinuityLocate(c, SAMPLE_FUNCTION, u, last_stage, s->end.t, status));
  if (*status == ATTEMPT_CUT || StepLimitIsSet(c)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SamplingGetUdot(c, SAMPLE_FUNCTION, &samples.udot));
  PetscCall(IsPolynomial(c, &samples, &smooth));
  if (!smooth) StepLimitCut(c, last_stage, status); /* so that what begins there is met early in the next step */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Tests f and M between the stages of an attempt that is otherwise good */
PetscErrorCode ForcingTestWithinStep(ErrorControl *c, AttemptStatus *status)
{
  Stages      *s       = c->stages;
  ForcingTest *test    = &c->forcing;
  Samples      samples = {.n = FillGaps(c, NULL)};
  PetscBool    rough   = PETSC_FALSE;

  PetscFunctionBegin;
  /* If f or M is likely to vary, one set of samples along an Adams step tests both */
  if (s->scheme->multistep && samples.n && !test->false_alarm && (test->time_dependent || MassIsImplicit(s->problem))) {
    PetscBool smooth;

    PetscCall(AdamsSamplePolynomial(c, samples.n + 1, &smooth));
    if (smooth) PetscFunctionReturn(PETSC_SUCCESS);
    test->false_alarm = rough = PETSC_TRUE; /* until TestSamples() finds the cause in f */
  }
  PetscCall(MassTestWithinStep(c, status));
  if (*status || (!samples.n && SchemeHasStageAtEnd(s->scheme))) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ErrorControlAllocate(c, 1, c->work));
  samples.u = c->work[0];
  PetscCall(StagesChord(s, 0.5, samples.u)); /* the midpoint has something of all that the step turns over */
  if (!SchemeHasStageAtEnd(s->scheme)) PetscCall(TestAfterLastStage(c, samples.u, status));
  if (!samples.n || *status == ATTEMPT_CUT) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(samples.n, &samples.theta));
  (void)FillGaps(c, samples.theta);
  PetscCall(SamplingGetUdot(c, SAMPLE_FUNCTION, &samples.udot));
  PetscCall(TestSamples(c, &samples, rough, status));
  PetscCall(PetscFree(samples.theta));
  PetscFunctionReturn(PETSC_SUCCESS);
}
