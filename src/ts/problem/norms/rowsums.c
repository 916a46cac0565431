/*
  The size of each row of the equation: |M| s and |A| s for the typical magnitudes s. For a shell matrix X, the product
  X z with the probe vector takes the place of |X| s.
*/
#include "ts/problem/problem.h"

/* |X| s over |X z|, since the entries of z are about half of those of s */
static const PetscReal ShellRowSumFactor = 2;

PetscErrorCode RowSumsSetUp(Problem *p)
{
  PetscFunctionBegin;
  PetscCall(ProblemCreateVector(p, &p->row_sums.probe_product));
  PetscCall(ProblemCreateVector(p, &p->row_sums.jacobian));
  PetscCall(VecZeroEntries(p->row_sums.jacobian));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RowSumsReset(Problem *p)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&p->row_sums.mass));
  PetscCall(VecDestroy(&p->row_sums.jacobian));
  PetscCall(VecDestroy(&p->row_sums.probe_product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After a change of M or of the magnitudes */
PetscErrorCode RowSumsUpdateMass(Problem *p)
{
  const Mat M    = MassMatrix(p);
  Vec      *sums = &p->row_sums.mass;

  PetscFunctionBegin;
  if (!M) {
    PetscCall(VecDestroy(sums));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(ConstraintsReset(p));
  if (!*sums) PetscCall(VecDuplicate(p->u, sums));
  if (!MassIsShell(p)) PetscCall(SparseBound(M, TypicalMagnitudes(p), *sums));
  else {
    PetscCall(MatMult(M, ProbeVector(p), *sums));
    PetscCall(VecAbs(*sums));
    PetscCall(VecScale(*sums, ShellRowSumFactor));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A row of a shell may cancel on the probe. So each row counts as the largest differential or algebraic one. */
static PetscErrorCode EstimateShellRowSums(Problem *p)
{
  const Vec          v[4] = {p->row_sums.probe_product, TypicalMagnitudes(p), p->row_sums.mass, MassEmptyRows(p)};
  const PetscScalar *a[4];
  PetscScalar       *out;
  PetscReal          largest[2] = {0, 0}; /* among the differential rows, and among the algebraic ones */
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(p->u, &n));
  PetscCall(ExprkGetArrays(4, v, a));
  PetscCall(VecGetArrayWrite(p->row_sums.jacobian, &out));
  for (PetscInt i = 0; i < n; i++) {
    const int       algebraic = a[2] && a[2][i] == 0;
    const PetscReal row       = PetscAbsScalar(a[0][i] / a[1][i]);

    if (row > largest[algebraic]) largest[algebraic] = row;
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, largest, 2, MPIU_REAL, MPIU_MAX, ProblemComm(p)));
  for (PetscInt i = 0; i < n; i++) {
    const int algebraic = a[2] && a[2][i] == 0, empty = a[3] && a[3][i] != 0;

    out[i] = (empty ? 1 : ShellRowSumFactor * largest[algebraic]) * a[1][i];
  }
  PetscCall(VecRestoreArrayWrite(p->row_sums.jacobian, &out));
  PetscCall(ExprkRestoreArrays(4, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After a change of A, of M or of the magnitudes */
PetscErrorCode RowSumsUpdateJacobian(Problem *p)
{
  ProblemRowSums *sums = &p->row_sums;

  PetscFunctionBegin;
  PetscCall(ConstraintsReset(p));
  PetscCall(MatMult(JacobianMatrix(p), ProbeVector(p), sums->probe_product));
  if (JacobianHasEntries(p)) PetscCall(SparseBound(JacobianMatrix(p), TypicalMagnitudes(p), sums->jacobian));
  else PetscCall(EstimateShellRowSums(p));
  PetscCall(VecMaxPointwiseDivide(sums->jacobian, MassRowSums(p), &sums->spectral_bound));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces x with an estimate of M^-1 x from the lumped mass matrix, and with zero in the algebraic rows */
PetscErrorCode RowSumsDivideByMass(Problem *p, Vec x)
{
  PetscFunctionBegin;
  if (!MassMatrix(p)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ExprkDivide(x, x, p->row_sums.mass));
  PetscCall(VecPointwiseMult(x, x, TypicalMagnitudes(p)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
