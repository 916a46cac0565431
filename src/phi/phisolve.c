/* PhiSolve(), the public form of an evaluation. It checks its arguments, and calls PhiPrepare() and PhiEvaluate(). */
#include "phi/phiimpl.h"

/* The rounding error, in tolerances, beyond which PhiSolve() fails rather than return a wrong result */
static const PetscReal MaxRoundingRatio = 100;

static PetscErrorCode CheckArguments(Phi phi, PetscInt p, const Vec b[], PetscInt n, const PetscReal t[], const Vec x[])
{
  MPI_Comm comm = PetscObjectComm((PetscObject)phi);

  PetscFunctionBegin;
  PetscCheck(p >= 0 && p <= PHI_MAX_INDEX, comm, PETSC_ERR_ARG_OUTOFRANGE,
             "The index p is %" PetscInt_FMT "; it must be from 0 to %d", p, PHI_MAX_INDEX);
  PetscCheck(n >= 1, comm, PETSC_ERR_ARG_OUTOFRANGE, "The number of times is %" PetscInt_FMT "; give at least one", n);
  for (PetscInt j = 0; j < n; j++) {
    PetscCheck(t[j] >= 0 && t[j] < PETSC_MAX_REAL, comm, PETSC_ERR_ARG_OUTOFRANGE,
               "The time %g is negative or not finite; to go back in time, negate A and the odd b_k", (double)t[j]);
    PetscCheck(x[j], comm, PETSC_ERR_ARG_NULL, "Output %" PetscInt_FMT " is NULL; create a vector for each time", j);
    for (PetscInt i = 0; i < j; i++)
      PetscCheck(x[i] != x[j], comm, PETSC_ERR_ARG_IDN, "Two outputs are the same vector; create one for each time");
  }
  for (PetscInt i = 0; i <= p + n; i++) {
    Vec      v = i <= p ? b[i] : x[i - p - 1];
    PetscInt size;

    if (!v) continue;
    PetscCall(VecGetSize(v, &size));
    PetscCheck(size == phi->shift.pencil.size, comm, PETSC_ERR_ARG_SIZ,
               "A vector has %" PetscInt_FMT " entries and A has %" PetscInt_FMT " rows; use MatCreateVecs()", size,
               phi->shift.pencil.size);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets *input to b, or to a copy of b if b is also an output */
static PetscErrorCode CopyIfOutput(Phi phi, PetscInt k, Vec b, PetscInt n, const Vec x[], Vec *input)
{
  PetscFunctionBegin;
  *input = b;
  for (PetscInt j = 0; j < n; j++) {
    if (x[j] != b) continue;
    if (!phi->copies[k]) PetscCall(VecDuplicate(b, &phi->copies[k]));
    *input = phi->copies[k];
    PetscCall(VecCopy(b, *input));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSolve - Computes x_j = phi_0(-t_j T) b_0 + sum_{k=1..p} t_j^k phi_k(-t_j T) M^-1 b_k, where T = M^-1 A

  Collective

  Input Parameters:
+ phi - the object
. p   - the highest index, at most `PHI_MAX_INDEX`
. b   - p + 1 vectors; NULL stands for zero
. n   - the number of times
- t   - the times, in any order and not negative

  Output Parameter:
. x - n vectors, which may be among b

  Notes:
  x_j is the solution at time t_j of M x' = -A x + sum_k b_k t^(k-1)/(k-1)! with x(0) = b_0. M may have zero rows.

  An evaluation that fails raises an error. After `PhiSetErrorIfNotConverged`(phi, `PETSC_FALSE`) it sets a negative
  reason instead, and the outputs are infinite.

.seealso: `PhiSetOperators()`, `PhiSetTolerances()`, `PhiGetConvergedReason()`
@*/
PetscErrorCode PhiSolve(Phi phi, PetscInt p, const Vec b[], PetscInt n, const PetscReal t[], Vec x[])
{
  PhiEvaluation eval = {.p = p, .purpose = PHI_STANDALONE};
  PetscReal    *times, *atol;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHI_CLASSID, 1);
  if (phi->A) PetscCall(FingerprintUpdate(&phi->fingerprints[PHI_OPERATOR], phi->A, &phi->changed[PHI_OPERATOR]));
  if (phi->M) PetscCall(FingerprintUpdate(&phi->fingerprints[PHI_MASS], phi->M, &phi->changed[PHI_MASS]));
  PetscCall(PhiAnalyze(phi));
  PetscCall(CheckArguments(phi, p, b, n, t, x));
  for (PetscInt k = 0; k <= p; k++) PetscCall(CopyIfOutput(phi, k, b[k], n, x, &eval.b[k]));
  PetscCall(PetscMalloc3(n, &times, n, &atol, n, &eval.x));
  for (PetscInt j = 0; j < n; j++) {
    if (t[j] > 0) {
      times[eval.n]    = t[j];
      atol[eval.n]     = phi->settings.atol;
      eval.x[eval.n++] = x[j];
    } else if (b[0]) PetscCall(VecCopy(eval.b[0], x[j]));
    else PetscCall(VecZeroEntries(x[j]));
  }
  eval.t      = times;
  eval.atol   = atol;
  eval.rtol   = phi->settings.rtol;
  phi->reason = PHI_CONVERGED_TOL;
  if (eval.n) {
    const PetscReal h = PhiLongestTime(&eval);
    PetscErrorCode  code;
    PetscBool       ok;

    PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF)); /* an overflow is found afterwards, and reported */
    code = PhiPrepare(phi, (PhiWorkload){.h = h, .max_h = h, .evaluations = 1 + (PetscReal)phi->evaluations}, NULL);
    if (!code) code = PhiEvaluate(phi, &eval, &ok);
    PetscCall(PetscFPTrapPop());
    PetscCall(code);
  }
  if (eval.n && phi->reason > 0 && phi->rounding.tolerances > MaxRoundingRatio)
    PetscCall(PhiFail(phi, PHI_DIVERGED_STALLED,
                      "the rounding error is about %g times the tolerance, since A is very stiff or far from normal; "
                      "scale the unknowns to like sizes, or try a shorter time or a larger -phi_tol",
                      (double)phi->rounding.tolerances));
  PetscCall(PetscFree3(times, atol, eval.x));
  for (PetscInt j = 0; j < n && phi->reason < 0; j++) PetscCall(VecSet(x[j], INFINITY));
  PetscCall(PetscObjectViewFromOptions((PetscObject)phi, NULL, "-phi_view"));
  PetscCheck(phi->reason > 0 || !phi->error_if_not_converged, PetscObjectComm((PetscObject)phi),
             PETSC_ERR_NOT_CONVERGED, "PhiSolve() has failed: %s", phi->failure);
  PetscFunctionReturn(PETSC_SUCCESS);
}
