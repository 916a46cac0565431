/* Edge cases of the Phi object: zero times, aliased vectors, changed matrices, a user's poles, and each way to fail */
// TEST ranks=1,2
#include "reference.h"

enum { N = 150 };
static double D[N][N], exact[N];
static Mat    A;
static Vec    b, x;

static PetscErrorCode Recreate(Phi *phi)
{
  PetscFunctionBegin;
  PetscCall(PhiDestroy(phi));
  PetscCall(PhiCreate(PETSC_COMM_WORLD, phi));
  PetscCall(PhiSetOperators(*phi, A, NULL));
  PetscCall(VecSet(b, 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Exponential(Phi phi)
{
  return PhiSolve(phi, 0, &b, 1, (PetscReal[]){1}, &x);
}

static PetscErrorCode CheckDecay(Vec y, double t)
{
  PetscReal error;

  PetscFunctionBegin;
  for (int i = 0; i < N; i++) exact[i] = exp(-t * D[i][i]);
  PetscCall(VecDistance(y, exact, NORM_2, &error));
  CheckBelow(error, 1e-7);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Edges(Phi *phi)
{
  PetscFunctionBegin;
  PetscCall(Recreate(phi));
  PetscCall(PhiSolve(*phi, 0, &b, 2, (PetscReal[]){1, 0}, (Vec[]){b, x}));
  PetscCall(CheckDecay(b, 1));
  PetscCall(CheckDecay(x, 0));
  PetscCall(VecSet(b, 1));
  PetscCall(MatScale(A, 2));
  PetscCall(PhiSolve(*phi, 0, &b, 2, (PetscReal[]){1e-5, 1}, (Vec[]){b, x}));
  PetscCall(CheckDecay(b, 2e-5));
  PetscCall(CheckDecay(x, 2));
  PetscCall(MatScale(A, 0.5));
  CheckError(PhiSolve(*phi, 0, &b, 1, (PetscReal[]){-1}, &x), "negative");
  CheckError(PhiSolve(*phi, 6, &b, 1, (PetscReal[]){1}, &x), "from 0 to 5");
  CheckError(PhiSetType(*phi, "krylov"), "rational, recycled, polynomial");
  CheckError(PhiSetDimensions(*phi, 20, 10), "smallest dimension");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode OwnPoles(Phi *phi)
{
  PetscInt vectors, solves, setups;

  PetscFunctionBegin;
  for (int cyclic = 0; cyclic < 2; cyclic++) {
    PetscCall(Recreate(phi));
    PetscCall(PhiSetPoles(*phi, 3, (PetscReal[]){8, 10, 10}, (PetscReal[]){0, 5, -5}));
    PetscCall(PhiSetCyclicPoles(*phi, (PetscBool)cyclic));
    PetscCall(Exponential(*phi));
    PetscCall(CheckDecay(x, 1));
    PetscCall(PhiGetCounts(*phi, NULL, &vectors, &solves, &setups));
    Check(cyclic ? vectors < 30 && solves > 3 && setups == 2 + PetscDefined(USE_COMPLEX) : vectors > 30);
  }
  for (int near = 0; near < 2; near++) {
    PetscCall(Recreate(phi));
    PetscCall(PhiSetPoles(*phi, 2, (PetscReal[]){10, -4 + near * 1e-12}, NULL));
    CheckError(Exponential(*phi), "the pole -4");
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Vectors that are not plain arrays, as on a GPU, take another path through the basis */
static PetscErrorCode OtherVectors(Phi *phi)
{
  const PhiType types[] = {PHIRATIONAL, PHIRECYCLED, PHIPOLYNOMIAL};
  Vec           nests[2];

  PetscFunctionBegin;
  for (int i = 0; i < 3; i++) {
    PetscCall(Recreate(phi));
    PetscCall(PhiSetType(*phi, types[i]));
    PetscCall(PhiSetDimensions(*phi, PETSC_DECIDE, i == 1 ? 16 : PETSC_DECIDE));
    PetscCall(VecCreateNest(PETSC_COMM_WORLD, 1, NULL, &b, &nests[0]));
    PetscCall(VecCreateNest(PETSC_COMM_WORLD, 1, NULL, &x, &nests[1]));
    PetscCall(PhiSolve(*phi, 0, nests, 1, (PetscReal[]){1}, nests + 1));
    PetscCall(CheckDecay(x, 1));
    PetscCall(VecDestroy(&nests[0]));
    PetscCall(VecDestroy(&nests[1]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Failures(Phi *phi)
{
  PhiConvergedReason reason;
  PetscReal          norm;

  PetscFunctionBegin;
  PetscCall(Recreate(phi));
  PetscCall(PhiSetType(*phi, PHIPOLYNOMIAL));
  PetscCall(PhiSetTolerances(*phi, PETSC_DEFAULT, PETSC_DEFAULT, 2));
  CheckError(Exponential(*phi), "-phi_max_it");
  PetscCall(PhiSetErrorIfNotConverged(*phi, PETSC_FALSE));
  PetscCall(Exponential(*phi));
  PetscCall(PhiGetConvergedReason(*phi, &reason));
  PetscCall(VecNorm(x, NORM_1, &norm));
  Check(reason == PHI_DIVERGED_ITS && PetscIsInfOrNanReal(norm));
  PetscCall(Recreate(phi));
  PetscCall(VecScale(b, 1e200));
  PetscCall(VecScale(b, 1e200));
  CheckError(Exponential(*phi), "b_0 is not finite");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The paper's estimate multiplies by A, so at |A| = 1e13 it never gets small; the default one does */
static PetscErrorCode Stall(Phi *phi)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&A));
  for (int i = 0; i < N; i++) D[i][i] = pow(10, -2 + i / 10.0);
  PetscCall(MatFromArray(PETSC_COMM_WORLD, N, D[0], &A));
  PetscCall(Recreate(phi));
  PetscCall(Exponential(*phi));
  PetscCall(CheckDecay(x, 1));
  PetscCall(PhiSetEstimateType(*phi, PHI_ESTIMATE_PAPER));
  CheckError(Exponential(*phi), "stalls");
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  Phi phi = NULL;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  for (int i = 0; i < N; i++) D[i][i] = i * i;
  PetscCall(MatFromArray(PETSC_COMM_WORLD, N, D[0], &A));
  PetscCall(MatCreateVecs(A, &b, &x));
  PetscCall(Edges(&phi));
  PetscCall(OwnPoles(&phi));
  PetscCall(OtherVectors(&phi));
  PetscCall(Failures(&phi));
  PetscCall(Stall(&phi));
  PetscCall(PhiDestroy(&phi));
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(PetscFinalize());
  return 0;
}
