/* One exp(-A) b, compared with a known answer */
#ifndef EXPRK_TESTS_EXPONENTIAL_H
#define EXPRK_TESTS_EXPONENTIAL_H

#include "reference.h"

/* The relative error in units of the default tolerance, or -1 if the evaluation is refused. A is dense, by rows. */
static inline PetscErrorCode ExponentialError(int n, const double A[], const double b[], const double exact[],
                                              PetscReal *error)
{
  PetscReal          t = 1, norm;
  PhiConvergedReason reason;
  Vec                x;
  Mat                matrix;
  Phi                phi;

  PetscFunctionBegin;
  PetscCall(MatFromArray(PETSC_COMM_WORLD, n, A, &matrix));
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

#endif
