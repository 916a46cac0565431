/* Problems on which a plausible wrong answer is easy to give */
// TEST ranks=1,2
// TEST: -ts_exprk_type exprk4s6 -phi_type recycled
#include "ode.h"

enum { N = 120 };
static double L[N][N], u[N], exact[N];

/* Two uncoupled heat equations, of sizes 1e19 and 1 and of different rates */
static PetscErrorCode DifferentSizes(double tol)
{
  ODE       ode = {.n = N, .L = L[0]};
  PetscReal error;
  Vec       unit;

  PetscFunctionBegin;
  memset(L, 0, sizeof(L));
  for (int i = 0; i < N; i++) {
    const int    field = i % 2, m = N / 2 + 1, j = i / 2 + 1;
    const double k = field ? 300 : 10;

    L[i][i] = -2 * k;
    if (i > 1) L[i][i - 2] = L[i - 2][i] = k;
    u[i] = exact[i] = 0;
    for (int mode = 1; mode < m; mode++) {
      const double c = sin(M_PI * mode * j / m) / pow(mode, 3);

      u[i] += (field ? 1 : 1e19) * c;
      exact[i] += c * exp(-4 * k * pow(sin(M_PI * mode / m / 2), 2));
    }
  }
  PetscCall(ODECreate(&ode, u, 1, 0.25, tol));
  PetscCall(TSSolve(ode.ts, ode.u));
  for (int i = 0; i < N; i++) u[i] = i % 2 ? 1 : 1e-19;
  PetscCall(VecDuplicate(ode.u, &unit));
  PetscCall(VecFromArray(unit, u));
  PetscCall(VecPointwiseMult(ode.u, ode.u, unit));
  PetscCall(VecDistance(ode.u, exact, NORM_INFINITY, &error));
  CheckBelow(error, 1e-7);
  PetscCall(VecDestroy(&unit));
  PetscCall(ODEDestroy(&ode));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The method is exact for this in one step, but not to a relative tolerance of what is left after it */
static PetscErrorCode DeepDecay(void)
{
  ODE ode = {.n = N, .L = L[0]};

  PetscFunctionBegin;
  memset(L, 0, sizeof(L));
  for (int i = 0; i < N; i++) L[i][i] = -100 - i / 20.0, u[i] = 1, exact[i] = exp(L[i][i]);
  PetscCall(ODECreate(&ode, u, 1, 1, 1e-6));
  PetscCall(TSSetTolerances(ode.ts, 1e-60, NULL, 1e-6, NULL));
  CheckSolution(&ode, exact, 1e-5 * exp(-100));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Slow modes, and fast undamped ones of small amplitude, which a shifted solve makes smaller still */
static PetscErrorCode Waves(void)
{
  ODE ode = {.n = N, .L = L[0]};

  PetscFunctionBegin;
  memset(L, 0, sizeof(L));
  for (int i = 0; i < N; i += 2) {
    const double omega = i < N / 2 ? i / 30.0 : 17.0 * i, size = i < N / 2 ? 1 : 1e-5;

    L[i][i + 1] = omega, L[i + 1][i] = -omega;
    u[i] = size, u[i + 1] = 0, exact[i] = size * cos(omega), exact[i + 1] = -size * sin(omega);
  }
  PetscCall(ODECreate(&ode, u, 1, 0.1, 1e-8));
  CheckSolution(&ode, exact, 1e-7);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* u tracks 1 while the rate is large, and is then free to grow. A Jacobian from before would hold it there. */
static void Release(const ODE *ode, double t, const double x[], double g[])
{
  g[0] = 1e12 * exp(-60 * t) * (1 - x[0]) + 1;
}

static PetscErrorCode VanishingStiffness(void)
{
  ODE       ode = {.n = 1, .L = VALUES(0), .g = Release, .form = FORM_BARE};
  const int m   = 200000;
  double    sum = 1;

  PetscFunctionBegin;
  for (int i = 0; i < m; i++) sum += exp(-1e12 / 60 * (exp(-60 * (i + 0.5) / m) - exp(-60))) / m;
  PetscCall(ODECreate(&ode, VALUES(1), 1, 1e-3, 1e-6));
  CheckSolution(&ode, VALUES(sum), 2e-5);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The stiffness is all in the part that an IMEX program calls explicit */
static void Relax(const ODE *ode, double t, const double x[], double g[])
{
  for (int i = 0; i < ode->n; i++) g[i] = 1e6 * (cos(t) - x[i]) - sin(t) + cos(t);
}

static PetscErrorCode StiffRemainder(void)
{
  ODE ode = {.n = N, .L = L[0], .g = Relax, .form = FORM_IMEX};

  PetscFunctionBegin;
  memset(L, 0, sizeof(L));
  for (int i = 0; i < N; i++) L[i][i] = -1, u[i] = 1, exact[i] = cos(1);
  PetscCall(ODECreate(&ode, u, 1, 0.01, 1e-7));
  PetscCall(TSSetMaxSteps(ode.ts, 300));
  CheckSolution(&ode, exact, 1e-6);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* u' = -v with 0 = v - u^2, a constraint that is not linear */
static void Parabola(const ODE *ode, double t, const double x[], double g[])
{
  g[1] = x[0] * x[0];
}

static PetscErrorCode Constraint(void)
{
  ODE ode = {.n = 2, .L = VALUES(0, -1, 0, -1), .M = VALUES(1, 0, 0, 0), .g = Parabola, .form = FORM_IMPLICIT};

  PetscFunctionBegin;
  for (int consistent = 0; consistent < 2; consistent++) {
    PetscCall(ODECreate(&ode, VALUES(1, consistent), 1, 0.1, 1e-8));
    CheckSolution(&ode, VALUES(0.5, 0.25), 1e-7);
  }
  /* The state is changed between two solves */
  PetscCall(ODECreate(&ode, VALUES(3, 9), 1, 0.02, 0));
  PetscCall(TSSolve(ode.ts, ode.u));
  PetscCall(VecFromArray(ode.u, VALUES(1, 7)));
  PetscCall(TSSetMaxTime(ode.ts, 2));
  CheckSolution(&ode, VALUES(0.5, 0.25), 1e-6);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Advection with the minmod limiter, which has a kink in every row of a constant state; too large for a dense Jacobian */
static PetscErrorCode Kinked(TS ts, PetscReal t, Vec x, Vec f, void *context)
{
  const PetscScalar *a;
  PetscScalar       *rate;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(x, &n));
  PetscCall(VecGetArrayRead(x, &a));
  PetscCall(VecGetArray(f, &rate));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal left = PetscRealPart(a[i] - a[(i + n - 1) % n]), right = PetscRealPart(a[(i + 1) % n] - a[i]);

    rate[i] = PetscSinReal(i * t) -
              5 * (left * right <= 0                          ? 0
                   : PetscAbsReal(left) < PetscAbsReal(right) ? left
                                                              : right) -
              5 * left;
  }
  PetscCall(VecRestoreArray(f, &rate));
  PetscCall(VecRestoreArrayRead(x, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Limiter(void)
{
  PetscReal error;
  Vec       x[2];
  TS        ts;

  PetscFunctionBegin;
  for (int stock = 0; stock < 2; stock++) {
    PetscCall(VecCreateSeq(PETSC_COMM_SELF, 1100, &x[stock]));
    PetscCall(VecSet(x[stock], 1));
    PetscCall(TSCreate(PETSC_COMM_SELF, &ts));
    PetscCall(TSSetType(ts, stock ? TSRK : TSEXPRK));
    PetscCall(TSSetRHSFunction(ts, NULL, Kinked, NULL));
    PetscCall(TSSetMaxTime(ts, 0.05));
    PetscCall(TSSetTolerances(ts, stock ? 1e-11 : 1e-8, NULL, stock ? 1e-11 : 1e-8, NULL));
    PetscCall(TSSetTimeStep(ts, 1e-3));
    PetscCall(TSSolve(ts, x[stock]));
    PetscCall(TSDestroy(&ts));
  }
  PetscCall(VecAXPY(x[0], -1, x[1]));
  PetscCall(VecNorm(x[0], NORM_INFINITY, &error));
  CheckBelow(error, 2e-6);
  PetscCall(VecDestroy(&x[0]));
  PetscCall(VecDestroy(&x[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each step changes far less than the tolerance, and all of them far more */
static PetscErrorCode TinySteps(void)
{
  ODE     ode = {.n = 1, .L = VALUES(-1)};
  TSAdapt adapt;

  PetscFunctionBegin;
  PetscCall(ODECreate(&ode, VALUES(1), 0.1, 1e-4, 0.1));
  PetscCall(TSGetAdapt(ode.ts, &adapt));
  PetscCall(TSAdaptSetStepLimits(adapt, PETSC_DEFAULT, 1e-4));
  CheckSolution(&ode, VALUES(exp(-0.1)), 0.01);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Source(const ODE *ode, double t, const double x[], double g[])
{
  g[0] = 1;
}

/* A state of 1e-50 says nothing of the size of u', and an A that is far too stiff must not hold fixed steps back */
static PetscErrorCode Misleading(void)
{
  ODE ode = {.n = 2, .L = VALUES(-1, 0, 0, -1), .g = Source, .form = FORM_IMEX};

  PetscFunctionBegin;
  for (int i = 0; i < 2; i++) {
    ode.factor = i ? 1e6 : 1;
    PetscCall(ODECreate(&ode, VALUES(i ? 1 : 1e-50, i), 1, 0.1, 0));
    CheckSolution(&ode, VALUES(i ? 1 : 1 - exp(-1), i * exp(-1)), 1e-8);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Crossing(TS ts, PetscReal t, Vec x, ExprkEventValue value[], void *count)
{
  PetscScalar sum;

  PetscFunctionBegin;
  PetscCall(VecSum(x, &sum));
  value[0] = PetscRealPart(sum);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Count(TS ts, PetscInt n, PetscInt which[], PetscReal t, Vec x, PetscBool forward, void *count)
{
  ++*(int *)count;
  return PETSC_SUCCESS;
}

/* One exact step would pass over all 32 zeros of cos(100 t) - sin(100 t) */
static PetscErrorCode ManyEvents(void)
{
  ODE ode   = {.n = 2, .L = VALUES(0, 100, -100, 0)};
  int count = 0;

  PetscFunctionBegin;
  PetscCall(ODECreate(&ode, VALUES(1, 0), 1, 0.5, 1e-4));
  PetscCall(TSSetEventHandler(ode.ts, 1, (PetscInt[]){0}, (PetscBool[]){PETSC_FALSE}, Crossing, Count, &count));
  CheckSolution(&ode, VALUES(cos(100), -sin(100)), 1e-6);
  Check(count == 32);
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(DifferentSizes(1e-8));
  PetscCall(DifferentSizes(0));
  PetscCall(DeepDecay());
  PetscCall(Waves());
  PetscCall(VanishingStiffness());
  PetscCall(StiffRemainder());
  PetscCall(Constraint());
  PetscCall(Limiter());
  PetscCall(TinySteps());
  PetscCall(Misleading());
  PetscCall(ManyEvents());
  PetscCall(PetscFinalize());
  return 0;
}
