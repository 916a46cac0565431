/*
  An evaluation for one time by Clenshaw's recurrence, which takes all inputs together, with one product for each
  degree. The recurrence runs from the highest degree down, and does not show whether the T_j(X) b grow. So the degree
  is fixed beforehand, from the growth that growth.c measures. The terms of high degree are small, and are summed in
  single precision.
*/
#include "phi/chebyshev/chebyshev.h"
#include <float.h>

static const PetscReal RoundingFraction = 0.3; /* the fraction of the tolerance that rounding errors may take */
enum { MIN_SINGLE_TERMS = 8 };                 /* fewer terms in single precision do not repay the conversion */

typedef struct {
  PackedSeries series;
  Vec          b[PHI_MAX_TERMS];     /* the inputs that are not zero */
  PetscInt     index[PHI_MAX_TERMS]; /* the phi index k of each input */
  PetscReal    sizes[PHI_MAX_TERMS]; /* t^k |M^-1 b_k| for each input */
  PetscInt     terms[PHI_MAX_TERMS]; /* the number of terms for each input */
  PetscReal    width;                /* t lambda_max */
  PetscReal   *phis;                 /* the coefficients, from ChebyshevExpand() */
  PetscInt     length;               /* the number of coefficients of each phi_k */
  PetscReal    error;                /* the estimate of the truncation error */
  PetscReal    norm_sum;             /* the sum of the norms of all terms, which scales the rounding error */
} ClenshawSum;

/* Sets the terms that each input needs if the T_j(X) b grow at this rate; false if the series do not converge */
static PetscBool Truncate(ClenshawSum *s, PetscReal growth_rate, PetscReal tolerance)
{
  const PetscReal shrink = PetscExpReal(-growth_rate);

  s->series.terms = 1;
  s->error = s->norm_sum = 0;
  for (PetscInt i = s->series.n - 1; i >= 0; i--) {
    const PetscReal *c = s->phis + (size_t)s->index[i] * s->length, share = (tolerance - s->error) / (i ? 2 * i : 1);
    PetscReal        norm = s->sizes[i] * PetscExpReal(growth_rate * s->length), tail = 0;

    s->terms[i] = s->length;
    for (PetscInt j = s->length - 1; j >= 0; j--) {
      PetscReal term;

      norm *= shrink;
      term = c[j] * norm;
      if (s->terms[i] == j + 1 && j && tail + term <= share) {
        tail += term;
        s->terms[i] = j;
      }
      s->norm_sum += term;
    }
    s->error += tail;
    s->series.terms = PetscMax(s->series.terms, s->terms[i]);
  }
  return (PetscBool)(s->series.terms < CHEBYSHEV_USABLE_FRACTION * s->length);
}

/*
  The number of leading terms that need double precision. The relative error of a term in single precision has two
  parts: rounding A moves t lambda by about epsilon width / 4, and each step of the recurrence adds one rounding.
*/
static PetscInt CountDoubleTerms(const ClenshawSum *s, PetscReal growth_rate, PetscReal tolerance)
{
  PetscReal left = RoundingFraction * tolerance / (FLT_EPSILON / 2 * (s->width / 4 + s->series.terms));
  PetscInt  j    = s->series.terms - 1;

  for (; j >= 0; j--) {
    for (PetscInt i = 0; i < s->series.n; i++)
      left -= s->phis[(size_t)s->index[i] * s->length + j] * s->sizes[i] * PetscExpReal(growth_rate * j);
    if (!(left > 0)) break;
  }
  return s->series.terms - j > MIN_SINGLE_TERMS ? j + 1 : s->series.terms;
}

/* The remainder of each series at the eigenvalue 0 is spread over its last terms, so that slow modes have no error */
static PetscErrorCode Sum(Phi phi, Packed A, ClenshawSum *s, PetscReal t, Vec x)
{
  const PetscInt n = s->series.n;
  PetscScalar   *c;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1((size_t)n * s->series.terms, &c));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal *phis = s->phis + (size_t)s->index[i] * s->length, power = PetscPowRealInt(t, s->index[i]);
    const PetscInt   last = PetscMin(s->terms[i], 2 + (PetscInt)(CHEBYSHEV_SPREAD_FACTOR * PetscSqrtReal(s->width)));
    PetscReal        remainder = 0;

    for (PetscInt j = s->length - 1; j >= s->terms[i]; j--) remainder += phis[j];
    for (PetscInt j = 0; j < s->terms[i]; j++)
      c[n * j + i] = power * (phis[j] + (j + last >= s->terms[i] ? remainder / last : 0));
  }
  s->series.c = c;
  PetscCall(PackedSum(A, &s->series, phi->work, x));
  PetscCall(PetscFree(c));
  phi->vectors += (s->series.terms + s->series.doubles) / 2;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For one output and no b_0. It is not *done if growth or rounding would spoil the series. */
PetscErrorCode ChebyshevClenshaw(const Recurrence *r, const PhiEvaluation *eval, PetscReal tolerance, Growth *growth,
                                 PetscBool *done)
{
  Phi             phi    = r->phi;
  const Pencil   *pencil = &phi->shift.pencil;
  const PetscReal t      = eval->t[0];
  ClenshawSum     s = {.series = {1, 2 / r->lambda_max, pencil->mass_inverse, .b = s.b}, .width = t * r->lambda_max};
  PetscReal       norm, rounding;
  PetscInt        degree;

  PetscFunctionBegin;
  for (PetscInt k = 1; k <= eval->p; k++) {
    if (!eval->b[k]) continue;
    norm = eval->norms[k];
    if (pencil->mass_inverse) {
      PetscCall(VecPointwiseMult(phi->work[0], pencil->mass_inverse, eval->b[k]));
      PetscCall(VecNorm(phi->work[0], NORM_2, &norm));
    }
    s.b[s.series.n]       = eval->b[k];
    s.sizes[s.series.n]   = norm * PetscPowRealInt(t, k);
    s.index[s.series.n++] = k;
  }
  s.length = ChebyshevLength(s.width);
  PetscCall(PetscMalloc1((size_t)s.length * (eval->p + 1), &s.phis));
  ChebyshevExpand(s.width, eval->p, s.length, s.phis);
  do {
    *done  = Truncate(&s, growth->growth_rate, tolerance);
    degree = growth->degree;
    if (*done) PetscCall(ChebyshevMeasureGrowth(r, eval, s.series.terms, growth));
  } while (growth->degree != degree);
  s.series.doubles = CountDoubleTerms(&s, growth->growth_rate, tolerance);
  rounding         = PETSC_MACHINE_EPSILON * s.series.terms * s.norm_sum;
  if (rounding > RoundingFraction * tolerance) *done = PETSC_FALSE;
  if (*done) {
    PhiReportRounding(phi, rounding, tolerance);
    PetscCall(PhiCheckBudget(phi, (s.series.terms + s.series.doubles) / 2.0));
    if (!phi->reason) PetscCall(Sum(phi, r->A, &s, t, eval->x[0]));
    if (!phi->reason) PetscCall(PhiMonitor(phi, s.series.terms - 1, s.error, tolerance));
  }
  PetscCall(PetscFree(s.phis));
  PetscFunctionReturn(PETSC_SUCCESS);
}
