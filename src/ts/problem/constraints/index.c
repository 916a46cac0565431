/*
  The index of a DAE. A solve with xi M + A keeps a Krylov space on any linear constraints, so index 2 and constraints
  that are combinations of rows need no other stepping. But they differ in how a consistent state is found, and in what
  has to be refused: an index above 2, and an index of 2 that is not of Hessenberg form.
*/
#include "ts/problem/problem.h"

/* The first shift of the resolvent test, over the largest eigenvalue: there the resolvent depends on the index alone */
static const PetscReal ResolventShift = 1e3;
/* The second shift of that test over the first */
static const PetscReal ResolventShiftRatio = 100;

PetscErrorCode IndexReset(Problem *p)
{
  return VecDestroy(&p->index.multipliers);
}

/* After a change of M */
void IndexForget(Problem *p)
{
  p->index.known = PETSC_FALSE;
}

/* Finds the algebraic unknowns that are in no constraint. A product with random weights shows the columns that are. */
static PetscErrorCode FindMultipliers(Problem *p, Mat A, PetscReal *count)
{
  const Vec algebraic = p->work[0], unconstrained = p->work[1], weights = p->work[2];

  PetscFunctionBegin;
  PetscCall(ExprkZeros(MassRowSums(p), algebraic));
  PetscCall(ExprkSetNoise(weights, 1, 2));
  PetscCall(VecPointwiseMult(weights, weights, algebraic));
  PetscCall(MatMultTranspose(A, weights, unconstrained));
  PetscCall(ExprkZeros(unconstrained, unconstrained));
  PetscCall(VecPointwiseMult(unconstrained, unconstrained, algebraic));
  PetscCall(VecNorm(unconstrained, NORM_1, count));
  if (!(*count > 0)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecDuplicate(p->u, &p->index.multipliers));
  PetscCall(VecCopy(unconstrained, p->index.multipliers));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At index 2 the multipliers act on unknowns that are in the constraints. In a pendulum they act on velocities. */
static PetscErrorCode RefuseIndexThree(Problem *p, Mat A, PetscReal multipliers)
{
  const Vec *w = p->work;
  PetscReal  affected;

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(w[0], ProbeVector(p), p->index.multipliers));
  PetscCall(MatMult(A, w[0], w[1]));
  PetscCall(ExprkDivide(w[1], w[1], MassRowSums(p)));
  PetscCall(VecNorm(w[1], NORM_INFINITY, &p->index.coupling));
  PetscCall(VecPointwiseMult(w[1], w[1], ProbeVector(p)));
  PetscCall(MatMult(A, w[1], w[0]));
  PetscCall(ExprkSupport(w[0], w[0]));
  PetscCall(VecPointwiseMult(w[0], w[0], p->index.multipliers));
  PetscCall(VecNorm(w[0], NORM_1, &affected));
  PetscCheck(2 * affected > multipliers, ProblemComm(p), PETSC_ERR_SUP,
             UNSUPPORTED_DAE "its index is 3 or more, since its multipliers act on nothing that its constraints hold. "
                             "Differentiate those once, or use -ts_type bdf");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For large xi, the resolvent (xi M + A)^-1 grows like xi^(index - 1) */
static PetscErrorCode RefuseHiddenHigherIndex(Problem *p, PetscReal h)
{
  const PetscReal xi       = ResolventShift * PetscMax(SpectralBound(p), 1 / h);
  Shift           shift    = {.owner = (PetscObject)p->ts, .ignores_options = PETSC_TRUE, .pivoting = PETSC_TRUE};
  PetscReal       norms[2] = {0, 0};
  PetscBool       solved   = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(ShiftSetOperators(&shift, JacobianMatrix(p), MassMatrix(p), (PencilHints){.P = JacobianPreconditioner(p)},
                              PETSC_FALSE));
  ShiftSetType(&shift, shift.pencil.solvable ? ShiftDirectType(&shift) : PHI_SOLVER_JACOBI);
  PetscCall(ExprkSetNoise(p->work[0], 0, 1));
  PetscCall(VecPointwiseMult(p->work[0], p->work[0], JacobianRowSums(p)));
  for (PetscInt k = 0; k < 2 && solved; k++) {
    PetscCall(ShiftSolve(&shift, k ? ResolventShiftRatio * xi : xi, 0, PETSC_SQRT_MACHINE_EPSILON, &p->work[0],
                         &p->work[1], &solved));
    PetscCall(NormsRelative(p, p->work[1], &norms[k]));
  }
  PetscCall(ShiftReset(&shift));
  PetscCheck(solved, ProblemComm(p), PETSC_ERR_SUP,
             UNSUPPORTED_DAE "it is singular, and does not determine all its unknowns. Add the missing condition");
  PetscCheck(norms[1] < PetscSqrtReal(ResolventShiftRatio) * norms[0], ProblemComm(p), PETSC_ERR_SUP,
             UNSUPPORTED_DAE "its index is above 1, and not by multipliers of constraints that are zero rows of the "
                             "mass matrix. Use -ts_type bdf");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Once for each M. The algebraic rows of A must be those of the Jacobian. */
PetscErrorCode IndexDetermine(Problem *p, PetscReal h)
{
  ProblemIndex *index       = &p->index;
  const Mat     A           = JacobianOrSubstitute(p);
  PetscBool     index_one   = PETSC_TRUE;
  PetscReal     multipliers = 0;

  PetscFunctionBegin;
  index->known = PETSC_TRUE;
  if (index->kind == INDEX_TWO) PetscFunctionReturn(PETSC_SUCCESS);
  index->kind = INDEX_ONE;
  if (MassHasZeroRows(p) && A) PetscCall(FindMultipliers(p, A, &multipliers));
  if (multipliers > 0) {
    PetscCall(RefuseIndexThree(p, A, multipliers));
    PetscCall(NullSpaceFind(p, A));
    index->kind = INDEX_TWO;
  } else if (!MassIsDiagonal(p) || MassHasZeroRows(p)) PetscCall(ConstraintsHaveIndexOne(p, &index_one));
  if (!index_one) {
    PetscCheck(!MassIsVariable(p), ProblemComm(p), PETSC_ERR_SUP, UNSUPPORTED_DAE MASS_CANNOT_SOLVE_FOR_UDOT);
    PetscCall(RefuseHiddenHigherIndex(p, h));
    index->kind = INDEX_ONE_HIDDEN;
  }
  if (index->kind != INDEX_ONE) p->operator_state++; /* the Phi object is told of the index with its operators */
  PetscFunctionReturn(PETSC_SUCCESS);
}
