/*
  Gradients that the steps of the solution say little about: fast equilibria, long rests, derivatives that shrink and grow
  again, and kinks; from any start of the clock. Each is within 100 tolerances of its closed form, by the logarithms of the
  parameters. The model is repeated in independent cells, and the cost is the mean of their last unknown.
*/
// TEST: -seed 1 -draws 30
// TEST: -seed 458 -draws 1
// TEST ranks=2: -seed 31 -draws 6
// TEST: -seed {78,490} -draws 1
#include <complex.h>
#include "draws.h"

typedef double _Complex Number;
typedef enum { BINDING, SHIFTING, RELAXATION, BOOM, SPILL, MODELS } Model;
enum { SPECIES = 3, PARAMETERS = 4 };
static const char *const Models[] = {"binding", "shifting", "relaxation", "boom", "spill"};

typedef struct {
  Model     model;
  PetscBool tangent;
  PetscInt  cells;
  double    p[PARAMETERS], start, length, tol;
  Mat       J;
} Draw;

/* Species that a model does not use stay at rest */
static void Rates(const Draw *d, double t, const Number u[], const Number p[], Number f[])
{
  const Number flux = d->model == BINDING ? p[2] * u[0] * u[1] - p[3] * u[2] : p[2] * u[1] - p[3] * (1 + t) * u[2];

  f[0] = f[1] = 0;
  if (d->model == BINDING) f[0] = p[0] - p[1] * u[0] - flux, f[1] = -flux, f[2] = flux;
  if (d->model == SHIFTING) f[1] = -p[1] * u[1] - flux, f[2] = flux;
  if (d->model == RELAXATION) f[2] = p[2] - p[3] * u[2];
  if (d->model == BOOM) f[2] = (p[0] + p[1] * sin(t)) * (1 + u[2]);
  if (d->model == SPILL) f[2] = p[0] - (creal(u[2] - p[1]) > 0 ? p[2] * (u[2] - p[1]) : 0);
}

/* From u = (0, 1, 0). The equilibria are fast enough to count as exact. */
static Number Cost(const Draw *d, const Number p[])
{
  const double T = d->length;

  switch (d->model) {
  case BINDING:
    return 1 / (1 + p[1] * p[3] / (p[0] * p[2]));
  case SHIFTING:
    return p[2] / (p[2] + p[3] * (1 + T)) * cexp(-p[1] * (T - p[2] / p[3] * clog(1 + p[3] * T / (p[2] + p[3]))));
  case RELAXATION:
    return p[2] / p[3];
  case BOOM:
    return cexp(p[0] * T + p[1] * (1 - cos(T))) - 1;
  default:
    return p[1] + p[0] / p[2] * (1 - cexp(-p[2] * (T - p[1] / p[0])));
  }
}

/* Fills f, or by an imaginary step the derivatives by the state or by the parameters */
static PetscErrorCode Evaluate(const Draw *d, PetscReal t, Vec u, Vec f, Mat D, PetscBool parameters)
{
  const double       tiny = 1e-100;
  const PetscScalar *a;
  PetscInt           first, end;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(u, &first, &end));
  PetscCall(VecGetArrayRead(u, &a));
  for (PetscInt row = first; row < end; row += SPECIES) {
    for (int j = 0; j < (f ? 1 : parameters ? PARAMETERS : SPECIES); j++) {
      Number x[SPECIES], p[PARAMETERS], y[SPECIES] = {0};

      for (int i = 0; i < SPECIES; i++) x[i] = PetscRealPart(a[row - first + i]);
      for (int i = 0; i < PARAMETERS; i++) p[i] = d->p[i];
      if (D) (parameters ? p : x)[j] += _Complex_I * tiny;
      Rates(d, t - d->start, x, p, y);
      for (int i = 0; i < SPECIES; i++)
        PetscCall(f ? VecSetValue(f, row + i, creal(y[i]), INSERT_VALUES)
                    : MatSetValue(D, row + i, parameters ? j : row + j, cimag(y[i]) / tiny, INSERT_VALUES));
    }
  }
  PetscCall(VecRestoreArrayRead(u, &a));
  PetscCall(f ? VecAssemblyBegin(f) : MatAssemblyBegin(D, MAT_FINAL_ASSEMBLY));
  PetscCall(f ? VecAssemblyEnd(f) : MatAssemblyEnd(D, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Function(TS ts, PetscReal t, Vec u, Vec f, void *context)
{
  return Evaluate((Draw *)context, t, u, f, NULL, PETSC_FALSE);
}

static PetscErrorCode Jacobian(TS ts, PetscReal t, Vec u, Mat J, Mat P, void *context)
{
  return Evaluate((Draw *)context, t, u, NULL, J, PETSC_FALSE);
}

static PetscErrorCode JacobianP(TS ts, PetscReal t, Vec u, Mat D, void *context)
{
  return Evaluate((Draw *)context, t, u, NULL, D, PETSC_TRUE);
}

static void Choose(Trial *t, void *context)
{
  Draw *d = (Draw *)context;

  Scramble(t);
  *d = (Draw){.model = (Model)(Uniform(&t->state) * MODELS), .length = 1 + 5 * Uniform(&t->state)};
  for (int j = 0; j < PARAMETERS; j++) d->p[j] = 0.5 + Uniform(&t->state);
  d->tangent = (PetscBool)(Uniform(&t->state) < 0.25);
  d->tol     = Pick(t, 1e-4, 1e-6, 1e-7);
  d->cells   = (PetscInt)Pick(t, 1, 1, 1, 2, 80, d->model <= SHIFTING && d->tol > 1e-5 ? 700 : 2);
  d->start   = Pick(t, 0, 0, 1e3, 1e9);
  if (d->model <= RELAXATION) {
    const double rate = d->model == SHIFTING ? 1 / d->tol : Pick(t, 10, 1e3, 1e5, 1e7);

    d->p[2] *= rate, d->p[3] *= rate;
  }
  if (d->model == BINDING || d->model == RELAXATION) d->length = Pick(t, 100, 1e4, d->model == BINDING ? 1e5 : 1e10);
  /* A conserved part of the adjoint stays, and its rounding is multiplied by the rate for as long as the run lasts */
  if (d->model == BINDING) d->length = fmax(100, fmin(d->length, 1e15 * d->tol / d->p[2]));
  if (d->model == BOOM) d->p[1] *= Pick(t, 3, 8), d->length = 6;
  if (d->model == SPILL) d->p[1] *= 0.3, d->p[2] *= Pick(t, 1, 100, 1e4);
  Describe(t->choices, "%s tangent=%d tol=%g cells=%d start=%g length=%.3g rate=%.2g", Models[d->model],
           (int)d->tangent, d->tol, (int)d->cells, d->start, d->length, d->p[2]);
}

static PetscErrorCode Fill(Vec v, PetscInt species, PetscReal value)
{
  PetscFunctionBegin;
  PetscCall(VecZeroEntries(v));
  PetscCall(VecStrideSet(v, species, value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(Draw *d, Mat *D, TS *ts)
{
  PetscInt local = PETSC_DECIDE;

  PetscFunctionBegin;
  PetscCall(PetscSplitOwnership(PETSC_COMM_WORLD, &local, &d->cells));
  local *= SPECIES;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, local, local, PETSC_DETERMINE, PETSC_DETERMINE, PetscMin(SPECIES, local),
                         NULL, 0, NULL, &d->J));
  PetscCall(MatSetBlockSize(d->J, SPECIES));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, local, PETSC_DECIDE, PETSC_DETERMINE, PARAMETERS, NULL, D));
  PetscCall(TSCreate(PETSC_COMM_WORLD, ts));
  PetscCall(TSSetType(*ts, TSEXPRK));
  PetscCall(TSSetRHSFunction(*ts, NULL, Function, d));
  PetscCall(TSSetRHSJacobian(*ts, d->J, d->J, Jacobian, d));
  PetscCall(TSSetRHSJacobianP(*ts, *D, JacobianP, d));
  PetscCall(TSSetTime(*ts, d->start));
  PetscCall(TSSetMaxTime(*ts, d->start + d->length));
  PetscCall(TSSetMaxSteps(*ts, 20000));
  PetscCall(TSSetMaxStepRejections(*ts, 100));
  PetscCall(TSSetTimeStep(*ts, 1e-3));
  PetscCall(TSSetExactFinalTime(*ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetTolerances(*ts, d->tol / 100, NULL, d->tol, NULL));
  PetscCall(PetscOptionsSetValue(NULL, "-ts_trajectory_type", "memory"));
  PetscCall(PetscOptionsSetValue(NULL, "-ts_trajectory_solution_only", "0"));
  if (!d->tangent) PetscCall(TSSetSaveTrajectory(*ts));
  PetscCall(TSSetFromOptions(*ts));
  d->length = (d->start + d->length) - d->start;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of mu against the closed form */
static PetscErrorCode Judge(const Draw *d, Vec mu, double *error)
{
  double    exact[PARAMETERS], weights[PARAMETERS];
  Vec       right, p;
  PetscReal size;

  PetscFunctionBegin;
  for (int j = 0; j < PARAMETERS; j++) {
    Number moved[PARAMETERS];

    for (int i = 0; i < PARAMETERS; i++) moved[i] = d->p[i] * (1 + (i == j) * 1e-30 * _Complex_I);
    exact[j] = cimag(Cost(d, moved)) / 1e-30, weights[j] = d->p[j];
  }
  PetscCall(VecDuplicate(mu, &right));
  PetscCall(VecDuplicate(mu, &p));
  PetscCall(VecFromArray(right, exact));
  PetscCall(VecFromArray(p, weights));
  PetscCall(VecNorm(right, NORM_2, &size));
  PetscCall(VecPointwiseMult(p, p, mu));
  PetscCall(VecAXPY(p, -1, right));
  PetscCall(VecNorm(p, NORM_2, error));
  *error /= size * d->tol;
  PetscCall(VecDestroy(&right));
  PetscCall(VecDestroy(&p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(Trial *t, void *context)
{
  Draw    *d = (Draw *)context;
  Vec      u, lambda, mu;
  Mat      D, S = NULL;
  TS       ts;
  PetscInt steps;
  double   error;

  PetscFunctionBegin;
  PetscCall(Create(d, &D, &ts));
  PetscCall(MatCreateVecs(d->J, &u, &lambda));
  PetscCall(MatCreateVecs(D, &mu, NULL));
  PetscCall(Fill(u, 1, 1));
  PetscCall(Fill(lambda, SPECIES - 1, 1.0 / (double)d->cells));
  PetscCall(JacobianP(ts, d->start, u, D, d));
  if (d->tangent) PetscCall(MatDuplicate(D, MAT_DO_NOT_COPY_VALUES, &S));
  if (d->tangent) PetscCall(TSForwardSetSensitivities(ts, PARAMETERS, S));
  PetscCall(TSSolve(ts, u));
  PetscCall(TSGetStepNumber(ts, &steps));
  if (!d->tangent) PetscCall(TSSetCostGradients(ts, 1, &lambda, &mu));
  PetscCall(d->tangent ? MatMultTranspose(S, lambda, mu) : TSAdjointSolve(ts));
  PetscCall(Judge(d, mu, &error));
  t->right = (PetscBool)(error <= 100);
  Describe(t->figures, "%d steps, %.2g tolerances", (int)steps, error);
  PetscCall(TSDestroy(&ts));
  PetscCall(MatDestroy(&d->J));
  PetscCall(MatDestroy(&D));
  PetscCall(MatDestroy(&S));
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&lambda));
  PetscCall(VecDestroy(&mu));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  Draw d;

  return RunDraws(argc, argv, Choose, Run, &d);
}
