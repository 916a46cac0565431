/*
  The method chebyshev: its cost model, and the driver of an evaluation. One output without b_0 is summed by Clenshaw's
  recurrence. Otherwise each input vector starts a forward recurrence, whose terms are added to all outputs.
*/
#include "phi/chebyshev/chebyshev.h"

/* The number of terms of an evaluation */
static const PetscReal MinTerms             = 8;   /* for |hA| = 0 */
static const PetscReal TermsPerRoot         = 3.5; /* per sqrt(|hA|), at the tolerances of adaptive steps */
static const PetscReal TightToleranceFactor = 2;   /* scales the terms outside adaptive steps */
static const PetscReal TermsPerSkew         = 5;   /* per (h skew)^2 / |hA|, for a spectrum on a parabola */

/* The costs */
static const PetscReal MeanInputs           = 2;   /* the input vectors that a typical term reads */
static const PetscReal CoefficientCost      = 500; /* the cost of the coefficients of one term */
static const PetscReal ChebyshevFixedPasses = 10;  /* the vectors read or written once per evaluation */
static const PetscReal PackingProducts      = 8;   /* the cost of packing a new A, in products */

/* Where the method is suitable */
enum { MIN_SIZE = 200 };                      /* for fewer unknowns a Krylov space soon spans them all, and is exact */
static const PetscReal MinWidth       = 1e-6; /* keeps the interval from vanishing if A does */
static const PetscReal MaxWidth       = 1e9;  /* keeps the number of coefficients within bounds */
static const PetscReal MaxSkewPerRoot = 6;    /* h skew / sqrt(|hA|); the terms grow like exp of the square of that */

/* Within these limits the spectrum is near the interval, and the bounds of the pencil suffice for the error estimate */
static const PetscReal MaxBoundedGrowth = 2; /* on t growth */
static const PetscReal MaxBoundedSkew   = 2; /* on t skew */

/* For an unbounded spectrum, the least degree as a multiple of sqrt(width), so that growth of the terms shows */
static const PetscReal FirstDegreeFactor      = 2;  /* for the first series of a step */
static const PetscReal StandaloneDegreeFactor = 4;  /* for every series that no error control backs up */
static const PetscReal StandaloneSafety       = 10; /* tightens the tolerance of a series that nothing backs up */

/* Safety factors on the tolerance. Unlike a Krylov error, this one reaches its bound, and in all modes. */
static const PetscReal PurposeSafety[] = {
    [PHI_EARLY_STAGE] = 30, [PHI_LATE_STAGE] = 3, [PHI_SOLUTION] = 1, [PHI_STANDALONE] = 50};

/* A result whose magnitude is needed is computed to this fraction of its bound, whatever the tolerance */
static const PetscReal MagnitudeRtol = 0.1;

enum { INDICES = PHI_MAX_TERMS + 1 }; /* the number of indices k of phi_k */

/* What is remembered about the growth of the terms */
typedef struct {
  PetscInt  preparation; /* the value of phi->preparations for which growth_rate holds */
  PetscReal lambda_max;  /* the interval for which growth_rate holds */
  PetscReal growth_rate; /* the growth that the forward recurrences have met */
  Growth    growth;      /* the growth that growth.c has measured */
} Chebyshev;

/* Recurrence i starts from sum_k mix[i][k] b_k, and applies the function sum_k share[i][k] t^k phi_k */
typedef struct {
  PetscInt    n; /* the number of recurrences */
  PetscScalar mix[INDICES][INDICES], share[INDICES][INDICES];
} Inputs;

static PetscBool IsBounded(const Pencil *pencil, PetscReal t)
{
  return (PetscBool)(pencil->growth * t <= MaxBoundedGrowth && pencil->skew * t <= MaxBoundedSkew);
}

static PhiSuitability Predict(const PhiCostInput *c, PhiCosts *costs)
{
  const Pencil   *pencil = c->pencil;
  const PetscReal h = c->workload.h, width = h * pencil->norm, pass = PencilPassCost(pencil);

  if (!pencil->assembled || !pencil->packed_cost_ratio || !pencil->diagonal_mass || !(width < MaxWidth))
    return PHI_UNSUITABLE;
  *costs = (PhiCosts){
      .fixed   = ChebyshevFixedPasses * pass,
      .vectors = (c->workload.adaptive ? 1 : TightToleranceFactor) * (MinTerms + TermsPerRoot * PetscSqrtReal(width)) +
                 (width > 0 ? TermsPerSkew * PetscSqr(h * PetscMin(pencil->skew, pencil->norm)) / width : 0),
      .per_vector = PencilTermCost(pencil, MeanInputs, PETSC_FALSE) + CoefficientCost,
      .update     = PackingProducts * PencilProductCost(pencil)};
  if (c->user_choice) return PHI_SUITABLE;
  if (pencil->skew * h > MaxSkewPerRoot * PetscSqrtReal(width)) return PHI_UNSUITABLE;
  if (c->settings->estimate != PHI_ESTIMATE_SAMPLED || c->settings->min_dim || c->settings->full) return PHI_UNSUITABLE;
  /* Krylov spaces of the least dimension that the owner asks for would be all but exact */
  if (MinTerms + PetscSqrtReal(width) < c->settings->min_polynomial_dim) return PHI_UNSUITABLE;
  return pencil->size >= MIN_SIZE && (c->workload.adaptive || IsBounded(pencil, h)) ? PHI_SUITABLE : PHI_UNSUITABLE;
}

/*
  The b_k of a step are nearly parallel. Pivoted Gram-Schmidt, on their Gram matrix, replaces all but one of them with
  far smaller vectors, whose series end sooner. b_0 keeps a recurrence of its own, since M^-1 is not applied to it.
*/
static PetscErrorCode OrthogonalizeInputs(const PhiEvaluation *eval, PetscReal t, Inputs *in)
{
  PetscScalar gram[INDICES][INDICES], mix[INDICES][INDICES] = {{0}};
  PetscReal   weights[INDICES];
  PetscInt    index[INDICES], n = 0;
  Vec         b[INDICES];

  PetscFunctionBegin;
  *in = (Inputs){.n = eval->b[0] != NULL};
  if (in->n) in->mix[0][0] = in->share[0][0] = 1;
  for (PetscInt k = 1, factorial = 1; k <= eval->p; factorial *= ++k) {
    if (!eval->b[k]) continue;
    weights[n] = eval->norms[k] * PetscPowRealInt(t, k) / factorial;
    mix[n][k]  = 1;
    index[n]   = k;
    b[n++]     = eval->b[k];
  }
  for (PetscInt i = 0; i < n; i++) {
    if (i) PetscCall(VecMDot(b[i], i, b, gram[i]));
    for (PetscInt j = 0; j < i; j++) {
      gram[i][j] = gram[i][j] / eval->norms[index[i]] / eval->norms[index[j]];
      gram[j][i] = PetscConj(gram[i][j]);
    }
    gram[i][i] = 1;
  }
  for (PetscInt count = 0; count < n; count++, in->n++) {
    PetscInt pivot = -1;

    for (PetscInt i = 0; i < n; i++)
      if (b[i] && (pivot < 0 || weights[i] * PetscSqrtReal(PetscAbsScalar(gram[i][i])) >
                                    weights[pivot] * PetscSqrtReal(PetscAbsScalar(gram[pivot][pivot]))))
        pivot = i;
    b[pivot] = NULL;
    PetscCall(PetscArraycpy(in->mix[in->n], mix[pivot], INDICES));
    in->share[in->n][index[pivot]] = 1;
    for (PetscInt i = 0; i < n && PetscRealPart(gram[pivot][pivot]) > PETSC_SMALL; i++) {
      const PetscScalar cosine = gram[i][pivot] / gram[pivot][pivot];
      const PetscScalar part   = cosine * (eval->norms[index[i]] / eval->norms[index[pivot]]);

      if (!b[i]) continue;
      in->share[in->n][index[i]] = part;
      for (PetscInt k = 0; k < INDICES; k++) mix[i][k] -= part * mix[pivot][k];
      for (PetscInt j = 0; j < n; j++)
        if (b[j]) gram[i][j] -= cosine * gram[pivot][j];
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* sum_k mix[k] b_k, times M^-1 unless it is b_0. *start is one of the inputs, or the third work vector. */
static PetscErrorCode StartVector(Phi phi, const PhiEvaluation *eval, const PetscScalar mix[INDICES], Vec *start)
{
  PetscScalar c[INDICES];
  Vec         b[INDICES];
  PetscInt    n = 0;

  PetscFunctionBegin;
  for (PetscInt k = 0; k <= eval->p; k++) {
    if (mix[k] == 0) continue;
    c[n]   = mix[k];
    b[n++] = eval->b[k];
  }
  *start = n == 1 ? b[0] : phi->work[2];
  if (n > 1) PetscCall(ExprkCombine(*start, n, c, b));
  if (mix[0] != 0 || !phi->shift.pencil.mass_inverse) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecPointwiseMult(phi->work[2], *start, phi->shift.pencil.mass_inverse));
  *start = phi->work[2];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Computes the outputs to the absolute tolerances in errors[], and replaces those with the error estimates */
static PetscErrorCode SumSeries(Recurrence *r, const PhiEvaluation *eval, const Inputs *in, PetscReal errors[])
{
  const PetscReal t          = PhiLongestTime(eval);
  const PetscInt  max_length = ChebyshevLength(t * r->lambda_max), p = eval->p;
  const PetscBool unchecked = (PetscBool)(eval->purpose == PHI_STANDALONE && !IsBounded(&r->phi->shift.pencil, t));
  const PetscReal safety    = (unchecked ? StandaloneSafety : 1) * PurposeSafety[eval->purpose] * in->n;
  PetscReal      *phis;
  PetscScalar    *c;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(r->n, &r->series, (size_t)r->n * max_length, &c, (size_t)r->n * max_length * (p + 1), &phis));
  for (PetscInt j = 0; j < r->n; j++) {
    const PetscReal width = eval->t[j] * r->lambda_max;

    r->series[j] = (Series){.x         = eval->x[j],
                            .c         = c + (size_t)j * max_length,
                            .length    = ChebyshevLength(width),
                            .width     = width,
                            .tolerance = errors[j] / safety};
    ChebyshevExpand(width, p, r->series[j].length, phis + (size_t)j * max_length * (p + 1));
    PetscCall(VecZeroEntries(eval->x[j]));
    errors[j] = 0;
  }
  for (PetscInt i = 0; i < in->n && !r->phi->reason; i++) {
    Vec start;

    for (PetscInt j = 0; j < r->n; j++) {
      const Series *s = &r->series[j];

      PetscCall(PetscArrayzero(s->c, s->length));
      for (PetscInt k = 0; k <= p; k++) {
        const PetscScalar weight = in->share[i][k] * PetscPowRealInt(eval->t[j], k);
        const PetscReal  *from   = phis + (size_t)j * max_length * (p + 1) + (size_t)k * s->length;

        for (PetscInt d = 0; d < s->length && weight != 0; d++) s->c[d] += weight * from[d];
      }
    }
    if (unchecked) r->min_degree_factor = StandaloneDegreeFactor;
    PetscCall(StartVector(r->phi, eval, in->mix[i], &start));
    PetscCall(ChebyshevForwardSum(r, start));
    for (PetscInt j = 0; j < r->n; j++) errors[j] += r->series[j].error;
  }
  PetscCall(PetscFree3(r->series, c, phis));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The relative tolerance is first applied to a lower estimate of the norm of each output. If the true norm is smaller
  still, the sum is repeated.
*/
static PetscErrorCode SumToTolerance(Recurrence *r, const PhiEvaluation *eval)
{
  PetscReal *errors;
  PetscBool  again = PETSC_FALSE;
  Inputs     in;

  PetscFunctionBegin;
  PetscCall(OrthogonalizeInputs(eval, PhiLongestTime(eval), &in));
  PetscCall(PetscMalloc1(r->n, &errors));
  for (PetscInt j = 0; j < r->n; j++) {
    const PetscReal upper = PhiUndampedNorm(r->phi, eval, j), lower = upper / (1 + eval->t[j] * r->lambda_max);

    errors[j] = PetscMax(PetscMax(eval->atol[j], eval->rtol * lower), PETSC_MACHINE_EPSILON * upper);
    if (eval->needs_magnitude) errors[j] = PetscMin(errors[j], MagnitudeRtol * upper);
  }
  PetscCall(SumSeries(r, eval, &in, errors));
  for (PetscInt j = 0; j < r->n && !r->phi->reason; j++) {
    const PetscReal upper = PhiUndampedNorm(r->phi, eval, j), width = eval->t[j] * r->lambda_max;
    PetscReal       norm = 0, target;

    if (errors[j] > eval->atol[j]) PetscCall(VecNorm(eval->x[j], NORM_2, &norm));
    target = PetscMax(PetscMax(eval->atol[j], eval->rtol * (norm - errors[j])), PETSC_MACHINE_EPSILON * upper);
    PetscCall(PhiMonitor(r->phi, r->degree, errors[j], target));
    PhiReportRounding(r->phi, PETSC_MACHINE_EPSILON * PetscSqrtReal(width) * upper,
                      PetscMax(target, PHI_MIN_RTOL * upper));
    if (errors[j] > target) again = PETSC_TRUE;
    errors[j] = target;
  }
  if (again && !r->phi->reason) PetscCall(SumSeries(r, eval, &in, errors));
  PetscCall(PetscFree(errors));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Evaluate(Phi phi, void **data, const PhiEvaluation *eval)
{
  const Pencil   *pencil = &phi->shift.pencil;
  const PetscReal t      = PhiLongestTime(eval);
  Chebyshev      *memory = (Chebyshev *)*data;
  Recurrence      r      = {.phi = phi, .lambda_max = PetscMax(pencil->norm, MinWidth / t), .n = eval->n};

  PetscFunctionBegin;
  if (!memory) PetscCall(PetscNew(&memory));
  *data = memory;
  if (memory->preparation == phi->preparations && memory->lambda_max == r.lambda_max)
    r.growth_rate = memory->growth_rate;
  else if (!IsBounded(pencil, t)) r.min_degree_factor = FirstDegreeFactor;
  if (IsBounded(pencil, t))
    r.growth_rate = PetscMax(r.growth_rate, PetscAcoshReal(1 + 2 * pencil->growth / r.lambda_max));
  PetscCall(SparsePack(pencil->A, &r.A));
  ChebyshevUpdateGrowth(&r, &memory->growth);
  if (eval->n == 1 && !eval->b[0] && eval->p <= PACKED_MAX_INPUTS && eval->purpose < PHI_STANDALONE &&
      eval->atol[0] > 0) {
    PetscReal tolerance = eval->atol[0];
    PetscBool done;

    if (eval->needs_magnitude) tolerance = PetscMin(tolerance, MagnitudeRtol * PhiUndampedNorm(phi, eval, 0));
    PetscCall(ChebyshevClenshaw(&r, eval, tolerance, &memory->growth, &done));
    if (done) PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (eval->purpose < PHI_STANDALONE && !IsBounded(pencil, t)) {
    PetscCall(
        ChebyshevMeasureGrowth(&r, eval, (PetscInt)(TermsPerRoot * PetscSqrtReal(t * r.lambda_max)), &memory->growth));
    r.growth_rate = PetscMax(r.growth_rate, memory->growth.growth_rate);
  }
  PetscCall(SumToTolerance(&r, eval));
  *memory = (Chebyshev){phi->preparations, r.lambda_max, r.growth_rate, memory->growth};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(void **data)
{
  return PetscFree(*data);
}

const PhiOps PhiChebyshev = {
    .name = PHICHEBYSHEV, .falls_back = PETSC_TRUE, .predict = Predict, .evaluate = Evaluate, .destroy = Destroy};
