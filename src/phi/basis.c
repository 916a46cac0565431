/*
  Products of the basis with several vectors at once.

  On the host these kernels walk the basis in tiles that fit the cache, so that it is read from memory once. For the few
  vectors of a request that is faster than gemm, which copies its operands. Other vector types go through BV.
*/
#include "phi/phiimpl.h"

enum { TILE = 1024, BATCH = 8 };

/* Keeps the columns that are there */
PetscErrorCode PhiBasisReserve(Phi phi, PetscInt columns)
{
  PetscFunctionBegin;
  if (columns <= phi->columns) PetscFunctionReturn(PETSC_SUCCESS);
  if (phi->V) PetscCall(BVResize(phi->V, columns, PETSC_TRUE));
  else {
    /* The default type is one long Vec, whose global length would overflow 32 bits on a cluster */
    PetscCall(PetscObjectTypeCompareAny((PetscObject)phi->work[0], &phi->contiguous, VECSEQ, VECMPI, ""));
    PetscCall(BVCreate(PetscObjectComm((PetscObject)phi), &phi->V));
    PetscCall(BVSetSizesFromVec(phi->V, phi->work[0], columns));
    PetscCall(BVSetType(phi->V, phi->contiguous ? BVCONTIGUOUS : BVVECS));
  }
  phi->columns = columns;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DotOnHost(Phi phi, PetscInt first, PetscInt k, PetscInt n, const Vec x[], PetscScalar c[])
{
  const PetscScalar *V, *a[BATCH];
  PetscInt           rows, ld;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(x[0], &rows));
  PetscCall(BVGetLeadingDimension(phi->V, &ld));
  PetscCall(BVGetArrayRead(phi->V, &V));
  for (PetscInt j = 0; j < n; j++) PetscCall(VecGetArrayRead(x[j], &a[j]));
  PetscCall(PetscArrayzero(c, k * n + 1));
  for (PetscInt i = 0; i < rows; i += TILE) {
    const PetscInt tile = PetscMin(TILE, rows - i);

    for (PetscInt j = 0; j < n; j++)
      DenseMultiply("CN", k, 1, tile, V + (size_t)first * ld + i, ld, a[j] + i, tile, 1, c + j * k, k);
    DenseMultiply("CN", 1, 1, tile, a[0] + i, tile, a[0] + i, tile, 1, c + k * n, 1);
  }
  for (PetscInt j = 0; j < n; j++) PetscCall(VecRestoreArrayRead(x[j], &a[j]));
  PetscCall(BVRestoreArrayRead(phi->V, &V));
  PetscCall(PetscLogFlops(2.0 * rows * (k * n + 1)));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, c, (PetscMPIInt)(k * n + 1), MPIU_SCALAR, MPIU_SUM,
                             PetscObjectComm((PetscObject)phi)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* c = V(:, first:end)^H [x_0 ... x_{n-1}], followed by one more entry, |x_0|^2. One reduction; n is at most 8. */
PetscErrorCode PhiBasisDot(Phi phi, PetscInt first, PetscInt end, PetscInt n, const Vec x[], PetscScalar c[])
{
  const PetscInt k = end - first;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PHI_BasisDot, phi, 0, 0, 0));
  if (phi->contiguous) PetscCall(DotOnHost(phi, first, k, n, x, c));
  else {
    if (k) PetscCall(BVSetActiveColumns(phi->V, first, end));
    for (PetscInt j = 0; j < n && k; j++) PetscCall(BVDotVec(phi->V, x[j], c + j * k));
    PetscCall(VecDot(x[0], x[0], c + k * n));
  }
  PetscCall(PetscLogEventEnd(PHI_BasisDot, phi, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MultOnHost(Phi phi, PetscInt first, PetscInt k, PetscInt n, const PetscScalar c[],
                                 PetscScalar beta, Vec x[])
{
  const PetscScalar *V;
  PetscScalar       *a[BATCH];
  PetscInt           rows, ld;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(x[0], &rows));
  PetscCall(BVGetLeadingDimension(phi->V, &ld));
  PetscCall(BVGetArrayRead(phi->V, &V));
  for (PetscInt j = 0; j < n; j++) PetscCall(VecGetArray(x[j], &a[j]));
  for (PetscInt i = 0; i < rows; i += TILE) {
    const PetscInt tile = PetscMin(TILE, rows - i);

    for (PetscInt j = 0; j < n; j++) {
      if (beta == 0) PetscCall(PetscArrayzero(a[j] + i, tile)); /* some BLAS multiply a NaN by the zero */
      DenseMultiply("NN", tile, 1, k, V + (size_t)first * ld + i, ld, c + j * k, k, beta == 0 ? 1 : beta, a[j] + i,
                    tile);
    }
  }
  for (PetscInt j = 0; j < n; j++) PetscCall(VecRestoreArray(x[j], &a[j]));
  PetscCall(BVRestoreArrayRead(phi->V, &V));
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
  if (phi->contiguous) {
    for (PetscInt j = 0; j < n; j += BATCH)
      PetscCall(MultOnHost(phi, first, k, PetscMin(BATCH, n - j), c + j * k, beta, x + j));
  } else {
    if (k) PetscCall(BVSetActiveColumns(phi->V, first, end));
    for (PetscInt j = 0; j < n; j++) {
      if (k) PetscCall(BVMultVec(phi->V, 1, beta, x[j], (PetscScalar *)c + j * k));
      else PetscCall(VecScale(x[j], beta));
    }
  }
  PetscCall(PetscLogEventEnd(PHI_BasisMult, phi, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
