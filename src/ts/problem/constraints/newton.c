/*
  Newton's method for constraints that are zero rows of M. Let B have the rows of M where those are not zero, and the
  rows of the Jacobian elsewhere. The index is at most 1 if and only if B is regular. A Newton step with B then meets
  the constraints, and leaves M u as it is. B is equilibrated with the typical magnitudes s:

    B = (diag(mass_weights) M + diag(jacobian_weights) A) diag(s).
*/
#include "ts/problem/problem.h"

/* A singular system leaves a residual like its right-hand side, or gives a solution like the inverse of rounding */
static const PetscReal MaxRelativeResidual = 1e-2;
static const PetscReal MaxRelativeSolution = 1e14;

static const PetscReal NewtonRtol    = 1e-10; /* of the linear solve for a Newton step */
static const PetscReal IndexTestRtol = 1e-5;  /* of the linear solve that tests whether B is regular */

enum {
  MAX_ITERATIONS_BEFORE_FACTORING = 100,   /* mass matrices and boundary rows take few, elliptic constraints many */
  MAX_SHELL_ITERATIONS            = 20000, /* where there are no entries to factor */
  SHELL_RESTART                   = 100    /* of GMRES in that case */
};

typedef struct {
  Problem *problem;
  Vec      jacobian_weights; /* 1 / (|A| s) in the algebraic rows, and 0 in the others */
  Vec      mass_weights;     /* 1 / (|M| s) in the differential rows, and 0 in the others */
  Vec      work[2];
} System;

PetscErrorCode ConstraintsReset(Problem *p)
{
  return ShiftReset(&p->constraints.factorization);
}

static PetscErrorCode SetWeights(System *s)
{
  Problem *p = s->problem;

  PetscFunctionBegin;
  PetscCall(VecCopy(MassRowSums(p), s->mass_weights));
  PetscCall(VecReciprocal(s->mass_weights)); /* which leaves zeros as they are */
  PetscCall(ExprkZeros(MassRowSums(p), s->work[0]));
  PetscCall(ExprkDivide(s->jacobian_weights, s->work[0], JacobianRowSums(p)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Mult(Mat B, Vec x, Vec y)
{
  System *s;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(B, &s));
  PetscCall(VecPointwiseMult(s->work[0], x, TypicalMagnitudes(s->problem)));
  PetscCall(MatMult(MassMatrix(s->problem), s->work[0], y));
  PetscCall(VecPointwiseMult(y, y, s->mass_weights));
  if (!MassHasZeroRows(s->problem)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatMult(JacobianMatrix(s->problem), s->work[0], s->work[1]));
  PetscCall(VecPointwiseMult(s->work[1], s->work[1], s->jacobian_weights));
  PetscCall(VecAXPY(y, 1, s->work[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool CanFactor(const Problem *p)
{
  return (PetscBool)(!MassIsShell(p) && JacobianOrSubstitute(p));
}

static PetscErrorCode Assemble(System *s, Mat *B)
{
  Mat       terms[2]   = {JacobianOrSubstitute(s->problem), MassMatrix(s->problem)};
  const Vec weights[2] = {s->jacobian_weights, s->mass_weights};

  PetscFunctionBegin;
  for (PetscInt k = 0; k < 2; k++) {
    PetscCall(MatDuplicate(terms[k], MAT_COPY_VALUES, &terms[k]));
    PetscCall(MatDiagonalScale(terms[k], weights[k], TypicalMagnitudes(s->problem)));
  }
  PetscCall(SparseSum(1, terms[0], 1, terms[1], B));
  for (PetscInt k = 0; k < 2; k++) PetscCall(MatDestroy(&terms[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IsSolution(Mat B, Vec b, Vec x, Vec r, PetscBool *solved)
{
  PetscReal residual, solution, rhs;

  PetscFunctionBegin;
  PetscCall(MatResidual(B, b, x, r));
  PetscCall(ExprkNorm(r, &residual));
  PetscCall(VecNorm(x, NORM_INFINITY, &solution));
  PetscCall(VecNorm(b, NORM_INFINITY, &rhs));
  *solved = (PetscBool)(residual < MaxRelativeResidual * rhs && solution < MaxRelativeSolution * rhs);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without a preconditioner, since the equilibration already does what Jacobi's would */
static PetscErrorCode Iterate(Problem *p, Mat B, PetscReal rtol, Vec b, Vec x, PetscBool *converged)
{
  const PetscInt     max_it = CanFactor(p) ? MAX_ITERATIONS_BEFORE_FACTORING : MAX_SHELL_ITERATIONS;
  KSPConvergedReason reason;
  KSP                ksp;
  PC                 pc;

  PetscFunctionBegin;
  PetscCall(KSPCreate(ProblemComm(p), &ksp));
  PetscCall(KSPSetOperators(ksp, B, B));
  PetscCall(KSPSetType(ksp, CanFactor(p) ? KSPBCGS : KSPGMRES));
  PetscCall(KSPGMRESSetRestart(ksp, SHELL_RESTART));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCNONE));
  PetscCall(KSPSetTolerances(ksp, rtol, 0, PETSC_DEFAULT, max_it));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  *converged = (PetscBool)(reason > 0);
  PetscCall(KSPDestroy(&ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If A is a shell, the factors of its substitute precondition B */
static PetscErrorCode SolveByFactoring(System *s, Mat B, Vec b, Vec x, PetscBool *solved)
{
  Problem *p     = s->problem;
  Shift   *shift = &p->constraints.factorization;
  Mat      X;

  PetscFunctionBegin;
  if (!shift->pencil.A) {
    shift->owner           = (PetscObject)p->ts;
    shift->ignores_options = PETSC_TRUE; /* the user's are meant for the shifted systems */
    PetscCall(Assemble(s, &X));
    PetscCall(ShiftSetOperators(shift, JacobianHasEntries(p) ? X : B, NULL, (PencilHints){.P = X}, PETSC_FALSE));
    ShiftSetType(shift, ShiftDirectType(shift));
    PetscCall(MatDestroy(&X));
  }
  PetscCall(ShiftSolve(shift, 0, 0, NewtonRtol, &b, &x, solved));
  if (!JacobianHasEntries(p)) PetscCall(ShiftReset(shift)); /* it refers to B, which the caller destroys */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = s B^-1 b, where b is the weighted `rhs` in the algebraic rows and zero in the others; or random for NULL */
static PetscErrorCode Solve(Problem *p, Vec rhs, PetscReal rtol, Vec x, PetscBool *solved)
{
  Vec   *vectors, b, r;
  System s;
  Mat    B;

  PetscFunctionBegin;
  PetscCall(VecDuplicateVecs(p->u, 6, &vectors));
  s = (System){p, vectors[0], vectors[1], {vectors[2], vectors[3]}};
  b = vectors[4];
  r = vectors[5];
  PetscCall(SetWeights(&s));
  PetscCall(rhs ? VecPointwiseMult(b, rhs, s.jacobian_weights) : ExprkSetNoise(b, 0, 1));
  PetscCall(ProblemCreateShell(p, Mult, &s, &B));
  *solved = PETSC_FALSE;
  if (!p->constraints.factorization.pencil.A) PetscCall(Iterate(p, B, rtol, b, x, solved));
  if (*solved || !CanFactor(p)) PetscCall(IsSolution(B, b, x, r, solved));
  if (!*solved && CanFactor(p)) {
    PetscCall(SolveByFactoring(&s, B, b, x, solved));
    if (*solved) PetscCall(IsSolution(B, b, x, r, solved));
  }
  PetscCall(VecPointwiseMult(x, x, TypicalMagnitudes(p)));
  PetscCall(MatDestroy(&B));
  PetscCall(VecDestroyVecs(6, &vectors));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A random system has a solution only if B is regular. The algebraic rows of A must be those of the Jacobian. */
PetscErrorCode ConstraintsHaveIndexOne(Problem *p, PetscBool *index_one)
{
  return Solve(p, NULL, IndexTestRtol, p->work[0], index_one);
}

/* The Newton step from the start of the time step */
PetscErrorCode ConstraintsNewtonStep(Problem *p, Vec step, PetscBool *solved)
{
  return Solve(p, p->F, NewtonRtol, step, solved);
}

/* The largest residual of a constraint at the start of the step, over the size |A| s of its row */
PetscErrorCode ConstraintsViolation(Problem *p, PetscReal *violation)
{
  const Vec          v[3] = {p->F, JacobianRowSums(p), MassRowSums(p)};
  const PetscScalar *a[3];
  PetscInt           n;

  PetscFunctionBegin;
  *violation = 0;
  PetscCall(VecGetLocalSize(p->u, &n));
  PetscCall(ExprkGetArrays(3, v, a));
  for (PetscInt i = 0; i < n; i++)
    if (a[2][i] == 0 && a[0][i] != 0)
      *violation = PetscMax(*violation, PetscAbsScalar(a[0][i]) / PetscRealPart(a[1][i]));
  PetscCall(ExprkRestoreArrays(3, v, a));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, violation, 1, MPIU_REAL, MPIU_MAX, ProblemComm(p)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
