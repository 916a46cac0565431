/* The controller, played against made-up problems that are numbers alone */
// TEST
#include "ts/controller/controller.h"
#include "ts/stabilityinterval.h"
#include "check.h"

/* An exponential step costs 1, and is 1 / (1 + aging * the age of A) long; `better` times that with the next source, if any */
typedef struct {
  PetscReal aging, update_cost, better;
  PetscReal radius, explicit_cost, explicit_step; /* 0 rules explicit steps out */
} World;

typedef struct {
  PetscReal      rate; /* cost over time */
  PetscInt       updates, explicit_steps, changes, unstable;
  JacobianSource source;
} Score;

enum { STEPS = 2000 };

/* A stabilized step of the least degree has the explicit cost */
static StepInfo Describe(World w, PetscInt step, PetscReal h)
{
  return (StepInfo){.adaptive           = PETSC_TRUE,
                    .steps              = step,
                    .h                  = h,
                    .steps_left         = STEPS - step,
                    .radius             = w.radius,
                    .jacobian_cost      = w.update_cost,
                    .stabilized_allowed = (PetscBool)(w.explicit_cost > 0),
                    .stabilized_cost    = {w.explicit_cost * 5 / 7, w.explicit_cost / 7},
                    .rtol               = 1e-6};
}

static Score Play(World w)
{
  Linearization A          = {SOURCE_IJACOBIAN, (PetscBool)(w.better == 0)};
  Score         score      = {0};
  Controller    controller = {FORCE_NOTHING};
  PetscReal     cost = 0, time = 0, h = 1, age = 0;

  ControllerReset(&controller);
  for (PetscInt step = 0; step < STEPS; step++) {
    const StepInfo s      = Describe(w, step, h);
    const Method   before = SwitchingMethod(&controller), method = SwitchingChoose(&controller, &s);
    JacobianAction action;
    PetscReal      h_opt, spent;
    PetscInt       degree = 0;

    A.current         = PETSC_FALSE;
    A.error.stiffness = w.better > 0 && A.source == SOURCE_IJACOBIAN ? 1 : 0.1;
    JacobianUpdateRecordError(&controller, A.error.stiffness, h);
    while (method == METHOD_EXPONENTIAL && (action = JacobianUpdateChoose(&controller, &s, &A))) {
      A.source      = action == JACOBIAN_NEXT_SOURCE       ? SOURCE_CALLBACKS
                      : action == JACOBIAN_PREVIOUS_SOURCE ? JacobianUpdatePreviousSource(&controller)
                                                           : A.source;
      A.last_source = (PetscBool)(A.source == SOURCE_CALLBACKS || w.better == 0);
      A.current     = PETSC_TRUE;
      ControllerRecordJacobian(&controller, action, BY_CONTROLLER, PETSC_TRUE);
      age = 0, cost += w.update_cost, score.updates++;
    }
    h     = method == METHOD_STABILIZED ? SwitchingLimitStep(&controller, &s, w.explicit_step, &degree)
                                        : (A.source == SOURCE_CALLBACKS ? w.better : 1) / (1 + w.aging * age++);
    h_opt = method == METHOD_STABILIZED ? w.explicit_step : h;
    spent = method == METHOD_STABILIZED ? s.stabilized_cost[0] + degree * s.stabilized_cost[1] : 1;
    ControllerRecordAttempt(&controller, &(AttemptResult){h, spent, h_opt, PETSC_TRUE});
    score.unstable += method == METHOD_STABILIZED && h * w.radius > StabilityInterval(degree);
    cost += spent, time += h;
    score.explicit_steps += method == METHOD_STABILIZED;
    score.changes += method != before;
  }
  score.rate   = cost / time;
  score.source = A.source;
  return score;
}

/* The cost of a unit of time if A is updated at the best fixed interval */
static PetscReal BestRate(World w)
{
  PetscReal best = PETSC_MAX_REAL, time = 0;

  for (int k = 1; k <= STEPS; k++) {
    time += 1 / (1 + w.aging * (k - 1));
    best = PetscMin(best, (k + w.update_cost) / time);
  }
  return best;
}

/* Between the jumps of f, exponential steps look as if they could be long. Returns how many are taken. */
static PetscInt AmongJumps(void)
{
  const StepInfo s          = Describe((World){0, 1, 0, 10, 0.01}, 0, 1);
  Controller     controller = {FORCE_NOTHING};
  PetscInt       step       = 0;

  ControllerReset(&controller);
  controller.switching.times_left[METHOD_STABILIZED] = 50;
  for (; step < STEPS && SwitchingChoose(&controller, &s) == METHOD_EXPONENTIAL; step++) {
    ControllerRecordAttempt(&controller, &(AttemptResult){1, 1, 0.3, PETSC_FALSE});
    ControllerRecordAttempt(&controller, &(AttemptResult){0.1, 1, 10, PETSC_TRUE});
  }
  return step;
}

/*
  Exponential steps still grow fivefold, and each costs sqrt(h) in phi evaluations, or 1 if these solve. Stabilized ones
  cost `ratio` times less than the former. Returns the number of exponential steps, of at most 3.
*/
static PetscInt WhileGrowing(PetscReal ratio, PetscBool solves)
{
  Controller controller = {FORCE_NOTHING};
  PetscReal  h          = 1;
  PetscInt   step       = 0;

  ControllerReset(&controller);
  for (; step < 3; step++, h *= 5) {
    StepInfo        s    = Describe((World){.radius = 40, .explicit_cost = 1}, step, h);
    const PetscReal cost = solves ? 1 : PetscSqrtReal(h);

    s.solves             = solves;
    s.rtol               = 1e3; /* so that rounding does not limit the degree */
    s.stabilized_cost[0] = 0;
    s.stabilized_cost[1] = 0.1 / ratio; /* a step needs a degree of about 10 sqrt(h) */
    if (SwitchingChoose(&controller, &s) == METHOD_STABILIZED) break;
    ControllerRecordAttempt(&controller, &(AttemptResult){h, cost, 5 * h, PETSC_TRUE, .phi_cost = cost});
  }
  return step;
}

/* The estimate of the spectral radius is far below the measured one. Returns how often stabilized steps are given up. */
static PetscInt RadiusUnderestimated(void)
{
  const StepInfo s          = Describe((World){.radius = 1, .explicit_cost = 0.01}, 0, 1);
  Controller     controller = {FORCE_NOTHING};
  PetscInt       failures   = 0;

  ControllerReset(&controller);
  for (PetscInt step = 0; step < STEPS; step++) {
    if (SwitchingChoose(&controller, &s) == METHOD_STABILIZED) {
      CostModelCalibrateRadius(&controller, &s, 20 * s.radius);
      SwitchingRecordRadius(&controller, 20 * s.radius);
      if (SwitchingChoose(&controller, &s) == METHOD_STABILIZED) return failures;
      failures++;
    }
    ControllerRecordAttempt(&controller, &(AttemptResult){1, 1, 1, PETSC_TRUE});
  }
  return STEPS;
}

/* A source whose attempts would never end is tried within a budget, and ever more seldom; returns the cost of a step */
static PetscReal HopelessSource(void)
{
  Linearization  A          = {SOURCE_IJACOBIAN, .error = {.stiffness = 1}};
  Controller     controller = {FORCE_NOTHING};
  PetscReal      cost       = 0;
  JacobianAction action;

  ControllerReset(&controller);
  JacobianUpdateRecordError(&controller, 1, 1);
  ControllerRecordAttempt(&controller, &(AttemptResult){1, 1, 1, PETSC_TRUE});
  for (PetscInt step = 0; step < STEPS; step += A.source == SOURCE_IJACOBIAN) {
    const StepInfo s = Describe((World){0, 1}, step, 1);

    A.current = (PetscBool)(A.source != SOURCE_IJACOBIAN);
    while ((action = JacobianUpdateChoose(&controller, &s, &A))) {
      A.source      = action == JACOBIAN_NEXT_SOURCE       ? SOURCE_MATRIX_FREE
                      : action == JACOBIAN_PREVIOUS_SOURCE ? JacobianUpdatePreviousSource(&controller)
                                                           : A.source;
      A.last_source = (PetscBool)(A.source == SOURCE_MATRIX_FREE);
      A.current     = PETSC_TRUE;
      ControllerRecordJacobian(&controller, action, BY_CONTROLLER, PETSC_TRUE);
    }
    if (A.source != SOURCE_IJACOBIAN && JacobianUpdateBudget(&controller) == 0) return PETSC_MAX_REAL;
    cost += A.source == SOURCE_IJACOBIAN ? 1 : JacobianUpdateBudget(&controller);
    ControllerRecordAttempt(&controller,
                            A.source == SOURCE_IJACOBIAN
                                ? &(AttemptResult){1, 1, 1, PETSC_TRUE}
                                : &(AttemptResult){1, JacobianUpdateBudget(&controller), .over_budget = PETSC_TRUE});
  }
  return cost / STEPS;
}

/* The time gained per attempt, where the error is h^6 and the adaptor takes it to be proportional to h^2 */
static PetscReal SteepError(void)
{
  Controller controller = {FORCE_NOTHING};
  PetscReal  time = 0, h = 0.2;

  ControllerReset(&controller);
  for (PetscInt attempt = 0; attempt < STEPS; attempt++) {
    const PetscReal     error  = PetscPowRealInt(h, 6);
    const AttemptResult result = {.h = h, .h_opt = h / PetscSqrtReal(error), .accepted = (PetscBool)(error <= 1)};

    if (result.accepted) time += h;
    h *= PetscClipInterval(0.9 * result.h_opt / h, 0.1, StepSizeMaxGrowth(&controller, h, 10, 0));
    StepSizeRecordAttempt(&controller, &result);
  }
  return time / STEPS;
}

int main(int argc, char **argv)
{
  const PetscReal agings[] = {0, 0.01, 0.1, 1}, update_costs[] = {0.1, 1, 10};
  Score           score;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  for (int i = 0; i < 12; i++) {
    const World w = {agings[i % 4], update_costs[i / 4], .radius = 1};

    CheckBelow(Play(w).rate, 1.25 * BestRate(w));
  }
  Check(Play((World){0, 1, 5, 1}).source == SOURCE_CALLBACKS);
  score = Play((World){0, 1, 1.1, 1});
  Check(score.source == SOURCE_IJACOBIAN && score.rate < 1.05);

  score = Play((World){0, 1, 0, 0.1, 0.1, 0.5});
  Check(score.explicit_steps > STEPS - 10 && score.changes < 8 &&
        score.rate < 1.05 * 0.1 / 0.5); /* with a few retries */
  Check(Play((World){0, 1, 0, 1e5, 0.1, 0.5}).explicit_steps == 0);
  score = Play((World){0, 1, 0, 10, 0.1, 0.5});
  Check(score.explicit_steps > STEPS - 5 && !score.unstable);
  /* Accuracy holds explicit steps far shorter than the controller could know */
  score = Play((World){0, 1, 0, 0.1, 0.1, 0.02});
  Check(score.changes > 0 && score.changes < 25 && score.rate < 1.05);
  CheckBelow(AmongJumps(), 12);
  Check(WhileGrowing(4, PETSC_FALSE) == 1);
  Check(WhileGrowing(1, PETSC_FALSE) == 3); /* a small gain waits */
  Check(WhileGrowing(2, PETSC_TRUE) == 3);
  Check(RadiusUnderestimated() == 1);
  Check(SteepError() > 0.25); /* steps that alternate between 0.2 and 2 gain 0.1 */
  Check(HopelessSource() > 1);
  CheckBelow(HopelessSource(), 2);
  PetscCall(PetscFinalize());
  return 0;
}
