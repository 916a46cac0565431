/*
  A norm for residuals. Row i is divided by the size of row i of M / h + A, which makes it the change of the unknowns, in
  their sizes, that one Jacobi sweep would find. It compares residuals with each other, and bounds no error.
*/
#include "ts/problem/problem.h"
#include <float.h>

PetscErrorCode ProblemGetRowScale(Problem *p, PetscReal h, RowScale *scale)
{
  *scale = (RowScale){.rate = 1 / h, .sums = {p->M ? p->M_sums : p->sizes, p->A_sums}};
  return ExprkGetArrays(2, scale->sums, scale->arrays);
}

PetscErrorCode ProblemRestoreRowScale(RowScale *scale)
{
  return ExprkRestoreArrays(2, scale->sums, scale->arrays);
}

EXPRK_KERNEL static void Invert(PetscInt n, PetscReal rate, const PetscScalar mass[], const PetscScalar stiffness[],
                                PetscReal weights[])
{
  for (PetscInt i = 0; i < n; i++)
    weights[i] = 1 / (rate * PetscRealPart(mass[i]) + PetscRealPart(stiffness[i]) + DBL_MIN);
}

/* The weights of the n local rows from `first` on */
void ProblemRowWeights(const RowScale *scale, PetscInt first, PetscInt n, PetscReal weights[])
{
  Invert(n, scale->rate, scale->arrays[0] + first, scale->arrays[1] + first, weights);
}

PetscErrorCode ProblemRowDistance(Problem *p, Vec x, Vec y, PetscReal h, PetscReal *distance)
{
  const Vec          v[2] = {x, y};
  const PetscScalar *a[2];
  PetscReal          sum = 0;
  RowScale           scale;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(x, &n));
  PetscCall(ExprkGetArrays(2, v, a));
  PetscCall(ProblemGetRowScale(p, h, &scale));
  for (PetscInt first = 0; first < n; first += EXPRK_TILE) {
    const PetscInt m = PetscMin(EXPRK_TILE, n - first);
    PetscScalar    difference[EXPRK_TILE];
    PetscReal      weights[EXPRK_TILE];

    ProblemRowWeights(&scale, first, m, weights);
    ExprkSumArrays(m, 2, (PetscScalar[]){1, -1}, a, first, difference);
    sum += ExprkSumSquares(m, difference, weights);
  }
  PetscCall(ProblemRestoreRowScale(&scale));
  PetscCall(ExprkRestoreArrays(2, v, a));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &sum, 1, MPIU_REAL, MPIU_SUM, ProblemComm(p)));
  *distance = PetscSqrtReal(sum);
  PetscFunctionReturn(PETSC_SUCCESS);
}
