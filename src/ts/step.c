/* A step: attempts, until the adaptor accepts one or there is no point in another */
#include "ts/exprkimpl.h"

enum { MOST_REPEATS = 4, MOST_NEWTON_STEPS = 50 };

/* Ends the run. TSStep() would raise the error too, but without the cause. */
static PetscErrorCode Stop(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  ts->reason = TS_DIVERGED_STEP_REJECTED;
  PetscCall(PetscInfo(ts, "%s\n", e->failure));
  PetscCheck(!ts->errorifstepfailed, PetscObjectComm((PetscObject)ts), PETSC_ERR_NOT_CONVERGED,
             "exprk cannot step from t = %g: %s", (double)ts->ptime, e->failure);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* F, and the sizes of the state */
static PetscErrorCode EvaluateStart(TS ts, Weights *weights)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  Problem  *p = &e->problem;
  PetscReal norm;

  PetscFunctionBegin;
  e->refresh.fresh = PETSC_FALSE;
  PetscCall(ProblemResidual(p, p->t, e->U[0], NULL, e->D[0]));
  PetscCall(VecScale(e->D[0], -1));
  PetscCall(VecNorm(e->D[0], NORM_2, &norm));
  PetscCall(ExpRKWeigh(ts, e->U[0], weights));
  p->size = weights->largest > 0 ? weights->largest : norm > 0 ? PetscMin(norm * ts->time_step, 1) : 1;
  if (!PetscIsInfOrNanReal(norm + weights->norm)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSNPrintf(e->failure, sizeof(e->failure),
                          "the solution, or the program's function at it, is not finite; check %s",
                          ts->steps ? "for a blow-up, and try a shorter step" : "the initial condition"));
  PetscCall(Stop(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A state that violates its constraints would jump at once, which no polynomial in the stages can follow */
static PetscErrorCode MakeConsistent(TS ts, Weights *weights)
{
  TS_ExpRK *e         = (TS_ExpRK *)ts->data;
  PetscReal violation = 0;
  PetscBool moved     = PETSC_TRUE;

  PetscFunctionBegin;
  for (PetscInt count = 0; count < MOST_NEWTON_STEPS && moved && !ts->reason; count++) {
    PetscCall(ExpRKRefresh(ts, PETSC_TRUE));
    PetscCall(ProblemMeetConstraints(&e->problem, &violation, &moved));
    if (moved) PetscCall(EvaluateStart(ts, weights));
  }
  if (ts->reason || violation < 1e-8) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscStrncpy(e->failure,
                         "the state violates the algebraic equations, and Newton's method finds none near it that does "
                         "not; give a consistent one",
                         sizeof(e->failure)));
  PetscCall(Stop(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Stage 0 */
static PetscErrorCode Begin(TS ts, Weights *weights)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  Problem  *p = &e->problem;

  PetscFunctionBegin;
  if (!p->zero || (!ts->steps && !ts->steprollback)) PetscCall(ExpRKStartAfresh(ts));
  e->complete   = PETSC_FALSE;
  e->failure[0] = 0;
  if (e->ended) ts->steprestart = PETSC_TRUE; /* anything may have been changed since the last TSSolve() */
  if (ts->steprestart) e->proven = PETSC_FALSE;
  e->refresh.age++;
  p->t = ts->ptime;
  PetscCall(VecCopy(ts->vec_sol, e->U[0]));
  PetscCall(TSPreStage(ts, p->t));
  PetscCall(TSPostStage(ts, p->t, 0, e->U));
  PetscCall(EvaluateStart(ts, weights));
  if (!ts->reason && !p->mass_known) PetscCall(ProblemFindMass(p, ts->time_step));
  if (p->algebraic && (!p->A || ts->steprestart)) PetscCall(MakeConsistent(ts, weights));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Try(TS ts, PetscBool rejected, Attempt *attempt)
{
  TS_ExpRK       *e = (TS_ExpRK *)ts->data;
  const PetscReal h = ts->time_step, left = PetscMax(h, ts->max_time - ts->ptime);
  const PetscReal steps = PetscMin(PetscMin(left / h, ts->max_steps - ts->steps), e->adaptive ? 4 + ts->steps : 1e3);

  PetscFunctionBegin;
  if (rejected) PetscCall(TSPreStage(ts, ts->ptime));
  PetscCall(ExpRKRefresh(ts, rejected));
  e->h = h;
  if (e->dfdt) PetscCall(ProblemTimeDerivative(&e->problem, h, e->dfdt));
  PetscCall(PhiPlan(e->phi, (PhiOutlook){.h        = h,
                                         .reach    = e->adaptive ? left : h,
                                         .requests = PetscMax(steps, 1) *
                                                     (e->requests ? e->requests : e->scheme->ncombinations + 1)}));
  PetscCall(ExpRKStages(ts, attempt));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* M may have been changed between steps, which is harmless. Within a step it must hold. */
static PetscErrorCode TryWithMass(TS ts, PetscBool rejected, Attempt *attempt)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  PetscCall(Try(ts, rejected, attempt));
  if (*attempt != ATTEMPT_NEW_MASS) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSPreStage(ts, ts->ptime));
  PetscCall(ProblemFindMass(&e->problem, ts->time_step));
  PetscCall(ProblemScaleOperators(&e->problem));
  PetscCall(ExpRKHandOver(ts));
  PetscCall(Try(ts, rejected, attempt));
  PetscCheck(*attempt != ATTEMPT_NEW_MASS, PetscObjectComm((PetscObject)ts), PETSC_ERR_SUP, PROBLEM_NOT_LINEAR);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(TS ts, const Weights *weights, PetscBool rejected, Attempt *attempt)
{
  PetscBool repeat = PETSC_TRUE;

  PetscFunctionBegin;
  ExpRKSetTolerance(ts, weights);
  for (PetscInt count = 0; count <= MOST_REPEATS && repeat; count++) {
    repeat = PETSC_FALSE;
    PetscCall(TryWithMass(ts, (PetscBool)(rejected || count), attempt));
    if (*attempt == ATTEMPT_DONE)
      PetscCall(ExpRKAssess(ts, weights->allowed, attempt, count < MOST_REPEATS ? &repeat : NULL));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Asks the program and the adaptor, which also set the next step */
static PetscErrorCode Decide(TS ts, PetscBool rejected, Attempt *attempt, PetscBool *accept)
{
  TS_ExpRK    *e = (TS_ExpRK *)ts->data;
  const Scheme s = e->scheme;
  PetscReal    next;

  PetscFunctionBegin;
  PetscCall(TSAdaptCheckStage(ts->adapt, ts, ts->ptime + e->h, e->U[s->tableau.stages], accept));
  if (!*accept) {
    *attempt = ATTEMPT_REFUSED;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (e->adaptive) ExpRKJudgeTrial(ts);
  PetscCall(VecCopy(e->U[s->tableau.stages], ts->vec_sol));
  PetscCall(TSAdaptCandidatesClear(ts->adapt));
  PetscCall(TSAdaptCandidateAdd(ts->adapt, s->name, s->tableau.order, 1, 1, s->ncombinations + 1, PETSC_TRUE));
  *accept = (PetscBool)!rejected;
  PetscCall(TSAdaptChoose(ts->adapt, ts, e->h, NULL, &next, accept));
  ts->time_step = next;
  /* A step that moves the solution and not the time is a blow-up, unless it is the sliver that an event may leave */
  if (ts->ptime + e->h == ts->ptime && e->wlte > 1e-3) *accept = PETSC_FALSE, ts->time_step = e->h;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After an attempt that was not accepted: restores the solution, and shortens the step or ends the run */
static PetscErrorCode Recover(TS ts, Attempt attempt, PetscInt rejections)
{
  TS_ExpRK      *e    = (TS_ExpRK *)ts->data;
  const PetscInt most = ts->max_reject < 0 ? 1000 : ts->max_reject;

  PetscFunctionBegin;
  ts->reject++;
  PetscCall(VecCopy(e->U[0], ts->vec_sol));
  if (attempt == ATTEMPT_HOPELESS) ts->time_step *= PetscMax(0.1, 0.3 * PetscPowReal(e->wlte, -0.2));
  if (attempt == ATTEMPT_FAILED && e->adaptive) ts->time_step *= ts->adapt->scale_solve_failed;
  if (attempt == ATTEMPT_REFUSED)
    PetscCall(PetscStrncpy(e->failure,
                           "the program's domain or stage check refuses every step that was tried; try a smaller "
                           "-ts_dt or a larger -ts_max_reject",
                           sizeof(e->failure)));
  else if (attempt != ATTEMPT_FAILED)
    PetscCall(PetscSNPrintf(e->failure, sizeof(e->failure),
                            "the error estimate is %g times the tolerance at the step %g; the solution may blow up or "
                            "jump here. Try a smaller -ts_dt, a larger -ts_max_reject, or -ts_type bdf",
                            (double)e->wlte, (double)e->h));
  if (rejections >= most || ts->ptime + ts->time_step == ts->ptime || (attempt == ATTEMPT_FAILED && !e->adaptive))
    PetscCall(Stop(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Finish(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  e->complete = e->proven = PETSC_TRUE;
  e->failure[0]           = 0;
  ts->ptime += e->h;
  /* Rounding in the sum of the steps is no reason for another step, or for interpolating */
  if (ts->exact_final_time != TS_EXACTFINALTIME_STEPOVER &&
      PetscIsCloseAtTol(ts->ptime, ts->max_time, 32 * PETSC_MACHINE_EPSILON, 0) &&
      PetscAbsReal(ts->ptime - ts->max_time) < 1e-8 * e->h)
    ts->ptime = ts->max_time;
  e->ended = (PetscBool)(ts->ptime >= ts->max_time || ts->steps + 1 >= ts->max_steps);
  if (e->ended) PetscCall(PetscObjectViewFromOptions((PetscObject)e->phi, NULL, "-phi_view"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSStep_ExpRK(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  Weights   weights;
  PetscBool fixed;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)ts->adapt, TSADAPTNONE, &fixed));
  e->adaptive = (PetscBool)(!fixed && e->scheme->tableau.embedded_order > 0);
  /* An event at the final time leaves this step for the next TSSolve() */
  if (ts->time_step == 0 && e->adaptive && ts->max_time < PETSC_MAX_REAL)
    ts->time_step = 1e-6 * (ts->max_time - ts->ptime);
  PetscCheck(ts->time_step > 0, PetscObjectComm((PetscObject)ts), PETSC_ERR_SUP,
             "The step is %g, and exprk only steps forward in time: use a positive -ts_dt", (double)ts->time_step);
  PetscCall(Begin(ts, &weights));
  for (PetscInt rejections = 0; !ts->reason; rejections++) {
    PetscBool accept = PETSC_FALSE;
    Attempt   attempt;

    PetscCall(Solve(ts, &weights, (PetscBool)(rejections > 0), &attempt));
    if (attempt == ATTEMPT_DONE) PetscCall(Decide(ts, (PetscBool)(rejections > 0), &attempt, &accept));
    if (accept) {
      PetscCall(Finish(ts));
      break;
    }
    PetscCall(Recover(ts, attempt, rejections));
    if (e->problem.S) PetscCall(ProblemWeigh(&e->problem, e->U[0], &weights));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
