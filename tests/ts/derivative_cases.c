/* Derivatives where the steps of the solution say nothing of them, across calls, and those that are refused */
// TEST
// TEST ranks=2: -case heat,refusals
#include "cases.h"

/* m u' = -p K u + s(t) u - q u^2, where K is a second difference on (0, 1), or 1; the cost integrand is w(t) sum u^2 */
typedef struct {
  PetscInt  n;
  PetscReal p, q, pulse, window[2], mass_slope;
  PetscBool row; /* the derivative of the integrand is given as one */
  TS        ts;
  Mat       K;
  Vec       u, lambda, mu;
} Model;

static const PetscReal PulseTime = 0.437, PulseWidth = 0.006;

static PetscReal Pulse(const Model *m, PetscReal t)
{
  return m->pulse * exp(-PetscSqr((t - PulseTime) / PulseWidth)) / (PulseWidth * sqrt(PETSC_PI));
}

static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec u, Vec f, void *context)
{
  Model *m = (Model *)context;

  PetscCall(VecPointwiseMult(f, u, u));
  PetscCall(VecScale(f, m->q / m->p));
  PetscCall(MatMultAdd(m->K, u, f, f));
  return VecAXPBY(f, Pulse(m, t), -m->p, u);
}

static PetscErrorCode IFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec r, void *context)
{
  return VecAXPBY(r, 1 + ((Model *)context)->mass_slope * t, 0, udot);
}

static PetscErrorCode RHSJacobian(TS ts, PetscReal t, Vec u, Mat J, Mat P, void *context)
{
  Model *m = (Model *)context;

  PetscCall(MatCopy(m->K, J, SAME_NONZERO_PATTERN));
  if (m->q != 0) PetscCall(MatScale(J, m->p / (2 * m->q)));
  if (m->q != 0) PetscCall(MatDiagonalSet(J, u, ADD_VALUES));
  PetscCall(MatScale(J, m->q != 0 ? -2 * m->q : -m->p));
  return MatShift(J, Pulse(m, t));
}

static PetscErrorCode RHSJacobianP(TS ts, PetscReal t, Vec u, Mat D, void *context)
{
  Vec column;

  PetscCall(MatDenseGetColumnVecWrite(D, 0, &column));
  PetscCall(MatMult(((Model *)context)->K, u, column));
  PetscCall(VecScale(column, -1));
  return MatDenseRestoreColumnVecWrite(D, 0, &column);
}

static PetscReal Window(const Model *m, PetscReal t)
{
  return t > m->window[0] && t < m->window[1];
}

static PetscErrorCode Integrand(TS ts, PetscReal t, Vec u, Vec r, void *context)
{
  PetscScalar square;

  PetscCall(VecTDot(u, u, &square));
  return VecSet(r, Window((Model *)context, t) * square);
}

/* Through the array, which is the same for a column and for a row */
static PetscErrorCode IntegrandJacobian(TS ts, PetscReal t, Vec u, Mat D, Mat P, void *context)
{
  const PetscScalar *a;
  PetscScalar       *out;
  PetscInt           n;

  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(VecGetArrayRead(u, &a));
  PetscCall(MatDenseGetArray(D, &out));
  for (PetscInt i = 0; i < n; i++) out[i] = 2 * Window((Model *)context, t) * a[i];
  PetscCall(MatDenseRestoreArray(D, &out));
  return VecRestoreArrayRead(u, &a);
}

static PetscErrorCode Column(PetscInt n, PetscBool row, Mat *D)
{
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, row ? 1 : n, row ? n : 1, NULL, D));
  PetscCall(MatAssemblyBegin(*D, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(*D, MAT_FINAL_ASSEMBLY);
}

/* Up to t = 1, with u and lambda all ones */
static PetscErrorCode Create(Model *m, PetscReal tolerance)
{
  const PetscReal side = m->n > 1 ? -PetscSqr(m->n + 1.0) : 0;
  PetscInt        first, end;
  TSTrajectory    trajectory;
  TS              quadrature;
  Mat             J, D[2];

  PetscFunctionBegin;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, m->n, m->n, 3, NULL, 2, NULL, &m->K));
  PetscCall(MatGetOwnershipRange(m->K, &first, &end));
  for (PetscInt i = first; i < end; i++)
    PetscCall(MatSetValues(m->K, 1, &i, 3, (PetscInt[3]){i - 1, i, i + 1 < m->n ? i + 1 : -1},
                           (PetscScalar[3]){side, m->n > 1 ? -2 * side : 1, side}, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(m->K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(m->K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatDuplicate(m->K, MAT_COPY_VALUES, &J));
  PetscCall(MatCreateVecs(J, &m->u, &m->lambda));
  for (PetscInt k = 0; k < 2; k++) PetscCall(Column(m->n, (PetscBool)(k && m->row), &D[k]));
  PetscCall(MatCreateVecs(D[0], &m->mu, NULL));
  PetscCall(VecSet(m->u, 1));
  PetscCall(VecSet(m->lambda, 1));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &m->ts));
  PetscCall(TSSetType(m->ts, TSEXPRK));
  PetscCall(TSSetRHSFunction(m->ts, NULL, RHSFunction, m));
  PetscCall(TSSetRHSJacobian(m->ts, J, J, RHSJacobian, m));
  PetscCall(TSSetRHSJacobianP(m->ts, D[0], RHSJacobianP, m));
  PetscCall(TSSetCostGradients(m->ts, 1, &m->lambda, &m->mu));
  if (m->window[1] > 0) {
    PetscCall(TSCreateQuadratureTS(m->ts, PETSC_TRUE, &quadrature));
    PetscCall(TSSetRHSFunction(quadrature, NULL, Integrand, m));
    PetscCall(TSSetRHSJacobian(quadrature, D[1], D[1], IntegrandJacobian, m));
  }
  PetscCall(TSSetSaveTrajectory(m->ts));
  PetscCall(TSGetTrajectory(m->ts, &trajectory));
  PetscCall(TSTrajectorySetType(trajectory, m->ts, TSTRAJECTORYMEMORY));
  PetscCall(TSSetMaxTime(m->ts, 1));
  PetscCall(TSSetTimeStep(m->ts, 1));
  PetscCall(TSSetExactFinalTime(m->ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetTolerances(m->ts, tolerance, NULL, tolerance, NULL));
  PetscCall(MatDestroy(&J));
  for (PetscInt k = 0; k < 2; k++) PetscCall(MatDestroy(&D[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(Model *m)
{
  PetscCall(TSDestroy(&m->ts));
  PetscCall(MatDestroy(&m->K));
  PetscCall(VecDestroy(&m->u));
  PetscCall(VecDestroy(&m->lambda));
  return VecDestroy(&m->mu);
}

static PetscErrorCode Expect(Vec v, double sum, double tolerance)
{
  PetscScalar found;

  PetscFunctionBegin;
  PetscCall(VecSum(v, &found));
  CheckBelow(PetscAbsScalar(found / sum - 1), tolerance);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Rough data, in one step; the cost is the integral over the window, and a final sum of that weight */
static PetscErrorCode Heat(const double parameters[])
{
  Model    m        = {.n = 120, .p = 0.1, .window = {parameters[0], parameters[1]}, .row = (PetscBool)parameters[3]};
  double   integral = 0, by_data = 0, by_p = 0;
  PetscInt steps;
  Vec      q;

  PetscFunctionBegin;
  for (PetscInt k = 1; k <= m.n; k += 2) {
    const double angle = (double)k * PETSC_PI / 2 / (m.n + 1.0), rate = m.p * PetscSqr(2 * (m.n + 1.0) * sin(angle));
    const double square = 2 / (m.n + 1.0) / PetscSqr(tan(angle)), final = parameters[2] * square * exp(-rate);

    by_data += final;
    by_p -= final * rate / m.p;
    for (int end = 0; end < 2; end++) {
      const double t    = PetscClipInterval(m.window[end], 0, 1),
                   part = (end ? -1 : 1) * square * exp(-2 * rate * t) / (2 * rate);

      integral += part;
      by_p -= part * (1 + 2 * rate * t) / m.p;
    }
  }
  PetscCall(Create(&m, 1e-6));
  PetscCall(VecSet(m.lambda, parameters[2]));
  PetscCall(TSSolve(m.ts, m.u));
  PetscCall(TSGetStepNumber(m.ts, &steps));
  CheckBelow(steps, 2);
  PetscCall(TSAdjointSolve(m.ts));
  PetscCall(TSGetCostIntegral(m.ts, &q));
  PetscCall(Expect(q, integral, 1e-5));
  PetscCall(Expect(m.lambda, by_data + 2 * integral, 1e-5));
  PetscCall(Expect(m.mu, by_p, 1e-5));
  PetscCall(Destroy(&m));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At u = 0 the steps do not feel a pulse in the Jacobian */
static PetscErrorCode HiddenPulse(const double parameters[])
{
  Model m = {.n = 1, .p = 1, .pulse = 2};

  PetscFunctionBegin;
  PetscCall(Create(&m, 1e-7));
  PetscCall(VecZeroEntries(m.u));
  PetscCall(VecSet(m.lambda, parameters[0]));
  PetscCall(TSSolve(m.ts, m.u));
  PetscCall(TSAdjointSolve(m.ts));
  PetscCall(Expect(m.lambda, parameters[0] * exp(m.pulse - m.p), 1e-6));
  PetscCall(Destroy(&m));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The derivative of u(1) by u(0) = 1 */
static double Bernoulli(const Model *m)
{
  return exp(-m->p) / PetscSqr(1 + m->q * (1 - exp(-m->p)) / m->p);
}

/* Fixed steps that are too long to be stable are made of adaptive ones, and the last has not been stored */
static PetscErrorCode Bridged(const double parameters[])
{
  Model        m = {.n = 1, .p = 1, .q = 200};
  TSTrajectory trajectory;
  TSAdapt      adapt;

  PetscFunctionBegin;
  PetscCall(Create(&m, 1e-9));
  PetscCall(TSGetAdapt(m.ts, &adapt));
  PetscCall(TSAdaptSetType(adapt, TSADAPTNONE));
  PetscCall(TSGetTrajectory(m.ts, &trajectory));
  if (parameters[0] != 0) PetscCall(TSTrajectorySetType(trajectory, m.ts, TSTRAJECTORYBASIC));
  PetscCall(TSSolve(m.ts, m.u));
  PetscCall(TSAdjointSolve(m.ts));
  PetscCall(Expect(m.lambda, Bernoulli(&m), 1e-6));
  PetscCall(Destroy(&m));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* As in an optimisation, with a sweep in parts that doubles lambda on the way */
static PetscErrorCode Again(const double parameters[])
{
  Model m = {.n = 1, .p = 1, .q = 3};

  PetscFunctionBegin;
  PetscCall(Create(&m, 1e-8));
  for (int run = 0; run < 2; run++, m.p *= 2) {
    PetscInt steps;

    PetscCall(VecSet(m.u, 1));
    PetscCall(VecSet(m.lambda, 1));
    PetscCall(TSSetTime(m.ts, 0));
    PetscCall(TSSetStepNumber(m.ts, 0));
    PetscCall(TSSolve(m.ts, m.u));
    PetscCall(TSGetStepNumber(m.ts, &steps));
    Check(steps > 3);
    PetscCall(TSAdjointSetSteps(m.ts, 3));
    PetscCall(TSAdjointSolve(m.ts));
    PetscCall(VecScale(m.lambda, 2));
    PetscCall(TSAdjointSolve(m.ts));
    PetscCall(Expect(m.lambda, 2 * Bernoulli(&m), 1e-6));
  }
  PetscCall(Destroy(&m));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Two runs from t = 0 in one trajectory are one run to t = 2 */
static PetscErrorCode ClockSetBack(const double parameters[])
{
  Model        m = {.n = 1, .p = 1, .q = 3};
  TSTrajectory trajectory;

  PetscFunctionBegin;
  PetscCall(Create(&m, 1e-8));
  PetscCall(TSGetTrajectory(m.ts, &trajectory));
  PetscCall(TSTrajectorySetType(trajectory, m.ts, TSTRAJECTORYBASIC));
  for (int run = 0; run < 2; run++) {
    PetscCall(TSSetTime(m.ts, 0));
    PetscCall(TSSolve(m.ts, m.u));
  }
  PetscCall(TSAdjointSolve(m.ts));
  PetscCall(Expect(m.lambda, Bernoulli(&(Model){.p = 2 * m.p, .q = 2 * m.q}), 1e-6));
  PetscCall(Destroy(&m));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A run that ends by interpolation and goes on loses nothing of the integral */
static PetscErrorCode Continued(const double parameters[])
{
  Model m = {.n = 1, .p = 1, .window = {-1, 9}};
  Vec   q, state;

  PetscFunctionBegin;
  PetscCall(Create(&m, 1e-8));
  PetscCall(TSSetExactFinalTime(m.ts, TS_EXACTFINALTIME_INTERPOLATE));
  PetscCall(TSSetTimeStep(m.ts, 1.5));
  for (int end = 1; end <= 2; end++) {
    PetscCall(TSSetMaxTime(m.ts, end));
    PetscCall(TSSolve(m.ts, m.u));
    PetscCall(TSGetCostIntegral(m.ts, &q));
    PetscCall(Expect(q, (1 - exp(-2.0 * end)) / 2, 1e-7));
    PetscCall(TSGetSolution(m.ts, &state));
    PetscCall(VecCopy(state, m.u));
  }
  PetscCall(Destroy(&m));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Refusals(const double parameters[])
{
  const char *const causes[] = {"mass matrix that depends", "second-order adjoints", "backward in time",
                                "by the state"};

  PetscFunctionBegin;
  for (int k = 0; k < 4; k++) {
    Model m = {.n = 2, .p = 0.1, .mass_slope = 1, .window = {0, k == 2}};
    TS    quadrature;

    PetscCall(Create(&m, 1e-4));
    if (k == 0) PetscCall(TSSetIFunction(m.ts, NULL, IFunction, &m));
    if (k == 1) PetscCall(TSSetCostHessianProducts(m.ts, 1, &m.lambda, NULL, m.u));
    if (k == 2) PetscCall(TSSetMaxTime(m.ts, -2));
    if (k == 2) PetscCall(TSSetTimeStep(m.ts, -1));
    if (k == 3) PetscCall(TSCreateQuadratureTS(m.ts, PETSC_FALSE, &quadrature));
    if (k == 3) PetscCall(TSSetRHSFunction(quadrature, NULL, Integrand, &m));
    if (k != 2) PetscCall(TSSolve(m.ts, m.u));
    CheckError(k == 2 ? TSSolve(m.ts, m.u) : TSAdjointSolve(m.ts), causes[k]);
    PetscCall(Destroy(&m));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const Case cases[] = {{"heat, whole run", Heat, {-1, 2, 1}},
                        {"short window", Heat, {0.31, 0.33, 0, 1}},
                        {"hidden pulse", HiddenPulse, {1}},
                        {"hidden pulse, tiny gradient", HiddenPulse, {1e-20}},
                        {"bridged, in memory", Bridged, {0}},
                        {"bridged, on disk", Bridged, {1}},
                        {"again", Again},
                        {"clock set back", ClockSetBack},
                        {"continued", Continued},
                        {"refusals", Refusals}};

  return RunCases(argc, argv, cases, PETSC_STATIC_ARRAY_LENGTH(cases));
}
