/* Random evaluations on symmetric pencils with known eigenvectors, for |tA| from 1e-6 to 1e9, meet their tolerance */
// TEST ranks=1,3: -phi_type {auto,rational,recycled}
// TEST ranks=2: -phi_type {rational,recycled} -phi_solver amg -cases 16
// TEST ranks=2 requires=HAVE_MUMPS: -phi_solver mumps -phi_poles {real,rkfit} -cases 12
// TEST: -phi_type polynomial -phi_full_orthogonalization {0,1} -stiffest 4
// TEST: -phi_type chebyshev -stiffest 5
// TEST ranks=2: -phi_type chebyshev -stiffest 2 -cases 8
// TEST: -phi_type {rational,recycled} -phi_solver chebyshev -stiffest 4 -cases 16
// TEST: -phi_poles {rkfit,best} -phi_poles_cyclic -phi_solver {direct,amg} -cases 12
// TEST: -phi_poles {rkfit,best} -phi_poles_cyclic -phi_solver chebyshev -stiffest 4 -cases 12
// TEST: -phi_type rational -phi_estimate paper -stiffest 4 -cases 12
// TEST: -phi_type {rational,recycled} -phi_pc_type jacobi -stiffest 3 -cases 16
// TEST: -phi_type {rational,recycled} -phi_max_dim 14 -stiffest 4 -cases 12
#include "reference.h"

enum { N = 120, TIMES = 3 };
typedef enum { DIFFERENCES, ELEMENTS, GRADED, FAMILIES } Family;

/* A = Q diag(stiffness) Q^T and M = Q diag(mass) Q^T; the entries are exact or rounded relative to their own row */
typedef struct {
  double A[N][N], M[N][N], Q[N][N], stiffness[N], mass[N];
} Operator;

static void Build(Family family, double norm, uint64_t *seed, Operator *op)
{
  const double scale = exp2(round(log2(norm / 4)));

  memset(op, 0, sizeof(*op));
  for (int i = 0; i < N && family != GRADED; i++) {
    const double angle = M_PI * (i + 1) / (N + 1);

    op->A[i][i] = 2 * scale;
    op->M[i][i] = 1;
    if (i) op->A[i][i - 1] = op->A[i - 1][i] = -scale, op->M[i][i - 1] = op->M[i - 1][i] = 0.25;
    op->stiffness[i] = 4 * scale * pow(sin(angle / 2), 2);
    op->mass[i]      = family == ELEMENTS ? 1 + cos(angle) / 2 : 1;
    for (int j = 0; j < N; j++)
      op->Q[j][i] = sqrt(2.0 / (N + 1)) * sin(M_PI * ((i + 1) * (j + 1) % (2 * N + 2)) / (N + 1));
  }
  for (int i = 0; i < N && family == GRADED; i += 2) {
    const double angle = 6 * Uniform(seed), c = cos(angle), s = sin(angle),
                 a = norm * pow(1e-11, (i + Uniform(seed)) / N), b = a * (0.5 + Uniform(seed) / 2);

    op->stiffness[i]     = a;
    op->stiffness[i + 1] = b;
    op->mass[i] = op->mass[i + 1] = 1;
    op->Q[i][i] = op->Q[i + 1][i + 1] = c;
    op->Q[i + 1][i]                   = s;
    op->Q[i][i + 1]                   = -s;
    op->A[i][i]                       = a * c * c + b * s * s;
    op->A[i + 1][i + 1]               = a * s * s + b * c * c;
    op->A[i][i + 1] = op->A[i + 1][i] = (a - b) * c * s;
  }
}

/* Data that are random, smooth, or stiff with a slow mode hidden in it */
static void Data(const Operator *op, Family family, uint64_t *seed, double b[N])
{
  const int    kind = (int)(3 * Uniform(seed));
  const double size = pow(10, -3 * Uniform(seed));

  memset(b, 0, N * sizeof(*b));
  for (int k = 0; k < N; k++) {
    const int    rank   = family == GRADED ? N - 1 - k : k;
    const double weight = kind == 0 ? 1 : kind == 1 ? pow(rank + 1, -3) : rank > N / 2 ? 1 : rank == 0 ? 1e-3 : 0;
    const double c      = size * weight * (Uniform(seed) - 0.5);

    for (int i = 0; i < N; i++) b[i] += c * op->Q[i][k];
  }
}

/* Returns the norm of the solution x; *data is that which it would have without cancellation or decay of b_0 */
static double Solution(const Operator *op, int p, double b[][N], double t, double x[N], double *data)
{
  double square = 0;

  memset(x, 0, N * sizeof(*x));
  *data = 0;
  for (int m = 0; m < N; m++) {
    long double y = 0;

    for (int k = 0; k <= p; k++) {
      const long double factor =
          powl(t, k) * ReferencePhi(k, -t * op->stiffness[m] / op->mass[m]) / (k ? op->mass[m] : 1);
      long double c = 0;

      for (int i = 0; i < N; i++) c += (long double)op->Q[i][m] * b[k][i];
      y += factor * c;
      *data = hypot(*data, (double)((k ? factor : 1) * c));
    }
    for (int i = 0; i < N; i++) x[i] += (double)y * op->Q[i][m];
    square += (double)(y * y);
  }
  return sqrt(square);
}

static PetscErrorCode CheckEvaluation(Phi phi, const Operator *op, Family family, uint64_t *seed, Vec vectors[],
                                      PetscReal *worst)
{
  const int p = (int)((PHI_MAX_INDEX + 1) * Uniform(seed)), n = 1 + (int)(TIMES * Uniform(seed));
  double    data[PHI_MAX_INDEX + 1][N] = {{0}}, exact[N], size;
  Vec       b[PHI_MAX_INDEX + 1] = {NULL}, *x = vectors + PHI_MAX_INDEX + 1;
  PetscReal t[TIMES] = {1}, tol = pow(10, -3 - 7 * Uniform(seed)), error;

  PetscFunctionBegin;
  for (int k = 0; k <= p; k++) {
    if (k < p && Uniform(seed) < 0.4) continue;
    Data(op, family, seed, data[k]);
    PetscCall(VecFromArray(b[k] = vectors[k], data[k]));
  }
  for (int j = 1; j < n; j++) t[j] = 0.1 + 0.9 * Uniform(seed);
  PetscCall(PhiSetTolerances(phi, tol, 0, PETSC_DEFAULT));
  PetscCall(PhiSolve(phi, p, b, n, t, x));
  for (int j = 0; j < n; j++) {
    const double norm = Solution(op, p, data, t[j], exact, &size);

    PetscCall(VecDistance(x[j], exact, NORM_2, &error));
    error /= tol * norm + 1e-12 * size;
    *worst = PetscMax(*worst, error);
    PetscCheck(error <= 1, PETSC_COMM_SELF, PETSC_ERR_PLIB,
               "Family %d, p = %d, t = %g, stiffness %g: the error is %g times the tolerance %g", family, p,
               (double)t[j], op->stiffness[N / 2], (double)error, (double)tol);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  static Operator op;
  PetscInt        cases = 48, stiffest = 9, first = 1, solves = 0, count;
  PetscReal       worst = 0;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-cases", &cases, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-stiffest", &stiffest, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-seed", &first, NULL));
  for (PetscInt i = 0; i < cases; i++) {
    const Family family = (Family)(i % FAMILIES);
    uint64_t     seed   = 1000003 * first + i;
    Vec          v, *vectors;
    Mat          A, M = NULL;
    Phi          phi;

    Build(family, pow(10, stiffest - (stiffest + 6.0) * pow((double)i / (double)(cases - 1), 2)), &seed, &op);
    PetscCall(MatFromArray(PETSC_COMM_WORLD, N, op.A[0], &A));
    if (family == ELEMENTS) PetscCall(MatFromArray(PETSC_COMM_WORLD, N, op.M[0], &M));
    PetscCall(MatCreateVecs(A, &v, NULL));
    PetscCall(VecDuplicateVecs(v, PHI_MAX_INDEX + 1 + TIMES, &vectors));
    PetscCall(PhiCreate(PETSC_COMM_WORLD, &phi));
    PetscCall(PhiSetOperators(phi, A, M));
    PetscCall(PhiSetFromOptions(phi));
    for (int k = 0; k < 3; k++) PetscCall(CheckEvaluation(phi, &op, family, &seed, vectors, &worst));
    PetscCall(PhiGetCounts(phi, NULL, &count, NULL, NULL));
    solves += count;
    PetscCall(PhiDestroy(&phi));
    PetscCall(VecDestroyVecs(PHI_MAX_INDEX + 1 + TIMES, &vectors));
    PetscCall(VecDestroy(&v));
    PetscCall(MatDestroy(&A));
    PetscCall(MatDestroy(&M));
  }
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "Worst error over tolerance %.2f; %.1f vectors per evaluation\n",
                        (double)worst, (double)solves / (3.0 * (double)cases)));
  PetscCall(PetscFinalize());
  return 0;
}
