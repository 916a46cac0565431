/* A stage as the program sees it: its hooks, its checks and its function */
#include "ts/stages/stages.h"

/* The array of stages in the program's type of vector, up to date from `first` to `end` */
PetscErrorCode StagesShow(Stages *s, PetscInt first, PetscInt end, Vec **U)
{
  PetscFunctionBegin;
  *U = s->problem->shown[0] ? s->shown : s->U;
  for (PetscInt i = first; i < end && *U != s->U; i++) {
    if (!s->shown[i]) PetscCall(VecDuplicate(s->problem->shown[0], &s->shown[i]));
    PetscCall(ProblemExport(s->problem, s->U[i], 0, 1, s->shown[i]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The post-stage hook may change the stage */
PetscErrorCode StagesCallHooks(Stages *s, PetscInt i, PetscReal t)
{
  Vec *U;

  PetscFunctionBegin;
  PetscCall(ProblemAnnounce(s->problem, PETSC_TRUE, &t));
  if (!s->problem->ts->poststage) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(StagesShow(s, i, i + 1, &U));
  PetscCall(TSPostStage(s->problem->ts, s->problem->direction * t, i, U));
  if (U != s->U) PetscCall(ProblemImport(s->problem, U[i], 0, 1, s->U[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StagesAskProgram(Stages *s, PetscInt i, PetscReal t, PetscBool *accept)
{
  TS  ts = s->problem->ts;
  Vec shown;

  PetscFunctionBegin;
  PetscCall(ProblemAdmit(s->problem, t, s->U[0], s->U[i]));
  PetscCall(ProblemShow(s->problem, 0, s->U[i], &shown));
  PetscCall(TSAdaptCheckStage(ts->adapt, ts, s->problem->direction * t, shown, accept));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Shows row i to the program, and takes its residual into D_i, or at the end of the step into D_0 */
PetscErrorCode StagesEvaluateProgram(Stages *s, PetscInt i)
{
  const Scheme    scheme = s->scheme;
  Problem        *p      = s->problem;
  const PetscReal t      = ProblemTime(p, scheme->c[i]);
  Vec             r      = i == scheme->farthest ? s->D[0] : s->D[i];
  PetscBool       ok;

  PetscFunctionBegin;
  if (i < scheme->tableau.stages) PetscCall(StagesCallHooks(s, i, t));
  PetscCall(StagesAskProgram(s, i, t, &ok));
  if (!ok) {
    s->state = STAGES_REFUSED;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (i == scheme->tableau.stages && i != scheme->farthest && !p->guarded) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemGuardedResidual(p, t, s->U[0], s->U[i], r));
  if (i == scheme->farthest) s->end = (Point){t, 1, s->U[i], r, p->rates.end};
  if (i == scheme->farthest && p->varying) PetscCall(VecCopy(p->rates.last, p->rates.end));
  PetscFunctionReturn(PETSC_SUCCESS);
}
