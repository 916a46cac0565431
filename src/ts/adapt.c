/*
  Accepting or rejecting an attempt, and the size of the next one. That is for the TSAdapt object, as in any TS. The
  basic one is guided by the controller, as long as the user has left its parameters alone; and any is overruled if it
  accepts an error above the tolerance without the user's leave.
*/
#include "ts/exprkimpl.h"

/* PETSc's defaults, which tell whether the user has set the parameters of the adaptor */
static const PetscReal DefaultDtMin     = 1e-20;
static const PetscReal DefaultSafety    = 0.9;
static const PetscReal DefaultMaxGrowth = 10;

/* A smaller wlte counts as this, which keeps the optimal step finite */
static const PetscReal MinError = 1e-10;
/* The largest wlte of a step that is too short to change t, as events leave them. A larger one is a blow-up. */
static const PetscReal MaxErrorOfVanishingStep = 1e-3;
/* The next step over one whose stages have diverged */
static const PetscReal ShrinkAfterDivergence = 0.3;
/* A further factor on the step with each rejection beyond the usual ones: the error does not fall as its order says */
static const PetscReal ShrinkAfterRejections = 0.1;
/* An attempt with a smaller wlte has nearly passed, and is granted one more rejection before that */
static const PetscReal NearMissError = 2;

enum {
  USUAL_REJECTIONS = 3,
  MAX_REJECTIONS   = 1000 /* of one step, if the user allows any number */
};

/* The step that would have met the tolerance exactly */
PetscReal AdaptOptimalStep(const TS_ExpRK *e)
{
  const ErrorControl *c = &e->error_control;

  return e->stages.h * PetscPowReal(PetscMax(c->wlte, MinError), -1.0 / ErrorControlOrder(c));
}

/* The next step by the rule of the basic adaptor, without calling it */
PetscReal AdaptNextStep(TS ts, PetscReal safety)
{
  const TS_ExpRK *e = (TS_ExpRK *)ts->data;
  const PetscReal h = e->stages.h;

  return PetscClipInterval(safety * AdaptOptimalStep(e), h * ts->adapt->clip[0], h * ts->adapt->clip[1]);
}

/* TSAdaptChoose() knows only steps forward, so it is shown the time as exprk has it. The time span is kept from it. */
PetscErrorCode AdaptCall(TS ts, PetscReal h, PetscReal *next, PetscBool *accept)
{
  const Problem      *p     = &((TS_ExpRK *)ts->data)->problem;
  const PetscReal     ptime = ts->ptime, max_time = ts->max_time;
  const ExprkTimeSpan span = ExprkSpan(ts);
  PetscErrorCode      ierr;

  PetscFunctionBegin;
  ts->ptime *= p->direction;
  ts->max_time  = span ? PETSC_MAX_REAL : p->final_time;
  ExprkSpan(ts) = NULL;
  ierr          = TSAdaptChoose(ts->adapt, ts, h, NULL, next, accept);
  ExprkSpan(ts) = span;
  ts->ptime     = ptime;
  ts->max_time  = max_time;
  PetscCall(ierr);
  if (span && *accept && ts->exact_final_time == TS_EXACTFINALTIME_MATCHSTEP && !ExprkEventHoldsStep(ts))
    *next = TimeSpanNextStep(ts, h, *next);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The controller acts through the adaptor's parameters. After an Adams step, it pins the ratio of the next step. */
static PetscErrorCode CallWithController(TS ts, PetscReal *next, PetscBool *accept)
{
  TS_ExpRK           *e      = (TS_ExpRK *)ts->data;
  Controller         *ctl    = &e->controller;
  const ErrorControl *c      = &e->error_control;
  const TSAdapt       adapt  = ts->adapt;
  const PetscBool     adams  = e->stages.scheme->multistep;
  const PetscReal     safety = adapt->safety, clip[2] = {adapt->clip[0], adapt->clip[1]};
  const PetscReal     ratio = adams ? OrderChoose(ctl, &e->stages.adams, c->truncation, c->wlte) : 0;
  PetscBool           basic;
  PetscErrorCode      ierr;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)adapt, TSADAPTBASIC, &basic));
  if (basic && c->adaptive && safety == DefaultSafety && clip[1] == DefaultMaxGrowth) {
    const PetscReal min_ratio = e->stages.adams.points > 1 ? clip[0] : 0; /* the first step is only a guess */

    adapt->clip[1] = StepSizeMaxGrowth(ctl, e->stages.h, clip[1], SamplingSpacing(c));
    if (adams) adapt->clip[0] = adapt->clip[1] = PetscClipInterval(ratio, min_ratio, adapt->clip[1]);
    else adapt->safety *= StepSizeSafetyFactor(ctl, AdaptOptimalStep(e), (PetscBool)(c->wlte <= 1));
  }
  ierr          = AdaptCall(ts, e->stages.h, next, accept);
  adapt->safety = safety;
  PetscCall(PetscArraycpy(adapt->clip, clip, 2));
  PetscCall(ierr);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets ts->time_step. The solution of the TS becomes that of the attempt if it is accepted. */
PetscErrorCode AdaptJudgeAttempt(TS ts, PetscInt rejections, PetscBool *accept)
{
  TS_ExpRK       *e      = (TS_ExpRK *)ts->data;
  Problem        *p      = &e->problem;
  const Scheme    scheme = e->stages.scheme;
  const TSAdapt   adapt  = ts->adapt;
  const PetscReal h = e->stages.h, wlte = e->error_control.wlte;
  const PetscBool at_user_dt_min =
      (PetscBool)(adapt->dt_min > DefaultDtMin && h < (1 + PETSC_SQRT_MACHINE_EPSILON) * adapt->dt_min);
  PetscReal next;

  PetscFunctionBegin;
  PetscCall(ProblemSetSolution(p, StagesSolution(&e->stages)));
  PetscCall(TSAdaptCandidatesClear(adapt));
  PetscCall(
      TSAdaptCandidateAdd(adapt, scheme->name, scheme->tableau.order, 1, 1, scheme->ncombinations + 1, PETSC_TRUE));
  *accept = (PetscBool)(rejections == 0); /* on entry, the adaptor reads whether the previous attempt was accepted */
  PetscCall(CallWithController(ts, &next, accept));
  if (*accept && wlte > 1 && !adapt->always_accept && !at_user_dt_min) {
    *accept = PETSC_FALSE;
    next    = AdaptNextStep(ts, adapt->safety * adapt->reject_safety);
  }
  if (p->t + h == p->t && wlte > MaxErrorOfVanishingStep) {
    *accept = PETSC_FALSE;
    next    = h;
  }
  ts->time_step = next;
  if (!*accept) PetscCall(ProblemSetSolution(p, p->u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Records the cause of a rejection for the user, unless the error control has done so */
static PetscErrorCode DescribeRejection(ErrorControl *c, AttemptStatus status)
{
  PetscFunctionBegin;
  if (status == ATTEMPT_TOO_LONG || status == ATTEMPT_FAILED) PetscFunctionReturn(PETSC_SUCCESS);
  if (status == ATTEMPT_REFUSED)
    PetscCall(PetscStrncpy(
        c->failure,
        "the program's domain or stage check refuses every step that was tried; try a smaller " EXPRK_OPTION_STEP
        " or a larger " EXPRK_OPTION_REJECTIONS,
        sizeof(c->failure)));
  else
    PetscCall(PetscSNPrintf(c->failure, sizeof(c->failure),
                            "the error estimate is %g times the tolerance at the step %g; the solution may blow up or "
                            "jump here. Try a smaller " EXPRK_OPTION_STEP ", a larger " EXPRK_OPTION_REJECTIONS
                            ", or -ts_type bdf",
                            (double)c->wlte, (double)c->stages->h));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Shortens the step where the adaptor has not, or ends the run. `rejections` counts the earlier ones of this step. */
PetscErrorCode AdaptAfterRejection(TS ts, AttemptStatus status, PetscInt rejections)
{
  TS_ExpRK       *e     = (TS_ExpRK *)ts->data;
  ErrorControl   *c     = &e->error_control;
  const PetscInt  max   = ts->max_reject < 0 ? MAX_REJECTIONS : ts->max_reject;
  const PetscInt  usual = USUAL_REJECTIONS + (status == ATTEMPT_ESTIMATED && c->wlte < NearMissError);
  const PetscReal t     = e->problem.t;

  PetscFunctionBegin;
  ts->reject++;
  if (status == ATTEMPT_DIVERGED) ts->time_step = PetscMin(AdaptNextStep(ts, ShrinkAfterDivergence), e->stages.h / 2);
  if (c->adaptive && (status == ATTEMPT_TOO_LONG || status == ATTEMPT_FAILED))
    ts->time_step *= ts->adapt->scale_solve_failed;
  if (c->adaptive && rejections >= usual && ts->adapt->dt_min <= DefaultDtMin &&
      t + PetscSqr(ShrinkAfterRejections) * ts->time_step > t)
    ts->time_step *= ShrinkAfterRejections;
  PetscCall(DescribeRejection(c, status));
  if (rejections >= max || t + ts->time_step == t || (status == ATTEMPT_FAILED && !c->adaptive))
    PetscCall(ExpRKStop(ts, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}
