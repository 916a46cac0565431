/* One step of the sweep backward, across a step that the trajectory has loaded */
#include "ts/sensitivity/sensitivityimpl.h"

static const PetscReal SameTime = 1e-9; /* of the step, beside rounding */

/* (df/dp)^T z + dr/dp */
static PetscErrorCode ParameterRate(Sensitivity s, PetscReal t, const Vec z[TERMS], Vec y[TERMS])
{
  Mat D;

  PetscFunctionBegin;
  PetscCall(PartialsApply(s, t, PETSC_TRUE, TERMS, z, y));
  PetscCall(PartialsOfIntegrand(s, t, PETSC_TRUE, &D));
  PetscCall(PartialsAddColumn(D, s->adjoint.current, y[TERM_VALUE]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddToParameters(Sensitivity s, PetscReal a, PetscReal b)
{
  Linear *l = &s->adjoint;

  return QuadratureAdd(s, l, ParameterRate, a, b, &l->columns[l->current].scale, s->ts->vecs_sensip[l->current]);
}

/* M^T z */
static PetscErrorCode Gradient(const Linear *l, Vec lambda)
{
  return l->M ? MatMult(l->M, l->columns[l->current].x, lambda) : VecCopy(l->columns[l->current].x, lambda);
}

/* z is kept from piece to piece, unless an event, a monitor or the program has changed lambda */
static PetscErrorCode CrossPiece(Sensitivity s)
{
  TS        ts = s->ts;
  Linear   *l  = &s->adjoint;
  PetscBool new_mass, same;

  PetscFunctionBegin;
  PetscCall(LinearSetUp(s, l, ts->numcost, &new_mass));
  for (l->current = 0; l->current < l->n; l->current++) {
    Column *column = &l->columns[l->current];
    Vec     lambda = l->source, mu = ts->vecs_sensip ? ts->vecs_sensip[l->current] : NULL;

    PetscCall(ProblemImport(s->p, ts->vecs_sensi[l->current], 0, 1, lambda));
    PetscCall(Gradient(l, s->work[0]));
    PetscCall(VecEqual(lambda, s->work[0], &same));
    if (!same || new_mass) {
      PetscCall(TerminalSolve(s, lambda, column->x, mu));
      column->step = column->peak = 0;
    }
    PetscCall(LinearCross(s, l, mu ? AddToParameters : NULL));
    PetscCall(Gradient(l, lambda));
    PetscCall(ProblemExport(s->p, lambda, 0, 1, ts->vecs_sensi[l->current]));
  }
  if (ts->quadraturets && !ts->costintegralfwd) PetscCall(QuadratureOfCost(s, ts->quadraturets->vec_sol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CrossStep(Sensitivity s)
{
  TS              ts    = s->ts;
  const PetscReal start = ts->ptime + ts->time_step;
  const PetscBool first = (PetscBool)(s->steps != ts->steps + 1);
  /* The gradient belongs to the solution that TSSolve() has returned */
  const PetscBool cut = (PetscBool)(first && ts->exact_final_time == TS_EXACTFINALTIME_INTERPOLATE &&
                                    ts->solvetime > start && ts->solvetime < ts->ptime);
  const PetscReal gap = PetscAbsReal(ts->ptime - s->reached);
  /* A program may have set the clock between two runs */
  const PetscBool joined =
      (PetscBool)(!first && (gap <= -SameTime * ts->time_step || Negligible(ts->ptime, ts->ptime + gap)));

  PetscFunctionBegin;
  if (first) s->recomputed = PETSC_FALSE;
  PetscCheck(ts->time_step <= 0 && (joined || !s->recomputed), ProblemComm(s->p), PETSC_ERR_ARG_WRONGSTATE,
             "The trajectory does not give exprk the step that ends at t = %g, and recomputes only equal ones: use "
             "-ts_trajectory_solution_only 0, and no -ts_trajectory_stride",
             (double)(first ? ts->ptime : s->reached));
  if (!joined) s->nlater = 0;
  PetscCall(PiecesBackward(s, start, cut ? ts->solvetime : ts->ptime, (PetscBool)!cut, CrossPiece));
  /* A trajectory in memory restores no solution, and events and monitors look at it */
  PetscCall(ProblemPutState(s->p, s->later[0]));
  s->replayed = PETSC_FALSE;
  s->steps    = ts->steps;
  ts->ptime = s->reached = start;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* TSAdjointStep() has counted the step down, and the trajectory has set a negative one */
PetscErrorCode AdjointStep(TS ts)
{
  TS_ExpRK   *e = (TS_ExpRK *)ts->data;
  Sensitivity s;
  Vec        *stages;

  PetscFunctionBegin;
  PetscCall(SensitivityRefuseUnsupported(ts, PETSC_TRUE));
  if (e->complete && e->bridged) PetscCall(TSGetStages(ts, NULL, &stages)); /* the last step may not have been stored */
  e->complete = e->bridged = PETSC_FALSE;
  e->restart               = PETSC_TRUE;
  PetscCall(SensitivityRun(ts, CrossStep));
  if (ts->steps) PetscFunctionReturn(PETSC_SUCCESS);
  s = e->sensitivity;
  PetscCall(PetscInfo(ts,
                      "The adjoint took %" PetscInt_FMT " steps on %" PetscInt_FMT " pieces, %" PetscInt_FMT
                      " of them with J interpolated; %" PetscInt_FMT
                      " steps of the solution were taken again, and %" PetscInt_FMT " intervals filtered\n",
                      s->inner_steps, s->pieces, s->smooth, s->retaken, s->filtered));
  if (s->adjoint.ts) PetscCall(TSViewFromOptions(s->adjoint.ts, NULL, "-ts_view"));
  ts->time_step = -ts->time_step; /* a TSSolve() that follows must not run backward */
  PetscFunctionReturn(PETSC_SUCCESS);
}
