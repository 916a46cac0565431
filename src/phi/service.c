/* What the object does for its methods */
#include "phi/phiimpl.h"

/* With boundary values taken out, as the requests that a method gets are */
const Pencil *PhiGetPencil(Phi phi)
{
  return &phi->shift.pencil;
}

/* Sets a negative reason, and the words for it. Every rank must call it. */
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

/* For each output: the estimate of its rounding error, and the error that the request allows it, both in the 2-norm */
void PhiReportRounding(Phi phi, PetscReal rounding, PetscReal tolerance)
{
  if (rounding > phi->rounding.norm) phi->rounding.norm = rounding, phi->rounding.sample = NULL;
  if (rounding > phi->rounding.tolerances * tolerance) phi->rounding.tolerances = rounding / tolerance;
}

PetscReal PhiLongestTime(const PhiEvaluation *request)
{
  PetscReal t = 0;

  for (PetscInt j = 0; j < request->n; j++) t = PetscMax(t, request->t[j]);
  return t;
}

/* The norm that output j would have if A were zero, and its terms did not cancel */
PetscReal PhiUndamped(Phi phi, const PhiEvaluation *request, PetscInt j)
{
  PetscReal bound = 0;

  for (PetscInt k = request->p; k >= 0; k--)
    bound = request->norms[k] / (k ? phi->shift.pencil.mass : 1) + bound * request->t[j] / (k + 1);
  return bound;
}

void PhiPlacePoles(Phi phi, PetscReal scale)
{
  ShiftRelease(&phi->shift);
  phi->plan.scale = scale;
  phi->plan.waste = 0;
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

PetscErrorCode PhiReport(Phi phi, const char method[], PetscInt vectors)
{
  PetscFunctionBegin;
  if (phi->print_reason)
    PetscCall(PetscPrintf(
        PetscObjectComm((PetscObject)phi), "  Phi request (%s) ended with %s after %" PetscInt_FMT " vectors%s%s\n",
        method, ReasonName(phi->reason), vectors, phi->reason < 0 ? ": " : "", phi->reason < 0 ? phi->failure : ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}
