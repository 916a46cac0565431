/*
  The mass matrix, which TS has no getter for. It is read off the residual at a u' so large that f vanishes beside it,
  and whatever candidate is found must reproduce the residual.
*/
#include "ts/problem/problem.h"

static const PetscReal Large     = 0x1p80; /* the factor by which that u' exceeds any other */
static const PetscReal Found     = 1e-12;  /* the relative agreement of a candidate, */
static const PetscReal Agreement = 1e-8;   /* and of M within a step, where f is not negligible */
static const PetscReal Rounding  = 1e3 * PETSC_MACHINE_EPSILON;
static const PetscReal Nudge     = 1e-7; /* of the probe: a change that every row which is not idle feels */

/* Whether |r_i| <= scale * mass_i + the rounding of f_i and of stiffness * A_sums_i in every row; f may be NULL */
static PetscErrorCode Within(Problem *p, Vec r, PetscReal scale, Vec mass, Vec f, PetscReal stiffness,
                             PetscBool *within)
{
  const Vec          v[4] = {r, mass, f, f && p->A ? p->A_sums : NULL};
  const PetscScalar *a[4];
  PetscInt           n;
  int                all = 1;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(r, &n));
  PetscCall(ExprkGetArrays(4, v, a));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal noise = (a[2] ? PetscAbsScalar(a[2][i]) : 0) + (a[3] ? stiffness * PetscRealPart(a[3][i]) : 0);

    all &= PetscAbsScalar(a[0][i]) <= scale * PetscRealPart(a[1][i]) + Rounding * noise;
  }
  PetscCall(ExprkRestoreArrays(4, v, a));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &all, 1, MPI_INT, MPI_LAND, ProblemComm(p)));
  *within = (PetscBool)all;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = (R(t, u, rate x) - R(t, u, 0)) / rate, which is M x */
static PetscErrorCode MassProduct(Problem *p, PetscReal rate, Vec x, Vec scratch, Vec y)
{
  const PetscScalar c[2] = {1 / rate, 1 / rate}, scale = rate;

  PetscFunctionBegin;
  PetscCall(ExprkCombine(scratch, 1, &scale, &x));
  PetscCall(ProblemResidual(p, p->t, p->u, scratch, y));
  PetscCall(ExprkCombine(y, 2, c, (Vec[2]){y, p->F}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ShellMult(Mat M, Vec x, Vec y)
{
  Problem  *p;
  PetscReal size;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(M, &p));
  PetscCall(VecCopy(x, p->moved[0]));
  PetscCall(ProblemRelativeSize(p, p->moved[0], &size));
  PetscCall(MassProduct(p, ldexp(p->large_rate, size > 0 ? -ilogb(size) : 0), p->moved[0], p->moved[0], p->moved[1]));
  PetscCall(VecCopy(p->moved[1], y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adopts the candidate, or NULL for the identity, if it gives the product with the probe; otherwise destroys it */
static PetscErrorCode Try(Problem *p, Mat *M, Vec product, PetscBool *found)
{
  PetscFunctionBegin;
  if (*M) PetscCall(MatMult(*M, p->z, p->work[0]));
  if (*M) PetscCall(SparseBound(*M, p->sizes, p->work[1]));
  PetscCall(VecWAXPY(p->work[2], -1, *M ? p->work[0] : p->z, product));
  PetscCall(Within(p, p->work[2], Found, *M ? p->work[1] : p->sizes, NULL, 0, found));
  if (*found && !*M && p->idle) *found = PETSC_FALSE;
  if (*found) PetscCall(PetscObjectReference((PetscObject)(p->M = *M)));
  PetscCall(MatDestroy(M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The candidate is tested as a vector, so that no matrix is made in vain */
static PetscErrorCode Diagonal(Problem *p, Vec product, Mat *M)
{
  PetscInt  n;
  PetscBool diagonal;
  Mat       X;

  PetscFunctionBegin;
  PetscCall(VecSet(p->work[2], 1));
  PetscCall(MassProduct(p, ldexp(p->large_rate, ilogb(p->size)), p->work[2], p->work[1], p->work[0]));
  PetscCall(VecPointwiseMult(p->work[1], p->work[0], p->z));
  PetscCall(VecWAXPY(p->work[2], -1, p->work[1], product));
  PetscCall(VecAbs(p->work[1]));
  PetscCall(Within(p, p->work[2], Found, p->work[1], NULL, 0, &diagonal));
  if (!diagonal) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetLocalSize(p->u, &n));
  PetscCall(
      MatCreateAIJ(PetscObjectComm((PetscObject)p->u), n, n, PETSC_DETERMINE, PETSC_DETERMINE, 1, NULL, 0, NULL, &X));
  PetscCall(MatDiagonalSet(*M = X, p->work[0], INSERT_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* 1 where x is not zero, and 0 where it is */
static PetscErrorCode Support(Vec x, Vec y)
{
  return ExprkDivide(y, x, x);
}

/* Libraries put 1, or the shift, on the diagonal of a boundary row, whose residual has no u' all the same */
static PetscErrorCode FromShifts(Problem *p, PetscReal shift, Vec product, Mat *M)
{
  Mat J, shifted;

  PetscFunctionBegin;
  PetscCall(ProblemShiftedJacobian(p, shift, &J));
  if (!J) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SparseSum(1 / shift, J, 0, NULL, &shifted));
  PetscCall(MatDestroy(&J));
  PetscCall(ProblemShiftedJacobian(p, 0, &J));
  if (J) PetscCall(SparseSum(1, shifted, -1 / shift, J, M));
  else PetscCall(PetscObjectReference((PetscObject)(*M = shifted)));
  PetscCall(Support(product, p->work[0]));
  PetscCall(MatDiagonalScale(*M, p->work[0], NULL));
  PetscCall(MatDestroy(&shifted));
  PetscCall(MatDestroy(&J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Rows without mass whose residual is zero, and stays so for another state. *found says whether there are any. */
static PetscErrorCode FindIdleRows(Problem *p, Vec product, PetscBool *found)
{
  const Vec          v[2] = {product, p->F};
  const PetscScalar *a[2];
  PetscScalar       *idle;
  PetscReal          most;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(Support(product, p->work[0]));
  PetscCall(VecMin(p->work[0], NULL, &most));
  *found = PETSC_FALSE;
  if (most > 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecWAXPY(p->work[0], Nudge, p->z, p->u));
  PetscCall(ProblemResidual(p, p->t, p->work[0], NULL, p->work[1]));
  PetscCall(VecGetLocalSize(p->u, &n));
  PetscCall(ExprkGetArrays(2, v, a));
  PetscCall(VecGetArray(p->work[1], &idle));
  for (PetscInt i = 0; i < n; i++) idle[i] = a[0][i] == 0 && a[1][i] == 0 && idle[i] == 0;
  PetscCall(VecRestoreArray(p->work[1], &idle));
  PetscCall(ExprkRestoreArrays(2, v, a));
  PetscCall(VecMax(p->work[1], NULL, &most));
  *found = (PetscBool)(most > 0);
  if (*found) PetscCall(VecDuplicate(p->u, &p->idle));
  if (*found) PetscCall(VecCopy(p->work[1], p->idle));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Search(Problem *p, PetscReal h, Vec product)
{
  Mat       M      = NULL;
  PetscBool found  = PETSC_FALSE;
  Source    source = SOURCE_PROGRAM;

  PetscFunctionBegin;
  PetscCall(ProblemRelativeSize(p, p->F, &p->large_rate));
  p->large_rate = ldexp(Large, ilogb(PetscMax(p->large_rate, 1 / h)));
  PetscCall(MassProduct(p, p->large_rate, p->z, p->work[1], product));
  PetscCall(FindIdleRows(p, product, &found));
  if (found) PetscCall(ProblemSetProbe(p));
  if (found) PetscCall(MassProduct(p, p->large_rate, p->z, p->work[1], product));
  if (p->given[1]) {
    PetscCall(SparseHasEntries(p->given[1], &found));
    if (found) PetscCall(SparseCopy(p->given[1], &M));
  }
  PetscCall(Try(p, &M, product, &found));
  if (p->given[1]) PetscCall(SparseHasEntries(p->given[1], &p->mass_entries));
  PetscCheck(found || !p->given[1] || !p->mass_entries, ProblemComm(p), PETSC_ERR_ARG_INCOMP,
             "The M given to TSExpRKSetOperators() is not the matrix that multiplies u' in the IFunction: correct "
             "one of them, or pass NULL");
  if (!found) PetscCall(Diagonal(p, product, &M));
  if (M) PetscCall(Try(p, &M, product, &found));
  if (!found) PetscCall(FromShifts(p, ldexp(Large, -ilogb(h)), product, &M));
  if (M) PetscCall(Try(p, &M, product, &found));
  while (!found && source < SOURCE_MATRIX_FREE) {
    PetscCall(ProblemNextSource(p, source, &source));
    if (source < SOURCE_MATRIX_FREE) PetscCall(ProblemDifference(p, source, p->large_rate, &M));
    if (M) PetscCall(Try(p, &M, product, &found));
  }
  PetscCheck(found || source == SOURCE_MATRIX_FREE, ProblemComm(p), PETSC_ERR_SUP, PROBLEM_NOT_LINEAR);
  p->mass_entries = found;
  for (PetscInt k = 0; k < 2 && !found; k++)
    if (!p->moved[k]) PetscCall(VecDuplicate(p->u, &p->moved[k]));
  if (!found) PetscCall(ProblemCreateShell(p, ShellMult, p, &p->M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets M, as it is at the start of the step */
PetscErrorCode ProblemFindMass(Problem *p, PetscReal h)
{
  TSIFunctionFn *implicit;
  PetscReal      least = 1, most = 1;

  PetscFunctionBegin;
  p->mass_known = p->index_checked = PETSC_FALSE;
  p->lumped                        = PETSC_TRUE;
  PetscCall(MatDestroy(&p->M));
  PetscCall(VecDestroy(&p->M_sums));
  if (p->idle) {
    PetscCall(VecDestroy(&p->idle));
    PetscCall(ProblemSetProbe(p));
  }
  PetscCall(TSGetIFunction(p->ts, NULL, &implicit, NULL));
  if (implicit || p->given[1]) PetscCall(Search(p, h, p->Az));
  PetscCall(ProblemMeasureMass(p));
  if (p->M) {
    PetscCall(VecMin(p->M_sums, NULL, &least));
    PetscCall(VecMax(p->M_sums, NULL, &most));
    p->lumped = p->mass_entries;
  }
  if (p->M && p->mass_entries) {
    PetscCall(MatGetDiagonal(p->M, p->work[0]));
    PetscCall(VecPointwiseMult(p->work[0], p->work[0], p->sizes));
    PetscCall(VecAbs(p->work[0]));
    PetscCall(VecEqual(p->work[0], p->M_sums, &p->lumped));
  }
  PetscCheck(most > 0, ProblemComm(p), PETSC_ERR_SUP,
             "The IFunction does not depend on u', so there is no differential equation for exprk to solve. If it is a "
             "time step in itself, use -ts_type beuler");
  p->algebraic  = (PetscBool)(least == 0);
  p->mass_known = PETSC_TRUE;
  PetscCall(ProblemScaleOperators(p, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Whether M still multiplies u' at the point. The u' is the largest that the run has seen, since the rounding of terms
  within f does not shrink with the solution or with its speed.
*/
PetscErrorCode ProblemCheckMass(Problem *p, Point at, PetscReal h, PetscBool *holds)
{
  Vec            udot = p->work[0], defect = p->work[1], Mudot = udot;
  TSIFunctionFn *implicit;
  PetscReal      base, rate;

  PetscFunctionBegin;
  *holds = PETSC_TRUE;
  PetscCall(TSGetIFunction(p->ts, NULL, &implicit, NULL));
  if (!implicit && !p->M) PetscFunctionReturn(PETSC_SUCCESS);
  p->rate = PetscMax(p->rate, p->size / h);
  rate    = p->rate / p->size;
  PetscCall(ExprkCombine(udot, 1, (PetscScalar[]){rate}, &p->z));
  PetscCall(ProblemResidual(p, at.t, at.u, udot, defect));
  if (p->M) PetscCall(MatMult(p->M, udot, Mudot = p->work[2]));
  PetscCall(ExprkCombine(defect, 3, (PetscScalar[3]){1, -at.sign, -1}, (Vec[3]){defect, at.r, Mudot}));
  PetscCall(Within(p, defect, Agreement * rate, p->M ? p->M_sums : p->sizes, at.r, 1, holds));
  if (*holds) PetscFunctionReturn(PETSC_SUCCESS);

  /* A stage that has run away has rounding errors of its own size, and is for the error estimate to refuse */
  PetscCall(ProblemRelativeSize(p, at.u, &base));
  PetscCall(Within(p, defect, Agreement * rate, p->M ? p->M_sums : p->sizes, at.r, base, holds));
  PetscFunctionReturn(PETSC_SUCCESS);
}
