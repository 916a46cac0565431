/*
  When Adams steps are taken, and when their history is dropped. A run starts with them at order 1. After a change of
  the equation, one-step schemes build a new history, since the next change may come before a start from order 1 has
  paid.
*/
#include "ts/prepare/prepare.h"

/* A corrector that contracts more slowly than this may have met a change of the equation, which is then tested for */
static const PetscReal MaxUnsuspiciousContraction = 0.5;
/* The user's least step has to be below this fraction of h, or it could waive the error test at a low order */
static const PetscReal MaxDtMinFraction = 1e-3;
/* The least step of order 1, in units of the rounding of t */
static const PetscReal MinFirstStepUlps = 1e4;
/* A Runge-Kutta step over an Adams step of the same accuracy, roughly */
static const PetscReal RungeKuttaStepRatio = 2;
/* The largest decimal exponent of a derivative of g, so that its square neither overflows nor underflows */
static const PetscReal MaxDerivativeExponent = 120;

enum {
  STARTING_POINTS         = 4,   /* that one-step schemes provide before Adams steps take over */
  MAX_REJECTIONS          = 3,   /* of an Adams step, before a one-step scheme takes over */
  MAX_STARTING_REJECTIONS = 5,   /* of the first Adams step, whose length is only a guess */
  AMPLE_STEPS_LEFT        = 1000 /* with that many left, the program's limit on steps is no concern */
};

/* Trajectories and stage hooks count on one number of stages, and on steps that can be repeated from a single state */
static PetscBool AreAllowed(TS ts)
{
  const TS_ExpRK *e = (TS_ExpRK *)ts->data;

  if (!e->error_control.adaptive || (e->selected && !e->selected->multistep) || ts->adapt->always_accept)
    return PETSC_FALSE;
  return (PetscBool)(!ts->trajectory && !ts->poststage && !NullSpacePin(&e->problem));
}

/* A new M means a new equation, unless the history was made for a variable one */
static PetscErrorCode DropHistoryOfOldMass(TS_ExpRK *e)
{
  History      *history = &e->stages.history;
  PetscObjectId id      = 0;

  PetscFunctionBegin;
  if (MassMatrix(&e->problem)) PetscCall(PetscObjectGetId((PetscObject)MassMatrix(&e->problem), &id));
  if (id != e->multistep.mass_id && !HistoryHasUdot(history)) {
    const PetscBool starting = (PetscBool)(history->n == 1 && e->multistep.running && !e->error_control.started);

    HistoryClear(history);
    if (starting) PetscCall(HistoryPush(history, &e->problem, 0, 1));
  }
  e->multistep.mass_id = id;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the start of the step to the history, and says whether the state and the equation are what the last step left */
static PetscErrorCode ExtendHistory(TS ts, PetscBool *valid)
{
  TS_ExpRK       *e           = (TS_ExpRK *)ts->data;
  Stages         *s           = &e->stages;
  const PetscBool adams       = s->scheme->multistep;
  PetscReal       contraction = 1;

  PetscFunctionBegin;
  PetscCall(VecEqual(e->problem.u, StagesSolution(s), valid));
  if (!*valid) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(HistoryPush(&s->history, &e->problem, s->h, adams ? OrderGetNext(&e->controller) + 1 : STARTING_POINTS));
  if (adams) PetscCall(AdamsContraction(s, &contraction));
  if (!(contraction < MaxUnsuspiciousContraction)) PetscCall(AdamsIsSameEquation(&e->error_control, valid));
  if (!*valid) PetscCall(PetscInfo(ts, "The equation has changed at t = %g\n", (double)ts->ptime));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At the start of a step: extends the history or starts a new one. Only a step that the adaptor has chosen gets one. */
PetscErrorCode ExpRKUpdateHistory(TS ts, StepKind kind)
{
  TS_ExpRK       *e       = (TS_ExpRK *)ts->data;
  Controller     *ctl     = &e->controller;
  Multistep      *m       = &e->multistep;
  History        *history = &e->stages.history;
  const PetscBool wanted  = (PetscBool)(kind == STEP_ORDINARY && AreAllowed(ts) &&
                                       (SwitchingMethod(ctl) == METHOD_EXPONENTIAL || SwitchingBuildsHistory(ctl)));
  PetscBool       valid   = PETSC_FALSE;

  PetscFunctionBegin;
  m->building_steps = SwitchingBuildsHistory(ctl) ? m->building_steps + 1 : 0;
  if (!e->stages.scheme->multistep) m->running = PETSC_FALSE;
  PetscCall(DropHistoryOfOldMass(e));
  if (wanted && history->n && !e->restart) PetscCall(ExtendHistory(ts, &valid));
  if (valid) PetscFunctionReturn(PETSC_SUCCESS);
  HistoryClear(history);
  m->running = (PetscBool)!ControllerAttempts(ctl, METHOD_EXPONENTIAL);
  OrderSetNext(ctl, 1);
  if (wanted) PetscCall(HistoryPush(history, &e->problem, 0, 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether more stabilized steps would complete a history. If the equation changes all the time, they would not. */
PetscBool PrepareAdamsNeedsHistory(TS ts)
{
  const TS_ExpRK *e      = (TS_ExpRK *)ts->data;
  const PetscInt  points = e->stages.history.n;

  return (PetscBool)(AreAllowed(ts) && points < STARTING_POINTS && points >= e->multistep.building_steps);
}

/* Whether Adams steps of about this length would be as safe as the others, and get as far within the limit on steps */
static PetscBool AreSuitable(TS ts, PetscReal h)
{
  const TS_ExpRK *e    = (TS_ExpRK *)ts->data;
  const Problem  *p    = &e->problem;
  const PetscReal left = ExprkStepsLeft(ts);
  const PetscReal exponent =
      PetscAbsReal(PetscLog10Real(StateMagnitude(p))) + ADAMS_MAX_ORDER * PetscAbsReal(PetscLog10Real(h));

  if (left < AMPLE_STEPS_LEFT && left * h < RungeKuttaStepRatio * (p->final_time - p->t)) return PETSC_FALSE;
  /* At index 2, an unknown that is the derivative of a constraint has no accuracy at order 1 */
  if (e->stages.history.n == 1 && IndexGetKind(p) != INDEX_ONE) return PETSC_FALSE;
  /* Only the stages of a Runge-Kutta step tell drift by rounding from motion */
  if (RoundingMatters(&e->error_control, ts->time_step)) return PETSC_FALSE;
  return (PetscBool)(ts->adapt->dt_min < MaxDtMinFraction * h && exponent < MaxDerivativeExponent);
}

/* The order of the coming attempt, or 0 if it is to be no Adams step. The first after other steps may be shortened. */
PetscErrorCode PrepareAdamsOrder(TS ts, PetscInt rejections, PetscInt *order)
{
  TS_ExpRK  *e       = (TS_ExpRK *)ts->data;
  Multistep *m       = &e->multistep;
  History   *history = &e->stages.history;
  PetscReal  h       = ts->time_step;

  PetscFunctionBegin;
  *order = 0;
  PetscCall(DropHistoryOfOldMass(e));
  if (!AreAllowed(ts) || rejections >= (history->n > 1 ? MAX_REJECTIONS : MAX_STARTING_REJECTIONS) ||
      (ts->max_reject >= 0 && 2 * rejections > ts->max_reject))
    HistoryClear(history);
  if (!history->n || (!m->running && (history->n < STARTING_POINTS || rejections))) PetscFunctionReturn(PETSC_SUCCESS);
  if (!m->running) {
    h = PetscMin(h, e->stages.h / (e->stages.scheme->stabilized ? 1 : RungeKuttaStepRatio));
    OrderSetNext(&e->controller, history->n);
  }
  /* An unknown that starts from zero can drive a step of order 1 below what t resolves */
  if (history->n == 1 && h < MinFirstStepUlps * PETSC_MACHINE_EPSILON * PetscAbsReal(e->problem.t)) {
    if (rejections) ts->time_step = e->stages.h; /* only the low order has failed */
    HistoryClear(history);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  m->running = AreSuitable(ts, h);
  if (!m->running) PetscFunctionReturn(PETSC_SUCCESS);
  *order        = PetscClipInterval(OrderGetNext(&e->controller), 1, history->n);
  ts->time_step = h;
  PetscFunctionReturn(PETSC_SUCCESS);
}
