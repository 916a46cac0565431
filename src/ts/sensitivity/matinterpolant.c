/*
  Lagrange interpolation of a sparse matrix in time, entry by entry:

    J(t) = J_0 + sum_(i > 0) l_i(t) (J_i - J_0).

  The inner TS needs J at every stage, and an evaluation costs as much as tens of products. With the interpolant, a
  subinterval takes at most one evaluation for each node, and a new time updates only the entries that vary.
*/
#include "ts/sensitivity/sensitivityimpl.h"

/* The diagonal (k = 0) or off-diagonal (k = 1) block of an AIJ matrix. A sequential matrix has NULL for the second. */
static PetscErrorCode GetBlock(Mat A, PetscInt k, Mat *block, PetscInt *nnz)
{
  Mat       blocks[2] = {A, NULL};
  PetscBool parallel;
  MatInfo   info = {.nz_used = 0};

  PetscFunctionBegin;
  PetscCall(PetscObjectBaseTypeCompare((PetscObject)A, MATMPIAIJ, &parallel));
  if (parallel) PetscCall(MatMPIAIJGetSeqAIJ(A, &blocks[0], &blocks[1], NULL));
  *block = blocks[k];
  if (*block) PetscCall(MatGetInfo(*block, MAT_LOCAL, &info));
  *nnz = (PetscInt)info.nz_used;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collects the entries of block k that differ between the nodes, whose matrices have the same nonzero pattern */
static PetscErrorCode FindVaryingEntries(MatInterpolant *interpolant, PetscInt k)
{
  VaryingEntries    *varying = &interpolant->varying[k];
  const PetscScalar *a[INTERPOLATION_NODES];
  Mat                blocks[INTERPOLATION_NODES];
  PetscInt           nnz;

  PetscFunctionBegin;
  varying->n = 0;
  for (PetscInt i = 0; i < INTERPOLATION_NODES; i++)
    PetscCall(GetBlock(interpolant->nodes[i].matrix, k, &blocks[i], &nnz));
  if (!nnz) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < INTERPOLATION_NODES; i++) PetscCall(MatSeqAIJGetArrayRead(blocks[i], &a[i]));
  PetscCall(PetscFree(varying->positions));
  PetscCall(PetscMalloc1(nnz, &varying->positions));
  for (PetscInt j = 0; j < nnz; j++) {
    int varies = 0;

    for (PetscInt i = 1; i < INTERPOLATION_NODES; i++) varies |= a[i][j] != a[0][j];
    if (varies) varying->positions[varying->n++] = j;
  }
  if (varying->n > varying->capacity) {
    varying->capacity = varying->n;
    PetscCall(PetscFree(varying->values));
    PetscCall(PetscMalloc1((size_t)varying->capacity * INTERPOLATION_NODES, &varying->values));
  }
  for (size_t j = 0; j < (size_t)varying->n; j++) {
    const PetscInt position = varying->positions[j];
    PetscScalar   *values   = varying->values + j * INTERPOLATION_NODES;

    values[0] = a[0][position];
    for (PetscInt i = 1; i < INTERPOLATION_NODES; i++) values[i] = a[i][position] - a[0][position];
  }
  for (PetscInt i = 0; i < INTERPOLATION_NODES; i++) PetscCall(MatSeqAIJRestoreArrayRead(blocks[i], &a[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Copies J into the sample. id and nonzero_state identify the nonzero pattern of J, unless id is 0. If the sample has
  that pattern already, only the values are copied.
*/
PetscErrorCode JacobianSampleCopy(Mat J, PetscObjectId id, PetscObjectState nonzero_state, JacobianSample *sample)
{
  PetscFunctionBegin;
  if (sample->matrix && id && sample->copied_id == id && sample->nonzero_state == nonzero_state)
    PetscCall(MatCopy(J, sample->matrix, SAME_NONZERO_PATTERN));
  else {
    PetscCall(MatDestroy(&sample->matrix));
    PetscCall(MatDuplicate(J, MAT_COPY_VALUES, &sample->matrix));
  }
  sample->copied_id     = id;
  sample->nonzero_state = nonzero_state;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives the matrix of each node the union of all their nonzero patterns */
static PetscErrorCode MergePatterns(JacobianSample nodes[INTERPOLATION_NODES])
{
  Mat merged;

  PetscFunctionBegin;
  PetscCall(MatDuplicate(nodes[0].matrix, MAT_COPY_VALUES, &merged));
  for (PetscInt i = 1; i < INTERPOLATION_NODES; i++)
    PetscCall(MatAXPY(merged, 1, nodes[i].matrix, DIFFERENT_NONZERO_PATTERN));
  for (PetscInt i = 0; i < INTERPOLATION_NODES; i++) {
    Mat original = nodes[i].matrix;

    PetscCall(MatDuplicate(merged, MAT_DO_NOT_COPY_VALUES, &nodes[i].matrix));
    PetscCall(MatAXPY(nodes[i].matrix, 1, original, SUBSET_NONZERO_PATTERN));
    PetscCall(MatDestroy(&original));
    nodes[i].copied_id = 0;
  }
  PetscCall(MatDestroy(&merged));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Builds the interpolant from the matrices at its nodes, and sets its value to that at node 0 */
PetscErrorCode MatInterpolantSetUp(MatInterpolant *interpolant)
{
  JacobianSample *nodes        = interpolant->nodes;
  PetscBool       same_pattern = PETSC_TRUE;

  PetscFunctionBegin;
  for (PetscInt i = 1; i < INTERPOLATION_NODES && same_pattern; i++) {
    const PetscBool known_same = (PetscBool)(nodes[i].copied_id && nodes[i].copied_id == nodes[0].copied_id &&
                                             nodes[i].nonzero_state == nodes[0].nonzero_state);

    if (!known_same) PetscCall(SparseSamePattern(nodes[0].matrix, nodes[i].matrix, &same_pattern));
  }
  if (!same_pattern) PetscCall(MergePatterns(nodes));
  for (PetscInt k = 0; k < 2; k++) PetscCall(FindVaryingEntries(interpolant, k));
  PetscCall(JacobianSampleCopy(nodes[0].matrix, nodes[0].copied_id, nodes[0].nonzero_state, &interpolant->value));
  interpolant->value.sign = nodes[0].sign;
  interpolant->value.t    = nodes[0].t;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the value to J_0 + sum_(i > 0) weights[i] (J_i - J_0) */
PetscErrorCode MatInterpolantCombine(MatInterpolant *interpolant, const PetscScalar weights[INTERPOLATION_NODES])
{
  PetscFunctionBegin;
  for (PetscInt k = 0; k < 2; k++) {
    const VaryingEntries *varying = &interpolant->varying[k];
    PetscScalar          *entries;
    PetscInt              nnz;
    Mat                   block;

    if (!varying->n) continue;
    PetscCall(GetBlock(interpolant->value.matrix, k, &block, &nnz));
    PetscCall(MatSeqAIJGetArray(block, &entries));
    for (size_t j = 0; j < (size_t)varying->n; j++) {
      const PetscScalar *values = varying->values + j * INTERPOLATION_NODES;
      PetscScalar        sum    = 0;

      for (PetscInt i = 1; i < INTERPOLATION_NODES; i++) sum += weights[i] * values[i];
      entries[varying->positions[j]] = values[0] + sum;
    }
    PetscCall(MatSeqAIJRestoreArray(block, &entries));
  }
  PetscCall(PetscObjectStateIncrease((PetscObject)interpolant->value.matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatInterpolantReset(MatInterpolant *interpolant)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < INTERPOLATION_NODES; i++) PetscCall(MatDestroy(&interpolant->nodes[i].matrix));
  PetscCall(MatDestroy(&interpolant->value.matrix));
  for (PetscInt k = 0; k < 2; k++) {
    PetscCall(PetscFree(interpolant->varying[k].positions));
    PetscCall(PetscFree(interpolant->varying[k].values));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
