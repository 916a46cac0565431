/* The vectors of the stages */
#include "ts/stages/stages.h"

PetscErrorCode StagesNeed(Stages *s, Vec *v)
{
  return *v ? PETSC_SUCCESS : ProblemCreateVector(s->problem, v);
}

/* Vectors that an earlier scheme needed are kept. Those that an Adams step seldom needs are left until then. */
PetscErrorCode StagesAllocate(Stages *s, Scheme scheme)
{
  PetscInt highest = scheme->tableau.rosenbrock ? 2 : scheme->multistep ? 0 : 1;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < scheme->rows - (scheme->multistep ? 1 : 0); i++) PetscCall(StagesNeed(s, &s->U[i]));
  for (PetscInt i = 1; i < (scheme->multistep ? 2 : scheme->rows); i++) PetscCall(StagesNeed(s, &s->D[i]));
  for (PetscInt i = 0; i < scheme->tableau.nterms; i++) highest = PetscMax(highest, scheme->terms[i].k);
  for (PetscInt k = 1; k <= highest; k++) PetscCall(StagesNeed(s, &s->b[k]));
  if (scheme->tableau.rosenbrock) PetscCall(StagesNeed(s, &s->dfdt));
  PetscCall(StagesNeed(s, &s->D[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StagesReset(Stages *s)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < SCHEME_MAX_ROWS; i++) {
    PetscCall(VecDestroy(&s->U[i]));
    PetscCall(VecDestroy(&s->D[i]));
    PetscCall(VecDestroy(&s->shown[i]));
  }
  for (PetscInt k = 0; k <= PHI_MAX_TERMS; k++) PetscCall(VecDestroy(&s->b[k]));
  PetscCall(HistoryReset(&s->history));
  PetscCall(VecDestroy(&s->dfdt));
  PetscCall(VecDestroy(&s->noise));
  PetscCall(VecDestroy(&s->moving));
  PetscFunctionReturn(PETSC_SUCCESS);
}
