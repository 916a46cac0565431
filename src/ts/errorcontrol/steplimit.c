/* Limits on the length of a step that come from what lies within it, rather than from its error estimate */
#include "ts/errorcontrol/errorcontrol.h"

void StepLimitReset(ErrorControl *c)
{
  c->limit = (StepLimit){.end = PETSC_MIN_REAL, .short_until = PETSC_MIN_REAL};
}

/* At the start of a step */
void StepLimitClear(ErrorControl *c)
{
  c->limit.end           = PETSC_MIN_REAL;
  c->limit.discontinuity = PETSC_FALSE;
}

/* Ends the attempt. The next one ends at the given time. */
void StepLimitCut(ErrorControl *c, PetscReal end, AttemptStatus *status)
{
  c->limit.end           = end;
  c->limit.discontinuity = PETSC_FALSE;
  *status                = ATTEMPT_CUT;
}

void StepLimitCutAtDiscontinuity(ErrorControl *c, PetscReal end, AttemptStatus *status)
{
  StepLimitCut(c, end, status);
  c->limit.discontinuity = PETSC_TRUE;
}

/* Up to the time t, the stages of every step will lie as close together as samples do */
void StepLimitKeepShortUntil(ErrorControl *c, PetscReal t)
{
  c->limit.short_until = t;
}

/* A step that passes the final time gets no more samples than the whole run, so it may be no longer than that */
PetscReal StepLimitMaxStep(const ErrorControl *c, Scheme scheme)
{
  const Problem *p = c->stages->problem;

  if (StepLimitIsSet(c)) return c->limit.end - p->t;
  if (SamplingSpacing(c) == 0) return PETSC_MAX_REAL;
  if (c->limit.short_until > p->t) return SamplingSpacing(c) / scheme->gap;
  return c->adaptive && p->t < p->final_time ? p->final_time - SamplingRunStart(c) : PETSC_MAX_REAL;
}

/* For the latest attempt */
PetscBool StepLimitEndsAtDiscontinuity(const ErrorControl *c)
{
  return (PetscBool)(c->limit.discontinuity && c->stages->h == c->limit.end - c->stages->problem->t);
}
