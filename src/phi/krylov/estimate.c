/*
  The Krylov approximation, and the estimates of its error.

  With l and k the last rows of L and K, and y(t) the coordinates, the error is exactly psi(T) v, for the newest basis
  vector v and

    psi(lambda) = (l - lambda k) (L - lambda K)^-1 (beta exp(-t lambda) e_1 - y(t)).

  The sampled estimate is the largest |psi| over points that span the spectrum, which for a normal operator bounds the
  error whatever modes the data hide. The "paper" estimate is |psi(0)| after a step with an infinite pole.

  Reference: K. Bergermann and M. Stoll, Adaptive rational Krylov methods for exponential Runge-Kutta integrators, SIAM
  J. Matrix Anal. Appl. 45 (2024).
*/
#include "phi/krylov/krylov.h"

/* The sample points t lambda. The imaginary parts keep them away from real Ritz values, where the formula cancels. */
static const PetscReal Samples[][2] = {{0, 0.7}, {2.5, 1},  {7, 2},     {20, 5},
                                       {60, 15}, {300, 60}, {3e3, 600}, {1e9, 2e8}};
enum { SAMPLES = sizeof(Samples) / sizeof(Samples[0]) };
enum { POLYNOMIAL_SAMPLES = 2 };  /* the error of a polynomial space is largest near 0, so the first points suffice */
enum { OSCILLATORY_SAMPLES = 2 }; /* the further points that LocateResidual() places for a non-Hermitian operator */

/* Safety factors on the sampled estimate */
static const PetscReal SampleSafety         = 1.5; /* the maximum of |psi| may lie between the samples */
static const PetscReal SampleSafetyPerIndex = 0.4; /* added for each phi index: derivatives of psi act on the tail */
static const PetscReal OscillationSafety    = 3;   /* two samples cover the complex plane only coarsely */

/* The second oscillatory sample has half the real part of the first, and this multiple of its imaginary part */
static const PetscReal MirrorSampleFactor = -1.3;

/* The eigenvalues of sigma Z below these are taken for zero, that is, for infinitely stiff modes */
static const PetscReal ZeroEigenvalue         = 1e-6; /* covers the errors of inexact solves */
static const PetscReal IndexTwoZeroEigenvalue = 3e-3; /* a Jordan block moves by the square root of those errors */
static const PetscReal StiffExponent          = 1e3;  /* a mode is infinitely stiff only if |t lambda| is beyond this */

/* The error that is allowed to the projected exponential is a fraction of max(ProjectedRtolFraction rtol, atol) */
static const PetscReal ProjectedToleranceFraction = 0.01; /* keeps that error negligible */
static const PetscReal ProjectedRtolFraction      = 1e-3; /* the result may be this fraction of the start vector */

/* The cost of the projected exponential, divided by the cube of the dimension */
static const PetscReal PolynomialCostPerCube = 1.5; /* by scaling and squaring */
static const PetscReal RationalCostPerCube   = 6;   /* with an inverse or a Schur form before that */

/* The samples of psi, in a form that does not depend on the time */
typedef struct {
  PetscInt      n; /* the number of samples */
  PetscComplex  lambda[SAMPLES + OSCILLATORY_SAMPLES];
  PetscComplex *rows;   /* (l - lambda k) (L - lambda K)^-1 for each sample */
  PetscComplex *matrix; /* work space for L - lambda K */
} Sampler;

/*
  The leading m x m part of the pencil as one matrix: Z = K (L + sigma K)^-1, or Z = L K^-1 if sigma is infinite. It is
  infinite if the inverse does not exist.
*/
static PetscErrorCode ProjectedMatrix(const Krylov *k, PetscInt m, PetscReal sigma, PetscScalar Z[],
                                      PetscScalar scratch[])
{
  const PhiSettings *settings   = &k->phi->settings;
  const PetscBool    polynomial = (PetscBool)(sigma == PETSC_INFINITY);
  const PetscBool    one_pole =
      (PetscBool)(settings->pole_type == PHI_POLES_REAL && settings->estimate != PHI_ESTIMATE_PAPER);
  /* If every step had the pole sigma, the matrix to invert is the identity */
  const PetscBool identity = (PetscBool)(polynomial ? !k->rational : one_pole);
  PetscBool       ok       = PETSC_TRUE;

  PetscFunctionBegin;
  for (PetscInt j = 0; j < m; j++) {
    for (PetscInt i = 0; i < m; i++) {
      const PetscScalar K = k->K[i + j * k->ld], L = k->L[i + j * k->ld];

      Z[identity ? i + j * m : j + i * m] = polynomial ? L : K;
      if (!identity) scratch[j + i * m] = polynomial ? K : L + sigma * K;
    }
  }
  if (identity) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DenseSolve(m, scratch, m, Z, &ok));
  PetscCall(PetscArraycpy(scratch, Z, m * m));
  for (PetscInt j = 0; j < m; j++)
    for (PetscInt i = 0; i < m; i++) Z[i + j * m] = ok ? scratch[j + i * m] : (PetscReal)INFINITY;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The coordinates y(t) in the basis, from the first m relations; atol is the tolerance of the result */
PetscErrorCode KrylovCoordinates(const Krylov *k, PetscInt m, PetscReal t, PetscReal atol, PetscScalar y[])
{
  const Pencil *pencil = &k->phi->shift.pencil;
  PetscScalar  *Z, *scratch, *b;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(m * m, &Z, m * m, &scratch, m, &b));
  PetscCall(PetscArrayzero(b, m));
  b[0] = k->beta;
  PhiAddDenseCost(k->phi, (k->rational ? RationalCostPerCube : PolynomialCostPerCube) * m * m * m);
  if (k->rational) {
    /* Where huge eigenvalues are known to mean decay, so does a Ritz value that noise has pushed through infinity */
    const PetscBool decays =
        (PetscBool)(pencil->singular_mass || (pencil->hermitian && pencil->growth * t < StiffExponent));
    DenseInverse form = {.sigma = PHI_REAL_POLE / k->phi->selection.scale};

    if (k->phi->hints.index_two) form.zero = IndexTwoZeroEigenvalue;
    else form.zero = decays ? ZeroEigenvalue : PHI_MIN_RTOL;
    form.zero = PetscMin(form.zero, form.sigma * t / StiffExponent);
    form.growth =
        pencil->hermitian || (pencil->assembled && pencil->diagonal_mass) ? pencil->growth : PETSC_MAX_REAL / t;
    form.accuracy = ProjectedToleranceFraction * PetscMax(ProjectedRtolFraction * k->eval->rtol, atol / k->beta);
    PetscCall(ProjectedMatrix(k, m, form.sigma, Z, scratch));
    PetscCall(DenseInverseExponential(m, Z, &form, t, b, y));
  } else {
    PetscCall(ProjectedMatrix(k, m, PETSC_INFINITY, Z, scratch));
    PetscCall(DensePhiAction(m, Z, m, t, 0, b, y));
  }
  PetscCall(PetscFree3(Z, scratch, b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Bergermann and Stoll's estimate, beta |l K^-1 t phi_1(-t L K^-1) e_1| */
static PetscErrorCode PaperEstimate(const Krylov *k, PetscReal t, PetscReal *estimate)
{
  const PetscInt m = k->m;
  PetscScalar   *T, *K, *b, *y;
  PetscBool      ok;

  PetscFunctionBegin;
  PetscCall(PetscCalloc4(m * m, &T, m * m, &K, 2 * m, &b, m, &y));
  b[m] = k->beta;
  PetscCall(ProjectedMatrix(k, m, PETSC_INFINITY, T, K));
  PetscCall(DensePhiAction(m, T, m, t, 1, b, y));
  for (PetscInt j = 0; j < m; j++) PetscCall(PetscArraycpy(K + j * m, k->K + j * k->ld, m));
  PetscCall(DenseSolve(m, K, 1, y, &ok));
  *estimate = ok ? PetscAbsScalar(k->L[m + (m - 1) * k->ld] * y[m - 1]) : PETSC_MAX_REAL;
  PetscCall(PetscFree4(T, K, b, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The error due to the rounding of the Krylov relations. With many different poles, y can be a large combination of
  their columns.
*/
static PetscErrorCode CombinationRounding(const Krylov *k, const PetscScalar y[], PetscReal *error)
{
  const PetscInt m = k->m;
  PetscScalar   *R, *z;
  PetscBool      ok;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(m * m, &R, m, &z));
  for (PetscInt j = 0; j < m; j++) {
    PetscReal norm;

    for (PetscInt i = 0; i < m; i++)
      R[i + j * m] = k->L[i + j * k->ld] + PHI_REAL_POLE / k->phi->selection.scale * k->K[i + j * k->ld];
    norm = DenseNorm2(m, R + j * m);
    for (PetscInt i = 0; i < m; i++) R[i + j * m] /= norm;
  }
  PetscCall(PetscArraycpy(z, y, m));
  PetscCall(DenseSolve(m, R, 1, z, &ok));
  *error = ok ? KRYLOV_RELATION_ROUNDING * DenseNorm2(m, z) : PETSC_MAX_REAL;
  PetscCall(PetscFree2(R, z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* L - lambda K has two subdiagonals, since a conjugate pair of poles adds two columns at once */
static void AddSample(const Krylov *k, Sampler *s, PetscComplex lambda)
{
  const PetscInt m   = k->m;
  PetscComplex  *row = s->rows + s->n * m;

  for (PetscInt j = 0; j < m; j++) {
    const PetscScalar *K = k->K + j * k->ld, *L = k->L + j * k->ld;

    for (PetscInt i = 0; i < PetscMin(j + 3, m); i++) s->matrix[i + j * m] = L[i] - lambda * K[i];
    row[j] = L[m] - lambda * K[m];
  }
  DenseSolveLeft(m, 2, s->matrix, row);
  s->lambda[s->n++] = lambda;
}

static PetscReal SampledEstimate(const Krylov *k, const Sampler *s, const KrylovOutput *out)
{
  PetscReal estimate = 0;

  for (PetscInt i = 0; i < s->n; i++) {
    const PetscComplex *row = s->rows + i * k->m;
    PetscComplex        psi = row[0] * k->beta * PetscExpComplex(-out->t * s->lambda[i]);

    for (PetscInt j = 0; j < k->m; j++) psi -= row[j] * out->y[j];
    if (!(PetscAbsComplex(psi) <= estimate)) estimate = PetscAbsComplex(psi);
    if (PetscIsNanReal(estimate)) break;
  }
  /* The tail of the newest vector is a forcing, whose effect grows with the size of the solution */
  if (k->q && s->n)
    estimate *= PetscMax(1, DenseNorm2(k->q, k->tails + k->m * k->q) * DenseNorm2(k->m, out->y) / k->eta);
  return (SampleSafety + SampleSafetyPerIndex * k->q) * estimate;
}

/*
  A further sample point. A shifted solve damps fast oscillations, and so hides them from samples near the real axis.
  The point is the Rayleigh quotient of the newest vector v, plus i times the size of the skew-Hermitian part of A on v.
*/
static PetscErrorCode LocateResidual(const Krylov *k, PetscReal t, PetscComplex *lambda)
{
  const Pencil *pencil = &k->phi->shift.pencil;
  Vec           v, Mv, *w = k->phi->work;
  PetscScalar   a, mass;
  PetscReal     skew, norm, weight;

  PetscFunctionBegin;
  PetscCall(BasisGetColumn(&k->phi->basis, k->m, &v));
  PetscCall(SparseMultiply(pencil->A, v, w[0]));
  PetscCall(PencilMultMass(pencil, v, w[2], &Mv));
  PetscCall(VecDot(w[0], Mv, &a));
  PetscCall(VecDotNorm2(v, Mv, &mass, &weight));
  /* A shell has no transpose, and all that is not along M v is taken to be skew */
  if (pencil->assembled) PetscCall(MatMultHermitianTranspose(pencil->A, v, w[1]));
  else PetscCall(ExprkCombine(w[1], 2, (PetscScalar[2]){-1, weight > 0 ? 2 * a / weight : 0}, (Vec[2]){w[0], Mv}));
  PetscCall(BasisRestoreColumn(&k->phi->basis, &v));
  PetscCall(VecAXPY(w[1], -1, w[0]));
  if (pencil->singular_mass) { /* constraint rows are not symmetric, and have no dynamics */
    PetscCall(VecCopy(w[1], w[0]));
    PetscCall(SparseMultiply(pencil->M, w[0], w[1]));
  }
  PetscCall(VecNorm(w[1], NORM_2, &skew));
  norm    = PetscSqrtReal(weight) * (pencil->singular_mass ? pencil->mass_scale : 1);
  *lambda = 0;
  if (weight > 0) *lambda = PetscCMPLX(PetscMax(PetscRealPart(a) / weight, 0), skew / 2 / norm);
  *lambda += PetscCMPLX(0, Samples[0][1] / t);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The norm of the change that the last Arnoldi step, or pair of steps, has made to an output */
static PetscErrorCode LastChange(const Krylov *k, const KrylovOutput *out, PetscReal *change)
{
  const PetscInt m = k->m - (k->m > 2 && k->L[k->m + (k->m - 2) * k->ld] != 0 ? 2 : 1);
  PetscScalar   *y;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(k->m, &y));
  if (m) PetscCall(KrylovCoordinates(k, m, out->t, out->atol, y));
  for (PetscInt i = 0; i < k->m; i++) y[i] -= out->y[i];
  *change = DenseNorm2(k->m, y);
  PetscCall(PetscFree(y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Raises the output's estimate to this one, where NaN counts as huge, and returns whether it meets the target */
static PetscBool RaiseEstimate(KrylovOutput *out, PetscReal estimate)
{
  if (!(estimate <= out->estimate)) out->estimate = estimate <= PETSC_MAX_REAL ? estimate : PETSC_MAX_REAL;
  return (PetscBool)(out->estimate <= out->target);
}

/* Sets the coordinates, the target and the estimate of one output, from the samples at hand */
static PetscErrorCode TestOutput(const Krylov *k, const Sampler *s, PetscReal fraction, KrylovOutput *out,
                                 PetscBool *converged)
{
  PetscScalar tail[PHI_MAX_TERMS] = {0};
  PetscReal   norm, size, estimate = 0;

  PetscFunctionBegin;
  PetscCall(KrylovCoordinates(k, k->m, out->t, out->atol, out->y));
  DenseMultiply("NN", k->q, 1, k->m, k->tails, k->q, out->y, k->m, 1, tail, k->q);
  norm          = DenseNorm2(k->m, out->y);
  size          = PetscSqrtReal(PetscMax(0, PetscSqr(norm) - PetscSqr(DenseNorm2(k->q, tail))));
  out->estimate = 0;
  out->target   = PHI_MIN_RTOL * k->beta;
  if (!(norm < PetscSqrtReal(PETSC_MAX_REAL))) estimate = PETSC_MAX_REAL;
  else {
    out->target = PetscMax(PHI_MIN_RTOL * PetscMax(k->beta, norm),
                           fraction / k->transient * PetscMax(out->atol, k->eval->rtol * size));
    if (k->m < k->vectors && k->phi->settings.estimate == PHI_ESTIMATE_PAPER)
      PetscCall(PaperEstimate(k, out->t, &estimate));
    else estimate = SampledEstimate(k, s, out);
  }
  *converged = RaiseEstimate(out, estimate);
  if (*converged && k->rational && k->phi->settings.pole_type != PHI_POLES_REAL)
    PetscCall(CombinationRounding(k, out->y, &estimate));
  *converged = RaiseEstimate(out, estimate);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The more expensive tests for operators that may oscillate or grow: more samples, and a small last change */
static PetscErrorCode TestOscillationAndGrowth(const Krylov *k, Sampler *s, PetscReal t, PetscInt n,
                                               KrylovOutput outputs[], PetscInt *worst, PetscBool *converged)
{
  const Pencil *pencil = &k->phi->shift.pencil;

  PetscFunctionBegin;
  if (pencil->skew * t > 1) {
    PetscComplex lambda = 0;

    PetscCall(LocateResidual(k, t, &lambda));
    AddSample(k, s, lambda);
    AddSample(k, s,
              PetscCMPLX(PetscRealPartComplex(lambda) / 2, MirrorSampleFactor * PetscImaginaryPartComplex(lambda)));
  }
  for (PetscInt j = 0; j < n && *converged; j++) {
    PetscReal change = 0;

    if (pencil->growth * t > 1) PetscCall(LastChange(k, &outputs[j], &change));
    *converged = (PetscBool)(RaiseEstimate(&outputs[j], change / 2) &&
                             RaiseEstimate(&outputs[j], (pencil->skew * t > 1 ? OscillationSafety : 1) *
                                                            SampledEstimate(k, s, &outputs[j])));
    if (!*converged) *worst = j;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Tests whether every output meets the given fraction of its tolerance. It starts with output *worst, and stops at the
  first that fails, whose index it returns there. The coordinates are complete only if all have converged.
*/
PetscErrorCode KrylovTestConvergence(Krylov *k, PetscReal fraction, PetscInt n, KrylovOutput outputs[], PetscInt *worst,
                                     PetscBool *converged)
{
  const Pencil   *pencil  = &k->phi->shift.pencil;
  const PetscBool sampled = (PetscBool)(k->m < k->vectors && k->phi->settings.estimate == PHI_ESTIMATE_SAMPLED);
  const PetscInt  first   = *worst;
  PetscReal       t       = 0;
  Sampler         s       = {0};

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PHI_Dense, k->phi, 0, 0, 0));
  PetscCall(PetscMalloc2((SAMPLES + OSCILLATORY_SAMPLES) * k->m, &s.rows, k->m * k->m, &s.matrix));
  for (PetscInt j = 0; j < n; j++) t = PetscMax(t, outputs[j].t);
  for (PetscInt i = 0; i < (k->rational ? SAMPLES : POLYNOMIAL_SAMPLES) && sampled; i++) {
    AddSample(k, &s, PetscCMPLX(Samples[i][0] / t, Samples[i][1] / t));
    if (Samples[i][0] > t * pencil->norm && !pencil->singular_mass) break;
  }
  *converged = PETSC_TRUE;
  for (PetscInt j = 0; j < n && *converged; j++) {
    PetscCall(TestOutput(k, &s, fraction, &outputs[(first + j) % n], converged));
    if (!*converged) *worst = (first + j) % n;
  }
  if (*converged && sampled && k->rational && k->eval->purpose > PHI_EARLY_STAGE)
    PetscCall(TestOscillationAndGrowth(k, &s, t, n, outputs, worst, converged));
  PetscCall(PetscFree2(s.rows, s.matrix));
  PetscCall(PetscLogEventEnd(PHI_Dense, k->phi, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
