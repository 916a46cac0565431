/* Operations on vectors that PETSc lacks, or whose meaning differs between its versions */
#include "sys/sys.h"

/* A pseudo-random number in [0, 1), as a multiplicative hash of the index, so that nothing depends on -random_seed */
PetscReal ExprkUniform(PetscInt64 index)
{
  uint64_t h = ((uint64_t)index + 1) * 0x9e3779b97f4a7c15U;

  h = (h ^ (h >> 31)) * 0xd6e8feb86659fd93U;
  h = (h ^ (h >> 29)) * 0xd6e8feb86659fd93U;
  return (PetscReal)(int64_t)(h >> 11) * 0x1p-53;
}

/* Sets pseudo-random entries in [low, high), which are the same on any number of ranks */
PetscErrorCode ExprkSetNoise(Vec x, PetscReal low, PetscReal high)
{
  PetscInt     first, end;
  PetscScalar *a;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(x, &first, &end));
  PetscCall(VecGetArrayWrite(x, &a));
  for (PetscInt i = first; i < end; i++) a[i - first] = low + (high - low) * ExprkUniform(i);
  PetscCall(VecRestoreArrayWrite(x, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* VecGetArrayRead() for n vectors; a NULL vector gives a NULL array */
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

PetscErrorCode ExprkGetArraysWrite(PetscInt n, const Vec v[], PetscScalar *arrays[])
{
  PetscFunctionBegin;
  for (PetscInt k = 0; k < n; k++) PetscCall(VecGetArrayWrite(v[k], &arrays[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExprkRestoreArraysWrite(PetscInt n, const Vec v[], PetscScalar *arrays[])
{
  PetscFunctionBegin;
  for (PetscInt k = 0; k < n; k++) PetscCall(VecRestoreArrayWrite(v[k], &arrays[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* VecCopy() for vectors of one layout and any types, such as a VECNEST and a plain vector */
PetscErrorCode ExprkCopy(Vec x, Vec y)
{
  const PetscScalar *from;
  PetscScalar       *to;
  PetscInt           n;
  PetscBool          same;

  PetscFunctionBegin;
  PetscCall(PetscObjectObjectTypeCompare((PetscObject)x, (PetscObject)y, &same));
  if (same) {
    PetscCall(VecCopy(x, y));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(VecGetLocalSize(x, &n));
  PetscCall(VecGetArrayRead(x, &from));
  PetscCall(VecGetArray(y, &to));
  PetscCall(PetscArraycpy(to, from, n));
  PetscCall(VecRestoreArray(y, &to));
  PetscCall(VecRestoreArrayRead(x, &from));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The 2-norm, or the largest modulus where the squares underflow */
PetscErrorCode ExprkNorm(Vec x, PetscReal *norm)
{
  PetscReal largest = 0;

  PetscFunctionBegin;
  PetscCall(VecNorm(x, NORM_2, norm));
  if (*norm < EXPRK_TINY) PetscCall(VecNorm(x, NORM_INFINITY, &largest));
  if (largest > *norm) *norm = largest;
  PetscFunctionReturn(PETSC_SUCCESS);
}

EXPRK_KERNEL static void Divide(PetscInt n, const PetscScalar x[], const PetscScalar y[], PetscScalar w[])
{
  for (PetscInt i = 0; i < n; i++) {
    const PetscScalar above = x[i], below = y[i];

    w[i] = (below != 0 ? above : 0) / (below != 0 ? below : 1);
  }
}

/* w = x / y, and 0 where y is zero. The result of VecPointwiseDivide() for 0 / 0 depends on the version of PETSc. */
PetscErrorCode ExprkDivide(Vec w, Vec x, Vec y)
{
  const Vec          v[2] = {x == w ? NULL : x, y == w ? NULL : y};
  const PetscScalar *a[2];
  PetscScalar       *out;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(w, &n));
  PetscCall(ExprkGetArrays(2, v, a));
  PetscCall(VecGetArray(w, &out));
  Divide(n, v[0] ? a[0] : out, v[1] ? a[1] : out, out);
  PetscCall(VecRestoreArray(w, &out));
  PetscCall(ExprkRestoreArrays(2, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = 1 where x is not zero, and 0 where it is */
PetscErrorCode ExprkSupport(Vec x, Vec y)
{
  return ExprkDivide(y, x, x);
}

/* y = 1 where x is zero, and 0 elsewhere */
PetscErrorCode ExprkZeros(Vec x, Vec y)
{
  PetscFunctionBegin;
  PetscCall(ExprkSupport(x, y));
  PetscCall(VecShift(y, -1));
  PetscCall(VecScale(y, -1));
  PetscFunctionReturn(PETSC_SUCCESS);
}
