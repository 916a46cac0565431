/*
  Functions that are undefined just outside the range of the solution, such as a power of a density. Any error, however
  small, takes an unknown on the edge over it, so no shorter step would help. The state is moved back instead, towards
  a valid one, and by less than its error could be.
*/
#include "ts/problem/problem.h"

static const PetscReal Reach      = 10;                    /* tolerances: what lies farther out is a real failure */
static const PetscReal Retreats[] = {1e-6, 1e-4, 1e-2, 1}; /* of a tolerance, tried in turn */

/* The edges that are most common: zero, and the extremes so far. An unknown that has crossed one is mirrored at it. */
static PetscErrorCode Reflect(Problem *p, Vec valid, Vec u, PetscBool extremes)
{
  const Vec          v[2] = {valid, p->work[2]};
  const PetscScalar *a[2];
  PetscScalar       *x;
  PetscReal          edges[3] = {0, 0, 0};
  PetscInt           n;

  PetscFunctionBegin;
  if (extremes) PetscCall(VecMin(valid, NULL, &edges[1]));
  if (extremes) PetscCall(VecMax(valid, NULL, &edges[2]));
  PetscCall(ProblemTolerances(p, valid, p->work[2]));
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(ExprkGetArrays(2, v, a));
  PetscCall(VecGetArray(u, &x));
  for (PetscInt i = 0; i < n; i++) {
    for (PetscInt k = 0; k < 3; k++) {
      const PetscReal side   = k == 2 && extremes ? -1 : k || PetscRealPart(a[0][i]) >= 0 ? 1 : -1;
      const PetscReal before = side * (PetscRealPart(a[0][i]) - edges[k]),
                      beyond = side * (edges[k] - PetscRealPart(x[i]));

      if (before >= 0 && beyond > 0 && beyond <= Reach * PetscRealPart(a[1][i]))
        x[i] += side * (beyond + PetscMin(beyond, before));
    }
  }
  PetscCall(VecRestoreArray(u, &x));
  PetscCall(ExprkRestoreArrays(2, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Any other edge: the unknowns of the rows that are undefined go back by a part of their tolerance */
static PetscErrorCode Retreat(Problem *p, Vec valid, Vec u, Vec r, PetscReal part)
{
  const Vec          v[3] = {valid, p->work[2], r};
  const PetscScalar *a[3];
  PetscScalar       *x;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(ProblemTolerances(p, valid, p->work[2]));
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(ExprkGetArrays(3, v, a));
  PetscCall(VecGetArray(u, &x));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal distance = PetscAbsScalar(x[i] - a[0][i]), most = part * PetscRealPart(a[1][i]);

    if (PetscIsInfOrNanScalar(a[2][i])) x[i] = distance <= most ? a[0][i] : x[i] + (a[0][i] - x[i]) * (most / distance);
  }
  PetscCall(VecRestoreArray(u, &x));
  PetscCall(ExprkRestoreArrays(3, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves u into the domain that the program declares, if it is only just outside. Otherwise it stays as it is. */
PetscErrorCode ProblemAdmit(Problem *p, PetscReal t, Vec valid, Vec u)
{
  PetscBool inside = PETSC_FALSE;
  Vec       shown;

  PetscFunctionBegin;
  if (!p->ts->functiondomainerror) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCopy(u, p->work[0]));
  for (PetscInt level = 0; level < 3 && !inside; level++) {
    if (level) PetscCall(Reflect(p, valid, p->work[0], (PetscBool)(level == 2)));
    PetscCall(ProblemShow(p, 0, p->work[0], &shown));
    PetscCall(TSFunctionDomainError(p->ts, p->direction * t, shown, &inside));
    if (inside && level) PetscCall(VecCopy(p->work[0], u));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* r = R(t, u, 0). Once f has been undefined somewhere, u is moved until it is defined; r shows if that has failed. */
PetscErrorCode ProblemGuardedResidual(Problem *p, PetscReal t, Vec valid, Vec u, Vec r)
{
  PetscFunctionBegin;
  for (size_t level = 0;; level++) {
    PetscReal norm = 0;

    PetscCall(ProblemResidual(p, t, u, r));
    if (p->guarded) PetscCall(VecNorm(r, NORM_1, &norm));
    if (!PetscIsInfOrNanReal(norm) || level > PETSC_STATIC_ARRAY_LENGTH(Retreats)) break;
    PetscCall(level ? Retreat(p, valid, u, r, Retreats[level - 1]) : Reflect(p, valid, u, PETSC_FALSE));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
