/*
  The method rational: a rational Krylov space, whose dimension does not grow with |hA|. By default all poles are equal,
  which makes it the shift-and-invert method with one real factorization. This file has its cost model.

  Reference: J. van den Eshof and M. Hochbruck, Preconditioning Lanczos approximations to the matrix exponential, SIAM
  J. Sci. Comput. 27 (2006).
*/
#include "phi/krylov/krylov.h"

static const PetscReal RationalVectors      = 8;   /* the vectors of a typical evaluation within a step, on any mesh */
static const PetscReal RationalVectorPasses = 25;  /* the vectors read or written for each of them */
static const PetscReal RationalEstimateCost = 3e4; /* the cost of the error estimate after each of them */

static PhiSuitability Predict(const PhiCostInput *c, PhiCosts *costs)
{
  const Pencil *pencil = c->pencil;

  *costs = (PhiCosts){.vectors = PetscMin(RationalVectors, pencil->size + 2),
                      .per_vector =
                          RationalVectorPasses * PencilPassCost(pencil) + PencilMassCost(pencil) + RationalEstimateCost,
                      .per_solve = c->solver.iterations * ShiftIterationCost(pencil, &c->solver),
                      .update    = c->solver.setup};
  if (pencil->singular_mass && c->settings->estimate == PHI_ESTIMATE_PAPER) return PHI_UNSUITABLE;
  return pencil->assembled || c->settings->pole_type == PHI_POLES_REAL ? PHI_SUITABLE : PHI_UNSUITABLE;
}

static PetscErrorCode Evaluate(Phi phi, void **data, const PhiEvaluation *eval)
{
  PetscBool full = PETSC_TRUE;

  (void)data;
  return KrylovEvaluate(phi, eval, PETSC_TRUE, &full);
}

const PhiOps PhiRational = {
    .name = PHIRATIONAL, .pole_scale = 1, .most_stable = PETSC_TRUE, .predict = Predict, .evaluate = Evaluate};
