/*
  Extends the kept basis until the error of the projected solution is small.

  If r(s) is the residual, the error in a mode of rate lambda is the integral of exp(-lambda (t - s)) r(s). So the error
  near the rate mu is (mu + sigma) K^-1 times that integral with lambda = mu. A probe computes this vector with the rough
  solve in place of K^-1: its norm is the estimate, and it is the next basis vector. The request is done when probes for
  slow, middling and fast modes pass in a row.
*/
#include "phi/recycled/recycled.h"

enum { PROBES = 4 };

/* Ranges of t mu. A probe joins the basis, so one at a rate that was used before would pass for that reason alone. */
static const PetscReal Rates[PROBES][2] = {{1.5, 7}, {500, 2000}, {-0.8, 1}, {10, 50}};
static const PetscReal Golden           = 0.6180339887; /* spreads the rates evenly over a range */

static const PetscReal Safety     = 1.5;   /* the largest error may lie between the rates */
static const PetscReal Useless    = 0.05;  /* a probe below this part of the tolerance does not join the basis */
static const PetscReal Resonant   = 10;    /* radians that a probe may turn before it decays; real rates miss more */
static const PetscReal SlowGrowth = 2;     /* e-foldings that the probes allow for */
static const PetscReal FastGrowth = 8;     /* and that a tighter tolerance can make up for */
static const PetscReal Overrated  = 0.7;   /* a norm that proves this much smaller than assumed calls for more probes */
enum { PATIENCE = 15, MOST_PROBES = 400 }; /* without halving the estimate, and in all, for an exact solver */
enum { FEW_VECTORS = 12 };                 /* in a step, for the basis to count as settled */

/* Fractions of the longest time at which the solution is remembered */
static const PetscReal Snapshots[] = {0.03, 0.1, 0.25, 0.45, 0.7, 1};

typedef struct {
  Phi                  phi;
  Recycled            *r;
  PetscInt             probes; /* that have to pass in a row, or PROBES for all at each output */
  const PhiEvaluation *eval;
  PetscInt             p, n;
  Vec                  b[PHI_MAX_TERMS + 2]; /* the n terms of the forcing that are present, and room for two more */
  PetscInt             index[PHI_MAX_TERMS]; /* their k - 1 */
  PetscReal            start, shrink;        /* |b_0|; by how much the norms that set the targets proved too large */
  PetscScalar         *loads, *y;
  PetscReal            tolerance; /* of the last probe */
} Run;

/* x = b_0 + y leaves a problem for y that starts from zero */
static PetscErrorCode Load(Run *run)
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
  for (PetscInt j = 0; j < run->n; j++)
    PetscCall(PetscArraycpy(run->loads + run->index[j] * r->ld, c + j * r->m, r->m));
  if (PetscIsInfOrNanScalar(c[run->n * r->m]))
    PetscCall(PhiFail(phi, PHI_DIVERGED_NANORINF, "an input vector is not finite"));
  PetscCall(PetscFree(c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Remember(Run *run, PetscInt first)
{
  PetscReal norm;

  PetscFunctionBegin;
  for (size_t i = first; i < PETSC_STATIC_ARRAY_LENGTH(Snapshots); i++) {
    PetscCall(RecycledSolve(run->r, run->p, run->loads, Snapshots[i] * PhiLongestTime(run->eval), run->y, &norm));
    RecycledRemember(run->r, run->y, run->tolerance);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The weighted integral of the residual for output j, into work[0]; also sets the tolerance */
static PetscErrorCode Residual(Run *run, PetscInt j, PetscReal rate)
{
  Phi             phi = run->phi;
  Recycled       *r   = run->r;
  const PetscReal t = run->eval->t[j], mu = rate / t, weight = PetscAbsReal(mu) + r->pole;
  PetscScalar     phis[PHI_MAX_TERMS + 1], c[PHI_MAX_TERMS + 2] = {-weight, -weight}, *y = run->y, *mean = y + r->m;
  Vec             terms[PHI_MAX_TERMS + 2] = {phi->work[0]};
  PetscReal       norm;

  PetscFunctionBegin;
  DensePhiScalar(-rate, run->p, phis);
  for (PetscInt k = 1; k <= run->p; k++) phis[k] *= PetscPowRealInt(t, k);
  PetscCall(RecycledSolve(r, run->p, run->loads, t, y, &norm));
  PetscCall(RecycledAverage(r, run->p, run->loads, phis + 1, mu, y, mean));
  run->tolerance =
      PetscMax(run->eval->atol[j], PetscMax(run->eval->rtol * run->shrink, PHI_MIN_RTOL) * PetscMax(norm, run->start));
  for (PetscInt i = 0; i < r->m; i++) y[i] -= mu * mean[i];
  if (r->stored) {
    terms[1] = phi->work[1];
    for (PetscInt k = 0; k < 2; k++) PetscCall(BasisMult(&r->images[k], 0, r->m, 1, k ? mean : y, 0, terms + !k));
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

/* The radians through which the newest column turns within the time t, or before it has decayed */
static PetscReal Turning(const Recycled *r, PetscReal t)
{
  return r->frequency * t / (1 + r->damping * t);
}

/* The e-foldings of the fastest mode within the time t. They are known only for a Hermitian pencil. */
static PetscReal Growth(const Recycled *r, PetscReal t)
{
  return r->m && r->phi->shift.pencil.hermitian ? (r->sigma - 1 / r->theta[r->m - 1]) * t : 0;
}

/* From the norm of a probe to the error */
static PetscReal Magnification(const Run *run)
{
  const PetscReal t = PhiLongestTime(run->eval);

  return Safety * PetscMax(1, Turning(run->r, t)) *
         PetscExpReal(PetscClipInterval(Growth(run->r, t) - SlowGrowth, 0, FastGrowth)) / run->r->min_eigenvalue;
}

/* Solves roughly for the residual, into the next column, and takes that into the basis unless it is negligible */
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
  r->learned++;
  norm      = PetscSqrtReal(PetscRealPart(dots[run->n + 1]));
  *estimate = norm * Magnification(run);
  *ok       = (PetscBool)(norm < PETSC_MAX_REAL);
  if (!*ok || *estimate <= Useless * run->tolerance) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt j = 0; j < run->n; j++) run->loads[r->m + run->index[j] * r->ld] = PetscConj(dots[j]);
  r->energy[r->m++] = PetscAbsScalar(dots[run->n]);
  PetscCall(RecycledProject(r));
  PetscCall(RecycledDiagonalize(r, ok));
  if (*ok) PetscCall(RecycledRate(r));
  if (!*ok) { /* nothing new in it, which is harmless if it is small */
    r->m--;
    PetscCall(RecycledDiagonalize(r, ok));
    *ok = (PetscBool)(*ok && *estimate <= run->tolerance);
  }
  *estimate = norm * Magnification(run);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Converge(Run *run, PetscBool *ok)
{
  Phi                  phi     = run->phi;
  const PhiEvaluation *eval    = run->eval;
  Recycled            *r       = run->r;
  const PetscInt       needed  = run->probes < PROBES ? PetscMax(run->probes, r->m ? 0 : 1) : PROBES * eval->n;
  PetscInt             longest = 0, passed = 0, progress = 0;
  const PetscReal      patience = PATIENCE * PetscSqrtReal(PetscSqrtReal(1 / r->min_eigenvalue));
  PetscReal            best = PETSC_MAX_REAL, estimate = 0;

  PetscFunctionBegin;
  for (PetscInt j = 0; j < eval->n; j++)
    if (eval->t[j] > eval->t[longest]) longest = j;
  for (PetscInt probe = 0; passed < needed && *ok && !phi->reason; probe++) {
    const PetscInt   j     = run->probes < PROBES ? longest : (longest + probe / PROBES) % eval->n;
    const PetscReal *range = Rates[(probe + (probe % 2 && needed < PROBES ? r->requests % 3 : 0)) % PROBES],
                    rate   = range[0] + (range[1] - range[0]) * fmod(Golden * ++r->probes, 1);

    if (r->m == r->ld) {
      if (run->tolerance == 0) PetscCall(Residual(run, j, rate));
      PetscCall(Remember(run, 0));
      PetscCall(RecycledCompress(r, run->p, run->loads));
      PetscCall(RecycledDiagonalize(r, ok));
      if (!*ok) break;
    }
    PetscCall(Residual(run, j, rate));
    PetscCall(Extend(run, &estimate, ok));
    PetscCall(PhiMonitor(phi, r->m, estimate, run->tolerance));
    passed = estimate <= run->tolerance ? passed + 1 : 0;
    if (passed) progress++;
    else if (estimate < best / 2) best = estimate, progress = probe;
    if (probe > progress + patience * eval->n || probe > MOST_PROBES + 2 * needed) *ok = PETSC_FALSE;
    if (Turning(r, eval->t[longest]) > Resonant) *ok = PETSC_FALSE;
    if (eval->may_fail && !passed && probe > patience) *ok = PETSC_FALSE;
    if (*ok && !passed) PetscCall(PhiCheckBudget(phi, 0));
  }
  if (*ok && Growth(r, eval->t[longest]) > (run->probes < PROBES ? FastGrowth : SlowGrowth)) *ok = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The probes see all rounding but that of the sum V y, whose columns are not orthogonal and may cancel */
static void ReportRounding(const Run *run, PetscInt j, const PetscScalar y[], PetscReal norm)
{
  const Recycled *r   = run->r;
  PetscReal       sum = 0;

  for (PetscInt i = 0; i < r->m; i++)
    sum +=
        PetscAbsScalar(y[i]) * PetscSqrtReal(PetscAbsScalar(r->G[i + i * r->ld]) / run->phi->shift.pencil.mass_scale);
  PhiReportRounding(run->phi, PETSC_MACHINE_EPSILON * sum,
                    PetscMax(run->eval->atol[j], PetscMax(run->eval->rtol, PHI_MIN_RTOL) * PetscMax(norm, run->start)));
}

/* Forms the outputs, and says whether a relative tolerance has to be applied again to their true norms */
static PetscErrorCode Finish(Run *run, PetscBool *again)
{
  const PhiEvaluation *eval = run->eval;
  const PetscInt       m    = run->r->m;
  PetscReal           *assumed, shrink = run->shrink, norm;
  PetscScalar         *y;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(m * eval->n, &y, eval->n, &assumed));
  for (PetscInt j = 0; j < eval->n; j++)
    PetscCall(RecycledSolve(run->r, run->p, run->loads, eval->t[j], y + j * m, &assumed[j]));
  PetscCall(BasisMult(&run->phi->basis, 0, m, eval->n, y, 0, eval->x));
  for (PetscInt j = 0; j < eval->n; j++) {
    ReportRounding(run, j, y + j * m, assumed[j]);
    if (eval->b[0]) PetscCall(VecAXPY(eval->x[j], 1, eval->b[0]));
    if (eval->rtol == 0) continue;
    PetscCall(VecNorm(eval->x[j], NORM_2, &norm));
    norm = PetscMax(norm, eval->atol[j] / eval->rtol);
    if (norm < shrink * PetscMax(assumed[j], run->start)) shrink = norm / PetscMax(assumed[j], run->start);
  }
  *again      = (PetscBool)(shrink < Overrated * run->shrink && eval->rtol * run->shrink > PHI_MIN_RTOL);
  run->shrink = shrink;
  PetscCall(PetscFree2(y, assumed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  While the basis has had little to learn from the last requests, it holds the solution, and an early stage that is
  projected on it is as good as one that is not.
*/
static PetscInt CountProbes(Recycled *r, PhiPurpose purpose)
{
  static const PetscInt probes[] = {
      [PHI_EARLY_STAGE] = 1, [PHI_LATE_STAGE] = 1, [PHI_SOLUTION] = 2, [PHI_STANDALONE] = PROBES};

  if (r->selection != r->phi->preparations) {
    r->settled   = (PetscBool)(r->selection == r->phi->preparations - 1 && r->m && r->learned <= FEW_VECTORS);
    r->selection = r->phi->preparations;
    r->learned   = 0;
  }
  r->requests += purpose >= PHI_SOLUTION;
  return purpose == PHI_EARLY_STAGE && r->settled ? 0 : probes[purpose];
}

PetscErrorCode RecycledEvaluate(Recycled *r, const PhiEvaluation *eval)
{
  Phi       phi = r->phi;
  Run       run = {.phi = phi, .r = r, .eval = eval, .p = PetscMax(eval->p, 1), .start = eval->norms[0], .shrink = 1};
  PetscBool ok, again = PETSC_TRUE;

  PetscFunctionBegin;
  run.probes = CountProbes(r, eval->purpose);
  PetscCall(RecycledDiagonalize(r, &ok));
  if (!ok) {
    RecycledClear(r);
    PetscCall(RecycledDiagonalize(r, &ok));
  }
  PetscCall(PetscCalloc2(r->ld * run.p, &run.loads, 2 * r->ld, &run.y));
  PetscCall(Load(&run));
  while (ok && again && !phi->reason) {
    PetscCall(Converge(&run, &ok));
    if (ok && !phi->reason) PetscCall(Finish(&run, &again));
  }
  if (ok && !phi->reason && run.probes)
    PetscCall(Remember(&run, run.probes == 1 ? PETSC_STATIC_ARRAY_LENGTH(Snapshots) - 1 : 0));
  if (!ok && !phi->reason)
    PetscCall(PhiFail(phi, PHI_DIVERGED_ITS, "the kept basis does not converge; try -phi_type rational"));
  if (!ok) RecycledClear(r);
  PetscCall(PetscFree2(run.loads, run.y));
  PetscFunctionReturn(PETSC_SUCCESS);
}
