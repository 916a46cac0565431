/* The matrix tridiag(-1, 2, -1) times a factor, and a vector of two of its modes, whose exponential is known */
#ifndef EXPRK_TESTS_MODES_H
#define EXPRK_TESTS_MODES_H

#include "cases.h"
#include "reference.h"

enum { MODES_SIZE = 48 };

static inline PetscErrorCode Stiffness(double factor, Mat *A)
{
  double a[MODES_SIZE][MODES_SIZE] = {{0}};

  for (int i = 0; i < MODES_SIZE; i++) a[i][i] = 2 * factor;
  for (int i = 1; i < MODES_SIZE; i++) a[i][i - 1] = a[i - 1][i] = -factor;
  return MatFromArray(PETSC_COMM_WORLD, MODES_SIZE, a[0], A);
}

/* exp(-age tridiag(-1, 2, -1)) times the modes */
static inline double *AgedModes(double age, double u[])
{
  const double angle = PETSC_PI / (MODES_SIZE + 1);

  for (int i = 0; i < MODES_SIZE; i++) {
    u[i] = 0;
    for (int k = 1; k < 5; k += 3) u[i] += exp(-age * (2 - 2 * cos(k * angle))) * sin(k * angle * (i + 1));
  }
  return u;
}

static inline PetscErrorCode SetModes(Vec x)
{
  double u[MODES_SIZE];

  return VecFromArray(x, AgedModes(0, u));
}

static inline PetscErrorCode CheckModes(Vec x, double age, double limit)
{
  double    u[MODES_SIZE];
  PetscReal error;

  PetscFunctionBegin;
  PetscCall(VecDistance(x, AgedModes(age, u), NORM_INFINITY, &error));
  CheckBelow(error, limit);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Ways of doubling an operator in place that need not raise its state */
enum { BY_AXPY, BY_NEST_BLOCK, BY_SHELL_DATA };

/* An operator with the given entries, of which it takes a reference unless it is a shell */
static inline PetscErrorCode Wrap(double how, Mat entries, Mat *A)
{
  PetscInt local;

  PetscFunctionBegin;
  PetscCall(MatGetLocalSize(entries, &local, NULL));
  if (how == BY_AXPY) PetscCall(PetscObjectReference((PetscObject)(*A = entries)));
  else if (how == BY_NEST_BLOCK) PetscCall(MatCreateNest(PETSC_COMM_WORLD, 1, NULL, 1, NULL, &entries, A));
  else {
    PetscCall(MatCreateShell(PETSC_COMM_WORLD, local, local, MODES_SIZE, MODES_SIZE, entries, A));
    PetscCall(MatShellSetOperation(*A, MATOP_MULT, ExprkMatOperation(MultiplyByContext)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves with 100 tridiag(-1, 2, -1) over the time 0.3, doubles the operator in place, and solves again */
static inline PetscErrorCode SolveTwice(double how, PetscErrorCode (*solve)(void *, Mat, Vec), void *solver)
{
  Mat entries, twin, A;
  Vec x;

  PetscFunctionBegin;
  PetscCall(Stiffness(100, &entries));
  PetscCall(Stiffness(100, &twin));
  PetscCall(Wrap(how, entries, &A));
  PetscCall(MatCreateVecs(entries, &x, NULL));
  for (int pass = 1; pass <= 2; pass++) {
    PetscCall(SetModes(x));
    PetscCall(solve(solver, pass == 1 ? A : NULL, x));
    PetscCall(CheckModes(x, 30 * pass, 1e-6));
    PetscCall(MatAXPY(entries, 1, twin, SAME_NONZERO_PATTERN));
  }
  PetscCall(VecDestroy(&x));
  PetscCall(MatDestroy(&A));
  PetscCall(MatDestroy(&twin));
  PetscCall(MatDestroy(&entries));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#endif
