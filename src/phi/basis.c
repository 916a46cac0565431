/*
  The basis, and its products with several vectors at once.

  On the host the basis is one array that is touched only as it fills, whereas a BV clears all its columns at the start.
  The kernels walk it in tiles that fit the cache, so that it is read from memory once. For a few vectors that is faster
  than gemm, which copies its operands. Other vector types, such as those of GPUs, get an array of Vec, since a BV
  cannot make columns of every type.
*/
#include "phi/basis.h"
#include "dense/dense.h"

enum { TILE_ROWS = 1024 }; /* rows of the basis that stay in the cache while several vectors use them */
enum { MAX_BATCH = 8 };    /* vectors that one pass over the basis multiplies */

PetscErrorCode BasisDestroy(Basis *basis)
{
  PetscFunctionBegin;
  if (basis->V) PetscCall(VecDestroyVecs(basis->columns, &basis->V));
  PetscCall(VecDestroy(&basis->column));
  PetscCall(PetscFree(basis->array));
  basis->columns = 0;
  basis->owner   = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes room for vectors of the layout of `like`. If the basis has to grow, its contents are lost. */
PetscErrorCode BasisReserve(Basis *basis, Vec like, PetscInt columns, const void *owner)
{
  MPI_Comm  comm = PetscObjectComm((PetscObject)like); /* some programs give a parallel TS serial vectors */
  PetscBool host, sequential;
  PetscInt  rows;

  PetscFunctionBegin;
  basis->owner = owner;
  if (columns <= basis->columns) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(BasisDestroy(basis));
  basis->owner = owner;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)like, &host, VECSEQ, VECMPI, ""));
  PetscCall(PetscObjectTypeCompare((PetscObject)like, VECSEQ, &sequential));
  PetscCall(VecGetLocalSize(like, &rows));
  if (host) {
    PetscCall(PetscMalloc1((size_t)rows * columns + 1, &basis->array));
    ExprkAdviseHugePages(basis->array, (size_t)rows * columns * sizeof(PetscScalar));
    if (sequential) PetscCall(VecCreateSeqWithArray(comm, 1, rows, NULL, &basis->column));
    else PetscCall(VecCreateMPIWithArray(comm, 1, rows, PETSC_DETERMINE, NULL, &basis->column));
  } else PetscCall(VecDuplicateVecs(like, columns, &basis->V));
  basis->columns = columns;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Column j as a Vec. It must be restored before another column is taken. */
PetscErrorCode BasisGetColumn(Basis *basis, PetscInt j, Vec *v)
{
  PetscInt rows;

  PetscFunctionBegin;
  if (basis->V) *v = basis->V[j];
  else {
    PetscCall(VecGetLocalSize(basis->column, &rows));
    PetscCall(VecPlaceArray(*v = basis->column, basis->array + (size_t)j * rows));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BasisRestoreColumn(Basis *basis, Vec *v)
{
  PetscFunctionBegin;
  if (!basis->V) PetscCall(VecResetArray(*v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RotateVectors(Basis *basis, PetscInt m, PetscInt kept, const PetscScalar W[], PetscInt ld)
{
  Vec *rotated;

  PetscFunctionBegin;
  PetscCall(VecDuplicateVecs(basis->V[0], kept, &rotated));
  for (PetscInt j = 0; j < kept; j++) PetscCall(BasisMult(basis, 0, m, 1, W + j * ld, 0, rotated + j));
  for (PetscInt j = 0; j < kept; j++) PetscCall(VecCopy(rotated[j], basis->V[j]));
  PetscCall(VecDestroyVecs(kept, &rotated));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* V(:, 0:kept) = V(:, 0:m) W(0:m, 0:kept) */
PetscErrorCode BasisRotate(Basis *basis, PetscInt m, PetscInt kept, const PetscScalar W[], PetscInt ld)
{
  PetscScalar *buffer;
  PetscInt     rows;

  PetscFunctionBegin;
  if (basis->V) {
    PetscCall(RotateVectors(basis, m, kept, W, ld));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PetscLogEventBegin(PHI_BasisMult, 0, 0, 0, 0));
  PetscCall(VecGetLocalSize(basis->column, &rows));
  PetscCall(PetscMalloc1(TILE_ROWS * kept, &buffer));
  for (PetscInt i = 0; i < rows; i += TILE_ROWS) {
    const PetscInt tile = PetscMin(TILE_ROWS, rows - i);

    DenseMultiply("NN", tile, kept, m, basis->array + i, rows, W, ld, 0, buffer, tile);
    for (PetscInt j = 0; j < kept; j++)
      PetscCall(PetscArraycpy(basis->array + (size_t)j * rows + i, buffer + j * tile, tile));
  }
  PetscCall(PetscFree(buffer));
  PetscCall(PetscLogFlops(2.0 * rows * m * kept));
  PetscCall(PetscLogEventEnd(PHI_BasisMult, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DotOnHost(Basis *basis, PetscInt first, PetscInt k, PetscInt n, const Vec x[], PetscScalar c[])
{
  const PetscScalar *a[MAX_BATCH];
  PetscInt           rows;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(x[0], &rows));
  for (PetscInt j = 0; j < n; j++) PetscCall(VecGetArrayRead(x[j], &a[j]));
  PetscCall(PetscArrayzero(c, k * n + 1));
  for (PetscInt i = 0; i < rows; i += TILE_ROWS) {
    const PetscInt tile = PetscMin(TILE_ROWS, rows - i);

    for (PetscInt j = 0; j < n; j++)
      DenseMultiply("CN", k, 1, tile, basis->array + (size_t)first * rows + i, rows, a[j] + i, tile, 1, c + j * k, k);
    DenseMultiply("CN", 1, 1, tile, a[0] + i, tile, a[0] + i, tile, 1, c + k * n, 1);
  }
  for (PetscInt j = 0; j < n; j++) PetscCall(VecRestoreArrayRead(x[j], &a[j]));
  PetscCall(PetscLogFlops(2.0 * rows * (k * n + 1)));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, c, (PetscMPIInt)(k * n + 1), MPIU_SCALAR, MPIU_SUM,
                             PetscObjectComm((PetscObject)basis->column)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* c = V(:, first:end)^H [x_0 ... x_{n-1}], followed by |x_0|^2, in one reduction; n is at most MAX_BATCH */
PetscErrorCode BasisDot(Basis *basis, PetscInt first, PetscInt end, PetscInt n, const Vec x[], PetscScalar c[])
{
  const PetscInt k = end - first;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PHI_BasisDot, 0, 0, 0, 0));
  if (!basis->V) PetscCall(DotOnHost(basis, first, k, n, x, c));
  else {
    for (PetscInt j = 0; j < n && k; j++) PetscCall(VecMDot(x[j], k, basis->V + first, c + j * k));
    PetscCall(VecDot(x[0], x[0], c + k * n));
  }
  PetscCall(PetscLogEventEnd(PHI_BasisDot, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MultOnHost(Basis *basis, PetscInt first, PetscInt k, PetscInt n, const PetscScalar c[],
                                 PetscScalar beta, Vec x[])
{
  PetscScalar *a[MAX_BATCH];
  PetscInt     rows;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(x[0], &rows));
  for (PetscInt j = 0; j < n; j++) PetscCall(VecGetArray(x[j], &a[j]));
  for (PetscInt i = 0; i < rows; i += TILE_ROWS) {
    const PetscInt tile = PetscMin(TILE_ROWS, rows - i);

    for (PetscInt j = 0; j < n; j++) {
      if (beta == 0) PetscCall(PetscArrayzero(a[j] + i, tile)); /* some BLAS multiply a NaN by the zero */
      DenseMultiply("NN", tile, 1, k, basis->array + (size_t)first * rows + i, rows, c + j * k, k, beta == 0 ? 1 : beta,
                    a[j] + i, tile);
    }
  }
  for (PetscInt j = 0; j < n; j++) PetscCall(VecRestoreArray(x[j], &a[j]));
  PetscCall(PetscLogFlops(2.0 * rows * k * n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x_j = beta x_j + V(:, first:end) c(:, j) */
PetscErrorCode BasisMult(Basis *basis, PetscInt first, PetscInt end, PetscInt n, const PetscScalar c[],
                         PetscScalar beta, Vec x[])
{
  const PetscInt k = end - first;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PHI_BasisMult, 0, 0, 0, 0));
  if (!basis->V) {
    for (PetscInt j = 0; j < n; j += MAX_BATCH)
      PetscCall(MultOnHost(basis, first, k, PetscMin(MAX_BATCH, n - j), c + j * k, beta, x + j));
  } else {
    for (PetscInt j = 0; j < n; j++) {
      PetscCall(beta == 0 ? VecZeroEntries(x[j]) : VecScale(x[j], beta));
      if (k) PetscCall(VecMAXPY(x[j], k, c + j * k, basis->V + first));
    }
  }
  PetscCall(PetscLogEventEnd(PHI_BasisMult, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* V(:, end) = beta x + V(:, first:end) c, in one pass; the range holds one or two columns */
PetscErrorCode BasisAppend(Basis *basis, PetscInt first, PetscInt end, const PetscScalar c[], PetscScalar beta, Vec x)
{
  const PetscScalar *a;
  PetscInt           rows;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(x, &rows));
  if (basis->V) {
    PetscCall(VecCopy(x, basis->V[end]));
    PetscCall(BasisMult(basis, first, end, 1, c, beta, &basis->V[end]));
  } else {
    const PetscScalar          *u = basis->array + (size_t)first * rows, *v = basis->array + (size_t)(end - 1) * rows;
    const PetscScalar           p = c[0], q = end - first > 1 ? c[1] : 0;
    PetscScalar *PETSC_RESTRICT out = basis->array + (size_t)end * rows;

    PetscCall(VecGetArrayRead(x, &a));
    for (PetscInt i = 0; i < rows; i++) out[i] = beta * a[i] + p * u[i] + q * v[i];
    PetscCall(VecRestoreArrayRead(x, &a));
    PetscCall(PetscLogFlops(5.0 * rows));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
