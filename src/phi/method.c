/* The functions that methods call to query the Phi object, and to report to it */
#include "phi/phiimpl.h"

/* The pencil with its Dirichlet rows eliminated, to which the evaluations that a method receives refer */
const Pencil *PhiGetPencil(Phi phi)
{
  return &phi->shift.pencil;
}

/* Sets a negative converged reason and its message. Collective. */
PetscErrorCode PhiFail(Phi phi, PhiConvergedReason reason, const char format[], ...)
{
  va_list arguments;

  PetscFunctionBegin;
  va_start(arguments, format);
  (void)vsnprintf(phi->failure, sizeof(phi->failure), format, arguments);
  va_end(arguments);
  phi->reason = reason;
  PetscCall(PetscInfo(phi, "%s\n", phi->failure));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Reports the estimated rounding error of one output and its tolerance, both in the 2-norm; the largest is kept */
void PhiReportRounding(Phi phi, PetscReal rounding, PetscReal tolerance)
{
  if (rounding > phi->rounding.norm) {
    phi->rounding.norm   = rounding;
    phi->rounding.sample = NULL;
  }
  if (rounding > phi->rounding.tolerances * tolerance) phi->rounding.tolerances = rounding / tolerance;
}

PetscReal PhiLongestTime(const PhiEvaluation *eval)
{
  PetscReal t = 0;

  for (PetscInt j = 0; j < eval->n; j++) t = PetscMax(t, eval->t[j]);
  return t;
}

/* The norm that output j would have if A were zero, and its terms did not cancel */
PetscReal PhiUndampedNorm(Phi phi, const PhiEvaluation *eval, PetscInt j)
{
  PetscReal bound = 0;

  for (PetscInt k = eval->p; k >= 0; k--)
    bound = eval->norms[k] / (k ? phi->shift.pencil.mass_scale : 1) + bound * eval->t[j] / (k + 1);
  return bound;
}

/* Moves the poles to a new time scale, which releases the solvers of the old ones */
void PhiSetPoleScale(Phi phi, PetscReal scale)
{
  ShiftRelease(&phi->shift);
  phi->selection.scale         = scale;
  phi->selection.mismatch_cost = 0;
}

static const char *ReasonName(PhiConvergedReason reason)
{
  static const char *const names[] = {"DIVERGED_NANORINF", "DIVERGED_LINEAR_SOLVE", "DIVERGED_STALLED",
                                      "DIVERGED_ITS",      "CONVERGED_ITERATING",   "CONVERGED_TOL"};

  return names[reason - PHI_DIVERGED_NANORINF];
}

PetscErrorCode PhiMonitor(Phi phi, PetscInt dimension, PetscReal estimate, PetscReal target)
{
  PetscFunctionBegin;
  if (phi->print_monitor)
    PetscCall(PetscPrintf(PetscObjectComm((PetscObject)phi),
                          "    %3" PetscInt_FMT " Phi error estimate %.6e, target %.6e\n", dimension, (double)estimate,
                          (double)target));
  if (phi->monitor) PetscCall(phi->monitor(phi, dimension, estimate, target, phi->monitor_context));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Prints the line of -phi_converged_reason */
PetscErrorCode PhiViewReason(Phi phi, const char method[], PetscInt vectors)
{
  PetscFunctionBegin;
  if (phi->print_reason)
    PetscCall(PetscPrintf(
        PetscObjectComm((PetscObject)phi), "  Phi evaluation (%s) ended with %s after %" PetscInt_FMT " vectors%s%s\n",
        method, ReasonName(phi->reason), vectors, phi->reason < 0 ? ": " : "", phi->reason < 0 ? phi->failure : ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}
