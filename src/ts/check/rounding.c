/* Rounding errors that the solution and the embedded one share, so that their difference does not show them */
#include "ts/check/check.h"

static const PetscReal Noticeable = 0.01; /* of the tolerance: a smaller error holds no step back */
static const PetscReal Safety     = 3;    /* on the estimate of the Phi object, which is a single random sample */
static const PetscReal Rough      = 0.1;  /* the relative accuracy of a bound */

/* Whether the rounding of f could matter within a step of this length */
PetscBool CheckFeelsRounding(const Checker *c, PetscReal h)
{
  const Problem *p = c->stages->problem;

  return (PetscBool)(h * p->stiffness * PETSC_MACHINE_EPSILON >= Noticeable * ProblemRtol(p));
}

/* The weighted norm of a change in the solution, which is overwritten */
static PetscErrorCode Weigh(Checker *c, Vec change, PetscReal *error)
{
  Problem *p = c->stages->problem;

  PetscFunctionBegin;
  PetscCall(VecAXPY(change, 1, StagesSolution(c->stages)));
  PetscCall(ProblemDistance(p, change, StagesSolution(c->stages), p->ts->adapt->wnormtype, error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A fast transient makes F large for an instant, but the rounding of F acts as a load for the whole step */
static PetscErrorCode BoundRoundingOfF(Checker *c, PetscReal *error)
{
  Stages   *s = c->stages;
  Problem  *p = s->problem;
  PetscBool ok;

  PetscFunctionBegin;
  PetscCall(CheckNeed(c, 2, c->work));
  PetscCall(ExprkCombine(c->work[0], 1, (PetscScalar[]){PETSC_MACHINE_EPSILON}, &p->F));
  PetscCall(VecAbs(c->work[0]));
  PetscCall(ExprkCombine(c->work[1], 1, (PetscScalar[]){s->h}, c->work));
  if (p->M) PetscCall(ExprkDivide(c->work[1], c->work[1], p->M_sums));
  if (p->M) PetscCall(VecPointwiseMult(c->work[1], c->work[1], p->sizes));
  PetscCall(Weigh(c, c->work[1], error)); /* as if nothing damped it */
  if (*error < Noticeable) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(StagesPropagate(s, c->work[0], Rough, c->atol, c->work[1], &ok));
  if (ok) PetscCall(Weigh(c, c->work[1], error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Raises wlte, or finds a fixed step unsound. The weights are those of the solution. */
PetscErrorCode CheckRounding(Checker *c, const Weights *weights, Verdict *verdict)
{
  const Stages *s     = c->stages;
  PetscReal     error = 0, reported = weights->allowed > 0 ? s->rounding.norm / weights->allowed : 0;

  PetscFunctionBegin;
  if (s->scheme->stabilized) PetscFunctionReturn(PETSC_SUCCESS);
  if (c->adaptive && c->wlte <= 1 && CheckFeelsRounding(c, s->h)) PetscCall(BoundRoundingOfF(c, &error));
  if (s->rounding.sample && reported > Noticeable / Safety) PetscCall(Weigh(c, s->rounding.sample, &reported));
  error = PetscMax(error, Safety * reported);
  if (error < Noticeable) PetscFunctionReturn(PETSC_SUCCESS);
  if (error > 1)
    PetscCall(PetscInfo(s->problem->ts, "The step has a rounding error of %g tolerances\n", (double)error));
  if (c->adaptive) c->wlte = PetscMax(c->wlte, error);
  else if (error > 1) *verdict = VERDICT_UNSOUND;
  PetscFunctionReturn(PETSC_SUCCESS);
}
