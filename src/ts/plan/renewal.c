/* When A is taken anew, and from which source */
#include "ts/plan/plan.h"

/* Missing stiffnesses, as the probe sees them */
static const PetscReal Faint      = 0.005; /* below which a new A is no help, */
static const PetscReal Noticeable = 0.05;  /* and a better one */
static const PetscReal Limiting   = 0.4;   /* from which g may limit the step, */
static const PetscReal Unstable   = 1.5;   /* and that is worse than an A that is not symmetric */
static const PetscReal Beside     = 0.3;   /* of what a step adds: a better source cannot help with less */

static const PetscReal MassChange = 1e-3; /* below which a new mass matrix is no help */
static const PetscReal Inexact    = 0.05; /* the relative misfit of a Jacobian that is plainly not the whole one */
static const PetscReal Switched = 2, Unchanged = 1e-3; /* a misfit that grows so between steps is a new equation */

/* Waits are in costs of a new A */
static const PetscReal LeastWait = 0.5, MostWait = 256;
static const PetscReal Backoff  = 2;  /* by which a trial that is lost lengthens it; squared if A was the same */
static const PetscReal AdamsWait         = 8;   /* for an A that leaves Adams steps stable */
static const PetscReal SourceGain = 1.5; /* in the step, for a source that makes every product and solve dearer */
enum { SETTLING = 3 };                   /* steps: what the old A left in the stiff modes takes time to decay */
static const PetscReal TrialAttempts =
    10; /* of the old source: what a trial may cost beyond what was spent in waiting for it */

static PetscBool IsDue(const Plan *plan, PetscInt kind, const Situation *s)
{
  return (PetscBool)(plan->spent[kind] * PetscPowRealInt(4, PetscMin(s->rejections, 8)) >=
                     plan->wait[kind] * (s->renewal + (kind == PLAN_SOURCE ? s->search : 0)));
}

static Remedy Begin(Plan *plan, const Situation *s, const Linearization *A, Remedy remedy)
{
  if (plan->trial != TRIAL_TAKEN) {
    plan->before      = plan->quality;
    plan->cost_before = plan->last_cost[PACE_EXPONENTIAL];
    plan->share       = s->renewal > 0 ? s->renewal / PetscMax(plan->spent[PLAN_RENEWAL], s->renewal * LeastWait) : 0;
  }
  plan->budget   = plan->spent[PLAN_SOURCE] + TrialAttempts * plan->cost_before;
  plan->fallback = A->source;
  plan->fastidious =
      (PetscBool)(A->source == SOURCE_IMPLICIT && A->symmetric && (!plan->cruising || A->misfit.missing < Unstable));
  return remedy;
}

/* Whether a new A from the same source could differ enough to matter */
static PetscBool HasAged(const Plan *plan, const Misfit *m)
{
  return (PetscBool)(m->missing > Faint || m->mass > MassChange ||
                     ((m->unseen > Noticeable || m->constraint > 0) && plan->cruising));
}

/*
  A stale A costs an Adams step little accuracy, but at last its stability. In the stiff limit, extrapolation of order k
  magnifies noise by 2^k, and predictor and corrector each multiply it by the contraction.
*/
static PetscBool HoldsAdamsBack(const Plan *plan, const Situation *s, const Misfit *m)
{

  return (PetscBool)(HasAged(plan, m) && plan->spent[PLAN_RENEWAL] > AdamsWait * s->renewal);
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
    plan->wait[PLAN_SOURCE] *= Backoff;
    return REMEDY_BACK;
  }
  if (plan->trial == TRIAL_STOPPED) return REMEDY_BACK;
  /* A source that is plainly wrong too says nothing against the next */
  if (plan->trial == TRIAL_LOST)
    return m->missing > Noticeable && m->inexact > Inexact && !A->last ? REMEDY_BETTER : REMEDY_BACK;
  if (!A->fresh && m->missing > Switched * plan->missing * s->h + (s->adaptive ? Limiting : Unchanged))
    return REMEDY_RENEW;
  if (!s->adaptive) return REMEDY_NONE;
  if (plan->trial == TRIAL_SOURCE && !s->rejections) return REMEDY_NONE;
  plan->renewal = s->renewal;
  if (!A->fresh && s->order) return HoldsAdamsBack(plan, s, m) ? Begin(plan, s, A, REMEDY_RENEW) : REMEDY_NONE;
  if (!A->fresh)
    return HasAged(plan, m) && IsDue(plan, PLAN_RENEWAL, s) ? Begin(plan, s, A, REMEDY_RENEW)
                                                                                  : REMEDY_NONE;
  poor = (PetscBool)(m->missing > Limiting || (A->source > SOURCE_IMPLICIT && m->inexact > Inexact));
  /* Before anything has been set up, the next source costs only itself */
  if (m->missing > PetscMax(Noticeable, Beside * plan->ageing * s->h) && !A->last && plan->trial != TRIAL_SOURCE &&
      (plan->fallback == SOURCE_NONE && !plan->attempts[PACE_EXPONENTIAL]
           ? poor
           : plan->spent[PLAN_SOURCE] > 0 && IsDue(plan, PLAN_SOURCE, s)))
    return Begin(plan, s, A, REMEDY_BETTER);
  if (plan->trial == TRIAL_TAKEN) plan->trial = plan->age || !plan->share ? TRIAL_NONE : TRIAL_RENEWAL;
  return REMEDY_NONE;
}

/* What the requests of the next attempt may cost, or 0 for no limit. A source that is on trial has to win within it. */
PetscReal PlanBudget(const Plan *plan)
{
  return plan->trial == TRIAL_SOURCE && plan->budget > 0
             ? PetscMax(plan->budget - plan->spent[PLAN_SOURCE], plan->cost_before)
             : 0;
}

/* A has been taken, at the plan's wish or against it */
void PlanTaken(Plan *plan, Remedy remedy, PetscBool planned, PetscBool changed)
{
  plan->spent[PLAN_RENEWAL] = 0;
  plan->cost += plan->renewal;
  plan->predicted += plan->renewal;
  plan->counted += plan->renewal;
  if (remedy != REMEDY_RENEW) plan->spent[PLAN_SOURCE] = 0;
  if (changed) plan->renewals++;
  if (plan->trial == TRIAL_SOURCE && remedy == REMEDY_RENEW) return;
  if (changed || remedy != REMEDY_RENEW) plan->age = 0;
  else if (planned) plan->wait[PLAN_RENEWAL] = PetscMin(PetscSqr(Backoff) * plan->wait[PLAN_RENEWAL], MostWait);
  plan->trial = !planned || remedy == REMEDY_BACK ? TRIAL_NONE : remedy == REMEDY_RENEW ? TRIAL_TAKEN : TRIAL_SOURCE;
}

/* The gain fades as A ages, so on average it is half of what the first step shows */
static void Judge(Plan *plan, const Outcome *outcome)
{
  const PetscReal dearer = plan->cost_before > 0 ? outcome->cost / plan->cost_before : 0;

  if (plan->trial == TRIAL_RENEWAL) {
    const PetscBool paid = (PetscBool)(outcome->quality > (1 + 2 * plan->share) * plan->before);

    plan->wait[PLAN_RENEWAL] = PetscClipInterval(plan->wait[PLAN_RENEWAL] * (paid ? 1 / Backoff : Backoff), LeastWait,
                                                 MostWait);
    plan->share              = 0;
    plan->trial              = TRIAL_NONE;
  } else if (plan->trial == TRIAL_SOURCE && outcome->quality > plan->before * PetscMax(SourceGain, dearer)) {
    plan->wait[PLAN_RENEWAL] = PLAN_FIRST_WAIT;
    plan->trial              = TRIAL_NONE;
  } else if (plan->trial == TRIAL_SOURCE && plan->age >= SETTLING) {
    plan->wait[PLAN_SOURCE] = PetscMax(plan->wait[PLAN_SOURCE], MostWait / Backoff) * Backoff;
    plan->trial             = TRIAL_LOST;
  }
}

/* After an exponential attempt */
void PlanLearnOperator(Plan *plan, const Outcome *outcome)
{
  plan->spent[PLAN_RENEWAL] += outcome->cost;
  plan->spent[PLAN_SOURCE] += outcome->cost;
  plan->age += outcome->accepted;
  if (outcome->stopped) plan->trial = TRIAL_STOPPED, plan->wait[PLAN_SOURCE] *= PetscSqr(Backoff);
  if (outcome->quality <= 0) return;
  Judge(plan, outcome);
}
