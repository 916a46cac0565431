/* Tiny problems with closed forms, on which exponential integrators are known to have failed */
// TEST ranks=1,4: -phi_type {auto,rational,recycled,polynomial}
// TEST: -ts_exprk_type {krogstad4,exprk4s6,exprb43}
#include "ode.h"

static const double Path[]       = {-1, 1, 0, 1, -2, 1, 0, 1, -1};
static const double FromCorner[] = {0.525570898647, 0.316737643877, 0.157691457476};

static void One(const ODE *ode, double t, const double u[], double g[])
{
  g[0] = 1;
}

static PetscErrorCode Degenerate(void)
{
  ODE path = {.n = 3, .L = Path}, scalar = {.n = 1, .L = VALUES(-1), .g = One};

  PetscFunctionBegin;
  for (int value = 0; value < 2; value++) {
    PetscCall(ODECreate(&path, VALUES(value, value, value), 1, 0.5, 0));
    CheckSolution(&path, VALUES(value, value, value), 0);
  }
  PetscCall(ODECreate(&scalar, VALUES(0), 1, 1, 0));
  CheckSolution(&scalar, VALUES(0.632120558829), 1e-12);
  path.type = MATSHELL;
  PetscCall(ODECreate(&path, VALUES(1, 0, 0), 1, 1, 0));
  CheckSolution(&path, FromCorner, 1e-11);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first start is an eigenvector, on which the Krylov space ends at once */
static PetscErrorCode AfterBreakdown(void)
{
  ODE       ode = {.n = 3, .L = Path};
  PetscReal error;

  PetscFunctionBegin;
  PetscCall(ODECreate(&ode, VALUES(1, 0, -1), 1, 1, 0));
  PetscCall(ODESolve(&ode, VALUES(exp(-1), 0, -exp(-1)), &error));
  CheckBelow(error, 1e-13);
  PetscCall(TSSetTime(ode.ts, 0));
  PetscCall(VecFromArray(ode.u, VALUES(1, 0, 0)));
  CheckSolution(&ode, FromCorner, 1e-11);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NonNormalAndBackward(void)
{
  ODE skewed = {.n = 2, .L = VALUES(-1, 5, 0, -2)}, back = {.n = 2, .L = VALUES(-1, 1, 1, -1)};

  PetscFunctionBegin;
  PetscCall(ODECreate(&skewed, VALUES(0, 1), 10, 10, 0));
  CheckSolution(&skewed, VALUES(2.26989343044e-4, 2.06115362244e-9), 1e-14);
  PetscCall(ODECreate(&back, VALUES(1, 0), -0.5, -0.1, 0));
  CheckSolution(&back, VALUES((1 + exp(1)) / 2, (1 - exp(1)) / 2), 1e-10);
  PetscCall(ODECreate(&back, VALUES(1, 0), -0.5, 0.1, 0));
  CheckError(TSSolve(back.ts, back.u), "negative " EXPRK_OPTION_STEP);
  PetscCall(ODEDestroy(&back));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Interpolation(void)
{
  ODE       ode = {.n = 1, .L = VALUES(-50)};
  PetscReal error;
  Vec       x;

  PetscFunctionBegin;
  PetscCall(ODECreate(&ode, VALUES(1), 1, 1, 0));
  PetscCall(TSSolve(ode.ts, ode.u));
  PetscCall(VecDuplicate(ode.u, &x));
  for (int i = 0; i < 2; i++) {
    PetscCall(TSInterpolate(ode.ts, i ? 0.5 : 0.1, x));
    PetscCall(VecDistance(x, VALUES(exp(i ? -25 : -5)), NORM_INFINITY, &error));
    CheckBelow(error, 1e-14);
  }
  PetscCall(VecDestroy(&x));
  PetscCall(ODEDestroy(&ode));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Halfway(TS ts, PetscReal t, Vec u, ExprkEventValue value[], void *context)
{
  value[0] = t - 0.5;
  return PETSC_SUCCESS;
}

static PetscErrorCode Kick(TS ts, PetscInt n, PetscInt which[], PetscReal t, Vec u, PetscBool forward, void *context)
{
  return VecShift(u, 1);
}

static PetscErrorCode ChangingSteps(void)
{
  ODE ode = {.n = 1, .L = VALUES(-3)};

  PetscFunctionBegin;
  PetscCall(ODECreate(&ode, VALUES(1), 1, 0.3, 0));
  CheckSolution(&ode, VALUES(0.049787068368), 1e-12);
  PetscCall(ODECreate(&ode, VALUES(1), 1, 0.3, 0));
  PetscCall(TSSetEventHandler(ode.ts, 1, (PetscInt[]){0}, (PetscBool[]){PETSC_FALSE}, Halfway, Kick, NULL));
  PetscCall(TSSetEventTolerances(ode.ts, 1e-13, NULL));
  CheckSolution(&ode, VALUES(0.272917228516), 1e-12);
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(Degenerate());
  PetscCall(AfterBreakdown());
  PetscCall(NonNormalAndBackward());
  PetscCall(Interpolation());
  PetscCall(ChangingSteps());
  PetscCall(PetscFinalize());
  return 0;
}
