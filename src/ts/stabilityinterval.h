/* The stability interval of the stabilized explicit scheme (schemes/stabilized.c), which the controller needs too */
#ifndef EXPRK_STABILITYINTERVAL_H
#define EXPRK_STABILITYINTERVAL_H

#include "sys/compat.h"

enum {
  STABILIZED_MIN_DEGREE = 2,   /* of the recurrence */
  STABILIZED_MAX_DEGREE = 100, /* sizes the arrays of coefficients */
  STABILIZED_FINISH     = 4    /* the number of stages after the recurrence, which restore order 4 */
};

/* The parameters of the Jacobi polynomials. They then decay like the fourth power by which the last stages grow. */
#define STABILIZED_ALPHA 7.5
#define STABILIZED_BETA  (-0.5)

/* The fraction of the step that the recurrence covers. With it, a step damps the stiff modes to 0.4 or less. */
#define STABILIZED_FRACTION 0.4

/* A step of length h is stable for the eigenvalues lambda of the Jacobian with h lambda in [-this, 0] */
static inline PetscReal StabilityInterval(PetscInt degree)
{
  return degree * (degree + STABILIZED_ALPHA + STABILIZED_BETA + 1) / ((STABILIZED_ALPHA + 1) * STABILIZED_FRACTION);
}

#endif
