/* One exp(-A) b, compared with a known answer */
#ifndef EXPRK_TESTS_EXPONENTIAL_H
#define EXPRK_TESTS_EXPONENTIAL_H

#include "reference.h"

/* A reference to A, or with the option -shell, a shell that hides its entries */
static inline PetscErrorCode GetOperator(Mat A, Mat *B)
{
  PetscBool shell;
  PetscInt  rows;

  PetscFunctionBegin;
  PetscCall(PetscOptionsHasName(NULL, NULL, "-shell", &shell));
  PetscCall(MatGetLocalSize(A, &rows, NULL));
  if (shell) {
    PetscCall(MatCreateShell(PETSC_COMM_WORLD, rows, rows, PETSC_DETERMINE, PETSC_DETERMINE, A, B));
    PetscCall(MatShellSetOperation(*B, MATOP_MULT, ExprkMatOperation(MultiplyByContext)));
  } else PetscCall(PetscObjectReference((PetscObject)(*B = A)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The relative error in units of the default tolerance, or -1 if the evaluation is refused. A is dense, by rows. */
static inline PetscErrorCode ExponentialError(int n, const double A[], const double b[], const double exact[],
                                              PetscReal *error)
{
  PetscReal          t = 1, norm;
  PhiConvergedReason reason;
  Vec                x;
  Mat                matrix, B;
  Phi                phi;

  PetscFunctionBegin;
  PetscCall(MatFromArray(PETSC_COMM_WORLD, n, A, &matrix));
  PetscCall(MatCreateVecs(matrix, &x, NULL));
  PetscCall(VecFromArray(x, exact));
  PetscCall(VecNorm(x, NORM_2, &norm));
  PetscCall(VecFromArray(x, b));
  PetscCall(PhiCreate(PETSC_COMM_WORLD, &phi));
  PetscCall(GetOperator(matrix, &B));
  PetscCall(PhiSetOperators(phi, B, NULL));
  PetscCall(PhiSetErrorIfNotConverged(phi, PETSC_FALSE));
  PetscCall(PhiSetFromOptions(phi));
  PetscCall(PhiSolve(phi, 0, &x, 1, &t, &x));
  PetscCall(PhiGetConvergedReason(phi, &reason));
  PetscCall(VecDistance(x, exact, NORM_2, error));
  *error = reason < 0 ? -1 : *error / norm / 1e-8;
  PetscCall(PhiDestroy(&phi));
  PetscCall(VecDestroy(&x));
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#endif
