/* The residual at u' = 0 of the equation M u' = f(t, u), whatever form the program has given it in */
#include "ts/problem/problem.h"

static const PetscReal TimeIncrement = 1e-4; /* of h: its square is near the rounding that it divides */
static const PetscReal LeastTicks    = 256;  /* roundings of t, if the step has room for them */

/* Where M varies, f is M u' with the M at hand and the true u' */
static PetscErrorCode SubtractMass(Problem *p, Vec v, Vec r)
{
  PetscFunctionBegin;
  PetscCall(SparseMultiply(p->M, v, p->rates.work[0]));
  PetscCall(VecAXPY(r, -1, p->rates.work[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* r = -f(t, u) */
PetscErrorCode ProblemResidual(Problem *p, PetscReal t, Vec u, Vec r)
{
  PetscFunctionBegin;
  PetscCall(p->varying ? ProblemSolveRate(p, t, u, r) : ProblemCall(p, t, u, NULL, r));
  if (p->varying) PetscCall(SubtractMass(p, p->rates.last, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The same for differences, beside a point with the v given: it is not solved for again, which would drown them in noise */
PetscErrorCode ProblemResidualNear(Problem *p, PetscReal t, Vec u, Vec v, Vec r)
{
  PetscFunctionBegin;
  PetscCall(ProblemCall(p, t, u, v, r));
  if (v) PetscCall(SubtractMass(p, v, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* df/dt by a one-sided difference of second order, which stays inside the step */
PetscErrorCode ProblemTimeDerivative(Problem *p, PetscReal h, Vec v)
{
  const PetscReal   start = p->window[0], tick = PETSC_MACHINE_EPSILON * PetscAbsReal(start);
  const PetscReal   step = PetscMax(TimeIncrement * h, PetscClipInterval(h / 4, tick, LeastTicks * tick));
  const PetscReal   t[2] = {start + step, start + 2 * step}, a = t[0] - start, b = t[1] - start;
  const PetscScalar c[2] = {-b / a / (b - a), a / b / (b - a)};
  const TimeLag    *lag  = ProblemGetLag(p, p->t);

  PetscFunctionBegin;
  for (PetscInt i = 0; i < 2; i++) {
    PetscCall(ProblemResidualNear(p, t[i], p->u, p->rates.start, p->work[i]));
    PetscCall(VecAXPY(p->work[i], 1, p->F));
    if (lag) PetscCall(VecAXPY(p->work[i], 1, lag->correction));
  }
  PetscCall(ExprkCombine(v, 2, c, p->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}
