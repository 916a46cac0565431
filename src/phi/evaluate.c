/*
  PhiEvaluate(). It eliminates Dirichlet values, disposes of inputs that are negligible, and runs the selected method.
  If that exceeds its budget, does not converge or loses too much to rounding, it selects again and runs another.
*/
#include "phi/phiimpl.h"
#include <float.h>

/* Safety factors on the bound |x| <= PhiUndampedNorm() exp(growth t), by which a result is found to be negligible */
static const PetscReal HermitianBoundSafety = 2;   /* for a Hermitian A without M, where the bound holds */
static const PetscReal GeneralBoundSafety   = 1e3; /* a mass matrix or non-normality can spoil it in the 2-norm */

/* A result whose magnitude is needed is negligible only below this fraction of its tolerance */
static const PetscReal MinMagnitudeRatio = 1e-5;
/* A failure suggests hard evaluations ahead, so the next selection weighs them this much more against set-ups */
static const PetscReal WorkloadFactorAfterFailure = 5;
/* A solver with fewer preconditioner applications per solve is nearly exact, and not the cause of a failure */
static const PetscReal NearlyExactApplies = 1.25;
/* The rounding error, in tolerances, beyond which an evaluation is repeated with the most stable method */
static const PetscReal RetryRoundingRatio = 3;

enum { MAX_ATTEMPTS = 6 };      /* ends an evaluation on which one method after another fails */
enum { BUDGETED_ATTEMPTS = 4 }; /* later attempts have only the caller's budget, so that one can finish */

/* Computes the |b_k| in one reduction, and removes zero vectors from the evaluation */
static PetscErrorCode ComputeInputNorms(Phi phi, PhiEvaluation *eval)
{
  PetscReal *norms = eval->norms;
  PetscInt   p     = 0;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(norms, PHI_MAX_TERMS + 1));
  for (PetscInt k = 0; k <= eval->p; k++)
    if (eval->b[k]) PetscCall(VecNormBegin(eval->b[k], NORM_2, &norms[k]));
  for (PetscInt k = 0; k <= eval->p; k++)
    if (eval->b[k]) PetscCall(VecNormEnd(eval->b[k], NORM_2, &norms[k]));
  for (PetscInt k = 0; k <= eval->p; k++) {
    if (PetscIsInfOrNanReal(norms[k]))
      PetscCall(PhiFail(phi, PHI_DIVERGED_NANORINF,
                        "the vector b_%" PetscInt_FMT " is not finite, or its norm overflows; check what computes it",
                        k));
    if (norms[k] == 0) eval->b[k] = NULL;
    else p = k;
  }
  eval->p = p;
  if (!phi->shift.pencil.finite)
    PetscCall(PhiFail(phi, PHI_DIVERGED_NANORINF, "A or M has an entry that is not finite; check what assembles it"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether zero is within the tolerance of every output */
static PetscBool IsNegligible(Phi phi, const PhiEvaluation *eval)
{
  const Pencil   *pencil = &phi->shift.pencil;
  const PetscReal safety = (pencil->hermitian && !pencil->M ? HermitianBoundSafety : GeneralBoundSafety) /
                           (eval->needs_magnitude ? MinMagnitudeRatio : 1);

  if (!eval->p && !eval->b[0]) return PETSC_TRUE;
  if (pencil->singular_mass || pencil->growth > 1 / PhiLongestTime(eval)) return PETSC_FALSE;
  for (PetscInt j = 0; j < eval->n; j++)
    if (safety * PhiUndampedNorm(phi, eval, j) * PetscExpReal(pencil->growth * eval->t[j]) > eval->atol[j])
      return PETSC_FALSE;
  return PETSC_TRUE;
}

/* One attempt with the selected method and solver */
static PetscErrorCode RunMethod(Phi phi, const PhiOps *ops, PhiEvaluation *eval, PetscReal budget)
{
  PhiSelection *selection = &phi->selection;
  PetscReal     counted;

  PetscFunctionBegin;
  phi->reason   = PHI_CONVERGED_ITERATING;
  phi->rounding = (PhiRounding){0};
  eval->expected_vectors =
      PhiSelected(selection)->costs.vectors * PhiSelectionCorrection(selection, selection->method, selection->solver);
  phi->predicted += PhiSelectionEvaluationCost(selection, selection->method, selection->solver);
  PhiSetMethodBudget(phi, budget);
  PetscCall(ops->evaluate(phi, &phi->data[selection->method], eval));
  phi->shift.max_solve_cost = 0;
  counted                   = PhiRunningCost(phi);
  phi->counted += counted;
  if (!phi->reason) phi->reason = PHI_CONVERGED_TOL;
  if (phi->reason < 0) PetscFunctionReturn(PETSC_SUCCESS);
  phi->completed[selection->method]++;
  PhiSelectionRecordCost(selection, counted, phi->shift.solve_cost - phi->budget.start_solve_cost, phi->workload.h);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Runs the selected method, and others for as long as one exceeds its budget, does not converge or is too inaccurate */
static PetscErrorCode RunWithFallbacks(Phi phi, const PhiOps *const methods[], PhiEvaluation *eval)
{
  PhiSelection *selection = &phi->selection;
  PhiWorkload   harder    = phi->workload;

  PetscFunctionBegin;
  harder.evaluations *= WorkloadFactorAfterFailure;
  for (PetscInt attempt = 0, failures = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const PhiOps   *ops       = methods[selection->method];
    PhiCandidate   *candidate = PhiSelected(selection);
    const PetscReal before    = phi->counted;
    const PetscReal budget =
        attempt < BUDGETED_ATTEMPTS ? PhiSelectionBudget(selection, phi->workload.h) : PETSC_MAX_REAL;
    PetscBool inaccurate, retry;

    PetscCall(RunMethod(phi, ops, eval, budget));
    inaccurate = (PetscBool)(phi->reason > 0 && phi->rounding.tolerances > RetryRoundingRatio && !ops->most_stable);
    retry =
        (PetscBool)(phi->reason == PHI_DIVERGED_ITS && !phi->budget.exhausted && !(eval->may_fail && ops->recycles));
    if (!inaccurate && !retry) break;
    if (phi->budget.overrun > 0) PhiSelectionRecordOverrun(selection, phi->budget.overrun);
    else {
      /* A better solver can help only a recycled subspace that had a weak preconditioner, and is tried only once */
      const PetscBool all_solvers = (PetscBool)(failures > 0 || inaccurate || !ops->recycles ||
                                                candidate->applies_per_solve < NearlyExactApplies);

      failures++;
      candidate->failed_by_rounding = inaccurate;
      PhiSelectionRecordFailure(selection, phi->workload.h, phi->counted - before, all_solvers);
    }
    PetscCall(PhiSelect(phi, harder));
    if (phi->budget.overrun == 0 && candidate == PhiSelected(selection)) break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If the inputs are so small that their squares underflow, nothing is computed and *tiny is their size; else it is 0 */
static PetscErrorCode EvaluateUnlessTiny(Phi phi, const PhiOps *const methods[], const PhiEvaluation *original,
                                         PetscReal *tiny)
{
  PhiEvaluation eval = *original;
  PetscReal     size = 0;
  PetscBool     lifted;

  PetscFunctionBegin;
  *tiny = 0;
  PetscCall(PhiSubtractLifting(phi, &eval, &lifted));
  PetscCall(ComputeInputNorms(phi, &eval));
  if (phi->reason) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt k = 0; k <= eval.p; k++) size = PetscMax(size, eval.norms[k]);
  for (PetscInt k = 0; k <= original->p && size < EXPRK_TINY; k++) {
    PetscReal largest = 0;

    if (original->b[k]) PetscCall(VecNorm(original->b[k], NORM_INFINITY, &largest));
    size = PetscMax(size, largest);
  }
  if (size > 0 && size < EXPRK_TINY) {
    *tiny = size;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (IsNegligible(phi, &eval)) {
    for (PetscInt j = 0; j < eval.n; j++) PetscCall(VecZeroEntries(eval.x[j]));
    phi->reason = PHI_CONVERGED_TOL;
  } else PetscCall(RunWithFallbacks(phi, methods, &eval));
  if (phi->reason > 0 && lifted) PetscCall(PhiAddLifting(phi, original));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The result is linear in the inputs, so tiny ones are scaled by a power of 2 to about 1, and the outputs back */
static PetscErrorCode EvaluateScaled(Phi phi, const PhiOps *const methods[], const PhiEvaluation *original,
                                     PetscReal size)
{
  const PetscReal factor = ldexp(1, -ilogb(PetscMax(size, DBL_MIN)));
  PhiEvaluation   eval   = *original;
  PetscReal      *atol;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(eval.n, &atol));
  for (PetscInt j = 0; j < eval.n; j++) atol[j] = PetscMin(factor * original->atol[j], PETSC_MAX_REAL);
  eval.atol = atol;
  for (PetscInt k = 0; k <= eval.p; k++) {
    if (!original->b[k]) continue;
    if (!phi->copies[k]) PetscCall(VecDuplicate(original->b[k], &phi->copies[k]));
    eval.b[k] = phi->copies[k];
    PetscCall(ExprkCombine(eval.b[k], 1, (PetscScalar[]){factor}, &original->b[k]));
  }
  PetscCall(EvaluateUnlessTiny(phi, methods, &eval, &size));
  for (PetscInt j = 0; j < eval.n && phi->reason > 0; j++) PetscCall(VecScale(eval.x[j], 1 / factor));
  phi->rounding.norm /= factor;
  if (phi->rounding.sample) PetscCall(VecScale(phi->rounding.sample, 1 / factor));
  PetscCall(PetscFree(atol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Evaluates with the selection of the last PhiPrepare(). A failure is no error: PhiGetFailure() has its cause. */
PetscErrorCode PhiEvaluate(Phi phi, const PhiEvaluation *eval, PetscBool *ok)
{
  const PetscInt       before = phi->vectors;
  const PhiOps *const *methods;
  PetscReal            tiny;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PHI_Solve, phi, 0, 0, 0));
  (void)PhiGetMethods(&methods);
  for (PetscInt i = 0; i < PHI_NUM_WORK; i++)
    if (!phi->work[i]) PetscCall(VecDuplicate(eval->x[0], &phi->work[i]));
  phi->reason   = PHI_CONVERGED_ITERATING;
  phi->rounding = (PhiRounding){0};
  phi->evaluations++;
  PhiSetCallerBudget(phi, eval->budget);
  PetscCall(EvaluateUnlessTiny(phi, methods, eval, &tiny));
  if (tiny > 0) PetscCall(EvaluateScaled(phi, methods, eval, tiny));
  *ok = (PetscBool)(phi->reason > 0);
  PetscCall(PetscLogEventEnd(PHI_Solve, phi, 0, 0, 0));
  PetscCall(PhiViewReason(phi, methods[phi->selection.method]->name, phi->vectors - before));
  PetscFunctionReturn(PETSC_SUCCESS);
}
