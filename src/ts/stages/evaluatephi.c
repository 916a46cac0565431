/* A phi evaluation for a step: the scaling of its vectors, its budget, and the record of its rounding error */
#include "ts/stages/stages.h"

/* Keeps the rounding error of the last evaluation, if it is the largest so far */
static PetscErrorCode RecordRounding(Stages *s, PetscReal weight)
{
  const PhiRounding rounding = PhiGetRounding(s->phi);

  PetscFunctionBegin;
  if (!(weight * rounding.norm > s->rounding.norm)) PetscFunctionReturn(PETSC_SUCCESS);
  s->rounding = (PhiRounding){.norm = weight * rounding.norm};
  if (!rounding.sample) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(StagesAllocateVector(s, &s->rounding_sample));
  s->rounding.sample = s->rounding_sample;
  PetscCall(ExprkScaleInto(s->rounding.sample, weight, rounding.sample));
  PetscCall(ScalingUndo(s->problem, s->rounding.sample));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  An evaluation whose vectors are in the program's units, and whose outputs enter the solution with this weight. If the
  unknowns are scaled, its inputs are replaced with scaled copies in s->b.
*/
PetscErrorCode StagesEvaluatePhi(Stages *s, PhiEvaluation *evaluation, PetscReal weight, PetscBool *ok)
{
  const PhiWork before = PhiGetWork(s->phi);
  const Vec     S      = ScalingVector(s->problem);

  PetscFunctionBegin;
  for (PetscInt k = 1; k <= evaluation->p && S; k++) {
    if (!evaluation->b[k]) continue;
    PetscCall(StagesAllocateVector(s, &s->b[k]));
    PetscCall(VecPointwiseMult(s->b[k], evaluation->b[k], S));
    evaluation->b[k] = s->b[k];
  }
  if (s->state == STAGES_RUNNING) evaluation->budget = s->budget;
  PetscCall(PhiEvaluate(s->phi, evaluation, ok));
  if (evaluation->budget > 0) s->budget = PetscMax(s->budget - (PhiGetWork(s->phi).cost - before.cost), COST_CALL);
  s->problem->ts->ksp_its += PhiGetWork(s->phi).iterations - before.iterations;
  if (!*ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RecordRounding(s, weight));
  for (PetscInt j = 0; j < evaluation->n; j++) PetscCall(ScalingUndo(s->problem, evaluation->x[j]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = h phi_1(-h M^-1 A) M^-1 forcing: the change that a constant forcing causes within the step */
PetscErrorCode StagesConstantResponse(Stages *s, Vec forcing, PetscReal rtol, PetscReal atol, Vec x, PetscBool *ok)
{
  PhiEvaluation evaluation = {
      .p = 1, .b = {NULL, forcing}, .n = 1, .t = &s->h, .x = &x, .rtol = rtol, .atol = &atol, .purpose = PHI_SOLUTION};

  return StagesEvaluatePhi(s, &evaluation, 0, ok);
}

/* Ends the attempt after an evaluation that has not succeeded */
void StagesSetFailed(Stages *s)
{
  s->state = PhiIsOverBudget(s->phi) ? STAGES_OVER_BUDGET : STAGES_FAILED;
}
