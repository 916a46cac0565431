/*
  One step of the backward sweep. Across the step that the trajectory has loaded, it solves for each cost function

    -M^T z' = J^T z + dr/du,    lambda = M^T z,    -mu' = (df/dp)^T z + dr/dp,

  where lambda and mu are the vectors of TSSetCostGradients(). sensitivityimpl.h has the notation and the reference.
*/
#include "ts/sensitivity/sensitivityimpl.h"

/* (df/dp)^T z + dr/dp */
static PetscErrorCode ParameterGradientIntegrand(Sensitivity s, EvaluationPoint at, const Vec z[SAMPLE_VECTORS],
                                                 Vec y[SAMPLE_VECTORS])
{
  Mat drdp;

  PetscFunctionBegin;
  PetscCall(ParameterJacobianApply(s, at, PETSC_TRUE, SAMPLE_VECTORS, z, y));
  PetscCall(CostParameterJacobian(s, at, &drdp));
  PetscCall(CostJacobianAddColumn(drdp, s->adjoint.current, y[SAMPLE_VALUE]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the integral over one inner step to mu */
static PetscErrorCode AddToParameterGradient(Sensitivity s, PetscReal a, PetscReal b)
{
  LinearODE *ode    = &s->adjoint;
  Column    *column = &ode->columns[ode->current];
  Vec        mu     = s->ts->vecs_sensip[ode->current];

  return QuadratureAdd(s, ode, ParameterGradientIntegrand, a, b, &column->integral_scale, mu);
}

/* lambda = M^T z */
static PetscErrorCode ComputeLambda(const LinearODE *ode, Vec z, Vec lambda)
{
  return ode->M ? MatMult(ode->M, z, lambda) : VecCopy(z, lambda);
}

/* z carries over from the previous subinterval, unless an event, a monitor or the user has changed lambda */
static PetscErrorCode SolveSubinterval(Sensitivity s)
{
  TS         ts  = s->ts;
  LinearODE *ode = &s->adjoint;
  PetscBool  mass_changed;

  PetscFunctionBegin;
  PetscCall(LinearODESetUp(s, ode, ts->numcost, &mass_changed));
  for (ode->current = 0; ode->current < ode->ncolumns; ode->current++) {
    Column   *column = &ode->columns[ode->current];
    Vec       lambda = ode->source; /* which is free outside LinearODESolve() */
    Vec       mu     = ts->vecs_sensip ? ts->vecs_sensip[ode->current] : NULL;
    PetscBool unchanged;

    PetscCall(ProblemImport(s->p, ts->vecs_sensi[ode->current], 0, 1, lambda));
    PetscCall(ComputeLambda(ode, column->x, s->work[0]));
    PetscCall(VecEqual(lambda, s->work[0], &unchanged));
    if (!unchanged || mass_changed) {
      PetscCall(AdjointTerminalCondition(s, lambda, column->x, mu));
      column->next_step = 0;
      column->max_norm  = 0;
    }
    PetscCall(LinearODESolve(s, ode, mu ? AddToParameterGradient : NULL));
    PetscCall(ComputeLambda(ode, column->x, lambda));
    PetscCall(ProblemExport(s->p, lambda, 0, 1, ts->vecs_sensi[ode->current]));
  }
  if (ts->quadraturets && !ts->costintegralfwd) PetscCall(QuadratureAddCost(s, ts->quadraturets->vec_sol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the step ends where the sweep stands. It need not, since the user may have set the time between two runs. */
static PetscBool EndsAtSweep(Sensitivity s)
{
  TS              ts  = s->ts;
  const PetscReal gap = PetscAbsReal(ts->ptime - s->sweep.time);

  return (PetscBool)(gap <= -SAME_TIME_RTOL * ts->time_step || NegligibleInterval(ts->ptime, ts->ptime + gap));
}

static PetscErrorCode SolveStep(Sensitivity s)
{
  TS              ts         = s->ts;
  const PetscReal start      = ts->ptime + ts->time_step;
  const PetscBool new_sweep  = (PetscBool)(s->sweep.step != ts->steps + 1);
  const PetscBool contiguous = (PetscBool)(!new_sweep && EndsAtSweep(s));
  PetscReal       end        = ts->ptime;

  PetscFunctionBegin;
  /* If TSSolve() has returned an interpolated solution, the gradient belongs to the time of that solution */
  if (new_sweep && ts->exact_final_time == TS_EXACTFINALTIME_INTERPOLATE && ts->solvetime > start &&
      ts->solvetime < ts->ptime)
    end = ts->solvetime;
  if (new_sweep) s->sweep.recomputed = PETSC_FALSE;
  PetscCheck(ts->time_step <= 0 && (contiguous || !s->sweep.recomputed), ProblemComm(s->p), PETSC_ERR_ARG_WRONGSTATE,
             "The trajectory does not give exprk the step that ends at t = %g, and recomputes only equal ones: use "
             "-ts_trajectory_solution_only 0, and no -ts_trajectory_stride",
             (double)(new_sweep ? ts->ptime : s->sweep.time));
  if (!contiguous) s->sweep.nlater = 0;
  PetscCall(ForEachSubintervalBackward(s, start, end, SolveSubinterval));
  /* A trajectory in memory does not restore the solution, but events and monitors read it */
  PetscCall(ProblemSetSolution(s->p, s->sweep.later_u[0]));
  s->sweep.only_start = PETSC_FALSE;
  s->sweep.step       = ts->steps;
  s->sweep.time       = start;
  ts->ptime           = start;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* On entry, TSAdjointStep() has decremented ts->steps, and the trajectory has set a negative ts->time_step */
PetscErrorCode TSAdjointStep_ExpRK(TS ts)
{
  TS_ExpRK   *e = (TS_ExpRK *)ts->data;
  Sensitivity s;
  Vec        *stages;

  PetscFunctionBegin;
  PetscCall(SensitivityCheckDerivativesSupported(ts));
  /* TSGetStages() fills in the stages of a step made of substeps, and the trajectory may not have called it */
  if (e->latest.complete && e->latest.substepped) PetscCall(TSGetStages(ts, NULL, &stages));
  e->latest.complete   = PETSC_FALSE;
  e->latest.substepped = PETSC_FALSE;
  e->restart           = PETSC_TRUE;
  PetscCall(SensitivityRun(ts, SolveStep));
  if (ts->steps) PetscFunctionReturn(PETSC_SUCCESS);

  /* The sweep has reached the initial time */
  s = e->sensitivity;
  PetscCall(PetscInfo(ts,
                      "The adjoint took %" PetscInt_FMT " steps on %" PetscInt_FMT " subintervals, %" PetscInt_FMT
                      " of them with J interpolated; %" PetscInt_FMT " steps of the solution were repeated, and "
                      "%" PetscInt_FMT " quadrature panels were filtered\n",
                      s->count.inner_steps, s->count.subintervals, s->count.interpolated_jacobians,
                      s->count.repeated_steps, s->count.filtered_panels));
  if (s->adjoint.ts) PetscCall(TSViewFromOptions(s->adjoint.ts, NULL, "-ts_view"));
  ts->time_step = -ts->time_step; /* a TSSolve() that follows must not run backward */
  PetscFunctionReturn(PETSC_SUCCESS);
}
