/*
  exp(-t T) b, given Z = (sigma + T)^-1, as a shift-and-invert Krylov space provides it. Z may be singular, or nearly
  so: such modes are infinitely stiff.

  Inverting Z costs a relative error of epsilon |t T|. Where that is too much, an ordered Schur form and a Sylvester
  equation split off the modes that have decayed by the time t, and only the others are inverted.
*/
#include "dense/dense.h"
#include <slepcblaslapack.h>

/* The direct inversion */
static const PetscReal SafeInverseNorm    = 1e3; /* up to this |t T|, the Schur form would be no more accurate */
static const PetscReal MaxCheckedGrowth   = 100; /* up to this t growth, the norm of the result is checked */
static const PetscReal ResultGrowthMargin = 5;   /* a result larger than exp(t growth + this) |b| has a spurious mode */

/* The splitting, in terms of t Re(lambda) */
static const PetscReal ModeGrowthMargin = 20; /* a mode that grows faster than t growth + this is spurious */
enum { MIN_CUT = 50 };                        /* modes beyond this have decayed below rounding */
enum { CUT_CANDIDATES = 5 };                  /* the cuts that are tried: MIN_CUT, and its doublings */

enum { WORK_PER_ROW = 8 }; /* the work space for LAPACK's gees and trsen */

/* Z = Q S Q^H, with S = [S11 S12; 0 S22], where S11 has the modes that have not decayed */
typedef struct {
  PetscBLASInt  m;      /* the order of S */
  PetscBLASInt  kept;   /* the order of S11 */
  PetscBLASInt *select; /* for each eigenvalue, whether it belongs to S11 */
  PetscScalar  *S, *Q;
  PetscScalar  *re, *im; /* the eigenvalues of Z; a complex build uses only re */
  PetscScalar  *work;
  PetscReal    *rwork;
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

/* t times the real part of eigenvalue i of T; PETSC_MAX_REAL for an infinitely stiff or spurious mode */
static PetscReal Decay(const Schur *s, const DenseInverse *form, PetscReal t, PetscInt i)
{
  const PetscReal size = PetscSqrtReal(PetscSqr(PetscAbsScalar(s->re[i])) + PetscSqr(PetscAbsScalar(s->im[i])));
  PetscReal       decay;

  if (size * form->sigma <= form->zero) return PETSC_MAX_REAL;
  decay = t * (PetscRealPart(s->re[i]) / size / size - form->sigma);
  return decay < -ModeGrowthMargin - t * form->growth ? PETSC_MAX_REAL : decay;
}

/* Selects the modes below a cut. The cut farthest from all modes gives the best conditioned Sylvester equation. */
static void Select(Schur *s, const DenseInverse *form, PetscReal t)
{
  PetscReal cut = MIN_CUT, widest = 0;

  for (PetscInt k = 0; k < CUT_CANDIDATES; k++) {
    const PetscReal trial = MIN_CUT << k;
    PetscReal       gap   = 1;

    for (PetscInt i = 0; i < s->m; i++) gap = PetscMin(gap, PetscAbsReal(Decay(s, form, t, i) / trial - 1));
    if (gap > widest) {
      widest = gap;
      cut    = trial;
    }
  }
  for (PetscInt i = 0; i < s->m; i++) s->select[i] = !(Decay(s, form, t, i) > cut);
}

/* Sorts the Schur form, and replaces S12 with the X of S11 X - X S22 = S12 */
static PetscErrorCode BlockDiagonalize(Schur *s, const DenseInverse *form, PetscReal t, PetscBool *ok)
{
  PetscBLASInt m = s->m, size = WORK_PER_ROW * m, minus = -1, dropped, info;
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
  PetscCall(
      PetscCalloc7(m * m, &s.S, m * m, &s.Q, m, &s.re, m, &s.im, WORK_PER_ROW * m, &s.work, m, &s.rwork, m, &s.select));
  PetscCall(PetscArraycpy(s.S, Z, m * m));
  PetscCall(BlockDiagonalize(&s, form, t, ok));
  if (*ok) PetscCall(Invert(s.kept, s.S, m, form->sigma, T, ok));
  if (*ok) {
    const PetscInt k = s.kept;
    PetscScalar   *c = s.work, *result = s.work + m;

    DenseMultiply("CN", m, 1, m, s.Q, m, b, m, 0, c, m);
    DenseMultiply("NN", k, 1, m - k, s.S + k * m, m, c + k, m, 1, c, m);
    if (k) PetscCall(DensePhiAction(k, T, k, t, 0, c, result));
    DenseMultiply("NN", m, 1, k, s.Q, m, result, m, 0, y, m);
  }
  PetscCall(PetscFree7(s.S, s.Q, s.re, s.im, s.work, s.rwork, s.select));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = exp(-t T) b. If that cannot be computed, y is infinite. */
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

    ok = (PetscBool)(t * norm < PetscMax(SafeInverseNorm, form->accuracy / PETSC_MACHINE_EPSILON) &&
                     norm * form->zero < form->sigma);
  }
  if (ok) PetscCall(DensePhiAction(m, T, m, t, 0, b, y));
  if (ok && t * form->growth < MaxCheckedGrowth)
    ok = (PetscBool)(DenseNorm2(m, y) < PetscExpReal(ResultGrowthMargin + t * form->growth) * DenseNorm2(m, b));
  if (!ok && !PetscIsInfOrNanReal(DenseNorm1(m, Z, m))) PetscCall(SchurExponential(m, Z, form, t, b, T, y, &ok));
  for (PetscInt i = 0; i < m && !ok; i++) y[i] = (PetscReal)INFINITY;
  PetscCall(PetscFree(T));
  PetscFunctionReturn(PETSC_SUCCESS);
}
