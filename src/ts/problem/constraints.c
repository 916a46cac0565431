/*
  Algebraic rows. Let B have the rows of M where those are not zero, and the rows of the Jacobian elsewhere. The index is
  at most 1 if and only if B is regular, and then Newton's method with B meets the constraints and leaves M u as it is.
*/
#include "ts/problem/problem.h"
#include "shift/shift.h"

/* 1 in the algebraic rows, and 0 in the others */
static PetscErrorCode Indicator(Problem *p, Vec v)
{
  const PetscScalar *mass;
  PetscScalar       *a;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(v, &n));
  PetscCall(VecGetArrayRead(p->M_sums, &mass));
  PetscCall(VecGetArrayWrite(v, &a));
  for (PetscInt i = 0; i < n; i++) a[i] = mass[i] == 0;
  PetscCall(VecRestoreArrayWrite(v, &a));
  PetscCall(VecRestoreArrayRead(p->M_sums, &mass));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* B for the scaled unknowns, with rows of size one */
static PetscErrorCode Assemble(Problem *p, Mat *B)
{
  Vec weights = p->work[0];
  Mat sum;

  PetscFunctionBegin;
  PetscCall(SparseCopy(p->scaled[p->algebraic ? 0 : 1], &sum));
  if (p->algebraic) {
    PetscCall(Indicator(p, weights));
    PetscCall(MatDiagonalScale(sum, weights, NULL));
    PetscCall(MatAXPY(sum, 1, p->scaled[1], DIFFERENT_NONZERO_PATTERN));
  }
  PetscCall(SparseCopy(sum, B));
  PetscCall(MatDestroy(&sum));
  PetscCall(SparseRowSums(*B, weights));
  PetscCall(VecReciprocal(weights));
  PetscCall(MatDiagonalScale(*B, weights, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether work[0] solves the system, and is of moderate size */
static PetscErrorCode Verify(Problem *p, Mat B, Vec b, PetscBool *solved)
{
  PetscReal residual, size, data;

  PetscFunctionBegin;
  PetscCall(MatResidual(B, b, p->work[0], p->work[1]));
  PetscCall(VecNorm(p->work[1], NORM_2, &residual));
  PetscCall(VecNorm(p->work[0], NORM_INFINITY, &size));
  PetscCall(VecNorm(b, NORM_INFINITY, &data));
  *solved = (PetscBool)(residual < 1e-4 * data && size < 1e10 * data);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* work[0] = B^-1 b. Mass matrices and boundary rows yield to Jacobi; elliptic constraints need a factorization. */
static PetscErrorCode Solve(Problem *p, Vec b, PetscBool *solved)
{
  Shift shift = {.owner = (PetscObject)p->ts};
  KSP   ksp;
  PC    pc;
  Mat   B;

  PetscFunctionBegin;
  PetscCall(Assemble(p, &B));
  PetscCall(KSPCreate(ProblemComm(p), &ksp));
  PetscCall(KSPSetOperators(ksp, B, B));
  PetscCall(KSPSetType(ksp, KSPBCGS));
  PetscCall(KSPSetPCSide(ksp, PC_RIGHT));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCJACOBI));
  PetscCall(KSPSetTolerances(ksp, 1e-10, 0, PETSC_DEFAULT, 100));
  PetscCall(KSPSolve(ksp, b, p->work[0]));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(Verify(p, B, b, solved));
  if (!*solved) {
    PetscCall(ShiftSetOperators(&shift, B, NULL));
    PetscCall(ShiftSolve(&shift, 0, 0, 1e-12, &b, p->work, solved));
    PetscCall(ShiftReset(&shift));
    if (*solved) PetscCall(Verify(p, B, b, solved));
  }
  PetscCall(MatDestroy(&B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The algebraic rows of A must be those of the Jacobian. A random system has a solution only if B is regular. */
PetscErrorCode ProblemCheckIndex(Problem *p)
{
  PetscBool entries;

  PetscFunctionBegin;
  if (!p->M || p->index_checked) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SparseHasEntries(p->A, &entries));
  PetscCheck(entries || !p->algebraic, ProblemComm(p), PETSC_ERR_SUP,
             "The equations have algebraic rows, for which exprk needs the entries of the Jacobian: assemble it, or "
             "use -ts_type bdf");
  PetscCall(Solve(p, p->z, &p->index_checked));
  PetscCheck(p->index_checked, ProblemComm(p), PETSC_ERR_SUP,
             "This is a DAE that exprk does not solve: its index is above 1, or its mass matrix is singular other than "
             "by zero rows. Use -ts_type bdf");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One Newton step on u, unless the relative violation of the constraints is at rounding. F has to be evaluated again. */
PetscErrorCode ProblemMeetConstraints(Problem *p, PetscReal *violation, PetscBool *moved)
{
  Vec b = p->work[2];

  PetscFunctionBegin;
  PetscCall(Indicator(p, b));
  PetscCall(VecPointwiseMult(b, b, p->F));
  if (p->S) PetscCall(VecPointwiseMult(b, b, p->S));
  PetscCall(VecWAXPY(p->work[0], 1, p->A_sums, p->M_sums));
  PetscCall(VecPointwiseDivide(b, b, p->work[0]));
  PetscCall(VecNorm(b, NORM_INFINITY, violation));
  *violation /= p->size;
  *moved = (PetscBool)(*violation > 1e-12);
  if (*moved) PetscCall(Solve(p, b, moved));
  if (*moved && p->S) PetscCall(VecPointwiseDivide(p->work[0], p->work[0], p->S));
  if (*moved) PetscCall(VecAXPY(p->u, 1, p->work[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
