/*
  Programs that keep their matrices to themselves, and lend only their solver, as deal.II does. Linear elements for
  u_t = u_xx - u^3 + s, with too many unknowns to tabulate. Each draw is within 100 tolerances of its closed form,
  and takes a bounded number of evaluations in a step.
*/
// TEST: -seed 1 -draws 12
// TEST ranks=2: -seed 13 -draws 3
#include "draws.h"

/* The operator that the program gives */
typedef enum { SHELL, NONE, SHELL_AND_DIFFERENCES, EMPTY_AND_DIFFERENCES, WAYS } Way;
static const char *const Ways[] = {"shell", "differences", "shell-and-differences", "empty-and-differences"};

typedef struct {
  Way       way;
  PetscInt  n, evaluations;
  PetscBool walls; /* the end nodes have rows without mass */
  double    tol, start, frequency;
  Mat       M, K, J;
  KSP       solver;
  Vec       work[3];
} Draw;

/* The solution, or its derivative */
static PetscErrorCode SetExact(const Draw *d, PetscReal t, int derivative, Vec u)
{
  const double phase  = d->frequency * (t - d->start),
               factor = derivative ? d->frequency * cos(phase) : 1.5 + sin(phase);
  PetscScalar *a;
  PetscInt     first, end;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(u, &first, &end));
  PetscCall(VecGetArrayWrite(u, &a));
  for (PetscInt i = first; i < end; i++) a[i - first] = factor * (d->walls + sin(PETSC_PI * (i + 1.0) / (d->n + 1.0)));
  PetscCall(VecRestoreArrayWrite(u, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* M (u' + u^3) + K u, less the same of the solution */
static PetscErrorCode Function(TS ts, PetscReal t, Vec u, Vec rate, Vec r, void *context)
{
  Draw *d = (Draw *)context;
  Vec  *w = d->work;

  PetscFunctionBegin;
  d->evaluations++;
  PetscCall(SetExact(d, t, 0, w[0]));
  PetscCall(SetExact(d, t, 1, w[1]));
  PetscCall(VecAYPX(w[1], -1, rate));
  for (int k = 0; k < 2; k++) {
    PetscCall(VecPointwiseMult(w[2], k ? u : w[0], k ? u : w[0]));
    PetscCall(VecPointwiseMult(w[2], w[2], k ? u : w[0]));
    PetscCall(VecAXPY(w[1], k ? 1 : -1, w[2]));
  }
  PetscCall(VecAYPX(w[0], -1, u));
  PetscCall(MatMult(d->K, w[0], r));
  PetscCall(MatMultAdd(d->M, w[1], r, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Jacobian(TS ts, PetscReal t, Vec u, Vec rate, PetscReal shift, Mat A, Mat P, void *context)
{
  Draw *d = (Draw *)context;

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(d->work[0], u, u));
  PetscCall(VecScale(d->work[0], 3));
  PetscCall(VecShift(d->work[0], shift));
  PetscCall(MatCopy(d->M, d->J, SAME_NONZERO_PATTERN));
  PetscCall(MatDiagonalScale(d->J, NULL, d->work[0]));
  PetscCall(MatAXPY(d->J, 1, d->K, SAME_NONZERO_PATTERN));
  PetscCall(KSPSetOperators(d->solver, d->J, d->J));
  for (int k = 0; k < 2; k++) {
    PetscCall(MatAssemblyBegin(k ? P : A, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(k ? P : A, MAT_FINAL_ASSEMBLY));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Mult(Mat A, Vec x, Vec y)
{
  Draw *d;

  PetscCall(MatShellGetContext(A, &d));
  return MatMult(d->J, x, y);
}

static PetscErrorCode Solve(PC pc, Vec b, Vec x)
{
  Draw *d;

  PetscCall(PCShellGetContext(pc, &d));
  return KSPSolve(d->solver, b, x);
}

static PetscErrorCode Assemble(const Draw *d, PetscScalar side, PetscScalar middle, PetscScalar wall, Mat *X)
{
  PetscInt first, end;

  PetscFunctionBegin;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, d->n, d->n, 3, NULL, 2, NULL, X));
  PetscCall(MatGetOwnershipRange(*X, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    const int         held      = d->walls && i % (d->n - 1) == 0;
    const PetscScalar values[3] = {held ? 0 : side, held ? wall : middle, held ? 0 : side};

    PetscCall(MatSetValues(*X, 1, &i, 3, (PetscInt[3]){i - 1, i, i + 1 < d->n ? i + 1 : -1}, values, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(*X, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*X, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Lend(Draw *d, TS ts)
{
  PetscInt local;
  SNES     snes;
  KSP      ksp;
  PC       pc;
  Mat      S;

  PetscFunctionBegin;
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &d->solver));
  PetscCall(KSPSetType(d->solver, KSPPREONLY));
  PetscCall(KSPGetPC(d->solver, &pc));
  PetscCall(PCSetType(pc, PCREDUNDANT));
  PetscCall(MatGetLocalSize(d->M, &local, NULL));
  PetscCall(MatCreateShell(PETSC_COMM_WORLD, local, local, d->n, d->n, d, &S));
  if (d->way == SHELL || d->way == SHELL_AND_DIFFERENCES)
    PetscCall(MatShellSetOperation(S, MATOP_MULT, ExprkMatOperation(Mult)));
  PetscCall(TSSetIJacobian(ts, d->way == NONE ? NULL : S, S, Jacobian, d));
  PetscCall(MatDestroy(&S));
  PetscCall(TSGetSNES(ts, &snes));
  if (d->way != SHELL) PetscCall(SNESSetUseMatrixFree(snes, PETSC_TRUE, PETSC_FALSE));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetContext(pc, d));
  PetscCall(PCShellSetApply(pc, Solve));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Choose(Trial *t, void *context)
{
  Draw *d = (Draw *)context;

  Scramble(t);
  *d           = (Draw){.way = (Way)(Uniform(&t->state) * WAYS)};
  d->n         = (PetscInt)Pick(t, 1100, 1500, 3000);
  d->walls     = (PetscBool)(Uniform(&t->state) < 0.5);
  d->tol       = Pick(t, 1e-3, 1e-5, 1e-7);
  d->start     = Pick(t, 0, 0, 1e3, 1e9);
  d->frequency = 1 + 4 * Uniform(&t->state);
  Describe(t->choices, "%s n=%d walls=%d tol=%g start=%g", Ways[d->way], (int)d->n, (int)d->walls, d->tol, d->start);
}

static PetscErrorCode Run(Trial *t, void *context)
{
  Draw           *d = (Draw *)context;
  const PetscReal h = 1 / (d->n + 1.0);
  PetscReal       error;
  PetscInt        steps;
  Vec             u;
  TS              ts;

  PetscFunctionBegin;
  PetscCall(Assemble(d, h / 6, 4 * h / 6, 0, &d->M));
  PetscCall(Assemble(d, -1 / h, 2 / h, 1, &d->K));
  PetscCall(MatDuplicate(d->M, MAT_COPY_VALUES, &d->J));
  PetscCall(MatCreateVecs(d->M, &u, NULL));
  for (int k = 0; k < 3; k++) PetscCall(VecDuplicate(u, &d->work[k]));
  PetscCall(SetExact(d, d->start, 0, u));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, TSEXPRK));
  PetscCall(TSSetIFunction(ts, NULL, Function, d));
  PetscCall(Lend(d, ts));
  PetscCall(TSSetTime(ts, d->start));
  PetscCall(TSSetMaxTime(ts, d->start + 1));
  PetscCall(TSSetTimeStep(ts, 1e-3));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetTolerances(ts, d->tol, NULL, d->tol, NULL));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, u));
  PetscCall(TSGetStepNumber(ts, &steps));
  PetscCall(SetExact(d, d->start + 1, 0, d->work[0]));
  PetscCall(VecAXPY(u, -1, d->work[0]));
  PetscCall(VecNorm(u, NORM_INFINITY, &error));
  t->right = (PetscBool)(error <= 100 * d->tol && steps < 200 && d->evaluations < 600 + 20 * steps);
  Describe(t->figures, "%d steps, %d evaluations, %.2g tolerances", (int)steps, (int)d->evaluations,
           (double)error / d->tol);
  PetscCall(TSDestroy(&ts));
  PetscCall(KSPDestroy(&d->solver));
  PetscCall(MatDestroy(&d->M));
  PetscCall(MatDestroy(&d->K));
  PetscCall(MatDestroy(&d->J));
  PetscCall(VecDestroy(&u));
  for (int k = 0; k < 3; k++) PetscCall(VecDestroy(&d->work[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  Draw d;

  return RunDraws(argc, argv, Choose, Run, &d);
}
