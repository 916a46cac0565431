/*
  Phi functions of a small matrix, from the exponential of an augmented one:

    sum_k t^k phi_k(-t T) b_k = [I 0] exp([-t T, W; 0, J]) [b_0; e_1],

  where column k of W is t^k b_k, and J has ones on its subdiagonal. The exponential is a Taylor polynomial with scaling
  and squaring. SLEPc's FNEXP creates Mat objects at each call, and squares exp(X) itself, which loses the slow modes
  beside stiff ones. Here exp(X) - I is squared for as long as exp(X) is not small.

  Reference: A. H. Al-Mohy and N. J. Higham, Computing the action of the matrix exponential, with an application to
  exponential integrators, SIAM J. Sci. Comput. 33 (2011).
*/
#include "dense/dense.h"

enum { BLOCK = 4 }; /* the powers of X that the Paterson-Stockmeyer scheme stores; Taylor() is unrolled for 4 */
enum { DEGREE = BLOCK * BLOCK };                /* the degree of the Taylor polynomial */
static const PetscReal TaylorRadius     = 0.75; /* for |X| up to this, the remainder is below rounding */
static const PetscReal SmallExponential = 0.5;  /* below this norm, exp(X) is more accurate than exp(X) - I */

static void AddIdentity(PetscInt m, PetscScalar X[], PetscReal multiple)
{
  for (PetscInt i = 0; i < m; i++) X[i + i * m] += multiple;
}

/* exp(X) - I by Paterson and Stockmeyer's scheme. power[0] holds X; the result is in E[0], and E[1] is scratch. */
static void Taylor(PetscInt m, PetscScalar *power[BLOCK], PetscScalar *E[2])
{
  PetscReal c[DEGREE + 1] = {1};

  for (PetscInt k = 1; k <= DEGREE; k++) c[k] = c[k - 1] / k;
  for (PetscInt k = 1; k < BLOCK; k++) DenseMultiply("NN", m, m, m, power[k - 1], m, power[0], m, 0, power[k], m);
  for (PetscInt block = BLOCK - 1; block >= 0; block--) {
    PetscScalar     *sum = E[block % 2];
    const PetscReal *a   = c + block * BLOCK + 1;

    for (PetscInt i = 0; i < m * m; i++)
      sum[i] = a[3] * power[3][i] + a[2] * power[2][i] + a[1] * power[1][i] + a[0] * power[0][i];
    if (block < BLOCK - 1) DenseMultiply("NN", m, m, m, power[BLOCK - 1], m, E[1 - block % 2], m, 1, sum, m);
  }
}

/* The exponential of the first m x m block of work, which has BLOCK + 2 of them; *result points into work */
static PetscErrorCode Exponential(PetscInt m, PetscScalar work[], PetscScalar **result)
{
  PetscScalar *power[BLOCK], *E[2] = {work + BLOCK * m * m, work + (BLOCK + 1) * m * m};
  PetscReal    norm = DenseNorm1(m, work, m), scale = 1;
  PetscInt     squarings      = 0;
  PetscBool    minus_identity = PETSC_TRUE;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < BLOCK; k++) power[k] = work + k * m * m;
  for (; norm * scale > TaylorRadius && !PetscIsInfOrNanReal(norm); scale /= 2) squarings++;
  for (PetscInt i = 0; i < m * m; i++) work[i] *= scale;
  Taylor(m, power, E);
  for (PetscInt s = 0; s < squarings; s++) {
    PetscScalar *from = E[s % 2], *to = E[1 - s % 2];

    if (minus_identity) {
      for (PetscInt i = 0; i < m * m; i++) to[i] = from[i];
      AddIdentity(m, to, 1);
      if (DenseNorm1(m, to, m) < SmallExponential) {
        AddIdentity(m, from, 1);
        minus_identity = PETSC_FALSE;
      } else PetscCall(PetscArraycpy(to, from, m * m));
    }
    DenseMultiply("NN", m, m, m, from, m, from, m, minus_identity ? 2 : 0, to, m);
  }
  *result = E[squarings % 2];
  if (minus_identity) AddIdentity(m, *result, 1);
  PetscCall(PetscLogFlops(2.0 * m * m * m * (2 * BLOCK - 2 + squarings)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = sum_{k=0..p} t^k phi_k(-t T) b_k, where b_k is column k of the m x (p + 1) matrix b */
PetscErrorCode DensePhiAction(PetscInt m, const PetscScalar T[], PetscInt ld, PetscReal t, PetscInt p,
                              const PetscScalar b[], PetscScalar y[])
{
  const PetscInt n = m + p;
  PetscScalar   *X, *E = NULL;
  PetscReal      size = 0;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1((BLOCK + 2) * n * n, &X));
  PetscCall(PetscArrayzero(X, n * n));
  for (PetscInt j = 0; j < m; j++)
    for (PetscInt i = 0; i < m; i++) X[i + j * n] = -t * T[i + j * ld];
  for (PetscInt k = 1; k <= p; k++) size = PetscMax(size, PetscPowRealInt(t, k) * DenseNorm2(m, b + k * m));
  if (size == 0) size = 1;
  for (PetscInt k = 1; k <= p; k++) {
    const PetscInt  j     = m + k - 1;
    const PetscReal scale = PetscPowRealInt(t, k) / size;

    for (PetscInt i = 0; i < m; i++) X[i + j * n] = scale * b[i + k * m];
    if (k > 1) X[j + (j - 1) * n] = 1;
  }
  PetscCall(Exponential(n, X, &E));
  for (PetscInt i = 0; i < m; i++) y[i] = p ? size * E[i + m * n] : 0;
  DenseMultiply("NN", m, 1, m, E, n, b, m, 1, y, m);
  PetscCall(PetscFree(X));
  PetscFunctionReturn(PETSC_SUCCESS);
}
