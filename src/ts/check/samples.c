/* Evaluations of the program that are no stages, and only look at it */
#include "ts/check/check.h"

static const PetscReal Zigzag = 1e4; /* sizes in a step */

/* The longest time that may go unsampled, or 0 for any */
PetscReal CheckSpacing(const Checker *c)
{
  const PetscReal end = c->stages->problem->end;

  return end < PETSC_MAX_REAL && end > c->origin ? CHECK_OVERLAP * c->resolution * (end - c->origin) : 0;
}

/* f on the straight way between the ends of the step. A large u' of changing sign adds a zigzag if M has changed. */
static PetscErrorCode SampleWay(Checker *c, PetscReal t, Vec r)
{
  Stages         *s     = c->stages;
  Problem        *p     = s->problem;
  const PetscReal theta = (t - p->t) / s->h, rate = (c->zigzag++ % 2 ? -Zigzag : Zigzag) / s->h;

  PetscFunctionBegin;
  PetscCall(ExprkCombine(c->work[0], 2, (PetscScalar[2]){1 - theta, theta}, (Vec[2]){s->U[0], StagesSolution(s)}));
  PetscCall(ExprkCombine(p->work[2], 1, (PetscScalar[]){rate}, &p->z));
  PetscCall(ProblemCall(p, t, c->work[0], p->work[2], r));
  PetscCall(VecAXPY(r, -rate, c->work[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At a fixed state, or for NULL along the way. With a u', so that a switch in the mass matrix shows too */
PetscErrorCode CheckSample(Checker *c, PetscReal t, Vec u, Vec r)
{
  Problem *p = c->stages->problem;

  if (!u) return SampleWay(c, t, r);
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
