/* Exponential steps or stabilized ones: each kind is priced by its cost for a unit of time */
#include "ts/plan/plan.h"

static const PetscReal Hysteresis = 1.2; /* the least gain for a pace, for each time that it has been left */
static const PetscReal Fading     = 0.7; /* of an attempt's weight with each later one */

enum { SETTLING = 4 };                   /* and the steps that it is given */
enum { MOST_FORCED = 2000 };             /* stabilized attempts that a test can insist on */
enum { MOST_HELD = 8 };                  /* times that it has been left, which are held against a pace */
enum { PATIENCE = 2 };     /* rejections of one step; the times that a pace counts as left for those */

/* The requests of a step cost in proportion to Overhead + sqrt(|hA|) + Waves radians */
static const PetscReal Overhead = 2.3, Waves = 0.4;
static const PetscReal Usual   = 1;  /* products, as the factor on that */
static const PetscReal Telling = 30; /* the |hA| from which a step shows the true factor */

/* The exponential steps' worth of stabilized ones until one is tried, at first; less if those are as long as they can be */
static const PetscReal Retry = 60;

/* The true price over the counted one: the checks of exponential steps, and their memory, are not counted */
static const PetscReal Doubt[PACES] = {1.5, 1};

/* How the cost of the requests of a step grows with its length */
static PetscReal Effort(const Plan *plan, PetscReal h)
{
  return Overhead + PetscSqrtReal(h * plan->radius) + Waves * h * plan->turning * plan->radius;
}

/* After any attempt */
void PlanLearnPace(Plan *plan, const Outcome *outcome)
{
  const Pace      pace    = plan->pace;
  const PetscReal quality = outcome->quality;

  plan->in_pace += outcome->cost;
  plan->cost   = Fading * plan->cost + outcome->cost;
  plan->time   = Fading * plan->time + (outcome->accepted ? outcome->h : 0);
  plan->lost   = Fading * plan->lost + !outcome->accepted;
  plan->broken = (PetscBool)(pace == PACE_STABILIZED && outcome->failed);
  if (pace == PACE_STABILIZED) PlanLearnRadius(plan, outcome->stiffness);
  else {
    plan->staging = outcome->cost - outcome->requests;
    if (outcome->accepted && outcome->h * plan->radius > Telling) {
      const PetscReal thrift = outcome->requests / Effort(plan, outcome->h);

      plan->thrift = plan->thrift > 0 ? PetscMin(thrift, plan->thrift / Fading) : thrift;
    }
  }
  if (quality > 0) plan->first = 0, plan->growing = (PetscBool)(quality > PLAN_GROWING * outcome->h);
  if (!outcome->accepted || quality == 0) return;
  plan->steps++;
  if (outcome->order && (plan->steps <= SETTLING || plan->order > outcome->order)) return;
  plan->settled = PETSC_TRUE;
  if (plan->hoped == 0 || plan->growing) return;
  plan->stride *= pace == PACE_EXPONENTIAL ? plan->hoped / quality : quality / plan->hoped;
  plan->stride = PetscMin(plan->stride, PLAN_GROWING);
  plan->hoped  = 0;
}

/* The quality that a pace would have now */
static PetscReal Quality(const Plan *plan, Pace pace)
{
  if (pace == plan->pace) return plan->quality;
  return pace == PACE_STABILIZED ? plan->quality * plan->stride : plan->quality / plan->stride;
}

/* The step of at most h that the pace allows, and the degree of a stabilized one */
PetscReal PlanStep(const Plan *plan, const Situation *s, PetscReal h, PetscInt *degree)
{
  if (plan->pace != PACE_STABILIZED) return h;
  if (plan->first > 0) h = PetscMin(h, plan->first);
  (void)PlanStabilize(plan, s, &h, degree);
  return h;
}

/* The part of a new A that falls on each exponential step */
static PetscReal Renewing(const Plan *plan)
{
  return plan->renewal * plan->renewals / (plan->attempts[PACE_EXPONENTIAL] + 1);
}

static PetscReal ExponentialCost(const Plan *plan, const Situation *s, PetscReal h)
{
  if (plan->pace == PACE_EXPONENTIAL) return plan->last_cost[PACE_EXPONENTIAL] + Renewing(plan);
  return plan->staging + (plan->thrift > 0 ? plan->thrift : Usual * s->product) * Effort(plan, h) + Renewing(plan);
}

/* Where f has many jumps, a step's quality says nothing of the next, and only the record counts */
static PetscBool IsErratic(const Plan *plan)
{
  return (PetscBool)(plan->steps > 2 * SETTLING && plan->lost > 1);
}

/* The cost of a unit of time */
static PetscReal Price(const Plan *plan, const Situation *s, Pace pace)
{
  PetscReal h = Quality(plan, pace);
  PetscInt  degree;

  if (pace == PACE_STABILIZED) { /* its steps can swing, or fall short for reasons of their own */
    const PetscReal price = PlanStabilize(plan, s, &h, &degree);

    return plan->pace == pace && plan->steps >= SETTLING ? PetscSqrtReal(price * plan->cost / plan->time) : price;
  }
  if (plan->pace == pace && IsErratic(plan)) return plan->cost / plan->time;
  return PetscMin(ExponentialCost(plan, s, h) / h, plan->pace == pace ? plan->cost / plan->time : PETSC_MAX_REAL);
}

static Pace Change(Plan *plan, const Situation *s, Pace pace)
{
  const PetscReal quality = Quality(plan, pace);

  
  if (pace == PACE_EXPONENTIAL) plan->radius = s->radius;
  plan->changes[plan->pace]++;
  plan->first = plan->hoped = quality;
  plan->quality = quality;
  plan->trial   = TRIAL_NONE;
  plan->steps   = 0;
  plan->cost = plan->time = plan->lost = plan->in_pace = 0;
  plan->settled = plan->broken = plan->leaving = PETSC_FALSE;
  return plan->pace                            = pace;
}

static Pace Cheapest(const Plan *plan, const Situation *s)
{
  const Pace      now = plan->pace, other = now == PACE_EXPONENTIAL ? PACE_STABILIZED : PACE_EXPONENTIAL;
  
  const PetscReal hysteresis =
      PetscPowRealInt(Hysteresis, PetscMin(plan->changes[other], MOST_HELD) - (other == PACE_EXPONENTIAL));

  if (now == PACE_EXPONENTIAL && !IsErratic(plan) && (plan->growing || plan->quality > PLAN_GROWING * s->h)) return now;
  /* The cost of long exponential steps, or of a high order, cannot be foreseen from that of short ones */
  if (now == PACE_STABILIZED &&
      plan->in_pace > ldexp(Retry, (int)plan->changes[PACE_EXPONENTIAL] - 1) * ExponentialCost(plan, s, s->h))
    return other;
  return Doubt[other] * hysteresis * Price(plan, s, other) < Doubt[now] * Price(plan, s, now) ? other : now;
}

/* Each pace is judged by the last error of the one in use, and by the ratio of their steps when they last changed */
Pace PlanPace(Plan *plan, const Situation *s)
{
  const PetscBool failed = (PetscBool)(plan->broken || s->rejections > PATIENCE);
  Pace            pace   = plan->pace;

  if (pace == PACE_EXPONENTIAL) plan->radius = s->radius, plan->turning = s->radius > 0 ? s->skew / s->radius : 0;
  if (!s->may_be_stabilized || failed) pace = PACE_EXPONENTIAL;
  else if (s->rejections) return pace;
  else if (plan->force == FORCE_STABILIZED && plan->attempts[PACE_STABILIZED] < MOST_FORCED) pace = PACE_STABILIZED;
  else if (plan->leaving) pace = s->lacks_history ? pace : PACE_EXPONENTIAL;
  else if (plan->settled && plan->quality > 0) {
    pace          = Cheapest(plan, s);
    plan->leaving = (PetscBool)(pace == PACE_EXPONENTIAL && pace != plan->pace && s->lacks_history);
    if (plan->leaving) pace = plan->pace;
  }
  return pace == plan->pace ? pace : Change(plan, s, pace);
}
