/* The method rational: a fresh space of exact shifted solves */
#include "phi/krylov/krylov.h"

static const PetscReal Vectors = 8;   /* of a request within a step, on any mesh */
static const PetscReal Passes  = 25;  /* over the basis, for each */
static const PetscReal Dense   = 3e4; /* the cost of its error estimate */

static PhiFitness Predict(const PhiCase *c, PhiCosts *costs)
{
  const Pencil *pencil = c->pencil;

  *costs = (PhiCosts){.vectors = PetscMin(Vectors, pencil->size + 2),
                      .vector  = Passes * PencilPassCost(pencil) + PencilMassCost(pencil) + Dense,
                      .solving = c->solver.iterations * ShiftIterationCost(pencil, &c->solver),
                      .renewal = c->solver.setup};
  if (pencil->singular && c->settings->estimate == PHI_ESTIMATE_PAPER) return PHI_CANNOT;
  return pencil->entries || c->settings->pole_type == PHI_POLES_REAL ? PHI_OFFERS : PHI_CANNOT;
}

static PetscErrorCode Evaluate(Phi phi, void **data, const PhiEvaluation *request)
{
  PetscBool full = PETSC_TRUE;

  (void)data;
  return KrylovEvaluate(phi, request, PETSC_TRUE, &full);
}

const PhiOps PhiRational = {
    .name = PHIRATIONAL, .pole = 1, .stable = PETSC_TRUE, .predict = Predict, .evaluate = Evaluate};
