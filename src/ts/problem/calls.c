/* Calling the program's function: with vectors of its own type, and at a time that its hooks have been told of */
#include "ts/problem/problem.h"

static const PetscReal Increment = 1e-3; /* of the sizes, for a difference of fourth order */

/* A step lets a bad attempt overflow, and looks afterwards. So -fp_trap holds only within the program's function. */
PetscErrorCode ProblemHoldTraps(Problem *p, PetscBool hold)
{
  PetscFunctionBegin;
  if (hold != p->untrapped) PetscCall(hold ? PetscFPTrapPush(PETSC_FP_TRAP_OFF) : PetscFPTrapPop());
  p->untrapped = hold;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the constraint that an unknown stays as it was at the start of the step; to an idle row only while it is that */
static PetscErrorCode Hold(Problem *p, Vec weights, PetscBool idle, Vec u, Vec r)
{
  const Vec          v[3] = {weights, u, p->u};
  const PetscScalar *a[3];
  PetscScalar       *out;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(ExprkGetArrays(3, v, a));
  PetscCall(VecGetArray(r, &out));
  for (PetscInt i = 0; i < n; i++)
    if (a[0][i] != 0 && (!idle || out[i] == 0)) out[i] += a[0][i] * (a[1][i] - a[2][i]);
  PetscCall(VecRestoreArray(r, &out));
  PetscCall(ExprkRestoreArrays(3, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The derivative of the transient variable along udot, into carried[0] */
static PetscErrorCode CarryRate(Problem *p, Vec u, Vec udot)
{
  const PetscReal nodes[] = {1, -1, 2, -2}, weights[] = {2.0 / 3, -2.0 / 3, -1.0 / 12, 1.0 / 12};
  Vec             x, c                                = p->shown[2] ? p->shown[2] : p->carried[2];
  PetscReal       size;

  PetscFunctionBegin;
  PetscCall(VecZeroEntries(p->carried[0]));
  PetscCall(VecMaxPointwiseDivide(udot, p->sizes, &size));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(nodes) && size > 0; k++) {
    PetscCall(VecWAXPY(p->carried[1], nodes[k] * Increment / size, udot, u));
    PetscCall(ProblemShow(p, 0, p->carried[1], &x));
    PetscCall(TSComputeTransientVariable(p->ts, x, c));
    if (c != p->carried[2]) PetscCall(ExprkCopy(c, p->carried[2]));
    PetscCall(VecAXPY(p->carried[0], weights[k] * size / Increment, p->carried[2]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What an IFunction or IJacobian takes for udot, which may be NULL: for an equation of second order, the acceleration */
PetscErrorCode ProblemShowRate(Problem *p, Vec u, Vec udot, Vec *shown)
{
  PetscFunctionBegin;
  *shown = udot ? udot : p->zero;
  if (udot && p->transient) PetscCall(CarryRate(p, u, udot));
  if (udot && p->transient) *shown = p->carried[0];
  if (!p->shown[1]) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemExport(p, *shown, p->second, p->second ? 1 : p->direction, p->shown[1]));
  *shown = p->shown[1];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first half of r is u' - v, and the second the program's residual */
static PetscErrorCode CallSecondOrder(Problem *p, PetscReal t, Vec y, Vec ydot, Vec x, Vec acceleration, Vec r)
{
  Vec v = p->shown[3], out = p->shown[2];

  PetscFunctionBegin;
  PetscCall(ProblemExport(p, y, 1, p->direction, v));
  PetscCall(TSComputeI2Function(p->ts, t, x, v, acceleration, out));
  PetscCall(ProblemImport(p, out, 1, 1, r));
  PetscCall(ProblemExport(p, ydot ? ydot : p->zero, 0, 1, out));
  PetscCall(VecAXPY(out, -p->direction, v));
  PetscCall(ProblemImport(p, out, 0, 1, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* r = R(t, u, udot); udot = NULL is zero. Backward in time, R is turned so that M keeps its sign. */
PetscErrorCode ProblemCallOnce(Problem *p, PetscReal t, Vec u, Vec udot, Vec r)
{
  const PetscBool untrapped = p->untrapped;
  TSIFunctionFn  *implicit;
  PetscLogDouble  flops[2];
  Vec             x, v, y = p->shown[2] ? p->shown[2] : r;

  PetscFunctionBegin;
  PetscCall(DMTSGetIFunction(p->ts->dm, &implicit, NULL));
  PetscCall(ProblemAnnounce(p, PETSC_FALSE, &t));
  p->disturbed = PETSC_TRUE;
  PetscCall(ProblemShowRate(p, u, udot, &v));
  PetscCall(ProblemShow(p, 0, u, &x));
  PetscCall(ProblemHoldTraps(p, PETSC_FALSE));
  PetscCall(PetscGetFlops(&flops[0]));
  if (p->second) PetscCall(CallSecondOrder(p, p->direction * t, u, udot, x, v, r));
  else if (implicit || udot) PetscCall(TSComputeIFunction(p->ts, p->direction * t, x, v, y, PETSC_FALSE));
  else {
    /* without a pass over zeros */
    PetscCall(TSComputeRHSFunction(p->ts, p->direction * t, x, y));
    PetscCall(VecScale(y, -1));
  }
  PetscCall(PetscGetFlops(&flops[1]));
  p->flops = p->calls++ ? PetscMin(p->flops, flops[1] - flops[0]) : flops[1] - flops[0];
  PetscCall(ProblemHoldTraps(p, untrapped));
  if (y != r && !p->second) PetscCall(ProblemImport(p, y, 0, p->direction, r));
  if (p->idle) PetscCall(Hold(p, p->idle, PETSC_TRUE, u, r));
  if (p->anchor) PetscCall(Hold(p, p->anchor, PETSC_FALSE, u, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The same, and corrected if the time is from ProblemTime() */
PetscErrorCode ProblemCall(Problem *p, PetscReal t, Vec u, Vec udot, Vec r)
{
  TimeLag        *l       = ProblemGetLag(p, t);
  const PetscBool measure = (PetscBool)(l && !l->measured);

  PetscFunctionBegin;
  if (measure && !l->correction) PetscCall(ProblemCreateVector(p, &l->correction));
  if (measure) PetscCall(ProblemCallOnce(p, l->other, u, udot, l->correction));
  PetscCall(ProblemCallOnce(p, t, u, udot, r));
  if (measure) PetscCall(ProblemMeasureLag(p, l, r));
  if (l) PetscCall(VecAXPY(r, 1, l->correction));
  PetscFunctionReturn(PETSC_SUCCESS);
}
