/*
  The rounding error of a Krylov approximation.

  Each column of the relation T V K = V L holds up to a few roundings of its norm. The effect on the result depends on
  the conditioning of the projected exponential, which a stiff or non-normal T can make arbitrarily bad. So the
  projected problem is solved again with columns that are perturbed at random by that much, and the change is the
  estimate.

  Reference: C. S. Kenney and A. J. Laub, Small-sample statistical condition estimates for general matrix functions,
  SIAM J. Sci. Comput. 15 (1994).
*/
#include "phi/krylov/krylov.h"

/* A rounding error below this fraction of the target needs no closer estimate than the a priori bound */
static const PetscReal NegligibleRoundingFraction = 0.01;

/* A pessimistic bound, in which an error that has been amplified once may be amplified again */
static PetscReal APrioriBound(const Krylov *k, const KrylovOutput *out)
{
  const PetscReal growth = PetscMax(1, DenseNorm2(k->m, out->y) / k->beta);
  const PetscReal norm   = k->rational ? k->amplification : out->t * DenseNorm1(k->m, k->L, k->ld);

  return PHI_MIN_RTOL * k->beta * PetscSqr(growth * PetscMax(1, norm));
}

static void Perturb(const Krylov *k, const PetscScalar from[], PetscInt64 seed, PetscScalar to[])
{
  for (PetscInt j = 0; j < k->m; j++) {
    const PetscReal size = KRYLOV_RELATION_ROUNDING * DenseNorm2(k->vectors, from + j * k->ld);

    for (PetscInt i = j * k->ld; i < j * k->ld + k->m; i++) to[i] = from[i] + size * (2 * ExprkUniform(seed + i) - 1);
  }
}

/* For a converged output. If *sampled, the error is not negligible and y holds the coordinates of a sample. */
PetscErrorCode KrylovEstimateRounding(const Krylov *k, const KrylovOutput *out, PetscReal *rounding, PetscScalar y[],
                                      PetscBool *sampled)
{
  const PetscInt size      = k->ld * k->m;
  Krylov         perturbed = *k;

  PetscFunctionBegin;
  *sampled  = PETSC_FALSE;
  *rounding = k->m ? APrioriBound(k, out) : 0;
  if (*rounding <= NegligibleRoundingFraction * out->target) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscLogEventBegin(PHI_Dense, k->phi, 0, 0, 0));
  PetscCall(PetscMalloc2(size, &perturbed.K, size, &perturbed.L));
  Perturb(k, k->K, 0, perturbed.K);
  Perturb(k, k->L, size, perturbed.L);
  PetscCall(KrylovCoordinates(&perturbed, k->m, out->t, out->atol, y));
  for (PetscInt i = 0; i < k->m; i++) y[i] -= out->y[i];
  *rounding = DenseNorm2(k->m, y);
  /* A solve that amplifies by more than 1 / epsilon has lost its input, and the projection cannot show that */
  if (PetscIsInfOrNanReal(*rounding) || PETSC_MACHINE_EPSILON * k->amplification > 1)
    *rounding = PetscMax(DenseNorm2(k->m, out->y), k->beta);
  else *sampled = (PetscBool)(*rounding > NegligibleRoundingFraction * out->target);
  PetscCall(PetscFree2(perturbed.K, perturbed.L));
  PetscCall(PetscLogEventEnd(PHI_Dense, k->phi, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
