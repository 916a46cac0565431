/* The plan of a step, played against made-up problems that are numbers alone */
// TEST
#include "ts/plan/plan.h"
#include "ts/degree.h"
#include "check.h"

/* An exponential step costs 1, and is 1 / (1 + aging * the age of A) long; `better` times that with the next source, if any */
typedef struct {
  PetscReal aging, renewal, better;
  PetscReal radius, explicit_cost, explicit_step; /* 0 rules explicit steps out */
} World;

typedef struct {
  PetscReal rate; /* cost over time */
  PetscInt  renewals, explicit_steps, changes, unstable;
  Source    source;
} Score;

enum { STEPS = 2000 };

/* A stabilized step of the least degree has the explicit cost */
static Situation Situate(World w, PetscInt step, PetscReal h)
{
  return (Situation){.adaptive          = PETSC_TRUE,
                     .steps             = step,
                     .h                 = h,
                     .left              = STEPS - step,
                     .radius            = w.radius,
                     .renewal           = w.renewal,
                     .may_be_stabilized = (PetscBool)(w.explicit_cost > 0),
                     .stabilized_cost   = {w.explicit_cost * 5 / 7, w.explicit_cost / 7},
                     .tolerance         = 1e-6};
}

static Score Play(World w)
{
  Linearization A     = {SOURCE_IMPLICIT, (PetscBool)(w.better == 0)};
  Score         score = {0};
  Plan          plan  = {FORCE_NOTHING};
  PetscReal     cost = 0, time = 0, h = 1, age = 0;

  PlanReset(&plan);
  for (PetscInt step = 0; step < STEPS; step++) {
    const Situation s      = Situate(w, step, h);
    const Pace      before = plan.pace, pace = PlanPace(&plan, &s);
    Remedy          remedy;
    PetscReal       quality, spent;
    PetscInt        degree = 0;

    A.fresh          = PETSC_FALSE;
    A.misfit.missing = w.better > 0 && A.source == SOURCE_IMPLICIT ? 1 : 0.1;
    plan.missing     = A.misfit.missing / h;
    while (pace == PACE_EXPONENTIAL && (remedy = PlanOperator(&plan, &s, &A))) {
      A.source = remedy == REMEDY_BETTER ? SOURCE_PROGRAM : remedy == REMEDY_BACK ? plan.fallback : A.source;
      A.last   = (PetscBool)(A.source == SOURCE_PROGRAM || w.better == 0);
      A.fresh  = PETSC_TRUE;
      PlanTaken(&plan, remedy, PETSC_TRUE, PETSC_TRUE);
      age = 0, cost += w.renewal, score.renewals++;
    }
    h       = pace == PACE_STABILIZED ? PlanStep(&plan, &s, w.explicit_step, &degree)
                                      : (A.source == SOURCE_PROGRAM ? w.better : 1) / (1 + w.aging * age++);
    quality = pace == PACE_STABILIZED ? w.explicit_step : h;
    spent   = pace == PACE_STABILIZED ? s.stabilized_cost[0] + degree * s.stabilized_cost[1] : 1;
    (void)PlanCaution(&plan, quality, PETSC_TRUE);
    PlanLearn(&plan, &(Outcome){h, spent, quality, PETSC_TRUE});
    score.unstable += pace == PACE_STABILIZED && h * w.radius > StabilizedReach(degree);
    cost += spent, time += h;
    score.explicit_steps += pace == PACE_STABILIZED;
    score.changes += pace != before;
  }
  score.rate   = cost / time;
  score.source = A.source;
  return score;
}

/* The cost of a unit of time if A is renewed at the best fixed interval */
static PetscReal BestRate(World w)
{
  PetscReal best = PETSC_MAX_REAL, time = 0;

  for (int k = 1; k <= STEPS; k++) {
    time += 1 / (1 + w.aging * (k - 1));
    best = PetscMin(best, (k + w.renewal) / time);
  }
  return best;
}

/* Between the jumps of f, exponential steps look as if they could be long. Returns how many are taken. */
static PetscInt AmongJumps(void)
{
  const Situation s    = Situate((World){0, 1, 0, 10, 0.01}, 0, 1);
  Plan            plan = {FORCE_NOTHING};
  PetscInt        step = 0;

  PlanReset(&plan);
  plan.changes[PACE_STABILIZED] = 50;
  for (; step < STEPS && PlanPace(&plan, &s) == PACE_EXPONENTIAL; step++) {
    PlanLearn(&plan, &(Outcome){1, 1, 0.3, PETSC_FALSE});
    PlanLearn(&plan, &(Outcome){0.1, 1, 10, PETSC_TRUE});
  }
  return step;
}

/* A source whose attempts would never end is tried within a budget, and ever more seldom; returns the cost of a step */
static PetscReal HopelessSource(void)
{
  Linearization A    = {SOURCE_IMPLICIT, .misfit = {.missing = 1}};
  Plan          plan = {FORCE_NOTHING};
  PetscReal     cost = 0;
  Remedy        remedy;

  PlanReset(&plan);
  plan.missing = 1;
  PlanLearn(&plan, &(Outcome){1, 1, 1, PETSC_TRUE});
  for (PetscInt step = 0; step < STEPS; step += A.source == SOURCE_IMPLICIT) {
    const Situation s = Situate((World){0, 1}, step, 1);

    A.fresh = (PetscBool)(A.source != SOURCE_IMPLICIT);
    while ((remedy = PlanOperator(&plan, &s, &A))) {
      A.source = remedy == REMEDY_BETTER ? SOURCE_MATRIX_FREE : remedy == REMEDY_BACK ? plan.fallback : A.source;
      A.last   = (PetscBool)(A.source == SOURCE_MATRIX_FREE);
      A.fresh  = PETSC_TRUE;
      PlanTaken(&plan, remedy, PETSC_TRUE, PETSC_TRUE);
    }
    if (A.source != SOURCE_IMPLICIT && PlanBudget(&plan) == 0) return PETSC_MAX_REAL;
    cost += A.source == SOURCE_IMPLICIT ? 1 : PlanBudget(&plan);
    PlanLearn(&plan, A.source == SOURCE_IMPLICIT ? &(Outcome){1, 1, 1, PETSC_TRUE}
                                                 : &(Outcome){1, PlanBudget(&plan), .stopped = PETSC_TRUE});
  }
  return cost / STEPS;
}

int main(int argc, char **argv)
{
  const PetscReal agings[] = {0, 0.01, 0.1, 1}, renewals[] = {0.1, 1, 10};
  Score           score;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  for (int i = 0; i < 12; i++) {
    const World w = {agings[i % 4], renewals[i / 4], .radius = 1};

    CheckBelow(Play(w).rate, 1.25 * BestRate(w));
  }
  Check(Play((World){0, 1, 5, 1}).source == SOURCE_PROGRAM);
  score = Play((World){0, 1, 1.1, 1});
  Check(score.source == SOURCE_IMPLICIT && score.rate < 1.05);

  score = Play((World){0, 1, 0, 0.1, 0.1, 0.5});
  Check(score.explicit_steps > STEPS - 10 && score.changes < 8 &&
        score.rate < 1.05 * 0.1 / 0.5); /* with a few retries */
  Check(Play((World){0, 1, 0, 1e5, 0.1, 0.5}).explicit_steps == 0);
  score = Play((World){0, 1, 0, 10, 0.1, 0.5});
  Check(score.explicit_steps > STEPS - 5 && !score.unstable);
  /* Accuracy holds explicit steps far shorter than the plan could know */
  score = Play((World){0, 1, 0, 0.1, 0.1, 0.02});
  Check(score.changes > 0 && score.changes < 25 && score.rate < 1.05);
  CheckBelow(AmongJumps(), 12);
  Check(HopelessSource() > 1);
  CheckBelow(HopelessSource(), 2);
  PetscCall(PetscFinalize());
  return 0;
}
