/*
  A matrix in slices of sixteen rows. Where the rows of a slice reach neighbouring columns, as on any grid, they share one
  index and multiply as one vector; and values that repeat, as constant coefficients do, are stored once. MATSELL has
  neither, and needs a PETSc that was built for the processor.
*/
#ifndef EXPRK_PACKED_H
#define EXPRK_PACKED_H

#include "sparse/blocks.h"

enum { LANES = 16 };

#if defined(PETSC_USE_COMPLEX)
typedef float _Complex SingleScalar;
  #define MPI_SINGLE_SCALAR MPI_C_FLOAT_COMPLEX
#else
typedef float SingleScalar;
  #define MPI_SINGLE_SCALAR MPI_FLOAT
#endif

/* Lane l multiplies x[column + l] by values[LANES * group + l]. */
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

/* Where the entries of a slice begin. The second loose ones multiply ghosts. */
typedef struct {
  PetscInt band, gather, loose[2];
} Slice;

struct _n_Packed {
  Mat              A;              /* which owns this */
  PetscObjectState state, pattern; /* of A, and of its nonzeros; the memory serves for as long as those stay */
  PetscBool        filled;
  PetscInt         products; /* that were asked for; until the copy is filled, PETSc has made them */
  PetscBool        parallel;
  PetscReal        cost, flops; /* of a product whose operands are in the cache */
  PetscInt         groups;
  Slice           *slices;
  Band            *bands;
  Gather          *gathers;
  Loose           *loose[2];
  PetscScalar     *values, *memory; /* the first is aligned within the second */
  /* The values over the largest of the matrix, once a sum in single precision has needed them */
  SingleScalar *singles;
  PetscInt      room;    /* for singles */
  PetscReal     largest; /* or -1 while the singles are out of date */
};

/* The first start of a cache line from here on: a load that crosses two lines costs as much as two */
static inline void *PackedAlign(void *memory)
{
  return (char *)memory + (64 - (size_t)memory % 64) % 64;
}

PetscErrorCode PackedFind(Mat A, Packed *packed);

#endif
