/* The TS types cvode and ida */
#include "peer.h"

static int Rate(double t, N_Vector u, N_Vector f, void *context)
{
  TS    ts = (TS)context;
  Peer *p  = (Peer *)ts->data;

  if (!p->implicit) return Flag(TSComputeRHSFunction(ts, t, Of(u), Of(f)));
  return Flag(TSComputeIFunction(ts, t, Of(u), p->zero, Of(f), PETSC_FALSE) || VecScale(Of(f), -1));
}

static int Residual(double t, N_Vector u, N_Vector udot, N_Vector r, void *ts)
{
  return Flag(TSComputeIFunction((TS)ts, t, Of(u), Of(udot), Of(r), PETSC_FALSE));
}

static PetscErrorCode StartCvode(TS ts, Peer *p)
{
  PetscFunctionBegin;
  p->memory = CVodeCreate(CV_BDF, p->context);
  CallSundials(CVodeInit(p->memory, Rate, ts->ptime, p->u));
  CallSundials(CVodeSetUserData(p->memory, ts));
  CallSundials(CVodeSStolerances(p->memory, ts->rtol, ts->atol));
  CallSundials(CVodeSetStopTime(p->memory, ts->max_time));
  PetscCall(AttachSolver(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Lets IDA find u' and the unknowns of the rows that do not depend on u' */
static PetscErrorCode MakeConsistent(TS ts, Peer *p)
{
  N_Vector differential = N_VClone(p->u);

  PetscFunctionBegin;
  PetscCall(VecSet(p->rate, 1));
  PetscCall(TSComputeIFunction(ts, ts->ptime, ts->vec_sol, p->rate, Of(differential), PETSC_FALSE));
  PetscCall(TSComputeIFunction(ts, ts->ptime, ts->vec_sol, p->zero, p->offset, PETSC_FALSE));
  PetscCall(VecAXPY(Of(differential), -1, p->offset));
  N_VCompare(1e-300, differential, differential);
  CallSundials(IDASetId(p->memory, differential));
  CallSundials(IDACalcIC(p->memory, IDA_YA_YDP_INIT, ts->max_time));
  N_VDestroy(differential);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode StartIda(TS ts, Peer *p)
{
  PetscFunctionBegin;
  p->memory = IDACreate(p->context);
  p->udot   = N_VClone(p->u);
  N_VConst(0, p->udot);
  CallSundials(IDAInit(p->memory, Residual, ts->ptime, p->u, p->udot));
  CallSundials(IDASetUserData(p->memory, ts));
  CallSundials(IDASStolerances(p->memory, ts->rtol, ts->atol));
  CallSundials(IDASetStopTime(p->memory, ts->max_time));
  CallSundials(IDASetMaxErrTestFails(p->memory, 100)); /* from u' = 0 the first step must become very short */
  CallSundials(IDASetMaxConvFails(p->memory, 100));
  PetscCall(AttachSolver(ts));
  if (p->consistent) PetscCall(MakeConsistent(ts, p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Start(TS ts, Peer *p)
{
  TSIFunctionFn *function;
  PetscBool      none;

  PetscFunctionBegin;
  PetscCall(TSGetIFunction(ts, NULL, &function, NULL));
  p->implicit = (PetscBool)(function != NULL);
  PetscCall(SNESGetKSP(ts->snes, &p->ksp));
  PetscCall(KSPGetPC(p->ksp, &p->pc));
  PetscCall(PetscObjectTypeCompare((PetscObject)p->pc, PCNONE, &none));
  if (none) p->pc = NULL;
  if (p->solver != BY_KSP) PetscCall(KSPSetType(p->ksp, KSPPREONLY));
  if (p->pc || p->solver == BY_KSP) PetscCall(SNESSetUp(ts->snes));
  PetscCall(VecDuplicate(ts->vec_sol, &p->offset));
  PetscCall(VecDuplicate(ts->vec_sol, &p->rate));
  PetscCall(VecDuplicate(ts->vec_sol, &p->zero));
  PetscCall(VecZeroEntries(p->zero));
  p->comm = PetscObjectComm((PetscObject)ts);
  CallSundials(SUNContext_Create(&p->comm, &p->context));
  p->u = N_VMake_Petsc(ts->vec_sol, p->context);
  CallSundials(N_VEnableFusedOps_Petsc(p->u, SUNTRUE));
  PetscCall(p->ida ? StartIda(ts, p) : StartCvode(ts, p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One call runs to the final time, since a return after each step would cost SUNDIALS a copy of the state */
static PetscErrorCode Step(TS ts)
{
  Peer *p = (Peer *)ts->data;
  long  steps, rejected;

  PetscFunctionBegin;
  if (!p->memory) PetscCall(Start(ts, p));
  CallSundials((p->ida ? IDASetMaxNumSteps : CVodeSetMaxNumSteps)(p->memory, -1));
  if (p->ida) CallSundials(IDASolve(p->memory, ts->max_time, &ts->ptime, p->u, p->udot, IDA_NORMAL));
  else CallSundials(CVode(p->memory, ts->max_time, p->u, &ts->ptime, CV_NORMAL));
  CallSundials((p->ida ? IDAGetNumSteps : CVodeGetNumSteps)(p->memory, &steps));
  CallSundials((p->ida ? IDAGetNumErrTestFails : CVodeGetNumErrTestFails)(p->memory, &rejected));
  ts->steps  = (PetscInt)steps - 1;
  ts->reject = (PetscInt)rejected;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetFromOptions(TS ts, ExprkOptionItems PetscOptionsObject)
{
  const char *const solvers[] = {"gmres", "cg", "ksp"};
  Peer             *p         = (Peer *)ts->data;

  PetscFunctionBegin;
  PetscCall(
      PetscOptionsEList("-peer_solver", "The linear solver", NULL, solvers, 3, solvers[p->solver], &p->solver, NULL));
  PetscCall(PetscOptionsInt("-peer_dimension", "The most Krylov iterations", NULL, p->dimension, &p->dimension, NULL));
  PetscCall(PetscOptionsBool("-peer_consistent", "Call IDACalcIC() first", NULL, p->consistent, &p->consistent, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(TS ts)
{
  Peer *p = (Peer *)ts->data;

  PetscFunctionBegin;
  if (p->memory) {
    (p->ida ? IDAFree : CVodeFree)(&p->memory);
    if (p->token) SUNMatFreeEmpty(p->token), SUNLinSolFreeEmpty(p->linear);
    else CallSundials(SUNLinSolFree(p->linear));
    if (p->udot) N_VDestroy(p->udot);
    N_VDestroy(p->u);
    CallSundials(SUNContext_Free(&p->context));
  }
  PetscCall(VecDestroy(&p->offset));
  PetscCall(VecDestroy(&p->rate));
  PetscCall(VecDestroy(&p->zero));
  PetscCall(PetscFree(ts->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateCvode(TS ts)
{
  Peer *p;

  PetscFunctionBegin;
  PetscCall(PetscNew(&p));
  p->dimension            = 20;
  ts->data                = p;
  ts->usessnes            = PETSC_TRUE;
  ts->ops->step           = Step;
  ts->ops->destroy        = Destroy;
  ts->ops->setfromoptions = SetFromOptions;
  ts->ops->snesfunction   = NewtonFunction;
  ts->ops->snesjacobian   = NewtonJacobian;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateIda(TS ts)
{
  PetscFunctionBegin;
  PetscCall(CreateCvode(ts));
  ((Peer *)ts->data)->ida = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

__attribute__((visibility("default"))) PetscErrorCode PetscDLLibraryRegister_peer(void)
{
  PetscFunctionBegin;
  PetscCall(TSRegister("cvode", CreateCvode));
  PetscCall(TSRegister("ida", CreateIda));
  PetscFunctionReturn(PETSC_SUCCESS);
}
