/* The one stepping loop: attempts, until one is accepted or there is no point in another */
#include "ts/exprkimpl.h"

static const PetscReal DefaultLeast  = 1e-20; /* PETSc's least step; only one that the user has set excuses an error */
static const PetscReal DefaultSafety = 0.9, DefaultClip = 10; /* likewise */
static const PetscReal Sliver = 1e-3; /* the error of a step that is too short to move the time, as events leave them */
static const PetscReal Guess  = 0.3;  /* the safety factor on an error that was only foreseen */
static const PetscReal Impatience = 0.1;   /* a further factor on the step with each rejection from the fourth on */
static const PetscReal Exact      = 1e-10; /* an error that counts as none */

static const PetscReal IterationPasses = 25;  /* of the check's GMRES, beside an evaluation and two products */

enum { PATIENT = 3, MOST_REJECTIONS = 1000, MOST_CUTS = 1000 };

/* The step that would have met the tolerance exactly */
static PetscReal Quality(const TS_ExpRK *e)
{
  return e->stages.h * PetscPowReal(PetscMax(e->check.wlte, Exact), -1.0 / CheckOrder(&e->check));
}

/* The step that the adaptor's own rule gives */
static PetscReal Control(TS ts, PetscReal safety)
{
  const TS_ExpRK *e = (TS_ExpRK *)ts->data;

  return PetscClipInterval(safety * Quality(e), e->stages.h * ts->adapt->clip[0], e->stages.h * ts->adapt->clip[1]);
}

static PetscErrorCode Attempt(TS ts, Verdict *verdict)
{
  TS_ExpRK        *e      = (TS_ExpRK *)ts->data;
  const PetscInt   before = PhiGetWork(e->phi).evaluations;
  const PetscInt64 calls  = e->problem.calls;

  PetscFunctionBegin;
  *verdict            = VERDICT_PENDING;
  e->check.iterations = 0;
  e->stages.budget    = PlanBudget(&e->plan);
  CheckSetDemands(&e->check);
  PetscCall(StagesBegin(&e->stages));
  while (e->stages.state == STAGES_GOING) {
    PetscCall(StagesAdvance(&e->stages));
    if (e->stages.state == STAGES_GOING) PetscCall(CheckProgress(&e->check));
  }
  if (e->stages.state == STAGES_DONE) e->requests = PhiGetWork(e->phi).evaluations - before;
  e->calls = (PetscReal)(e->problem.calls - calls);
  PetscCall(CheckAttempt(&e->check, verdict));
  if (*verdict == VERDICT_MEASURED) PetscCall(ProblemKeepNullMode(&e->problem, StagesSolution(&e->stages)));
  if (*verdict == VERDICT_MEASURED && !e->stages.scheme->stabilized) {
    e->A.misfit     = e->check.misfit;
    e->probed       = e->stages.h;
    e->plan.missing = e->A.misfit.missing / e->stages.h;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The adaptor knows only steps forward, so it is shown the time as exprk has it; and no span */
PetscErrorCode ExpRKChoose(TS ts, PetscReal h, PetscReal *next, PetscBool *accept)
{
  const Problem      *p    = &((TS_ExpRK *)ts->data)->problem;
  const PetscReal     time = ts->ptime, end = ts->max_time;
  const ExprkTimeSpan span = ExprkSpan(ts);
  PetscErrorCode      code;

  PetscFunctionBegin;
  ts->ptime *= p->direction;
  ts->max_time  = span ? PETSC_MAX_REAL : p->end;
  ExprkSpan(ts) = NULL;
  code          = TSAdaptChoose(ts->adapt, ts, h, NULL, next, accept);
  ExprkSpan(ts) = span;
  ts->ptime     = time;
  ts->max_time  = end;
  PetscCall(code);
  if (span && *accept && ts->exact_final_time == TS_EXACTFINALTIME_MATCHSTEP && !ExprkEventHoldsStep(ts))
    *next = SpanNextStep(ts, h, *next);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The basic adaptor gets the plan's advice, as long as the user has left its rule alone. After an Adams step, the advice
  is the next length itself.
*/
static PetscErrorCode Choose(TS ts, PetscReal *next, PetscBool *accept)
{
  TS_ExpRK       *e      = (TS_ExpRK *)ts->data;
  const Checker  *c      = &e->check;
  const TSAdapt   adapt  = ts->adapt;
  const PetscBool adams  = e->stages.scheme->multistep;
  const PetscReal safety = adapt->safety, clip[2] = {adapt->clip[0], adapt->clip[1]};
  const PetscReal ratio = adams ? PlanOrder(&e->plan, &e->stages.adams, c->truncation, c->wlte) : 0;
  PetscBool       advised;
  PetscErrorCode  code;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)adapt, TSADAPTBASIC, &advised));
  if (!c->adaptive || safety != DefaultSafety || clip[1] != DefaultClip) advised = PETSC_FALSE;
  if (advised) adapt->clip[1] *= PlanStride(&e->plan, e->stages.h, CheckSpacing(c));
  if (advised && adams) {
    const PetscReal least = e->stages.adams.points > 1 ? clip[0] : 0; /* the first step is only a guess */

    adapt->clip[0] = adapt->clip[1] = PetscClipInterval(ratio, least, adapt->clip[1]);
  } else if (advised) {
    adapt->safety *= PlanCaution(&e->plan, Quality(e), (PetscBool)(c->wlte <= 1));
  }
  code          = ExpRKChoose(ts, e->stages.h, next, accept);
  adapt->safety = safety;
  PetscCall(PetscArraycpy(adapt->clip, clip, 2));
  PetscCall(code);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Asks the adaptor, which also sets the next step. Some accept more than the tolerance. */
static PetscErrorCode AskAdaptor(TS ts, PetscBool rejected, PetscBool *accept)
{
  TS_ExpRK       *e       = (TS_ExpRK *)ts->data;
  const Scheme    s       = e->stages.scheme;
  const TSAdapt   adapt   = ts->adapt;
  const PetscReal h       = e->stages.h;
  const PetscBool excused = (PetscBool)(adapt->always_accept || (adapt->dt_min > DefaultLeast &&
                                                                 h < (1 + PETSC_SQRT_MACHINE_EPSILON) * adapt->dt_min));
  PetscReal       next;

  PetscFunctionBegin;
  PetscCall(ProblemPutState(&e->problem, StagesSolution(&e->stages)));
  PetscCall(TSAdaptCandidatesClear(adapt));
  PetscCall(TSAdaptCandidateAdd(adapt, s->name, s->tableau.order, 1, 1, s->ncombinations + 1, PETSC_TRUE));
  *accept = (PetscBool)!rejected;
  PetscCall(Choose(ts, &next, accept));
  if (*accept && e->check.wlte > 1 && !excused)
    *accept = PETSC_FALSE, next = Control(ts, adapt->safety * adapt->reject_safety);
  /* A step that moves the solution and not the time is a blow-up */
  if (e->problem.t + h == e->problem.t && e->check.wlte > Sliver) *accept = PETSC_FALSE, next = h;
  ts->time_step = next;
  if (!*accept) PetscCall(ProblemPutState(&e->problem, e->problem.u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After an attempt that was not accepted: shortens the step, or ends the run */
static PetscErrorCode Recover(TS ts, Verdict verdict, PetscInt rejections)
{
  TS_ExpRK       *e        = (TS_ExpRK *)ts->data;
  Checker        *c        = &e->check;
  const PetscInt  most     = ts->max_reject < 0 ? MOST_REJECTIONS : ts->max_reject;
  const PetscReal t        = e->problem.t;

  PetscFunctionBegin;
  ts->reject++;
  if (verdict == VERDICT_HOPELESS) ts->time_step = PetscMin(Control(ts, Guess), e->stages.h / 2);
  if (verdict >= VERDICT_UNSOUND && c->adaptive) ts->time_step *= ts->adapt->scale_solve_failed;
  if (c->adaptive && rejections >= PATIENT + (verdict == VERDICT_MEASURED && c->wlte < 2) && ts->adapt->dt_min <= DefaultLeast &&
      t + Impatience * Impatience * ts->time_step > t)
    ts->time_step *= Impatience;
  if (verdict == VERDICT_REFUSED)
    PetscCall(PetscStrncpy(
        c->failure,
        "the program's domain or stage check refuses every step that was tried; try a smaller " EXPRK_OPTION_STEP
        " or a larger " EXPRK_OPTION_REJECTIONS,
        sizeof(c->failure)));
  else if (verdict < VERDICT_UNSOUND)
    PetscCall(PetscSNPrintf(c->failure, sizeof(c->failure),
                            "the error estimate is %g times the tolerance at the step %g; the solution may blow up or "
                            "jump here. Try a smaller " EXPRK_OPTION_STEP ", a larger " EXPRK_OPTION_REJECTIONS
                            ", or -ts_type bdf",
                            (double)c->wlte, (double)e->stages.h));
  if (rejections >= most || t + ts->time_step == t || (verdict == VERDICT_FAILED && !c->adaptive))
    PetscCall(ExpRKStop(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Learn(TS ts, Verdict verdict, PetscBool accepted, PetscReal phi_cost)
{
  TS_ExpRK      *e      = (TS_ExpRK *)ts->data;
  const Stages  *s      = &e->stages;
  const PetscInt stages = s->scheme->tableau.stages;

  Outcome outcome = {.h        = s->h,
                     .cost     = StagesCost(s, s->scheme, s->stabilized.degree),
                     .accepted = accepted,
                     .order    = s->adams.order,
                     .stopped  = (PetscBool)(s->state == STAGES_STOPPED),
                     .failed   = (PetscBool)(verdict == VERDICT_HOPELESS || verdict >= VERDICT_REFUSED)};

  PetscFunctionBegin;
  if (!s->scheme->stabilized) {
    outcome.requests = PhiGetWork(e->phi).cost - phi_cost +
                       PetscMax(e->calls - stages, 0) * e->problem.cost * (e->A.source == SOURCE_MATRIX_FREE);
    outcome.cost +=
        stages * e->prediction.product_cost + outcome.requests +
        e->check.iterations * (e->problem.cost + 2 * e->prediction.product_cost + IterationPasses * e->problem.pass);
  } else if (verdict == VERDICT_MEASURED) outcome.stiffness = e->check.stiffness;
  if (verdict == VERDICT_MEASURED && e->check.adaptive) outcome.quality = Quality(e);
  if (s->scheme->multistep) {
    PetscCall(PetscInfo(ts, "An Adams step of order %" PetscInt_FMT " and length %g from t = %g has the error %g\n",
                        s->adams.order + 1, (double)s->h, (double)(e->problem.direction * e->problem.t),
                        (double)e->check.wlte));
    e->multistep.attempts++;
    e->multistep.orders += s->adams.order;
  }
  PlanLearn(&e->plan, &outcome);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Takes a step of at most ts->time_step from (t, u), where NULL is the solution of the TS, and leaves it in the stages and the next one in ts->time_step. An
  `inner` step is no business of the adaptor's. One that is fixed, or set by an event, is not shortened: if it fails, it is not *sound.
*/
PetscErrorCode ExpRKAdvance(TS ts, PetscReal t, Vec u, PetscBool inner, PetscBool *sound)
{
  TS_ExpRK       *e          = (TS_ExpRK *)ts->data;
  Checker        *c          = &e->check;
  const PetscBool held       = (PetscBool)(!inner && c->adaptive && ExprkEventHoldsStep(ts));
  PetscBool       accept     = PETSC_FALSE;
  PetscReal       intended   = ts->time_step;
  PetscInt        rejections = 0, cuts = 0;

  PetscFunctionBegin;
  *sound     = PETSC_TRUE;
  c->watched = (PetscBool)(ts->event && !inner && !held);
  PetscCall(ExpRKBegin(ts, t, u));
  if (!ts->reason) PetscCall(ExpRKRecord(ts, (PetscBool)(inner || held)));
  for (PetscInt tries = 0; !ts->reason && !accept && *sound; tries++) {
    const PetscReal phi_cost = PhiGetWork(e->phi).cost;
    Verdict         verdict;

    PetscCall(ExpRKPrepare(ts, rejections, (PetscBool)(tries > 0)));
    if (ts->reason) break;
    if (held && e->stages.h < ProblemRoundStep(&e->problem, intended)) {
      *sound = PETSC_FALSE;
      break;
    }
    PetscCall(Attempt(ts, &verdict));
    if (verdict == VERDICT_MEASURED && inner)
      accept = (PetscBool)(c->wlte <= 1), ts->time_step = Control(ts, ts->adapt->safety);
    else if (verdict == VERDICT_MEASURED && !(held && c->wlte > 1))
      PetscCall(AskAdaptor(ts, (PetscBool)(rejections > 0), &accept));
    PetscCall(Learn(ts, verdict, accept, phi_cost));
    if (accept || verdict == VERDICT_REPEAT) continue;
    if (held || (verdict == VERDICT_UNSOUND && !c->adaptive)) *sound = PETSC_FALSE;
    else if (verdict == VERDICT_CUT && cuts++ < MOST_CUTS) ts->reject++;
    else {
      PetscCall(Recover(ts, verdict, rejections++));
      intended = ts->time_step;
    }
    if (c->repeats) PetscCall(ProblemWeigh(&e->problem, e->problem.u, &c->weights));
    c->repeats = 0;
  }
  if (!*sound) ts->time_step = intended;
  if (!accept) PetscFunctionReturn(PETSC_SUCCESS);
  /* A step that was cut short says nothing against the rest of the one that was intended */
  if (cuts && ts->time_step > e->stages.h) ts->time_step = PetscMax(ts->time_step, intended - e->stages.h);
  e->restart = (PetscBool)(c->jump && e->stages.h == c->limit - t);
  e->jumps += e->restart;
  c->proven     = PETSC_TRUE;
  c->resting    = e->stages.resting;
  c->failure[0] = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}
