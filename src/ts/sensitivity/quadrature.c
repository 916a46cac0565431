/*
  Adaptive quadrature of a vector-valued integrand by bisection. On each panel the 7-point Kronrod extension of the
  4-point Gauss-Lobatto rule gives the integral, and the difference of the two rules gives the error. Both rules have
  nodes at the ends, where the layers of a stiff problem lie. A panel is accepted if in each entry

    |error| <= PanelTolFraction * (rtol * integral of |integrand| so far + noise),

  where the noise is the integral of the change that errors in the integrand's arguments cause.

  Reference:
  W. Gander and W. Gautschi, Adaptive quadrature - revisited, BIT 40 (2000).
*/
#include "ts/sensitivity/sensitivityimpl.h"

static const PetscReal Abscissas[QUADRATURE_NODES] = {
    -1, -0.816496580927726033, -0.447213595499957939, 0, 0.447213595499957939, 0.816496580927726033, 1};
static const PetscReal KronrodWeights[QUADRATURE_NODES] = {11.0 / 210,  72.0 / 245, 125.0 / 294, 16.0 / 35,
                                                           125.0 / 294, 72.0 / 245, 11.0 / 210};
static const PetscReal LobattoWeights[QUADRATURE_NODES] = {1.0 / 6, 0, 5.0 / 6, 0, 5.0 / 6, 0, 1.0 / 6};

/* The widest gap between two abscissas, as a fraction of the panel */
static const PetscReal MaxNodeGap = 0.224;
/* The fraction of the tolerance that one panel may use, since the errors of many panels add up */
static const PetscReal PanelTolFraction = 0.1;
/* Magnitudes below this count as zero, because they are too near underflow for a relative test */
static const PetscReal UnderflowThreshold = 1e-280;
/* The nodal values are filtered (nodevalues.c) if the integrand magnifies their relative error by more than this */
static const PetscReal FilterCancellation = 30;
/* Caps the cancellation, whose reciprocal is the relative tolerance of the filter's linear solves */
static const PetscReal MaxCancellation = 1e12;
/* Caps a finite ratio of error to tolerance. Any ratio above 1 rejects, and infinity marks a non-finite integrand. */
static const PetscReal MaxErrorRatio = 2;
/* Bisection deeper than this would go below the precision of the distances */
enum { MAX_DEPTH = 60 };
/* An integrand that needs more panels than this in one call is too rough for the tolerance */
enum { MAX_PANELS = 1000000 };

/* Indices of the work vectors. Each of the first three starts a group of SAMPLE_VECTORS. */
enum {
  FIRST_VALUES   = 0,                  /* the integrand at a node */
  SECOND_VALUES  = SAMPLE_VECTORS,     /* the integrand at an offset time or a perturbed state */
  ABS_INTEGRALS  = 2 * SAMPLE_VECTORS, /* the integrals of the moduli over the panel */
  PANEL_INTEGRAL = 3 * SAMPLE_VECTORS,
  PANEL_ERROR,
  WORK_VECTORS
};

typedef struct {
  Sensitivity s;
  LinearODE  *ode; /* the equation on whose solution the integrand depends, or NULL */
  IntegrandFn integrand;
  Vec         scale; /* the integral of the modulus over all accepted panels */
  Vec        *work;
} Quadrature;

/*
  *error_ratio is the largest ratio of an entry's error to its tolerance. *cancellation is the factor by which the
  integrand magnifies relative errors of its argument, as a root mean square over the entries. An entry that passes only
  thanks to its noise enters that factor with full weight. Each rank may hold different integrals.
*/
static PetscErrorCode EstimatePanelError(const Quadrature *q, PetscReal *error_ratio, PetscReal *cancellation)
{
  enum { ERROR, MODULUS, NOISE, RELATIVE_NOISE, SCALE, INPUTS };
  const Vec         *moduli         = q->work + ABS_INTEGRALS;
  const Vec          inputs[INPUTS] = {q->work[PANEL_ERROR], moduli[SAMPLE_VALUE], moduli[SAMPLE_ERROR],
                                       moduli[SAMPLE_RELATIVE_ERROR], q->scale};
  const PetscScalar *a[INPUTS];
  PetscReal          ratio = 0, squares = 0, maxima[2];
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(q->scale, &n));
  PetscCall(ExprkGetArrays(INPUTS, inputs, a));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal error          = PetscAbsScalar(a[ERROR][i]);
    const PetscReal noise          = PetscRealPart(a[NOISE][i]);
    const PetscReal relative_noise = PetscRealPart(a[RELATIVE_NOISE][i]);
    const PetscReal tolerance      = q->s->rtol * PetscRealPart(a[MODULUS][i] + a[SCALE][i]);
    const PetscReal allowed        = tolerance + (PetscIsInfOrNanReal(noise) ? 0 : noise);

    if (PetscIsInfOrNanReal(error)) ratio = PETSC_INFINITY;
    else if (error > UnderflowThreshold)
      ratio = PetscMax(ratio, PetscMin(error / (PanelTolFraction * allowed), MaxErrorRatio));
    if (error > PetscMax(PanelTolFraction * tolerance, UnderflowThreshold) && error <= PanelTolFraction * allowed)
      squares += PetscSqr(PetscMin(allowed / tolerance, MaxCancellation));
    if (relative_noise > UnderflowThreshold) {
      const PetscBool capped = (PetscBool) !(relative_noise < MaxCancellation * tolerance);

      squares += PetscSqr(capped ? MaxCancellation : relative_noise / tolerance) / n;
    }
  }
  PetscCall(ExprkRestoreArrays(INPUTS, inputs, a));
  maxima[0] = ratio;
  maxima[1] = squares;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, maxima, 2, MPIU_REAL, MPIU_MAX, ProblemComm(q->s->p)));
  *error_ratio  = maxima[0];
  *cancellation = PetscSqrtReal(maxima[1]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the group FIRST_VALUES to the integrand for x at a distance, corrected for the rounding of the user time */
static PetscErrorCode EvaluateIntegrand(const Quadrature *q, PetscReal distance, const Vec x[SAMPLE_VECTORS])
{
  EvaluationPoint at = {.t = SubintervalTime(&q->s->interval, distance)};
  PetscReal       weight;

  PetscFunctionBegin;
  PetscCall(q->integrand(q->s, at, x, q->work + FIRST_VALUES));
  at.time_offset = SubintervalTimeOffset(q->s, at.t, &weight);
  if (at.time_offset != 0) {
    PetscCall(q->integrand(q->s, at, x, q->work + SECOND_VALUES));
    PetscCall(VecAXPBY(q->work[FIRST_VALUES], weight, 1 - weight, q->work[SECOND_VALUES]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Applies both rules to a panel. The nodal values are filtered with solves to filter_rtol, unless that is 0. */
static PetscErrorCode ApplyRules(const Quadrature *q, const PetscReal nodes[QUADRATURE_NODES], PetscReal filter_rtol)
{
  const PetscReal half_length = (nodes[QUADRATURE_NODES - 1] - nodes[0]) / 2;
  Sensitivity     s           = q->s;
  Vec            *work        = q->work;

  PetscFunctionBegin;
  for (PetscInt k = ABS_INTEGRALS; k < WORK_VECTORS; k++) PetscCall(VecZeroEntries(work[k]));
  for (PetscInt i = 0; i < QUADRATURE_NODES; i++) {
    const Vec only_random[SAMPLE_VECTORS] = {[SAMPLE_ERROR] = s->random[i % RANDOM_VECTORS]};

    if (q->ode && filter_rtol > 0) PetscCall(NodeValuesGetFiltered(s, q->ode, nodes, i, filter_rtol, s->sample));
    else if (q->ode) PetscCall(NodeValuesGet(s, q->ode, i, s->sample));
    PetscCall(EvaluateIntegrand(q, nodes[i], q->ode ? s->sample : only_random));
    PetscCall(VecAXPY(work[PANEL_INTEGRAL], half_length * KronrodWeights[i], work[FIRST_VALUES]));
    PetscCall(VecAXPY(work[PANEL_ERROR], half_length * (KronrodWeights[i] - LobattoWeights[i]), work[FIRST_VALUES]));
    for (PetscInt k = 0; k < SAMPLE_VECTORS; k++) {
      PetscCall(VecAbs(work[FIRST_VALUES + k]));
      PetscCall(VecAXPY(work[ABS_INTEGRALS + k], half_length * KronrodWeights[i], work[FIRST_VALUES + k]));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the effect of rounding errors in u to the noise. At a steady state, the integrand may be nothing else. */
static PetscErrorCode AddRoundingNoise(const Quadrature *q, const PetscReal nodes[QUADRATURE_NODES])
{
  const PetscInt  middle = QUADRATURE_NODES / 2;
  const PetscReal length = nodes[QUADRATURE_NODES - 1] - nodes[0];
  Sensitivity     s      = q->s;
  EvaluationPoint at     = {.t = SubintervalTime(&s->interval, nodes[middle])};
  Vec            *work   = q->work;

  PetscFunctionBegin;
  PetscCall(NodeValuesGet(s, q->ode, middle, s->sample));
  PetscCall(q->integrand(s, at, s->sample, work + FIRST_VALUES));
  for (PetscInt k = 0; k < RANDOM_VECTORS; k++) {
    at.perturbation = s->random[k];
    PetscCall(q->integrand(s, at, s->sample, work + SECOND_VALUES));
    PetscCall(VecAXPY(work[SECOND_VALUES], -1, work[FIRST_VALUES]));
    PetscCall(VecAbs(work[SECOND_VALUES]));
    PetscCall(VecAXPY(work[ABS_INTEGRALS + SAMPLE_ERROR], length, work[SECOND_VALUES]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Integrates over the panel [a, b]. If the integrand suffers from cancellation, this is repeated with the filter. */
static PetscErrorCode IntegratePanel(const Quadrature *q, PetscReal a, PetscReal b, PetscReal *error_ratio)
{
  PetscReal nodes[QUADRATURE_NODES], cancellation;
  PetscBool filter = PETSC_FALSE;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < QUADRATURE_NODES - 1; i++) nodes[i] = a + (b - a) / 2 * (1 + Abscissas[i]);
  nodes[QUADRATURE_NODES - 1] = b;
  if (q->ode) PetscCall(NodeValuesInterpolate(q->s, q->ode, nodes));
  PetscCall(ApplyRules(q, nodes, 0));
  PetscCall(EstimatePanelError(q, error_ratio, &cancellation));
  if (!q->ode) PetscFunctionReturn(PETSC_SUCCESS);
  if (cancellation > FilterCancellation && *error_ratio <= MaxErrorRatio && !NegligibleInterval(a, b))
    PetscCall(NodeValuesCanFilter(q->s, q->ode, b - a, &filter));
  if (filter) {
    q->s->count.filtered_panels++;
    PetscCall(ApplyRules(q, nodes, 1 / cancellation));
    PetscCall(EstimatePanelError(q, error_ratio, &cancellation));
  }
  if (*error_ratio > 1 && *error_ratio <= MaxErrorRatio) {
    PetscCall(AddRoundingNoise(q, nodes));
    PetscCall(EstimatePanelError(q, error_ratio, &cancellation));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Works from a to b, with a stack of the right ends of the panels that are still to be done */
static PetscErrorCode IntegrateByBisection(const Quadrature *q, PetscReal a, PetscReal b, Vec sum)
{
  Sensitivity s               = q->s;
  PetscReal   ends[MAX_DEPTH] = {b};

  PetscFunctionBegin;
  for (PetscInt depth = 0, npanels = 0; depth >= 0; npanels++) {
    const PetscReal end         = ends[depth];
    const PetscBool indivisible = (PetscBool)(depth == MAX_DEPTH - 1 || NegligibleInterval(a, end));
    PetscReal       error_ratio = MaxErrorRatio; /* a panel whose nodes are too far apart is bisected untried */

    if (indivisible || MaxNodeGap * (end - a) <= s->max_spacing) PetscCall(IntegratePanel(q, a, end, &error_ratio));
    PetscCheck(error_ratio <= MaxErrorRatio && npanels < MAX_PANELS, ProblemComm(s->p), PETSC_ERR_NOT_CONVERGED,
               "exprk cannot integrate the cost or its gradient near t = %g, where the integrand is %s",
               (double)UserTime(s, SubintervalTime(&s->interval, a)),
               error_ratio <= MaxErrorRatio ? "too rough: use a larger -ts_rtol"
                                            : "not finite: check the program's callbacks");
    if (error_ratio > 1 && !indivisible) {
      ends[++depth] = (a + end) / 2;
      continue;
    }
    PetscCall(VecAXPY(sum, 1, q->work[PANEL_INTEGRAL]));
    PetscCall(VecAXPY(q->scale, 1, q->work[ABS_INTEGRALS + SAMPLE_VALUE]));
    a = ends[depth--];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Adds the integral between the distances a and b to sum. The integrand takes the solution of ode, unless that is NULL.
  *scale, which is created if it is NULL, accumulates the integral of the modulus, to which the errors are relative.
*/
PetscErrorCode QuadratureAdd(Sensitivity s, LinearODE *ode, IntegrandFn integrand, PetscReal a, PetscReal b, Vec *scale,
                             Vec sum)
{
  Quadrature     q = {.s = s, .ode = ode, .integrand = integrand};
  PetscErrorCode ierr;

  PetscFunctionBegin;
  if (!*scale) {
    PetscCall(VecDuplicate(sum, scale));
    PetscCall(VecZeroEntries(*scale));
  }
  q.scale = *scale;
  PetscCall(VecDuplicateVecs(sum, WORK_VECTORS, &q.work));
  ierr = IntegrateByBisection(&q, a, b, sum);
  PetscCall(VecDestroyVecs(WORK_VECTORS, &q.work));
  PetscCall(ierr);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* r(t, u). The interpolated u is smooth, so the only noise is the effect of its rounding errors. */
static PetscErrorCode CostIntegrand(Sensitivity s, EvaluationPoint at, const Vec x[SAMPLE_VECTORS],
                                    Vec y[SAMPLE_VECTORS])
{
  EvaluationPoint perturbed = at;
  PetscReal       t;
  Vec             u;

  PetscFunctionBegin;
  perturbed.perturbation = x[SAMPLE_ERROR];
  PetscCall(GetCallbackArguments(s, perturbed, &t, &u));
  PetscCall(TSComputeRHSFunction(s->ts->quadraturets, t, u, y[SAMPLE_ERROR]));
  PetscCall(GetCallbackArguments(s, at, &t, &u));
  PetscCall(TSComputeRHSFunction(s->ts->quadraturets, t, u, y[SAMPLE_VALUE]));
  PetscCall(VecAXPY(y[SAMPLE_ERROR], -1, y[SAMPLE_VALUE]));
  PetscCall(VecZeroEntries(y[SAMPLE_RELATIVE_ERROR]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the integral of r over the current subinterval to sum */
PetscErrorCode QuadratureAddCost(Sensitivity s, Vec sum)
{
  return QuadratureAdd(s, NULL, CostIntegrand, 0, s->interval.end - s->interval.start, &s->cost_scale, sum);
}
