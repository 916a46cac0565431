/* Evaluations with large rounding errors: the result is right, by another method if need be, or it is refused */
// TEST ranks=1,2: -phi_type {auto,rational,recycled,polynomial,chebyshev}
#include "reference.h"

enum { N = 12 };

static PetscErrorCode Solve(const double A[N * N], const double b[N], const double exact[N], PetscReal *error)
{
  PetscReal          t = 1, norm;
  PhiConvergedReason reason;
  Vec                x;
  Mat                matrix;
  Phi                phi;

  PetscFunctionBegin;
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
  PetscCall(PhiGetConvergedReason(phi, &reason));
  PetscCall(VecDistance(x, exact, NORM_2, error));
  *error = reason < 0 ? -1 : *error / norm / 1e-8;
  PetscCall(PhiDestroy(&phi));
  PetscCall(VecDestroy(&x));
  PetscCall(MatDestroy(&matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Products would lose the slow modes beside eigenvalues of up to 1e13 */
static PetscErrorCode Stiff(void)
{
  double    A[N * N] = {0}, b[N], exact[N];
  PetscReal error;

  PetscFunctionBegin;
  for (int i = 0; i < N; i++) A[i * N + i] = i < 3 ? i + 1 : pow(10, i + 2), b[i] = 1, exact[i] = exp(-A[i * N + i]);
  PetscCall(Solve(A, b, exact, &error));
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
  PetscCall(Solve(A, b, exact, error));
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
