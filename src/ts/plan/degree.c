/* The length and the degree of a stabilized step, from the largest rate that has been measured */
#include "ts/plan/plan.h"
#include "ts/degree.h"

static const PetscReal Surprise  = 4;   /* a growth of it, with which such steps are given up */

/* A step bears this many radians, or a part of one for each degree */
static const PetscReal LeastTurn = 3.1, Turn = 0.27;
/* It leaves a tenth of this times its reach to the fourth, by rounding */
static const PetscReal Rounding = 0.05 * PETSC_MACHINE_EPSILON;

/* A measured rate, which may be such that stabilized steps are given up */
void PlanLearnRadius(Plan *plan, PetscReal radius)
{
  if (radius > Surprise * plan->radius && plan->radius > 0) plan->broken = PETSC_TRUE;
  if (radius > 0) plan->radius = radius;
}

/* The most that a stabilized step times the largest rate may be */
PetscReal PlanMostReach(const Situation *s)
{
  return PetscClipInterval(PetscSqrtReal(PetscSqrtReal(s->tolerance / Rounding)), StabilizedReach(STABILIZED_LEAST),
                           StabilizedReach(STABILIZED_MOST));
}

/* The cheapest degree for a stabilized step of at most *h, which is shortened to suit it. Returns the price. */
PetscReal PlanStabilize(const Plan *plan, const Situation *s, PetscReal *h, PetscInt *degree)
{
  const PetscReal radius = PLAN_UNDERSTATED * plan->radius, wanted = *h, most = PlanMostReach(s);
  PetscReal       price = PETSC_MAX_REAL;

  *degree = STABILIZED_LEAST;
  for (PetscInt n = STABILIZED_LEAST; StabilizedReach(n) <= most; n++) {
    const PetscReal reach = StabilizedReach(n), turn = PetscMax(LeastTurn, Turn * n);
    const PetscReal step = wanted / PetscMax(1, wanted * PetscMax(radius / reach, plan->turning * plan->radius / turn));
    const PetscReal rate = (s->stabilized_cost[0] + n * s->stabilized_cost[1]) / step;

    if (rate < price) price = rate, *h = step, *degree = n;
    if (step == wanted) break;
  }
  return price;
}
