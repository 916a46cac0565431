/* The user's partial derivatives df/dp, dr/du and dr/dp, evaluated along the interpolated solution */
#include "ts/sensitivity/sensitivityimpl.h"

/* The relative size of a perturbation of u. It stands for the rounding error that u has accumulated. */
static const PetscReal RelativePerturbation = 200 * PETSC_MACHINE_EPSILON;

/* The matrix of the IJacobianP or the RHSJacobianP, or NULL. TSSetUp() makes an unset Jacp an alias of Jacprhs. */
static Mat ParameterJacobianMatrix(TS ts, Part part)
{
  if (part == PART_EXPLICIT) return ts->Jacprhs;
  return ts->ijacobianp || !ts->Jacprhs ? ts->Jacp : NULL;
}

/* A vector with an entry for each parameter, or NULL if f has no parameters */
PetscErrorCode CreateParameterVector(Sensitivity s, Vec *v)
{
  Mat dfdp = s->ts->Jacprhs ? s->ts->Jacprhs : s->ts->Jacp;

  PetscFunctionBegin;
  *v = NULL;
  if (dfdp) PetscCall(MatCreateVecs(dfdp, v, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The time and the state of an evaluation point, in the form in which the user's callbacks take them */
PetscErrorCode GetCallbackArguments(Sensitivity s, EvaluationPoint at, PetscReal *user_time, Vec *u)
{
  PetscFunctionBegin;
  PetscCall(SubintervalEvaluate(&s->interval, at.t, s->u));
  if (at.perturbation) {
    PetscCall(VecPointwiseMult(s->p->work[0], s->u, at.perturbation));
    PetscCall(VecAXPY(s->u, RelativePerturbation, s->p->work[0]));
  }
  *user_time = UserTime(s, at.t) + at.time_offset;
  PetscCall(ClockUpdatePreStage(s->p, *user_time));
  *user_time = ClockPreStageTime(s->p);
  PetscCall(ProblemToProgram(s->p, BUFFER_U, s->u, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  y[k] = (df/dp) x[k] or (df/dp)^T x[k] for k < n, where df/dp = RHSJacobianP - IJacobianP. The sign is applied to the
  vectors, since a callback may rely on its matrix keeping the entries that it wrote earlier.
*/
PetscErrorCode ParameterJacobianApply(Sensitivity s, EvaluationPoint at, PetscBool transpose, PetscInt n, const Vec x[],
                                      Vec y[])
{
  TS        ts = s->ts;
  PetscReal t  = 0;
  Vec       u, udot;

  PetscFunctionBegin;
  if (ts->ijacobianp) PetscCall(SubintervalDerivative(&s->interval, at.t, s->udot));
  PetscCall(GetCallbackArguments(s, at, &t, &u));
  for (PetscInt k = 0; k < n; k++) PetscCall(VecZeroEntries(y[k]));
  for (Part part = PART_IMPLICIT; part <= PART_EXPLICIT; part++) {
    Mat D = ParameterJacobianMatrix(ts, part);

    if (!D) continue;
    if (part == PART_EXPLICIT && ts->rhsjacobianp) PetscCall(TSComputeRHSJacobianP(ts, t, u, D));
    if (part == PART_IMPLICIT && ts->ijacobianp) {
      PetscCall(ProblemToProgram(s->p, BUFFER_UDOT, s->udot, &udot));
      PetscCall(TSComputeIJacobianP(ts, t, u, udot, 0, D, PETSC_TRUE));
    }
    for (PetscInt k = 0; k < n; k++) {
      PetscCall(transpose ? MatMultTransposeAdd(D, x[k], y[k], y[k]) : MatMultAdd(D, x[k], y[k], y[k]));
      if (part == PART_IMPLICIT) PetscCall(VecScale(y[k], -1));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* dr/du, with a column for each cost function; NULL if there is no cost integrand */
PetscErrorCode CostStateJacobian(Sensitivity s, EvaluationPoint at, Mat *drdu)
{
  TS               quadrature = s->ts->quadraturets;
  TSRHSJacobianFn *jacobian;
  PetscReal        t = 0;
  Vec              u;

  PetscFunctionBegin;
  *drdu = quadrature ? quadrature->Arhs : NULL;
  if (!quadrature) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(GetCallbackArguments(s, at, &t, &u));
  PetscCall(TSGetRHSJacobian(quadrature, NULL, NULL, &jacobian, NULL));
  PetscCheck(*drdu && jacobian, ProblemComm(s->p), PETSC_ERR_ORDER,
             "exprk needs the derivative of the cost integrand by the state: call TSSetRHSJacobian() on the quadrature "
             "TS, with a matrix that has a column for each cost function");
  PetscCall(TSComputeRHSJacobian(quadrature, t, u, *drdu, *drdu));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* dr/dp, with a column for each cost function; NULL if there is no cost integrand, or if it has no parameters */
PetscErrorCode CostParameterJacobian(Sensitivity s, EvaluationPoint at, Mat *drdp)
{
  TS        quadrature = s->ts->quadraturets;
  PetscReal t          = 0;
  Vec       u;

  PetscFunctionBegin;
  *drdp = quadrature ? quadrature->Jacprhs : NULL;
  if (!*drdp || !quadrature->rhsjacobianp) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(GetCallbackArguments(s, at, &t, &u));
  PetscCall(TSComputeRHSJacobianP(quadrature, t, u, *drdp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Adds a column of D, which is dr/du or dr/dp, to y. A NULL matrix counts as zero. As in PETSc's own TS types, the local
  rows are added, so D may live on another communicator than y, and for a single cost function D may be a row.
*/
PetscErrorCode CostJacobianAddColumn(Mat D, PetscInt column, Vec y)
{
  const PetscScalar *x_array;
  PetscScalar       *y_array;
  PetscInt           nrows, ncolumns, y_size, x_local_size, y_local_size, compatible;
  PetscBool          is_row;
  Vec                left, right, x;

  PetscFunctionBegin;
  if (!D) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetSize(D, &nrows, &ncolumns));
  PetscCall(VecGetSize(y, &y_size));
  PetscCall(MatCreateVecs(D, &right, &left));
  is_row = (PetscBool)(nrows == 1 && y_size > 1 && ncolumns == y_size && column == 0);
  x      = is_row ? right : left;
  PetscCall(VecGetLocalSize(x, &x_local_size));
  PetscCall(VecGetLocalSize(y, &y_local_size));
  compatible = x_local_size == y_local_size && column < ncolumns;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &compatible, 1, MPIU_INT, MPI_MIN, PetscObjectComm((PetscObject)y)));
  if (compatible) {
    PetscCall(VecSet(left, 1));
    PetscCall(is_row ? MatMultTranspose(D, left, x) : MatGetColumnVector(D, x, column));
    PetscCall(VecGetArrayRead(x, &x_array));
    PetscCall(VecGetArray(y, &y_array));
    for (PetscInt i = 0; i < y_local_size; i++) y_array[i] += x_array[i];
    PetscCall(VecRestoreArray(y, &y_array));
    PetscCall(VecRestoreArrayRead(x, &x_array));
  }
  PetscCall(VecDestroy(&left));
  PetscCall(VecDestroy(&right));
  PetscCheck(compatible, PetscObjectComm((PetscObject)y), PETSC_ERR_ARG_SIZ,
             "A derivative of the cost integrand has the wrong shape for exprk: give it a column for each cost "
             "function, and the rows of the state or of the parameters on each rank");
  PetscFunctionReturn(PETSC_SUCCESS);
}
