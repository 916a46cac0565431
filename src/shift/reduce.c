/*
  The reduction of a pencil. Each row is multiplied by the sign of its diagonal entry in M, or in A if it has no mass. A
  row with no mass and only a diagonal entry in A is a Dirichlet row, and its row and column are eliminated from A and
  M. That leaves a nonsingular M, and often a Hermitian pencil. phi/lifting.c transforms the vectors to match.
*/
#include "shift/pencil.h"

PetscErrorCode ReductionReset(Reduction *reduction)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&reduction->signs));
  PetscCall(VecDestroy(&reduction->dirichlet_inverse));
  PetscCall(SparseUnpack(reduction->original_A));
  PetscCall(SparseUnpack(reduction->original_M));
  PetscCall(MatDestroy(&reduction->original_A));
  PetscCall(MatDestroy(&reduction->original_M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

enum { NEGATIVE_ROW, DIRICHLET_ROW, CONSTRAINT_ROW, ROW_KINDS };
enum { A_DIAGONAL, A_SUM, M_DIAGONAL, M_SUM, ROW_DATA }; /* the diagonals, and the sums of moduli of the rows */

/*
  Finds which kinds of row occur, and overwrites v[A_DIAGONAL] with the signs and v[A_SUM] with the inverse diagonal of
  the Dirichlet rows. If there are other constraints, no row is eliminated, since a jump in a Dirichlet value would then
  need more than a solve with M.
*/
static PetscErrorCode ClassifyRows(Vec v[ROW_DATA], int found[ROW_KINDS])
{
  PetscScalar *a[ROW_DATA];
  PetscInt     n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(v[0], &n));
  for (PetscInt k = 0; k < ROW_DATA; k++) PetscCall(VecGetArray(v[k], &a[k]));
  for (PetscInt i = 0; i < n; i++) {
    const PetscScalar diagonal = a[A_DIAGONAL][i];
    const PetscBool   massless = (PetscBool)(a[M_SUM][i] == 0);

    if (massless) found[diagonal != 0 && PetscAbsScalar(diagonal) == a[A_SUM][i] ? DIRICHLET_ROW : CONSTRAINT_ROW] = 1;
    if (PetscRealPart(massless ? diagonal : a[M_DIAGONAL][i]) < 0) found[NEGATIVE_ROW] = 1;
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, found, ROW_KINDS, MPI_INT, MPI_MAX, PetscObjectComm((PetscObject)v[0])));
  if (found[CONSTRAINT_ROW]) found[DIRICHLET_ROW] = 0;
  for (PetscInt i = 0; i < n; i++) {
    const PetscScalar diagonal = a[A_DIAGONAL][i];
    const PetscBool massless = (PetscBool)(a[M_SUM][i] == 0), dirichlet = (PetscBool)(massless && found[DIRICHLET_ROW]);
    const PetscReal sign = PetscRealPart(massless ? diagonal : a[M_DIAGONAL][i]) < 0 ? -1 : 1;

    a[A_SUM][i]      = dirichlet ? 1 / diagonal : 0;
    a[A_DIAGONAL][i] = dirichlet ? 0 : sign;
  }
  for (PetscInt k = 0; k < ROW_DATA; k++) PetscCall(VecRestoreArray(v[k], &a[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* *reduced = diag(signs) X diag(signs^2), and scratch = signs^2. The matrix `spare`, or NULL, is reused if it fits. */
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

/* An eliminated row gets a diagonal mass of the size of the others, so that its unknown stays zero */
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
  Replaces the references *A and *M, to AIJ matrices, with references to the reduced ones, if there is anything to
  reduce. reduced_operator and reduced_mass are the results of the previous call, or NULL. The first is overwritten. The
  second must belong to the same M, and *reused says whether it is still valid.
*/
PetscErrorCode ReductionApply(Reduction *reduction, Mat *A, Mat *M, Mat reduced_operator, Mat reduced_mass,
                              PetscBool *reused)
{
  int       found[ROW_KINDS] = {0};
  Vec       v[ROW_DATA], signs;
  PetscBool needed;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < ROW_DATA; k++) PetscCall(MatCreateVecs(*A, &v[k], NULL));
  PetscCall(MatGetDiagonal(*A, v[A_DIAGONAL]));
  PetscCall(SparseRowSums(*A, v[A_SUM]));
  PetscCall(MatGetDiagonal(*M, v[M_DIAGONAL]));
  PetscCall(SparseRowSums(*M, v[M_SUM]));
  PetscCall(ClassifyRows(v, found));
  signs   = v[A_DIAGONAL];
  needed  = (PetscBool)(found[NEGATIVE_ROW] || found[DIRICHLET_ROW]);
  *reused = (PetscBool)(reduced_mass && !reduction->signs == !needed);
  if (*reused && reduction->signs) PetscCall(VecEqual(signs, reduction->signs, reused));
  if (!reduction->signs) reduced_operator = NULL;
  /* Matrices that stay are released here, since ReductionReset() would drop their packed copies */
  if (*reused && reduction->original_A == *A && reduced_operator) PetscCall(MatDestroy(&reduction->original_A));
  if (*reused && reduction->original_M == *M) PetscCall(MatDestroy(&reduction->original_M));
  PetscCall(ReductionReset(reduction));
  if (needed) {
    *reduction = (Reduction){signs, found[DIRICHLET_ROW] ? v[A_SUM] : NULL, *A, *M};
    PetscCall(PetscObjectReference((PetscObject)reduction->signs));
    PetscCall(PetscObjectReference((PetscObject)reduction->dirichlet_inverse));
    PetscCall(Reduce(reduction->original_A, signs, v[M_SUM], reduced_operator, A));
    if (*reused) PetscCall(PetscObjectReference((PetscObject)(*M = reduced_mass)));
    else PetscCall(ReduceMass(reduction->original_M, signs, v[M_DIAGONAL], v[M_SUM], M));
  }
  for (PetscInt k = 0; k < ROW_DATA; k++) PetscCall(VecDestroy(&v[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
