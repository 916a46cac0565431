/*
  Sums and copies of matrices, as AIJ with a full diagonal. Stored zeros, which a DM puts between all fields, would slow
  every product and fill the factors, so they are dropped. So are the symmetry flags, which a user may have set wrongly.
  The rows are merged straight into their arrays, since MatAXPY() on different patterns costs a hundred products.
*/
#include "sparse/blocks.h"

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

/* The local rows in CSR form: the diagonal block with local columns, and the off-diagonal block with global ones */
typedef struct {
  PetscInt     first, end; /* the ownership range */
  PetscInt    *start[2], *columns[2];
  PetscScalar *values[2];
} Rows;

/* One row of one block */
typedef struct {
  PetscInt           n; /* the number of entries */
  const PetscInt    *columns;
  const PetscInt    *global; /* the map from columns to global indices, or NULL */
  const PetscScalar *values;
} Row;

static PetscErrorCode RowsDestroy(ExprkContext context)
{
  Rows *rows = (Rows *)ExprkContextValue(context);

  PetscFunctionBegin;
  for (PetscInt k = 0; k < 2; k++) PetscCall(PetscFree3(rows->start[k], rows->columns[k], rows->values[k]));
  PetscCall(PetscFree(rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With room for `copies` times the entries of the two matrices; what stays unused is never touched */
static PetscErrorCode RowsCreate(const Mat terms[2], PetscInt copies, Rows **rows)
{
  PetscInt first, end, size;
  size_t   capacity;
  MatInfo  info;

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRange(terms[0], &first, &end));
  PetscCall(MatGetSize(terms[0], &size, NULL));
  capacity = (size_t)(end - first);
  for (PetscInt k = 0; k < 2 && terms[k]; k++) {
    PetscCall(MatGetInfo(terms[k], MAT_LOCAL, &info));
    capacity += (size_t)info.nz_used;
  }
  PetscCall(PetscNew(rows));
  **rows = (Rows){.first = copies * first, .end = copies * end};
  for (PetscInt k = 0; k < 2; k++) {
    const size_t entries = 1 + (k && end - first == size ? 0 : copies * capacity);

    PetscCall(PetscMalloc3(copies * (end - first) + 1, &(*rows)->start[k], entries, &(*rows)->columns[k], entries,
                           &(*rows)->values[k]));
    ExprkAdviseHugePages((*rows)->values[k], k ? 0 : entries * sizeof(PetscScalar));
    (*rows)->start[k][0] = 0;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscInt Column(const Row *x, PetscInt p, PetscInt stride, PetscInt offset)
{
  return p < x->n ? stride * (x->global ? x->global[x->columns[p]] : x->columns[p]) + offset : PETSC_MAX_INT;
}

/* Local row i of a block = c_0 x_0 + c_1 x_1, where column j of x_k moves to stride j + offset_k */
static inline void Merge(Rows *rows, PetscInt block, PetscInt i, const Row x[2], const PetscScalar c[2],
                         PetscInt stride, const PetscInt offset[2])
{
  PetscInt p = 0, q = 0, diagonal = block ? PETSC_MAX_INT : i, count = rows->start[block][i];

  while (p < x[0].n || q < x[1].n || diagonal == i) {
    const PetscInt left = Column(&x[0], p, stride, offset[0]), right = Column(&x[1], q, stride, offset[1]);
    const PetscInt j     = PetscMin(PetscMin(left, right), diagonal);
    PetscScalar    value = 0;

    if (p < x[0].n && left == j) value = c[0] * x[0].values[p++];
    if (q < x[1].n && right == j) value += c[1] * x[1].values[q++];
    if (j == diagonal) diagonal = PETSC_MAX_INT;
    else if (value == 0) continue;
    rows->columns[block][count]  = j;
    rows->values[block][count++] = value;
  }
  rows->start[block][i + 1] = count;
}

/* Merge() for the usual case, without branches: x_1 has at most a diagonal entry, and x_0 has one. False otherwise. */
static inline PetscBool AddToDiagonal(Rows *rows, PetscInt i, const Row x[2], const PetscScalar c[2])
{
  PetscInt count = rows->start[0][i], diagonal = -1;

  if (x[1].n > 1 || (x[1].n && x[1].columns[0] != i)) return PETSC_FALSE;
  for (PetscInt p = 0; p < x[0].n; p++) {
    const PetscInt j = rows->columns[0][count] = x[0].columns[p];

    rows->values[0][count] = c[0] * x[0].values[p];
    diagonal               = j == i ? count : diagonal;
    count += (x[0].values[p] != 0) | (j == i);
  }
  if (diagonal >= 0 && x[1].n) rows->values[0][diagonal] += c[1] * x[1].values[0];
  rows->start[0][i + 1] = count;
  return (PetscBool)(diagonal >= 0);
}

/* Creates the matrix on these arrays, and gives it their ownership */
static PetscErrorCode RowsToMat(MPI_Comm comm, Rows *r, Mat *A)
{
  const PetscInt m = r->end - r->first;
  PetscMPIInt    ranks;
  PetscContainer owner;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(comm, &ranks));
  if (ranks == 1) PetscCall(MatCreateSeqAIJWithArrays(comm, m, m, r->start[0], r->columns[0], r->values[0], A));
  else
    PetscCall(MatCreateMPIAIJWithSplitArrays(comm, m, m, PETSC_DETERMINE, PETSC_DETERMINE, r->start[0], r->columns[0],
                                             r->values[0], r->start[1], r->columns[1], r->values[1], A));
  PetscCall(PetscContainerCreate(PETSC_COMM_SELF, &owner));
  PetscCall(PetscContainerSetPointer(owner, r));
  PetscCall(PetscContainerSetCtxDestroy(owner, RowsDestroy));
  PetscCall(PetscObjectCompose((PetscObject)*A, "exprk rows", (PetscObject)owner));
  PetscCall(PetscContainerDestroy(&owner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  c_0 X_0 + c_1 X_1, or with stride 2 the interlaced [c_0 X_0, -c_1 X_1; c_1 X_1, c_0 X_0]. X_1 = NULL is the identity.
*/
static PetscErrorCode Assemble(const Mat X[2], const PetscScalar c[2], PetscInt stride, Mat *C)
{
  const PetscScalar one = 1;
  Blocks            b[2];
  Rows             *rows;

  PetscFunctionBegin;
  PetscCall(RowsCreate(X, stride, &rows));
  PetscCall(BlocksGet(X[0], &b[0]));
  if (X[1]) PetscCall(BlocksGet(X[1], &b[1]));
  for (PetscInt block = 0; block < b[0].count; block++) {
    for (PetscInt i = 0; i < b[0].rows; i++) {
      Row x[2] = {{0, NULL, NULL, NULL}, {!X[1] && !block && c[1] != 0, &i, NULL, &one}};

      for (PetscInt k = 0; k < 2 && X[k]; k++) {
        const PetscInt *start = b[k].start[block];

        if (block < b[k].count)
          x[k] = (Row){start[i + 1] - start[i], b[k].columns[block] + start[i], block ? b[k].ghosts : NULL,
                       b[k].values[block] + start[i]};
      }
      if (stride == 2) {
        Merge(rows, block, 2 * i, x, (PetscScalar[2]){c[0], -c[1]}, 2, (PetscInt[2]){0, 1});
        Merge(rows, block, 2 * i + 1, x, c, 2, (PetscInt[2]){1, 0});
      } else if (block || !AddToDiagonal(rows, i, x, c)) Merge(rows, block, i, x, c, 1, (PetscInt[2]){0, 0});
    }
  }
  for (PetscInt k = 0; k < 2 && X[k]; k++) PetscCall(BlocksRestore(&b[k]));
  PetscCall(RowsToMat(PetscObjectComm((PetscObject)X[0]), rows, C));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Copies the near null space and its block size, which multigrid needs, and the type of a matrix on a device */
static PetscErrorCode CopyAttributes(Mat from, Mat to)
{
  MatNullSpace modes;
  PetscInt     block;
  PetscBool    aij, host;
  MatType      type;

  PetscFunctionBegin;
  PetscCall(MatGetNearNullSpace(from, &modes));
  PetscCall(MatGetBlockSize(from, &block));
  if (modes) PetscCall(MatSetBlockSize(to, block));
  if (modes) PetscCall(MatSetNearNullSpace(to, modes));
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)from, &aij, MATSEQAIJ, MATMPIAIJ, ""));
  PetscCall(MatBoundToCPU(from, &host));
  PetscCall(MatGetType(from, &type));
  if (aij && !host) PetscCall(MatConvert(to, type, MAT_INPLACE_MATRIX, &to));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* a A + b B, for two different matrices with entries; B = NULL is the identity */
PetscErrorCode SparseSum(PetscScalar a, Mat A, PetscScalar b, Mat B, Mat *sum)
{
  Mat X[2] = {A, B};

  PetscFunctionBegin;
  for (PetscInt k = 0; k < 2 && X[k]; k++) {
    PetscBool aij;

    PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)X[k], &aij, MATSEQAIJ, MATMPIAIJ, ""));
    if (aij) PetscCall(PetscObjectReference((PetscObject)X[k]));
    else PetscCall(MatConvert(k ? B : A, MATAIJ, MAT_INITIAL_MATRIX, &X[k]));
  }
  PetscCall(Assemble(X, (PetscScalar[2]){a, b}, 1, sum));
  PetscCall(CopyAttributes(A, *sum));
  PetscCall(MatDestroy(&X[0]));
  PetscCall(MatDestroy(&X[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SparseCopy(Mat A, Mat *copy)
{
  return SparseSum(1, A, 0, NULL, copy);
}

PetscErrorCode SparseDiagonal(Vec diagonal, Mat *D)
{
  PetscInt n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(diagonal, &n));
  PetscCall(MatCreateAIJ(PetscObjectComm((PetscObject)diagonal), n, n, PETSC_DETERMINE, PETSC_DETERMINE, 1, NULL, 0,
                         NULL, D));
  PetscCall(MatDiagonalSet(*D, diagonal, INSERT_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* K + i im M as a real matrix, with real and imaginary parts interlaced. Both are AIJ, or M is NULL. */
PetscErrorCode SparseRealForm(Mat K, PetscReal im, Mat M, Mat *C)
{
  return Assemble((Mat[2]){K, M}, (PetscScalar[2]){1, im}, 2, C);
}

/* Copies the real (part 0) or imaginary (part 1) half into the interlaced vector, or for SCATTER_REVERSE out of it */
PetscErrorCode SparseMovePart(Vec half, PetscInt part, Vec whole, ScatterMode mode)
{
  const PetscBool    forward = (PetscBool)(mode == SCATTER_FORWARD);
  const PetscScalar *from;
  PetscScalar       *to;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(half, &n));
  PetscCall(VecGetArrayRead(forward ? half : whole, &from));
  PetscCall(VecGetArray(forward ? whole : half, &to));
  if (forward)
    for (PetscInt i = 0; i < n; i++) to[2 * i + part] = from[i];
  else
    for (PetscInt i = 0; i < n; i++) to[i] = from[2 * i + part];
  PetscCall(VecRestoreArray(forward ? whole : half, &to));
  PetscCall(VecRestoreArrayRead(forward ? half : whole, &from));
  PetscFunctionReturn(PETSC_SUCCESS);
}
