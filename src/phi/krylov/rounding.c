/*
  The rounding error of a Krylov approximation.

  Each column of the relation T V K = V L holds up to a few roundings of its norm. What that does to the result depends on
  the conditioning of the projected exponential, which a stiff or non-normal T can make arbitrarily bad. So the projected
  problem is solved again with columns that are perturbed at random by that much, and the change is the estimate: a
  statistical condition estimate (Kenney and Laub, SIAM J. Sci. Comput. 15, 1994).
*/
#include "phi/krylov/krylov.h"

static const PetscReal Perturbation = 4 * PETSC_MACHINE_EPSILON; /* of its column's norm, for each entry at most */
static const PetscReal Negligible   = 0.01; /* of the target: an a priori bound below this saves the second solution */

/* A pessimistic bound, in which an error that one growth has magnified may meet the same growth again */
static PetscReal APrioriBound(const Krylov *k, const KrylovGoal *goal)
{
  const PetscReal growth = PetscMax(1, DenseNorm2(k->m, goal->y) / k->beta);
  const PetscReal norm   = k->rational ? k->amplification : goal->t * DenseNorm1(k->m, k->L, k->ld);

  return PHI_MIN_RTOL * k->beta * PetscSqr(growth * PetscMax(1, norm));
}

static void Perturb(const Krylov *k, const PetscScalar from[], PetscInt64 seed, PetscScalar to[])
{
  for (PetscInt j = 0; j < k->m; j++) {
    const PetscReal size = Perturbation * DenseNorm2(k->vectors, from + j * k->ld);

    for (PetscInt i = j * k->ld; i < j * k->ld + k->m; i++) to[i] = from[i] + size * (2 * ExprkUniform(seed + i) - 1);
  }
}

/* For a goal that has passed KrylovJudge(). Unless the rounding is negligible, it is *sampled: y holds its coordinates. */
PetscErrorCode KrylovEstimateRounding(const Krylov *k, const KrylovGoal *goal, PetscReal *rounding, PetscScalar y[],
                                      PetscBool *sampled)
{
  const PetscInt size      = k->ld * k->m;
  Krylov         perturbed = *k;

  PetscFunctionBegin;
  *sampled  = PETSC_FALSE;
  *rounding = k->m ? APrioriBound(k, goal) : 0;
  if (*rounding <= Negligible * goal->target) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscLogEventBegin(PHI_Dense, k->phi, 0, 0, 0));
  PetscCall(PetscMalloc2(size, &perturbed.K, size, &perturbed.L));
  Perturb(k, k->K, 0, perturbed.K);
  Perturb(k, k->L, size, perturbed.L);
  PetscCall(KrylovCoordinates(&perturbed, k->m, goal->t, goal->atol, y));
  for (PetscInt i = 0; i < k->m; i++) y[i] -= goal->y[i];
  *rounding = DenseNorm2(k->m, y);
  /* A solve that magnifies beyond the precision has lost the vector that it was given, and the projection cannot tell */
  if (PetscIsInfOrNanReal(*rounding) || PETSC_MACHINE_EPSILON * k->amplification > 1)
    *rounding = PetscMax(DenseNorm2(k->m, goal->y), k->beta);
  else *sampled = (PetscBool)(*rounding > Negligible * goal->target);
  PetscCall(PetscFree2(perturbed.K, perturbed.L));
  PetscCall(PetscLogEventEnd(PHI_Dense, k->phi, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
