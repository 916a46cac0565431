/* The arrays of an AIJ matrix, for the files of this folder */
#ifndef EXPRK_BLOCKS_H
#define EXPRK_BLOCKS_H

#include "sparse/sparse.h"

/* The local rows: the block on the diagonal, and on several ranks the rest */
typedef struct {
  PetscInt           rows, count;
  Mat                block[2];
  const PetscInt    *start[2], *columns[2];
  const PetscScalar *values[2];
  const PetscInt    *ghosts; /* the global columns of the second */
} Blocks;

PetscErrorCode BlocksGet(Mat A, Blocks *b);
PetscErrorCode BlocksRestore(Blocks *b);
PetscErrorCode BlocksGetScatter(Mat A, Vec x, VecScatter *scatter, Vec *ghosts);
PetscErrorCode BlocksGatherGhosts(Mat A, Vec x, Vec *ghosts);
PetscErrorCode BlocksForgetGhosts(Mat A);

#endif
