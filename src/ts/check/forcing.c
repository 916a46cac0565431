/*
  What f does in time between the stages. An exact step can be as long as the run, and would jump over any pulse; so where
  the stages lie too far apart, f is sampled between them, and has to be a polynomial there.
*/
#include "ts/check/check.h"

static const PetscReal Resolved = 0.03; /* of the highest terms of the fit, which the error estimate has judged */
static const PetscReal Aside    = 0.05; /* of the step: keeps a sample off the nodes of the fit */
enum { DEGREE = CHECK_SAMPLES - 2, JUDGED = 4 }; /* of the fit; the lowest degree that the estimate sees */

/* From the start of this step. One that passes the final time gets no more samples than the run, so it is no longer. */
PetscReal CheckLongestStep(const Checker *c, Scheme scheme)
{
  const Problem *p = c->stages->problem;

  if (c->limit > p->t) return c->limit - p->t;
  if (CheckSpacing(c) == 0) return PETSC_MAX_REAL;
  if (c->careful > p->t) return CheckSpacing(c) / scheme->gap;
  return c->adaptive && p->t < p->end ? p->end - c->origin : PETSC_MAX_REAL;
}

/* The times, as parts of the step, that fill the gaps between the nodes; *n counts them, and theta may be NULL */
static void FillGaps(const Checker *c, PetscInt count, const PetscReal nodes[], PetscInt *n, PetscReal theta[])
{
  *n = 0;
  for (PetscInt i = 1; i < count && CheckSpacing(c) > 0; i++) {
    const PetscReal gap = nodes[i] - nodes[i - 1];
    const PetscInt  parts =
        (PetscInt)PetscCeilReal(PetscMin(gap * c->stages->h / CheckSpacing(c), 1 / (CHECK_OVERLAP * c->resolution)));

    for (PetscInt k = 1; k < parts; k++, ++*n)
      if (theta) theta[*n] = nodes[i - 1] + gap * k / parts;
  }
}

/* The extrema of Chebyshev's polynomial, as parts of the step, from its end back */
static PetscReal Extremum(PetscInt j)
{
  return (1 + PetscCosReal(PETSC_PI * j / DEGREE)) / 2;
}

/* The weights of the samples at the extrema of Chebyshev's polynomial, for the coefficient of that of degree k */
static PetscReal Chebyshev(PetscInt k, PetscInt j)
{
  return (k % DEGREE ? 2 : 1) * (j % DEGREE ? 1 : 0.5) * PetscCosReal(PETSC_PI * k * j / DEGREE) / DEGREE;
}

/* By how much a row may differ from the fit: what is harmless, or what the fit leaves in doubt */
static PetscErrorCode SetAllowance(Checker *c, Vec u, Vec allowed)
{
  Problem    *p = c->stages->problem;
  PetscScalar weights[DEGREE + 1];

  PetscFunctionBegin;
  PetscCall(CheckAllowance(c, u, c->samples[0], allowed));
  for (PetscInt k = JUDGED; k <= DEGREE; k++) {
    for (PetscInt j = 0; j <= DEGREE; j++) weights[j] = Chebyshev(k, j);
    PetscCall(ExprkCombine(p->work[0], DEGREE + 1, weights, c->samples));
    PetscCall(VecAbs(p->work[0]));
    PetscCall(VecAXPY(allowed, Resolved, p->work[0]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether f(t, u) is a polynomial over the step, as far as the samples show */
static PetscErrorCode IsSmooth(Checker *c, Vec u, PetscInt n, const PetscReal theta[], PetscBool *smooth)
{
  Problem *p                 = c->stages->problem;
  Vec      terms[DEGREE + 2] = {p->work[0]}, allowed;

  PetscFunctionBegin;
  PetscCall(CheckNeed(c, CHECK_SAMPLES, c->samples));
  for (PetscInt j = 0; j <= DEGREE; j++)
    PetscCall(CheckSample(c, ProblemTime(p, Extremum(j)), u, terms[j + 1] = c->samples[j]));
  PetscCall(SetAllowance(c, u, allowed = c->samples[DEGREE + 1]));
  *smooth = PETSC_TRUE;
  for (PetscInt i = 0; i < n && *smooth; i++) {
    PetscScalar weights[DEGREE + 2] = {-1};

    for (PetscInt j = 0; j <= DEGREE; j++)
      for (PetscInt k = 0; k <= DEGREE; k++)
        weights[j + 1] += Chebyshev(k, j) * PetscCosReal(k * PetscAcosReal(2 * theta[i] - 1));
    PetscCall(CheckSample(c, ProblemTime(p, theta[i]), u, p->work[0]));
    PetscCall(ExprkCombine(p->work[0], DEGREE + 2, weights, terms));
    PetscCall(ProblemWithin(p, p->work[0], 1, allowed, NULL, 0, smooth));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* How many of the samples, from the first on, find f(t, u) as it is at the start of the step */
static PetscErrorCode CountUnchanged(Checker *c, Vec u, PetscInt n, const PetscReal theta[], PetscInt *count)
{
  Problem  *p    = c->stages->problem;
  PetscBool same = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(CheckBeginSampling(c, PETSC_FALSE));
  PetscCall(CheckSample(c, p->t, u, p->work[0]));
  for (*count = 0; *count < n && same; *count += same) {
    PetscCall(CheckSample(c, p->t + theta[*count] * c->stages->h, u, p->work[1]));
    PetscCall(VecEqual(p->work[0], p->work[1], &same));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With `rough`, the path of an Adams step is already known not to be smooth */
static PetscErrorCode Scan(Checker *c, Vec u, PetscInt n, const PetscReal theta[], PetscBool rough, Verdict *verdict)
{
  Problem  *p      = c->stages->problem;
  PetscBool smooth = PETSC_FALSE;
  PetscInt  quiet  = 0;

  PetscFunctionBegin;
  PetscCall(CountUnchanged(c, u, n, theta, &quiet));
  if (quiet == n) PetscFunctionReturn(PETSC_SUCCESS);
  c->forced = PETSC_TRUE;
  if (!c->stages->scheme->multistep) PetscCall(IsSmooth(c, u, n, theta, &smooth));
  else if (!rough) PetscCall(CheckPath(c, n + 1, &smooth));
  c->alarmed = PETSC_FALSE; /* not falsely */
  if (smooth) PetscFunctionReturn(PETSC_SUCCESS);
  c->careful = p->t + c->stages->h;
  c->limit   = p->t + PetscMax(quiet ? theta[quiet - 1] * c->stages->h : 0, CheckSpacing(c) / c->stages->scheme->gap);
  c->jump    = PETSC_FALSE;
  *verdict   = VERDICT_CUT;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A scheme without a stage at the end of the step cannot see a jump after its last one. With so few nodes, its two
  solutions may also weigh a pulse over the inner ones alike.
*/
static PetscErrorCode FindBlindJump(Checker *c, Vec u, Verdict *verdict)
{
  const Stages   *s = c->stages;
  const PetscReal t = s->problem->t, *nodes = s->scheme->nodes;
  const PetscInt  n = s->scheme->nnodes;
  PetscBool       smooth;

  PetscFunctionBegin;
  if (n > 3) PetscCall(CheckFindJump(c, u, t, t + nodes[n - 3] * s->h, PETSC_FALSE, verdict));
  if (*verdict != VERDICT_CUT) PetscCall(CheckFindJump(c, u, t + nodes[n - 2] * s->h, s->end.t, PETSC_FALSE, verdict));
  if (*verdict == VERDICT_CUT || c->limit > t) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CheckBeginSampling(c, PETSC_FALSE));
  PetscCall(IsSmooth(c, u, 1, &(PetscReal){(1 + nodes[n - 2]) / 2 - Aside}, &smooth));
  if (smooth) PetscFunctionReturn(PETSC_SUCCESS);
  c->limit = t + nodes[n - 2] * s->h; /* so that what begins there is met early in the next step */
  c->jump  = PETSC_FALSE;
  *verdict = VERDICT_CUT;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For an attempt that is otherwise good. The state in its middle has something of all that the step turns over. */
PetscErrorCode CheckBetween(Checker *c, Verdict *verdict)
{
  Stages         *s     = c->stages;
  const PetscBool blind = (PetscBool)(s->scheme->farthest == s->scheme->tableau.stages); /* after its last stage */
  PetscReal      *theta;
  PetscInt        n     = 0;
  PetscBool       quiet = PETSC_FALSE, rough = PETSC_FALSE;

  PetscFunctionBegin;
  if (CHECK_OVERLAP * s->scheme->gap * s->h > CheckSpacing(c))
    FillGaps(c, s->scheme->nnodes, s->scheme->nodes, &n, NULL);
  if (s->scheme->multistep && n && !c->alarmed && (c->forced || s->problem->large_rate > 0)) {
    PetscCall(CheckPath(c, n + 1, &quiet));
    c->alarmed = rough = (PetscBool)!quiet;
  }
  if (!quiet) PetscCall(CheckMassBetween(c, verdict));
  if (quiet) n = 0;
  if (*verdict || (!n && !blind)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CheckNeed(c, 1, c->work));
  PetscCall(ExprkCombine(c->work[0], 2, (PetscScalar[2]){0.5, 0.5}, (Vec[2]){s->U[0], StagesSolution(s)}));
  if (blind) PetscCall(FindBlindJump(c, c->work[0], verdict));
  if (!n || *verdict == VERDICT_CUT) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(n, &theta));
  FillGaps(c, s->scheme->nnodes, s->scheme->nodes, &n, theta);
  PetscCall(Scan(c, c->work[0], n, theta, rough, verdict));
  PetscCall(PetscFree(theta));
  PetscFunctionReturn(PETSC_SUCCESS);
}
