/*
  Corrections to the step size of PETSc's basic adaptor, h_next = safety * h_opt. Where h_opt falls from one step to the
  next, the fall is extrapolated, as in a predictive controller:

    h_next = safety * h_opt * (h_opt / the previous h_opt).

  Reference: K. Gustafsson, Control-theoretic techniques for stepsize selection in implicit Runge-Kutta methods, ACM
  Trans. Math. Software 20 (1994).
*/
#include "ts/controller/controller.h"

/* On top of the adaptor's safety factor: a rejected step is lost whole, while a shorter one at least buys accuracy */
static const PetscReal ExtraSafety = 0.92;
/* The least ratio that is extrapolated; a sharper fall is more often noise than a trend */
static const PetscReal MinTrend = 0.7;
/* On top of the adaptor's limit on growth, which is as large, since the user's first step is often far too short */
static const PetscReal InitialGrowth = 10;

/* The attempts that get that factor. With more, monitors and tests for a steady state would see too little. */
enum { INITIAL_ATTEMPTS = 2 };

void StepSizeRecordAttempt(Controller *ctl, const AttemptResult *result)
{
  ctl->step_size.h_rejected = result->h_opt > 0 && !result->accepted ? result->h : 0;
  if (!(result->h_opt > 0)) return;
  ctl->step_size.h_opt = result->h_opt;
  if (result->h_opt < CONTROLLER_GROWTH_PHASE * result->h) ctl->step_size.error_limited = PETSC_TRUE;
}

/* After a switch of the method, to what is predicted for the new one */
void StepSizeSetOptimal(Controller *ctl, PetscReal h_opt)
{
  ctl->step_size.h_opt = h_opt;
}

/* The factor on the adaptor's safety factor, after an attempt with this h_opt that has not been recorded yet */
PetscReal StepSizeSafetyFactor(const Controller *ctl, PetscReal h_opt, PetscBool accepted)
{
  const PetscReal previous = ctl->step_size.h_opt;
  const PetscBool falling  = (PetscBool)(accepted && ctl->step_size.error_limited && previous > h_opt);

  return ExtraSafety * (falling ? PetscMax(h_opt / previous, MinTrend) : 1);
}

/*
  The most that h may grow by, where the adaptor allows `limit`. Until the error limits it, h may go to `short_step` at
  once. After a rejection it goes no further than the geometric mean with the rejected size: where the error grows much
  faster than the order says, steps would otherwise alternate between too long and too short.
*/
PetscReal StepSizeMaxGrowth(const Controller *ctl, PetscReal h, PetscReal limit, PetscReal short_step)
{
  const PetscReal initial = ControllerAttempts(ctl, METHOD_EXPONENTIAL) < INITIAL_ATTEMPTS ? InitialGrowth : 1;

  if (ctl->step_size.h_rejected > h) return PetscMin(limit, PetscSqrtReal(ctl->step_size.h_rejected / h));
  if (ctl->step_size.error_limited) return limit;
  return limit * PetscMax(initial, short_step / (InitialGrowth * h));
}
