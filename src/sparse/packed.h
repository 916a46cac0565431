/*
  The packed format: a matrix in slices of LANES rows, each row a SIMD lane. Entries of a slice that lie on one
  diagonal, as on any structured grid, share one index and multiply as one vector. Groups of values that repeat, as
  constant coefficients do, are stored once. MATSELL does neither, and needs a PETSc that was built for the processor.
*/
#ifndef EXPRK_PACKED_H
#define EXPRK_PACKED_H

#include "sparse/blocks.h"

enum { LANES = 16 }; /* the rows of a slice: one AVX-512 register in single precision */

#if defined(PETSC_USE_COMPLEX)
typedef float _Complex SingleScalar;
  #define MPI_SINGLE_SCALAR MPI_C_FLOAT_COMPLEX
#else
typedef float SingleScalar;
  #define MPI_SINGLE_SCALAR MPI_FLOAT
#endif

/* A diagonal of a slice: row l multiplies x[column + l] by values[LANES * group + l] */
typedef struct {
  PetscInt column, group;
} Band;

/* One entry from each row of a slice: row l multiplies x[columns[l]] by values[LANES * group + l] */
typedef struct {
  PetscInt columns[LANES], group;
} Gather;

/* A single entry, which is in no band or gather */
typedef struct {
  PetscInt    row, column;
  PetscScalar value;
} Entry;

/* The indices of the first band, gather and single entries of a slice */
typedef struct {
  PetscInt band, gather, entries[2];
} Slice;

struct _n_Packed {
  Mat              A;           /* the matrix, which owns this object */
  PetscObjectState state;       /* the state of A for which the values are valid */
  PetscObjectState pattern;     /* the nonzero state of A for which the arrays were allocated */
  PetscBool        filled;      /* the arrays hold the matrix */
  PetscInt         products;    /* the number of products that MatMult() has done before packing */
  PetscBool        parallel;    /* A has an off-diagonal block */
  PetscReal        cost, flops; /* the cost and the flops of a product whose operands are in the cache */
  Slice           *slices;      /* one for each slice, and one for the end */
  Band            *bands;
  Gather          *gathers;
  Entry           *entries[2]; /* the single entries of the diagonal block, and all of the off-diagonal block */
  PetscInt         groups;     /* the number of groups of LANES values */
  PetscScalar     *values;     /* the groups, aligned within memory */
  PetscScalar     *memory;
  SingleScalar    *single_values;   /* values / largest in single precision, created when they are first needed */
  PetscInt         single_capacity; /* the number of groups for which single_values has room */
  PetscReal        largest; /* the largest modulus, rounded to a power of 2; -1 while single_values is out of date */
};

/* The next start of a cache line, since a load that crosses two lines costs as much as two loads */
static inline void *PackedAlign(void *memory)
{
  return (char *)memory + (EXPRK_CACHE_LINE - (size_t)memory % EXPRK_CACHE_LINE) % EXPRK_CACHE_LINE;
}

PetscErrorCode PackedFind(Mat A, Packed *packed);

#endif
