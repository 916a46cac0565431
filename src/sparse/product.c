/* Products with the packed copy of a matrix */
#include "sparse/packed.h"

#define KernelScalar PetscScalar
#define Typed(name)  Multiply##name
#include "sparse/productkernel.h"

enum { PRODUCTS_BEFORE_PACKING = 10 }; /* packing costs about this many, and would not repay fewer */

/* Starts a product A x, whose rows PackedRows() then computes; it communicates the ghost values */
PetscErrorCode PackedBegin(Packed packed, Vec x, PackedProduct *product)
{
  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PHI_Product, packed->A, x, 0, 0));
  *product = (PackedProduct){.packed = packed, .parts = {x, NULL}};
  if (packed->parallel) PetscCall(BlocksGatherGhosts(packed->A, x, &product->parts[1]));
  PetscCall(ExprkGetArrays(2, product->parts, product->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PackedEnd(PackedProduct *product)
{
  PetscFunctionBegin;
  PetscCall(ExprkRestoreArrays(2, product->parts, product->x));
  PetscCall(PetscLogFlops(product->packed->flops));
  PetscCall(PetscLogEventEnd(PHI_Product, product->packed->A, product->parts[0], 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = the n local rows from `first`, which is a multiple of PACKED_TILE; so is n, unless the rows end there */
void PackedRows(const PackedProduct *product, PetscInt first, PetscInt n, PetscScalar y[])
{
  MultiplyRows(product->packed, product->packed->values, 1, product->x, first, n, y);
}

/* y = A x, for a square matrix whose state shows every change. It is packed once it has been used often enough. */
PetscErrorCode SparseMultiply(Mat A, Vec x, Vec y)
{
  PackedProduct product;
  Packed        packed;
  PetscScalar  *out;
  PetscInt      n;

  PetscFunctionBegin;
  PetscCall(PackedFind(A, &packed));
  if (!packed || (!packed->filled && packed->products++ < PRODUCTS_BEFORE_PACKING)) {
    PetscCall(MatMult(A, x, y));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (!packed->filled) PetscCall(SparsePack(A, &packed));
  PetscCall(VecGetLocalSize(y, &n));
  PetscCall(PackedBegin(packed, x, &product));
  PetscCall(VecGetArrayWrite(y, &out));
  for (PetscInt first = 0; first < n; first += PACKED_TILE)
    PackedRows(&product, first, PetscMin(PACKED_TILE, n - first), out + first);
  PetscCall(VecRestoreArrayWrite(y, &out));
  PetscCall(PackedEnd(&product));
  PetscFunctionReturn(PETSC_SUCCESS);
}
