/* Whether the equation has the form that the attempt has assumed: f is defined at the stages, and M multiplies u' */
#include "ts/errorcontrol/errorcontrol.h"

/* The first time that f is undefined at a stage, the attempt is repeated with its stages moved into the domain */
PetscErrorCode DomainTest(ErrorControl *c, AttemptStatus *status)
{
  Problem *p = c->stages->problem;
  PetscInt stage;

  PetscFunctionBegin;
  PetscCall(StagesFindUndefined(c->stages, &stage));
  if (!stage) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSNPrintf(c->failure, sizeof(c->failure),
                          "the program's function is not finite at the stage for t = %g; the solution may blow up or "
                          "leave the function's domain, or the step may be too long",
                          (double)(p->direction * (p->t + c->stages->scheme->c[stage] * c->stages->h))));
  if (UdotSolveFailed(p)) PetscCall(PetscStrncpy(c->failure, MASS_CANNOT_SOLVE_FOR_UDOT, sizeof(c->failure)));
  *status = ProgramHasRestrictedDomain(p) ? ATTEMPT_TOO_LONG : ATTEMPT_REPEAT;
  ProgramSetRestrictedDomain(p);
  if (*status == ATTEMPT_REPEAT) PetscCall(MagnitudesUpdateProbe(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  M has failed at the time t. The explanations are tried in turn: the program has changed it between two steps; it jumps
  within this step; it is variable.
*/
static PetscErrorCode ExplainWrongMass(ErrorControl *c, PetscReal t, AttemptStatus *status)
{
  Stages  *s = c->stages;
  Problem *p = s->problem;

  PetscFunctionBegin;
  PetscCall(DomainTest(c, status));
  if (*status) PetscFunctionReturn(PETSC_SUCCESS);
  if (!c->counts.mass_found) {
    PetscCall(p->mass_model->find(p, s->h));
    c->counts.mass_found = PETSC_TRUE;
  } else {
    PetscCall(DiscontinuityLocate(c, SAMPLE_MASS, p->u, p->t, t, status));
    if (*status == ATTEMPT_CUT && !c->adaptive) *status = ATTEMPT_TOO_LONG;
    if (*status) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCheck(IndexGetKind(p) != INDEX_ONE_HIDDEN && !MassIsVariable(p), ProblemComm(p), PETSC_ERR_SUP,
               UNSUPPORTED_DAE MASS_CANNOT_SOLVE_FOR_UDOT);
    PetscCall(MassMakeVariable(p, s->h));
  }
  if (MassIsVariable(p)) JacobianTestRequireUpdate(c); /* dR/du depends on u' then */
  *status = ATTEMPT_REPEAT;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MassTestAtEnd(ErrorControl *c, AttemptStatus *status)
{
  Stages    *s = c->stages;
  MassStatus mass;

  PetscFunctionBegin;
  PetscCall(s->problem->mass_model->check(s->problem, s->end, s->h, &mass));
  if (mass == MASS_WRONG) PetscCall(ExplainWrongMass(c, s->end.t, status));
  else if (mass == MASS_NEWLY_COUPLED) {
    JacobianTestRequireUpdate(c);
    *status = ATTEMPT_REPEAT;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A long step could cross a peak in M between its stages, such as the latent heat of a phase change */
PetscErrorCode MassTestWithinStep(ErrorControl *c, AttemptStatus *status)
{
  Stages   *s = c->stages;
  Problem  *p = s->problem;
  PetscReal theta, t;

  PetscFunctionBegin;
  if (!MassIsImplicit(p) || SamplingSpacing(c) == 0 || s->h <= SamplingSpacing(c)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ErrorControlAllocate(c, 3, c->work));
  PetscCall(p->mass_model->checkchord(p, s->end, SamplingIntervals(c), c->work, &theta));
  if (theta == 1) PetscFunctionReturn(PETSC_SUCCESS);
  t = p->t + theta * (s->end.t - p->t);
  if (!MassIsVariable(p)) PetscCall(ExplainWrongMass(c, t, status));
  /* With a variable M, the step ends at the peak, where a stage sees it */
  if (MassIsVariable(p) && (!*status || *status == ATTEMPT_REPEAT)) StepLimitCut(c, t, status);
  PetscFunctionReturn(PETSC_SUCCESS);
}
