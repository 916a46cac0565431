/* A from each of its sources */
#include "ts/problem/problem.h"

static const PetscReal SameMatrix = 1e-12; /* the relative difference of two products that rounding explains */
static const PetscReal Linear     = 1e-7;  /* and that of differences of a smooth function */

static const PetscReal UsualStep = 0.01; /* of a run */

/* The first source after the given one that this program allows, or SOURCE_NONE */
PetscErrorCode ProblemNextSource(Problem *p, Source after, Source *next)
{
  Callbacks has;
  PetscBool pattern = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(ProblemGetCallbacks(p, &has));
  *next = SOURCE_NONE;
  if (after < SOURCE_IMPLICIT && !p->second && has.jacobian[PART_IMPLICIT] && has.function[PART_EXPLICIT])
    *next = SOURCE_IMPLICIT;
  else if (after < SOURCE_PROGRAM && (has.jacobian[has.function[PART_EXPLICIT] ? PART_EXPLICIT : PART_IMPLICIT] ||
                                      (p->second && has.jacobian[PART_IMPLICIT])))
    *next = SOURCE_PROGRAM;
  else {
    if (after < SOURCE_COLORING && p->unknowns > PROBLEM_SMALL) PetscCall(ProblemFindPattern(p, &pattern));
    if (pattern) *next = SOURCE_COLORING;
    else if (p->unknowns <= PROBLEM_DENSE_LIMIT) *next = after < SOURCE_DENSE ? SOURCE_DENSE : SOURCE_NONE;
    else if (after < SOURCE_MATRIX_FREE) *next = SOURCE_MATRIX_FREE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The program's shell on each unit vector */
static PetscErrorCode Tabulate(Problem *p, Mat J, Mat *X)
{
  PetscInt first, end;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(p->u, &first, &end));
  PetscCall(
      MatCreateDense(PetscObjectComm((PetscObject)J), end - first, end - first, p->unknowns, p->unknowns, NULL, X));
  for (PetscInt j = 0; j < p->unknowns; j++) {
    PetscScalar *unit;
    Vec          column;

    PetscCall(VecZeroEntries(p->work[0]));
    PetscCall(VecGetArray(p->work[0], &unit));
    if (j >= first && j < end) unit[j - first] = 1;
    PetscCall(VecRestoreArray(p->work[0], &unit));
    PetscCall(ProblemMultiply(p, J, p->work[0], p->work[1]));
    PetscCall(MatDenseGetColumnVecWrite(*X, j, &column));
    PetscCall(ExprkCopy(p->work[1], column));
    PetscCall(MatDenseRestoreColumnVecWrite(*X, j, &column));
  }
  PetscCall(MatAssemblyBegin(*X, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*X, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A reference to the best entries to be had, or NULL. Those of the preconditioning matrix are *exact if it acts as the
  operator does; otherwise they must not take its place, for in PETSc they never change an answer.
*/
static PetscErrorCode GetEntries(Problem *p, const Mat J[2], Mat *X, PetscBool *exact)
{
  PetscBool entries[2], assembled[2];
  PetscReal norm, difference;
  PetscInt  size;

  PetscFunctionBegin;
  PetscCall(MatGetSize(J[0], &size, NULL));
  for (PetscInt i = 0; i < 2; i++) {
    PetscCall(SparseHasEntries(J[i], &entries[i]));
    PetscCall(MatAssembled(J[i], &assembled[i]));
  }
  *exact = (PetscBool)(entries[0] || size <= PROBLEM_SMALL || p->tabulated);
  if (!entries[0] && *exact) {
    PetscCall(Tabulate(p, J[0], X));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  *X = entries[0] && assembled[0] ? J[0] : entries[1] && assembled[1] ? J[1] : NULL;
  PetscCall(PetscObjectReference((PetscObject)*X));
  if (!*X) *exact = PETSC_FALSE;
  if (!*X || *exact) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemMultiply(p, J[0], p->z, p->work[0]));
  PetscCall(SparseCopy(J[1], X));
  PetscCall(PetscObjectDereference((PetscObject)J[1]));
  PetscCall(MatMult(*X, p->z, p->work[1]));
  PetscCall(VecAXPY(p->work[1], -1, p->work[0]));
  PetscCall(ExprkNorm(p->work[0], &norm));
  PetscCall(ExprkNorm(p->work[1], &difference));
  *exact = (PetscBool)(difference <= SameMatrix * norm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A reference to the entries of the IJacobian for this shift, which the next call may overwrite; or NULL */
PetscErrorCode ProblemShiftedJacobian(Problem *p, PetscReal shift, Mat *X)
{
  Callbacks has;
  PetscBool exact;
  Mat       J[2];

  PetscFunctionBegin;
  *X = NULL;
  PetscCall(ProblemGetCallbacks(p, &has));
  if (!has.jacobian[PART_IMPLICIT] && !(has.only_mass && shift != 0)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemCallJacobian(p, PART_IMPLICIT, p->t, p->u, p->rates.start, shift, J));
  PetscCall(GetEntries(p, J, X, &exact));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A reference to a X + b Y, where Y may be NULL for zero. It goes into the present A if that is from the same source, and has room. */
PetscErrorCode ProblemSumIntoOperator(Problem *p, Source source, PetscScalar a, Mat X, PetscScalar b, Mat Y, Mat *A)
{
  PetscBool fits = (PetscBool)(p->A && p->entries && source == p->source && !p->idle && !p->anchor);

  PetscFunctionBegin;
  if (fits) PetscCall(SparseRefill(a, X, b, Y, p->A, &fits));
  PetscCall(fits ? PetscObjectReference((PetscObject)(*A = p->A)) : SparseSum(a, X, Y ? b : 0, Y, A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If both callbacks fill one matrix, the first part is copied before the second is called */
static PetscErrorCode FromCallbacks(Problem *p, Source source, Mat *A, Mat *P)
{
  Callbacks   has;
  PetscBool   exact    = PETSC_TRUE;
  Mat         parts[2] = {NULL, NULL};
  PetscScalar signs[2] = {0, 0};
  PetscInt    n        = 0;

  PetscFunctionBegin;
  PetscCall(ProblemGetCallbacks(p, &has));
  if (source == SOURCE_IMPLICIT || !has.function[PART_EXPLICIT]) has.jacobian[PART_EXPLICIT] = PETSC_FALSE;
  for (Part part = PART_IMPLICIT; part <= PART_EXPLICIT; part++) {
    Mat       J[2], X;
    PetscBool same;

    if (!has.jacobian[part]) continue;
    PetscCall(ProblemCallJacobian(p, part, p->t, p->u, p->rates.start, 0, J));
    PetscCall(GetEntries(p, J, &X, &same));
    if (!same) exact = PETSC_FALSE;
    if (!X) continue;
    if (part == PART_IMPLICIT && has.jacobian[PART_EXPLICIT] && (X == p->ts->Arhs || X == p->ts->Brhs))
      PetscCall(SparseCopy(X, &parts[n]));
    else PetscCall(PetscObjectReference((PetscObject)(parts[n] = X)));
    signs[n++] = part == PART_IMPLICIT ? p->direction : -p->direction;
    PetscCall(MatDestroy(&X));
  }
  if (n)
    PetscCall(
        ProblemSumIntoOperator(p, exact ? source : SOURCE_NONE, signs[0], parts[0], signs[1], parts[1], exact ? A : P));
  for (PetscInt k = 0; k < n; k++) PetscCall(MatDestroy(&parts[k]));
  if (!exact) PetscCall(ProblemFreeze(p, source, has.jacobian, A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FromGiven(Problem *p, Mat *A)
{
  PetscBool exact;
  Mat       X;

  PetscFunctionBegin;
  PetscCall(GetEntries(p, (Mat[2]){p->given[0], p->given[0]}, &X, &exact));
  PetscCall(X ? SparseCopy(X, A) : ProblemFreeze(p, SOURCE_GIVEN, (PetscBool[2]){PETSC_FALSE, PETSC_FALSE}, A));
  if (X && p->direction < 0) PetscCall(MatScale(*A, -1));
  PetscCall(MatDestroy(&X));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Differences across a kink in f, as limiters have them, are not linear. The phi functions and the remainder would then
  see different operators, unnoticed by the error estimate; so such an A is replaced with zero.
*/
static PetscErrorCode RequireLinear(Problem *p, Mat *A)
{
  const PetscScalar factor = ShiftScalar(0.6, 0.8), c[3] = {1, -1, -factor}; /* |u|^2 u is not complex-linear */
  Vec              *w = p->work;
  PetscReal         size, defect;

  PetscFunctionBegin;
  PetscCall(ExprkSetNoise(w[0], -1, 1));
  PetscCall(VecPointwiseMult(w[0], w[0], p->z));
  PetscCall(MatMult(*A, w[0], w[1]));
  PetscCall(VecAXPY(w[0], factor, p->z));
  PetscCall(MatMult(*A, w[0], w[2]));
  PetscCall(MatMult(*A, p->z, w[0]));
  PetscCall(ExprkCombine(w[2], 3, c, (Vec[3]){w[2], w[1], w[0]}));
  PetscCall(ExprkNorm(w[2], &defect));
  PetscCall(ExprkNorm(w[0], &size));
  if (defect <= Linear * size) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatDestroy(A));
  PetscCall(SparseDiagonal(p->zero, A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whatever the program says of an idle row, it is now u = const */
static PetscErrorCode SetIdleRows(Problem *p, Mat A)
{
  PetscFunctionBegin;
  PetscCall(VecSet(p->work[0], 1));
  PetscCall(VecAXPY(p->work[0], -1, p->idle));
  PetscCall(MatDiagonalScale(A, p->work[0], NULL));
  PetscCall(MatDiagonalSet(A, p->idle, ADD_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes A anew at the start of the step. If it is the present one again, the solvers that were set up for that stay. */
PetscErrorCode ProblemLinearize(Problem *p, Source source, PetscReal h, PetscBool *changed)
{
  const PetscBool  neither[2] = {PETSC_FALSE, PETSC_FALSE};
  PetscBool        entries, same = PETSC_FALSE;
  Mat              A = NULL, P = NULL;
  PetscObjectState states[2] = {0, 0}; /* of the present A, before and after */

  PetscFunctionBegin;
  p->linearizations++;
  if (p->A) PetscCall(PetscObjectStateGet((PetscObject)p->A, &states[0]));
  if (source == SOURCE_GIVEN) PetscCall(FromGiven(p, &A));
  else if (source <= SOURCE_PROGRAM)
    PetscCall(p->second ? ProblemSecondOrderMatrix(p, PETSC_FALSE, h, &A) : FromCallbacks(p, source, &A, &P));
  else if (source < SOURCE_MATRIX_FREE) PetscCall(ProblemDifference(p, source, 0, &A));
  if (!A) {
    PetscCall(ProblemFreeze(p, SOURCE_MATRIX_FREE, neither, &A));
    PetscCall(RequireLinear(p, &A));
  }
  PetscCall(SparseHasEntries(A, &entries));
  /* Where f has no derivative, as a root at zero, any value will do */
  if ((entries || P) && A != p->A) PetscCall(SparseDropNonFinite(entries ? A : P));
  if ((entries || P) && p->idle) PetscCall(SetIdleRows(p, entries ? A : P));
  if ((entries || P) && p->anchor && source <= SOURCE_PROGRAM)
    PetscCall(MatDiagonalSet(entries ? A : P, p->anchor, ADD_VALUES));
  if (p->A) PetscCall(PetscObjectStateGet((PetscObject)p->A, &states[1]));
  if (entries && p->A && p->entries && p->lent == 0 && states[0] == states[1]) {
    same = (PetscBool)(A == p->A);
    if (!same) PetscCall(MatMult(A, p->z, p->work[0]));
    if (!same) PetscCall(VecEqual(p->work[0], p->Az, &same));
  }
  *changed  = (PetscBool)!same;
  p->source = source;
  PetscCall(MatDestroy(same ? &A : &p->A));
  if (same) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatDestroy(&p->P));
  p->A       = A;
  p->P       = P;
  p->entries = entries;
  PetscCall(ProblemScaleOperators(p, PETSC_FALSE));
  /* The requests of a stiff shell would take more products than it has columns */
  if (entries || source > SOURCE_PROGRAM || p->tabulated || p->unknowns > PROBLEM_DENSE_LIMIT)
    PetscFunctionReturn(PETSC_SUCCESS);
  p->tabulated = (PetscBool)(p->algebraic ||
                             p->stiffness * PetscMax(h, p->end < PETSC_MAX_REAL ? UsualStep * (p->end - p->t) : 0) >
                                 p->unknowns * p->unknowns);
  if (p->tabulated) PetscCall(ProblemLinearize(p, source, h, changed));
  PetscFunctionReturn(PETSC_SUCCESS);
}
