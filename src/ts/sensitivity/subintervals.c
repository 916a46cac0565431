/*
  Divides a step into subintervals on which a polynomial interpolates u to the tolerance of the TS (interpolant.c). Each
  subinterval is handed to a callback and then discarded. The nodal values come from one of two places:

  - Dense output at the Chebyshev points t_i = a + (b - a) (1 - cos(pi i / 6)) / 2. The length b - a is controlled like
    a step size. The backward sweep first has to repeat the step, since a trajectory does not store its dense output.
  - In the backward sweep, where u is smooth, the stored stages of this step and of later ones. These cost nothing.
*/
#include "ts/sensitivity/sensitivityimpl.h"

/* The safety factor of the length controller. A proposal above this fraction of what remains takes all of it. */
static const PetscReal LengthSafety = 0.7;
/* The least ratio of two successive lengths; the error estimate is not reliable enough to extrapolate further */
static const PetscReal MinLengthRatio = 0.1;
/* The largest ratio of two successive lengths, since the error grows like their sixth power */
static const PetscReal MaxLengthRatio = 4;
/* An error below this many tolerances that a shorter subinterval does not halve is noise of the phi evaluations */
static const PetscReal MaxNoiseError = 100;
/* The error, in tolerances, that is accepted in an interpolant through stages, which are less accurate than u */
static const PetscReal MaxStageError = 4;
/* Nodes are rounded to representable user times if the length exceeds this many roundings, so they stay distinct */
static const PetscReal MinRoundingsPerLength = 1e3;
/* A step that needs more subintervals than this has a tolerance that cannot be met */
enum { MAX_SUBINTERVALS = 1000000 };
/* The nodes that the stages of the current step provide: its start and two interior stages */
enum { STAGE_NODES = INTERPOLATION_NODES - LATER_NODES };

/* Makes local times count from the given user time, and converts those that are stored */
static void SetOrigin(Sensitivity s, PetscReal origin)
{
  const PetscReal shift = s->origin - origin;

  for (PetscInt i = 0; i < LATER_NODES; i++) s->sweep.later_t[i] += shift;
  for (PetscInt i = 0; i < INTERPOLATION_NODES; i++) s->J.interpolant.nodes[i].t += shift;
  s->origin = origin;
}

/* The interpolation error in the weighted norm of the TS, in which 1 is the tolerance */
static PetscErrorCode EstimateInterpolationError(Sensitivity s, PetscInt omitted_node, PetscReal *error)
{
  Subinterval *interval  = &s->interval;
  Vec          perturbed = s->work[0], magnitude = s->work[1];
  PetscScalar  weights[INTERPOLATION_NODES];

  PetscFunctionBegin;
  interval->omitted_node = omitted_node;
  SubintervalErrorWeights(interval, weights);
  PetscCall(ExprkCombine(perturbed, INTERPOLATION_NODES, weights, interval->u));
  PetscCall(VecPointwiseMaxAbs(magnitude, interval->u[0], interval->u[INTERPOLATION_NODES / 2]));
  PetscCall(VecAXPY(perturbed, 1, magnitude));
  PetscCall(NormsWeightedError(s->p, perturbed, magnitude, s->ts->adapt->wnormtype, error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the subinterval to [start, end], with the dense output of the latest step at the Chebyshev points */
static PetscErrorCode InterpolateDenseOutput(Sensitivity s, PetscReal start, PetscReal end)
{
  const PetscInt  last     = INTERPOLATION_NODES - 1;
  const PetscReal rounding = MinRoundingsPerLength * PETSC_MACHINE_EPSILON * PetscAbsReal(s->origin);
  Stages         *stages   = &SensitivityExpRK(s)->stages;
  Subinterval    *interval = &s->interval;

  PetscFunctionBegin;
  interval->start = start;
  interval->end   = end;
  for (PetscInt i = 0; i <= last; i++) {
    const PetscReal fraction = (1 - PetscCosReal(PETSC_PI * (PetscReal)i / (INTERPOLATION_NODES - 1))) / 2;
    PetscReal       t        = i == last ? end : start + fraction * (end - start);
    PetscBool       ok       = PETSC_TRUE;

    if (i > 0 && i < last && end - start > rounding) t = UserTime(s, t) - s->origin;
    interval->t[i] = t;
    if (t == 0) PetscCall(VecCopy(s->p->u, interval->u[i]));
    else if (NegligibleInterval(t, stages->h)) PetscCall(VecCopy(StagesSolution(stages), interval->u[i]));
    else PetscCall(StagesDenseOutput(stages, t / stages->h, interval->u[i], &ok));
    PetscCheck(ok, ProblemComm(s->p), PETSC_ERR_NOT_CONVERGED, "exprk could not interpolate at t = %g: %s",
               (double)UserTime(s, t), PhiGetFailure(stages->phi));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Processes the part of the latest step between the user times start and end, in subintervals of adaptive length */
static PetscErrorCode SubdivideLatestStep(Sensitivity s, PetscReal start, PetscReal end, SweepDirection direction,
                                          SubintervalFn process)
{
  PetscReal length         = end - start;
  PetscReal allowed        = 1;              /* the error that is accepted, in tolerances */
  PetscReal rejected_error = PETSC_MAX_REAL; /* the error of the previous attempt, if that was rejected */

  PetscFunctionBegin;
  SetOrigin(s, s->p->t);
  start -= s->origin;
  end -= s->origin;
  s->interval.direction = direction;
  for (PetscInt attempts = 0; !NegligibleInterval(start, end); attempts++) {
    const PetscBool takes_rest = (PetscBool)(length > LengthSafety * (end - start));
    const PetscReal a          = takes_rest || direction == SWEEP_FORWARD ? start : end - length;
    const PetscReal b          = takes_rest || direction == SWEEP_BACKWARD ? end : start + length;
    PetscReal       error, ratio;
    PetscBool       can_shorten;

    PetscCheck(attempts < MAX_SUBINTERVALS, ProblemComm(s->p), PETSC_ERR_NOT_CONVERGED,
               "exprk cannot resolve the solution near t = %g for its derivatives or integrals: use a larger -ts_atol "
               "or -ts_rtol",
               (double)UserTime(s, a));
    PetscCall(InterpolateDenseOutput(s, a, b));
    PetscCall(EstimateInterpolationError(s, INTERPOLATION_NODES / 2, &error));
    if (error < MaxNoiseError && error > rejected_error / 2) allowed = PetscMax(allowed, 2 * error);
    ratio  = LengthSafety * PetscPowReal(allowed / (error + PETSC_SMALL), 1.0 / (INTERPOLATION_NODES - 1));
    length = (b - a) * PetscClipInterval(ratio, MinLengthRatio, MaxLengthRatio);
    can_shorten =
        (PetscBool)(!NegligibleInterval(a, a + MinLengthRatio * length) && length > PETSC_MACHINE_EPSILON * s->p->h);
    if (error > allowed && can_shorten) {
      rejected_error = error;
      length         = PetscMin(length, (b - a) / 2);
      continue;
    }
    /* An error that is due to noise or rounding says nothing about the length, so the length grows again */
    if (error > allowed || allowed > 1) length = PetscMax(length, 2 * (b - a));
    rejected_error = PETSC_MAX_REAL;
    s->count.subintervals++;
    PetscCall(process(s));
    if (direction == SWEEP_BACKWARD) end = a;
    else start = b;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes one adaptive step of at most ts->time_step from (t, u) towards end. It ends at *reached. All are user times. */
static PetscErrorCode RepeatStep(Sensitivity s, PetscReal t, Vec u, PetscReal end, PetscReal *reached)
{
  TS_ExpRK       *e         = SensitivityExpRK(s);
  const PetscReal remaining = end - t;
  PetscBool       needs_substeps;

  PetscFunctionBegin;
  s->count.repeated_steps++;
  s->ts->time_step          = s->ts->time_step >= remaining ? remaining : PetscMin(s->ts->time_step, remaining / 2);
  e->error_control.adaptive = PETSC_TRUE;
  e->restart                = PETSC_TRUE;
  PetscCall(ExpRKAdvance(s->ts, t, u, STEP_SUBSTEP, &needs_substeps));
  PetscCheck(!s->ts->reason, ProblemComm(s->p), PETSC_ERR_NOT_CONVERGED,
             "exprk cannot take the step from t = %g again for its derivatives: %s", (double)t,
             e->error_control.failure);
  e->restart = PETSC_TRUE;
  *reached   = NegligibleInterval(t + e->stages.h, end) ? end : t + e->stages.h;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Processes the part between two user times of the step that TSStep() has just taken, from left to right */
PetscErrorCode ForEachSubintervalForward(Sensitivity s, PetscReal start, PetscReal end, SubintervalFn process)
{
  TS_ExpRK *e       = SensitivityExpRK(s);
  PetscReal reached = end;

  PetscFunctionBegin;
  if (!e->latest.substepped) PetscCall(SubdivideLatestStep(s, start, end, SWEEP_FORWARD, process));
  s->ts->time_step = e->stages.h;
  if (!e->latest.substepped) PetscFunctionReturn(PETSC_SUCCESS);
  /* The step was made of substeps. Only the last has dense output, so all are repeated. */
  for (PetscReal t = e->latest.t; !NegligibleInterval(t, end); t = reached) {
    PetscCall(RepeatStep(s, t, t == e->latest.t ? e->latest.u : StagesSolution(&e->stages), end, &reached));
    PetscCall(SubdivideLatestStep(s, PetscMax(t, start), reached, SWEEP_FORWARD, process));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Selects stage 0 and the last two interior stages, which are the most accurate, in order of time. Returns how many. */
static PetscInt SelectStages(const TSExpRKTableau *tableau, PetscInt selected[STAGE_NODES])
{
  const PetscReal *c = tableau->c;
  PetscInt         n = 1;

  selected[0] = 0;
  for (PetscInt i = tableau->stages - 1; i > 0 && n < STAGE_NODES; i--)
    if (c[i] > 0 && c[i] < 1 && c[i] != c[selected[n - 1]]) selected[n++] = i;
  if (n == STAGE_NODES && c[selected[1]] > c[selected[2]]) {
    const PetscInt earlier = selected[2];

    selected[2] = selected[1];
    selected[1] = earlier;
  }
  return n;
}

/*
  Tries to interpolate u from the start of the loaded step to the user time end, through the stored stages of that step
  and of later ones. Whether or not that is *accurate, the first nodes are kept for the step that the sweep takes next.
*/
static PetscErrorCode InterpolateStages(Sensitivity s, PetscReal end, PetscBool *accurate)
{
  TS_ExpRK             *e                     = SensitivityExpRK(s);
  const TSExpRKTableau *tableau               = &ExpRKScheme(e)->tableau;
  const PetscReal       h                     = end - s->origin;
  Subinterval          *interval              = &s->interval;
  Vec                  *U                     = s->p->buffers[BUFFER_U] ? e->stages.program_U : e->stages.U;
  PetscInt              selected[STAGE_NODES] = {0}, nstages = 1, nnodes;
  MassStatus            mass;
  PetscBool             has_substeps = PETSC_FALSE;
  PetscReal             error, beyond, t;

  PetscFunctionBegin;
  /* The interior stages serve only if they were stored, and if the whole step is wanted */
  if (end == s->ts->ptime && !s->sweep.only_start) nstages = SelectStages(tableau, selected);
  /* A step that was made of substeps has stored its start in place of each stage */
  if (nstages > 1) PetscCall(VecEqual(U[0], U[selected[1]], &has_substeps));
  if (has_substeps) nstages = 1;
  nnodes = PetscMin(nstages + s->sweep.nlater, INTERPOLATION_NODES);
  for (PetscInt i = 0; i < nstages; i++) {
    interval->t[i] = tableau->c[selected[i]] * h;
    PetscCall(ProblemImport(s->p, U[selected[i]], 0, 1, interval->u[i]));
  }
  for (PetscInt i = nstages; i < nnodes; i++) {
    interval->t[i] = s->sweep.later_t[i - nstages];
    PetscCall(VecCopy(s->sweep.later_u[i - nstages], interval->u[i]));
  }
  s->sweep.nlater = PetscMin(nnodes, LATER_NODES);
  for (PetscInt i = 0; i < s->sweep.nlater; i++) {
    s->sweep.later_t[i] = interval->t[i];
    PetscCall(VecCopy(interval->u[i], s->sweep.later_u[i]));
  }
  interval->start     = 0;
  interval->end       = h;
  interval->direction = SWEEP_BACKWARD;

  *accurate = PETSC_FALSE;
  if (nnodes < INTERPOLATION_NODES || nstages < STAGE_NODES) PetscFunctionReturn(PETSC_SUCCESS);
  /* Steps of very different lengths would make the interpolation ill-conditioned */
  beyond = interval->t[nnodes - 1] - h;
  if (beyond <= MinLengthRatio * h || h <= MinLengthRatio * beyond) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(EstimateInterpolationError(s, INTERPOLATION_NODES - 1, &error));
  if (!(error <= MaxStageError)) PetscFunctionReturn(PETSC_SUCCESS);
  /* The step is not repeated, so it remains to verify that the problem still has the mass matrix of this step */
  t = UserTime(s, interval->t[1]);
  ProblemBeginStep(s->p, s->origin, h);
  PetscCall(ProgramResidual(s->p, t, interval->u[1], NULL, s->work[0]));
  PetscCall(s->p->mass_model->check(s->p, (Point){t, 1, interval->u[1], s->work[0], NULL}, h, &mass));
  *accurate = (PetscBool)(mass == MASS_VALID);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An element of a stack of states from which steps can be repeated */
typedef struct _n_Checkpoint {
  PetscReal             t; /* a user time */
  Vec                   u;
  struct _n_Checkpoint *earlier;
} * Checkpoint;

static PetscErrorCode CheckpointPush(Checkpoint *top, PetscReal t, Vec u)
{
  Checkpoint checkpoint;

  PetscFunctionBegin;
  PetscCall(PetscNew(&checkpoint));
  checkpoint->t       = t;
  checkpoint->earlier = *top;
  *top                = checkpoint;
  PetscCall(VecDuplicate(u, &checkpoint->u));
  PetscCall(VecCopy(u, checkpoint->u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckpointPop(Checkpoint *top)
{
  Checkpoint checkpoint = *top;

  PetscFunctionBegin;
  *top = checkpoint->earlier;
  PetscCall(VecDestroy(&checkpoint->u));
  PetscCall(PetscFree(checkpoint));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Steps from the top checkpoint to the user time end, and processes that step from right to left. If one adaptive step
  does not reach the end, its result becomes a new checkpoint, and that step is taken once more when its turn comes.
*/
static PetscErrorCode SweepCheckpoints(Sensitivity s, Checkpoint *top, PetscReal end, SubintervalFn process)
{
  PetscFunctionBegin;
  s->ts->time_step = PETSC_MAX_REAL;
  while (*top) {
    const PetscReal t       = (*top)->t;
    PetscReal       reached = end;

    if (!NegligibleInterval(t, end)) PetscCall(RepeatStep(s, t, (*top)->u, end, &reached));
    if (reached < end) {
      PetscCall(CheckpointPush(top, reached, StagesSolution(&SensitivityExpRK(s)->stages)));
      continue;
    }
    PetscCall(SubdivideLatestStep(s, t, end, SWEEP_BACKWARD, process));
    PetscCall(CheckpointPop(top));
    end              = t;
    s->ts->time_step = PETSC_MAX_REAL;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Processes the step that the trajectory has loaded, from the user time end (at most ts->ptime) back to its start */
PetscErrorCode ForEachSubintervalBackward(Sensitivity s, PetscReal start, PetscReal end, SubintervalFn process)
{
  Checkpoint     top      = NULL;
  PetscBool      accurate = PETSC_FALSE;
  PetscErrorCode ierr;

  PetscFunctionBegin;
  SetOrigin(s, start);
  PetscCall(InterpolateStages(s, end, &accurate));
  if (accurate) {
    s->count.subintervals++;
    PetscCall(process(s));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(CheckpointPush(&top, start, s->sweep.later_u[0]));
  ierr = SweepCheckpoints(s, &top, end, process);
  while (top) PetscCall(CheckpointPop(&top));
  PetscCall(ierr);
  PetscFunctionReturn(PETSC_SUCCESS);
}
