/*
  A matrix in slices of sixteen rows. Where the rows of a slice reach neighbouring columns, as on any grid, they share one
  index and multiply as one vector; and values that repeat, as constant coefficients do, are stored once. MATSELL has
  neither, and needs a PETSc that was built for the processor.
*/
#ifndef EXPRK_PACKED_H
#define EXPRK_PACKED_H

#include "sparse/blocks.h"

enum { LANES = 16, PERIOD = 4 };

/* Lane l multiplies x[column + l] by values[LANES * group + l]. In a periodic band, these repeat after PERIOD lanes. */
typedef struct {
  PetscInt column, group;
} Band;

/* Likewise, x[columns[l]] */
typedef struct {
  PetscInt columns[LANES], group;
} Gather;

/* An entry that fits into neither */
typedef struct {
  PetscInt    row, column;
  PetscScalar value;
} Loose;

/* Where the entries of a slice begin. The second bands are periodic, and the second loose ones multiply ghosts. */
typedef struct {
  PetscInt bands[2], gather, loose[2];
} Slice;

struct _n_Packed {
  Mat              A;        /* which owns this */
  PetscObjectState state;    /* of A */
  PetscInt         products; /* that were asked for; until `slices` is set, PETSc has made them */
  PetscBool        parallel;
  PetscReal        cost, flops;
  PetscInt         groups;
  Slice           *slices;
  Band            *bands[2];
  Gather          *gathers;
  Loose           *loose[2];
  PetscScalar     *values;
};

PetscErrorCode PackedFind(Mat A, Packed *packed);

#endif
