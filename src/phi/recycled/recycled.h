/*
  One basis V, kept from request to request. The problem M x' = -A x + b(t) is projected onto it, and it is extended
  by rough shifted solves of the residual. A and M enter exactly, so the solves need no accuracy.

  V is not orthonormal. Residuals are orthogonal to V, so their shifted solves are nearly orthogonal to it in the inner
  product of K = sigma M + A, and the small matrices take care of the rest.
*/
#ifndef EXPRK_RECYCLED_H
#define EXPRK_RECYCLED_H

#include "phi/phiimpl.h"

typedef struct _n_Recycled {
  PetscInt     probes, requests; /* so far, which varies the rates */
  PetscInt     m, ld;            /* columns in use, and at most */
  PetscInt     projected;        /* columns for which the next two hold */
  PetscScalar *G, *A;            /* V^H M V and V^H A V */

  /* Modes: Q^H K Q = I and Q^H G Q = diag(theta); valid if modes == m and sigma is the pole's */
  PetscInt     modes;
  PetscReal    sigma, *theta;
  PetscScalar *Q, *R; /* R^H R is the Hermitian part of V^H K V */
  PetscScalar *skew;  /* the skew part of Q^H A Q; unused for a Hermitian pencil */

  /* For the columns from `fresh` on, w^H P w, where P^-1 is the rough solve; quality estimates min eig(P^-1 K) */
  PetscInt   fresh;
  PetscReal *energy, quality;

  /* Recent solutions, in units of their tolerance; a ring, from which compression learns what to keep */
  PetscScalar *history;
  PetscInt     next;
} Recycled;

enum { RECYCLED_HISTORY = 48 };

/* modes.c; loads holds V^H b_k for k = 1, ..., p, with leading dimension ld */
PetscErrorCode RecycledDiagonalize(Phi phi, PetscBool *ok);
PetscErrorCode RecycledSolve(Phi phi, PetscInt p, const PetscScalar loads[], PetscReal t, PetscScalar y[],
                             PetscReal *norm);
PetscErrorCode RecycledAverage(Phi phi, PetscInt p, const PetscScalar loads[], const PetscScalar weights[],
                               PetscReal mu, const PetscScalar y[], PetscScalar mean[]);

/* space.c */
PetscErrorCode RecycledSetUp(Phi phi);
PetscErrorCode RecycledProject(Phi phi);
PetscErrorCode RecycledRate(Phi phi);
void           RecycledRemember(Recycled *r, const PetscScalar y[], PetscReal tolerance);
PetscErrorCode RecycledCompress(Phi phi, PetscInt p, PetscScalar loads[]);

#endif
