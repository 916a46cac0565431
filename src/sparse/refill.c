/* New values for a matrix that SparseSum() has created, which keeps its memory, its pattern and its scatters */
#include "sparse/blocks.h"
#include <petsc/private/petscimpl.h>

typedef enum { ROWS_SAME, ROWS_CHANGED, ROWS_OUTSIDE_PATTERN } RowsResult;

/* Adds c times row i of a block of X to `sum`, which stands for that row of C. False if an entry has no place in it. */
static inline PetscBool AddRow(const Blocks *C, const Blocks *X, PetscInt block, PetscInt i, PetscScalar c,
                               PetscScalar sum[])
{
  const PetscInt    *to = C->columns[block] + C->start[block][i], n = C->start[block][i + 1] - C->start[block][i];
  const PetscInt    *from = X->columns[block] + X->start[block][i], m = X->start[block][i + 1] - X->start[block][i];
  const PetscScalar *values = X->values[block] + X->start[block][i];

  for (PetscInt p = 0, q = 0; p < m; p++) {
    const PetscInt column = block ? X->ghosts[from[p]] : from[p];

    if (values[p] == 0) continue;
    while (q < n && (block ? C->ghosts[to[q]] : to[q]) < column) q++;
    if (q == n || (block ? C->ghosts[to[q]] : to[q]) != column) return PETSC_FALSE;
    sum[q++] += c * values[p];
  }
  return PETSC_TRUE;
}

/* Writes one block of sum_k c_k X_k to out. If out is NULL, it compares that with C, up to the first difference. */
static RowsResult SumBlock(const Blocks *C, PetscInt n, const Blocks X[], const PetscScalar c[], PetscInt block,
                           PetscScalar sum[], PetscScalar out[])
{
  const PetscInt *start = C->start[block];

  for (PetscInt i = 0; i < C->rows; i++) {
    const PetscInt length = start[i + 1] - start[i];

    for (PetscInt q = 0; q < length; q++) sum[q] = 0;
    for (PetscInt k = 0; k < n; k++)
      if (block < X[k].count && !AddRow(C, &X[k], block, i, c[k], sum)) return ROWS_OUTSIDE_PATTERN;
    for (PetscInt q = 0; q < length; q++) {
      const PetscScalar value = PetscAbsScalar(sum[q]) <= PETSC_MAX_REAL ? sum[q] : 0;

      if (out) out[start[i] + q] = value;
      else if (value != C->values[block][start[i] + q]) return ROWS_CHANGED;
    }
  }
  return out ? ROWS_CHANGED : ROWS_SAME;
}

static PetscErrorCode SumBlocks(Mat C, const Blocks *to, PetscInt n, const Blocks from[], const PetscScalar c[],
                                PetscBool write, int *result)
{
  PetscInt     longest = 0;
  PetscScalar *sum;

  PetscFunctionBegin;
  *result = ROWS_SAME;
  for (PetscInt block = 0; block < to->count; block++)
    for (PetscInt i = 0; i < to->rows; i++) longest = PetscMax(longest, to->start[block][i + 1] - to->start[block][i]);
  PetscCall(PetscMalloc1(longest + 1, &sum));
  for (PetscInt block = 0; block < to->count; block++) {
    PetscScalar *out = NULL;
    int          found;

    if (write) PetscCall(MatSeqAIJGetArray(to->block[block], &out));
    found   = SumBlock(to, n, from, c, block, sum, out);
    *result = PetscMax(*result, found);
    if (write) PetscCall(MatSeqAIJRestoreArray(to->block[block], &out));
  }
  PetscCall(PetscFree(sum));
  if (write) PetscCall(PetscObjectStateIncrease((PetscObject)C));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, result, 1, MPI_INT, MPI_MAX, PetscObjectComm((PetscObject)C)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  C = a A + b B, where B may be NULL for zero and A may be C; entries that are not finite become zero. If no value
  changes, neither does the state of C. *fits is false if the sum has entries outside the pattern of C, whose values are
  then undefined.
*/
PetscErrorCode SparseRefill(PetscScalar a, Mat A, PetscScalar b, Mat B, Mat C, PetscBool *fits)
{
  const Mat         X[3] = {C, A, B};
  const PetscScalar c[2] = {a, b};
  const PetscInt    n    = B ? 2 : 1;
  Blocks            blocks[3];
  int               result = ROWS_SAME;

  PetscFunctionBegin;
  *fits = PETSC_TRUE;
  for (PetscInt k = 0; k <= n && *fits; k++)
    PetscCall(PetscObjectTypeCompareAny((PetscObject)X[k], fits, MATSEQAIJ, MATMPIAIJ, ""));
  if (!*fits) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt k = 0; k <= n; k++) PetscCall(BlocksGet(X[k], &blocks[k]));
  PetscCall(SumBlocks(C, blocks, n, blocks + 1, c, PETSC_FALSE, &result));
  if (result == ROWS_CHANGED) PetscCall(SumBlocks(C, blocks, n, blocks + 1, c, PETSC_TRUE, &result));
  for (PetscInt k = 0; k <= n; k++) PetscCall(BlocksRestore(&blocks[k]));
  *fits = (PetscBool)(result != ROWS_OUTSIDE_PATTERN);
  PetscFunctionReturn(PETSC_SUCCESS);
}
