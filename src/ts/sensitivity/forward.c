/* Cost integrals and forward sensitivities, across the step that has just been taken */
#include "ts/sensitivity/sensitivityimpl.h"

enum { SAVED_INTEGRAL, SAVED_SENSITIVITIES };

static PetscErrorCode AddToIntegral(Sensitivity s)
{
  return QuadratureOfCost(s, s->ts->quadraturets->vec_sol);
}

static PetscErrorCode AddToSurplus(Sensitivity s)
{
  return QuadratureOfCost(s, s->surplus);
}

/* The integral ends where the solution is interpolated. What lies beyond counts if the run goes on. */
static PetscErrorCode Integrate(Sensitivity s)
{
  TS              ts    = s->ts;
  Vec             sum   = ts->quadraturets->vec_sol;
  const PetscReal start = SensitivityData(s)->start;
  const PetscReal end   = ts->exact_final_time == TS_EXACTFINALTIME_INTERPOLATE && ts->max_time > start
                              ? PetscMin(ts->ptime, ts->max_time)
                              : ts->ptime;

  PetscFunctionBegin;
  if (s->surplus && s->surplus_time == start) PetscCall(VecAXPY(sum, 1, s->surplus));
  PetscCall(VecDestroy(&s->surplus));
  if (!s->integral_before) PetscCall(VecDuplicate(sum, &s->integral_before));
  PetscCall(VecCopy(sum, s->integral_before));
  s->saved[SAVED_INTEGRAL] = PETSC_TRUE;
  PetscCall(PiecesOfLastStep(s, start, end, AddToIntegral));
  if (end == ts->ptime) PetscFunctionReturn(PETSC_SUCCESS);
  s->surplus_time = ts->ptime;
  PetscCall(VecDuplicate(sum, &s->surplus));
  PetscCall(VecZeroEntries(s->surplus));
  PetscCall(PiecesOfLastStep(s, end, ts->ptime, AddToSurplus));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ForwardIntegral(TS ts)
{
  PetscFunctionBegin;
  if (ts->reason < 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SensitivityRefuseUnsupported(ts, PETSC_FALSE));
  PetscCall(SensitivityRun(ts, Integrate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The gradients of the integrals, with a row for each parameter and a column for each cost function; or NULL */
static Mat IntegralGradients(TS ts)
{
  return ts->quadraturets ? ts->quadraturets->mat_sensip : NULL;
}

/* S^T dr/du + dr/dp in the current parameter's row. Every rank gets all of it. */
static PetscErrorCode GradientRate(Sensitivity s, PetscReal t, const Vec x[TERMS], Vec y[TERMS])
{
  Linear      *l = &s->tangent;
  PetscInt     costs, first, end;
  PetscScalar *sums[TERMS], dots[TERMS];
  Mat          D;

  PetscFunctionBegin;
  PetscCall(VecGetSize(y[0], &costs));
  PetscCall(ExprkGetArraysWrite(TERMS, y, sums));
  PetscCall(PartialsOfIntegrand(s, t, PETSC_FALSE, &D));
  for (PetscInt c = 0; c < costs; c++) {
    PetscCall(VecZeroEntries(s->work[1]));
    PetscCall(PartialsAddColumn(D, c, s->work[1]));
    PetscCall(VecMTDot(s->work[1], TERMS, x, dots));
    for (PetscInt k = 0; k < TERMS; k++) sums[k][c] = dots[k];
  }
  PetscCall(PartialsOfIntegrand(s, t, PETSC_TRUE, &D));
  if (D) PetscCall(MatGetOwnershipRange(D, &first, &end));
  for (PetscInt c = 0; D && c < costs; c++) {
    PetscScalar entry = 0;

    if (l->current >= first && l->current < end) PetscCall(MatGetValue(D, l->current, c, &entry));
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &entry, 1, MPIU_SCALAR, MPIU_SUM, PetscObjectComm((PetscObject)D)));
    sums[TERM_VALUE][c] += entry;
  }
  PetscCall(ExprkRestoreArraysWrite(TERMS, y, sums));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddToGradients(Sensitivity s, PetscReal a, PetscReal b)
{
  Linear            *l = &s->tangent;
  Mat                G = IntegralGradients(s->ts);
  PetscInt           costs, first, end, stride;
  const PetscScalar *sum;
  PetscScalar       *entries;
  Vec                row;

  PetscFunctionBegin;
  PetscCall(MatGetSize(G, NULL, &costs));
  PetscCall(MatGetOwnershipRange(G, &first, &end));
  PetscCall(VecCreateSeq(PETSC_COMM_SELF, costs, &row));
  PetscCall(VecZeroEntries(row));
  PetscCall(QuadratureAdd(s, l, GradientRate, a, b, &l->columns[l->current].scale, row));
  PetscCall(VecGetArrayRead(row, &sum));
  PetscCall(MatDenseGetLDA(G, &stride));
  PetscCall(MatDenseGetArray(G, &entries));
  for (PetscInt c = 0; c < costs && l->current >= first && l->current < end; c++)
    entries[l->current - first + c * stride] += sum[c];
  PetscCall(MatDenseRestoreArray(G, &entries));
  PetscCall(VecRestoreArrayRead(row, &sum));
  PetscCall(VecDestroy(&row));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CrossPiece(Sensitivity s)
{
  Mat       S = s->ts->mat_sensip;
  Linear   *l = &s->tangent;
  PetscInt  n;
  PetscBool new_mass, same;

  PetscFunctionBegin;
  PetscCall(MatGetSize(S, NULL, &n));
  PetscCall(LinearSetUp(s, l, n, &new_mass));
  for (l->current = 0; l->current < n; l->current++) {
    Column *column = &l->columns[l->current];
    Vec     x;

    PetscCall(MatDenseGetColumnVecRead(S, l->current, &x));
    PetscCall(VecEqual(x, column->x, &same));
    PetscCall(ExprkCopy(x, column->x));
    PetscCall(MatDenseRestoreColumnVecRead(S, l->current, &x));
    if (!same) column->step = column->peak = 0;
    PetscCall(LinearCross(s, l, IntegralGradients(s->ts) ? AddToGradients : NULL));
    PetscCall(MatDenseGetColumnVecWrite(S, l->current, &x));
    PetscCall(ExprkCopy(column->x, x));
    PetscCall(MatDenseRestoreColumnVecWrite(S, l->current, &x));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckShapes(Sensitivity s)
{
  const Mat matrices[2] = {s->ts->mat_sensip, IntegralGradients(s->ts)};
  PetscInt  n, parameters, rows;
  PetscBool dense;
  Vec       v;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < 2 && matrices[k]; k++) {
    PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)matrices[k], &dense, MATSEQDENSE, MATMPIDENSE, ""));
    PetscCheck(dense, ProblemComm(s->p), PETSC_ERR_ARG_WRONG,
               "exprk keeps forward sensitivities in a dense matrix: create it by MatCreateDense()");
  }
  PetscCall(MatGetSize(matrices[0], NULL, &n));
  parameters = rows = n;
  PetscCall(PartialsCreateParameters(s, &v));
  if (v) PetscCall(VecGetSize(v, &parameters));
  PetscCall(VecDestroy(&v));
  if (matrices[1]) PetscCall(MatGetSize(matrices[1], &rows, NULL));
  if (matrices[1] && rows == n && s->ts->quadraturets->Jacprhs)
    PetscCall(MatGetSize(s->ts->quadraturets->Jacprhs, &rows, NULL));
  PetscCheck(parameters == n && rows == n, ProblemComm(s->p), PETSC_ERR_ARG_SIZ,
             "The forward sensitivities have %" PetscInt_FMT " columns, and exprk needs as many in the JacobianP, and "
             "as many rows in the integrals' gradients and JacobianP: leave them zero for initial values",
             n);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CrossStep(Sensitivity s)
{
  const Mat matrices[2] = {s->ts->mat_sensip, IntegralGradients(s->ts)};

  PetscFunctionBegin;
  PetscCall(CheckShapes(s));
  for (PetscInt k = 0; k < 2; k++) {
    PetscCall(MatDestroy(&s->before[k]));
    if (matrices[k]) PetscCall(MatDuplicate(matrices[k], MAT_COPY_VALUES, &s->before[k]));
  }
  s->saved[SAVED_SENSITIVITIES] = PETSC_TRUE;
  PetscCall(PiecesOfLastStep(s, SensitivityData(s)->start, s->ts->ptime, CrossPiece));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ForwardStep(TS ts)
{
  PetscFunctionBegin;
  if (ts->reason < 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SensitivityRefuseUnsupported(ts, PETSC_TRUE));
  PetscCheck(((TS_ExpRK *)ts->data)->complete, PetscObjectComm((PetscObject)ts), PETSC_ERR_ORDER,
             "exprk has no step for TSForwardStep() to follow: call TSStep() first");
  PetscCall(SensitivityRun(ts, CrossStep));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ForwardRollBack(TS ts)
{
  Sensitivity s = ((TS_ExpRK *)ts->data)->sensitivity;

  PetscFunctionBegin;
  PetscCall(TSRollBack_ExpRK(ts));
  if (s && s->saved[SAVED_INTEGRAL]) {
    PetscCall(VecCopy(s->integral_before, ts->quadraturets->vec_sol));
    PetscCall(VecDestroy(&s->surplus));
  }
  for (PetscInt k = 0; s && s->saved[SAVED_SENSITIVITIES] && k < 2 && s->before[k]; k++)
    PetscCall(MatCopy(s->before[k], k ? IntegralGradients(ts) : ts->mat_sensip, SAME_NONZERO_PATTERN));
  PetscFunctionReturn(PETSC_SUCCESS);
}
