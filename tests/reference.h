/* Answers that owe nothing to the library, and seeded random numbers that are the same on every rank */
#ifndef EXPRK_TESTS_REFERENCE_H
#define EXPRK_TESTS_REFERENCE_H

#include "check.h"

static inline double Uniform(uint64_t *state)
{
  *state = *state * 6364136223846793005U + 1442695040888963407U;
  return (double)(*state >> 11) * 0x1p-53;
}

/* In extended precision: the series, or the closed form where the series would cancel */
static inline long double ReferencePhi(int k, long double z)
{
  long double term = 1, sum = 0;

  if (fabsl(z) < 4) {
    for (int j = 2; j <= k; j++) term /= j;
    for (int j = 1; j < 60; j++) sum += term, term *= z / (j + k);
    return sum;
  }
  for (int j = 0; j < k; j++) sum += term, term *= z / (j + 1);
  return (expl(z) - sum) / powl(z, k);
}

/* From a whole row-major array, without its zeros */
static inline PetscErrorCode MatFromArray(MPI_Comm comm, PetscInt n, const double a[], Mat *A)
{
  PetscInt first, end;

  PetscFunctionBegin;
  PetscCall(MatCreateAIJ(comm, PETSC_DECIDE, PETSC_DECIDE, n, n, PetscMin(n, 8), NULL, PetscMin(n, 8), NULL, A));
  PetscCall(MatSetOption(*A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatGetOwnershipRange(*A, &first, &end));
  for (PetscInt i = first; i < end; i++)
    for (PetscInt j = 0; j < n; j++)
      if (a[i * n + j] != 0) PetscCall(MatSetValue(*A, i, j, a[i * n + j], INSERT_VALUES));
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode VecFromArray(Vec x, const double a[])
{
  PetscInt     first, end;
  PetscScalar *v;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(x, &first, &end));
  PetscCall(VecGetArray(x, &v));
  for (PetscInt i = first; i < end; i++) v[i - first] = a[i];
  PetscCall(VecRestoreArray(x, &v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The norm of x - a */
static inline PetscErrorCode VecDistance(Vec x, const double a[], NormType type, PetscReal *distance)
{
  Vec y;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(x, &y));
  PetscCall(VecFromArray(y, a));
  PetscCall(VecAXPY(y, -1, x));
  PetscCall(VecNorm(y, type, distance));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The product of a shell whose context is a matrix */
static inline PetscErrorCode MultiplyByContext(Mat shell, Vec x, Vec y)
{
  Mat entries;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(shell, &entries));
  PetscCall(MatMult(entries, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#endif
