/* A program that links exprk: u' = u_xx - u on (0, 1), with zero at both ends */
#include <exprk.h>

int main(int argc, char **argv)
{
  const PetscInt  n  = 999;
  const PetscReal dx = 1.0 / (n + 1), end = 0.1, rate = 1 + PetscSqr(2 / dx * PetscSinReal(PETSC_PI * dx / 2));
  PetscInt        first, last;
  PetscReal       error;
  Mat             J;
  Vec             u, exact;
  TS              ts;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(ExprkInitialize());

  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 3, NULL, 2, NULL, &J));
  PetscCall(MatCreateVecs(J, &u, &exact));
  PetscCall(MatGetOwnershipRange(J, &first, &last));
  for (PetscInt i = first; i < last; i++) {
    const PetscInt    columns[] = {i - 1, i, i + 1 < n ? i + 1 : -1};
    const PetscScalar values[]  = {1 / (dx * dx), -2 / (dx * dx) - 1, 1 / (dx * dx)};

    PetscCall(MatSetValues(J, 1, &i, 3, columns, values, INSERT_VALUES));
    PetscCall(VecSetValue(u, i, PetscSinReal(PETSC_PI * (i + 1) * dx), INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(J, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(J, MAT_FINAL_ASSEMBLY));
  PetscCall(VecAssemblyBegin(u));
  PetscCall(VecAssemblyEnd(u));
  PetscCall(VecAXPBY(exact, PetscExpReal(-rate * end), 0, u));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, TSEXPRK));
  PetscCall(TSSetRHSFunction(ts, NULL, TSComputeRHSFunctionLinear, NULL));
  PetscCall(TSSetRHSJacobian(ts, J, J, TSComputeRHSJacobianConstant, NULL));
  PetscCall(TSSetMaxTime(ts, end));
  PetscCall(TSSetTolerances(ts, 1e-8, NULL, 1e-8, NULL));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, u));

  PetscCall(VecAXPY(exact, -1, u));
  PetscCall(VecNorm(exact, NORM_INFINITY, &error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "error %.1e\n", (double)error));
  PetscCall(TSDestroy(&ts));
  PetscCall(MatDestroy(&J));
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&exact));
  PetscCall(PetscFinalize());
  return 0;
}
