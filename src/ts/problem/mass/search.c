/*
  The search for the entries of M. The product M z with the probe vector is measured from the residual. Then candidates
  are tried, from the cheapest on, until one reproduces it: a diagonal matrix, what the program's Jacobians give for two
  shifts, and finite differences in u'.
*/
#include "ts/problem/problem.h"

/* A change of the state, over the probe vector, that the residual of every row feels unless the row is empty */
static const PetscReal EmptyRowPerturbation = 1e-7;

/* Finds the rows without mass whose residual is zero, and stays zero at another state, as for ghost points */
static PetscErrorCode FindEmptyRows(MassSearch *search, PetscBool *found)
{
  Problem           *p         = search->problem;
  const Vec          v[2]      = {search->product, p->F};
  const Vec          indicator = p->work[1];
  const PetscScalar *a[2];
  PetscScalar       *r;
  PetscReal          min, max;
  PetscInt           n;

  PetscFunctionBegin;
  *found = PETSC_FALSE;
  PetscCall(ExprkSupport(search->product, p->work[0]));
  PetscCall(VecMin(p->work[0], NULL, &min));
  if (min > 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecWAXPY(p->work[0], EmptyRowPerturbation, ProbeVector(p), p->u));
  PetscCall(ProgramResidual(p, p->t, p->work[0], UdotGet(p, UDOT_START), indicator));
  PetscCall(VecGetLocalSize(p->u, &n));
  PetscCall(ExprkGetArrays(2, v, a));
  PetscCall(VecGetArray(indicator, &r));
  for (PetscInt i = 0; i < n; i++) r[i] = a[0][i] == 0 && a[1][i] == 0 && r[i] == 0;
  PetscCall(VecRestoreArray(indicator, &r));
  PetscCall(ExprkRestoreArrays(2, v, a));
  PetscCall(VecMax(indicator, NULL, &max));
  *found = (PetscBool)(max > 0);
  if (*found) PetscCall(MassSetEmptyRows(p, indicator));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Measures the product that candidates have to reproduce. p->F has to be minus the program's residual. */
PetscErrorCode MassSearchBegin(Problem *p, PetscReal udot, PetscReal tolerance, MassSearch *search)
{
  PetscBool new_probe;

  PetscFunctionBegin;
  *search = (MassSearch){.problem = p, .udot = udot, .tolerance = tolerance};
  PetscCall(VecDuplicate(p->u, &search->product));
  PetscCall(MassProduct(p, udot, ProbeVector(p), p->work[1], search->product));
  PetscCall(FindEmptyRows(search, &new_probe));
  if (new_probe) PetscCall(MassProduct(p, udot, ProbeVector(p), p->work[1], search->product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MassSearchEnd(MassSearch *search)
{
  return VecDestroy(&search->product);
}

/* Keeps the candidate, where NULL is the identity, if it reproduces the product. Otherwise it destroys it. */
PetscErrorCode MassSearchTry(MassSearch *search, Mat *candidate)
{
  Problem *p       = search->problem;
  Vec      product = ProbeVector(p), bound = TypicalMagnitudes(p);

  PetscFunctionBegin;
  if (*candidate) {
    PetscCall(MatMult(*candidate, ProbeVector(p), product = p->work[0]));
    PetscCall(SparseBound(*candidate, TypicalMagnitudes(p), bound = p->work[1]));
  }
  PetscCall(VecWAXPY(p->work[2], -1, product, search->product));
  PetscCall(NormsRowsAreBelow(p, p->work[2], search->tolerance, bound, &search->found));
  if (!*candidate && MassEmptyRows(p)) search->found = PETSC_FALSE; /* the probe is zero in those rows */
  if (search->found) PetscCall(PetscObjectReference((PetscObject)(search->M = *candidate)));
  PetscCall(MatDestroy(candidate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The diagonal of the lumped mass matrix, (M s) / s, into work[0] */
static PetscErrorCode MeasureLumpedDiagonal(MassSearch *search)
{
  Problem *p = search->problem;

  PetscFunctionBegin;
  PetscCall(MassProduct(p, search->udot, TypicalMagnitudes(p), p->work[1], p->work[0]));
  PetscCall(VecPointwiseDivide(p->work[0], p->work[0], TypicalMagnitudes(p)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the lumped mass matrix without a test */
PetscErrorCode MassSearchLump(MassSearch *search)
{
  PetscFunctionBegin;
  PetscCall(MeasureLumpedDiagonal(search));
  PetscCall(SparseDiagonal(search->problem->work[0], &search->M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The diagonal is first tested as a vector, so that no matrix is created in vain */
static PetscErrorCode TryDiagonal(MassSearch *search)
{
  Problem  *p = search->problem;
  PetscBool diagonal;
  Mat       M;

  PetscFunctionBegin;
  PetscCall(MeasureLumpedDiagonal(search));
  PetscCall(VecPointwiseMult(p->work[1], p->work[0], ProbeVector(p)));
  PetscCall(VecWAXPY(p->work[2], -1, p->work[1], search->product));
  PetscCall(VecAbs(p->work[1]));
  PetscCall(NormsRowsAreBelow(p, p->work[2], search->tolerance, p->work[1], &diagonal));
  if (!diagonal) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SparseDiagonal(p->work[0], &M));
  PetscCall(MassSearchTry(search, &M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Libraries put the shift on the diagonal of a boundary row whose residual has no u', so such rows are zeroed */
static PetscErrorCode TryJacobians(MassSearch *search, PetscReal h)
{
  Problem *p = search->problem;
  Mat      M;

  PetscFunctionBegin;
  PetscCall(p->form->mass(p, h, &M));
  if (!M) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ExprkSupport(search->product, p->work[0]));
  PetscCall(MatDiagonalScale(M, p->work[0], NULL));
  PetscCall(MassSearchTry(search, &M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Tries the candidates in turn, unless one has passed already. `difference_scale` is that of DifferenceMass(). */
PetscErrorCode MassSearchRun(MassSearch *search, PetscReal h, PetscReal difference_scale)
{
  JacobianSource source = SOURCE_CALLBACKS;

  PetscFunctionBegin;
  if (!search->found) PetscCall(TryDiagonal(search));
  if (!search->found) PetscCall(TryJacobians(search, h));
  while (!search->found) {
    Mat M;

    PetscCall(JacobianNextSource(search->problem, source, &source));
    if (source >= SOURCE_MATRIX_FREE) break;
    PetscCall(DifferenceMass(search->problem, source, difference_scale, &M));
    PetscCall(MassSearchTry(search, &M));
  }
  search->too_large = (PetscBool)(source == SOURCE_MATRIX_FREE);
  PetscFunctionReturn(PETSC_SUCCESS);
}
