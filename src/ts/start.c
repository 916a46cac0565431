/* The start of a step, and all that the plan and the check want done before an attempt */
#include "ts/exprkimpl.h"

/* Violations of the constraints, over the size of their rows */
static const PetscReal Met       = 1e-12; /* rounding */
static const PetscReal Bearable  = 1e-8;  /* if Newton's method gets no further */
static const PetscReal Broken    = 10;    /* tolerances: more than a step leaves, so the equation has changed */
static const PetscReal FixedLeft = 1e-7;  /* what stands for the tolerance with fixed steps */
enum { MOST_NEWTON_STEPS = 50, MOST_HALVINGS = 10 };

/* Costs: of a new A in evaluations of f and in products, and of a stage in passes */
static const PetscReal JacobianCalls = 4, JacobianProducts = 30, ColoringCalls = 10, ExplicitPasses = 8;
enum {
  LEAST_EXPLICIT = 1000
}; /* unknowns: below, a step costs its calls, and exact ones are worth more than cheap ones */

/* F, and the weights of the state. `valid` is a state near it at which f is defined, or NULL. */
static PetscErrorCode Evaluate(TS ts, Vec valid, PetscBool *finite)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  Problem  *p = &e->problem;
  PetscReal norm;

  PetscFunctionBegin;
  e->A.fresh = PETSC_FALSE;
  PetscCall(ProblemResidual(p, p->t, p->u, NULL, p->F));
  PetscCall(VecNorm(p->F, NORM_2, &norm));
  if (PetscIsInfOrNanReal(norm) && valid) {
    p->guarded = PETSC_TRUE;
    PetscCall(ProblemGuardedResidual(p, p->t, valid, p->u, p->F));
    PetscCall(VecNorm(p->F, NORM_2, &norm));
  }
  PetscCall(VecScale(p->F, -1));
  PetscCall(ProblemWeigh(p, p->u, &e->check.weights));
  *finite = (PetscBool)!PetscIsInfOrNanReal(norm + e->check.weights.norm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The scaling and the sizes, for the weights */
static PetscErrorCode Measure(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  Problem  *p = &e->problem;

  PetscFunctionBegin;
  if (e->check.weights.rescale) {
    PetscCall(ProblemRescale(p, p->u));
    PetscCall(ProblemScaleOperators(p, PETSC_TRUE));
    PetscCall(ProblemWeigh(p, p->u, &e->check.weights));
    e->check.speed = 0;
  }
  PetscCall(ProblemMeasure(p, &e->check.weights, ts->time_step));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Stage 0. The state of the step before stays in row 1, until that is computed. */
PetscErrorCode ExpRKBegin(TS ts, PetscReal t, Vec u)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  Problem  *p = &e->problem;
  Vec      *U = e->stages.U, before = p->u;
  PetscBool finite;

  PetscFunctionBegin;
  PetscCall(ExprkCopy(u, U[1]));
  p->u = U[1], U[1] = U[0], U[0] = p->u;
  p->adaptive         = e->check.adaptive;
  e->check.failure[0] = 0;
  e->check.repeats = e->check.event_cuts = 0;
  e->check.new_mass                      = PETSC_FALSE;
  e->check.limit                         = PETSC_MIN_REAL;
  e->check.jump                          = PETSC_FALSE;
  if (e->restart) e->check.proven = e->check.resting = PETSC_FALSE;
  ProblemSetStart(p, t, ts->time_step);
  PetscCall(StagesCallHooks(&e->stages, 0, t));
  if (p->mass_known) PetscCall(ProblemHoldConstraints(p));
  PetscCall(Evaluate(ts, before, &finite));
  if (!finite) {
    PetscCall(PetscSNPrintf(e->check.failure, sizeof(e->check.failure),
                            "the solution, or the program's function at it, is not finite; check %s",
                            before ? "for a blow-up, and try a shorter step" : "the initial condition"));
    PetscCall(ExpRKStop(ts));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(Measure(ts));
  if (p->mass_known && !(p->idle && e->restart)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemFindMass(p, ts->time_step));
  PetscCall(ProblemHoldConstraints(p));
  if (p->atol) PetscCall(ProblemWeigh(p, p->u, &e->check.weights));
  if (p->atol) PetscCall(Measure(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Probe(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  PetscCall(ProblemProbe(&e->problem, ProblemStart(&e->problem), e->probed = ts->time_step, &e->A.misfit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Take(TS ts, Remedy remedy, PetscBool planned)
{
  TS_ExpRK *e      = (TS_ExpRK *)ts->data;
  Source    source = remedy == REMEDY_BACK ? e->plan.fallback : e->A.source;
  PetscBool changed;

  PetscFunctionBegin;
  if (remedy == REMEDY_BETTER) PetscCall(ProblemNextSource(&e->problem, e->A.source, &source));
  if (remedy != REMEDY_RENEW) e->A.last = (PetscBool)(source == SOURCE_NONE);
  if (source == SOURCE_NONE) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemLinearize(&e->problem, source, &changed));
  PetscCall(PetscInfo(ts, "A from source %d%s at t = %g, for the %s; the missing stiffness was %g\n", (int)source,
                      changed ? "" : ", unchanged,", (double)e->problem.t, planned ? "plan" : "check",
                      (double)e->A.misfit.missing));
  PlanTaken(&e->plan, remedy, planned, changed);
  e->A.source = source;
  e->A.fresh  = PETSC_TRUE;
  PetscCall(Probe(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Does what the plan wishes, if there is a situation for it, and then what the check demands */
static PetscErrorCode Linearize(TS ts, const Situation *situation)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  Remedy    remedy;

  PetscFunctionBegin;
  if (!e->problem.A) {
    e->A = (Linearization){.source = SOURCE_GIVEN};
    PetscCall(Take(ts, e->problem.given[0] ? REMEDY_RENEW : REMEDY_BETTER, PETSC_FALSE));
  }
  while (situation && (remedy = PlanOperator(&e->plan, situation, &e->A))) PetscCall(Take(ts, remedy, PETSC_TRUE));
  do {
    PetscCall(CheckOperator(&e->check, &e->A, ts->time_step, &remedy));
    if (remedy) PetscCall(Take(ts, remedy, PETSC_FALSE));
  } while (remedy);
  PetscCall(ProblemCheckIndex(&e->problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One damped Newton step; the violation is left as it is if none lowers it */
static PetscErrorCode NewtonStep(TS ts, PetscReal *violation, PetscBool *lowered)
{
  TS_ExpRK *e    = (TS_ExpRK *)ts->data;
  Problem  *p    = &e->problem;
  Vec       step = e->stages.D[1], from = e->stages.D[0];
  PetscReal after = PETSC_MAX_REAL;
  PetscBool solved, finite;

  PetscFunctionBegin;
  PetscCall(ProblemConstraintStep(p, step, &solved));
  PetscCall(VecCopy(p->u, from));
  for (PetscInt k = 0; k < MOST_HALVINGS && solved && !(after < *violation); k++) {
    PetscCall(VecWAXPY(p->u, ldexp(1, (int)-k), step, from));
    PetscCall(Evaluate(ts, NULL, &finite));
    if (finite) PetscCall(ProblemViolation(p, &after));
  }
  *lowered = (PetscBool)(after < *violation);
  if (!*lowered) PetscCall(VecCopy(from, p->u));
  if (!*lowered) PetscCall(Evaluate(ts, NULL, &finite));
  PetscCall(Measure(ts));
  PetscCall(Probe(ts));
  PetscCall(Linearize(ts, NULL));
  PetscCall(ProblemViolation(p, violation));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A state that violates its constraints would jump at once, which no polynomial in the stages can follow */
static PetscErrorCode MakeConsistent(TS ts, PetscBool doubt)
{
  TS_ExpRK       *e       = (TS_ExpRK *)ts->data;
  const PetscReal left    = e->check.adaptive ? ProblemRtol(&e->problem) : FixedLeft;
  PetscBool       lowered = PETSC_TRUE;
  PetscReal       violation;

  PetscFunctionBegin;
  PetscCall(ProblemViolation(&e->problem, &violation));
  if (violation <= (e->restart ? Met : doubt ? left / Broken : Broken * left)) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt count = 0; count < MOST_NEWTON_STEPS && lowered && violation > Met; count++)
    PetscCall(NewtonStep(ts, &violation, &lowered));
  if (violation <= PetscMax(Bearable, left / Broken)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscStrncpy(e->check.failure,
                         "the state violates the algebraic equations, and Newton's method finds none near it that does "
                         "not; give a consistent one",
                         sizeof(e->check.failure)));
  PetscCall(ExpRKStop(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Trajectories and stage hooks count on one number of stages, and a user who has tuned the Phi object on its being used */
static PetscErrorCode Describe(TS ts, PetscInt rejections, Situation *s)
{
  TS_ExpRK       *e = (TS_ExpRK *)ts->data;
  const Problem  *p = &e->problem;
  const PetscReal h = ts->time_step, calls = p->source == SOURCE_COLORING ? ColoringCalls : JacobianCalls;
  PetscInt        size;
  PetscMPIInt     ranks;

  PetscFunctionBegin;
  PetscCall(VecGetSize(p->u, &size));
  PetscCallMPI(MPI_Comm_size(ProblemComm(p), &ranks));
  *s = (Situation){.adaptive   = e->check.adaptive,
                   .rejections = rejections,
                   .steps      = ts->steps,
                   .h          = h,
                   .left       = PetscMin(PetscMax(h, ts->max_time - p->t) / h, ts->max_steps - ts->steps),
                   .radius     = e->forecast.radius + e->A.misfit.missing / h,
                   .renewal    = (p->source == SOURCE_DENSE ? 2 * size : calls) * p->cost + e->forecast.renewal +
                              (p->entries || p->P ? JacobianProducts * e->forecast.product : 0),
                   .explicit_cost = e->schemes[PACE_EXPLICIT]->tableau.stages *
                                    (p->cost + ExplicitPasses * CostPass((PetscReal)size / ranks))};
  s->may_be_explicit =
      (PetscBool)(s->adaptive && !e->named && !p->M && !p->given[0] && !ts->trajectory && !ts->poststage &&
                  (e->plan.force == FORCE_EXPLICIT || (p->A && size >= LEAST_EXPLICIT && PhiIsAutomatic(e->phi))));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PreparePhi(TS ts, const Situation *s)
{
  TS_ExpRK   *e = (TS_ExpRK *)ts->data;
  Problem    *p = &e->problem;
  ShiftLender lender;

  PetscFunctionBegin;
  if (e->version != p->version) {
    PetscCall(ProblemGetLender(p, &lender));
    PhiSetLender(e->phi, lender);
    PetscCall(PhiSetOperators(e->phi, p->scaled[0], p->scaled[1]));
    PetscCall(PhiSetStandIn(e->phi, p->scaled[2]));
    e->version = p->version;
  }
  PetscCall(PhiPrepare(
      e->phi,
      (PhiOutlook){.h        = s->h,
                   .reach    = s->adaptive ? PetscMax(s->h, ts->max_time - p->t) : s->h,
                   .requests = PlanHorizon(s) * (e->requests ? e->requests : e->stages.scheme->ncombinations + 1),
                   .renewals = PlanRenewals(&e->plan, s),
                   .stepping = (PetscBool)(s->adaptive && !PhiGetSettings(e->phi)->tolerance_set)},
      &e->forecast));
  e->stages.whole = e->forecast.whole;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Sets the scheme, the step, A and the plan of the Phi object. What the last attempt saw of A at its end is taken to hold
  still, unless there is `doubt`: the check will see it if it does not.
*/
PetscErrorCode ExpRKPrepare(TS ts, PetscInt rejections, PetscBool doubt)
{
  TS_ExpRK  *e      = (TS_ExpRK *)ts->data;
  const Pace before = e->plan.pace;
  Situation  situation;
  Scheme     scheme;

  PetscFunctionBegin;
  if (e->problem.A) e->A.misfit.missing *= ts->time_step / e->probed;
  e->probed = ts->time_step;
  PetscCall(Describe(ts, rejections, &situation));
  scheme = e->schemes[PlanPace(&e->plan, &situation)];
  if (e->named && (e->named->tableau.embedded_order || !e->check.adaptive)) scheme = e->named;
  PetscCall(StagesAllocate(&e->stages, scheme));
  ts->time_step = situation.h = PetscMin(ts->time_step, CheckLongestStep(&e->check, scheme));
  ProblemSetEnd(&e->problem, ts->time_step);
  e->stages.h        = ts->time_step;
  e->stages.embedded = e->check.adaptive;
  if (scheme->classical) PetscFunctionReturn(PETSC_SUCCESS);
  if (e->problem.A && (doubt || e->restart || !e->check.adaptive || e->check.unfit || before != e->plan.pace))
    PetscCall(Probe(ts));
  PetscCall(Linearize(ts, &situation));
  if (e->problem.algebraic) PetscCall(MakeConsistent(ts, doubt));
  if (!ts->reason) PetscCall(PreparePhi(ts, &situation));
  PetscFunctionReturn(PETSC_SUCCESS);
}
