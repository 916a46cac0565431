/* The program's own preconditioner, set up through its SNES just as an implicit type would set it up */
#include "ts/problem/problem.h"
#include <petscdm.h>

/* The SNES may be on a coarser level of a multigrid. Its function has the Jacobian that goes with the shift. */
static PetscErrorCode Evaluate(Problem *p, SNES snes, Vec u, Vec r, Mat A, Mat B)
{
  const PetscBool part = (PetscBool)(p->lent != 0 && p->source == SOURCE_IMPLICIT);
  DM              fine = p->ts->dm, dm;
  Vec             udot;

  PetscFunctionBegin;
  PetscCheck(p->u, ProblemComm(p), PETSC_ERR_ORDER,
             "The SNES of exprk has a function and a Jacobian only once a step has begun");
  PetscCall(SNESGetDM(snes, &dm));
  PetscCall(VecDuplicate(u, &udot));
  PetscCall(VecZeroEntries(udot));
  if (r) PetscCall(VecAXPY(udot, p->lent, u));
  p->ts->dm    = dm;
  p->disturbed = PETSC_TRUE;
  if (r) PetscCall(TSComputeIFunction(p->ts, p->direction * p->announced, u, udot, r, part));
  else PetscCall(TSComputeIJacobian(p->ts, p->direction * p->announced, u, udot, p->lent, A, B, part));
  p->ts->dm = fine;
  PetscCall(VecDestroy(&udot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemSNESFunction(Problem *p, SNES snes, Vec u, Vec r)
{
  return Evaluate(p, snes, u, r, NULL, NULL);
}

PetscErrorCode ProblemSNESJacobian(Problem *p, SNES snes, Vec u, Mat A, Mat B)
{
  return Evaluate(p, snes, u, NULL, A, B);
}

static PetscErrorCode SetUp(void *context, PetscReal xi)
{
  Problem  *p    = (Problem *)context;
  SNES      snes = p->ts->snes;
  PetscReal t    = p->entries ? p->t : p->frozen_t;
  KSP       ksp;
  Mat       A, P;
  Vec       u, r;

  PetscFunctionBegin;
  p->lent = xi;
  PetscCall(ProblemAnnounce(p, PETSC_FALSE, &t));
  PetscCall(VecDuplicate(p->ts->vec_sol, &u));
  PetscCall(ExprkCopy(p->entries ? p->u : p->frozen_u, u));
  PetscCall(SNESSetSolution(snes, u));
  PetscCall(SNESSetUp(snes));
  PetscCall(SNESGetFunction(snes, &r, NULL, NULL));
  PetscCall(SNESComputeFunction(snes, u, r)); /* differences start from this */
  PetscCall(SNESGetJacobian(snes, &A, &P, NULL, NULL));
  PetscCall(SNESComputeJacobian(snes, u, A, P));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPSetOperators(ksp, A, P));
  PetscCall(KSPSetUp(ksp));
  PetscCall(KSPSetUpOnBlocks(ksp));
  PetscCall(VecDestroy(&u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The program's solver leaves a free mode out, which A ties down at its anchor. The part of x that is inconsistent with
  the free mode, if only by rounding, is what the anchor has to bear: its *value at the solution.
*/
static PetscErrorCode TakeInconsistency(Problem *p, Vec x, PetscScalar *value)
{
  PetscScalar dots[2];

  PetscFunctionBegin;
  PetscCall(VecMDot(p->null, 2, (Vec[2]){x, p->anchor}, dots));
  *value = PetscConj(dots[0] / dots[1]);
  PetscCall(VecAXPY(x, -*value, p->anchor));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds as much of the free mode as gives x that value at the anchor */
static PetscErrorCode TieDown(Problem *p, PetscScalar value, Vec x)
{
  PetscScalar dots[2], weight;

  PetscFunctionBegin;
  PetscCall(VecSum(p->anchor, &weight));
  PetscCall(VecMDot(p->anchor, 2, (Vec[2]){x, p->null}, dots));
  PetscCall(VecAXPY(x, (weight * value - PetscConj(dots[0])) / PetscConj(dots[1]), p->null));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* b may be x. Both are scaled, and neither need be like the program's vectors. */
static PetscErrorCode Apply(void *context, Vec b, Vec x)
{
  Problem    *p        = (Problem *)context;
  PetscScalar anchored = 0;
  Vec         in, out;
  KSP         ksp;
  PC          pc;

  PetscFunctionBegin;
  PetscCall(SNESGetKSP(p->ts->snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  for (PetscInt k = 0; k < 2; k++)
    if (!p->borrowed[k]) PetscCall(VecDuplicate(p->ts->vec_sol, &p->borrowed[k]));
  in = p->borrowed[0], out = p->borrowed[1];
  PetscCall(p->S ? VecPointwiseDivide(x, b, p->S) : VecCopy(b, x));
  if (p->null) PetscCall(TakeInconsistency(p, x, &anchored));
  PetscCall(ExprkCopy(x, in));
  PetscCall(PCApply(pc, in, out));
  PetscCall(ExprkCopy(out, x));
  if (p->null) PetscCall(TieDown(p, anchored, x));
  if (p->S) PetscCall(VecPointwiseMult(x, x, p->S));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The kinds that exprk has itself, and that a program has by default, do not count as chosen */
PetscErrorCode ProblemGetUserPC(Problem *p, ShiftUserPC *lender)
{
  Callbacks has;
  PetscBool plain;
  PCType    type;
  KSP       ksp;
  PC        pc;

  PetscFunctionBegin;
  *lender = (ShiftUserPC){NULL, NULL, NULL, PETSC_FALSE};
  if (p->second || p->direction < 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemGetCallbacks(p, &has));
  /* TS would scale and shift a shell of the RHSJacobian in place, under the A that uses it */
  if (!p->entries && p->source <= SOURCE_PROGRAM && !has.jacobian[PART_IMPLICIT]) PetscFunctionReturn(PETSC_SUCCESS);
  if (!has.jacobian[PART_IMPLICIT] && !has.jacobian[PART_EXPLICIT] && !has.only_solver && p->source != SOURCE_COLORING)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SNESGetKSP(p->ts->snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCGetType(pc, &type));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &plain, PCNONE, PCJACOBI, PCPBJACOBI, PCSOR, PCILU, PCICC,
                                      PCBJACOBI, PCLU, PCCHOLESKY, PCREDUNDANT, PCSVD, ""));
  *lender = (ShiftUserPC){SetUp, Apply, p, (PetscBool)(type && !plain)};
  PetscFunctionReturn(PETSC_SUCCESS);
}
