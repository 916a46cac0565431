/* Operations that Vec lacks */
#include "sys/sys.h"

/* Uniform entries that depend on the global index alone, so that no choice depends on a user's -random_seed */
PetscErrorCode ExprkSetNoise(Vec x, PetscReal low, PetscReal high)
{
  PetscInt     first, end;
  PetscScalar *a;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(x, &first, &end));
  PetscCall(VecGetArrayWrite(x, &a));
  for (PetscInt i = first; i < end; i++) {
    uint64_t h = ((uint64_t)i + 1) * 0x9e3779b97f4a7c15U;

    h            = (h ^ (h >> 31)) * 0xd6e8feb86659fd93U;
    h            = (h ^ (h >> 29)) * 0xd6e8feb86659fd93U;
    a[i - first] = low + (high - low) * (PetscReal)(int64_t)(h >> 11) * 0x1p-53;
  }
  PetscCall(VecRestoreArrayWrite(x, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For reading; a NULL vector gives a NULL array */
PetscErrorCode ExprkGetArrays(PetscInt n, const Vec v[], const PetscScalar *arrays[])
{
  PetscFunctionBegin;
  for (PetscInt k = 0; k < n; k++) {
    arrays[k] = NULL;
    if (v[k]) PetscCall(VecGetArrayRead(v[k], &arrays[k]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExprkRestoreArrays(PetscInt n, const Vec v[], const PetscScalar *arrays[])
{
  PetscFunctionBegin;
  for (PetscInt k = 0; k < n; k++)
    if (v[k]) PetscCall(VecRestoreArrayRead(v[k], &arrays[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CombineOnHost(Vec y, PetscInt n, const PetscScalar c[], const Vec x[], PetscBool add)
{
  const PetscScalar *a[4];
  PetscScalar       *out, w[4] = {0, 0, 0, 0};
  PetscInt           rows;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(y, &rows));
  PetscCall(VecGetArray(y, &out));
  for (PetscInt j = 0; j < 4; j++) {
    if (j < n && x[j] != y) PetscCall(VecGetArrayRead(x[j], &a[j]));
    else a[j] = j < n ? out : a[0];
    if (j < n) w[j] = c[j];
  }
  if (add)
    for (PetscInt i = 0; i < rows; i++) out[i] += w[0] * a[0][i] + w[1] * a[1][i] + w[2] * a[2][i] + w[3] * a[3][i];
  else if (n > 2)
    for (PetscInt i = 0; i < rows; i++) out[i] = w[0] * a[0][i] + w[1] * a[1][i] + w[2] * a[2][i] + w[3] * a[3][i];
  else
    for (PetscInt i = 0; i < rows; i++) out[i] = w[0] * a[0][i] + w[1] * a[1][i];
  for (PetscInt j = 0; j < n; j++)
    if (x[j] != y) PetscCall(VecRestoreArrayRead(x[j], &a[j]));
  PetscCall(VecRestoreArray(y, &out));
  PetscCall(PetscLogFlops(2.0 * rows * n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = sum c_j x_j, in one pass for four terms. x_0 may be y. */
PetscErrorCode ExprkCombine(Vec y, PetscInt n, const PetscScalar c[], const Vec x[])
{
  PetscBool host;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)y, &host, VECSEQ, VECMPI, ""));
  if (!n) PetscCall(VecZeroEntries(y));
  else if (host) {
    for (PetscInt j = 0; j < n; j += 4)
      PetscCall(CombineOnHost(y, PetscMin(4, n - j), c + j, x + j, (PetscBool)(j > 0)));
  } else {
    PetscCall(VecCopy(x[0], y));
    PetscCall(VecScale(y, c[0]));
    PetscCall(VecMAXPY(y, n - 1, c + 1, (Vec *)x + 1));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
