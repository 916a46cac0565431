/* The plan's record, and its advice on the length of the next step */
#include "ts/plan/plan.h"

static const PetscReal Caution    = 0.92; /* a rejected step is lost whole, and a shorter one only buys accuracy */
static const PetscReal LeastTrend = 0.7;  /* a sharper fall is more often noise than a trend */
static const PetscReal Leap       = 10;   /* on top of the adaptor's own limit, which is as much */
enum { LEAPS = 2 };                       /* later on, monitors and tests for a steady state would see too little */

/* In steps: adaptive ones may soon be different, fixed ones not */
static const PetscReal NearHorizon = 4, FarHorizon = 1e3;

void PlanReset(Plan *plan)
{
  *plan = (Plan){.force        = plan->force,
                 .forced_order = plan->forced_order,
                 .wait         = {PLAN_FIRST_WAIT, PLAN_FIRST_WAIT},
                 .fallback     = SOURCE_NONE, .stride = 1.2};
}

void PlanLearn(Plan *plan, const Outcome *outcome)
{
  const Pace pace = plan->pace;

  plan->predicted += plan->attempts[pace]++ ? plan->last_cost[pace] : outcome->cost;
  plan->counted += outcome->cost;
  plan->last_cost[pace] = outcome->cost;
  PlanLearnPace(plan, outcome);
  if (pace == PACE_EXPONENTIAL) PlanLearnOperator(plan, outcome);
  if (outcome->quality > 0) plan->quality = outcome->quality;
  if (outcome->quality > 0 && outcome->quality < PLAN_GROWING * outcome->h) plan->cruising = PETSC_TRUE;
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
  return Caution * (accepted && plan->cruising ? Trend(quality, plan->quality) : 1);
}

/* The factor on the most that the step h may grow. The first one is often far too short; `brief` is short for any run. */
PetscReal PlanStride(const Plan *plan, PetscReal h, PetscReal brief)
{
  if (plan->cruising) return 1;
  return PetscMax(plan->attempts[PACE_EXPONENTIAL] < LEAPS ? Leap : 1, brief / (Leap * h));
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
