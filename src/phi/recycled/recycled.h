/*
  A subspace V that is recycled from one evaluation to the next, across stages and steps. The problem M x' = -A x + b(t)
  is projected onto it by Galerkin's method, and it is extended by preconditioned residuals, as in Davidson's method. A
  and M enter the projection exactly, so the preconditioner P for K = sigma M + A needs no accuracy. A full subspace is
  compressed by proper orthogonal decomposition of recent solutions.

  V is not orthonormal. Residuals are orthogonal to V, so after preconditioning they are nearly orthogonal to it in the
  inner product of K, and the projected matrices take care of the rest.
*/
#ifndef EXPRK_RECYCLED_H
#define EXPRK_RECYCLED_H

#include "phi/phiimpl.h"

enum { RECYCLED_SNAPSHOTS = 48 }; /* the snapshots that are stored: those of several steps */
#define RECYCLED_MAX_GROWTH 2.0   /* the most growth, as an exponent, that probes detect outside the subspace */

typedef struct {
  Phi          phi;           /* holds the basis V */
  PetscInt     m;             /* the number of columns in use */
  PetscInt     ld;            /* the largest number of columns, and the leading dimension of G and A */
  PetscScalar *G, *A;         /* V^H M V and V^H A V */
  PetscInt     versions[2];   /* the versions of A and M that have been projected */
  PetscBool    stores_images; /* M V and A V are stored, since reading them is cheaper than a product */
  Basis        images[2];     /* M V and A V */

  /* The modes: Q^H G Q = diag(theta), and the Hermitian part of Q^H (V^H K V) Q is the identity */
  PetscInt     modes; /* the number of modes, which are valid if it equals m */
  PetscReal    pole;  /* the shift of the preconditioner */
  PetscReal    sigma; /* the shift in K: the pole, or more if K needs that to be positive definite */
  PetscReal   *theta;
  PetscScalar *Q;
  PetscScalar *R;    /* the Cholesky factor of the Hermitian part of V^H K V */
  PetscScalar *skew; /* the skew-Hermitian part of Q^H (V^H A V) Q; unused for a Hermitian pencil */

  /* The error estimate */
  PetscReal  min_eigenvalue; /* an estimate of the smallest eigenvalue of P^-1 K */
  PetscInt   first_new;      /* the first column that was added since P, A or the basis last changed */
  PetscReal *energy;         /* v^H P v for each column v from first_new on */
  PetscReal  frequency;      /* the angular frequency of the newest column */
  PetscReal  damping;        /* the decay rate of the newest column */
  PetscInt   probes;         /* the number of probes so far, which varies their mu */
  PetscInt   solutions;      /* the number of solutions of steps so far, which varies the range of mu */
  PetscInt   preparation;    /* the value of phi->preparations in the last evaluation, which identifies its step */
  PetscInt   new_vectors;    /* the number of vectors computed in the present step */
  PetscBool  settled;        /* the previous step has computed few vectors */

  /* A ring buffer of the coordinates of recent solutions, divided by their tolerances */
  PetscScalar *snapshots;
  PetscInt     next; /* the next place to write to */
} Recycled;

/* projected.c; rhs holds V^H b_k for k = 1, ..., p, with leading dimension ld */
PetscErrorCode RecycledDiagonalize(Recycled *r, PetscBool *ok);
PetscErrorCode RecycledSolve(Recycled *r, PetscInt p, const PetscScalar rhs[], PetscReal t, PetscScalar y[],
                             PetscReal *norm);
PetscErrorCode RecycledAverage(Recycled *r, PetscInt p, const PetscScalar rhs[], const PetscScalar weights[],
                               PetscReal mu, const PetscScalar y[], PetscScalar mean[]);

/* subspace.c */
PetscBool      RecycledStoresImages(const Pencil *pencil);
PetscErrorCode RecycledSetUp(Phi phi, Recycled **r);
PetscErrorCode RecycledDestroy(Recycled **r);
void           RecycledClear(Recycled *r);
PetscErrorCode RecycledProject(Recycled *r);
PetscErrorCode RecycledUpdateMinEigenvalue(Recycled *r);
void           RecycledAddSnapshot(Recycled *r, const PetscScalar y[], PetscReal tolerance);
PetscErrorCode RecycledCompress(Recycled *r, PetscInt p, PetscScalar rhs[]);

/* extend.c */
PetscErrorCode RecycledEvaluate(Recycled *r, const PhiEvaluation *eval);

#endif
