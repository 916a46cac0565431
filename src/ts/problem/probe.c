/* Comparing A with the true Jacobian, row by row, at the cost of one evaluation of f */
#include "ts/problem/problem.h"

static const PetscReal Increment = 1e-7, Noise = 1e-6;

/* S X S^-1 */
static PetscErrorCode Scale(Problem *p, Mat X, Mat *scaled)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(scaled));
  if (X && p->S) {
    PetscCall(SparseCopy(X, scaled));
    PetscCall(VecCopy(p->S, p->work[0]));
    PetscCall(VecReciprocal(p->work[0]));
    PetscCall(MatDiagonalScale(*scaled, p->S, p->work[0]));
  } else PetscCall(PetscObjectReference((PetscObject)(*scaled = X)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Brings the scaled operators, and what the probe knows of them, up to date with A, M and S */
PetscErrorCode ProblemScaleOperators(Problem *p)
{
  PetscBool entries;
  PetscReal norm;

  PetscFunctionBegin;
  PetscCall(SparseHasEntries(p->A, &entries));
  if (!entries) PetscCall(VecDestroy(&p->S));
  PetscCall(Scale(p, p->A, &p->scaled[0]));
  PetscCall(Scale(p, p->M, &p->scaled[1]));
  PetscCall(MatMult(p->scaled[0], p->z, p->Az));
  if (entries) PetscCall(SparseRowSums(p->scaled[0], p->A_sums));
  else {
    PetscCall(VecNorm(p->Az, NORM_INFINITY, &norm));
    PetscCall(VecSet(p->A_sums, 2 * norm));
  }
  if (p->M) PetscCall(SparseRowSums(p->scaled[1], p->M_sums));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes over A, unless it is the present one again: then the solvers that were set up for that stay */
PetscErrorCode ProblemAdopt(Problem *p, Mat A, PetscBool *changed)
{
  PetscBool entries, old_entries = PETSC_FALSE, same = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(SparseHasEntries(A, &entries));
  if (p->A) PetscCall(SparseHasEntries(p->A, &old_entries));
  if (entries && old_entries) {
    PetscCall(MatMult(A, p->z, p->work[0]));
    PetscCall(MatMult(p->A, p->z, p->work[1]));
    PetscCall(VecEqual(p->work[0], p->work[1], &same));
  }
  *changed = (PetscBool)!same;
  PetscCall(MatDestroy(same ? &A : &p->A));
  if (same) PetscFunctionReturn(PETSC_SUCCESS);
  p->A = A;
  PetscCall(ProblemScaleOperators(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Rows in which f is not finite beside u are passed over; an A that is not finite has every misfit */
static void CompareRow(PetscScalar Jz, PetscScalar Az, PetscReal sum, PetscReal mass, PetscReal noise, Misfit *m)
{
  const PetscReal miss = PetscAbsScalar(Jz - Az) - Noise * sum - noise, damping = PetscAbsScalar(Az);

  if (!(sum <= PETSC_MAX_REAL)) *m = (Misfit){PETSC_MAX_REAL, PETSC_MAX_REAL, PETSC_MAX_REAL, PETSC_MAX_REAL};
  if (!(miss > 0 && miss <= PETSC_MAX_REAL)) return;
  if (mass == 0) m->constraint = PetscMax(m->constraint, miss / (sum + miss));
  else if (miss > m->missing * mass) m->missing = miss / mass;
  if (miss > m->inexact * (sum + 1e-2 * mass)) m->inexact = miss / (sum + 1e-2 * mass + Noise * miss);
  /* Where the probe happens to cancel in A z, the ratio means nothing */
  if (damping > 0.15 * sum && mass + damping > m->excess * (mass + PetscAbsScalar(Jz)))
    m->excess = (mass + damping) / (mass + PetscAbsScalar(Jz) + 1e-12 * damping);
}

/* At (t, base), where the residual is sign * r */
PetscErrorCode ProblemProbe(Problem *p, PetscReal t, Vec base, PetscReal sign, Vec r, PetscReal h, Misfit *misfit)
{
  const PetscReal    step = Increment * p->size, inverse = 1 / step;
  Vec                u = p->work[0], v[] = {p->work[1], r, p->Az, p->A_sums, p->M_sums, p->S};
  const PetscScalar *a[6]  = {NULL};
  Misfit             worst = {.excess = 1};
  PetscInt           n;

  PetscFunctionBegin;
  if (p->S) PetscCall(VecPointwiseDivide(p->work[1], p->z, p->S));
  PetscCall(VecWAXPY(u, step, p->S ? p->work[1] : p->z, base));
  PetscCall(ProblemResidual(p, t, u, NULL, v[0]));
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(ExprkGetArrays(6, v, a));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal scale = a[5] ? inverse * PetscRealPart(a[5][i]) : inverse;

    CompareRow((a[0][i] - sign * a[1][i]) * scale, a[2][i], PetscRealPart(a[3][i]),
               (a[4] ? PetscRealPart(a[4][i]) : 1) / h, 16 * PETSC_MACHINE_EPSILON * scale * PetscAbsScalar(a[1][i]),
               &worst);
  }
  PetscCall(ExprkRestoreArrays(6, v, a));
  PetscCallMPI(MPI_Allreduce(&worst, misfit, sizeof(worst) / sizeof(PetscReal), MPIU_REAL, MPIU_MAX, ProblemComm(p)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
