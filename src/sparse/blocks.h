/* The arrays of an AIJ matrix, for the files of this folder */
#ifndef EXPRK_BLOCKS_H
#define EXPRK_BLOCKS_H

#include "sparse/sparse.h"

/* The local rows in CSR form: the diagonal block, and for MATMPIAIJ the off-diagonal block */
typedef struct {
  PetscInt           rows;  /* the number of local rows */
  PetscInt           count; /* the number of blocks, 1 or 2 */
  Mat                block[2];
  const PetscInt    *start[2], *columns[2];
  const PetscScalar *values[2];
  const PetscInt    *ghosts; /* the global index of each column of the off-diagonal block */
} Blocks;

PetscErrorCode BlocksGet(Mat A, Blocks *b);
PetscErrorCode BlocksRestore(Blocks *b);
PetscErrorCode BlocksGetScatter(Mat A, Vec x, VecScatter *scatter, Vec *ghosts);
PetscErrorCode BlocksGatherGhosts(Mat A, Vec x, Vec *ghosts);
PetscErrorCode BlocksForgetGhosts(Mat A);

#endif
