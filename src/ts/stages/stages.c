/* What all schemes have in common: an attempt, its cost and its dense output, passed on to the scheme's own file */
#include "ts/stages/stages.h"

/* The vector work of an attempt with its error control, in passes over a vector */
static const PetscReal ExponentialStagePasses = 20; /* for a stage of a Runge-Kutta scheme */
static const PetscReal ExplicitStagePasses    = 8;  /* for a finishing stage of a stabilized step */
static const PetscReal RecurrencePasses       = 4;  /* for a term of its recurrence */
static const PetscReal RadiusPasses           = 15; /* for its test of the spectral radius */
static const PetscReal AdamsPasses            = 80; /* for an Adams step */
static const PetscReal AdamsOrderPasses       = 6;  /* for each order of that */

/* The evaluations of f in an Adams step: at its start, at the predictor, and for the error of A */
static const PetscReal AdamsEvaluations = 3;

/* The cost of an attempt without its phi evaluations and products. Only a stabilized one has a degree. */
PetscReal StagesCost(const Stages *s, Scheme scheme, PetscInt degree)
{
  const PetscReal f = ProblemFunctionCost(s->problem), pass = ProblemPassCost(s->problem);

  if (scheme->multistep) return AdamsEvaluations * f + (AdamsPasses + AdamsOrderPasses * s->adams.order) * pass;
  if (!scheme->stabilized) return scheme->tableau.stages * (f + ExponentialStagePasses * pass);
  return scheme->tableau.stages * (f + ExplicitStagePasses * pass) +
         (degree * (f + RecurrencePasses * pass) + RadiusPasses * pass);
}

PetscErrorCode StagesBegin(Stages *s)
{
  PetscFunctionBegin;
  s->state      = STAGES_RUNNING;
  s->done       = STAGES_NOTHING;
  s->rounding   = (PhiRounding){0};
  s->steady     = PETSC_FALSE;
  s->end.r      = NULL;
  s->whole_rows = (PetscBool)(s->scheme->plain && s->whole_rows);
  if (s->scheme->tableau.rosenbrock) PetscCall(ProblemTimeDerivative(s->problem, s->h, s->dfdt));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Is called for as long as the state is STAGES_RUNNING. The tolerances may be changed between calls. */
PetscErrorCode StagesAdvance(Stages *s)
{
  return s->scheme->multistep ? AdamsAttempt(s) : s->scheme->stabilized ? StabilizedAttempt(s) : RungeKuttaAdvance(s);
}

/* The first row at whose finite state f is not finite, or 0. The Phi object cannot know the origin of a NaN. */
PetscErrorCode StagesFindUndefined(Stages *s, PetscInt *row)
{
  const Scheme    scheme   = s->scheme;
  const PetscInt  solution = scheme->tableau.stages;
  const PetscBool solution_evaluated =
      (PetscBool)(s->state == STAGES_DONE && (!SchemeHasStageAtEnd(scheme) || ProgramHasRestrictedDomain(s->problem)));

  PetscFunctionBegin;
  *row = 0;
  for (PetscInt i = 1; i <= solution && !*row; i++) {
    PetscReal norm;

    if (scheme->last[i] > s->done || (i == solution && !solution_evaluated)) continue;
    PetscCall(VecNorm(i == solution && !SchemeHasStageAtEnd(scheme) ? s->end.r : s->D[i], NORM_1, &norm));
    if (!PetscIsInfOrNanReal(norm)) continue;
    PetscCall(VecNorm(s->U[i], NORM_2, &norm));
    if (!PetscIsInfOrNanReal(norm)) *row = i;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The solution at the fraction theta of the step */
PetscErrorCode StagesDenseOutput(Stages *s, PetscReal theta, Vec u, PetscBool *ok)
{
  PetscFunctionBegin;
  *ok = PETSC_TRUE;
  if (s->scheme->multistep) PetscCall(AdamsDenseOutput(s, theta, u, ok));
  else if (s->scheme->stabilized) PetscCall(StabilizedDenseOutput(s, theta, u));
  else PetscCall(RungeKuttaDenseOutput(s, theta, u, ok));
  PetscCall(NullSpaceKeepComponent(s->problem, u));
  if (!s->steady) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecAXPY(u, -1, s->U[0]));
  PetscCall(VecPointwiseMult(u, u, s->moving));
  PetscCall(VecAXPY(u, 1, s->U[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The point at the fraction theta of the straight line from the start of the step to its solution */
PetscErrorCode StagesChord(const Stages *s, PetscReal theta, Vec u)
{
  return ExprkInterpolate(u, theta, s->U[0], StagesSolution(s));
}
