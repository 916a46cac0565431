/* Derivatives of the residual by finite differences, with increments in proportion to the unknowns */
#include "ts/problem/problem.h"
#include <petscdmda.h>

static const PetscReal Increment        = 1 / PROBLEM_RATE_OVER_STEP,
                       CentralIncrement = 1e-5; /* where rounding and truncation meet */
static const PetscReal Floor            = 1e-2; /* of its size, for the increment of an unknown that is near zero */
static const PetscReal Visible   = 1e-6; /* of the violation of its constraint, until an A gives the row's scale */
static const PetscReal Symmetric = 1e-6; /* the relative skew that differencing explains */

/* The increments, with the sign of the probe, which points into the domain of f */
static PetscErrorCode Sizes(Problem *p, Vec u, Vec sizes)
{
  const Vec          v[5] = {u, p->sizes, p->z, p->mass_known && !p->A ? p->M_sums : NULL, p->F};
  const PetscScalar *a[5];
  PetscScalar       *out;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(ExprkGetArrays(5, v, a));
  PetscCall(VecGetArrayWrite(sizes, &out));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal violated = a[3] && a[3][i] == 0 ? Visible * PetscAbsScalar(a[4][i]) : 0;

    out[i] = (PetscRealPart(a[2][i]) < 0 ? -1 : 1) *
             PetscMax(PetscAbsScalar(a[0][i]) + Floor * PetscRealPart(a[1][i]), violated);
  }
  PetscCall(VecRestoreArrayWrite(sizes, &out));
  PetscCall(ExprkRestoreArrays(5, v, a));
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
  if (p->perturbed_rate == 0 || p->varying) PetscCall(VecAXPY(v, 1, p->perturbed_rate == 0 ? p->u : p->rates.start));
  PetscCall(p->perturbed_rate == 0 ? ProblemResidualNear(p, p->t, v, p->rates.start, r)
                                   : ProblemCall(p, p->t, p->u, v, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A DMDA colors itself at no cost, but refuses most periodic grids */
static PetscErrorCode Color(DM dm, Mat pattern, ISColoring *colors)
{
  DMBoundaryType ends[3] = {DM_BOUNDARY_PERIODIC};
  PetscBool      grid, blocked = PETSC_FALSE;
  MatType        type;
  MatColoring    algorithm;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)dm, DMDA, &grid));
  if (grid)
    PetscCall(
        DMDAGetInfo(dm, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, &ends[0], &ends[1], &ends[2], NULL));
  if (grid) PetscCall(DMGetMatType(dm, &type));
  if (grid) PetscCall(PetscStrendswith(type, "baij", &blocked));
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

/* Of p->pattern, which is that of the DM if one is given */
static PetscErrorCode SetUpColoring(Problem *p, DM dm)
{
  ISColoring colors;

  PetscFunctionBegin;
  PetscCall(MatFDColoringDestroy(&p->coloring));
  PetscCall(Color(dm, p->pattern, &colors));
  PetscCall(ISColoringGetColors(colors, NULL, &p->colors, NULL));
  PetscCall(MatFDColoringCreate(p->pattern, colors, &p->coloring));
  PetscCall(MatFDColoringSetFunction(p->coloring, ExprkColoringFunction(Perturbed), p));
  PetscCall(MatFDColoringSetParameters(p->coloring, Increment, PETSC_DEFAULT));
  PetscCall(MatFDColoringSetUp(p->pattern, colors, p->coloring));
  PetscCall(ISColoringDestroy(&colors));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the entries that a search on one side of the present state finds to the pattern, if there is one */
PetscErrorCode ProblemCompletePattern(Problem *p, PetscInt budget, PetscReal side, PetscBool *found)
{
  Mat pattern;

  PetscFunctionBegin;
  PetscCall(ProblemDetectPattern(p, budget, side, &pattern, &p->search));
  *found = (PetscBool)(pattern != NULL);
  PetscCall(PetscInfo(p->ts, "A search of at most %" PetscInt_FMT " evaluations has %s the pattern of the Jacobian\n",
                      budget, *found ? "found" : "not found"));
  if (!*found) PetscFunctionReturn(PETSC_SUCCESS);
  p->search = PETSC_MAX_REAL;
  if (p->pattern) PetscCall(MatAXPY(pattern, 1, p->pattern, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatDestroy(&p->pattern));
  p->pattern = pattern;
  PetscCall(SetUpColoring(p, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the DM knows the pattern */
PetscErrorCode ProblemHasMesh(Problem *p, PetscBool *mesh)
{
  return PetscObjectTypeCompareAny((PetscObject)p->ts->dm, mesh, DMDA, DMPLEX, DMSTAG, DMNETWORK, "");
}

/* The pattern of the DM, or else of the program's matrix */
PetscErrorCode ProblemFindPattern(Problem *p, PetscBool *found)
{
  DM        dm = p->ts->dm;
  PetscBool mesh, entries = PETSC_FALSE, assembled = PETSC_FALSE;
  Mat       source = NULL;
  MatInfo   info;

  PetscFunctionBegin;
  *found = (PetscBool)(p->pattern != NULL);
  if (*found) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemHasMesh(p, &mesh));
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
  if (p->second) PetscCall(ProblemSecondOrderPattern(&p->pattern));
  PetscCall(SetUpColoring(p, p->second ? NULL : dm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of second order, and so exact for mass action: a slow reaction beside a fast one does not survive the first order */
static PetscErrorCode ByColumns(Problem *p, Mat *J)
{
  const PetscScalar c[2] = {2 / Increment, -0.5 / Increment};
  PetscInt          first, end;
  Vec               x, r[2] = {p->work[0], NULL}, column;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(p->u, &first, &end));
  PetscCall(
      MatCreateDense(PetscObjectComm((PetscObject)p->u), end - first, end - first, p->unknowns, p->unknowns, NULL, J));
  PetscCall(VecDuplicate(p->u, &x));
  PetscCall(VecDuplicate(p->u, &r[1]));
  for (PetscInt j = 0; j < p->unknowns; j++) {
    for (PetscInt k = 0; k < 2; k++) {
      PetscScalar *unit;

      PetscCall(VecZeroEntries(x));
      PetscCall(VecGetArray(x, &unit));
      if (j >= first && j < end) unit[j - first] = (PetscReal)(k + 1) * Increment;
      PetscCall(VecRestoreArray(x, &unit));
      PetscCall(Perturbed(NULL, x, r[k], p));
      PetscCall(VecAXPY(r[k], 1, p->F)); /* exact zeros stay zeros */
    }
    PetscCall(ExprkCombine(r[0], 2, c, r));
    PetscCall(MatDenseGetColumnVecWrite(*J, j, &column));
    PetscCall(ExprkCopy(r[0], column));
    PetscCall(MatDenseRestoreColumnVecWrite(*J, j, &column));
  }
  PetscCall(MatAssemblyBegin(*J, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*J, MAT_FINAL_ASSEMBLY));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&r[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A matrix that is Hermitian but for the noise of differencing is made so, which opens the faster methods to it */
static PetscErrorCode Symmetrize(Problem *p, Mat *J)
{
  PetscReal worst;
  Mat       K, mean;

  PetscFunctionBegin;
  PetscCall(MatMultHermitianTranspose(*J, p->z, p->work[0]));
  PetscCall(MatMult(*J, p->z, p->work[1]));
  PetscCall(VecAXPY(p->work[0], -1, p->work[1]));
  PetscCall(SparseBound(*J, p->z, p->work[1]));
  PetscCall(VecMaxPointwiseDivide(p->work[0], p->work[1], &worst));
  if (!(worst > 0 && worst < Symmetric)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatHermitianTranspose(*J, MAT_INITIAL_MATRIX, &K));
  PetscCall(SparseSum(0.5, *J, 0.5, K, &mean));
  PetscCall(MatDestroy(&K));
  PetscCall(MatDestroy(J));
  *J = mean;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* dR/du, or for a positive rate dR/du', by SOURCE_COLORING or SOURCE_DENSE */
PetscErrorCode ProblemDifference(Problem *p, Source source, PetscReal rate, Mat *J)
{
  Vec       sizes = p->work[2];
  Mat       raw;
  PetscInt  size;
  PetscBool fits = PETSC_FALSE;

  PetscFunctionBegin;
  p->perturbed_rate = rate;
  if (rate > 0) PetscCall(ExprkCombine(sizes, 1, (PetscScalar[]){rate}, &p->sizes));
  else PetscCall(Sizes(p, p->u, sizes));
  if (source == SOURCE_DENSE) PetscCall(ByColumns(p, &raw));
  else {
    PetscCall(VecZeroEntries(p->work[0]));
    PetscCall(MatFDColoringApply(p->pattern, p->coloring, p->work[0], NULL));
    PetscCall(PetscObjectReference((PetscObject)(raw = p->pattern)));
  }
  PetscCall(VecReciprocal(sizes));
  PetscCall(MatDiagonalScale(raw, NULL, sizes));
  if (rate == 0 && source == p->source && p->A && p->entries && !p->idle && !p->anchor)
    PetscCall(SparseRefill(1, raw, 0, NULL, p->A, &fits));
  PetscCall(fits ? PetscObjectReference((PetscObject)(*J = p->A)) : SparseCopy(raw, J));
  PetscCall(MatDestroy(&raw));
  if (!fits) PetscCall(SparseDropNonFinite(*J));
  PetscCall(MatGetSize(*J, &size, NULL));
  if (rate == 0 && size > PROBLEM_SMALL) PetscCall(Symmetrize(p, J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  y = (xi M + A) x by a central difference at the frozen point; a one-sided one would be noise at tight tolerances. xi is
  zero if M varies.
*/
PetscErrorCode ProblemDifferenceProduct(Problem *p, PetscReal xi, Vec x, Vec y, Vec scratch[3])
{
  Vec       u = scratch[0], r = scratch[1], rate = scratch[2];
  PetscReal step;

  PetscFunctionBegin;
  p->differences += 2;
  PetscCall(Sizes(p, p->frozen_u, u));
  PetscCall(VecMaxPointwiseDivide(x, u, &step));
  step = step > 0 ? CentralIncrement / step : 1;
  for (PetscInt side = -1; side <= 1; side += 2) {
    PetscCall(VecWAXPY(u, (PetscReal)side * step, x, p->frozen_u));
    if (xi != 0) PetscCall(ExprkCombine(rate, 1, (PetscScalar[]){side * step * xi}, &x));
    PetscCall(xi != 0 ? ProblemCall(p, p->frozen_t, u, rate, side < 0 ? r : y)
                      : ProblemResidualNear(p, p->frozen_t, u, p->rates.frozen, side < 0 ? r : y));
  }
  PetscCall(VecAXPY(y, -1, r));
  PetscCall(VecScale(y, 0.5 / step));
  PetscFunctionReturn(PETSC_SUCCESS);
}
