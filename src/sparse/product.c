/* Products with the packed copy of a matrix */
#include "sparse/packed.h"

enum { PATIENCE = 10 }; /* products: about what packing costs */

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

EXPRK_KERNEL static void MultiplySlices(Packed p, const Slice *slice, PetscInt n, const PetscScalar *PETSC_RESTRICT x,
                                        PetscScalar *PETSC_RESTRICT y)
{
  const PetscScalar *values = p->values;

  for (; n > 0; n--, slice++, y += LANES) {
    PetscScalar sum[LANES] = {0};

    for (const Band *b = p->bands[1] + slice[0].bands[1]; b < p->bands[1] + slice[1].bands[1]; b++)
      for (int l = 0; l < LANES; l++) sum[l] += (values + (size_t)LANES * b->group)[l % PERIOD] * (x + b->column)[l];
    for (const Band *b = p->bands[0] + slice[0].bands[0]; b < p->bands[0] + slice[1].bands[0]; b++)
      for (int l = 0; l < LANES; l++) sum[l] += values[(size_t)LANES * b->group + l] * (x + b->column)[l];
    for (const Gather *g = p->gathers + slice[0].gather; g < p->gathers + slice[1].gather; g++)
      for (int l = 0; l < LANES; l++) sum[l] += values[(size_t)LANES * g->group + l] * x[g->columns[l]];
    for (int l = 0; l < LANES; l++) y[l] = sum[l];
  }
}

/* y = the n local rows from `first`, which is a multiple of PACKED_TILE; so is n, unless the rows end there */
void PackedRows(const PackedProduct *product, PetscInt first, PetscInt n, PetscScalar y[])
{
  const Packed p     = product->packed;
  const Slice *begin = p->slices + first / LANES, *end = begin + (n + LANES - 1) / LANES;

  MultiplySlices(p, begin, n / LANES, product->x[0], y);
  for (PetscInt i = n - n % LANES; i < n; i++) y[i] = 0;
  for (PetscInt k = 0; k < 2; k++) {
    for (PetscInt j = begin->loose[k]; j < end->loose[k]; j++) {
      const Loose *entry = &p->loose[k][j];

      y[entry->row - first] += entry->value * product->x[k][entry->column];
    }
  }
}

/* y may be the third term, and the last is NULL if there is none */
EXPRK_KERNEL static void Update(PetscInt n, const PetscScalar c[5], const PetscScalar *const terms[5], PetscScalar *y)
{
  const PetscScalar *product = terms[0], *x = terms[1], *u = terms[2], *v = terms[3], *w = terms[4];
  const PetscScalar  cp = c[0], cx = c[1], cu = c[2], cv = c[3], cw = c[4];

  for (PetscInt i = 0; i < n; i++) y[i] = cp * product[i] + cx * x[i] + cu * u[i] + cv * v[i];
  for (PetscInt i = 0; i < n && w; i++) y[i] += cw * w[i];
}

/* y = c_0 diag(scale) A x_0 + c_1 x_0 + ... + c_4 x_3 in one pass. The scale and x_3 may be NULL, and y may be x_1. */
PetscErrorCode PackedUpdate(Packed packed, Vec scale, const PetscScalar c[5], const Vec x[4], Vec y)
{
  const Vec          read[4] = {x[1] == y ? NULL : x[1], x[2], x[3], scale};
  const PetscScalar *a[4];
  PetscScalar       *out, tile[PACKED_TILE];
  PackedProduct      product;
  PetscInt           rows;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(y, &rows));
  PetscCall(PackedBegin(packed, x[0], &product));
  PetscCall(ExprkGetArrays(4, read, a));
  PetscCall(VecGetArray(y, &out));
  for (PetscInt first = 0; first < rows; first += PACKED_TILE) {
    const PetscInt     n        = PetscMin(PACKED_TILE, rows - first);
    const PetscScalar *terms[5] = {tile, product.x[0] + first, (a[0] ? a[0] : out) + first, a[1] + first,
                                   a[2] ? a[2] + first : NULL};

    PackedRows(&product, first, n, tile);
    for (PetscInt i = 0; i < n && a[3]; i++) tile[i] *= a[3][first + i];
    Update(n, c, terms, out + first);
  }
  PetscCall(VecRestoreArray(y, &out));
  PetscCall(ExprkRestoreArrays(4, read, a));
  PetscCall(PackedEnd(&product));
  PetscCall(PetscLogFlops(7.0 * rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = A x, for a square matrix that changes only with its state. It is packed once it has been used enough. */
PetscErrorCode SparseMultiply(Mat A, Vec x, Vec y)
{
  PackedProduct product;
  Packed        packed;
  PetscScalar  *out;
  PetscInt      n;

  PetscFunctionBegin;
  PetscCall(PackedFind(A, &packed));
  if (!packed || (!packed->slices && packed->products++ < PATIENCE)) {
    PetscCall(MatMult(A, x, y));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (!packed->slices) PetscCall(SparsePack(A, &packed));
  PetscCall(VecGetLocalSize(y, &n));
  PetscCall(PackedBegin(packed, x, &product));
  PetscCall(VecGetArrayWrite(y, &out));
  PackedRows(&product, 0, n, out);
  PetscCall(VecRestoreArrayWrite(y, &out));
  PetscCall(PackedEnd(&product));
  PetscFunctionReturn(PETSC_SUCCESS);
}
