/* The method rational: a fresh space of exact shifted solves */
#include "phi/krylov/krylov.h"

static const PetscReal Vectors = 8;   /* of a request within a step, on any mesh */
static const PetscReal Passes  = 25;  /* over the basis, for each */
static const PetscReal Dense   = 3e4; /* the cost of its error estimate */

static PhiSuitability Predict(const PhiCostInput *c, PhiCosts *costs)
{
  const Pencil *pencil = c->pencil;

  *costs = (PhiCosts){.vectors    = PetscMin(Vectors, pencil->size + 2),
                      .per_vector = Passes * PencilPassCost(pencil) + PencilMassCost(pencil) + Dense,
                      .per_solve  = c->solver.iterations * ShiftIterationCost(pencil, &c->solver),
                      .update     = c->solver.setup};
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
