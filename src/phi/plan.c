/* See plan.h */
#include "phi/plan.h"

static const PetscReal Fading    = 0.85; /* of a request's weight with each later one: about a step's are remembered */
static const PetscReal Prior     = 2;    /* requests that the bare prediction is worth */
static const PetscReal Forgiving = 0.88; /* of the logarithm of a bad record with each plan, since data change */
static const PetscReal Atonement = 3; /* times the cost of a failure, doubled with each: what is spent before a retry */
static const PetscReal Hysteresis = 1.25; /* the least gain for a change, again for each earlier try of that option */

static const PetscReal Scatter    = 3; /* times its predicted cost, which any one request may take by chance */
static const PetscReal Unfinished = 2; /* the whole cost of a request that was stopped, over what it had cost by then */

/* The default pole serves times from Nearest to Farthest times its scale, and without loss from Low to High */
static const PetscReal Nearest = 0.01, Farthest = 30, Low = 0.25, High = 1.5;
static const PetscReal NearLoss = 0.2; /* the power by which solves grow below Low; above High it is a root */
static const PetscReal Ahead    = 5;   /* a pole that moves out is placed for steps this much longer */
static const PetscReal Worth    = 10;  /* requests, fewer than which pay for no set-up */

/* Tables of poles serve times up to their scale: those of RKFIT a wide range, the others a narrow one */
static const PetscReal TableSlack = 1.02, WideRange = 0.01, NarrowRange = 0.3, WideAhead = 10, NarrowAhead = 2;

/* Counted over predicted cost. An untried solver inherits how hard the method has found the problem, unless a weaker one may be to blame. */
PetscReal PhiPlanEffort(const PhiPlan *plan, PetscInt method, PhiSolverType solver)
{
  const PhiOption *o = &plan->options[method][solver], *now = &plan->options[method][plan->solver];

  if (o->predicted > 0) return o->counted / o->predicted;
  if (!plan->made || method != plan->method || now->predicted == 0) return 1;
  return PetscPowReal(now->counted / now->predicted,
                      o->costs.vectors < now->costs.vectors ? o->costs.vectors / now->costs.vectors : 1);
}

static PetscReal BareCost(const PhiCosts *c)
{
  return c->request + c->vectors * (c->vector + c->solving);
}

PetscReal PhiPlanRequestCost(const PhiPlan *plan, PetscInt method, PhiSolverType solver)
{
  return PhiPlanEffort(plan, method, solver) * BareCost(&plan->options[method][solver].costs);
}

static PetscBool IsCurrent(const PhiPlan *plan, PetscInt method, PetscInt solver)
{
  return (PetscBool)(plan->made && method == plan->method && solver == (PetscInt)plan->solver);
}

/* An option that has failed, or was dear, gets another chance in time; the later, the more often it has had one */
void PhiPlanAge(PhiPlan *plan, PetscBool adaptive)
{
  for (PetscInt m = 0; m < PHI_MOST_METHODS; m++) {
    for (PetscInt s = 0; s < SHIFT_KINDS; s++) {
      PhiOption *o = &plan->options[m][s];

      if (adaptive && o->too_long > 0 && plan->spent > o->retry) o->too_long = 0;
      if (!IsCurrent(plan, m, s) && o->counted > o->predicted)
        o->counted = o->predicted * PetscPowReal(o->counted / o->predicted, Forgiving);
    }
  }
}

/* The factor by which the cost of another option is raised */
static PetscReal Reluctance(const PhiPlan *plan, const PhiOption *o)
{
  return PetscPowRealInt(Hysteresis, PetscMax(o->tries, plan->made));
}

/* The cost of changing to another option, and of returning to the present method */
static PetscReal ChangeCost(const PhiPlan *plan, PetscInt method, PhiSolverType solver)
{
  const PhiOption *o    = &plan->options[method][solver];
  const PetscReal  lost = plan->made ? plan->options[plan->method][plan->solver].costs.start : 0;

  return (plan->made && solver == plan->solver ? 0 : o->setup) +
         (plan->made && method == plan->method ? 0 : o->costs.start + lost);
}

/* The cost of the coming requests */
static PetscReal Total(const PhiPlan *plan, PetscInt method, PhiSolverType solver, PhiWorkload workload)
{
  const PhiOption *o = &plan->options[method][solver];
  const PetscReal  total =
      workload.evaluations * PhiPlanRequestCost(plan, method, solver) + workload.updates * o->costs.renewal;

  return IsCurrent(plan, method, solver) ? total : Reluctance(plan, o) * (total + ChangeCost(plan, method, solver));
}

/* What the user wants comes before what has not failed, and that before what is offered unasked; -1 if it cannot serve */
static PetscInt Rank(const PhiOption *o, PetscReal h)
{
  return o->fitness == PHI_CANNOT ? -1 : 4 * (PetscInt)o->wanted + 2 * !PhiHasFailed(o, h) + (o->fitness == PHI_OFFERS);
}

/* The most that the best other option is expected to take for a request, with its set-up; huge if there is none */
static PetscReal AlternativeCost(const PhiPlan *plan, PetscReal h)
{
  const PhiOption *own   = &plan->options[plan->method][plan->solver];
  PetscReal        least = PETSC_MAX_REAL;

  for (PetscInt m = 0; m < PHI_MOST_METHODS; m++) {
    for (PhiSolverType s = PHI_SOLVER_AUTO; s < (PhiSolverType)SHIFT_KINDS; s++) {
      const PhiOption *o = &plan->options[m][s];

      if (o == own || Rank(o, h) < Rank(own, h)) continue;
      least =
          PetscMin(least, Reluctance(plan, o) * (Scatter * PhiPlanRequestCost(plan, m, s) + ChangeCost(plan, m, s)));
    }
  }
  return least;
}

/* What a request may cost, with set-ups, before the best other option is called on */
PetscReal PhiPlanBudget(const PhiPlan *plan, PetscReal h)
{
  const PhiOption *own = &plan->options[plan->method][plan->solver];

  return PetscMax(AlternativeCost(plan, h), PhiPlanRequestCost(plan, plan->method, plan->solver)) + own->setup + own->costs.start;
}

/* The budget of a request that has proved to cost this much, which the same method with an untried solver would too */
PetscReal PhiPlanRevisedBudget(const PhiPlan *plan, PetscReal h, PetscReal cost)
{
  const PhiOption *own     = &plan->options[plan->method][plan->solver];
  PhiPlan          revised = *plan;

  PhiPlanOverran(&revised, cost);
  return AlternativeCost(&revised, h) + own->setup + own->costs.start;
}

/* The cheapest option of the highest rank. False if none can serve. */
PetscBool PhiPlanChoose(const PhiPlan *plan, PhiWorkload workload, PetscInt *method, PhiSolverType *solver,
                        const char **why)
{
  PetscInt  best = -1, rivals = 0;
  PetscReal least = 0;

  for (PetscInt m = 0; m < PHI_MOST_METHODS; m++) {
    for (PetscInt s = 0; s < SHIFT_KINDS; s++) {
      const PetscInt rank = Rank(&plan->options[m][s], workload.h);
      PetscReal      total;

      if (rank < 0) continue;
      total  = Total(plan, m, (PhiSolverType)s, workload);
      rivals = rank > best ? 0 : rivals + (rank == best);
      if (rank > best || (rank == best && total < least))
        best = rank, least = total, *method = m, *solver = (PhiSolverType)s;
    }
  }
  if (best < 4) *why = "what was asked for cannot serve this operator";
  else *why = rivals ? "its predicted cost is the least" : "the settings and the operator leave no other";
  return (PetscBool)(best >= 0);
}

void PhiPlanAdopt(PhiPlan *plan, PetscInt method, PhiSolverType solver, const char *why)
{
  PhiOption *o = &plan->options[method][solver];

  plan->why = why;
  if (IsCurrent(plan, method, solver)) return;
  if (o->predicted == 0) {
    const PetscReal effort = PhiPlanEffort(plan, method, solver);

    o->predicted = Prior * BareCost(&o->costs);
    o->counted   = effort * o->predicted;
  }
  o->tries++;
  plan->made   = PETSC_TRUE;
  plan->method = method;
  plan->solver = solver;
}

/* After a request for the time h, of whose counted cost `solving` went into shifted solves */
void PhiPlanLearn(PhiPlan *plan, PetscReal counted, PetscReal solving, PetscReal h)
{
  PhiOption      *o     = &plan->options[plan->method][plan->solver];
  const PetscReal ratio = plan->scale > 0 ? h / plan->scale : 1, bare = BareCost(&o->costs);

  plan->spent += counted;
  o->predicted = Fading * o->predicted + bare;
  o->counted   = Fading * o->counted + counted;
  plan->waste +=
      solving * PetscMax(0, ratio > 1 ? PetscSqrtReal(ratio / High) - 1 : PetscPowReal(ratio / Low, -NearLoss) - 1);
}

/* A request has been stopped at this cost */
void PhiPlanOverran(PhiPlan *plan, PetscReal cost)
{
  PhiOption      *o    = &plan->options[plan->method][plan->solver];
  const PetscReal bare = BareCost(&o->costs);

  plan->spent += cost;
  o->counted   = Unfinished * PetscMax(cost, PhiPlanRequestCost(plan, plan->method, plan->solver));
  o->predicted = bare;
}

/* A request for the time h has failed at this cost. With `all`, no other solver would have saved the method. */
void PhiPlanFailed(PhiPlan *plan, PetscReal h, PetscReal cost, PetscBool all)
{
  for (PetscInt s = 0; s < SHIFT_KINDS; s++) {
    PhiOption *o = &plan->options[plan->method][s];

    if (!all && s != (PetscInt)plan->solver) continue;
    o->too_long = o->too_long > 0 ? PetscMin(o->too_long, h / 2) : h / 2;
    o->retry    = plan->spent + ldexp(Atonement, (int)o->failures++) * (cost + o->setup);
  }
}

/*
  The time scale for the poles. The default pole stays until the solves that its misfit has cost would have paid for a
  new set-up, or until one is due `anew` anyway.
*/
PetscReal PhiPlanScale(const PhiPlan *plan, PhiWorkload workload, PhiPoleType poles, const PhiOps *method, PetscBool anew)
{
  const PetscReal ratio = plan->scale > 0 ? workload.h / plan->scale : 0;
  const PetscBool wide  = (PetscBool)(poles == PHI_POLES_RKFIT);

  if (poles != PHI_POLES_REAL) {
    if (ratio <= TableSlack && ratio >= (wide ? WideRange : NarrowRange)) return plan->scale;
    return PetscMin(workload.max_h, (wide ? WideAhead : NarrowAhead) * workload.h);
  }
  if (ratio >= Nearest && ratio <= Farthest && !(anew && (ratio < Low || ratio > High)) &&
      (plan->waste <= plan->options[plan->method][plan->solver].setup || workload.evaluations <= Worth))
    return plan->scale;
  /* The first step may be far too long, and a kept basis fails on times far below its pole's, but not on those above */
  return method->pole *
         (ratio > 1 || (ratio == 0 && !method->whole) ? PetscMin(workload.max_h, Ahead * workload.h) : workload.h);
}

/* The same for a solver that has next to nothing to set up, and whose solves grow dearer with the scale */
PetscReal PhiPlanFreeScale(const PhiPlan *plan, PetscReal h, PhiPoleType poles)
{
  const PetscReal best = poles == PHI_POLES_REAL ? h : High * h;

  return plan->scale > best / High && plan->scale < best * High ? plan->scale : best;
}
