/*
  The basis, and its products with several vectors at once.

  On the host it is one array that is touched only as it fills, whereas a BV clears all its columns at the start. The
  kernels walk it in tiles that fit the cache, so that it is read from memory once; for the few vectors of a request that
  is faster than gemm, which copies its operands. Other vector types, such as those of GPUs, get an array of Vec, since
  a BV cannot make columns of every type.
*/
#define _DEFAULT_SOURCE /* for madvise() */
#include "phi/phiimpl.h"
#include <sys/mman.h>

enum { TILE = 1024, BATCH = 8 };

PetscErrorCode PhiBasisDestroy(Phi phi)
{
  PetscFunctionBegin;
  if (phi->V) PetscCall(VecDestroyVecs(phi->columns, &phi->V));
  PetscCall(VecDestroy(&phi->column));
  PetscCall(PetscFree(phi->array));
  phi->columns = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Faulting in small pages can take longer than a whole request */
static void AskForHugePages(void *array, size_t bytes)
{
#if defined(MADV_HUGEPAGE)
  const size_t page = (size_t)1 << 21, skip = (page - (size_t)array % page) % page;

  if (bytes > skip + page) (void)madvise((char *)array + skip, (bytes - skip) / page * page, MADV_HUGEPAGE);
#else
  (void)array, (void)bytes;
#endif
}

/* If the basis has to grow, its columns are lost */
PetscErrorCode PhiBasisReserve(Phi phi, PetscInt columns)
{
  MPI_Comm  comm = PetscObjectComm((PetscObject)phi->work[0]); /* some programs give a parallel TS serial vectors */
  PetscBool host, sequential;
  PetscInt  rows;

  PetscFunctionBegin;
  if (columns <= phi->columns) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PhiBasisDestroy(phi));
  PhiRecycledForget(phi, PETSC_TRUE);
  PetscCall(PetscObjectTypeCompareAny((PetscObject)phi->work[0], &host, VECSEQ, VECMPI, ""));
  PetscCall(PetscObjectTypeCompare((PetscObject)phi->work[0], VECSEQ, &sequential));
  PetscCall(VecGetLocalSize(phi->work[0], &rows));
  if (host) {
    PetscCall(PetscMalloc1((size_t)rows * columns + 1, &phi->array));
    AskForHugePages(phi->array, (size_t)rows * columns * sizeof(PetscScalar));
    if (sequential) PetscCall(VecCreateSeqWithArray(comm, 1, rows, NULL, &phi->column));
    else PetscCall(VecCreateMPIWithArray(comm, 1, rows, PETSC_DETERMINE, NULL, &phi->column));
  } else PetscCall(VecDuplicateVecs(phi->work[0], columns, &phi->V));
  phi->columns = columns;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One column at a time */
PetscErrorCode PhiBasisGetColumn(Phi phi, PetscInt j, Vec *v)
{
  PetscInt rows;

  PetscFunctionBegin;
  if (phi->V) *v = phi->V[j];
  else {
    PetscCall(VecGetLocalSize(phi->column, &rows));
    PetscCall(VecPlaceArray(*v = phi->column, phi->array + (size_t)j * rows));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PhiBasisRestoreColumn(Phi phi, Vec *v)
{
  PetscFunctionBegin;
  if (!phi->V) PetscCall(VecResetArray(*v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RotateVectors(Phi phi, PetscInt m, PetscInt kept, const PetscScalar W[], PetscInt ld)
{
  Vec *rotated;

  PetscFunctionBegin;
  PetscCall(VecDuplicateVecs(phi->V[0], kept, &rotated));
  for (PetscInt j = 0; j < kept; j++) PetscCall(PhiBasisMult(phi, 0, m, 1, W + j * ld, 0, rotated + j));
  for (PetscInt j = 0; j < kept; j++) PetscCall(VecCopy(rotated[j], phi->V[j]));
  PetscCall(VecDestroyVecs(kept, &rotated));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* V(:, 0:kept) = V(:, 0:m) W(0:m, 0:kept) */
PetscErrorCode PhiBasisRotate(Phi phi, PetscInt m, PetscInt kept, const PetscScalar W[], PetscInt ld)
{
  PetscScalar *buffer;
  PetscInt     rows;

  PetscFunctionBegin;
  if (phi->V) {
    PetscCall(RotateVectors(phi, m, kept, W, ld));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PetscLogEventBegin(PHI_BasisMult, phi, 0, 0, 0));
  PetscCall(VecGetLocalSize(phi->column, &rows));
  PetscCall(PetscMalloc1(TILE * kept, &buffer));
  for (PetscInt i = 0; i < rows; i += TILE) {
    const PetscInt tile = PetscMin(TILE, rows - i);

    DenseMultiply("NN", tile, kept, m, phi->array + i, rows, W, ld, 0, buffer, tile);
    for (PetscInt j = 0; j < kept; j++)
      PetscCall(PetscArraycpy(phi->array + (size_t)j * rows + i, buffer + j * tile, tile));
  }
  PetscCall(PetscFree(buffer));
  PetscCall(PetscLogFlops(2.0 * rows * m * kept));
  PetscCall(PetscLogEventEnd(PHI_BasisMult, phi, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DotOnHost(Phi phi, PetscInt first, PetscInt k, PetscInt n, const Vec x[], PetscScalar c[])
{
  const PetscScalar *a[BATCH];
  PetscInt           rows;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(x[0], &rows));
  for (PetscInt j = 0; j < n; j++) PetscCall(VecGetArrayRead(x[j], &a[j]));
  PetscCall(PetscArrayzero(c, k * n + 1));
  for (PetscInt i = 0; i < rows; i += TILE) {
    const PetscInt tile = PetscMin(TILE, rows - i);

    for (PetscInt j = 0; j < n; j++)
      DenseMultiply("CN", k, 1, tile, phi->array + (size_t)first * rows + i, rows, a[j] + i, tile, 1, c + j * k, k);
    DenseMultiply("CN", 1, 1, tile, a[0] + i, tile, a[0] + i, tile, 1, c + k * n, 1);
  }
  for (PetscInt j = 0; j < n; j++) PetscCall(VecRestoreArrayRead(x[j], &a[j]));
  PetscCall(PetscLogFlops(2.0 * rows * (k * n + 1)));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, c, (PetscMPIInt)(k * n + 1), MPIU_SCALAR, MPIU_SUM,
                             PetscObjectComm((PetscObject)phi->column)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* c = V(:, first:end)^H [x_0 ... x_{n-1}], followed by one more entry, |x_0|^2. One reduction; n is at most 8. */
PetscErrorCode PhiBasisDot(Phi phi, PetscInt first, PetscInt end, PetscInt n, const Vec x[], PetscScalar c[])
{
  const PetscInt k = end - first;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PHI_BasisDot, phi, 0, 0, 0));
  if (!phi->V) PetscCall(DotOnHost(phi, first, k, n, x, c));
  else {
    for (PetscInt j = 0; j < n && k; j++) PetscCall(VecMDot(x[j], k, phi->V + first, c + j * k));
    PetscCall(VecDot(x[0], x[0], c + k * n));
  }
  PetscCall(PetscLogEventEnd(PHI_BasisDot, phi, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MultOnHost(Phi phi, PetscInt first, PetscInt k, PetscInt n, const PetscScalar c[],
                                 PetscScalar beta, Vec x[])
{
  PetscScalar *a[BATCH];
  PetscInt     rows;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(x[0], &rows));
  for (PetscInt j = 0; j < n; j++) PetscCall(VecGetArray(x[j], &a[j]));
  for (PetscInt i = 0; i < rows; i += TILE) {
    const PetscInt tile = PetscMin(TILE, rows - i);

    for (PetscInt j = 0; j < n; j++) {
      if (beta == 0) PetscCall(PetscArrayzero(a[j] + i, tile)); /* some BLAS multiply a NaN by the zero */
      DenseMultiply("NN", tile, 1, k, phi->array + (size_t)first * rows + i, rows, c + j * k, k, beta == 0 ? 1 : beta,
                    a[j] + i, tile);
    }
  }
  for (PetscInt j = 0; j < n; j++) PetscCall(VecRestoreArray(x[j], &a[j]));
  PetscCall(PetscLogFlops(2.0 * rows * k * n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x_j = beta x_j + V(:, first:end) c(:, j) */
PetscErrorCode PhiBasisMult(Phi phi, PetscInt first, PetscInt end, PetscInt n, const PetscScalar c[], PetscScalar beta,
                            Vec x[])
{
  const PetscInt k = end - first;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PHI_BasisMult, phi, 0, 0, 0));
  if (!phi->V) {
    for (PetscInt j = 0; j < n; j += BATCH)
      PetscCall(MultOnHost(phi, first, k, PetscMin(BATCH, n - j), c + j * k, beta, x + j));
  } else {
    for (PetscInt j = 0; j < n; j++) {
      PetscCall(beta == 0 ? VecZeroEntries(x[j]) : VecScale(x[j], beta));
      if (k) PetscCall(VecMAXPY(x[j], k, c + j * k, phi->V + first));
    }
  }
  PetscCall(PetscLogEventEnd(PHI_BasisMult, phi, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
