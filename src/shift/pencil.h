/* The pencil (M, A), and what can be learned about it at the cost of a few products */
#ifndef EXPRK_PENCIL_H
#define EXPRK_PENCIL_H

#include "sparse/sparse.h"

/* Per row: the diagonal entry, the sum of moduli, and X z and (X - X^H) z for the probe z */
enum { PENCIL_DIAGONAL, PENCIL_SUM, PENCIL_IMAGE, PENCIL_SKEW, PENCIL_MEASURES };

/*
  Rows are turned so that their diagonal is positive. A row with no mass and only a diagonal entry is a boundary value:
  it is pinned, and taken out of A and M, which leaves a regular and often Hermitian pencil. Both are NULL if no row is.
*/
typedef struct {
  Vec signs;    /* 1, -1, or 0 in a pinned row */
  Vec pins;     /* the inverse of the diagonal in the pinned rows, and 0 elsewhere */
  Mat given[2]; /* A and M as they were */
} Reduction;

/* What the owner of the matrices knows, and their entries do not show */
typedef struct {
  Mat       P;         /* entries that resemble those of a shell A, or NULL */
  PetscBool singular_mass; /* M is singular, even if it has no zero rows */
  PetscBool index_two;   /* the index is 2 */
  PetscBool exclusive;   /* the states of the matrices show every change, and nobody else uses them */
  PetscBool second_order;    /* the first half of each rank's rows say that its second half is the derivative of its first */
} PencilHints;

/* A shell A may have this function, which sets y = (xi M + A) x if that is cheaper than the two products */
typedef PetscErrorCode PencilShiftedMultFn(Mat A, PetscScalar xi, Vec x, Vec y, PetscBool *done);
#define PENCIL_SHIFTED_MULT "ExprkShiftedMult_C"

typedef struct {
  Mat       A, M; /* AIJ wherever there are entries; M is NULL for the identity */
  Mat       P;    /* what solvers are built from: A, a stand-in for a shell, or NULL */
  Reduction reduction;
  Vec       inverse;                   /* of M, if that is diagonal and regular */
  Vec       probe, image;              /* z and P z */
  Vec       measures[PENCIL_MEASURES]; /* of M */

  /* Plans use only what follows */
  PetscInt  size, ranks;
  PetscBool entries;        /* A and M have entries */
  PetscBool solvable;       /* P and M have, so that shifted matrices can be formed */
  PetscBool finite;         /* no entry is NaN or infinite */
  PetscBool hermitian;      /* both are, and the diagonal of M is not negative */
  PetscBool mass_hermitian; /* at least M is */
  PetscBool lumped;         /* M is diagonal and regular */
  PetscBool singular;       /* M is */
  PetscBool second_order;         /* as in the hints */
  PetscBool elliptic;       /* A is close to diagonally dominant, as multigrid likes */
  PetscReal nonzeros, mass_nonzeros;
  PetscReal packing; /* the cost of a packed product over that of PETSc's, or 0 if A cannot be packed */
  PetscReal mass;    /* the mean modulus of the diagonal of M */
  PetscReal norm;    /* Gershgorin's bound on the moduli of the eigenvalues; rough unless M is diagonal */
  PetscReal growth;  /* the same for minus their real parts; at least 0 */
  PetscReal skew;    /* the size of the skew-Hermitian part, which bounds their imaginary parts */
  PetscReal radius;  /* a guess of the largest modulus, for costs; of a shell, the three bounds are the largest real */
  PetscReal rate, frequency; /* guesses of the largest modulus and imaginary part, whatever the units of the unknowns */
  PetscReal top;             /* the bound on the moduli with M replaced by its row sums */
  PetscReal change;          /* by how much a row of M^-1 P differs from that of the pencil before */
} Pencil;

static inline PetscReal PencilRows(const Pencil *pencil)
{
  return (PetscReal)pencil->size / pencil->ranks;
}

static inline PetscReal PencilPassCost(const Pencil *pencil)
{
  return CostPass(PencilRows(pencil));
}

static inline PetscReal PencilProductCost(const Pencil *pencil)
{
  return CostProduct(PencilRows(pencil), pencil->nonzeros / pencil->ranks);
}

static inline PetscReal PencilPackedCost(const Pencil *pencil)
{
  return (pencil->packing > 0 ? pencil->packing : 1) * PencilProductCost(pencil);
}

/* A term of a Chebyshev series with that many inputs: a product, and the vectors that stream through the cache with it */
static inline PetscReal PencilTermCost(const Pencil *pencil, PetscReal inputs, PetscBool single)
{
  const PetscReal part = single ? 0.5 : 1;

  return part * (PencilPackedCost(pencil) + CostStreams(part * PencilRows(pencil), 3 + inputs) / part);
}

static inline PetscReal PencilMassCost(const Pencil *pencil)
{
  return pencil->mass_nonzeros > 0 ? CostProduct(PencilRows(pencil), pencil->mass_nonzeros / pencil->ranks) : 0;
}

/* pencil.c */
PetscErrorCode PencilSetUp(Pencil *pencil, Mat A, Mat M, PencilHints hints, PetscBool same_mass);
PetscErrorCode PencilReset(Pencil *pencil);
PetscErrorCode PencilMass(const Pencil *pencil, Vec x, Vec scratch, Vec *Mx);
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
