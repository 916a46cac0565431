/*
  The master equation of a gene that its own protein represses: a nonsymmetric Markov generator. A state counts up to 47
  messengers, which come and go quickly, and up to `size` - 1 proteins. The unknowns are numbers of cells among `size`,
  so that the largest ends near 1. All cells start empty.
*/
#include "problems.h"

enum { MESSENGERS = 48 };

PetscErrorCode MasterEquation(TS ts, PetscInt size, Vec *u)
{
  const PetscInt n = MESSENGERS * size;
  PetscInt       first, end;
  Mat            Q;

  PetscFunctionBegin;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 5, NULL, 4, NULL, &Q));
  PetscCall(MatGetOwnershipRange(Q, &first, &end));
  for (PetscInt from = first; from < end; from++) {
    const PetscInt  m = from % MESSENGERS, p = from / MESSENGERS;
    const PetscInt  to[]    = {from + 1, from - 1, from + MESSENGERS, from - MESSENGERS};
    const PetscReal rates[] = {m + 1 < MESSENGERS ? 1000 / (1 + (PetscReal)p / size) : 0, 50.0 * m,
                               p + 1 < size ? 0.008 * size * m : 0, 0.1 * p};

    for (int k = 0; k < 4; k++) {
      PetscCall(MatSetValue(Q, from, from, -rates[k], ADD_VALUES));
      if (rates[k] > 0) PetscCall(MatSetValue(Q, to[k], from, rates[k], ADD_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(Q, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(Q, MAT_FINAL_ASSEMBLY));
  PetscCall(MatCreateVecs(Q, u, NULL));
  if (first == 0 && end > 0) PetscCall(VecSetValue(*u, 0, size, INSERT_VALUES));
  PetscCall(VecAssemblyBegin(*u));
  PetscCall(VecAssemblyEnd(*u));
  PetscCall(TSSetProblemType(ts, TS_LINEAR));
  PetscCall(TSSetRHSFunction(ts, NULL, TSComputeRHSFunctionLinear, NULL));
  PetscCall(TSSetRHSJacobian(ts, Q, Q, TSComputeRHSJacobianConstant, NULL));
  PetscCall(MatDestroy(&Q));
  PetscFunctionReturn(PETSC_SUCCESS);
}
