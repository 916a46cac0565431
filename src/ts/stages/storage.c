/* The vectors of the stages */
#include "ts/stages/stages.h"

/* Unless *v exists already */
PetscErrorCode StagesAllocateVector(Stages *s, Vec *v)
{
  return *v ? PETSC_SUCCESS : ProblemCreateVector(s->problem, v);
}

/* Vectors that an earlier scheme needed are kept. Those that an Adams step seldom needs are left until then. */
PetscErrorCode StagesAllocate(Stages *s, Scheme scheme)
{
  const PetscInt states = scheme->multistep ? scheme->rows - 1 : scheme->rows;
  const PetscInt slopes = scheme->multistep ? 2 : scheme->rows;
  PetscInt       inputs = scheme->tableau.rosenbrock ? 2 : scheme->multistep ? 0 : 1;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < scheme->tableau.nterms; i++) inputs = PetscMax(inputs, scheme->terms[i].k);
  for (PetscInt i = 0; i < states; i++) PetscCall(StagesAllocateVector(s, &s->U[i]));
  for (PetscInt i = 0; i < slopes; i++) PetscCall(StagesAllocateVector(s, &s->D[i]));
  for (PetscInt k = 1; k <= inputs; k++) PetscCall(StagesAllocateVector(s, &s->b[k]));
  if (scheme->tableau.rosenbrock) PetscCall(StagesAllocateVector(s, &s->dfdt));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StagesReset(Stages *s)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < SCHEME_MAX_ROWS; i++) {
    PetscCall(VecDestroy(&s->U[i]));
    PetscCall(VecDestroy(&s->D[i]));
    PetscCall(VecDestroy(&s->program_U[i]));
  }
  for (PetscInt k = 0; k <= PHI_MAX_TERMS; k++) PetscCall(VecDestroy(&s->b[k]));
  PetscCall(HistoryReset(&s->history));
  PetscCall(VecDestroy(&s->dfdt));
  PetscCall(VecDestroy(&s->rounding_sample));
  PetscCall(VecDestroy(&s->moving));
  PetscFunctionReturn(PETSC_SUCCESS);
}
