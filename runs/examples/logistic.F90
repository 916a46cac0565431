! A Fortran program that links exprk: u' = u^2 - u from u = 1/2, in every entry
#include <petsc/finclude/petscts.h>

subroutine Rate(ts, t, u, f, context, ierr)
  use petscts
  implicit none
  TS ts
  PetscReal t
  Vec u, f
  PetscInt context
  PetscErrorCode ierr
  PetscScalar, parameter :: minus = -1

  PetscCall(VecPointwiseMult(f, u, u, ierr))
  PetscCall(VecAXPY(f, minus, u, ierr))
end subroutine

program logistic
  use petscts
  implicit none
  external Rate
  PetscInt, parameter :: n = 10, context = 0
  PetscReal, parameter :: end = 1, tolerance = 1d-8
  PetscScalar, parameter :: start = 0.5d0, shift = -1/(1 + exp(end))
  TS ts
  Vec u
  PetscReal error
  PetscErrorCode ierr

  PetscCallA(PetscInitialize(ierr))
  PetscCallA(ExprkInitialize(ierr))
  PetscCallA(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, n, u, ierr))
  PetscCallA(VecSet(u, start, ierr))

  PetscCallA(TSCreate(PETSC_COMM_WORLD, ts, ierr))
  PetscCallA(TSSetType(ts, 'exprk', ierr))
  PetscCallA(TSSetRHSFunction(ts, PETSC_NULL_VEC, Rate, context, ierr))
  PetscCallA(TSSetMaxTime(ts, end, ierr))
  PetscCallA(TSSetTolerances(ts, tolerance, PETSC_NULL_VEC, tolerance, PETSC_NULL_VEC, ierr))
  PetscCallA(TSSetFromOptions(ts, ierr))
  PetscCallA(TSSolve(ts, u, ierr))

  PetscCallA(VecShift(u, shift, ierr))
  PetscCallA(VecNorm(u, NORM_INFINITY, error, ierr))
  write (*, '(a, es8.1)') 'error', error
  PetscCallA(TSDestroy(ts, ierr))
  PetscCallA(VecDestroy(u, ierr))
  PetscCallA(PetscFinalize(ierr))
end program
