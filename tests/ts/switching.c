/*
  Large problems without a mass matrix, on which the controller takes explicit steps while they pay. It must leave them
  when the stiffness grows, and they must not be unstable anywhere. The unknowns are independent, and so have closed
  forms.
*/
// TEST ranks=1,2
// TEST: -fp_trap
#include "cases.h"

enum { N = 1200 };
enum { RATE, POWER, TOLERANCE, END, MOST_STEPS, LEAST_STEP };

static double Start(PetscInt i)
{
  return 0.01 * cos(i) + (i % 2 ? 0.011 : -0.011);
}

/* u' = rate t^power (u - u^3) */
static PetscErrorCode Function(TS ts, PetscReal t, Vec u, Vec f, void *context)
{
  const double *a = (const double *)context;

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(f, u, u));
  PetscCall(VecPointwiseMult(f, f, u));
  PetscCall(VecAXPBY(f, a[RATE] * pow(t, a[POWER]), -a[RATE] * pow(t, a[POWER]), u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Jacobian(TS ts, PetscReal t, Vec u, Mat J, Mat P, void *context)
{
  const double *a = (const double *)context;
  Vec           d;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(u, &d));
  PetscCall(VecPointwiseMult(d, u, u));
  PetscCall(VecShift(d, -1.0 / 3));
  PetscCall(VecScale(d, -3 * a[RATE] * pow(t, a[POWER])));
  PetscCall(MatDiagonalSet(P, d, INSERT_VALUES));
  PetscCall(VecDestroy(&d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Bistable(const double a[])
{
  const double decay = exp(-2 * a[RATE] * pow(a[END], a[POWER] + 1) / (a[POWER] + 1));
  PetscInt     first, end, steps;
  PetscScalar *x;
  TSAdapt      adapt;
  Mat          J;
  Vec          u;
  TS           ts;

  PetscFunctionBegin;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, N, N, 1, NULL, 0, NULL, &J));
  PetscCall(MatCreateVecs(J, &u, NULL));
  PetscCall(VecGetOwnershipRange(u, &first, &end));
  PetscCall(VecGetArray(u, &x));
  for (PetscInt i = first; i < end; i++) x[i - first] = Start(i);
  PetscCall(VecRestoreArray(u, &x));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, TSEXPRK));
  PetscCall(TSSetRHSFunction(ts, NULL, Function, (void *)a));
  PetscCall(TSSetRHSJacobian(ts, J, J, Jacobian, (void *)a));
  PetscCall(TSSetTimeStep(ts, 1e-5));
  PetscCall(TSSetMaxTime(ts, a[END]));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetTolerances(ts, a[TOLERANCE], NULL, a[TOLERANCE], NULL));
  PetscCall(TSGetAdapt(ts, &adapt));
  if (a[LEAST_STEP] > 0) PetscCall(TSAdaptSetStepLimits(adapt, a[LEAST_STEP], PETSC_DEFAULT));
  if (a[LEAST_STEP] > 0) PetscCall(TSSetTimeStep(ts, a[LEAST_STEP]));
  PetscCall(TSSolve(ts, u));
  PetscCall(TSGetStepNumber(ts, &steps));
  CheckBelow(steps, a[MOST_STEPS]);
  PetscCall(VecGetArray(u, &x));
  for (PetscInt i = first; i < end; i++)
    CheckBelow(PetscAbsScalar(x[i - first] - Start(i) / sqrt(decay + (1 - decay) * PetscSqr(Start(i)))),
               10 * a[TOLERANCE]);
  PetscCall(VecRestoreArray(u, &x));
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* u' = 1e4 - u, and from the time a[0] on, a[1] more */
static PetscErrorCode Switched(TS ts, PetscReal t, Vec u, Vec f, void *context)
{
  const double *a = (const double *)context;

  PetscFunctionBegin;
  PetscCall(VecSet(f, 1e4 + (t > a[0] ? a[1] : 0)));
  PetscCall(VecAXPY(f, -1, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A jump that is far below the change of a step counts, wherever in the step it is */
static PetscErrorCode SmallJump(const double a[])
{
  PetscReal error;
  Vec       u;
  TS        ts;

  PetscFunctionBegin;
  for (int k = 0; k < 12; k++) {
    const double jump[] = {0.5 + 0.0377 * k, a[0]};

    PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, N, &u));
    PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
    PetscCall(TSSetType(ts, TSEXPRK));
    PetscCall(TSSetRHSFunction(ts, NULL, Switched, (void *)jump));
    PetscCall(TSSetTimeStep(ts, 1e-3));
    PetscCall(TSSetMaxTime(ts, 1));
    PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
    PetscCall(TSSetTolerances(ts, a[1], NULL, 0, NULL));
    PetscCall(TSSolve(ts, u));
    PetscCall(VecShift(u, a[0] * expm1(jump[0] - 1) + 1e4 * expm1(-1)));
    PetscCall(VecNorm(u, NORM_INFINITY, &error));
    CheckBelow(error, 5 * a[1]);
    PetscCall(TSDestroy(&ts));
    PetscCall(VecDestroy(&u));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Copies of Robertson's reaction, in the order x, y, z */
static PetscErrorCode Robertson(TS ts, PetscReal t, Vec u, Vec f, void *context)
{
  const PetscScalar *x;
  PetscScalar       *r;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(VecGetArrayRead(u, &x));
  PetscCall(VecGetArrayWrite(f, &r));
  for (PetscInt i = 0; i < n; i += 3) {
    r[i]     = -0.04 * x[i] + 1e4 * x[i + 1] * x[i + 2];
    r[i + 2] = 3e7 * x[i + 1] * x[i + 1];
    r[i + 1] = -r[i] - r[i + 2];
  }
  PetscCall(VecRestoreArrayWrite(f, &r));
  PetscCall(VecRestoreArrayRead(u, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y stays below 4e-5, which is near atol. If a step made it negative, it would blow up. */
static PetscErrorCode FastSpecies(const double a[])
{
  const PetscReal x_at_40 = 0.7158270687; /* Hairer and Wanner's value */
  PetscReal       least, largest;
  PetscInt        steps;
  Vec             u;
  TS              ts;

  PetscFunctionBegin;
  for (int k = 0; k < 6; k++) {
    const PetscReal rtol = ldexp(1e-2, -k);

    PetscCall(VecCreate(PETSC_COMM_WORLD, &u));
    PetscCall(VecSetSizes(u, PETSC_DECIDE, N));
    PetscCall(VecSetBlockSize(u, 3));
    PetscCall(VecSetUp(u));
    PetscCall(VecStrideSet(u, 0, 1));
    PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
    PetscCall(TSSetType(ts, TSEXPRK));
    PetscCall(TSSetRHSFunction(ts, NULL, Robertson, NULL));
    PetscCall(TSSetTimeStep(ts, a[0]));
    PetscCall(TSSetMaxTime(ts, 40));
    PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
    PetscCall(TSSetTolerances(ts, 0.01 * rtol, NULL, rtol, NULL));
    PetscCall(TSSolve(ts, u));
    PetscCall(TSGetStepNumber(ts, &steps));
    CheckBelow(steps, 1000);
    PetscCall(VecStrideMin(u, 0, NULL, &least));
    PetscCall(VecStrideMax(u, 0, NULL, &largest));
    CheckBelow(PetscMax(x_at_40 - least, largest - x_at_40), 10 * rtol);
    PetscCall(TSDestroy(&ts));
    PetscCall(VecDestroy(&u));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const Case Cases[] = {
    {"jump", SmallJump, {5e-4, 1e-7}},
    {"fast-species", FastSpecies, {1e-4}},
    {"mild", Bistable, {1, 0, 1e-8, 0.5, 20}},
    {"least-step", Bistable, {-20, 0, 1e-7, 0.3, 20, 0.075}},
    {"settles", Bistable, {1e3, 0, 1e-2, 1, 60}},
    {"rests-long", Bistable, {1e3, 0, 1e-4, 30, 100}},
    {"stiffens", Bistable, {1e6, 8, 1e-3, 1, 200}},
};

int main(int argc, char **argv)
{
  return RUN_CASES(argc, argv, Cases);
}
