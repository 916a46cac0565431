/*
  Multipliers that the equation determines only up to a multiple of a null vector n, like a pressure up to a constant.
  One entry is pinned to its value at the start of the step, by adding a diagonal entry to A and the matching term to
  the residual. After the step, the solution gets back its component along n, which is what the stock types keep.
*/
#include "ts/problem/problem.h"

/* The largest |A n| / (|A| |n|) of a null vector, if A has come from the program, and if from finite differences */
static const PetscReal ExactNullTolerance       = 1e3 * PETSC_MACHINE_EPSILON;
static const PetscReal DifferencedNullTolerance = 1e-3;

PetscErrorCode NullSpaceReset(Problem *p)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&p->null_space.vector));
  PetscCall(VecDestroy(&p->null_space.pin));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The null vector that the program has attached to its Jacobian, or else a constant in all multipliers */
static PetscErrorCode GetCandidate(Problem *p, Vec candidate)
{
  MatNullSpace space = NULL;
  const Vec   *vectors;
  PetscInt     n = 0;
  Mat          J;

  PetscFunctionBegin;
  PetscCall(SNESGetJacobian(p->ts->snes, &J, NULL, NULL, NULL));
  if (J && p->form->order == 1) PetscCall(MatGetNullSpace(J, &space));
  if (space) PetscCall(MatNullSpaceGetVecs(space, NULL, &n, &vectors));
  PetscCheck(n <= 1, ProblemComm(p), PETSC_ERR_SUP,
             UNSUPPORTED_DAE
             "its multipliers have a null space of more than one vector. Fix one pressure in each part of the domain");
  PetscCall(ExprkCopy(n ? vectors[0] : IndexMultipliers(p), candidate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If the entries A have a null vector, its largest entry is pinned, and A is changed to match */
PetscErrorCode NullSpaceFind(Problem *p, Mat A)
{
  ProblemNullSpace *space     = &p->null_space;
  const PetscReal   tolerance = JacobianGetSource(p) >= SOURCE_COLORING ? DifferencedNullTolerance : ExactNullTolerance;
  const Vec         candidate = p->work[0];
  PetscInt          row, first, end;
  PetscReal         defect, bound;
  PetscScalar      *pin;

  PetscFunctionBegin;
  PetscCall(GetCandidate(p, candidate));
  PetscCall(MatMult(A, candidate, p->work[1]));
  PetscCall(SparseBound(A, candidate, p->work[2]));
  PetscCall(VecNorm(p->work[1], NORM_INFINITY, &defect));
  PetscCall(VecNorm(p->work[2], NORM_INFINITY, &bound));
  if (defect > tolerance * bound) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecDuplicate(p->u, &space->vector));
  PetscCall(VecCopy(candidate, space->vector));
  PetscCall(VecNormalize(space->vector, NULL));
  PetscCall(VecAbs(candidate));
  PetscCall(VecMax(candidate, &row, &bound));
  PetscCall(VecDuplicate(p->u, &space->pin));
  PetscCall(VecPointwiseDivide(space->pin, JacobianRowSums(p), TypicalMagnitudes(p)));
  PetscCall(VecGetOwnershipRange(p->u, &first, &end));
  PetscCall(VecGetArray(space->pin, &pin));
  for (PetscInt i = first; i < end; i++) pin[i - first] *= (PetscReal)(i == row);
  PetscCall(VecRestoreArray(space->pin, &pin));
  PetscCall(MatDiagonalSet(A, space->pin, ADD_VALUES));
  PetscCall(ScalingUpdateJacobian(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives y the component along the null vector that the state has at the start of the step */
PetscErrorCode NullSpaceKeepComponent(Problem *p, Vec y)
{
  PetscScalar dots[2];

  PetscFunctionBegin;
  if (!p->null_space.vector) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecMDot(p->null_space.vector, 2, (Vec[2]){p->u, y}, dots));
  PetscCall(VecAXPY(y, PetscConj(dots[0] - dots[1]), p->null_space.vector));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Before a solve with the program's singular matrix in place of the pinned one. The part of b that is inconsistent with
  the null vector is removed: the pin has to balance it, which fixes the value that the solution has there.
*/
PetscErrorCode NullSpaceMakeConsistent(Problem *p, Vec b, PetscScalar *pinned)
{
  PetscScalar dots[2];

  PetscFunctionBegin;
  if (!p->null_space.vector) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecMDot(p->null_space.vector, 2, (Vec[2]){b, p->null_space.pin}, dots));
  *pinned = PetscConj(dots[0] / dots[1]);
  PetscCall(VecAXPY(b, -*pinned, p->null_space.pin));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After such a solve: adds the multiple of the null vector that gives x that value at the pin */
PetscErrorCode NullSpaceSetPinnedValue(Problem *p, PetscScalar pinned, Vec x)
{
  PetscScalar dots[2], weight;

  PetscFunctionBegin;
  if (!p->null_space.vector) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecSum(p->null_space.pin, &weight));
  PetscCall(VecMDot(p->null_space.pin, 2, (Vec[2]){x, p->null_space.vector}, dots));
  PetscCall(VecAXPY(x, (weight * pinned - PetscConj(dots[0])) / PetscConj(dots[1]), p->null_space.vector));
  PetscFunctionReturn(PETSC_SUCCESS);
}
