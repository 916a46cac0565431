/* The program's derivatives by the parameters, and those of its cost integrand, along a piece */
#include "ts/sensitivity/sensitivityimpl.h"

static const PetscReal Roundings = 200 * PETSC_MACHINE_EPSILON;

/* TSSetUp() lets the IJacobianP share the matrix of the RHSJacobianP, if it has none */
static Mat Matrix(TS ts, Part part)
{
  if (part == PART_EXPLICIT) return ts->Jacprhs;
  return ts->ijacobianp || !ts->Jacprhs ? ts->Jacp : NULL;
}

/* A vector with an entry for each parameter, or NULL if f depends on none */
PetscErrorCode PartialsCreateParameters(Sensitivity s, Vec *v)
{
  Mat D = s->ts->Jacprhs ? s->ts->Jacprhs : s->ts->Jacp;

  PetscFunctionBegin;
  *v = NULL;
  if (D) PetscCall(MatCreateVecs(D, v, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The state at t, and that time, as the program's callbacks take them */
PetscErrorCode PartialsShowState(Sensitivity s, PetscReal *t, Vec *u)
{
  PetscFunctionBegin;
  PetscCall(PieceEvaluate(&s->piece, *t, PETSC_FALSE, s->u));
  if (s->jitter) PetscCall(VecPointwiseMult(s->p->work[0], s->u, s->jitter));
  if (s->jitter) PetscCall(VecAXPY(s->u, Roundings, s->p->work[0]));
  *t = Clock(s, *t);
  PetscCall(ProblemAnnounce(s->p, PETSC_FALSE, t));
  PetscCall(ProblemShow(s->p, 0, s->u, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y[k] = (df/dp) x[k], or its transpose times x[k]. The matrices are not scaled, for callbacks keep what they wrote. */
PetscErrorCode PartialsApply(Sensitivity s, PetscReal t, PetscBool transpose, PetscInt n, const Vec x[], Vec y[])
{
  TS  ts = s->ts;
  Vec u, rate;

  PetscFunctionBegin;
  if (ts->ijacobianp) PetscCall(PieceEvaluate(&s->piece, t, PETSC_TRUE, s->rate));
  PetscCall(PartialsShowState(s, &t, &u));
  for (PetscInt k = 0; k < n; k++) PetscCall(VecZeroEntries(y[k]));
  for (Part part = PART_IMPLICIT; part <= PART_EXPLICIT; part++) {
    Mat D = Matrix(ts, part);

    if (!D) continue;
    if (part == PART_EXPLICIT && ts->rhsjacobianp) PetscCall(TSComputeRHSJacobianP(ts, t, u, D));
    if (part == PART_IMPLICIT && ts->ijacobianp) {
      PetscCall(ProblemShow(s->p, 1, s->rate, &rate));
      PetscCall(TSComputeIJacobianP(ts, t, u, rate, 0, D, PETSC_TRUE));
    }
    for (PetscInt k = 0; k < n; k++) {
      PetscCall(transpose ? MatMultTransposeAdd(D, x[k], y[k], y[k]) : MatMultAdd(D, x[k], y[k], y[k]));
      if (part == PART_IMPLICIT) PetscCall(VecScale(y[k], -1));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* dr/du or dr/dp, with a column for each cost function; NULL if there is no integrand, or it has no parameters */
PetscErrorCode PartialsOfIntegrand(Sensitivity s, PetscReal t, PetscBool parameters, Mat *D)
{
  TS               quadrature = s->ts->quadraturets;
  TSRHSJacobianFn *jacobian;
  Vec              u;

  PetscFunctionBegin;
  *D = !quadrature ? NULL : parameters ? quadrature->Jacprhs : quadrature->Arhs;
  if (!quadrature || (parameters && !(*D && quadrature->rhsjacobianp))) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PartialsShowState(s, &t, &u));
  if (parameters) {
    PetscCall(TSComputeRHSJacobianP(quadrature, t, u, *D));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(TSGetRHSJacobian(quadrature, NULL, NULL, &jacobian, NULL));
  PetscCheck(*D && jacobian, ProblemComm(s->p), PETSC_ERR_ORDER,
             "exprk needs the derivative of the cost integrand by the state: call TSSetRHSJacobian() on the quadrature "
             "TS, with a matrix that has a column for each cost function");
  PetscCall(TSComputeRHSJacobian(quadrature, t, u, *D, *D));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  By local rows, as the stock types do: the matrix may live on another communicator than y, and that of a single cost
  function may be a row. NULL counts as zero.
*/
PetscErrorCode PartialsAddColumn(Mat D, PetscInt column, Vec y)
{
  const PetscScalar *a;
  PetscScalar       *out;
  PetscInt           rows, columns, size, n, fits;
  Vec                left, right, x;

  PetscFunctionBegin;
  if (!D) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetSize(D, &rows, &columns));
  PetscCall(VecGetSize(y, &size));
  PetscCall(MatCreateVecs(D, &right, &left));
  x = rows == 1 && size > 1 && columns == size && column == 0 ? right : left;
  PetscCall(VecGetLocalSize(x, &rows));
  PetscCall(VecGetLocalSize(y, &n));
  fits = rows == n && column < columns;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &fits, 1, MPIU_INT, MPI_MIN, PetscObjectComm((PetscObject)y)));
  if (fits) {
    PetscCall(VecSet(left, 1));
    PetscCall(x == right ? MatMultTranspose(D, left, x) : MatGetColumnVector(D, x, column));
    PetscCall(VecGetArrayRead(x, &a));
    PetscCall(VecGetArray(y, &out));
    for (PetscInt i = 0; i < n; i++) out[i] += a[i];
    PetscCall(VecRestoreArray(y, &out));
    PetscCall(VecRestoreArrayRead(x, &a));
  }
  PetscCall(VecDestroy(&left));
  PetscCall(VecDestroy(&right));
  PetscCheck(fits, PetscObjectComm((PetscObject)y), PETSC_ERR_ARG_SIZ,
             "A derivative of the cost integrand has the wrong shape for exprk: give it a column for each cost "
             "function, and the rows of the state or of the parameters on each rank");
  PetscFunctionReturn(PETSC_SUCCESS);
}
