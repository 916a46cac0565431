/*
  A request for one time, with all its vectors in one recurrence. Clenshaw's recurrence hides the growth that eigenvalues
  off the interval cause, so that is measured beforehand. Where it would spoil the sum, the time is cut into substeps.
*/
#include "phi/chebyshev/chebyshev.h"
#include <float.h>

static const PetscReal Usable   = 0.8;  /* the part of the coefficients that the end of their array has not spoilt */
static const PetscReal Rounding = 0.3;  /* of the tolerance, that rounding may take */
static const PetscReal Lumping  = 0.25; /* of the root of the width: the terms that take up what is left out */

enum { MOST_SUBSTEPS = 16 };
enum { LEAST_SINGLES = 8 }; /* terms, fewer than which do not pay for the change of precision */

/* One substep */
typedef struct {
  PackedSeries series;
  Vec          b[PHI_MAX_TERMS];
  PetscReal    sizes[PHI_MAX_TERMS]; /* |M^-1 b| */
  PetscInt     terms[PHI_MAX_TERMS];
  PetscReal    width;
  PetscReal   *c; /* `length` coefficients for each input, all positive */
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
    const PetscReal *c = s->c + (size_t)i * s->length, share = (tolerance - s->error) / (i ? 2 * i : 1);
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
      left -= s->c[(size_t)i * s->length + j] * s->sizes[i] * PetscExpReal(rate * j);
    if (!(left > 0)) break;
  }
  return s->series.terms - j > LEAST_SINGLES ? j + 1 : s->series.terms;
}

/* What a series leaves out at the eigenvalue 0 is spread over its last terms, so that the slowest modes have no error */
static PetscErrorCode Sum(Phi phi, Packed A, Joint *s, Vec x)
{
  const PetscInt n = s->series.n;
  PetscScalar   *c;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1((size_t)n * s->series.terms, &c));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal *phis = s->c + (size_t)i * s->length;
    const PetscInt   last = PetscMin(s->terms[i], 2 + (PetscInt)(Lumping * PetscSqrtReal(s->width)));
    PetscReal        rest = 0;

    for (PetscInt j = s->length - 1; j >= s->terms[i]; j--) rest += phis[j];
    for (PetscInt j = 0; j < s->terms[i]; j++) c[n * j + i] = phis[j] + (j + last >= s->terms[i] ? rest / last : 0);
  }
  s->series.c = c;
  PetscCall(PackedSum(A, &s->series, phi->work, x));
  PetscCall(PetscFree(c));
  phi->vectors += (s->series.terms + s->series.doubles) / 2;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The inputs of the substep of length t that begins at `now`. There the forcing b_k s^(k-1) / (k-1)! has derivatives of
  all lower orders too, so that b_k goes with the sum of now^(k-j) / (k-j)! t^j phi_j.
*/
static PetscErrorCode SetInputs(Phi phi, const PhiRequest *request, PetscReal now, PetscReal t, Joint *s)
{
  const Vec  inverse = phi->shift.pencil.inverse;
  PetscReal *phis;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1((size_t)s->length * (request->p + 1), &phis));
  ChebyshevExpand(s->width, request->p, s->length, phis);
  for (PetscInt k = 1; k <= request->p; k++) {
    const PetscInt i      = s->series.n;
    PetscReal      weight = PetscPowRealInt(t, k);

    if (!request->b[k]) continue;
    s->b[s->series.n++] = request->b[k];
    s->sizes[i]         = request->norms[k];
    if (inverse) PetscCall(VecPointwiseMult(phi->work[0], inverse, request->b[k]));
    if (inverse) PetscCall(VecNorm(phi->work[0], NORM_2, &s->sizes[i]));
    for (PetscInt j = k; j > 0 && weight > 0; j--, weight *= now / t / (k - j))
      for (PetscInt d = 0; d < s->length; d++)
        s->c[(size_t)i * s->length + d] += weight * phis[(size_t)j * s->length + d];
  }
  PetscCall(PetscFree(phis));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x is the change from `now` to now + t, for a request whose b_1 holds the product of -A with the state at `now` too */
static PetscErrorCode Substep(const Recurrence *r, const PhiRequest *request, PetscReal now, PetscReal t,
                              PetscReal tolerance, Growth *growth, Vec x, PetscBool *served)
{
  Phi       phi = r->phi;
  Joint     s   = {.series = {1, 2 / r->top, phi->shift.pencil.inverse, .b = s.b}, .width = t * r->top};
  PetscReal rounding;
  PetscInt  degree;

  PetscFunctionBegin;
  s.length = ChebyshevLength(s.width);
  PetscCall(PetscCalloc1((size_t)s.length * request->p, &s.c));
  PetscCall(SetInputs(phi, request, now, t, &s));
  do {
    *served = Truncate(&s, growth->rate, tolerance);
    degree  = growth->degree;
    if (*served) PetscCall(ChebyshevMeasureGrowth(r, request, s.series.terms, growth));
  } while (growth->degree != degree);
  s.series.doubles = CountDoubles(&s, growth->rate, tolerance);
  rounding         = PETSC_MACHINE_EPSILON * s.series.terms * s.largest;
  if (rounding > Rounding * tolerance) *served = PETSC_FALSE;
  if (*served) PetscCall(PhiCheckBudget(phi, (request->t[0] - now) / t * (s.series.terms + s.series.doubles) / 2));
  if (*served && !phi->reason) {
    PetscCall(Sum(phi, r->A, &s, x));
    PetscCall(PhiMonitor(phi, s.series.terms - 1, s.error, tolerance));
    PhiReportRounding(phi, rounding, tolerance);
  }
  PetscCall(PetscFree(s.c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Integrate(const Recurrence *r, const PhiRequest *request, PetscInt substeps, PetscReal tolerance,
                                Growth *growth, PetscBool *served)
{
  const PetscReal t    = request->t[0] / substeps;
  const Vec       x    = request->x[0];
  PhiRequest      rest = *request;
  Vec            *work;

  PetscFunctionBegin;
  PetscCall(Substep(r, request, 0, t, tolerance / substeps, growth, x, served));
  if (substeps == 1 || !*served) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecDuplicateVecs(x, 2, &work));
  rest.b[1] = work[0];
  for (PetscInt i = 1; i < substeps && *served && !r->phi->reason; i++) {
    PetscCall(SparseMultiply(r->phi->shift.pencil.A, x, work[0]));
    PetscCall(ExprkCombine(work[0], request->b[1] ? 2 : 1, (PetscScalar[]){-1, 1}, (Vec[]){work[0], request->b[1]}));
    PetscCall(VecNorm(work[0], NORM_2, &rest.norms[1]));
    PetscCall(Substep(r, &rest, i * t, t, tolerance / substeps, growth, work[1], served));
    PetscCall(VecAXPY(x, 1, work[1]));
  }
  PetscCall(VecDestroyVecs(2, &work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a request with one output and no b_0. It is not *served if growth or rounding would spoil even short series. */
PetscErrorCode ChebyshevSumJointly(const Recurrence *r, const PhiRequest *request, PetscReal tolerance, Growth *growth,
                                   PetscBool *served)
{
  PetscInt substeps = 1;

  PetscFunctionBegin;
  do PetscCall(Integrate(r, request, substeps, tolerance, growth, served));
  while (!*served && growth->rate > 0 && (substeps *= 2) <= MOST_SUBSTEPS);
  PetscFunctionReturn(PETSC_SUCCESS);
}
