/*
  A request for one time, with all its vectors in one recurrence. Clenshaw's recurrence hides the growth that eigenvalues
  off the interval cause. So that is measured beforehand.
*/
#include "phi/chebyshev/chebyshev.h"
#include <float.h>

static const PetscReal Usable   = 0.8;  /* the part of the coefficients that the end of their array has not spoilt */
static const PetscReal Rounding = 0.3;  /* of the tolerance, that rounding may take */
static const PetscReal Lumping  = 0.25; /* of the root of the width: the terms that take up what is left out */

enum { LEAST_SINGLES = 8 }; /* terms, fewer than which do not pay for the change of precision */

typedef struct {
  PackedSeries series;
  Vec          b[PHI_MAX_TERMS];
  PetscReal    sizes[PHI_MAX_TERMS]; /* t^k |M^-1 b_k| */
  PetscInt     index[PHI_MAX_TERMS], terms[PHI_MAX_TERMS];
  PetscReal    width, *phis;
  PetscInt     length;
  PetscReal    error, largest; /* what is left out, and the sum of the norms of the terms */
} Joint;

/* The terms that each input needs if the T_j(X) b grow at this rate; false if the series do not converge */
static PetscBool Truncate(Joint *s, PetscReal rate, PetscReal tolerance)
{
  const PetscReal shrink = PetscExpReal(-rate);

  s->series.terms = 1;
  s->error = s->largest = 0;
  for (PetscInt i = s->series.n - 1; i >= 0; i--) {
    const PetscReal *c = s->phis + (size_t)s->index[i] * s->length, share = (tolerance - s->error) / (i ? 2 * i : 1);
    PetscReal        norm = s->sizes[i] * PetscExpReal(rate * s->length), tail = 0;

    s->terms[i] = s->length;
    for (PetscInt j = s->length - 1; j >= 0; j--) {
      const PetscReal term = c[j] * (norm *= shrink);

      if (s->terms[i] == j + 1 && j && tail + term <= share) tail += term, s->terms[i] = j;
      s->largest += term;
    }
    s->error += tail;
    s->series.terms = PetscMax(s->series.terms, s->terms[i]);
  }
  return (PetscBool)(s->series.terms < Usable * s->length);
}

/*
  The terms that need double precision. Rounding moves the slow eigenvalues by a part of the fastest, and adds up over
  the terms.
*/
static PetscInt CountDoubles(const Joint *s, PetscReal rate, PetscReal tolerance)
{
  PetscReal left = Rounding * tolerance / (FLT_EPSILON / 2 * (s->width / 4 + s->series.terms));
  PetscInt  j    = s->series.terms - 1;

  for (; j >= 0; j--) {
    for (PetscInt i = 0; i < s->series.n; i++)
      left -= s->phis[(size_t)s->index[i] * s->length + j] * s->sizes[i] * PetscExpReal(rate * j);
    if (!(left > 0)) break;
  }
  return s->series.terms - j > LEAST_SINGLES ? j + 1 : s->series.terms;
}

/* What a series leaves out at the eigenvalue 0 is spread over its last terms, so that the slowest modes have no error */
static PetscErrorCode Sum(Phi phi, Packed A, Joint *s, PetscReal t, Vec x)
{
  const PetscInt n = s->series.n;
  PetscScalar   *c;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1((size_t)n * s->series.terms, &c));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal *phis = s->phis + (size_t)s->index[i] * s->length, power = PetscPowRealInt(t, s->index[i]);
    const PetscInt   last = PetscMin(s->terms[i], 2 + (PetscInt)(Lumping * PetscSqrtReal(s->width)));
    PetscReal        rest = 0;

    for (PetscInt j = s->length - 1; j >= s->terms[i]; j--) rest += phis[j];
    for (PetscInt j = 0; j < s->terms[i]; j++)
      c[n * j + i] = power * (phis[j] + (j + last >= s->terms[i] ? rest / last : 0));
  }
  s->series.c = c;
  PetscCall(PackedSum(A, &s->series, phi->work, x));
  PetscCall(PetscFree(c));
  phi->vectors += (s->series.terms + s->series.doubles) / 2;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a request with one output and no b_0. It is not *served if the series would be spoilt by growth or rounding. */
PetscErrorCode ChebyshevSumJointly(const Recurrence *r, const PhiEvaluation *eval, PetscReal tolerance, Growth *growth,
                                   PetscBool *served)
{
  Phi             phi    = r->phi;
  const Pencil   *pencil = &phi->shift.pencil;
  const PetscReal t      = eval->t[0];
  Joint           s      = {.series = {1, 2 / r->top, pencil->mass_inverse, .b = s.b}, .width = t * r->top};
  PetscReal       norm, rounding;
  PetscInt        degree;

  PetscFunctionBegin;
  for (PetscInt k = 1; k <= eval->p; k++) {
    if (!eval->b[k]) continue;
    s.b[s.series.n]     = eval->b[k];
    s.sizes[s.series.n] = eval->norms[k] * PetscPowRealInt(t, k);
    if (pencil->mass_inverse) PetscCall(VecPointwiseMult(phi->work[0], pencil->mass_inverse, eval->b[k]));
    if (pencil->mass_inverse) PetscCall(VecNorm(phi->work[0], NORM_2, &norm));
    if (pencil->mass_inverse) s.sizes[s.series.n] = norm * PetscPowRealInt(t, k);
    s.index[s.series.n++] = k;
  }
  s.length = ChebyshevLength(s.width);
  PetscCall(PetscMalloc1((size_t)s.length * (eval->p + 1), &s.phis));
  ChebyshevExpand(s.width, eval->p, s.length, s.phis);
  do {
    *served = Truncate(&s, growth->rate, tolerance);
    degree  = growth->degree;
    if (*served) PetscCall(ChebyshevMeasureGrowth(r, eval, s.series.terms, growth));
  } while (growth->degree != degree);
  s.series.doubles = CountDoubles(&s, growth->rate, tolerance);
  rounding         = PETSC_MACHINE_EPSILON * s.series.terms * s.largest;
  if (rounding > Rounding * tolerance) *served = PETSC_FALSE;
  if (*served) PhiReportRounding(phi, rounding, tolerance);
  if (*served) PetscCall(PhiCheckBudget(phi, (s.series.terms + s.series.doubles) / 2.0));
  if (*served && !phi->reason) PetscCall(Sum(phi, r->A, &s, t, eval->x[0]));
  if (*served && !phi->reason) PetscCall(PhiMonitor(phi, s.series.terms - 1, s.error, tolerance));
  PetscCall(PetscFree(s.phis));
  PetscFunctionReturn(PETSC_SUCCESS);
}
