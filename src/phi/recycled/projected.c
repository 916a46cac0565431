/*
  The projected problem G y' = -(V^H A V) y + V^H b(t), y(0) = 0, with G = V^H M V. It is solved in the eigenvectors Q
  of G relative to the Hermitian part of V^H K V, K = sigma M + A, in which a Hermitian pencil decouples: mode i has the
  eigenvalue 1 / theta_i - sigma. This form stays well conditioned however stiff the modes are.
*/
#include "phi/recycled/recycled.h"

static const PetscReal MinColumnSine = 1e-4; /* a new column at a smaller angle to the others counts as dependent */
static const PetscReal SigmaFactor   = 8;    /* the factor by which sigma is raised until K is positive definite */
enum { MAX_SIGMA_INCREASES = 8 };            /* ends that search, since rounding can keep K indefinite */

static PetscErrorCode Decompose(Recycled *r, PetscBool *ok)
{
  const PetscInt m = r->m, ld = r->ld;

  PetscFunctionBegin;
  for (PetscInt j = 0; j < m; j++) {
    for (PetscInt i = 0; i < m; i++) {
      r->Q[i + j * m] = r->G[i + j * ld];
      r->R[i + j * m] = r->sigma * r->G[i + j * ld] + (r->A[i + j * ld] + PetscConj(r->A[j + i * ld])) / 2;
    }
  }
  PetscCall(DenseEigen(m, r->Q, r->R, r->theta, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Computes the modes. It is not *ok if the newest column depends on the others, or if a mode grows faster than the pole.
  The Hermitian part of a non-normal operator shows growth that is not there, so for such an operator sigma is raised
  instead.
*/
PetscErrorCode RecycledDiagonalize(Recycled *r, PetscBool *ok)
{
  const PetscInt  m = r->m, ld = r->ld;
  const PetscReal sigma = r->sigma;
  PetscScalar    *product;

  PetscFunctionBegin;
  *ok = PETSC_TRUE;
  if (r->modes == m) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscLogEventBegin(PHI_Dense, r->phi, 0, 0, 0));
  PetscCall(Decompose(r, ok));
  for (PetscInt increases = 0; !*ok && !r->phi->shift.pencil.hermitian && increases < MAX_SIGMA_INCREASES;
       increases++) {
    r->sigma *= SigmaFactor;
    PetscCall(Decompose(r, ok));
  }
  if (*ok && m) *ok = (PetscBool)(PetscAbsScalar(r->R[m * m - 1]) > MinColumnSine * DenseNorm2(m, r->R + (m - 1) * m));
  if (!*ok) r->sigma = sigma;
  for (PetscInt i = 0; i < m; i++) r->theta[i] = PetscMax(r->theta[i], PETSC_MACHINE_EPSILON / r->sigma);
  if (*ok && !r->phi->shift.pencil.hermitian) {
    PetscCall(PetscMalloc1(m * m, &product));
    for (PetscInt j = 0; j < m; j++)
      for (PetscInt i = 0; i < m; i++) r->skew[i + j * m] = (r->A[i + j * ld] - PetscConj(r->A[j + i * ld])) / 2;
    DenseMultiply("NN", m, m, m, r->skew, m, r->Q, m, 0, product, m);
    DenseMultiply("CN", m, m, m, r->Q, m, product, m, 0, r->skew, m);
    PetscCall(PetscFree(product));
  }
  r->modes = *ok ? m : -1;
  PetscCall(PetscLogEventEnd(PHI_Dense, r->phi, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For modes that the skew-Hermitian part couples. Scaled by sqrt(theta), they have the identity as mass matrix. */
static PetscErrorCode SolveCoupled(const Recycled *r, PetscInt p, PetscScalar b[], PetscReal t, PetscScalar z[])
{
  const PetscInt m = r->m;
  PetscScalar   *T;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(m * m, &T));
  for (PetscInt i = 0; i < m; i++) {
    for (PetscInt j = 0; j < m; j++) T[i + j * m] = r->skew[i + j * m] / PetscSqrtReal(r->theta[i] * r->theta[j]);
    for (PetscInt k = 1; k <= p; k++) b[i + k * m] /= PetscSqrtReal(r->theta[i]);
    T[i + i * m] += 1 / r->theta[i] - r->sigma;
  }
  PetscCall(DensePhiAction(m, T, m, t, p, b, z));
  for (PetscInt i = 0; i < m; i++) z[i] /= PetscSqrtReal(r->theta[i]);
  PetscCall(PetscFree(T));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Computes y(t), and an estimate of the 2-norm of V y from its norm in M */
PetscErrorCode RecycledSolve(Recycled *r, PetscInt p, const PetscScalar rhs[], PetscReal t, PetscScalar y[],
                             PetscReal *norm)
{
  const PetscInt m = r->m;
  PetscScalar   *b, *z, phis[PHI_MAX_TERMS + 1];
  PetscReal      square = 0;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(m * (p + 1), &b, m, &z));
  DenseMultiply("CN", m, p, m, r->Q, m, rhs, r->ld, 0, b + m, m);
  if (!r->phi->shift.pencil.hermitian && m) PetscCall(SolveCoupled(r, p, b, t, z));
  else {
    for (PetscInt i = 0; i < m; i++) {
      DensePhiScalar(-t * (1 / r->theta[i] - r->sigma), p, phis);
      for (PetscInt k = p; k > 0; k--) z[i] = t * (z[i] + phis[k] * b[i + k * m]);
      z[i] /= r->theta[i];
    }
  }
  for (PetscInt i = 0; i < m; i++) square += r->theta[i] * PetscSqr(PetscAbsScalar(z[i]));
  *norm = PetscSqrtReal(square / r->phi->shift.pencil.mass_scale);
  DenseMultiply("NN", m, 1, m, r->Q, m, z, m, 0, y, m);
  PetscCall(PetscFree2(b, z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  mean = the integral of exp(-mu (t - s)) y(s) over [0, t]. Integrating the projected equation with that weight gives
  (V^H A V - mu G) mean = sum_k weights_k rhs_k - G y(t), where the sum is the same integral of the forcing.
*/
PetscErrorCode RecycledAverage(Recycled *r, PetscInt p, const PetscScalar rhs[], const PetscScalar weights[],
                               PetscReal mu, const PetscScalar y[], PetscScalar mean[])
{
  const PetscInt m = r->m;
  PetscScalar   *z, *T;
  PetscBool      ok;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(m, &z, m * m, &T));
  DenseMultiply("NN", m, 1, m, r->G, r->ld, y, m, 0, mean, m);
  DenseMultiply("NN", m, 1, p, rhs, r->ld, weights, p, -1, mean, m);
  DenseMultiply("CN", m, 1, m, r->Q, m, mean, m, 0, z, m);
  if (r->phi->shift.pencil.hermitian) {
    for (PetscInt i = 0; i < m; i++) z[i] /= 1 - (r->sigma + mu) * r->theta[i];
  } else {
    PetscCall(PetscArraycpy(T, r->skew, m * m));
    for (PetscInt i = 0; i < m; i++) T[i + i * m] += 1 - (r->sigma + mu) * r->theta[i];
    PetscCall(DenseSolve(m, T, 1, z, &ok)); /* a failure here shows as a large residual */
  }
  DenseMultiply("NN", m, 1, m, r->Q, m, z, m, 0, mean, m);
  PetscCall(PetscFree2(z, T));
  PetscFunctionReturn(PETSC_SUCCESS);
}
