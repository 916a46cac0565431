/*
  The transient growth of a non-normal operator.

  The error of a Krylov approximation is the response to its residual. The estimates of estimate.c take that response
  from the spectrum, which is right for a normal operator. But where one unknown drives another with a large factor, the
  response is larger by that factor. Each product carries the data one link further, and a polynomial space shows
  nothing of the links that it has not reached. Noise reaches them all at once. So the response to a random load is
  computed, and the tolerance is divided by its growth. rational.c has its own remedy.
*/
#include "phi/krylov/krylov.h"

static const PetscReal HarmlessGrowth = 10; /* the margin of the estimates and of the tolerances covers this much */
static const PetscReal MaxGrowth      = 1 / PHI_MIN_RTOL; /* brings any tolerance down to the smallest that is sought */
static const PetscReal ProbeAccuracy  = 0.1; /* over the load: only the magnitude of the response is needed */
static const PetscReal ProbeTimeRatio = 10;  /* a measurement serves for times within this factor of its own */

/*
  Whether some row has a one-sided coupling that far outweighs 1 / t. In adaptive steps, where A is often new and the
  error control sees mild growth, it has to outweigh the row's damping too. A shell shows no rows, and is in doubt
  outside adaptive steps, unless it is made of finite differences, which could not meet a tighter tolerance.
*/
PetscBool KrylovMayGrow(Phi phi, const PhiEvaluation *eval)
{
  const Pencil   *pencil     = &phi->shift.pencil;
  const PetscReal t          = PhiLongestTime(eval);
  const PetscBool standalone = (PetscBool)(eval->purpose == PHI_STANDALONE);

  if (!pencil->assembled)
    return (PetscBool)(standalone && pencil->callback_cost == 0 && pencil->radius * t > HarmlessGrowth);
  return (PetscBool)((standalone || !pencil->dominant_diagonal) &&
                     PetscMin(pencil->growth, pencil->skew) * t > HarmlessGrowth);
}

/*
  |phi_1(-t M^-1 A) z| / |z| for a random z, in the maximum norm, which shows a single link among many. The tolerance is
  absolute, since under a relative one an error that has grown would justify itself. Noise may overflow where the data
  do not, so a failure counts as the largest growth. Only a spent budget is left in phi->reason.
*/
static PetscErrorCode Measure(Phi phi, PetscReal t, KrylovMode *mode, PetscReal *growth)
{
  const Pencil *pencil = &phi->shift.pencil;
  Vec           x, load;
  PetscReal     norm, atol;
  PhiEvaluation probe = {.p = 1, .n = 1, .t = &t, .x = &x, .atol = &atol};

  PetscFunctionBegin;
  PetscCall(VecDuplicate(pencil->probe, &x));
  PetscCall(VecDuplicate(pencil->probe, &load));
  PetscCall(PencilMultMass(pencil, pencil->probe, load, &probe.b[1]));
  PetscCall(VecNorm(probe.b[1], NORM_2, &probe.norms[1]));
  PetscCall(VecNorm(pencil->probe, NORM_2, &norm));
  atol          = ProbeAccuracy * t * norm;
  probe.purpose = PHI_EARLY_STAGE;
  PetscCall(KrylovEvaluate(phi, &probe, mode));
  if (!phi->reason) PetscCall(VecNorm(x, NORM_INFINITY, growth));
  *growth = phi->reason ? MaxGrowth : PetscMin(*growth / t, MaxGrowth); /* |z| is about 1 */
  if (!phi->budget.exhausted && phi->budget.overrun == 0) phi->reason = PHI_CONVERGED_ITERATING;
  phi->rounding = (PhiRounding){0};
  PetscCall(VecDestroy(&load));
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Raises mode->transient from 1 to the factor by which the error of this evaluation may exceed its estimate */
PetscErrorCode KrylovTransientGrowth(Phi phi, const PhiEvaluation *eval, KrylovMode *mode)
{
  const PetscReal t    = PhiLongestTime(eval);
  PhiTransient   *last = &phi->transient;

  PetscFunctionBegin;
  if (eval->purpose == PHI_EARLY_STAGE || !KrylovMayGrow(phi, eval)) PetscFunctionReturn(PETSC_SUCCESS);
  if (last->versions[PHI_OPERATOR] != phi->versions[PHI_OPERATOR] ||
      last->versions[PHI_MASS] != phi->versions[PHI_MASS] || t > ProbeTimeRatio * last->t ||
      t < last->t / ProbeTimeRatio) {
    PetscReal growth = 0;

    PetscCall(Measure(phi, t, mode, &growth));
    if (phi->reason) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(PetscInfo(phi, "A random load grows by %g within the time %g\n", (double)growth, (double)t));
    *last = (PhiTransient){{phi->versions[PHI_OPERATOR], phi->versions[PHI_MASS]}, t, growth};
  }
  if (last->growth > HarmlessGrowth) mode->transient = last->growth;
  PetscFunctionReturn(PETSC_SUCCESS);
}
