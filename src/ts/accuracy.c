/* The tolerance that an attempt gives to the Phi object, and the error that it is found to have */
#include "ts/exprkimpl.h"

static const PetscReal FixedTolerance = 1e-10; /* when there is no step tolerance to follow */

/*
  A hundredth of the step's tolerance, since the scheme's own error is about that far below its estimate. Steps that are
  kept short for other reasons are many, and could each lose their whole change; so it is also held to a small part of
  that change, down to a floor whose sum over all steps stays small.
*/
void ExpRKSetTolerance(TS ts, const Weights *weights)
{
  TS_ExpRK       *e     = (TS_ExpRK *)ts->data;
  const PetscReal share = 0.01 * weights->allowed, floor = share / (PetscReal)(ts->steps + (e->speed > 0 ? 100 : 1));

  e->rtol = e->phi->tolerance_set ? e->phi->rtol : e->adaptive ? 0 : FixedTolerance;
  if (e->adaptive && !e->phi->tolerance_set) e->atol = PetscClipInterval(1e-3 * e->speed * ts->time_step, floor, share);
  else e->atol = e->rtol * (ts->rtol > 0 ? PetscMin(weights->norm, weights->allowed / ts->rtol) : weights->norm);
  e->atol = PetscMax(e->atol, e->phi->atol);
}

/* Also brings the scaling up to date */
PetscErrorCode ExpRKWeigh(TS ts, Vec u, Weights *weights)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  Problem  *p = &e->problem;

  PetscFunctionBegin;
  PetscCall(ProblemWeigh(p, u, weights));
  if (!weights->rescale || PetscIsInfOrNanReal(weights->norm)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemRescale(p, u));
  if (p->A) PetscCall(ProblemScaleOperators(p));
  if (p->A) PetscCall(ExpRKHandOver(ts));
  PetscCall(ProblemWeigh(p, u, weights));
  weights->rescale = PETSC_TRUE;
  e->speed         = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In units of the tolerance */
PetscErrorCode ExpRKDistance(TS ts, Vec a, Vec b, PetscReal *distance)
{
  PetscReal absolute, relative;

  PetscFunctionBegin;
  PetscCall(TSErrorWeightedNorm(ts, a, b, ts->adapt->wnormtype, distance, &absolute, &relative));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  TS looks for events at the ends of steps, and an exact step can hold any number of oscillations. So with events the
  step is also held to what a polynomial method of order 4 would take, as judged by the solution's curvature.
*/
static PetscErrorCode ResolveEvents(TS ts)
{
  TS_ExpRK         *e       = (TS_ExpRK *)ts->data;
  const PetscReal   theta   = 0.4;
  const PetscScalar c[2]    = {1 - theta, theta};
  Vec               ends[2] = {e->U[0], e->U[e->scheme->tableau.stages]}, *work = e->problem.work;
  PetscReal         change, bend;

  PetscFunctionBegin;
  PetscCall(ExpRKDenseOutput(ts, theta, work[0]));
  if (e->phi->reason < 0) {
    e->wlte = PetscMax(e->wlte, 1e3);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(ExprkCombine(work[1], 2, c, ends));
  PetscCall(ExpRKDistance(ts, work[0], work[1], &bend));
  PetscCall(ExpRKDistance(ts, ends[0], ends[1], &change));
  bend *= 2 / (theta * (1 - theta));
  if (bend > 0) e->wlte = PetscMax(e->wlte, bend * PetscPowRealInt(bend / PetscMax(change, bend / 5), 3) / 500);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExpRKMeasureSpeed(TS ts, PetscInt row)
{
  TS_ExpRK *e      = (TS_ExpRK *)ts->data;
  Vec       change = e->problem.work[0];

  PetscFunctionBegin;
  PetscCall(VecWAXPY(change, -1, e->U[0], e->U[row]));
  if (e->problem.S) PetscCall(VecPointwiseMult(change, change, e->problem.S));
  PetscCall(VecNorm(change, NORM_2, &e->speed));
  e->speed /= e->h;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Measure(TS ts)
{
  TS_ExpRK      *e = (TS_ExpRK *)ts->data;
  const PetscInt s = e->scheme->tableau.stages;

  PetscFunctionBegin;
  PetscCall(ExpRKDistance(ts, e->U[s], e->U[s + 1], &e->wlte));
  /* Stiffness that fades within the step leaves an A that holds both solutions back. It may fade by a factor of 4. */
  e->wlte = PetscMax(
      e->wlte, PetscPowRealInt(PetscLog2Real(e->refresh.misfit.excess) / 2, e->scheme->tableau.embedded_order + 1));
  if (ts->event) PetscCall(ResolveEvents(ts));
  PetscCall(ExpRKMeasureSpeed(ts, s));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Sets e->wlte. The tolerances were set by the old solution, which allowed the given error, but the new one is the judge.
  If that is lost in the rounding of the old one, the step is too long. If it is only far smaller, or needs another
  scaling, the attempt is to be repeated, unless repeat is NULL.
*/
PetscErrorCode ExpRKAssess(TS ts, PetscReal allowed, Attempt *attempt, PetscBool *repeat)
{
  TS_ExpRK *e        = (TS_ExpRK *)ts->data;
  Vec       solution = e->U[e->scheme->tableau.stages];
  PetscReal lost     = 0;
  Weights   weights;

  PetscFunctionBegin;
  e->wlte = -1;
  PetscCall(ProblemWeigh(&e->problem, solution, &weights));
  if (PetscIsInfOrNanReal(weights.norm)) {
    PetscCall(PetscStrncpy(e->failure, "the solution overflows; check the sign of the operator, or for a blow-up",
                           sizeof(e->failure)));
    *attempt = ATTEMPT_FAILED;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (e->adaptive) PetscCall(Measure(ts));
  if (e->adaptive && weights.allowed < 1e-3 * allowed)
    lost = 10 * PHI_FLOOR * e->speed * e->h / PetscMax(weights.allowed, 1e-11 * allowed);
  e->wlte = PetscMax(e->wlte, e->adaptive ? lost : -1);
  if (!repeat || lost > 1) PetscFunctionReturn(PETSC_SUCCESS);
  *repeat = (PetscBool)(weights.rescale || (e->adaptive && e->wlte <= 1 && !e->phi->tolerance_set &&
                                            e->atol > PetscMax(weights.allowed / 2, e->phi->atol)));
  if (weights.rescale) PetscCall(ExpRKWeigh(ts, solution, &weights));
  if (*repeat) ExpRKSetTolerance(ts, &weights);
  PetscFunctionReturn(PETSC_SUCCESS);
}
