/*
  Weighted norms with the tolerances w_i = atol_i + rtol_i |u_i|, as in TSErrorWeightedNorm(). They are evaluated
  several times in a step, so each takes a single pass over its vectors, a tile at a time.
*/
#include "ts/problem/problem.h"

enum {
  TILE  = 256, /* the unknowns that are processed at once */
  LANES = 8    /* independent partial sums, which let the compiler vectorize a reduction */
};

/* With the maximum norm, an error's 2-norm may be this times the least tolerance: it gathers in a few places */
static const PetscReal MaxNormSpread = 3;
/* A multiplier's error counts in full once the multiplier changes other unknowns by this part of their magnitude */
static const PetscReal SignificantImpulse = 0.02;

/* Turns the moduli w of n unknowns from `first` on into tolerances. `vectors` holds atol and rtol, or NULLs. */
EXPRK_KERNEL static void ToTolerances(const Problem *p, const PetscScalar *const vectors[2], PetscInt first, PetscInt n,
                                      PetscReal w[])
{
  const PetscScalar *atols = vectors[0], *rtols = vectors[1];
  const PetscReal    atol = p->ts->atol, rtol = p->ts->rtol;

  for (PetscInt i = 0; i < n; i++)
    w[i] = (atols ? PetscRealPart(atols[first + i]) : atol) + (rtols ? PetscRealPart(rtols[first + i]) : rtol) * w[i];
}

/* For x >= 0: adds the squares to *sum, and raises *largest to the maximum. Either may be NULL. It pads x with 0. */
EXPRK_KERNEL static void Accumulate(PetscInt n, PetscReal x[TILE], PetscReal *sum, PetscReal *largest)
{
  PetscReal sums[LANES] = {0}, maxima[LANES] = {0};

  while (n % LANES) x[n++] = 0;
  for (PetscInt i = 0; i < n; i += LANES)
    for (int l = 0; l < LANES && sum; l++) sums[l] += x[i + l] * x[i + l];
  for (PetscInt i = 0; i < n; i += LANES)
    for (int l = 0; l < LANES && largest; l++) maxima[l] = x[i + l] > maxima[l] ? x[i + l] : maxima[l];
  for (int l = 0; l < LANES; l++) {
    if (sum) *sum += sums[l];
    if (largest) *largest = PetscMax(*largest, maxima[l]);
  }
}

/* x = 1 / w, and 0 for an unknown without a positive tolerance, which TS leaves out. Returns the number of others. */
EXPRK_KERNEL static PetscReal Invert(PetscInt n, const PetscReal w[], PetscReal x[])
{
  int64_t count = 0;

  for (PetscInt i = 0; i < n; i++) {
    const int64_t included = !(w[i] <= 0);

    x[i] = included ? w[i] : INFINITY;
    count += included;
  }
  for (PetscInt i = 0; i < n; i++) x[i] = 1 / x[i];
  return (PetscReal)count;
}

/* w = atol + rtol |u| */
PetscErrorCode NormsGetTolerances(Problem *p, Vec u, Vec w)
{
  const Vec          v[3] = {TolerancesAtolVector(p), TolerancesRtolVector(p), u};
  const PetscScalar *a[3];
  PetscScalar       *out;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(VecGetArrayWrite(w, &out));
  PetscCall(ExprkGetArrays(3, v, a));
  for (PetscInt first = 0; first < n; first += TILE) {
    const PetscInt m = PetscMin(TILE, n - first);
    PetscReal      tile[TILE];

    for (PetscInt i = 0; i < m; i++) tile[i] = PetscAbsScalar(a[2][first + i]);
    ToTolerances(p, a, first, m, tile);
    for (PetscInt i = 0; i < m; i++) out[first + i] = tile[i];
  }
  PetscCall(ExprkRestoreArrays(3, v, a));
  PetscCall(VecRestoreArrayWrite(w, &out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The rounding error of a multiplier grows like 1 / h, so its weight falls in a step too short for it to move others */
PetscReal NormsMultiplierWeight(const Problem *p)
{
  const PetscReal impulse = p->h * IndexMultiplierCoupling(p);

  return impulse > 0 ? PetscMin(1, impulse / SignificantImpulse) : 1;
}

/* The root mean square and the maximum of |x_i - y_i| / w_i; `max` may be NULL. A NaN gives a huge value. */
PetscErrorCode NormsWeightedErrors(Problem *p, Vec x, Vec y, PetscReal *rms, PetscReal *max)
{
  const Vec          v[5]              = {TolerancesAtolVector(p), TolerancesRtolVector(p), x, y, IndexMultipliers(p)};
  const PetscReal    multiplier_weight = NormsMultiplierWeight(p);
  const PetscReal    ignore_max        = p->ts->adapt->ignore_max;
  const PetscScalar *a[5];
  PetscReal          sum = 0, count = 0, largest = 0, sums[2];
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(x, &n));
  PetscCall(ExprkGetArrays(5, v, a));
  for (PetscInt first = 0; first < n; first += TILE) {
    const PetscInt     m    = PetscMin(TILE, n - first);
    const PetscScalar *left = a[2] + first, *right = a[3] + first;
    PetscReal          w[TILE], errors[TILE];

    for (PetscInt i = 0; i < m; i++) w[i] = PetscMax(PetscAbsScalar(left[i]), PetscAbsScalar(right[i]));
    ToTolerances(p, a, first, m, w);
    for (PetscInt i = 0; i < m && ignore_max > 0; i++)
      if (PetscMin(PetscAbsScalar(left[i]), PetscAbsScalar(right[i])) < ignore_max) w[i] = 0;
    count += Invert(m, w, errors);
    for (PetscInt i = 0; i < m; i++) errors[i] *= PetscAbsScalar(left[i] - right[i]);
    for (PetscInt i = 0; i < m && a[4]; i++) errors[i] *= a[4][first + i] != 0 ? multiplier_weight : 1;
    Accumulate(m, errors, &sum, max ? &largest : NULL);
  }
  PetscCall(ExprkRestoreArrays(5, v, a));
  PetscCallMPI(MPI_Allreduce(((PetscReal[2]){sum, count}), sums, 2, MPIU_REAL, MPIU_SUM, ProblemComm(p)));
  *rms = PetscSqrtReal(sums[0] / PetscMax(sums[1], 1));
  if (!(*rms <= PETSC_MAX_REAL)) *rms = largest = PetscSqrtReal(PETSC_MAX_REAL);
  if (max) PetscCallMPI(MPI_Allreduce(&largest, max, 1, MPIU_REAL, MPIU_MAX, ProblemComm(p)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The maximum of |x_i - y_i| / max(relative s_i, least w_i), where s_i is the larger of |x_i| and the state's |u_i|. It is
  meant for concentrations and the like, and is 0 if some u_i is negative by more than its tolerance.
*/
PetscErrorCode NormsRelativeError(Problem *p, Vec x, Vec y, PetscReal relative, PetscReal least, PetscReal *max)
{
  const Vec          v[5] = {TolerancesAtolVector(p), TolerancesRtolVector(p), x, y, p->u};
  const PetscScalar *a[5];
  PetscReal          maxima[2] = {0, 0}; /* of the errors, and of -u_i / w_i */
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(x, &n));
  PetscCall(ExprkGetArrays(5, v, a));
  for (PetscInt first = 0; first < n; first += TILE) {
    const PetscInt m = PetscMin(TILE, n - first);
    PetscReal      size[TILE], w[TILE], errors[TILE];

    for (PetscInt i = 0; i < m; i++)
      w[i] = size[i] = PetscMax(PetscAbsScalar(a[2][first + i]), PetscAbsScalar(a[4][first + i]));
    ToTolerances(p, a, first, m, w);
    (void)Invert(m, w, errors);
    for (PetscInt i = 0; i < m; i++) errors[i] *= PetscMax(-PetscRealPart(a[4][first + i]), 0);
    Accumulate(m, errors, NULL, &maxima[1]);
    for (PetscInt i = 0; i < m; i++) w[i] = w[i] > 0 ? PetscMax(relative * size[i], least * w[i]) : 0;
    (void)Invert(m, w, errors);
    for (PetscInt i = 0; i < m; i++) errors[i] *= PetscAbsScalar(a[2][first + i] - a[3][first + i]);
    Accumulate(m, errors, NULL, &maxima[0]);
  }
  PetscCall(ExprkRestoreArrays(5, v, a));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, maxima, 2, MPIU_REAL, MPIU_MAX, ProblemComm(p)));
  *max = maxima[1] > 1 ? 0 : maxima[0];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The weighted norm of x - y: the maximum for NORM_INFINITY, and otherwise the root mean square */
PetscErrorCode NormsWeightedError(Problem *p, Vec x, Vec y, NormType type, PetscReal *error)
{
  PetscReal rms;

  return type == NORM_INFINITY ? NormsWeightedErrors(p, x, y, &rms, error) : NormsWeightedErrors(p, x, y, error, NULL);
}

/*
  Sets all of `norms` but `rescale`, which ScalingMeasureState() adds. The scaling holds the weight of the multipliers,
  so their scaled tolerances are divided by it.
*/
PetscErrorCode NormsOfState(Problem *p, Vec u, StateNorms *norms)
{
  enum { STATE, TOLERANCE, WEIGHT }; /* S u, S w and 1 / (S w); the sum for S w counts the unknowns instead */
  const Vec       v[5] = {TolerancesAtolVector(p), TolerancesRtolVector(p), u, ScalingVector(p), IndexMultipliers(p)};
  const PetscReal multiplier_weight = NormsMultiplierWeight(p);
  const PetscScalar *a[5];
  PetscReal          sums[3] = {0, 0, 0}, maxima[3] = {0, 0, 0};
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(ExprkGetArrays(5, v, a));
  for (PetscInt first = 0; first < n; first += TILE) {
    const PetscInt m = PetscMin(TILE, n - first);
    PetscReal      x[TILE], w[TILE];

    for (PetscInt i = 0; i < m; i++) w[i] = x[i] = PetscAbsScalar(a[2][first + i]);
    ToTolerances(p, a, first, m, w);
    for (PetscInt i = 0; i < m && a[3]; i++) {
      x[i] *= PetscRealPart(a[3][first + i]);
      w[i] *= PetscRealPart(a[3][first + i]);
    }
    for (PetscInt i = 0; i < m && a[3] && a[4]; i++) w[i] /= a[4][first + i] != 0 ? multiplier_weight : 1;
    Accumulate(m, x, &sums[STATE], &maxima[STATE]);
    Accumulate(m, w, NULL, &maxima[TOLERANCE]);
    sums[TOLERANCE] += Invert(m, w, x);
    Accumulate(m, x, &sums[WEIGHT], &maxima[WEIGHT]);
  }
  PetscCall(ExprkRestoreArrays(5, v, a));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, 3, MPIU_REAL, MPIU_SUM, ProblemComm(p)));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, maxima, 3, MPIU_REAL, MPIU_MAX, ProblemComm(p)));
  /* The squares of tiny numbers underflow, and those of their inverses overflow; the maxima then take their place */
  *norms = (StateNorms){.norm    = sums[STATE] == 0 ? maxima[STATE] : PetscSqrtReal(sums[STATE]),
                        .largest = maxima[STATE],
                        .max_tol = maxima[TOLERANCE],
                        .min_tol = maxima[WEIGHT] > 0 ? 1 / maxima[WEIGHT] : 0};
  if (sums[WEIGHT] > 0) norms->tolerance = PetscMax(sums[TOLERANCE] / PetscSqrtReal(sums[WEIGHT]), norms->min_tol);
  if (sums[WEIGHT] > 0 && p->ts->adapt->wnormtype == NORM_INFINITY)
    norms->tolerance = PetscMin(norms->tolerance, MaxNormSpread * norms->min_tol);
  PetscFunctionReturn(PETSC_SUCCESS);
}
