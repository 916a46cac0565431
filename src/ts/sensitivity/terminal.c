/*
  From a gradient lambda by the state to the unknown z of the adjoint equation: M^T z = lambda.

  With constraints, lambda = M^T z + C^T nu instead, for their rows C of J. A change of the state keeps to them, so the
  second part weighs -df/dp in those rows. Both come from one solve, with C put into the zero rows of M.
*/
#include "ts/sensitivity/sensitivityimpl.h"

static const PetscReal Solved = 1e-13;
enum { MOST_ITERATIONS = 300 };

static PetscErrorCode Solve(Sensitivity s, Mat K, PetscBool direct, Vec b, Vec x, PetscBool *solved)
{
  KSPConvergedReason reason;
  PetscMPIInt        ranks;
  KSP                ksp;
  PC                 pc;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(ProblemComm(s->p), &ranks));
  PetscCall(KSPCreate(ProblemComm(s->p), &ksp));
  PetscCall(KSPSetOperators(ksp, K, K));
  PetscCall(KSPSetTolerances(ksp, Solved, 0, PETSC_DEFAULT, MOST_ITERATIONS));
  PetscCall(KSPGetPC(ksp, &pc));
#if defined(PETSC_HAVE_MUMPS)
  PetscCall(PCSetType(pc, direct ? PCLU : PCJACOBI));
  PetscCall(PCFactorSetMatSolverType(pc, MATSOLVERMUMPS));
#else
  PetscCall(PCSetType(pc, !direct ? PCJACOBI : ranks > 1 ? PCREDUNDANT : PCLU));
  PetscCall(PCFactorSetShiftType(pc, MAT_SHIFT_NONZERO));
#endif
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  PetscCall(KSPDestroy(&ksp));
  *solved = (PetscBool)(reason > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* K = (M + C)^T, and `rows` is 1 in those of C. K is NULL if all rows without mass are idle. */
static PetscErrorCode WithConstraints(Sensitivity s, Vec rows, Mat *K)
{
  const Slot *slot;
  PetscReal   any;
  Mat         C;

  PetscFunctionBegin;
  PetscCall(ExprkSupport(s->p->M_sums, rows));
  if (s->p->idle) PetscCall(VecAXPY(rows, 1, s->p->idle));
  PetscCall(VecShift(rows, -1));
  PetscCall(VecScale(rows, -1));
  PetscCall(VecMax(rows, NULL, &any));
  if (any == 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (s->J.kind == JACOBIAN_SHELLS) { /* C needs entries */
    s->J.kind = JACOBIAN_DIFFERENCES;
    PetscCall(JacobianSetUp(s));
  }
  PetscCall(JacobianGet(s, s->piece.end, &slot));
  PetscCall(MatTranspose(slot->matrix, MAT_INITIAL_MATRIX, &C));
  PetscCall(MatDiagonalScale(C, NULL, rows));
  PetscCall(SparseSum(1, s->adjoint.M, slot->sign, C, K));
  PetscCall(MatDestroy(&C));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At the end of the piece. mu may be NULL. */
PetscErrorCode TerminalSolve(Sensitivity s, Vec lambda, Vec z, Vec mu)
{
  Mat       M = s->adjoint.M, K = NULL;
  Vec       nu     = s->adjoint.noise, change;
  PetscBool solved = PETSC_FALSE;

  PetscFunctionBegin;
  if (!M) {
    PetscCall(VecCopy(lambda, z));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (s->p->algebraic) PetscCall(WithConstraints(s, nu, &K));
  if (!K) PetscCall(Solve(s, M, PETSC_FALSE, lambda, z, &solved));
  if (!solved) PetscCall(Solve(s, K ? K : M, PETSC_TRUE, lambda, z, &solved));
  if (K) {
    PetscCall(VecPointwiseMult(nu, nu, z));
    PetscCall(VecAXPY(z, -1, nu));
  }
  if (K && mu && solved) {
    PetscCall(VecDuplicate(mu, &change));
    PetscCall(PartialsApply(s, s->piece.end, PETSC_TRUE, 1, &nu, &change));
    PetscCall(VecAXPY(mu, -1, change));
    PetscCall(VecDestroy(&change));
  }
  PetscCall(MatDestroy(&K));
  PetscCheck(solved, ProblemComm(s->p), PETSC_ERR_NOT_CONVERGED,
             "exprk cannot start the adjoint at t = %g: the cost gradient is not finite, or the mass matrix with the "
             "constraints in its zero rows is singular. Check TSSetCostGradients(), or use -ts_type beuler",
             (double)Clock(s, s->piece.end));
  PetscFunctionReturn(PETSC_SUCCESS);
}
