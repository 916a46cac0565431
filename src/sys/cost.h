/*
  The one cost model. Its unit is a nanosecond of a nominal core, and only ratios matter. Costs are computed from sizes
  and counts and never read from a clock, so the same options on the same ranks give the same answer.
*/
#ifndef EXPRK_COST_H
#define EXPRK_COST_H

#include "sys/compat.h"

#define COST_CALL  1000.0 /* of any operation on a PETSc object, however small */
#define COST_ROW   1.5    /* of a row in a sparse product */
#define COST_ENTRY 0.5    /* of an entry in it */
#define COST_READ  0.25   /* of a number that is streamed from memory */

#define COST_CACHED_READ 0.08  /* of one that is in the cache */
#define COST_CACHE       2.5e5 /* the numbers that a core of a full node can keep there: 2 MB */

/* Reading or writing one vector; the sizes are those of one rank */
static inline PetscReal CostPass(PetscReal rows)
{
  return COST_READ * (rows + COST_CALL);
}

/* Reading or writing that many vectors again and again, which is cheap only for as long as they all fit into the cache */
static inline PetscReal CostStreams(PetscReal rows, PetscReal vectors)
{
  const PetscReal numbers = rows * vectors;

  return COST_CACHED_READ * numbers + (COST_READ - COST_CACHED_READ) * PetscMax(numbers - COST_CACHE, 0);
}

static inline PetscReal CostProduct(PetscReal rows, PetscReal nonzeros)
{
  return COST_ENTRY * nonzeros + COST_ROW * rows + COST_CALL;
}

#endif
