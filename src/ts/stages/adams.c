/*
  An exponential Adams step of order k (Hochbruck and Ostermann, BIT 51, 2011), as predictor and corrector.

  Let P, F and Q = F + A P interpolate u, f and g at the last k points, and w be their nodal polynomial. The predictor y
  solves M y' = -A y + Q(t) over the step. It is computed in defect form, as y = P + e with

    M e' = -A e + F(t) - M P'(t),  e(0) = 0.

  That is one phi evaluation, whose data are of the order h^(k-1). So it needs few digits, and has little rounding.

  Then f is evaluated at y, and D = g(t + h, y) - Q(t + h). The corrector should add the solution for the forcing
  D w(s) / w(h). It takes the ramp D s / tau over a time tau instead, with the same integral and the same last value: that
  is exact for the slowest and the fastest modes, and is a phi evaluation with one vector.

  The corrected solution has the order k + 1, and the predictor is its embedded solution.
  U_1 holds the predictor, D_0 the residual there, and D_1 holds D.
*/
#include "dense/dense.h"
#include "ts/stages/stages.h"

enum { PREDICTOR = 1, SOLUTION, EMBEDDED, POINTS = ADAMS_MAX_ORDER };

/* x_i += factor M y_i for i < n, where y_i combines the first k - 1 differences of a field with the coefficients c[i] */
static PetscErrorCode AddMassTerms(Stages *s, HistoryField field, PetscInt k, PetscInt n, const PetscScalar c[],
                                   PetscInt ld, PetscScalar factor, const Vec x[])
{
  Problem *p = s->problem;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < n && k > 1; i++) {
    PetscCall(ExprkCombine(p->work[0], k - 1, c + ld * i, s->history.differences[field]));
    PetscCall(SparseMultiply(p->M, p->work[0], p->work[1]));
    PetscCall(VecAXPY(x[i], factor, p->work[1]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* b_(m+1) is the derivative m of F - M P' at the start of the step, for m < k */
static PetscErrorCode SetForcing(Stages *s, PhiEvaluation *request)
{
  Problem       *p = s->problem;
  const PetscInt k = s->adams.order, n = p->M ? k : 2 * k - 1; /* without M, the differences of u are terms too */
  PetscScalar    lagrange[POINTS * POINTS], derivatives[POINTS + 1][POINTS] = {{0}}, c[2 * POINTS * POINTS];
  Vec            terms[2 * POINTS] = {p->F};

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(terms + 1, s->history.differences[HISTORY_F], k - 1));
  PetscCall(PetscArraycpy(terms + k, s->history.differences[HISTORY_U], k - 1));
  DenseLagrangeDerivatives(k, s->adams.nodes, lagrange);
  for (PetscInt m = 1; m < k; m++) HistoryWeights(k, lagrange + k * m, PetscPowRealInt(s->h, -m), derivatives[m]);
  for (PetscInt m = 0; m < k; m++) {
    for (PetscInt j = 0; j < n; j++)
      c[n * m + j] = !j ? !m : j < k ? derivatives[m][j - 1] : -derivatives[m + 1][j - k];
    PetscCall(StagesNeed(s, &s->b[m + 1]));
    request->b[m + 1] = s->b[m + 1];
  }
  request->p = k;
  PetscCall(ExprkCombineMany(k, s->b + 1, n, c, terms));
  if (p->M) PetscCall(AddMassTerms(s, HISTORY_U, k, k - 1, derivatives[1], POINTS, -1, s->b + 1));
  if (p->varying) PetscCall(AddMassTerms(s, HISTORY_UDOT, k, k - 1, derivatives[1], POINTS, 1, s->b + 2));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = beta y + the polynomial through the last k values of a field, at the part theta of the step */
static PetscErrorCode Extrapolate(Stages *s, HistoryField field, PetscReal theta, PetscScalar beta, Vec y)
{
  const PetscInt k = s->adams.order, skipped     = beta == 0;
  PetscScalar    lagrange[POINTS], c[POINTS + 1] = {beta};
  Vec            terms[POINTS + 1] = {y};

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(terms + 1, s->history.differences[field], k - 1));
  DenseLagrangeWeights(k, s->adams.nodes, theta, lagrange);
  HistoryWeights(k, lagrange, 1, c + 1);
  c[k] = 1, terms[k] = s->history.newest[field];
  PetscCall(ExprkCombine(y, k + 1 - skipped, c + skipped, terms + skipped));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The predictor at the part theta of the step */
static PetscErrorCode Predict(Stages *s, PetscReal theta, Vec y, PetscBool *ok)
{
  const Demand   *demand  = &s->demands[SOLUTION];
  const PetscReal t       = theta * s->h;
  PhiEvaluation      request = {.n        = 1,
                             .t        = &t,
                             .x        = &y,
                             .rtol     = demand->rtol,
                             .atol     = &demand->atol,
                             .purpose    = demand->purpose,
                             .may_fail = (PetscBool)(s->tentative && s->state == STAGES_GOING)};

  PetscFunctionBegin;
  PetscCall(SetForcing(s, &request));
  PetscCall(StagesRequest(s, &request, 1, ok));
  PetscCall(Extrapolate(s, HISTORY_U, theta, 1, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The correction at the part theta of the step, into x; it has to be multiplied by *factor */
static PetscErrorCode Correct(Stages *s, PetscReal theta, Vec x, PetscReal *factor, PetscBool *ok)
{
  const AdamsStep *a      = &s->adams;
  const Demand    *demand = &s->demands[EMBEDDED];
  const PetscReal  height = DenseNodal(a->order, a->nodes, theta);
  const PetscReal  tau    = 2 * s->h * DenseNodalIntegral(a->order, a->nodes, theta) / height;
  PetscReal        atol;

  PetscFunctionBegin;
  *factor = height / DenseNodal(a->order, a->nodes, 1) / tau;
  atol    = demand->atol / *factor;
  PetscCall(StagesRequest(s,
                          &(PhiEvaluation){.p     = 2,
                                        .b     = {NULL, NULL, s->D[1]},
                                        .n     = 1,
                                        .t     = &tau,
                                        .x     = &x,
                                        .rtol  = demand->rtol,
                                        .atol  = &atol,
                                        .purpose = demand->purpose,
                                        .needs_magnitude = PETSC_TRUE},
                          *factor, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Sets D = A (y - P) - (F - f(y)) at the end of the step, and the norms of what it would be at the orders from k - 1 to
  k + 1. The two terms take the place of the b_i.
*/
static PetscErrorCode SetRemainders(Stages *s)
{
  Problem       *p      = s->problem;
  AdamsStep     *a      = &s->adams;
  const PetscInt lowest = PetscMax(a->order - 1, 1), highest = PetscMin(a->order + 1, a->points);
  const PetscInt orders = highest - lowest + 1, n = highest + 1, own = a->order - lowest;
  PetscScalar    lagrange[POINTS], cu[3 * (POINTS + 1)] = {0}, cf[3 * (POINTS + 1)] = {0};
  Vec            u[POINTS + 1] = {s->U[PREDICTOR], p->u}, f[POINTS + 1] = {s->end.r, p->F};
  Vec           *linear = s->b + 1, *missing = s->b + 1 + orders;

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(u + 2, s->history.differences[HISTORY_U], highest - 1));
  PetscCall(PetscArraycpy(f + 2, s->history.differences[HISTORY_F], highest - 1));
  for (PetscInt i = 0; i < orders; i++) {
    cu[n * i] = cf[n * i] = cf[n * i + 1] = 1, cu[n * i + 1] = -1;
    DenseLagrangeWeights(lowest + i, a->nodes, 1, lagrange);
    HistoryWeights(lowest + i, lagrange, -1, cu + n * i + 2);
    HistoryWeights(lowest + i, lagrange, 1, cf + n * i + 2);
    PetscCall(StagesNeed(s, &linear[i]));
    PetscCall(StagesNeed(s, &missing[i]));
  }
  PetscCall(ExprkCombineMany(orders, missing, n, cu, u));
  for (PetscInt i = 0; i < orders; i++) PetscCall(SparseMultiply(p->A, missing[i], linear[i]));
  PetscCall(ExprkCombineMany(orders, missing, n, cf, f));
  if (p->varying) PetscCall(AddMassTerms(s, HISTORY_UDOT, highest, orders, cf + 2, n, 1, missing));
  PetscCall(PetscArrayzero(a->remainders, 3));
  PetscCall(ProblemRowDistances(p, s->h, orders, linear, missing, a->remainders + 1 - own));
  PetscCall(VecWAXPY(s->D[1], -1, missing[own], linear[own]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The whole attempt, at the order in s->adams */
PetscErrorCode StagesAdams(Stages *s)
{
  AdamsStep *a      = &s->adams;
  PetscReal  factor = 1;
  PetscBool  ok;

  PetscFunctionBegin;
  a->points = s->history.n;
  for (PetscInt j = 0; j < a->points; j++) a->nodes[j] = -s->history.age[j] / s->h;
  if (s->problem
          ->varying) { /* u' may have been found again with a new M, and Newton's method needs a guess of the next */
    PetscCall(HistoryAmend(&s->history, s->problem));
    PetscCall(Extrapolate(s, HISTORY_UDOT, 1, 0, s->problem->rates.last));
  }
  PetscCall(Predict(s, 1, s->U[PREDICTOR], &ok));
  if (ok) PetscCall(StagesEvaluateProgram(s, PREDICTOR));
  if (ok && s->state == STAGES_GOING) {
    s->done = -1;
    PetscCall(SetRemainders(s));
    PetscCall(Correct(s, 1, s->U[SOLUTION], &factor, &ok));
  }
  if (!ok) StagesFail(s);
  if (s->state != STAGES_GOING) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecAYPX(s->U[SOLUTION], factor, s->U[PREDICTOR]));
  if (s->problem->guarded) PetscCall(StagesNeed(s, &s->D[SOLUTION]));
  s->state = STAGES_DONE;
  PetscCall(StagesEvaluateProgram(s, SOLUTION));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Dense output of the order of the solution */
PetscErrorCode StagesAdamsOutput(Stages *s, PetscReal theta, Vec u, PetscBool *ok)
{
  PetscReal factor;

  PetscFunctionBegin;
  PetscCall(StagesNeed(s, &s->D[SOLUTION]));
  PetscCall(Predict(s, theta, u, ok));
  if (*ok) PetscCall(Correct(s, theta, s->D[SOLUTION], &factor, ok));
  if (*ok) PetscCall(VecAXPY(u, factor, s->D[SOLUTION]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The predictor at the times that cut the step into equal parts, in one request */
PetscErrorCode StagesAdamsPath(Stages *s, PetscInt parts, PetscReal atol, Vec u[], PetscBool *ok)
{
  PhiEvaluation request = {.n = parts - 1, .x = u, .purpose = PHI_EARLY_STAGE};
  PetscReal *t, *tolerances;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(request.n, &t, request.n, &tolerances));
  for (PetscInt j = 0; j < request.n; j++) t[j] = (j + 1) * s->h / parts, tolerances[j] = atol;
  request.t    = t;
  request.atol = tolerances;
  PetscCall(SetForcing(s, &request));
  PetscCall(StagesRequest(s, &request, 0, ok));
  for (PetscInt j = 0; j < request.n && *ok; j++) PetscCall(Extrapolate(s, HISTORY_U, (j + 1.0) / parts, 1, u[j]));
  PetscCall(PetscFree2(t, tolerances));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  At the start of the next step: what the correction has changed in g, over the D that called for it. This is the factor
  by which further corrections would converge, and measures the error of A in the direction that matters.
*/
PetscErrorCode StagesAdamsContraction(Stages *s, PetscReal *contraction)
{
  Problem *p = s->problem;

  PetscFunctionBegin;
  PetscCall(VecWAXPY(p->work[0], -1, p->u, s->U[PREDICTOR]));
  PetscCall(SparseMultiply(p->A, p->work[0], p->work[1]));
  PetscCall(VecWAXPY(p->work[0], 1, p->F, s->end.r));
  PetscCall(ProblemRowDistances(p, s->h, 1, p->work, p->work + 1, contraction));
  *contraction =
      *contraction > 0 ? *contraction / PetscMax(s->adams.remainders[1], PETSC_MACHINE_EPSILON * *contraction) : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}
