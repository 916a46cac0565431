/*
  The solver chebyshev: a few steps of Chebyshev's iteration for xi D + A, where D holds the row sums of M. It reads the
  present A, and so has nothing to set up and is never out of date. Its degree grows with the root of the stiffness.
*/
#include "shift/solvers/solvers.h"

static const PetscReal Ripple = 0.2; /* of the eigenvalues of the preconditioned matrix, around 1 */
static const PetscReal Lowest = 0.9; /* of the shift: the least eigenvalue that is allowed for */
static const PetscReal Passes = 3;   /* beside each product */
static const PetscReal Steps = 10, Weakness = 1.1;
static const PetscReal Unlumped  = 1.5; /* the factor on both for a mass matrix that is not diagonal */
static const PetscReal MostSteps = 1e5;

typedef struct {
  const Pencil *pencil;
  PetscReal     xi;
  Vec           inverse, scaled, spare; /* of D, or NULL; D^-1 b; the iterate before the last */
} Iteration;

static PetscBool Serves(const Pencil *pencil)
{
  return (PetscBool)(pencil->entries && pencil->packing > 0 && !pencil->singular && !pencil->halved);
}

static PetscReal Degree(const Pencil *pencil, PetscReal xi)
{
  const PetscReal step = PetscAcoshReal(1 + 2 * Lowest * xi / (pencil->top + (1 - Lowest) * xi));

  return PetscClipInterval(PetscCeilReal(PetscAcoshReal(1 / Ripple) / step), 1, MostSteps);
}

static PetscBool Predict(const Shift *shift, PetscReal xi, ShiftCosts *c)
{
  const Pencil   *pencil = &shift->pencil;
  const PetscReal doubt = pencil->lumped ? 1 : Unlumped, pass = Passes * PencilPassCost(pencil);

  if (!Serves(pencil) || !(xi > 0)) {
    (void)ShiftJacobi.predict(shift, xi, c);
    return PETSC_FALSE;
  }
  *c = (ShiftCosts){100 * COST_CALL, pass + (Degree(pencil, xi) - 1) * (PencilPackedCost(pencil) + pass), doubt * Steps,
                    doubt * Weakness,
                    pencil->lumped && pencil->skew < xi ? 1 - (pencil->hermitian ? 1 : 2) * Ripple : 0};
  return (PetscBool)(pencil->size > SHIFT_SMALL);
}

/* The iterates take turns in two vectors, so that the last one lands in x */
static PetscErrorCode Apply(PC pc, Vec b, Vec x)
{
  Iteration *it;
  PetscReal  center, radius, ratio;
  PetscInt   degree;
  Packed     A;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &it));
  PetscCall(SparsePack(it->pencil->A, &A));
  degree = (PetscInt)Degree(it->pencil, it->xi);
  radius = (it->pencil->top + (1 - Lowest) * it->xi) / 2;
  center = Lowest * it->xi + radius;
  ratio  = radius / center;
  if (it->inverse) PetscCall(VecPointwiseMult(it->scaled, it->inverse, b));
  if (it->inverse) b = it->scaled;
  PetscCall(ExprkCombine(degree % 2 ? x : it->spare, 1, (PetscScalar[]){1 / center}, &b));
  for (PetscInt k = 2; k <= degree; k++) {
    const PetscReal before = ratio, weight = 2 * (ratio = radius / (2 * center - radius * ratio)) / radius;
    const PetscReal c[4] = {-weight, weight * (center - it->xi), k > 2 ? -ratio * before : 0, weight};
    Vec             next = (degree - k) % 2 ? it->spare : x;

    PetscCall(PackedUpdate(A, it->inverse, c, next == x ? it->spare : x, k > 2 ? next : b, b, next));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(PC pc)
{
  Iteration *it;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &it));
  PetscCall(VecDestroy(&it->inverse));
  PetscCall(VecDestroy(&it->scaled));
  PetscCall(VecDestroy(&it->spare));
  PetscCall(PetscFree(it));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where the spectrum cannot lie near the positive axis, the first step is all that makes sense */
static PetscErrorCode Configure(Shift *shift, ShiftSolver solver, PC pc, Mat K)
{
  const Pencil *pencil = &shift->pencil;
  Iteration    *it;

  PetscFunctionBegin;
  if (!solver->follows) {
    PetscCall(ShiftJacobi.configure(shift, solver, pc, K));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PetscNew(&it));
  *it = (Iteration){.pencil = pencil, .xi = solver->re};
  PetscCall(VecDuplicate(pencil->probe, &it->spare));
  if (pencil->M) {
    PetscCall(VecDuplicate(pencil->probe, &it->scaled));
    PetscCall(VecDuplicate(pencil->probe, &it->inverse));
    PetscCall(VecCopy(pencil->measures[pencil->lumped ? PENCIL_DIAGONAL : PENCIL_SUM], it->inverse));
    PetscCall(VecReciprocal(it->inverse));
  }
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetName(pc, "Chebyshev's iteration"));
  PetscCall(PCShellSetContext(pc, it));
  PetscCall(PCShellSetApply(pc, Apply));
  PetscCall(PCShellSetDestroy(pc, Destroy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const ShiftKind ShiftChebyshev = {Predict, Configure, PETSC_FALSE, Serves};
