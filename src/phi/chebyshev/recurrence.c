/*
  Adds sum c_k T_k(X) b to each output. A product and its vector work are one pass over the rows; in every third, the
  three vectors that are then at hand go into the outputs. What a series leaves out at the eigenvalue 0 is spread over
  its last terms, so that the slow modes, whose errors would add up from step to step, have none.
*/
#include "phi/chebyshev/chebyshev.h"

enum { TERMS = 3 };                    /* that are added at once */
static const PetscReal Looks    = 4;   /* at the norm, for each root of the width */
static const PetscReal Drowning = 30;  /* the growth of the terms from which their rounding counts */
static const PetscReal Usable   = 0.8; /* the part of the coefficients that the end of their array has not spoilt */

/* What is known of the norms of the T_k b */
typedef struct {
  PetscInt  k;
  PetscReal first, largest, rate;
} Envelope;

/* `next` may be `old` or `product` */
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

typedef struct {
  PetscScalar *x, c[TERMS];
} Sink;

/* T_k b, from the two before it. v[0] may be v[2], which is the new one; for k = 1 it is b. */
static PetscErrorCode Step(const Recurrence *r, PetscInt k, const Vec v[3], PetscInt n, const Sink sinks[])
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
    Advance(m, (k == 1 ? -2 : -4) / r->top, terms[1], terms[0], tile, n ? tile : out + first);
    for (PetscInt j = 0; j < n; j++) Add(m, sinks[j].c, terms, sinks[j].x + first);
    if (n) PetscCall(PetscArraycpy(out + first, tile, m));
  }
  PetscCall(VecRestoreArray(v[2], &out));
  PetscCall(ExprkRestoreArrays(2, read, a));
  PetscCall(PackedEnd(&product));
  PetscCall(PetscLogFlops((4.0 + 2 * TERMS * n) * rows));
  r->phi->vectors++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

#define Vector(r, b, k) ((k) <= 0 ? (b) : (r)->phi->work[(k) % 2])

/* Goes on to the degree k, which is the last of three, and adds those to the outputs that want them */
static PetscErrorCode Triple(const Recurrence *r, Vec b, PetscInt k, Sink sinks[])
{
  PetscInt n = 0;

  PetscFunctionBegin;
  for (Series *s = r->series; s < r->series + r->n; s++) {
    PetscScalar more = 0;

    if (s->degree < k) continue;
    if (s->degree - k < PetscSqrtReal(s->width) / Looks)
      more = (s->rest - s->lumped) / (PetscReal)(s->degree - k + TERMS);
    sinks[n] = (Sink){NULL, {s->c[k - 2] + more, s->c[k - 1] + more, s->c[k] + more}};
    PetscCall(VecGetArray(s->x, &sinks[n++].x));
    s->lumped += TERMS * more;
    s->reached = k;
  }
  for (PetscInt j = PetscMax(k - 2, 1); j <= k; j++)
    PetscCall(Step(r, j, (Vec[3]){Vector(r, b, j - 2), Vector(r, b, j - 1), Vector(r, b, j)}, j == k ? n : 0, sinks));
  n = 0;
  for (Series *s = r->series; s < r->series + r->n; s++)
    if (s->degree >= k) PetscCall(VecRestoreArray(s->x, &sinks[n++].x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Sets the least degree at which the series may end if the vectors stay within the envelope, which is -1 if it need not
  begin. False if it may not end at all.
*/
static PetscBool PlanDegree(Series *s, const Envelope *e, PetscReal least)
{
  const PetscReal factor = PetscExpReal(e->rate);
  PetscReal       tail   = 0; /* the terms beyond j, in units of the vector at j */
  PetscScalar     rest   = 0;

  s->degree = s->length;
  for (PetscInt j = s->length - 2; j >= e->k && j + 1 >= least * PetscSqrtReal(s->width); j--) {
    PetscReal error;

    tail = factor * (tail + PetscAbsScalar(s->c[j + 1]));
    rest += s->c[j + 1];
    if ((j + 1) % TERMS) continue;
    error = tail == 0 ? 0 : tail * e->largest * PetscExpReal(e->rate * (j - e->k));
    if (!(error <= s->tolerance)) break;
    s->error  = error;
    s->degree = j;
    s->rest   = rest;
  }
  return (PetscBool)(s->degree < Usable * s->length);
}

static PetscBool Drowns(const Series *s, const Envelope *e)
{
  const PetscReal term = e->k < 0 ? 0 : e->k * PetscAbsScalar(s->c[e->k]) * e->largest;
  PetscReal       sum  = 0;

  if (PHI_MIN_RTOL * term <= s->tolerance) return PETSC_FALSE;
  for (PetscInt j = 0; j < s->length; j++) sum += PetscAbsScalar(s->c[j]);
  return (PetscBool) !(term <= Drowning * sum * e->first);
}

/* b is none of the first two work vectors. A failure is left in the Phi object. */
PetscErrorCode ChebyshevRecur(Recurrence *r, Vec b)
{
  Envelope e      = {.k = -1, .rate = r->rate};
  PetscInt stride = TERMS;
  Sink    *sinks;

  PetscFunctionBegin;
  PetscCall(VecNorm(b, NORM_2, &e.first));
  e.largest = e.first;
  for (Series *s = r->series; s < r->series + r->n; s++) {
    s->reached = -1;
    s->lumped  = 0;
    s->error   = 0;
    stride     = PetscMax(stride, (PetscInt)(PetscSqrtReal(s->width) / Looks));
  }
  PetscCall(PetscMalloc1(r->n, &sinks));
  while (e.first > 0) {
    PetscInt  last = -1, k = e.k;
    PetscReal norm;

    for (Series *s = r->series; s < r->series + r->n && !r->phi->reason; s++) {
      if (s->reached < k) continue;
      if (Drowns(s, &e) || !PlanDegree(s, &e, r->least))
        PetscCall(PhiFail(r->phi, PHI_DIVERGED_ITS,
                          "Chebyshev's series does not converge within rounding, since the solution oscillates or "
                          "grows; try a shorter time, or -phi_type polynomial"));
      last = PetscMax(last, s->degree);
    }
    if (last > k && !r->phi->reason) PetscCall(PhiCheckBudget(r->phi, last - k));
    if (last <= k || r->phi->reason) break;
    while (k < PetscMin(last, e.k + stride)) PetscCall(Triple(r, b, k += TERMS, sinks));
    PetscCall(VecNorm(Vector(r, b, k), NORM_2, &norm));
    e.rate    = PetscMax(r->rate, PetscLogReal(norm / e.largest) / (k - PetscMax(e.k, 0)));
    e.largest = norm <= e.largest ? e.largest : norm;
    e.k       = k;
  }
  r->rate   = e.rate;
  r->least  = 0;
  r->degree = PetscMax(r->degree, e.k);
  PetscCall(PetscFree(sinks));
  PetscFunctionReturn(PETSC_SUCCESS);
}
