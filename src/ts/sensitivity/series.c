/*
  J along a piece as the polynomial through its values at the nodes. A Jacobian costs tens of products, and the inner TS
  asks for it at every stage; this takes a few for each piece, and then only combines the entries that vary.
*/
#include "ts/sensitivity/sensitivityimpl.h"

/* The part of an AIJ matrix that is on the diagonal, or on several ranks the rest; NULL if there is none */
static PetscErrorCode GetBlock(Mat A, PetscInt k, Mat *block, PetscInt *entries)
{
  Mat       blocks[2] = {A, NULL};
  PetscBool parallel;
  MatInfo   info = {.nz_used = 0};

  PetscFunctionBegin;
  PetscCall(PetscObjectBaseTypeCompare((PetscObject)A, MATMPIAIJ, &parallel));
  if (parallel) PetscCall(MatMPIAIJGetSeqAIJ(A, &blocks[0], &blocks[1], NULL));
  *block = blocks[k];
  if (*block) PetscCall(MatGetInfo(*block, MAT_LOCAL, &info));
  *entries = (PetscInt)info.nz_used;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Pack(Series *series, PetscInt k)
{
  Varying           *v = &series->varying[k];
  const PetscScalar *a[PIECE_NODES];
  Mat                blocks[PIECE_NODES];
  PetscInt           entries;

  PetscFunctionBegin;
  v->n = 0;
  for (PetscInt i = 0; i < PIECE_NODES; i++) PetscCall(GetBlock(series->nodes[i].matrix, k, &blocks[i], &entries));
  if (!entries) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < PIECE_NODES; i++) PetscCall(MatSeqAIJGetArrayRead(blocks[i], &a[i]));
  PetscCall(PetscFree(v->places));
  PetscCall(PetscMalloc1(entries, &v->places));
  for (PetscInt j = 0; j < entries; j++) {
    int varies = 0;

    for (PetscInt i = 1; i < PIECE_NODES; i++) varies |= a[i][j] != a[0][j];
    if (varies) v->places[v->n++] = j;
  }
  if (v->n > v->room) {
    PetscCall(PetscFree(v->values));
    PetscCall(PetscMalloc1((size_t)(v->room = v->n) * PIECE_NODES, &v->values));
  }
  for (size_t j = 0; j < (size_t)v->n; j++)
    for (PetscInt i = 0; i < PIECE_NODES; i++)
      v->values[j * PIECE_NODES + i] = a[i][v->places[j]] - (i ? a[0][v->places[j]] : 0);
  for (PetscInt i = 0; i < PIECE_NODES; i++) PetscCall(MatSeqAIJRestoreArrayRead(blocks[i], &a[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Only the values are copied while the pattern stays */
PetscErrorCode SlotCopy(Mat J, PetscObjectId origin, PetscObjectState pattern, Slot *slot)
{
  PetscFunctionBegin;
  if (slot->matrix && origin && slot->origin == origin && slot->pattern == pattern)
    PetscCall(MatCopy(J, slot->matrix, SAME_NONZERO_PATTERN));
  else {
    PetscCall(MatDestroy(&slot->matrix));
    PetscCall(MatDuplicate(J, MAT_COPY_VALUES, &slot->matrix));
  }
  slot->origin = origin, slot->pattern = pattern;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives each node the entries of all */
static PetscErrorCode Unite(Slot nodes[PIECE_NODES])
{
  Mat all;

  PetscFunctionBegin;
  PetscCall(MatDuplicate(nodes[0].matrix, MAT_COPY_VALUES, &all));
  for (PetscInt i = 1; i < PIECE_NODES; i++) PetscCall(MatAXPY(all, 1, nodes[i].matrix, DIFFERENT_NONZERO_PATTERN));
  for (PetscInt i = 0; i < PIECE_NODES; i++) {
    Mat own = nodes[i].matrix;

    PetscCall(MatDuplicate(all, MAT_DO_NOT_COPY_VALUES, &nodes[i].matrix));
    PetscCall(MatAXPY(nodes[i].matrix, 1, own, SUBSET_NONZERO_PATTERN));
    PetscCall(MatDestroy(&own));
    nodes[i].origin = 0;
  }
  PetscCall(MatDestroy(&all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From the matrices at the nodes */
PetscErrorCode SeriesSetUp(Series *series)
{
  Slot     *nodes = series->nodes;
  PetscBool same  = PETSC_TRUE;

  PetscFunctionBegin;
  for (PetscInt i = 1; i < PIECE_NODES && same; i++)
    if (!nodes[i].origin || nodes[i].origin != nodes[0].origin || nodes[i].pattern != nodes[0].pattern)
      PetscCall(SparseSamePattern(nodes[0].matrix, nodes[i].matrix, &same));
  if (!same) PetscCall(Unite(nodes));
  for (PetscInt k = 0; k < 2; k++) PetscCall(Pack(series, k));
  PetscCall(SlotCopy(nodes[0].matrix, nodes[0].origin, nodes[0].pattern, &series->sum));
  series->sum.sign = nodes[0].sign;
  series->sum.t    = nodes[0].t;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the entries of the sum that vary to those of the first node, plus the weighted departures of the others */
PetscErrorCode SeriesCombine(Series *series, const PetscScalar weights[PIECE_NODES])
{
  PetscFunctionBegin;
  for (PetscInt k = 0; k < 2; k++) {
    const Varying *v = &series->varying[k];
    PetscScalar   *out;
    PetscInt       entries;
    Mat            block;

    if (!v->n) continue;
    PetscCall(GetBlock(series->sum.matrix, k, &block, &entries));
    PetscCall(MatSeqAIJGetArray(block, &out));
    for (size_t j = 0; j < (size_t)v->n; j++) {
      const PetscScalar *a   = v->values + j * PIECE_NODES;
      PetscScalar        sum = 0;

      for (PetscInt i = 1; i < PIECE_NODES; i++) sum += weights[i] * a[i];
      out[v->places[j]] = a[0] + sum;
    }
    PetscCall(MatSeqAIJRestoreArray(block, &out));
  }
  PetscCall(PetscObjectStateIncrease((PetscObject)series->sum.matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SeriesReset(Series *series)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < PIECE_NODES; i++) PetscCall(MatDestroy(&series->nodes[i].matrix));
  PetscCall(MatDestroy(&series->sum.matrix));
  for (PetscInt k = 0; k < 2; k++) PetscCall(PetscFree(series->varying[k].places));
  for (PetscInt k = 0; k < 2; k++) PetscCall(PetscFree(series->varying[k].values));
  PetscFunctionReturn(PETSC_SUCCESS);
}
