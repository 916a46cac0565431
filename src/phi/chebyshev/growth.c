/*
  The growth of the T_j(X) b that eigenvalues off the interval cause. It is measured once for each A, as log(|T_m(X) v|
  / |v|) / m. The logarithm of such a norm is about convex in j, so this mean slope bounds the growth up to m. v is an
  input plus noise of the same norm, which brings in the modes that are too small in the input to show.
*/
#include "phi/chebyshev/chebyshev.h"
#include <float.h>

static const PetscReal MinDegreeMargin         = 1.15; /* a measurement holds for degrees up to m / MinDegreeMargin */
static const PetscReal DegreeHeadroom          = 1.6;  /* m over the degree in use, so that longer steps can reuse it */
static const PetscReal MinMeasuredDegreeFactor = 2;    /* below this multiple of sqrt(width), growth does not show */

/* Discards a measurement for another A or interval. A Hermitian semidefinite pencil needs none. */
void ChebyshevUpdateGrowth(const Recurrence *r, Growth *growth)
{
  const Pencil *pencil = &r->phi->shift.pencil;

  if (growth->version != r->phi->versions[PHI_OPERATOR] || growth->lambda_max != r->lambda_max)
    *growth = (Growth){.version = r->phi->versions[PHI_OPERATOR], .lambda_max = r->lambda_max};
  if (pencil->hermitian && pencil->growth == 0) growth->degree = PETSC_MAX_INT;
}

/* Measures the growth unless it is known up to this degree. The work vectors are overwritten. */
PetscErrorCode ChebyshevMeasureGrowth(const Recurrence *r, const PhiEvaluation *eval, PetscInt degree, Growth *growth)
{
  Phi             phi        = r->phi;
  const PetscReal width      = PhiLongestTime(eval) * r->lambda_max,
                  min_degree = MinMeasuredDegreeFactor * PetscSqrtReal(width);
  const PetscInt m           = (PetscInt)(DegreeHeadroom * PetscMax(degree, min_degree)) + 2;
  Vec          v = phi->work[PHI_NUM_WORK - 1], y = phi->work[PHI_NUM_WORK - 2], scale = phi->shift.pencil.mass_inverse;
  PetscInt     k = 0;
  PetscReal    before, after = PETSC_MAX_REAL;
  PetscScalar *c;

  PetscFunctionBegin;
  if (growth->degree >= MinDegreeMargin * PetscMax(degree, min_degree)) PetscFunctionReturn(PETSC_SUCCESS);
  while (!eval->b[k]) k++;
  PetscCall(VecNorm(phi->shift.pencil.probe, NORM_2, &before));
  PetscCall(ExprkCombine(v, 2, (PetscScalar[]){1 / eval->norms[k], 1 / before},
                         (Vec[]){eval->b[k], phi->shift.pencil.probe}));
  if (scale) PetscCall(VecPointwiseMult(y, scale, v));
  PetscCall(VecNorm(scale ? y : v, NORM_2, &before));
  PetscCall(PetscCalloc1(m + 1, &c));
  c[m] = 1;
  /* First in single precision, unless the series is too long for that; then in double, if single has overflowed */
  for (PetscInt doubles = width * FLT_EPSILON < 1 ? 0 : m + 1; doubles <= m + 1 && !(after < PETSC_MAX_REAL);
       doubles += m + 1) {
    PetscCall(PackedSum(r->A, &(PackedSeries){1, 2 / r->lambda_max, scale, m + 1, 1, c, &v, doubles}, phi->work, y));
    PetscCall(VecNorm(y, NORM_2, &after));
    phi->vectors += doubles ? m : m / 2;
  }
  PetscCall(PetscFree(c));
  if (!(after < PETSC_MAX_REAL)) after = PETSC_MAX_REAL;
  if (after > before)
    growth->growth_rate = PetscMax(growth->growth_rate, (PetscLogReal(after) - PetscLogReal(before)) / m);
  growth->degree = m;
  PetscFunctionReturn(PETSC_SUCCESS);
}
