/* Whether the equation still has the form that the step took it to have: f is defined, and M multiplies u' */
#include "ts/check/check.h"

/* The first time that f is undefined, the attempt is repeated with its stages guarded */
PetscErrorCode CheckUndefined(Checker *c, Verdict *verdict)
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
  if (p->rates.unsolved) PetscCall(PetscStrncpy(c->failure, PROBLEM_NO_RATE, sizeof(c->failure)));
  *verdict   = p->guarded ? VERDICT_UNSOUND : VERDICT_REPEAT;
  p->guarded = PETSC_TRUE;
  if (*verdict == VERDICT_REPEAT) PetscCall(ProblemSetProbe(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* M fails at the time t. It may have been changed between steps, or may switch within one. Otherwise it varies. */
static PetscErrorCode WrongMass(Checker *c, PetscReal t, Verdict *verdict)
{
  Stages  *s = c->stages;
  Problem *p = s->problem;

  PetscFunctionBegin;
  PetscCall(CheckUndefined(c, verdict));
  if (*verdict) PetscFunctionReturn(PETSC_SUCCESS);
  if (!c->new_mass) {
    PetscCall(ProblemFindMass(p, s->h));
    c->outdated = p->varying;
    c->new_mass = PETSC_TRUE;
    *verdict    = VERDICT_REPEAT;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(CheckFindJump(c, p->u, p->t, t, PETSC_TRUE, verdict));
  if (*verdict == VERDICT_CUT && !c->adaptive) *verdict = VERDICT_UNSOUND;
  if (*verdict) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(p->index != INDEX_HIDDEN && !p->varying, ProblemComm(p), PETSC_ERR_SUP,
             "This is a DAE that exprk does not solve: " PROBLEM_NO_RATE);
  PetscCall(ProblemLetMassVary(p, s->h));
  c->outdated = PETSC_TRUE;
  *verdict    = VERDICT_REPEAT;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At the end of the step */
PetscErrorCode CheckMass(Checker *c, Verdict *verdict)
{
  Stages   *s = c->stages;
  PetscBool holds, gained, needed;

  PetscFunctionBegin;
  PetscCall(ProblemCheckMass(s->problem, s->end, s->h, &holds));
  PetscCall(ProblemCheckMassless(s->problem, s->end, s->h, &gained, &needed));
  if (needed) PetscCall(ProblemCoupleRates(s->problem, &needed));
  if (!holds || gained) PetscCall(WrongMass(c, s->end.t, verdict));
  else if (needed) {
    c->outdated = PETSC_TRUE;
    *verdict    = VERDICT_REPEAT;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A long step could cross a latent heat, or a pulse in M, between its stages */
PetscErrorCode CheckMassBetween(Checker *c, Verdict *verdict)
{
  Stages   *s = c->stages;
  Problem  *p = s->problem;
  PetscReal part, t;

  PetscFunctionBegin;
  if (p->large_rate == 0 || CheckSpacing(c) == 0 || s->h <= CheckSpacing(c)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CheckNeed(c, 3, c->work));
  PetscCall(ProblemCheckMassBetween(
      p, s->end, (PetscInt)PetscCeilReal(PetscMin(s->h / CheckSpacing(c), 2 / c->resolution)), c->work, &part));
  if (part == 1) PetscFunctionReturn(PETSC_SUCCESS);
  t = p->t + part * (s->end.t - p->t);
  if (!p->varying) PetscCall(WrongMass(c, t, verdict));
  if (p->varying && (!*verdict || *verdict == VERDICT_REPEAT)) { /* the step ends there, where a stage sees it */
    c->limit = t;
    c->jump  = PETSC_FALSE;
    *verdict = VERDICT_CUT;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
