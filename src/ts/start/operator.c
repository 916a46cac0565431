/* Taking A as the plan wishes and the check demands, and handing it to the Phi object */
#include "ts/start/start.h"

static const PetscReal StiffProducts = 0.1; /* of |hA|: what a very stiff request takes without solves */

static const PetscReal SearchRow = 20; /* nanoseconds for each unknown, that a search adds to each evaluation */

enum { STENCIL_SEARCH = 400 }; /* evaluations that find the pattern of a matrix with short rows */

PetscErrorCode StartProbe(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  PetscCall(ProblemProbe(&e->problem, ProblemStart(&e->problem), e->probed = ts->time_step, &e->A.misfit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TakeFrom(TS ts, Source source, Remedy remedy, PetscBool planned)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  PetscBool changed;

  PetscFunctionBegin;
  if (remedy != REMEDY_RENEW) e->A.last = (PetscBool)(source == SOURCE_NONE);
  if (source == SOURCE_NONE) PetscFunctionReturn(PETSC_SUCCESS);
  if (e->problem.varying && e->problem.A && !e->A.fresh) PetscCall(ProblemFindMass(&e->problem, ts->time_step));
  PetscCall(ProblemLinearize(&e->problem, source, ts->time_step, &changed));
  if (e->problem.varying) { /* the rates of the constraints follow from A */
    PetscBool finite;

    PetscCall(ProblemResetRates(&e->problem, PETSC_FALSE));
    if (e->problem.algebraic) PetscCall(StartEvaluate(ts, NULL, &finite));
    changed = PETSC_TRUE;
  }
  PetscCall(PetscInfo(ts, "A from source %d%s at t = %g, for the %s; the missing stiffness was %g\n", (int)source,
                      changed ? "" : ", unchanged,", (double)(e->problem.direction * e->problem.t),
                      planned ? "plan" : "check", (double)e->A.misfit.missing));
  PlanTaken(&e->plan, remedy, planned, changed);
  if (remedy != REMEDY_RENEW) PetscCall(ProblemIsSymmetric(&e->problem, &e->A.symmetric));
  e->A.source         = source;
  e->A.fresh          = PETSC_TRUE;
  e->problem.straight = 0; /* the misfit of an old A has hidden the curvature */
  if (e->stages.scheme->tableau.rosenbrock) e->problem.curved = PETSC_TRUE;
  PetscCall(StartProbe(ts));
  PetscCall(ProblemPredictCost(&e->problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  What a pattern would save in differenced products, in evaluations of a search. As many are expected as there have been, or
  fewer if the run is more than half done; and those of the coming request.
*/
static PetscReal ExpectedSaving(TS ts)
{
  const TS_ExpRK *e       = (TS_ExpRK *)ts->data;
  const Problem  *p       = &e->problem;
  const PetscReal elapsed = p->t - e->check.origin,
                  ahead   = p->t < p->end && p->end - p->t < elapsed ? (p->end - p->t) / elapsed : 1;
  PetscMPIInt ranks       = 1;

  (void)MPI_Comm_size(ProblemComm(p), &ranks);
  return ahead * (PetscReal)p->differences * p->cost / (p->cost + SearchRow * p->unknowns / ranks) +
         StiffProducts * ts->time_step * p->stiffness;
}

/*
  The evaluations that a search for the pattern may take, given the source that A has without it: those of half a Jacobian by
  columns, or what it would save
*/
static PetscInt SearchBudget(TS ts, Source source)
{
  const Problem  *p          = &((TS_ExpRK *)ts->data)->problem;
  const PetscBool shell_mass = (PetscBool)(p->M && !p->mass_entries);
  PetscReal       budget     = (PetscReal)p->differences;

  if (source == SOURCE_DENSE) return p->unknowns > PROBLEM_SMALL ? p->unknowns : 0;
  if (source != SOURCE_MATRIX_FREE)
    return shell_mass ? (PetscInt)PetscClipInterval(budget, STENCIL_SEARCH, PROBLEM_MOST_SEARCH) : 0;
  /* Products are of little use with constraints or with a mass matrix to invert, and a poor exchange for entries */
  if (p->algebraic || shell_mass) return PROBLEM_MOST_SEARCH;
  budget = ExpectedSaving(ts) + (p->A && p->source != SOURCE_MATRIX_FREE ? STENCIL_SEARCH : 0);
  return budget < STENCIL_SEARCH ? 0 : (PetscInt)PetscMin(budget, PROBLEM_MOST_SEARCH);
}

/* If the pattern is found, coloring replaces differences that do without it, for A and for M */
static PetscErrorCode PreferColoring(TS ts, Source *source)
{
  Problem       *p      = &((TS_ExpRK *)ts->data)->problem;
  const PetscInt budget = SearchBudget(ts, *source);
  PetscBool      found  = PETSC_FALSE;

  PetscFunctionBegin;
  if (budget > 0 && budget >= p->search) PetscCall(ProblemCompletePattern(p, budget, 1, &found));
  if (found && p->M && !p->mass_entries) PetscCall(ProblemFindMass(p, ts->time_step));
  if (found && (*source == SOURCE_DENSE || *source == SOURCE_MATRIX_FREE)) *source = SOURCE_COLORING;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Take(TS ts, Remedy remedy, PetscBool planned)
{
  TS_ExpRK *e      = (TS_ExpRK *)ts->data;
  Source    source = remedy == REMEDY_BACK ? e->plan.fallback : e->A.source;

  PetscFunctionBegin;
  if (remedy == REMEDY_BETTER) PetscCall(ProblemNextSource(&e->problem, e->A.source, &source));
  if (remedy == REMEDY_BETTER) PetscCall(PreferColoring(ts, &source));
  PetscCall(TakeFrom(ts, source, remedy, planned));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Does what the plan wishes, if there is a situation for it, and then what the check demands */
PetscErrorCode StartLinearize(TS ts, const Situation *situation)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  Remedy    remedy;
  Source    source;

  PetscFunctionBegin;
  if (!e->problem.A) {
    e->A = (Linearization){.source = SOURCE_GIVEN};
    PetscCall(Take(ts, e->problem.given[0] ? REMEDY_RENEW : REMEDY_BETTER, PETSC_FALSE));
  }
  source = e->A.source;
  PetscCall(PreferColoring(ts, &source));
  if (source != e->A.source) PetscCall(TakeFrom(ts, source, REMEDY_BETTER, PETSC_FALSE));
  while (situation && (remedy = PlanOperator(&e->plan, situation, &e->A))) PetscCall(Take(ts, remedy, PETSC_TRUE));
  do {
    PetscCall(CheckOperator(&e->check, &e->A, ts->time_step, &remedy));
    if (remedy) PetscCall(Take(ts, remedy, PETSC_FALSE));
  } while (remedy);
  if (e->problem.index_checked) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemFindIndex(&e->problem, ts->time_step));
  if (e->problem.index == INDEX_HIDDEN) { /* all rows now count as constraints */
    PetscCall(StartProbe(ts));
    PetscCall(StartLinearize(ts, NULL));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StartHandOver(TS ts)
{
  TS_ExpRK   *e = (TS_ExpRK *)ts->data;
  Problem    *p = &e->problem;
  ShiftUserPC lender;

  PetscFunctionBegin;
  if (e->version == p->version) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemGetUserPC(p, &lender));
  PetscCall(PhiSetOperators(e->phi, p->scaled[0], p->scaled[1]));
  PetscCall(PhiSetHints(e->phi,
                        (PencilHints){.P         = p->scaled[2],
                                      .singular_mass = (PetscBool)(p->index == INDEX_HIDDEN),
                                      .index_two   = (PetscBool)(p->index == INDEX_MULTIPLIERS),
                                      .exclusive   = PETSC_TRUE,
                                      .second_order    = p->second},
                        lender));
  e->version = p->version;
  PetscFunctionReturn(PETSC_SUCCESS);
}
