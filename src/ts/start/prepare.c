/* All that the plan and the check want done before an attempt */
#include "ts/start/start.h"

/* The cost of a new A, in evaluations of f and in products */
static const PetscReal JacobianCalls = 4, JacobianProducts = 70;
static const PetscReal SearchCalls = 400; /* of a search for the pattern of a stencil */
/* With fewer unknowns, a step costs its calls, and exponential ones are worth more */
static const PetscInt LeastStabilized = 1000;

static const PetscReal Shortened = 1e-3; /* of a first step, what its tries may leave */
static const PetscReal NearLeast = 0.1;  /* of a step: a least one that is this long may come into play */
enum { TENTATIVE_TRIES = 3, RADIUS_ITERATIONS = 4 };

/*
  Trajectories and stage hooks count on one number of stages, and a user who has tuned the Phi object on its being used.
  A step that stability has made as short as the user's least one would be accepted whatever its error.
*/
static PetscBool MayBeStabilized(TS ts, const Situation *s)
{
  const TS_ExpRK *e = (TS_ExpRK *)ts->data;
  const Problem  *p = &e->problem;

  if (!s->adaptive || e->named || p->M || p->second || p->given[0] || ts->trajectory || ts->poststage)
    return PETSC_FALSE;
  if (ts->adapt->always_accept || ts->adapt->dt_min * PetscMax(s->radius, 1 / s->h) > NearLeast) return PETSC_FALSE;
  /* Nothing moves the stages of the recurrence into the program's domain, or asks whether they are in it */
  if (p->guarded || ts->functiondomainerror || ts->adapt->checkstage) return PETSC_FALSE;
  return (PetscBool)(p->A &&
                     (e->plan.force == FORCE_STABILIZED || (p->unknowns >= LeastStabilized && PhiIsAutomatic(e->phi))));
}

static PetscErrorCode Describe(TS ts, PetscInt rejections, Situation *s)
{
  TS_ExpRK       *e = (TS_ExpRK *)ts->data;
  const Problem  *p = &e->problem;
  const PetscReal h = ts->time_step, calls = p->source == SOURCE_DENSE      ? 2 * p->unknowns
                                             : p->source == SOURCE_COLORING ? p->colors
                                                                            : JacobianCalls;

  PetscFunctionBegin;

  *s = (Situation){.adaptive      = e->check.adaptive,
                   .rejections    = rejections,
                   .steps         = ts->steps,
                   .h             = h,
                   .left          = PetscMin(PetscMax(h, p->end - p->t) / h, ExprkStepsLeft(ts)),
                   .radius        = e->prediction.radius + (p->A ? e->A.misfit.missing / e->probed : 0),
                   .lacks_history = StartLacksHistory(ts),
                   .renewal       = calls * p->cost + e->prediction.update_cost +
                              (p->entries || p->P ? JacobianProducts * e->prediction.product_cost : 0),
                   .product   = e->prediction.product_cost,
                   .skew      = e->prediction.skew,
                   .tolerance = ProblemRtol(p)};
  for (PetscInt k = 0; k < 2; k++) s->stabilized_cost[k] = StagesCost(&e->stages, e->schemes[PACE_STABILIZED], k);
  s->stabilized_cost[1] -= s->stabilized_cost[0];
  s->may_be_stabilized = MayBeStabilized(ts, s);
  s->search            = p->source >= SOURCE_COLORING ? SearchCalls * p->cost : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Between stabilized steps the check does this. What it saw at the end of an attempt that failed still counts. */
static PetscErrorCode MeasureRadius(TS ts, PetscBool again)
{
  TS_ExpRK       *e    = (TS_ExpRK *)ts->data;
  const PetscReal seen = again ? e->plan.radius : 0;

  PetscFunctionBegin;
  PetscCall(CheckMeasureStiffness(&e->check, ProblemStart(&e->problem), again ? 1 : RADIUS_ITERATIONS));
  PlanLearnRadius(&e->plan, PetscMax(e->check.stiffness, seen));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The history follows the state, if that has to be moved */
static PetscErrorCode MeetConstraints(TS ts, PetscBool doubt)
{
  TS_ExpRK        *e = (TS_ExpRK *)ts->data;
  PetscObjectState before, after;

  PetscFunctionBegin;
  PetscCall(PetscObjectStateGet((PetscObject)e->problem.u, &before));
  PetscCall(StartConsistent(ts, doubt));
  PetscCall(PetscObjectStateGet((PetscObject)e->problem.u, &after));
  if (after != before) PetscCall(HistoryAmend(&e->stages.history, &e->problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PreparePhi(TS ts, const Situation *s)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  Problem  *p = &e->problem;

  PetscFunctionBegin;
  PetscCall(StartHandOver(ts));
  PetscCall(
      PhiPrepare(e->phi,
                 (PhiWorkload){.h        = s->h,
                              .max_h    = s->adaptive ? PetscMax(s->h, p->end - p->t) : s->h,
                              .evaluations = PlanHorizon(s) * (e->requests ? e->requests
                                                                        : e->stages.scheme->ncombinations +
                                                                              (e->stages.scheme->multistep ? 2 : 1)),
                              .updates = PlanRenewals(&e->plan, s),

                              .adaptive = (PetscBool)(s->adaptive && !PhiGetSettings(e->phi)->tolerance_set)},
                 &e->prediction));
  e->stages.whole = e->prediction.recycles;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Sets the scheme, the step, A and the plan of the Phi object. What the last attempt saw of A at its end is taken to hold
  still, unless there is `doubt`: the check will see it if it does not.
*/
PetscErrorCode ExpRKPrepare(TS ts, PetscInt rejections, PetscBool doubt)
{
  TS_ExpRK       *e             = (TS_ExpRK *)ts->data;
  const Pace      before        = e->plan.pace;
  const PetscBool was_index_one = (PetscBool)(e->problem.index == INDEX_ONE);
  Situation       situation;
  Scheme          scheme;
  PetscInt        degree = 0;

  PetscFunctionBegin;
  PetscCall(Describe(ts, rejections, &situation));
  if (PlanPace(&e->plan, &situation) == PACE_STABILIZED && (doubt || e->restart || before != e->plan.pace)) {
    PetscCall(MeasureRadius(ts, doubt));
    if (e->plan.broken) (void)PlanPace(&e->plan, &situation);
  }
  scheme = e->schemes[e->plan.pace];
  if (e->named && (e->named->tableau.embedded_order || !e->check.adaptive)) scheme = ExpRKScheme(e);
  if (e->plan.pace == PACE_EXPONENTIAL) PetscCall(StartAdamsOrder(ts, rejections, &situation.order));
  if (situation.order) scheme = e->adams;
  e->stages.adams.order = situation.order;
  PetscCall(StagesAllocate(&e->stages, e->stages.scheme = scheme));
  ts->time_step = situation.h =
      PlanStep(&e->plan, &situation, PetscMin(ts->time_step, CheckLongestStep(&e->check, scheme)), &degree);
  if (scheme->stabilized) StabilizedSetDegree(&e->stages.stabilized, degree);
  /* TS would interpolate u at the final time, and leave u' beyond it */
  if (e->problem.second && ts->exact_final_time == TS_EXACTFINALTIME_INTERPOLATE && e->problem.end > e->problem.t)
    ts->time_step = situation.h = PetscMin(ts->time_step, e->problem.end - e->problem.t);
  ts->time_step = ProblemRoundStep(&e->problem, ts->time_step);
  ProblemSetEnd(&e->problem, ts->time_step);
  e->stages.h         = ts->time_step;
  e->stages.embedded  = e->check.adaptive;
  e->stages.tentative = (PetscBool)(e->check.adaptive && !e->plan.quality && rejections < TENTATIVE_TRIES &&
                                    ts->adapt->dt_min < Shortened * ts->time_step &&
                                    (ts->max_reject < 0 || 2 * rejections + 2 < ts->max_reject));
  if (e->problem.A) e->A.misfit.missing *= ts->time_step / e->probed;
  e->probed = ts->time_step;
  if (scheme->stabilized) PetscFunctionReturn(PETSC_SUCCESS);
  if (e->problem.A && (doubt || e->restart || !e->check.adaptive || e->check.unfit || before != e->plan.pace))
    PetscCall(StartProbe(ts));
  PetscCall(StartLinearize(ts, &situation));
  /* The index, which only A reveals, bears on the choice of an Adams step */
  if (situation.order && was_index_one && e->problem.index != INDEX_ONE) {
    PetscCall(ExpRKPrepare(ts, rejections, doubt));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (e->problem.algebraic || e->problem.index != INDEX_ONE) PetscCall(MeetConstraints(ts, doubt));
  PetscCall(ShiftReset(&e->problem.constraints));
  if (!ts->reason) PetscCall(PreparePhi(ts, &situation));
  PetscFunctionReturn(PETSC_SUCCESS);
}
