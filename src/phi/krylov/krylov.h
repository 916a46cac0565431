/*
  A rational or polynomial Krylov space that is built anew for each evaluation.

  The forcing is absorbed into a homogeneous problem z' = -T z for z = [x; w], whose tail w_k(s) = eta (s/h)^k / k!
  spans the polynomials in time. Every Arnoldi step, whatever its pole, adds a column to the relation T V K = V L, and
  z(s) is approximated by beta V exp(-s L K^-1) e_1, with the square upper parts of K and L.

  Reference: A. H. Al-Mohy and N. J. Higham, Computing the action of the matrix exponential, with an application to
  exponential integrators, SIAM J. Sci. Comput. 33 (2011).
*/
#ifndef EXPRK_KRYLOV_H
#define EXPRK_KRYLOV_H

#include "phi/phiimpl.h"

/* The rounding error of an entry of K or L, relative to the norm of its column */
#define KRYLOV_RELATION_ROUNDING (4 * PETSC_MACHINE_EPSILON)

typedef struct {
  Phi                  phi; /* holds the x parts of the basis V */
  const PhiEvaluation *eval;
  PetscBool            rational;      /* the steps use the poles of the settings, and not only products */
  PetscBool            full;          /* each vector is orthogonalized against all others */
  PetscInt             q;             /* the length of the tail, which is the highest phi index */
  PetscReal            h;             /* the longest time of the evaluation */
  PetscReal            eta;           /* the scale of the tail */
  PetscBool            eta_final;     /* eta will not be changed by the first solve */
  PetscReal            forcing;       /* the largest h^k |b_k| / (k - 1)! */
  PetscReal            beta;          /* the norm of the start vector */
  PetscInt             max_dim;       /* the limit on m */
  PetscInt             m;             /* the number of columns of K and L */
  PetscInt             vectors;       /* the number of columns of V: m + 1, or m if the space is invariant */
  PetscInt             next_pole;     /* an index into the list of poles */
  PetscReal            amplification; /* the largest |xi (xi + T)^-1 v| so far */
  PetscReal            transient;     /* the factor by which non-normality may magnify the error, at least 1 */
  PetscReal            worst_pole[2]; /* the pole whose solve has amplified most, or failed, for messages */
  PetscInt             ld;            /* the leading dimension of K and L */
  PetscScalar         *K, *L;
  PetscScalar         *tails; /* the w parts of V, with leading dimension q */
  PetscScalar         *scratch;
} Krylov;

/* A solution that is wanted from the space of one substep */
typedef struct {
  PetscReal    t;        /* its time since the start of the substep */
  PetscReal    atol;     /* its absolute tolerance */
  PetscInt     index;    /* its index in the evaluation's outputs, or -1 for the start of the next substep */
  PetscScalar *y;        /* its coordinates in the basis */
  PetscReal    estimate; /* its estimated error */
  PetscReal    target;   /* the error that this substep may add to it */
} KrylovOutput;

/* arnoldi.c */
PetscErrorCode KrylovCreate(Phi phi, const PhiEvaluation *eval, PetscBool rational, PetscBool full, Krylov *k);
PetscErrorCode KrylovDestroy(Krylov *k);
PetscErrorCode KrylovStart(Krylov *k, Vec x, PetscReal time);
PetscErrorCode KrylovMultiply(Krylov *k, PetscReal rtol);
PetscErrorCode KrylovExtend(Krylov *k, PetscReal rtol);

/* estimate.c */
PetscErrorCode KrylovCoordinates(const Krylov *k, PetscInt m, PetscReal t, PetscReal atol, PetscScalar y[]);
PetscErrorCode KrylovTestConvergence(Krylov *k, PetscReal fraction, PetscInt n, KrylovOutput outputs[], PetscInt *worst,
                                     PetscBool *converged);

/* rounding.c */
PetscErrorCode KrylovEstimateRounding(const Krylov *k, const KrylovOutput *out, PetscReal *rounding, PetscScalar y[],
                                      PetscBool *sampled);

/* How an evaluation is to be made, and what it has found */
typedef struct {
  PetscBool rational;
  PetscReal transient; /* the factor by which non-normality may magnify the error, at least 1 */
  PetscBool full;      /* orthogonalize against all vectors; it is set if less has failed */
  PetscBool restarted; /* is set if a substep has started from the result of another */
} KrylovMode;

/* transient.c */
PetscBool      KrylovMayGrow(Phi phi, const PhiEvaluation *eval);
PetscErrorCode KrylovTransientGrowth(Phi phi, const PhiEvaluation *eval, KrylovMode *mode);

/* substeps.c */
PetscErrorCode KrylovEvaluate(Phi phi, const PhiEvaluation *eval, KrylovMode *mode);

#endif
