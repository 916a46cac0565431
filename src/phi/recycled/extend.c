/*
  An evaluation with the recycled subspace, which is extended until the error of the projected solution is small.

  If r(s) is the residual, the error in a mode with the eigenvalue lambda is the integral of exp(-lambda (t - s)) r(s).
  So the error in the modes near mu is about (|mu| + sigma) K^-1 times that integral for lambda = mu. A probe computes
  this vector, with the preconditioner in place of K^-1. Its norm is the error estimate, and it is the next basis
  vector. The evaluation ends when successive probes, for slow, intermediate and fast modes, are within the tolerance.
*/
#include "phi/recycled/recycled.h"

/*
  The ranges of t mu, in the order of probing: for intermediate, infinitely fast, slow and fast modes. A probe joins the
  basis, so a second one at the same mu would pass for that reason alone.
*/
enum { PROBES = 4 };
static const PetscReal ProbeRanges[PROBES][2] = {{1.5, 7}, {500, 2000}, {-0.8, 1}, {10, 50}};
static const PetscReal GoldenRatio            = 0.6180339887; /* its multiples spread mu evenly over a range */

/* The error estimate */
static const PetscReal ProbeSafety          = 1.5; /* the largest error may lie between the values of mu */
static const PetscReal MaxCompensatedGrowth = 8; /* the most growth, as an exponent, that a tighter tolerance offsets */
static const PetscReal MaxOscillation       = 10;   /* in radians; beyond this, real mu miss the error */
static const PetscReal MinUsefulProbe       = 0.05; /* a probe below this fraction of the tolerance is not kept */
static const PetscReal MinNormRatio         = 0.7;  /* for a smaller true / assumed norm, rtol is reapplied */

enum { STAGNATION_PROBES = 15 };   /* with exact solves, failure is this many probes without halving the estimate */
enum { MAX_PROBES = 400 };         /* ends an evaluation that converges too slowly */
enum { MAX_SETTLED_VECTORS = 12 }; /* a subspace that has needed no more in a step is taken to hold the solution */

/* The fractions of the longest time at which snapshots of the solution are taken */
static const PetscReal SnapshotTimes[] = {0.03, 0.1, 0.25, 0.45, 0.7, 1};

/* The state of one evaluation */
typedef struct {
  Phi                  phi;
  Recycled            *r;
  const PhiEvaluation *eval;
  PetscInt             probes;               /* the probes that must pass in a row; PROBES means all, for each output */
  PetscInt             p;                    /* the highest phi index, at least 1 */
  PetscInt             n;                    /* the number of nonzero terms of the forcing */
  Vec                  b[PHI_MAX_TERMS + 2]; /* the terms of the forcing, and room for two more vectors */
  PetscInt             index[PHI_MAX_TERMS]; /* k - 1 for each term b_k */
  PetscScalar         *rhs;                  /* V^H b_k in column k - 1 */
  PetscScalar         *y;                    /* work space for two sets of coordinates */
  PetscReal            start_norm;           /* |b_0| */
  PetscReal            norm_ratio;           /* the true norm of the outputs over the one that was assumed, at most 1 */
  PetscReal            tolerance;            /* the absolute tolerance of the last probe */
} Run;

/* Projects the forcing. With x = b_0 + y, the problem for y starts from zero, and has b_1 - A b_0 in place of b_1. */
static PetscErrorCode ProjectForcing(Run *run)
{
  Phi                  phi   = run->phi;
  const PhiEvaluation *eval  = run->eval;
  const Recycled      *r     = run->r;
  Vec                  first = eval->b[1];
  PetscScalar         *c;

  PetscFunctionBegin;
  if (eval->b[0]) {
    first = phi->work[PHI_NUM_WORK - 1];
    PetscCall(SparseMultiply(phi->shift.pencil.A, eval->b[0], first));
    if (eval->b[1]) PetscCall(VecAYPX(first, -1, eval->b[1]));
    else PetscCall(VecScale(first, -1));
  }
  for (PetscInt k = 0; k < run->p; k++) {
    run->index[run->n] = k;
    run->b[run->n]     = k ? eval->b[k + 1] : first;
    if (run->b[run->n]) run->n++;
  }
  PetscCall(PetscMalloc1(run->n * r->m + 1, &c));
  PetscCall(BasisDot(&phi->basis, 0, r->m, run->n, run->b, c));
  for (PetscInt j = 0; j < run->n; j++) PetscCall(PetscArraycpy(run->rhs + run->index[j] * r->ld, c + j * r->m, r->m));
  if (PetscIsInfOrNanScalar(c[run->n * r->m]))
    PetscCall(PhiFail(phi, PHI_DIVERGED_NANORINF, "an input vector is not finite"));
  PetscCall(PetscFree(c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Stores the solution at the snapshot times from `first` on */
static PetscErrorCode TakeSnapshots(Run *run, PetscInt first)
{
  PetscReal norm;

  PetscFunctionBegin;
  for (size_t i = first; i < PETSC_STATIC_ARRAY_LENGTH(SnapshotTimes); i++) {
    PetscCall(RecycledSolve(run->r, run->p, run->rhs, SnapshotTimes[i] * PhiLongestTime(run->eval), run->y, &norm));
    RecycledAddSnapshot(run->r, run->y, run->tolerance);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The weighted integral of the residual for output j, into work[0]. It also sets the tolerance. */
static PetscErrorCode Residual(Run *run, PetscInt j, PetscReal t_mu)
{
  Phi             phi = run->phi;
  Recycled       *r   = run->r;
  const PetscReal t = run->eval->t[j], mu = t_mu / t, weight = PetscAbsReal(mu) + r->pole;
  PetscScalar     phis[PHI_MAX_TERMS + 1], c[PHI_MAX_TERMS + 2] = {-weight, -weight}, *y = run->y, *mean = y + r->m;
  Vec             terms[PHI_MAX_TERMS + 2] = {phi->work[0]};
  PetscReal       norm;

  PetscFunctionBegin;
  DensePhiScalar(-t_mu, run->p, phis);
  for (PetscInt k = 1; k <= run->p; k++) phis[k] *= PetscPowRealInt(t, k);
  PetscCall(RecycledSolve(r, run->p, run->rhs, t, y, &norm));
  PetscCall(RecycledAverage(r, run->p, run->rhs, phis + 1, mu, y, mean));
  run->tolerance = PetscMax(run->eval->atol[j], PetscMax(run->eval->rtol * run->norm_ratio, PHI_MIN_RTOL) *
                                                    PetscMax(norm, run->start_norm));
  for (PetscInt i = 0; i < r->m; i++) y[i] -= mu * mean[i];
  if (r->stores_images) {
    terms[1] = phi->work[1];
    PetscCall(BasisMult(&r->images[0], 0, r->m, 1, y, 0, &terms[1]));
    PetscCall(BasisMult(&r->images[1], 0, r->m, 1, mean, 0, &terms[0]));
  } else {
    PetscCall(BasisMult(&phi->basis, 0, r->m, 2, y, 0, phi->work + 1));
    PetscCall(SparseMultiply(phi->shift.pencil.A, phi->work[2], phi->work[0]));
    PetscCall(PencilMultMass(&phi->shift.pencil, phi->work[1], phi->work[2], &terms[1]));
  }
  for (PetscInt i = 0; i < run->n; i++) {
    terms[i + 2] = run->b[i];
    c[i + 2]     = weight * phis[run->index[i] + 1];
  }
  PetscCall(ExprkCombine(phi->work[0], run->n + 2, c, terms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The radians through which the newest column oscillates within the time t, or until it has decayed */
static PetscReal Oscillation(const Recycled *r, PetscReal t)
{
  return r->frequency * t / (1 + r->damping * t);
}

/* The exponent by which the fastest mode grows within the time t. It is known only for a Hermitian pencil. */
static PetscReal Growth(const Recycled *r, PetscReal t)
{
  return r->m && r->phi->shift.pencil.hermitian ? (r->sigma - 1 / r->theta[r->m - 1]) * t : 0;
}

/* The factor from the norm of a probe to the error estimate */
static PetscReal ErrorFactor(const Run *run)
{
  const PetscReal t = PhiLongestTime(run->eval);

  return ProbeSafety * PetscMax(1, Oscillation(run->r, t)) *
         PetscExpReal(PetscClipInterval(Growth(run->r, t) - RECYCLED_MAX_GROWTH, 0, MaxCompensatedGrowth)) /
         run->r->min_eigenvalue;
}

/* Applies the preconditioner to the residual, and adds the result to the basis unless it is negligible */
static PetscErrorCode Extend(Run *run, PetscReal *estimate, PetscBool *ok)
{
  Phi         phi = run->phi;
  Recycled   *r   = run->r;
  PetscScalar dots[PHI_MAX_TERMS + 2];
  PetscReal   norm;
  Vec         w;

  PetscFunctionBegin;
  PetscCall(BasisGetColumn(&phi->basis, r->m, &w));
  PetscCall(ShiftApply(&phi->shift, r->pole, phi->work[0], w));
  run->b[run->n]     = phi->work[0];
  run->b[run->n + 1] = w;
  PetscCall(VecMDot(w, run->n + 2, run->b, dots));
  PetscCall(BasisRestoreColumn(&phi->basis, &w));
  phi->vectors++;
  r->new_vectors++;
  norm      = PetscSqrtReal(PetscRealPart(dots[run->n + 1]));
  *estimate = norm * ErrorFactor(run);
  *ok       = (PetscBool)(norm < PETSC_MAX_REAL);
  if (!*ok || *estimate <= MinUsefulProbe * run->tolerance) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt j = 0; j < run->n; j++) run->rhs[r->m + run->index[j] * r->ld] = PetscConj(dots[j]);
  r->energy[r->m++] = PetscAbsScalar(dots[run->n]);
  PetscCall(RecycledProject(r));
  PetscCall(RecycledDiagonalize(r, ok));
  if (*ok) PetscCall(RecycledUpdateMinEigenvalue(r));
  if (!*ok) { /* the column depends on the others, which is harmless if it is within the tolerance */
    r->m--;
    PetscCall(RecycledDiagonalize(r, ok));
    *ok = (PetscBool)(*ok && *estimate <= run->tolerance);
  }
  *estimate = norm * ErrorFactor(run);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ExtendUntilConverged(Run *run, PetscBool *ok)
{
  Phi                  phi            = run->phi;
  const PhiEvaluation *eval           = run->eval;
  Recycled            *r              = run->r;
  const PetscBool      all            = (PetscBool)(run->probes >= PROBES);
  const PetscInt       needed         = all ? PROBES * eval->n : PetscMax(run->probes, r->m ? 0 : 1);
  const PetscReal      max_stagnation = STAGNATION_PROBES * PetscSqrtReal(PetscSqrtReal(1 / r->min_eigenvalue));
  PetscInt             longest = 0, passed = 0, progress = 0;
  PetscReal            best = PETSC_MAX_REAL, estimate = 0;

  PetscFunctionBegin;
  for (PetscInt j = 0; j < eval->n; j++)
    if (eval->t[j] > eval->t[longest]) longest = j;
  for (PetscInt probe = 0; passed < needed && *ok && !phi->reason; probe++) {
    /* Where few probes suffice, every second one takes the other ranges in turn, from one solution to the next */
    const PetscInt   offset = probe % 2 && needed < PROBES ? r->solutions % (PROBES - 1) : 0;
    const PetscInt   j      = all ? (longest + probe / PROBES) % eval->n : longest;
    const PetscReal *range  = ProbeRanges[(probe + offset) % PROBES];
    const PetscReal  t_mu   = range[0] + (range[1] - range[0]) * fmod(GoldenRatio * ++r->probes, 1);

    if (r->m == r->ld) {
      if (run->tolerance == 0) PetscCall(Residual(run, j, t_mu));
      PetscCall(TakeSnapshots(run, 0));
      PetscCall(RecycledCompress(r, run->p, run->rhs));
      PetscCall(RecycledDiagonalize(r, ok));
      if (!*ok) break;
    }
    PetscCall(Residual(run, j, t_mu));
    PetscCall(Extend(run, &estimate, ok));
    PetscCall(PhiMonitor(phi, r->m, estimate, run->tolerance));
    passed = estimate <= run->tolerance ? passed + 1 : 0;
    if (passed) progress++;
    else if (estimate < best / 2) {
      best     = estimate;
      progress = probe;
    }
    if (probe > progress + max_stagnation * eval->n || probe > MAX_PROBES + 2 * needed) *ok = PETSC_FALSE;
    if (Oscillation(r, eval->t[longest]) > MaxOscillation) *ok = PETSC_FALSE;
    if (eval->may_fail && !passed && probe > max_stagnation) *ok = PETSC_FALSE;
    if (*ok && !passed) PetscCall(PhiCheckBudget(phi, 0));
  }
  if (*ok && Growth(r, eval->t[longest]) > (all ? RECYCLED_MAX_GROWTH : MaxCompensatedGrowth)) *ok = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The probes see all rounding errors but that of the sum V y, whose columns are not orthogonal and may cancel */
static void ReportRounding(const Run *run, PetscInt j, const PetscScalar y[], PetscReal norm)
{
  const Recycled *r   = run->r;
  PetscReal       sum = 0;

  for (PetscInt i = 0; i < r->m; i++)
    sum +=
        PetscAbsScalar(y[i]) * PetscSqrtReal(PetscAbsScalar(r->G[i + i * r->ld]) / run->phi->shift.pencil.mass_scale);
  PhiReportRounding(
      run->phi, PETSC_MACHINE_EPSILON * sum,
      PetscMax(run->eval->atol[j], PetscMax(run->eval->rtol, PHI_MIN_RTOL) * PetscMax(norm, run->start_norm)));
}

/* Forms the outputs, and says whether a relative tolerance has to be applied again to their true norms */
static PetscErrorCode FormOutputs(Run *run, PetscBool *again)
{
  const PhiEvaluation *eval = run->eval;
  const PetscInt       m    = run->r->m;
  PetscReal           *assumed, norm_ratio = run->norm_ratio, norm;
  PetscScalar         *y;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(m * eval->n, &y, eval->n, &assumed));
  for (PetscInt j = 0; j < eval->n; j++)
    PetscCall(RecycledSolve(run->r, run->p, run->rhs, eval->t[j], y + j * m, &assumed[j]));
  PetscCall(BasisMult(&run->phi->basis, 0, m, eval->n, y, 0, eval->x));
  for (PetscInt j = 0; j < eval->n; j++) {
    ReportRounding(run, j, y + j * m, assumed[j]);
    if (eval->b[0]) PetscCall(VecAXPY(eval->x[j], 1, eval->b[0]));
    if (eval->rtol == 0) continue;
    PetscCall(VecNorm(eval->x[j], NORM_2, &norm));
    norm = PetscMax(norm, eval->atol[j] / eval->rtol);
    if (norm < norm_ratio * PetscMax(assumed[j], run->start_norm))
      norm_ratio = norm / PetscMax(assumed[j], run->start_norm);
  }
  *again = (PetscBool)(norm_ratio < MinNormRatio * run->norm_ratio && eval->rtol * run->norm_ratio > PHI_MIN_RTOL);
  run->norm_ratio = norm_ratio;
  PetscCall(PetscFree2(y, assumed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The number of probes that must pass. If the last step has added few vectors, the subspace holds the solution, and an
  early stage is only projected onto it.
*/
static PetscInt CountProbes(Recycled *r, PhiPurpose purpose)
{
  static const PetscInt probes[] = {
      [PHI_EARLY_STAGE] = 1, [PHI_LATE_STAGE] = 1, [PHI_SOLUTION] = 2, [PHI_STANDALONE] = PROBES};

  if (r->preparation != r->phi->preparations) {
    r->settled =
        (PetscBool)(r->preparation == r->phi->preparations - 1 && r->m && r->new_vectors <= MAX_SETTLED_VECTORS);
    r->preparation = r->phi->preparations;
    r->new_vectors = 0;
  }
  r->solutions += purpose >= PHI_SOLUTION;
  return purpose == PHI_EARLY_STAGE && r->settled ? 0 : probes[purpose];
}

PetscErrorCode RecycledEvaluate(Recycled *r, const PhiEvaluation *eval)
{
  Phi phi = r->phi;
  Run run = {
      .phi = phi, .r = r, .eval = eval, .p = PetscMax(eval->p, 1), .start_norm = eval->norms[0], .norm_ratio = 1};
  PetscBool ok, again = PETSC_TRUE;

  PetscFunctionBegin;
  run.probes = CountProbes(r, eval->purpose);
  PetscCall(RecycledDiagonalize(r, &ok));
  if (!ok) {
    RecycledClear(r);
    PetscCall(RecycledDiagonalize(r, &ok));
  }
  PetscCall(PetscCalloc2(r->ld * run.p, &run.rhs, 2 * r->ld, &run.y));
  PetscCall(ProjectForcing(&run));
  while (ok && again && !phi->reason) {
    PetscCall(ExtendUntilConverged(&run, &ok));
    if (ok && !phi->reason) PetscCall(FormOutputs(&run, &again));
  }
  if (ok && !phi->reason && run.probes)
    PetscCall(TakeSnapshots(&run, run.probes == 1 ? PETSC_STATIC_ARRAY_LENGTH(SnapshotTimes) - 1 : 0));
  if (!ok && !phi->reason)
    PetscCall(PhiFail(phi, PHI_DIVERGED_ITS, "the recycled subspace does not converge; try -phi_type rational"));
  if (!ok) RecycledClear(r);
  PetscCall(PetscFree2(run.rhs, run.y));
  PetscFunctionReturn(PETSC_SUCCESS);
}
