/* An operator that changes in place between two requests, whether or not PETSc raises its state */
// TEST ranks=1,2
#include "modes.h"

static PetscErrorCode Solve(void *phi, Mat A, Vec x)
{
  const PetscReal time = 0.3;
  Vec             b;

  PetscFunctionBegin;
  if (A) PetscCall(PhiSetOperators((Phi)phi, A, NULL));
  PetscCall(VecDuplicate(x, &b));
  PetscCall(VecCopy(x, b));
  PetscCall(PhiSolve((Phi)phi, 0, &b, 1, &time, &x));
  PetscCall(VecDestroy(&b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Doubled(const double a[])
{
  const PhiType types[] = {PHIAUTO, PHIPOLYNOMIAL, PHIRATIONAL, PHIRECYCLED, PHICHEBYSHEV};
  Phi           phi;

  PetscFunctionBegin;
  for (int i = 0; i < a[1]; i++) {
    PetscCall(PhiCreate(PETSC_COMM_WORLD, &phi));
    PetscCall(PhiSetType(phi, types[i]));
    PetscCall(PhiSetFromOptions(phi));
    PetscCall(SolveTwice(a[0], Solve, phi));
    PetscCall(PhiDestroy(&phi));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const Case Cases[] = {
    {"axpy", Doubled, {BY_AXPY, 4}},
    {"nest", Doubled, {BY_NEST_BLOCK, 4}},
    {"shell", Doubled, {BY_SHELL_DATA, 2}},
};

int main(int argc, char **argv)
{
  return RUN_CASES(argc, argv, Cases);
}
