/* The TS type: its table of operations and its options */
#include "ts/sensitivity/sensitivity.h"

/* The samples that this takes are about a hundred evaluations of f in a run, at most */
static const PetscReal DefaultResolution = 0.01;

static PetscErrorCode TSSetUp_ExpRK(TS ts)
{
  TS_ExpRK *e    = (TS_ExpRK *)ts->data;
  MPI_Comm  comm = PetscObjectComm((PetscObject)ts);
  PetscBool fixed, asked;

  PetscFunctionBegin;
  PetscCall(ExpRKSetDirection(ts));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts->adapt, TSADAPTNONE, &fixed));
  PetscCall(PetscOptionsHasName(((PetscObject)ts)->options, ((PetscObject)ts)->prefix, "-ts_adapt_type", &asked));
  PetscCheck(fixed || !asked || ExpRKScheme(e)->tableau.embedded_order, comm, PETSC_ERR_SUP,
             "The scheme %s has no error estimate to adapt its steps by: use -ts_adapt_type none, or "
             "-ts_exprk_type " TSEXPRK5S10,
             ExpRKScheme(e)->name);
  PetscCall(ExpRKFree(ts));
  PetscCall(ExpRKAllocate(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSReset_ExpRK(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  PetscCall(SensitivityDestroy(ts));
  PetscCall(ExpRKFree(ts));
  PetscCall(MatDestroy(&e->problem.settings.A));
  PetscCall(MatDestroy(&e->problem.settings.M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSEvaluateWLTE_ExpRK(TS ts, NormType type, PetscInt *order, PetscReal *wlte)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  if (order)
    *order = e->stages.scheme ? ErrorControlOrder(&e->error_control) : ExpRKScheme(e)->tableau.embedded_order + 1;
  *wlte = e->error_control.adaptive ? e->error_control.wlte : -1;
  if (e->error_control.adaptive && e->stages.scheme && type != ts->adapt->wnormtype)
    PetscCall(NormsWeightedError(&e->problem, StagesSolution(&e->stages), StagesEmbedded(&e->stages), type, wlte));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSEvaluateStep_ExpRK(TS ts, PetscInt order, Vec u, PetscBool *done)
{
  TS_ExpRK             *e = (TS_ExpRK *)ts->data;
  const TSExpRKTableau *t = &ExpRKScheme(e)->tableau;
  const PetscBool       have =
      (PetscBool)(e->problem.u && (order == t->order || (e->error_control.adaptive && order == t->embedded_order)));

  PetscFunctionBegin;
  PetscCheck(have || done, PetscObjectComm((PetscObject)ts), PETSC_ERR_SUP,
             "This step of %s has no solution of order %" PetscInt_FMT ": an embedded one needs adaptive steps",
             t->name, order);
  if (have)
    PetscCall(ProblemExport(&e->problem, order == t->order ? StagesSolution(&e->stages) : StagesEmbedded(&e->stages), 0,
                            1, u));
  if (done) *done = have;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSGetStages_ExpRK(TS ts, PetscInt *n, Vec **stages)
{
  TS_ExpRK      *e     = (TS_ExpRK *)ts->data;
  const PetscInt count = ExpRKScheme(e)->tableau.stages;

  PetscFunctionBegin;
  if (n) *n = count;
  if (stages && e->problem.F) PetscCall(StagesAllocate(&e->stages, ExpRKScheme(e)));
  /* A step that is made of substeps has no stages of its own, and shows its start in place of each */
  for (PetscInt i = 0; i < count && stages && e->latest.complete && e->latest.substepped; i++)
    PetscCall(VecCopy(e->latest.u, e->stages.U[i]));
  if (stages) PetscCall(StagesToProgram(&e->stages, 0, count, stages));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* No SNES is solved, but a program's Jacobian may difference the SNES's function, and its preconditioner needs it */
static PetscErrorCode SNESTSFormFunction_ExpRK(SNES snes, Vec u, Vec r, TS ts)
{
  return UserPCFormFunction(&((TS_ExpRK *)ts->data)->problem, snes, u, r);
}

static PetscErrorCode SNESTSFormJacobian_ExpRK(SNES snes, Vec u, Mat A, Mat B, TS ts)
{
  return UserPCFormJacobian(&((TS_ExpRK *)ts->data)->problem, snes, u, A, B);
}

static PetscErrorCode TSSetFromOptions_ExpRK(TS ts, ExprkOptionItems PetscOptionsObject)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  char      names[1024], name[SCHEME_NAME_LENGTH];
  PetscBool set        = PETSC_FALSE;
  PetscReal resolution = SamplingResolution(&e->error_control), cost = e->problem.settings.function_cost;

  PetscFunctionBegin;
  PetscCall(SchemeGetNames(names, sizeof(names)));
  PetscOptionsHeadBegin(PetscOptionsObject, "Exponential Runge-Kutta options");
  PetscCall(PetscOptionsString("-ts_exprk_type", names, "TSExpRKSetType", e->selected ? e->selected->name : TSEXPRKAUTO,
                               name, sizeof(name), &set));
  PetscCall(PetscOptionsReal("-ts_exprk_resolution", "Shortest feature in time that is seen, as a part of the run",
                             "TSExpRKSetResolution", resolution, &resolution, NULL));
  PetscCall(PetscOptionsReal("-ts_exprk_function_cost",
                             "Cost of an evaluation, in products with the Jacobian; 0 guesses",
                             "TSExpRKSetFunctionCost", cost, &cost, NULL));
  PetscOptionsHeadEnd();
  if (set) PetscCall(TSExpRKSetType(ts, name));
  PetscCall(TSExpRKSetResolution(ts, resolution));
  PetscCall(TSExpRKSetFunctionCost(ts, cost));
  PetscCall(ExpRKShareOptions(ts));
  PetscCall(PhiSetFromOptions(e->phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSDestroy_ExpRK(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  PetscCall(TSReset_ExpRK(ts));
  PetscCall(PhiDestroy(&e->phi));
  PetscCall(PetscFree(ts->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*MC
  TSEXPRK - Exponential Adams, Runge-Kutta, Rosenbrock and EPIRK methods for M u' = -A u + g(t, u)

  Options Database: -ts_exprk_type, -ts_exprk_resolution, -ts_exprk_function_cost, and the -phi_* options of
  `PhiSetFromOptions()`

  Note:
  A and M are found from the program's callbacks; docs/plugging-in.md says what works and what is refused.

.seealso: `TSExpRKSetType()`, `TSExpRKSetOperators()`, `TSExpRKGetPhi()`, `TSExpRKRegister()`
M*/
PetscErrorCode TSCreate_ExpRK(TS ts)
{
  TS_ExpRK *e;

  PetscFunctionBegin;
  PetscCall(PetscNew(&e));
  ts->data      = e;
  e->problem.ts = ts;
  PetscCall(PhiCreate(PetscObjectComm((PetscObject)ts), &e->phi));
  PetscCall(PetscObjectIncrementTabLevel((PetscObject)e->phi, (PetscObject)ts, 1));
  PetscCall(SchemeGetDefault(SCHEME_RUNGE_KUTTA, &e->schemes[METHOD_EXPONENTIAL]));
  PetscCall(SchemeGetDefault(SCHEME_STABILIZED, &e->schemes[METHOD_STABILIZED]));
  PetscCall(SchemeGetDefault(SCHEME_ADAMS, &e->adams));
  e->stages        = (Stages){.problem = &e->problem, .phi = e->phi};
  e->error_control = (ErrorControl){.stages = &e->stages};
  SamplingSetResolution(&e->error_control, DefaultResolution);

  ts->default_adapt_type  = TSADAPTBASIC;
  ts->ops->setup          = TSSetUp_ExpRK;
  ts->ops->interpolate    = TSInterpolate_ExpRK;
  ts->ops->evaluatewlte   = TSEvaluateWLTE_ExpRK;
  ts->ops->evaluatestep   = TSEvaluateStep_ExpRK;
  ts->ops->getstages      = TSGetStages_ExpRK;
  ts->ops->snesfunction   = SNESTSFormFunction_ExpRK;
  ts->ops->snesjacobian   = SNESTSFormJacobian_ExpRK;
  ts->ops->setfromoptions = TSSetFromOptions_ExpRK;
  ts->ops->view           = TSView_ExpRK;
  ts->ops->load           = TSLoad_ExpRK;
  ts->ops->reset          = TSReset_ExpRK;
  ts->ops->destroy        = TSDestroy_ExpRK;
  SensitivitySetOperations(ts); /* also sets step and rollback, which it wraps */
  PetscFunctionReturn(PETSC_SUCCESS);
}
