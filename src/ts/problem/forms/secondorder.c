/*
  An equation of second order, I2Function(t, u, u', u'') = 0, as a system of first order in y = (u, v) with v = u'. For
  M u'' + C u' + K u = g, the system has the matrices

    A = [0 -I; K C]  and  [I 0; 0 M].

  The program's Jacobian is K + a C + b M for its two shifts a and b, from which K, C and M are found one by one. A
  program may also give an IFunction, whose u' then stands for the acceleration.
*/
#include "ts/problem/problem.h"

/* The acceleration */
static PetscErrorCode Derivative(Problem *p, Vec y, Vec ydot, Vec *argument)
{
  PetscFunctionBegin;
  (void)y;
  *argument = p->buffers[BUFFER_UDOT];
  PetscCall(ProblemExport(p, ydot ? ydot : p->zero, 1, 1, *argument));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first block of r is u' - v, and the second is the program's residual */
static PetscErrorCode Residual(Problem *p, const ProgramArguments *at, Vec y, Vec ydot, Vec r)
{
  const Vec v = p->buffers[BUFFER_VELOCITY], output = p->buffers[BUFFER_OUTPUT];

  PetscFunctionBegin;
  PetscCall(ProblemExport(p, y, 1, p->direction, v));
  PetscCall(TSComputeI2Function(p->ts, at->t, at->u, v, at->udot, output));
  PetscCall(ProblemImport(p, output, 1, 1, r));
  PetscCall(ProblemExport(p, ydot ? ydot : p->zero, 0, 1, output));
  PetscCall(VecAXPY(output, -p->direction, v));
  PetscCall(ProblemImport(p, output, 0, 1, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool Offers(const Callbacks *has, JacobianSource source)
{
  return (PetscBool)(source == SOURCE_CALLBACKS && (has->jacobian[PART_IMPLICIT] || FirstOrderOffers(has, source)));
}

/* *sum += sign * the first of a callback's matrices that has entries. *sum may be NULL for zero. */
static PetscErrorCode AddEntries(const Mat J[2], PetscReal sign, Mat *sum, PetscBool *entries)
{
  Mat before = *sum, X;

  PetscFunctionBegin;
  PetscCall(SparseHasEntries(J[0], entries));
  X = *entries ? J[0] : J[1];
  PetscCall(SparseHasEntries(X, entries));
  if (!*entries) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(before ? SparseSum(1, before, sign, X, sum) : SparseSum(sign, X, 0, NULL, sum));
  PetscCall(MatDestroy(&before));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* K + a C + b M at the start of the step, or NULL if the program's Jacobian has no entries */
static PetscErrorCode ShiftedJacobian(Problem *p, const Callbacks *has, PetscReal a, PetscReal b, Mat *X)
{
  const Vec ydot = UdotGet(p, UDOT_START), v = p->buffers[BUFFER_VELOCITY];
  PetscBool entries = PETSC_TRUE;
  Mat       J[2];

  PetscFunctionBegin;
  *X = NULL;
  if (has->i2function && has->jacobian[PART_IMPLICIT]) {
    ProgramArguments at;

    PetscCall(ProgramGetArguments(p, p->t, p->u, ydot, &at));
    PetscCall(ProblemExport(p, p->u, 1, p->direction, v));
    PetscCall(TSGetI2Jacobian(p->ts, &J[0], &J[1], NULL, NULL));
    PetscCall(TSComputeI2Jacobian(p->ts, at.t, at.u, v, at.udot, a, b, J[0], J[1]));
    PetscCall(AddEntries(J, 1, X, &entries));
  }
  for (Part part = PART_IMPLICIT; part <= PART_EXPLICIT && !has->i2function && entries; part++) {
    if (!has->jacobian[part]) continue;
    PetscCall(ProgramJacobian(p, part, p->t, p->u, ydot, b, J));
    PetscCall(AddEntries(J, part == PART_IMPLICIT ? 1 : -1, X, &entries));
  }
  if (!entries) PetscCall(MatDestroy(X));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* X = [a I, b I; left, right], where `left` may be NULL. A nest puts each rank's two blocks one after the other. */
static PetscErrorCode CreateBlockMatrix(PetscScalar a, PetscScalar b, Mat left, Mat right, Mat *X)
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

/* X = factor (a C + b M), given K */
static PetscErrorCode ShiftedPart(Problem *p, const Callbacks *has, Mat K, PetscReal a, PetscReal b, PetscReal factor,
                                  Mat *X)
{
  Mat shifted = NULL;

  PetscFunctionBegin;
  if (b != 0 || has->i2function) PetscCall(ShiftedJacobian(p, has, a, b, &shifted)); /* an IFunction has no C */
  PetscCall(shifted ? SparseSum(factor, shifted, -factor, K, X) : SparseSum(0, K, 0, NULL, X));
  PetscCall(MatDestroy(&shifted));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Jacobian(Problem *p, JacobianSource source, PetscReal h, Mat *A, Mat *P)
{
  const PetscReal shift = ldexp(FORM_DOMINANT_SHIFT, -ilogb(h));
  Callbacks       has;
  Mat             K, C, blocks;

  PetscFunctionBegin;
  (void)source;
  (void)P;
  PetscCall(ProgramGetCallbacks(p, &has));
  PetscCall(ShiftedJacobian(p, &has, 0, 0, &K));
  if (!K) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ShiftedPart(p, &has, K, shift, 0, p->direction / shift, &C));
  PetscCall(CreateBlockMatrix(0, -1, K, C, &blocks));
  PetscCall(SparseCopy(blocks, A));
  PetscCall(MatDestroy(&blocks));
  PetscCall(MatDestroy(&C));
  PetscCall(MatDestroy(&K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Mass(Problem *p, PetscReal h, Mat *X)
{
  const PetscReal shift = ldexp(FORM_DOMINANT_SHIFT, -2 * ilogb(h));
  Callbacks       has;
  Mat             K, M, blocks;

  PetscFunctionBegin;
  *X = NULL;
  PetscCall(ProgramGetCallbacks(p, &has));
  PetscCall(ShiftedJacobian(p, &has, 0, 0, &K));
  if (!K) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ShiftedPart(p, &has, K, 0, shift, 1 / shift, &M));
  PetscCall(MatDestroy(&K));
  PetscCall(CreateBlockMatrix(1, 0, NULL, M, &blocks));
  PetscCall(MatDestroy(&M));
  PetscCall(SparseCopy(blocks, X));
  PetscCall(MatDestroy(&blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Pattern(Mat *pattern)
{
  Mat block = *pattern;

  PetscFunctionBegin;
  PetscCall(CreateBlockMatrix(1, 1, block, block, pattern));
  PetscCall(MatDestroy(&block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const EquationForm SecondOrderForm = {.order      = 2,
                                      .rounding   = 1,
                                      .derivative = Derivative,
                                      .residual   = Residual,
                                      .offers     = Offers,
                                      .jacobian   = Jacobian,
                                      .mass       = Mass,
                                      .pattern    = Pattern};
