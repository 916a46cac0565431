/*
  The controller makes every choice that affects only the speed of a run: the method, the order, the step size, and when
  A is evaluated again. It sees numbers alone, with costs in the unit of sys/cost.h. The error control overrules it
  wherever the answer could suffer, so a bad choice makes a run slow, and never wrong.

  The optimal step size h_opt is the one that would have met the tolerance exactly, according to an error estimate.
*/
#ifndef EXPRK_CONTROLLER_H
#define EXPRK_CONTROLLER_H

#include "ts/adamsstep.h"
#include "ts/linearization.h"

/* Adams and Runge-Kutta steps both count as exponential */
typedef enum { METHOD_EXPONENTIAL, METHOD_STABILIZED, NUM_METHODS } Method;

/* While h_opt exceeds h by this factor, the step size is still growing, and says nothing of the cost to come */
#define CONTROLLER_GROWTH_PHASE 3.0

/* What the controller is told before an attempt */
typedef struct {
  PetscBool adaptive;            /* the step size is not prescribed */
  PetscInt  rejections;          /* of this step so far */
  PetscInt  steps;               /* that the run has made */
  PetscReal h;                   /* the proposed step size */
  PetscReal steps_left;          /* of that size, until the run ends */
  PetscReal rtol;                /* the relative tolerance */
  PetscReal radius;              /* an estimate of the spectral radius of the Jacobian */
  PetscReal frequency;           /* an estimate of the largest imaginary part of an eigenvalue, or 0 if there is none */
  PetscBool solves;              /* the phi evaluations solve shifted systems */
  PetscReal vector_cost;         /* of a basis vector of those evaluations, without its solve */
  PetscReal jacobian_cost;       /* of a new A, with the set-up of its solver */
  PetscReal next_source_cost;    /* what an A from the next source adds to that */
  PetscBool stabilized_allowed;  /* nothing rules out stabilized steps */
  PetscReal stabilized_cost[2];  /* a stabilized step of degree n costs [0] + n [1] */
  PetscInt  adams_order;         /* of the attempt, or 0 if it is no Adams step */
  PetscBool adams_needs_history; /* Adams steps are allowed, but have too few points to start from */
} StepInfo;

/* What the controller is told after an attempt */
typedef struct {
  PetscReal h;           /* its step size */
  PetscReal cost;        /* of all of it */
  PetscReal h_opt;       /* or 0 if there is no error estimate */
  PetscBool accepted;    /* the step has been taken */
  PetscBool failed;      /* f was undefined or refused, or the result was not finite */
  PetscBool over_budget; /* its phi evaluations were stopped at JacobianUpdateBudget() */
  PetscReal phi_cost;    /* the part of the cost that went into phi evaluations */
  PetscReal radius;      /* the spectral radius that a stabilized step has measured, or 0 */
  PetscInt  adams_order; /* or 0 if it was no Adams step */
} AttemptResult;

typedef struct {
  PetscInt  attempts[NUM_METHODS];  /* with each method */
  PetscReal last_cost[NUM_METHODS]; /* of the latest attempt with each method */
  PetscReal predicted, counted;     /* the cost of all attempts: as the attempt before each suggested, and in fact */
} CostRecord;

typedef struct {
  PetscReal h_opt;         /* of the latest attempt, or 0 before the first */
  PetscReal h_rejected;    /* the size of the latest attempt if its error was too large, or else 0 */
  PetscBool error_limited; /* the run has left its initial phase, in which the step size grows as fast as it may */
} StepSizeControl;

typedef struct {
  PetscInt next; /* the order of the next Adams predictor */
} OrderControl;

typedef struct {
  PetscReal radius;         /* the latest estimate of the spectral radius */
  PetscReal frequency_part; /* the largest imaginary part of an eigenvalue of A, over the spectral radius */
  PetscReal radius_factor;  /* the measured radius over the one from A, at the last switch to stabilized steps */
  PetscReal last_h;         /* of the latest exponential attempt */
  PetscReal stage_cost;     /* of that attempt, without its phi evaluations */
  PetscReal phi_factor;     /* the measured cost of phi evaluations over their modelled work, or 0 if none is known */
} CostModel;

typedef struct {
  Method    method;                  /* in use */
  PetscInt  times_left[NUM_METHODS]; /* how often each method has been given up */
  PetscReal step_ratio;              /* h_opt of stabilized steps over that of exponential ones */
  PetscBool growing;                 /* the latest step could have been far longer */

  /* Since the last switch */
  PetscInt  steps;             /* that were accepted */
  PetscReal total_cost;        /* of all attempts */
  PetscReal recent_cost;       /* a sum over the attempts, in which older ones count less */
  PetscReal recent_time;       /* such a sum of the lengths of the accepted steps */
  PetscReal recent_rejections; /* such a count of the rejected attempts */
  PetscReal predicted_h_opt;   /* that the method was expected to have; 0 once that has corrected step_ratio */
  PetscReal max_first_step;    /* bounds the step until the method has an error estimate of its own; then 0 */
  PetscBool settled;           /* the method has shown its own h_opt */
  PetscBool failed;            /* a stabilized step has failed, or the spectral radius has jumped */
  PetscBool building_history;  /* stabilized steps go on only until Adams steps can start from them */
} MethodSwitching;

/* A new A is on trial until the steps with it show whether it has paid */
typedef enum {
  TRIAL_NONE,
  TRIAL_UPDATE_PENDING, /* A has just been updated, and a better source may still follow before the attempt */
  TRIAL_UPDATE,         /* the next attempt shows whether the update has paid */
  TRIAL_SOURCE,         /* the next attempts show whether the new source pays */
  TRIAL_SOURCE_LOST,    /* the new source has not lengthened the steps enough */
  TRIAL_SOURCE_STOPPED  /* the new source has used up its budget */
} Trial;

/* A change of A is due when the attempts since the last one have cost `factor` times as much as it would */
typedef struct {
  PetscReal spent, factor;
} Interval;

typedef struct {
  Interval  update, source; /* until A is evaluated again, and until the next source is tried */
  PetscReal cost;           /* of a new A, as of the latest StepInfo */
  PetscInt  updates;        /* how often A has changed */
  PetscInt  age;            /* the steps since it did */
  PetscReal last_error;     /* the stiffness of g that the latest attempt left, over its step size */
  PetscReal error_growth;   /* the stiffness that a step adds to g on average, over its step size */

  Trial          trial;
  JacobianSource previous_source; /* before the trial, or SOURCE_NONE before the first */
  PetscBool      keep_symmetric;  /* the A before the trial was Hermitian, and good enough to be preferred for that */
  PetscReal      h_opt_before;    /* of the attempt before the trial */
  PetscReal      cost_before;     /* of the attempt before the trial */
  PetscReal      relative_cost;   /* of the new A, over that of the attempts with the old one */
  PetscReal      budget;          /* of the attempts in a trial of a source */
} JacobianUpdateControl;

/* Tests force bad choices, to show that the error control catches them */
typedef enum { FORCE_NOTHING, FORCE_NEVER_UPDATE, FORCE_ALWAYS_UPDATE, FORCE_STABILIZED } Force;

typedef struct {
  Force    force;
  PetscInt forced_order; /* of Adams steps, for tests; or 0 */

  /* Each part below belongs to the file that is named. Other files use the functions and macros of this header. */
  CostRecord            record;    /* owner: controller.c */
  StepSizeControl       step_size; /* owner: stepsize.c */
  OrderControl          order;     /* owner: order.c */
  CostModel             model;     /* owner: costmodel.c */
  MethodSwitching       switching; /* owner: switching.c */
  JacobianUpdateControl jacobian;  /* owner: jacobianupdate.c */
} Controller;

/* controller.c */
#define ControllerAttempts(ctl, method) ((PetscInt)(ctl)->record.attempts[method])
#define ControllerLastCost(ctl, method) ((PetscReal)(ctl)->record.last_cost[method])
#define ControllerPredictedCost(ctl)    ((PetscReal)(ctl)->record.predicted)
#define ControllerCountedCost(ctl)      ((PetscReal)(ctl)->record.counted)

/* Who has asked for a new A */
typedef enum { BY_ERROR_CONTROL, BY_CONTROLLER } Initiator;

void      ControllerReset(Controller *ctl);
void      ControllerRecordAttempt(Controller *ctl, const AttemptResult *result);
void      ControllerRecordJacobian(Controller *ctl, JacobianAction action, Initiator initiator, PetscBool changed);
PetscReal ControllerHorizon(const StepInfo *info);
PetscReal ControllerExpectedUpdates(const Controller *ctl, const StepInfo *info);

/* stepsize.c */
#define StepSizeOptimal(ctl)        ((PetscReal)(ctl)->step_size.h_opt)
#define StepSizeIsErrorLimited(ctl) ((PetscBool)(ctl)->step_size.error_limited)

void      StepSizeRecordAttempt(Controller *ctl, const AttemptResult *result);
void      StepSizeSetOptimal(Controller *ctl, PetscReal h_opt);
PetscReal StepSizeSafetyFactor(const Controller *ctl, PetscReal h_opt, PetscBool accepted);
PetscReal StepSizeMaxGrowth(const Controller *ctl, PetscReal h, PetscReal limit, PetscReal short_step);

/* order.c */
#define OrderGetNext(ctl) ((PetscInt)(ctl)->order.next)

void      OrderSetNext(Controller *ctl, PetscInt order);
PetscReal OrderChoose(Controller *ctl, const AdamsStep *step, PetscReal truncation, PetscReal wlte);

/* costmodel.c */
#define CostModelRadius(ctl)     ((PetscReal)(ctl)->model.radius)
#define CostModelIsMeasured(ctl) ((PetscBool)((ctl)->model.phi_factor > 0))

void      CostModelSetRadius(Controller *ctl, PetscReal radius);
void      CostModelCalibrateRadius(Controller *ctl, const StepInfo *info, PetscReal measured);
void      CostModelSetSpectrum(Controller *ctl, const StepInfo *info);
void      CostModelRecordExponential(Controller *ctl, const AttemptResult *result);
PetscReal CostModelExponential(const Controller *ctl, const StepInfo *info, PetscReal h);
PetscReal CostModelStabilized(const Controller *ctl, const StepInfo *info, PetscReal *h, PetscInt *degree);

/* switching.c */
#define SwitchingMethod(ctl)        ((Method)(ctl)->switching.method)
#define SwitchingHasFailed(ctl)     ((PetscBool)(ctl)->switching.failed)
#define SwitchingBuildsHistory(ctl) ((PetscBool)(ctl)->switching.building_history)

void      SwitchingReset(Controller *ctl);
void      SwitchingRecordAttempt(Controller *ctl, const AttemptResult *result);
void      SwitchingRecordCost(Controller *ctl, PetscReal cost);
void      SwitchingRecordRadius(Controller *ctl, PetscReal radius);
Method    SwitchingChoose(Controller *ctl, const StepInfo *info);
PetscReal SwitchingLimitStep(const Controller *ctl, const StepInfo *info, PetscReal h, PetscInt *degree);

/* jacobianupdate.c */
#define JacobianUpdateCost(ctl)           ((PetscReal)(ctl)->jacobian.cost)
#define JacobianUpdateCount(ctl)          ((PetscInt)(ctl)->jacobian.updates)
#define JacobianUpdatePreviousSource(ctl) ((JacobianSource)(ctl)->jacobian.previous_source)

void           JacobianUpdateReset(Controller *ctl);
void           JacobianUpdateEndTrial(Controller *ctl);
JacobianAction JacobianUpdateChoose(Controller *ctl, const StepInfo *info, const Linearization *A);
PetscReal      JacobianUpdateBudget(const Controller *ctl);
void           JacobianUpdateRecord(Controller *ctl, JacobianAction action, Initiator initiator, PetscBool changed);
void           JacobianUpdateRecordError(Controller *ctl, PetscReal stiffness, PetscReal h);
void           JacobianUpdateRecordAttempt(Controller *ctl, const AttemptResult *result);

#endif
