/* Comparing A with the true Jacobian, row by row, at the cost of one evaluation of f */
#include "ts/problem/problem.h"

/* A tenth of the tolerance: what f does on that scale is what the error sees. In sizes, and within these bounds. */
static const PetscReal Increment = 0.1, LeastIncrement = 1e-8, MostIncrement = 1e-5, FixedIncrement = 1e-7;
static const PetscReal Rounding   = 16 * PETSC_MACHINE_EPSILON;
static const PetscReal Suspicious = 1;    /* a missing stiffness for which the difference itself is checked */
static const PetscReal Mattering  = 1e-2; /* of M/h: a row of A that is smaller need not be exact */
static const PetscReal Spread     = 8;    /* the diagonal of a consistent mass matrix over its least eigenvalue */
enum { POWER_STEPS = 2 };

static PetscReal ProbeIncrement(const Problem *p)
{
  return p->adaptive ? PetscClipInterval(Increment * ProblemRtol(p), LeastIncrement, MostIncrement) : FixedIncrement;
}

/*
  y = A x - (dR/du) x, given A x, for an x of that relative size. Rows in which f is undefined beside the point are
  left out, and for the probe so is what rounding explains. It takes work[0] and work[1], and y may be work[2].
*/
static PetscErrorCode Compare(Problem *p, Point at, Vec x, Vec Ax, PetscReal size, PetscBool second, Vec y)
{
  const PetscReal    increment = ProbeIncrement(p);
  const PetscReal    step = increment / size, weights[2] = {(second ? 2 : 1) / step, -0.5 / step};
  const Vec          v[4] = {at.r, Ax, p->A_sums, second ? p->work[1] : NULL};
  const PetscScalar *a[4];
  PetscScalar       *out;
  PetscReal          base = 0, noise = 0;
  PetscInt           n;

  PetscFunctionBegin;
  for (PetscInt k = 0; k <= (second ? 1 : 0); k++) {
    PetscCall(VecWAXPY(p->work[0], (PetscReal)(k + 1) * step, x, at.u));
    PetscCall(ProblemResidualNear(p, at.t, p->work[0], at.v, k ? p->work[1] : y));
  }
  /* In a product that would break what the rows conserve between them */
  if (x == p->z) PetscCall(ProblemRelativeSize(p, at.u, &base));
  if (x == p->z) noise = Rounding * (second ? 2 : 1) / step;
  base += increment;
  PetscCall(VecGetLocalSize(x, &n));
  PetscCall(ExprkGetArrays(4, v, a));
  PetscCall(VecGetArray(y, &out));
  for (PetscInt i = 0; i < n; i++) {
    const PetscScalar r       = at.sign * a[0][i];
    const PetscScalar miss    = a[1][i] - weights[0] * (out[i] - r) - (a[3] ? weights[1] * (a[3][i] - r) : 0);
    const PetscReal   modulus = PetscAbsScalar(miss);

    out[i] =
        modulus > noise * (base * PetscRealPart(a[2][i]) + PetscAbsScalar(r)) && modulus <= PETSC_MAX_REAL ? miss : 0;
  }
  PetscCall(VecRestoreArray(y, &out));
  PetscCall(ExprkRestoreArrays(4, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = (A + J) x at the point; neither is one of the problem's work vectors */
PetscErrorCode ProblemMiss(Problem *p, Point at, Vec x, Vec y)
{
  PetscReal size;

  PetscFunctionBegin;
  PetscCall(ProblemRelativeSize(p, x, &size));
  PetscCall(SparseMultiply(p->A, x, p->work[2]));
  if (size > 0 && size <= PETSC_MAX_REAL) PetscCall(Compare(p, at, x, p->work[2], size, p->curved, y));
  else PetscCall(VecZeroEntries(y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Summarize(Problem *p, Vec miss, PetscReal h, Misfit *misfit)
{
  const Vec          v[3] = {miss, p->A_sums, p->M ? p->M_sums : p->sizes};
  const PetscScalar *a[3];
  PetscReal          worst[3] = {0, 0, 0};
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(miss, &n));
  PetscCall(ExprkGetArrays(3, v, a));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal m = PetscAbsScalar(a[0][i]), sum = PetscRealPart(a[1][i]), mass = PetscRealPart(a[2][i]);
    const PetscReal matters = sum + Mattering / h * mass + Rounding * m;

    if (m == 0) continue;
    if (mass == 0 || p->index == INDEX_HIDDEN) worst[1] = PetscMax(worst[1], m / (sum + m));
    if (mass > 0 && m > worst[0] * mass) worst[0] = m / mass;
    if (m > worst[2] * matters) worst[2] = m / matters;
  }
  PetscCall(ExprkRestoreArrays(3, v, a));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, worst, 3, MPIU_REAL, MPIU_MAX, ProblemComm(p)));
  *misfit = (Misfit){h * worst[0], worst[1], worst[2], 0, h * p->stiffness * Rounding / ProbeIncrement(p)};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A fast reaction can curve enough for a difference of first order to hide, or to fake, the rate of a slow one */
PetscErrorCode ProblemProbe(Problem *p, Point at, PetscReal h, Misfit *misfit)
{
  PetscReal first;

  PetscFunctionBegin;
  PetscCall(Compare(p, at, p->z, p->Az, 1, p->curved, p->work[2]));
  PetscCall(Summarize(p, p->work[2], h, misfit));
  if (!p->curved && misfit->missing > PetscMax(Suspicious, p->straight)) {
    first = misfit->missing;
    PetscCall(Compare(p, at, p->z, p->Az, 1, PETSC_TRUE, p->work[2]));
    PetscCall(Summarize(p, p->work[2], h, misfit));
    p->curved   = (PetscBool)(PetscAbsReal(first - misfit->missing) > Suspicious / 2);
    p->straight = 2 * first;
  }
  if (p->varying) PetscCall(ProblemMassMisfit(p, at, h, &misfit->mass));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Roughly the largest eigenvalue of h M^-1 (A + J). The probe is too smooth to show that of a diffusion in full. */
PetscErrorCode ProblemMissingStiffness(Problem *p, Point at, PetscReal h, Vec scratch[2], PetscReal *stiffness)
{
  PetscFunctionBegin;
  PetscCall(VecCopy(p->z, scratch[0]));
  *stiffness = 1;
  for (PetscInt k = 0; k <= POWER_STEPS && *stiffness > 0; k++) {
    PetscCall(ProblemMiss(p, at, scratch[0], scratch[1]));
    PetscCall(ExprkCombine(scratch[0], 1, (PetscScalar[]){h / *stiffness}, &scratch[1]));
    if (p->M) PetscCall(ExprkDivide(scratch[0], scratch[0], p->M_sums));
    if (p->M) PetscCall(VecPointwiseMult(scratch[0], scratch[0], p->sizes));
    PetscCall(ProblemRelativeSize(p, scratch[0], stiffness));
  }
  if (!p->lumped) *stiffness *= Spread;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* And large enough for that to matter to the solvers */
PetscErrorCode ProblemIsSymmetric(Problem *p, PetscBool *symmetric)
{
  PetscReal skew = 1;

  PetscFunctionBegin;
  if (p->entries && p->unknowns > PROBLEM_DENSE_LIMIT) {
    PetscCall(MatMultHermitianTranspose(p->A, p->z, p->work[0]));
    PetscCall(VecAXPY(p->work[0], -1, p->Az));
    PetscCall(VecMaxPointwiseDivide(p->work[0], p->A_sums, &skew));
  }
  *symmetric = (PetscBool)(skew <= Rounding);
  PetscFunctionReturn(PETSC_SUCCESS);
}
