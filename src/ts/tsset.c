/* The public functions of the TS type. As in PETSc, the setters do nothing to a TS of another type. */
#include "ts/exprkimpl.h"

/* For a TS of another type, *e is NULL; or it is an error if the type is `required` */
static PetscErrorCode GetData(TS ts, PetscBool required, TS_ExpRK **e)
{
  PetscBool ours;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(ts, TS_CLASSID, 1);
  PetscCall(PetscObjectTypeCompare((PetscObject)ts, TSEXPRK, &ours));
  PetscCheck(ours || !required, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_WRONG,
             "The TS is not of type exprk: call TSSetType(ts, TSEXPRK) first");
  *e = ours ? (TS_ExpRK *)ts->data : NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  TSExpRKSetType - Chooses the scheme

  Logically Collective

  Input Parameters:
+ ts   - the integrator
- type - a built-in or registered name, or `TSEXPRKAUTO`, the default

  Options Database: -ts_exprk_type

  Note:
  A scheme without an embedded solution takes fixed steps. `TSEXPRKADAMS` takes Adams steps of variable order, and
  `TSEXPRK5S10` where there is no history to build on or the steps are fixed. `TSEXPRKAUTO` does the same, but takes
  explicit steps for as long as those are cheaper.
@*/
PetscErrorCode TSExpRKSetType(TS ts, TSExpRKType type)
{
  TS_ExpRK *e = NULL;
  Scheme    scheme;

  PetscFunctionBegin;
  PetscCall(GetData(ts, PETSC_FALSE, &e));
  if (!e) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SchemeFind(PetscObjectComm((PetscObject)ts), type, &scheme));
  if (scheme == e->selected) PetscFunctionReturn(PETSC_SUCCESS);
  e->selected = scheme;
  PetscCall(ExpRKFree(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  TSExpRKGetType - Gets the name of the scheme

  Not Collective

  Input Parameter:
. ts - an integrator of type `TSEXPRK`

  Output Parameter:
. type - the name; for `TSEXPRKAUTO`, that of its exponential Runge-Kutta scheme
@*/
PetscErrorCode TSExpRKGetType(TS ts, TSExpRKType *type)
{
  TS_ExpRK *e = NULL;

  PetscFunctionBegin;
  PetscCall(GetData(ts, PETSC_TRUE, &e));
  *type = e->selected ? e->selected->name : ExpRKScheme(e)->name;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSExpRKSetOperators - Says which matrices to treat exactly in M u' = -A u + g(t, u)

  Collective

  Input Parameters:
+ ts - the integrator
. A  - the stiff linear part, or NULL to take it from the Jacobian callbacks
- M  - the matrix that multiplies u' in the IFunction, or NULL to have it found

  Notes:
  The equation stays the one that the RHSFunction and the IFunction state: they must include A and M. An A that would
  make the answer wrong is replaced by the Jacobian. `TSReset()` forgets both matrices.
@*/
PetscErrorCode TSExpRKSetOperators(TS ts, Mat A, Mat M)
{
  TS_ExpRK *e = NULL;

  PetscFunctionBegin;
  PetscCall(GetData(ts, PETSC_FALSE, &e));
  if (!e) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectReference((PetscObject)A));
  PetscCall(PetscObjectReference((PetscObject)M));
  PetscCall(MatDestroy(&e->problem.settings.A));
  PetscCall(MatDestroy(&e->problem.settings.M));
  e->problem.settings.A = A;
  e->problem.settings.M = M;
  PetscCall(ExpRKFree(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSExpRKSetResolution - Sets how short a feature of the equation in time may be and still be seen by adaptive steps

  Logically Collective

  Input Parameters:
+ ts         - the integrator
- resolution - a part of the time from the start of the run to its final time, 0.01 at first; 0 samples nothing

  Options Database: -ts_exprk_resolution

  Note:
  It costs about 1 / resolution evaluations, and up to twice that with an IFunction. A program whose
  equation does not depend on t can save them.
@*/
PetscErrorCode TSExpRKSetResolution(TS ts, PetscReal resolution)
{
  TS_ExpRK *e = NULL;

  PetscFunctionBegin;
  PetscCall(GetData(ts, PETSC_FALSE, &e));
  PetscCheck(resolution == 0 || (resolution >= 1e-7 && resolution <= 1), PetscObjectComm((PetscObject)ts),
             PETSC_ERR_ARG_OUTOFRANGE,
             "The resolution is %g; it is a part of the run, and must be from 1e-7 to 1, or 0 for none",
             (double)resolution);
  if (e) SamplingSetResolution(&e->error_control, resolution);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSExpRKGetResolution - Gets what `TSExpRKSetResolution()` sets

  Not Collective

  Input Parameter:
. ts - an integrator of type `TSEXPRK`

  Output Parameter:
. resolution - a part of the run
@*/
PetscErrorCode TSExpRKGetResolution(TS ts, PetscReal *resolution)
{
  TS_ExpRK *e = NULL;

  PetscFunctionBegin;
  PetscCall(GetData(ts, PETSC_TRUE, &e));
  *resolution = SamplingResolution(&e->error_control);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSExpRKSetFunctionCost - Says what an evaluation of the equation costs, so that the cheapest kind of step is chosen

  Logically Collective

  Input Parameters:
+ ts   - the integrator
- cost - in products with the Jacobian; 0, as at first, has it guessed

  Options Database: -ts_exprk_function_cost

  Note: It changes only the speed. The guess is about 2 on a DMDA, 30 on a DMPlex and otherwise 3, or more if the
  functions log more flops. In -log_view the cost is the time of a TSFunctionEval over that of a MatMult.
@*/
PetscErrorCode TSExpRKSetFunctionCost(TS ts, PetscReal cost)
{
  TS_ExpRK *e = NULL;

  PetscFunctionBegin;
  PetscCall(GetData(ts, PETSC_FALSE, &e));
  PetscCheck(cost >= 0 && cost <= 1e12, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_OUTOFRANGE,
             "The cost of the function is %g; it is a number of products, and must be from 0 to 1e12", (double)cost);
  if (e) e->problem.settings.function_cost = cost;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSExpRKGetFunctionCost - Gets what `TSExpRKSetFunctionCost()` sets

  Not Collective

  Input Parameter:
. ts - an integrator of type `TSEXPRK`

  Output Parameter:
. cost - in products with the Jacobian, or 0
@*/
PetscErrorCode TSExpRKGetFunctionCost(TS ts, PetscReal *cost)
{
  TS_ExpRK *e = NULL;

  PetscFunctionBegin;
  PetscCall(GetData(ts, PETSC_TRUE, &e));
  *cost = e->problem.settings.function_cost;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  TSExpRKGetPhi - Gets the object that evaluates the phi functions, to change its settings or read its counts

  Not Collective

  Input Parameter:
. ts - an integrator of type `TSEXPRK`

  Output Parameter:
. phi - the object, which the TS owns
@*/
PetscErrorCode TSExpRKGetPhi(TS ts, Phi *phi)
{
  TS_ExpRK *e = NULL;

  PetscFunctionBegin;
  PetscCall(GetData(ts, PETSC_TRUE, &e));
  *phi = e->phi;
  PetscFunctionReturn(PETSC_SUCCESS);
}
