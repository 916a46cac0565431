/* phi_0 to phi_5 of scalars and of small matrices are right to near rounding for |z| from 1e-12 to 1e12 */
// TEST
#include "reference.h"
#include "dense/dense.h"

enum { P = PHI_MAX_INDEX };

static PetscErrorCode Scalars(void)
{
  const double nearly_zero[] = {1, 0.9999999995, 0.499999999833, 0.166666666625};
  PetscScalar  phi[P + 1];

  PetscFunctionBegin;
  for (int i = -2400; i <= 2400; i++) {
    const double z = (i % 2 ? 1 : -1) * pow(10, i / 200.0);

    for (int p = 0; p <= P && z < 700; p++) {
      DensePhiScalar(z, p, phi);
      for (int k = 0; k <= p; k++)
        CheckBelow(PetscAbsScalar(phi[k] - (double)ReferencePhi(k, z)), 5e-15 * (double)ReferencePhi(k, z) + 1e-300);
    }
  }
  DensePhiScalar(-1e-9, 3, phi);
  for (int k = 1; k <= 3; k++) CheckBelow(PetscAbsScalar(phi[k] - nearly_zero[k]), 1e-12);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* T = [a, c; 0, d] has f(T) e_2 = [c (f(a) - f(d)) / (a - d); f(d)]; one mode is slow, and one has the given size */
static PetscErrorCode Matrices(double size)
{
  const double      a = size, d = size < 1 ? 3 : 0.3, c = a - d;
  const PetscScalar T[] = {a, 0, c, d};

  PetscFunctionBegin;
  for (int k = 0; k <= P; k++) {
    const long double fa = ReferencePhi(k, -a), fd = ReferencePhi(k, -d);
    PetscScalar       b[2 * (P + 1)] = {0}, y[2];

    b[2 * k + 1] = 1;
    PetscCall(DensePhiAction(2, T, 2, 1, k, b, y));
    CheckBelow(PetscAbsScalar(y[0] - (double)(fa - fd)) + PetscAbsScalar(y[1] - (double)fd), 1e-14 * (double)(fa + fd));
    memset(b, 0, sizeof(b));
    b[k] = 1;
    PetscCall(DensePhiAction(1, T, 2, 1, k, b, y));
    CheckBelow(PetscAbsScalar(y[0] - (double)fa), 1e-14 * (double)fa * (k ? 1 : 1 + a) + 1e-300);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Z is a rotation of diag(1 / (10 + 2), theta), where theta may be zero, or noise on either side of it */
static PetscErrorCode Inverses(double theta)
{
  const double      c = 0.6, s = 0.8, slow = 1.0 / 12;
  const PetscScalar Z[]   = {slow * c * c + theta * s * s, (slow - theta) * c * s, (slow - theta) * c * s,
                             slow * s * s + theta * c * c},
                    b[]   = {1, 0};
  const DenseInverse form = {.sigma = 10, .zero = 1e-6, .growth = 1e300};
  PetscScalar        y[2];

  PetscFunctionBegin;
  PetscCall(DenseInverseExponential(2, Z, &form, 1, b, y));
  CheckBelow(PetscAbsScalar(y[0] - exp(-2) * c * c) + PetscAbsScalar(y[1] - exp(-2) * c * s), 1e-14);
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(Scalars());
  for (int i = -24; i <= 24; i++) PetscCall(Matrices(pow(10, i / 2.0)));
  for (int i = 4; i < 20; i++) PetscCall(Inverses(pow(10, -i)));
  PetscCall(Inverses(0));
  PetscCall(Inverses(-2e-8));
  PetscCall(PetscFinalize());
  return 0;
}
