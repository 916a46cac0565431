/*
  Adaptive quadrature of a vector, by Lobatto's rule of four points and its extension to seven (Gander and Gautschi,
  BIT 40, 2000). The rule has the ends among its nodes, where the layers of a stiff problem are.
*/
#include "ts/sensitivity/sensitivityimpl.h"

enum { NODES = QUADRATURE_NODES, MOST_DEPTH = 60, MOST_INTERVALS = 1000000 };

/* The terms at a node and at the next tick of the clock; the integrals of their moduli; the integral, and its error */
enum { AT_NODE = 0, AT_TICK = TERMS, MODULI = 2 * TERMS, SUM = 3 * TERMS, ERROR, VECTORS };

typedef struct {
  Sensitivity s;
  Linear     *l; /* on whose solution the integrand depends, or NULL */
  IntegrandFn f;
  Vec         scale, *v;
} Integral;

static const PetscReal Nodes[NODES] = {
    -1, -0.816496580927726033, -0.447213595499957939, 0, 0.447213595499957939, 0.816496580927726033, 1};
static const PetscReal Fine[NODES]   = {11.0 / 210,  72.0 / 245, 125.0 / 294, 16.0 / 35,
                                        125.0 / 294, 72.0 / 245, 11.0 / 210};
static const PetscReal Coarse[NODES] = {1.0 / 6, 0, 5.0 / 6, 0, 5.0 / 6, 0, 1.0 / 6};
static const PetscReal WidestGap     = 0.224; /* between the nodes, over the interval */
static const PetscReal Share         = 0.1;   /* of the tolerance, for one interval */
static const PetscReal Underflow     = 1e-280;
static const PetscReal Cancelling = 30; /* the terms of an integrand over its value, from which samples are filtered */
static const PetscReal MostGain   = 1e12;

/*
  The largest error of an entry, over what is allowed for it; and the root mean square of its terms over its value. An
  error that only the noise excuses counts as such a cancellation in full. Each rank may hold integrals of its own.
*/
static PetscErrorCode Judge(const Integral *q, PetscReal *worst, PetscReal *cancellation)
{
  const Vec          in[5] = {q->v[ERROR], q->v[MODULI + TERM_VALUE], q->v[MODULI + TERM_NOISE],
                              q->v[MODULI + TERM_RELATIVE_NOISE], q->scale};
  const PetscScalar *a[5];
  PetscReal          found[2] = {0, 0};
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(q->scale, &n));
  PetscCall(ExprkGetArrays(5, in, a));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal error = PetscAbsScalar(a[0][i]), slack = PetscRealPart(a[2][i]), terms = PetscRealPart(a[3][i]);
    const PetscReal relative = q->s->rtol * PetscRealPart(a[1][i] + a[4][i]);
    const PetscReal allowed  = relative + (PetscIsInfOrNanReal(slack) ? 0 : slack);

    if (PetscIsInfOrNanReal(error)) found[0] = PETSC_INFINITY;
    else if (error > Underflow) found[0] = PetscMax(found[0], PetscMin(error / (Share * allowed), 2));
    if (error > PetscMax(Share * relative, Underflow) && error <= Share * allowed)
      found[1] += PetscSqr(PetscMin(allowed / relative, MostGain));
    if (terms > Underflow) found[1] += PetscSqr(terms < MostGain * relative ? terms / relative : MostGain) / n;
  }
  PetscCall(ExprkRestoreArrays(5, in, a));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, found, 2, MPIU_REAL, MPIU_MAX, ProblemComm(q->s->p)));
  *worst = found[0], *cancellation = PetscSqrtReal(found[1]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The terms at node i */
static PetscErrorCode Evaluate(const Integral *q, const PetscReal at[NODES], PetscInt i, PetscReal gain)
{
  Sensitivity     s            = q->s;
  const PetscReal t            = PieceTime(&s->piece, at[i]);
  const Vec       probe[TERMS] = {NULL, s->probes[i % NOISE_PROBES], NULL}, *x = q->l ? s->terms : probe;
  PetscReal       weight;

  PetscFunctionBegin;
  if (q->l) PetscCall(SamplesGet(s, q->l, at, i, gain, s->terms));
  PetscCall(q->f(s, t, x, q->v + AT_NODE));
  s->tick = PieceNextTick(s, t, &weight);
  if (s->tick != 0) PetscCall(q->f(s, t, x, q->v + AT_TICK));
  if (s->tick != 0) PetscCall(VecAXPBY(q->v[AT_NODE], weight, 1 - weight, q->v[AT_TICK]));
  s->tick = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyRule(const Integral *q, const PetscReal at[NODES], PetscReal gain)
{
  const PetscReal half = (at[NODES - 1] - at[0]) / 2;
  Vec            *v    = q->v;

  PetscFunctionBegin;
  for (PetscInt k = MODULI; k < VECTORS; k++) PetscCall(VecZeroEntries(v[k]));
  for (PetscInt i = 0; i < NODES; i++) {
    PetscCall(Evaluate(q, at, i, gain));
    PetscCall(VecAXPY(v[SUM], half * Fine[i], v[AT_NODE]));
    PetscCall(VecAXPY(v[ERROR], half * (Fine[i] - Coarse[i]), v[AT_NODE]));
    for (PetscInt k = 0; k < TERMS; k++) {
      PetscCall(VecAbs(v[AT_NODE + k]));
      PetscCall(VecAXPY(v[MODULI + k], half * Fine[i], v[AT_NODE + k]));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds what the rounding of the state makes of the integrand to its noise, as is all that is left of it at rest */
static PetscErrorCode AddStateNoise(const Integral *q, const PetscReal at[NODES])
{
  Sensitivity     s = q->s;
  const PetscReal t = PieceTime(&s->piece, at[NODES / 2]);
  Vec            *v = q->v;

  PetscFunctionBegin;
  PetscCall(SamplesGet(s, q->l, at, NODES / 2, 0, s->terms));
  PetscCall(q->f(s, t, s->terms, v + AT_NODE));
  for (PetscInt k = 0; k < NOISE_PROBES; k++) {
    s->jitter = s->probes[k];
    PetscCall(q->f(s, t, s->terms, v + AT_TICK));
    s->jitter = NULL;
    PetscCall(VecAXPY(v[AT_TICK], -1, v[AT_NODE]));
    PetscCall(VecAbs(v[AT_TICK]));
    PetscCall(VecAXPY(v[MODULI + TERM_NOISE], at[NODES - 1] - at[0], v[AT_TICK]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One interval, and once more with filtered samples if the error of the plain ones could spoil it */
static PetscErrorCode Try(const Integral *q, PetscReal a, PetscReal b, PetscReal *worst)
{
  PetscReal at[NODES], cancellation;
  PetscBool filter = PETSC_FALSE;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < NODES; i++) at[i] = i == NODES - 1 ? b : a + (b - a) / 2 * (1 + Nodes[i]);
  if (q->l) PetscCall(SamplesTake(q->s, q->l, at));
  PetscCall(ApplyRule(q, at, 0));
  PetscCall(Judge(q, worst, &cancellation));
  if (q->l && cancellation > Cancelling && *worst <= 2 && !Negligible(a, b))
    PetscCall(SamplesMayFilter(q->s, q->l, b - a, &filter));
  if (filter) {
    q->s->filtered++;
    PetscCall(ApplyRule(q, at, cancellation));
    PetscCall(Judge(q, worst, &cancellation));
  }
  if (q->l && *worst > 1 && *worst <= 2) {
    PetscCall(AddStateNoise(q, at));
    PetscCall(Judge(q, worst, &cancellation));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Bisects, with the ends of the intervals that are yet to come on a stack */
static PetscErrorCode Integrate(const Integral *q, PetscReal a, PetscReal b, Vec sum)
{
  Sensitivity s                = q->s;
  PetscReal   ends[MOST_DEPTH] = {b}, worst;

  PetscFunctionBegin;
  for (PetscInt depth = 0, count = 0; depth >= 0; count++) {
    const PetscReal end   = ends[depth];
    const PetscBool least = (PetscBool)(depth == MOST_DEPTH - 1 || Negligible(a, end));

    worst = 2;
    if (least || WidestGap * (end - a) <= s->spacing) PetscCall(Try(q, a, end, &worst));
    PetscCheck(worst <= 2 && count < MOST_INTERVALS, ProblemComm(s->p), PETSC_ERR_NOT_CONVERGED,
               "exprk cannot integrate the cost or its gradient near t = %g, where the integrand is %s",
               (double)Clock(s, PieceTime(&s->piece, a)),
               worst <= 2 ? "too rough: use a larger -ts_rtol" : "not finite: check the program's callbacks");
    if (worst > 1 && !least) {
      ends[++depth] = (a + end) / 2;
      continue;
    }
    PetscCall(VecAXPY(sum, 1, q->v[SUM]));
    PetscCall(VecAXPY(q->scale, 1, q->v[MODULI + TERM_VALUE]));
    a = ends[depth--];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Adds the integral between two distances within the piece to the sum. Errors are relative to *scale, which gathers the
  integral of the modulus.
*/
PetscErrorCode QuadratureAdd(Sensitivity s, Linear *l, IntegrandFn f, PetscReal a, PetscReal b, Vec *scale, Vec sum)
{

  Integral       q = {s, l, f, NULL, NULL};
  PetscErrorCode code;

  PetscFunctionBegin;
  if (!*scale) {
    PetscCall(VecDuplicate(sum, scale));
    PetscCall(VecZeroEntries(*scale));
  }
  q.scale = *scale;
  PetscCall(VecDuplicateVecs(sum, VECTORS, &q.v));
  code = Integrate(&q, a, b, sum);
  PetscCall(VecDestroyVecs(VECTORS, &q.v));
  PetscCall(code);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The state is smooth within a piece, so its noise is rounding */
static PetscErrorCode Cost(Sensitivity s, PetscReal t, const Vec x[TERMS], Vec y[TERMS])
{
  PetscFunctionBegin;
  for (PetscInt k = TERM_NOISE; k >= TERM_VALUE; k--) {
    PetscReal shown = t;
    Vec       u;

    s->jitter = x[k];
    PetscCall(PartialsShowState(s, &shown, &u));
    PetscCall(TSComputeRHSFunction(s->ts->quadraturets, shown, u, y[k]));
  }
  PetscCall(VecAXPY(y[TERM_NOISE], -1, y[TERM_VALUE]));
  PetscCall(VecZeroEntries(y[TERM_RELATIVE_NOISE]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Over the whole piece */
PetscErrorCode QuadratureOfCost(Sensitivity s, Vec sum)
{
  return QuadratureAdd(s, NULL, Cost, 0, s->piece.end - s->piece.start, &s->integral_scale, sum);
}
