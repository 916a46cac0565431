/* An operator that changes in place between two evaluations, whether or not PETSc raises its state */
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

/* The first row is a boundary value of 1, which forces the others. At rest they fall linearly, however A is scaled. */
static PetscErrorCode Dirichlet(const double a[])
{
  static double   mass[MODES_SIZE][MODES_SIZE];
  const PetscReal time = 1e3;
  const PetscInt  wall = 0;
  double          line[MODES_SIZE];
  PetscReal       error;
  Mat             A, twin, M;
  Vec             b[2] = {NULL, NULL}, x;
  Phi             phi;

  PetscFunctionBegin;
  for (int i = 0; i < MODES_SIZE; i++) mass[i][i] = i > 0, line[i] = 1 - (double)i / MODES_SIZE;
  PetscCall(MatFromArray(PETSC_COMM_WORLD, MODES_SIZE, mass[0], &M));
  PetscCall(Stiffness(100, &A));
  PetscCall(MatZeroRows(A, 1, &wall, 1, NULL, NULL));
  PetscCall(MatDuplicate(A, MAT_COPY_VALUES, &twin));
  PetscCall(MatCreateVecs(A, &x, &b[1]));
  PetscCall(PhiCreate(PETSC_COMM_WORLD, &phi));
  PetscCall(PhiSetOperators(phi, A, M));
  for (int pass = 1; pass <= 2; pass++) {
    PetscCall(VecFromArray(b[1], (const double[MODES_SIZE]){pass}));
    for (int i = 0; i < a[0]; i++) PetscCall(PhiSolve(phi, 1, b, 1, &time, &x));
    PetscCall(VecDistance(x, line, NORM_INFINITY, &error));
    CheckBelow(error, 1e-6);
    PetscCall(MatAXPY(A, 1, twin, SAME_NONZERO_PATTERN));
  }
  PetscCall(PhiDestroy(&phi));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b[1]));
  PetscCall(MatDestroy(&A));
  PetscCall(MatDestroy(&twin));
  PetscCall(MatDestroy(&M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const Case Cases[] = {
    {"axpy", Doubled, {BY_AXPY, 4}},
    {"nest", Doubled, {BY_NEST_BLOCK, 4}},
    {"shell", Doubled, {BY_SHELL_DATA, 2}},
    {"dirichlet", Dirichlet, {20}}, /* enough evaluations for A to be packed */
};

int main(int argc, char **argv)
{
  return RUN_CASES(argc, argv, Cases);
}
