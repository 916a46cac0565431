/*
  An exponential Adams step of order k (Hochbruck and Ostermann, BIT 51, 2011), as predictor and corrector.

  Let P, F and Q = F + A P interpolate u, f and g at the last k points, and w be their nodal polynomial. The predictor y
  solves M y' = -A y + Q(t) over the step. It is computed in defect form, as y = P + e with

    M e' = -A e + F(t) - M P'(t),  e(0) = 0.

  That is one phi evaluation, whose data are of the order h^(k-1). So it needs few digits, and has little rounding.

  Then f is evaluated at y, and D = g(t + h, y) - Q(t + h). The corrector should add the solution for the forcing D w(s)
  / w(h). It takes the ramp D s / tau over a time tau instead, with the same integral and the same last value: that is
  exact for the slowest and the fastest modes, and is a phi evaluation with one vector.

  The corrected solution has the order k + 1, and the predictor is its embedded solution.
  U_1 holds the predictor, D_0 the residual there, and D_1 holds D.
*/
#include "dense/dense.h"
#include "ts/stages/stages.h"

enum { PREDICTOR = 1, SOLUTION, EMBEDDED, POINTS = ADAMS_MAX_ORDER };

/* x_i += factor M y_i for i < n, where y_i combines the first k - 1 differences of a field by the row i of c */
static PetscErrorCode AddMassTerms(Stages *s, HistoryField field, PetscInt k, PetscInt n, const PetscScalar c[],
                                   PetscInt ld, PetscScalar factor, const Vec x[])
{
  Problem *p = s->problem;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < n && k > 1; i++) {
    PetscCall(ExprkCombine(p->work[0], k - 1, c + ld * i, s->history.differences[field]));
    PetscCall(SparseMultiply(MassMatrix(p), p->work[0], p->work[1]));
    PetscCall(VecAXPY(x[i], factor, p->work[1]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* b_(m+1) is the derivative m of F - M P' at the start of the step, for m < k */
static PetscErrorCode SetForcing(Stages *s, PhiEvaluation *evaluation)
{
  Problem       *p = s->problem;
  const PetscInt k = s->adams.order,
                 n = MassMatrix(p) ? k : 2 * k - 1; /* without M, the differences of u are terms too */
  PetscScalar lagrange[POINTS * POINTS], derivatives[POINTS + 1][POINTS] = {{0}}, c[2 * POINTS * POINTS];
  Vec         terms[2 * POINTS] = {p->F};

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(terms + 1, s->history.differences[HISTORY_F], k - 1));
  PetscCall(PetscArraycpy(terms + k, s->history.differences[HISTORY_U], k - 1));
  DenseLagrangeDerivatives(k, s->adams.nodes, lagrange);
  for (PetscInt m = 1; m < k; m++) HistoryWeights(k, lagrange + k * m, PetscPowRealInt(s->h, -m), derivatives[m]);
  for (PetscInt m = 0; m < k; m++) {
    for (PetscInt j = 0; j < n; j++)
      c[n * m + j] = j == 0 ? (m == 0) : j < k ? derivatives[m][j - 1] : -derivatives[m + 1][j - k];
    PetscCall(StagesAllocateVector(s, &s->b[m + 1]));
    evaluation->b[m + 1] = s->b[m + 1];
  }
  evaluation->p = k;
  PetscCall(ExprkCombineMany(k, s->b + 1, n, c, terms));
  if (MassMatrix(p)) PetscCall(AddMassTerms(s, HISTORY_U, k, k - 1, derivatives[1], POINTS, -1, s->b + 1));
  if (HistoryHasUdot(&s->history))
    PetscCall(AddMassTerms(s, HISTORY_UDOT, k, k - 1, derivatives[1], POINTS, 1, s->b + 2));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = beta y + the polynomial through the last k values of a field, at the fraction theta of the step */
static PetscErrorCode Extrapolate(Stages *s, HistoryField field, PetscReal theta, PetscScalar beta, Vec y)
{
  const PetscInt k       = s->adams.order;
  const PetscInt skipped = beta == 0 ? 1 : 0; /* y may then hold anything */
  PetscScalar    lagrange[POINTS], c[POINTS + 1] = {beta};
  Vec            terms[POINTS + 1] = {y};

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(terms + 1, s->history.differences[field], k - 1));
  DenseLagrangeWeights(k, s->adams.nodes, theta, lagrange);
  HistoryWeights(k, lagrange, 1, c + 1);
  c[k]     = 1;
  terms[k] = s->history.newest[field];
  PetscCall(ExprkCombine(y, k + 1 - skipped, c + skipped, terms + skipped));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The predictor at the fraction theta of the step */
static PetscErrorCode Predict(Stages *s, PetscReal theta, Vec y, PetscBool *ok)
{
  const RowTolerance *tolerance  = &s->tolerances[SOLUTION];
  const PetscReal     t          = theta * s->h;
  PhiEvaluation       evaluation = {.n        = 1,
                                    .t        = &t,
                                    .x        = &y,
                                    .rtol     = tolerance->rtol,
                                    .atol     = &tolerance->atol,
                                    .purpose  = tolerance->purpose,
                                    .may_fail = (PetscBool)(s->tentative && s->state == STAGES_RUNNING)};

  PetscFunctionBegin;
  PetscCall(SetForcing(s, &evaluation));
  PetscCall(StagesEvaluatePhi(s, &evaluation, 1, ok));
  PetscCall(Extrapolate(s, HISTORY_U, theta, 1, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The correction at the fraction theta of the step, into x; it has to be multiplied by *factor */
static PetscErrorCode Correct(Stages *s, PetscReal theta, Vec x, PetscReal *factor, PetscBool *ok)
{
  const AdamsStep    *a         = &s->adams;
  const RowTolerance *tolerance = &s->tolerances[EMBEDDED];
  const PetscReal     height    = DenseNodal(a->order, a->nodes, theta);
  const PetscReal     tau       = 2 * s->h * DenseNodalIntegral(a->order, a->nodes, theta) / height;
  PetscReal           atol;

  PetscFunctionBegin;
  *factor = height / DenseNodal(a->order, a->nodes, 1) / tau;
  atol    = tolerance->atol / *factor;
  PetscCall(StagesEvaluatePhi(s,
                              &(PhiEvaluation){.p               = 2,
                                               .b               = {NULL, NULL, s->D[1]},
                                               .n               = 1,
                                               .t               = &tau,
                                               .x               = &x,
                                               .rtol            = tolerance->rtol,
                                               .atol            = &atol,
                                               .purpose         = tolerance->purpose,
                                               .needs_magnitude = PETSC_TRUE},
                              *factor, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Sets D = A (y - P) - (F - f(y)) at the end of the step, and the norms that it would have at the orders from k - 1 to
  k + 1. Its two terms, `linear` and `defects`, are stored in the vectors s->b.
*/
static PetscErrorCode SetRemainders(Stages *s)
{
  Problem       *p      = s->problem;
  AdamsStep     *a      = &s->adams;
  const PetscInt lowest = PetscMax(a->order - 1, 1), highest = PetscMin(a->order + 1, a->points);
  const PetscInt orders = highest - lowest + 1, n = highest + 1, own = a->order - lowest;
  PetscScalar    lagrange[POINTS], cu[3 * (POINTS + 1)] = {0}, cf[3 * (POINTS + 1)] = {0};
  Vec            u[POINTS + 1] = {s->U[PREDICTOR], p->u}, f[POINTS + 1] = {s->end.r, p->F};
  Vec           *linear = s->b + 1, *defects = s->b + 1 + orders;

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(u + 2, s->history.differences[HISTORY_U], highest - 1));
  PetscCall(PetscArraycpy(f + 2, s->history.differences[HISTORY_F], highest - 1));
  for (PetscInt i = 0; i < orders; i++) {
    cu[n * i] = cf[n * i] = cf[n * i + 1] = 1;
    cu[n * i + 1]                         = -1;
    DenseLagrangeWeights(lowest + i, a->nodes, 1, lagrange);
    HistoryWeights(lowest + i, lagrange, -1, cu + n * i + 2);
    HistoryWeights(lowest + i, lagrange, 1, cf + n * i + 2);
    PetscCall(StagesAllocateVector(s, &linear[i]));
    PetscCall(StagesAllocateVector(s, &defects[i]));
  }
  PetscCall(ExprkCombineMany(orders, defects, n, cu, u));
  for (PetscInt i = 0; i < orders; i++) PetscCall(SparseMultiply(JacobianMatrix(p), defects[i], linear[i]));
  PetscCall(ExprkCombineMany(orders, defects, n, cf, f));
  if (HistoryHasUdot(&s->history)) PetscCall(AddMassTerms(s, HISTORY_UDOT, highest, orders, cf + 2, n, 1, defects));
  PetscCall(PetscArrayzero(a->remainders, 3));
  PetscCall(NormsOfResidualDifferences(p, s->h, orders, linear, defects, a->remainders + 1 - own));
  PetscCall(VecWAXPY(s->D[1], -1, defects[own], linear[own]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The whole attempt, at the order in s->adams */
PetscErrorCode AdamsAttempt(Stages *s)
{
  AdamsStep *a      = &s->adams;
  PetscReal  factor = 1;
  PetscBool  ok;

  PetscFunctionBegin;
  a->points = s->history.n;
  for (PetscInt j = 0; j < a->points; j++) a->nodes[j] = -s->history.age[j] / s->h;
  /* u' may have been found again with a new M, and Newton's method needs a guess of the next */
  if (HistoryHasUdot(&s->history)) {
    PetscCall(HistoryReplaceNewest(&s->history, s->problem));
    PetscCall(Extrapolate(s, HISTORY_UDOT, 1, 0, UdotGet(s->problem, UDOT_LAST)));
  }
  PetscCall(Predict(s, 1, s->U[PREDICTOR], &ok));
  if (ok) PetscCall(StagesEvaluateRow(s, PREDICTOR));
  if (ok && s->state == STAGES_RUNNING) {
    s->done = STAGES_FIRST_TERM;
    PetscCall(SetRemainders(s));
    PetscCall(Correct(s, 1, s->U[SOLUTION], &factor, &ok));
  }
  if (!ok) StagesSetFailed(s);
  if (s->state != STAGES_RUNNING) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecAYPX(s->U[SOLUTION], factor, s->U[PREDICTOR]));
  if (ProgramHasRestrictedDomain(s->problem)) PetscCall(StagesAllocateVector(s, &s->D[SOLUTION]));
  s->state = STAGES_DONE;
  PetscCall(StagesEvaluateRow(s, SOLUTION));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Dense output of the order of the solution */
PetscErrorCode AdamsDenseOutput(Stages *s, PetscReal theta, Vec u, PetscBool *ok)
{
  PetscReal factor;

  PetscFunctionBegin;
  PetscCall(StagesAllocateVector(s, &s->D[SOLUTION]));
  PetscCall(Predict(s, theta, u, ok));
  if (*ok) PetscCall(Correct(s, theta, s->D[SOLUTION], &factor, ok));
  if (*ok) PetscCall(VecAXPY(u, factor, s->D[SOLUTION]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The predictor at the times that cut the step into equal intervals, in one phi evaluation */
PetscErrorCode AdamsPredictorPath(Stages *s, PetscInt intervals, PetscReal atol, Vec u[], PetscBool *ok)
{
  PhiEvaluation evaluation = {.n = intervals - 1, .x = u, .purpose = PHI_EARLY_STAGE};
  PetscReal    *t, *tolerances;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(evaluation.n, &t, evaluation.n, &tolerances));
  for (PetscInt j = 0; j < evaluation.n; j++) {
    t[j]          = (j + 1) * s->h / intervals;
    tolerances[j] = atol;
  }
  evaluation.t    = t;
  evaluation.atol = tolerances;
  PetscCall(SetForcing(s, &evaluation));
  PetscCall(StagesEvaluatePhi(s, &evaluation, 0, ok));
  for (PetscInt j = 0; j < evaluation.n && *ok; j++)
    PetscCall(Extrapolate(s, HISTORY_U, (j + 1.0) / intervals, 1, u[j]));
  PetscCall(PetscFree2(t, tolerances));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  At the start of the next step: what the correction has changed in g, over the D that called for it. This is the factor
  by which further corrections would converge, and measures the error of A in the direction that matters.
*/
PetscErrorCode AdamsContraction(Stages *s, PetscReal *contraction)
{
  Problem *p = s->problem;

  PetscFunctionBegin;
  PetscCall(VecWAXPY(p->work[0], -1, p->u, s->U[PREDICTOR]));
  PetscCall(SparseMultiply(JacobianMatrix(p), p->work[0], p->work[1]));
  PetscCall(VecWAXPY(p->work[0], 1, p->F, s->end.r));
  PetscCall(NormsOfResidualDifferences(p, s->h, 1, p->work, p->work + 1, contraction));
  *contraction =
      *contraction > 0 ? *contraction / PetscMax(s->adams.remainders[1], PETSC_MACHINE_EPSILON * *contraction) : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}
