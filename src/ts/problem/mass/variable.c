/*
  A variable mass matrix: the general implicit equation R(t, u, u') = 0. Solved for u' = v(t, u) by udot.c, it is

    M u' = f(t, u)  with  f = M v(t, u)

  for any regular M. With M = dR/du' from a recent state, A = dR/du is the stiff part of that f. So M need not be exact
  here: like an inexact A, it costs steps and no accuracy.
*/
#include "ts/problem/problem.h"

/* The relative error that a candidate for M may have */
static const PetscReal CandidateTolerance = 1e-2;
/* The increment of a finite difference in u', over the magnitude of u' */
static const PetscReal UdotIncrement = 1e-4;
/* This fraction of |M| s is added to |M z| where that is divided by, since a row may cancel on the probe vector */
static const PetscReal MinRowFraction = 0.1;

static PetscErrorCode Residual(Problem *p, PetscReal t, Vec u, Vec r)
{
  PetscFunctionBegin;
  PetscCall(UdotSolve(p, t, u, r));
  PetscCall(UdotSubtractMassTerm(p, UdotGet(p, UDOT_LAST), r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets M at the present u' of the start of the step, and then u' and F for that M */
static PetscErrorCode Find(Problem *p, PetscReal h)
{
  MassSearch search;
  PetscReal  udot;

  PetscFunctionBegin;
  PetscCall(ProgramResidual(p, p->t, p->u, UdotGet(p, UDOT_START), p->F));
  PetscCall(VecScale(p->F, -1));
  PetscCall(MassForget(p));
  PetscCall(MagnitudeOfUdot(p, UdotGet(p, UDOT_START), h, &udot));
  udot *= UdotIncrement;
  PetscCall(MassSearchBegin(p, udot, CandidateTolerance, &search));
  PetscCall(MassSearchRun(&search, h, 1 / DIFFERENCE_INCREMENT * udot));
  if (!search.found) { /* any M will do, and the lumped one does best */
    PetscCall(MassSearchLump(&search));
    UdotSetCoupled(p);
  }
  PetscCall(MassSearchEnd(&search));
  PetscCall(MassSet(p, search.M, udot));

  PetscCall(UdotResetPreconditioner(p));
  PetscCall(UdotCopy(p, UDOT_START, UDOT_LAST));
  PetscCall(Residual(p, p->t, p->u, p->F));
  PetscCheck(!UdotSolveFailed(p), ProblemComm(p), PETSC_ERR_NOT_CONVERGED,
             "exprk cannot step from t = %g: " MASS_CANNOT_SOLVE_FOR_UDOT, (double)(p->direction * p->t));
  PetscCall(VecScale(p->F, -1));
  PetscCall(UdotCopy(p, UDOT_LAST, UDOT_START));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* How the residual changes with u' of the algebraic unknowns: the norm in the rows with mass, and in the others */
static PetscErrorCode PerturbAlgebraicUdot(Problem *p, Point at, PetscReal h, PetscReal norms[2])
{
  const Vec *w = p->work;
  PetscReal  udot;

  PetscFunctionBegin;
  PetscCall(MagnitudeOfUdot(p, at.udot, h, &udot));
  PetscCall(ExprkZeros(MassRowSums(p), w[0]));
  PetscCall(VecPointwiseMult(w[0], w[0], ProbeVector(p)));
  PetscCall(VecAYPX(w[0], -udot, at.udot));
  PetscCall(ProgramResidual(p, at.t, at.u, w[0], w[1]));
  PetscCall(ProgramResidual(p, at.t, at.u, at.udot, w[2]));
  PetscCall(VecAXPY(w[1], -1, w[2]));
  PetscCall(ExprkSupport(MassRowSums(p), w[0]));
  PetscCall(VecPointwiseMult(w[0], w[0], w[1]));
  PetscCall(VecAXPY(w[1], -1, w[0]));
  for (PetscInt k = 0; k < 2; k++) PetscCall(VecNorm(w[k], NORM_INFINITY, &norms[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Only the zero rows of M have to be right: none may have gained mass, and their u' is solved for if others need it */
static PetscErrorCode Check(Problem *p, Point at, PetscReal h, MassStatus *status)
{
  PetscReal norms[2];

  PetscFunctionBegin;
  *status = MASS_VALID;
  if (!MassHasZeroRows(p)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PerturbAlgebraicUdot(p, at, h, norms));
  if (norms[0] > 0) {
    const PetscBool known = UdotSolvesConstraints(p);

    UdotSetCoupled(p);
    PetscCheck(UdotSolvesConstraints(p) || IndexGetKind(p) == INDEX_TWO, ProblemComm(p), PETSC_ERR_SUP,
               UNSUPPORTED_DAE "its mass matrix varies, and multiplies the derivative of an algebraic unknown, which "
                               "takes a Jacobian with entries. Give one, or use -ts_type bdf");
    if (!known && UdotSolvesConstraints(p)) *status = MASS_NEWLY_COUPLED;
  }
  if (norms[1] > 0) *status = MASS_WRONG;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* M fails where its second difference along the chord exceeds what its change over the whole chord explains */
static PetscErrorCode CheckChord(Problem *p, Point end, PetscInt n, Vec work[3], PetscReal *theta)
{
  Vec       last = work[0], before = work[1], next = work[2];
  PetscBool smooth = PETSC_TRUE;
  PetscReal change;

  PetscFunctionBegin;
  *theta = 1;
  PetscCall(MassProductOnChord(p, end, 0, last));
  PetscCall(MassProductOnChord(p, end, 1, next));
  PetscCall(ExprkInterpolate(before, -1.0 / n, last, next));
  PetscCall(VecAXPY(next, -1, last));
  PetscCall(ExprkDivide(next, next, MassRowSums(p)));
  PetscCall(VecNorm(next, NORM_INFINITY, &change));
  for (PetscInt k = 1; k < n && smooth; k++) {
    const Vec oldest = before;

    PetscCall(MassProductOnChord(p, end, (PetscReal)k / n, next));
    PetscCall(ExprkCombine(p->work[2], 3, (PetscScalar[3]){1, -2, 1}, (Vec[3]){next, last, before}));
    PetscCall(MassDefectIsSmall(p, p->work[2], MASS_AGREEMENT + change / n, &smooth));
    if (!smooth) *theta = (PetscReal)k / n;
    before = last;
    last   = next;
    next   = oldest;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Error(Problem *p, Point at, PetscReal h, PetscReal *error)
{
  const Vec *w = p->work;
  PetscReal  step;

  PetscFunctionBegin;
  PetscCall(MagnitudeOfUdot(p, at.udot, h, &step));
  step *= UdotIncrement;
  PetscCall(VecWAXPY(w[0], step, ProbeVector(p), at.udot));
  PetscCall(ProblemResidualNear(p, at.t, at.u, w[0], w[1]));
  PetscCall(VecAXPY(w[1], -at.sign, at.r));
  PetscCall(SparseMultiply(MassMatrix(p), ProbeVector(p), w[0]));
  PetscCall(VecAbs(w[0]));
  PetscCall(VecAXPY(w[0], MinRowFraction, MassRowSums(p)));
  PetscCall(ExprkDivide(w[1], w[1], w[0]));
  PetscCall(VecNorm(w[1], NORM_INFINITY, error));
  *error /= step;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal DominantUdot(const Problem *p)
{
  return MASS_DOMINANCE * PetscMax(MassSearchUdot(p), 1 / p->h);
}

static const MassModel VariableMassModel = {.find         = Find,
                                            .residual     = Residual,
                                            .check        = Check,
                                            .checkchord   = CheckChord,
                                            .error        = Error,
                                            .dominantudot = DominantUdot};

/* Switches to this model for the rest of the run. M is first found at u' = 0, and then at the u' which that gives. */
PetscErrorCode MassMakeVariable(Problem *p, PetscReal h)
{
  PetscFunctionBegin;
  p->mass_model = &VariableMassModel;
  PetscCall(UdotSetUp(p));
  for (PetscInt pass = 0; pass < 2; pass++) PetscCall(Find(p, h));
  PetscFunctionReturn(PETSC_SUCCESS);
}
