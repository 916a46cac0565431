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
static const PetscReal Unlikely   = 16;  /* by which the wait is longer for a source that shows no plain fault */
static const PetscReal Urgency    = 4;   /* by which each rejection shortens the wait */
static const PetscReal Backoff    = 2;   /* by which a trial that is lost lengthens it; squared if A was the same */
static const PetscReal SourceGain = 1.5; /* in the step, for a source that makes every product and solve dearer */
enum { SETTLING = 3 };                   /* steps: what the old A left in the stiff modes takes time to decay */

static const PetscReal Fading     = 0.7; /* of an attempt's weight with each later one */
static const PetscReal Stability  = 3;   /* the explicit pair's longest step times the largest rate */
static const PetscReal Accuracy   = 0.6; /* its step over the exponential one, where neither is held by stability */
static const PetscReal Growing    = 3;   /* steps that could be this much longer say nothing of the cost to come */
static const PetscReal Hysteresis = 1.2; /* the least gain for a change of pace, again for each earlier change */
static const PetscReal Retry =
    10; /* exponential steps whose cost is spent before a stable pace is doubted; doubled each time */

static const PetscReal Caution    = 0.92; /* a rejected step is lost whole, and a shorter one only buys accuracy */
static const PetscReal LeastTrend = 0.7;  /* a sharper fall is more often noise than a trend */
static const PetscReal Leap       = 10;

enum { LEAPS = 2 }; /* later on, monitors and tests for a steady state would see too little */

static const PetscReal NearHorizon = 4,
                       FarHorizon  = 1e3; /* steps: adaptive ones may soon be different, fixed ones not */

void PlanReset(Plan *plan)
{
  *plan = (Plan){.force = plan->force, .wait = {FirstWait[RENEWAL], FirstWait[SOURCE]}, .fallback = SOURCE_NONE};
}

static PetscBool IsDue(const Plan *plan, PetscInt kind, const Situation *s, PetscReal doubt)
{
  return (PetscBool)(plan->spent[kind] * PetscPowRealInt(Urgency, PetscMin(s->rejections, 8)) >=
                     doubt * plan->wait[kind] * s->renewal);
}

static Remedy Begin(Plan *plan, const Situation *s, const Linearization *A, Remedy remedy)
{
  if (plan->trial != TRIAL_TAKEN) {
    plan->before = plan->quality;
    plan->share  = s->renewal / PetscMax(plan->spent[RENEWAL], s->renewal * LeastWait);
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
  if (plan->force == FORCE_ALWAYS_RENEW) return A->fresh ? REMEDY_NONE : REMEDY_RENEW;
  if (plan->trial == TRIAL_SOURCE && plan->fastidious && !A->symmetric) {
    plan->wait[SOURCE] *= Backoff;
    return REMEDY_BACK;
  }
  /* A source that is plainly wrong too says nothing against the next */
  if (plan->trial == TRIAL_LOST)
    return m->missing > Limiting && m->inexact > Inexact && !A->last ? REMEDY_BETTER : REMEDY_BACK;
  if (!A->fresh && m->missing > Switched * plan->missing * s->h + (s->adaptive ? Limiting : Unchanged))
    return REMEDY_RENEW;
  if (!s->adaptive) return REMEDY_NONE;
  if (plan->trial == TRIAL_SOURCE && !s->rejections) return REMEDY_NONE;
  if (!A->fresh)
    return (m->missing > Faint || (m->unseen > Noticeable && plan->cruising) || m->mass > MassChange) &&
                   IsDue(plan, RENEWAL, s, 1)
               ? Begin(plan, s, A, REMEDY_RENEW)
               : REMEDY_NONE;
  poor = (PetscBool)(m->missing > Limiting || (A->source > SOURCE_IMPLICIT && m->inexact > Inexact));
  /* Before anything has been set up, the next source costs only itself */
  if (m->missing > Noticeable && !A->last && plan->trial != TRIAL_SOURCE &&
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

    plan->wait[RENEWAL] = PetscClipInterval(plan->wait[RENEWAL] * (paid ? 1 / Backoff : Backoff), LeastWait, MostWait);
    plan->share         = 0;
    plan->trial         = TRIAL_NONE;
  } else if (plan->trial == TRIAL_SOURCE && plan->quality > SourceGain * plan->before) {
    plan->wait[RENEWAL] = FirstWait[RENEWAL];
    plan->trial         = TRIAL_NONE;
  } else if (plan->trial == TRIAL_SOURCE && plan->age >= SETTLING) {
    plan->wait[SOURCE] = PetscMax(plan->wait[SOURCE], MostWait / Backoff) * Backoff;
    plan->trial        = TRIAL_LOST;
  }
}

void PlanLearn(Plan *plan, const Outcome *outcome)
{
  const Pace pace = plan->pace;

  plan->predicted += plan->attempts[pace]++ ? plan->last_cost[pace] : outcome->cost;
  plan->counted += outcome->cost;
  plan->in_pace += outcome->cost;
  plan->last_cost[pace] = outcome->cost;
  plan->cost[pace]      = Fading * plan->cost[pace] + outcome->cost;
  plan->time[pace]      = Fading * plan->time[pace] + (outcome->accepted ? outcome->h : 0);
  if (outcome->quality > 0) plan->quality = outcome->quality;
  if (outcome->quality > 0 && outcome->quality < Growing * outcome->h) plan->cruising = PETSC_TRUE;
  if (pace == PACE_EXPLICIT) return;
  plan->spent[RENEWAL] += outcome->cost;
  plan->spent[SOURCE] += outcome->cost;
  plan->age += outcome->accepted;
  if (outcome->quality > 0) Judge(plan);
}

/* The factor on the adaptor's next step. Where the steps have been shrinking they will go on to (Gustafsson, 1994). */
PetscReal PlanCaution(const Plan *plan, PetscReal quality)
{
  if (plan->pace == PACE_EXPLICIT) return 1; /* at the limit of stability, a trend would only swing */
  return plan->cruising ? Caution * PetscClipInterval(quality / plan->quality, LeastTrend, 1) : Caution;
}

/* The factor on the most that a step may grow. The first one is often far too short. */
PetscReal PlanStride(const Plan *plan)
{
  return plan->cruising || plan->attempts[PACE_EXPONENTIAL] >= LEAPS ? 1 : Leap;
}

/* The cost of a unit of time */
static PetscReal Rate(const Plan *plan, Pace pace)
{
  return plan->time[pace] > 0 ? plan->cost[pace] / plan->time[pace] : PETSC_MAX_REAL;
}

static Pace Change(Plan *plan, Pace pace, PetscReal cost, PetscReal h)
{
  plan->changes += pace == PACE_EXPONENTIAL;
  plan->in_pace     = 0;
  plan->cost[pace]  = cost;
  plan->time[pace]  = h;
  plan->trial       = TRIAL_NONE;
  return plan->pace = pace;
}

Pace PlanPace(Plan *plan, const Situation *s)
{
  const PetscReal margin = PetscPowRealInt(Hysteresis, 1 + plan->changes), exponential = Rate(plan, PACE_EXPONENTIAL);

  if (!s->may_be_explicit) return plan->pace = PACE_EXPONENTIAL;
  if (plan->force == FORCE_EXPLICIT) return plan->pace = PACE_EXPLICIT;
  if (plan->pace == PACE_EXPONENTIAL) {
    const PetscReal h = PetscMin(Accuracy * plan->quality, Stability / s->radius);

    if (s->rejections || !plan->time[PACE_EXPONENTIAL] || plan->quality > Growing * s->h) return plan->pace;
    if (margin * s->explicit_cost / h < plan->last_cost[PACE_EXPONENTIAL] / PetscMax(plan->quality, s->h) &&
        margin * s->explicit_cost / h < exponential)
      return Change(plan, PACE_EXPLICIT, s->explicit_cost, h);
  } else if (Rate(plan, PACE_EXPLICIT) > exponential ||
             (2 * s->h * s->radius > Stability &&
              plan->in_pace > ldexp(Retry, (int)plan->changes) * plan->last_cost[PACE_EXPONENTIAL]))
    return Change(plan, PACE_EXPONENTIAL, 0, 0);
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
