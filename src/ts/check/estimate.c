/* What the rows of an attempt say of its error, as long as A can be trusted */
#include "ts/check/check.h"

/* Tolerances, for any one unknown in an explicit step: its error is near its estimate, and the mean would hide it */
static const PetscReal Outlier = 8;

static const PetscReal LastPart = 0.1,
                       Rough    = 0.1; /* of a step, for which a defect at its end acts; the accuracy of that */
/* With events: where the curvature is measured, the least change that counts as a part of it, and RK4's constant */
static const PetscReal Inside = 0.4, LeastChange = 0.2, ErrorConstant = 2e-3, Unknown = 1e3;

static PetscErrorCode Distance(Checker *c, Vec a, Vec b, PetscReal *distance)
{
  return ProblemDistance(c->stages->problem, a, b, c->stages->problem->ts->adapt->wnormtype, distance);
}

PetscErrorCode CheckMeasureSpeed(Checker *c, PetscInt row)
{
  Problem *p = c->stages->problem;

  PetscFunctionBegin;
  PetscCall(VecWAXPY(p->work[0], -1, p->u, c->stages->U[row]));
  if (p->S) PetscCall(VecPointwiseMult(p->work[0], p->work[0], p->S));
  PetscCall(ExprkNorm(p->work[0], &c->speed));
  c->speed = PetscIsInfOrNanReal(c->speed) ? 0 : c->speed / c->stages->h;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  TS looks for events at the ends of steps, and an exact step can hold any number of oscillations. So with events the
  step is also held to what a polynomial method of order 4 would take, as judged by the solution's curvature.
*/
static PetscErrorCode ResolveEvents(Checker *c)
{
  Stages   *s       = c->stages;
  Vec       ends[2] = {s->U[0], StagesSolution(s)}, *work = s->problem->work;
  PetscReal change, bend;
  PetscBool ok;

  PetscFunctionBegin;
  PetscCall(StagesDenseOutput(s, Inside, work[0], &ok));
  if (!ok) {
    c->wlte = PetscMax(c->wlte, Unknown);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(ExprkCombine(work[1], 2, (PetscScalar[2]){1 - Inside, Inside}, ends));
  PetscCall(Distance(c, work[0], work[1], &bend));
  PetscCall(Distance(c, ends[0], ends[1], &change));
  bend *= 2 / (Inside * (1 - Inside));
  if (bend > 0)
    c->wlte = PetscMax(c->wlte, ErrorConstant * bend * PetscPowRealInt(bend / PetscMax(change, LeastChange * bend), 3));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A scheme without a stage at the end of the step extrapolates g to there, and both its solutions miss what begins after
  its last node. The residual at the solution shows that.
*/
static PetscErrorCode Extrapolated(Checker *c)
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
  if (scheme->farthest != n || !scheme->plain || scheme->last[n] < 0 || c->wlte > 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CheckNeed(c, 2, c->work));
  PetscCall(VecWAXPY(c->work[1], -1, s->U[0], StagesSolution(s)));
  PetscCall(SparseMultiply(p->A, c->work[1], terms[0] = c->work[0]));
  for (PetscInt j = 1; j < n; j++) {
    for (PetscInt k = PHI_MAX_INDEX; k > 0; k--)
      weights[j] = weights[j] / (PetscReal)k - scheme->combinations[scheme->last[n]].beta[k][j];
    terms[j] = s->D[j];
  }
  weights[n] = weights[n + 1] = -1, weights[n + 2] = -s->h;
  terms[n] = s->end.r, terms[n + 1] = p->F, terms[n + 2] = s->dfdt;
  PetscCall(ExprkCombine(c->work[0], n + 2 + (scheme->tableau.rosenbrock ? 1 : 0), weights, terms));
  PetscCall(StagesPropagate(s, c->work[0], Rough, c->atol, c->work[1], &ok));
  if (!ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecAYPX(c->work[1], LastPart, StagesSolution(s)));
  PetscCall(Distance(c, c->work[1], StagesSolution(s), &error));
  c->wlte = PetscMax(c->wlte, error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets wlte */
PetscErrorCode CheckEstimate(Checker *c)
{
  Stages *s = c->stages;

  PetscFunctionBegin;
  if (s->scheme->stabilized) {
    PetscReal largest;

    PetscCall(ProblemDistances(s->problem, StagesSolution(s), StagesEmbedded(s), &c->wlte, &largest));
    c->wlte = PetscMax(c->wlte, largest / (s->problem->ts->adapt->wnormtype == NORM_INFINITY ? 1 : Outlier));
    PetscCall(CheckStability(c));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(Distance(c, StagesSolution(s), StagesEmbedded(s), &c->wlte));
  PetscCall(CheckRest(c));
  if (s->resting) PetscCall(Distance(c, StagesSolution(s), StagesEmbedded(s), &c->wlte));
  c->truncation = c->wlte;
  if (!s->resting) PetscCall(Extrapolated(c));
  if (c->watched) PetscCall(ResolveEvents(c));
  PetscCall(CheckMeasureSpeed(c, s->scheme->tableau.stages));
  PetscFunctionReturn(PETSC_SUCCESS);
}
