/*
  Every choice of a step that affects only its speed: the scheme, and whether a new A will pay. A plan is a function of
  numbers, with costs in the unit of sys/cost.h. The check overrules it where the answer could suffer.
*/
#ifndef EXPRK_PLAN_H
#define EXPRK_PLAN_H

#include "ts/order.h"
#include "ts/source.h"

typedef enum { PACE_EXPONENTIAL, PACE_STABILIZED, PACES } Pace;

enum { PLAN_RENEWAL, PLAN_SOURCE }; /* what is waited for */

#define PLAN_FIRST_WAIT  2.0 /* waiting for twice the cost of a new A bounds the loss to half, if it never pays */
#define PLAN_GROWING     3.0 /* steps that could be this much longer say nothing of the cost to come */
#define PLAN_UNDERSTATED 1.1 /* the largest rate over the one that has been seen */

/* Before an attempt */
typedef struct {
  PetscBool adaptive;
  PetscInt  rejections, steps; /* of this step, and before it */
  PetscReal h, left;           /* the step, and how many like it are left */
  PetscReal radius;            /* the largest rate of the equation, roughly */
  PetscReal renewal, search;   /* the cost of a new A, and what one from the next source adds to that */

  PetscBool may_be_stabilized;
  PetscReal stabilized_cost[2]; /* of such a step, and of each degree of it */
  PetscReal product;            /* the cost of one with A */
  PetscReal skew, tolerance;    /* the fastest oscillation, or 0 if that is not known; the relative tolerance */
  PetscInt  order;              /* of an Adams step, or 0 for another kind */
  PetscBool lacks_history;      /* Adams steps could be taken, but have too few points to start from */
} Situation;

/* After one */
typedef struct {
  PetscReal h, cost;
  PetscReal quality; /* the step that would have met the tolerance exactly */
  PetscBool accepted;
  PetscReal stiffness; /* the largest rate that a stabilized step has shown */
  PetscBool failed;    /* it has not come to an error estimate */
  PetscBool stopped;   /* its requests have passed PlanBudget() */
  PetscReal requests;  /* their part of the cost */
  PetscInt  order;     /* of an Adams step, or 0 for another kind */
} Outcome;

typedef enum { TRIAL_NONE, TRIAL_TAKEN, TRIAL_RENEWAL, TRIAL_SOURCE, TRIAL_LOST, TRIAL_STOPPED } Trial;

/* Tests force bad plans */
typedef enum { FORCE_NOTHING, FORCE_NEVER_RENEW, FORCE_ALWAYS_RENEW, FORCE_STABILIZED } Force;

typedef struct {
  Force     force;
  PetscBool cruising; /* the error has held a step back */
  PetscReal quality;  /* of the last attempt */
  PetscReal last_cost[PACES];
  PetscInt  attempts[PACES];
  PetscReal predicted, counted; /* the costs of all attempts */

  PetscInt order, forced_order; /* of the next Adams step; the one that a test insists on, or 0 */

  /* A new A is tried when the steps since the last have cost `wait` times as much; a better source likewise */
  PetscReal spent[2], wait[2];
  PetscReal renewal; /* as in the last situation */
  PetscReal budget;  /* what the attempts of a trial of a source may cost */
  Trial     trial;
  Source    fallback;            /* the source before a trial */
  PetscBool fastidious;          /* that one was symmetric, and good enough to be preferred for it */
  PetscInt  age, renewals;       /* steps since A was taken; how often it has changed */
  PetscReal before, cost_before; /* the quality and the cost of an attempt before the trial */
  PetscReal share;               /* of the time before the trial that the new A has cost */
  PetscReal missing, ageing; /* the missing stiffness that the last step left, and that a step adds, over its length */

  Pace      pace;
  PetscInt  changes[PACES];   /* how often each has been left */
  PetscInt  steps;            /* that this one has made */
  PetscBool leaving;          /* stabilized steps go on only to give Adams steps a history */
  PetscBool growing;          /* the last step could have been far longer */
  PetscBool settled, broken;  /* it has shown its quality; has failed */
  PetscReal in_pace;          /* the cost since the last change */
  PetscReal cost, time, lost; /* fading sums over the attempts since then; the last counts those that were rejected */
  PetscReal staging, thrift;  /* the cost of such a step without its requests; theirs over their effort, or 0 */
  PetscReal stride, hoped, first;     /* the quality that this one was to have, and its first step; 0 once they are past */
  PetscReal radius;    /* the largest rate, and its growth in the last stabilized step */
  PetscReal turning;          /* the fastest oscillation over that rate, as A had it */
} Plan;

/* plan.c */
void      PlanReset(Plan *plan);
void      PlanLearn(Plan *plan, const Outcome *outcome);
PetscReal PlanCaution(Plan *plan, PetscReal quality, PetscBool accepted);
PetscReal PlanStride(const Plan *plan, PetscReal h, PetscReal brief);
PetscReal PlanHorizon(const Situation *s);
PetscReal PlanRenewals(const Plan *plan, const Situation *s);

/* order.c */
PetscReal PlanOrder(Plan *plan, const AdamsStep *step, PetscReal truncation, PetscReal wlte);

/* renewal.c */
Remedy    PlanOperator(Plan *plan, const Situation *s, const Linearization *A);
PetscReal PlanBudget(const Plan *plan);
void      PlanTaken(Plan *plan, Remedy remedy, PetscBool planned, PetscBool changed);
void      PlanLearnOperator(Plan *plan, const Outcome *outcome);

/* pace.c */
Pace      PlanPace(Plan *plan, const Situation *s);
PetscReal PlanStep(const Plan *plan, const Situation *s, PetscReal h, PetscInt *degree);
void      PlanLearnPace(Plan *plan, const Outcome *outcome);

/* degree.c */
void      PlanLearnRadius(Plan *plan, PetscReal radius);
PetscReal PlanMostReach(const Situation *s);
PetscReal PlanStabilize(const Plan *plan, const Situation *s, PetscReal *h, PetscInt *degree);

#endif
