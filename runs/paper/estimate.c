/*
  Prints the dimension, the error estimate and the true error of exp(-h A) c, for Guettel's three 900 x 900 matrices with
  the spectrum [1, 1000]. The true error comes from their known eigenvectors.
*/
#include <exprk.h>

enum { N = 900, SIDE = 30 };
static const char *const Kinds[] = {"line", "square", "diagonal"};
typedef enum { LINE, SQUARE, DIAGONAL } Kind;

static double LineValue(int n, int k)
{
  return 2 - 2 * cos(PETSC_PI * (k + 1) / (n + 1));
}

static double LineVector(int n, int k, int i)
{
  return sqrt(2.0 / (n + 1)) * sin(PETSC_PI * (k + 1) * (i + 1) / (n + 1));
}

/* Eigenvalue k before scaling; the first is the least, and the last the greatest */
static double Value(Kind kind, int k)
{
  return kind == LINE ? LineValue(N, k) : kind == SQUARE ? LineValue(SIDE, k / SIDE) + LineValue(SIDE, k % SIDE) : k;
}

static double Vector(Kind kind, int k, int i)
{
  if (kind == DIAGONAL) return k == i;
  return kind == LINE ? LineVector(N, k, i)
                      : LineVector(SIDE, k / SIDE, i / SIDE) * LineVector(SIDE, k % SIDE, i % SIDE);
}

static PetscErrorCode SetUp(Kind kind, double h, Vec c, Mat *A, Vec exact)
{
  const double scale = 999 / (Value(kind, N - 1) - Value(kind, 0)), shift = 1 - scale * Value(kind, 0);
  PetscScalar *in, *out;

  PetscFunctionBeginUser;
  PetscCall(MatCreateSeqAIJ(PETSC_COMM_SELF, N, N, 5, NULL, A));
  for (int i = 0; i < N; i++) {
    PetscCall(MatSetValue(*A, i, i, shift + scale * (kind == DIAGONAL ? i : kind == LINE ? 2 : 4), INSERT_VALUES));
    for (int j = 0; j < N && kind != DIAGONAL; j++)
      if (kind == LINE ? abs(i - j) == 1 : abs(i / SIDE - j / SIDE) + abs(i % SIDE - j % SIDE) == 1)
        PetscCall(MatSetValue(*A, i, j, -scale, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(VecGetArray(c, &in));
  PetscCall(VecGetArray(exact, &out));
  for (int k = 0; k < N; k++) {
    PetscScalar weight = 0;

    for (int i = 0; i < N; i++) weight += Vector(kind, k, i) * in[i];
    weight *= exp(-h * (shift + scale * Value(kind, k)));
    for (int i = 0; i < N; i++) out[i] += weight * Vector(kind, k, i);
  }
  PetscCall(VecRestoreArray(c, &in));
  PetscCall(VecRestoreArray(exact, &out));
  PetscFunctionReturn(0);
}

static PetscErrorCode Record(Phi phi, PetscInt dimension, PetscReal estimate, PetscReal target, void *record)
{
  ((PetscReal *)record)[0] = (PetscReal)dimension;
  ((PetscReal *)record)[1] = estimate;
  return 0;
}

int main(int argc, char **argv)
{
  PetscInt  kind = LINE;
  PetscReal h    = 1, record[2], error;
  PetscBool random;
  Vec       c, x, exact;
  Mat       A;
  Phi       phi;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-matrix", Kinds, 3, &kind, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-time", &h, NULL));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-random", &random));
  PetscCall(VecCreateSeq(PETSC_COMM_SELF, N, &c));
  PetscCall(VecDuplicate(c, &x));
  PetscCall(VecDuplicate(c, &exact));
  PetscCall(random ? VecSetRandom(c, NULL) : VecSet(c, 1.0 / SIDE));
  PetscCall(SetUp((Kind)kind, h, c, &A, exact));
  PetscCall(PhiCreate(PETSC_COMM_SELF, &phi));
  PetscCall(PhiSetOperators(phi, A, NULL));
  PetscCall(PhiSetFromOptions(phi));
  PetscCall(PhiSetMonitor(phi, Record, record));
  PetscCall(PhiSetTolerances(phi, 0.9, 0, 1)); /* so that a solve ends at its least dimension, or soon after */
  for (PetscInt m = 2; m <= 30; m += 2) {
    PetscCall(PhiSetDimensions(phi, m, PETSC_DECIDE));
    PetscCall(PhiSolve(phi, 0, &c, 1, &h, &x));
    PetscCall(VecAXPY(x, -1, exact));
    PetscCall(VecNorm(x, NORM_2, &error));
    PetscCall(PetscPrintf(PETSC_COMM_SELF, "%g %.3e %.3e\n", (double)record[0], (double)record[1], (double)error));
  }
  PetscCall(PhiDestroy(&phi));
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&c));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&exact));
  PetscCall(PetscFinalize());
  return 0;
}
