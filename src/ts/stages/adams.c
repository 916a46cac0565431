/*
  An exponential Adams step of order k (Hochbruck and Ostermann, BIT 51, 2011), as predictor and corrector.

  Let Q interpolate g at the last k points, and w be their nodal polynomial. The predictor y solves M y' = -A y + Q(t)
  over the step, which is one request. Then f is evaluated at y, and D = g(t + h, y) - Q(t + h). The corrector should add
  the solution for the load D w(s) / w(h). It takes the ramp D s / tau over a time tau instead, with the same integral
  and the same last value: that is exact for the slowest and the fastest modes, and is a request with one vector.

  The corrected solution has the order k + 1, and the predictor is its embedded solution.
  U_1 holds the predictor, D_0 the residual there, D_1 holds D, and D_3 holds g(t + h, y) - g(t, u).
*/
#include "dense/dense.h"
#include "ts/stages/stages.h"

enum { PREDICTOR = 1, SOLUTION, EMBEDDED, POINTS = ADAMS_MAX_ORDER };

/* b_(m+1) = Q^(m)(0), for m from 1 to k - 1 */
static PetscErrorCode SetForcing(Stages *s, PhiRequest *request)
{
  const PetscInt k = s->adams.order;
  PetscScalar    weights[POINTS * POINTS], c[POINTS * POINTS];

  PetscFunctionBegin;
  DenseLagrangeDerivatives(k, s->adams.nodes, weights);
  for (PetscInt m = 1; m < k; m++) {
    HistoryWeights(k, weights + k * m, PetscPowRealInt(s->h, -m), c + (k - 1) * (m - 1));
    PetscCall(StagesNeed(s, &s->b[m + 1]));
    request->b[m + 1] = s->b[m + 1];
  }
  PetscCall(ExprkCombineMany(k - 1, s->b + 2, k - 1, c, s->history.dg));
  request->b[1] = s->problem->F;
  request->p    = k;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The predictor at the part theta of the step */
static PetscErrorCode Predict(Stages *s, PetscReal theta, Vec y, PetscBool *ok)
{
  const Demand   *demand  = &s->demands[SOLUTION];
  const PetscReal t       = theta * s->h;
  PhiRequest      request = {.n        = 1,
                             .t        = &t,
                             .x        = &y,
                             .rtol     = demand->rtol,
                             .atol     = &demand->atol,
                             .rigor    = demand->rigor,
                             .optional = (PetscBool)(s->tentative && s->state == STAGES_GOING)};

  PetscFunctionBegin;
  PetscCall(SetForcing(s, &request));
  PetscCall(StagesRequest(s, &request, 1, ok));
  PetscCall(VecAXPY(y, 1, s->U[0]));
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
                          &(PhiRequest){.p     = 2,
                                        .b     = {NULL, NULL, s->D[1]},
                                        .n     = 1,
                                        .t     = &tau,
                                        .x     = &x,
                                        .rtol  = demand->rtol,
                                        .atol  = &atol,
                                        .rigor = demand->rigor,
                                        .sized = PETSC_TRUE},
                          *factor, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets D_3 and D, and the norms of what D would be at the neighbouring orders, in one pass */
static PetscErrorCode SetRemainders(Stages *s)
{
  Problem           *p             = s->problem;
  AdamsStep         *a             = &s->adams;
  const PetscInt     n             = PetscMin(a->order + 1, a->points);
  Vec                v[POINTS + 1] = {s->D[3]};
  const PetscScalar *x[POINTS + 1];
  PetscScalar        c[3][POINTS + 1], *D, tile[EXPRK_TILE];
  PetscReal          weights[EXPRK_TILE];
  RowScale           scale;
  PetscInt           rows;

  PetscFunctionBegin;
  PetscCall(VecWAXPY(p->work[0], -1, s->U[0], s->U[PREDICTOR]));
  PetscCall(SparseMultiply(p->A, p->work[0], s->D[3]));
  PetscCall(VecAXPBYPCZ(s->D[3], -1, -1, 1, s->end.r, p->F));
  PetscCall(PetscArraycpy(v + 1, s->history.dg, n - 1));
  for (PetscInt i = 0, k = a->order - 1; i < 3; i++, k++) {
    PetscScalar lagrange[POINTS];

    a->remainders[i] = 0;
    c[i][0]          = 1;
    DenseLagrangeWeights(PetscMin(k, n), a->nodes, 1, lagrange);
    HistoryWeights(PetscMin(k, n), lagrange, -1, c[i] + 1);
  }
  PetscCall(VecGetLocalSize(p->u, &rows));
  PetscCall(ExprkGetArrays(n, v, x));
  PetscCall(VecGetArrayWrite(s->D[1], &D));
  PetscCall(ProblemGetRowScale(p, s->h, &scale));
  for (PetscInt first = 0; first < rows; first += EXPRK_TILE) {
    const PetscInt m = PetscMin(EXPRK_TILE, rows - first);

    ProblemRowWeights(&scale, first, m, weights);
    for (PetscInt i = 0, k = a->order - 1; i < 3 && k <= n; i++, k++) {
      PetscScalar *out = k == a->order ? D + first : tile;

      if (!k) continue;
      ExprkSumArrays(m, k, c[i], x, first, out);
      a->remainders[i] += ExprkSumSquares(m, out, weights);
    }
  }
  PetscCall(ProblemRestoreRowScale(&scale));
  PetscCall(VecRestoreArrayWrite(s->D[1], &D));
  PetscCall(ExprkRestoreArrays(n, v, x));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, a->remainders, 3, MPIU_REAL, MPIU_SUM, ProblemComm(p)));
  for (PetscInt i = 0; i < 3; i++) a->remainders[i] = PetscSqrtReal(a->remainders[i]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where M varies: brings the history up to date with it, and extrapolates u' for Newton's method to start from */
static PetscErrorCode PrepareRate(Stages *s)
{
  const PetscInt k             = s->adams.order;
  Vec            terms[POINTS] = {s->history.v};
  PetscScalar    lagrange[POINTS], c[POINTS] = {1};

  PetscFunctionBegin;
  PetscCall(HistoryAmend(&s->history, s->problem));
  PetscCall(PetscArraycpy(terms + 1, s->history.dv, k - 1));
  DenseLagrangeWeights(k, s->adams.nodes, 1, lagrange);
  HistoryWeights(k, lagrange, 1, c + 1);
  PetscCall(ExprkCombine(s->problem->rates.last, k, c, terms));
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
  PetscCall(HistorySetOperator(&s->history, s->problem, s->problem->A));
  if (s->problem->varying) PetscCall(PrepareRate(s));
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
  PhiRequest request = {.n = parts - 1, .x = u, .rigor = PHI_EARLY};
  PetscReal *t, *tolerances;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(request.n, &t, request.n, &tolerances));
  for (PetscInt j = 0; j < request.n; j++) t[j] = (j + 1) * s->h / parts, tolerances[j] = atol;
  request.t    = t;
  request.atol = tolerances;
  PetscCall(SetForcing(s, &request));
  PetscCall(StagesRequest(s, &request, 0, ok));
  for (PetscInt j = 0; j < request.n && *ok; j++) PetscCall(VecAXPY(u[j], 1, s->U[0]));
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
  PetscCall(ProblemRowDistance(p, s->history.dg[0], s->D[3], s->h, contraction));
  *contraction =
      *contraction > 0 ? *contraction / PetscMax(s->adams.remainders[1], PETSC_MACHINE_EPSILON * *contraction) : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}
