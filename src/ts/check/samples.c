/* Evaluations of the program that are no stages, and only look at it */
#include "ts/check/check.h"

static const PetscReal Zigzag = 1e4; /* sizes in a step */

/* The longest time that may go unsampled, or 0 for any */
PetscReal CheckSpacing(const Checker *c)
{
  const PetscReal end = c->stages->problem->end;

  return end < PETSC_MAX_REAL && end > c->origin ? CHECK_OVERLAP * c->resolution * (end - c->origin) : 0;
}

/* By how much a row of the residual r at u may be off: what adds a tolerance if nothing damps it, and its rounding */
PetscErrorCode CheckAllowance(Checker *c, Vec u, Vec r, Vec allowed)
{
  Problem           *p    = c->stages->problem;
  const Vec          v[4] = {p->M ? p->M_sums : p->sizes, p->A_sums, p->sizes, r};
  const PetscReal    rate = 1 / CheckSpacing(c);
  const PetscScalar *a[4];
  PetscScalar       *w;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(ProblemTolerances(p, u, allowed));
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(ExprkGetArrays(4, v, a));
  PetscCall(VecGetArray(allowed, &w));
  for (PetscInt i = 0; i < n; i++)
    w[i] = w[i] / a[2][i] * (a[0][i] != 0 ? a[0][i] * rate : a[1][i]) + CHECK_ROUNDING * PetscAbsScalar(a[3][i]) +
           PETSC_MACHINE_EPSILON * a[1][i];
  PetscCall(VecRestoreArray(allowed, &w));
  PetscCall(ExprkRestoreArrays(4, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* r = -f(t, u), given M z. It is taken at a large u' of changing sign, which adds a zigzag if M has changed. */
PetscErrorCode CheckSampleWithMass(Checker *c, PetscReal t, Vec u, Vec Mz, Vec r)
{
  Problem        *p    = c->stages->problem;
  const PetscReal rate = (c->zigzag++ % 2 ? -Zigzag : Zigzag) / c->stages->h;

  PetscFunctionBegin;
  PetscCall(ExprkCombine(p->work[2], 1, (PetscScalar[]){rate}, &p->z));
  PetscCall(ProblemCall(p, t, u, p->work[2], r));
  PetscCall(VecAXPY(r, -rate, Mz));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At a fixed state, or for NULL along the way. With a u', so that a switch in the mass matrix shows too */
PetscErrorCode CheckSample(Checker *c, PetscReal t, Vec u, Vec r)
{
  Problem *p = c->stages->problem;

  return ProblemCall(p, t, u,
                     p->varying && !c->inertial   ? p->rates.start
                     : p->rate > 0 || c->inertial ? p->work[2]
                                                  : NULL,
                     r);
}

/* With `inertial`, the samples show M alone */
PetscErrorCode CheckBeginSampling(Checker *c, PetscBool inertial)
{
  Problem *p = c->stages->problem;

  PetscFunctionBegin;
  c->inertial = inertial;
  if (p->rate > 0 || inertial)
    PetscCall(
        ExprkCombine(p->work[2], 1, (PetscScalar[]){c->inertial ? ProblemDrowningRate(p) : 1 / c->stages->h}, &p->z));
  PetscFunctionReturn(PETSC_SUCCESS);
}
