/*
  The phi functions as series in the Chebyshev polynomials T_j(X), where X = 1 - 2 M^-1 A / lambda_max maps the interval
  [0, lambda_max] of Gershgorin's bound to [-1, 1]. With the width w = t lambda_max,

    phi_k(-t M^-1 A) b = sum_j c_j(k, w) T_j(X) b,

  and a few times sqrt(w) terms suffice. They need no basis and next to no inner products. Eigenvalues off the interval
  make the T_j(X) b grow, which is monitored: the series still converge, but ever later, until rounding destroys them.

  Reference: H. Tal-Ezer, Spectral methods in time for parabolic problems, SIAM J. Numer. Anal. 26 (1989).
*/
#ifndef EXPRK_CHEBYSHEV_H
#define EXPRK_CHEBYSHEV_H

#include "phi/phiimpl.h"

/* The last computed coefficients are inaccurate, so a series has to converge within this fraction of them */
#define CHEBYSHEV_USABLE_FRACTION 0.8
/* The remainder of a series at the eigenvalue 0 is spread over its last CHEBYSHEV_SPREAD_FACTOR sqrt(width) terms */
#define CHEBYSHEV_SPREAD_FACTOR 0.25

/* The series of one output in a forward recurrence */
typedef struct {
  Vec          x;         /* the output, to which the terms are added */
  PetscScalar *c;         /* the coefficients */
  PetscInt     length;    /* the number of coefficients */
  PetscReal    width;     /* t lambda_max */
  PetscReal    tolerance; /* the absolute tolerance */

  /* Set by the recurrence */
  PetscInt    degree;        /* the degree at which the series is to be truncated */
  PetscInt    reached;       /* the degree up to which terms have been added */
  PetscReal   error;         /* the estimate of the truncation error */
  PetscScalar remainder;     /* the sum of the coefficients beyond the degree */
  PetscScalar redistributed; /* the part of the remainder that has been added to earlier coefficients */
} Series;

typedef struct {
  Phi       phi;
  Packed    A;
  PetscReal lambda_max;        /* the upper end of the interval */
  PetscReal growth_rate;       /* the assumed slope of log |T_j(X) b| in j; each recurrence may raise it */
  PetscReal min_degree_factor; /* the next recurrence goes at least to this multiple of sqrt(width) */
  PetscInt  degree;            /* the highest degree so far */
  PetscInt  n;                 /* the number of outputs */
  Series   *series;            /* one for each output */
} Recurrence;

/* A measurement of the slope of log |T_j(X) b| in j */
typedef struct {
  PetscInt  version;     /* the version of A for which it holds */
  PetscReal lambda_max;  /* the interval for which it holds */
  PetscInt  degree;      /* the degree up to which it holds */
  PetscReal growth_rate; /* the slope */
} Growth;

/* coefficients.c */
PetscInt ChebyshevLength(PetscReal width);
void     ChebyshevExpand(PetscReal width, PetscInt p, PetscInt length, PetscReal c[]);

/* growth.c */
void           ChebyshevUpdateGrowth(const Recurrence *r, Growth *growth);
PetscErrorCode ChebyshevMeasureGrowth(const Recurrence *r, const PhiEvaluation *eval, PetscInt degree, Growth *growth);

/* clenshaw.c */
PetscErrorCode ChebyshevClenshaw(const Recurrence *r, const PhiEvaluation *eval, PetscReal tolerance, Growth *growth,
                                 PetscBool *done);

/* recurrence.c */
PetscErrorCode ChebyshevForwardSum(Recurrence *r, Vec b);

#endif
