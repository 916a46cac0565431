/*
  What kind of constraints an equation has. A shifted solve keeps a Krylov space on any linear ones, so index 2 and
  constraints that are combinations of rows need no other stepping; but their start, their null space and their limits differ.
*/
#include "ts/problem/problem.h"

static const PetscReal Rounding = 1e3 * PETSC_MACHINE_EPSILON, Differenced = 1e-3; /* noise in the entries of A */
static const PetscReal Fast  = 1e3; /* times the fastest rate: where the resolvent shows the index alone, */
static const PetscReal Apart = 100; /* by how it grows between two shifts so far apart */

#define UNSOLVED "This is a DAE that exprk does not solve: "

/* y = |A^T| |x|, up to cancellation, which noise does not have */
static PetscErrorCode Reach(Mat A, Vec support, Vec y, Vec scratch)
{
  PetscFunctionBegin;
  PetscCall(ExprkSetNoise(scratch, 1, 2));
  PetscCall(VecPointwiseMult(scratch, scratch, support));
  PetscCall(MatMultTranspose(A, scratch, y));
  PetscCall(VecAbs(y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The unknowns of rows without mass that are in no such row */
static PetscErrorCode FindMultipliers(Problem *p, Mat A, PetscReal *count)
{
  Vec *w = p->work;

  PetscFunctionBegin;
  PetscCall(ExprkZeros(p->M_sums, w[0]));
  PetscCall(Reach(A, w[0], w[1], w[2]));
  PetscCall(ExprkZeros(w[1], w[1]));
  PetscCall(VecPointwiseMult(w[1], w[1], w[0]));
  PetscCall(VecNorm(w[1], NORM_1, count));
  if (*count > 0) PetscCall(VecDuplicate(p->u, &p->multipliers));
  if (*count > 0) PetscCall(VecCopy(w[1], p->multipliers));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For index 2, the multipliers must drive unknowns that are in the constraints; in a pendulum they drive only their rates */
static PetscErrorCode CheckDriven(Problem *p, Mat A, PetscReal count)
{
  Vec      *w = p->work;
  PetscReal reached;

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(w[0], p->z, p->multipliers));
  PetscCall(MatMult(A, w[0], w[1]));
  PetscCall(ExprkDivide(w[1], w[1], p->M_sums));
  PetscCall(VecNorm(w[1], NORM_INFINITY, &p->drive));
  PetscCall(VecPointwiseMult(w[1], w[1], p->z));
  PetscCall(MatMult(A, w[1], w[0]));
  PetscCall(ExprkSupport(w[0], w[0]));
  PetscCall(VecPointwiseMult(w[0], w[0], p->multipliers));
  PetscCall(VecNorm(w[0], NORM_1, &reached));
  PetscCheck(2 * reached > count, ProblemComm(p), PETSC_ERR_SUP,
             UNSOLVED "its index is 3 or more, since its multipliers act on nothing that its constraints hold. "
                      "Differentiate those once, or use -ts_type bdf");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The program's null vector, or the constant, if A leaves it free. Its largest entry is then tied to its last value. */
static PetscErrorCode FindNullMode(Problem *p, Mat A)
{
  MatNullSpace space = NULL;
  const Vec   *vectors;
  PetscInt     n = 0, row, first, end;
  PetscReal    defect, size;
  PetscScalar *anchor;
  Mat          J;

  PetscFunctionBegin;
  PetscCall(SNESGetJacobian(p->ts->snes, &J, NULL, NULL, NULL));
  if (J && !p->second) PetscCall(MatGetNullSpace(J, &space));
  if (space) PetscCall(MatNullSpaceGetVecs(space, NULL, &n, &vectors));
  PetscCheck(n <= 1, ProblemComm(p), PETSC_ERR_SUP,
             UNSOLVED
             "its multipliers have a null space of more than one vector. Fix one pressure in each part of the domain");
  PetscCall(ExprkCopy(n ? vectors[0] : p->multipliers, p->work[0]));
  PetscCall(MatMult(A, p->work[0], p->work[1]));
  PetscCall(SparseBound(A, p->work[0], p->work[2]));
  PetscCall(VecNorm(p->work[1], NORM_INFINITY, &defect));
  PetscCall(VecNorm(p->work[2], NORM_INFINITY, &size));
  if (defect > (p->source >= SOURCE_COLORING ? Differenced : Rounding) * size) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecDuplicate(p->u, &p->null));
  PetscCall(VecCopy(p->work[0], p->null));
  PetscCall(VecNormalize(p->null, NULL));
  PetscCall(VecAbs(p->work[0]));
  PetscCall(VecMax(p->work[0], &row, &size));
  PetscCall(VecDuplicate(p->u, &p->anchor));
  PetscCall(VecPointwiseDivide(p->anchor, p->A_sums, p->sizes));
  PetscCall(VecGetOwnershipRange(p->u, &first, &end));
  PetscCall(VecGetArray(p->anchor, &anchor));
  for (PetscInt i = first; i < end; i++) anchor[i - first] *= (PetscReal)(i == row);
  PetscCall(VecRestoreArray(p->anchor, &anchor));
  PetscCall(MatDiagonalSet(A, p->anchor, ADD_VALUES));
  PetscCall(ProblemScaleOperators(p, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* (xi M + A)^-1 grows like xi^(index - 1) */
static PetscErrorCode CheckHidden(Problem *p, PetscReal h)
{
  Shift     shift    = {.owner = (PetscObject)p->ts, .ignores_options = PETSC_TRUE, .pivoting = PETSC_TRUE};
  PetscReal sizes[2] = {0, 0}, xi = Fast * PetscMax(p->stiffness, 1 / h);
  PetscBool solved = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(ShiftSetOperators(&shift, p->A, p->M, (PencilHints){.P = p->P}, PETSC_FALSE));
  ShiftSetType(&shift, shift.pencil.solvable ? ShiftDirectType(&shift) : PHI_SOLVER_JACOBI);
  PetscCall(ExprkSetNoise(p->work[0], 0, 1));
  PetscCall(VecPointwiseMult(p->work[0], p->work[0], p->A_sums));
  for (PetscInt k = 0; k < 2 && solved; k++) {
    PetscCall(ShiftSolve(&shift, k ? Apart * xi : xi, 0, PETSC_SQRT_MACHINE_EPSILON, p->work, p->work + 1, &solved));
    PetscCall(ProblemRelativeSize(p, p->work[1], &sizes[k]));
  }
  PetscCall(ShiftReset(&shift));
  PetscCheck(solved, ProblemComm(p), PETSC_ERR_SUP,
             UNSOLVED "it is singular, and does not determine all its unknowns. Add the missing condition");
  PetscCheck(sizes[1] < PetscSqrtReal(Apart) * sizes[0], ProblemComm(p), PETSC_ERR_SUP,
             UNSOLVED "its index is above 1, and not by multipliers of constraints that are zero rows of the mass "
                      "matrix. Use -ts_type bdf");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Once for each M. The algebraic rows of A must be those of the Jacobian. */
PetscErrorCode ProblemFindIndex(Problem *p, PetscReal h)
{
  Mat       A       = p->entries ? p->A : p->P;
  PetscBool regular = PETSC_TRUE;
  PetscReal count   = 0;

  PetscFunctionBegin;
  p->index_checked = PETSC_TRUE;
  if (p->index == INDEX_MULTIPLIERS) PetscFunctionReturn(PETSC_SUCCESS);
  p->index = INDEX_ONE;
  if (p->algebraic && A) PetscCall(FindMultipliers(p, A, &count));
  if (count > 0) {
    PetscCall(CheckDriven(p, A, count));
    PetscCall(FindNullMode(p, A));
    p->index = INDEX_MULTIPLIERS;
  } else if (p->M && (!p->lumped || p->algebraic)) PetscCall(ProblemIsIndexOne(p, &regular));
  PetscCheck(regular || !p->varying, ProblemComm(p), PETSC_ERR_SUP, UNSOLVED PROBLEM_NO_RATE);
  if (!regular) PetscCall(CheckHidden(p, h));
  if (!regular) p->index = INDEX_HIDDEN;
  if (p->index != INDEX_ONE) p->version++;
  PetscFunctionReturn(PETSC_SUCCESS);
}
