/* The error estimate from the embedded solution, with what has to be added to it for certain schemes and for events */
#include "ts/errorcontrol/errorcontrol.h"

/* In tolerances, for one unknown of a stabilized step: its true error is near the estimate, and a mean hides it */
static const PetscReal MaxComponentError = 8;
/*
  Such a step leaves its errors in the stiff unknowns too. A fast species below its tolerance could change sign, and its
  reaction would then blow up. So an error has to be within this fraction of its unknown, or else of its tolerance.
*/
static const PetscReal MaxRelativeError  = 0.3;
static const PetscReal MinComponentError = 0.1;

/* The fraction of a step over which a defect at its end is taken to have acted */
static const PetscReal EndDefectFraction = 0.1;
/* The relative tolerance of the phi evaluation for that defect; an estimate needs only one digit */
static const PetscReal EndDefectRtol = 0.1;

/* The fraction of the step at which the curvature is measured. It is not 1/2, where a whole period would show none. */
static const PetscReal CurvatureNode = 0.4;
/* The change of the solution counts as at least this fraction of the curvature, since it vanishes at a turning point */
static const PetscReal MinChangeOverCurvature = 0.2;
/* The error constant of the classical Runge-Kutta method of order 4 */
static const PetscReal RK4ErrorConstant = 2e-3;
/* The wlte of a step whose dense output fails */
static const PetscReal FailedOutputError = 1e3;

/*
  TS looks for events at the ends of steps, and an exact step can hold any number of oscillations. So with events, the
  step also has to meet the error of a polynomial method of order 4. With the change h |u'| and the curvature h^2 |u''|,
  the term h^5 |u^(5)| of an oscillation is curvature^4 / change^3.
*/
static PetscErrorCode AddOscillationError(ErrorControl *c)
{
  Stages    *s    = c->stages;
  const Vec *work = s->problem->work;
  PetscReal  change, curvature;
  PetscBool  ok;

  PetscFunctionBegin;
  PetscCall(StagesDenseOutput(s, CurvatureNode, work[0], &ok));
  if (!ok) {
    c->wlte = PetscMax(c->wlte, FailedOutputError);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(StagesChord(s, CurvatureNode, work[1]));
  PetscCall(ErrorControlDistance(c, work[0], work[1], &curvature));
  PetscCall(ErrorControlDistance(c, s->U[0], StagesSolution(s), &change));
  curvature *= 2 / (CurvatureNode * (1 - CurvatureNode));
  change = PetscMax(change, MinChangeOverCurvature * curvature);
  if (curvature > 0) c->wlte = PetscMax(c->wlte, RK4ErrorConstant * curvature * PetscPowRealInt(curvature / change, 3));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A scheme without a stage at the end of the step extrapolates g to there, and both its solutions miss what begins after
  its last node. The defect between g at the solution and that extrapolation shows it.
*/
static PetscErrorCode AddExtrapolationError(ErrorControl *c)
{
  Stages        *s                              = c->stages;
  Problem       *p                              = s->problem;
  const Scheme   scheme                         = s->scheme;
  const PetscInt n                              = scheme->tableau.stages;
  PetscScalar    weights[SCHEME_MAX_STAGES + 3] = {1};
  Vec            terms[SCHEME_MAX_STAGES + 3];
  PetscReal      error;
  PetscBool      ok;

  PetscFunctionBegin;
  if (SchemeHasStageAtEnd(scheme) || !scheme->plain || scheme->last[n] < 0 || c->wlte > 1)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ErrorControlAllocate(c, 2, c->work));
  PetscCall(VecWAXPY(c->work[1], -1, s->U[0], StagesSolution(s)));
  PetscCall(SparseMultiply(JacobianMatrix(p), c->work[1], terms[0] = c->work[0]));
  for (PetscInt j = 1; j < n; j++) { /* the term phi_k b_k stands for the forcing b_k s^(k-1) / (k-1)! */
    for (PetscInt k = PHI_MAX_INDEX; k > 0; k--)
      weights[j] = weights[j] / (PetscReal)k - scheme->combinations[scheme->last[n]].beta[k][j];
    terms[j] = s->D[j];
  }
  weights[n] = weights[n + 1] = -1;
  weights[n + 2]              = -s->h;
  terms[n]                    = s->end.r;
  terms[n + 1]                = p->F;
  terms[n + 2]                = s->dfdt;
  PetscCall(ExprkCombine(c->work[0], scheme->tableau.rosenbrock ? n + 3 : n + 2, weights, terms));
  PetscCall(StagesConstantResponse(s, c->work[0], EndDefectRtol, PhiToleranceAtol(c), c->work[1], &ok));
  if (!ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecAYPX(c->work[1], EndDefectFraction, StagesSolution(s)));
  PetscCall(ErrorControlDistance(c, c->work[1], StagesSolution(s), &error));
  c->wlte = PetscMax(c->wlte, error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode EstimateStabilized(ErrorControl *c)
{
  Stages   *s = c->stages;
  PetscReal max;

  PetscFunctionBegin;
  PetscCall(NormsWeightedErrors(s->problem, StagesSolution(s), StagesEmbedded(s), &c->wlte, &max));
  c->wlte = PetscMax(c->wlte, max / (s->problem->ts->adapt->wnormtype == NORM_INFINITY ? 1 : MaxComponentError));
  PetscCall(
      NormsRelativeError(s->problem, StagesSolution(s), StagesEmbedded(s), MaxRelativeError, MinComponentError, &max));
  c->wlte = PetscMax(c->wlte, max);
  PetscCall(StabilityTestStep(c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the wlte, as it is if A is close to the Jacobian */
PetscErrorCode EstimateError(ErrorControl *c)
{
  Stages *s = c->stages;

  PetscFunctionBegin;
  if (s->scheme->stabilized) {
    PetscCall(EstimateStabilized(c));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(ErrorControlDistance(c, StagesSolution(s), StagesEmbedded(s), &c->wlte));
  PetscCall(SteadyStateFreeze(c));
  if (s->steady) PetscCall(ErrorControlDistance(c, StagesSolution(s), StagesEmbedded(s), &c->wlte));
  c->truncation = c->wlte;
  if (!s->steady) PetscCall(AddExtrapolationError(c));
  if (c->events) PetscCall(AddOscillationError(c));
  PetscCall(PhiToleranceMeasureSpeed(c, StagesSolution(s)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
