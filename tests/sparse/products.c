/* Packed products and sums of random matrices are those of PETSc: bands, repeated values, scattered entries and hubs */
// TEST ranks=1,3
#include "sparse/sparse.h"
#include <petsc/private/petscimpl.h>
#include "reference.h"

enum { DRAWS = 60, MOST_BANDS = 9 };

static PetscErrorCode Draw(PetscInt n, uint64_t *seed, Mat *A)
{
  const int    bands = (int)(Uniform(seed) * MOST_BANDS), period = 1 + (int)(Uniform(seed) * 5);
  const double holes = Uniform(seed) < 0.5 ? 0 : Uniform(seed), scattered = Uniform(seed) < 0.5 ? 0 : 8 * Uniform(seed);
  const int    hub = (int)(Uniform(seed) * 3 * n);
  PetscInt     first, end;

  PetscFunctionBegin;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, n, NULL, n, NULL, A));
  PetscCall(MatGetOwnershipRange(*A, &first, &end));
  for (int b = 0; b < bands; b++) {
    const PetscInt offset   = (PetscInt)(pow(Uniform(seed), 3) * n) * (b % 2 ? -1 : 1);
    const int      constant = Uniform(seed) < 0.5;

    for (PetscInt i = 0; i < n; i++) {
      const double value = constant ? (double)(i % period) - b : Uniform(seed);

      if (Uniform(seed) >= holes && i >= first && i < end)
        PetscCall(MatSetValue(*A, i, (i + offset + n) % n, value, INSERT_VALUES));
    }
  }
  for (PetscInt k = 0; k < (PetscInt)(scattered * n) + n; k++) {
    const PetscInt i = k < n ? hub : (PetscInt)(Uniform(seed) * n), j = k < n ? k : (PetscInt)(Uniform(seed) * n);
    const double   value = Uniform(seed) - 0.5;

    if (i >= first && i < end) PetscCall(MatSetValue(*A, i, j, value, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Same(Vec got, Vec right, PetscReal tolerance)
{
  PetscReal difference, size;

  PetscFunctionBegin;
  PetscCall(VecNorm(right, NORM_INFINITY, &size));
  PetscCall(VecAXPY(got, -1, right));
  PetscCall(VecNorm(got, NORM_INFINITY, &difference));
  CheckBelow(difference, tolerance * (1 + size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A series in X = 0.3 - slope S A with two inputs, against the forward recurrence, for each number of single terms */
static PetscErrorCode Series(Mat A, Vec scale, Vec v[5])
{
  enum { TERMS = 5, WORK = PackedWorkVectors(2) };
  const PetscScalar c[2 * TERMS] = {2, -3, 5, 7, -4, 1, 3, 0, -2, 0};
  PackedSeries      series       = {0.3, 0, scale, TERMS, 2, c, v};
  Packed            packed;
  Vec              *w;

  PetscFunctionBegin;
  PetscCall(MatNorm(A, NORM_INFINITY, &series.slope));
  series.slope = 0.2 / (series.slope + 1);
  PetscCall(VecDuplicateVecs(v[0], WORK, &w));
  PetscCall(VecZeroEntries(v[4]));
  for (int i = 0; i < 2; i++) {
    PetscCall(VecZeroEntries(w[0]));
    PetscCall(scale ? VecPointwiseMult(w[1], scale, v[i]) : VecCopy(v[i], w[1]));
    for (int j = 0; j < TERMS; j++) {
      const double twice = j ? 2 : 1;

      PetscCall(VecAXPY(v[4], c[2 * j + i], w[1]));
      PetscCall(MatMult(A, w[1], w[2]));
      if (scale) PetscCall(VecPointwiseMult(w[2], w[2], scale));
      PetscCall(VecAXPBYPCZ(w[0], twice * series.center, -twice * series.slope, -1, w[1], w[2]));
      PetscCall(VecSwap(w[0], w[1]));
    }
  }
  PetscCall(SparsePack(A, &packed));
  for (series.doubles = 0; series.doubles <= TERMS; series.doubles++) {
    PetscCall(PackedSum(packed, &series, w, v[3]));
    PetscCall(Same(v[3], v[4], series.doubles < TERMS ? 1e-5 : 1e-13));
  }
  PetscCall(VecDestroyVecs(WORK, &w));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* v holds two inputs and a positive scale, and then two outputs */
static PetscErrorCode Products(Mat A, Vec v[5])
{
  PetscFunctionBegin;
  PetscCall(Series(A, NULL, v));
  PetscCall(Series(A, v[2], v));
  PetscCall(MatMult(A, v[0], v[4]));
  PetscCall(SparseMultiply(A, v[0], v[3]));
  PetscCall(Same(v[3], v[4], 1e-13));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The sum 2 A - 3 B gets other values in place, and says so by its state; it has no room for a matrix that it lacks */
static PetscErrorCode Refill(Mat A, Mat B, Mat sum, Vec v[5])
{
  PetscObjectState states[3];
  PetscBool        fits;
  PetscReal        norm;
  Mat              alone;

  PetscFunctionBegin;
  for (int k = 0; k < 3; k++) {
    PetscCall(SparseRefill(k < 2 ? 2 : 5, A, -3, B, sum, &fits));
    PetscCall(PetscObjectStateGet((PetscObject)sum, &states[k]));
    Check(fits);
  }
  PetscCall(MatNorm(A, NORM_INFINITY, &norm));
  Check(states[1] == states[0] && (states[2] > states[1] || norm == 0));
  PetscCall(MatMult(A, v[0], v[3]));
  PetscCall(MatMult(B, v[0], v[4]));
  PetscCall(VecAXPBY(v[4], 5, -3, v[3]));
  PetscCall(MatMult(sum, v[0], v[3]));
  PetscCall(Same(v[3], v[4], 1e-13));
  PetscCall(Products(sum, v));
  PetscCall(SparseCopy(A, &alone));
  PetscCall(SparseRefill(1, B, 0, NULL, alone, &fits));
  PetscCall(MatMult(alone, v[0], v[3]));
  PetscCall(MatMult(B, v[0], v[4]));
  if (fits) PetscCall(Same(v[3], v[4], 1e-13));
  PetscCall(MatDestroy(&alone));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* B may be NULL */
static PetscErrorCode Sum(Mat A, Mat B, Vec v[5])
{
  Mat sum;

  PetscFunctionBegin;
  PetscCall(SparseSum(2, A, -3, B, &sum));
  PetscCall(MatMult(A, v[0], v[3]));
  PetscCall(B ? MatMult(B, v[0], v[4]) : VecCopy(v[0], v[4]));
  PetscCall(VecAXPBY(v[4], 2, -3, v[3]));
  PetscCall(MatMult(sum, v[0], v[3]));
  PetscCall(Same(v[3], v[4], 1e-13));
  PetscCall(Products(sum, v));
  if (B) PetscCall(Refill(A, B, sum, v));
  PetscCall(MatDestroy(&sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  uint64_t seed = 5;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  for (int draw = 0; draw < DRAWS; draw++) {
    const PetscInt n = 1 + (PetscInt)(pow(Uniform(&seed), 2) * 900) * (draw > 0);
    Mat            A, B;
    Vec            v[5];

    PetscCall(Draw(n, &seed, &A));
    PetscCall(Draw(n, &seed, &B));
    for (int k = 0; k < 5; k++) PetscCall(MatCreateVecs(A, &v[k], NULL));
    for (int k = 0; k < 3; k++) PetscCall(ExprkSetNoise(v[k], k < 2 ? -1 : 0.5, k + 1));
    PetscCall(Products(A, v));
    PetscCall(MatScale(A, 3)); /* the copy is now out of date */
    PetscCall(Products(A, v));
    PetscCall(Sum(A, B, v));
    PetscCall(Sum(A, NULL, v));
    for (int k = 0; k < 5; k++) PetscCall(VecDestroy(&v[k]));
    PetscCall(MatDestroy(&A));
    PetscCall(MatDestroy(&B));
  }
  PetscCall(PetscFinalize());
  return 0;
}
