/* What an Adams step tells the controller of its order and its length */
#ifndef EXPRK_ORDER_H
#define EXPRK_ORDER_H

#include "sys/sys.h"

/* The order of a step is that of its predictor, which is the number of past points that it interpolates */
enum { ADAMS_MAX_ORDER = 7 };

typedef struct {
  PetscInt  order;
  PetscInt  points;                 /* of the past, that the step could have used */
  PetscReal nodes[ADAMS_MAX_ORDER]; /* their times from the start of the step, over its length; the first is 0 */
  PetscReal remainders[3];          /* |g - its extrapolation| for order - 1, order and order + 1; 0 if unknown */
} AdamsStep;

#endif
