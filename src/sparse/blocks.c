/* Direct access to the compressed rows of an AIJ matrix, and to the ghost values of its products */
#include "sparse/blocks.h"

PetscErrorCode BlocksGet(Mat A, Blocks *b)
{
  PetscBool parallel, done;

  PetscFunctionBegin;
  PetscCall(PetscObjectBaseTypeCompare((PetscObject)A, MATMPIAIJ, &parallel));
  *b = (Blocks){.count = parallel ? 2 : 1, .block = {A, NULL}};
  if (parallel) PetscCall(MatMPIAIJGetSeqAIJ(A, &b->block[0], &b->block[1], &b->ghosts));
  for (PetscInt k = 0; k < b->count; k++) {
    PetscCall(MatGetRowIJ(b->block[k], 0, PETSC_FALSE, PETSC_FALSE, &b->rows, &b->start[k], &b->columns[k], &done));
    PetscCall(MatSeqAIJGetArrayRead(b->block[k], &b->values[k]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BlocksRestore(Blocks *b)
{
  PetscBool done;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < b->count; k++) {
    PetscCall(MatSeqAIJRestoreArrayRead(b->block[k], &b->values[k]));
    PetscCall(MatRestoreRowIJ(b->block[k], 0, PETSC_FALSE, PETSC_FALSE, NULL, &b->start[k], &b->columns[k], &done));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The scatter from x to the ghost values, and a vector for those. A caches both; its pattern must stay. */
PetscErrorCode BlocksGetScatter(Mat A, Vec x, VecScatter *scatter, Vec *ghosts)
{
  const PetscInt *global;
  PetscInt        n;
  Mat             outer;
  IS              from;

  PetscFunctionBegin;
  PetscCall(PetscObjectQuery((PetscObject)A, "exprk ghosts", (PetscObject *)ghosts));
  PetscCall(PetscObjectQuery((PetscObject)A, "exprk scatter", (PetscObject *)scatter));
  if (*scatter) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatMPIAIJGetSeqAIJ(A, NULL, &outer, &global));
  PetscCall(MatGetLocalSize(outer, NULL, &n));
  PetscCall(MatCreateVecs(outer, ghosts, NULL));
  PetscCall(ISCreateGeneral(PETSC_COMM_SELF, n, global, PETSC_USE_POINTER, &from));
  PetscCall(VecScatterCreate(x, from, *ghosts, NULL, scatter));
  PetscCall(PetscObjectCompose((PetscObject)A, "exprk ghosts", (PetscObject)*ghosts));
  PetscCall(PetscObjectCompose((PetscObject)A, "exprk scatter", (PetscObject)*scatter));
  PetscCall(PetscObjectDereference((PetscObject)*ghosts));
  PetscCall(PetscObjectDereference((PetscObject)*scatter));
  PetscCall(ISDestroy(&from));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* *ghosts holds the entries of x that the off-diagonal block multiplies. It belongs to A. */
PetscErrorCode BlocksGatherGhosts(Mat A, Vec x, Vec *ghosts)
{
  VecScatter scatter;

  PetscFunctionBegin;
  PetscCall(BlocksGetScatter(A, x, &scatter, ghosts));
  PetscCall(VecScatterBegin(scatter, x, *ghosts, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(scatter, x, *ghosts, INSERT_VALUES, SCATTER_FORWARD));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BlocksForgetGhosts(Mat A)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectCompose((PetscObject)A, "exprk ghosts", NULL));
  PetscCall(PetscObjectCompose((PetscObject)A, "exprk scatter", NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}
