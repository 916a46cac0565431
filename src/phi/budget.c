/*
  What a request may cost. A method is stopped once it has spent what another would be predicted to take, set-up included,
  and the plan chooses again with that knowledge. As in the ski rental problem, a wrong prediction then loses no more than
  a constant factor.
*/
#include "phi/phiimpl.h"

/* The cost of all requests so far, with the one in progress and with the set-ups of solvers */
static PetscReal Spent(Phi phi)
{
  return phi->counted + PhiRunningCost(phi) + phi->shift.setup_cost;
}

/* The cost of the request in progress, without set-ups */
PetscReal PhiRunningCost(Phi phi)
{
  const PhiCosts  *costs = &phi->plan.options[phi->plan.method][phi->plan.solver].costs;
  const PhiBudget *b     = &phi->budget;

  return costs->request + (phi->vectors - b->vectors) * costs->vector + phi->shift.solve_cost - b->solve_cost +
         b->dense;
}

/* Before the first method evaluates a request */
void PhiSetOverallBudget(Phi phi, PetscReal budget)
{
  phi->budget = (PhiBudget){.overall = budget > 0 ? phi->counted + phi->shift.setup_cost + budget : PETSC_MAX_REAL};
}

/* Before a method evaluates. The last that is tried has no limit but the caller's. */
void PhiOpenBudget(Phi phi, PetscBool last)
{
  PhiBudget      *b     = &phi->budget;
  const PetscReal start = phi->counted + phi->shift.setup_cost;

  *b       = (PhiBudget){.overall = b->overall, .start = start, .vectors = phi->vectors, .solve_cost = phi->shift.solve_cost};
  b->limit = last ? b->overall : PetscMin(start + PhiPlanBudget(&phi->plan, phi->workload.h), b->overall);
  phi->shift.allowance = PetscMax(b->limit - start, 0);
}

/* Work that grows with the dimension of a space, beyond the mean cost of a vector that the method predicts */
void PhiCountDense(Phi phi, PetscReal cost)
{
  phi->budget.dense += cost;
}

/* Fails the request if it is over its budget, or would be after the further vectors that it is sure to need */
PetscErrorCode PhiCheckBudget(Phi phi, PetscReal vectors)
{
  const PetscReal coming = vectors * phi->plan.options[phi->plan.method][phi->plan.solver].costs.vector;
  PhiBudget      *b      = &phi->budget;

  PetscFunctionBegin;
  if (b->overrun > 0 || Spent(phi) + coming <= b->limit) PetscFunctionReturn(PETSC_SUCCESS);
  b->limit = PetscMin(b->start + PhiPlanRevisedBudget(&phi->plan, phi->workload.h, PhiRunningCost(phi) + coming), b->overall);
  if (Spent(phi) + coming <= b->limit) {
    phi->shift.allowance = b->limit - Spent(phi);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  b->overrun   = PhiRunningCost(phi) + coming;
  b->exhausted = (PetscBool)(Spent(phi) + coming > b->overall);
  PetscCall(
      PhiFail(phi, PHI_DIVERGED_ITS, "the request costs over %g, which is beyond its budget", (double)b->overrun));
  PetscFunctionReturn(PETSC_SUCCESS);
}
