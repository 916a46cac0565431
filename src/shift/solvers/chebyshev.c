/*
  The solver chebyshev: the polynomial in D^-1 A that is nearest to the inverse of xi D + A, where D holds the row sums
  of M. It reads the present A, and so has nothing to set up and is never out of date. Its degree grows with the root
  of the stiffness.
*/
#include "shift/solvers/solvers.h"

/* Of the eigenvalues of the preconditioned matrix, around 1. A complex shift is only ever solved for exactly. */
static const PetscReal Ripple = 0.2, ComplexRipple = 0.01;
static const PetscReal Growth = 0.1; /* of the shift: the fastest that is allowed for */
static const PetscReal Passes = 3;   /* beside each product */
static const PetscReal Steps = 10, ComplexSteps = 6, Weakness = 1.1;
static const PetscReal Unlumped   = 1.5; /* the factor on those for a mass matrix that is not diagonal */
static const PetscReal MostDegree = 1e5;
enum { SINGLE_TERMS = 300 }; /* up to which single precision stays far below the ripple */

typedef struct {
  const Pencil *pencil;
  PetscComplex  xi;
  PetscInt      parts;   /* 2 for the real form of a complex system */
  Vec           inverse; /* of D, or NULL */
  Vec           b[2], x; /* for those */
  Vec          *work;
  ShiftSolver   solver;
} Inversion;

/* X = center - slope D^-1 A has its spectrum in [-1, 1], and is cosh(angle) where the shifted matrix is singular */
typedef struct {
  PetscReal    center, slope;
  PetscComplex angle;
  PetscInt     terms;
} Polynomial;

static PetscBool Serves(const Pencil *pencil)
{
  return (PetscBool)(pencil->entries && pencil->packing > 0 && !pencil->singular && !pencil->second_order);
}

static Polynomial Fit(const Pencil *pencil, PetscComplex xi)
{
  const PetscReal least  = -Growth * PetscAbsComplex(xi),
                  ripple = PetscImaginaryPartComplex(xi) != 0 ? ComplexRipple : Ripple;
  Polynomial p           = {(pencil->top + least) / (pencil->top - least), 2 / (pencil->top - least), 0, 0};

  p.angle = PetscAcoshComplex(p.center + p.slope * xi);
  p.terms = (PetscInt)PetscClipInterval(PetscCeilReal(PetscAcoshReal(1 / ripple) / PetscRealPartComplex(p.angle)), 1,
                                        MostDegree);
  return p;
}

/* Of T_j(X), in the polynomial whose residual is a multiple of T_terms(X) */
static PetscComplex Coefficient(const Polynomial *p, PetscInt j)
{
  return (j ? 2 : 1) * p->slope * PetscSinhComplex((PetscReal)(p->terms - j) * p->angle) / PetscSinhComplex(p->angle) /
         PetscCoshComplex((PetscReal)p->terms * p->angle);
}

static PetscBool Predict(const Shift *shift, PetscReal xi, ShiftCosts *c)
{
  const Pencil   *pencil = &shift->pencil;
  const PetscReal doubt = pencil->lumped ? 1 : Unlumped, pass = Passes * PencilPassCost(pencil);
  const PetscInt  terms = Serves(pencil) && xi > 0 ? Fit(pencil, shift->pairs ? PetscCMPLX(0, xi) : xi).terms : 0;

  (void)ShiftJacobi.predict(shift, xi, c);
  if (!terms) return PETSC_FALSE;
  *c = (ShiftCosts){100 * COST_CALL, 2 * pass + (terms - 1) * PencilTermCost(pencil, 1, PETSC_TRUE),
                    doubt * (shift->pairs ? ComplexSteps : Steps), doubt * Weakness,
                    pencil->lumped && pencil->skew < xi ? 1 - (pencil->hermitian ? 1 : 2) * Ripple : 0};
  return (PetscBool)(pencil->size > SHIFT_SMALL && (!shift->pairs || pencil->hermitian));
}

/* One part of the result */
static PetscErrorCode Sum(const Inversion *v, const Vec b[], PetscInt part, Vec x)
{
  const Polynomial p = Fit(v->pencil, v->xi);
  PetscScalar     *c;
  Packed           A;

  PetscFunctionBegin;
  PetscCall(SparsePack(v->pencil->A, &A));
  PetscCall(PetscMalloc1(v->parts * p.terms, &c));
  for (PetscInt j = 0; j < p.terms; j++) {
    const PetscComplex weight = Coefficient(&p, j) * (part ? PetscCMPLX(0, -1) : 1);

    c[v->parts * j] = ShiftScalar(PetscRealPartComplex(weight), PetscImaginaryPartComplex(weight));
    if (v->parts == 2) c[2 * j + 1] = -PetscImaginaryPartComplex(weight);
  }
  PetscCall(PackedSum(A,
                      &(PackedSeries){p.center, p.slope, v->inverse, p.terms, v->parts, c, b,
                                      v->solver->rough && p.terms < SINGLE_TERMS && p.terms > 3 ? 0 : p.terms},
                      v->work, x));
  PetscCall(PetscFree(c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, Vec rhs, Vec solution)
{
  Inversion *v;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &v));
  if (v->parts == 1) PetscCall(Sum(v, &rhs, 0, solution));
  for (PetscInt k = 0; k < 2 && v->parts == 2; k++) PetscCall(SparseMovePart(v->b[k], k, rhs, SCATTER_REVERSE));
  for (PetscInt k = 0; k < 2 && v->parts == 2; k++) {
    PetscCall(Sum(v, v->b, k, v->x));
    PetscCall(SparseMovePart(v->x, k, solution, SCATTER_FORWARD));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(PC pc)
{
  Inversion *v;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &v));
  PetscCall(VecDestroy(&v->inverse));
  for (PetscInt k = 0; k < 2; k++) PetscCall(VecDestroy(&v->b[k]));
  PetscCall(VecDestroy(&v->x));
  PetscCall(VecDestroyVecs(PackedWorkVectors(v->parts), &v->work));
  PetscCall(PetscFree(v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where the spectrum has no known interval, the first term is all that makes sense */
static PetscErrorCode Configure(Shift *shift, ShiftSolver solver, PC pc, Mat K)
{
  const Pencil *pencil = &shift->pencil;
  Inversion    *v;

  PetscFunctionBegin;
  if (!solver->follows) {
    PetscCall(ShiftJacobi.configure(shift, solver, pc, K));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PetscNew(&v));
  *v = (Inversion){.pencil = pencil,
                   .solver = solver,
                   .xi     = PetscCMPLX(solver->re, solver->im),
                   .parts  = ShiftIsPair(solver->im) ? 2 : 1};
  PetscCall(VecDuplicateVecs(pencil->probe, PackedWorkVectors(v->parts), &v->work));
  if (v->parts == 2) PetscCall(VecDuplicate(pencil->probe, &v->x));
  for (PetscInt k = 0; k < 2 && v->parts == 2; k++) PetscCall(VecDuplicate(pencil->probe, &v->b[k]));
  if (pencil->M) {
    PetscCall(VecDuplicate(pencil->probe, &v->inverse));
    PetscCall(VecCopy(pencil->measures[pencil->lumped ? PENCIL_DIAGONAL : PENCIL_SUM], v->inverse));
    PetscCall(VecReciprocal(v->inverse));
  }
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetName(pc, "Chebyshev's polynomial"));
  PetscCall(PCShellSetContext(pc, v));
  PetscCall(PCShellSetApply(pc, Apply));
  PetscCall(PCShellSetDestroy(pc, Destroy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const ShiftKind ShiftChebyshev = {Predict, Configure, PETSC_FALSE, Serves};
