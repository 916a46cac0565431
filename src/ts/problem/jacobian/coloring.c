/*
  The sparsity pattern and its coloring, with which PETSc's MatFDColoring takes a Jacobian in one evaluation for each
  color (Curtis, Powell and Reid, 1974). The pattern comes from the DM, from the program's matrix, or from a search
  (pattern.c).
*/
#include "ts/problem/problem.h"
#include <petscdmda.h>

PetscErrorCode ColoringReset(Problem *p)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&p->coloring.pattern));
  PetscCall(MatFDColoringDestroy(&p->coloring.fd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A DMDA colors itself at no cost, but refuses most periodic grids, and colors block matrices by blocks */
static PetscErrorCode DMCanColor(DM dm, PetscBool *can)
{
  DMBoundaryType boundaries[3];
  PetscBool      blocked;
  MatType        type;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)dm, DMDA, can));
  if (!*can) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DMDAGetInfo(dm, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, &boundaries[0], &boundaries[1],
                        &boundaries[2], NULL));
  PetscCall(DMGetMatType(dm, &type));
  PetscCall(PetscStrendswith(type, "baij", &blocked));
  for (PetscInt d = 0; d < 3; d++)
    if (blocked || boundaries[d] == DM_BOUNDARY_PERIODIC) *can = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Colors the pattern. `dm` is the DM that it has come from, or NULL. */
static PetscErrorCode SetUp(Problem *p, DM dm)
{
  ProblemColoring *coloring = &p->coloring;
  PetscBool        by_dm;
  MatColoring      algorithm;
  ISColoring       colors;

  PetscFunctionBegin;
  PetscCall(MatFDColoringDestroy(&coloring->fd));
  PetscCall(DMCanColor(dm, &by_dm));
  if (by_dm) PetscCall(DMCreateColoring(dm, IS_COLORING_GLOBAL, &colors));
  else {
    PetscCall(MatColoringCreate(coloring->pattern, &algorithm));
    PetscCall(MatColoringSetDistance(algorithm, 2));
    PetscCall(MatColoringSetType(algorithm, MATCOLORINGSL));
    PetscCall(MatColoringApply(algorithm, &colors));
    PetscCall(MatColoringDestroy(&algorithm));
  }
  PetscCall(ISColoringGetColors(colors, NULL, &coloring->colors, NULL));
  PetscCall(MatFDColoringCreate(coloring->pattern, colors, &coloring->fd));
  PetscCall(MatFDColoringSetParameters(coloring->fd, DIFFERENCE_INCREMENT, PETSC_DEFAULT));
  PetscCall(MatFDColoringSetUp(coloring->pattern, colors, coloring->fd));
  PetscCall(ISColoringDestroy(&colors));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the DM is of a type that knows the pattern */
PetscErrorCode ColoringDMHasPattern(Problem *p, PetscBool *has)
{
  return PetscObjectTypeCompareAny((PetscObject)p->ts->dm, has, DMDA, DMPLEX, DMSTAG, DMNETWORK, "");
}

/* Takes the pattern of the DM, or else that of the program's matrix, unless there is a pattern already */
PetscErrorCode ColoringFindPattern(Problem *p, PetscBool *found)
{
  Mat      *pattern = &p->coloring.pattern, matrix = NULL;
  PetscBool from_dm, entries = PETSC_FALSE, assembled = PETSC_FALSE;
  MatInfo   info;

  PetscFunctionBegin;
  *found = (PetscBool)(*pattern != NULL);
  if (*found) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ColoringDMHasPattern(p, &from_dm));
  if (from_dm) PetscCall(DMCreateMatrix(p->ts->dm, &matrix));
  else {
    PetscCall(SNESGetJacobian(p->ts->snes, NULL, &matrix, NULL, NULL));
    PetscCall(PetscObjectReference((PetscObject)matrix));
  }
  if (matrix) PetscCall(SparseHasEntries(matrix, &entries));
  if (entries) PetscCall(MatAssembled(matrix, &assembled));
  if (assembled) PetscCall(MatConvert(matrix, MATAIJ, MAT_INITIAL_MATRIX, pattern));
  PetscCall(MatDestroy(&matrix));
  if (assembled) PetscCall(MatGetInfo(*pattern, MAT_GLOBAL_SUM, &info));
  *found = (PetscBool)(assembled && info.nz_used > 0);
  if (!*found) {
    PetscCall(MatDestroy(pattern));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (p->form->pattern) PetscCall(p->form->pattern(pattern));
  PetscCall(SetUp(p, p->form->pattern ? NULL : p->ts->dm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the entries that PatternDetect() finds to the pattern */
PetscErrorCode ColoringSearchPattern(Problem *p, Point at, PetscReal side, PetscInt max_calls, PetscBool *found)
{
  ProblemColoring *coloring = &p->coloring;
  Mat              pattern;

  PetscFunctionBegin;
  PetscCall(PatternDetect(p, at, side, max_calls, &pattern, &coloring->search_calls));
  *found = (PetscBool)(pattern != NULL);
  PetscCall(PetscInfo(p->ts, "A search of at most %" PetscInt_FMT " evaluations has %s the pattern of the Jacobian\n",
                      max_calls, *found ? "found" : "not found"));
  if (!*found) PetscFunctionReturn(PETSC_SUCCESS);
  coloring->search_calls = PETSC_MAX_REAL;
  if (coloring->pattern) PetscCall(MatAXPY(pattern, 1, coloring->pattern, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatDestroy(&coloring->pattern));
  coloring->pattern = pattern;
  PetscCall(SetUp(p, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A reference to the Jacobian of residual(x) at x = 0, which the next call overwrites */
PetscErrorCode ColoringApply(Problem *p, PerturbedResidualFn *residual, void *context, Mat *J)
{
  PetscFunctionBegin;
  PetscCall(MatFDColoringSetFunction(p->coloring.fd, ExprkColoringFunction(residual), context));
  PetscCall(VecZeroEntries(p->work[0]));
  PetscCall(MatFDColoringApply(p->coloring.pattern, p->coloring.fd, p->work[0], NULL));
  PetscCall(PetscObjectReference((PetscObject)(*J = p->coloring.pattern)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
