/* A step: attempts, until the adaptor accepts one or there is no point in another */
#include "ts/exprkimpl.h"

static const PetscReal FixedTolerance = 1e-10; /* of the Phi object, when there is no step tolerance to follow */
enum { MOST_REPEATS = 4 };

/* Ends the run. TSStep() would raise the error too, but without the cause. */
static PetscErrorCode Stop(TS ts, TSConvergedReason reason)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  ts->reason = reason;
  PetscCall(PetscInfo(ts, "%s\n", e->failure));
  PetscCheck(!ts->errorifstepfailed, PetscObjectComm((PetscObject)ts), PETSC_ERR_NOT_CONVERGED,
             "exprk cannot step from t = %g (%s): %s", (double)ts->ptime, TSConvergedReasons[reason], e->failure);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A tenth of the step's tolerance. Steps that are kept short for other reasons are many, and their errors would add up,
  so it is also held to a small part of the change that the step makes.
*/
static void SetTolerance(TS ts, const Weights *weights)
{
  TS_ExpRK       *e     = (TS_ExpRK *)ts->data;
  const PetscReal share = TUNE("THETA", 0.1) * weights->allowed;

  e->rtol = e->phi->tolerance_set ? e->phi->rtol : e->adaptive ? 0 : FixedTolerance;
  if (e->adaptive && !e->phi->tolerance_set)
    e->atol = PetscClipInterval(1e-3 * e->speed * ts->time_step, (e->speed > 0 ? 0.01 : 1) * share, share);
  else
    e->atol = PetscMax(e->phi->atol,
                       e->rtol * (ts->rtol > 0 ? PetscMin(weights->norm, weights->allowed / ts->rtol) : weights->norm));
}

static PetscErrorCode Weigh(TS ts, Vec u, Weights *weights)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  Problem  *p = &e->problem;

  PetscFunctionBegin;
  PetscCall(ProblemWeigh(p, u, weights));
  if (!weights->rescale || PetscIsInfOrNanReal(weights->norm)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemRescale(p, u));
  if (p->A) PetscCall(ProblemScaleOperators(p));
  if (p->A) PetscCall(ExpRKHandOver(ts));
  PetscCall(ProblemWeigh(p, u, weights));
  weights->rescale = PETSC_TRUE;
  e->speed         = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Stage 0 */
static PetscErrorCode Begin(TS ts, Weights *weights)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  Problem  *p = &e->problem;
  PetscBool fixed;
  PetscReal norm;

  PetscFunctionBegin;
  if (!p->zero || (!ts->steps && !ts->steprollback)) PetscCall(ExpRKStartAfresh(ts));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts->adapt, TSADAPTNONE, &fixed));
  e->adaptive      = (PetscBool)(!fixed && e->scheme->tableau.embedded_order > 0);
  e->complete      = PETSC_FALSE;
  e->failure[0]    = 0;
  e->refresh.fresh = PETSC_FALSE;
  e->refresh.age++;
  p->t = ts->ptime;
  PetscCall(VecCopy(ts->vec_sol, e->U[0]));
  PetscCall(TSPreStage(ts, p->t));
  PetscCall(TSPostStage(ts, p->t, 0, e->U));
  PetscCall(ProblemResidual(p, p->t, e->U[0], NULL, e->D[0]));
  PetscCall(VecScale(e->D[0], -1));
  PetscCall(VecNorm(e->D[0], NORM_2, &norm));
  PetscCall(Weigh(ts, e->U[0], weights));
  p->size = weights->largest > 0 ? weights->largest : norm > 0 ? PetscMin(norm * ts->time_step, 1) : 1;
  if (PetscIsInfOrNanReal(norm + weights->norm)) {
    PetscCall(PetscSNPrintf(e->failure, sizeof(e->failure),
                            "the solution, or the program's function at it, is not finite; check %s",
                            ts->steps ? "for a blow-up, and try a shorter step" : "the initial condition"));
    PetscCall(Stop(ts, TS_DIVERGED_STEP_REJECTED));
  } else if (!p->mass_known) PetscCall(ProblemFindMass(p, ts->time_step));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Try(TS ts, PetscBool rejected, Attempt *attempt)
{
  TS_ExpRK       *e = (TS_ExpRK *)ts->data;
  const PetscReal h = e->h = ts->time_step, left = PetscMax(h, ts->max_time - ts->ptime);
  const PetscReal steps = PetscMin(PetscMin(left / h, ts->max_steps - ts->steps), e->adaptive ? 4 + ts->steps : 1e3);

  PetscFunctionBegin;
  if (rejected) PetscCall(TSPreStage(ts, ts->ptime));
  PetscCall(ExpRKRefresh(ts, rejected));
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

/* The error estimate, and how fast the solution moves */
static PetscErrorCode Measure(TS ts)
{
  TS_ExpRK      *e      = (TS_ExpRK *)ts->data;
  const PetscInt s      = e->scheme->tableau.stages;
  Vec            change = e->problem.work[0];
  PetscReal      absolute, relative;

  PetscFunctionBegin;
  e->wlte = -1;
  if (!e->adaptive) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSErrorWeightedNorm(ts, e->U[s], e->U[s + 1], ts->adapt->wnormtype, &e->wlte, &absolute, &relative));
  e->wlte *= e->refresh.excess;
  PetscCall(VecWAXPY(change, -1, e->U[0], e->U[s]));
  if (e->problem.S) PetscCall(VecPointwiseMult(change, change, e->problem.S));
  PetscCall(VecNorm(change, NORM_2, &e->speed));
  e->speed /= e->h;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The tolerances were set by the old solution, and the error is judged by the new one. If that is far smaller, or needs
  another scaling, the attempt is repeated; if it is lost in the rounding of the old one, the step is too long.
*/
static PetscErrorCode Solve(TS ts, Weights weights, PetscBool rejected, Attempt *attempt)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  SetTolerance(ts, &weights);
  for (PetscInt repeat = 0; repeat <= MOST_REPEATS; repeat++) {
    const PetscReal used = e->atol, old = weights.allowed;

    PetscCall(TryWithMass(ts, (PetscBool)(rejected || repeat), attempt));
    if (*attempt != ATTEMPT_DONE) break;
    PetscCall(ProblemWeigh(&e->problem, e->U[e->scheme->tableau.stages], &weights));
    if (PetscIsInfOrNanReal(weights.norm)) {
      PetscCall(PetscStrncpy(e->failure, "the solution overflows; check the sign of the operator, or for a blow-up",
                             sizeof(e->failure)));
      *attempt = ATTEMPT_FAILED;
      break;
    }
    PetscCall(Measure(ts));
    if (repeat == MOST_REPEATS ||
        (!weights.rescale && (!e->adaptive || e->wlte > 1 || e->phi->tolerance_set || used < 0.5 * weights.allowed))) {
      if (e->adaptive && weights.allowed < 1e-3 * old)
        e->wlte = PetscMax(e->wlte, PHI_FLOOR * e->speed * e->h / PetscMax(weights.allowed, 1e-10 * old));
      break;
    }
    if (weights.rescale) PetscCall(Weigh(ts, e->U[e->scheme->tableau.stages], &weights));
    SetTolerance(ts, &weights);
    if (!weights.rescale) weights.allowed = old;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Asks the program and the adaptor. If they refuse, the solution is restored and the step is shorter. */
static PetscErrorCode Decide(TS ts, PetscBool rejected, PetscBool *accept)
{
  TS_ExpRK    *e = (TS_ExpRK *)ts->data;
  const Scheme s = e->scheme;
  PetscReal    next;

  PetscFunctionBegin;
  PetscCall(TSAdaptCheckStage(ts->adapt, ts, ts->ptime + e->h, e->U[s->tableau.stages], accept));
  if (!*accept) PetscFunctionReturn(PETSC_SUCCESS);
  if (e->adaptive) ExpRKJudgeTrial(ts);
  PetscCall(VecCopy(e->U[s->tableau.stages], ts->vec_sol));
  PetscCall(TSAdaptCandidatesClear(ts->adapt));
  PetscCall(TSAdaptCandidateAdd(ts->adapt, s->name, s->tableau.order, 1, 1, s->ncombinations + 1, PETSC_TRUE));
  *accept = (PetscBool)!rejected;
  PetscCall(TSAdaptChoose(ts->adapt, ts, e->h, NULL, &next, accept));
  ts->time_step = next;
  if (*accept) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCopy(e->U[0], ts->vec_sol));
  PetscCall(PetscSNPrintf(e->failure, sizeof(e->failure),
                          "the error estimate is %g times the tolerance at the step %g; the solution may blow up or "
                          "jump here. Try a smaller -ts_dt, a larger -ts_max_reject, or -ts_type bdf",
                          (double)e->wlte, (double)e->h));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Finish(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  e->complete   = PETSC_TRUE;
  e->failure[0] = 0;
  ts->ptime += e->h;
  /* Rounding in the sum of the steps is no reason for another step, or for interpolating */
  if (ts->exact_final_time != TS_EXACTFINALTIME_STEPOVER &&
      PetscIsCloseAtTol(ts->ptime, ts->max_time, 32 * PETSC_MACHINE_EPSILON, 0) &&
      PetscAbsReal(ts->ptime - ts->max_time) < 1e-8 * e->h)
    ts->ptime = ts->max_time;
  if (ts->ptime >= ts->max_time || ts->steps + 1 >= ts->max_steps)
    PetscCall(PetscObjectViewFromOptions((PetscObject)e->phi, NULL, "-phi_view"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSStep_ExpRK(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  Weights   weights;

  PetscFunctionBegin;
  PetscCheck(ts->time_step > 0, PetscObjectComm((PetscObject)ts), PETSC_ERR_SUP,
             "The step is %g, and exprk only steps forward in time: use a positive -ts_dt", (double)ts->time_step);
  PetscCall(Begin(ts, &weights));
  for (PetscInt rejections = 0; !ts->reason; rejections++) {
    PetscBool accept = PETSC_FALSE;
    Attempt   attempt;

    PetscCall(Solve(ts, weights, (PetscBool)(rejections > 0), &attempt));
    if (attempt != ATTEMPT_FAILED)
      PetscCall(PetscStrncpy(e->failure,
                             "the program's domain or stage check refuses every step that was tried; try a smaller "
                             "-ts_dt or a larger -ts_max_reject",
                             sizeof(e->failure)));
    if (attempt == ATTEMPT_DONE) PetscCall(Decide(ts, (PetscBool)(rejections > 0), &accept));
    if (accept && (ts->ptime + e->h > ts->ptime || e->wlte < 1e-3)) {
      PetscCall(Finish(ts));
      break;
    }
    ts->reject++;
    if (attempt == ATTEMPT_FAILED && e->adaptive) ts->time_step *= ts->adapt->scale_solve_failed;
    if (accept)
      PetscCall(PetscStrncpy(e->failure, "the step has fallen below the resolution of t; the solution may blow up here",
                             sizeof(e->failure)));
    if (accept) PetscCall(VecCopy(e->U[0], ts->vec_sol));
    if (accept || (attempt == ATTEMPT_FAILED && !e->adaptive) || ts->ptime + ts->time_step == ts->ptime ||
        (ts->max_reject >= 0 && rejections >= ts->max_reject) || rejections > 1000)
      PetscCall(Stop(ts, TS_DIVERGED_STEP_REJECTED));
    else if (e->problem.S) PetscCall(ProblemWeigh(&e->problem, e->U[0], &weights));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
