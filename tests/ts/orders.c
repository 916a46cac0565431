/* Each scheme has its classical order on easy problems, and its stiff order in the worst case over all stiffnesses */
// TEST: -phi_tol 1e-15
#include "ode.h"

static const struct {
  const char *name;
  double      classical, stiff;
  int         steps; /* the longer of the two steps that are compared is 1 / steps */
} Schemes[] = {{"euler", 1, 1, 32},      {"sw2", 2, 2, 32},      {"etd3rk", 3, 2, 32},
               {"krogstad4", 4, 3, 128}, {"exprk4s6", 4, 4, 16}, {"exprk5s10", 5, 5, 8},
               {"exprb32", 3, 3, 32},    {"exprb43", 4, 4, 16},  {"epirk4s3a", 4, 4, 16}};

static void Square(const ODE *ode, double t, const double u[], double g[])
{
  g[0] = u[0] * u[0];
}

static void Cosine(const ODE *ode, double t, const double u[], double g[])
{
  g[0] = cos(t);
}

/* The stiff components are of size 1 / lambda, so that L u stays bounded */
static void Exact(double lambda, double t, double u[3], double udot[3])
{
  u[0] = 1 + sin(2 * t) / 2, u[1] = cos(3 * t) / lambda, u[2] = exp(t) / lambda;
  udot[0] = cos(2 * t), udot[1] = -3 * sin(3 * t) / lambda, udot[2] = exp(t) / lambda;
}

static void Quadratic(const double u[3], double q[3])
{
  q[0] = u[1] + u[0] * u[2] - u[0] * u[0] / 2, q[1] = u[0] * u[0] + u[2], q[2] = u[0] * u[1] - u[0];
}

static void Manufactured(const ODE *ode, double t, const double u[], double g[])
{
  double v[3], vdot[3], q[3];

  Exact(ode->parameter, t, v, vdot);
  Quadratic(u, g);
  Quadratic(v, q);
  for (int i = 0; i < 3; i++) g[i] += vdot[i] - ode->L[4 * i] * v[i] - q[i];
}

typedef struct {
  double    lambda, theta; /* the error is taken at this fraction of each step */
  PetscReal error;
} Watch;

static PetscErrorCode Monitor(TS ts, PetscInt step, PetscReal t, Vec u, void *context)
{
  Watch    *watch = (Watch *)context;
  double    v[3], vdot[3];
  PetscReal before, error;
  Vec       x;

  PetscFunctionBegin;
  if (!step) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSGetPrevTime(ts, &before));
  t -= (1 - watch->theta) * (t - before);
  PetscCall(VecDuplicate(u, &x));
  PetscCall(TSInterpolate(ts, t, x));
  Exact(watch->lambda, t, v, vdot);
  PetscCall(VecDistance(x, v, NORM_INFINITY, &error));
  watch->error = PetscMax(watch->error, error);
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WorstError(const char *scheme, int steps, double theta, int stiffnesses, PetscReal *error)
{
  Watch watch = {.theta = theta};

  PetscFunctionBegin;
  for (int k = 0; k < stiffnesses; k++) {
    const double lambda = watch.lambda = exp2(k);
    ODE          ode                   = {.n         = 3,
                                          .L         = VALUES(-1, 0, 0, 0, -lambda, 0, 0, 0, -3 * lambda),
                                          .g         = Manufactured,
                                          .parameter = lambda,
                                          .form      = FORM_IMEX};
    double       u[3], udot[3];

    Exact(lambda, 0, u, udot);
    PetscCall(ODECreate(&ode, u, 1, 1.0 / steps, 0));
    PetscCall(TSExpRKSetType(ode.ts, scheme));
    PetscCall(TSMonitorSet(ode.ts, Monitor, &watch, NULL));
    PetscCall(TSSolve(ode.ts, ode.u));
    PetscCall(ODEDestroy(&ode));
  }
  *error = watch.error;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckOrder(const char *scheme, const char *problem, const PetscReal errors[2], double least,
                                 double most)
{
  const double order = log2(errors[0] / errors[1]);

  PetscFunctionBegin;
  PetscCall(
      PetscPrintf(PETSC_COMM_WORLD, "%-10s %-22s order %.2f, error %.1e\n", scheme, problem, order, (double)errors[1]));
  Check(order > least - 0.2 && order < most + 0.35);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The program's Jacobian is L alone, which is not enough for a Rosenbrock scheme; and g = cos t needs df/dt */
static PetscErrorCode Scalar(size_t s, Form form, PetscBool forced)
{
  PetscReal errors[2];

  PetscFunctionBegin;
  for (int i = 0; i < 2; i++) {
    ODE ode = {.n = 1, .L = VALUES(-1), .g = forced ? Cosine : Square, .form = form};

    PetscCall(ODECreate(&ode, VALUES(forced ? 0 : 0.5), 1, 1.0 / (Schemes[s].steps << i), 0));
    PetscCall(TSExpRKSetType(ode.ts, Schemes[s].name));
    PetscCall(ODESolve(&ode, VALUES(forced ? (cos(1) + sin(1) - exp(-1)) / 2 : 1 / (1 + exp(1))), &errors[i]));
    PetscCall(ODEDestroy(&ode));
  }
  PetscCall(CheckOrder(Schemes[s].name, forced ? "g = cos t" : "g = u^2", errors, Schemes[s].classical,
                       Schemes[s].classical + 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  for (size_t s = 0; s < PETSC_STATIC_ARRAY_LENGTH(Schemes); s++) {
    const char *name = Schemes[s].name;
    PetscReal   errors[3][2];

    for (int i = 0; i < 2; i++) {
      PetscCall(WorstError(name, Schemes[s].steps << i, 1, 1, &errors[0][i]));
      PetscCall(WorstError(name, Schemes[s].steps << i, 0.4, 1, &errors[1][i]));
      PetscCall(WorstError(name, Schemes[s].steps << i, 1, 17, &errors[2][i]));
    }
    PetscCall(CheckOrder(name, "not stiff", errors[0], Schemes[s].classical, Schemes[s].classical));
    PetscCall(CheckOrder(name, "dense output", errors[1], Schemes[s].classical, Schemes[s].classical));
    PetscCall(CheckOrder(name, "worst over stiffness", errors[2], Schemes[s].stiff, Schemes[s].stiff));
    PetscCall(Scalar(s, FORM_RHS, PETSC_FALSE));
    PetscCall(Scalar(s, FORM_IMEX, PETSC_FALSE));
    PetscCall(Scalar(s, FORM_RHS, PETSC_TRUE));
  }
  PetscCall(PetscFinalize());
  return 0;
}
