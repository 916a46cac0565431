/*
  The program's own preconditioner, used for the shifted systems xi M + A. It is set up through the SNES of the TS, just
  as an implicit type with the shift xi would set it up. No nonlinear system is solved.
*/
#include "ts/problem/problem.h"
#include <petscdm.h>

PetscErrorCode UserPCReset(Problem *p)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&p->user_pc.in));
  PetscCall(VecDestroy(&p->user_pc.out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  r = R(t, u, xi u), whose Jacobian is xi M + A; or for r = NULL, that Jacobian into A and B. The SNES may be on a
  coarser level of a multigrid method, so its DM takes the place of that of the TS.
*/
static PetscErrorCode EvaluateForSNES(Problem *p, SNES snes, Vec u, Vec r, Mat A, Mat B)
{
  const PetscReal shift = p->user_pc.shift, t = p->direction * ClockPreStageTime(p);
  const PetscBool imex = (PetscBool)(shift != 0 && JacobianGetSource(p) == SOURCE_IJACOBIAN);
  DM              fine = p->ts->dm, dm;
  Vec             udot;

  PetscFunctionBegin;
  PetscCheck(p->u, ProblemComm(p), PETSC_ERR_ORDER,
             "The SNES of exprk has a function and a Jacobian only once a step has begun");
  PetscCall(SNESGetDM(snes, &dm));
  PetscCall(VecDuplicate(u, &udot));
  PetscCall(VecZeroEntries(udot));
  if (r) PetscCall(VecAXPY(udot, shift, u));
  p->ts->dm = dm;
  ProgramSetShellsStale(p, PETSC_TRUE);
  if (r) PetscCall(TSComputeIFunction(p->ts, t, u, udot, r, imex));
  else PetscCall(TSComputeIJacobian(p->ts, t, u, udot, shift, A, B, imex));
  p->ts->dm = fine;
  PetscCall(VecDestroy(&udot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode UserPCFormFunction(Problem *p, SNES snes, Vec u, Vec r)
{
  return EvaluateForSNES(p, snes, u, r, NULL, NULL);
}

PetscErrorCode UserPCFormJacobian(Problem *p, SNES snes, Vec u, Mat A, Mat B)
{
  return EvaluateForSNES(p, snes, u, NULL, A, B);
}

static PetscErrorCode SetUp(void *context, PetscReal xi)
{
  Problem *p    = (Problem *)context;
  SNES     snes = p->ts->snes;
  KSP      ksp;
  Mat      A, P;
  Vec      u, r;

  PetscFunctionBegin;
  p->user_pc.shift = xi;
  PetscCall(ClockUpdatePreStage(p, JacobianHasEntries(p) ? p->t : ShellTime(p)));
  PetscCall(VecDuplicate(p->ts->vec_sol, &u));
  PetscCall(ExprkCopy(JacobianHasEntries(p) ? p->u : ShellState(p), u));
  PetscCall(SNESSetSolution(snes, u));
  PetscCall(SNESSetUp(snes));
  PetscCall(SNESGetFunction(snes, &r, NULL, NULL));
  PetscCall(SNESComputeFunction(snes, u, r)); /* PETSc's finite differences start from this */
  PetscCall(SNESGetJacobian(snes, &A, &P, NULL, NULL));
  PetscCall(SNESComputeJacobian(snes, u, A, P));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPSetOperators(ksp, A, P));
  PetscCall(KSPSetUp(ksp));
  PetscCall(KSPSetUpOnBlocks(ksp));
  PetscCall(VecDestroy(&u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GetPC(Problem *p, PC *pc)
{
  KSP ksp;

  PetscFunctionBegin;
  PetscCall(SNESGetKSP(p->ts->snes, &ksp));
  PetscCall(KSPGetPC(ksp, pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* b may be x. Both are scaled, and need not be of the program's type. */
static PetscErrorCode Apply(void *context, Vec b, Vec x)
{
  Problem       *p      = (Problem *)context;
  ProblemUserPC *user   = &p->user_pc;
  PetscScalar    pinned = 0;
  PC             pc;

  PetscFunctionBegin;
  PetscCall(GetPC(p, &pc));
  if (!user->in) PetscCall(VecDuplicate(p->ts->vec_sol, &user->in));
  if (!user->out) PetscCall(VecDuplicate(p->ts->vec_sol, &user->out));
  PetscCall(VecCopy(b, x));
  PetscCall(ScalingUndo(p, x));
  PetscCall(NullSpaceMakeConsistent(p, x, &pinned));
  PetscCall(ExprkCopy(x, user->in));
  PetscCall(PCApply(pc, user->in, user->out));
  PetscCall(ExprkCopy(user->out, x));
  PetscCall(NullSpaceSetPinnedValue(p, pinned, x));
  PetscCall(ScalingApply(p, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The functions in *user_pc are NULL if the program's preconditioner cannot be used */
PetscErrorCode UserPCGet(Problem *p, ShiftUserPC *user_pc)
{
  const JacobianSource source = JacobianGetSource(p);
  Callbacks            has;
  PetscBool            ordinary;
  PCType               type;
  PC                   pc;

  PetscFunctionBegin;
  *user_pc = (ShiftUserPC){NULL, NULL, NULL, PETSC_FALSE};
  if (p->form->order > 1 || p->direction < 0) PetscFunctionReturn(PETSC_SUCCESS); /* it is for another system */
  PetscCall(ProgramGetCallbacks(p, &has));
  if (!has.jacobian[PART_IMPLICIT]) {
    /* TS would scale and shift a shell of the RHSJacobian in place, under the A that uses it */
    if (!JacobianHasEntries(p) && source <= SOURCE_CALLBACKS) PetscFunctionReturn(PETSC_SUCCESS);
    if (!has.jacobian[PART_EXPLICIT] && !has.only_preconditioner && source != SOURCE_COLORING)
      PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(GetPC(p, &pc));
  PetscCall(PCGetType(pc, &type));
  /* A type that exprk has itself, or that a program gets by default, does not count as the user's choice */
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &ordinary, PCNONE, PCJACOBI, PCPBJACOBI, PCSOR, PCILU, PCICC,
                                      PCBJACOBI, PCLU, PCCHOLESKY, PCREDUNDANT, PCSVD, ""));
  *user_pc = (ShiftUserPC){SetUp, Apply, p, (PetscBool)(type && !ordinary)};
  PetscFunctionReturn(PETSC_SUCCESS);
}
