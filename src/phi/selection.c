/*
  The selection of a method and a solver by cost. For a workload of n evaluations and u updates of A, a candidate costs

    n correction (fixed + vectors (per_vector + per_solve)) + u update,

  where the correction is the ratio of counted to predicted cost in its recent evaluations. For a candidate that is not
  in use, the cost of switching is added, and the sum is multiplied by a hysteresis factor.
*/
#include "phi/selection.h"

/* The correction */
static const PetscReal RecordDecay   = 0.85; /* fades a record per evaluation, to cover about one step */
static const PetscReal PriorWeight   = 2;    /* the evaluations that the prediction counts for, against outliers */
static const PetscReal IdleDecay     = 0.88; /* shrinks log(correction) > 0 of an unused candidate each step */
static const PetscReal OverrunFactor = 2;    /* the assumed full cost of a stopped evaluation, over its cost so far */

/* Switching */
static const PetscReal Hysteresis      = 1.25; /* the gain that a switch needs, raised to the number of earlier tries */
static const PetscReal RetryCostFactor = 3;    /* a retry waits for this multiple of the cost of the failure */
static const PetscReal CostScatter     = 3;    /* a single evaluation may exceed its prediction by this factor */

/* The default pole, in terms of the ratio h / scale */
static const PetscReal MinRatio             = 0.01; /* below this the pole is moved at any cost */
static const PetscReal MaxRatio             = 30;   /* above this the pole is moved at any cost */
static const PetscReal MinOptimalRatio      = 0.25; /* below this the solves grow like ratio^-SmallRatioExponent */
static const PetscReal MaxOptimalRatio      = 1.5;  /* above this the solves grow like the square root of the ratio */
static const PetscReal SmallRatioExponent   = 0.2;  /* a small ratio costs few extra solves */
static const PetscReal ScaleHeadroom        = 5;    /* scale / h when the scale is raised, since h tends to grow on */
static const PetscReal MinEvaluationsToMove = 10;   /* with fewer left, moving the pole does not repay its set-up */

/* Tables of poles are fitted to times up to their scale */
static const PetscReal TableMaxRatio = 1.02; /* lets h be stretched a little without new set-ups */
static const PetscReal TableMinRatio = 0.3;  /* poles that were fitted to one time have a narrow range */
static const PetscReal TableHeadroom = 2;    /* scale / h for new poles of a table: the middle of their range */
static const PetscReal RKFITMinRatio = 0.01; /* the RKFIT poles were fitted to times from 0.01 to 1 */
static const PetscReal RKFITHeadroom = 10;   /* scale / h when the RKFIT poles are placed: the middle of their range */

/* The bits of a candidate's priority. Only candidates of the highest priority compete by cost. */
enum { PRIORITY_SUITABLE = 1, PRIORITY_NOT_FAILED = 2, PRIORITY_ALLOWED = 4 };

/*
  The ratio of counted to predicted cost. An untried solver of the method in use inherits the ratio of the solver in
  use, but only in part if it is predicted to need fewer vectors, since the weaker solver may be the cause.
*/
PetscReal PhiSelectionCorrection(const PhiSelection *selection, PetscInt method, PhiSolverType solver)
{
  const PhiCandidate *c = &selection->candidates[method][solver], *current = PhiSelected(selection);

  if (c->predicted > 0) return c->counted / c->predicted;
  if (!selection->chosen || method != selection->method || current->predicted == 0) return 1;
  return PetscPowReal(current->counted / current->predicted,
                      c->costs.vectors < current->costs.vectors ? c->costs.vectors / current->costs.vectors : 1);
}

static PetscReal UncorrectedCost(const PhiCosts *c)
{
  return c->fixed + c->vectors * (c->per_vector + c->per_solve);
}

/* The predicted cost of one evaluation, with the correction */
PetscReal PhiSelectionEvaluationCost(const PhiSelection *selection, PetscInt method, PhiSolverType solver)
{
  return PhiSelectionCorrection(selection, method, solver) *
         UncorrectedCost(&selection->candidates[method][solver].costs);
}

static PetscBool IsCurrent(const PhiSelection *selection, PetscInt method, PetscInt solver)
{
  return (PetscBool)(selection->chosen && method == selection->method && solver == (PetscInt)selection->solver);
}

/*
  Lets failures and bad corrections expire, since the data change; called once per step. Without adaptive steps the
  tolerance and h stay as they are, and so a failure is never forgotten.
*/
void PhiSelectionAge(PhiSelection *selection, PetscBool adaptive)
{
  for (PetscInt m = 0; m < PHI_MAX_METHODS; m++) {
    for (PetscInt s = 0; s < SHIFT_NUM_TYPES; s++) {
      PhiCandidate *c = &selection->candidates[m][s];

      if (adaptive && c->failed_h > 0 && selection->spent > c->retry_at) c->failed_h = 0;
      if (!IsCurrent(selection, m, s) && c->counted > c->predicted)
        c->counted = c->predicted * PetscPowReal(c->counted / c->predicted, IdleDecay);
    }
  }
}

static PetscReal HysteresisFactor(const PhiSelection *selection, const PhiCandidate *c)
{
  return PetscPowRealInt(Hysteresis, PetscMax(c->tries, selection->chosen));
}

/* The cost of switching to a candidate, and of switching back to the present method */
static PetscReal SwitchCost(const PhiSelection *selection, PetscInt method, PhiSolverType solver)
{
  const PhiCandidate *c    = &selection->candidates[method][solver];
  const PetscReal     back = selection->chosen ? PhiSelected(selection)->costs.startup : 0;

  return (selection->chosen && solver == selection->solver ? 0 : c->setup) +
         (selection->chosen && method == selection->method ? 0 : c->costs.startup + back);
}

static PetscReal WorkloadCost(const PhiSelection *selection, PetscInt method, PhiSolverType solver,
                              PhiWorkload workload)
{
  const PhiCandidate *c = &selection->candidates[method][solver];
  const PetscReal     total =
      workload.evaluations * PhiSelectionEvaluationCost(selection, method, solver) + workload.updates * c->costs.update;

  if (IsCurrent(selection, method, solver)) return total;
  return HysteresisFactor(selection, c) * (total + SwitchCost(selection, method, solver));
}

/* Negative for a candidate that cannot be used */
static PetscInt Priority(const PhiCandidate *c, PetscReal h)
{
  if (c->suitability == PHI_UNSUITABLE) return -1;
  return (c->allowed ? PRIORITY_ALLOWED : 0) + (PhiHasFailed(c, h) ? 0 : PRIORITY_NOT_FAILED) +
         (c->suitability == PHI_SUITABLE ? PRIORITY_SUITABLE : 0);
}

/* A pessimistic cost of switching to the best other candidate for one evaluation; PETSC_MAX_REAL if there is none */
static PetscReal AlternativeCost(const PhiSelection *selection, PetscReal h)
{
  const PhiCandidate *current = PhiSelected(selection);
  PetscReal           least   = PETSC_MAX_REAL;

  for (PetscInt m = 0; m < PHI_MAX_METHODS; m++) {
    for (PhiSolverType s = PHI_SOLVER_AUTO; s < (PhiSolverType)SHIFT_NUM_TYPES; s++) {
      const PhiCandidate *c = &selection->candidates[m][s];
      PetscReal           cost;

      if (c == current || Priority(c, h) < Priority(current, h)) continue;
      cost = HysteresisFactor(selection, c) *
             (CostScatter * PhiSelectionEvaluationCost(selection, m, s) + SwitchCost(selection, m, s));
      least = PetscMin(least, cost);
    }
  }
  return least;
}

/* What an evaluation may cost, with set-ups, before another candidate is considered */
PetscReal PhiSelectionBudget(const PhiSelection *selection, PetscReal h)
{
  const PhiCandidate *current = PhiSelected(selection);

  return PetscMax(AlternativeCost(selection, h),
                  PhiSelectionEvaluationCost(selection, selection->method, selection->solver)) +
         current->setup + current->costs.startup;
}

/*
  The budget of an evaluation that has already cost `cost`. The untried solvers of its method inherit the larger
  correction, so that it is not stopped only to be repeated with a solver that is no better.
*/
PetscReal PhiSelectionRevisedBudget(const PhiSelection *selection, PetscReal h, PetscReal cost)
{
  const PhiCandidate *current = PhiSelected(selection);
  PhiSelection        revised = *selection;

  PhiSelectionRecordOverrun(&revised, cost);
  return AlternativeCost(&revised, h) + current->setup + current->costs.startup;
}

/* Finds the cheapest candidate of the highest priority. Returns false if all are unsuitable. */
PetscBool PhiSelectionFindBest(const PhiSelection *selection, PhiWorkload workload, PetscInt *method,
                               PhiSolverType *solver, const char **why)
{
  PetscInt  highest = -1, competitors = 0;
  PetscReal least = 0;

  for (PetscInt m = 0; m < PHI_MAX_METHODS; m++) {
    for (PetscInt s = 0; s < SHIFT_NUM_TYPES; s++) {
      const PetscInt priority = Priority(&selection->candidates[m][s], workload.h);
      PetscReal      cost;

      if (priority < 0 || priority < highest) continue;
      cost        = WorkloadCost(selection, m, (PhiSolverType)s, workload);
      competitors = priority > highest ? 0 : competitors + 1;
      if (priority > highest || cost < least) {
        highest = priority;
        least   = cost;
        *method = m;
        *solver = (PhiSolverType)s;
      }
    }
  }
  if (highest < PRIORITY_ALLOWED) *why = "the requested method does not apply to this operator";
  else *why = competitors ? "its predicted cost is the least" : "the settings and the operator leave no other";
  return (PetscBool)(highest >= 0);
}

/* Puts a candidate in use */
void PhiSelectionSet(PhiSelection *selection, PetscInt method, PhiSolverType solver, const char *why)
{
  PhiCandidate *c = &selection->candidates[method][solver];

  selection->why = why;
  if (IsCurrent(selection, method, solver)) return;
  if (c->predicted == 0) {
    const PetscReal correction = PhiSelectionCorrection(selection, method, solver);

    c->predicted = PriorWeight * UncorrectedCost(&c->costs);
    c->counted   = correction * c->predicted;
  }
  c->tries++;
  selection->chosen = PETSC_TRUE;
  selection->method = method;
  selection->solver = solver;
}

/* Records an evaluation for the time h that has cost `counted`, of which `solve_cost` went into shifted solves */
void PhiSelectionRecordCost(PhiSelection *selection, PetscReal counted, PetscReal solve_cost, PetscReal h)
{
  PhiCandidate   *c     = PhiSelected(selection);
  const PetscReal ratio = selection->scale > 0 ? h / selection->scale : 1;
  const PetscReal slowdown =
      ratio > 1 ? PetscSqrtReal(ratio / MaxOptimalRatio) : PetscPowReal(ratio / MinOptimalRatio, -SmallRatioExponent);

  selection->spent += counted;
  c->predicted = RecordDecay * c->predicted + UncorrectedCost(&c->costs);
  c->counted   = RecordDecay * c->counted + counted;
  selection->mismatch_cost += solve_cost * PetscMax(0, slowdown - 1);
}

/* Records an evaluation that was stopped at this cost. It replaces the candidate's earlier record. */
void PhiSelectionRecordOverrun(PhiSelection *selection, PetscReal cost)
{
  PhiCandidate *c = PhiSelected(selection);

  selection->spent += cost;
  c->counted =
      OverrunFactor * PetscMax(cost, PhiSelectionEvaluationCost(selection, selection->method, selection->solver));
  c->predicted = UncorrectedCost(&c->costs);
}

/*
  Records a failure for the time h, of the candidate in use or of its method with all solvers. It holds for times from
  h / 2 on, and the wait for a retry doubles with each failure.
*/
void PhiSelectionRecordFailure(PhiSelection *selection, PetscReal h, PetscReal cost, PetscBool all_solvers)
{
  for (PetscInt s = 0; s < SHIFT_NUM_TYPES; s++) {
    PhiCandidate *c = &selection->candidates[selection->method][s];

    if (!all_solvers && s != (PetscInt)selection->solver) continue;
    c->failed_h = c->failed_h > 0 ? PetscMin(c->failed_h, h / 2) : h / 2;
    c->retry_at = selection->spent + ldexp(RetryCostFactor, (int)c->failures++) * (cost + c->setup);
  }
}

/*
  The time scale for the poles. The default pole stays until the extra solves due to its mismatch with h would have paid
  for a new set-up, or until a set-up is due anyway.
*/
PetscReal PhiSelectionPoleScale(const PhiSelection *selection, PhiWorkload workload, PhiPoleType poles,
                                const PhiOps *method, PetscBool setup_due)
{
  const PetscReal ratio = selection->scale > 0 ? workload.h / selection->scale : 0;
  const PetscBool rkfit = (PetscBool)(poles == PHI_POLES_RKFIT);
  PetscBool       move;

  if (poles != PHI_POLES_REAL) {
    if (ratio <= TableMaxRatio && ratio >= (rkfit ? RKFITMinRatio : TableMinRatio)) return selection->scale;
    return PetscMin(workload.max_h, (rkfit ? RKFITHeadroom : TableHeadroom) * workload.h);
  }
  move = (PetscBool)(selection->mismatch_cost > PhiSelected(selection)->setup &&
                     workload.evaluations > MinEvaluationsToMove);
  if (setup_due && (ratio < MinOptimalRatio || ratio > MaxOptimalRatio)) move = PETSC_TRUE;
  if (!move && ratio >= MinRatio && ratio <= MaxRatio) return selection->scale;
  /* A recycled subspace gets no headroom at first: that h may be too long, and it fails for h far below the scale */
  if (ratio > 1 || (ratio == 0 && !method->recycles))
    return method->pole_scale * PetscMin(workload.max_h, ScaleHeadroom * workload.h);
  return method->pole_scale * workload.h;
}

/* The time scale for a matrix-free solver, whose set-up is almost free and whose solves cost more at a larger scale */
PetscReal PhiSelectionMatrixFreeScale(const PhiSelection *selection, PetscReal h, PhiPoleType poles)
{
  const PetscReal best = poles == PHI_POLES_REAL ? h : MaxOptimalRatio * h;

  return selection->scale > best / MaxOptimalRatio && selection->scale < best * MaxOptimalRatio ? selection->scale
                                                                                                : best;
}
