/* A bad choice of the controller makes a run slow, and never wrong. Also the order of stabilized steps, which only it can choose. */
// TEST: -phi_type {rational,recycled,polynomial,chebyshev}
// TEST ranks=2: -phi_type recycled -phi_solver jacobi
// TEST: -phi_type {rational,recycled} -phi_pc_type none
// TEST: -phi_type recycled -phi_solver {ilu,amg,program,chebyshev}
#include "ts/exprkimpl.h"
#include "ode.h"

enum { N = 120 };
static double L[N][N], u[N], exact[N];

static void Exact(double t, double v[], double rate[])
{
  for (int i = 0; i < N; i++) {
    v[i]    = 1 + cos(M_PI * (i + 0.5) / N) * sin(4 * t) / 2 + t;
    rate[i] = 2 * cos(M_PI * (i + 0.5) / N) * cos(4 * t) + 1;
  }
}

/* A cubic sink that fades to nothing, so that an A from the start would hold every slow mode back */
static void Reaction(const ODE *ode, double t, const double x[], double g[])
{
  double v[N], rate[N];

  Exact(t, v, rate);
  for (int i = 0; i < N; i++) {
    g[i] = rate[i] + ode->parameter * exp(-20 * t) * (pow(v[i], 3) - pow(x[i], 3));
    for (int j = PetscMax(i - 1, 0); j < PetscMin(i + 2, N); j++) g[i] -= L[i][j] * v[j];
  }
}

static void SetDiffusion(double k)
{
  memset(L, 0, sizeof(L));
  for (int i = 1; i < N; i++) L[i][i - 1] = L[i - 1][i] = k, L[i][i] -= k, L[i - 1][i - 1] -= k;
}

static PetscErrorCode Run(Force force, double step, double tol, PetscReal *error, Controller *controller)
{
  ODE     ode = {.n = N, .L = L[0], .g = Reaction, .parameter = tol < 1 ? 300 : 1, .form = FORM_RHS};
  double  rate[N];
  TSAdapt adapt;

  PetscFunctionBegin;
  Exact(0, u, rate);
  Exact(0.5 - step / 3, exact, rate);
  PetscCall(ODECreate(&ode, u, 0.5 - step / 3, step, tol));
  PetscCall(TSSetExactFinalTime(ode.ts, TS_EXACTFINALTIME_INTERPOLATE));
  if (tol >= 1 && force == FORCE_STABILIZED) { /* the first step is an exponential one, and as rough as its tolerance */
    PetscCall(TSSetTimeStep(ode.ts, 1e-13));
    PetscCall(TSSetExactFinalTime(ode.ts, TS_EXACTFINALTIME_MATCHSTEP));
  }
  PetscCall(TSGetAdapt(ode.ts, &adapt));
  if (tol >= 1) PetscCall(TSAdaptSetStepLimits(adapt, PETSC_DEFAULT, step));
  ((TS_ExpRK *)ode.ts->data)->controller.force = force;
  PetscCall(ODESolve(&ode, exact, error));
  *controller = ((TS_ExpRK *)ode.ts->data)->controller;
  PetscCall(ODEDestroy(&ode));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscReal  errors[2];
  Controller controllers[FORCE_STABILIZED + 1];

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  SetDiffusion(500);
  for (Force force = FORCE_NOTHING; force <= FORCE_STABILIZED; force++) {
    PetscCall(Run(force, 1e-3, 1e-7, &errors[0], &controllers[force]));
    CheckBelow(errors[0], 2e-6);
  }
  Check(JacobianUpdateCount(&controllers[FORCE_NEVER_UPDATE]) == 1);
  Check(ControllerAttempts(&controllers[FORCE_STABILIZED], METHOD_STABILIZED) > 20);
  SetDiffusion(1);
  for (int i = 0; i < 2; i++) PetscCall(Run(FORCE_STABILIZED, i ? 0.5 / 64 : 0.5 / 32, 1, &errors[i], &controllers[0]));
  CheckBelow(fabs(log2(errors[0] / errors[1]) - 4), 0.4);
  PetscCall(PetscFinalize());
  return 0;
}
