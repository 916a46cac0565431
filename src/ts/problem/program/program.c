/* One evaluation of the program's residual, and the record of all of them */
#include "ts/problem/problem.h"

void ProgramSetRestrictedDomain(Problem *p)
{
  p->program.restricted_domain = PETSC_TRUE;
}

void ProgramSetShellsStale(Problem *p, PetscBool stale)
{
  p->program.shells_stale = stale;
}

void ProgramCountProductCalls(Problem *p, PetscInt calls)
{
  p->program.product_calls += calls;
}

/* A bad attempt may overflow, and is rejected afterwards. So -fp_trap holds only within the program's function. */
PetscErrorCode ProgramSetTrapsSuspended(Problem *p, PetscBool suspended)
{
  PetscFunctionBegin;
  if (suspended != p->program.traps_suspended)
    PetscCall(suspended ? PetscFPTrapPush(PETSC_FP_TRAP_OFF) : PetscFPTrapPop());
  p->program.traps_suspended = suspended;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes the program ready for a callback at (t, u, udot), and converts the arguments. udot may be NULL for zero. */
PetscErrorCode ProgramGetArguments(Problem *p, PetscReal t, Vec u, Vec udot, ProgramArguments *arguments)
{
  PetscFunctionBegin;
  PetscCall(ClockUpdatePreStage(p, t));
  arguments->t = p->direction * ClockPreStageTime(p);
  PetscCall(p->form->derivative(p, u, udot, &arguments->udot));
  PetscCall(ProblemToProgram(p, BUFFER_U, u, &arguments->u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Adds the equation that an unknown keeps its value from the start of the step: to each empty row whose residual is
  still zero, and to the row that pins a null vector.
*/
static PetscErrorCode AddFixedUnknowns(Problem *p, Vec u, Vec r)
{
  const Vec          v[4] = {MassEmptyRows(p), NullSpacePin(p), u, p->u};
  const PetscScalar *a[4];
  PetscScalar       *out;
  PetscInt           n;

  PetscFunctionBegin;
  if (!v[0] && !v[1]) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(ExprkGetArrays(4, v, a));
  PetscCall(VecGetArray(r, &out));
  for (PetscInt i = 0; i < n; i++) {
    if (a[0] && a[0][i] != 0 && out[i] == 0) out[i] += a[0][i] * (a[2][i] - a[3][i]);
    if (a[1] && a[1][i] != 0) out[i] += a[1][i] * (a[2][i] - a[3][i]);
  }
  PetscCall(VecRestoreArray(r, &out));
  PetscCall(ExprkRestoreArrays(4, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* r = R(t, u, udot) by a single call, where udot may be NULL for zero. Most callers want ProgramResidual(). */
PetscErrorCode ProgramResidualUncorrected(Problem *p, PetscReal t, Vec u, Vec udot, Vec r)
{
  ProblemProgram  *program   = &p->program;
  const PetscBool  suspended = program->traps_suspended;
  ProgramArguments arguments;
  PetscLogDouble   before, after;

  PetscFunctionBegin;
  PetscCall(ProgramGetArguments(p, t, u, udot, &arguments));
  program->shells_stale = PETSC_TRUE;
  PetscCall(ProgramSetTrapsSuspended(p, PETSC_FALSE));
  PetscCall(PetscGetFlops(&before));
  PetscCall(p->form->residual(p, &arguments, u, udot, r));
  PetscCall(PetscGetFlops(&after));
  program->flops = program->calls++ ? PetscMin(program->flops, after - before) : after - before;
  PetscCall(ProgramSetTrapsSuspended(p, suspended));
  PetscCall(AddFixedUnknowns(p, u, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}
