/* Linear combinations of vectors, in one pass through the memory */
#include "sys/sys.h"

enum { MAX_FUSED_VECTORS = 24 }; /* the most inputs, and the most outputs, of one pass; beyond, VecMAXPY() is used */
enum { PARTIAL_SUMS = 8 };       /* independent sums, so that the compiler may vectorize a reduction */

/* y[i] = sum c_j x_j[first + i] over n >= 1 terms. x_0 + first may be y. */
EXPRK_KERNEL static void Sum(PetscInt rows, PetscInt n, const PetscScalar c[], const PetscScalar *const x[],
                             PetscInt first, PetscScalar y[])
{
  for (PetscInt j = 0; j < n; j += 3) {
    const PetscScalar *u = x[j] + first, *v = x[PetscMin(j + 1, n - 1)] + first, *w = x[PetscMin(j + 2, n - 1)] + first;
    const PetscScalar  cu = c[j], cv = j + 1 < n ? c[j + 1] : 0, cw = j + 2 < n ? c[j + 2] : 0;

    if (j)
      for (PetscInt i = 0; i < rows; i++) y[i] += cu * u[i] + cv * v[i] + cw * w[i];
    else
      for (PetscInt i = 0; i < rows; i++) y[i] = cu * u[i] + cv * v[i] + cw * w[i];
  }
}

/* y[i] = sum c_j x_j[first + i], for callers that fuse other work with it a tile at a time */
void ExprkSumArrays(PetscInt rows, PetscInt n, const PetscScalar c[], const PetscScalar *const x[], PetscInt first,
                    PetscScalar y[])
{
  Sum(rows, n, c, x, first, y);
}

EXPRK_KERNEL static PetscReal SumSquares(PetscInt rows, const PetscScalar x[], const PetscReal weights[])
{
  PetscReal sums[PARTIAL_SUMS] = {0}, sum = 0;
  PetscInt  i = 0;

  for (; i + PARTIAL_SUMS <= rows; i += PARTIAL_SUMS)
    for (int l = 0; l < PARTIAL_SUMS; l++) sums[l] += PetscSqr(PetscAbsScalar(x[i + l]) * weights[i + l]);
  for (; i < rows; i++) sum += PetscSqr(PetscAbsScalar(x[i]) * weights[i]);
  for (int l = 0; l < PARTIAL_SUMS; l++) sum += sums[l];
  return sum;
}

/* The sum of |weights_i x_i|^2 */
PetscReal ExprkSumSquares(PetscInt rows, const PetscScalar x[], const PetscReal weights[])
{
  return SumSquares(rows, x, weights);
}

static PetscErrorCode CombineOnHost(PetscInt m, const Vec y[], PetscInt n, const PetscScalar c[], const Vec x[])
{
  const PetscScalar *in[MAX_FUSED_VECTORS];
  PetscScalar       *out[MAX_FUSED_VECTORS];
  PetscInt           rows;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(y[0], &rows));
  for (PetscInt i = 0; i < m; i++) PetscCall(VecGetArray(y[i], &out[i]));
  for (PetscInt j = 0; j < n; j++) {
    if (x[j] == y[0]) in[j] = out[0];
    else PetscCall(VecGetArrayRead(x[j], &in[j]));
  }
  for (PetscInt first = 0; first < rows; first += EXPRK_TILE)
    for (PetscInt i = 0; i < m; i++) Sum(PetscMin(EXPRK_TILE, rows - first), n, c + n * i, in, first, out[i] + first);
  for (PetscInt j = 0; j < n; j++)
    if (x[j] != y[0]) PetscCall(VecRestoreArrayRead(x[j], &in[j]));
  for (PetscInt i = 0; i < m; i++) PetscCall(VecRestoreArray(y[i], &out[i]));
  PetscCall(PetscLogFlops(2.0 * rows * m * n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y_i = sum c[n i + j] x_j for i < m. With m = 1, x_0 may be y_0. */
PetscErrorCode ExprkCombineMany(PetscInt m, const Vec y[], PetscInt n, const PetscScalar c[], const Vec x[])
{
  PetscBool host = PETSC_FALSE;

  PetscFunctionBegin;
  if (m && n && m <= MAX_FUSED_VECTORS && n <= MAX_FUSED_VECTORS)
    PetscCall(PetscObjectTypeCompareAny((PetscObject)y[0], &host, VECSEQ, VECMPI, ""));
  if (host) PetscCall(CombineOnHost(m, y, n, c, x));
  for (PetscInt i = 0; i < m && !host; i++) {
    PetscCall(n ? VecCopy(x[0], y[i]) : VecZeroEntries(y[i]));
    if (n) PetscCall(VecScale(y[i], c[n * i]));
    if (n > 1) PetscCall(VecMAXPY(y[i], n - 1, c + n * i + 1, (Vec *)x + 1));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = sum c_j x_j. x_0 may be y. */
PetscErrorCode ExprkCombine(Vec y, PetscInt n, const PetscScalar c[], const Vec x[])
{
  return ExprkCombineMany(1, &y, n, c, x);
}
