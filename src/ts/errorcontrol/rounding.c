/* Rounding errors that the solution and the embedded one share, so that their difference does not show them */
#include "dense/dense.h"
#include "ts/errorcontrol/errorcontrol.h"

/* In tolerances: a smaller error limits no step */
static const PetscReal MinLimitingError = 0.01;
/* On the rounding error that the Phi object reports, which is estimated from a single random sample */
static const PetscReal SampleSafety = 3;
/* The relative tolerance of the phi evaluation for a rounding error; a bound needs only one digit */
static const PetscReal BoundRtol = 0.1;

/* Whether the rounding of f could matter within a step of this length */
PetscBool RoundingMatters(const ErrorControl *c, PetscReal h)
{
  const Problem *p = c->stages->problem;

  return (PetscBool)(h * SpectralBound(p) * PETSC_MACHINE_EPSILON >= MinLimitingError * ProblemRtol(p));
}

/* The weighted norm of a change in the solution. It overwrites the change. */
static PetscErrorCode WeightedNorm(ErrorControl *c, Vec change, PetscReal *error)
{
  PetscFunctionBegin;
  PetscCall(VecAXPY(change, 1, StagesSolution(c->stages)));
  PetscCall(ErrorControlDistance(c, change, StagesSolution(c->stages), error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A fast transient makes F large for an instant, but the rounding error of F acts as a forcing for the whole step */
static PetscErrorCode BoundRoundingOfF(ErrorControl *c, PetscReal *error)
{
  Stages   *s = c->stages;
  Problem  *p = s->problem;
  PetscBool ok;

  PetscFunctionBegin;
  PetscCall(ErrorControlAllocate(c, 2, c->work));
  PetscCall(ExprkScaleInto(c->work[0], PETSC_MACHINE_EPSILON, p->F));
  PetscCall(VecAbs(c->work[0]));
  PetscCall(ExprkScaleInto(c->work[1], s->h, c->work[0]));
  PetscCall(RowSumsDivideByMass(p, c->work[1]));
  PetscCall(WeightedNorm(c, c->work[1], error)); /* first as if nothing damped it, which needs no phi evaluation */
  if (*error < MinLimitingError) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(StagesConstantResponse(s, c->work[0], BoundRtol, PhiToleranceAtol(c), c->work[1], &ok));
  if (ok) PetscCall(WeightedNorm(c, c->work[1], error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The Adams predictor is P + e, where the polynomial P extrapolates u, and e is driven by -P'. Both P and P' are sums
  that cancel, with the rounding error eps sum_j |l_j(1)| |u_j - u_0| for the Lagrange polynomials l_j. That is large
  when a long step follows short ones. The remainder D does not show it, since g need not depend on u.
*/
static PetscErrorCode BoundRoundingOfExtrapolation(ErrorControl *c, const StateNorms *norms, PetscReal *error)
{
  Stages         *s              = c->stages;
  const PetscInt  k              = s->adams.order;
  const PetscReal largest_change = norms->norm + PhiToleranceSpeed(c) * s->history.age[k - 1];
  PetscScalar     lagrange[ADAMS_MAX_ORDER], coefficients[ADAMS_MAX_ORDER];

  PetscFunctionBegin;
  if (k == 1) PetscFunctionReturn(PETSC_SUCCESS);
  DenseLagrangeWeights(k, s->adams.nodes, 1, lagrange);
  for (PetscInt j = 0; j < k; j++) lagrange[j] = PetscAbsScalar(lagrange[j]);
  HistoryWeights(k, lagrange, PETSC_MACHINE_EPSILON, coefficients);
  /* The first coefficient is the largest. In most steps it rules the error out without a pass over the vectors. */
  if (PetscAbsScalar(coefficients[0]) * largest_change < MinLimitingError * norms->tolerance)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ErrorControlAllocate(c, 1, c->work));
  PetscCall(ExprkCombine(c->work[0], k - 1, coefficients, s->history.differences[HISTORY_U]));
  PetscCall(WeightedNorm(c, c->work[0], error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Raises the wlte, or finds a fixed step too long. The norms are those of the solution. */
PetscErrorCode RoundingTest(ErrorControl *c, const StateNorms *norms, AttemptStatus *status)
{
  const Stages *s     = c->stages;
  PetscReal     error = 0, of_extrapolation = 0;
  PetscReal     of_phi = norms->tolerance > 0 ? s->rounding.norm / norms->tolerance : 0;

  PetscFunctionBegin;
  if (c->adaptive && c->wlte <= 1 && RoundingMatters(c, s->h)) PetscCall(BoundRoundingOfF(c, &error));
  if (s->scheme->multistep && c->wlte <= 1) PetscCall(BoundRoundingOfExtrapolation(c, norms, &of_extrapolation));
  if (s->rounding.sample && of_phi > MinLimitingError / SampleSafety)
    PetscCall(WeightedNorm(c, s->rounding.sample, &of_phi));
  error = PetscMax(PetscMax(error, of_extrapolation), SampleSafety * of_phi);
  if (error < MinLimitingError) PetscFunctionReturn(PETSC_SUCCESS);
  if (error > 1)
    PetscCall(PetscInfo(s->problem->ts, "The step has a rounding error of %g tolerances\n", (double)error));
  if (c->adaptive) c->wlte = PetscMax(c->wlte, error);
  else if (error > 1) *status = ATTEMPT_TOO_LONG;
  PetscFunctionReturn(PETSC_SUCCESS);
}
