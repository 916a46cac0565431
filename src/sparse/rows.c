/* Sums and tests over the rows of an AIJ matrix. They read its arrays, since MatGetRow() is too slow. */
#include "sparse/blocks.h"

/* y = |A| |x|; x = NULL is all ones. With an x, the pattern of A must never change. */
PetscErrorCode SparseBound(Mat A, Vec x, Vec y)
{
  Vec                parts[2] = {x, NULL};
  const PetscScalar *a[2];
  PetscScalar       *out;
  Blocks             b;

  PetscFunctionBegin;
  PetscCall(BlocksGet(A, &b));
  if (x && b.count == 2) PetscCall(BlocksGatherGhosts(A, x, &parts[1]));
  PetscCall(ExprkGetArrays(2, parts, a));
  PetscCall(VecGetArrayWrite(y, &out));
  for (PetscInt k = 0; k < b.count; k++) {
    const PetscInt    *start = b.start[k], *columns = b.columns[k];
    const PetscScalar *values = b.values[k], *factor = a[k];

    for (PetscInt i = 0; i < b.rows; i++) {
      PetscReal sum = k ? PetscRealPart(out[i]) : 0;

      if (factor)
        for (PetscInt j = start[i]; j < start[i + 1]; j++) sum += PetscAbsScalar(values[j] * factor[columns[j]]);
      else
        for (PetscInt j = start[i]; j < start[i + 1]; j++) sum += PetscAbsScalar(values[j]);
      out[i] = sum;
    }
  }
  PetscCall(VecRestoreArrayWrite(y, &out));
  PetscCall(ExprkRestoreArrays(2, parts, a));
  PetscCall(BlocksRestore(&b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The sums of the moduli in each row */
PetscErrorCode SparseRowSums(Mat A, Vec sums)
{
  return SparseBound(A, NULL, sums);
}

/* The sums of moduli in the columns of a square matrix, whose pattern must never change */
PetscErrorCode SparseColumnSums(Mat A, Vec sums)
{
  Vec        parts[2] = {sums, NULL};
  VecScatter scatter;
  Blocks     b;

  PetscFunctionBegin;
  PetscCall(BlocksGet(A, &b));
  if (b.count == 2) PetscCall(BlocksGetScatter(A, sums, &scatter, &parts[1]));
  for (PetscInt k = 0; k < (parts[1] ? 2 : 1); k++) {
    PetscScalar *out;

    PetscCall(VecZeroEntries(parts[k]));
    PetscCall(VecGetArray(parts[k], &out));
    for (PetscInt j = 0; j < b.start[k][b.rows]; j++) out[b.columns[k][j]] += PetscAbsScalar(b.values[k][j]);
    PetscCall(VecRestoreArray(parts[k], &out));
  }
  if (parts[1]) {
    PetscCall(VecScatterBegin(scatter, parts[1], sums, ADD_VALUES, SCATTER_REVERSE));
    PetscCall(VecScatterEnd(scatter, parts[1], sums, ADD_VALUES, SCATTER_REVERSE));
  }
  PetscCall(BlocksRestore(&b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether some off-diagonal entry is positive or not real, so that A is not a Z-matrix */
PetscErrorCode SparseHasPositiveCoupling(Mat A, PetscBool *has)
{
  int    found = 0;
  Blocks b;

  PetscFunctionBegin;
  PetscCall(BlocksGet(A, &b));
  for (PetscInt k = 0; k < b.count; k++)
    for (PetscInt i = 0; i < b.rows && !found; i++)
      for (PetscInt j = b.start[k][i]; j < b.start[k][i + 1]; j++)
        found |= (k || b.columns[k][j] != i) && b.values[k][j] != -PetscAbsScalar(b.values[k][j]);
  PetscCall(BlocksRestore(&b));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &found, 1, MPI_INT, MPI_LOR, PetscObjectComm((PetscObject)A)));
  *has = (PetscBool)found;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets infinite and NaN entries to zero */
PetscErrorCode SparseDropNonFinite(Mat A)
{
  Blocks b;

  PetscFunctionBegin;
  PetscCall(BlocksGet(A, &b));
  for (PetscInt k = 0; k < b.count; k++) {
    PetscScalar *values;

    PetscCall(MatSeqAIJGetArray(b.block[k], &values));
    for (PetscInt j = 0; j < b.start[k][b.rows]; j++)
      if (!(PetscAbsScalar(values[j]) <= PETSC_MAX_REAL)) values[j] = 0;
    PetscCall(MatSeqAIJRestoreArray(b.block[k], &values));
  }
  PetscCall(BlocksRestore(&b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SparseSamePattern(Mat A, Mat B, PetscBool *same)
{
  Blocks a, b;
  int    equal;

  PetscFunctionBegin;
  PetscCall(BlocksGet(A, &a));
  PetscCall(BlocksGet(B, &b));
  equal = a.rows == b.rows && a.count == b.count;
  for (PetscInt k = 0; k < a.count && equal; k++) {
    equal = !memcmp(a.start[k], b.start[k], (a.rows + 1) * sizeof(PetscInt));
    if (!k && equal && a.rows) equal = !memcmp(a.columns[0], b.columns[0], a.start[0][a.rows] * sizeof(PetscInt));
    for (PetscInt j = 0; k && equal && j < a.start[1][a.rows]; j++)
      equal = a.ghosts[a.columns[1][j]] == b.ghosts[b.columns[1][j]];
  }
  PetscCall(BlocksRestore(&b));
  PetscCall(BlocksRestore(&a));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &equal, 1, MPI_INT, MPI_LAND, PetscObjectComm((PetscObject)A)));
  *same = (PetscBool)equal;
  PetscFunctionReturn(PETSC_SUCCESS);
}
