/* The data of the TS type. A step goes from the problem to the controller, the stages and the error control. */
#ifndef EXPRK_EXPRKIMPL_H
#define EXPRK_EXPRKIMPL_H

#include "ts/controller/controller.h"
#include "ts/errorcontrol/errorcontrol.h"

/* Where the run stands with Adams steps; see prepare/multistep.c */
typedef struct {
  PetscBool     running;        /* they are being taken, and choose their own order */
  PetscInt      building_steps; /* the stabilized steps that have been taken only to give them a history */
  PetscObjectId mass_id;        /* of the M for which the history holds, or 0 for the identity */
} Multistep;

/* What the steps know of the Phi object */
typedef struct {
  PetscInt      operator_state; /* the Problem.operator_state for which it has the operators */
  PhiPrediction prediction;     /* for the method that it has selected */
  PetscInt      evaluations;    /* that the latest complete attempt has made, without trivial ones */
} PhiUse;

/* The latest step as TS sees it; see step.c */
typedef struct {
  PetscReal t;          /* at its start */
  PetscBool complete;   /* it can be interpolated and rolled back */
  PetscBool substepped; /* it was a prescribed one that had to be made of adaptive substeps */
  Vec       u;          /* the state at its start, if it was */
} LatestStep;

/* For TSView() */
typedef struct {
  PetscInt adams_attempts;
  PetscInt adams_orders; /* the sum of the orders of their predictors */
  PetscInt substepped;   /* steps */
  PetscInt discontinuities;
} Statistics;

typedef struct {
  Scheme selected;             /* by the user, or NULL to let the controller choose */
  Scheme schemes[NUM_METHODS]; /* the one-step scheme of each method, for that choice */
  Scheme adams;                /* takes the place of the exponential one-step scheme where it can */
  Phi    phi;

  Problem       problem;
  Controller    controller;
  Stages        stages;
  ErrorControl  error_control;
  Linearization A;
  Multistep     multistep;
  PhiUse        phi_use;
  LatestStep    latest;
  Statistics    statistics;

  PetscBool restart;      /* the state or the equation may have changed since the latest step */
  PetscReal uncut_step;   /* the step size that the adaptor wanted before a time span cut it, or 0 */
  PetscReal initial_step; /* the step size at set-up, which a run backward in time needs */

  struct _n_Sensitivity *sensitivity; /* NULL until a derivative or a cost integral is asked for */
} TS_ExpRK;

/* Who decides the length of a step */
typedef enum {
  STEP_ORDINARY,  /* the adaptor, which may also keep it fixed */
  STEP_FOR_EVENT, /* the event handler of TS, so it must not be shortened */
  STEP_SUBSTEP    /* exprk itself: it is a part of a step, and the adaptor is not asked */
} StepKind;

/* The one-step scheme, whose stages and orders the user sees */
#define ExpRKScheme(e) ((e)->selected && !(e)->selected->multistep ? (e)->selected : (e)->schemes[METHOD_EXPONENTIAL])

/* exprk.c */
PetscErrorCode TSCreate_ExpRK(TS ts);

/* setup.c */
PetscErrorCode ExpRKShareOptions(TS ts);
PetscErrorCode ExpRKFree(TS ts);
PetscErrorCode ExpRKAllocate(TS ts);
PetscErrorCode ExpRKBeginRun(TS ts);
PetscErrorCode ExpRKStop(TS ts, const char cause[]);

/* step.c */
PetscBool      ExpRKIsAdaptive(TS ts);
PetscErrorCode TSStep_ExpRK(TS ts);
PetscErrorCode TSInterpolate_ExpRK(TS ts, PetscReal t, Vec u);
PetscErrorCode TSRollBack_ExpRK(TS ts);

/* attempt.c */
PetscErrorCode ExpRKAdvance(TS ts, PetscReal t, Vec u, StepKind kind, PetscBool *needs_substeps);

/* adapt.c */
PetscReal      AdaptOptimalStep(const TS_ExpRK *e);
PetscReal      AdaptNextStep(TS ts, PetscReal safety);
PetscErrorCode AdaptCall(TS ts, PetscReal h, PetscReal *next, PetscBool *accept);
PetscErrorCode AdaptJudgeAttempt(TS ts, PetscInt rejections, PetscBool *accept);
PetscErrorCode AdaptAfterRejection(TS ts, AttemptStatus status, PetscInt rejections);

/* prepare/ */
PetscErrorCode ExpRKBeginStep(TS ts, PetscReal t, Vec u);
PetscErrorCode ExpRKUpdateHistory(TS ts, StepKind kind);
PetscErrorCode ExpRKPrepareAttempt(TS ts, PetscInt rejections, PetscBool retry);

/* timespan.c */
PetscErrorCode TimeSpanSave(TS ts);
PetscErrorCode TimeSpanBeginStep(TS ts);
PetscReal      TimeSpanEndOfStep(TS ts, PetscReal h);
PetscReal      TimeSpanNextStep(TS ts, PetscReal h, PetscReal next);

/* backward.c */
PetscErrorCode ExpRKSetDirection(TS ts);

/* tsview.c */
PetscErrorCode TSView_ExpRK(TS ts, PetscViewer viewer);
PetscErrorCode TSLoad_ExpRK(TS ts, PetscViewer viewer);

#endif
