/*
  The error of A against the true Jacobian J = df/du. One evaluation of f gives (A + J) z for the probe vector z by a
  forward difference, and each row of that is compared with the size of the row in A and in M / h.
*/
#include "ts/problem/problem.h"

/*
  The increment of the difference, in typical magnitudes. It is a fraction of the relative tolerance, since the error of
  a step feels what f does on that scale; within bounds that keep rounding and truncation errors small.
*/
static const PetscReal IncrementOverRtol  = 0.1;
static const PetscReal MinIncrement       = 1e-8;
static const PetscReal MaxIncrement       = 1e-5;
static const PetscReal FixedStepIncrement = 1e-7;

/* The rounding error of a row of f, relative to the sum of its terms */
static const PetscReal RowRounding = 16 * PETSC_MACHINE_EPSILON;
/* A stiffness of g above this is measured again by a difference of second order */
static const PetscReal VerifyAboveStiffness = 1;
/* A row of A that is smaller than this fraction of that of M / h need not be exact */
static const PetscReal NegligibleRowFraction = 1e-2;
/* The row sums of a consistent finite element mass matrix over its least eigenvalue */
static const PetscReal ConsistentMassFactor = 8;

enum { POWER_ITERATIONS = 3 }; /* for the spectral radius of the error */

/* For a new A: the error of the old one may have hidden the curvature of f */
void JacobianErrorRestart(Problem *p)
{
  p->jacobian_probe.verified_up_to = 0;
}

void JacobianErrorUseSecondOrder(Problem *p)
{
  p->jacobian_probe.second_order = PETSC_TRUE;
}

static PetscInt DifferenceOrder(const Problem *p)
{
  return p->jacobian_probe.second_order ? 2 : 1;
}

static PetscReal Increment(const Problem *p)
{
  return p->adaptive ? PetscClipInterval(IncrementOverRtol * ProblemRtol(p), MinIncrement, MaxIncrement)
                     : FixedStepIncrement;
}

/*
  y = (A + J) x by a difference of order 1 or 2, given A x and the relative norm of x. y is zero in rows where f is not
  finite. If x is the probe vector, it is also zero where rounding explains it; for another x, that would spoil what the
  rows conserve between them. It overwrites work[0] and work[1].
*/
static PetscErrorCode ApplyError(Problem *p, Point at, Vec x, Vec Ax, PetscReal norm, PetscInt order, Vec y)
{
  const PetscReal    increment = Increment(p);
  const PetscReal    step = increment / norm, weights[2] = {order / step, -0.5 / step};
  const Vec          v[4] = {at.r, Ax, JacobianRowSums(p), order == 2 ? p->work[1] : NULL};
  const PetscScalar *a[4];
  PetscScalar       *out;
  PetscReal          state = 0, rounding = 0;
  PetscInt           n;

  PetscFunctionBegin;
  for (PetscInt k = 1; k <= order; k++) {
    PetscCall(VecWAXPY(p->work[0], (PetscReal)k * step, x, at.u));
    PetscCall(ProblemResidualNear(p, at.t, p->work[0], at.udot, k == 1 ? y : p->work[1]));
  }
  if (x == ProbeVector(p)) {
    PetscCall(NormsRelative(p, at.u, &state));
    rounding = RowRounding * order / step;
  }
  state += increment;
  PetscCall(VecGetLocalSize(x, &n));
  PetscCall(ExprkGetArrays(4, v, a));
  PetscCall(VecGetArray(y, &out));
  for (PetscInt i = 0; i < n; i++) {
    const PetscScalar r       = at.sign * a[0][i];
    const PetscScalar error   = a[1][i] - weights[0] * (out[i] - r) - (a[3] ? weights[1] * (a[3][i] - r) : 0);
    const PetscReal   modulus = PetscAbsScalar(error);
    const PetscReal   noise   = rounding * (state * PetscRealPart(a[2][i]) + PetscAbsScalar(r));

    out[i] = modulus > noise && modulus <= PETSC_MAX_REAL ? error : 0;
  }
  PetscCall(VecRestoreArray(y, &out));
  PetscCall(ExprkRestoreArrays(4, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = (A + J) x at the point. Neither may be a work vector of the problem. A x is left in work[2]. */
PetscErrorCode JacobianErrorMult(Problem *p, Point at, Vec x, Vec y)
{
  PetscReal norm;

  PetscFunctionBegin;
  PetscCall(NormsRelative(p, x, &norm));
  PetscCall(SparseMultiply(JacobianMatrix(p), x, p->work[2]));
  if (norm > 0 && norm <= PETSC_MAX_REAL) PetscCall(ApplyError(p, at, x, p->work[2], norm, DifferenceOrder(p), y));
  else PetscCall(VecZeroEntries(y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* All of the error but that of M, by a difference of the given order */
static PetscErrorCode Measure(Problem *p, Point at, PetscReal h, PetscInt order, JacobianError *error)
{
  enum { STIFFNESS, CONSTRAINT, RELATIVE };
  const PetscBool    all_algebraic = (PetscBool)(IndexGetKind(p) == INDEX_ONE_HIDDEN);
  const Vec          v[3]          = {p->work[2], JacobianRowSums(p), MassRowSums(p)};
  const PetscScalar *a[3];
  PetscReal          max[3] = {0, 0, 0};
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(ApplyError(p, at, ProbeVector(p), JacobianProbeProduct(p), 1, order, p->work[2]));
  PetscCall(VecGetLocalSize(at.u, &n));
  PetscCall(ExprkGetArrays(3, v, a));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal e = PetscAbsScalar(a[0][i]), row = PetscRealPart(a[1][i]), mass = PetscRealPart(a[2][i]);
    const PetscReal significant = row + NegligibleRowFraction / h * mass + RowRounding * e;

    if (e == 0) continue;
    if (mass == 0 || all_algebraic) max[CONSTRAINT] = PetscMax(max[CONSTRAINT], e / (row + e));
    if (mass > 0 && e > max[STIFFNESS] * mass) max[STIFFNESS] = e / mass;
    if (e > max[RELATIVE] * significant) max[RELATIVE] = e / significant;
  }
  PetscCall(ExprkRestoreArrays(3, v, a));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, max, 3, MPIU_REAL, MPIU_MAX, ProblemComm(p)));
  *error = (JacobianError){.stiffness  = h * max[STIFFNESS],
                           .constraint = max[CONSTRAINT],
                           .relative   = max[RELATIVE],
                           .noise      = h * SpectralBound(p) * RowRounding / Increment(p)};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The error of A at a point, for a step of length h. The curvature of a fast reaction can hide, or mimic, the derivative
  of a slow one in a difference of first order. Once that has been seen, all differences are of second order.
*/
PetscErrorCode JacobianErrorMeasure(Problem *p, Point at, PetscReal h, JacobianError *error)
{
  ProblemJacobianProbe *probe = &p->jacobian_probe;

  PetscFunctionBegin;
  PetscCall(Measure(p, at, h, DifferenceOrder(p), error));
  if (!probe->second_order && error->stiffness > PetscMax(VerifyAboveStiffness, probe->verified_up_to)) {
    const PetscReal first_order = error->stiffness;

    PetscCall(Measure(p, at, h, 2, error));
    probe->second_order   = (PetscBool)(PetscAbsReal(first_order - error->stiffness) > VerifyAboveStiffness / 2);
    probe->verified_up_to = 2 * first_order;
  }
  if (p->mass_model->error) PetscCall(p->mass_model->error(p, at, h, &error->mass));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Estimates the spectral radius of h M^-1 (A + J) by power iteration. The probe alone understates a diffusion's. */
PetscErrorCode JacobianErrorSpectralRadius(Problem *p, Point at, PetscReal h, Vec work[2], PetscReal *radius)
{
  PetscFunctionBegin;
  PetscCall(VecCopy(ProbeVector(p), work[0]));
  *radius = 1;
  for (PetscInt k = 0; k<POWER_ITERATIONS && * radius> 0; k++) {
    PetscCall(JacobianErrorMult(p, at, work[0], work[1]));
    PetscCall(ExprkScaleInto(work[0], h / *radius, work[1]));
    PetscCall(RowSumsDivideByMass(p, work[0]));
    PetscCall(NormsRelative(p, work[0], radius));
  }
  if (!MassIsDiagonal(p)) *radius *= ConsistentMassFactor;
  PetscFunctionReturn(PETSC_SUCCESS);
}
