/* The Jacobians and linear solvers of SUNDIALS' Newton iterations */
#include "peer.h"
#include <sunlinsol/sunlinsol_pcg.h>
#include <sunlinsol/sunlinsol_spgmr.h>

PetscErrorCode NewtonFunction(SNES snes, Vec x, Vec r, TS ts)
{
  Peer *p = (Peer *)ts->data;

  PetscFunctionBegin;
  PetscCall(VecWAXPY(p->rate, p->shift, x, p->offset));
  PetscCall(TSComputeIFunction(ts, p->time, x, p->rate, r, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NewtonJacobian(SNES snes, Vec x, Mat J, Mat P, TS ts)
{
  Peer *p = (Peer *)ts->data;

  PetscFunctionBegin;
  PetscCall(VecWAXPY(p->rate, p->shift, x, p->offset));
  PetscCall(TSComputeIJacobian(ts, p->time, x, p->rate, p->shift, J, P, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Renew(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift)
{
  Peer *p = (Peer *)ts->data;
  Mat   J, P;
  Vec   r;
  PetscErrorCode (*jacobian)(SNES, Vec, Mat, Mat, void *);

  PetscFunctionBegin;
  p->time = t, p->shift = shift;
  PetscCall(VecWAXPY(p->offset, -shift, u, udot));
  PetscCall(SNESGetJacobian(ts->snes, &J, &P, &jacobian, NULL));
  if (jacobian != SNESTSFormJacobian) { /* differences start from the SNES's own state and residual */
    PetscCall(SNESSetSolution(ts->snes, u));
    PetscCall(SNESGetFunction(ts->snes, &r, NULL, NULL));
    PetscCall(SNESComputeFunction(ts->snes, u, r));
  }
  PetscCall(SNESComputeJacobian(ts->snes, u, J, P));
  PetscCall(KSPSetOperators(p->ksp, J, P));
  PetscCall(KSPSetUp(p->ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* CVODE's matrix is I - gamma J, which is PETSc's over the shift */
static PetscErrorCode Solve(TS ts, Vec b, Vec x)
{
  Peer *p = (Peer *)ts->data;

  PetscFunctionBegin;
  PetscCall(p->solver == BY_KSP ? KSPSolve(p->ksp, b, x) : PCApply(p->pc, b, x));
  if (!p->ida) PetscCall(VecScale(x, p->shift));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static int CvodeSetUp(double t, N_Vector u, N_Vector f, int same, int *fresh, double gamma, void *ts)
{
  *fresh = SUNTRUE;
  return Flag(Renew((TS)ts, t, Of(u), Of(f), 1 / gamma));
}

static int CvodeMatrix(double t, N_Vector u, N_Vector f, SUNMatrix A, int same, int *fresh, double gamma, void *ts,
                       N_Vector work1, N_Vector work2, N_Vector work3)
{
  return CvodeSetUp(t, u, f, same, fresh, gamma, ts);
}

static int CvodeApply(double t, N_Vector u, N_Vector f, N_Vector b, N_Vector x, double gamma, double tolerance,
                      int side, void *ts)
{
  return Flag(Solve((TS)ts, Of(b), Of(x)));
}

static int IdaSetUp(double t, N_Vector u, N_Vector udot, N_Vector r, double shift, void *ts)
{
  return Flag(Renew((TS)ts, t, Of(u), Of(udot), shift));
}

static int IdaMatrix(double t, double shift, N_Vector u, N_Vector udot, N_Vector r, SUNMatrix A, void *ts,
                     N_Vector work1, N_Vector work2, N_Vector work3)
{
  return IdaSetUp(t, u, udot, r, shift, ts);
}

static int IdaApply(double t, N_Vector u, N_Vector udot, N_Vector r, N_Vector b, N_Vector x, double shift,
                    double tolerance, void *ts)
{
  return Flag(Solve((TS)ts, Of(b), Of(x)));
}

static SUNLinearSolver_Type KspKind(SUNLinearSolver solver)
{
  return SUNLINEARSOLVER_DIRECT;
}

static int KspSolve(SUNLinearSolver solver, SUNMatrix A, N_Vector x, N_Vector b, double tolerance)
{
  return Flag(Solve((TS)solver->content, Of(b), Of(x)));
}

static int TokenZero(SUNMatrix A)
{
  return 0;
}

static void CreateSolver(TS ts, Peer *p)
{
  const int side = p->pc ? SUN_PREC_LEFT : SUN_PREC_NONE;

  if (p->solver == BY_GMRES) p->linear = SUNLinSol_SPGMR(p->u, side, (int)p->dimension, p->context);
  if (p->solver == BY_CG) p->linear = SUNLinSol_PCG(p->u, side, (int)p->dimension, p->context);
  if (p->solver != BY_KSP) return;
  p->linear               = SUNLinSolNewEmpty(p->context);
  p->linear->content      = ts;
  p->linear->ops->gettype = KspKind;
  p->linear->ops->solve   = KspSolve;
  p->token                = SUNMatNewEmpty(p->context);
  p->token->ops->zero     = TokenZero;
}

PetscErrorCode AttachSolver(TS ts)
{
  Peer *p = (Peer *)ts->data;

  PetscFunctionBegin;
  CreateSolver(ts, p);
  if (p->ida) {
    CallSundials(IDASetLinearSolver(p->memory, p->linear, p->token));
    if (p->token) CallSundials(IDASetJacFn(p->memory, IdaMatrix));
    else if (p->pc) CallSundials(IDASetPreconditioner(p->memory, IdaSetUp, IdaApply));
  } else {
    CallSundials(CVodeSetLinearSolver(p->memory, p->linear, p->token));
    if (p->token) CallSundials(CVodeSetLinSysFn(p->memory, CvodeMatrix));
    else if (p->pc) CallSundials(CVodeSetPreconditioner(p->memory, CvodeSetUp, CvodeApply));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
