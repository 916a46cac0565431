/* What an Adams step tells the controller, which chooses the order and the length of the next one from it */
#ifndef EXPRK_ADAMSSTEP_H
#define EXPRK_ADAMSSTEP_H

#include "sys/sys.h"

enum { ADAMS_MAX_ORDER = 7 };

typedef struct {
  PetscInt  order;                  /* of the predictor, which is the number of past points that it interpolates */
  PetscInt  points;                 /* the number of past points that were available */
  PetscReal nodes[ADAMS_MAX_ORDER]; /* their times, as (t_j - t) / h; the first is 0 */
  PetscReal remainders[3];          /* |g - its extrapolation| for order - 1, order and order + 1; 0 if unknown */
} AdamsStep;

#endif
