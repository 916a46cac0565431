/* The TS's tolerances, which hold unknown by unknown, and what they come to in the 2-norm of Krylov methods */
#include "ts/problem/problem.h"

enum { TILE = 256, LANES = 8 }; /* unknowns that are weighed at once */
static const PetscReal Gathering =
    3;                              /* tolerances: errors gather in a few places, which the maximum norm sees in full */
static const PetscReal Felt = 0.02; /* of their size: the change by a multiplier from which its error counts in full */
static const PetscReal Fallback = 1e-6; /* for a relative tolerance that is zero or a vector */

/* A relative tolerance that can be divided by */
PetscReal ProblemRtol(const Problem *p)
{
  return p->ts->rtol > 0 && p->ts->rtol < 1 && !p->ts->vrtol ? p->ts->rtol : Fallback;
}

/* A copy of a vector of tolerances, or NULL; a velocity has that of its displacement */
static PetscErrorCode Adopt(Problem *p, Vec given, Vec *own)
{
  PetscFunctionBegin;
  if (!given) PetscCall(VecDestroy(own));
  else if (!*own) PetscCall(VecDuplicate(p->u, own));
  for (PetscInt half = 0; half <= (PetscInt)p->second && given; half++)
    PetscCall(ProblemImport(p, given, half, 1, *own));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = |A| |x| in units of each row's own unknown; 0 where A does not say */
static PetscErrorCode Gather(Problem *p, Vec x, Vec y)
{
  PetscFunctionBegin;
  if (!p->A || !p->entries) PetscCall(VecZeroEntries(y));
  else {
    PetscCall(SparseBound(p->A, x, y));
    PetscCall(MatGetDiagonal(p->A, p->work[2]));
    PetscCall(ExprkDivide(y, y, p->work[2]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Programs take algebraic rows out of the error test by a huge atol, but nothing else would then hold them. So such an
  unknown gets what its row makes of the tolerances of the others.
*/
PetscErrorCode ProblemUpdateTolerances(Problem *p)
{
  const Vec          v[4] = {p->M_sums, p->work[0], p->work[1], p->multipliers};
  const PetscScalar *a[4];
  PetscScalar       *atol;
  PetscReal          least, largest;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(Adopt(p, p->second ? p->ts->vrtol : NULL, &p->rtol));
  PetscCall(Adopt(p, p->second || p->algebraic ? p->ts->vatol : NULL, &p->atol));
  if (!p->atol || !p->algebraic) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecMin(p->atol, NULL, &least));
  PetscCall(VecNorm(p->u, NORM_INFINITY, &largest));
  PetscCall(ExprkSupport(p->M_sums, p->work[0]));
  PetscCall(VecSet(p->work[1], PetscSqrtReal(PETSC_MAX_REAL)));
  PetscCall(VecPointwiseMin(p->work[1], p->work[1], p->atol));
  PetscCall(VecPointwiseMult(p->work[1], p->work[1], p->work[0]));
  PetscCall(Gather(p, p->work[1], p->work[0]));
  PetscCall(Gather(p, p->u, p->work[1]));
  PetscCall(VecGetLocalSize(p->u, &n));
  PetscCall(ExprkGetArrays(4, v, a));
  PetscCall(VecGetArray(p->atol, &atol));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal passed = PetscAbsScalar(a[1][i]), terms = PetscAbsScalar(a[2][i]);

    if (a[0][i] != 0 || (a[3] && a[3][i] != 0)) continue; /* a multiplier follows from the rest, and nothing from it */
    atol[i] = PetscMin(PetscRealPart(atol[i]),
                       (passed > 0  ? PetscMin(passed, least + ProblemRtol(p) * largest)
                        : terms > 0 ? 0
                                    : least) +
                           ProblemRtol(p) * (terms > 0 || !p->A ? PetscMin(terms, largest) : largest));
  }
  PetscCall(VecRestoreArray(p->atol, &atol));
  PetscCall(ExprkRestoreArrays(4, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#define ToleranceVectors(p) (p)->atol ? (p)->atol : (p)->ts->vatol, (p)->rtol ? (p)->rtol : (p)->ts->vrtol

/* Sizes become tolerances, for the n unknowns from `first` on */
EXPRK_KERNEL static void Tolerate(const Problem *p, const PetscScalar *const vectors[2], PetscInt first, PetscInt n,
                                  PetscReal w[])
{
  const PetscScalar *atols = vectors[0], *rtols = vectors[1];
  const PetscReal    atol = p->ts->atol, rtol = p->ts->rtol;

  for (PetscInt i = 0; i < n; i++)
    w[i] = (atols ? PetscRealPart(atols[first + i]) : atol) + (rtols ? PetscRealPart(rtols[first + i]) : rtol) * w[i];
}

/* Adds the squares of numbers that are not negative to sum, and raises largest. Both are kept in lanes, for speed. */
EXPRK_KERNEL static void Tally(PetscInt n, PetscReal x[TILE], PetscReal *sum, PetscReal *largest)
{
  PetscReal sums[LANES] = {0}, most[LANES] = {0};

  while (n % LANES) x[n++] = 0;
  for (PetscInt i = 0; i < n; i += LANES)
    for (int l = 0; l < LANES && sum; l++) sums[l] += x[i + l] * x[i + l];
  for (PetscInt i = 0; i < n; i += LANES)
    for (int l = 0; l < LANES && largest; l++) most[l] = x[i + l] > most[l] ? x[i + l] : most[l];
  for (int l = 0; l < LANES; l++) {
    if (sum) *sum += sums[l];
    if (largest) *largest = PetscMax(*largest, most[l]);
  }
}

/* x = 1 / w, and 0 for an unknown that does not count, as in TSErrorWeightedNorm(); returns how many do */
EXPRK_KERNEL static PetscReal Invert(PetscInt n, const PetscReal w[], PetscReal x[])
{
  int64_t count = 0;

  for (PetscInt i = 0; i < n; i++) {
    const int64_t counts = !(w[i] <= 0);

    x[i] = counts ? w[i] : INFINITY;
    count += counts;
  }
  for (PetscInt i = 0; i < n; i++) x[i] = 1 / x[i];
  return (PetscReal)count;
}

/* w = atol + rtol |u| */
PetscErrorCode ProblemTolerances(Problem *p, Vec u, Vec w)
{
  const Vec v[3] = {ToleranceVectors(p), u};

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
    Tolerate(p, a, first, m, tile);
    for (PetscInt i = 0; i < m; i++) out[first + i] = tile[i];
  }
  PetscCall(ExprkRestoreArrays(3, v, a));
  PetscCall(VecRestoreArrayWrite(w, &out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  As TSErrorWeightedNorm() in both norms, of which the second may be NULL; but with the constraints held, and a huge
  value for a NaN. The noise in a multiplier grows like 1/h, so in a step too short for it to move the other unknowns
  it counts the less.
*/
PetscErrorCode ProblemDistances(Problem *p, Vec x, Vec y, PetscReal *mean, PetscReal *most)
{
  const Vec          v[5]    = {ToleranceVectors(p), x, y, p->multipliers};
  const PetscReal    impulse = PetscMin(1, p->h * p->drive / Felt);
  const PetscReal    ignored = p->ts->adapt->ignore_max;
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
    Tolerate(p, a, first, m, w);
    for (PetscInt i = 0; i < m && ignored > 0; i++)
      if (PetscMin(PetscAbsScalar(left[i]), PetscAbsScalar(right[i])) < ignored) w[i] = 0;
    count += Invert(m, w, errors);
    for (PetscInt i = 0; i < m; i++) errors[i] *= PetscAbsScalar(left[i] - right[i]);
    for (PetscInt i = 0; i < m && a[4]; i++) errors[i] *= a[4][first + i] != 0 ? impulse : 1;
    Tally(m, errors, &sum, most ? &largest : NULL);
  }
  PetscCall(ExprkRestoreArrays(5, v, a));
  PetscCallMPI(MPI_Allreduce(((PetscReal[2]){sum, count}), sums, 2, MPIU_REAL, MPIU_SUM, ProblemComm(p)));
  *mean = PetscSqrtReal(sums[0] / PetscMax(sums[1], 1));
  if (!(*mean <= PETSC_MAX_REAL)) *mean = largest = PetscSqrtReal(PETSC_MAX_REAL);
  if (most) PetscCallMPI(MPI_Allreduce(&largest, most, 1, MPIU_REAL, MPIU_MAX, ProblemComm(p)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemDistance(Problem *p, Vec x, Vec y, NormType type, PetscReal *distance)
{
  PetscReal mean;

  return type == NORM_INFINITY ? ProblemDistances(p, x, y, &mean, distance) : ProblemDistances(p, x, y, distance, NULL);
}

/* All but whether to rescale */
PetscErrorCode ProblemTally(Problem *p, Vec u, Weights *weights)
{
  const Vec v[4] = {ToleranceVectors(p), u, p->S};

  const PetscScalar *a[4];
  PetscReal          square = 0, count = 0, inverse = 0, size = 0, loosest = 0, tightest = 0, sums[3], largest[3];
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(ExprkGetArrays(4, v, a));
  for (PetscInt first = 0; first < n; first += TILE) {
    const PetscInt m = PetscMin(TILE, n - first);
    PetscReal      x[TILE], w[TILE];

    for (PetscInt i = 0; i < m; i++) w[i] = x[i] = PetscAbsScalar(a[2][first + i]);
    Tolerate(p, a, first, m, w);
    for (PetscInt i = 0; i < m && a[3]; i++)
      x[i] *= PetscRealPart(a[3][first + i]), w[i] *= PetscRealPart(a[3][first + i]);
    Tally(m, x, &square, &size);
    Tally(m, w, NULL, &loosest);
    count += Invert(m, w, x);
    Tally(m, x, &inverse, &tightest);
  }
  PetscCall(ExprkRestoreArrays(4, v, a));
  PetscCallMPI(MPI_Allreduce(((PetscReal[3]){square, count, inverse}), sums, 3, MPIU_REAL, MPIU_SUM, ProblemComm(p)));
  PetscCallMPI(
      MPI_Allreduce(((PetscReal[3]){size, loosest, tightest}), largest, 3, MPIU_REAL, MPIU_MAX, ProblemComm(p)));
  *weights = (Weights){.norm     = sums[0] == 0 ? largest[0] : PetscSqrtReal(sums[0]),
                       .largest  = largest[0],
                       .loosest  = largest[1],
                       .tightest = largest[2] > 0 ? 1 / largest[2] : 0};
  /* The squares of tiny numbers underflow, and those of their inverses overflow */
  if (sums[2] > 0) weights->allowed = PetscMax(sums[1] / PetscSqrtReal(sums[2]), weights->tightest);
  if (sums[2] > 0 && p->ts->adapt->wnormtype == NORM_INFINITY)
    weights->allowed = PetscMin(weights->allowed, Gathering * weights->tightest);
  PetscFunctionReturn(PETSC_SUCCESS);
}
