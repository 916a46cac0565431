/*
  The diagonal scaling S under which the Phi object sees the unknowns. It works in the 2-norm, where the rounding errors
  of a density of 1e19 would exceed a temperature of 1.

  The tolerances of the unknowns are sorted into logarithmic bins. Bins with no wide gap between them form a cluster,
  and each cluster is scaled, by a power of 2, to the size of the largest one. If a cluster is so wide that its smallest
  members are lost in the rounding of its largest, each of its bins is scaled by itself.

  At index 2, a shifted solve turns a change in the constraints into 1 / h times that in the multipliers. In a short
  step they would swamp the Krylov basis, and rounding would turn the infinitely stiff modes into slow or growing ones.
  So a multiplier is also scaled by its weight in the error norm, which falls with h.
*/
#include "ts/problem/problem.h"

enum {
  BIN_BITS      = 4,                            /* a bin spans the factor 2^BIN_BITS */
  EXPONENT_BIAS = 1100,                         /* makes the binary exponent of any double positive */
  NUM_BINS      = 2 * EXPONENT_BIAS / BIN_BITS, /* cover all doubles */
  CLUSTER_GAP   = 5,                            /* this many empty bins separate two clusters */
  MIN_WIDTH     = 2,                            /* a cluster of this width, in bins, is always scaled as a whole */
  MAX_EXPONENT  = 480                           /* of an entry of S, so that squares stay finite */
};

/* The relative accuracy that a Krylov method can attain, with respect to the largest unknown */
static const PetscReal AttainableAccuracy = 1e-11;
/* The factor by which the scaling may be off before it is replaced */
static const PetscReal MaxScalingDrift = 100;
/* Stands for the relative tolerance if the steps are fixed */
static const PetscReal FixedStepRtol = 1e-8;

PetscErrorCode ScalingReset(Problem *p)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&p->scaling.S));
  PetscCall(MatDestroy(&p->scaling.A));
  PetscCall(MatDestroy(&p->scaling.M));
  PetscCall(MatDestroy(&p->scaling.P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = S x */
PetscErrorCode ScalingApply(Problem *p, Vec x)
{
  return p->scaling.S ? VecPointwiseMult(x, x, p->scaling.S) : PETSC_SUCCESS;
}

/* x = S^-1 x */
PetscErrorCode ScalingUndo(Problem *p, Vec x)
{
  return p->scaling.S ? VecPointwiseDivide(x, x, p->scaling.S) : PETSC_SUCCESS;
}

/* The width, in bins, of the widest cluster that is scaled as a whole */
static int MaxClusterWidth(const Problem *p)
{
  const PetscReal rtol = p->adaptive ? ProblemRtol(p) : FixedStepRtol;

  return PetscMax(MIN_WIDTH, ilogb((double)(rtol / AttainableAccuracy)) / BIN_BITS);
}

/* The bin of a tolerance that is cut off at `bound`, or -1 if it is zero or nearly overflows */
static int Bin(PetscScalar tolerance, PetscReal bound)
{
  const double w = (double)PetscMin(PetscRealPart(tolerance), bound);

  return w > 0 && w < 1e300 ? (ilogb(w) + EXPONENT_BIAS) / BIN_BITS : -1;
}

/* Multiplies the entries of x that belong to multipliers by the factor */
static PetscErrorCode ScaleMultipliers(Problem *p, PetscReal factor, Vec x)
{
  const PetscScalar *multipliers;
  PetscScalar       *a;
  PetscInt           n;

  PetscFunctionBegin;
  if (!IndexMultipliers(p)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetLocalSize(x, &n));
  PetscCall(VecGetArrayRead(IndexMultipliers(p), &multipliers));
  PetscCall(VecGetArray(x, &a));
  for (PetscInt i = 0; i < n; i++) a[i] *= multipliers[i] != 0 ? factor : 1;
  PetscCall(VecRestoreArray(x, &a));
  PetscCall(VecRestoreArrayRead(IndexMultipliers(p), &multipliers));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The weight of the multipliers, rounded down to a power of 2 */
static PetscReal MultiplierFactor(const Problem *p)
{
  return IndexMultipliers(p) ? ldexp(1, PetscMax(ilogb((double)NormsMultiplierWeight(p)), -MAX_EXPONENT)) : 1;
}

/* The part of the scaling that does not depend on the step size, or NULL for the identity. It may be put in `work`. */
PetscErrorCode ScalingGetForUnits(Problem *p, Vec work, Vec *S)
{
  PetscFunctionBegin;
  *S = p->scaling.S;
  if (!*S || p->scaling.multiplier_factor == 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCopy(p->scaling.S, *S = work));
  PetscCall(ScaleMultipliers(p, 1 / p->scaling.multiplier_factor, work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* S is the scaling that suits the state u and the step size */
static PetscErrorCode ComputeScaling(Problem *p, Vec u, Vec S)
{
  int          used[NUM_BINS] = {0}, exponent[NUM_BINS], top = -1;
  PetscReal    min_tol, largest, bound;
  PetscScalar *a;
  PetscInt     n;

  PetscFunctionBegin;
  PetscCall(NormsGetTolerances(p, u, S));
  PetscCall(VecMin(S, NULL, &min_tol));
  PetscCall(VecNorm(u, NORM_INFINITY, &largest));
  bound = min_tol + ProblemRtol(p) * largest; /* a huge atol does not make an unknown large */
  PetscCall(VecGetLocalSize(S, &n));
  PetscCall(VecGetArray(S, &a));
  for (PetscInt i = 0; i < n; i++)
    if (Bin(a[i], bound) >= 0) used[Bin(a[i], bound)] = 1;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, used, NUM_BINS, MPI_INT, MPI_MAX, ProblemComm(p)));
  for (int high = NUM_BINS - 1, low; high >= 0; high = low - 1) { /* a cluster is the bins from low to high */
    low = high;
    if (!used[high]) continue;
    top = PetscMax(top, high);
    for (int bin = high; bin >= 0 && low - bin <= CLUSTER_GAP; bin--)
      if (used[bin]) low = bin;
    for (int bin = low; bin <= high; bin++)
      exponent[bin] = PetscMin(BIN_BITS * (top - (high - low > MaxClusterWidth(p) ? bin : high)), MAX_EXPONENT);
  }
  for (PetscInt i = 0; i < n; i++) a[i] = Bin(a[i], bound) < 0 ? 1 : ldexp(1, exponent[Bin(a[i], bound)]);
  PetscCall(VecRestoreArray(S, &a));
  PetscCall(ScaleMultipliers(p, MultiplierFactor(p), S));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The norms of the state u under the present scaling, and whether that scaling is far from the one that suits u */
PetscErrorCode ScalingMeasureState(Problem *p, Vec u, StateNorms *norms)
{
  const PetscReal one_cluster = ldexp(1, BIN_BITS * PetscMin(CLUSTER_GAP, MaxClusterWidth(p) + 1));
  const Vec       ratio       = p->work[0];
  PetscReal       min, max;

  PetscFunctionBegin;
  PetscCall(NormsOfState(p, u, norms));
  if (PetscIsInfOrNanReal(norms->norm)) PetscFunctionReturn(PETSC_SUCCESS);
  if (!p->scaling.S && !(norms->max_tol > norms->min_tol * one_cluster) && MaxScalingDrift * MultiplierFactor(p) >= 1)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ComputeScaling(p, u, ratio));
  PetscCall(ScalingUndo(p, ratio));
  PetscCall(VecMin(ratio, NULL, &min));
  PetscCall(VecMax(ratio, NULL, &max));
  norms->rescale = (PetscBool)(max > MaxScalingDrift * min);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* *scaled = S X S^-1, or NULL if X is */
static PetscErrorCode ScaleMatrix(Problem *p, Mat X, Mat *scaled)
{
  PetscBool entries;

  PetscFunctionBegin;
  PetscCall(MatDestroy(scaled));
  if (X && p->scaling.S) {
    PetscCall(SparseHasEntries(X, &entries));
    PetscCall(entries ? SparseCopy(X, scaled) : MatCreateComposite(PetscObjectComm((PetscObject)X), 1, &X, scaled));
    PetscCall(VecCopy(p->scaling.S, p->work[0]));
    PetscCall(VecReciprocal(p->work[0]));
    PetscCall(MatDiagonalScale(*scaled, p->scaling.S, p->work[0]));
  } else PetscCall(PetscObjectReference((PetscObject)(*scaled = X)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After a change of A: brings the scaled operators and the row sums up to date */
PetscErrorCode ScalingUpdateJacobian(Problem *p)
{
  PetscFunctionBegin;
  if (!JacobianMatrix(p)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ScaleMatrix(p, JacobianMatrix(p), &p->scaling.A));
  if (!p->scaling.M) PetscCall(ScaleMatrix(p, MassMatrix(p), &p->scaling.M));
  PetscCall(ScaleMatrix(p, JacobianPreconditioner(p), &p->scaling.P));
  PetscCall(RowSumsUpdateJacobian(p));
  p->operator_state++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After a change of M or S: brings the scaled operators and the row sums up to date */
PetscErrorCode ScalingUpdateOperators(Problem *p)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&p->scaling.M));
  PetscCall(ScalingUpdateJacobian(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces the scaling with the one that suits the state u, and gives the norms of u under it */
PetscErrorCode ScalingAdaptToState(Problem *p, Vec u, StateNorms *norms)
{
  PetscReal min, max;

  PetscFunctionBegin;
  if (!p->scaling.S) PetscCall(VecDuplicate(u, &p->scaling.S));
  PetscCall(ComputeScaling(p, u, p->scaling.S));
  p->scaling.multiplier_factor = MultiplierFactor(p);
  PetscCall(VecMax(p->scaling.S, NULL, &max));
  PetscCall(VecMin(p->scaling.S, NULL, &min));
  if (min == 1 && max == 1) PetscCall(VecDestroy(&p->scaling.S));
  PetscCall(ScalingUpdateOperators(p));
  PetscCall(ScalingMeasureState(p, u, norms));
  PetscFunctionReturn(PETSC_SUCCESS);
}
