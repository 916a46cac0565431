/* Evaluations with large rounding errors: the result is right, by another method if need be, or it is refused */
// TEST ranks=1,2: -phi_type {auto,rational,recycled,polynomial,chebyshev}
#include "exponential.h"

enum { N = 12 };

/* Products would lose the slow modes beside eigenvalues of up to 1e13 */
static PetscErrorCode Stiff(void)
{
  double    A[N * N] = {0}, b[N], exact[N];
  PetscReal error;

  PetscFunctionBegin;
  for (int i = 0; i < N; i++) A[i * N + i] = i < 3 ? i + 1 : pow(10, i + 2), b[i] = 1, exact[i] = exp(-A[i * N + i]);
  PetscCall(ExponentialError(N, A, b, exact, &error));
  Check(error >= 0);
  CheckBelow(error, 10);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A Jordan block whose links magnify by `gain` */
static PetscErrorCode Jordan(double gain, PetscReal *error)
{
  double A[N * N] = {0}, b[N], exact[N] = {0};

  PetscFunctionBegin;
  for (int i = 0; i < N; i++) {
    A[i * N + i] = 1;
    if (i) A[i * N + i - 1] = -gain;
    b[i] = 1;
    for (int j = 0; j <= i; j++) exact[i] += exp(-1) * pow(gain, i - j) / tgamma(i - j + 1) * b[j];
  }
  PetscCall(ExponentialError(N, A, b, exact, error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscReal error;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(Stiff());
  for (int digits = 0; digits <= 4; digits++) {
    PetscCall(Jordan(pow(10, digits), &error));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "gain 1e%d: %g tolerances, or -1 if refused\n", digits, (double)error));
    CheckBelow(error, 100);
    Check(error >= 0 || digits > 1);
  }
  PetscCall(PetscFinalize());
  return 0;
}
