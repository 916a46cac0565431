/* Operations on sparse matrices that PETSc lacks, or has only in a slower form */
#ifndef EXPRK_SPARSE_H
#define EXPRK_SPARSE_H

#include "sys/sys.h"

/* sum.c */
PetscErrorCode SparseHasEntries(Mat A, PetscBool *has);
PetscErrorCode SparseSum(PetscScalar a, Mat A, PetscScalar b, Mat B, Mat *sum);
PetscErrorCode SparseCopy(Mat A, Mat *copy);
PetscErrorCode SparseDiagonal(Vec diagonal, Mat *D);
PetscErrorCode SparseRealForm(Mat K, PetscReal im, Mat M, Mat *C);
PetscErrorCode SparseMovePart(Vec half, PetscInt part, Vec whole, ScatterMode mode);

/* refill.c */
PetscErrorCode SparseRefill(PetscScalar a, Mat A, PetscScalar b, Mat B, Mat C, PetscBool *fits);

/* rows.c; these take AIJ matrices */
PetscErrorCode SparseRowSums(Mat A, Vec sums);
PetscErrorCode SparseColumnSums(Mat A, Vec sums);
PetscErrorCode SparseBound(Mat A, Vec x, Vec y);
PetscErrorCode SparseHasPositiveCoupling(Mat A, PetscBool *has);
PetscErrorCode SparseDropNonFinite(Mat A);
PetscErrorCode SparseSamePattern(Mat A, Mat B, PetscBool *same);

/* pack.c and product.c: faster products, by a packed copy that the matrix caches. Any type of matrix may be passed. */
typedef struct _n_Packed *Packed;

enum { PACKED_TILE = 256 }; /* the rows that are computed at once, and stay in the L1 cache for further work */

/* A product A x in progress, whose rows are computed a tile at a time */
typedef struct {
  Packed             packed;
  Vec                parts[2]; /* x and its ghost values */
  const PetscScalar *x[2];     /* the arrays of parts */
} PackedProduct;

PetscErrorCode SparsePack(Mat A, Packed *packed);
PetscErrorCode SparseUnpack(Mat A);
PetscReal      PackedCost(Packed packed);
PetscErrorCode PackedBegin(Packed packed, Vec x, PackedProduct *product);
void           PackedRows(const PackedProduct *product, PetscInt first, PetscInt n, PetscScalar y[]);
PetscErrorCode PackedEnd(PackedProduct *product);

PetscErrorCode SparseMultiply(Mat A, Vec x, Vec y);

/* clenshaw.c */
enum { PACKED_MAX_INPUTS = 7 }; /* the most inputs whose copies in single precision fit into five work vectors */
#define PackedWorkVectors(n) ((n) / 2 + 2)

/* The sum over j < terms and i < n of c[n j + i] T_j(X) S b_i, where X = center - slope S A and S is diagonal */
typedef struct {
  PetscReal          center, slope;
  Vec                scale; /* the diagonal of S, or NULL for the identity */
  PetscInt           terms, n;
  const PetscScalar *c;
  const Vec         *b;
  PetscInt           doubles; /* the number of leading terms that need double precision */
} PackedSeries;

PetscErrorCode PackedSum(Packed A, const PackedSeries *series, const Vec work[], Vec y);

/* fingerprint.c: detects changes that a matrix's state misses, such as by MatAXPY() or to a block of a nest */
typedef struct {
  Vec probe; /* a fixed random vector */
  Vec image; /* the product of the matrix and the probe in the last call */
  Vec scratch;
} Fingerprint;

PetscErrorCode FingerprintUpdate(Fingerprint *print, Mat A, PetscBool *changed);
PetscErrorCode FingerprintReset(Fingerprint *print);

#endif
