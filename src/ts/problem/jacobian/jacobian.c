/* Evaluating A from one of its sources, and the order in which those are tried */
#include "ts/problem/problem.h"

/* The relative defect of linearity that matrix-free differences of a smooth function may have */
static const PetscReal LinearityTolerance = 1e-7;
/* The relative skew-Hermitian part that rounding explains */
static const PetscReal SymmetryTolerance = 16 * PETSC_MACHINE_EPSILON;
/* The length to which steps are expected to grow, over the time that is left of the run */
static const PetscReal ExpectedStepFraction = 0.01;

static const PetscBool NoParts[2] = {PETSC_FALSE, PETSC_FALSE};

PetscErrorCode JacobianReset(Problem *p)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&p->jacobian.A));
  PetscCall(MatDestroy(&p->jacobian.P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first source after the given one that this program allows, or SOURCE_NONE */
PetscErrorCode JacobianNextSource(Problem *p, JacobianSource after, JacobianSource *next)
{
  Callbacks has;
  PetscBool pattern = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(ProgramGetCallbacks(p, &has));
  for (*next = SOURCE_IJACOBIAN; *next <= SOURCE_CALLBACKS; ++*next)
    if (after < *next && p->form->offers(&has, *next)) PetscFunctionReturn(PETSC_SUCCESS);
  if (after < SOURCE_COLORING && p->unknowns > JACOBIAN_SMALL_SIZE) PetscCall(ColoringFindPattern(p, &pattern));
  *next = pattern ? SOURCE_COLORING : p->unknowns <= JACOBIAN_MAX_DENSE_SIZE ? SOURCE_DENSE : SOURCE_MATRIX_FREE;
  if (*next <= after) *next = SOURCE_NONE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FromGiven(Problem *p, Mat *A)
{
  PetscBool exact;
  Mat       X;

  PetscFunctionBegin;
  PetscCall(JacobianGetEntries(p, (Mat[2]){p->settings.A, p->settings.A}, &X, &exact));
  PetscCall(X ? SparseCopy(X, A) : ShellCreate(p, SOURCE_GIVEN, NoParts, A));
  if (X && p->direction < 0) PetscCall(MatScale(*A, -1));
  PetscCall(MatDestroy(&X));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Differences across a kink in f, such as a flux limiter has, are not linear. The phi functions and g would then see
  different operators, and the error estimate would not notice. So such an A is replaced with zero.
*/
static PetscErrorCode FromMatrixFree(Problem *p, Mat *A)
{
  const PetscScalar factor = ShiftScalar(0.6, 0.8); /* complex, since |u|^2 u is linear over the reals only */
  const Vec         z = ProbeVector(p), *w = p->work;
  PetscReal         norm, defect;

  PetscFunctionBegin;
  PetscCall(ShellCreate(p, SOURCE_MATRIX_FREE, NoParts, A));
  PetscCall(ExprkSetNoise(w[0], -1, 1));
  PetscCall(VecPointwiseMult(w[0], w[0], z));
  PetscCall(MatMult(*A, w[0], w[1]));
  PetscCall(VecAXPY(w[0], factor, z));
  PetscCall(MatMult(*A, w[0], w[2]));
  PetscCall(MatMult(*A, z, w[0]));
  PetscCall(ExprkCombine(w[2], 3, (PetscScalar[3]){1, -1, -factor}, (Vec[3]){w[2], w[1], w[0]}));
  PetscCall(ExprkNorm(w[2], &defect));
  PetscCall(ExprkNorm(w[0], &norm));
  if (defect <= LinearityTolerance * norm) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatDestroy(A));
  PetscCall(SparseDiagonal(p->zero, A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes the entries X agree with the residual: adds the equations that ProgramResidual() adds */
static PetscErrorCode CompleteEntries(Problem *p, JacobianSource source, Mat X)
{
  const Vec empty = MassEmptyRows(p);

  PetscFunctionBegin;
  if (X != p->jacobian.A) PetscCall(SparseDropNonFinite(X)); /* where f has no derivative, any value will do */
  if (empty) {
    PetscCall(VecSet(p->work[0], 1));
    PetscCall(VecAXPY(p->work[0], -1, empty));
    PetscCall(MatDiagonalScale(X, p->work[0], NULL));
    PetscCall(MatDiagonalSet(X, empty, ADD_VALUES));
  }
  if (NullSpacePin(p) && source <= SOURCE_CALLBACKS) PetscCall(MatDiagonalSet(X, NullSpacePin(p), ADD_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the new entries A are those of the present matrix, whose object state was `before` until A was evaluated */
static PetscErrorCode IsUnchanged(Problem *p, Mat A, PetscObjectState before, PetscBool *same)
{
  PetscObjectState after;

  PetscFunctionBegin;
  *same = PETSC_FALSE;
  /* The program's preconditioner has to be set up again after any call of its Jacobian */
  if (!p->jacobian.entries || UserPCShift(p) != 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectStateGet((PetscObject)p->jacobian.A, &after));
  *same = (PetscBool)(after == before);
  if (!*same || A == p->jacobian.A) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatMult(A, ProbeVector(p), p->work[0]));
  PetscCall(VecEqual(p->work[0], JacobianProbeProduct(p), same));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Evaluate(Problem *p, JacobianSource source, PetscReal h, PetscBool *changed)
{
  ProblemJacobian *jacobian = &p->jacobian;
  PetscBool        entries, same = PETSC_FALSE;
  Mat              A = NULL, P = NULL;
  PetscObjectState state = 0;

  PetscFunctionBegin;
  jacobian->evaluations++;
  if (jacobian->A) PetscCall(PetscObjectStateGet((PetscObject)jacobian->A, &state));
  if (source == SOURCE_GIVEN) PetscCall(FromGiven(p, &A));
  else if (source <= SOURCE_CALLBACKS) PetscCall(p->form->jacobian(p, source, h, &A, &P));
  else if (source < SOURCE_MATRIX_FREE) PetscCall(DifferenceJacobian(p, ProblemStart(p), source, &A));
  if (!A) PetscCall(FromMatrixFree(p, &A));
  PetscCall(SparseHasEntries(A, &entries));
  if (entries || P) PetscCall(CompleteEntries(p, source, entries ? A : P));
  if (entries) PetscCall(IsUnchanged(p, A, state, &same));
  *changed         = (PetscBool)!same;
  jacobian->source = source;
  if (same) {
    PetscCall(MatDestroy(&A));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(JacobianReset(p));
  jacobian->A       = A;
  jacobian->P       = P;
  jacobian->entries = entries;
  PetscCall(ScalingUpdateJacobian(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether A is a small shell of the program's whose phi functions would take more products than it has columns */
static PetscBool IsWorthTabulating(const Problem *p, PetscReal h)
{
  const PetscReal expected = p->final_time < PETSC_MAX_REAL ? ExpectedStepFraction * (p->final_time - p->t) : 0;

  if (p->jacobian.entries || p->jacobian.source > SOURCE_CALLBACKS || p->unknowns > JACOBIAN_MAX_DENSE_SIZE)
    return PETSC_FALSE;
  return (PetscBool)(MassHasZeroRows(p) || SpectralBound(p) * PetscMax(h, expected) > p->unknowns * p->unknowns);
}

/* Evaluates A at the start of the step. If it has not *changed, the solvers that were set up for it stay valid. */
PetscErrorCode JacobianEvaluate(Problem *p, JacobianSource source, PetscReal h, PetscBool *changed)
{
  PetscFunctionBegin;
  PetscCall(Evaluate(p, source, h, changed));
  if (p->jacobian.tabulate || !IsWorthTabulating(p, h)) PetscFunctionReturn(PETSC_SUCCESS);
  p->jacobian.tabulate = PETSC_TRUE;
  PetscCall(Evaluate(p, source, h, changed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether A is Hermitian, and large enough for that to matter to the solvers */
PetscErrorCode JacobianIsSymmetric(Problem *p, PetscBool *symmetric)
{
  PetscReal skew = 1;

  PetscFunctionBegin;
  if (p->jacobian.entries && p->unknowns > JACOBIAN_MAX_DENSE_SIZE) {
    PetscCall(MatMultHermitianTranspose(p->jacobian.A, ProbeVector(p), p->work[0]));
    PetscCall(VecAXPY(p->work[0], -1, JacobianProbeProduct(p)));
    PetscCall(VecMaxPointwiseDivide(p->work[0], JacobianRowSums(p), &skew));
  }
  *symmetric = (PetscBool)(skew <= SymmetryTolerance);
  PetscFunctionReturn(PETSC_SUCCESS);
}
