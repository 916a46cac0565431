/* A chain with one strong link, which the data reach only after a Krylov space seems to have converged */
// TEST ranks=1,2: -phi_type {auto,rational,recycled,polynomial,chebyshev}
// TEST ranks=1,2: -phi_type polynomial -phi_max_dim 12 -digits 6
#include "reference.h"

enum { N = 100 };

/* x_i' = x_(i-1) - x_i from x = e_0, except that x_link gets `gain` times its input */
static PetscErrorCode Chain(int link, double gain)
{
  static double      A[N * N];
  double             b[N] = {1}, exact[N];
  PetscReal          t    = 1, norm, error;
  PhiConvergedReason reason;
  Vec                x;
  Mat                matrix;
  Phi                phi;

  PetscFunctionBegin;
  for (int i = 0; i < N; i++) {
    A[i * N + i] = 1;
    if (i) A[i * N + i - 1] = i == link ? -gain : -1;
    exact[i] = exp(-1) / tgamma(i + 1) * (i < link ? 1 : gain);
  }
  PetscCall(MatFromArray(PETSC_COMM_WORLD, N, A, &matrix));
  PetscCall(MatCreateVecs(matrix, &x, NULL));
  PetscCall(VecFromArray(x, exact));
  PetscCall(VecNorm(x, NORM_2, &norm));
  PetscCall(VecFromArray(x, b));
  PetscCall(PhiCreate(PETSC_COMM_WORLD, &phi));
  PetscCall(PhiSetOperators(phi, matrix, NULL));
  PetscCall(PhiSetErrorIfNotConverged(phi, PETSC_FALSE));
  PetscCall(PhiSetFromOptions(phi));
  PetscCall(PhiSolve(phi, 0, &x, 1, &t, &x));
  PetscCall(VecDistance(x, exact, NORM_2, &error));
  PetscCall(PhiGetConvergedReason(phi, &reason));
  error = reason < 0 ? -1 : error / norm / 1e-8;
  PetscCall(
      PetscPrintf(PETSC_COMM_WORLD, "link %d, gain %g: %g tolerances, or -1 if refused\n", link, gain, (double)error));
  CheckBelow(error, 10);
  Check(error >= 0 || gain > 1e4);
  PetscCall(PhiDestroy(&phi));
  PetscCall(VecDestroy(&x));
  PetscCall(MatDestroy(&matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscInt most = 8;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-digits", &most, NULL));
  for (int link = 10; link <= 16; link++)
    for (int digits = 2; digits <= most; digits += 2) PetscCall(Chain(link, pow(10, digits)));
  PetscCall(PetscFinalize());
  return 0;
}
