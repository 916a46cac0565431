/* A DAE of index 2 keeps its accuracy in very short steps: from a tiny first step, and between close output times */
// TEST ranks=1,2
#include "ode.h"

enum { UNKNOWNS = 4, MULTIPLIER = 3, TIMES = 4 };

/* Three tanks that exchange their contents. A pump of unknown rate holds a weighted sum of them on a given course. */
static const double Tanks[] = {-2, 1, 0, 1, 1, -3, 1, 2, 0, 1, -5, 1, 1, 2, 1, 0};
static const double Mass[]  = {1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0};

static void Exact(double t, double u[], double udot[])
{
  for (int i = 0; i < UNKNOWNS; i++) {
    u[i]    = 2 + sin((3 + 4 * i) * t + i);
    udot[i] = (3 + 4 * i) * cos((3 + 4 * i) * t + i);
  }
}

static void Forcing(const ODE *ode, double t, const double u[], double g[])
{
  double x[UNKNOWNS], xdot[UNKNOWNS];

  Exact(t, x, xdot);
  for (int i = 0; i < UNKNOWNS; i++)
    for (int j = 0; j < UNKNOWNS; j++) g[i] += ode->M[UNKNOWNS * i + j] * xdot[j] - ode->L[UNKNOWNS * i + j] * x[j];
}

/* Raises errors[0] to the error of the differential unknowns, and errors[1] to that of the multiplier */
static PetscErrorCode Monitor(TS ts, PetscInt step, PetscReal t, Vec u, void *context)
{
  double            *errors = (double *)context, x[UNKNOWNS], xdot[UNKNOWNS];
  const PetscScalar *a;
  PetscInt           first, end;

  PetscFunctionBegin;
  Exact(t, x, xdot);
  PetscCall(VecGetOwnershipRange(u, &first, &end));
  PetscCall(VecGetArrayRead(u, &a));
  for (PetscInt i = first; i < end; i++)
    errors[i == MULTIPLIER] = PetscMax(errors[i == MULTIPLIER], PetscAbsScalar(a[i - first] - x[i]));
  PetscCall(VecRestoreArrayRead(u, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The short step is the first, or else the gap between two times of a span */
static PetscErrorCode Run(double h, PetscBool first, double tol)
{
  ODE       ode         = {.n = UNKNOWNS, .L = Tanks, .M = Mass, .g = Forcing, .form = FORM_IMPLICIT};
  PetscReal span[TIMES] = {0, 0.4, 0.4 + h, 1}, t;
  double    u0[UNKNOWNS], udot[UNKNOWNS], errors[2] = {0, 0};

  PetscFunctionBegin;
  Exact(0, u0, udot);
  PetscCall(ODECreate(&ode, u0, 1, first ? h : 0.01, tol));
  if (!first) PetscCall(TSSetTimeSpan(ode.ts, TIMES, span));
  PetscCall(TSMonitorSet(ode.ts, Monitor, errors, NULL));
  PetscCall(TSSolve(ode.ts, ode.u));
  PetscCall(TSGetSolveTime(ode.ts, &t));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, errors, 2, MPI_DOUBLE, MPI_MAX, ode.comm));
  Check(t == 1);
  CheckBelow(errors[0], 10 * tol);
  /* The multiplier is a derivative of the constraint, whose rounding is divided by h */
  CheckBelow(errors[1], 1e3 * tol + 1e4 * PETSC_MACHINE_EPSILON / h);
  PetscCall(ODEDestroy(&ode));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  for (int digits = 4; digits <= 10; digits += 3) {
    for (int shortness = 7; shortness <= 11; shortness += 2) {
      PetscCall(Run(pow(10, -shortness), PETSC_TRUE, pow(10, -digits)));
      PetscCall(Run(pow(10, -shortness), PETSC_FALSE, pow(10, -digits)));
    }
  }
  PetscCall(PetscFinalize());
  return 0;
}
