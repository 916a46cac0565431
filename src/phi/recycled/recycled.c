/*
  The type recycled: extends the kept basis until the error of the projected solution is small.

  If r(s) is the residual, the error in a mode of rate lambda is the integral of exp(-lambda (t - s)) r(s). So the error
  near the rate mu is (mu + sigma) K^-1 times that integral with lambda = mu. A probe computes this vector with the rough
  solve in place of K^-1: its norm is the estimate, and it is the next basis vector. The request is done when probes for
  slow, middling and fast modes pass in a row.
*/
#include "phi/recycled/recycled.h"

/* Ranges of t mu. A probe joins the basis, so one at a rate that was used before would pass for that reason alone. */
static const PetscReal Rates[PHI_ALL_PROBES][2] = {{1.5, 7}, {500, 2000}, {-0.8, 1}, {10, 50}};
enum { PATIENCE = 15, MOST_PROBES = 400 };

/* Fractions of the longest time at which the solution is remembered */
static const PetscReal Snapshots[] = {0.03, 0.1, 0.25, 0.45, 0.7, 1};

typedef struct {
  Phi               phi;
  const PhiRequest *request;
  PetscInt          p, n;
  Vec               b[PHI_MAX_INDEX + 2]; /* the n terms of the forcing that are present, and room for two more */
  PetscInt          index[PHI_MAX_INDEX]; /* their k - 1 */
  PetscReal         start, shrink;        /* |b_0|; by how much the norms that set the targets proved too large */
  PetscScalar      *loads, *y;
  PetscReal         tolerance; /* of the last probe */
} Run;

/* x = b_0 + y leaves a problem for y that starts from zero */
static PetscErrorCode Load(Run *run)
{
  Phi               phi     = run->phi;
  const PhiRequest *request = run->request;
  const Recycled   *r       = phi->recycled;
  Vec               first   = request->b[1];
  PetscScalar      *c;

  PetscFunctionBegin;
  if (request->b[0]) {
    first = phi->work[PHI_WORK - 1];
    PetscCall(MatMult(phi->shift.pencil.A, request->b[0], first));
    if (request->b[1]) PetscCall(VecAYPX(first, -1, request->b[1]));
    else PetscCall(VecScale(first, -1));
  }
  for (PetscInt k = 0; k < run->p; k++) {
    run->index[run->n] = k;
    run->b[run->n]     = k ? request->b[k + 1] : first;
    if (run->b[run->n]) run->n++;
  }
  PetscCall(PetscMalloc1(run->n * r->m + 1, &c));
  PetscCall(PhiBasisDot(phi, 0, r->m, run->n, run->b, c));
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
    PetscCall(RecycledSolve(run->phi, run->p, run->loads, Snapshots[i] * PhiLongestTime(run->request), run->y, &norm));
    RecycledRemember(run->phi->recycled, run->y, run->tolerance);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The weighted integral of the residual for output j, into work[0]; also sets the tolerance */
static PetscErrorCode Residual(Run *run, PetscInt j, PetscReal rate)
{
  Phi             phi = run->phi;
  const Recycled *r   = phi->recycled;
  const PetscReal t = run->request->t[j], mu = rate / t, weight = PetscAbsReal(mu) + r->sigma;
  PetscScalar     phis[PHI_MAX_INDEX + 1], c[PHI_MAX_INDEX + 2] = {-weight, -weight}, *y = run->y, *mean = y + r->m;
  Vec             terms[PHI_MAX_INDEX + 2] = {phi->work[0]};
  PetscReal       norm;

  PetscFunctionBegin;
  DensePhiScalar(-rate, run->p, phis);
  for (PetscInt k = 1; k <= run->p; k++) phis[k] *= PetscPowRealInt(t, k);
  PetscCall(RecycledSolve(phi, run->p, run->loads, t, y, &norm));
  PetscCall(RecycledAverage(phi, run->p, run->loads, phis + 1, mu, y, mean));
  run->tolerance = PetscMax(run->request->atol[j],
                            PetscMax(run->request->rtol * run->shrink, PHI_FLOOR) * PetscMax(norm, run->start));
  for (PetscInt i = 0; i < r->m; i++) y[i] -= mu * mean[i];
  PetscCall(PhiBasisMult(phi, 0, r->m, 2, y, 0, phi->work + 1));
  PetscCall(MatMult(phi->shift.pencil.A, phi->work[2], phi->work[0]));
  PetscCall(PencilMass(&phi->shift.pencil, phi->work[1], phi->work[2], &terms[1]));
  for (PetscInt i = 0; i < run->n; i++) {
    terms[i + 2] = run->b[i];
    c[i + 2]     = weight * phis[run->index[i] + 1];
  }
  PetscCall(ExprkCombine(phi->work[0], run->n + 2, c, terms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves roughly for the residual, into the next column, and takes that into the basis unless it is negligible */
static PetscErrorCode Extend(Run *run, PetscReal *estimate, PetscBool *ok)
{
  Phi         phi = run->phi;
  Recycled   *r   = phi->recycled;
  PetscScalar dots[PHI_MAX_INDEX + 2];
  PetscReal   norm;
  Vec         w;

  PetscFunctionBegin;
  PetscCall(PhiBasisGetColumn(phi, r->m, &w));
  PetscCall(ShiftApply(&phi->shift, r->sigma, phi->work[0], w));
  run->b[run->n]     = phi->work[0];
  run->b[run->n + 1] = w;
  PetscCall(VecMDot(w, run->n + 2, run->b, dots));
  PetscCall(PhiBasisRestoreColumn(phi, &w));
  phi->vectors++;
  norm      = PetscSqrtReal(PetscRealPart(dots[run->n + 1]));
  *estimate = 1.5 * norm / r->quality;
  *ok       = (PetscBool)(norm < PETSC_MAX_REAL);
  if (!*ok || *estimate <= 0.05 * run->tolerance) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt j = 0; j < run->n; j++) run->loads[r->m + run->index[j] * r->ld] = PetscConj(dots[j]);
  r->energy[r->m++] = PetscAbsScalar(dots[run->n]);
  PetscCall(RecycledProject(phi));
  PetscCall(RecycledDiagonalize(phi, ok));
  if (*ok) PetscCall(RecycledRate(phi));
  if (!*ok) { /* nothing new in it, which is harmless if it is small */
    r->projected = --r->m;
    PetscCall(RecycledDiagonalize(phi, ok));
    *ok = (PetscBool)(*ok && *estimate <= run->tolerance);
  }
  *estimate = 1.5 * norm / r->quality;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Converge(Run *run, PetscBool *ok)
{
  Phi               phi     = run->phi;
  const PhiRequest *request = run->request;
  Recycled         *r       = phi->recycled;
  const PetscInt    needed =
      request->probes < PHI_ALL_PROBES ? PetscMax(request->probes, r->m ? 0 : 1) : PHI_ALL_PROBES * request->n;
  PetscInt  longest = 0, passed = 0, progress = 0;
  PetscReal best = PETSC_MAX_REAL, estimate = 0;

  PetscFunctionBegin;
  for (PetscInt j = 0; j < request->n; j++)
    if (request->t[j] > request->t[longest]) longest = j;
  for (PetscInt probe = 0; passed < needed && *ok; probe++) {
    const PetscInt   j = request->probes < PHI_ALL_PROBES ? longest : (longest + probe / PHI_ALL_PROBES) % request->n;
    const PetscReal *range =
                        Rates[(probe + (probe % 2 && needed < PHI_ALL_PROBES ? r->requests % 3 : 0)) % PHI_ALL_PROBES],
                    rate = range[0] + (range[1] - range[0]) * fmod(0.6180339887 * ++r->probes, 1);

    if (r->m == r->ld) {
      if (run->tolerance == 0) PetscCall(Residual(run, j, rate));
      PetscCall(Remember(run, 0));
      PetscCall(RecycledCompress(phi, run->p, run->loads));
      PetscCall(RecycledDiagonalize(phi, ok));
      if (!*ok) break;
    }
    PetscCall(Residual(run, j, rate));
    PetscCall(Extend(run, &estimate, ok));
    PetscCall(PhiMonitor(phi, r->m, estimate, run->tolerance));
    passed = estimate <= run->tolerance ? passed + 1 : 0;
    if (passed) progress++;
    else if (estimate < best / 2) best = estimate, progress = probe;
    if (probe > progress + PATIENCE * request->n || probe > MOST_PROBES + 2 * needed) *ok = PETSC_FALSE;
  }
  /* The probes take modes to decay, or to grow slowly */
  if (*ok && r->m && (r->sigma - 1 / r->theta[r->m - 1]) * request->t[longest] > 2) *ok = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Forms the outputs, and says whether a relative tolerance has to be applied again to their true norms */
static PetscErrorCode Finish(Run *run, PetscBool *again)
{
  const PhiRequest *request = run->request;
  const PetscInt    m       = run->phi->recycled->m;
  PetscReal        *assumed, shrink = run->shrink, norm;
  PetscScalar      *y;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(m * request->n, &y, request->n, &assumed));
  for (PetscInt j = 0; j < request->n; j++)
    PetscCall(RecycledSolve(run->phi, run->p, run->loads, request->t[j], y + j * m, &assumed[j]));
  PetscCall(PhiBasisMult(run->phi, 0, m, request->n, y, 0, request->x));
  for (PetscInt j = 0; j < request->n; j++) {
    if (request->b[0]) PetscCall(VecAXPY(request->x[j], 1, request->b[0]));
    if (request->rtol == 0) continue;
    PetscCall(VecNorm(request->x[j], NORM_2, &norm));
    norm = PetscMax(norm, request->atol[j] / request->rtol);
    if (norm < shrink * PetscMax(assumed[j], run->start)) shrink = norm / PetscMax(assumed[j], run->start);
  }
  *again      = (PetscBool)(shrink < 0.7 * run->shrink && request->rtol * run->shrink > PHI_FLOOR);
  run->shrink = shrink;
  PetscCall(PetscFree2(y, assumed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* start is |b_0|. PHI_DIVERGED_ITS leaves the request to another method. */
PetscErrorCode PhiEvaluateRecycled(Phi phi, const PhiRequest *request, PetscReal start)
{
  Run       run = {.phi = phi, .request = request, .p = PetscMax(request->p, 1), .start = start, .shrink = 1};
  PetscBool ok, again = PETSC_TRUE;
  Recycled *r;

  PetscFunctionBegin;
  PetscCall(RecycledSetUp(phi));
  r = phi->recycled;
  r->requests += request->probes > 1;
  if (r->sigma != PHI_REAL_POLE / phi->scale || r->projected < r->m) r->fresh = r->m, r->quality = 1;
  PetscCall(RecycledProject(phi));
  PetscCall(RecycledDiagonalize(phi, &ok));
  if (!ok) {
    PhiRecycledForget(phi, PETSC_TRUE);
    PetscCall(RecycledDiagonalize(phi, &ok));
  }
  PetscCall(PetscCalloc2(r->ld * run.p, &run.loads, 2 * r->ld, &run.y));
  PetscCall(Load(&run));
  while (ok && again && !phi->reason) {
    PetscCall(Converge(&run, &ok));
    if (ok) PetscCall(Finish(&run, &again));
  }
  if (ok && !phi->reason && request->probes) PetscCall(Remember(&run, request->probes == 1 ? 5 : 0));
  if (!phi->reason) phi->reason = ok ? PHI_CONVERGED_TOL : PHI_DIVERGED_ITS;
  PetscCall(PetscFree2(run.loads, run.y));
  PetscFunctionReturn(PETSC_SUCCESS);
}
