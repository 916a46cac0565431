/*
  Functions that are undefined just outside the range of the solution, such as a fractional power of a density. Any
  error, however small, takes an unknown that lies on the boundary of the domain across it, so a shorter step does not
  help. The state is moved back towards a valid one instead, by an amount of the order of its tolerance.
*/
#include "ts/problem/problem.h"

/* In tolerances: an unknown that lies farther beyond a bound is a real failure, and is not moved */
static const PetscReal MaxOvershoot = 10;
/* The fractions of its tolerance by which an unknown is moved back, tried in turn */
static const PetscReal BacktrackFractions[] = {1e-6, 1e-4, 1e-2, 1};

/* The bounds of a domain that are guessed: zero alone, or also the extremes of a valid state */
typedef enum { BOUND_ZERO, BOUND_ZERO_AND_EXTREMES } Bounds;

/* Mirrors each unknown that has crossed a bound, on its way from the valid state to u, at that bound */
static PetscErrorCode Reflect(Problem *p, Vec valid, Vec u, Bounds which)
{
  const Vec          v[2] = {valid, p->work[2]};
  const PetscScalar *a[2];
  PetscScalar       *x;
  PetscReal          bounds[3] = {0, 0, 0}; /* zero, the minimum and the maximum */
  PetscInt           n;

  PetscFunctionBegin;
  if (which == BOUND_ZERO_AND_EXTREMES) {
    PetscCall(VecMin(valid, NULL, &bounds[1]));
    PetscCall(VecMax(valid, NULL, &bounds[2]));
  }
  PetscCall(NormsGetTolerances(p, valid, p->work[2]));
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(ExprkGetArrays(2, v, a));
  PetscCall(VecGetArray(u, &x));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal old = PetscRealPart(a[0][i]), tolerance = PetscRealPart(a[1][i]);
    const PetscReal inward[3] = {old >= 0 ? 1 : -1, 1, which == BOUND_ZERO_AND_EXTREMES ? -1 : 1};

    for (PetscInt k = 0; k < 3; k++) {
      const PetscReal before = inward[k] * (old - bounds[k]), beyond = inward[k] * (bounds[k] - PetscRealPart(x[i]));

      if (before >= 0 && beyond > 0 && beyond <= MaxOvershoot * tolerance)
        x[i] += inward[k] * (beyond + PetscMin(beyond, before));
    }
  }
  PetscCall(VecRestoreArray(u, &x));
  PetscCall(ExprkRestoreArrays(2, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For any other bound: moves the unknown of each row in which r is not finite towards its valid value */
static PetscErrorCode Backtrack(Problem *p, Vec valid, Vec u, Vec r, PetscReal fraction)
{
  const Vec          v[3] = {valid, p->work[2], r};
  const PetscScalar *a[3];
  PetscScalar       *x;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(NormsGetTolerances(p, valid, p->work[2]));
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(ExprkGetArrays(3, v, a));
  PetscCall(VecGetArray(u, &x));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal distance = PetscAbsScalar(x[i] - a[0][i]), move = fraction * PetscRealPart(a[1][i]);

    if (PetscIsInfOrNanScalar(a[2][i])) x[i] = distance <= move ? a[0][i] : x[i] + (a[0][i] - x[i]) * (move / distance);
  }
  PetscCall(VecRestoreArray(u, &x));
  PetscCall(ExprkRestoreArrays(3, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IsInDomain(Problem *p, PetscReal t, Vec u, PetscBool *inside)
{
  PetscFunctionBegin;
  PetscCall(ProblemToProgram(p, BUFFER_U, u, &u));
  PetscCall(TSFunctionDomainError(p->ts, p->direction * t, u, inside));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves u into the domain of TSSetFunctionDomainError(), if it is only just outside. Otherwise u stays as it is. */
PetscErrorCode ProblemMoveIntoDomain(Problem *p, PetscReal t, Vec valid, Vec u)
{
  PetscBool inside;

  PetscFunctionBegin;
  if (!p->ts->functiondomainerror) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCopy(u, p->work[0]));
  PetscCall(IsInDomain(p, t, p->work[0], &inside));
  for (Bounds which = BOUND_ZERO; which <= BOUND_ZERO_AND_EXTREMES && !inside; which++) {
    PetscCall(Reflect(p, valid, p->work[0], which));
    PetscCall(IsInDomain(p, t, p->work[0], &inside));
    if (inside) PetscCall(VecCopy(p->work[0], u));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  r = -f(t, u). Once f is known to have a restricted domain, u is moved until f is finite. If that fails, r is not
  finite.
*/
PetscErrorCode ProblemResidualInDomain(Problem *p, PetscReal t, Vec valid, Vec u, Vec r)
{
  PetscFunctionBegin;
  for (size_t moves = 0;; moves++) {
    PetscReal norm = 0;

    PetscCall(ProblemResidual(p, t, u, r));
    if (ProgramHasRestrictedDomain(p)) PetscCall(VecNorm(r, NORM_1, &norm));
    if (!PetscIsInfOrNanReal(norm) || moves > PETSC_STATIC_ARRAY_LENGTH(BacktrackFractions)) break;
    PetscCall(moves ? Backtrack(p, valid, u, r, BacktrackFractions[moves - 1]) : Reflect(p, valid, u, BOUND_ZERO));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
