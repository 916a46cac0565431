/* The tolerances of the TS, completed for the unknowns that a program's vectors of tolerances leave out */
#include "ts/problem/problem.h"

/* Stands for a relative tolerance that is zero, at least 1, or given as a vector */
static const PetscReal DefaultRtol = 1e-6;

/* A scalar relative tolerance that can be divided by */
PetscReal ProblemRtol(const Problem *p)
{
  return p->ts->rtol > 0 && p->ts->rtol < 1 && !p->ts->vrtol ? p->ts->rtol : DefaultRtol;
}

PetscErrorCode TolerancesReset(Problem *p)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&p->tolerances.atol));
  PetscCall(VecDestroy(&p->tolerances.rtol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* *copy holds the given tolerances in each block, so that a velocity has that of its displacement; NULL for NULL */
static PetscErrorCode CopyToAllBlocks(Problem *p, Vec given, Vec *copy)
{
  PetscFunctionBegin;
  if (!given) PetscCall(VecDestroy(copy));
  else if (!*copy) PetscCall(VecDuplicate(p->u, copy));
  for (PetscInt block = 0; block < p->form->order && given; block++)
    PetscCall(ProblemImport(p, given, block, 1, *copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = |A| |x| / diag(A), which is in the units of each row's own unknown; 0 if A has no entries */
static PetscErrorCode RowBoundOverDiagonal(Problem *p, Vec x, Vec y)
{
  PetscFunctionBegin;
  if (!JacobianHasEntries(p)) PetscCall(VecZeroEntries(y));
  else {
    PetscCall(SparseBound(JacobianMatrix(p), x, y));
    PetscCall(MatGetDiagonal(JacobianMatrix(p), p->work[2]));
    PetscCall(ExprkDivide(y, y, p->work[2]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Programs take algebraic unknowns out of the error test by a huge atol. An implicit type still solves for them, but
  here nothing else would keep them accurate. So such an unknown gets at most the error that its row inherits from the
  tolerances of the differential unknowns, plus rtol times the terms of the row.
*/
static PetscErrorCode TightenAlgebraicUnknowns(Problem *p)
{
  const Vec          v[4] = {MassRowSums(p), p->work[0], p->work[1], IndexMultipliers(p)};
  const PetscReal    rtol = ProblemRtol(p);
  const PetscScalar *a[4];
  PetscScalar       *atol;
  PetscReal          min_atol, largest;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecMin(p->tolerances.atol, NULL, &min_atol));
  PetscCall(VecNorm(p->u, NORM_INFINITY, &largest));
  PetscCall(ExprkSupport(MassRowSums(p), p->work[0]));
  PetscCall(VecSet(p->work[1], PetscSqrtReal(PETSC_MAX_REAL)));
  PetscCall(VecPointwiseMin(p->work[1], p->work[1], p->tolerances.atol));
  PetscCall(VecPointwiseMult(p->work[1], p->work[1], p->work[0]));
  PetscCall(RowBoundOverDiagonal(p, p->work[1], p->work[0]));
  PetscCall(RowBoundOverDiagonal(p, p->u, p->work[1]));
  PetscCall(VecGetLocalSize(p->u, &n));
  PetscCall(ExprkGetArrays(4, v, a));
  PetscCall(VecGetArray(p->tolerances.atol, &atol));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal inherited = PetscAbsScalar(a[1][i]), terms = PetscAbsScalar(a[2][i]);
    const PetscReal absolute  = inherited > 0 ? PetscMin(inherited, min_atol + rtol * largest)
                                : terms > 0   ? 0
                                              : min_atol;
    const PetscReal magnitude = terms > 0 || !JacobianMatrix(p) ? PetscMin(terms, largest) : largest;

    /* No other unknown depends on a multiplier, so it may stay out of the test */
    if (a[0][i] != 0 || (a[3] && a[3][i] != 0)) continue;
    atol[i] = PetscMin(PetscRealPart(atol[i]), absolute + rtol * magnitude);
  }
  PetscCall(VecRestoreArray(p->tolerances.atol, &atol));
  PetscCall(ExprkRestoreArrays(4, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At the start of a step, since the program may change its tolerances at any time */
PetscErrorCode TolerancesUpdate(Problem *p)
{
  const PetscBool blocks = (PetscBool)(p->form->order > 1);

  PetscFunctionBegin;
  PetscCall(CopyToAllBlocks(p, blocks ? p->ts->vrtol : NULL, &p->tolerances.rtol));
  PetscCall(CopyToAllBlocks(p, blocks || MassHasZeroRows(p) ? p->ts->vatol : NULL, &p->tolerances.atol));
  if (p->tolerances.atol && MassHasZeroRows(p)) PetscCall(TightenAlgebraicUnknowns(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}
