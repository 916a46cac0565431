/*
  Algebraic rows. Let B have the rows of M where those are not zero, and the rows of the Jacobian elsewhere. The index is
  at most 1 if and only if B is regular, and then Newton's method with B meets the constraints and leaves M u as it is.
*/
#include "ts/problem/problem.h"

/* A singular system leaves a residual like its data, or gives a solution like the inverse of rounding */
static const PetscReal Solved = 1e-2, Singular = 1e14;
static const PetscReal Tight = 1e-10, Rough = 1e-5; /* tolerances of a Newton step, and of the test of the index */
enum { JACOBI_ITERATIONS = 100, SHELL_ITERATIONS = 20000, SHELL_RESTART = 100 };

/* B for unknowns and rows of size one is M_weights M sizes + A_weights A sizes */
typedef struct {
  Problem *problem;
  Vec      weights[2], x, y;
} System;

static PetscErrorCode SetWeights(Problem *p, System *s)
{
  PetscFunctionBegin;
  PetscCall(VecCopy(p->M_sums, s->weights[1]));
  PetscCall(VecReciprocal(s->weights[1])); /* which leaves zeros as they are */
  PetscCall(ExprkZeros(p->M_sums, s->x));
  PetscCall(ExprkDivide(s->weights[0], s->x, p->A_sums));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Mult(Mat B, Vec x, Vec y)
{
  System *s;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(B, &s));
  PetscCall(VecPointwiseMult(s->x, x, s->problem->sizes));
  PetscCall(MatMult(s->problem->M, s->x, y));
  PetscCall(VecPointwiseMult(y, y, s->weights[1]));
  if (!s->problem->algebraic) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatMult(s->problem->A, s->x, s->y));
  PetscCall(VecPointwiseMult(s->y, s->y, s->weights[0]));
  PetscCall(VecAXPY(y, 1, s->y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Assemble(System *s, Mat A, Mat *B)
{
  Mat parts[2] = {A, s->problem->M};

  PetscFunctionBegin;
  for (PetscInt k = 0; k < 2; k++) {
    PetscCall(MatDuplicate(parts[k], MAT_COPY_VALUES, &parts[k]));
    PetscCall(MatDiagonalScale(parts[k], s->weights[k], s->problem->sizes));
  }
  PetscCall(SparseSum(1, parts[0], 1, parts[1], B));
  for (PetscInt k = 0; k < 2; k++) PetscCall(MatDestroy(&parts[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Verify(Mat B, Vec b, Vec x, Vec r, PetscBool *solved)
{
  PetscReal residual, size, data;

  PetscFunctionBegin;
  PetscCall(MatResidual(B, b, x, r));
  PetscCall(ExprkNorm(r, &residual));
  PetscCall(VecNorm(x, NORM_INFINITY, &size));
  PetscCall(VecNorm(b, NORM_INFINITY, &data));
  *solved = (PetscBool)(residual < Solved * data && size < Singular * data);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The rows have size one, so no preconditioner is as good as Jacobi */
static PetscErrorCode Iterate(Mat B, PetscBool patient, PetscReal rtol, Vec b, Vec x, PetscBool *converged)
{
  KSPConvergedReason reason;
  KSP                ksp;
  PC                 pc;

  PetscFunctionBegin;
  PetscCall(KSPCreate(PetscObjectComm((PetscObject)B), &ksp));
  PetscCall(KSPSetOperators(ksp, B, B));
  PetscCall(KSPSetType(ksp, patient ? KSPGMRES : KSPBCGS));
  PetscCall(KSPGMRESSetRestart(ksp, SHELL_RESTART));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCNONE));
  PetscCall(KSPSetTolerances(ksp, rtol, 0, PETSC_DEFAULT, patient ? SHELL_ITERATIONS : JACOBI_ITERATIONS));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  *converged = (PetscBool)(reason > 0);
  PetscCall(KSPDestroy(&ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With entries, or with those of a stand-in; the user's options for shifted solves are not meant for this one */
static PetscErrorCode Factor(System *s, Mat B, Vec b, Vec x, PetscBool *solved)
{
  Problem *p     = s->problem;
  Shift   *shift = &p->constraints;
  Mat      X;

  PetscFunctionBegin;
  if (!shift->pencil.A) {
    shift->owner = (PetscObject)p->ts;
    shift->ignores_options  = PETSC_TRUE;
    PetscCall(Assemble(s, p->entries ? p->A : p->P, &X));
    PetscCall(ShiftSetOperators(shift, p->entries ? X : B, NULL, (PencilHints){.P = X}, PETSC_FALSE));
    ShiftSetType(shift, ShiftDirectType(shift));
    PetscCall(MatDestroy(&X));
  }
  PetscCall(ShiftSolve(shift, 0, 0, Tight, &b, &x, solved));
  if (!p->entries) PetscCall(ShiftReset(shift)); /* it refers to B */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  x = sizes B^-1 b, where b is the weighted F in the algebraic rows, or with `test` noise. Mass matrices and boundary rows
  yield to a few iterations; elliptic constraints need a factorization.
*/
static PetscErrorCode Solve(Problem *p, PetscBool test, Vec x, PetscBool *solved)
{
  const PetscBool factors = (PetscBool)(p->mass_entries && (p->entries || p->P));
  System          s       = {.problem = p};
  Vec            *own, b;
  Mat             B;

  PetscFunctionBegin;
  PetscCall(VecDuplicateVecs(p->u, 6, &own));
  s.weights[0] = own[0], s.weights[1] = own[1], s.x = own[2], s.y = own[3], b = own[4];
  PetscCall(SetWeights(p, &s));
  PetscCall(test ? ExprkSetNoise(b, 0, 1) : VecPointwiseMult(b, p->F, s.weights[0]));
  PetscCall(ProblemCreateShell(p, Mult, &s, &B));
  *solved = PETSC_FALSE;
  if (!p->constraints.pencil.A) PetscCall(Iterate(B, (PetscBool)!factors, test ? Rough : Tight, b, x, solved));
  if (*solved || !factors) PetscCall(Verify(B, b, x, own[5], solved));
  if (!*solved && factors) {
    PetscCall(Factor(&s, B, b, x, solved));
    if (*solved) PetscCall(Verify(B, b, x, own[5], solved));
  }
  PetscCall(VecPointwiseMult(x, x, p->sizes));
  PetscCall(MatDestroy(&B));
  PetscCall(VecDestroyVecs(6, &own));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The algebraic rows of A must be those of the Jacobian. A random system has a solution only if B is regular. */
PetscErrorCode ProblemIsIndexOne(Problem *p, PetscBool *regular)
{
  return Solve(p, PETSC_TRUE, p->work[0], regular);
}

/* The largest residual of a constraint at the start of the step, over the size of its row */
PetscErrorCode ProblemViolation(Problem *p, PetscReal *violation)
{
  const Vec          v[3] = {p->F, p->A_sums, p->M_sums};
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

/* The Newton step for the constraints */
PetscErrorCode ProblemConstraintStep(Problem *p, Vec step, PetscBool *solved)
{
  return Solve(p, PETSC_FALSE, step, solved);
}
