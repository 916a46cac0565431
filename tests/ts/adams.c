/* Adams steps: their orders, their economy, and the end of their history when the equation changes */
// TEST
// TEST ranks=2 long
// TEST: -case change,economy -phi_type {rational,recycled,chebyshev}
#include "ts/exprkimpl.h"
#include "cases.h"
#include "ode.h"

enum { N = 24 };
typedef enum { IDENTITY, CONSISTENT, CONSTRAINED } Mass;
static double L[N][N], M[N][N];

static void Exact(double t, double u[], double rate[])
{
  for (int i = 0; i < N; i++) {
    u[i]    = 1 + sin(3 * t + 0.2 * i) / 2;
    rate[i] = 1.5 * cos(3 * t + 0.2 * i);
  }
}

/* A cubic sink, the source that makes Exact() the solution, and the parameter */
static void Reaction(const ODE *ode, double t, const double u[], double g[])
{
  double v[N], rate[N];

  Exact(t, v, rate);
  for (int i = 0; i < N; i++) {
    g[i] = M[i][i] * (pow(v[i], 3) - pow(u[i], 3)) / 10 + ode->parameter;
    for (int j = 0; j < N; j++) g[i] += M[i][j] * rate[j] - L[i][j] * v[j];
  }
}

/* Diffusion on a line. If it is constrained, the end values are given, and the middle one is the mean of its neighbours. */
static PetscErrorCode Create(ODE *ode, Mass mass, double diffusion, double step, double tol)
{
  double u[N], rate[N];

  PetscFunctionBegin;
  PetscCall(PetscMemzero(L, sizeof(L)));
  PetscCall(PetscMemzero(M, sizeof(M)));
  for (int i = 0; i < N; i++) {
    const int constraint = mass == CONSTRAINED && (i == 0 || i == N / 2 || i == N - 1);

    M[i][i] = !constraint;
    L[i][i] = -2 * diffusion;
    for (int j = i - 1; j < i + 2 && i > 0 && i < N - 1; j += 2)
      L[i][j] = diffusion, M[i][j] = mass && !constraint ? 0.25 : 0;
  }
  *ode = (ODE){.n = N, .L = L[0], .M = mass ? M[0] : NULL, .g = Reaction, .form = mass ? FORM_IMEX : FORM_RHS};
  Exact(0, u, rate);
  PetscCall(ODECreate(ode, u, 1, step, tol));
  PetscCall(TSExpRKSetType(ode->ts, TSEXPRKADAMS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Error(Vec u, double t, PetscReal *error)
{
  double exact[N], rate[N];

  Exact(t, exact, rate);
  return VecDistance(u, exact, NORM_INFINITY, error);
}

/* The largest errors at the ends of steps of the length h, and within them. They grow to that length from a tiny one. */
static PetscErrorCode AtOrder(const double a[], PetscInt order, double h, PetscReal errors[2])
{
  PetscReal t = 0, before, error;
  PetscInt  steps;
  TSAdapt   adapt;
  TS_ExpRK *e;
  ODE       ode;
  Vec       within;

  PetscFunctionBegin;
  PetscCall(Create(&ode, (Mass)a[0], a[1], 1e-7, 1));
  e                          = (TS_ExpRK *)ode.ts->data;
  e->controller.forced_order = order - 1;
  PetscCall(PhiSetTolerances(e->phi, 1e-13, 0, PETSC_DEFAULT));
  PetscCall(TSGetAdapt(ode.ts, &adapt));
  PetscCall(TSAdaptSetStepLimits(adapt, PETSC_DEFAULT, h));
  PetscCall(TSAdaptSetClip(adapt, PETSC_DEFAULT, 1.5));
  PetscCall(TSExpRKSetResolution(ode.ts, 0));
  PetscCall(TSSetMaxTime(ode.ts, 10));
  PetscCall(TSSetSolution(ode.ts, ode.u));
  PetscCall(VecDuplicate(ode.u, &within));
  errors[0] = errors[1] = 0;
  while ((before = t) < 2) {
    PetscCall(TSStep(ode.ts));
    PetscCall(TSGetTime(ode.ts, &t));
    PetscCall(TSInterpolate(ode.ts, 0.4 * before + 0.6 * t, within));
    for (int k = 0; k < 2; k++) {
      PetscCall(Error(k ? within : ode.u, k ? 0.4 * before + 0.6 * t : t, &error));
      errors[k] = PetscMax(errors[k], error);
    }
  }
  PetscCall(TSGetStepNumber(ode.ts, &steps));
  Check(e->statistics.adams_attempts == steps);
  PetscCall(VecDestroy(&within));
  PetscCall(ODEDestroy(&ode));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* a holds the mass, the diffusion, and the order that is lost: the corrector is not exact for the modes with rates near 1 / h */
static PetscErrorCode Orders(const double a[])
{
  PetscFunctionBegin;
  for (PetscInt order = 2; order <= ADAMS_MAX_ORDER + 1; order++) {
    const double h = order < 7 ? 0.04 : 0.08;
    PetscReal    coarse[2], fine[2];

    PetscCall(AtOrder(a, order, h, coarse));
    PetscCall(AtOrder(a, order, h / 2, fine));
    for (int k = 0; k < 2; k++) CheckBelow(order - log2(coarse[k] / fine[k]), 0.35 + a[2]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* They meet the tolerance in fewer evaluations than exprk5s10. a holds the mass and the resolution. */
static PetscErrorCode Economy(const double a[])
{
  PetscInt64 calls[2];

  PetscFunctionBegin;
  for (int k = 0; k < 2; k++) {
    PetscReal error;
    ODE       ode;

    PetscCall(Create(&ode, (Mass)a[0], 1e3, 1e-3, 1e-8));
    if (k) PetscCall(TSExpRKSetType(ode.ts, TSEXPRK5S10));
    PetscCall(TSExpRKSetResolution(ode.ts, a[1]));
    PetscCall(TSSetMaxTime(ode.ts, 5));
    PetscCall(TSSolve(ode.ts, ode.u));
    PetscCall(Error(ode.u, 5, &error));
    CheckBelow(error, 1e-7);
    calls[k] = ((TS_ExpRK *)ode.ts->data)->problem.program.calls;
    PetscCall(ODEDestroy(&ode));
  }
  CheckBelow(calls[0], 0.7 * calls[1]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A program that limits its steps to a little more than exprk5s10 takes still reaches its final time */
static PetscErrorCode Limited(const double a[])
{
  PetscInt steps = PETSC_MAX_INT - 3;

  PetscFunctionBegin;
  for (int k = 0; k < 2; k++) {
    PetscReal t;
    ODE       ode;

    PetscCall(Create(&ode, IDENTITY, 1, 1e-3, a[0]));
    PetscCall(TSExpRKSetType(ode.ts, k ? TSEXPRKAUTO : TSEXPRK5S10));
    PetscCall(TSSetMaxSteps(ode.ts, steps + 2));
    PetscCall(TSSetMaxTime(ode.ts, 5));
    PetscCall(TSSolve(ode.ts, ode.u));
    PetscCall(TSGetStepNumber(ode.ts, &steps));
    PetscCall(TSGetTime(ode.ts, &t));
    Check(t == 5);
    PetscCall(ODEDestroy(&ode));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Logistic(const ODE *ode, double t, const double u[], double g[])
{
  for (PetscInt i = 0; i < ode->n; i++) g[i] = ode->parameter * u[i] * (1 - u[i]);
}

typedef enum { RATE, STATE, ROLLBACK } Change;

/* Logistic growth, changed without notice after every a[1]-th step. Only a history of the new equation may be used. */
static PetscErrorCode Changes(const double a[])
{
  static const double zero[N * N];
  ODE                 ode = {.n = N, .L = zero, .g = Logistic, .parameter = 3, .form = FORM_RHS};
  double              u[N];
  PetscReal           t     = 0, before, error;
  PetscInt            since = 0, rejected;
  TS_ExpRK           *e;

  PetscFunctionBegin;
  for (int i = 0; i < N; i++) u[i] = 0.01 * (i + 1);
  PetscCall(ODECreate(&ode, u, 4, 1e-3, 1e-9));
  PetscCall(TSExpRKSetType(ode.ts, TSEXPRKADAMS));
  PetscCall(TSSetSolution(ode.ts, ode.u));
  e = (TS_ExpRK *)ode.ts->data;
  while ((before = t) < 4) {
    PetscCall(TSStep(ode.ts));
    CheckBelow(e->stages.history.n, ++since + 0.5);
    if (since == a[1] && a[0] == ROLLBACK) PetscCall(TSRollBack(ode.ts));
    PetscCall(TSGetTime(ode.ts, &t));
    for (int i = 0; i < N; i++) u[i] = 1 / (1 + (1 / u[i] - 1) * exp(-ode.parameter * (t - before)));
    if (since < a[1]) continue;
    since = 0;
    if (a[0] == RATE) ode.parameter = ode.parameter == 3 ? a[2] : 3;
    for (int i = 0; i < N && a[0] == STATE; i++) u[i] *= a[2];
    if (a[0] == STATE) PetscCall(VecScale(ode.u, a[2]));
  }
  PetscCall(VecDistance(ode.u, u, NORM_INFINITY, &error));
  CheckBelow(error, 1e-7);
  PetscCall(TSGetStepRejections(ode.ts, &rejected));
  if (a[1] == 1) CheckBelow(e->statistics.adams_attempts, 5);
  if (a[1] > 10) CheckBelow(rejected, 3 + ode.ts->steps / 5.0);
  if (a[1] > 10) CheckBelow(ode.ts->steps / 2.0, e->statistics.adams_attempts);
  PetscCall(ODEDestroy(&ode));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void LateSource(const ODE *ode, double t, const double u[], double g[])
{
  g[1] = sin(t - ode->parameter);
}

/* An algebraic unknown that starts from zero has no accuracy at order 1, however short the step. a holds the first time. */
static PetscErrorCode LateStart(const double a[])
{
  ODE       ode = {.n         = 2,
                   .L         = VALUES(-1, 1, 0, -1),
                   .M         = VALUES(1, 0, 0, 0),
                   .g         = LateSource,
                   .form      = FORM_IMEX,
                   .parameter = a[0]};
  PetscReal error;

  PetscFunctionBegin;
  PetscCall(ODECreate(&ode, VALUES(0, 0), a[0] + 2, 1e-3, 1e-6));
  PetscCall(TSSetTolerances(ode.ts, 1e-9, NULL, 1e-6, NULL));
  PetscCall(TSSetTime(ode.ts, a[0]));
  PetscCall(TSSetMaxSteps(ode.ts, 2000));
  PetscCall(ODESolve(&ode, VALUES((sin(2) - cos(2) + exp(-2)) / 2, sin(2)), &error));
  CheckBelow(error, 1e-5);
  CheckBelow(ode.ts->steps, 300);
  PetscCall(ODEDestroy(&ode));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void ConstantSource(const ODE *ode, double t, const double u[], double g[])
{
  g[0] = ode->parameter;
}

/*
  u' = 1e4 - u has no truncation error, so only rounding limits a step. The program asks for steps of about the
  length a[0] until the history is full, and then for one of the length a[1], whose extrapolation magnifies the rounding
  errors. The short steps are unequal, since equal ones could give weights that are integers, and so exact.
*/
static PetscErrorCode LongAfterShort(const double a[])
{
  const double tolerance = 1e-7;
  const double start     = 6e3; /* from which on f has no rounding error that the error estimate could see */
  ODE          ode       = {.n = 1, .L = VALUES(-1), .g = ConstantSource, .parameter = 1e4, .form = FORM_RHS};
  PetscReal    t, error;
  TS_ExpRK    *e;

  PetscFunctionBegin;
  PetscCall(ODECreate(&ode, VALUES(start), 1, a[0], tolerance));
  PetscCall(TSSetTolerances(ode.ts, tolerance, NULL, 0, NULL));
  PetscCall(TSExpRKSetType(ode.ts, TSEXPRKADAMS));
  PetscCall(TSExpRKSetResolution(ode.ts, 0));
  PetscCall(TSSetSolution(ode.ts, ode.u));
  e                          = (TS_ExpRK *)ode.ts->data;
  e->controller.forced_order = ADAMS_MAX_ORDER;
  for (PetscInt step = 0; step <= ADAMS_MAX_ORDER; step++) {
    PetscCall(TSSetTimeStep(ode.ts, step < ADAMS_MAX_ORDER ? a[0] * (1 + sin(step) / 4) : a[1]));
    PetscCall(TSStep(ode.ts));
  }
  Check(e->statistics.adams_attempts > ADAMS_MAX_ORDER);
  PetscCall(TSGetTime(ode.ts, &t));
  PetscCall(VecDistance(ode.u, VALUES(start - (ode.parameter - start) * expm1(-t)), NORM_INFINITY, &error));
  CheckBelow(error, 2 * tolerance);
  PetscCall(ODEDestroy(&ode));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const Case Cases[] = {
    {"orders", Orders, {IDENTITY, 1, 0}},
    {"orders-stiff", Orders, {IDENTITY, 1e3, 1}},
    {"orders-mass", Orders, {CONSISTENT, 1, 0}},
    {"orders-constrained", Orders, {CONSTRAINED, 10, 1}},
    {"economy", Economy, {IDENTITY, 0}},
    {"economy-sampled", Economy, {IDENTITY, 0.01}},
    {"economy-mass", Economy, {CONSISTENT, 0.01}},
    {"economy-constrained", Economy, {CONSTRAINED, 0.01}},
    {"limited", Limited, {1e-4}},
    {"limited-tight", Limited, {1e-9}},
    {"start", LateStart, {0}},
    {"start-late", LateStart, {1e5}},
    {"start-later", LateStart, {1e9}},
    {"long-after-short", LongAfterShort, {5e-3, 0.2}},
    {"change-rate", Changes, {RATE, 15, -1}},
    {"change-rate-slightly", Changes, {RATE, 15, 3.001}},
    {"change-rate-always", Changes, {RATE, 1, 2}},
    {"change-state", Changes, {STATE, 15, 0.9}},
    {"change-rollback", Changes, {ROLLBACK, 15}},
};

int main(int argc, char **argv)
{
  return RUN_CASES(argc, argv, Cases);
}
