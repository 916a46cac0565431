/* What the plan and the scheme both know of a stabilized step: how far it reaches for the degree of its recurrence */
#ifndef EXPRK_DEGREE_H
#define EXPRK_DEGREE_H

#include "sys/compat.h"

enum { STABILIZED_LEAST = 2, STABILIZED_MOST = 100, STABILIZED_FINISH = 4 }; /* degrees; the stages that follow */

/* The parameters of Jacobi's polynomials, which then fall like the fourth power that the finish brings */
#define STABILIZED_ALPHA 7.5
#define STABILIZED_BETA  (-0.5)
#define STABILIZED_PART \
  0.4 /* of the step, that the recurrence covers; the stiff modes keep 0.4 of their size at most */

/* The step is stable for h times any rate up to this */
static inline PetscReal StabilizedReach(PetscInt degree)
{
  return degree * (degree + STABILIZED_ALPHA + STABILIZED_BETA + 1) / ((STABILIZED_ALPHA + 1) * STABILIZED_PART);
}

#endif
