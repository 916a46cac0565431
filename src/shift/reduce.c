/* Turning rows, and taking boundary values out of a pencil */
#include "shift/pencil.h"

PetscErrorCode ReductionReset(Reduction *reduction)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&reduction->signs));
  PetscCall(VecDestroy(&reduction->pins));
  for (PetscInt k = 0; k < 2; k++) {
    PetscCall(SparseUnpack(reduction->given[k]));
    PetscCall(MatDestroy(&reduction->given[k]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

enum { TURNED, PINNED, CONSTRAINED, KINDS };

/*
  v holds the diagonal and the row sums of A, and then of M; the first two become the signs and the pins. Beside other
  constraints nothing is pinned, since a jump in a boundary value would then need more than a solve with M.
*/
static PetscErrorCode Classify(Vec v[4], int found[KINDS])
{
  PetscScalar *a[4];
  PetscInt     n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(v[0], &n));
  for (PetscInt k = 0; k < 4; k++) PetscCall(VecGetArray(v[k], &a[k]));
  for (PetscInt i = 0; i < n; i++) {
    if (a[3][i] == 0) found[a[0][i] != 0 && PetscAbsScalar(a[0][i]) == a[1][i] ? PINNED : CONSTRAINED] = 1;
    if (PetscRealPart(a[a[3][i] == 0 ? 0 : 2][i]) < 0) found[TURNED] = 1;
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, found, KINDS, MPI_INT, MPI_MAX, PetscObjectComm((PetscObject)v[0])));
  found[PINNED] &= !found[CONSTRAINED];
  for (PetscInt i = 0; i < n; i++) {
    const PetscBool pinned = (PetscBool)(found[PINNED] && a[3][i] == 0);

    a[1][i] = pinned ? 1 / a[0][i] : 0;
    a[0][i] = pinned ? 0 : PetscRealPart(a[a[3][i] == 0 ? 0 : 2][i]) < 0 ? -1 : 1;
  }
  for (PetscInt k = 0; k < 4; k++) PetscCall(VecRestoreArray(v[k], &a[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* `spare` is what an earlier call made of X, or NULL */
static PetscErrorCode Reduce(Mat X, Vec signs, Vec scratch, Mat spare, Mat *reduced)
{
  PetscBool fits = PETSC_FALSE;
  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(scratch, signs, signs));
  if (spare) PetscCall(SparseSamePattern(X, spare, &fits));
  if (fits) PetscCall(MatCopy(X, spare, SAME_NONZERO_PATTERN));
  PetscCall(fits ? PetscObjectReference((PetscObject)(*reduced = spare)) : SparseCopy(X, reduced));
  PetscCall(MatDiagonalScale(*reduced, signs, scratch));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A pinned row gets a mass like the others', and no stiffness. Its unknown stays zero. */
static PetscErrorCode ReduceMass(Mat M, Vec signs, Vec diagonal, Vec scratch, Mat *reduced)
{
  PetscReal mass;

  PetscFunctionBegin;
  PetscCall(VecNorm(diagonal, NORM_INFINITY, &mass));
  PetscCall(Reduce(M, signs, scratch, NULL, reduced));
  PetscCall(VecShift(scratch, -1));
  PetscCall(VecScale(scratch, mass > 0 ? -mass : -1));
  PetscCall(MatDiagonalSet(*reduced, scratch, ADD_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Replaces the references in *A and *M, which are AIJ, with those to reduced matrices, if there is anything to reduce.
  The two reduced ones are what the last call made, or NULL. The first is overwritten, and *reused says whether the second,
  which has to be of the same M, still serves.
*/
PetscErrorCode ReductionApply(Reduction *reduction, Mat *A, Mat *M, Mat reduced_operator, Mat reduced_mass,
                              PetscBool *reused)
{
  int found[KINDS] = {0};
  Vec v[4];

  PetscFunctionBegin;
  for (PetscInt k = 0; k < 4; k++) {
    PetscCall(MatCreateVecs(*A, &v[k], NULL));
    PetscCall(k % 2 ? SparseRowSums(k < 2 ? *A : *M, v[k]) : MatGetDiagonal(k < 2 ? *A : *M, v[k]));
  }
  PetscCall(Classify(v, found));
  *reused = (PetscBool)(reduced_mass && !reduction->signs == !(found[TURNED] || found[PINNED]));
  if (*reused && reduction->signs) PetscCall(VecEqual(v[0], reduction->signs, reused));
  if (!reduction->signs) reduced_operator = NULL;
  for (PetscInt k = 0; k < 2 && *reused; k++) /* their packed copies stay */
    if (reduction->given[k] == (k ? *M : *A) && (k || reduced_operator)) PetscCall(MatDestroy(&reduction->given[k]));
  PetscCall(ReductionReset(reduction));
  if (found[TURNED] || found[PINNED]) {
    *reduction = (Reduction){v[0], found[PINNED] ? v[1] : NULL, {*A, *M}};
    PetscCall(PetscObjectReference((PetscObject)reduction->signs));
    PetscCall(PetscObjectReference((PetscObject)reduction->pins));
    PetscCall(Reduce(reduction->given[0], v[0], v[3], reduced_operator, A));
    if (*reused) PetscCall(PetscObjectReference((PetscObject)(*M = reduced_mass)));
    else PetscCall(ReduceMass(reduction->given[1], v[0], v[2], v[3], M));
  }
  for (PetscInt k = 0; k < 4; k++) PetscCall(VecDestroy(&v[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
