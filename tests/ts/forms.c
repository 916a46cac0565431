/* One reaction-diffusion problem, stated in every way, has one answer; also where the program's Jacobian is wrong */
// TEST ranks=1: -n 40
// TEST ranks=1,2: -n 150
// TEST: -n 150 -ts_exprk_type {exprk4s6,exprb43,epirk4s3a}
// TEST: -n 1100 -ts_exprk_type {exprk5s10,exprb43}
#include "ode.h"

static PetscInt n = 40;

static void Exact(double t, double scale, double u[], double udot[])
{
  for (PetscInt i = 0; i < n; i++) {
    const double x = (double)i / (double)(n - 1);

    u[i]    = scale * (1 + x * x * cos(2 * t) + sin(3 * x + t));
    udot[i] = scale * (-2 * x * x * sin(2 * t) + cos(3 * x + t));
  }
}

/* -u^3 in units of the parameter, and the source that makes Exact() the solution */
static void Reaction(const ODE *ode, double t, const double u[], double g[])
{
  const double s = ode->parameter;
  double      *v = (double *)malloc(2 * n * sizeof(*v)), *vdot = v + n;

  Exact(t, s, v, vdot);
  for (PetscInt i = 0; i < n; i++) {
    g[i] = ode->M && ode->M[i * n + i] == 0 ? 0 : (pow(v[i] / s, 3) - pow(u[i] / s, 3)) * s;
    for (PetscInt j = PetscMax(i - 1, 0); j < PetscMin(i + 2, n); j++)
      g[i] += (ode->M ? ode->M[i * n + j] : i == j) * vdot[j] - ode->L[i * n + j] * v[j];
  }
  free(v);
}

typedef enum { IDENTITY, LUMPED, CONSISTENT, ALGEBRAIC } Mass;

typedef struct {
  Form    form;
  Mass    mass;
  MatType type;
  double  factor, scale;
} Case;

static PetscErrorCode Run(Case c, PetscInt *steps)
{
  const double k = 0.1 * (double)PetscSqr(PetscMin(n, 150));
  double      *L, *M, *u, *udot;
  PetscReal    error;
  ODE          ode = {
               .n = n, .g = Reaction, .parameter = c.scale ? c.scale : 1, .form = c.form, .type = c.type, .factor = c.factor};

  PetscFunctionBegin;
  PetscCall(PetscCalloc4(n * n, &L, n * n, &M, n, &u, n, &udot));
  for (PetscInt i = 0; i < n; i++) {
    const PetscBool constraint = (PetscBool)(c.mass == ALGEBRAIC && (i == 0 || i == n - 1));

    L[i * n + i] = constraint ? -1 : -2 * k;
    M[i * n + i] = constraint ? 0 : 1 + (double)(i % 3);
    for (PetscInt j = i - 1; j < i + 2 && !constraint; j += 2)
      if (j >= 0 && j < n) L[i * n + j] = k, M[i * n + j] = c.mass >= CONSISTENT ? 0.25 : 0;
  }
  ode.L = L;
  ode.M = c.mass == IDENTITY ? NULL : M;
  Exact(0, ode.parameter, u, udot);
  PetscCall(ODECreate(&ode, u, 0.5, 0.01, 1e-7));
  PetscCall(TSSetTolerances(ode.ts, 1e-7 * ode.parameter, NULL, 1e-7, NULL));
  Exact(0.5, ode.parameter, u, udot);
  PetscCall(ODESolve(&ode, u, &error));
  PetscCall(TSGetStepNumber(ode.ts, steps));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "form %d, mass %d, %s times %g: %d steps, error %.1e\n", c.form, c.mass,
                        c.type ? c.type : "aij", c.factor, (int)*steps, (double)error / ode.parameter));
  CheckBelow(error / ode.parameter, 1e-6);
  CheckBelow(*steps, 150);
  PetscCall(ODEDestroy(&ode));
  PetscCall(PetscFree4(L, M, u, udot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const MatType types[] = {MATSHELL, MATBAIJ, MATSBAIJ, MATDENSE};
  const double  wrong[] = {1e-6, 0.5, 1e9};
  PetscInt      steps, scaled;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(Run((Case){FORM_BARE}, &steps));
  PetscCall(Run((Case){FORM_RHS, .type = MATSHELL}, &steps));
  if (n <= 1000) {
    for (Form form = FORM_RHS; form <= FORM_BARE; form++)
      for (Mass mass = IDENTITY; mass <= (form == FORM_RHS ? IDENTITY : ALGEBRAIC); mass++)
        PetscCall(Run((Case){form, mass}, &steps));
    for (int i = 1; i < 4; i++) PetscCall(Run((Case){FORM_RHS, .type = types[i]}, &steps));
    for (int i = 0; i < 3; i++) {
      PetscCall(Run((Case){FORM_RHS, .factor = wrong[i]}, &steps));
      PetscCall(Run((Case){FORM_IMEX, ALGEBRAIC, .factor = wrong[i]}, &steps));
    }
    for (Form form = FORM_IMEX; form <= FORM_BARE; form += 2) {
      PetscCall(Run((Case){form}, &steps));
      for (int sign = -1; sign < 2; sign += 2) {
        PetscCall(Run((Case){form, .scale = pow(10, 30 * sign)}, &scaled));
        CheckBelow(PetscAbsInt(scaled - steps), 1);
      }
    }
  }
  PetscCall(PetscFinalize());
  return 0;
}
