/*
  The forward recurrence T_k(X) b = 2 X T_(k-1)(X) b - T_(k-2)(X) b, which adds sum_k c_k T_k(X) b to each output. A
  product and its vector work are one pass over the rows, and every third pass adds the three vectors at hand to the
  outputs. The norms of the vectors are monitored, and decide where each series is truncated. Its remainder at the
  eigenvalue 0 is spread over its last terms, so that the slow modes, whose errors would add up from step to step, have
  none.
*/
#include "phi/chebyshev/chebyshev.h"

enum { TERMS = 3 }; /* the terms that are added in one pass: the three vectors of the recurrence */
static const PetscReal NormInterval  = 0.25; /* the degrees between two norms, as a multiple of sqrt(width) */
static const PetscReal MaxTermGrowth = 30;   /* terms that have grown less than this round no worse than usual */

/* A bound on the norms of the T_k(X) b, for extrapolation to higher k */
typedef struct {
  PetscInt  k;           /* the degree at which the last norm was taken */
  PetscReal first;       /* |b| */
  PetscReal largest;     /* the largest norm so far */
  PetscReal growth_rate; /* the slope of the logarithm of the norm beyond k */
} Envelope;

/* next = a product + 2 x - old, where next may be old or product */
EXPRK_KERNEL static void Advance(PetscInt n, PetscReal a, const PetscScalar *PETSC_RESTRICT x, const PetscScalar *old,
                                 const PetscScalar *product, PetscScalar *next)
{
  for (PetscInt i = 0; i < n; i++) next[i] = a * product[i] + 2 * x[i] - old[i];
}

EXPRK_KERNEL static void Add(PetscInt n, const PetscScalar c[TERMS], const PetscScalar *const x[TERMS],
                             PetscScalar *PETSC_RESTRICT y)
{
  const PetscScalar *u = x[0], *v = x[1], *w = x[2], cu = c[0], cv = c[1], cw = c[2];

  for (PetscInt i = 0; i < n; i++) y[i] += cu * u[i] + cv * v[i] + cw * w[i];
}

/* The array of an output, and the coefficients with which the three vectors are added to it */
typedef struct {
  PetscScalar *x, c[TERMS];
} Accumulator;

/*
  v[2] = T_k(X) b, from v[0] and v[1] of the degrees k - 2 and k - 1; all three are added to the n sums. v[2] may
  overwrite v[0]. For k = 1, both v[0] and v[1] are b.
*/
static PetscErrorCode Step(const Recurrence *r, PetscInt k, const Vec v[3], PetscInt n, const Accumulator sums[])
{
  const Vec          read[2] = {v[0] == v[2] ? NULL : v[0], r->phi->shift.pencil.mass_inverse};
  const PetscScalar *a[2];
  PetscScalar       *out, tile[PACKED_TILE];
  PackedProduct      product;
  PetscInt           rows;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(v[1], &rows));
  PetscCall(PackedBegin(r->A, v[1], &product));
  PetscCall(ExprkGetArrays(2, read, a));
  PetscCall(VecGetArray(v[2], &out));
  for (PetscInt first = 0; first < rows; first += PACKED_TILE) {
    const PetscInt     m            = PetscMin(PACKED_TILE, rows - first);
    const PetscScalar *terms[TERMS] = {(a[0] ? a[0] : out) + first, product.x[0] + first, tile};

    PackedRows(&product, first, m, tile);
    for (PetscInt i = 0; i < m && a[1]; i++) tile[i] *= a[1][first + i];
    Advance(m, (k == 1 ? -2 : -4) / r->lambda_max, terms[1], terms[0], tile, n ? tile : out + first);
    for (PetscInt j = 0; j < n; j++) Add(m, sums[j].c, terms, sums[j].x + first);
    if (n) PetscCall(PetscArraycpy(out + first, tile, m));
  }
  PetscCall(VecRestoreArray(v[2], &out));
  PetscCall(ExprkRestoreArrays(2, read, a));
  PetscCall(PackedEnd(&product));
  PetscCall(PetscLogFlops((4.0 + 2 * TERMS * n) * rows));
  r->phi->vectors++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The vector that holds T_k(X) b */
#define Iterate(r, b, k) ((k) <= 0 ? (b) : (r)->phi->work[(k) % 2])

/* Computes the degrees k - 2 to k, and adds them to the outputs whose series reach that far */
static PetscErrorCode ThreeSteps(const Recurrence *r, Vec b, PetscInt k, Accumulator sums[])
{
  PetscInt n = 0;

  PetscFunctionBegin;
  for (Series *s = r->series; s < r->series + r->n; s++) {
    PetscScalar extra = 0;

    if (s->degree < k) continue;
    if (s->degree - k < CHEBYSHEV_SPREAD_FACTOR * PetscSqrtReal(s->width))
      extra = (s->remainder - s->redistributed) / (PetscReal)(s->degree - k + TERMS);
    sums[n] = (Accumulator){NULL, {s->c[k - 2] + extra, s->c[k - 1] + extra, s->c[k] + extra}};
    PetscCall(VecGetArray(s->x, &sums[n++].x));
    s->redistributed += TERMS * extra;
    s->reached = k;
  }
  for (PetscInt j = PetscMax(k - 2, 1); j <= k; j++)
    PetscCall(Step(r, j, (Vec[3]){Iterate(r, b, j - 2), Iterate(r, b, j - 1), Iterate(r, b, j)}, j == k ? n : 0, sums));
  n = 0;
  for (Series *s = r->series; s < r->series + r->n; s++)
    if (s->degree >= k) PetscCall(VecRestoreArray(s->x, &sums[n++].x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Sets the least degree at which the series meets its tolerance if the vectors stay within the envelope; it is -1 if the
  whole series is negligible. Returns false if there is no such degree.
*/
static PetscBool SetDegree(Series *s, const Envelope *e, PetscReal min_degree_factor)
{
  const PetscReal factor    = PetscExpReal(e->growth_rate);
  PetscReal       tail      = 0; /* the terms beyond j, in units of the vector at j */
  PetscScalar     remainder = 0;

  s->degree = s->length;
  for (PetscInt j = s->length - 2; j >= e->k && j + 1 >= min_degree_factor * PetscSqrtReal(s->width); j--) {
    PetscReal error;

    tail = factor * (tail + PetscAbsScalar(s->c[j + 1]));
    remainder += s->c[j + 1];
    if ((j + 1) % TERMS) continue;
    error = tail == 0 ? 0 : tail * e->largest * PetscExpReal(e->growth_rate * (j - e->k));
    if (!(error <= s->tolerance)) break;
    s->error     = error;
    s->degree    = j;
    s->remainder = remainder;
  }
  return (PetscBool)(s->degree < CHEBYSHEV_USABLE_FRACTION * s->length);
}

/* Whether the terms have grown so much that their rounding errors exceed the tolerance */
static PetscBool IsLostInRounding(const Series *s, const Envelope *e)
{
  const PetscReal term = e->k < 0 ? 0 : e->k * PetscAbsScalar(s->c[e->k]) * e->largest;
  PetscReal       sum  = 0;

  if (PHI_MIN_RTOL * term <= s->tolerance) return PETSC_FALSE;
  for (PetscInt j = 0; j < s->length; j++) sum += PetscAbsScalar(s->c[j]);
  return (PetscBool) !(term <= MaxTermGrowth * sum * e->first);
}

/* Adds the series for b to the outputs. b is neither work[0] nor work[1]. A failure is set in the Phi object. */
PetscErrorCode ChebyshevForwardSum(Recurrence *r, Vec b)
{
  Envelope     e      = {.k = -1, .growth_rate = r->growth_rate};
  PetscInt     stride = TERMS;
  Accumulator *sums;

  PetscFunctionBegin;
  PetscCall(VecNorm(b, NORM_2, &e.first));
  e.largest = e.first;
  for (Series *s = r->series; s < r->series + r->n; s++) {
    s->reached       = -1;
    s->redistributed = 0;
    s->error         = 0;
    stride           = PetscMax(stride, (PetscInt)(NormInterval * PetscSqrtReal(s->width)));
  }
  PetscCall(PetscMalloc1(r->n, &sums));
  while (e.first > 0) {
    PetscInt  last = -1, k = e.k;
    PetscReal norm;

    for (Series *s = r->series; s < r->series + r->n && !r->phi->reason; s++) {
      if (s->reached < k) continue;
      if (IsLostInRounding(s, &e) || !SetDegree(s, &e, r->min_degree_factor))
        PetscCall(PhiFail(r->phi, PHI_DIVERGED_ITS,
                          "Chebyshev's series does not converge within rounding, since the solution oscillates or "
                          "grows; try a shorter time, or -phi_type polynomial"));
      last = PetscMax(last, s->degree);
    }
    if (last > k && !r->phi->reason) PetscCall(PhiCheckBudget(r->phi, last - k));
    if (last <= k || r->phi->reason) break;
    while (k < PetscMin(last, e.k + stride)) {
      k += TERMS;
      PetscCall(ThreeSteps(r, b, k, sums));
    }
    PetscCall(VecNorm(Iterate(r, b, k), NORM_2, &norm));
    e.growth_rate = PetscMax(r->growth_rate, PetscLogReal(norm / e.largest) / (k - PetscMax(e.k, 0)));
    e.largest     = norm <= e.largest ? e.largest : norm;
    e.k           = k;
  }
  r->growth_rate       = e.growth_rate;
  r->min_degree_factor = 0;
  r->degree            = PetscMax(r->degree, e.k);
  PetscCall(PetscFree(sums));
  PetscFunctionReturn(PETSC_SUCCESS);
}
