/*
  Takes from any program, unchanged, what other programs do not give. It is loaded by LD_PRELOAD, before the stopwatch.

    SWEEP_NO_JACOBIAN  if set, the RHSFunction has no Jacobian; the IFunction loses its own if there is no RHSFunction
    SWEEP_NO_DM        if set, the equation is solved by another TS, which has no DM
*/
#define _GNU_SOURCE
#include "sys/compat.h"
#include <dlfcn.h>
#include <petsc/private/tsimpl.h>
#include <petscdm.h>

static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec u, Vec f, void *program)
{
  return TSComputeRHSFunction((TS)program, t, u, f);
}

static PetscErrorCode IFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec f, void *program)
{
  return TSComputeIFunction((TS)program, t, u, udot, f, PETSC_TRUE);
}

static PetscErrorCode RHSJacobian(TS ts, PetscReal t, Vec u, Mat J, Mat P, void *program)
{
  return TSComputeRHSJacobian((TS)program, t, u, J, P);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat J, Mat P, void *program)
{
  return TSComputeIJacobian((TS)program, t, u, udot, shift, J, P, PETSC_TRUE);
}

static PetscErrorCode GetCallbacks(TS ts, DMTS *callbacks)
{
  DM dm;

  PetscFunctionBegin;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMGetDMTSWrite(dm, callbacks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RemoveJacobian(TS ts)
{
  DMTS callbacks;

  PetscFunctionBegin;
  PetscCall(GetCallbacks(ts, &callbacks));
  if (callbacks->ops->rhsfunction == TSComputeRHSFunctionLinear)
    PetscFunctionReturn(PETSC_SUCCESS); /* it is the equation */
  callbacks->ops->rhsjacobian = NULL;
  if (!callbacks->ops->rhsfunction) callbacks->ops->ijacobian = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The program's own matrix, or else one from its DM; the caller gets a reference */
static PetscErrorCode GetMatrix(TS program, Mat given, Mat *J)
{
  PetscFunctionBegin;
  if (given) PetscCall(PetscObjectReference((PetscObject)(*J = given)));
  else PetscCall(DMCreateMatrix(program->dm, J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateWithoutDM(TS program, TS *ts)
{
  DMTS callbacks;
  Mat  given = NULL, J;

  PetscFunctionBegin;
  PetscCall(GetCallbacks(program, &callbacks));
  PetscCall(TSCreate(PetscObjectComm((PetscObject)program), ts));
  if (callbacks->ops->rhsfunction) PetscCall(TSSetRHSFunction(*ts, NULL, RHSFunction, program));
  if (callbacks->ops->ifunction) PetscCall(TSSetIFunction(*ts, NULL, IFunction, program));
  if (callbacks->ops->ijacobian) {
    if (program->snes) PetscCall(SNESGetJacobian(program->snes, &given, NULL, NULL, NULL));
    PetscCall(GetMatrix(program, given, &J));
    PetscCall(TSSetIJacobian(*ts, J, J, IJacobian, program));
    PetscCall(MatDestroy(&J));
  }
  if (callbacks->ops->rhsjacobian) {
    PetscCall(GetMatrix(program, program->Arhs, &J));
    PetscCall(TSSetRHSJacobian(*ts, J, J, RHSJacobian, program));
    PetscCall(MatDestroy(&J));
  }
  PetscCall(TSSetTime(*ts, program->ptime));
  PetscCall(TSSetMaxTime(*ts, program->max_time));
  PetscCall(TSSetTimeStep(*ts, program->time_step));
  PetscCall(TSSetExactFinalTime(*ts, program->exact_final_time));
  PetscCall(TSSetFromOptions(*ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

__attribute__((visibility("default"))) PetscErrorCode TSSolve(TS ts, Vec u)
{
  PetscErrorCode (*solve)(TS, Vec) = (PetscErrorCode(*)(TS, Vec))dlsym(RTLD_NEXT, "TSSolve");
  TS other                         = NULL;

  PetscFunctionBegin;
  if (u) PetscCall(TSSetSolution(ts, u));
  if (getenv("SWEEP_NO_JACOBIAN")) PetscCall(RemoveJacobian(ts));
  if (getenv("SWEEP_NO_DM")) PetscCall(CreateWithoutDM(ts, &other));
  PetscCall(solve(other ? other : ts, ts->vec_sol));
  if (other) {
    ts->solvetime = ts->ptime = other->ptime;
    ts->reason                = other->reason;
  }
  PetscCall(TSDestroy(&other));
  PetscFunctionReturn(PETSC_SUCCESS);
}
