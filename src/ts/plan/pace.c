/* Explicit steps or exponential ones */
#include "ts/plan/plan.h"

static const PetscReal Stability   = 3.25; /* the explicit pair's longest step times the largest rate */
static const PetscReal Understated = 1.1;  /* that rate over the one that the stages show */
static const PetscReal Hysteresis  = 1.2;  /* the least gain for a change of pace, again for each earlier change */
static const PetscReal Hopeful     = 1.5;  /* the usual cost of an exponential step over the least that has been seen */
static const PetscReal Fading      = 0.7;  /* of an attempt's weight with each later one */
static const PetscReal Overhead    = 5;    /* the root of the |hA| at which products are half the cost of a step */
static const PetscReal Retry       = 40;   /* exponential steps' worth of explicit ones, until one is tried; doubles */
enum { PATIENCE = 2 };                     /* rejections of one explicit step */

/* How the cost of an exponential step grows with |hA| */
static PetscReal Effort(PetscReal size)
{
  return Overhead + PetscSqrtReal(size);
}

/* After any attempt */
void PlanLearnPace(Plan *plan, const Outcome *outcome)
{
  const Pace      pace    = plan->pace;
  const PetscReal quality = outcome->quality, thrift = outcome->cost / Effort(outcome->h * plan->radius);

  plan->in_pace += outcome->cost;
  plan->stiffest   = PetscMax(plan->stiffest, Understated * outcome->stiffness);
  plan->cost[pace] = Fading * plan->cost[pace] + outcome->cost;
  plan->time[pace] = Fading * plan->time[pace] + (outcome->accepted ? outcome->h : 0);
  if (pace == PACE_EXPONENTIAL && (plan->thrift == 0 || thrift < plan->thrift)) plan->thrift = thrift;
  if (quality > 0 && plan->handed > 0 && (pace == PACE_EXPLICIT || quality < PLAN_GROWING * outcome->h)) {
    plan->advantage =
        PetscMax(pace == PACE_EXPLICIT ? plan->handed / quality : quality / plan->handed, 1 / PLAN_GROWING);
    plan->handed = 0;
  }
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

/* The part of a new A that falls on each exponential step */
static PetscReal Renewing(const Plan *plan)
{
  return plan->renewal * plan->renewals / (plan->attempts[PACE_EXPONENTIAL] + 1);
}

static PetscBool ExplicitPays(const Plan *plan, const Situation *s, PetscReal margin)
{
  const PetscReal h      = PetscMin(plan->quality / plan->advantage, Stability / s->radius);
  const PetscReal coming = (plan->last_cost[PACE_EXPONENTIAL] + Renewing(plan)) / plan->quality;

  if (s->h * s->radius < Stability && !plan->cruising) return PETSC_TRUE;
  if (s->h * s->radius > Stability && plan->quality > PLAN_GROWING * s->h) return PETSC_FALSE;
  return (PetscBool)(margin * s->explicit_cost / h < PetscMin(coming, Rate(plan, PACE_EXPONENTIAL)));
}

static PetscBool ExponentialPays(const Plan *plan, const Situation *s, PetscReal margin)
{
  const PetscReal h = plan->advantage * plan->quality, cost = plan->thrift * Effort(h * s->radius) + Renewing(plan);
  const PetscReal longest = PlanLongestStep(plan, s);

  if (2 * s->h > longest && plan->in_pace > ldexp(Retry, (int)plan->changes) * cost) return PETSC_TRUE;
  return (PetscBool)(margin * cost / h < s->explicit_cost / PetscMin(plan->quality, longest));
}

/* Each pace is judged by the last error of the one in use, and by the ratio of their steps when they last changed */
Pace PlanPace(Plan *plan, const Situation *s)
{
  const PetscReal margin = PetscPowRealInt(Hysteresis, plan->changes);

  plan->radius = s->radius;
  if (!s->may_be_explicit) return plan->pace = PACE_EXPONENTIAL;
  if (plan->force == FORCE_EXPLICIT) return plan->pace = PACE_EXPLICIT;
  if (s->rejections > PATIENCE && plan->pace == PACE_EXPLICIT) return Change(plan, PACE_EXPONENTIAL);
  if (s->rejections || !plan->time[plan->pace]) return plan->pace;
  if (plan->pace == PACE_EXPONENTIAL) return ExplicitPays(plan, s, margin) ? Change(plan, PACE_EXPLICIT) : plan->pace;
  return ExponentialPays(plan, s, Hopeful * margin) ? Change(plan, PACE_EXPONENTIAL) : plan->pace;
}
