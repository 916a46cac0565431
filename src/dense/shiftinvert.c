/*
  The exponential of -t T, given Z = (sigma + T)^-1. Z may be singular, or nearly so: such modes are infinitely stiff.

  Inverting Z costs an error of eps |t T|. Where that is too much, the Schur form separates the modes that have decayed
  by time t, and only the rest is inverted.
*/
#include "dense/dense.h"
#include <slepcblaslapack.h>

/* Z = Q S Q^H, with S = [S11 S12; 0 S22] and the `kept` live modes in S11 */
typedef struct {
  PetscBLASInt m, kept, *select;
  PetscScalar *S, *Q, *re, *im, *work;
  PetscReal   *rwork;
} Schur;

/* T = Z^-1 - sigma, for the leading m x m block of Z */
static PetscErrorCode Invert(PetscInt m, const PetscScalar Z[], PetscInt ld, PetscReal sigma, PetscScalar T[],
                             PetscBool *ok)
{
  PetscScalar *copy;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(m * m, &copy));
  for (PetscInt j = 0; j < m; j++) {
    for (PetscInt i = 0; i < m; i++) {
      copy[i + j * m] = Z[i + j * ld];
      T[i + j * m]    = i == j;
    }
  }
  PetscCall(DenseSolve(m, copy, m, T, ok));
  for (PetscInt i = 0; i < m; i++) T[i + i * m] -= sigma;
  PetscCall(PetscFree(copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* t times the real part of the i-th eigenvalue of T */
static PetscReal Decay(const Schur *s, const DenseInverse *form, PetscReal t, PetscInt i)
{
  const PetscReal size = PetscSqrtReal(PetscSqr(PetscAbsScalar(s->re[i])) + PetscSqr(PetscAbsScalar(s->im[i])));

  PetscReal decay;

  if (size * form->sigma <= form->zero) return PETSC_MAX_REAL;
  decay = t * (PetscRealPart(s->re[i]) / size / size - form->sigma);
  return decay < -20 - t * form->growth ? PETSC_MAX_REAL : decay;
}

/* Any cut above 50 drops less than rounding. The one farthest from all modes gives the best Sylvester equation. */
static void Select(Schur *s, const DenseInverse *form, PetscReal t)
{
  PetscReal cut = 50, widest = 0;

  for (PetscInt k = 0; k < 5; k++) {
    const PetscReal trial = 50 << k;
    PetscReal       gap   = 1;

    for (PetscInt i = 0; i < s->m; i++) gap = PetscMin(gap, PetscAbsReal(Decay(s, form, t, i) / trial - 1));
    if (gap > widest) widest = gap, cut = trial;
  }
  for (PetscInt i = 0; i < s->m; i++) s->select[i] = !(Decay(s, form, t, i) > cut);
}

/* Sorts the Schur form, and replaces S12 with the X of S11 X - X S22 = S12 */
static PetscErrorCode Separate(Schur *s, const DenseInverse *form, PetscReal t, PetscBool *ok)
{
  PetscBLASInt m = s->m, size = 8 * m, minus = -1, dropped, info;
  PetscReal    scale = 1, unused;

  PetscFunctionBegin;
#if defined(PETSC_USE_COMPLEX)
  LAPACKgees_("V", "N", NULL, &m, s->S, &m, &dropped, s->re, s->Q, &m, s->work, &size, s->rwork, NULL, &info);
  Select(s, form, t);
  if (!info)
    LAPACKtrsen_("N", "V", s->select, &m, s->S, &m, s->Q, &m, s->re, &s->kept, &unused, &unused, s->work, &size, &info);
#else
  PetscBLASInt iwork, one = 1;

  LAPACKgees_("V", "N", NULL, &m, s->S, &m, &dropped, s->re, s->im, s->Q, &m, s->work, &size, NULL, &info);
  Select(s, form, t);
  if (!info)
    LAPACKtrsen_("N", "V", s->select, &m, s->S, &m, s->Q, &m, s->re, s->im, &s->kept, &unused, &unused, s->work, &size,
                 &iwork, &one, &info);
#endif
  dropped = m - s->kept;
  if (!info && s->kept && dropped) {
    PetscScalar *S12 = s->S + s->kept * m;

    LAPACKtrsyl_("N", "N", &minus, &s->kept, &dropped, s->S, &m, S12 + s->kept, &m, S12, &m, &scale, &info);
  }
  *ok = (PetscBool)(!info && scale == 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = Q1 exp(-t T11) (c1 + X c2), where c = Q^H b */
static PetscErrorCode SchurExponential(PetscInt m, const PetscScalar Z[], const DenseInverse *form, PetscReal t,
                                       const PetscScalar b[], PetscScalar T[], PetscScalar y[], PetscBool *ok)
{
  Schur s = {.m = (PetscBLASInt)m};

  PetscFunctionBegin;
  PetscCall(PetscCalloc7(m * m, &s.S, m * m, &s.Q, m, &s.re, m, &s.im, 8 * m, &s.work, m, &s.rwork, m, &s.select));
  PetscCall(PetscArraycpy(s.S, Z, m * m));
  PetscCall(Separate(&s, form, t, ok));
  if (*ok) PetscCall(Invert(s.kept, s.S, m, form->sigma, T, ok));
  if (*ok) {
    const PetscInt k = s.kept;
    PetscScalar   *c = s.work, *live = s.work + m;

    DenseMultiply("CN", m, 1, m, s.Q, m, b, m, 0, c, m);
    DenseMultiply("NN", k, 1, m - k, s.S + k * m, m, c + k, m, 1, c, m);
    if (k) PetscCall(DensePhiAction(k, T, k, t, 0, c, live));
    DenseMultiply("NN", m, 1, k, s.Q, m, live, m, 0, y, m);
  }
  PetscCall(PetscFree7(s.S, s.Q, s.re, s.im, s.work, s.rwork, s.select));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = exp(-t T) b. A result that cannot be had is not finite. */
PetscErrorCode DenseInverseExponential(PetscInt m, const PetscScalar Z[], const DenseInverse *form, PetscReal t,
                                       const PetscScalar b[], PetscScalar y[])
{
  PetscScalar *T;
  PetscBool    ok;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(m * m, &T));
  PetscCall(Invert(m, Z, m, form->sigma, T, &ok));
  if (ok) {
    const PetscReal norm = DenseNorm1(m, T, m);

    ok = (PetscBool)(t * norm < PetscMax(1e3, form->accuracy / PETSC_MACHINE_EPSILON) &&
                     norm * form->zero < form->sigma);
  }
  if (ok) PetscCall(DensePhiAction(m, T, m, t, 0, b, y));
  if (ok && t * form->growth < 100)
    ok = (PetscBool)(DenseNorm2(m, y) < PetscExpReal(5 + t * form->growth) * DenseNorm2(m, b));
  if (!ok && !PetscIsInfOrNanReal(DenseNorm1(m, Z, m))) PetscCall(SchurExponential(m, Z, form, t, b, T, y, &ok));
  for (PetscInt i = 0; i < m && !ok; i++) y[i] = PETSC_MAX_REAL * (PetscReal)(m + 1);
  PetscCall(PetscFree(T));
  PetscFunctionReturn(PETSC_SUCCESS);
}
