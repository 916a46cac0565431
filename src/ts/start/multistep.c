/*
  When Adams steps are taken, and when their history ends. A run starts with them at order 1. After a change of the
  equation, one-step schemes build a new history, since the next change may come before a start from order 1 has paid.
*/
#include "ts/start/start.h"

static const PetscReal Suspicious = 0.5;  /* a contraction that a change of the equation may have caused */
static const PetscReal NearLeast  = 1e-3; /* of the step: a least step that would waive the error test at a low order */
static const PetscReal LeastTicks = 1e4;  /* roundings of t, in a first step */
static const PetscReal StepRatio  = 2;    /* of a Runge-Kutta step to an Adams step, roughly */
static const PetscReal MostDigits = 120;  /* of the derivatives of g, whose squares have to be finite and not zero */

enum {
  STARTING_POINTS     = 4,   /* that one-step schemes provide */
  MOST_REJECTIONS     = 3,   /* of an Adams step, until a one-step scheme takes over */
  STARTING_REJECTIONS = 5,   /* likewise for the first */
  MANY_STEPS          = 1000 /* left of the program's limit, which is then no concern */
};

/* Trajectories and stage hooks count on one number of stages, and on steps that can be taken again */
static PetscBool IsAllowed(TS ts)
{
  const TS_ExpRK *e = (TS_ExpRK *)ts->data;

  if (!e->check.adaptive || (e->named && !e->named->multistep) || ts->adapt->always_accept) return PETSC_FALSE;
  return (PetscBool)(!ts->trajectory && !ts->poststage && !e->problem.null);
}

/* A new M means a new equation, unless the history knows that it varies */
static PetscErrorCode MindMass(TS_ExpRK *e)
{
  History      *history = &e->stages.history;
  PetscObjectId mass    = 0;

  PetscFunctionBegin;
  if (e->problem.M) PetscCall(PetscObjectGetId((PetscObject)e->problem.M, &mass));
  if (mass != e->multistep.mass && history->fields < HISTORY_FIELDS) {
    const PetscBool starting = (PetscBool)(history->n == 1 && e->multistep.running && !e->check.proven);

    HistoryClear(history);
    if (starting) PetscCall(HistoryPush(history, &e->problem, 0, 1));
  }
  e->multistep.mass = mass;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the start of the step to the history, if the state and the equation are the *same that the last step left */
static PetscErrorCode Continue(TS ts, PetscBool *same)
{
  TS_ExpRK       *e           = (TS_ExpRK *)ts->data;
  Stages         *s           = &e->stages;
  const PetscBool adams       = s->scheme->multistep;
  PetscReal       contraction = 1;

  PetscFunctionBegin;
  PetscCall(VecEqual(e->problem.u, StagesSolution(s), same));
  if (!*same) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(HistoryPush(&s->history, &e->problem, s->h, adams ? e->plan.order + 1 : STARTING_POINTS));
  if (adams) PetscCall(StagesAdamsContraction(s, &contraction));
  if (!(contraction < Suspicious)) PetscCall(CheckSameEquation(&e->check, same));
  if (!*same) PetscCall(PetscInfo(ts, "The equation has changed at t = %g\n", (double)ts->ptime));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At the start of a step, which may be a prescribed one or part of such a one */
PetscErrorCode ExpRKRecord(TS ts, PetscBool prescribed)
{
  TS_ExpRK       *e       = (TS_ExpRK *)ts->data;
  Multistep      *m       = &e->multistep;
  History        *history = &e->stages.history;
  const PetscBool wanted =
      (PetscBool)(!prescribed && IsAllowed(ts) && (e->plan.pace == PACE_EXPONENTIAL || e->plan.leaving));
  PetscBool same = PETSC_FALSE;

  PetscFunctionBegin;
  m->waited      = e->plan.leaving ? m->waited + 1 : 0;
  if (!e->stages.scheme->multistep) m->running = PETSC_FALSE;
  PetscCall(MindMass(e));
  if (wanted && history->n && !e->restart) PetscCall(Continue(ts, &same));
  if (same) PetscFunctionReturn(PETSC_SUCCESS);
  HistoryClear(history);
  m->running    = (PetscBool)!e->plan.attempts[PACE_EXPONENTIAL];
  e->plan.order = 1;
  if (wanted) PetscCall(HistoryPush(history, &e->problem, 0, 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether more explicit steps would complete a history. If the equation changes all the time, they would not. */
PetscBool StartLacksHistory(TS ts)
{
  const TS_ExpRK *e = (TS_ExpRK *)ts->data;

  return (PetscBool)(IsAllowed(ts) && e->stages.history.n < STARTING_POINTS &&
                     e->stages.history.n >= e->multistep.waited);
}

/* Whether Adams steps of about this length would be as safe as the others, and get as far within the limit on steps */
static PetscBool Suits(TS ts, PetscReal h)
{
  const TS_ExpRK *e      = (TS_ExpRK *)ts->data;
  const Problem  *p      = &e->problem;
  const PetscReal left   = ExprkStepsLeft(ts);
  const PetscReal digits = PetscAbsReal(PetscLog10Real(p->size)) + ADAMS_MAX_ORDER * PetscAbsReal(PetscLog10Real(h));

  if (left < MANY_STEPS && left * h < StepRatio * (p->end - p->t)) return PETSC_FALSE;
  /* With index 2, an unknown that is the derivative of a constraint has no accuracy at order 1 */
  if (e->stages.history.n == 1 && p->index != INDEX_ONE) return PETSC_FALSE;
  /* Only the stages of a Runge-Kutta step tell drift by rounding from motion */
  return (PetscBool)(ts->adapt->dt_min < NearLeast * h && digits < MostDigits &&
                     !CheckFeelsRounding(&e->check, ts->time_step));
}

/* The order of the coming attempt, or 0 if it is to be no Adams step. The first after other steps may be shortened. */
PetscErrorCode StartAdamsOrder(TS ts, PetscInt rejections, PetscInt *order)
{
  TS_ExpRK  *e       = (TS_ExpRK *)ts->data;
  Multistep *m       = &e->multistep;
  History   *history = &e->stages.history;
  PetscReal  h       = ts->time_step;

  PetscFunctionBegin;
  *order = 0;
  PetscCall(MindMass(e));
  if (!IsAllowed(ts) || rejections >= (history->n > 1 ? MOST_REJECTIONS : STARTING_REJECTIONS) ||
      (ts->max_reject >= 0 && 2 * rejections > ts->max_reject))
    HistoryClear(history);
  if (!history->n || (!m->running && (history->n < STARTING_POINTS || rejections))) PetscFunctionReturn(PETSC_SUCCESS);
  if (!m->running) {
    h             = PetscMin(h, e->stages.h / (e->stages.scheme->stabilized ? 1 : StepRatio));
    e->plan.order = history->n;
  }
  /* An unknown that starts from zero can drive a step of order 1 below what the clock resolves */
  if (history->n == 1 && h < LeastTicks * PETSC_MACHINE_EPSILON * PetscAbsReal(e->problem.t)) {
    if (rejections) ts->time_step = e->stages.h; /* only the low order has failed */
    HistoryClear(history);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  m->running = Suits(ts, h);
  if (!m->running) PetscFunctionReturn(PETSC_SUCCESS);
  *order        = PetscClipInterval(e->plan.order, 1, history->n);
  ts->time_step = h;
  PetscFunctionReturn(PETSC_SUCCESS);
}
