/* Runs a draw with its hooks and events, and compares it with the truth at each change and at the end */
#ifndef EXPRK_TESTS_PROPERTY_RUN_H
#define EXPRK_TESTS_PROPERTY_RUN_H

#include "equation.h"

static inline Draw *DrawOf(TS ts)
{
  Program *p = NULL;

  PetscCallAbort(PETSC_COMM_WORLD, TSGetApplicationContext(ts, &p));
  return (Draw *)p->model.context;
}

static inline void Kick(const Draw *d, double x[])
{
  for (PetscInt i = 0; i < d->n; i++)
    if (!d->algebraic[i]) x[i] *= d->kick;
}

/* Starts the next epoch. Only a stock type is told. */
static inline PetscErrorCode MakeChange(Draw *d, double t, Vec u)
{
  Program  *p = &d->program;
  PetscBool exprk;

  PetscFunctionBegin;
  PetscCall(IsExprk(p->ts, &exprk));
  if (!exprk) PetscCall(TSRestartStep(p->ts));
  PetscCall(Gather(p, u, p->x));
  PetscCall(PetscArraycpy(d->seen[d->now], p->x, d->n));
  d->changed[d->now++] = OwnTime(d, t);
  Kick(d, p->x);
  if (d->kick != 1) PetscCall(VecFromArray(u, p->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode ChangeIfDue(TS ts)
{
  Draw     *d = DrawOf(ts);
  PetscReal t;
  Vec       u;

  PetscFunctionBegin;
  PetscCall(TSGetTime(ts, &t));
  PetscCall(TSGetSolution(ts, &u));
  if (d->now < d->changes && OwnTime(d, t) > d->when[d->now] - 1e-3 && OwnTime(d, t) < 0.95)
    PetscCall(MakeChange(d, t, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Cuts a step that would pass far beyond the next change, as a program with a timetable does */
static inline PetscErrorCode BeforeStep(TS ts)
{
  Draw     *d = DrawOf(ts);
  PetscReal t, h;

  PetscFunctionBegin;
  if (d->change == PRE_STEP) PetscCall(ChangeIfDue(ts));
  PetscCall(TSGetTime(ts, &t));
  PetscCall(TSGetTimeStep(ts, &h));
  if (d->now < d->changes && OwnTime(d, t + h) > d->when[d->now] + 0.05)
    PetscCall(TSSetTimeStep(ts, ProgramTime(d, d->when[d->now]) - t));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode BeforeStage(TS ts, PetscReal t)
{
  Draw *d = DrawOf(ts);

  d->now = EpochAt(d, OwnTime(d, t));
  return PETSC_SUCCESS;
}

static inline PetscErrorCode Alarms(TS ts, PetscReal t, Vec u, ExprkEventValue value[], void *context)
{
  const Draw *d = (const Draw *)context;

  for (PetscInt k = 0; k < d->changes; k++) value[k] = OwnTime(d, t) - d->when[k];
  return PETSC_SUCCESS;
}

static inline PetscErrorCode AtAlarm(TS ts, PetscInt count, PetscInt which[], PetscReal t, Vec u, PetscBool forward,
                                     void *context)
{
  Draw *d = (Draw *)context;

  return count && which[0] == d->now ? MakeChange(d, t, u) : PETSC_SUCCESS;
}

static inline PetscErrorCode SetHooks(Draw *d)
{
  PetscInt  rising[MOST_CHANGES];
  PetscBool stop[MOST_CHANGES];
  TS        ts = d->program.ts;

  PetscFunctionBegin;
  for (int k = 0; k < MOST_CHANGES; k++) rising[k] = 1, stop[k] = PETSC_FALSE;
  if (d->change == PRE_STAGE) PetscCall(TSSetPreStage(ts, BeforeStage));
  if (d->change == PRE_STEP || d->change == POST_STEP) PetscCall(TSSetPreStep(ts, BeforeStep));
  if (d->change == POST_STEP) PetscCall(TSSetPostStep(ts, ChangeIfDue));
  if (d->change == EVENT) PetscCall(TSSetEventHandler(ts, d->changes, rising, stop, Alarms, AtAlarm, d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The TS gets `tighten` times the tolerances by which it is judged. Rows left out of its test are judged too. */
static inline PetscErrorCode SetTolerances(Draw *d, double tighten)
{
  Program *p = &d->program;
  double   atol[MOST_UNKNOWNS], least = INFINITY;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < d->n; i++) least = fmin(least, d->size[i]);
  for (PetscInt i = 0; i < d->n; i++) {
    p->absolute[i] = d->tolerance * (d->atol == ATOL_ZERO ? 0 : d->atol == ATOL_TINY ? 1e-12 * least : d->size[i]);
    atol[i]        = d->algebraic[i] && d->algebraic_atol ? d->algebraic_atol : tighten * p->absolute[i];
  }
  PetscCall(TSSetTolerances(p->ts, tighten * p->absolute[0], NULL, tighten * p->rtol, NULL));
  if (d->atol == ATOL_VECTOR || d->algebraic_atol) PetscCall(ProgramSetAtol(p, atol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode SetMethod(Draw *d)
{
  TS        ts = d->program.ts;
  TSAdapt   adapt;
  Phi       phi;
  PetscBool exprk;

  PetscFunctionBegin;
  PetscCall(IsExprk(ts, &exprk));
  PetscCall(TSSetMaxSteps(ts, exprk && strcmp(d->scheme, TSEXPRKRB32) != 0 ? 5000 : 20000));
  if (exprk) {
    PetscCall(TSExpRKGetPhi(ts, &phi));
    if (strcmp(d->phi, PHIAUTO) != 0) PetscCall(PhiSetType(phi, d->phi));
    if (strcmp(d->scheme, "default") != 0) PetscCall(TSExpRKSetType(ts, d->scheme));
  } else if (!d->program.fixed && (FollowsClock(d) || d->change == PRE_STAGE)) {
    /* Stock types do not promise to see a short feature */
    PetscCall(TSGetAdapt(ts, &adapt));
    PetscCall(TSAdaptSetStepLimits(adapt, PETSC_DEFAULT, 0.005 * d->duration));
    PetscCall(TSSetTimeStep(ts, fmin(d->program.step, 0.005 * d->duration)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A NULL method is exprk, or the type that the options name */
static inline PetscErrorCode DrawRun(Draw *d, TSType method, double tighten)
{
  Program *p = &d->program;
  double   u0[MOST_UNKNOWNS];

  PetscFunctionBegin;
  for (PetscInt i = 0; i < d->n; i++) u0[i] = d->size[i] * d->x0[i];
  d->now    = 0;
  p->method = method;
  p->rtol   = d->tolerance;
  PetscCall(ProgramCreate(p, u0));
  PetscCall(SetTolerances(d, tighten));
  PetscCall(SetMethod(d));
  PetscCall(SetHooks(d));
  PetscCall(TSSetFromOptions(p->ts));
  while (d->change == SECOND_SOLVE && d->now < d->changes) {
    PetscCall(ProgramAdvance(p, ProgramTime(d, d->when[d->now])));
    PetscCall(MakeChange(d, ProgramTime(d, d->when[d->now]), p->u));
    if (p->fixed) PetscCall(TSSetTimeStep(p->ts, p->step));
  }
  PetscCall(ProgramAdvance(p, p->end));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Follows the changes at the times at which the run made them */
static inline PetscErrorCode DrawJudge(Draw *d, Miss *worst)
{
  const int      hooked  = d->change >= PRE_STEP;
  const PetscInt changes = hooked ? d->now : d->changes;
  const double  *times   = hooked ? d->changed : d->when;
  double         x[MOST_UNKNOWNS], u[MOST_UNKNOWNS] = {0};

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(x, d->x0, d->n));
  for (PetscInt k = 0; k <= changes; k++) {
    PetscCall(Truth(d, k, k ? times[k - 1] : 0, k < changes ? times[k] : 1, x));
    for (PetscInt i = 0; i < d->n; i++) u[i] = d->size[i] * x[i];
    if (k == changes) Judge(&d->program, d->program.x, u, worst);
    else if (hooked && !d->program.fixed) Judge(&d->program, d->seen[k], u, worst);
    Kick(d, x);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

#endif
