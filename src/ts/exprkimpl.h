/* The data of the TS type. A step runs one way: problem, plan, stages, check. */
#ifndef EXPRK_EXPRKIMPL_H
#define EXPRK_EXPRKIMPL_H

#include "ts/check/check.h"
#include "ts/plan/plan.h"

typedef struct {
  Scheme named;          /* NULL leaves the choice to the plan, */
  Scheme schemes[PACES]; /* among these */
  Phi    phi;

  Problem       problem;
  Plan          plan;
  Stages        stages;
  Checker       check;
  Linearization A;
  PetscReal     probed;   /* the step for which its misfit was measured */
  PetscInt      version;  /* of the operators that the Phi object has */
  PhiForecast   forecast; /* of the last attempt */
  PetscInt      requests; /* in it, that were not trivial, */
  PetscReal     calls;    /* and its evaluations of f, which a matrix-free A makes too */

  PetscBool restart;  /* anything may have changed since the last step */
  PetscBool complete; /* the last step can be interpolated and rolled back */
  PetscBool bridged;  /* it was a prescribed one that had to be made of adaptive ones */
  PetscReal start;    /* its time, */
  Vec       origin;   /* and then its state */
  PetscInt  bridges, jumps;
  PetscReal first_step; /* at set-up */

  struct _n_Sensitivity *sensitivity; /* NULL until a derivative or a cost integral is asked for */
} TS_ExpRK;

/* The scheme that the user sees */
#define ExpRKScheme(e) ((e)->named ? (e)->named : (e)->schemes[PACE_EXPONENTIAL])

/* life.c */
PetscErrorCode ExpRKShareOptions(TS ts);
PetscErrorCode ExpRKFree(TS ts);
PetscErrorCode ExpRKAllocate(TS ts);
PetscErrorCode ExpRKStartAfresh(TS ts);
PetscErrorCode ExpRKStop(TS ts);

/* start/ */
PetscErrorCode ExpRKBegin(TS ts, PetscReal t, Vec u);
PetscErrorCode ExpRKPrepare(TS ts, PetscInt rejections, PetscBool doubt);

/* attempt.c */
PetscErrorCode ExpRKChoose(TS ts, PetscReal h, PetscReal *next, PetscBool *accept);
PetscErrorCode ExpRKAdvance(TS ts, PetscReal t, Vec u, PetscBool inner, PetscBool *sound);

/* step.c */
PetscBool      ExpRKIsAdaptive(TS ts);
PetscErrorCode TSStep_ExpRK(TS ts);
PetscErrorCode TSInterpolate_ExpRK(TS ts, PetscReal t, Vec u);
PetscErrorCode TSRollBack_ExpRK(TS ts);

/* backward.c */
PetscErrorCode ExpRKSetDirection(TS ts);

/* tsview.c */
PetscErrorCode TSView_ExpRK(TS ts, PetscViewer viewer);
PetscErrorCode TSLoad_ExpRK(TS ts, PetscViewer viewer);

/* exprk.c */
PetscErrorCode TSCreate_ExpRK(TS ts);

#endif
