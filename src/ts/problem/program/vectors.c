/*
  Copying between the program's vectors and those of exprk. They differ if the program's are nests, if time runs
  backward, or if the equation is of second order. In the last case the state has two blocks: each rank holds its part
  of u, and then its part of u'.
*/
#include "ts/problem/problem.h"

/* A nest works only with other nests, and not with the vectors that matrices and solvers create */
PetscErrorCode ProblemCreateVector(Problem *p, Vec *v)
{
  Vec      u = p->ts->vec_sol;
  PetscInt n;

  PetscFunctionBegin;
  if (!p->buffers[BUFFER_U]) PetscCall(ExprkPoolDuplicate(&p->pool, u, v));
  else {
    PetscCall(VecGetLocalSize(u, &n));
    PetscCall(VecCreate(PetscObjectComm((PetscObject)u), v));
    PetscCall(VecSetSizes(*v, p->form->order * n, PETSC_DETERMINE));
    PetscCall(VecSetType(*v, VECSTANDARD));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A square shell matrix of the size of the state */
PetscErrorCode ProblemCreateShell(Problem *p, PetscErrorCode (*mult)(Mat, Vec, Vec), void *context, Mat *X)
{
  PetscInt n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(p->F, &n));
  PetscCall(MatCreateShell(PetscObjectComm((PetscObject)p->F), n, n, PETSC_DETERMINE, PETSC_DETERMINE, context, X));
  PetscCall(MatShellSetOperation(*X, MATOP_MULT, ExprkMatOperation(mult)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* FGMRES for a shell matrix with a shell preconditioner. That acts on the right, so the residual is the true one. */
PetscErrorCode ProblemCreateShellSolver(Problem *p, PetscErrorCode (*mult)(Mat, Vec, Vec),
                                        PetscErrorCode (*precondition)(PC, Vec, Vec), void *context, KSP *ksp)
{
  Mat X;
  PC  pc;

  PetscFunctionBegin;
  PetscCall(ProblemCreateShell(p, mult, context, &X));
  PetscCall(KSPCreate(PetscObjectComm((PetscObject)X), ksp));
  PetscCall(KSPSetOperators(*ksp, X, X));
  PetscCall(MatDestroy(&X));
  PetscCall(KSPSetType(*ksp, KSPFGMRES));
  PetscCall(KSPGetPC(*ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetContext(pc, context));
  PetscCall(PCShellSetApply(pc, precondition));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* to[to_first + i] = factor * from[from_first + i] for the local entries i < n */
static PetscErrorCode CopyBlock(Problem *p, Vec from, PetscInt from_first, Vec to, PetscInt to_first, PetscInt n,
                                PetscReal factor)
{
  const PetscScalar *a;
  PetscScalar       *b;

  PetscFunctionBegin;
  if (p->form->order == 1 && factor == 1) {
    PetscCall(ExprkCopy(from, to));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(VecGetArrayRead(from, &a));
  PetscCall(VecGetArray(to, &b));
  for (PetscInt i = 0; i < n; i++) b[to_first + i] = factor * a[from_first + i];
  PetscCall(VecRestoreArray(to, &b));
  PetscCall(VecRestoreArrayRead(from, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets a block of y to a multiple of one of the program's vectors */
PetscErrorCode ProblemImport(Problem *p, Vec from, PetscInt block, PetscReal factor, Vec y)
{
  PetscInt n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(from, &n));
  PetscCall(CopyBlock(p, from, 0, y, block * n, n, factor));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets one of the program's vectors to a multiple of a block of y */
PetscErrorCode ProblemExport(Problem *p, Vec y, PetscInt block, PetscReal factor, Vec to)
{
  PetscInt n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(to, &n));
  PetscCall(CopyBlock(p, y, block * n, to, 0, n, factor));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* *x can be passed to the program in place of y: it is y itself, or a copy of its first block in the buffer */
PetscErrorCode ProblemToProgram(Problem *p, Buffer buffer, Vec y, Vec *x)
{
  PetscFunctionBegin;
  *x = p->buffers[buffer] ? p->buffers[buffer] : y;
  if (*x != y) PetscCall(ProblemExport(p, y, 0, 1, *x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Copies the solution of the TS, with its derivative if the TS has one, to y */
PetscErrorCode ProblemGetSolution(Problem *p, Vec y)
{
  PetscFunctionBegin;
  PetscCall(ProblemImport(p, p->ts->vec_sol, 0, 1, y));
  if (p->form->order > 1) PetscCall(ProblemImport(p, p->ts->vec_dot, 1, p->direction, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Copies y to the solution of the TS, and to its derivative if the TS has one */
PetscErrorCode ProblemSetSolution(Problem *p, Vec y)
{
  PetscFunctionBegin;
  PetscCall(ProblemExport(p, y, 0, 1, p->ts->vec_sol));
  if (p->form->order > 1) PetscCall(ProblemExport(p, y, 1, p->direction, p->ts->vec_dot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = X x for one of the program's matrices, which may need the program's type of vector */
PetscErrorCode ProgramMatMult(Problem *p, Mat X, Vec x, Vec y)
{
  const Vec output = p->buffers[BUFFER_OUTPUT];

  PetscFunctionBegin;
  PetscCall(ProblemToProgram(p, BUFFER_U, x, &x));
  PetscCall(MatMult(X, x, output ? output : y));
  if (output) PetscCall(ExprkCopy(output, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}
