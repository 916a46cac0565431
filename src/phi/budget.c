/*
  The limit on the cost of an evaluation. A method is stopped once it has cost what the best alternative is predicted
  to, set-up included, and the selection is repeated with that knowledge. As in the ski rental problem, a wrong
  prediction then loses no more than a constant factor.
*/
#include "phi/phiimpl.h"

/* The cost of all evaluations so far, with the one in progress and with the set-ups of solvers */
static PetscReal TotalCost(Phi phi)
{
  return phi->counted + PhiRunningCost(phi) + phi->shift.setup_cost;
}

/* The cost of the running method so far, without set-ups */
PetscReal PhiRunningCost(Phi phi)
{
  const PhiCosts  *costs = &PhiSelected(&phi->selection)->costs;
  const PhiBudget *b     = &phi->budget;

  return costs->fixed + (phi->vectors - b->start_vectors) * costs->per_vector + phi->shift.solve_cost -
         b->start_solve_cost + b->dense_cost;
}

/* Starts an evaluation that may cost `budget` over all the methods that it tries; 0 means no limit */
void PhiSetCallerBudget(Phi phi, PetscReal budget)
{
  phi->budget =
      (PhiBudget){.caller_limit = budget > 0 ? phi->counted + phi->shift.setup_cost + budget : PETSC_MAX_REAL};
}

/* Starts a method that may cost `budget`, within the caller's limit */
void PhiSetMethodBudget(Phi phi, PetscReal budget)
{
  PhiBudget      *b     = &phi->budget;
  const PetscReal start = phi->counted + phi->shift.setup_cost;

  *b                        = (PhiBudget){.caller_limit     = b->caller_limit,
                                          .method_limit     = PetscMin(start + budget, b->caller_limit),
                                          .start_cost       = start,
                                          .start_vectors    = phi->vectors,
                                          .start_solve_cost = phi->shift.solve_cost};
  phi->shift.max_solve_cost = PetscMax(b->method_limit - start, 0);
}

/* Counts work that grows with the dimension of a subspace, and so is not in the predicted cost per vector */
void PhiAddDenseCost(Phi phi, PetscReal cost)
{
  phi->budget.dense_cost += cost;
}

/* Fails the evaluation if it is over its budget, or would be after the further vectors that it is sure to need */
PetscErrorCode PhiCheckBudget(Phi phi, PetscReal vectors)
{
  const PetscReal further = vectors * PhiSelected(&phi->selection)->costs.per_vector;
  const PetscReal running = PhiRunningCost(phi) + further, total = TotalCost(phi) + further;
  PhiBudget      *b = &phi->budget;

  PetscFunctionBegin;
  if (b->overrun > 0 || total <= b->method_limit) PetscFunctionReturn(PETSC_SUCCESS);
  b->method_limit =
      PetscMin(b->start_cost + PhiSelectionRevisedBudget(&phi->selection, phi->workload.h, running), b->caller_limit);
  if (total <= b->method_limit) {
    phi->shift.max_solve_cost = b->method_limit - TotalCost(phi);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  b->overrun   = running;
  b->exhausted = (PetscBool)(total > b->caller_limit);
  PetscCall(
      PhiFail(phi, PHI_DIVERGED_ITS, "the evaluation costs over %g, which is beyond its budget", (double)running));
  PetscFunctionReturn(PETSC_SUCCESS);
}
