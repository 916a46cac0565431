/*
  The test that a singular M stands for constraints of index 1. That is so if and only if the matrix is regular that has
  the rows of M where those are not zero, and the rows of the Jacobian elsewhere.
*/
#include "ts/problem/problem.h"
#include "shift/shift.h"

/* That matrix, with rows of size one */
static PetscErrorCode Assemble(Problem *p, Mat *B)
{
  Vec weights = p->work[0];

  PetscFunctionBegin;
  PetscCall(SparseCopy(p->scaled[1], B));
  if (p->algebraic) {
    const PetscScalar *mass;
    PetscScalar       *w;
    PetscInt           n;
    Mat                rows;

    PetscCall(VecGetLocalSize(weights, &n));
    PetscCall(VecGetArrayRead(p->M_sums, &mass));
    PetscCall(VecGetArrayWrite(weights, &w));
    for (PetscInt i = 0; i < n; i++) w[i] = mass[i] == 0;
    PetscCall(VecRestoreArrayWrite(weights, &w));
    PetscCall(VecRestoreArrayRead(p->M_sums, &mass));
    PetscCall(SparseCopy(p->scaled[0], &rows));
    PetscCall(MatDiagonalScale(rows, weights, NULL));
    PetscCall(MatAXPY(rows, 1, *B, DIFFERENT_NONZERO_PATTERN));
    PetscCall(MatDestroy(B));
    PetscCall(SparseCopy(rows, B));
    PetscCall(MatDestroy(&rows));
  }
  PetscCall(SparseRowSums(*B, weights));
  PetscCall(VecReciprocal(weights));
  PetscCall(MatDiagonalScale(*B, weights, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A random system is solvable, with a solution of moderate size, only if its matrix is regular */
static PetscErrorCode Solvable(Problem *p, Mat B, PetscBool *solvable)
{
  PetscReal residual, size;

  PetscFunctionBegin;
  PetscCall(MatResidual(B, p->z, p->work[0], p->work[1]));
  PetscCall(VecNorm(p->work[1], NORM_2, &residual));
  PetscCall(VecNorm(p->work[0], NORM_INFINITY, &size));
  *solvable = (PetscBool)(residual < 1e-4 && size < 1e10);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Mass matrices and boundary rows yield to Jacobi's preconditioner; elliptic constraints need a factorization */
static PetscErrorCode Regular(Problem *p, Mat B, PetscBool *regular)
{
  Shift shift = {.owner = (PetscObject)p->ts};
  KSP   ksp;
  PC    pc;

  PetscFunctionBegin;
  PetscCall(KSPCreate(ProblemComm(p), &ksp));
  PetscCall(KSPSetOperators(ksp, B, B));
  PetscCall(KSPSetType(ksp, KSPBCGS));
  PetscCall(KSPSetPCSide(ksp, PC_RIGHT));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCJACOBI));
  PetscCall(KSPSetTolerances(ksp, 0, 1e-6, PETSC_DEFAULT, 100));
  PetscCall(KSPSolve(ksp, p->z, p->work[0]));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(Solvable(p, B, regular));
  if (*regular) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ShiftSetOperators(&shift, B, NULL));
  PetscCall(ShiftSolve(&shift, 0, 0, 1e-12, &p->z, p->work, regular));
  PetscCall(ShiftReset(&shift));
  if (*regular) PetscCall(Solvable(p, B, regular));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The algebraic rows of A must be those of the Jacobian */
PetscErrorCode ProblemCheckIndex(Problem *p)
{
  PetscBool entries, regular;
  Mat       B;

  PetscFunctionBegin;
  if (!p->M || p->index_checked) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SparseHasEntries(p->A, &entries));
  PetscCheck(entries || !p->algebraic, ProblemComm(p), PETSC_ERR_SUP,
             "The equations have algebraic rows, for which exprk needs the entries of the Jacobian: assemble it, or "
             "use -ts_type bdf");
  PetscCall(Assemble(p, &B));
  PetscCall(Regular(p, B, &regular));
  PetscCall(MatDestroy(&B));
  PetscCheck(regular, ProblemComm(p), PETSC_ERR_SUP,
             "This is a DAE that exprk does not solve: its index is above 1, or its mass matrix is singular other than "
             "by zero rows. Use -ts_type bdf");
  p->index_checked = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
