/*
  A norm for residuals. Row i is divided by the size of row i of M / h + A, which makes it the change of the unknowns, in
  their sizes, that one Jacobi sweep would find. It compares residuals with each other, and bounds no error.
*/
#include "ts/problem/problem.h"
#include <float.h>

EXPRK_KERNEL static void Invert(PetscInt n, PetscReal rate, const PetscScalar mass[], const PetscScalar stiffness[],
                                PetscReal weights[])
{
  for (PetscInt i = 0; i < n; i++)
    weights[i] = 1 / (rate * PetscRealPart(mass[i]) + PetscRealPart(stiffness[i]) + DBL_MIN);
}

/* The norms of x_i - y_i, for i < n and n at most 3 */
PetscErrorCode ProblemRowDistances(Problem *p, PetscReal h, PetscInt n, const Vec x[], const Vec y[],
                                   PetscReal distances[])
{
  Vec                v[2 + 2 * 3] = {p->M ? p->M_sums : p->sizes, p->A_sums};
  const PetscScalar *a[2 + 2 * 3];
  PetscInt           rows;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) v[2 + 2 * i] = x[i], v[3 + 2 * i] = y[i], distances[i] = 0;
  PetscCall(VecGetLocalSize(x[0], &rows));
  PetscCall(ExprkGetArrays(2 + 2 * n, v, a));
  for (PetscInt first = 0; first < rows; first += EXPRK_TILE) {
    const PetscInt m = PetscMin(EXPRK_TILE, rows - first);
    PetscScalar    difference[EXPRK_TILE];
    PetscReal      weights[EXPRK_TILE];

    Invert(m, 1 / h, a[0] + first, a[1] + first, weights);
    for (PetscInt i = 0; i < n; i++) {
      ExprkSumArrays(m, 2, (PetscScalar[]){1, -1}, a + 2 + 2 * i, first, difference);
      distances[i] += ExprkSumSquares(m, difference, weights);
    }
  }
  PetscCall(ExprkRestoreArrays(2 + 2 * n, v, a));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, distances, (PetscMPIInt)n, MPIU_REAL, MPIU_SUM, ProblemComm(p)));
  for (PetscInt i = 0; i < n; i++) distances[i] = PetscSqrtReal(distances[i]);
  PetscFunctionReturn(PETSC_SUCCESS);
}
