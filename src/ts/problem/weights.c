/*
  From the TS's tolerances, which hold unknown by unknown, to the 2-norm in which Krylov methods work.

  In that norm a density of 1e19 would drown a temperature of 1 in rounding errors. So where the unknowns' tolerances
  fall into classes with wide gaps between them, each class is scaled to the size of the largest.
*/
#include "ts/problem/problem.h"

enum { BITS = 4, BINS = 2200 / BITS, GAP = 5 }; /* a bin spans a factor 2^BITS; GAP empty bins part two classes */

/* w = atol + rtol |u| */
static PetscErrorCode Tolerances(TS ts, Vec u, Vec w)
{
  const Vec          v[3] = {u, ts->vatol, ts->vrtol};
  const PetscScalar *a[3] = {NULL};
  const PetscReal    atol = ts->atol, rtol = ts->rtol;
  PetscScalar       *out;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(VecGetArrayWrite(w, &out));
  PetscCall(ExprkGetArrays(3, v, a));
  for (PetscInt i = 0; i < n; i++)
    out[i] = (a[1] ? PetscRealPart(a[1][i]) : atol) + (a[2] ? PetscRealPart(a[2][i]) : rtol) * PetscAbsScalar(a[0][i]);
  PetscCall(ExprkRestoreArrays(3, v, a));
  PetscCall(VecRestoreArrayWrite(w, &out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An unknown with no tolerance, or an infinite one, has bin -1 */
static int Bin(PetscScalar tolerance)
{
  const double w = (double)PetscRealPart(tolerance);

  return w > 0 && w < 1e300 ? (ilogb(w) + 1100) / BITS : -1;
}

/* Overwrites the tolerances with the scaling that they call for */
static PetscErrorCode Classify(Vec w)
{
  int          used[BINS] = {0}, shift[BINS], top = -1, class = -1, lowest = BINS + GAP;
  PetscScalar *a;
  PetscInt     n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(w, &n));
  PetscCall(VecGetArray(w, &a));
  for (PetscInt i = 0; i < n; i++)
    if (Bin(a[i]) >= 0) used[Bin(a[i])] = 1;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, used, BINS, MPI_INT, MPI_MAX, PetscObjectComm((PetscObject)w)));
  for (int bin = BINS - 1; bin >= 0; bin--) {
    if (used[bin] && top < 0) top = bin;
    if (used[bin] && lowest - bin > GAP) class = bin;
    if (used[bin]) lowest = bin;
    shift[bin] = PetscMin(BITS * (top - class), 256);
  }
  for (PetscInt i = 0; i < n; i++) a[i] = Bin(a[i]) < 0 ? 1 : ldexp(1, shift[Bin(a[i])]);
  PetscCall(VecRestoreArray(w, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the scaling that the tolerances in w call for is far from the present one */
static PetscErrorCode Drifted(Problem *p, Vec w, PetscBool *drifted)
{
  PetscReal least, most;

  PetscFunctionBegin;
  PetscCall(Classify(w));
  if (p->S) PetscCall(VecPointwiseDivide(w, w, p->S));
  PetscCall(VecMin(w, NULL, &least));
  PetscCall(VecMax(w, NULL, &most));
  *drifted = (PetscBool)(most > 1e3 * least);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemWeigh(Problem *p, Vec u, Weights *weights)
{
  const Vec          v[3]    = {u, p->work[0], p->S};
  const PetscScalar *a[3]    = {NULL};
  PetscReal          sums[3] = {0, 0, 0}, largest[3] = {0, 0, 0}, size = 0, loosest = 0, tightest = 0;
  PetscInt           n;
  PetscBool          entries = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(Tolerances(p->ts, u, p->work[0]));
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(ExprkGetArrays(3, v, a));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal s = a[2] ? PetscRealPart(a[2][i]) : 1, x = s * PetscAbsScalar(a[0][i]),
                    w = s * PetscRealPart(a[1][i]);

    sums[0] += x * x;
    size = PetscMax(size, x);
    if (!(w > 0)) continue; /* as in TSErrorWeightedNorm() */
    sums[1] += 1;
    sums[2] += PetscSqr(1 / w);
    loosest  = PetscMax(loosest, w);
    tightest = PetscMax(tightest, 1 / w);
  }
  PetscCall(ExprkRestoreArrays(3, v, a));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, 3, MPIU_REAL, MPIU_SUM, ProblemComm(p)));
  PetscCallMPI(
      MPI_Allreduce(((PetscReal[3]){size, loosest, tightest}), largest, 3, MPIU_REAL, MPIU_MAX, ProblemComm(p)));
  *weights = (Weights){.norm = PetscSqrtReal(sums[0]), .largest = largest[0]};
  if (sums[2] > 0) weights->allowed = sums[1] / PetscSqrtReal(sums[2]);
  /* Errors gather in a few places, which the maximum norm sees in full */
  if (sums[2] > 0 && p->ts->adapt->wnormtype == NORM_INFINITY)
    weights->allowed = PetscMin(weights->allowed, 3 / largest[2]);
  if (p->A) PetscCall(SparseHasEntries(p->A, &entries));
  if (entries && (p->S || largest[1] * largest[2] > ldexp(1, BITS * GAP)))
    PetscCall(Drifted(p, p->work[0], &weights->rescale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets S to suit the state u. The caller scales the operators. */
PetscErrorCode ProblemRescale(Problem *p, Vec u)
{
  PetscReal most;

  PetscFunctionBegin;
  if (!p->S) PetscCall(VecDuplicate(u, &p->S));
  PetscCall(Tolerances(p->ts, u, p->S));
  PetscCall(Classify(p->S));
  PetscCall(VecMax(p->S, NULL, &most));
  if (most == 1) PetscCall(VecDestroy(&p->S));
  PetscFunctionReturn(PETSC_SUCCESS);
}
