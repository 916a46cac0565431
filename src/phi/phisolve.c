/* Serving a request: checks, trivial cases, the planned method, and another if that fails */
#include "phi/phiimpl.h"

/* Sets a negative reason, and the words for it. Every rank must call it. */
PetscErrorCode PhiFail(Phi phi, PhiConvergedReason reason, const char format[], ...)
{
  va_list arguments;

  PetscFunctionBegin;
  va_start(arguments, format);
  (void)vsnprintf(phi->failure, sizeof(phi->failure), format, arguments);
  va_end(arguments);
  phi->reason = reason;
  PetscCall(PetscInfo(phi, "%s\n", phi->failure));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal PhiLongestTime(const PhiRequest *request)
{
  PetscReal t = 0;

  for (PetscInt j = 0; j < request->n; j++) t = PetscMax(t, request->t[j]);
  return t;
}

/* |b_k|, in one reduction. Zero vectors are taken out of the request. */
static PetscErrorCode Measure(Phi phi, PhiRequest *request, PetscReal norms[])
{
  PetscInt p = 0;

  PetscFunctionBegin;
  for (PetscInt k = 0; k <= request->p; k++)
    if (request->b[k]) PetscCall(VecNormBegin(request->b[k], NORM_2, &norms[k]));
  for (PetscInt k = 0; k <= request->p; k++)
    if (request->b[k]) PetscCall(VecNormEnd(request->b[k], NORM_2, &norms[k]));
  for (PetscInt k = 0; k <= request->p; k++) {
    if (PetscIsInfOrNanReal(norms[k]))
      PetscCall(PhiFail(phi, PHI_DIVERGED_NANORINF,
                        "the vector b_%" PetscInt_FMT " is not finite, or its norm overflows; check what computes it",
                        k));
    if (norms[k] == 0) request->b[k] = NULL;
    else p = k;
  }
  request->p = p;
  if (!phi->shift.pencil.finite)
    PetscCall(PhiFail(phi, PHI_DIVERGED_NANORINF, "A or M has an entry that is not finite; check what assembles it"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether zero is within the tolerance of every output */
static PetscBool Negligible(Phi phi, const PhiRequest *request, const PetscReal norms[])
{
  const Pencil *pencil = &phi->shift.pencil;

  if (!request->p && !request->b[0]) return PETSC_TRUE;
  if (!pencil->hermitian || phi->M || pencil->growth * PhiLongestTime(request) > 1) return PETSC_FALSE;
  for (PetscInt j = 0; j < request->n; j++) {
    PetscReal bound = 0;

    for (PetscInt k = request->p; k >= 0; k--) bound = norms[k] + bound * request->t[j] / (k + 1);
    if (bound * PetscExpReal(pencil->growth * request->t[j]) > request->atol[j] / 2) return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

static PetscErrorCode Run(Phi phi, PhiMethod method, const PhiRequest *request, const PetscReal norms[],
                          PetscInt substeps)
{
  const PetscReal h = PhiLongestTime(request), predicted = PhiPredictVectors(phi, method, h);
  const PetscInt  before = phi->vectors;

  PetscFunctionBegin;
  phi->reason = PHI_CONVERGED_ITERATING;
  if (method != PHI_POLYNOMIAL && phi->scale == 0) PhiPlacePoles(phi, h);
  if (method == PHI_RECYCLED) PetscCall(PhiEvaluateRecycled(phi, request, norms[0]));
  else PetscCall(PhiEvaluateKrylov(phi, request, norms, (PetscBool)(method == PHI_RATIONAL), substeps));
  phi->effort[method] *= 0.9 + 0.1 * PetscMin((phi->vectors - before) / predicted, method == PHI_RECYCLED ? 3 : 10);
  if (phi->reason > 0) phi->served[method]++;
  if (phi->reason == PHI_DIVERGED_ITS) phi->too_long[method] = PetscMin(phi->too_long[method], h / 2);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Waves defeat shifted solves, and then products are the cheaper way to take many substeps */
static PetscErrorCode Dispatch(Phi phi, const PhiRequest *request, const PetscReal norms[])
{
  const PetscBool open =
      (PetscBool)(phi->requested == PHI_AUTO && phi->shift.requested == PHI_SOLVER_AUTO &&
                  phi->pole_type == PHI_POLES_REAL && phi->shift.pencil.entries && PhiCanMultiply(phi));
  const PetscBool products = (PetscBool)(open && PhiPredictVectors(phi, PHI_POLYNOMIAL, PhiLongestTime(request)) < 2e4);
  PhiMethod       method   = phi->method;

  PetscFunctionBegin;
  if (method == PHI_RECYCLED) {
    PetscCall(Run(phi, method, request, norms, 0));
    if (phi->reason != PHI_DIVERGED_ITS) PetscFunctionReturn(PETSC_SUCCESS);
    method = PHI_RATIONAL;
  }
  PetscCall(Run(phi, method, request, norms,
                method == PHI_RATIONAL && products ? PetscMin(request->n, phi->max_it) : phi->max_it));
  if (phi->reason == PHI_DIVERGED_ITS && open)
    PetscCall(Run(phi, method == PHI_RATIONAL ? PHI_POLYNOMIAL : PHI_RATIONAL, request, norms, phi->max_it));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Serves a request under the last PhiPlan(). A failure is no error: it leaves phi->reason negative. */
PetscErrorCode PhiEvaluate(Phi phi, const PhiRequest *given)
{
  PhiRequest     request                  = *given;
  PetscReal      norms[PHI_MAX_INDEX + 1] = {0};
  const PetscInt before                   = phi->vectors;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PHI_Solve, phi, 0, 0, 0));
  for (PetscInt i = 0; i < PHI_WORK; i++)
    if (!phi->work[i]) PetscCall(VecDuplicate(request.x[0], &phi->work[i]));
  phi->reason = PHI_CONVERGED_ITERATING;
  phi->requests++;
  PetscCall(Measure(phi, &request, norms));
  if (!phi->reason && Negligible(phi, &request, norms)) {
    for (PetscInt j = 0; j < request.n; j++) PetscCall(VecZeroEntries(request.x[j]));
    phi->reason = PHI_CONVERGED_TOL;
  }
  if (!phi->reason) PetscCall(Dispatch(phi, &request, norms));
  PetscCall(PetscLogEventEnd(PHI_Solve, phi, 0, 0, 0));
  PetscCall(PhiReport(phi, phi->vectors - before));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckArguments(Phi phi, PetscInt p, const Vec b[], PetscInt n, const PetscReal t[], const Vec x[])
{
  MPI_Comm comm = PetscObjectComm((PetscObject)phi);

  PetscFunctionBegin;
  PetscCheck(p >= 0 && p <= PHI_MAX_INDEX, comm, PETSC_ERR_ARG_OUTOFRANGE,
             "The index p is %" PetscInt_FMT "; it must be from 0 to %d", p, PHI_MAX_INDEX);
  PetscCheck(n >= 1, comm, PETSC_ERR_ARG_OUTOFRANGE, "The number of times is %" PetscInt_FMT "; give at least one", n);
  for (PetscInt j = 0; j < n; j++) {
    PetscCheck(t[j] >= 0 && t[j] < PETSC_MAX_REAL, comm, PETSC_ERR_ARG_OUTOFRANGE,
               "The time %g is negative or not finite; to go back in time, negate A and the odd b_k", (double)t[j]);
    PetscCheck(x[j], comm, PETSC_ERR_ARG_NULL, "Output %" PetscInt_FMT " is NULL; create a vector for each time", j);
    for (PetscInt i = 0; i < j; i++)
      PetscCheck(x[i] != x[j], comm, PETSC_ERR_ARG_IDN, "Two outputs are the same vector; create one for each time");
  }
  for (PetscInt i = 0; i <= p + n; i++) {
    Vec      v = i <= p ? b[i] : x[i - p - 1];
    PetscInt size;

    if (!v) continue;
    PetscCall(VecGetSize(v, &size));
    PetscCheck(size == phi->shift.pencil.size, comm, PETSC_ERR_ARG_SIZ,
               "A vector has %" PetscInt_FMT " entries and A has %" PetscInt_FMT " rows; use MatCreateVecs()", size,
               phi->shift.pencil.size);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* b_k itself, or a copy if it is about to be overwritten */
static PetscErrorCode Protect(Phi phi, PetscInt k, Vec b, PetscInt n, const Vec x[], Vec *input)
{
  PetscFunctionBegin;
  *input = b;
  for (PetscInt j = 0; j < n; j++) {
    if (x[j] != b) continue;
    if (!phi->copies[k]) PetscCall(VecDuplicate(b, &phi->copies[k]));
    PetscCall(VecCopy(b, *input = phi->copies[k]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSolve - Computes x_j = phi_0(-t_j T) b_0 + sum_{k=1..p} t_j^k phi_k(-t_j T) M^-1 b_k, where T = M^-1 A

  Collective

  Input Parameters:
+ phi - the object
. p   - the highest index, at most `PHI_MAX_INDEX`
. b   - p + 1 vectors; NULL stands for zero
. n   - the number of times
- t   - the times, in any order and not negative

  Output Parameter:
. x - n vectors, which may be among b

  Notes:
  x_j is the solution at time t_j of M x' = -A x + sum_k b_k t^(k-1)/(k-1)! with x(0) = b_0. M may have zero rows.

  A request that fails raises an error. After `PhiSetErrorIfNotConverged`(phi, `PETSC_FALSE`) it sets a negative reason
  instead, and the outputs are infinite.

.seealso: `PhiSetOperators()`, `PhiSetTolerances()`, `PhiGetConvergedReason()`
@*/
PetscErrorCode PhiSolve(Phi phi, PetscInt p, const Vec b[], PetscInt n, const PetscReal t[], Vec x[])
{
  PhiRequest request = {.p = p, .probes = PHI_ALL_PROBES};
  PetscReal *times, *atol;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHI_CLASSID, 1);
  PetscCall(PhiAnalyze(phi));
  PetscCall(CheckArguments(phi, p, b, n, t, x));
  for (PetscInt k = 0; k <= p; k++) PetscCall(Protect(phi, k, b[k], n, x, &request.b[k]));
  PetscCall(PetscMalloc3(n, &times, n, &atol, n, &request.x));
  for (PetscInt j = 0; j < n; j++) {
    if (t[j] > 0) times[request.n] = t[j], atol[request.n] = phi->atol, request.x[request.n++] = x[j];
    else if (b[0]) PetscCall(VecCopy(request.b[0], x[j]));
    else PetscCall(VecZeroEntries(x[j]));
  }
  request.t    = times;
  request.atol = atol;
  request.rtol = phi->rtol;
  phi->reason  = PHI_CONVERGED_TOL;
  if (request.n) {
    const PetscReal h = PhiLongestTime(&request);

    PetscCall(PhiPlan(phi, (PhiOutlook){.h = h, .reach = h, .requests = 1 + (PetscReal)phi->requests}));
    PetscCall(PhiEvaluate(phi, &request));
  }
  PetscCall(PetscFree3(times, atol, request.x));
  for (PetscInt j = 0; j < n && phi->reason < 0; j++) PetscCall(VecSet(x[j], INFINITY));
  PetscCall(PetscObjectViewFromOptions((PetscObject)phi, NULL, "-phi_view"));
  PetscCheck(phi->reason > 0 || !phi->error_if_not_converged, PetscObjectComm((PetscObject)phi),
             PETSC_ERR_NOT_CONVERGED, "PhiSolve() has failed: %s", phi->failure);
  PetscFunctionReturn(PETSC_SUCCESS);
}
