/*
  Systems that are linear for long stretches, so that steps grow without bound: contacts and thresholds that such a step
  could pass through, against a stock integrator; and derivatives across layers, rests and many kinks.
*/
// TEST
#include "check.h"

typedef enum { FLOOR, BUMP, THRESHOLDS, FOLLOWER } Kind;

/* The parameter p multiplies the rate k */
typedef struct {
  Kind      kind;
  PetscInt  n;
  PetscReal k, end, p;
} System;

/* f, and its derivative by p */
static void Rates(const System *s, const PetscScalar u[], PetscInt i, PetscScalar *f, PetscScalar *slope)
{
  const PetscReal x = PetscRealPart(u[0]), partner = PetscRealPart(u[(i + s->n / 2) % s->n]);

  if (s->kind == FLOOR) *f = i ? -1 : u[1], *slope = i ? -s->k * PetscMin(x, 0) : 0;
  else if (s->kind == BUMP) *f = i ? -x : u[1], *slope = i ? s->k * (x - 1) * exp(-25 * PetscSqr(x - 1)) : 0;
  else if (s->kind == FOLLOWER) *f = i ? -s->k * u[1] : 1 - x, *slope = i ? s->k * x : 0;
  else {
    *f     = (i ? u[i - 1] : 0) + (i + 1 < s->n ? u[i + 1] : 0) + 1 - 3 * u[i];
    *slope = -s->k * PetscMax(partner - 0.9, 0);
  }
  *f += s->p * *slope;
}

static PetscErrorCode Fill(const System *s, Vec u, PetscBool by_parameter, PetscScalar out[])
{
  const PetscScalar *x;
  PetscScalar        both[2];

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(u, &x));
  for (PetscInt i = 0; i < s->n; i++) Rates(s, x, i, &both[0], &both[1]), out[i] = both[by_parameter];
  PetscCall(VecRestoreArrayRead(u, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Function(TS ts, PetscReal t, Vec u, Vec f, void *context)
{
  PetscScalar *out;

  PetscCall(VecGetArrayWrite(f, &out));
  PetscCall(Fill((System *)context, u, PETSC_FALSE, out));
  return VecRestoreArrayWrite(f, &out);
}

static PetscErrorCode JacobianP(TS ts, PetscReal t, Vec u, Mat D, void *context)
{
  PetscScalar *out;

  PetscCall(MatDenseGetArray(D, &out));
  PetscCall(Fill((System *)context, u, PETSC_TRUE, out));
  return MatDenseRestoreArray(D, &out);
}

static PetscErrorCode Create(System *s, TSType type, PetscReal tolerance, TS *ts)
{
  Vec u;

  PetscFunctionBegin;
  PetscCall(VecCreateSeq(PETSC_COMM_SELF, s->n, &u));
  for (PetscInt i = 0; i < s->n; i++)
    PetscCall(VecSetValue(u, i, s->kind <= BUMP ? 2.0 * !i : 0.5 + 0.3 * sin(2 * PETSC_PI * i / s->n), INSERT_VALUES));
  PetscCall(TSCreate(PETSC_COMM_SELF, ts));
  PetscCall(TSSetType(*ts, type));
  PetscCall(TSRKSetType(*ts, TSRK5DP));
  PetscCall(TSSetSolution(*ts, u));
  PetscCall(VecDestroy(&u));
  PetscCall(TSSetRHSFunction(*ts, NULL, Function, s));
  PetscCall(TSSetTimeStep(*ts, 1e-3));
  PetscCall(TSSetMaxTime(*ts, s->end));
  PetscCall(TSSetMaxSteps(*ts, 100000));
  PetscCall(TSSetMaxStepRejections(*ts, -1));
  PetscCall(TSSetExactFinalTime(*ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetTolerances(*ts, tolerance, NULL, tolerance, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solves(System s)
{
  PetscReal error;
  Vec       u[2];
  TS        ts[2];

  PetscFunctionBegin;
  PetscCall(Create(&s, TSRK, 1e-12, &ts[0]));
  PetscCall(TSSolve(ts[0], NULL));
  for (int digits = 6; digits <= 8; digits++) {
    PetscCall(Create(&s, TSEXPRK, pow(10, -digits), &ts[1]));
    PetscCall(TSSolve(ts[1], NULL));
    for (int k = 0; k < 2; k++) PetscCall(TSGetSolution(ts[k], &u[k]));
    PetscCall(VecAXPY(u[1], -1, u[0]));
    PetscCall(VecNorm(u[1], NORM_INFINITY, &error));
    CheckBelow(error, 30 * PetscMax(sqrt(s.k), 10) *
                          pow(10, -digits)); /* a spring turns an error of place into one of speed */
    PetscCall(TSDestroy(&ts[1]));
  }
  PetscCall(TSDestroy(&ts[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The derivative of the last unknown at the end by p, from the adjoint and from the tangent equation */
static PetscErrorCode Differentiates(System s, PetscReal exact)
{
  PetscFunctionBegin;
  for (int adjoint = 0; adjoint < 2; adjoint++) {
    TSTrajectory trajectory;
    PetscScalar  found;
    Vec          lambda, mu;
    Mat          D, S;
    TS           ts;

    PetscCall(Create(&s, TSEXPRK, 1e-6, &ts));
    PetscCall(MatCreateSeqDense(PETSC_COMM_SELF, s.n, 1, NULL, &D));
    PetscCall(MatDuplicate(D, MAT_DO_NOT_COPY_VALUES, &S));
    PetscCall(MatCreateVecs(D, &mu, &lambda));
    PetscCall(VecSetValue(lambda, s.n - 1, 1, INSERT_VALUES));
    PetscCall(TSSetRHSJacobianP(ts, D, JacobianP, &s));
    if (adjoint) {
      PetscCall(TSSetCostGradients(ts, 1, &lambda, &mu));
      PetscCall(TSSetSaveTrajectory(ts));
      PetscCall(TSGetTrajectory(ts, &trajectory));
      PetscCall(TSTrajectorySetType(trajectory, ts, TSTRAJECTORYMEMORY));
    } else PetscCall(TSForwardSetSensitivities(ts, 1, S));
    PetscCall(TSSolve(ts, NULL));
    if (adjoint) PetscCall(TSAdjointSolve(ts));
    PetscCall(adjoint ? VecSum(mu, &found) : MatGetValue(S, s.n - 1, 0, &found));
    CheckBelow(PetscAbsScalar(found - exact), 3e-5);
    PetscCall(TSDestroy(&ts));
    PetscCall(VecDestroy(&lambda));
    PetscCall(VecDestroy(&mu));
    PetscCall(MatDestroy(&D));
    PetscCall(MatDestroy(&S));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By a central difference of a stock integrator */
static PetscErrorCode Differentiate(System s, PetscReal *derivative)
{
  PetscFunctionBegin;
  *derivative = 0;
  for (int side = -1; side <= 1; side += 2) {
    PetscScalar last;
    Vec         u;
    TS          ts;

    s.p = 1 + side * 1e-4;
    PetscCall(Create(&s, TSRK, 1e-12, &ts));
    PetscCall(TSSolve(ts, NULL));
    PetscCall(TSGetSolution(ts, &u));
    PetscCall(VecGetValues(u, 1, (PetscInt[]){s.n - 1}, &last));
    *derivative += side * PetscRealPart(last) / 2e-4;
    PetscCall(TSDestroy(&ts));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const System kinks = {THRESHOLDS, 104, 100, 2, 1};
  PetscReal    derivative;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(ExprkInitialize());
  for (int digits = 1; digits <= 5; digits++) PetscCall(Solves((System){FLOOR, 2, 3 * pow(10, digits), 5, 1}));
  PetscCall(Solves((System){BUMP, 2, 10, 20, 1}));
  PetscCall(Solves((System){THRESHOLDS, 10, 100, 4, 1}));
  for (int digits = 6; digits <= 8; digits++)
    PetscCall(Differentiates((System){FOLLOWER, 2, pow(10, digits), 1, 1}, 1 - 0.5 / exp(1)));
  PetscCall(Differentiates((System){FOLLOWER, 2, 1e6, 100, 1}, 1));
  PetscCall(Differentiate(kinks, &derivative));
  PetscCall(Differentiates(kinks, derivative));
  PetscCall(PetscFinalize());
  return 0;
}
