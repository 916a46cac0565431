/*
  The mass matrix, which TS has no getter for. It is read off the residual at a u' so large that f vanishes beside it,
  and whatever candidate is found must reproduce the residual.
*/
#include "ts/problem/problem.h"

static const PetscReal Large = 0x1p80, Agreement = 1e-8;

static PetscErrorCode SetMass(Problem *p, Mat *M)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&p->M));
  PetscCall(VecDestroy(&p->M_sums));
  p->M = *M;
  *M   = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether |r_i| <= Agreement * mass_i + noise_i in every row. NULL stands for ones in mass, and for zeros in the rest. */
static PetscErrorCode Within(Vec r, PetscReal scale, Vec mass, Vec f, PetscReal stiffness, Vec A_sums,
                             PetscBool *within)
{
  const Vec          v[4] = {r, mass, f, A_sums};
  const PetscScalar *a[4] = {NULL};
  PetscInt           n;
  int                all = 1;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(r, &n));
  PetscCall(ExprkGetArrays(4, v, a));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal noise = (a[2] ? PetscAbsScalar(a[2][i]) : 0) + (a[3] ? stiffness * PetscRealPart(a[3][i]) : 0);

    all &= PetscAbsScalar(a[0][i]) <=
           Agreement * scale * (a[1] ? PetscRealPart(a[1][i]) : 1) + 1e3 * PETSC_MACHINE_EPSILON * noise;
  }
  PetscCall(ExprkRestoreArrays(4, v, a));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &all, 1, MPI_INT, MPI_LAND, PetscObjectComm((PetscObject)r)));
  *within = (PetscBool)all;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = (R(t, u, rate x) - R(t, u, 0)) / rate, which is M x */
static PetscErrorCode MassProduct(Problem *p, PetscReal rate, Vec x, Vec y)
{
  const PetscScalar c[2] = {1 / rate, 1 / rate}, scale = rate;

  PetscFunctionBegin;
  PetscCall(ExprkCombine(p->work[1], 1, &scale, &x));
  PetscCall(ProblemResidual(p, p->t, p->u, p->work[1], y));
  PetscCall(ExprkCombine(y, 2, c, (Vec[2]){y, p->F}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adopts the candidate, or NULL for the identity, if it gives the product with the probe; otherwise destroys it */
static PetscErrorCode Try(Problem *p, Mat *M, Vec product, PetscBool *found)
{
  PetscFunctionBegin;
  if (*M) PetscCall(MatMult(*M, p->z, p->work[0]));
  if (*M) PetscCall(SparseRowSums(*M, p->work[1]));
  PetscCall(VecWAXPY(p->work[2], -1, *M ? p->work[0] : p->z, product));
  PetscCall(Within(p->work[2], 1e-4, *M ? p->work[1] : NULL, NULL, 0, NULL, found));
  if (*found) PetscCall(SetMass(p, M));
  PetscCall(MatDestroy(M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Diagonal(Problem *p, PetscReal rate, Mat *M)
{
  PetscInt n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(p->u, &n));
  PetscCall(VecSet(p->work[2], 1));
  PetscCall(MassProduct(p, rate, p->work[2], p->work[0]));
  PetscCall(MatCreateAIJ(ProblemComm(p), n, n, PETSC_DETERMINE, PETSC_DETERMINE, 1, NULL, 0, NULL, M));
  PetscCall(MatDiagonalSet(*M, p->work[0], INSERT_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FromShifts(Problem *p, PetscReal shift, Mat *M)
{
  Mat shifted, plain;

  PetscFunctionBegin;
  *M = NULL;
  PetscCall(ProblemShiftedJacobian(p, shift, &shifted));
  if (!shifted) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemShiftedJacobian(p, 0, &plain));
  PetscCall(MatAXPY(shifted, -1, plain, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatScale(shifted, 1 / shift));
  PetscCall(SparseCopy(shifted, M));
  PetscCall(MatDestroy(&shifted));
  PetscCall(MatDestroy(&plain));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Search(Problem *p, PetscReal h, Vec product)
{
  PetscReal rate;
  Mat       M      = NULL;
  PetscBool found  = PETSC_FALSE;
  Source    source = SOURCE_PROGRAM;

  PetscFunctionBegin;
  PetscCall(VecNorm(p->F, NORM_INFINITY, &rate));
  rate = Large * PetscPowReal(2, PetscFloorReal(PetscLog2Real(PetscMax(rate, p->size / h))));
  PetscCall(MassProduct(p, rate, p->z, product));
  if (p->given[1]) {
    PetscCall(SparseHasEntries(p->given[1], &found));
    PetscCheck(found, ProblemComm(p), PETSC_ERR_SUP,
               "The M given to TSExpRKSetOperators() must have entries: assemble it");
    PetscCall(SparseCopy(p->given[1], &M));
    PetscCall(Try(p, &M, product, &found));
    PetscCheck(found, ProblemComm(p), PETSC_ERR_ARG_INCOMP,
               "The M given to TSExpRKSetOperators() is not the matrix that multiplies u' in the IFunction: correct "
               "one of them, or pass NULL");
  } else PetscCall(Try(p, &M, product, &found));
  if (!found) PetscCall(Diagonal(p, rate, &M));
  if (M) PetscCall(Try(p, &M, product, &found));
  if (!found) PetscCall(FromShifts(p, Large * PetscPowReal(2, -PetscFloorReal(PetscLog2Real(h))), &M));
  if (M) PetscCall(Try(p, &M, product, &found));
  while (!found) {
    PetscCall(ProblemNextSource(p, source, &source));
    PetscCheck(source < SOURCE_MATRIX_FREE, ProblemComm(p), PETSC_ERR_SUP,
               PROBLEM_NOT_LINEAR "; or, if it is of that form, give M to TSExpRKSetOperators()");
    PetscCall(ProblemDifference(p, source, rate, &M));
    PetscCall(Try(p, &M, product, &found));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets M, as it is at the start of the step. The operators have to be scaled afterwards. */
PetscErrorCode ProblemFindMass(Problem *p, PetscReal h)
{
  TSIFunctionFn *implicit;
  PetscReal      least = 1, most = 1;

  PetscFunctionBegin;
  PetscCall(TSGetIFunction(p->ts, NULL, &implicit, NULL));
  if (implicit || p->given[1]) PetscCall(Search(p, h, p->Az));
  if (p->M) {
    PetscCall(VecDuplicate(p->u, &p->M_sums));
    PetscCall(SparseRowSums(p->M, p->M_sums));
    PetscCall(VecMin(p->M_sums, NULL, &least));
    PetscCall(VecMax(p->M_sums, NULL, &most));
  }
  PetscCheck(most > 0, ProblemComm(p), PETSC_ERR_SUP,
             "The IFunction does not depend on u', so there is no differential equation for exprk to solve. If it is a "
             "time step in itself, use -ts_type beuler");
  p->algebraic     = (PetscBool)(least == 0);
  p->mass_known    = PETSC_TRUE;
  p->index_checked = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether M still multiplies u' at (t, u), for a u' of the size that the step sees; r is R(t, u, 0) */
PetscErrorCode ProblemCheckMass(Problem *p, PetscReal t, Vec u, Vec r, PetscReal h, PetscBool *holds)
{
  const PetscScalar rate = p->size / h, c[3] = {1, -1, -1};
  Vec               udot = p->work[0], defect = p->work[1], Mudot = udot;
  TSIFunctionFn    *implicit;
  PetscReal         size;

  PetscFunctionBegin;
  *holds = PETSC_TRUE;
  PetscCall(TSGetIFunction(p->ts, NULL, &implicit, NULL));
  if (!implicit && !p->M) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ExprkCombine(udot, 1, &rate, &p->z));
  if (p->S) PetscCall(VecPointwiseDivide(udot, udot, p->S));
  PetscCall(ProblemResidual(p, t, u, udot, defect));
  if (p->M) PetscCall(MatMult(p->M, udot, Mudot = p->work[2]));
  PetscCall(ExprkCombine(defect, 3, c, (Vec[3]){defect, r, Mudot}));
  if (p->S) PetscCall(VecPointwiseMult(defect, defect, p->S));
  if (p->S) PetscCall(VecPointwiseMult(udot, r, p->S));
  PetscCall(Within(defect, p->size / h, p->M_sums, p->S ? udot : r, p->size, p->A_sums, holds));
  if (*holds) PetscFunctionReturn(PETSC_SUCCESS);

  /* A stage that has run away has rounding errors of its own size, and is for the error estimate to refuse */
  PetscCall(VecCopy(u, udot));
  if (p->S) PetscCall(VecPointwiseMult(udot, udot, p->S));
  PetscCall(VecNorm(udot, NORM_INFINITY, &size));
  if (size > 100 * p->size) PetscCall(Within(defect, p->size / h, p->M_sums, r, size, p->A_sums, holds));
  PetscFunctionReturn(PETSC_SUCCESS);
}
