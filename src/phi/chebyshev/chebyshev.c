/* The method chebyshev: what it serves and at what cost, and a request as one recurrence for each of its vectors */
#include "phi/chebyshev/chebyshev.h"

/* A request takes Least + Root sqrt(|hA|) products, and for waves a part of |hA| itself */
static const PetscReal Least = 8, Root = 3.5, Waves = 5;
static const PetscReal Unaided  = 2; /* the factor on that outside adaptive steps, where tolerances are tight */
static const PetscReal Streamed = 2, Preparing = 10; /* the mean inputs of a term; the passes of a request */
static const PetscReal Packing    = 8;               /* in products */
static const PetscReal Expanding  = 500;             /* the coefficients, for each product */
static const PetscReal SlowGrowth = 2, SlowTurn = 2; /* e-foldings and radians, up to which the bounds say enough */
static const PetscReal Resonant = 6; /* the root of the e-foldings by which a convection would swell the terms */
static const PetscReal Scouting = 2, Certainty = 4; /* roots of the width: the least degree where they do not */
static const PetscReal Doubt = 10;                  /* and the factor on the estimate, if nobody else checks it */
/* An error here is as large as it may be and lies in all modes, where g magnifies it; a Krylov space's is neither */
static const PetscReal Margins[] = {
    [PHI_EARLY_STAGE] = 30, [PHI_LATE_STAGE] = 3, [PHI_SOLUTION] = 1, [PHI_STANDALONE] = 50};
static const PetscReal Roughly    = 0.1; /* of a result whose size is wanted */
static const PetscReal LeastWidth = 1e-6, MostWidth = 1e9;
enum { LEAST_SIZE = 200 }; /* below, a Krylov space is soon the whole one, and exact */
enum { INDICES = PHI_MAX_TERMS + 1 };

/* The growth that the recurrences have met under the present plan */
typedef struct {
  PetscInt  selection;
  PetscReal top, rate;
  Growth    growth; /* for joint sums */
} Chebyshev;

/* Recurrence i starts from sum_k mix[i][k] b_k, and stands for sum_k share[i][k] t^k phi_k */
typedef struct {
  PetscInt    n;
  PetscScalar mix[INDICES][INDICES], share[INDICES][INDICES];
} Inputs;

static PetscBool IsBounded(const Pencil *pencil, PetscReal t)
{
  return (PetscBool)(pencil->growth * t <= SlowGrowth && pencil->skew * t <= SlowTurn);
}

static PhiSuitability Predict(const PhiCostInput *c, PhiCosts *costs)
{
  const Pencil   *pencil = c->pencil;
  const PetscReal h = c->workload.h, width = h * pencil->norm, pass = PencilPassCost(pencil);

  if (!pencil->assembled || !pencil->packed_cost_ratio || !pencil->diagonal_mass || !(width < MostWidth))
    return PHI_UNSUITABLE;
  /* The spectrum of a convection lies on a parabola, which the series bear far better than a wave's */
  *costs = (PhiCosts){.fixed   = Preparing * pass,
                      .vectors = (c->workload.adaptive ? 1 : Unaided) * (Least + Root * PetscSqrtReal(width)) +
                                 (width > 0 ? Waves * PetscSqr(h * PetscMin(pencil->skew, pencil->norm)) / width : 0),
                      .per_vector = PencilTermCost(pencil, Streamed, PETSC_FALSE) + Expanding,
                      .update     = Packing * PencilProductCost(pencil)};
  if (c->user_choice) return PHI_SUITABLE;
  if (pencil->skew * h > Resonant * PetscSqrtReal(width)) return PHI_UNSUITABLE;
  if (c->settings->estimate != PHI_ESTIMATE_SAMPLED || c->settings->min_dim || c->settings->full) return PHI_UNSUITABLE;
  /* Those would be all but exact */
  if (Least + PetscSqrtReal(width) < c->settings->min_polynomial_dim) return PHI_UNSUITABLE;
  return pencil->size >= LEAST_SIZE && (c->workload.adaptive || IsBounded(pencil, h)) ? PHI_SUITABLE : PHI_UNSUITABLE;
}

/* The b_k of a step are nearly parallel, so all but one can be replaced with far smaller vectors: their series end sooner */
static PetscErrorCode Separate(const PhiEvaluation *eval, PetscReal t, Inputs *in)
{
  PetscScalar gram[INDICES][INDICES], mix[INDICES][INDICES] = {{0}};
  PetscReal   weights[INDICES];
  PetscInt    index[INDICES], n = 0;
  Vec         b[INDICES];

  PetscFunctionBegin;
  *in = (Inputs){.n = eval->b[0] != NULL, .mix = {{1}}, .share = {{1}}};
  if (!in->n) in->mix[0][0] = in->share[0][0] = 0;
  for (PetscInt k = 1, factorial = 1; k <= eval->p; factorial *= ++k) {
    if (!eval->b[k]) continue;
    weights[n] = eval->norms[k] * PetscPowRealInt(t, k) / factorial;
    mix[n][k]  = 1;
    index[n]   = k;
    b[n++]     = eval->b[k];
  }
  for (PetscInt i = 0; i < n; i++) {
    if (i) PetscCall(VecMDot(b[i], i, b, gram[i]));
    for (PetscInt j = 0; j < i; j++)
      gram[j][i] = PetscConj(gram[i][j] = gram[i][j] / eval->norms[index[i]] / eval->norms[index[j]]);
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
      const PetscScalar along = gram[i][pivot] / gram[pivot][pivot];
      const PetscScalar part  = along * (eval->norms[index[i]] / eval->norms[index[pivot]]);

      if (!b[i]) continue;
      in->share[in->n][index[i]] = part;
      for (PetscInt k = 0; k < INDICES; k++) mix[i][k] -= part * mix[pivot][k];
      for (PetscInt j = 0; j < n; j++)
        if (b[j]) gram[i][j] -= along * gram[pivot][j];
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One of the request's own vectors, or the third work vector */
static PetscErrorCode Start(Phi phi, const PhiEvaluation *eval, const PetscScalar mix[INDICES], Vec *start)
{
  PetscScalar c[INDICES];
  Vec         b[INDICES];
  PetscInt    n = 0;

  PetscFunctionBegin;
  for (PetscInt k = 0; k <= eval->p; k++)
    if (mix[k] != 0) c[n] = mix[k], b[n++] = eval->b[k];
  *start = n == 1 ? b[0] : phi->work[2];
  if (n > 1) PetscCall(ExprkCombine(*start, n, c, b));
  if (mix[0] != 0 || !phi->shift.pencil.mass_inverse) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecPointwiseMult(phi->work[2], *start, phi->shift.pencil.mass_inverse));
  *start = phi->work[2];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The outputs to the absolute tolerances in errors[], which are replaced with the estimates */
static PetscErrorCode Sum(Recurrence *r, const PhiEvaluation *eval, const Inputs *in, PetscReal errors[])
{
  const PetscReal t    = PhiLongestTime(eval);
  const PetscInt  room = ChebyshevLength(t * r->top), p = eval->p;
  const PetscBool blind  = (PetscBool)(eval->purpose == PHI_STANDALONE && !IsBounded(&r->phi->shift.pencil, t));
  const PetscReal margin = (blind ? Doubt : 1) * Margins[eval->purpose] * in->n;
  PetscReal      *phis;
  PetscScalar    *c;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(r->n, &r->series, (size_t)r->n * room, &c, (size_t)r->n * room * (p + 1), &phis));
  for (PetscInt j = 0; j < r->n; j++) {
    const PetscReal width = eval->t[j] * r->top;

    r->series[j] = (Series){.x         = eval->x[j],
                            .c         = c + (size_t)j * room,
                            .length    = ChebyshevLength(width),
                            .width     = width,
                            .tolerance = errors[j] / margin};
    ChebyshevExpand(width, p, r->series[j].length, phis + (size_t)j * room * (p + 1));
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
        const PetscReal  *from   = phis + (size_t)j * room * (p + 1) + (size_t)k * s->length;

        for (PetscInt d = 0; d < s->length && weight != 0; d++) s->c[d] += weight * from[d];
      }
    }
    if (blind) r->least = Certainty;
    PetscCall(Start(r->phi, eval, in->mix[i], &start));
    PetscCall(ChebyshevRecur(r, start));
    for (PetscInt j = 0; j < r->n; j++) errors[j] += r->series[j].error;
  }
  PetscCall(PetscFree3(r->series, c, phis));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A relative tolerance is first applied to the least norm that stiffness leaves of a forcing, and then to the true one */
static PetscErrorCode Converge(Recurrence *r, const PhiEvaluation *eval)
{
  PetscReal *errors;
  PetscBool  again = PETSC_FALSE;
  Inputs     in;

  PetscFunctionBegin;
  PetscCall(Separate(eval, PhiLongestTime(eval), &in));
  PetscCall(PetscMalloc1(r->n, &errors));
  for (PetscInt j = 0; j < r->n; j++) {
    const PetscReal most = PhiUndampedNorm(r->phi, eval, j), least = most / (1 + eval->t[j] * r->top);

    errors[j] = PetscMax(PetscMax(eval->atol[j], eval->rtol * least), PETSC_MACHINE_EPSILON * most);
    if (eval->needs_magnitude) errors[j] = PetscMin(errors[j], Roughly * most);
  }
  PetscCall(Sum(r, eval, &in, errors));
  for (PetscInt j = 0; j < r->n && !r->phi->reason; j++) {
    const PetscReal most = PhiUndampedNorm(r->phi, eval, j), width = eval->t[j] * r->top;
    PetscReal       norm = 0, target;

    if (errors[j] > eval->atol[j]) PetscCall(VecNorm(eval->x[j], NORM_2, &norm));
    target = PetscMax(PetscMax(eval->atol[j], eval->rtol * (norm - errors[j])), PETSC_MACHINE_EPSILON * most);
    PetscCall(PhiMonitor(r->phi, r->degree, errors[j], target));
    PhiReportRounding(r->phi, PETSC_MACHINE_EPSILON * PetscSqrtReal(width) * most,
                      PetscMax(target, PHI_MIN_RTOL * most));
    if (errors[j] > target) again = PETSC_TRUE;
    errors[j] = target;
  }
  if (again && !r->phi->reason) PetscCall(Sum(r, eval, &in, errors));
  PetscCall(PetscFree(errors));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Evaluate(Phi phi, void **data, const PhiEvaluation *eval)
{
  const Pencil   *pencil = &phi->shift.pencil;
  const PetscReal t      = PhiLongestTime(eval);
  Chebyshev      *seen   = (Chebyshev *)*data;
  Recurrence      r      = {.phi = phi, .top = PetscMax(pencil->norm, LeastWidth / t), .n = eval->n};

  PetscFunctionBegin;
  if (!seen) PetscCall(PetscNew(&seen));
  *data = seen;
  if (seen->selection == phi->preparations && seen->top == r.top) r.rate = seen->rate;
  else if (!IsBounded(pencil, t)) r.least = Scouting;
  if (IsBounded(pencil, t)) r.rate = PetscMax(r.rate, PetscAcoshReal(1 + 2 * pencil->growth / r.top));
  PetscCall(SparsePack(pencil->A, &r.A));
  ChebyshevUpdateGrowth(&r, &seen->growth);
  if (eval->n == 1 && !eval->b[0] && eval->p <= PACKED_MAX_INPUTS && eval->purpose < PHI_STANDALONE &&
      eval->atol[0] > 0) {
    PetscReal tolerance = eval->atol[0];
    PetscBool served;

    if (eval->needs_magnitude) tolerance = PetscMin(tolerance, Roughly * PhiUndampedNorm(phi, eval, 0));
    PetscCall(ChebyshevSumJointly(&r, eval, tolerance, &seen->growth, &served));
    if (served) PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (eval->purpose < PHI_STANDALONE && !IsBounded(pencil, t)) {
    PetscCall(ChebyshevMeasureGrowth(&r, eval, (PetscInt)(Root * PetscSqrtReal(t * r.top)), &seen->growth));
    r.rate = PetscMax(r.rate, seen->growth.rate);
  }
  PetscCall(Converge(&r, eval));
  *seen = (Chebyshev){phi->preparations, r.top, r.rate, seen->growth};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(void **data)
{
  return PetscFree(*data);
}

const PhiOps PhiChebyshev = {
    .name = PHICHEBYSHEV, .falls_back = PETSC_TRUE, .predict = Predict, .evaluate = Evaluate, .destroy = Destroy};
