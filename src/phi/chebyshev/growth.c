/*
  How fast the T_j(X) b grow by eigenvalues off the interval. It is measured once for each A, as the norm of T_m(X) v. The
  logarithm of such a norm is about convex in j, so its mean slope bounds the growth up to m. Half of v is noise, which
  holds the modes that are too small in the data to show there.
*/
#include "phi/chebyshev/chebyshev.h"
#include <float.h>

static const PetscReal Ahead = 1.6, Margin = 1.15; /* m over the degree in use: when it is measured, and at least */
static const PetscReal LeastRoots = 2;             /* the least m, over the root of the width */

/* The growth for the present A and interval; nothing is known of it at first */
void ChebyshevUpdateGrowth(const Recurrence *r, Growth *growth)
{
  const Pencil *pencil = &r->phi->shift.pencil;

  if (growth->version != r->phi->versions[PHI_OPERATOR] || growth->top != r->top)
    *growth = (Growth){.version = r->phi->versions[PHI_OPERATOR], .top = r->top};
  if (pencil->hermitian && pencil->growth == 0) growth->degree = PETSC_MAX_INT;
}

/* Makes sure that the rate holds for series of that degree. It takes the work vectors. */
PetscErrorCode ChebyshevMeasureGrowth(const Recurrence *r, const PhiEvaluation *eval, PetscInt degree, Growth *growth)
{
  Phi             phi   = r->phi;
  const PetscReal width = PhiLongestTime(eval) * r->top, least = LeastRoots * PetscSqrtReal(width);
  const PetscInt  m = (PetscInt)(Ahead * PetscMax(degree, least)) + 2;
  Vec          v = phi->work[PHI_NUM_WORK - 1], y = phi->work[PHI_NUM_WORK - 2], scale = phi->shift.pencil.mass_inverse;
  PetscInt     k = 0;
  PetscReal    before, after = PETSC_MAX_REAL;
  PetscScalar *c;

  PetscFunctionBegin;
  if (growth->degree >= Margin * PetscMax(degree, least)) PetscFunctionReturn(PETSC_SUCCESS);
  while (!eval->b[k]) k++;
  PetscCall(VecNorm(phi->shift.pencil.probe, NORM_2, &before));
  PetscCall(ExprkCombine(v, 2, (PetscScalar[]){1 / eval->norms[k], 1 / before},
                         (Vec[]){eval->b[k], phi->shift.pencil.probe}));
  if (scale) PetscCall(VecPointwiseMult(y, scale, v));
  PetscCall(VecNorm(scale ? y : v, NORM_2, &before));
  PetscCall(PetscCalloc1(m + 1, &c));
  c[m] = 1;
  /* Single precision will do, unless the series is too long for it or overflows */
  for (PetscInt doubles = width * FLT_EPSILON < 1 ? 0 : m + 1; doubles <= m + 1 && !(after < PETSC_MAX_REAL);
       doubles += m + 1) {
    PetscCall(PackedSum(r->A, &(PackedSeries){1, 2 / r->top, scale, m + 1, 1, c, &v, doubles}, phi->work, y));
    PetscCall(VecNorm(y, NORM_2, &after));
    phi->vectors += doubles ? m : m / 2;
  }
  PetscCall(PetscFree(c));
  if (!(after < PETSC_MAX_REAL)) after = PETSC_MAX_REAL;
  if (after > before) growth->rate = PetscMax(growth->rate, (PetscLogReal(after) - PetscLogReal(before)) / m);
  growth->degree = m;
  PetscFunctionReturn(PETSC_SUCCESS);
}
