/* AIJ matrices made from others */
#include "shift/pencil.h"

/* Whether MatConvert() gives the entries of A without multiplying it by every unit vector */
PetscErrorCode SparseHasEntries(Mat A, PetscBool *has)
{
  PetscBool nest;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)A, MATNEST, &nest));
  PetscCall(MatHasOperation(A, MATOP_GET_ROW, has));
  if (nest) {
    PetscInt m, n;
    Mat    **blocks;

    *has = PETSC_TRUE;
    PetscCall(MatNestGetSubMats(A, &m, &n, &blocks));
    for (PetscInt i = 0; i < m * n && *has; i++)
      if (blocks[i / n][i % n]) PetscCall(SparseHasEntries(blocks[i / n][i % n], has));
  } else if (!*has) PetscCall(PetscObjectTypeCompareAny((PetscObject)A, has, MATIS, MATCONSTANTDIAGONAL, ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Local rows in compressed form, with global columns */
typedef struct {
  PetscInt     m, *start, *columns;
  PetscScalar *values;
} Rows;

static PetscErrorCode RowsCreate(PetscInt m, PetscLogDouble nonzeros, Rows *rows)
{
  PetscFunctionBegin;
  rows->m = m;
  PetscCall(PetscMalloc3(m + 1, &rows->start, (size_t)nonzeros, &rows->columns, (size_t)nonzeros, &rows->values));
  rows->start[0] = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Consumes the rows */
static PetscErrorCode RowsToMat(MPI_Comm comm, Rows *rows, Mat *A)
{
  PetscFunctionBegin;
  PetscCall(MatCreate(comm, A));
  PetscCall(MatSetSizes(*A, rows->m, rows->m, PETSC_DETERMINE, PETSC_DETERMINE));
  PetscCall(MatSetType(*A, MATAIJ));
  PetscCall(MatSeqAIJSetPreallocationCSR(*A, rows->start, rows->columns, rows->values));
  PetscCall(MatMPIAIJSetPreallocationCSR(*A, rows->start, rows->columns, rows->values));
  PetscCall(MatSetOption(*A, MAT_NEW_NONZERO_LOCATION_ERR, PETSC_FALSE));
  PetscCall(PetscFree3(rows->start, rows->columns, rows->values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Copies the diagonal and the nonzero entries of each row, or with rows = NULL only counts the stored zeros */
static PetscErrorCode CopyRows(Mat A, Rows *rows, PetscReal *zeros, PetscReal *missing)
{
  PetscInt first, end, n, k = 0;

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    const PetscInt    *columns;
    const PetscScalar *values;
    PetscBool          diagonal = PETSC_FALSE;

    PetscCall(MatGetRow(A, i, &n, &columns, &values));
    for (PetscInt j = 0; j < n; j++) {
      if (columns[j] == i) diagonal = PETSC_TRUE;
      if (values[j] == 0 && columns[j] != i) ++*zeros;
      else if (rows) rows->columns[k] = columns[j], rows->values[k++] = values[j];
    }
    PetscCall(MatRestoreRow(A, i, &n, &columns, &values));
    if (!diagonal) ++*missing;
    if (!diagonal && rows) rows->columns[k] = i, rows->values[k++] = 0;
    if (rows) rows->start[i - first + 1] = k;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  An AIJ copy with a full diagonal. Stored zeros, which a DM puts between all fields, would slow every product and
  fill the factors, so they are dropped; so are the symmetry flags, which are a claim and not a fact.
*/
PetscErrorCode SparseCopy(Mat A, Mat *copy)
{
  MPI_Comm  comm = PetscObjectComm((PetscObject)A);
  PetscBool aij, upper;
  PetscReal counts[2] = {0, 0};
  Mat       B;

  PetscFunctionBegin;
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)A, &aij, MATSEQAIJ, MATMPIAIJ, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)A, &upper, MATSEQSBAIJ, MATMPISBAIJ, ""));
  if (aij) PetscCall(PetscObjectReference((PetscObject)(B = A)));
  else PetscCall(MatConvert(A, MATAIJ, MAT_INITIAL_MATRIX, &B));
  PetscCall(CopyRows(B, NULL, &counts[0], &counts[1]));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, counts, 2, MPIU_REAL, MPIU_SUM, comm));
  if (counts[0] + counts[1] > 0 || upper) {
    MatInfo  info;
    PetscInt m;
    Rows     rows;

    PetscCall(MatGetInfo(B, MAT_LOCAL, &info));
    PetscCall(MatGetLocalSize(B, &m, NULL));
    PetscCall(RowsCreate(m, info.nz_used + m, &rows));
    PetscCall(CopyRows(B, &rows, &counts[0], &counts[1]));
    PetscCall(RowsToMat(comm, &rows, copy));
  } else {
    PetscCall(MatDuplicate(B, MAT_COPY_VALUES, copy));
    PetscCall(MatSetOption(*copy, MAT_NEW_NONZERO_LOCATION_ERR, PETSC_FALSE));
    PetscCall(MatSetOption(*copy, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
    PetscCall(MatSetOption(*copy, MAT_SPD, PETSC_FALSE));
    PetscCall(MatSetOption(*copy, MAT_HERMITIAN, PETSC_FALSE));
    PetscCall(MatSetOption(*copy, MAT_SYMMETRIC, PETSC_FALSE));
    PetscCall(MatSetOption(*copy, MAT_STRUCTURALLY_SYMMETRIC, PETSC_FALSE));
    PetscCall(MatSetNullSpace(*copy, NULL));
    PetscCall(MatSetTransposeNullSpace(*copy, NULL));
  }
  PetscCall(MatDestroy(&B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* sums = |A| 1 */
PetscErrorCode SparseRowSums(Mat A, Vec sums)
{
  PetscInt     first, end, n;
  PetscScalar *s;

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  PetscCall(VecGetArrayWrite(sums, &s));
  for (PetscInt i = first; i < end; i++) {
    const PetscScalar *values;
    PetscReal          sum = 0;

    PetscCall(MatGetRow(A, i, &n, NULL, &values));
    for (PetscInt j = 0; j < n; j++) sum += PetscAbsScalar(values[j]);
    PetscCall(MatRestoreRow(A, i, &n, NULL, &values));
    s[i - first] = sum;
  }
  PetscCall(VecRestoreArrayWrite(sums, &s));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SparseSamePattern(Mat A, Mat B, PetscBool *same)
{
  PetscInt first, end, a, b;
  int      equal;

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  PetscCall(MatGetOwnershipRange(B, &a, &b));
  equal = first == a && end == b;
  for (PetscInt i = first; i < end && equal; i++) {
    const PetscInt *left, *right;

    PetscCall(MatGetRow(A, i, &a, &left, NULL));
    PetscCall(MatGetRow(B, i, &b, &right, NULL));
    equal = a == b && !memcmp(left, right, (size_t)a * sizeof(*left));
    PetscCall(MatRestoreRow(A, i, &a, &left, NULL));
    PetscCall(MatRestoreRow(B, i, &b, &right, NULL));
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &equal, 1, MPI_INT, MPI_LAND, PetscObjectComm((PetscObject)A)));
  *same = (PetscBool)equal;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* K = xi M + A */
PetscErrorCode SparseShifted(const Pencil *pencil, PetscScalar xi, Mat *K)
{
  PetscFunctionBegin;
  PetscCall(SparseCopy(pencil->A, K));
  if (pencil->M)
    PetscCall(MatAXPY(*K, xi, pencil->M, pencil->inverse ? SUBSET_NONZERO_PATTERN : UNKNOWN_NONZERO_PATTERN));
  else PetscCall(MatShift(*K, xi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Appends row i of A to the last of the rows, scaled, with column j moved to 2 j + part */
static PetscErrorCode AppendPart(Mat A, PetscInt i, PetscInt part, PetscReal scale, Rows *rows, PetscInt *k)
{
  const PetscScalar one = 1, *values = &one;
  const PetscInt   *columns = &i;
  PetscInt          n       = 1;

  PetscFunctionBegin;
  if (A) PetscCall(MatGetRow(A, i, &n, &columns, &values));
  for (PetscInt j = 0; j < n; j++, ++*k) {
    rows->columns[*k] = 2 * columns[j] + part;
    rows->values[*k]  = scale * values[j];
  }
  if (A) PetscCall(MatRestoreRow(A, i, &n, &columns, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* (re + i im) M + A as the real matrix [K, -im M; im M, K], with real and imaginary parts interlaced */
PetscErrorCode SparseRealForm(const Pencil *pencil, PetscReal re, PetscReal im, Mat *C)
{
  MatInfo  stiffness, mass;
  PetscInt first, end, k = 0;
  Rows     rows;
  Mat      K;

  PetscFunctionBegin;
  PetscCall(SparseShifted(pencil, re, &K));
  PetscCall(MatGetOwnershipRange(K, &first, &end));
  PetscCall(MatGetInfo(K, MAT_LOCAL, &stiffness));
  mass.nz_used = end - first;
  if (pencil->M) PetscCall(MatGetInfo(pencil->M, MAT_LOCAL, &mass));
  PetscCall(RowsCreate(2 * (end - first), 2 * (stiffness.nz_used + mass.nz_used), &rows));
  for (PetscInt i = 2 * first; i < 2 * end; i++) {
    PetscCall(AppendPart(K, i / 2, i % 2, 1, &rows, &k));
    PetscCall(AppendPart(pencil->M, i / 2, 1 - i % 2, i % 2 ? im : -im, &rows, &k));
    rows.start[i - 2 * first + 1] = k;
  }
  PetscCall(RowsToMat(PetscObjectComm((PetscObject)K), &rows, C));
  PetscCall(MatDestroy(&K));
  PetscFunctionReturn(PETSC_SUCCESS);
}
