/*
  Ends the steps of any integrator at the stops that findstops.c locates, and warns of features that it cannot locate
*/
#include "problem.h"

/* A function's argument that changes by more than this in a run may give it a feature that is too short to be seen */
static const double SteepArgumentRange = 100;

static void SkipPassedStops(Stops *stops, PetscReal t)
{
  while (stops->next < stops->count && !StopsIsLater(stops, stops->stop[stops->next].time, t)) stops->next++;
}

/* For the run from the present time of the TS to its final one */
PetscErrorCode StopsCreate(const Model *model, TS ts, Stops *stops)
{
  PetscReal t, end;
  TSAdapt   adapt;
  PetscBool fixed;

  PetscFunctionBegin;
  PetscCall(TSGetTime(ts, &t));
  PetscCall(TSGetMaxTime(ts, &end));
  *stops = (Stops){.time_atol = 1e-18 * PetscMin(1, end - t), .end = end};
  if (end <= t || !ModelFindUse(model, PETSC_FALSE, USES_TIME)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSGetAdapt(ts, &adapt));
  PetscCall(PetscObjectTypeCompare((PetscObject)adapt, TSADAPTNONE, &fixed));
  if (fixed) PetscCall(TSGetTimeStep(ts, &stops->fixed_step));
  PetscCall(FindStops(model, t, end, stops));
  SkipPassedStops(stops, t);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The time at which to evaluate the equations: at a discontinuity, that on the side of the current step */
PetscReal StopsTime(const Stops *stops, PetscReal t)
{
  if (stops->next > 0 && !StopsIsLater(stops, stops->stop[stops->next - 1].time, t))
    t = PetscMax(t, stops->stop[stops->next - 1].after);
  if (stops->next < stops->count && !StopsIsLater(stops, t, stops->stop[stops->next].after))
    t = PetscMin(t, stops->stop[stops->next].time);
  return t;
}

/* A stop at the final time needs no step of its own */
PetscBool StopsRemain(const Stops *stops)
{
  return (PetscBool)(stops->next < stops->count && StopsIsLater(stops, stops->end, stops->stop[stops->next].time));
}

/* Cuts the step to the next stop. An adaptive step is cut to half the distance if it would leave a tiny remainder. */
PetscErrorCode StopsBeforeStep(Stops *stops, TS ts)
{
  PetscReal t, step, stop;

  PetscFunctionBegin;
  if (!StopsRemain(stops)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSGetTime(ts, &t));
  PetscCall(TSGetTimeStep(ts, &step));
  stop = stops->stop[stops->next].time;
  if (stops->fixed_step == 0 && stop - t < 2 * step)
    PetscCall(TSSetTimeStep(ts, (stop - t) / (StopsIsLater(stops, stop, t + step) ? 2 : 1)));
  else if (StopsIsLater(stops, t + step, stop)) {
    stops->full_step = step;
    PetscCall(TSSetTimeStep(ts, stop - t));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Restores a fixed step that was cut, and restarts the integrator after a discontinuity */
PetscErrorCode StopsAfterStep(Stops *stops, TS ts)
{
  const PetscInt first = stops->next;
  PetscReal      t;

  PetscFunctionBegin;
  PetscCall(TSGetTime(ts, &t));
  if (!StopsIsLater(stops, stops->end, t)) PetscFunctionReturn(PETSC_SUCCESS);
  if (stops->full_step > 0) PetscCall(TSSetTimeStep(ts, PetscMin(stops->full_step, stops->end - t)));
  stops->full_step = 0;
  SkipPassedStops(stops, t);
  for (PetscInt k = first; k < stops->next; k++)
    if (StopIsDiscontinuity(&stops->stop[k])) PetscCall(TSRestartStep(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The range of a node over five times in the run, at the place and state of the scope */
static double RangeOverRun(Scope *scope, int node, PetscReal start, PetscReal end)
{
  double low = HUGE_VAL, high = -HUGE_VAL;

  for (int k = 0; k <= 4; k++) {
    ScopeMove(scope, start + k * (end - start) / 4, NULL, NULL);
    low  = fmin(low, ScopeEvaluateNode(scope, node));
    high = fmax(high, ScopeEvaluateNode(scope, node));
  }
  return high - low;
}

/* Whether a node other than sin or cos is discontinuous or steep at times that depend on the place or the state */
static PetscBool MayHaveShortFeature(Scope *scope, int id, PetscReal start, PetscReal end)
{
  const Node       node = scope->graph.node[id];
  const Operation *op   = &Operations[node.op];

  if (!(node.uses & (USES_PLACE | USES_SPECIES)) || node.op < OP_DIVIDE || op->one == sin || op->one == cos)
    return PETSC_FALSE;
  for (int k = node.op == OP_DIVIDE; k < 2 && node.arg[k] >= 0; k++) {
    const unsigned uses = scope->graph.node[node.arg[k]].uses;

    if (!(uses & USES_CONTINUOUS_TIME)) continue;
    if (node.op == OP_POWER && !scope->graph.node[node.arg[1]].uses &&
        scope->graph.node[node.arg[1]].value > SteepArgumentRange)
      return PETSC_TRUE;
    if ((op->branch && !op->partial[0]) ||
        (uses & (USES_PLACE | USES_SPECIES) && RangeOverRun(scope, node.arg[k], start, end) > SteepArgumentRange))
      return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

/* The first formula that holds a node: nodes are numbered as they are made */
static const Formula *FindOrigin(const Scope *scope, int node)
{
  const Formula *first = NULL;

  for (int k = 0; k < scope->count; k++)
    if (scope->formula[k]->node >= node && (!first || scope->formula[k]->node < first->node)) first = scope->formula[k];
  return first;
}

/* This looks at the first node in the initial state. A user who has chosen a resolution is not warned. */
PetscErrorCode WarnOfShortFeatures(const Model *model, const Domain *domain, TS ts)
{
  const Site         site = DomainLocate(model, domain, 0);
  const PetscScalar *values;
  const Formula     *f = NULL;
  PetscReal          t, end;
  PetscBool          chosen, exprk;
  Vec                u;
  int                count, *nodes;

  PetscFunctionBegin;
  PetscCall(PetscOptionsHasName(NULL, NULL, "-ts_exprk_resolution", &chosen));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts, TSEXPRK, &exprk));
  PetscCall(TSGetTime(ts, &t));
  PetscCall(TSGetMaxTime(ts, &end));
  PetscCall(TSGetSolution(ts, &u));
  PetscCall(VecGetArrayRead(u, &values));
  ScopeMove(model->scope, t, &site, values);
  PetscCall(VecRestoreArrayRead(u, &values));
  PetscCall(ModelCollectNodes(model, &count, &nodes));
  for (int k = 0; k < count && !f && !(chosen && exprk); k++)
    if (MayHaveShortFeature(model->scope, nodes[k], t, end)) f = FindOrigin(model->scope, nodes[k]);
  if (f)
    Warn("%s: %s changes quickly at times that depend on the place or the state, so a short pulse in it could be "
         "missed; set %s below that of the shortest",
         Origin(model->name, f->line, (Path){0}), f->name,
         exprk ? "-ts_exprk_resolution, a fraction of the run," : "-ts_adapt_dt_max, a length of time,");
  PetscCall(PetscFree(nodes));
  PetscFunctionReturn(PETSC_SUCCESS);
}
