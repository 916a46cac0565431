/* The size of each unknown, and of the operators' rows on unknowns of those sizes */
#include "ts/problem/problem.h"

static const PetscReal AboveTolerance =
    1e3; /* the state counts as this many tolerances, so that differences see more than rounding */
static const PetscReal NoTolerance = 1e-6; /* of the state: the size of an unknown that is zero and has no atol */
static const PetscReal Drift       = 4;    /* the factor by which a size may be off */
static const PetscReal LeastNoise  = 0.1;  /* the probe is positive, so that it holds every smooth slow mode */
static const PetscReal LeastRate =
    1e-4;                              /* of the fastest: a difference by this part of it is still clear of rounding */
static const PetscReal ShellBound = 2; /* |X| over X z, for a matrix without entries */

/* S X S^-1 */
static PetscErrorCode Scale(Problem *p, Mat X, Mat *scaled)
{
  PetscBool entries;

  PetscFunctionBegin;
  PetscCall(MatDestroy(scaled));
  if (X && p->S) {
    PetscCall(SparseHasEntries(X, &entries));
    PetscCall(entries ? SparseCopy(X, scaled) : MatCreateComposite(PetscObjectComm((PetscObject)X), 1, &X, scaled));
    PetscCall(VecCopy(p->S, p->work[0]));
    PetscCall(VecReciprocal(p->work[0]));
    PetscCall(MatDiagonalScale(*scaled, p->S, p->work[0]));
  } else PetscCall(PetscObjectReference((PetscObject)(*scaled = X)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemRelativeSize(Problem *p, Vec x, PetscReal *size)
{
  return VecMaxPointwiseDivide(x, p->sizes, size);
}

/* The scale of the rate v, in sizes: no less than rounding would drown, and for a rate of zero something in its place */
PetscErrorCode ProblemRateScale(Problem *p, Vec v, PetscReal h, PetscReal *scale)
{
  PetscFunctionBegin;
  PetscCall(ProblemRelativeSize(p, v, scale));
  *scale = PetscMax(*scale, p->A ? LeastRate * PetscMax(p->stiffness, 1 / h) : 1 / h);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemMeasureMass(Problem *p)
{
  PetscFunctionBegin;
  if (!p->M) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ShiftReset(&p->constraints));
  if (!p->M_sums) PetscCall(VecDuplicate(p->u, &p->M_sums));
  if (p->mass_entries) PetscCall(SparseBound(p->M, p->sizes, p->M_sums));
  else {
    PetscCall(MatMult(p->M, p->z, p->M_sums));
    PetscCall(VecAbs(p->M_sums));
    PetscCall(VecScale(p->M_sums, ShellBound));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A row of a shell may cancel on the probe, and so all rows count as the largest of their kind */
static PetscErrorCode BoundShell(Problem *p)
{
  const Vec          v[4] = {p->Az, p->sizes, p->M_sums, p->idle};
  const PetscScalar *a[4];
  PetscScalar       *out;
  PetscReal          largest[2] = {0, 0};
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(p->u, &n));
  PetscCall(ExprkGetArrays(4, v, a));
  PetscCall(VecGetArrayWrite(p->A_sums, &out));
  for (PetscInt i = 0; i < n; i++) {
    const int kind = a[2] && a[2][i] == 0;

    if (PetscAbsScalar(a[0][i] / a[1][i]) > largest[kind]) largest[kind] = PetscAbsScalar(a[0][i] / a[1][i]);
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, largest, 2, MPIU_REAL, MPIU_MAX, ProblemComm(p)));
  for (PetscInt i = 0; i < n; i++)
    out[i] = (a[3] && a[3][i] != 0 ? 1 : ShellBound * largest[a[2] && a[2][i] == 0]) * a[1][i];
  PetscCall(VecRestoreArrayWrite(p->A_sums, &out));
  PetscCall(ExprkRestoreArrays(4, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MeasureOperator(Problem *p)
{
  PetscFunctionBegin;
  PetscCall(ShiftReset(&p->constraints));
  PetscCall(MatMult(p->A, p->z, p->Az));
  PetscCall(p->entries ? SparseBound(p->A, p->sizes, p->A_sums) : BoundShell(p));
  PetscCall(VecMaxPointwiseDivide(p->A_sums, p->M ? p->M_sums : p->sizes, &p->stiffness));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Brings the scaled operators up to date with A, and with mass_too with M and S */
PetscErrorCode ProblemScaleOperators(Problem *p, PetscBool mass_too)
{
  PetscFunctionBegin;
  if (!p->A) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Scale(p, p->A, &p->scaled[0]));
  if (mass_too || !p->scaled[1]) PetscCall(Scale(p, p->M, &p->scaled[1]));
  PetscCall(Scale(p, p->P, &p->scaled[2]));
  PetscCall(MeasureOperator(p));
  p->version++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where f may be undefined, the probe points to the middle of the state's range. It leaves idle unknowns alone. */
PetscErrorCode ProblemSetProbe(Problem *p)
{
  const Vec          v[3] = {p->sizes, p->u, p->idle};
  const PetscScalar *a[3];
  PetscScalar       *z;
  PetscReal          least = 0, most = 0;
  PetscInt           n;

  PetscFunctionBegin;
  if (p->guarded) PetscCall(VecMin(p->u, NULL, &least));
  if (p->guarded) PetscCall(VecMax(p->u, NULL, &most));
  PetscCall(ExprkSetNoise(p->z, LeastNoise, 1));
  PetscCall(VecGetLocalSize(p->u, &n));
  PetscCall(ExprkGetArrays(3, v, a));
  PetscCall(VecGetArray(p->z, &z));
  for (PetscInt i = 0; i < n; i++)
    z[i] *= a[2] && a[2][i] != 0 ? 0 : least < most && 2 * PetscRealPart(a[1][i]) > least + most ? -a[0][i] : a[0][i];
  PetscCall(VecRestoreArray(p->z, &z));
  PetscCall(ExprkRestoreArrays(3, v, a));
  if (p->mass_known) PetscCall(ProblemMeasureMass(p));
  if (p->mass_known && p->A) PetscCall(MeasureOperator(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Tolerances become sizes, for the scaling S or NULL. Returns whether any is far from the old one. */
EXPRK_KERNEL static int Resize(PetscInt n, PetscReal largest, PetscReal rtol, const PetscScalar S[],
                               const PetscScalar old[], PetscScalar next[])
{
  const PetscReal inverse = 1 / rtol;
  int64_t         drifted = 0;

  for (PetscInt i = 0; i < n; i++) next[i] *= inverse;
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal whole = S ? largest / PetscRealPart(S[i]) : largest, tolerated = PetscRealPart(next[i]);
    const PetscReal none = NoTolerance * whole, size = tolerated > 0 ? tolerated : none;

    next[i] = PetscMin(size, whole);
  }
  for (PetscInt i = 0; i < n; i++)
    drifted |= (PetscRealPart(next[i]) > Drift * PetscRealPart(old[i])) |
               (PetscRealPart(old[i]) > Drift * PetscRealPart(next[i]));
  return drifted != 0;
}

/*
  Sets the sizes for the state at the start of the step, whose weights are given. An unknown is as large as its class,
  unless its tolerance says that less matters.
*/
PetscErrorCode ProblemMeasure(Problem *p, const Weights *weights, PetscReal h)
{
  const Vec          v[2] = {p->sizes, p->S};
  const PetscReal    rtol = ProblemRtol(p);
  const PetscScalar *a[2];
  PetscScalar       *next;
  PetscInt           n;
  int                drifted = p->guarded;

  PetscFunctionBegin;
  p->size = weights->largest;
  if (p->size == 0) {
    PetscCall(VecNorm(p->F, NORM_INFINITY, &p->size));
    p->size = p->size > 0 ? PetscMin(p->size * h, 1) : 1;
  }
  if (p->adaptive)
    p->size = PetscMax(p->size, PetscMin(AboveTolerance * weights->tightest, PetscSqrtReal(PETSC_MAX_REAL)));
  PetscCall(ProblemTolerances(p, p->u, p->work[0]));
  PetscCall(VecGetLocalSize(p->u, &n));
  PetscCall(ExprkGetArrays(2, v, a));
  PetscCall(VecGetArray(p->work[0], &next));
  drifted |= Resize(n, p->size, rtol, a[1], a[0], next);
  PetscCall(VecRestoreArray(p->work[0], &next));
  PetscCall(ExprkRestoreArrays(2, v, a));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &drifted, 1, MPI_INT, MPI_LOR, ProblemComm(p)));
  if (drifted) PetscCall(VecCopy(p->work[0], p->sizes));
  if (drifted) PetscCall(ProblemSetProbe(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}
