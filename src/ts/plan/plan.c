/* See plan.h */
#include "ts/plan/plan.h"

enum { RENEWAL, SOURCE };

static const PetscReal Noticeable = 0.05,
                       Faint      = 0.005; /* the missing stiffness below which a better A, or a new one, is no help */
static const PetscReal MassChange = 1e-3;  /* likewise, for a mass matrix that varies */
static const PetscReal Limiting   = 0.4;   /* that, as the probe sees it, from which g may limit the step */
static const PetscReal Unstable   = 1.5;   /* and from which that is worse than an A that is not symmetric */
static const PetscReal Inexact    = 0.05;  /* the relative misfit of a Jacobian that is plainly not the whole one */
static const PetscReal Switched = 2, Unchanged = 1e-3; /* a misfit that grows so between steps is a new equation */

/* In costs of a new A. Waiting for twice its cost bounds the loss to half, if it never pays. */
static const PetscReal FirstWait[] = {2, 2}, LeastWait = 0.5, MostWait = 256;
static const PetscReal MostIdle = 4; /* once a new A has helped: a trial is easily misjudged, and the loss is a fifth */
static const PetscReal Beside   = 0.3;   /* of what a step adds to the misfit: a better source cannot help with less */
static const PetscReal Unlikely = 16;    /* by which the wait is longer for a source that shows no plain fault */
static const PetscReal Urgency  = 4;     /* by which each rejection shortens the wait */
static const PetscReal Backoff  = 2;     /* by which a trial that is lost lengthens it; squared if A was the same */
static const PetscReal SourceGain = 1.5; /* in the step, for a source that makes every product and solve dearer */
enum { SETTLING = 3 };                   /* steps: what the old A left in the stiff modes takes time to decay */

static const PetscReal Fading    = 0.7;  /* of an attempt's weight with each later one */
static const PetscReal Stability = 3.25; /* the explicit pair's longest step times the largest rate */
static const PetscReal Advantage = 1.6;  /* the exponential step over its, where neither is held by stability */
enum { PATIENCE = 2 };                   /* rejections of one explicit step */
static const PetscReal Growing    = 3;   /* steps that could be this much longer say nothing of the cost to come */
static const PetscReal Hysteresis = 1.2; /* the least gain for a change of pace, again for each earlier change */

static const PetscReal Overhead = 5; /* the root of the |hA| at which its products cost as much as the rest */
static const PetscReal Retry =
    40; /* exponential steps whose cost is spent before a stable pace is doubted; doubled each time */
static const PetscReal Understated = 1.1;  /* the largest rate over the one that the stages show */
static const PetscReal Caution     = 0.92; /* a rejected step is lost whole, and a shorter one only buys accuracy */
static const PetscReal LeastTrend  = 0.7;  /* a sharper fall is more often noise than a trend */
static const PetscReal LeastGain = 1.1, MostGain = 2.5; /* in the step, from a new A */
static const PetscReal Leap = 10;

enum { LEAPS = 2 }; /* later on, monitors and tests for a steady state would see too little */

static const PetscReal NearHorizon = 4,
                       FarHorizon  = 1e3; /* steps: adaptive ones may soon be different, fixed ones not */

void PlanReset(Plan *plan)
{
  *plan = (Plan){.force     = plan->force,
                 .wait      = {FirstWait[RENEWAL], FirstWait[SOURCE]},
                 .fallback  = SOURCE_NONE,
                 .advantage = Advantage};
}

static PetscBool IsDue(const Plan *plan, PetscInt kind, const Situation *s, PetscReal doubt)
{
  return (PetscBool)(plan->spent[kind] * PetscPowRealInt(Urgency, PetscMin(s->rejections, 8)) >=
                     doubt * plan->wait[kind] * s->renewal);
}

static Remedy Begin(Plan *plan, const Situation *s, const Linearization *A, Remedy remedy)
{
  if (plan->trial != TRIAL_TAKEN) {
    plan->before      = plan->quality;
    plan->cost_before = plan->last_cost[PACE_EXPONENTIAL];
    plan->share       = s->renewal > 0 ? s->renewal / PetscMax(plan->spent[RENEWAL], s->renewal * LeastWait) : 0;
  }
  plan->fallback = A->source;
  plan->fastidious =
      (PetscBool)(A->source == SOURCE_IMPLICIT && A->symmetric && (!plan->cruising || A->misfit.missing < Unstable));
  return remedy;
}

/* Asked again after each new A, until it wants no more */
Remedy PlanOperator(Plan *plan, const Situation *s, const Linearization *A)
{
  const Misfit *m = &A->misfit;
  PetscBool     poor;

  if (plan->force == FORCE_NEVER_RENEW) return REMEDY_NONE;
  if (!A->fresh) plan->ageing = m->missing / s->h / PetscMax(plan->age, 1);
  if (plan->force == FORCE_ALWAYS_RENEW) return A->fresh ? REMEDY_NONE : REMEDY_RENEW;
  if (plan->trial == TRIAL_SOURCE && plan->fastidious && !A->symmetric) {
    plan->wait[SOURCE] *= Backoff;
    return REMEDY_BACK;
  }
  /* A source that is plainly wrong too says nothing against the next */
  if (plan->trial == TRIAL_LOST)
    return m->missing > Noticeable && m->inexact > Inexact && !A->last ? REMEDY_BETTER : REMEDY_BACK;
  if (!A->fresh && m->missing > Switched * plan->missing * s->h + (s->adaptive ? Limiting : Unchanged))
    return REMEDY_RENEW;
  if (!s->adaptive) return REMEDY_NONE;
  if (plan->trial == TRIAL_SOURCE && !s->rejections) return REMEDY_NONE;
  plan->renewal = s->renewal;
  if (!A->fresh && plan->expired) return Begin(plan, s, A, REMEDY_RENEW);
  if (!A->fresh)
    return (m->missing > Faint || ((m->unseen > Noticeable || m->constraint > 0) && plan->cruising) ||
            m->mass > MassChange) &&
                   IsDue(plan, RENEWAL, s, 1)
               ? Begin(plan, s, A, REMEDY_RENEW)
               : REMEDY_NONE;
  poor = (PetscBool)(m->missing > Limiting || (A->source > SOURCE_IMPLICIT && m->inexact > Inexact));
  /* Before anything has been set up, the next source costs only itself */
  if (m->missing > PetscMax(Noticeable, Beside * plan->ageing * s->h) && !A->last && plan->trial != TRIAL_SOURCE &&
      (plan->fallback == SOURCE_NONE && !plan->attempts[PACE_EXPONENTIAL]
           ? poor
           : plan->spent[SOURCE] > 0 && IsDue(plan, SOURCE, s, poor ? 1 : Unlikely)))
    return Begin(plan, s, A, REMEDY_BETTER);
  if (plan->trial == TRIAL_TAKEN) plan->trial = plan->age || !plan->share ? TRIAL_NONE : TRIAL_RENEWAL;
  return REMEDY_NONE;
}

/* A has been taken, at the plan's wish or against it */
void PlanTaken(Plan *plan, Remedy remedy, PetscBool planned, PetscBool changed)
{
  plan->spent[RENEWAL] = 0;
  plan->expired        = PETSC_FALSE;
  plan->cost[PACE_EXPONENTIAL] += plan->renewal;
  plan->predicted += plan->renewal;
  plan->counted += plan->renewal;
  plan->cycle = (Cycle){.earlier = plan->cycle.first,
                        .before  = changed && remedy == REMEDY_RENEW && plan->cruising ? plan->quality : 0};
  if (!changed) plan->gain = 0;
  if (remedy != REMEDY_RENEW) plan->spent[SOURCE] = 0;
  if (changed) plan->renewals++;
  if (plan->trial == TRIAL_SOURCE && remedy == REMEDY_RENEW) return;
  if (changed || remedy != REMEDY_RENEW) plan->age = 0;
  else if (planned) plan->wait[RENEWAL] = PetscMin(PetscSqr(Backoff) * plan->wait[RENEWAL], MostWait);
  plan->trial = !planned || remedy == REMEDY_BACK ? TRIAL_NONE : remedy == REMEDY_RENEW ? TRIAL_TAKEN : TRIAL_SOURCE;
}

/* The gain fades as A ages, so on average it is half of what the first step shows */
static void Judge(Plan *plan)
{
  if (plan->trial == TRIAL_RENEWAL) {
    const PetscBool paid = (PetscBool)(plan->quality > (1 + 2 * plan->share) * plan->before);

    plan->wait[RENEWAL] = PetscClipInterval(plan->wait[RENEWAL] * (paid ? 1 / Backoff : Backoff), LeastWait,
                                            plan->gain > LeastGain ? MostIdle : MostWait);
    plan->share         = 0;
    plan->trial         = TRIAL_NONE;
  } else if (plan->trial == TRIAL_SOURCE &&
             plan->quality >
                 plan->before * PetscMax(SourceGain, plan->cost_before > 0
                                                         ? plan->last_cost[PACE_EXPONENTIAL] / plan->cost_before
                                                         : 0)) {
    plan->wait[RENEWAL] = FirstWait[RENEWAL];
    plan->trial         = TRIAL_NONE;
  } else if (plan->trial == TRIAL_SOURCE && plan->age >= SETTLING) {
    plan->wait[SOURCE] = PetscMax(plan->wait[SOURCE], MostWait / Backoff) * Backoff;
    plan->trial        = TRIAL_LOST;
  }
}

/* How the cost of an exponential step grows with |hA| */
static PetscReal Effort(PetscReal size)
{
  return Overhead + PetscSqrtReal(size);
}

static PetscReal Blend(PetscReal known, PetscReal seen)
{
  return known > 0 ? PetscSqrtReal(known * seen) : seen;
}

/* Learns what a new A does for the step, and how much of that the second step has lost */
static void Age(Plan *plan, const Outcome *outcome)
{
  Cycle *c = &plan->cycle;

  if (!c->first && c->before > 0)
    plan->gain = Blend(plan->gain, PetscClipInterval(outcome->quality / c->before, 1, MostGain));
  if (c->steps == 1 && c->before > 0)
    plan->decay = Blend(plan->decay, PetscClipInterval(outcome->quality / c->first, 1 / MostGain, 1));
  if (!c->steps) c->first = outcome->quality;
  if (outcome->accepted) c->steps++, c->time += outcome->quality;
}

void PlanLearn(Plan *plan, const Outcome *outcome)
{
  const Pace pace = plan->pace;

  plan->predicted += plan->attempts[pace]++ ? plan->last_cost[pace] : outcome->cost;
  plan->counted += outcome->cost;

  plan->in_pace += outcome->cost;
  plan->stiffest        = PetscMax(plan->stiffest, Understated * outcome->stiffness);
  plan->last_cost[pace] = outcome->cost;
  plan->cost[pace]      = Fading * plan->cost[pace] + outcome->cost;
  plan->time[pace]      = Fading * plan->time[pace] + (outcome->accepted ? outcome->h : 0);
  if (outcome->quality > 0 && plan->handed > 0 && (pace == PACE_EXPLICIT || outcome->quality < Growing * outcome->h)) {
    plan->advantage = PetscMax(
        pace == PACE_EXPLICIT ? plan->handed / outcome->quality : outcome->quality / plan->handed, 1 / Growing);
    plan->handed = 0;
  }
  if (outcome->quality > 0 && pace == PACE_EXPONENTIAL) Age(plan, outcome);

  if (outcome->quality > 0) plan->quality = outcome->quality;
  if (outcome->quality > 0 && outcome->quality < Growing * outcome->h) plan->cruising = PETSC_TRUE;
  if (pace == PACE_EXPLICIT) return;
  if (!plan->thrift || outcome->cost < plan->thrift * Effort(outcome->h * plan->radius))
    plan->thrift = outcome->cost / Effort(outcome->h * plan->radius);
  plan->spent[RENEWAL] += outcome->cost;
  plan->spent[SOURCE] += outcome->cost;
  plan->age += outcome->accepted;
  if (outcome->quality > 0) Judge(plan);
}

/* A trend goes on into the next step (Gustafsson, 1994), if it is downward */
static PetscReal Trend(PetscReal quality, PetscReal before)
{
  return before > quality ? PetscMax(quality / before, LeastTrend) : 1;
}

/*
  The factor on the adaptor's next step, after an attempt of this quality. A has expired if the next step with it would
  cover less time for its cost than its steps have on average, with A's own cost counted.
*/
PetscReal PlanCaution(Plan *plan, PetscReal quality, PetscBool accepted)
{
  const Cycle    *c     = &plan->cycle;
  const PetscReal cost  = plan->last_cost[PACE_EXPONENTIAL];
  const PetscReal trend = accepted ? Trend(quality, c->steps ? plan->quality : c->earlier) : 1;
  const PetscReal aged  = accepted && !c->steps && plan->decay > 0 ? PetscMin(trend, plan->decay) : trend;

  if (plan->pace == PACE_EXPLICIT) return 1; /* at the limit of stability, a trend would only swing */
  if (!plan->cruising) return Caution;
  if (plan->gain < LeastGain) return Caution * trend;
  if (accepted)
    plan->expired = (PetscBool)(aged * quality * ((c->steps + 1) * cost + plan->renewal) < (c->time + quality) * cost);
  else plan->expired = (PetscBool)(c->steps && plan->renewal < 2 * cost);
  return Caution * (!plan->expired ? aged : c->steps ? 1 : trend);
}

/* The factor on the most that the step h may grow. The first one is often far too short; `brief` is short for any run. */
PetscReal PlanStride(const Plan *plan, PetscReal h, PetscReal brief)
{
  if (plan->cruising) return 1;
  return PetscMax(plan->attempts[PACE_EXPONENTIAL] < LEAPS ? Leap : 1, brief / (Leap * h));
}

/* The cost of a unit of time */
static PetscReal Rate(const Plan *plan, Pace pace)
{
  return plan->time[pace] > 0 ? plan->cost[pace] / plan->time[pace] : PETSC_MAX_REAL;
}

static Pace Change(Plan *plan, Pace pace)
{
  plan->changes += pace == PACE_EXPONENTIAL;
  plan->cost[pace] = plan->time[pace] = 0;
  plan->trial                         = TRIAL_NONE;
  plan->cycle                         = (Cycle){0};
  plan->in_pace = plan->stiffest = 0;
  plan->handed                   = pace == PACE_EXPONENTIAL || plan->cruising ? plan->quality : 0;
  return plan->pace              = pace;
}

/* An explicit step beyond the limit of stability would fill the solution with noise as large as the tolerance */
PetscReal PlanLongestStep(const Plan *plan, const Situation *s)
{
  const PetscReal radius = PetscMax(s->radius, plan->stiffest);

  return plan->pace == PACE_EXPLICIT && plan->force != FORCE_EXPLICIT && radius > 0 ? Stability / radius
                                                                                    : PETSC_MAX_REAL;
}

/* Each pace is judged by the last error of the one in use, and by the ratio of their steps when they last changed */
Pace PlanPace(Plan *plan, const Situation *s)
{
  const PetscReal margin   = PetscPowRealInt(Hysteresis, plan->changes);
  const PetscReal renewing = plan->renewal * plan->renewals / (plan->attempts[PACE_EXPONENTIAL] + 1),
                  cost     = plan->last_cost[PACE_EXPONENTIAL] + renewing;
  const PetscReal reach = plan->advantage * plan->quality, hope = plan->thrift * Effort(reach * s->radius) + renewing;

  plan->radius = s->radius;
  if (!s->may_be_explicit) return plan->pace = PACE_EXPONENTIAL;
  if (plan->force == FORCE_EXPLICIT) return plan->pace = PACE_EXPLICIT;
  if (s->rejections > PATIENCE && plan->pace == PACE_EXPLICIT) return Change(plan, PACE_EXPONENTIAL);
  if (s->rejections || !plan->time[plan->pace]) return plan->pace;
  if (plan->pace == PACE_EXPONENTIAL) {
    const PetscReal h = PetscMin(plan->quality / plan->advantage, Stability / s->radius);

    if (plan->quality > Growing * s->h && s->h * s->radius > Stability) return plan->pace;
    if (Hysteresis * margin * s->explicit_cost / h < PetscMin(cost / plan->quality, Rate(plan, PACE_EXPONENTIAL)) ||
        (s->h * s->radius < Stability && !plan->cruising))
      return Change(plan, PACE_EXPLICIT);
  } else if (s->explicit_cost / PetscMin(plan->quality, PlanLongestStep(plan, s)) > margin * hope / reach ||
             (2 * s->h > PlanLongestStep(plan, s) && plan->in_pace > ldexp(Retry, (int)plan->changes) * hope))
    return Change(plan, PACE_EXPONENTIAL);
  return plan->pace;
}

/* The steps over which a set-up would pay off */
PetscReal PlanHorizon(const Situation *s)
{
  return PetscMax(PetscMin(s->left, s->adaptive ? NearHorizon + s->steps : FarHorizon), 1);
}

/* How often A will be replaced within them, as judged by the past */
PetscReal PlanRenewals(const Plan *plan, const Situation *s)
{
  return PlanHorizon(s) * PetscMax(plan->renewals - 1, 0) / (s->steps + 1.0);
}
