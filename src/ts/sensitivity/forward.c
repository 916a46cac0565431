/*
  Cost integrals and forward sensitivities across the step that has just been taken:

    q' = r(t, u),    M S' = J S + df/dp,    G' = S^T dr/du + dr/dp,

  where q is the solution of the quadrature TS and G = dq/dp. sensitivityimpl.h has the notation and the reference.
*/
#include "ts/sensitivity/sensitivityimpl.h"

static PetscErrorCode AddToCost(Sensitivity s)
{
  return QuadratureAddCost(s, s->ts->quadraturets->vec_sol);
}

static PetscErrorCode AddToOvershoot(Sensitivity s)
{
  return QuadratureAddCost(s, s->overshoot.integral);
}

/* If the solution is interpolated at the final time, the integral ends there, and the rest of the step is kept aside */
static PetscErrorCode IntegrateCostOverStep(Sensitivity s)
{
  TS              ts    = s->ts;
  Vec             q     = ts->quadraturets->vec_sol;
  const PetscReal start = SensitivityExpRK(s)->latest.t;
  PetscReal       end   = ts->ptime;

  PetscFunctionBegin;
  if (ts->exact_final_time == TS_EXACTFINALTIME_INTERPOLATE && ts->max_time > start) end = PetscMin(end, ts->max_time);
  if (s->overshoot.integral && s->overshoot.end == start) PetscCall(VecAXPY(q, 1, s->overshoot.integral));
  PetscCall(VecDestroy(&s->overshoot.integral));
  if (!s->saved.integral) PetscCall(VecDuplicate(q, &s->saved.integral));
  PetscCall(VecCopy(q, s->saved.integral));
  s->saved.has_integral = PETSC_TRUE;
  PetscCall(ForEachSubintervalForward(s, start, end, AddToCost));
  if (end == ts->ptime) PetscFunctionReturn(PETSC_SUCCESS);
  s->overshoot.end = ts->ptime;
  PetscCall(VecDuplicate(q, &s->overshoot.integral));
  PetscCall(VecZeroEntries(s->overshoot.integral));
  PetscCall(ForEachSubintervalForward(s, end, ts->ptime, AddToOvershoot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSForwardCostIntegral_ExpRK(TS ts)
{
  PetscFunctionBegin;
  if (ts->reason < 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SensitivityCheckIntegralsSupported(ts));
  PetscCall(SensitivityRun(ts, IntegrateCostOverStep));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* G, with a row for each parameter and a column for each cost function; NULL if the user has not asked for it */
static Mat CostGradients(TS ts)
{
  return ts->quadraturets ? ts->quadraturets->mat_sensip : NULL;
}

/* The row of S^T dr/du + dr/dp for the current parameter. Every rank gets the whole row. */
static PetscErrorCode CostGradientIntegrand(Sensitivity s, EvaluationPoint at, const Vec x[SAMPLE_VECTORS],
                                            Vec y[SAMPLE_VECTORS])
{
  const PetscInt parameter = s->tangent.current;
  PetscInt       ncosts, rstart, rend;
  PetscScalar   *rows[SAMPLE_VECTORS], dots[SAMPLE_VECTORS];
  Mat            drdu, drdp;

  PetscFunctionBegin;
  PetscCall(VecGetSize(y[0], &ncosts));
  PetscCall(ExprkGetArraysWrite(SAMPLE_VECTORS, y, rows));
  PetscCall(CostStateJacobian(s, at, &drdu));
  for (PetscInt c = 0; c < ncosts; c++) {
    PetscCall(VecZeroEntries(s->work[1]));
    PetscCall(CostJacobianAddColumn(drdu, c, s->work[1]));
    PetscCall(VecMTDot(s->work[1], SAMPLE_VECTORS, x, dots));
    for (PetscInt k = 0; k < SAMPLE_VECTORS; k++) rows[k][c] = dots[k];
  }
  PetscCall(CostParameterJacobian(s, at, &drdp));
  if (drdp) {
    PetscCall(MatGetOwnershipRange(drdp, &rstart, &rend));
    for (PetscInt c = 0; c < ncosts; c++) {
      PetscScalar entry = 0;

      if (parameter >= rstart && parameter < rend) PetscCall(MatGetValue(drdp, parameter, c, &entry));
      PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &entry, 1, MPIU_SCALAR, MPIU_SUM, PetscObjectComm((PetscObject)drdp)));
      rows[SAMPLE_VALUE][c] += entry;
    }
  }
  PetscCall(ExprkRestoreArraysWrite(SAMPLE_VECTORS, y, rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the integral over one inner step to the row of G for the current parameter */
static PetscErrorCode AddToCostGradients(Sensitivity s, PetscReal a, PetscReal b)
{
  LinearODE         *ode       = &s->tangent;
  const PetscInt     parameter = ode->current;
  Mat                G         = CostGradients(s->ts);
  PetscInt           ncosts, rstart, rend, lda;
  const PetscScalar *increments;
  PetscScalar       *entries;
  Vec                row;

  PetscFunctionBegin;
  PetscCall(MatGetSize(G, NULL, &ncosts));
  PetscCall(MatGetOwnershipRange(G, &rstart, &rend));
  PetscCall(VecCreateSeq(PETSC_COMM_SELF, ncosts, &row));
  PetscCall(VecZeroEntries(row));
  PetscCall(QuadratureAdd(s, ode, CostGradientIntegrand, a, b, &ode->columns[parameter].integral_scale, row));
  PetscCall(VecGetArrayRead(row, &increments));
  PetscCall(MatDenseGetLDA(G, &lda));
  PetscCall(MatDenseGetArray(G, &entries));
  if (parameter >= rstart && parameter < rend)
    for (PetscInt c = 0; c < ncosts; c++) entries[parameter - rstart + c * lda] += increments[c];
  PetscCall(MatDenseRestoreArray(G, &entries));
  PetscCall(VecRestoreArrayRead(row, &increments));
  PetscCall(VecDestroy(&row));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The inner TS is restarted for a column of S that an event, a rollback or the user has changed */
static PetscErrorCode SolveSubinterval(Sensitivity s)
{
  Mat        S   = s->ts->mat_sensip;
  LinearODE *ode = &s->tangent;
  PetscInt   nparameters;
  PetscBool  mass_changed;

  PetscFunctionBegin;
  PetscCall(MatGetSize(S, NULL, &nparameters));
  PetscCall(LinearODESetUp(s, ode, nparameters, &mass_changed));
  for (ode->current = 0; ode->current < nparameters; ode->current++) {
    Column   *column = &ode->columns[ode->current];
    PetscBool unchanged;
    Vec       x;

    PetscCall(MatDenseGetColumnVecRead(S, ode->current, &x));
    PetscCall(VecEqual(x, column->x, &unchanged));
    PetscCall(ExprkCopy(x, column->x));
    PetscCall(MatDenseRestoreColumnVecRead(S, ode->current, &x));
    if (!unchanged) {
      column->next_step = 0;
      column->max_norm  = 0;
    }
    PetscCall(LinearODESolve(s, ode, CostGradients(s->ts) ? AddToCostGradients : NULL));
    PetscCall(MatDenseGetColumnVecWrite(S, ode->current, &x));
    PetscCall(ExprkCopy(column->x, x));
    PetscCall(MatDenseRestoreColumnVecWrite(S, ode->current, &x));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckDense(Sensitivity s, Mat X)
{
  PetscBool dense;

  PetscFunctionBegin;
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)X, &dense, MATSEQDENSE, MATMPIDENSE, ""));
  PetscCheck(dense, ProblemComm(s->p), PETSC_ERR_ARG_WRONG,
             "exprk keeps forward sensitivities in a dense matrix: create it by MatCreateDense()");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* S and G must be dense, and S, G, df/dp and dr/dp must agree on the number of parameters */
static PetscErrorCode CheckMatrices(Sensitivity s)
{
  Mat      S = s->ts->mat_sensip, G = CostGradients(s->ts);
  PetscInt n, nparameters, nrows;
  Vec      v;

  PetscFunctionBegin;
  if (S) PetscCall(CheckDense(s, S));
  if (S && G) PetscCall(CheckDense(s, G));
  PetscCall(MatGetSize(S, NULL, &n));
  nparameters = n;
  nrows       = n;
  PetscCall(CreateParameterVector(s, &v));
  if (v) PetscCall(VecGetSize(v, &nparameters));
  PetscCall(VecDestroy(&v));
  if (G) PetscCall(MatGetSize(G, &nrows, NULL));
  if (G && nrows == n && s->ts->quadraturets->Jacprhs)
    PetscCall(MatGetSize(s->ts->quadraturets->Jacprhs, &nrows, NULL));
  PetscCheck(nparameters == n && nrows == n, ProblemComm(s->p), PETSC_ERR_ARG_SIZ,
             "The forward sensitivities have %" PetscInt_FMT " columns, and exprk needs as many in the JacobianP, and "
             "as many rows in the integrals' gradients and JacobianP: leave them zero for initial values",
             n);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveStep(Sensitivity s)
{
  const Mat matrices[2] = {s->ts->mat_sensip, CostGradients(s->ts)};

  PetscFunctionBegin;
  PetscCall(CheckMatrices(s));
  for (PetscInt k = 0; k < 2; k++) {
    PetscCall(MatDestroy(&s->saved.sensitivities[k]));
    if (matrices[k]) PetscCall(MatDuplicate(matrices[k], MAT_COPY_VALUES, &s->saved.sensitivities[k]));
  }
  s->saved.has_sensitivities = PETSC_TRUE;
  PetscCall(ForEachSubintervalForward(s, SensitivityExpRK(s)->latest.t, s->ts->ptime, SolveSubinterval));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSForwardStep_ExpRK(TS ts)
{
  PetscFunctionBegin;
  if (ts->reason < 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SensitivityCheckDerivativesSupported(ts));
  PetscCheck(((TS_ExpRK *)ts->data)->latest.complete, PetscObjectComm((PetscObject)ts), PETSC_ERR_ORDER,
             "exprk has no step for TSForwardStep() to follow: call TSStep() first");
  PetscCall(SensitivityRun(ts, SolveStep));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* TSRollBack_ExpRK(), and the same for q, S and G */
PetscErrorCode SensitivityRollBack(TS ts)
{
  Sensitivity s = ((TS_ExpRK *)ts->data)->sensitivity;

  PetscFunctionBegin;
  PetscCall(TSRollBack_ExpRK(ts));
  if (s && s->saved.has_integral) {
    PetscCall(VecCopy(s->saved.integral, ts->quadraturets->vec_sol));
    PetscCall(VecDestroy(&s->overshoot.integral));
  }
  if (s && s->saved.has_sensitivities) {
    const Mat matrices[2] = {ts->mat_sensip, CostGradients(ts)};

    for (PetscInt k = 0; k < 2 && s->saved.sensitivities[k]; k++)
      PetscCall(MatCopy(s->saved.sensitivities[k], matrices[k], SAME_NONZERO_PATTERN));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
