/* The mass matrix in use and its properties, and products with the true one, measured from the residual */
#include "ts/problem/problem.h"

/* In a product measured at a dominant u', f may be this many times the rounding of its row */
static const PetscReal MaxFunctionOverRounding = 1e22;

PetscErrorCode MassReset(Problem *p)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&p->mass.M));
  PetscCall(VecDestroy(&p->mass.empty_rows));
  for (PetscInt k = 0; k < 2; k++) PetscCall(VecDestroy(&p->mass.shell_work[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Before a search for M */
PetscErrorCode MassForget(Problem *p)
{
  PetscFunctionBegin;
  p->mass.known = p->mass.shell = PETSC_FALSE;
  PetscCall(MatDestroy(&p->mass.M));
  PetscCall(RowSumsUpdateMass(p));
  if (!p->mass.empty_rows) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecDestroy(&p->mass.empty_rows));
  PetscCall(MagnitudesUpdateProbe(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MassSetEmptyRows(Problem *p, Vec indicator)
{
  PetscFunctionBegin;
  PetscCall(VecDuplicate(p->u, &p->mass.empty_rows));
  PetscCall(VecCopy(indicator, p->mass.empty_rows));
  PetscCall(MagnitudesUpdateProbe(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes over the reference to M, which is NULL for the identity */
PetscErrorCode MassSet(Problem *p, Mat M, PetscReal search_udot)
{
  ProblemMass *mass    = &p->mass;
  PetscBool    entries = PETSC_TRUE;
  PetscReal    min = 1, max = 1;

  PetscFunctionBegin;
  if (M) PetscCall(SparseHasEntries(M, &entries));
  mass->M           = M;
  mass->search_udot = search_udot;
  mass->shell       = (PetscBool)!entries;
  mass->diagonal    = entries;
  PetscCall(RowSumsUpdateMass(p));
  if (M) {
    PetscCall(VecMin(MassRowSums(p), NULL, &min));
    PetscCall(VecMax(MassRowSums(p), NULL, &max));
  }
  if (M && entries) {
    PetscCall(MatGetDiagonal(M, p->work[0]));
    PetscCall(VecPointwiseMult(p->work[0], p->work[0], TypicalMagnitudes(p)));
    PetscCall(VecAbs(p->work[0]));
    PetscCall(VecEqual(p->work[0], MassRowSums(p), &mass->diagonal));
  }
  PetscCheck(
      max > 0, ProblemComm(p), PETSC_ERR_SUP,
      "The IFunction does not depend on u' at t = %g, so there is no differential equation for exprk to solve. If "
      "its mass vanishes only there, start a little later. If it is a time step in itself, use -ts_type beuler",
      (double)(p->direction * p->t));
  mass->zero_rows = (PetscBool)(min == 0);
  mass->known     = PETSC_TRUE;
  PetscCall(ScalingUpdateOperators(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The u' at which M is to be verified in a step of length h, in typical magnitudes. It corresponds to the largest that
  the run has seen, since the rounding of the terms within f does not shrink with the solution or with its speed.
*/
PetscReal MassVerificationUdot(Problem *p, PetscReal h)
{
  p->mass.verified_udot = PetscMax(p->mass.verified_udot, StateMagnitude(p) / h);
  return p->mass.verified_udot / StateMagnitude(p);
}

/* y = (R(t, u, u' + scale x) - R(t, u, u')) / scale, which is M x, at the start of the step. `work` may be x. */
PetscErrorCode MassProduct(Problem *p, PetscReal scale, Vec x, Vec work, Vec y)
{
  const Vec udot = UdotGet(p, UDOT_START);

  PetscFunctionBegin;
  PetscCall(ExprkScaleInto(work, scale, x));
  if (udot) PetscCall(VecAXPY(work, 1, udot));
  PetscCall(ProgramResidual(p, p->t, p->u, work, y));
  PetscCall(ExprkCombine(y, 2, (PetscScalar[2]){1 / scale, 1 / scale}, (Vec[2]){y, p->F}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ShellMult(Mat M, Vec x, Vec y)
{
  Problem  *p;
  PetscReal norm;
  Vec      *work;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(M, &p));
  work = p->mass.shell_work;
  ProgramCountProductCalls(p, 1);
  PetscCall(VecCopy(x, work[0]));
  PetscCall(NormsRelative(p, work[0], &norm));
  PetscCall(MassProduct(p, ldexp(p->mass.search_udot, norm > 0 ? -ilogb(norm) : 0), work[0], work[0], work[1]));
  PetscCall(VecCopy(work[1], y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A constant M without entries, whose products are those of MassProduct() */
PetscErrorCode MassCreateShell(Problem *p, Mat *M)
{
  PetscFunctionBegin;
  for (PetscInt k = 0; k < 2; k++)
    if (!p->mass.shell_work[k]) PetscCall(VecDuplicate(p->u, &p->mass.shell_work[k]));
  PetscCall(ProblemCreateShell(p, ShellMult, p, M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = M z for the true M at the fraction theta of the chord from the start of the step to `end`, by one evaluation */
PetscErrorCode MassProductOnChord(Problem *p, Point end, PetscReal theta, Vec y)
{
  const PetscReal udot = p->mass_model->dominantudot(p);

  PetscFunctionBegin;
  PetscCall(ExprkInterpolate(p->work[0], theta, p->u, end.u));
  PetscCall(ExprkScaleInto(p->work[1], udot, ProbeVector(p)));
  PetscCall(ProgramResidual(p, p->t + theta * (end.t - p->t), p->work[0], p->work[1], y));
  PetscCall(VecScale(y, 1 / udot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether a combination of results of MassProductOnChord() vanishes to this relative tolerance, or is not finite */
PetscErrorCode MassDefectIsSmall(Problem *p, Vec defect, PetscReal tolerance, PetscBool *small)
{
  PetscReal norm;

  PetscFunctionBegin;
  PetscCall(NormsRowsAreBelowRounded(p, defect, tolerance, p->zero,
                                     MaxFunctionOverRounding / p->mass_model->dominantudot(p), small));
  if (*small) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecNorm(defect, NORM_1, &norm));
  *small = PetscIsInfOrNanReal(norm); /* the chord may leave the domain of f, which says nothing of M */
  PetscFunctionReturn(PETSC_SUCCESS);
}
