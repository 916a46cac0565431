/*
  The cost model that all choices share. Its unit is a nanosecond of a nominal core, and only ratios matter. Costs are
  computed from sizes and counts and never read from a clock, so the same options on the same ranks give the same
  answer.
*/
#ifndef EXPRK_COST_H
#define EXPRK_COST_H

#include "sys/compat.h"

#define COST_CALL        1000.0 /* the overhead of any operation on a PETSc object */
#define COST_ROW         1.5    /* the cost of a row in a sparse product */
#define COST_ENTRY       0.5    /* the cost of a nonzero in a sparse product */
#define COST_READ        0.25   /* the cost of streaming a number from memory */
#define COST_CACHED_READ 0.08   /* the cost of streaming a number from the cache */
#define COST_CACHE       2.5e5  /* the numbers that fit into one core's share of the cache: 2 MB */

/* The cost of reading or writing one vector. All sizes in this file are those of one rank. */
static inline PetscReal CostPass(PetscReal rows)
{
  return COST_READ * (rows + COST_CALL);
}

/* The cost of one of many passes over the same vectors, which is low for as long as they all fit into the cache */
static inline PetscReal CostStreams(PetscReal rows, PetscReal vectors)
{
  const PetscReal numbers = rows * vectors;

  return COST_CACHED_READ * numbers + (COST_READ - COST_CACHED_READ) * PetscMax(numbers - COST_CACHE, 0);
}

/* The cost of a sparse product */
static inline PetscReal CostProduct(PetscReal rows, PetscReal nonzeros)
{
  return COST_ENTRY * nonzeros + COST_ROW * rows + COST_CALL;
}

#endif
