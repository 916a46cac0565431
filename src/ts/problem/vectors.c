/* Between the program's vectors and those of exprk, which differ for a nest and for an equation of second order */
#include "ts/problem/problem.h"

/* A nest works only with its own kind, and so not with the vectors that matrices and solvers make */
PetscErrorCode ProblemCreateVector(Problem *p, Vec *v)
{
  Vec      u = p->ts->vec_sol;
  PetscInt n;

  PetscFunctionBegin;
  if (!p->shown[0]) PetscCall(ExprkPoolDuplicate(&p->pool, u, v));
  else {
    PetscCall(VecGetLocalSize(u, &n));
    PetscCall(VecCreate(PetscObjectComm((PetscObject)u), v));
    PetscCall(VecSetSizes(*v, p->second ? 2 * n : n, PETSC_DETERMINE));
    PetscCall(VecSetType(*v, VECSTANDARD));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemCreateShell(Problem *p, PetscErrorCode (*mult)(Mat, Vec, Vec), void *context, Mat *X)
{
  PetscInt n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(p->F, &n));
  PetscCall(MatCreateShell(PetscObjectComm((PetscObject)p->F), n, n, PETSC_DETERMINE, PETSC_DETERMINE, context, X));
  PetscCall(MatShellSetOperation(*X, MATOP_MULT, ExprkMatOperation(mult)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* to[first[1] + i] = factor from[first[0] + i] */
static PetscErrorCode Move(Vec from, Vec to, const PetscInt first[2], PetscInt n, PetscReal factor)
{
  const PetscScalar *a;
  PetscScalar       *b;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(from, &a));
  PetscCall(VecGetArray(to, &b));
  for (PetscInt i = 0; i < n; i++) b[first[1] + i] = factor * a[first[0] + i];
  PetscCall(VecRestoreArray(to, &b));
  PetscCall(VecRestoreArrayRead(from, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y, or one half of it, becomes a multiple of a vector of the program's */
PetscErrorCode ProblemImport(Problem *p, Vec from, PetscInt half, PetscReal factor, Vec y)
{
  PetscInt n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(from, &n));
  PetscCall(p->second || factor != 1 ? Move(from, y, (PetscInt[2]){0, half * n}, n, factor) : ExprkCopy(from, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemExport(Problem *p, Vec y, PetscInt half, PetscReal factor, Vec to)
{
  PetscInt n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(to, &n));
  PetscCall(p->second || factor != 1 ? Move(y, to, (PetscInt[2]){half * n, 0}, n, factor) : ExprkCopy(y, to));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A state as the program has to see it: itself, or a copy in the slot */
PetscErrorCode ProblemShow(Problem *p, PetscInt slot, Vec v, Vec *shown)
{
  PetscFunctionBegin;
  *shown = p->shown[slot] ? p->shown[slot] : v;
  if (*shown != v) PetscCall(ProblemExport(p, v, 0, 1, *shown));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemGetState(Problem *p, Vec y)
{
  PetscFunctionBegin;
  PetscCall(ProblemImport(p, p->ts->vec_sol, 0, 1, y));
  if (p->second) PetscCall(ProblemImport(p, p->ts->vec_dot, 1, p->direction, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemPutState(Problem *p, Vec y)
{
  PetscFunctionBegin;
  PetscCall(ProblemExport(p, y, 0, 1, p->ts->vec_sol));
  if (p->second) PetscCall(ProblemExport(p, y, 1, p->direction, p->ts->vec_dot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The step has held one entry of the free mode; like the stock types, it is to hold the mean instead */
PetscErrorCode ProblemKeepNullMode(Problem *p, Vec y)
{
  PetscScalar parts[2];

  PetscFunctionBegin;
  if (!p->null) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecMDot(p->null, 2, (Vec[2]){p->u, y}, parts));
  PetscCall(VecAXPY(y, PetscConj(parts[0] - parts[1]), p->null));
  PetscFunctionReturn(PETSC_SUCCESS);
}
