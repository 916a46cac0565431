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

typedef struct {
  const Pencil *pencil;
  PetscComplex  xi;
  PetscInt      parts;   /* 2 for the real form of a complex system */
  Vec           inverse; /* of D, or NULL */
  Vec           b[2], x, spare;
} Inversion;

/* X = center - slope D^-1 A has its spectrum in [-1, 1], and is cosh(angle) where the shifted matrix is singular */
typedef struct {
  PetscReal    center, slope;
  PetscComplex angle;
  PetscInt     terms;
} Polynomial;

static PetscBool Serves(const Pencil *pencil)
{
  return (PetscBool)(pencil->entries && pencil->packing > 0 && !pencil->singular && !pencil->halved);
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
  *c = (ShiftCosts){100 * COST_CALL, pass + (terms - 1) * (PencilPackedCost(pencil) + pass),
                    doubt * (shift->pairs ? ComplexSteps : Steps), doubt * Weakness,
                    pencil->lumped && pencil->skew < xi ? 1 - (pencil->hermitian ? 1 : 2) * Ripple : 0};
  return (PetscBool)(pencil->size > SHIFT_SMALL && (!shift->pairs || pencil->hermitian));
}

/* One part of the result, by Clenshaw's recurrence. Its vectors take turns in two, so that the last one lands in x. */
static PetscErrorCode Sum(const Inversion *v, const Vec b[2], PetscInt part, Vec x)
{
  const Polynomial p = Fit(v->pencil, v->xi);
  Packed           A;

  PetscFunctionBegin;
  PetscCall(SparsePack(v->pencil->A, &A));
  for (PetscInt j = p.terms - 1; j >= 0; j--) {
    const PetscComplex weight = Coefficient(&p, j) * (part ? PetscCMPLX(0, -1) : 1);
    const PetscReal    re = PetscRealPartComplex(weight), im = PetscImaginaryPartComplex(weight), twice = j ? 2 : 1;
    const PetscScalar  c[5] = {-twice * p.slope, twice * p.center, j < p.terms - 2 ? -1 : 0, ShiftScalar(re, im), -im};
    Vec                next = j % 2 ? v->spare : x;

    if (j == p.terms - 1) PetscCall(ExprkCombine(next, v->parts, c + 3, b));
    else
      PetscCall(
          PackedUpdate(A, v->inverse, c, (Vec[4]){j % 2 ? x : v->spare, c[2] != 0 ? next : b[0], b[0], b[1]}, next));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, Vec rhs, Vec solution)
{
  Inversion *v;
  Vec        b[2] = {rhs, NULL};

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &v));
  for (PetscInt k = 0; k < 2 && v->b[k]; k++) {
    if (v->parts == 2) PetscCall(SparseMovePart(b[k] = v->b[k], k, rhs, SCATTER_REVERSE));
    if (v->inverse) PetscCall(VecPointwiseMult(v->b[k], v->inverse, b[k]));
    if (v->inverse) b[k] = v->b[k];
  }
  for (PetscInt k = 0; k < v->parts; k++) {
    PetscCall(Sum(v, b, k, v->parts == 2 ? v->x : solution));
    if (v->parts == 2) PetscCall(SparseMovePart(v->x, k, solution, SCATTER_FORWARD));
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
  PetscCall(VecDestroy(&v->spare));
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
  *v =
      (Inversion){.pencil = pencil, .xi = PetscCMPLX(solver->re, solver->im), .parts = ShiftIsPair(solver->im) ? 2 : 1};
  PetscCall(VecDuplicate(pencil->probe, &v->spare));
  if (v->parts == 2) PetscCall(VecDuplicate(pencil->probe, &v->x));
  for (PetscInt k = 0; k < v->parts && (v->parts == 2 || pencil->M); k++)
    PetscCall(VecDuplicate(pencil->probe, &v->b[k]));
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
