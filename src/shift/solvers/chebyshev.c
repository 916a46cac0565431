/*
  The solver type chebyshev: a polynomial preconditioner p(D^-1 A) D^-1 for xi D + A, where D holds the row sums of M.

  The residual polynomial 1 - (xi + lambda) p(lambda) is the multiple of T_n(X(lambda)) that is 1 at lambda = -xi, where
  X maps Gershgorin's interval to [-1, 1]. The degree n is the least for which it stays below a set bound on that
  interval, and grows like sqrt(|A| / xi). The preconditioner reads the present A, so it has no set-up and is never out
  of date.

  Reference: Y. Saad, Iterative Methods for Sparse Linear Systems, 2nd ed., SIAM (2003), section 12.3.
*/
#include "shift/solvers/solvers.h"

/* The polynomial */
static const PetscReal RealResidualBound    = 0.2;  /* loose, since a recycled subspace needs no more */
static const PetscReal ComplexResidualBound = 0.01; /* tight, since a complex shift is always solved to a tolerance */
static const PetscReal GrowthAllowance      = 0.1; /* the interval starts at -GrowthAllowance |xi|, for growing modes */
static const PetscReal MaxDegree            = 1e5; /* keeps the degree within the range of an integer */
enum { MIN_TERMS_IN_SINGLE = 4 };                  /* fewer do not repay the conversion to single precision */
enum { MAX_TERMS_IN_SINGLE = 299 }; /* up to here the rounding of single precision stays far below the residual */

/* The cost model */
static const PetscReal ApplyPasses               = 6;   /* the vector passes of an application, apart from its terms */
static const PetscReal RealIterations            = 10;  /* the Krylov iterations of a solve with a real shift */
static const PetscReal ComplexIterations         = 6;   /* the Krylov iterations of a solve with a complex shift */
static const PetscReal PolynomialAppliesPerSolve = 1.1; /* see ShiftCosts.applies_per_solve */
static const PetscReal ConsistentMassFactor      = 1.5; /* scales the iterations and applications if D differs from M */

typedef struct {
  const Pencil *pencil;
  PetscComplex  xi;
  PetscInt      parts;   /* 2 for the real form of a complex system, and otherwise 1 */
  Vec           inverse; /* the diagonal of D^-1, or NULL for the identity */
  Vec           b[2];    /* the real and the imaginary part of the right-hand side, in the real form */
  Vec           x;       /* one part of the solution, in the real form */
  Vec          *work;
  ShiftSolver   solver;
} PolynomialPC;

typedef struct {
  PetscReal    center, slope; /* X(lambda) = center - slope lambda */
  PetscComplex angle;         /* X(-xi) = cosh(angle) */
  PetscInt     terms;         /* the degree n of the residual polynomial */
} Polynomial;

static PetscBool Applies(const Pencil *pencil)
{
  return (PetscBool)(pencil->assembled && pencil->packed_cost_ratio > 0 && !pencil->singular_mass &&
                     !pencil->second_order);
}

static Polynomial ChoosePolynomial(const Pencil *pencil, PetscComplex xi)
{
  const PetscReal lower = -GrowthAllowance * PetscAbsComplex(xi), upper = pencil->lumped_norm;
  const PetscReal bound = PetscImaginaryPartComplex(xi) != 0 ? ComplexResidualBound : RealResidualBound;
  Polynomial      p     = {(upper + lower) / (upper - lower), 2 / (upper - lower), 0, 0};

  p.angle = PetscAcoshComplex(p.center + p.slope * xi);
  p.terms = (PetscInt)PetscClipInterval(PetscCeilReal(PetscAcoshReal(1 / bound) / PetscRealPartComplex(p.angle)), 1,
                                        MaxDegree);
  return p;
}

/* The coefficient of T_j(X) in p */
static PetscComplex Coefficient(const Polynomial *p, PetscInt j)
{
  return (j ? 2 : 1) * p->slope * PetscSinhComplex((PetscReal)(p->terms - j) * p->angle) / PetscSinhComplex(p->angle) /
         PetscCoshComplex((PetscReal)p->terms * p->angle);
}

static PetscBool Predict(const Shift *shift, PetscReal xi, ShiftCosts *c)
{
  const Pencil   *pencil = &shift->pencil;
  const PetscReal factor = pencil->diagonal_mass ? 1 : ConsistentMassFactor;
  PetscInt        terms;

  (void)ShiftJacobi.predict(shift, xi, c);
  if (!Applies(pencil) || !(xi > 0)) return PETSC_FALSE;
  terms                = ChoosePolynomial(pencil, shift->complex_shifts ? PetscCMPLX(0, xi) : xi).terms;
  c->setup             = SHIFT_KSP_COST;
  c->apply             = ApplyPasses * PencilPassCost(pencil) + (terms - 1) * PencilTermCost(pencil, 1, PETSC_TRUE);
  c->iterations        = factor * (shift->complex_shifts ? ComplexIterations : RealIterations);
  c->applies_per_solve = factor * PolynomialAppliesPerSolve;
  c->min_eigenvalue =
      pencil->diagonal_mass && pencil->skew < xi ? 1 - (pencil->hermitian ? 1 : 2) * RealResidualBound : 0;
  return (PetscBool)(pencil->size > SHIFT_SMALL_SIZE && (!shift->complex_shifts || pencil->hermitian));
}

/* x is the real (part 0) or the imaginary (part 1) part of the result; outside the real form, part 0 is all of it */
static PetscErrorCode ApplyPart(const PolynomialPC *v, const Vec b[], PetscInt part, Vec x)
{
  const Polynomial p = ChoosePolynomial(v->pencil, v->xi);
  const PetscBool  single =
      (PetscBool)(v->solver->pc_only && p.terms >= MIN_TERMS_IN_SINGLE && p.terms <= MAX_TERMS_IN_SINGLE);
  PetscScalar *c;
  Packed       A;

  PetscFunctionBegin;
  PetscCall(SparsePack(v->pencil->A, &A));
  PetscCall(PetscMalloc1(v->parts * p.terms, &c));
  for (PetscInt j = 0; j < p.terms; j++) {
    const PetscComplex weight = Coefficient(&p, j) * (part ? PetscCMPLX(0, -1) : 1);

    c[v->parts * j] = ShiftScalar(PetscRealPartComplex(weight), PetscImaginaryPartComplex(weight));
    if (v->parts == 2) c[2 * j + 1] = -PetscImaginaryPartComplex(weight);
  }
  PetscCall(PackedSum(A, &(PackedSeries){p.center, p.slope, v->inverse, p.terms, v->parts, c, b, single ? 0 : p.terms},
                      v->work, x));
  PetscCall(PetscFree(c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, Vec rhs, Vec solution)
{
  PolynomialPC *v;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &v));
  if (v->parts == 1) PetscCall(ApplyPart(v, &rhs, 0, solution));
  else {
    for (PetscInt k = 0; k < 2; k++) PetscCall(SparseMovePart(v->b[k], k, rhs, SCATTER_REVERSE));
    for (PetscInt k = 0; k < 2; k++) {
      PetscCall(ApplyPart(v, v->b, k, v->x));
      PetscCall(SparseMovePart(v->x, k, solution, SCATTER_FORWARD));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(PC pc)
{
  PolynomialPC *v;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &v));
  PetscCall(VecDestroy(&v->inverse));
  for (PetscInt k = 0; k < 2; k++) PetscCall(VecDestroy(&v->b[k]));
  PetscCall(VecDestroy(&v->x));
  PetscCall(VecDestroyVecs(PackedWorkVectors(v->parts), &v->work));
  PetscCall(PetscFree(v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where no interval is known to hold the spectrum, this falls back to Jacobi */
static PetscErrorCode Configure(Shift *shift, ShiftSolver solver, PC pc, Mat K)
{
  const Pencil *pencil = &shift->pencil;
  PolynomialPC *v;

  PetscFunctionBegin;
  if (!solver->matrix_free) {
    PetscCall(ShiftJacobi.configure(shift, solver, pc, K));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PetscNew(&v));
  *v = (PolynomialPC){.pencil = pencil,
                      .solver = solver,
                      .xi     = PetscCMPLX(solver->re, solver->im),
                      .parts  = ShiftIsPair(solver->im) ? 2 : 1};
  PetscCall(VecDuplicateVecs(pencil->probe, PackedWorkVectors(v->parts), &v->work));
  if (v->parts == 2) PetscCall(VecDuplicate(pencil->probe, &v->x));
  for (PetscInt k = 0; k < 2 && v->parts == 2; k++) PetscCall(VecDuplicate(pencil->probe, &v->b[k]));
  if (pencil->M) {
    PetscCall(VecDuplicate(pencil->probe, &v->inverse));
    PetscCall(VecCopy(pencil->mass_rows[pencil->diagonal_mass ? PENCIL_DIAGONAL : PENCIL_ROW_SUM], v->inverse));
    PetscCall(VecReciprocal(v->inverse));
  }
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetName(pc, "Chebyshev's polynomial"));
  PetscCall(PCShellSetContext(pc, v));
  PetscCall(PCShellSetApply(pc, Apply));
  PetscCall(PCShellSetDestroy(pc, Destroy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const ShiftSolverOps ShiftChebyshev = {.predict = Predict, .configure = Configure, .matrix_free = Applies};
