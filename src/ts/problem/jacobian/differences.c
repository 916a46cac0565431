/*
  Derivatives of the residual by finite differences. Unknown i is perturbed by x_i d_i, where d_i is its scale and x is
  small. So the derivative with respect to x is taken with one increment for all unknowns, and is then divided by d.
*/
#include "ts/problem/problem.h"

/* The increment of a central difference, over the scale: there its truncation error meets its rounding error */
static const PetscReal CentralIncrement = 1e-5;
/* The least scale of an unknown, over its typical magnitude */
static const PetscReal MinScaleFraction = 1e-2;
/* The least scale of an algebraic unknown over the residual of its row, until A gives the size of that row */
static const PetscReal MinScaleOverViolation = 1e-6;
/* The relative skew-Hermitian part that the error of the differences explains */
static const PetscReal SymmetrizeTolerance = 1e-6;

typedef struct {
  Problem             *problem;
  Point                at;
  Vec                  scales;   /* d */
  PerturbedResidualFn *residual; /* as a function of x */
} Difference;

/* The scales d for differences at the state u, with the signs of the probe, which points into the domain of f */
static PetscErrorCode SetScales(Problem *p, Vec u, Vec F, Vec scales)
{
  const PetscBool    no_row_sums = (PetscBool)(MassIsKnown(p) && !JacobianMatrix(p));
  const Vec          v[5]        = {u, TypicalMagnitudes(p), ProbeVector(p), no_row_sums ? MassRowSums(p) : NULL, F};
  const PetscScalar *a[5];
  PetscScalar       *out;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(ExprkGetArrays(5, v, a));
  PetscCall(VecGetArrayWrite(scales, &out));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal least = a[3] && a[3][i] == 0 ? MinScaleOverViolation * PetscAbsScalar(a[4][i]) : 0;
    const PetscReal sign  = PetscRealPart(a[2][i]) < 0 ? -1 : 1;

    out[i] = sign * PetscMax(PetscAbsScalar(a[0][i]) + MinScaleFraction * PetscRealPart(a[1][i]), least);
  }
  PetscCall(VecRestoreArrayWrite(scales, &out));
  PetscCall(ExprkRestoreArrays(5, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* r = -f(t, u + d x) */
static PetscErrorCode PerturbU(void *unused, Vec x, Vec r, void *context)
{
  const Difference *d = (Difference *)context;
  const Vec         u = d->problem->work[1];

  PetscFunctionBegin;
  (void)unused;
  PetscCall(VecPointwiseMult(u, x, d->scales));
  PetscCall(VecAXPY(u, 1, d->at.u));
  PetscCall(ProblemResidualNear(d->problem, d->at.t, u, d->at.udot, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* r = R(t, u, u' + d x) */
static PetscErrorCode PerturbUdot(void *unused, Vec x, Vec r, void *context)
{
  const Difference *d    = (Difference *)context;
  const Vec         udot = d->problem->work[1];

  PetscFunctionBegin;
  (void)unused;
  PetscCall(VecPointwiseMult(udot, x, d->scales));
  if (d->at.udot) PetscCall(VecAXPY(udot, 1, d->at.udot));
  PetscCall(ProgramResidual(d->problem, d->at.t, d->at.u, udot, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A one-sided difference of second order, which is exact for mass-action kinetics. At first order, the truncation error
  of a fast reaction would exceed the derivative of a slow one. It overwrites x.
*/
static PetscErrorCode DenseColumn(void *context, Vec x, Vec column)
{
  const Difference *d    = (Difference *)context;
  const PetscScalar c[2] = {2 / DIFFERENCE_INCREMENT, -0.5 / DIFFERENCE_INCREMENT};
  const Vec         r[2] = {column, d->problem->work[0]};

  PetscFunctionBegin;
  for (PetscInt k = 0; k < 2; k++) {
    PetscCall(VecScale(x, k ? 2 : DIFFERENCE_INCREMENT));
    PetscCall(d->residual(NULL, x, r[k], context));
    PetscCall(VecAXPY(r[k], -d->at.sign, d->at.r)); /* first, so that exact zeros stay zeros */
  }
  PetscCall(ExprkCombine(column, 2, c, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A reference to the derivative, by SOURCE_COLORING or SOURCE_DENSE. It overwrites the scales. */
static PetscErrorCode Differentiate(Difference *d, JacobianSource source, Mat *J)
{
  PetscFunctionBegin;
  if (source == SOURCE_DENSE) PetscCall(JacobianCreateDense(d->problem, DenseColumn, d, J));
  else PetscCall(ColoringApply(d->problem, d->residual, d, J));
  PetscCall(VecReciprocal(d->scales));
  PetscCall(MatDiagonalScale(*J, NULL, d->scales));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A matrix that is Hermitian but for the error of the differences is made so, which lets faster methods take it */
static PetscErrorCode Symmetrize(Problem *p, Mat *J)
{
  const Vec z = ProbeVector(p);
  PetscReal skew;
  Mat       transpose, mean;

  PetscFunctionBegin;
  PetscCall(MatMultHermitianTranspose(*J, z, p->work[0]));
  PetscCall(MatMult(*J, z, p->work[1]));
  PetscCall(VecAXPY(p->work[0], -1, p->work[1]));
  PetscCall(SparseBound(*J, z, p->work[1]));
  PetscCall(VecMaxPointwiseDivide(p->work[0], p->work[1], &skew));
  if (!(skew > 0 && skew < SymmetrizeTolerance)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatHermitianTranspose(*J, MAT_INITIAL_MATRIX, &transpose));
  PetscCall(SparseSum(0.5, *J, 0.5, transpose, &mean));
  PetscCall(MatDestroy(&transpose));
  PetscCall(MatDestroy(J));
  *J = mean;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A reference to dR/du at a point, by SOURCE_COLORING or SOURCE_DENSE. It may be the present A, with new values. */
PetscErrorCode DifferenceJacobian(Problem *p, Point at, JacobianSource source, Mat *J)
{
  Difference d = {p, at, p->work[2], PerturbU};
  Mat        raw;

  PetscFunctionBegin;
  PetscCall(SetScales(p, at.u, at.r, d.scales));
  PetscCall(Differentiate(&d, source, &raw));
  PetscCall(JacobianRefill(p, source, 1, raw, 0, NULL, J));
  if (!*J) {
    PetscCall(SparseCopy(raw, J));
    PetscCall(SparseDropNonFinite(*J));
  }
  PetscCall(MatDestroy(&raw));
  if (p->unknowns > JACOBIAN_SMALL_SIZE) PetscCall(Symmetrize(p, J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* dR/du' at the start of the step, where u' has the scale of `scale` typical magnitudes */
PetscErrorCode DifferenceMass(Problem *p, JacobianSource source, PetscReal scale, Mat *M)
{
  Difference d = {p, ProblemStart(p), p->work[2], PerturbUdot};
  Mat        raw;

  PetscFunctionBegin;
  PetscCall(ExprkScaleInto(d.scales, scale, TypicalMagnitudes(p)));
  PetscCall(Differentiate(&d, source, &raw));
  PetscCall(SparseCopy(raw, M));
  PetscCall(SparseDropNonFinite(*M));
  PetscCall(MatDestroy(&raw));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  y = (xi M + A) x at a point, whose r is not used, by a central difference: a one-sided one is too inaccurate for tight
  tolerances. xi has to be zero if M is variable.
*/
PetscErrorCode DifferenceProduct(Problem *p, Point at, PetscReal xi, Vec x, Vec y, Vec work[3])
{
  const Vec u = work[0], backward = work[1], udot = work[2];
  PetscReal step;

  PetscFunctionBegin;
  ProgramCountProductCalls(p, 2);
  PetscCall(SetScales(p, at.u, p->F, u));
  PetscCall(VecMaxPointwiseDivide(x, u, &step));
  step = step > 0 ? CentralIncrement / step : 1;
  for (PetscInt side = -1; side <= 1; side += 2) {
    const Vec r = side < 0 ? backward : y;

    PetscCall(VecWAXPY(u, (PetscReal)side * step, x, at.u));
    if (xi == 0) PetscCall(ProblemResidualNear(p, at.t, u, at.udot, r));
    else {
      PetscCall(ExprkScaleInto(udot, side * step * xi, x));
      PetscCall(ProgramResidual(p, at.t, u, udot, r));
    }
  }
  PetscCall(VecAXPY(y, -1, backward));
  PetscCall(VecScale(y, 0.5 / step));
  PetscFunctionReturn(PETSC_SUCCESS);
}
