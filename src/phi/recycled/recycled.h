/*
  One basis V, kept from request to request. The problem M x' = -A x + b(t) is projected onto it, and it is extended
  by rough shifted solves of the residual. A and M enter exactly, so the solves need no accuracy.

  V is not orthonormal. Residuals are orthogonal to V, so their shifted solves are nearly orthogonal to it in the inner
  product of K = sigma M + A, and the small matrices take care of the rest.
*/
#ifndef EXPRK_RECYCLED_H
#define EXPRK_RECYCLED_H

#include "phi/phiimpl.h"

typedef struct {
  Phi          phi;
  PetscInt     versions[2];        /* of A and M, for which the projections hold */
  PetscInt     selection, learned; /* the plan in force, and the vectors that were computed under it */
  PetscBool    settled;            /* under the plan before they were few */
  PetscInt     probes, requests;   /* so far, which varies the rates */
  PetscInt     m, ld;              /* columns in use, and at most */
  Basis        images[2]; /* M V and A V, if the rows are so long that reading these is cheaper than a product */
  PetscBool    stored;
  PetscScalar *G, *A; /* V^H M V and V^H A V */

  /* Modes: Q^H K Q = I and Q^H G Q = diag(theta) for K = sigma M + A; valid if modes == m */
  PetscInt     modes;
  PetscReal    pole, sigma, *theta; /* sigma is the pole, or more if K needs that to be definite */
  PetscScalar *Q, *R;               /* R^H R is the Hermitian part of V^H K V */
  PetscScalar *skew;                /* the skew part of Q^H A Q; unused for a Hermitian pencil */

  /* For the columns from `fresh` on, w^H P w, where P^-1 is the rough solve; quality estimates min eig(P^-1 K) */
  PetscInt   fresh;
  PetscReal *energy, min_eigenvalue;

  /* The rates of oscillation and of decay of the newest column */
  PetscReal frequency, damping;

  /* Recent solutions, in units of their tolerance; a ring, from which compression learns what to keep */
  PetscScalar *history;
  PetscInt     next;
} Recycled;

enum { RECYCLED_HISTORY = 48 };

/* modes.c; loads holds V^H b_k for k = 1, ..., p, with leading dimension ld */
PetscErrorCode RecycledDiagonalize(Recycled *r, PetscBool *ok);
PetscErrorCode RecycledSolve(Recycled *r, PetscInt p, const PetscScalar loads[], PetscReal t, PetscScalar y[],
                             PetscReal *norm);
PetscErrorCode RecycledAverage(Recycled *r, PetscInt p, const PetscScalar loads[], const PetscScalar weights[],
                               PetscReal mu, const PetscScalar y[], PetscScalar mean[]);

/* space.c */
PetscBool      RecycledStoresImages(const Pencil *pencil);
PetscErrorCode RecycledSetUp(Phi phi, Recycled **r);
PetscErrorCode RecycledDestroy(Recycled **r);
void           RecycledClear(Recycled *r);
PetscErrorCode RecycledProject(Recycled *r);
PetscErrorCode RecycledRate(Recycled *r);
void           RecycledRemember(Recycled *r, const PetscScalar y[], PetscReal tolerance);
PetscErrorCode RecycledCompress(Recycled *r, PetscInt p, PetscScalar loads[]);

/* probes.c */
PetscErrorCode RecycledEvaluate(Recycled *r, const PhiEvaluation *eval);

#endif
