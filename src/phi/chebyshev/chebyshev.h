/*
  The phi functions as series in the Chebyshev polynomials T_k(X), where X = 1 - 2 M^-1 A / top maps [0, top] to [-1, 1].
  They need no basis and next to no inner products. Eigenvalues off that interval make the T_k(X) b grow, which is
  watched: the series converge everywhere, but ever later, and at last drown in rounding.
*/
#ifndef EXPRK_CHEBYSHEV_H
#define EXPRK_CHEBYSHEV_H

#include "phi/phiimpl.h"

/* One output's share in a recurrence */
typedef struct {
  Vec          x;
  PetscScalar *c;      /* its coefficients */
  PetscInt     length; /* beyond which they are negligible, however the vectors grow */
  PetscReal    width;  /* its time, times top */
  PetscReal    tolerance;
  PetscReal    error; /* the estimate of what was left out */
  /* The recurrence's own */
  PetscInt    degree, reached; /* planned, and added so far */
  PetscScalar rest, lumped; /* the sum of the coefficients beyond that degree, and what has been added in their place */
} Series;

typedef struct {
  Phi       phi;
  Packed    A;
  PetscReal top;
  PetscReal rate;   /* the growth of log |T_k b| with k that has to be reckoned with; each recurrence may raise it */
  PetscReal least;  /* degree over the root of the width, so that such growth shows */
  PetscInt  degree; /* the highest so far */
  PetscInt  n;
  Series   *series;
} Recurrence;

/* The growth of log |T_k b| with k, as measured for one version of A and one interval, up to a degree */
typedef struct {
  PetscInt  version;
  PetscReal top, rate;
  PetscInt  degree;
} Growth;

/* series.c */
PetscInt ChebyshevLength(PetscReal width);
void     ChebyshevExpand(PetscReal width, PetscInt p, PetscInt length, PetscReal c[]);

/* growth.c */
void           ChebyshevUpdateGrowth(const Recurrence *r, Growth *growth);
PetscErrorCode ChebyshevMeasureGrowth(const Recurrence *r, const PhiEvaluation *eval, PetscInt degree, Growth *growth);

/* joint.c */
PetscErrorCode ChebyshevSumJointly(const Recurrence *r, const PhiEvaluation *eval, PetscReal tolerance, Growth *growth,
                                   PetscBool *served);

/* recurrence.c */
PetscErrorCode ChebyshevRecur(Recurrence *r, Vec b);

#endif
