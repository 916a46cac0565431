/* Norms and bounds in terms of the typical magnitudes s and the row sums |M| s and |A| s, rather than the tolerances */
#include "ts/problem/problem.h"
#include <float.h>

/* The rounding error of a row of the residual, relative to the sum of its terms */
static const PetscReal ResidualRounding = 1e3 * PETSC_MACHINE_EPSILON;

enum { MAX_DIFFERENCES = 3 }; /* in one call of NormsOfResidualDifferences() */

/* The maximum of |x_i| / s_i */
PetscErrorCode NormsRelative(Problem *p, Vec x, PetscReal *norm)
{
  return VecMaxPointwiseDivide(x, TypicalMagnitudes(p), norm);
}

EXPRK_KERNEL static void SetRowWeights(PetscInt n, PetscReal shift, const PetscScalar mass[],
                                       const PetscScalar jacobian[], PetscReal weights[])
{
  for (PetscInt i = 0; i < n; i++)
    weights[i] = 1 / (shift * PetscRealPart(mass[i]) + PetscRealPart(jacobian[i]) + DBL_MIN);
}

/*
  The 2-norms of the residuals x_i - y_i for i < n, with each row divided by that of (|M| / h + |A|) s. That is the
  relative change of the unknowns which one Jacobi sweep would make. It compares residuals, and bounds no error.
*/
PetscErrorCode NormsOfResidualDifferences(Problem *p, PetscReal h, PetscInt n, const Vec x[], const Vec y[],
                                          PetscReal norms[])
{
  Vec                v[2 + 2 * MAX_DIFFERENCES] = {MassRowSums(p), JacobianRowSums(p)};
  const PetscScalar *a[2 + 2 * MAX_DIFFERENCES];
  PetscInt           rows;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) {
    v[2 + 2 * i] = x[i];
    v[3 + 2 * i] = y[i];
    norms[i]     = 0;
  }
  PetscCall(VecGetLocalSize(x[0], &rows));
  PetscCall(ExprkGetArrays(2 + 2 * n, v, a));
  for (PetscInt first = 0; first < rows; first += EXPRK_TILE) {
    const PetscInt m = PetscMin(EXPRK_TILE, rows - first);
    PetscScalar    difference[EXPRK_TILE];
    PetscReal      weights[EXPRK_TILE];

    SetRowWeights(m, 1 / h, a[0] + first, a[1] + first, weights);
    for (PetscInt i = 0; i < n; i++) {
      ExprkSumArrays(m, 2, (PetscScalar[]){1, -1}, a + 2 + 2 * i, first, difference);
      norms[i] += ExprkSumSquares(m, difference, weights);
    }
  }
  PetscCall(ExprkRestoreArrays(2 + 2 * n, v, a));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, norms, (PetscMPIInt)n, MPIU_REAL, MPIU_SUM, ProblemComm(p)));
  for (PetscInt i = 0; i < n; i++) norms[i] = PetscSqrtReal(norms[i]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether |r| <= factor * bound + ResidualRounding (|f| + state * terms) in every row. f and terms may be NULL. */
static PetscErrorCode RowsAreBelow(Problem *p, Vec r, PetscReal factor, Vec bound, Vec f, PetscReal state, Vec terms,
                                   PetscBool *below)
{
  const Vec          v[4] = {r, bound, f, terms};
  const PetscScalar *a[4];
  PetscInt           n;
  int                all = 1;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(r, &n));
  PetscCall(ExprkGetArrays(4, v, a));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal sum = (a[2] ? PetscAbsScalar(a[2][i]) : 0) + (a[3] ? state * PetscRealPart(a[3][i]) : 0);

    all &= PetscAbsScalar(a[0][i]) <= factor * PetscRealPart(a[1][i]) + ResidualRounding * sum;
  }
  PetscCall(ExprkRestoreArrays(4, v, a));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &all, 1, MPI_INT, MPI_LAND, ProblemComm(p)));
  *below = (PetscBool)all;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether |r| <= factor * bound in every row */
PetscErrorCode NormsRowsAreBelow(Problem *p, Vec r, PetscReal factor, Vec bound, PetscBool *below)
{
  return RowsAreBelow(p, r, factor, bound, NULL, 0, NULL, below);
}

/* Whether |r| <= factor |M| s in every row, up to the rounding of f at a state of `state` typical magnitudes */
PetscErrorCode NormsRowsAreBelowRounded(Problem *p, Vec r, PetscReal factor, Vec f, PetscReal state, PetscBool *below)
{
  return RowsAreBelow(p, r, factor, MassRowSums(p), f, state, JacobianMatrix(p) ? JacobianRowSums(p) : NULL, below);
}
