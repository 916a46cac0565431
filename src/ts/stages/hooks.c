/* A row as the program sees it: its stage hooks, its checks of the stage, and its function */
#include "ts/stages/stages.h"

/* The array of rows in the program's type of vector. Those from `first` to `end` - 1 are up to date. */
PetscErrorCode StagesToProgram(Stages *s, PetscInt first, PetscInt end, Vec **U)
{
  const Vec buffer = s->problem->buffers[BUFFER_U];

  PetscFunctionBegin;
  *U = buffer ? s->program_U : s->U;
  for (PetscInt i = first; i < end && buffer; i++) {
    if (!s->program_U[i]) PetscCall(VecDuplicate(buffer, &s->program_U[i]));
    PetscCall(ProblemExport(s->problem, s->U[i], 0, 1, s->program_U[i]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The pre-stage hook and the post-stage hook, which may change the stage */
PetscErrorCode StagesCallHooks(Stages *s, PetscInt row, PetscReal t)
{
  Problem *p = s->problem;
  Vec     *U;

  PetscFunctionBegin;
  PetscCall(ClockPreStage(p, t));
  if (!p->ts->poststage) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(StagesToProgram(s, row, row + 1, &U));
  PetscCall(TSPostStage(p->ts, p->direction * ClockPreStageTime(p), row, U));
  if (U != s->U) PetscCall(ProblemImport(p, U[row], 0, 1, s->U[row]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Lets the program see and check a row, and evaluates the residual there: into D[0] for the row at the end of the step,
  and otherwise into D[row]. The solution is evaluated only if no stage lies at the end, or if f may be undefined there.
*/
PetscErrorCode StagesEvaluateRow(Stages *s, PetscInt row)
{
  Problem        *p        = s->problem;
  const PetscBool at_end   = (PetscBool)(row == s->scheme->end_row);
  const PetscBool is_stage = (PetscBool)(row < s->scheme->tableau.stages);
  const PetscReal t        = ProblemStageTime(p, s->scheme->c[row]);
  const Vec       r        = s->D[at_end ? 0 : row];
  PetscBool       accept;
  Vec             u;

  PetscFunctionBegin;
  if (is_stage) PetscCall(StagesCallHooks(s, row, t));
  PetscCall(ProblemMoveIntoDomain(p, t, s->U[0], s->U[row]));
  PetscCall(ProblemToProgram(p, BUFFER_U, s->U[row], &u));
  PetscCall(TSAdaptCheckStage(p->ts->adapt, p->ts, p->direction * t, u, &accept));
  if (!accept) s->state = STAGES_REFUSED;
  if (!accept || !(is_stage || at_end || ProgramHasRestrictedDomain(p))) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemResidualInDomain(p, t, s->U[0], s->U[row], r));
  if (!at_end) PetscFunctionReturn(PETSC_SUCCESS);
  s->end = (Point){t, 1, s->U[row], r, UdotGet(p, UDOT_END)};
  PetscCall(UdotCopy(p, UDOT_LAST, UDOT_END));
  PetscFunctionReturn(PETSC_SUCCESS);
}
