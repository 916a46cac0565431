/* Adjoints, forward sensitivities and cost integrals against closed forms and against differences of whole runs */
// TEST
// TEST ranks=2 long
#include "ts/bernoulli.h"

typedef struct {
  double cost[COSTS], gradient[COSTS][INPUTS];
} Result;

static const char *const Trajectories[] = {"-ts_trajectory_type memory -ts_trajectory_solution_only 0",
                                           "-ts_trajectory_type memory -ts_trajectory_solution_only 1",
                                           "-ts_trajectory_type basic"};

static PetscErrorCode Mult(Mat A, Vec x, Vec y)
{
  Mat behind;

  PetscCall(MatShellGetContext(A, &behind));
  return MatMult(behind, x, y);
}

static PetscErrorCode MultTranspose(Mat A, Vec x, Vec y)
{
  Mat behind;

  PetscCall(MatShellGetContext(A, &behind));
  return MatMultTranspose(behind, x, y);
}

static PetscErrorCode Dense(PetscInt rows, PetscInt columns, Mat *A)
{
  PetscFunctionBegin;
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, rows, columns, NULL, A));
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetPart(TS ts, Case *c, Callback part)
{
  Mat J, D;

  PetscFunctionBegin;
  PetscCall(part == OF_IMPLICIT ? TSSetIFunction(ts, NULL, IFunction, c) : TSSetRHSFunction(ts, NULL, RHSFunction, c));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, N, N, N, NULL, N, NULL, &J));
  if (c->given == GIVEN_SHELL) {
    c->behind[part] = J;
    PetscCall(MatCreateShell(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, N, N, c->behind[part], &J));
    PetscCall(MatShellSetOperation(J, MATOP_MULT, ExprkMatOperation(Mult)));
    PetscCall(MatShellSetOperation(J, MATOP_MULT_TRANSPOSE, ExprkMatOperation(MultTranspose)));
  }
  if (c->given != GIVEN_NONE)
    PetscCall(part == OF_IMPLICIT ? TSSetIJacobian(ts, J, J, IJacobian, c)
                                  : TSSetRHSJacobian(ts, J, J, RHSJacobian, c));
  PetscCall(Dense(N, c->tangent ? INPUTS : PARAMETERS, &D));
  PetscCall(part == OF_IMPLICIT ? TSSetIJacobianP(ts, D, IJacobianP, c) : TSSetRHSJacobianP(ts, D, RHSJacobianP, c));
  PetscCall(MatDestroy(&J));
  PetscCall(MatDestroy(&D));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetIntegral(TS ts, Case *c)
{
  TS  quadrature;
  Mat D[3];

  PetscFunctionBegin;
  PetscCall(TSCreateQuadratureTS(ts, (PetscBool)(c->integral == INTEGRAL_FORWARD), &quadrature));
  PetscCall(Dense(N, COSTS, &D[0]));
  for (int k = 1; k < 3; k++) PetscCall(Dense(c->tangent ? INPUTS : PARAMETERS, COSTS, &D[k]));
  PetscCall(TSSetRHSFunction(quadrature, NULL, Integrand, c));
  PetscCall(TSSetRHSJacobian(quadrature, D[0], D[0], IntegrandJacobian, c));
  PetscCall(TSSetRHSJacobianP(quadrature, D[1], IntegrandJacobianP, c));
  if (c->tangent) PetscCall(TSForwardSetSensitivities(quadrature, INPUTS, D[2]));
  for (int k = 0; k < 3; k++) PetscCall(MatDestroy(&D[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Configure(TS ts, Case *c, PetscOptions options)
{
  TSAdapt adapt;
  Mat     S;

  PetscFunctionBegin;
  PetscCall(PetscObjectSetOptions((PetscObject)ts, options));
  PetscCall(TSSetType(ts, TSEXPRK));
  if (c->form != FORM_RHS) PetscCall(SetPart(ts, c, OF_IMPLICIT));
  if (c->form == FORM_RHS || c->form == FORM_SPLIT) PetscCall(SetPart(ts, c, OF_EXPLICIT));
  if (c->integral) PetscCall(SetIntegral(ts, c));
  if (c->tangent) {
    PetscInt first, end;

    PetscCall(Dense(N, INPUTS, &S));
    PetscCall(MatGetOwnershipRange(S, &first, &end));
    for (PetscInt i = first; i < end; i++) PetscCall(MatSetValue(S, i, i, 1, INSERT_VALUES));
    PetscCall(MatAssemblyBegin(S, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(S, MAT_FINAL_ASSEMBLY));
    PetscCall(TSForwardSetSensitivities(ts, INPUTS, S));
    PetscCall(MatDestroy(&S));
  } else PetscCall(TSSetSaveTrajectory(ts));
  if (c->event)
    PetscCall(TSSetEventHandler(ts, 1, (PetscInt[]){1}, (PetscBool[]){PETSC_FALSE}, Indicator, AfterEvent, c));
  if (c->event) PetscCall(TSSetEventTolerances(ts, 1e-13, NULL));
  PetscCall(TSSetMaxTime(ts, FinalTime));
  PetscCall(TSSetTimeStep(ts, c->step > 0 ? c->step : 0.01));
  PetscCall(TSSetExactFinalTime(ts, c->interpolate ? TS_EXACTFINALTIME_INTERPOLATE : TS_EXACTFINALTIME_MATCHSTEP));
  if (c->tolerance > 0) PetscCall(TSSetTolerances(ts, c->tolerance, NULL, c->tolerance, NULL));
  PetscCall(TSGetAdapt(ts, &adapt));
  if (c->step > 0) PetscCall(TSAdaptSetType(adapt, TSADAPTNONE));
  /* The trajectory reads the global options */
  PetscCall(PetscOptionsPush(options));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(PetscOptionsPop());
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the entries of a vector to those of a gradient from `at` on */
static PetscErrorCode Collect(Vec v, int at, double gradient[INPUTS])
{
  double             mine[INPUTS] = {0};
  const PetscScalar *a;
  PetscInt           first, end;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(v, &first, &end));
  PetscCall(VecGetArrayRead(v, &a));
  for (PetscInt i = first; i < end; i++) mine[at + i] = PetscRealPart(a[i - first]);
  PetscCall(VecRestoreArrayRead(v, &a));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, mine, INPUTS, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
  for (int j = 0; j < INPUTS; j++) gradient[j] += mine[j];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(Case c, Result *result)
{
  PetscOptions options;
  TS           ts, quadrature;
  Vec          u, lambda[COSTS], mu[COSTS];
  Number       x[N];
  Mat          S, G;

  PetscFunctionBegin;
  *result = (Result){.cost = {0}};
  PetscCall(PetscOptionsCreate(&options));
  PetscCall(PetscOptionsInsertString(options, c.options ? c.options : Trajectories[0]));
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, N, &u));
  PetscCall(VecScatterCreateToAll(u, &c.gather, &c.all));
  PetscCall(Spread(c.inputs, u));
  for (int cost = 0; cost < COSTS; cost++) {
    for (int i = 0; i < N; i++) x[i] = Weight(cost, i);
    PetscCall(VecDuplicate(u, &lambda[cost]));
    PetscCall(Spread(x, lambda[cost]));
    PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, c.tangent ? INPUTS : PARAMETERS, &mu[cost]));
  }
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetCostGradients(ts, COSTS, lambda, mu));
  PetscCall(Configure(ts, &c, options));
  PetscCall(TSSolve(ts, u));
  PetscCall(Gather(&c, u, x));
  if (!c.tangent && !c.plain) PetscCall(TSAdjointSolve(ts));
  Check(c.late == (c.event && (c.tangent || c.plain)));
  PetscCall(TSGetQuadratureTS(ts, NULL, &quadrature));
  for (PetscInt cost = 0; cost < COSTS; cost++) {
    PetscScalar integral = 0;
    Vec         q;

    if (c.integral) PetscCall(TSGetCostIntegral(ts, &q));
    if (c.integral) PetscCall(VecGetValues(q, 1, &cost, &integral));
    result->cost[cost] = PetscRealPart(integral);
    for (int i = 0; i < N; i++) result->cost[cost] += Weight((int)cost, i) * creal(x[i]);
    if (c.tangent) PetscCall(TSForwardGetSensitivities(ts, NULL, &S));
    PetscCall(c.tangent ? MatMultTranspose(S, lambda[cost], mu[cost])
                        : Collect(lambda[cost], 0, result->gradient[cost]));
    PetscCall(Collect(mu[cost], c.tangent ? 0 : N, result->gradient[cost]));
    if (c.tangent && c.integral) {
      PetscCall(TSForwardGetSensitivities(quadrature, NULL, &G));
      PetscCall(MatGetColumnVector(G, mu[cost], cost));
      PetscCall(Collect(mu[cost], 0, result->gradient[cost]));
    }
    PetscCall(VecDestroy(&lambda[cost]));
    PetscCall(VecDestroy(&mu[cost]));
    PetscCall(MatDestroy(&c.behind[cost]));
  }
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&c.all));
  PetscCall(VecScatterDestroy(&c.gather));
  PetscCall(PetscOptionsDestroy(&options));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The initial state violates the constraint, if there is one */
static Case Standard(Case c)
{
  const double inputs[INPUTS] = {0.9, 0.4, 0.7, 1.1, 0.6, 0.8, 1.5, 1.2};

  for (int j = 0; j < INPUTS; j++) c.inputs[j] = inputs[j];
  if (c.stiffness == 0) c.stiffness = 1;
  return c;
}

/* The largest error in the costs and their gradients, over the largest entry of the gradient */
static PetscErrorCode Error(Case c, double *error)
{
  Result result;
  double largest = 0;

  PetscFunctionBegin;
  PetscCall(Run(c, &result));
  *error = 0;
  for (int j = 0; j < INPUTS; j++) {
    Number final[COSTS], integral[COSTS];

    c.inputs[j] += I * Imaginary;
    ClosedForm(&c, c.inputs, final, integral);
    c.inputs[j] = creal(c.inputs[j]);
    for (int cost = 0; cost < COSTS; cost++) {
      const Number exact = final[cost] + (c.integral ? integral[cost] : 0);
      const double miss =
          fabs(result.gradient[cost][j] - cimag(exact) / Imaginary) + fabs(result.cost[cost] - creal(exact));

      if (!(miss <= *error)) *error = miss;
      largest = fmax(largest, fabs(cimag(exact) / Imaginary));
    }
  }
  *error /= largest;
  PetscCall(PetscInfo(NULL, "The error is %g\n", *error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FollowsTolerance(void)
{
  double error;

  PetscFunctionBegin;
  for (int k = 0; k < 6; k++) {
    const double tolerance = k < 2 ? 1e-4 : k < 4 ? 1e-7 : 1e-10;

    PetscCall(Error(Standard((Case){.form      = k % 2 ? FORM_MASS : FORM_RHS,
                                    .integral  = INTEGRAL_FORWARD,
                                    .stiffness = k % 2 ? 1e4 : 1,
                                    .tolerance = tolerance}),
                    &error));
    CheckBelow(error, 3 * tolerance);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ShowsOrder(void)
{
  const struct {
    const char *options;
    double      order;
  } schemes[] = {{"-ts_exprk_type sw2 -ts_trajectory_type memory", 2},
                 {"-ts_exprk_type exprk4s6 -ts_trajectory_type memory -ts_trajectory_stride 4", 4}};
  double errors[2];

  PetscFunctionBegin;
  for (int i = 0; i < 2; i++) {
    for (int k = 0; k < 2; k++)
      PetscCall(
          Error(Standard((Case){.form = FORM_SPLIT, .step = FinalTime / (12 << k), .options = schemes[i].options}),
                &errors[k]));
    CheckBelow(schemes[i].order - 0.4, log2(errors[0] / errors[1]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatchesDifferences(void)
{
  const Case   c         = Standard((Case){
                .form = FORM_SPLIT, .integral = INTEGRAL_FORWARD, .event = PETSC_TRUE, .stiffness = 30, .tolerance = 1e-9});
  const double increment = 1e-4;
  Result       result, moved[2];
  double       along = 0;

  PetscFunctionBegin;
  PetscCall(Run(c, &result));
  for (int k = 0; k < 2; k++) {
    Case other = c;

    other.plain = PETSC_TRUE;
    for (int j = 0; j < INPUTS; j++) other.inputs[j] += (k ? -increment : increment) * cos(j);
    PetscCall(Run(other, &moved[k]));
  }
  for (int j = 0; j < INPUTS; j++) along += result.gradient[1][j] * cos(j);
  CheckBelow(fabs((moved[0].cost[1] - moved[1].cost[1]) / (2 * increment * along) - 1), 1e-6);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static int Pick(uint64_t *state, int n)
{
  *state = *state * 6364136223846793005U + 1442695040888963407U;
  return (int)((*state >> 33) % (uint64_t)n);
}

/* The forms come in turn, and all else is drawn */
static PetscErrorCode Draw(PetscInt number, PetscReal tightest)
{
  uint64_t state = 0x9e3779b97f4a7c15U * (uint64_t)(number + 1);
  Case     c     = {.form = (Form)(number % FORMS)};
  double   error;

  PetscFunctionBegin;
  c.given       = Pick(&state, 2) ? GIVEN_EXACT : (Given)Pick(&state, GIVENS);
  c.tangent     = (PetscBool)!Pick(&state, 4);
  c.integral    = (Integral)Pick(&state, c.tangent ? INTEGRAL_BACKWARD : INTEGRALS);
  c.event       = (PetscBool)!Pick(&state, 3);
  c.interpolate = (PetscBool)(!Pick(&state, 3) && !c.tangent);
  c.stiffness   = pow(10, 2 * Pick(&state, 3));
  c.tolerance   = pow(10, -5 - Pick(&state, 3));
  c.tolerance   = PetscMax(c.tolerance, tightest);
  c.step        = !Pick(&state, 4) && c.stiffness == 1 ? 0.045 : 0;
  c.options     = c.tangent ? "" : Trajectories[Pick(&state, 3)];
  c             = Standard(c);
  for (int j = 0; j < INPUTS; j++) c.inputs[j] *= 0.7 + 0.01 * Pick(&state, 60);
  PetscCall(PetscInfo(NULL,
                      "Draw %d: form %d, given %d, tangent %d, integral %d, event %d, interpolate %d, stiffness %g, "
                      "tolerance %g, step %g %s\n",
                      (int)number, c.form, c.given, c.tangent, c.integral, c.event, c.interpolate, (double)c.stiffness,
                      (double)c.tolerance, (double)c.step, c.options));
  PetscCall(Error(c, &error));
  PetscCheck(error <= 10 * c.tolerance, PETSC_COMM_WORLD, PETSC_ERR_PLIB,
             "The error is %g tolerances: see -first %" PetscInt_FMT " -draws 1 -info", error / (double)c.tolerance,
             number);
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscInt    first, draws;
  PetscMPIInt ranks;
  PetscBool   only;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(ExprkInitialize());
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &ranks));
  first = ranks > 1 ? 3 * FORMS : 0;
  draws = (ranks > 1 ? 1 : 3) * FORMS;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-first", &first, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-draws", &draws, &only));
  if (!only && ranks == 1) {
    PetscCall(FollowsTolerance());
    PetscCall(ShowsOrder());
    PetscCall(MatchesDifferences());
  }
  for (PetscInt number = first; number < first + draws; number++)
    PetscCall(Draw(number, ranks > 1 && !only ? 1e-5 : 0));
  PetscCall(PetscFinalize());
  return 0;
}
