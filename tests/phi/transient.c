/* A chain with one strong link, which the data reach only after a Krylov space seems to have converged */
// TEST ranks=1,2: -phi_type {auto,rational,recycled,polynomial,chebyshev}
// TEST ranks=1,2: -phi_type polynomial -phi_max_dim 12 -digits 6
// TEST: -phi_type {polynomial,rational} -phi_max_dim {6,8,14}
// TEST: -shell -phi_max_dim {6,8,20}
#include "exponential.h"

enum { N = 100 };

/* x_i' = x_(i-1) - x_i from x = e_0, except that x_link gets `gain` times its input */
static PetscErrorCode Chain(int link, double gain)
{
  static double A[N * N];
  double        b[N] = {1}, exact[N];
  PetscReal     error;

  PetscFunctionBegin;
  for (int i = 0; i < N; i++) {
    A[i * N + i] = 1;
    if (i) A[i * N + i - 1] = i == link ? -gain : -1;
    exact[i] = exp(-1) / tgamma(i + 1) * (i < link ? 1 : gain);
  }
  PetscCall(ExponentialError(N, A, b, exact, &error));
  PetscCall(
      PetscPrintf(PETSC_COMM_WORLD, "link %d, gain %g: %g tolerances, or -1 if refused\n", link, gain, (double)error));
  CheckBelow(error, 10);
  Check(error >= 0 || gain > 1e4);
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
