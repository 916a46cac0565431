/* The analysis of a pencil does not depend on the addresses of its vectors, which vary between runs under MPI */
// TEST
#include "shift/pencil.h"
#include "reference.h"

enum { N = 1203, TRIES = 24 };

int main(int argc, char **argv)
{
  Pencil   pencils[TRIES] = {{NULL}};
  char    *padding[TRIES];
  uint64_t seed = 1;
  Mat      X[2];

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  for (int k = 0; k < 2; k++) {
    PetscCall(MatCreateSeqAIJ(PETSC_COMM_SELF, N, N, 1, NULL, &X[k]));
    for (PetscInt i = 0; i < N; i++) PetscCall(MatSetValue(X[k], i, i, exp(9 * Uniform(&seed)), INSERT_VALUES));
    PetscCall(MatAssemblyBegin(X[k], MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(X[k], MAT_FINAL_ASSEMBLY));
  }
  for (int k = 0; k < TRIES; k++) {
    PetscCall(PetscMalloc1(sizeof(PetscScalar) * N + 16 * (size_t)k, &padding[k]));
    PetscCall(PencilSetUp(&pencils[k], X[0], X[1], (PencilHints){NULL}, PETSC_FALSE));
    Check(pencils[k].mass_scale == pencils[0].mass_scale && pencils[k].radius == pencils[0].radius);
  }
  for (int k = 0; k < TRIES; k++) {
    PetscCall(PencilReset(&pencils[k]));
    PetscCall(PetscFree(padding[k]));
  }
  for (int k = 0; k < 2; k++) PetscCall(MatDestroy(&X[k]));
  PetscCall(PetscFinalize());
  return 0;
}
