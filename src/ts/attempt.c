/* The stepping loop: attempts at a step, until one is accepted or there is no point in another */
#include "ts/exprkimpl.h"

/* The vector work of an iteration in the test for over-damping, beside an evaluation of f and two products */
static const PetscReal OverdampingIterationPasses = 25;

/* The cuts of one step that do not count against the user's limit on rejections */
enum { MAX_CUTS = 1000 };

/* Counters of the run, whose increase is the work of an attempt */
typedef struct {
  PetscReal phi_cost;
  PetscInt  overdamping_iterations;
} Work;

static PetscErrorCode Attempt(TS ts, AttemptStatus *status)
{
  TS_ExpRK      *e           = (TS_ExpRK *)ts->data;
  Stages        *s           = &e->stages;
  ErrorControl  *c           = &e->error_control;
  const PetscInt evaluations = PhiGetWork(e->phi).evaluations;

  PetscFunctionBegin;
  s->budget = JacobianUpdateBudget(&e->controller);
  PhiToleranceSet(c);
  PetscCall(StagesBegin(s));
  while (s->state == STAGES_RUNNING) {
    PetscCall(StagesAdvance(s));
    if (s->state == STAGES_RUNNING) PetscCall(PhiToleranceUpdate(c));
  }
  if (s->state == STAGES_DONE) e->phi_use.evaluations = PhiGetWork(e->phi).evaluations - evaluations;
  PetscCall(ErrorControlTestAttempt(c, status));
  if (*status != ATTEMPT_ESTIMATED) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(NullSpaceKeepComponent(&e->problem, StagesSolution(s)));
  if (s->scheme->stabilized) PetscFunctionReturn(PETSC_SUCCESS);
  e->A.error   = *JacobianTestError(c);
  e->A.error_h = s->h;
  JacobianUpdateRecordError(&e->controller, e->A.error.stiffness, s->h);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds what an exponential attempt costs beyond its stages */
static void AddExponentialCost(const TS_ExpRK *e, const Work *before, AttemptResult *result)
{
  const Problem  *p = &e->problem;
  const PetscReal f = ProblemFunctionCost(p), product = e->phi_use.prediction.product_cost;
  const PetscInt  stages     = e->stages.scheme->tableau.stages;
  const PetscInt  iterations = OverdampingIterations(&e->error_control) - before->overdamping_iterations;

  result->phi_cost = PhiGetWork(e->phi).cost - before->phi_cost;
  result->cost += stages * product + result->phi_cost +
                  iterations * (f + 2 * product + OverdampingIterationPasses * ProblemPassCost(p));
}

/* Tells the controller what the attempt has cost, and what it has achieved */
static PetscErrorCode Report(TS ts, const Work *work, AttemptStatus status, PetscBool accepted)
{
  TS_ExpRK           *e      = (TS_ExpRK *)ts->data;
  const Stages       *s      = &e->stages;
  const ErrorControl *c      = &e->error_control;
  AttemptResult       result = {.h           = s->h,
                                .cost        = StagesCost(s, s->scheme, s->stabilized.degree),
                                .accepted    = accepted,
                                .over_budget = (PetscBool)(s->state == STAGES_OVER_BUDGET),
                                .adams_order = s->adams.order};

  PetscFunctionBegin;
  result.failed = (PetscBool)(status == ATTEMPT_FAILED || status == ATTEMPT_TOO_LONG || status == ATTEMPT_REFUSED);
  if (!s->scheme->stabilized) AddExponentialCost(e, work, &result);
  else if (status == ATTEMPT_ESTIMATED) result.radius = StabilityRadius(c);
  if (status == ATTEMPT_ESTIMATED && c->adaptive) result.h_opt = AdaptOptimalStep(e);
  if (s->scheme->multistep) {
    PetscCall(PetscInfo(ts, "An Adams step of order %" PetscInt_FMT " and length %g from t = %g has the error %g\n",
                        s->adams.order + 1, (double)s->h, (double)(e->problem.direction * e->problem.t),
                        (double)c->wlte));
    e->statistics.adams_attempts++;
    e->statistics.adams_orders += s->adams.order;
  }
  ControllerRecordAttempt(&e->controller, &result);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For an attempt with an error estimate. It sets the next step, unless that is for the event handler. */
static PetscErrorCode Judge(TS ts, StepKind kind, PetscInt rejections, PetscBool *accept)
{
  const PetscReal wlte = ((TS_ExpRK *)ts->data)->error_control.wlte;

  PetscFunctionBegin;
  if (kind == STEP_SUBSTEP) {
    *accept       = (PetscBool)(wlte <= 1);
    ts->time_step = AdaptNextStep(ts, ts->adapt->safety);
  } else if (kind == STEP_ORDINARY || !(wlte > 1)) PetscCall(AdaptJudgeAttempt(ts, rejections, accept));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Takes a step of at most ts->time_step from (t, u), where NULL is the solution of the TS. It leaves the step in the
  stages, and the next step size in ts->time_step. A step that is fixed, or is for an event, is not shortened: if it
  fails, it *needs_substeps, and ts->time_step is its length.
*/
PetscErrorCode ExpRKAdvance(TS ts, PetscReal t, Vec u, StepKind kind, PetscBool *needs_substeps)
{
  TS_ExpRK     *e          = (TS_ExpRK *)ts->data;
  Problem      *p          = &e->problem;
  ErrorControl *c          = &e->error_control;
  PetscBool     accept     = PETSC_FALSE;
  PetscReal     intended   = ts->time_step;
  PetscInt      rejections = 0, cuts = 0;

  PetscFunctionBegin;
  *needs_substeps = PETSC_FALSE;
  c->events       = (PetscBool)(ts->event && kind == STEP_ORDINARY);
  PetscCall(ExpRKBeginStep(ts, t, u));
  if (!ts->reason) PetscCall(ExpRKUpdateHistory(ts, kind));
  for (PetscInt attempts = 0; !ts->reason && !accept && !*needs_substeps; attempts++) {
    const Work    work = {PhiGetWork(e->phi).cost, OverdampingIterations(c)};
    AttemptStatus status;

    PetscCall(ExpRKPrepareAttempt(ts, rejections, (PetscBool)(attempts > 0)));
    if (ts->reason) break;
    *needs_substeps = (PetscBool)(kind == STEP_FOR_EVENT && e->stages.h < ProblemRoundStepSize(p, intended));
    if (*needs_substeps) break;
    PetscCall(Attempt(ts, &status));
    if (status == ATTEMPT_ESTIMATED) PetscCall(Judge(ts, kind, rejections, &accept));
    PetscCall(Report(ts, &work, status, accept));
    if (accept || status == ATTEMPT_REPEAT) continue;
    if (kind == STEP_FOR_EVENT || (status == ATTEMPT_TOO_LONG && !c->adaptive)) *needs_substeps = PETSC_TRUE;
    else if (status == ATTEMPT_CUT && cuts++ < MAX_CUTS) ts->reject++;
    else {
      PetscCall(AdaptAfterRejection(ts, status, rejections++));
      intended = ts->time_step;
    }
    /* Repeats have set the tolerances by the solution of a step that is now given up */
    if (c->counts.repeats) PetscCall(ScalingMeasureState(p, p->u, &c->norms));
    c->counts.repeats = 0;
  }
  if (*needs_substeps) ts->time_step = intended;
  if (!accept) PetscFunctionReturn(PETSC_SUCCESS);
  /* A step that was cut short says nothing against the rest of the one that was intended */
  if (cuts && ts->time_step > e->stages.h) ts->time_step = PetscMax(ts->time_step, intended - e->stages.h);
  e->restart = StepLimitEndsAtDiscontinuity(c);
  e->statistics.discontinuities += e->restart;
  ErrorControlAccept(c);
  PetscFunctionReturn(PETSC_SUCCESS);
}
