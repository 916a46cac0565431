/* The pencil (M, A), and what can be learned about it at the cost of a few products */
#ifndef EXPRK_PENCIL_H
#define EXPRK_PENCIL_H

#include "sys/compat.h"

typedef struct {
  Mat       A, M;      /* AIJ wherever there are entries; M is NULL for the identity */
  Vec       inverse;   /* of M, if that is diagonal and regular */
  PetscInt  size;      /* global */
  PetscBool entries;   /* both have entries, so that shifted matrices can be formed */
  PetscBool finite;    /* no entry is NaN or infinite */
  PetscBool hermitian; /* both are, and the diagonal of M is not negative */
  PetscBool singular;  /* M has zero rows */
  PetscBool elliptic;  /* A is close to diagonally dominant, as multigrid likes */
  PetscReal nonzeros;  /* of A */
  PetscReal mass;      /* the mean modulus of the diagonal of M */
  PetscReal norm;      /* Gershgorin's bound on the moduli of the eigenvalues; rough unless M is diagonal */
  PetscReal growth;    /* the same for minus their real parts; at least 0 */
  PetscReal skew;      /* the size of the skew-Hermitian part, which bounds their imaginary parts */
} Pencil;

/* pencil.c */
PetscErrorCode PencilSetUp(Pencil *pencil, Mat A, Mat M);
PetscErrorCode PencilReset(Pencil *pencil);
PetscErrorCode PencilMass(const Pencil *pencil, Vec x, Vec scratch, Vec *Mx);

/* assemble.c */
PetscErrorCode SparseHasEntries(Mat A, PetscBool *has);
PetscErrorCode SparseCopy(Mat A, Mat *copy);
PetscErrorCode SparseRowSums(Mat A, Vec sums);
PetscErrorCode SparseSamePattern(Mat A, Mat B, PetscBool *same);
PetscErrorCode SparseShifted(const Pencil *pencil, PetscScalar xi, Mat *K);
PetscErrorCode SparseRealForm(const Pencil *pencil, PetscReal re, PetscReal im, Mat *C);

#endif
