/* Advection, waves, growth, Jordan blocks and an eigenvalue on the pole, against a Taylor series in small steps */
// TEST ranks=1,2: -phi_type {auto,rational,recycled,polynomial,chebyshev}
// TEST: -phi_type {rational,recycled} -phi_solver chebyshev -last 1
// TEST: -phi_poles rkfit
// TEST requires=HAVE_HYPRE: -phi_type rational -phi_solver amg -last 2
#include "reference.h"

enum { N = 160, P = 2 };
typedef enum { MILD, ADVECTION, UPWIND, CENTERED, WAVE, GROWING, JORDAN, ON_POLE, KINDS } Kind;

static double A[N][N];

static void Row(Kind kind, int i)
{
  const int    left = (i + N - 1) % N, right = (i + 1) % N, half = N / 2;
  const double stencils[][3] = {[MILD]      = {-500.4, 1000, -499.6},
                                [ADVECTION] = {-560, 1000, -440},
                                [UPWIND]    = {-100, 100, 0},
                                [CENTERED]  = {-60, 0, 60},
                                [GROWING]   = {-100, 185, -100}};

  if (kind == WAVE && i < half) A[i][i + half] = -1;
  else if (kind == WAVE) A[i][i - half] = 2000, A[i][(i + 1) % half] = A[i][(i - 1) % half] = -1000;
  else if (kind == JORDAN) A[i][i] = 8, A[i][right] = right ? -12 : 0;
  else if (kind == ON_POLE) A[i][i] = i ? 3 * i : -10;
  else {
    A[i][left]  = stencils[kind][0];
    A[i][i]     = stencils[kind][1];
    A[i][right] = stencils[kind][2];
  }
}

/* The state is x followed by the polynomials 1 and t */
static double Taylor(double b[][N], double x[N])
{
  const int   steps    = 1000;
  long double z[N + P] = {[N] = 1}, term[N + P], next[N + P], square = 0;
  int         columns[N][4], count[N] = {0};

  for (int i = 0; i < N * N; i++)
    if (A[i / N][i % N] != 0) columns[i / N][count[i / N]++] = i % N;
  for (int i = 0; i < N; i++) z[i] = b[0][i];
  for (int step = 0; step < steps; step++) {
    memcpy(term, z, sizeof(z));
    for (int k = 1; k < 25; k++) {
      for (int i = 0; i < N; i++) {
        next[i] = b[1][i] * term[N] + b[2][i] * term[N + 1];
        for (int j = 0; j < count[i]; j++) next[i] -= A[i][columns[i][j]] * term[columns[i][j]];
      }
      next[N] = 0, next[N + 1] = term[N];
      for (int i = 0; i < N + P; i++) z[i] += term[i] = next[i] / (k * steps);
    }
  }
  for (int i = 0; i < N; i++) x[i] = (double)z[i], square += z[i] * z[i];
  return (double)sqrtl(square);
}

static PetscErrorCode Run(Kind kind, double roughness, uint64_t *seed)
{
  double    data[P + 1][N], exact[N], norm;
  PetscReal t = 1, error;
  PetscInt  vectors;
  Vec       x, *b;
  Mat       matrix;
  Phi       phi;

  PetscFunctionBegin;
  PetscCall(MatFromArray(PETSC_COMM_WORLD, N, A[0], &matrix));
  PetscCall(MatCreateVecs(matrix, &x, NULL));
  PetscCall(VecDuplicateVecs(x, P + 1, &b));
  for (int k = 0; k <= P; k++) {
    for (int i = 0; i < N; i++) data[k][i] = cos(4 * M_PI * i / N + k) + roughness * (Uniform(seed) - 0.5);
    PetscCall(VecFromArray(b[k], data[k]));
  }
  norm = Taylor(data, exact);
  PetscCall(PhiCreate(PETSC_COMM_WORLD, &phi));
  PetscCall(PhiSetOperators(phi, matrix, NULL));
  PetscCall(PhiSetFromOptions(phi));
  for (int digits = 4; digits < 10; digits += 5) {
    PetscCall(PhiSetTolerances(phi, pow(10, -digits), 0, PETSC_DEFAULT));
    PetscCall(PhiSolve(phi, P, b, 1, &t, &x));
    PetscCall(VecDistance(x, exact, NORM_2, &error));
    PetscCall(PhiGetCounts(phi, NULL, &vectors, NULL, NULL));
    error *= pow(10, digits) / norm;
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "kind %d, roughness %g, %d digits: error over tolerance %.2g, %d vectors\n",
                          kind, roughness, digits, (double)error, (int)vectors));
    /* A non-normal operator magnifies what the estimates measure */
    CheckBelow(error, kind == WAVE || kind == JORDAN ? 10 : 1);
  }
  PetscCall(PhiDestroy(&phi));
  PetscCall(VecDestroyVecs(P + 1, &b));
  PetscCall(VecDestroy(&x));
  PetscCall(MatDestroy(&matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  uint64_t seed = 7;
  PetscInt last = KINDS - 1;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-last", &last, NULL));
  for (PetscInt kind = 0; kind <= last; kind++) {
    memset(A, 0, sizeof(A));
    for (int i = 0; i < N; i++) Row((Kind)kind, i);
    for (int i = 0; i < 3; i++) PetscCall(Run((Kind)kind, pow(10, -3 * i), &seed));
  }
  PetscCall(PetscFinalize());
  return 0;
}
