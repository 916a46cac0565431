/* The data of the TS type. A step runs one way: problem, plan, stages, check. */
#ifndef EXPRK_EXPRKIMPL_H
#define EXPRK_EXPRKIMPL_H

#include "ts/check/check.h"
#include "ts/plan/plan.h"

/* Where the run stands with Adams steps */
typedef struct {
  PetscBool     running;          /* they are being taken, and choose their own order */
  PetscInt      waited;           /* explicit steps, since the plan has wanted to leave those */
  PetscObjectId mass;             /* of the M for which the history holds, or 0 for the identity */
  PetscInt      attempts, orders; /* the second is the sum over the attempts */
} Multistep;

typedef struct {
  Scheme named;          /* NULL leaves the choice to the plan, */
  Scheme schemes[PACES]; /* among these */
  Scheme adams;          /* or this, in place of the exponential one */
  Phi    phi;

  Problem       problem;
  Plan          plan;
  Stages        stages;
  Checker       check;
  Multistep     multistep;
  Linearization A;
  PetscReal     probed;   /* the step for which its misfit was measured */
  PetscInt      version;  /* of the operators that the Phi object has */
  PhiPrediction   prediction; /* of the last attempt */
  PetscInt      requests; /* in it, that were not trivial, */
  PetscReal     calls;    /* and its evaluations of f, which a matrix-free A makes too */

  PetscBool restart;  /* anything may have changed since the last step */
  PetscBool complete; /* the last step can be interpolated and rolled back */
  PetscBool bridged;  /* it was a prescribed one that had to be made of adaptive ones */
  PetscReal start;    /* its time, */
  Vec       origin;   /* and then its state */
  PetscInt  bridges, jumps;
  PetscReal uncut;      /* the step that was wanted before a time span cut it, or 0 */
  PetscReal first_step; /* at set-up */

  struct _n_Sensitivity *sensitivity; /* NULL until a derivative or a cost integral is asked for */
} TS_ExpRK;

/* The one-step scheme, whose stages and orders the user sees */
#define ExpRKScheme(e) ((e)->named && !(e)->named->multistep ? (e)->named : (e)->schemes[PACE_EXPONENTIAL])

/* life.c */
PetscErrorCode ExpRKShareOptions(TS ts);
PetscErrorCode ExpRKFree(TS ts);
PetscErrorCode ExpRKAllocate(TS ts);
PetscErrorCode ExpRKStartAfresh(TS ts);
PetscErrorCode ExpRKStop(TS ts);

/* start/ */
PetscErrorCode ExpRKBegin(TS ts, PetscReal t, Vec u);
PetscErrorCode ExpRKRecord(TS ts, PetscBool prescribed);
PetscErrorCode ExpRKPrepare(TS ts, PetscInt rejections, PetscBool doubt);

/* attempt.c */
PetscErrorCode ExpRKChoose(TS ts, PetscReal h, PetscReal *next, PetscBool *accept);
PetscErrorCode ExpRKAdvance(TS ts, PetscReal t, Vec u, PetscBool inner, PetscBool *sound);

/* step.c */
PetscBool      ExpRKIsAdaptive(TS ts);
PetscErrorCode TSStep_ExpRK(TS ts);
PetscErrorCode TSInterpolate_ExpRK(TS ts, PetscReal t, Vec u);
PetscErrorCode TSRollBack_ExpRK(TS ts);

/* span.c */
PetscErrorCode SpanSave(TS ts);
PetscErrorCode SpanBeginStep(TS ts);
PetscReal      SpanEndOfStep(TS ts, PetscReal h);
PetscReal      SpanNextStep(TS ts, PetscReal h, PetscReal next);

/* backward.c */
PetscErrorCode ExpRKSetDirection(TS ts);

/* tsview.c */
PetscErrorCode TSView_ExpRK(TS ts, PetscViewer viewer);
PetscErrorCode TSLoad_ExpRK(TS ts, PetscViewer viewer);

/* exprk.c */
PetscErrorCode TSCreate_ExpRK(TS ts);

#endif
