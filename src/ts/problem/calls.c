/* Calling the program's function: with vectors of its own type, and at a time that its hooks have been told of */
#include "ts/problem/problem.h"

/*
  The ends of a step are evaluated just inside it, so that a switch on the border belongs to one step alone, whether the
  program writes t > s or t >= s. The margin covers the rounding in a sum of steps, and is far below the step.
*/
static const PetscReal LeastMargin = 4 * PETSC_MACHINE_EPSILON, MostMargin = 256 * PETSC_MACHINE_EPSILON; /* of t */
static const PetscReal StepMargin = 1e-9, MarginAtZero = 1e-100;                                          /* of h */
static const PetscReal TimeIncrement = 1e-4; /* of h, for df/dt: its square is near the rounding that it divides */

/* A nest works only with its own kind, and so not with the vectors that matrices and solvers make */
PetscErrorCode ProblemCreateVector(Problem *p, Vec *v)
{
  Vec      u = p->ts->vec_sol;
  PetscInt n;

  PetscFunctionBegin;
  if (!p->shown[0]) PetscCall(VecDuplicate(u, v));
  else {
    PetscCall(VecGetLocalSize(u, &n));
    PetscCall(VecCreate(PetscObjectComm((PetscObject)u), v));
    PetscCall(VecSetSizes(*v, n, PETSC_DETERMINE));
    PetscCall(VecSetType(*v, VECSTANDARD));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* v as the program has to see it: itself, or a copy in the slot */
PetscErrorCode ProblemShow(Problem *p, PetscInt slot, Vec v, Vec *shown)
{
  PetscFunctionBegin;
  *shown = p->shown[slot] ? p->shown[slot] : v;
  if (*shown != v) PetscCall(ExprkCopy(v, *shown));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal Margin(PetscReal t, PetscReal h)
{
  return PetscClipInterval(StepMargin * h, LeastMargin * PetscAbsReal(t), MostMargin * PetscAbsReal(t)) +
         MarginAtZero * h;
}

void ProblemSetStart(Problem *p, PetscReal t, PetscReal h)
{
  p->t         = t;
  p->window[0] = t + Margin(t, h);
  p->announced = PETSC_MIN_REAL;
  ProblemSetEnd(p, h);
}

void ProblemSetEnd(Problem *p, PetscReal h)
{
  p->window[1] = PetscMax(p->t + h - Margin(p->t + h, h), p->window[0]);
}

/* Moves the ends of the step inside, and calls the pre-stage hook, which may set coefficients for that time */
PetscErrorCode ProblemAnnounce(Problem *p, PetscBool always, PetscReal *t)
{
  PetscFunctionBegin;
  if (*t >= p->t && *t < p->window[0]) *t = p->window[0];
  if (*t > p->window[1] && *t <= p->window[1] + 2 * MostMargin * PetscAbsReal(*t) + MarginAtZero * (*t - p->t))
    *t = p->window[1];
  if (always || *t != p->announced) PetscCall(TSPreStage(p->ts, *t));
  p->announced = *t;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An idle row becomes the constraint that its unknown stays as it was at the start of the step */
static PetscErrorCode HoldIdleRows(Problem *p, Vec u, Vec r)
{
  const Vec          v[3] = {p->idle, u, p->u};
  const PetscScalar *a[3];
  PetscScalar       *out;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(ExprkGetArrays(3, v, a));
  PetscCall(VecGetArray(r, &out));
  for (PetscInt i = 0; i < n; i++)
    if (a[0][i] != 0 && out[i] == 0) out[i] = a[1][i] - a[2][i];
  PetscCall(VecRestoreArray(r, &out));
  PetscCall(ExprkRestoreArrays(3, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* r = R(t, u, udot); udot = NULL is zero */
PetscErrorCode ProblemResidual(Problem *p, PetscReal t, Vec u, Vec udot, Vec r)
{
  Vec x, v, y = p->shown[2] ? p->shown[2] : r;

  PetscFunctionBegin;
  PetscCall(ProblemAnnounce(p, PETSC_FALSE, &t));
  p->disturbed = PETSC_TRUE;
  PetscCall(ProblemShow(p, 0, u, &x));
  PetscCall(ProblemShow(p, 1, udot ? udot : p->zero, &v));
  PetscCall(TSComputeIFunction(p->ts, t, x, v, y, PETSC_FALSE));
  if (y != r) PetscCall(ExprkCopy(y, r));
  if (p->idle) PetscCall(HoldIdleRows(p, u, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* df/dt by a one-sided difference of second order, which stays inside the step */
PetscErrorCode ProblemTimeDerivative(Problem *p, PetscReal h, Vec v)
{
  const PetscReal   start = p->window[0], step = PetscMax(TimeIncrement * h, MostMargin * PetscAbsReal(start));
  const PetscReal   t[2] = {start + step, start + 2 * step}, a = t[0] - start, b = t[1] - start;
  const PetscScalar c[2] = {-b / a / (b - a), a / b / (b - a)};

  PetscFunctionBegin;
  for (PetscInt i = 0; i < 2; i++) {
    PetscCall(ProblemResidual(p, t[i], p->u, NULL, p->work[i]));
    PetscCall(VecAXPY(p->work[i], 1, p->F));
  }
  PetscCall(ExprkCombine(v, 2, c, p->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}
