/* Serving a request: trivial cases, the planned method, and another if that fails */
#include "phi/phiimpl.h"
#include <float.h>

static const PetscReal Doubt    = 1e3;  /* by how much a mass matrix or non-normality may spoil a bound in the 2-norm */
static const PetscReal Harder   = 5;    /* usual requests that one is worth if a method has not served it */
static const PetscReal Strong   = 1.25; /* the weakness of a solver that is not to blame for a failure */
static const PetscReal Faintest = 1e-5; /* of its tolerance, for a result whose size is wanted */
static const PetscReal MostRounding = 3; /* tolerances, beyond which a request goes to a more stable method */
enum { MOST_TRIES = 6 };                 /* of one request, of which the last two have no budget of their own */

/* |b_k|, in one reduction. Zero vectors are taken out of the request. */
static PetscErrorCode Measure(Phi phi, PhiEvaluation *request)
{
  PetscReal *norms = request->norms;
  PetscInt   p     = 0;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(norms, PHI_MAX_TERMS + 1));
  for (PetscInt k = 0; k <= request->p; k++)
    if (request->b[k]) PetscCall(VecNormBegin(request->b[k], NORM_2, &norms[k]));
  for (PetscInt k = 0; k <= request->p; k++)
    if (request->b[k]) PetscCall(VecNormEnd(request->b[k], NORM_2, &norms[k]));
  for (PetscInt k = 0; k <= request->p; k++) {
    if (PetscIsInfOrNanReal(norms[k]))
      PetscCall(PhiFail(phi, PHI_DIVERGED_NANORINF,
                        "the vector b_%" PetscInt_FMT " is not finite, or its norm overflows; check what computes it",
                        k));
    if (norms[k] == 0) request->b[k] = NULL;
    else p = k;
  }
  request->p = p;
  if (!phi->shift.pencil.finite)
    PetscCall(PhiFail(phi, PHI_DIVERGED_NANORINF, "A or M has an entry that is not finite; check what assembles it"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether zero is within the tolerance of every output */
static PetscBool Negligible(Phi phi, const PhiEvaluation *request)
{
  const Pencil   *pencil = &phi->shift.pencil;
  const PetscReal doubt  = (pencil->hermitian && !pencil->M ? 2 : Doubt) / (request->needs_magnitude ? Faintest : 1);

  if (!request->p && !request->b[0]) return PETSC_TRUE;
  if (pencil->singular || pencil->growth > 1 / PhiLongestTime(request)) return PETSC_FALSE;
  for (PetscInt j = 0; j < request->n; j++)
    if (doubt * PhiUndamped(phi, request, j) * PetscExpReal(pencil->growth * request->t[j]) > request->atol[j])
      return PETSC_FALSE;
  return PETSC_TRUE;
}

static PetscErrorCode Run(Phi phi, const PhiOps *ops, PhiEvaluation *request, PetscBool last)
{
  PhiPlan  *plan = &phi->plan;
  PetscReal counted;

  PetscFunctionBegin;
  phi->reason   = PHI_CONVERGED_ITERATING;
  phi->rounding = (PhiRounding){0};
  request->expected =
      plan->options[plan->method][plan->solver].costs.vectors * PhiPlanEffort(plan, plan->method, plan->solver);
  phi->predicted += PhiPlanRequestCost(plan, plan->method, plan->solver);
  PhiOpenBudget(phi, last);
  PetscCall(ops->evaluate(phi, &phi->data[plan->method], request));
  phi->shift.allowance = 0;
  counted              = PhiRunningCost(phi);
  phi->counted += counted;
  if (!phi->reason) phi->reason = PHI_CONVERGED_TOL;
  if (phi->reason < 0) PetscFunctionReturn(PETSC_SUCCESS);
  phi->served[plan->method]++;
  PhiPlanLearn(plan, counted, phi->shift.solve_cost - phi->budget.solve_cost, phi->workload.h);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The planned method, and others for as long as one overruns its budget, does not converge or rounds too much */
static PetscErrorCode Dispatch(Phi phi, const PhiOps *const methods[], PhiEvaluation *request)
{
  PhiPlan *plan = &phi->plan;

  PetscFunctionBegin;
  for (PetscInt tried = 1, failures = 0; tried <= MOST_TRIES; tried++) {
    const PhiOps   *ops    = methods[plan->method];
    PhiOption      *option = &plan->options[plan->method][plan->solver];
    const PetscReal before = phi->counted;
    PetscBool       rounded;

    PetscCall(Run(phi, ops, request, (PetscBool)(tried >= MOST_TRIES - 1)));
    rounded = (PetscBool)(phi->reason > 0 && phi->rounding.tolerances > MostRounding && !ops->stable);
    if (!rounded && (phi->reason != PHI_DIVERGED_ITS || phi->budget.exhausted || (request->may_fail && ops->whole)))
      break;
    if (phi->budget.overrun > 0) PhiPlanOverran(plan, phi->budget.overrun);
    else {
      /* A better solver helps only a method that has solved weakly, and that only once */
      const PetscBool all = (PetscBool)(failures++ > 0 || rounded || !ops->whole || option->weakness < Strong);

      option->rounded = rounded;
      PhiPlanFailed(plan, phi->workload.h, phi->counted - before, all);
    }
    phi->workload.evaluations *= Harder;
    PetscCall(PhiChoose(phi));
    phi->workload.evaluations /= Harder;
    if (phi->budget.overrun == 0 && option == &plan->options[plan->method][plan->solver]) break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* *tiny is the size of data that are so small that the request was not served, or 0 */
static PetscErrorCode Serve(Phi phi, const PhiOps *const methods[], const PhiEvaluation *given, PetscReal *tiny)
{
  PhiEvaluation request = *given;
  PetscReal  size    = 0;
  PetscBool  lifted;

  PetscFunctionBegin;
  *tiny = 0;
  PetscCall(PhiLift(phi, &request, &lifted));
  PetscCall(Measure(phi, &request));
  if (phi->reason) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt k = 0; k <= request.p; k++) size = PetscMax(size, request.norms[k]);
  for (PetscInt k = 0; k <= given->p && size < EXPRK_TINY; k++) {
    PetscReal largest = 0;

    if (given->b[k]) PetscCall(VecNorm(given->b[k], NORM_INFINITY, &largest));
    size = PetscMax(size, largest);
  }
  if (size > 0 && size < EXPRK_TINY) {
    *tiny = size;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (Negligible(phi, &request)) {
    for (PetscInt j = 0; j < request.n; j++) PetscCall(VecZeroEntries(request.x[j]));
    phi->reason = PHI_CONVERGED_TOL;
  } else PetscCall(Dispatch(phi, methods, &request));
  if (phi->reason > 0 && lifted) PetscCall(PhiLower(phi, given));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A request is linear in its data, so tiny ones are served at a size that has squares */
static PetscErrorCode ServeMagnified(Phi phi, const PhiOps *const methods[], const PhiEvaluation *given, PetscReal size)
{
  const PetscReal factor  = ldexp(1, -ilogb(PetscMax(size, DBL_MIN)));
  PhiEvaluation      request = *given;
  PetscReal      *atol;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(request.n, &atol));
  for (PetscInt j = 0; j < request.n; j++) atol[j] = PetscMin(factor * given->atol[j], PETSC_MAX_REAL);
  request.atol = atol;
  for (PetscInt k = 0; k <= request.p; k++) {
    if (!given->b[k]) continue;
    if (!phi->copies[k]) PetscCall(VecDuplicate(given->b[k], &phi->copies[k]));
    PetscCall(ExprkCombine(request.b[k] = phi->copies[k], 1, (PetscScalar[]){factor}, &given->b[k]));
  }
  PetscCall(Serve(phi, methods, &request, &size));
  for (PetscInt j = 0; j < request.n && phi->reason > 0; j++) PetscCall(VecScale(request.x[j], 1 / factor));
  phi->rounding.norm /= factor;
  if (phi->rounding.sample) PetscCall(VecScale(phi->rounding.sample, 1 / factor));
  PetscCall(PetscFree(atol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Serves a request under the last PhiPrepare(). A failure is no error: PhiGetFailure() has its cause. */
PetscErrorCode PhiEvaluate(Phi phi, const PhiEvaluation *request, PetscBool *ok)
{
  const PetscInt       before = phi->vectors;
  const PhiOps *const *methods;
  PetscReal            tiny;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PHI_Solve, phi, 0, 0, 0));
  (void)PhiGetMethods(&methods);
  for (PetscInt i = 0; i < PHI_WORK; i++)
    if (!phi->work[i]) PetscCall(VecDuplicate(request->x[0], &phi->work[i]));
  phi->reason   = PHI_CONVERGED_ITERATING;
  phi->rounding = (PhiRounding){0};
  phi->requests++;
  PhiSetOverallBudget(phi, request->budget);
  PetscCall(Serve(phi, methods, request, &tiny));
  if (tiny > 0) PetscCall(ServeMagnified(phi, methods, request, tiny));
  *ok = (PetscBool)(phi->reason > 0);
  PetscCall(PetscLogEventEnd(PHI_Solve, phi, 0, 0, 0));
  PetscCall(PhiReport(phi, methods[phi->plan.method]->name, phi->vectors - before));
  PetscFunctionReturn(PETSC_SUCCESS);
}
