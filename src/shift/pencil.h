/* The matrix pencil (M, A) of M x' = -A x + b, with what a few products reveal about its structure and its spectrum */
#ifndef EXPRK_PENCIL_H
#define EXPRK_PENCIL_H

#include "sparse/sparse.h"

/* The vectors of data on the rows of a matrix X: diag(X), |X| 1, and X z and (X - X^H) z for the probe vector z */
enum { PENCIL_DIAGONAL, PENCIL_ROW_SUM, PENCIL_PRODUCT, PENCIL_SKEW_PRODUCT, PENCIL_ROW_FIELDS };

/* How reduce.c has changed the signs of rows and eliminated Dirichlet rows. All is NULL if it has done neither. */
typedef struct {
  Vec signs;                  /* the factor on each row: 1, -1, or 0 for a Dirichlet row */
  Vec dirichlet_inverse;      /* 1 / a_ii in the Dirichlet rows and 0 elsewhere; NULL if there are none */
  Mat original_A, original_M; /* the matrices before the reduction */
} Reduction;

/* What the owner of the matrices knows, and their entries do not show */
typedef struct {
  Mat       P;             /* an assembled approximation of a shell A, or NULL */
  PetscBool singular_mass; /* M is singular, even if it has no zero rows */
  PetscBool index_two;     /* the differential-algebraic system has index 2 */
  PetscBool exclusive;     /* nobody else uses the matrices, and their object states show every change */
  PetscBool second_order;  /* each rank's unknowns are [u; v], and the first half of its rows say u' = v */
  PetscReal callback_cost; /* what each product with a shell A spends in a function of the program's, or 0 */
} PencilHints;

/* A shell A may be composed with this function, which sets y = (xi M + A) x if that is cheaper than two products */
typedef PetscErrorCode PencilShiftedMultFn(Mat A, PetscScalar xi, Vec x, Vec y, PetscBool *done);
#define PENCIL_SHIFTED_MULT "ExprkShiftedMult_C"

typedef struct {
  Mat       A, M; /* the reduced matrices, AIJ if they have entries; M is NULL for the identity */
  Mat       P;    /* the matrix from which preconditioners are built: A, hints.P for a shell A, or NULL */
  Reduction reduction;
  Vec       mass_inverse;                 /* the diagonal of M^-1, if M is diagonal and nonsingular */
  Vec       probe;                        /* a fixed random vector z */
  Vec       probe_product;                /* P z */
  Vec       mass_rows[PENCIL_ROW_FIELDS]; /* the data on the rows of M */

  /* Structure. The cost models read only the fields from here on. */
  PetscInt  size;                    /* the global number of rows */
  PetscInt  ranks;                   /* the size of the communicator */
  PetscBool assembled;               /* A and M have entries */
  PetscBool solvable;                /* P and M have entries, so that xi M + P can be assembled */
  PetscBool finite;                  /* no entry is NaN or infinite */
  PetscBool hermitian;               /* A is Hermitian, and mass_hermitian holds */
  PetscBool mass_hermitian;          /* M is Hermitian, and its diagonal is not negative */
  PetscBool diagonal_mass;           /* M is diagonal and nonsingular, or the identity */
  PetscBool singular_mass;           /* M is singular */
  PetscBool second_order;            /* a copy of PencilHints.second_order */
  PetscBool dominant_diagonal;       /* A is close enough to diagonal dominance for algebraic multigrid */
  PetscReal nonzeros, mass_nonzeros; /* the global numbers of nonzeros in P and in M */
  PetscReal callback_cost;           /* a copy of PencilHints.callback_cost */
  PetscReal packed_cost_ratio;       /* the cost of a packed product over that of MatMult(); 0 if A cannot be packed */
  PetscReal mass_scale;              /* the mean modulus of the diagonal of M */

  /* Bounds on the eigenvalues of M^-1 A. They are approximate unless M is diagonal, and PETSC_MAX_REAL for a shell. */
  PetscReal norm;   /* Gershgorin's bound on the moduli */
  PetscReal growth; /* Gershgorin's bound on minus the real parts; at least 0 */
  PetscReal skew;   /* the size of the skew-Hermitian part, which bounds the imaginary parts */

  /* Estimates */
  PetscReal radius;          /* the spectral radius of M^-1 A, for cost models */
  PetscReal balanced_radius; /* the spectral radius after balancing, which undoes the units of the unknowns */
  PetscReal balanced_skew;   /* the largest imaginary part of an eigenvalue after balancing; 0 for a shell */
  PetscReal lumped_norm;     /* Gershgorin's bound on the moduli, with M replaced by its row sums */
  PetscReal change;          /* the largest change in a row of M^-1 P since the previous PencilSetUp() */
} Pencil;

/* The mean number of rows on a rank */
static inline PetscReal PencilRows(const Pencil *pencil)
{
  return (PetscReal)pencil->size / pencil->ranks;
}

/* The cost of reading or writing one vector */
static inline PetscReal PencilPassCost(const Pencil *pencil)
{
  return CostPass(PencilRows(pencil));
}

/* The cost of MatMult() with A */
static inline PetscReal PencilProductCost(const Pencil *pencil)
{
  return CostProduct(PencilRows(pencil), pencil->nonzeros / pencil->ranks) + pencil->callback_cost;
}

/* The cost of a product with the packed copy of A */
static inline PetscReal PencilPackedCost(const Pencil *pencil)
{
  return (pencil->packed_cost_ratio > 0 ? pencil->packed_cost_ratio : 1) * PencilProductCost(pencil);
}

/*
  The cost of one term of a Chebyshev series, in single or double precision: a product, and streaming the inputs and the
  three vectors of the recurrence
*/
static inline PetscReal PencilTermCost(const Pencil *pencil, PetscReal inputs, PetscBool single)
{
  const PetscReal part = single ? 0.5 : 1;

  return part * (PencilPackedCost(pencil) + CostStreams(part * PencilRows(pencil), 3 + inputs) / part);
}

/* The cost of a product with M */
static inline PetscReal PencilMassCost(const Pencil *pencil)
{
  return pencil->mass_nonzeros > 0 ? CostProduct(PencilRows(pencil), pencil->mass_nonzeros / pencil->ranks) : 0;
}

/* pencil.c */
PetscErrorCode PencilSetUp(Pencil *pencil, Mat A, Mat M, PencilHints hints, PetscBool same_mass);
PetscErrorCode PencilReset(Pencil *pencil);
PetscErrorCode PencilMultMass(const Pencil *pencil, Vec x, Vec scratch, Vec *Mx);
PetscErrorCode PencilShifted(const Pencil *pencil, PetscScalar xi, Mat *K);
PetscErrorCode PencilShiftedShell(const Pencil *pencil, PetscScalar xi, Mat *K);

/* bounds.c */
PetscErrorCode PencilAnalyze(Pencil *pencil);

/* balance.c */
PetscErrorCode PencilBalance(Pencil *pencil, const Vec work[3]);

/* reduce.c */
PetscErrorCode ReductionApply(Reduction *reduction, Mat *A, Mat *M, Mat reduced_operator, Mat reduced_mass,
                              PetscBool *reused);
PetscErrorCode ReductionReset(Reduction *reduction);

#endif
