/* Getting entries out of the program's matrices, which may be shells, and into A */
#include "ts/problem/problem.h"

/* The relative difference between the products of two equal matrices that rounding explains */
static const PetscReal SameProductTolerance = 1e-12;

/* A dense matrix whose column j is what `compute` makes of the unit vector j */
PetscErrorCode JacobianCreateDense(Problem *p, ColumnFn *compute, void *context, Mat *X)
{
  PetscInt first, end;
  Vec      unit, result;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(p->u, &first, &end));
  PetscCall(MatCreateDense(ProblemComm(p), end - first, end - first, p->unknowns, p->unknowns, NULL, X));
  PetscCall(VecDuplicate(p->u, &unit));
  PetscCall(VecDuplicate(p->u, &result));
  for (PetscInt j = 0; j < p->unknowns; j++) {
    PetscScalar *x;
    Vec          column;

    PetscCall(VecZeroEntries(unit));
    PetscCall(VecGetArray(unit, &x));
    if (j >= first && j < end) x[j - first] = 1;
    PetscCall(VecRestoreArray(unit, &x));
    PetscCall(compute(context, unit, result));
    PetscCall(MatDenseGetColumnVecWrite(*X, j, &column));
    PetscCall(ExprkCopy(result, column));
    PetscCall(MatDenseRestoreColumnVecWrite(*X, j, &column));
  }
  PetscCall(MatAssemblyBegin(*X, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*X, MAT_FINAL_ASSEMBLY));
  PetscCall(VecDestroy(&unit));
  PetscCall(VecDestroy(&result));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  Problem *problem;
  Mat      shell;
} ShellColumns;

static PetscErrorCode ShellColumn(void *context, Vec unit, Vec column)
{
  const ShellColumns *columns = (ShellColumns *)context;

  return ProgramMatMult(columns->problem, columns->shell, unit, column);
}

/*
  A reference to the best entries that an operator J[0] and its preconditioning matrix J[1] offer, or NULL. Those of
  J[1] are *exact only if it acts as J[0] does. Otherwise they must not take its place, since in PETSc they never change
  an answer.
*/
PetscErrorCode JacobianGetEntries(Problem *p, const Mat J[2], Mat *X, PetscBool *exact)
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
  *exact = (PetscBool)(entries[0] || size <= JACOBIAN_SMALL_SIZE || JacobianIsTabulated(p));
  if (!entries[0] && *exact) {
    PetscCall(JacobianCreateDense(p, ShellColumn, &(ShellColumns){p, J[0]}, X));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  *X = entries[0] && assembled[0] ? J[0] : entries[1] && assembled[1] ? J[1] : NULL;
  if (!*X) *exact = PETSC_FALSE;
  if (!*X || *exact) {
    PetscCall(PetscObjectReference((PetscObject)*X));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(ProgramMatMult(p, J[0], ProbeVector(p), p->work[0]));
  PetscCall(SparseCopy(J[1], X));
  PetscCall(MatMult(*X, ProbeVector(p), p->work[1]));
  PetscCall(VecAXPY(p->work[1], -1, p->work[0]));
  PetscCall(ExprkNorm(p->work[0], &norm));
  PetscCall(ExprkNorm(p->work[1], &difference));
  *exact = (PetscBool)(difference <= SameProductTolerance * norm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Writes a X + b Y into the present A, if that is from the same source and has the nonzeros for it; Y may be NULL. *A is
  then a new reference to it, and otherwise NULL. Reusing the matrix lets solvers keep their symbolic factorizations.
*/
PetscErrorCode JacobianRefill(Problem *p, JacobianSource source, PetscScalar a, Mat X, PetscScalar b, Mat Y, Mat *A)
{
  PetscBool fits = (PetscBool)(JacobianHasEntries(p) && source == JacobianGetSource(p));

  PetscFunctionBegin;
  if (MassEmptyRows(p) || NullSpacePin(p)) fits = PETSC_FALSE; /* A has entries that X and Y lack */
  if (fits) PetscCall(SparseRefill(a, X, b, Y, JacobianMatrix(p), &fits));
  *A = fits ? JacobianMatrix(p) : NULL;
  PetscCall(PetscObjectReference((PetscObject)*A));
  PetscFunctionReturn(PETSC_SUCCESS);
}
