/*
  The choice of method and solver, and the placing of poles. All of it is arithmetic on predicted and counted costs: it
  touches no vector, and a bad choice can only make a run slow.
*/
#ifndef EXPRK_PHI_PLAN_H
#define EXPRK_PHI_PLAN_H

#include "phi/method.h"

/* A method with a solver */
typedef struct {
  PhiFitness fitness; /* these five are predicted anew for each plan */
  PetscBool  wanted;  /* the user's settings allow it */
  PhiCosts   costs;
  PetscReal  setup, weakness;    /* of the solver */
  PetscReal  predicted, counted; /* fading sums over its requests, whose quotient corrects the prediction */
  PetscReal  too_long;           /* the time at which it has failed, or 0 */
  PetscReal  retry;              /* what will have been spent when that is forgotten */
  PetscBool  rounded;            /* rounding was the cause, so that not even the user's choice of it holds */
  PetscInt   tries, failures;
} PhiOption;

static inline PetscBool PhiHasFailed(const PhiOption *o, PetscReal h)
{
  return (PetscBool)(o->too_long > 0 && h >= o->too_long);
}

typedef struct {
  PhiOption     options[PHI_MOST_METHODS][SHIFT_KINDS];
  PetscBool     made;
  PetscInt      method;
  PhiSolverType solver;
  const char   *why;
  PetscReal     spent;  /* on all requests */
  PetscReal     scale;  /* the poles are for scale * A; 0 until they are placed */
  PetscReal     waste;  /* the cost of solves lost because the scale does not fit the requests */
} PhiPlan;

/* The single real pole, for the operator scale * A */
#define PHI_REAL_POLE 10.0

PetscReal PhiPlanEffort(const PhiPlan *plan, PetscInt method, PhiSolverType solver);
PetscReal PhiPlanRequestCost(const PhiPlan *plan, PetscInt method, PhiSolverType solver);
void      PhiPlanAge(PhiPlan *plan, PetscBool adaptive);
PetscBool PhiPlanChoose(const PhiPlan *plan, PhiWorkload workload, PetscInt *method, PhiSolverType *solver,
                        const char **why);
void      PhiPlanAdopt(PhiPlan *plan, PetscInt method, PhiSolverType solver, const char *why);
void      PhiPlanLearn(PhiPlan *plan, PetscReal counted, PetscReal solving, PetscReal h);
PetscReal PhiPlanBudget(const PhiPlan *plan, PetscReal h);
PetscReal PhiPlanRevisedBudget(const PhiPlan *plan, PetscReal h, PetscReal cost);
void PhiPlanOverran(PhiPlan *plan, PetscReal cost);
void      PhiPlanFailed(PhiPlan *plan, PetscReal h, PetscReal cost, PetscBool all);
PetscReal PhiPlanFreeScale(const PhiPlan *plan, PetscReal h, PhiPoleType poles);
PetscReal PhiPlanScale(const PhiPlan *plan, PhiWorkload workload, PhiPoleType poles, const PhiOps *method,
                       PetscBool anew);

#endif
