/* Before an attempt: the scheme, the step size, A, a consistent state, and the phi method, in that order */
#include "ts/prepare/prepare.h"

/* The cost of the program's Jacobian in evaluations of f, and that of copying and analyzing its entries in products */
static const PetscReal JacobianCallbackCalls = 4;
static const PetscReal JacobianSetUpProducts = 70;
/* The user's least step has to be below this fraction of a stabilized step, or that could escape the error test */
static const PetscReal MaxDtMinForStabilized = 0.1;
/*
  The first step of a run is tentative: its length is a guess, and it is shortened if its phi evaluations prove hard.
  That needs the user's least step to be below this fraction of it.
*/
static const PetscReal MaxDtMinForTentative = 1e-3;

enum {
  MIN_STABILIZED_SIZE    = 1000, /* with fewer unknowns, the overhead of calls decides, and exponential steps win */
  MAX_TENTATIVE_ATTEMPTS = 3,    /* at the first step, after which its phi evaluations have to succeed */
  RADIUS_ITERATIONS      = 4     /* of the power iteration, when stabilized steps begin */
};

static PetscBool StabilizedIsAllowed(TS ts, const StepInfo *info)
{
  const TS_ExpRK *e = (TS_ExpRK *)ts->data;
  const Problem  *p = &e->problem;

  if (!info->adaptive || !JacobianMatrix(p) || MassMatrix(p) || p->form->order > 1) return PETSC_FALSE;
  /* The user has asked for an exponential step, or counts on one number of stages */
  if (e->selected || p->settings.A || ts->trajectory || ts->poststage) return PETSC_FALSE;
  if (ts->adapt->always_accept || ts->adapt->dt_min * PetscMax(info->radius, 1 / info->h) > MaxDtMinForStabilized)
    return PETSC_FALSE;
  /* Nothing moves the stages of the recurrence into the program's domain, or asks whether they are in it */
  if (ProgramHasRestrictedDomain(p) || ts->functiondomainerror || ts->adapt->checkstage) return PETSC_FALSE;
  return (PetscBool)(e->controller.force == FORCE_STABILIZED ||
                     (p->unknowns >= MIN_STABILIZED_SIZE && PhiIsAutomatic(e->phi)));
}

/* The cost of a new A from the present source, with what the Phi object has to set up again */
static PetscReal JacobianCost(const TS_ExpRK *e)
{
  const Problem       *p          = &e->problem;
  const PhiPrediction *prediction = &e->phi_use.prediction;
  PetscReal            calls      = JacobianCallbackCalls;

  if (JacobianGetSource(p) == SOURCE_DENSE) calls = 2 * p->unknowns;
  if (JacobianGetSource(p) == SOURCE_COLORING) calls = ColoringColors(p);
  return calls * ProblemFunctionCost(p) + prediction->update_cost +
         (JacobianOrSubstitute(p) ? JacobianSetUpProducts * prediction->product_cost : 0);
}

static StepInfo GetStepInfo(TS ts, PetscInt rejections)
{
  const TS_ExpRK      *e          = (TS_ExpRK *)ts->data;
  const Problem       *p          = &e->problem;
  const PhiPrediction *prediction = &e->phi_use.prediction;
  const Scheme         stabilized = e->schemes[METHOD_STABILIZED];
  const PetscReal      h = ts->time_step, radius_of_g = JacobianMatrix(p) ? e->A.error.stiffness / e->A.error_h : 0;
  StepInfo             info = {.adaptive      = e->error_control.adaptive,
                               .rejections    = rejections,
                               .steps         = ts->steps,
                               .h             = h,
                               .steps_left    = PetscMin(PetscMax(h, p->final_time - p->t) / h, ExprkStepsLeft(ts)),
                               .rtol          = ProblemRtol(p),
                               .radius        = prediction->radius + radius_of_g,
                               .frequency     = prediction->skew,
                               .solves        = prediction->solves,
                               .vector_cost   = prediction->vector_cost,
                               .jacobian_cost = JacobianCost(e),
                               .adams_needs_history = PrepareAdamsNeedsHistory(ts)};

  if (JacobianGetSource(p) >= SOURCE_COLORING) info.next_source_cost = PATTERN_STENCIL_CALLS * ProblemFunctionCost(p);
  info.stabilized_cost[0] = StagesCost(&e->stages, stabilized, 0);
  info.stabilized_cost[1] = StagesCost(&e->stages, stabilized, 1) - info.stabilized_cost[0];
  info.stabilized_allowed = StabilizedIsAllowed(ts, &info);
  return info;
}

/* Each stabilized step measures the spectral radius for the next. If that is missing or in doubt, it is done here. */
static PetscErrorCode ChooseMethod(TS ts, const StepInfo *info, PetscBool retry)
{
  TS_ExpRK    *e      = (TS_ExpRK *)ts->data;
  Controller  *ctl    = &e->controller;
  const Method before = SwitchingMethod(ctl);

  PetscFunctionBegin;
  if (SwitchingChoose(ctl, info) != METHOD_STABILIZED) PetscFunctionReturn(PETSC_SUCCESS);
  if (!retry && !e->restart && before == METHOD_STABILIZED) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(StabilityMeasureRadius(&e->error_control, ProblemStart(&e->problem), retry ? 1 : RADIUS_ITERATIONS));
  if (before == METHOD_EXPONENTIAL) CostModelCalibrateRadius(ctl, info, StabilityRadius(&e->error_control));
  /* What a failed attempt has seen at its end still counts */
  SwitchingRecordRadius(ctl, PetscMax(StabilityRadius(&e->error_control), retry ? CostModelRadius(ctl) : 0));
  if (SwitchingHasFailed(ctl)) (void)SwitchingChoose(ctl, info);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A selected scheme without an error estimate cannot make the adaptive substeps of a fixed step */
static PetscErrorCode ChooseScheme(TS ts, StepInfo *info)
{
  TS_ExpRK    *e      = (TS_ExpRK *)ts->data;
  const Method method = SwitchingMethod(&e->controller);
  Scheme       scheme = e->schemes[method];

  PetscFunctionBegin;
  if (e->selected && (e->selected->tableau.embedded_order || !info->adaptive)) scheme = ExpRKScheme(e);
  if (method == METHOD_EXPONENTIAL) PetscCall(PrepareAdamsOrder(ts, info->rejections, &info->adams_order));
  e->stages.scheme      = info->adams_order ? e->adams : scheme;
  e->stages.adams.order = info->adams_order;
  e->stages.embedded    = info->adaptive;
  PetscCall(StagesAllocate(&e->stages, e->stages.scheme));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void SetStepSize(TS ts, StepInfo *info)
{
  TS_ExpRK *e      = (TS_ExpRK *)ts->data;
  Problem  *p      = &e->problem;
  Stages   *s      = &e->stages;
  PetscInt  degree = 0;
  PetscReal h      = PetscMin(ts->time_step, StepLimitMaxStep(&e->error_control, s->scheme));

  h = SwitchingLimitStep(&e->controller, info, h, &degree);
  if (s->scheme->stabilized) StabilizedSetDegree(&s->stabilized, degree);
  /* For an equation of second order, TS would interpolate u at the final time, and leave u' beyond it */
  if (p->form->order > 1 && ts->exact_final_time == TS_EXACTFINALTIME_INTERPOLATE && p->final_time > p->t)
    h = PetscMin(h, p->final_time - p->t);
  info->h       = h;
  ts->time_step = s->h = h = ProblemRoundStepSize(p, h);
  ProblemSetStepSize(p, h);
  /* Tentative attempts may use up half of the rejections that the user allows */
  s->tentative =
      (PetscBool)(info->adaptive && StepSizeOptimal(&e->controller) == 0 && info->rejections < MAX_TENTATIVE_ATTEMPTS &&
                  ts->adapt->dt_min < MaxDtMinForTentative * h &&
                  (ts->max_reject < 0 || 2 * info->rejections + 2 < ts->max_reject));
  if (JacobianMatrix(p)) e->A.error.stiffness *= h / e->A.error_h;
  e->A.error_h = h;
}

/*
  The scaling of multipliers follows the step size, which may have changed since the start of the step. A repeated
  attempt keeps the scaling and the norms that its solution has asked for.
*/
static PetscErrorCode RescaleMultipliers(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  Problem  *p = &e->problem;

  PetscFunctionBegin;
  if (!IndexMultipliers(p) || e->error_control.counts.repeats) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ScalingMeasureState(p, p->u, &e->error_control.norms));
  if (e->error_control.norms.rescale) PetscCall(PrepareMagnitudes(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The history follows the state, if that has to be moved */
static PetscErrorCode MeetConstraints(TS ts, PetscBool retry)
{
  TS_ExpRK        *e = (TS_ExpRK *)ts->data;
  Problem         *p = &e->problem;
  PetscObjectState before, after;

  PetscFunctionBegin;
  PetscCall(PetscObjectStateGet((PetscObject)p->u, &before));
  if (MassHasZeroRows(p) || IndexGetKind(p) != INDEX_ONE) PetscCall(PrepareConsistentState(ts, retry));
  PetscCall(PetscObjectStateGet((PetscObject)p->u, &after));
  if (after != before) PetscCall(HistoryReplaceNewest(&e->stages.history, p));
  PetscCall(ConstraintsReset(p)); /* its factors need not take up memory during the step */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Tells the Phi object what to expect, so that it can select its method and its solver */
static PetscErrorCode PreparePhi(TS ts, const StepInfo *info)
{
  TS_ExpRK      *e      = (TS_ExpRK *)ts->data;
  const Scheme   scheme = e->stages.scheme;
  const PetscInt least = scheme->multistep ? 2 : 1; /* a corrector that was negligible may not be so in a longer step */
  const PetscInt per_step =
      e->phi_use.evaluations ? PetscMax(e->phi_use.evaluations, least) : scheme->ncombinations + least;
  const PhiWorkload workload = {.h = info->h,
                                .max_h =
                                    info->adaptive ? PetscMax(info->h, e->problem.final_time - e->problem.t) : info->h,
                                .evaluations = ControllerHorizon(info) * per_step,
                                .updates     = ControllerExpectedUpdates(&e->controller, info),
                                .adaptive    = (PetscBool)(info->adaptive && !PhiGetSettings(e->phi)->tolerance_set)};

  PetscFunctionBegin;
  PetscCall(PreparePhiOperators(ts));
  PetscCall(PhiPrepare(e->phi, workload, &e->phi_use.prediction));
  e->stages.whole_rows = e->phi_use.prediction.recycles;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  `retry` says that an attempt at this step has been made before. Otherwise the error of A that the last step measured
  at its end is taken to hold still; the error control will see it if it does not.
*/
PetscErrorCode ExpRKPrepareAttempt(TS ts, PetscInt rejections, PetscBool retry)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  Problem  *p = &e->problem;
  StepInfo  info;
  IndexKind index;

  PetscFunctionBegin;
  do { /* once more if A reveals another index, since that bears on the choice of an Adams step */
    const Method before = SwitchingMethod(&e->controller);

    index = IndexGetKind(p);
    info  = GetStepInfo(ts, rejections);
    PetscCall(ChooseMethod(ts, &info, retry));
    PetscCall(ChooseScheme(ts, &info));
    SetStepSize(ts, &info);
    if (e->stages.scheme->stabilized) PetscFunctionReturn(PETSC_SUCCESS);
    if (JacobianMatrix(p) && (retry || e->restart || !info.adaptive || JacobianTestOverdamps(&e->error_control) ||
                              before != METHOD_EXPONENTIAL))
      PetscCall(PrepareMeasureJacobianError(ts));
    PetscCall(PrepareJacobian(ts, &info));
  } while (info.adams_order && index == INDEX_ONE && IndexGetKind(p) != INDEX_ONE);
  PetscCall(RescaleMultipliers(ts));
  PetscCall(MeetConstraints(ts, retry));
  if (!ts->reason) PetscCall(PreparePhi(ts, &info));
  PetscFunctionReturn(PETSC_SUCCESS);
}
