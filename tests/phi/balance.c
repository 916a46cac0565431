/* The estimates of a spectrum do not depend on the units of the unknowns, and still show its oscillations */
// TEST ranks=1,3
#include "shift/pencil.h"
#include "check.h"

enum { PAIRS = 50 };

/* Unknown i and unknown i + PAIRS have the matrix [100, 30 / unit; 30 sign unit, 100] */
static PetscErrorCode EstimateSpectrum(PetscReal unit, PetscReal sign, PetscReal *radius, PetscReal *frequency)
{
  Pencil   pencil = {NULL};
  PetscInt first, end;
  Mat      A;

  PetscFunctionBegin;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 2 * PAIRS, 2 * PAIRS, 2, NULL, 1, NULL, &A));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    PetscCall(MatSetValue(A, i, i, 100, INSERT_VALUES));
    PetscCall(MatSetValue(A, i, (i + PAIRS) % (2 * PAIRS), i < PAIRS ? 30 / unit : 30 * sign * unit, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(PencilSetUp(&pencil, A, NULL, (PencilHints){NULL}, PETSC_FALSE));
  CheckBelow(30 * unit, pencil.norm);
  *radius    = pencil.balanced_radius;
  *frequency = pencil.balanced_skew;
  PetscCall(PencilReset(&pencil));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscReal radius, frequency;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  for (int digits = 2; digits <= 6; digits += 2) {
    PetscCall(
        EstimateSpectrum(PetscPowRealInt(10, digits), 1, &radius, &frequency)); /* the eigenvalues are 70 and 130 */
    Check(radius >= 130 && radius < 260);
    CheckBelow(frequency, 50);
    PetscCall(EstimateSpectrum(PetscPowRealInt(10, digits), -1, &radius,
                               &frequency)); /* they are 100 + 30 i and 100 - 30 i */
    Check(radius >= 105 && radius < 260);
    Check(frequency > 25 && frequency < 60);
  }
  PetscCall(PetscFinalize());
  return 0;
}
