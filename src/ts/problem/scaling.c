/*
  In the 2-norm a density of 1e19 would drown a temperature of 1 in rounding errors. So where the unknowns' tolerances
  fall into classes with wide gaps between them, each class is scaled to the size of the largest; and in a class
  that is too wide for the rounding of its largest member, each unknown is.
*/
#include "ts/problem/problem.h"

enum { BITS = 4, BINS = 2200 / BITS, GAP = 5 }; /* a bin spans a factor 2^BITS; GAP empty bins part two classes */
enum { LEAST_SPAN = 2, MOST_SHIFT = 480 };      /* bins that share a scale; bits, so that squares stay finite */
static const PetscReal Resolved  = 1e-11; /* the part of its largest unknown to which a Krylov method can be held */
static const PetscReal Drift     = 100;   /* the factor by which a scaling may be off before it is changed */
static const PetscReal FixedRtol = 1e-8;  /* stands for the tolerance of fixed steps */

static int Span(const Problem *p)
{
  return PetscMax(LEAST_SPAN, ilogb((double)((p->adaptive ? ProblemRtol(p) : FixedRtol) / Resolved)) / BITS);
}

/* An unknown with no tolerance has bin -1. One whose tolerance exceeds the whole state is no larger for that. */
static int Bin(PetscScalar tolerance, PetscReal most)
{
  const double w = (double)PetscMin(PetscRealPart(tolerance), most);

  return w > 0 && w < 1e300 ? (ilogb(w) + 1100) / BITS : -1;
}

/* Overwrites the tolerances w of the state u with the scaling that they call for */
static PetscErrorCode Classify(Problem *p, Vec u, Vec w)
{
  int          used[BINS] = {0}, shift[BINS], top = -1;
  PetscReal    least, largest, most;
  PetscScalar *a;
  PetscInt     n;

  PetscFunctionBegin;
  PetscCall(VecMin(w, NULL, &least));
  PetscCall(VecNorm(u, NORM_INFINITY, &largest));
  most = least + ProblemRtol(p) * largest;
  PetscCall(VecGetLocalSize(w, &n));
  PetscCall(VecGetArray(w, &a));
  for (PetscInt i = 0; i < n; i++)
    if (Bin(a[i], most) >= 0) used[Bin(a[i], most)] = 1;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, used, BINS, MPI_INT, MPI_MAX, ProblemComm(p)));
  for (int class = BINS - 1, lowest; class >= 0; class = lowest - 1) {
    lowest = class;
    if (!used[class]) continue;
    top = PetscMax(top, class);
    for (int bin = class; bin >= 0 && lowest - bin <= GAP; bin--)
      if (used[bin]) lowest = bin;
    for (int bin = lowest; bin <= class; bin++)
      shift[bin] = PetscMin(BITS * (top - (class - lowest > Span(p) ? bin : class)), MOST_SHIFT);
  }
  for (PetscInt i = 0; i < n; i++) a[i] = Bin(a[i], most) < 0 ? 1 : ldexp(1, shift[Bin(a[i], most)]);
  PetscCall(VecRestoreArray(w, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the scaling that u calls for is far from the present one */
static PetscErrorCode Drifted(Problem *p, Vec u, PetscBool *drifted)
{
  Vec       w = p->work[0];
  PetscReal least, most;

  PetscFunctionBegin;
  PetscCall(ProblemTolerances(p, u, w));
  PetscCall(Classify(p, u, w));
  if (p->S) PetscCall(VecPointwiseDivide(w, w, p->S));
  PetscCall(VecMin(w, NULL, &least));
  PetscCall(VecMax(w, NULL, &most));
  *drifted = (PetscBool)(most > Drift * least);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemWeigh(Problem *p, Vec u, Weights *weights)
{
  PetscFunctionBegin;
  PetscCall(ProblemTally(p, u, weights));
  if (!PetscIsInfOrNanReal(weights->norm) &&
      (p->S || weights->loosest > weights->tightest * ldexp(1, BITS * PetscMin(GAP, Span(p) + 1))))
    PetscCall(Drifted(p, u, &weights->rescale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets S to suit the state u. The caller scales the operators. */
PetscErrorCode ProblemRescale(Problem *p, Vec u)
{
  PetscReal most;

  PetscFunctionBegin;
  if (!p->S) PetscCall(VecDuplicate(u, &p->S));
  PetscCall(ProblemTolerances(p, u, p->S));
  PetscCall(Classify(p, u, p->S));
  PetscCall(VecMax(p->S, NULL, &most));
  if (most == 1) PetscCall(VecDestroy(&p->S));
  PetscFunctionReturn(PETSC_SUCCESS);
}
