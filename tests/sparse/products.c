/* Packed products and sums of drawn matrices are those of PETSc: bands, repeated values, scattered entries and hubs */
// TEST ranks=1,3
#include "sparse/sparse.h"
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

static PetscErrorCode Same(Vec got, Vec right)
{
  PetscReal difference, size;

  PetscFunctionBegin;
  PetscCall(VecNorm(right, NORM_INFINITY, &size));
  PetscCall(VecAXPY(got, -1, right));
  PetscCall(VecNorm(got, NORM_INFINITY, &difference));
  CheckBelow(difference, 1e-13 * (1 + size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* v holds x and two more inputs, and then two outputs */
static PetscErrorCode Products(Mat A, Vec v[5])
{
  const PetscScalar c[5] = {2, -3, 5, 7, -4};
  Packed            packed;

  PetscFunctionBegin;
  PetscCall(SparsePack(A, &packed));
  PetscCall(MatMult(A, v[0], v[4]));
  PetscCall(SparseMultiply(A, v[0], v[3]));
  PetscCall(Same(v[3], v[4]));
  PetscCall(VecPointwiseMult(v[4], v[4], v[2]));
  PetscCall(VecAXPBYPCZ(v[4], c[1] + c[4], c[2], c[0], v[0], v[1]));
  PetscCall(VecAXPY(v[4], c[3], v[2]));
  PetscCall(VecCopy(v[1], v[3]));
  PetscCall(PackedUpdate(packed, v[2], c, (Vec[4]){v[0], v[3], v[2], v[0]}, v[3]));
  PetscCall(Same(v[3], v[4]));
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
  PetscCall(Same(v[3], v[4]));
  PetscCall(Products(sum, v));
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
    for (int k = 0; k < 3; k++) PetscCall(ExprkSetNoise(v[k], -1, k + 1));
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
