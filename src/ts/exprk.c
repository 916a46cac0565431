/* The TS type: its table of operations, its life and its settings */
#include "ts/exprkimpl.h"

PetscErrorCode ExpRKFreeVectors(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  PetscCall(PhiReset(e->phi));
  PetscCall(ProblemReset(&e->problem));
  for (PetscInt i = 0; i < SCHEME_MAX_ROWS; i++) {
    PetscCall(VecDestroy(&e->U[i]));
    PetscCall(VecDestroy(&e->D[i]));
  }
  for (PetscInt k = 0; k <= PHI_MAX_INDEX; k++) PetscCall(VecDestroy(&e->b[k]));
  PetscCall(VecDestroy(&e->dfdt));
  e->complete = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateVectors(TS ts)
{
  TS_ExpRK *e       = (TS_ExpRK *)ts->data;
  PetscInt  highest = e->scheme->tableau.rosenbrock ? 2 : 1;

  PetscFunctionBegin;
  if (e->U[0]) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < e->scheme->rows; i++) {
    PetscCall(VecDuplicate(ts->vec_sol, &e->U[i]));
    PetscCall(VecDuplicate(ts->vec_sol, &e->D[i]));
  }
  for (PetscInt i = 0; i < e->scheme->tableau.nterms; i++) highest = PetscMax(highest, e->scheme->terms[i].k);
  for (PetscInt k = 1; k <= highest; k++) PetscCall(VecDuplicate(ts->vec_sol, &e->b[k]));
  if (e->scheme->tableau.rosenbrock) PetscCall(VecDuplicate(ts->vec_sol, &e->dfdt));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ShareOptions(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  PetscCall(PetscObjectSetOptions((PetscObject)e->phi, ((PetscObject)ts)->options));
  if (((PetscObject)ts)->prefix) PetscCall(PhiSetOptionsPrefix(e->phi, ((PetscObject)ts)->prefix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A run from step 0 owes nothing to the runs before it, so that it gives the same answer each time */
PetscErrorCode ExpRKStartAfresh(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  PetscCall(ProblemRefuseUnsupported(&e->problem));
  PetscCall(ShareOptions(ts));
  PetscCall(PhiReset(e->phi));
  PetscCall(ProblemReset(&e->problem));
  PetscCall(CreateVectors(ts));
  PetscCall(ProblemSetUp(&e->problem, e->U[0], e->D[0]));
  e->speed    = 0;
  e->requests = 0;
  e->settled = e->proven = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSSetUp_ExpRK(TS ts)
{
  TS_ExpRK *e    = (TS_ExpRK *)ts->data;
  MPI_Comm  comm = PetscObjectComm((PetscObject)ts);
  PetscBool fixed, asked;

  PetscFunctionBegin;
  /* TSSolve() would return the initial state as the answer */
  PetscCheck(ts->time_step >= 0 && (ts->steps || ts->max_time >= ts->ptime), comm, PETSC_ERR_SUP,
             "exprk only steps forward in time: substitute -t for t in the equation");
  PetscCall(PetscObjectTypeCompare((PetscObject)ts->adapt, TSADAPTNONE, &fixed));
  PetscCall(PetscOptionsHasName(((PetscObject)ts)->options, ((PetscObject)ts)->prefix, "-ts_adapt_type", &asked));
  PetscCheck(fixed || !asked || e->scheme->tableau.embedded_order, comm, PETSC_ERR_SUP,
             "The scheme %s has no error estimate to adapt its steps by: use -ts_adapt_type none, or "
             "-ts_exprk_type " TSEXPRK5S10,
             e->scheme->name);
  PetscCall(ExpRKFreeVectors(ts));
  PetscCall(CreateVectors(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSReset_ExpRK(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  PetscCall(ExpRKFreeVectors(ts));
  PetscCall(MatDestroy(&e->problem.given[0]));
  PetscCall(MatDestroy(&e->problem.given[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSRollBack_ExpRK(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  PetscCheck(e->complete, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_WRONGSTATE,
             "There is no step to roll back: take one first");
  PetscCall(VecCopy(e->U[0], ts->vec_sol));
  e->complete = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSEvaluateWLTE_ExpRK(TS ts, NormType type, PetscInt *order, PetscReal *wlte)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  PetscReal absolute, relative;

  PetscFunctionBegin;
  if (order) *order = e->scheme->tableau.embedded_order + 1;
  *wlte = e->adaptive ? e->wlte : -1;
  if (e->adaptive && type != ts->adapt->wnormtype)
    PetscCall(TSErrorWeightedNorm(ts, e->U[e->scheme->rows - 2], e->U[e->scheme->rows - 1], type, wlte, &absolute,
                                  &relative));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSEvaluateStep_ExpRK(TS ts, PetscInt order, Vec u, PetscBool *done)
{
  TS_ExpRK             *e = (TS_ExpRK *)ts->data;
  const TSExpRKTableau *t = &e->scheme->tableau;
  const PetscBool have    = (PetscBool)(e->U[0] && (order == t->order || (e->adaptive && order == t->embedded_order)));

  PetscFunctionBegin;
  PetscCheck(have || done, PetscObjectComm((PetscObject)ts), PETSC_ERR_SUP,
             "This step of %s has no solution of order %" PetscInt_FMT ": an embedded one needs adaptive steps",
             t->name, order);
  if (have) PetscCall(VecCopy(e->U[t->stages + (order != t->order)], u));
  if (done) *done = have;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSGetStages_ExpRK(TS ts, PetscInt *n, Vec **stages)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  if (n) *n = e->scheme->tableau.stages;
  if (stages) *stages = e->U;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* No SNES is solved, but a program's Jacobian may difference the SNES's function. It gets the residual at u' = 0. */
static PetscErrorCode SNESTSFormFunction_ExpRK(SNES snes, Vec u, Vec r, TS ts)
{
  Problem *p = &((TS_ExpRK *)ts->data)->problem;

  PetscFunctionBegin;
  (void)snes;
  PetscCheck(p->zero, PetscObjectComm((PetscObject)ts), PETSC_ERR_ORDER,
             "The SNES of exprk has a function only once a step has begun");
  PetscCall(ProblemResidual(p, p->t, u, NULL, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SNESTSFormJacobian_ExpRK(SNES snes, Vec u, Mat A, Mat B, TS ts)
{
  Problem *p = &((TS_ExpRK *)ts->data)->problem;

  PetscFunctionBegin;
  (void)snes;
  PetscCheck(p->zero, PetscObjectComm((PetscObject)ts), PETSC_ERR_ORDER,
             "The SNES of exprk has a Jacobian only once a step has begun");
  PetscCall(TSComputeIJacobian(ts, p->t, u, p->zero, 0, A, B, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RefuseSensitivities(TS ts)
{
  PetscFunctionBegin;
  SETERRQ(PetscObjectComm((PetscObject)ts), PETSC_ERR_SUP,
          "exprk computes no adjoints, forward sensitivities or cost integrals: use -ts_type rk, cn or beuler");
}

static PetscErrorCode TSSetFromOptions_ExpRK(TS ts, ExprkOptionItems PetscOptionsObject)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  char      names[1024], name[SCHEME_NAME_LENGTH];
  PetscBool set = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(SchemeGetNames(names, sizeof(names)));
  PetscOptionsHeadBegin(PetscOptionsObject, "Exponential Runge-Kutta options");
  PetscCall(PetscOptionsString("-ts_exprk_type", names, "TSExpRKSetType", e->scheme->name, name, sizeof(name), &set));
  PetscOptionsHeadEnd();
  if (set) PetscCall(TSExpRKSetType(ts, name));
  PetscCall(ShareOptions(ts));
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
  TSEXPRK - Exponential Runge-Kutta, Rosenbrock and EPIRK methods for M u' = -A u + g(t, u)

  Options Database: -ts_exprk_type, and the -phi_* options of `PhiSetFromOptions()`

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
  PetscCall(SchemeFind(PetscObjectComm((PetscObject)ts), TSEXPRK5S10, &e->scheme));
  ts->default_adapt_type   = TSADAPTBASIC;
  ts->ops->setup           = TSSetUp_ExpRK;
  ts->ops->step            = TSStep_ExpRK;
  ts->ops->interpolate     = TSInterpolate_ExpRK;
  ts->ops->rollback        = TSRollBack_ExpRK;
  ts->ops->evaluatewlte    = TSEvaluateWLTE_ExpRK;
  ts->ops->evaluatestep    = TSEvaluateStep_ExpRK;
  ts->ops->getstages       = TSGetStages_ExpRK;
  ts->ops->snesfunction    = SNESTSFormFunction_ExpRK;
  ts->ops->snesjacobian    = SNESTSFormJacobian_ExpRK;
  ts->ops->adjointsetup    = RefuseSensitivities;
  ts->ops->adjointstep     = RefuseSensitivities;
  ts->ops->forwardsetup    = RefuseSensitivities;
  ts->ops->forwardintegral = RefuseSensitivities;
  ts->ops->setfromoptions  = TSSetFromOptions_ExpRK;
  ts->ops->view            = TSView_ExpRK;
  ts->ops->load            = TSLoad_ExpRK;
  ts->ops->reset           = TSReset_ExpRK;
  ts->ops->destroy         = TSDestroy_ExpRK;
  PetscFunctionReturn(PETSC_SUCCESS);
}
