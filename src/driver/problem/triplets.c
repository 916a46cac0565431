/* A matrix from a function that lists its entries */
#include "terms.h"

/* Creates the matrix if it is NULL, and otherwise replaces its values */
PetscErrorCode SetMatrixFromTriplets(TripletsFn *list, const void *context, PetscLayout rows, PetscLayout columns,
                                     Mat *A)
{
  Triplets t = {0};

  PetscFunctionBegin;
  PetscCall(list(context, &t));
  PetscCall(PetscMalloc1(t.count + 1, &t.value));
  if (!*A) PetscCall(PetscMalloc2(t.count + 1, &t.row, t.count + 1, &t.column));
  t.count = 0;
  PetscCall(list(context, &t));
  if (!*A) {
    PetscCall(MatCreate(PETSC_COMM_WORLD, A));
    PetscCall(MatSetSizes(*A, rows->n, columns->n, rows->N, columns->N));
    PetscCall(MatSetType(*A, MATAIJ));
    PetscCall(MatSetPreallocationCOO(*A, t.count, t.row, t.column));
    PetscCall(PetscFree2(t.row, t.column));
  }
  PetscCall(MatSetValuesCOO(*A, t.value, INSERT_VALUES));
  PetscCall(PetscFree(t.value));
  PetscFunctionReturn(PETSC_SUCCESS);
}
