/* The residual -f(t, u) of the equation M u' = f(t, u), whatever form the program has given it, and df/dt */
#include "ts/problem/problem.h"

/* The increment in t for df/dt, over h. The truncation error is its square, which is near the rounding error. */
static const PetscReal TimeIncrement = 1e-4;
/* The least increment in t, in units of the rounding of t, if the step is long enough for that */
static const PetscReal MinIncrementUlps = 256;

/* r = -f(t, u) */
PetscErrorCode ProblemResidual(Problem *p, PetscReal t, Vec u, Vec r)
{
  return p->mass_model->residual(p, t, u, r);
}

/*
  r = -f(t, u) for a finite difference around a Point whose udot is given. With a variable mass matrix, the equation is
  not solved for u' again, since the error of that solve would exceed the difference.
*/
PetscErrorCode ProblemResidualNear(Problem *p, PetscReal t, Vec u, Vec udot, Vec r)
{
  PetscFunctionBegin;
  PetscCall(ProgramResidual(p, t, u, udot, r));
  if (udot) PetscCall(UdotSubtractMassTerm(p, udot, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* df/dt at the start of the step, by a one-sided difference of second order that stays inside the step */
PetscErrorCode ProblemTimeDerivative(Problem *p, PetscReal h, Vec dfdt)
{
  const PetscReal   start = ClockFirstTime(p), ulp = PETSC_MACHINE_EPSILON * PetscAbsReal(start);
  const PetscReal   step = PetscMax(TimeIncrement * h, PetscClipInterval(h / 4, ulp, MinIncrementUlps * ulp));
  const PetscReal   t[2] = {start + step, start + 2 * step}, a = t[0] - start, b = t[1] - start;
  const PetscScalar c[2] = {-b / a / (b - a), a / b / (b - a)};

  PetscFunctionBegin;
  for (PetscInt i = 0; i < 2; i++) {
    PetscCall(ProblemResidualNear(p, t[i], p->u, UdotGet(p, UDOT_START), p->work[i]));
    PetscCall(VecAXPY(p->work[i], 1, p->F));
    PetscCall(TimeCorrectionAdd(p, p->t, p->work[i]));
  }
  PetscCall(ExprkCombine(dfdt, 2, c, p->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}
