/* Derivatives of the residual by finite differences, with increments in proportion to the unknowns */
#include "ts/problem/problem.h"
#include <petscdmda.h>

static const PetscReal Increment = 1e-7, CentralIncrement = 1e-5;

/* What counts as a change of order one in each unknown */
static PetscErrorCode Sizes(Problem *p, Vec u, Vec sizes)
{
  PetscFunctionBegin;
  PetscCall(VecCopy(u, sizes));
  PetscCall(VecAbs(sizes));
  if (p->S) PetscCall(VecPointwiseMult(sizes, sizes, p->S));
  PetscCall(VecShift(sizes, 1e-2 * p->size));
  if (p->S) PetscCall(VecPointwiseDivide(sizes, sizes, p->S));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The residual as a function of the relative change x in u, or in u'. The sizes are in work[2]. */
static PetscErrorCode Perturbed(void *unused, Vec x, Vec r, void *context)
{
  Problem *p = (Problem *)context;
  Vec      v = p->work[1];

  PetscFunctionBegin;
  (void)unused;
  PetscCall(VecPointwiseMult(v, x, p->work[2]));
  if (p->rate == 0) PetscCall(VecAXPY(v, 1, p->u));
  PetscCall(ProblemResidual(p, p->t, p->rate == 0 ? v : p->u, p->rate == 0 ? NULL : v, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A DMDA colors itself at no cost, but refuses most periodic grids */
static PetscErrorCode Color(DM dm, Mat pattern, ISColoring *colors)
{
  DMBoundaryType ends[3] = {DM_BOUNDARY_PERIODIC};
  PetscBool      grid, blocked;
  MatType        type;
  MatColoring    algorithm;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)dm, DMDA, &grid));
  if (grid)
    PetscCall(
        DMDAGetInfo(dm, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, &ends[0], &ends[1], &ends[2], NULL));
  PetscCall(DMGetMatType(dm, &type));
  PetscCall(PetscStrendswith(type, "baij", &blocked));
  if (!blocked && ends[0] != DM_BOUNDARY_PERIODIC && ends[1] != DM_BOUNDARY_PERIODIC &&
      ends[2] != DM_BOUNDARY_PERIODIC) {
    PetscCall(DMCreateColoring(dm, IS_COLORING_GLOBAL, colors));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MatColoringCreate(pattern, &algorithm));
  PetscCall(MatColoringSetDistance(algorithm, 2));
  PetscCall(MatColoringSetType(algorithm, MATCOLORINGSL));
  PetscCall(MatColoringApply(algorithm, colors));
  PetscCall(MatColoringDestroy(&algorithm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The pattern of the DM, or else of the program's matrix */
PetscErrorCode ProblemFindPattern(Problem *p, PetscBool *found)
{
  DM         dm = p->ts->dm;
  PetscBool  mesh, entries = PETSC_FALSE, assembled = PETSC_FALSE;
  Mat        source = NULL;
  ISColoring colors;
  MatInfo    info;

  PetscFunctionBegin;
  *found = (PetscBool)(p->pattern != NULL);
  if (*found) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectTypeCompareAny((PetscObject)dm, &mesh, DMDA, DMPLEX, DMSTAG, DMNETWORK, ""));
  if (mesh) PetscCall(DMCreateMatrix(dm, &source));
  else {
    PetscCall(SNESGetJacobian(p->ts->snes, NULL, &source, NULL, NULL));
    PetscCall(PetscObjectReference((PetscObject)source));
  }
  if (source) PetscCall(SparseHasEntries(source, &entries));
  if (entries) PetscCall(MatAssembled(source, &assembled));
  if (assembled) PetscCall(MatConvert(source, MATAIJ, MAT_INITIAL_MATRIX, &p->pattern));
  PetscCall(MatDestroy(&source));
  if (assembled) PetscCall(MatGetInfo(p->pattern, MAT_GLOBAL_SUM, &info));
  *found = (PetscBool)(assembled && info.nz_used > 0);
  if (!*found) {
    PetscCall(MatDestroy(&p->pattern));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(Color(dm, p->pattern, &colors));
  PetscCall(MatFDColoringCreate(p->pattern, colors, &p->coloring));
  PetscCall(MatFDColoringSetFunction(p->coloring, ExprkColoringFunction(Perturbed), p));
  PetscCall(MatFDColoringSetParameters(p->coloring, Increment, PETSC_DEFAULT));
  PetscCall(MatFDColoringSetUp(p->pattern, colors, p->coloring));
  PetscCall(ISColoringDestroy(&colors));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ByColumns(Problem *p, Mat *J)
{
  PetscInt     first, end, size;
  PetscScalar *entries;
  Vec          x, r;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(p->u, &first, &end));
  PetscCall(VecGetSize(p->u, &size));
  PetscCall(MatCreateDense(ProblemComm(p), end - first, end - first, size, size, NULL, J));
  PetscCall(VecDuplicate(p->u, &x));
  r = p->work[0];
  for (PetscInt j = 0; j < size; j++) {
    const PetscScalar *column;
    PetscScalar       *unit;

    PetscCall(VecZeroEntries(x));
    PetscCall(VecGetArray(x, &unit));
    if (j >= first && j < end) unit[j - first] = Increment;
    PetscCall(VecRestoreArray(x, &unit));
    PetscCall(Perturbed(NULL, x, r, p));
    PetscCall(VecAXPY(r, 1, p->F));
    PetscCall(VecGetArrayRead(r, &column));
    PetscCall(MatDenseGetColumn(*J, j, &entries));
    for (PetscInt i = 0; i < end - first; i++) entries[i] = column[i] / Increment;
    PetscCall(MatDenseRestoreColumn(*J, &entries));
    PetscCall(VecRestoreArrayRead(r, &column));
  }
  PetscCall(MatAssemblyBegin(*J, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*J, MAT_FINAL_ASSEMBLY));
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A matrix that is Hermitian but for the noise of differencing is made so, which opens the faster methods to it */
static PetscErrorCode Symmetrize(Mat J)
{
  PetscReal norm, skew;
  Mat       K;

  PetscFunctionBegin;
  PetscCall(MatHermitianTranspose(J, MAT_INITIAL_MATRIX, &K));
  PetscCall(MatAXPY(K, -1, J, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatNorm(J, NORM_INFINITY, &norm));
  PetscCall(MatNorm(K, NORM_INFINITY, &skew));
  if (skew > 0 && skew < 1e-6 * norm) {
    Vec       sums[2];
    PetscReal worst;

    PetscCall(MatCreateVecs(J, &sums[0], &sums[1]));
    PetscCall(SparseRowSums(J, sums[0]));
    PetscCall(SparseRowSums(K, sums[1]));
    PetscCall(VecMaxPointwiseDivide(sums[1], sums[0], &worst));
    if (worst < 1e-6) PetscCall(MatAXPY(J, 0.5, K, DIFFERENT_NONZERO_PATTERN));
    PetscCall(VecDestroy(&sums[0]));
    PetscCall(VecDestroy(&sums[1]));
  }
  PetscCall(MatDestroy(&K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* dR/du, or for a positive rate dR/du', by SOURCE_COLORING or SOURCE_DENSE */
PetscErrorCode ProblemDifference(Problem *p, Source source, PetscReal rate, Mat *J)
{
  Vec      sizes = p->work[2];
  Mat      raw;
  PetscInt size;

  PetscFunctionBegin;
  p->rate = rate;
  if (rate > 0) PetscCall(VecSet(sizes, rate));
  else PetscCall(Sizes(p, p->u, sizes));
  if (source == SOURCE_DENSE) PetscCall(ByColumns(p, &raw));
  else {
    PetscCall(VecZeroEntries(p->work[0]));
    PetscCall(MatFDColoringApply(p->pattern, p->coloring, p->work[0], NULL));
    PetscCall(PetscObjectReference((PetscObject)(raw = p->pattern)));
  }
  PetscCall(SparseCopy(raw, J));
  PetscCall(MatDestroy(&raw));
  PetscCall(VecReciprocal(sizes));
  PetscCall(MatDiagonalScale(*J, NULL, sizes));
  PetscCall(MatGetSize(*J, &size, NULL));
  if (rate == 0 && size > PROBLEM_SMALL) PetscCall(Symmetrize(*J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = A x by a central difference at the frozen point; a one-sided one would be noise at tight tolerances */
PetscErrorCode ProblemDifferenceProduct(Problem *p, Vec x, Vec y)
{
  Vec       v, r;
  PetscReal step;

  PetscFunctionBegin;
  PetscCall(DMGetGlobalVector(p->ts->dm, &v));
  PetscCall(DMGetGlobalVector(p->ts->dm, &r));
  PetscCall(Sizes(p, p->frozen_u, v));
  PetscCall(VecMaxPointwiseDivide(x, v, &step));
  step = step > 0 ? CentralIncrement / step : 1;
  PetscCall(VecWAXPY(v, -step, x, p->frozen_u));
  PetscCall(ProblemResidual(p, p->frozen_t, v, NULL, r));
  PetscCall(VecWAXPY(v, step, x, p->frozen_u));
  PetscCall(ProblemResidual(p, p->frozen_t, v, NULL, y));
  PetscCall(VecAXPY(y, -1, r));
  PetscCall(VecScale(y, 0.5 / step));
  PetscCall(DMRestoreGlobalVector(p->ts->dm, &r));
  PetscCall(DMRestoreGlobalVector(p->ts->dm, &v));
  PetscFunctionReturn(PETSC_SUCCESS);
}
