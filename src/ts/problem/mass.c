/*
  The mass matrix, which TS has no getter for. It is read off the residual at a u' so large that f vanishes beside it,
  and whatever candidate is found must reproduce the residual. If none does, M varies, and is a derivative at the true u'.
*/
#include "ts/problem/problem.h"

static const PetscReal Large      = 0x1p80; /* the factor by which that u' exceeds any other */
static const PetscReal Found      = 1e-12;  /* the relative agreement of a candidate, */
static const PetscReal Resembling = 1e-2;   /* and of one for an M that varies, and need not be exact */
static const PetscReal Small = 1e-4; /* the change in u' by which that is found, over u' or what rounding would drown */
static const PetscReal Nudge = 1e-7; /* of the probe: a change that every row which is not idle feels */

/* y = (R(t, u, rate x) - R(t, u, 0)) / rate, which is M x */
static PetscErrorCode MassProduct(Problem *p, PetscReal rate, Vec x, Vec scratch, Vec y)
{
  const PetscScalar c[2] = {1 / rate, 1 / rate}, scale = rate;

  PetscFunctionBegin;
  PetscCall(ExprkCombine(scratch, 1, &scale, &x));
  if (p->varying) PetscCall(VecAXPY(scratch, 1, p->rates.start));
  PetscCall(ProblemCall(p, p->t, p->u, scratch, y));
  PetscCall(ExprkCombine(y, 2, c, (Vec[2]){y, p->F}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ShellMult(Mat M, Vec x, Vec y)
{
  Problem  *p;
  PetscReal size;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(M, &p));
  p->differences++;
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
  PetscCall(ProblemWithin(p, p->work[2], p->varying ? Resembling : Found, *M ? p->work[1] : p->sizes, NULL, 0, found));
  if (!*M && (p->idle || p->varying)) *found = PETSC_FALSE;
  if (*found) PetscCall(PetscObjectReference((PetscObject)(p->M = *M)));
  PetscCall(MatDestroy(M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The row sums of M, into work[0] */
static PetscErrorCode RowSums(Problem *p)
{
  PetscFunctionBegin;
  PetscCall(MassProduct(p, p->large_rate, p->sizes, p->work[1], p->work[0]));
  PetscCall(VecPointwiseDivide(p->work[0], p->work[0], p->sizes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Lump(Problem *p, Mat *M)
{
  PetscFunctionBegin;
  PetscCall(RowSums(p));
  PetscCall(SparseDiagonal(p->work[0], M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The candidate is tested as a vector, so that no matrix is made in vain */
static PetscErrorCode Diagonal(Problem *p, Vec product, Mat *M)
{
  PetscBool diagonal;

  PetscFunctionBegin;
  PetscCall(RowSums(p));
  PetscCall(VecPointwiseMult(p->work[1], p->work[0], p->z));
  PetscCall(VecWAXPY(p->work[2], -1, p->work[1], product));
  PetscCall(VecAbs(p->work[1]));
  PetscCall(ProblemWithin(p, p->work[2], p->varying ? Resembling : Found, p->work[1], NULL, 0, &diagonal));
  if (diagonal) PetscCall(SparseDiagonal(p->work[0], M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Libraries put 1, or the shift, on the diagonal of a boundary row, whose residual has no u' all the same */
static PetscErrorCode Mask(Problem *p, Vec product, Mat M)
{
  PetscFunctionBegin;
  PetscCall(ExprkSupport(product, p->work[0]));
  PetscCall(MatDiagonalScale(M, p->work[0], NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From the Jacobian at two shifts */
static PetscErrorCode FromShifts(Problem *p, PetscReal shift, Vec product, Mat *M)
{
  Mat J = NULL, shifted;

  PetscFunctionBegin;
  if (p->second) PetscCall(ProblemSecondOrderMatrix(p, PETSC_TRUE, Large / shift, M));
  else PetscCall(ProblemShiftedJacobian(p, shift, &J));
  if (*M) PetscCall(Mask(p, product, *M));
  if (!J) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SparseSum(1 / shift, J, 0, NULL, &shifted));
  PetscCall(MatDestroy(&J));
  PetscCall(ProblemShiftedJacobian(p, 0, &J));
  if (J) PetscCall(SparseSum(1, shifted, -1 / shift, J, M));
  else PetscCall(PetscObjectReference((PetscObject)(*M = shifted)));
  PetscCall(Mask(p, product, *M));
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
  PetscCall(ExprkSupport(product, p->work[0]));
  PetscCall(VecMin(p->work[0], NULL, &most));
  *found = PETSC_FALSE;
  if (most > 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecWAXPY(p->work[0], Nudge, p->z, p->u));
  PetscCall(ProblemCall(p, p->t, p->work[0], p->rates.start, p->work[1]));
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

static PetscErrorCode Search(Problem *p, PetscReal h, Vec product, PetscBool *linear)
{
  Mat       M      = NULL;
  PetscBool found  = PETSC_FALSE;
  Source    source = SOURCE_PROGRAM;

  PetscFunctionBegin;
  PetscCall(p->varying ? ProblemRateScale(p, p->rates.start, h, &p->large_rate)
                       : ProblemRelativeSize(p, p->F, &p->large_rate));
  p->large_rate = p->varying ? Small * p->large_rate : ldexp(Large, ilogb(PetscMax(p->large_rate, 1 / h)));
  PetscCall(MassProduct(p, p->large_rate, p->z, p->work[1], product));
  PetscCall(FindIdleRows(p, product, &found));
  if (found) PetscCall(ProblemSetProbe(p));
  if (found) PetscCall(MassProduct(p, p->large_rate, p->z, p->work[1], product));
  if (p->given[1] && !p->varying) {
    PetscCall(SparseHasEntries(p->given[1], &found));
    if (found) PetscCall(SparseCopy(p->given[1], &M));
  }
  PetscCall(Try(p, &M, product, &found));
  if (p->given[1]) PetscCall(SparseHasEntries(p->given[1], &p->mass_entries));
  PetscCheck(found || !p->given[1] || p->varying || !p->mass_entries, ProblemComm(p), PETSC_ERR_ARG_INCOMP,
             "The M given to TSExpRKSetOperators() is not the matrix that multiplies u' in the IFunction: correct "
             "one of them, or pass NULL");
  if (!found) PetscCall(Diagonal(p, product, &M));
  if (M) PetscCall(Try(p, &M, product, &found));
  if (!found) PetscCall(FromShifts(p, ldexp(Large, -ilogb(h)), product, &M));
  if (M) PetscCall(Try(p, &M, product, &found));
  while (!found && source < SOURCE_MATRIX_FREE) {
    PetscCall(ProblemNextSource(p, source, &source));
    if (source < SOURCE_MATRIX_FREE)
      PetscCall(ProblemDifference(p, source, (p->varying ? PROBLEM_RATE_OVER_STEP : 1) * p->large_rate, &M));
    if (M) PetscCall(Try(p, &M, product, &found));
  }
  /* Any M will do for one that varies, and the row sums do best */
  if (!found && p->varying) PetscCall(Lump(p, &p->M));
  p->mass_entries = (PetscBool)(found || p->varying);
  *linear         = (PetscBool)(p->mass_entries || source == SOURCE_MATRIX_FREE);
  if (!found && p->varying) p->rates.coupled = PETSC_TRUE;
  found = (PetscBool)(p->mass_entries || !*linear);
  for (PetscInt k = 0; k < 2 && !found; k++)
    if (!p->moved[k]) PetscCall(VecDuplicate(p->u, &p->moved[k]));
  if (!found) PetscCall(ProblemCreateShell(p, ShellMult, p, &p->M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* While an M that varies is sought, F is minus the program's own residual */
static PetscErrorCode Find(Problem *p, PetscReal h, PetscBool *linear)
{
  TSIFunctionFn *implicit;
  PetscReal      least = 1, most = 1;

  PetscFunctionBegin;
  *linear       = PETSC_TRUE;
  p->mass_known = PETSC_FALSE;
  p->lumped     = PETSC_TRUE;
  PetscCall(MatDestroy(&p->M));
  PetscCall(VecDestroy(&p->M_sums));
  if (p->idle) {
    PetscCall(VecDestroy(&p->idle));
    PetscCall(ProblemSetProbe(p));
  }
  PetscCall(TSGetIFunction(p->ts, NULL, &implicit, NULL));
  if (implicit || p->given[1] || p->second) PetscCall(Search(p, h, p->Az, linear));
  if (!*linear) PetscFunctionReturn(PETSC_SUCCESS);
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
  PetscCheck(
      most > 0, ProblemComm(p), PETSC_ERR_SUP,
      "The IFunction does not depend on u' at t = %g, so there is no differential equation for exprk to solve. If "
      "its mass vanishes only there, start a little later. If it is a time step in itself, use -ts_type beuler",
      (double)(p->direction * p->t));
  p->algebraic  = (PetscBool)(least == 0);
  p->mass_known = PETSC_TRUE;
  PetscCall(ProblemScaleOperators(p, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* M at the u' at hand, and then u' and F for that M */
static PetscErrorCode FindVarying(Problem *p, PetscReal h)
{
  PetscBool linear;

  PetscFunctionBegin;
  PetscCall(ProblemCall(p, p->t, p->u, p->rates.start, p->F));
  PetscCall(VecScale(p->F, -1));
  PetscCall(Find(p, h, &linear));
  PetscCall(ProblemResetRates(p, PETSC_FALSE));
  PetscCall(VecCopy(p->rates.start, p->rates.last));
  PetscCall(ProblemResidual(p, p->t, p->u, p->F));
  PetscCheck(!p->rates.unsolved, ProblemComm(p), PETSC_ERR_NOT_CONVERGED,
             "exprk cannot step from t = %g: " PROBLEM_NO_RATE, (double)(p->direction * p->t));
  PetscCall(VecScale(p->F, -1));
  PetscCall(VecCopy(p->rates.last, p->rates.start));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From now on the equation is solved for u' at each evaluation. It is first found from zero, and M then at the true one. */
PetscErrorCode ProblemLetMassVary(Problem *p, PetscReal h)
{
  Vec *vectors[] = {&p->rates.start, &p->rates.end, &p->rates.last, &p->rates.frozen};

  PetscFunctionBegin;
  p->varying = PETSC_TRUE;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(VecDuplicate(p->u, vectors[i]));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(VecZeroEntries(*vectors[i]));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(p->rates.work); i++)
    PetscCall(VecDuplicate(p->u, &p->rates.work[i]));
  for (PetscInt pass = 0; pass < 2; pass++) PetscCall(FindVarying(p, h));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets M, as it is at the start of the step */
PetscErrorCode ProblemFindMass(Problem *p, PetscReal h)
{
  PetscBool linear = (PetscBool)!p->transient;

  PetscFunctionBegin;
  if (p->varying) PetscCall(FindVarying(p, h));
  else {
    p->index_checked = PETSC_FALSE;
    if (linear) PetscCall(Find(p, h, &linear));
    if (!linear) PetscCall(ProblemLetMassVary(p, h));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
