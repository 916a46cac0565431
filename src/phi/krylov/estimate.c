/*
  The Krylov approximation and its error.

  With l and k the last rows of L and K, and y(t) the coordinates, the error is exactly psi(T) v, for the newest basis
  vector v and

    psi(lambda) = (l - lambda k) (L - lambda K)^-1 (beta exp(-t lambda) e_1 - y(t)).

  The sampled estimate is the largest |psi| over points that span the spectrum, which for a normal operator bounds the
  error whatever modes the data hide. Bergermann and Stoll's estimate is |psi(0)| after a step with an infinite pole.
*/
#include "phi/krylov/krylov.h"

/* t lambda. The imaginary parts keep the points away from real Ritz values, where the formula cancels. */
static const PetscReal Samples[][2] = {{0, 0.7}, {2.5, 1},  {7, 2},     {20, 5},
                                       {60, 15}, {300, 60}, {3e3, 600}, {1e9, 2e8}};
enum { SAMPLES = sizeof(Samples) / sizeof(Samples[0]) };

/* How far noise may move an eigenvalue of Z from zero. With index 2 it does so by its square root. */
static const PetscReal Noise = 1e-6, ChainedNoise = 3e-3;

/* The cost of the projected exponential over the cube of the dimension; with poles it takes a Schur form */
static const PetscReal PolynomialCube = 1.5, RationalCube = 6;

/* The rows (l - lambda k) (L - lambda K)^-1, which serve every time */
typedef struct {
  PetscInt      n;
  PetscComplex  lambda[SAMPLES + 2];
  PetscComplex *rows, *matrix;
} Sampler;

/* The leading m x m pencil as Z = K (L + sigma K)^-1, or with sigma = infinity as T = L K^-1 */
static PetscErrorCode Compress(const Krylov *k, PetscInt m, PetscReal sigma, PetscScalar Z[], PetscScalar scratch[])
{
  const PetscBool direct = (PetscBool)(sigma == PETSC_INFINITY);
  const PetscBool ready  = (PetscBool)(direct ? !k->rational
                                              : k->phi->settings.pole_type == PHI_POLES_REAL &&
                                                   k->phi->settings.estimate != PHI_ESTIMATE_PAPER);
  PetscBool       ok     = PETSC_TRUE;

  PetscFunctionBegin;
  for (PetscInt j = 0; j < m; j++) {
    for (PetscInt i = 0; i < m; i++) {
      const PetscScalar K = k->K[i + j * k->ld], L = k->L[i + j * k->ld];

      Z[ready ? i + j * m : j + i * m] = direct ? L : K;
      if (!ready) scratch[j + i * m] = direct ? K : L + sigma * K;
    }
  }
  if (ready) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DenseSolve(m, scratch, m, Z, &ok));
  PetscCall(PetscArraycpy(scratch, Z, m * m));
  for (PetscInt j = 0; j < m; j++)
    for (PetscInt i = 0; i < m; i++) Z[i + j * m] = ok ? scratch[j + i * m] : PETSC_INFINITY * (PetscReal)8;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The coordinates at time t from the first m relations */
PetscErrorCode KrylovCoordinates(const Krylov *k, PetscInt m, PetscReal t, PetscReal atol, PetscScalar y[])
{
  const Pencil *pencil = &k->phi->shift.pencil;
  PetscScalar  *Z, *scratch, *b;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(m * m, &Z, m * m, &scratch, m, &b));
  PetscCall(PetscArrayzero(b, m));
  b[0] = k->beta;
  PhiAddDenseCost(k->phi, (k->rational ? RationalCube : PolynomialCube) * m * m * m);
  if (k->rational) {
    /* Where huge eigenvalues are known to mean decay, a Ritz value that noise has pushed past infinity does too */
    const PetscBool decays = (PetscBool)(pencil->singular_mass || (pencil->hermitian && pencil->growth * t < 1e3));
    DenseInverse    form   = {.sigma    = PHI_REAL_POLE / k->phi->selection.scale,
                              .zero     = k->phi->hints.index_two ? ChainedNoise
                                          : decays                ? Noise
                                                                  : PHI_MIN_RTOL,
                              .accuracy = 0.01 * PetscMax(1e-3 * k->eval->rtol, atol / k->beta)};

    form.growth =
        pencil->hermitian || (pencil->assembled && pencil->diagonal_mass) ? pencil->growth : PETSC_MAX_REAL / t;
    form.zero = PetscMin(form.zero, form.sigma * t / 1e3);
    PetscCall(Compress(k, m, form.sigma, Z, scratch));
    PetscCall(DenseInverseExponential(m, Z, &form, t, b, y));
  } else {
    PetscCall(Compress(k, m, PETSC_INFINITY, Z, scratch));
    PetscCall(DensePhiAction(m, Z, m, t, 0, b, y));
  }
  PetscCall(PetscFree3(Z, scratch, b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* beta |l K^-1 t phi_1(-t T) e_1| */
static PetscErrorCode PaperEstimate(const Krylov *k, PetscReal t, PetscReal *estimate)
{
  const PetscInt m = k->m;
  PetscScalar   *T, *K, *b, *y;
  PetscBool      ok;

  PetscFunctionBegin;
  PetscCall(PetscCalloc4(m * m, &T, m * m, &K, 2 * m, &b, m, &y));
  b[m] = k->beta;
  PetscCall(Compress(k, m, PETSC_INFINITY, T, K));
  PetscCall(DensePhiAction(m, T, m, t, 1, b, y));
  for (PetscInt j = 0; j < m; j++) PetscCall(PetscArraycpy(K + j * m, k->K + j * k->ld, m));
  PetscCall(DenseSolve(m, K, 1, y, &ok));
  *estimate = ok ? PetscAbsScalar(k->L[m + (m - 1) * k->ld] * y[m - 1]) : PETSC_MAX_REAL;
  PetscCall(PetscFree4(T, K, b, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The relations hold to rounding, and with many different poles it can take a large combination of them to give y */
static PetscErrorCode Rounding(const Krylov *k, const PetscScalar y[], PetscReal *error)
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
  *error = ok ? 4 * PETSC_MACHINE_EPSILON * DenseNorm2(m, z) : PETSC_MAX_REAL;
  PetscCall(PetscFree2(R, z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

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

static PetscReal SampledEstimate(const Krylov *k, const Sampler *s, const KrylovGoal *goal)
{
  PetscReal estimate = 0;

  for (PetscInt i = 0; i < s->n; i++) {
    const PetscComplex *row = s->rows + i * k->m;
    PetscComplex        psi = row[0] * k->beta * PetscExpComplex(-goal->t * s->lambda[i]);

    for (PetscInt j = 0; j < k->m; j++) psi -= row[j] * goal->y[j];
    if (!(PetscAbsComplex(psi) <= estimate)) estimate = PetscAbsComplex(psi);
    if (PetscIsNanReal(estimate)) break;
  }
  /* The largest value may lie between the samples, and on the tail psi acts with its derivatives */
  if (k->q && s->n)
    estimate *= PetscMax(1, DenseNorm2(k->q, k->tails + k->m * k->q) * DenseNorm2(k->m, goal->y) / k->eta);
  return (1.5 + 0.4 * k->q) * estimate;
}

/*
  A shifted solve damps fast oscillations, and so hides them from samples near the real axis. The Rayleigh quotient of
  the newest vector, with the size of the skew part on it, says where else in the plane to look.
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
  *lambda += PetscCMPLX(0, 0.7 / t);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where growth cannot be ruled out, the last step must also have changed little */
static PetscErrorCode Change(const Krylov *k, const KrylovGoal *goal, PetscReal *change)
{
  const PetscInt m = k->m - (k->m > 2 && k->L[k->m + (k->m - 2) * k->ld] != 0 ? 2 : 1);
  PetscScalar   *y;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(k->m, &y));
  if (m) PetscCall(KrylovCoordinates(k, m, goal->t, goal->atol, y));
  for (PetscInt i = 0; i < k->m; i++) y[i] -= goal->y[i];
  *change = DenseNorm2(k->m, y);
  PetscCall(PetscFree(y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool Passes(KrylovGoal *goal, PetscReal estimate)
{
  if (!(estimate <= goal->estimate)) goal->estimate = estimate <= PETSC_MAX_REAL ? estimate : PETSC_MAX_REAL;
  return (PetscBool)(goal->estimate <= goal->target);
}

/* Sets the goal's coordinates, target and estimate, from the samples at hand */
static PetscErrorCode Assess(const Krylov *k, const Sampler *s, PetscReal share, KrylovGoal *goal, PetscBool *passes)
{
  PetscScalar tail[PHI_MAX_TERMS] = {0};
  PetscReal   norm, size, estimate = 0;

  PetscFunctionBegin;
  PetscCall(KrylovCoordinates(k, k->m, goal->t, goal->atol, goal->y));
  DenseMultiply("NN", k->q, 1, k->m, k->tails, k->q, goal->y, k->m, 1, tail, k->q);
  norm           = DenseNorm2(k->m, goal->y);
  size           = PetscSqrtReal(PetscMax(0, PetscSqr(norm) - PetscSqr(DenseNorm2(k->q, tail))));
  goal->estimate = 0;
  goal->target   = PHI_MIN_RTOL * k->beta;
  if (!(norm < PetscSqrtReal(PETSC_MAX_REAL))) estimate = PETSC_MAX_REAL;
  else {
    goal->target = PetscMax(PHI_MIN_RTOL * PetscMax(k->beta, norm), share * PetscMax(goal->atol, k->eval->rtol * size));
    if (k->m < k->vectors && k->phi->settings.estimate == PHI_ESTIMATE_PAPER)
      PetscCall(PaperEstimate(k, goal->t, &estimate));
    else estimate = SampledEstimate(k, s, goal);
  }
  *passes = Passes(goal, estimate);
  if (*passes && k->rational && k->phi->settings.pole_type != PHI_POLES_REAL)
    PetscCall(Rounding(k, goal->y, &estimate));
  *passes = Passes(goal, estimate);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The dearer tests, for operators that may oscillate or grow */
static PetscErrorCode Doubt(const Krylov *k, Sampler *s, PetscReal t, PetscInt n, KrylovGoal goals[], PetscInt *worst,
                            PetscBool *passes)
{
  const Pencil *pencil = &k->phi->shift.pencil;

  PetscFunctionBegin;
  if (pencil->skew * t > 1) {
    PetscComplex lambda = 0;

    PetscCall(LocateResidual(k, t, &lambda));
    AddSample(k, s, lambda);
    AddSample(k, s, PetscCMPLX(PetscRealPartComplex(lambda) / 2, -1.3 * PetscImaginaryPartComplex(lambda)));
  }
  for (PetscInt j = 0; j < n && *passes; j++) {
    PetscReal change = 0;

    if (pencil->growth * t > 1) PetscCall(Change(k, &goals[j], &change));
    *passes = (PetscBool)(Passes(&goals[j], change / 2) &&
                          Passes(&goals[j], (pencil->skew * t > 1 ? 3 : 1) * SampledEstimate(k, s, &goals[j])));
    if (!*passes) *worst = j;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Whether every goal meets its share of the tolerance. It starts with goal *worst, and stops at the first that fails,
  which it returns there; the coordinates are complete only if all pass.
*/
PetscErrorCode KrylovJudge(Krylov *k, PetscReal share, PetscInt n, KrylovGoal goals[], PetscInt *worst,
                           PetscBool *passes)
{
  const Pencil   *pencil  = &k->phi->shift.pencil;
  const PetscBool sampled = (PetscBool)(k->m < k->vectors && k->phi->settings.estimate == PHI_ESTIMATE_SAMPLED);
  const PetscInt  first   = *worst;
  PetscReal       t       = 0;
  Sampler         s       = {0};

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PHI_Dense, k->phi, 0, 0, 0));
  PetscCall(PetscMalloc2((SAMPLES + 2) * k->m, &s.rows, k->m * k->m, &s.matrix));
  for (PetscInt j = 0; j < n; j++) t = PetscMax(t, goals[j].t);
  for (PetscInt i = 0; i < (k->rational ? SAMPLES : 2) && sampled; i++) {
    AddSample(k, &s, PetscCMPLX(Samples[i][0] / t, Samples[i][1] / t));
    if (Samples[i][0] > t * pencil->norm && !pencil->singular_mass) break;
  }
  *passes = PETSC_TRUE;
  for (PetscInt j = 0; j < n && *passes; j++) {
    PetscCall(Assess(k, &s, share, &goals[(first + j) % n], passes));
    if (!*passes) *worst = (first + j) % n;
  }
  if (*passes && sampled && k->rational && k->eval->purpose > PHI_EARLY_STAGE)
    PetscCall(Doubt(k, &s, t, n, goals, worst, passes));
  PetscCall(PetscFree2(s.rows, s.matrix));
  PetscCall(PetscLogEventEnd(PHI_Dense, k->phi, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
