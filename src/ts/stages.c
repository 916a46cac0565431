/* One attempt at a step, for any tableau, and dense output from it */
#include "ts/exprkimpl.h"

enum { FEW_VECTORS = 12 }; /* in a step, for a kept basis to count as settled */

/*
  The error that a row may have. An early stage is of low order anyway, and whatever it passes on to the solution it
  also passes on to the error estimate. So with adaptive steps, its tolerance follows its own truncation error.
*/
static PetscReal Tolerance(const TS_ExpRK *e, PetscInt row)
{
  const Scheme    s      = e->scheme;
  const PetscInt  groups = s->depth[s->tableau.stages] - 1;
  const PetscReal change = e->speed * e->h, least = 4;

  if (!e->adaptive || e->phi->tolerance_set || row == s->tableau.stages) return e->atol;
  if (row > s->tableau.stages || s->depth[row] >= groups || s->tableau.rosenbrock || e->atol == 0)
    return least * e->atol;
  return e->atol * PetscMax(least, PetscPowReal(change / e->atol, 1 - (PetscReal)s->depth[row] / groups));
}

/*
  How hard a kept basis is tested for a row. While it has had little to learn from the last requests, it holds the
  solution, and an early stage that is projected on it is as good as one that is not.
*/
static PetscInt Probes(const TS_ExpRK *e, PetscInt row)
{
  const Scheme s = e->scheme;

  if (!e->adaptive || e->phi->tolerance_set) return PHI_ALL_PROBES;
  if (row == s->tableau.stages) return 2;
  return row > s->tableau.stages || s->depth[row] + 1 >= s->depth[s->tableau.stages] || !e->settled ? 1 : 0;
}

/* The b_k of a combination; with `base`, they also hold the terms in F and df/dt that every row has */
static PetscErrorCode Gather(TS_ExpRK *e, const Combination *combination, PetscBool base, PhiRequest *request)
{
  Vec S = e->problem.S;

  PetscFunctionBegin;
  for (PetscInt k = 1; k <= PHI_MAX_INDEX; k++) {
    PetscScalar c[SCHEME_MAX_STAGES] = {1};
    Vec         x[SCHEME_MAX_STAGES] = {!base ? NULL : k == 1 ? e->D[0] : k == 2 ? e->dfdt : NULL};
    PetscInt    n                    = x[0] ? 1 : 0;

    for (PetscInt j = 1; j < e->scheme->tableau.stages; j++)
      if (combination->beta[k][j] != 0) c[n] = combination->beta[k][j] * PetscPowRealInt(e->h, 1 - k), x[n++] = e->D[j];
    if (!n) continue;
    request->p    = k;
    request->b[k] = n == 1 && c[0] == 1 && !S ? x[0] : e->b[k];
    if (request->b[k] == e->b[k]) PetscCall(ExprkCombine(e->b[k], n, c, x));
    if (S) PetscCall(VecPointwiseMult(e->b[k], e->b[k], S));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Evaluates a combination, at theta times its times, into the vectors U[row]: from u if `base`, else on top of them */
static PetscErrorCode Evaluate(TS ts, const Combination *combination, PetscBool base, PetscReal theta, Vec U[])
{
  TS_ExpRK      *e = (TS_ExpRK *)ts->data;
  PetscReal      t[SCHEME_MAX_ROWS], atol[SCHEME_MAX_ROWS];
  Vec            x[SCHEME_MAX_ROWS];
  PetscInt       output[SCHEME_MAX_ROWS] = {0};
  PhiRequest     request                 = {.t = t, .x = x, .atol = atol, .rtol = e->rtol, .probes = 0};
  const PetscInt cycles = e->phi->shift.cycles, vectors = e->phi->vectors;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < combination->n; i++) {
    const PetscInt  row  = combination->rows[i];
    const PetscReal time = theta * combination->times[i] * e->h;
    PetscInt        j    = 0;

    if (!U[row]) continue;
    while (j < request.n && t[j] != time) j++;
    if (j == request.n) t[j] = time, atol[j] = PETSC_MAX_REAL, x[request.n++] = e->D[row];
    atol[j]        = PetscMin(atol[j], Tolerance(e, row));
    output[i]      = j;
    request.probes = PetscMax(request.probes, Probes(e, row));
  }
  if (!request.n) PetscFunctionReturn(PETSC_SUCCESS);
  /* Until the size of the change is known, the first stage has only that to be measured against */
  if (e->adaptive && e->speed == 0 && request.probes == 1 && !e->phi->tolerance_set &&
      e->scheme->depth[e->scheme->tableau.stages] > 3)
    request.rtol = 1e-3;
  PetscCall(Gather(e, combination, base, &request));
  PetscCall(PhiEvaluate(e->phi, &request));
  ts->ksp_its += e->phi->shift.cycles - cycles;
  e->requests += e->phi->vectors > vectors || !request.probes;
  if (e->phi->reason < 0) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt j = 0; j < request.n && e->problem.S; j++) PetscCall(VecPointwiseDivide(x[j], x[j], e->problem.S));
  for (PetscInt i = 0; i < combination->n; i++) {
    Vec row = U[combination->rows[i]];

    if (row && base) PetscCall(VecWAXPY(row, 1, x[output[i]], e->U[0]));
    else if (row) PetscCall(VecAXPY(row, 1, x[output[i]]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* D_i = f(t_i, U_i) - F + A (U_i - u) - (t_i - t) df/dt. A and M are checked where the step reaches farthest. */
static PetscErrorCode EvaluateStage(TS ts, PetscInt i, PetscBool farthest, Attempt *attempt)
{
  TS_ExpRK         *e    = (TS_ExpRK *)ts->data;
  Problem          *p    = &e->problem;
  const PetscReal   t    = p->t + e->scheme->c[i] * e->h;
  const PetscScalar c[4] = {-1, -1, 1, p->t - t};
  PetscBool         ok   = PETSC_TRUE;

  PetscFunctionBegin;
  if (i < e->scheme->tableau.stages) {
    PetscCall(TSPreStage(ts, t));
    PetscCall(TSPostStage(ts, t, i, e->U));
    PetscCall(TSAdaptCheckStage(ts->adapt, ts, t, e->U[i], &ok));
  }
  if (!ok) {
    *attempt = ATTEMPT_REFUSED;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(ProblemResidual(p, t, e->U[i], NULL, e->D[i]));
  if (farthest) PetscCall(ProblemCheckMass(p, t, e->U[i], e->D[i], e->h, &ok));
  if (farthest) PetscCall(ProblemProbe(p, t, e->U[i], 1, e->D[i], e->h, &e->refresh.misfit));
  if (!ok) *attempt = ATTEMPT_NEW_MASS;
  PetscCall(VecWAXPY(p->work[0], -1, e->U[0], e->U[i]));
  PetscCall(MatMult(p->A, p->work[0], p->work[1]));
  PetscCall(ExprkCombine(e->D[i], e->dfdt ? 4 : 3, c, (Vec[4]){e->D[i], e->D[0], p->work[1], e->dfdt}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The first step is a guess, often far too long, and its last requests are the dearest. Stages that share a node differ
  by errors of rising order, from which the estimate can be foreseen well enough to give up a hopeless attempt.
*/
static PetscErrorCode Foresee(TS ts, PetscInt index, PetscReal gaps[], Attempt *attempt)
{
  TS_ExpRK    *e = (TS_ExpRK *)ts->data;
  const Scheme s = e->scheme;

  PetscFunctionBegin;
  if (index < 0) PetscCall(ExpRKMeasureSpeed(ts, 1));
  for (PetscInt i = 2; i < s->tableau.stages; i++) {
    const PetscInt depth = s->depth[i], rest = s->tableau.embedded_order - depth + 1;

    if (s->last[i] != index || !s->twin[i]) continue;
    PetscCall(ExpRKDistance(ts, e->U[i], e->U[s->twin[i]], &gaps[depth]));
    if (gaps[depth - 1] == 0) continue;
    /* The factor is a low value of what the solution, at its larger node, was seen to add */
    e->wlte = 100 * gaps[depth] * PetscPowRealInt(PetscMin(gaps[depth] / gaps[depth - 1], 1), rest);
    if (e->wlte > 10 && !ts->adapt->always_accept && e->h > 100 * ts->adapt->dt_min) *attempt = ATTEMPT_HOPELESS;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A Phi object that was given a NaN cannot know where from */
static PetscErrorCode Explain(TS ts, PetscInt done, Attempt *attempt)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  for (PetscInt i = 1; i < PetscMax(e->scheme->tableau.stages, 2); i++) {
    PetscReal norm = 0;

    if (e->scheme->last[i] <= done) PetscCall(VecNorm(e->D[i], NORM_2, &norm));
    if (!PetscIsInfOrNanReal(norm)) continue;
    PetscCall(PetscSNPrintf(e->failure, sizeof(e->failure),
                            "the program's function is not finite at the stage for t = %g; the solution may blow up or "
                            "leave the function's domain, or the step may be too long",
                            (double)(e->problem.t + e->scheme->c[i] * e->h)));
    *attempt = ATTEMPT_FAILED;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (*attempt == ATTEMPT_FAILED) PetscCall(PetscStrncpy(e->failure, e->phi->failure, sizeof(e->failure)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Fills the rows for the step e->h. Fresh spaces are cheapest if the large term in F is evaluated once for all rows, and
  the small ones in D apart from it. A kept basis is cheapest if each request is a whole row, which is near the solution.
*/
PetscErrorCode ExpRKStages(TS ts, Attempt *attempt)
{
  TS_ExpRK       *e                     = (TS_ExpRK *)ts->data;
  const Scheme    s                     = e->scheme;
  const PetscInt  stages                = s->tableau.stages;
  const PetscBool whole                 = (PetscBool)(s->plain && e->phi->method == PHI_RECYCLED);
  PetscReal       gaps[SCHEME_MAX_ROWS] = {0};
  Combination     first                 = {.n = 0};
  Vec             U[SCHEME_MAX_ROWS];
  PetscInt        farthest = 1, vectors = e->phi->vectors;

  PetscFunctionBegin;
  for (PetscInt row = 1; row < s->rows; row++) {
    U[row] = row <= stages || e->adaptive ? e->U[row] : NULL;
    if (!whole || s->last[row] < 0) first.rows[first.n] = row, first.times[first.n++] = s->c[row];
    if (row < stages && s->c[row] >= s->c[farthest]) farthest = row;
  }
  *attempt    = ATTEMPT_DONE;
  e->requests = 0;
  for (PetscInt index = -1; index < s->ncombinations && *attempt == ATTEMPT_DONE; index++) {
    PetscCall(Evaluate(ts, index < 0 ? &first : &s->combinations[index], (PetscBool)(index < 0 || whole), 1, U));
    if (e->phi->reason < 0) *attempt = ATTEMPT_FAILED;
    for (PetscInt i = 1; i < PetscMax(stages, 2) && *attempt == ATTEMPT_DONE; i++)
      if (s->last[i] == index) PetscCall(EvaluateStage(ts, i, (PetscBool)(i == farthest), attempt));
    if (*attempt == ATTEMPT_DONE && e->adaptive && !e->proven) PetscCall(Foresee(ts, index, gaps, attempt));
    if (*attempt >= ATTEMPT_FAILED) PetscCall(Explain(ts, *attempt == ATTEMPT_FAILED ? index - 1 : index, attempt));
  }
  e->settled = (PetscBool)(whole && e->phi->vectors - vectors <= FEW_VECTORS);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The solution's own combinations, taken at a fraction of the step. A failure leaves the Phi object's reason negative. */
PetscErrorCode ExpRKDenseOutput(TS ts, PetscReal theta, Vec u)
{
  TS_ExpRK       *e                  = (TS_ExpRK *)ts->data;
  const Scheme    s                  = e->scheme;
  const PetscInt  row                = s->tableau.stages;
  const PetscBool whole              = (PetscBool)(s->plain && s->last[row] >= 0);
  Vec             U[SCHEME_MAX_ROWS] = {NULL};

  PetscFunctionBegin;
  U[row]         = u;
  e->phi->reason = PHI_CONVERGED_TOL;
  if (!whole) PetscCall(Evaluate(ts, &(Combination){.n = 1, .rows = {row}, .times = {1}}, PETSC_TRUE, theta, U));
  for (PetscInt index = 0; index < s->ncombinations && e->phi->reason > 0; index++)
    PetscCall(Evaluate(ts, &s->combinations[index], whole, theta, U));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSInterpolate_ExpRK(TS ts, PetscReal t, Vec u)
{
  TS_ExpRK *e    = (TS_ExpRK *)ts->data;
  MPI_Comm  comm = PetscObjectComm((PetscObject)ts);

  PetscFunctionBegin;
  PetscCheck(u, comm, PETSC_ERR_ARG_NULL,
             "There is no vector to interpolate into: pass one to TSSolve(), or use -ts_exact_final_time matchstep");
  if (t == ts->ptime || (e->complete && t == e->problem.t)) {
    PetscCall(VecCopy(t == ts->ptime ? ts->vec_sol : e->U[0], u));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCheck(e->complete && t > e->problem.t, comm, PETSC_ERR_ARG_WRONGSTATE,
             "exprk interpolates only within the last step, and not after it was rolled back: take a step first");
  PetscCall(ExpRKDenseOutput(ts, (t - e->problem.t) / e->h, u));
  PetscCheck(e->phi->reason > 0, comm, PETSC_ERR_NOT_CONVERGED, "exprk could not interpolate at t = %g: %s", (double)t,
             e->phi->failure);
  PetscFunctionReturn(PETSC_SUCCESS);
}
