/*
  A from the program's Jacobian callbacks.

  The matrices are copied and never changed, because callbacks keep what they wrote last. TSComputeIJacobian() is called
  for the implicit part alone, since it would otherwise scale and shift the RHSJacobian's matrix in place.
*/
#include "ts/problem/problem.h"
#include "shift/shift.h"
#include <petscdm.h>

typedef enum { IMPLICIT, EXPLICIT } Part;

typedef struct {
  PetscBool function[2], jacobian[2];
  PetscBool only_mass; /* the IJacobian is a multiple of the shift */
} Callbacks;

/* Without a matrix or a DM, PETSc makes a dense one */
static PetscErrorCode CanHaveMatrices(Problem *p, PetscBool *can)
{
  PetscBool shell, free;
  PetscInt  size;
  Mat       A, P;

  PetscFunctionBegin;
  PetscCall(SNESGetJacobian(p->ts->snes, &A, &P, NULL, NULL));
  PetscCall(PetscObjectTypeCompare((PetscObject)p->ts->dm, DMSHELL, &shell));
  PetscCall(VecGetSize(p->u, &size));
  PetscCall(PetscObjectTypeCompare((PetscObject)P, MATMFFD, &free));
  *can = (PetscBool)(P ? !free : !shell || size <= PROBLEM_DENSE_LIMIT);
  if (*can) {
    PetscCall(TSGetIJacobian(p->ts, NULL, &P, NULL, NULL));
    PetscCall(PetscObjectTypeCompare((PetscObject)P, MATMFFD, &free));
    *can = (PetscBool)!free;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GetCallbacks(Problem *p, Callbacks *has)
{
  TSIFunctionFn   *ifunction;
  TSRHSFunctionFn *rhsfunction;
  TSIJacobianFn   *ijacobian;
  TSRHSJacobianFn *rhsjacobian;
  PetscBool        matrices = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(TSGetIFunction(p->ts, NULL, &ifunction, NULL));
  PetscCall(TSGetRHSFunction(p->ts, NULL, &rhsfunction, NULL));
  PetscCall(TSGetIJacobian(p->ts, NULL, NULL, &ijacobian, NULL));
  PetscCall(TSGetRHSJacobian(p->ts, NULL, NULL, &rhsjacobian, NULL));
  if (ijacobian == TSComputeIJacobianDefaultColor) ijacobian = NULL, rhsjacobian = NULL;
  if (ijacobian || rhsjacobian) PetscCall(CanHaveMatrices(p, &matrices));
  has->only_mass = (PetscBool)(ijacobian == TSComputeIJacobianConstant || ifunction == TSComputeIFunctionLinear);
  has->function[IMPLICIT] = (PetscBool)(ifunction && !has->only_mass);
  has->function[EXPLICIT] = (PetscBool)(rhsfunction != NULL);
  has->jacobian[IMPLICIT] = (PetscBool)(matrices && ijacobian && !has->only_mass);
  has->jacobian[EXPLICIT] = (PetscBool)(matrices && rhsjacobian);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first source after the given one that this program allows, or SOURCE_NONE */
PetscErrorCode ProblemNextSource(Problem *p, Source after, Source *next)
{
  Callbacks has;
  PetscBool pattern = PETSC_FALSE;
  PetscInt  size;

  PetscFunctionBegin;
  PetscCall(GetCallbacks(p, &has));
  PetscCall(VecGetSize(p->u, &size));
  *next = SOURCE_NONE;
  if (after < SOURCE_IMPLICIT && has.jacobian[IMPLICIT] && has.function[EXPLICIT]) *next = SOURCE_IMPLICIT;
  else if (after < SOURCE_PROGRAM && has.jacobian[has.function[EXPLICIT] ? EXPLICIT : IMPLICIT]) *next = SOURCE_PROGRAM;
  else {
    if (after < SOURCE_COLORING && size > PROBLEM_SMALL) PetscCall(ProblemFindPattern(p, &pattern));
    if (pattern) *next = SOURCE_COLORING;
    else if (size <= PROBLEM_DENSE_LIMIT) *next = after < SOURCE_DENSE ? SOURCE_DENSE : SOURCE_NONE;
    else if (after < SOURCE_MATRIX_FREE && !p->algebraic) *next = SOURCE_MATRIX_FREE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The RHSJacobian's own matrices. If it has none, they are made as TS would make them. */
static PetscErrorCode GetExplicitMatrices(TS ts, Mat J[2])
{
  TSIJacobianFn *ijacobian;
  Mat            shared[2], *own[2] = {&ts->Arhs, &ts->Brhs};

  PetscFunctionBegin;
  PetscCall(TSGetIJacobian(ts, &shared[0], &shared[1], &ijacobian, NULL));
  for (PetscInt i = 0; i < 2; i++) {
    if (!*own[i] && i == 1 && shared[0] == shared[1])
      PetscCall(PetscObjectReference((PetscObject)(ts->Brhs = ts->Arhs)));
    else if (!*own[i] && ijacobian) PetscCall(MatDuplicate(shared[i], MAT_DO_NOT_COPY_VALUES, own[i]));
    else if (!*own[i]) PetscCall(PetscObjectReference((PetscObject)(*own[i] = shared[i])));
    J[i] = *own[i];
  }
  /* An implicit type that ran before has left them scaled and shifted */
  if (ts->rhsjacobian.reuse && ts->rhsjacobian.scale == -1) {
    for (PetscInt i = 0; i < (J[0] == J[1] ? 1 : 2); i++) {
      PetscCall(MatShift(J[i], -ts->rhsjacobian.shift));
      PetscCall(MatScale(J[i], -1));
    }
    ts->rhsjacobian.shift = 0;
  }
  ts->rhsjacobian.time = PETSC_MIN_REAL; /* defeats the cache */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Calls one Jacobian at (t, u). J[0] is the operator, and J[1] its preconditioning matrix. */
static PetscErrorCode Call(Problem *p, Part part, PetscReal t, Vec u, PetscReal shift, Mat J[2])
{
  PetscBool free;

  PetscFunctionBegin;
  if (part == IMPLICIT) PetscCall(TSGetIJacobian(p->ts, &J[0], &J[1], NULL, NULL));
  else PetscCall(GetExplicitMatrices(p->ts, J));
  PetscCall(PetscObjectTypeCompare((PetscObject)J[0], MATMFFD, &free));
  if (free) J[0] = J[1];
  if (part == IMPLICIT) PetscCall(TSComputeIJacobian(p->ts, t, u, p->zero, shift, J[0], J[1], PETSC_TRUE));
  else PetscCall(TSComputeRHSJacobian(p->ts, t, u, J[0], J[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A copy of the best entries to be had, or NULL for a large shell */
static PetscErrorCode CopyEntries(const Mat J[2], Mat *copy)
{
  PetscBool entries, assembled;
  PetscInt  size;

  PetscFunctionBegin;
  *copy = NULL;
  PetscCall(MatGetSize(J[0], &size, NULL));
  for (PetscInt i = 0; i < 2 && !*copy; i++) {
    PetscCall(SparseHasEntries(J[i], &entries));
    PetscCall(MatAssembled(J[i], &assembled));
    if (entries && assembled) PetscCall(SparseCopy(J[i], copy));
    else if (!entries && i == 0 && size <= PROBLEM_SMALL) {
      Mat dense;

      PetscCall(MatComputeOperator(J[0], MATDENSE, &dense));
      PetscCall(SparseCopy(dense, copy));
      PetscCall(MatDestroy(&dense));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The IJacobian for this shift, or NULL */
PetscErrorCode ProblemShiftedJacobian(Problem *p, PetscReal shift, Mat *copy)
{
  Callbacks has;
  Mat       J[2];

  PetscFunctionBegin;
  *copy = NULL;
  PetscCall(GetCallbacks(p, &has));
  if (!has.jacobian[IMPLICIT] && !has.only_mass) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Call(p, IMPLICIT, p->t, p->u, has.only_mass ? 1 : shift, J));
  PetscCall(CopyEntries(J, copy));
  if (*copy && has.only_mass) PetscCall(MatScale(*copy, shift));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  Problem  *problem;
  Source    source;
  PetscBool use[2];
  Mat       J[2][2];
  Vec       work;
} Frozen;

/* A shell follows the program's state, so its callback is repeated whenever that may have moved */
static PetscErrorCode FrozenMult(Mat A, Vec x, Vec y)
{
  Frozen  *f;
  Problem *p;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &f));
  p = f->problem;
  if (f->source == SOURCE_MATRIX_FREE) {
    PetscCall(ProblemDifferenceProduct(p, x, y));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  for (Part part = IMPLICIT; part <= EXPLICIT && p->disturbed; part++)
    if (f->use[part]) PetscCall(Call(p, part, p->frozen_t, p->frozen_u, 0, f->J[part]));
  p->disturbed = PETSC_FALSE;
  if (f->use[IMPLICIT]) PetscCall(MatMult(f->J[IMPLICIT][0], x, y));
  if (f->use[EXPLICIT]) {
    PetscCall(MatMult(f->J[EXPLICIT][0], x, f->work));
    PetscCall(VecAXPBY(y, -1, f->use[IMPLICIT] ? 1 : 0, f->work));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FrozenDestroy(Mat A)
{
  Frozen *f;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &f));
  PetscCall(VecDestroy(&f->work));
  PetscCall(PetscFree(f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Freeze(Problem *p, Source source, const PetscBool use[2], Mat *A)
{
  Frozen  *f;
  PetscInt n;

  PetscFunctionBegin;
  if (!p->frozen_u) PetscCall(VecDuplicate(p->u, &p->frozen_u));
  PetscCall(VecCopy(p->u, p->frozen_u));
  p->frozen_t  = p->t;
  p->disturbed = PETSC_TRUE;
  PetscCall(PetscNew(&f));
  *f = (Frozen){.problem = p, .source = source, .use = {use[IMPLICIT], use[EXPLICIT]}};
  PetscCall(VecDuplicate(p->u, &f->work));
  PetscCall(VecGetLocalSize(p->u, &n));
  PetscCall(MatCreateShell(ProblemComm(p), n, n, PETSC_DETERMINE, PETSC_DETERMINE, f, A));
  PetscCall(MatShellSetOperation(*A, MATOP_MULT, ExprkMatOperation(FrozenMult)));
  PetscCall(MatShellSetOperation(*A, MATOP_DESTROY, ExprkMatOperation(FrozenDestroy)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FromCallbacks(Problem *p, Source source, Mat *A)
{
  Callbacks has;
  Mat       J[2], parts[2] = {NULL, NULL};
  PetscBool shell = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(GetCallbacks(p, &has));
  if (source == SOURCE_IMPLICIT || !has.function[EXPLICIT]) has.jacobian[EXPLICIT] = PETSC_FALSE;
  for (Part part = IMPLICIT; part <= EXPLICIT; part++) {
    if (!has.jacobian[part]) continue;
    PetscCall(Call(p, part, p->t, p->u, 0, J));
    PetscCall(CopyEntries(J, &parts[part]));
    if (!parts[part]) shell = PETSC_TRUE;
  }
  if (shell) PetscCall(Freeze(p, source, has.jacobian, A));
  else {
    if (parts[EXPLICIT]) PetscCall(MatScale(parts[EXPLICIT], -1));
    if (parts[EXPLICIT] && parts[IMPLICIT])
      PetscCall(MatAXPY(parts[IMPLICIT], 1, parts[EXPLICIT], DIFFERENT_NONZERO_PATTERN));
    PetscCall(PetscObjectReference((PetscObject)(*A = parts[parts[IMPLICIT] ? IMPLICIT : EXPLICIT])));
  }
  PetscCall(MatDestroy(&parts[IMPLICIT]));
  PetscCall(MatDestroy(&parts[EXPLICIT]));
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
  PetscInt          n;

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(w[0], p->z, p->z));
  PetscCall(VecShift(w[0], -0.5));
  PetscCall(MatMult(*A, w[0], w[1]));
  PetscCall(VecAXPY(w[0], factor, p->z));
  PetscCall(MatMult(*A, w[0], w[2]));
  PetscCall(MatMult(*A, p->z, w[0]));
  PetscCall(ExprkCombine(w[2], 3, c, (Vec[3]){w[2], w[1], w[0]}));
  PetscCall(VecNorm(w[2], NORM_2, &defect));
  PetscCall(VecNorm(w[0], NORM_2, &size));
  if (defect <= 1e-7 * size) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatDestroy(A));
  PetscCall(VecGetLocalSize(p->u, &n));
  PetscCall(MatCreateAIJ(ProblemComm(p), n, n, PETSC_DETERMINE, PETSC_DETERMINE, 1, NULL, 0, NULL, A));
  PetscCall(MatDiagonalSet(*A, p->zero, INSERT_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A new A, taken at the start of the step */
PetscErrorCode ProblemLinearize(Problem *p, Source source, Mat *A)
{
  const PetscBool neither[2] = {PETSC_FALSE, PETSC_FALSE};

  PetscFunctionBegin;
  p->linearizations++;
  if (source == SOURCE_GIVEN) {
    PetscCall(CopyEntries((Mat[2]){p->given[0], p->given[0]}, A));
    if (!*A) PetscCall(PetscObjectReference((PetscObject)(*A = p->given[0])));
  } else if (source <= SOURCE_PROGRAM) PetscCall(FromCallbacks(p, source, A));
  else if (source == SOURCE_MATRIX_FREE) PetscCall(Freeze(p, source, neither, A));
  else PetscCall(ProblemDifference(p, source, 0, A));
  if (source == SOURCE_MATRIX_FREE) PetscCall(RequireLinear(p, A));
  PetscFunctionReturn(PETSC_SUCCESS);
}
