/*
  The method rational: a rational Krylov space, whose dimension does not grow with |hA|. By default all poles are equal,
  which makes it the shift-and-invert method with one real factorization. This file has its cost model, and
  repeats the evaluations whose result is in doubt.

  Reference: J. van den Eshof and M. Hochbruck, Preconditioning Lanczos approximations to the matrix exponential, SIAM
  J. Sci. Comput. 27 (2006).
*/
#include "phi/krylov/krylov.h"

static const PetscReal RationalVectors      = 8;   /* the vectors of a typical evaluation within a step, on any mesh */
static const PetscReal RationalVectorPasses = 25;  /* the vectors read or written for each of them */
static const PetscReal RationalEstimateCost = 3e4; /* the cost of the error estimate after each of them */

/* The repetition of an evaluation with other poles */
static const PetscReal MinTimeRatio     = 0.01; /* for a larger t / scale, the poles hardly magnify the tail */
static const PetscReal MaxRoundingRatio = 3;    /* a rounding error of more tolerances is worth a set-up */

/* The repetition of an evaluation that has taken substeps */
static const PetscReal TighteningFactor = 100; /* of the tolerance, with each repetition */
static const PetscReal SettledChange    = 10;  /* in tolerances: about the error of the earlier, looser result */
enum { MAX_REPEATS = 4 };                      /* brings any usual tolerance down to rounding */

static PhiSuitability Predict(const PhiCostInput *c, PhiCosts *costs)
{
  const Pencil *pencil = c->pencil;

  *costs = (PhiCosts){.vectors = PetscMin(RationalVectors, pencil->size + 2),
                      .per_vector =
                          RationalVectorPasses * PencilPassCost(pencil) + PencilMassCost(pencil) + RationalEstimateCost,
                      .per_solve = c->solver.iterations * ShiftIterationCost(pencil, &c->solver),
                      .update    = c->solver.setup};
  if (pencil->singular_mass && c->settings->estimate == PHI_ESTIMATE_PAPER) return PHI_UNSUITABLE;
  return pencil->assembled || c->settings->pole_type == PHI_POLES_REAL ? PHI_SUITABLE : PHI_UNSUITABLE;
}

/* Repeats the evaluation in this mode. *change is the largest change of an output, in its tolerances. */
static PetscErrorCode Repeat(Phi phi, const PhiEvaluation *eval, KrylovMode *mode, PetscReal *change,
                             PetscReal *tolerance)
{
  const PhiRounding earlier = {.norm = phi->rounding.norm, .tolerances = phi->rounding.tolerances};
  Vec              *before;

  PetscFunctionBegin;
  PetscCall(VecDuplicateVecs(eval->x[0], eval->n, &before));
  for (PetscInt j = 0; j < eval->n; j++) PetscCall(VecCopy(eval->x[j], before[j]));
  phi->rounding = (PhiRounding){0};
  PetscCall(KrylovEvaluate(phi, eval, mode));
  *change = 0;
  for (PetscInt j = 0; j < eval->n && !phi->reason; j++) {
    PetscReal norm, distance, allowed;

    PetscCall(VecNorm(eval->x[j], NORM_2, &norm));
    PetscCall(VecAXPY(before[j], -1, eval->x[j]));
    PetscCall(VecNorm(before[j], NORM_2, &distance));
    allowed = PetscMax(PetscMax(eval->atol[j], eval->rtol * norm),
                       PHI_MIN_RTOL * PetscMax(norm, PhiUndampedNorm(phi, eval, j)));
    if (!(distance > *change * allowed)) continue;
    *change    = distance / allowed;
    *tolerance = allowed;
  }
  /* More substeps raise the estimate of rounding, but two results that agree show that it has not grown */
  if (*change <= SettledChange && earlier.tolerances < phi->rounding.tolerances) phi->rounding = earlier;
  PetscCall(VecDestroyVecs(eval->n, &before));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A single space needs no allowance for transient growth: its first solve passes every link between the unknowns, and
  its last change is tested. But the error of a substep may grow in the later ones. Where no error control backs the
  result up, it is computed with tighter tolerances until it settles. What is left then is like a rounding error.
*/
static PetscErrorCode EvaluateUntilSettled(Phi phi, const PhiEvaluation *eval)
{
  KrylovMode mode   = {.rational = PETSC_TRUE, .transient = 1, .full = PETSC_TRUE};
  PetscReal  change = PETSC_MAX_REAL, tolerance = 0;

  PetscFunctionBegin;
  PetscCall(KrylovEvaluate(phi, eval, &mode));
  if (phi->reason || !mode.restarted || eval->purpose != PHI_STANDALONE || !KrylovMayGrow(phi, eval))
    PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt k = 0; k < MAX_REPEATS && change > SettledChange && !phi->reason; k++) {
    mode.transient *= TighteningFactor;
    PetscCall(Repeat(phi, eval, &mode, &change, &tolerance));
  }
  if (change > SettledChange && !phi->reason) PhiReportRounding(phi, change * tolerance, tolerance);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The poles are placed for a whole step, and dense output uses them for any shorter time, to save a set-up. But for a
  time t far below their scale they nearly hit the eigenvalue 0 of the tail, and each phi index magnifies rounding
  errors by scale / t. If that has spoilt the result, the evaluation is repeated with poles for its own time.
*/
static PetscErrorCode Evaluate(Phi phi, void **data, const PhiEvaluation *eval)
{
  const PetscReal t = PhiLongestTime(eval);
  PetscBool       spoilt;

  PetscFunctionBegin;
  (void)data;
  PetscCall(EvaluateUntilSettled(phi, eval));
  spoilt = (PetscBool)(phi->reason == PHI_DIVERGED_NANORINF ||
                       (!phi->reason && phi->rounding.tolerances > MaxRoundingRatio));
  if (!spoilt || t >= MinTimeRatio * phi->selection.scale) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(
      PetscInfo(phi, "The poles are moved from the time scale %g to %g\n", (double)phi->selection.scale, (double)t));
  phi->reason   = PHI_CONVERGED_ITERATING;
  phi->rounding = (PhiRounding){0};
  PhiSetPoleScale(phi, t);
  PetscCall(EvaluateUntilSettled(phi, eval));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const PhiOps PhiRational = {
    .name = PHIRATIONAL, .pole_scale = 1, .most_stable = PETSC_TRUE, .predict = Predict, .evaluate = Evaluate};
