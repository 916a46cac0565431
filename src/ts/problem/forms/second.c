/*
  M u'' + C u' + K u = g as a system of first order in u and v = u', whose matrices are [0 -I; K C] and [I 0; 0 M]. The
  program's Jacobian is K + a C + b M for its two shifts, which gives them one by one.
*/
#include "ts/problem/problem.h"

static const PetscReal Large = 0x1p80; /* a shift at which K vanishes in the rounding of the rest */

/* The entries of a callback's matrices, added to *sum with a sign; *ok says whether there are any */
static PetscErrorCode Add(const Mat J[2], PetscReal sign, Mat *sum, PetscBool *ok)
{
  Mat       before = *sum;
  PetscBool first;

  PetscFunctionBegin;
  PetscCall(SparseHasEntries(J[0], &first));
  PetscCall(SparseHasEntries(J[!first], ok));
  if (!*ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(before ? SparseSum(1, before, sign, J[!first], sum) : SparseSum(sign, J[!first], 0, NULL, sum));
  PetscCall(MatDestroy(&before));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* K + a C + b M at the start of the step, or NULL. Without an I2Function, the IFunction's u' is the acceleration. */
static PetscErrorCode Call(Problem *p, const Callbacks *has, PetscReal a, PetscReal b, Mat *X)
{
  PetscReal t  = p->t;
  PetscBool ok = PETSC_TRUE;
  Mat       J[2];
  Vec       u, acceleration;

  PetscFunctionBegin;
  *X = NULL;
  if (has->second && has->jacobian[PART_IMPLICIT]) {
    PetscCall(ProblemAnnounce(p, PETSC_FALSE, &t));
    PetscCall(ProblemShowRate(p, p->u, p->rates.start, &acceleration));
    PetscCall(ProblemShow(p, 0, p->u, &u));
    PetscCall(ProblemExport(p, p->u, 1, p->direction, p->shown[3]));
    PetscCall(TSGetI2Jacobian(p->ts, &J[0], &J[1], NULL, NULL));
    PetscCall(TSComputeI2Jacobian(p->ts, p->direction * t, u, p->shown[3], acceleration, a, b, J[0], J[1]));
    PetscCall(Add(J, 1, X, &ok));
  }
  for (Part part = PART_IMPLICIT; part <= PART_EXPLICIT && !has->second && ok; part++) {
    if (!has->jacobian[part]) continue;
    PetscCall(ProblemCallJacobian(p, part, t, p->u, p->rates.start, b, J));
    PetscCall(Add(J, part == PART_IMPLICIT ? 1 : -1, X, &ok));
  }
  if (!ok) PetscCall(MatDestroy(X));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* [a I, b I; left, right], of which `left` may be NULL. A nest puts each rank's halves one after the other. */
static PetscErrorCode Join(PetscScalar a, PetscScalar b, Mat left, Mat right, Mat *X)
{
  Mat blocks[4] = {NULL, NULL, left, right}, nest;

  PetscFunctionBegin;
  PetscCall(SparseSum(0, right, a, NULL, &blocks[0]));
  PetscCall(SparseSum(0, right, b, NULL, &blocks[1]));
  PetscCall(MatCreateNest(PetscObjectComm((PetscObject)right), 2, NULL, 2, NULL, blocks, &nest));
  PetscCall(MatConvert(nest, MATAIJ, MAT_INITIAL_MATRIX, X));
  PetscCall(MatDestroy(&nest));
  PetscCall(MatDestroy(&blocks[0]));
  PetscCall(MatDestroy(&blocks[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A, or with `mass` M, for steps near h; NULL if the program's Jacobian has no entries */
PetscErrorCode ProblemSecondOrderMatrix(Problem *p, PetscBool mass, PetscReal h, Mat *X)
{
  const PetscReal shift = ldexp(Large, -ilogb(h) * (mass ? 2 : 1)), factor = (mass ? 1 : p->direction) / shift;
  Callbacks       has;
  Mat             K, shifted = NULL, part, joined;

  PetscFunctionBegin;
  *X = NULL;
  PetscCall(ProblemGetCallbacks(p, &has));
  PetscCall(Call(p, &has, 0, 0, &K));
  if (!K) PetscFunctionReturn(PETSC_SUCCESS);
  if (mass || has.second) PetscCall(Call(p, &has, mass ? 0 : shift, mass ? shift : 0, &shifted));
  PetscCall(shifted ? SparseSum(factor, shifted, -factor, K, &part) : SparseSum(0, K, 0, NULL, &part));
  PetscCall(Join(mass ? 1 : 0, mass ? 0 : -1, mass ? NULL : K, part, &joined));
  PetscCall(SparseCopy(joined, X));
  PetscCall(MatDestroy(&joined));
  PetscCall(MatDestroy(&part));
  PetscCall(MatDestroy(&shifted));
  PetscCall(MatDestroy(&K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces the pattern of the program's matrix with that of the system */
PetscErrorCode ProblemSecondOrderPattern(Mat *pattern)
{
  Mat half = *pattern;

  PetscFunctionBegin;
  PetscCall(Join(1, 1, half, half, pattern));
  PetscCall(MatDestroy(&half));
  PetscFunctionReturn(PETSC_SUCCESS);
}
