/* The Phi object alone: x' = -A x + 1 from x = 0, at three times in one evaluation, for A = diag(1, 4, 9, ...) */
#include <exprk.h>

int main(int argc, char **argv)
{
  const PetscReal times[] = {0.25, 0.5, 1};
  PetscInt        first, last;
  PetscReal       error = 0;
  Mat             A;
  Vec             b[2] = {NULL, NULL}, *x;
  Phi             phi;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 5000, 5000, 1, NULL, 0, NULL, &A));
  PetscCall(MatGetOwnershipRange(A, &first, &last));
  for (PetscInt i = first; i < last; i++) PetscCall(MatSetValue(A, i, i, PetscSqr(i + 1.0), INSERT_VALUES));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatCreateVecs(A, &b[1], NULL));
  PetscCall(VecSet(b[1], 1));
  PetscCall(VecDuplicateVecs(b[1], 3, &x));

  PetscCall(PhiCreate(PETSC_COMM_WORLD, &phi));
  PetscCall(PhiSetOperators(phi, A, NULL));
  PetscCall(PhiSetFromOptions(phi));
  PetscCall(PhiSolve(phi, 1, b, 3, times, x));
  PetscCall(PhiDestroy(&phi));

  for (PetscInt j = 0; j < 3; j++) {
    const PetscScalar *values;

    PetscCall(VecGetArrayRead(x[j], &values));
    for (PetscInt i = first; i < last; i++) {
      const PetscReal rate = PetscSqr(i + 1.0);

      error = PetscMax(error, PetscAbsScalar(values[i - first] - (1 - PetscExpReal(-rate * times[j])) / rate));
    }
    PetscCall(VecRestoreArrayRead(x[j], &values));
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &error, 1, MPIU_REAL, MPIU_MAX, PETSC_COMM_WORLD));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "error %.1e\n", (double)error));
  PetscCall(VecDestroyVecs(3, &x));
  PetscCall(VecDestroy(&b[1]));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFinalize());
  return 0;
}
