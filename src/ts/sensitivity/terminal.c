/*
  The terminal condition of the adjoint equation: from the gradient lambda with respect to the state, z is found by

    M^T z = lambda.

  If M has zero rows, let C be J in those rows and zero in the others. The condition is then

    M^T z + C^T nu = lambda,

  where z is zero in the algebraic rows and nu in the others, so one solve with (M + C)^T gives both. A variation of the
  state satisfies the constraints, C du = -(df/dp) dp in those rows, so nu contributes -(df/dp)^T nu to mu.
  sensitivityimpl.h has the notation and the reference.
*/
#include "ts/sensitivity/sensitivityimpl.h"

/* The relative residual of the solve. It is as small as the tightest tolerance to which derivatives are computed. */
static const PetscReal SolverRtol = 1e-13;
/* A well-conditioned mass matrix needs far fewer iterations with Jacobi; any other is left to LU */
enum { MAX_ITERATIONS = 300 };

/* Solves K x = b by GMRES. The preconditioner is PCJACOBI, or PCLU for whichever LU works on this communicator. */
static PetscErrorCode Solve(Sensitivity s, Mat K, PCType type, Vec b, Vec x, PetscBool *converged)
{
  KSPConvergedReason reason;
  PetscMPIInt        size;
  KSP                ksp;
  PC                 pc;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(ProblemComm(s->p), &size));
  PetscCall(KSPCreate(ProblemComm(s->p), &ksp));
  PetscCall(KSPSetOperators(ksp, K, K));
  PetscCall(KSPSetTolerances(ksp, SolverRtol, 0, PETSC_DEFAULT, MAX_ITERATIONS));
  PetscCall(KSPGetPC(ksp, &pc));
#if defined(PETSC_HAVE_MUMPS)
  PetscCall(PCSetType(pc, type));
  PetscCall(PCFactorSetMatSolverType(pc, MATSOLVERMUMPS));
#else
  PetscCall(PCSetType(pc, size > 1 && !strcmp(type, PCLU) ? PCREDUNDANT : type));
  PetscCall(PCFactorSetShiftType(pc, MAT_SHIFT_NONZERO));
#endif
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  PetscCall(KSPDestroy(&ksp));
  *converged = (PetscBool)(reason > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets mask to 1 in the constraint rows and to 0 elsewhere, and creates K = (M + C)^T if there are any such rows */
static PetscErrorCode CreateConstrainedMatrix(Sensitivity s, Vec mask, Mat *K)
{
  const JacobianSample *sample;
  PetscReal             largest;
  Mat                   C_transpose;

  PetscFunctionBegin;
  /* A constraint is a row that has an equation but no mass */
  PetscCall(ExprkSupport(MassRowSums(s->p), mask));
  if (MassEmptyRows(s->p)) PetscCall(VecAXPY(mask, 1, MassEmptyRows(s->p)));
  PetscCall(VecShift(mask, -1));
  PetscCall(VecScale(mask, -1));
  PetscCall(VecMax(mask, NULL, &largest));
  if (largest == 0) PetscFunctionReturn(PETSC_SUCCESS);
  /* C must have entries, so differences replace shell matrices from here on */
  if (s->J.kind == JACOBIAN_SHELLS) {
    JacobianSetKind(s, JACOBIAN_DIFFERENCES);
    PetscCall(JacobianSetUp(s));
  }
  PetscCall(JacobianGet(s, s->interval.end, &sample));
  PetscCall(MatTranspose(sample->matrix, MAT_INITIAL_MATRIX, &C_transpose));
  PetscCall(MatDiagonalScale(C_transpose, NULL, mask));
  PetscCall(SparseSum(1, s->adjoint.M, sample->sign, C_transpose, K));
  PetscCall(MatDestroy(&C_transpose));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Computes z from lambda at the right end of the subinterval, and updates mu unless that is NULL */
PetscErrorCode AdjointTerminalCondition(Sensitivity s, Vec lambda, Vec z, Vec mu)
{
  Mat       M_transpose = s->adjoint.M, K = NULL;
  Vec       mask      = s->adjoint.work;
  PetscBool converged = PETSC_FALSE;

  PetscFunctionBegin;
  if (!M_transpose) {
    PetscCall(VecCopy(lambda, z));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (MassHasZeroRows(s->p)) PetscCall(CreateConstrainedMatrix(s, mask, &K));
  if (!K) PetscCall(Solve(s, M_transpose, PCJACOBI, lambda, z, &converged));
  if (!converged) PetscCall(Solve(s, K ? K : M_transpose, PCLU, lambda, z, &converged));
  if (K) {
    Vec nu = mask, increment;

    /* The solve has given z + nu */
    PetscCall(VecPointwiseMult(nu, mask, z));
    PetscCall(VecAXPY(z, -1, nu));
    if (mu && converged) {
      PetscCall(VecDuplicate(mu, &increment));
      PetscCall(ParameterJacobianApply(s, (EvaluationPoint){.t = s->interval.end}, PETSC_TRUE, 1, &nu, &increment));
      PetscCall(VecAXPY(mu, -1, increment));
      PetscCall(VecDestroy(&increment));
    }
  }
  PetscCall(MatDestroy(&K));
  PetscCheck(converged, ProblemComm(s->p), PETSC_ERR_NOT_CONVERGED,
             "exprk cannot start the adjoint at t = %g: the cost gradient is not finite, or the mass matrix with the "
             "constraints in its zero rows is singular. Check TSSetCostGradients(), or use -ts_type beuler",
             (double)UserTime(s, s->interval.end));
  PetscFunctionReturn(PETSC_SUCCESS);
}
