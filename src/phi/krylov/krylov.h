/*
  A fresh Krylov space for one request, rational or polynomial.

  The forcing is absorbed into a homogeneous problem z' = -T z for z = [x; w], whose tail w_k(s) = eta (s/h)^k / k!
  spans the polynomials (Al-Mohy and Higham, 2011). Every step, whatever its pole, adds a column to T V K = V L, and
  z(s) is approximated by beta V exp(-s L K^-1) e_1, with the square upper parts of K and L.
*/
#ifndef EXPRK_KRYLOV_H
#define EXPRK_KRYLOV_H

#include "phi/phiimpl.h"

typedef struct {
  Phi                  phi;
  const PhiEvaluation *eval;
  PetscBool            rational, full;
  PetscInt             q;          /* the length of the tail */
  PetscReal            h, eta;     /* the scales of its time and of its entries */
  PetscReal            forcing;    /* the largest h^k |b_k| / (k - 1)! */
  PetscBool            gauged;     /* eta is final */
  PetscInt             limit, ld;  /* the largest dimension; the leading dimension of K and L */
  PetscInt             m, vectors; /* columns of K and L, and of V; the space is invariant if they are equal */
  PetscInt             next_pole;
  PetscReal            beta;
  PetscReal            amplification; /* the largest |xi (xi + T)^-1 v| so far */
  PetscReal            pole[2];       /* where that was, or where a solve failed, for scale * A */
  PetscScalar         *K, *L, *tails, *scratch;
} Krylov;

/* The state at one time of a substep */
typedef struct {
  PetscReal    t, atol;
  PetscInt     output; /* in the request, or -1 for the start of the next substep */
  PetscScalar *y;      /* coordinates */
  PetscReal    estimate, target;
} KrylovGoal;

/* arnoldi.c */
PetscErrorCode KrylovCreate(Phi phi, const PhiEvaluation *eval, PetscBool rational, PetscBool full, Krylov *k);
PetscErrorCode KrylovDestroy(Krylov *k);
PetscErrorCode KrylovStart(Krylov *k, Vec x, PetscReal time);
PetscErrorCode KrylovMultiply(Krylov *k, PetscReal rtol);
PetscErrorCode KrylovExtend(Krylov *k, PetscReal rtol);

/* estimate.c */
PetscErrorCode KrylovCoordinates(const Krylov *k, PetscInt m, PetscReal t, PetscReal atol, PetscScalar y[]);
PetscErrorCode KrylovJudge(Krylov *k, PetscReal share, PetscInt n, KrylovGoal goals[], PetscInt *worst,
                           PetscBool *passes);

/* rounding.c */
PetscErrorCode KrylovEstimateRounding(const Krylov *k, const KrylovGoal *goal, PetscReal *rounding, PetscScalar y[],
                                      PetscBool *sampled);

/* substeps.c; *full is set if incomplete orthogonalization has failed */
PetscErrorCode KrylovEvaluate(Phi phi, const PhiEvaluation *eval, PetscBool rational, PetscBool *full);

#endif
