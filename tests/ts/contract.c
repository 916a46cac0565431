/* What TS promises of any type. The problem is u' = -u + u^2, u(0) = 1/2, with a stiff follower. */
// TEST ranks=1,2
// TEST: -ts_exprk_type {exprk4s6,exprb43}
#include "ode.h"

static void Square(const ODE *ode, double t, const double u[], double g[])
{
  g[0] = u[0] * u[0];
}

static const double Start[] = {0.5, 1}, Rates[] = {-1, 0, 0, -5};
static const ODE    Logistic = {.n = 2, .L = Rates, .g = Square, .form = FORM_IMEX};
#define AT(t) VALUES(1 / (1 + exp(t)), exp(-5 * (t)))

#define CheckAt(u, t) \
  do { \
    PetscReal error = 0; \
    PetscCall(VecDistance(u, AT(t), NORM_INFINITY, &error)); \
    CheckBelow(error, 1e-7); \
  } while (0)

static PetscErrorCode FinalTimes(void)
{
  ODE       ode = Logistic;
  PetscReal t, span[] = {0, 0.123, 0.5, 1};
  PetscInt  n;
  Vec      *states;

  PetscFunctionBegin;
  for (int mode = TS_EXACTFINALTIME_STEPOVER; mode <= TS_EXACTFINALTIME_MATCHSTEP; mode++) {
    PetscCall(ODECreate(&ode, Start, 1, 0.1, 1e-8));
    PetscCall(TSSetExactFinalTime(ode.ts, (TSExactFinalTimeOption)mode));
    PetscCall(TSSolve(ode.ts, ode.u));
    PetscCall(TSGetSolveTime(ode.ts, &t));
    Check(mode == TS_EXACTFINALTIME_STEPOVER ? t > 1 : t == 1);
    CheckAt(ode.u, t);
    PetscCall(ODEDestroy(&ode));
  }
  PetscCall(ODECreate(&ode, Start, 1, 0.1, 1e-8));
  PetscCall(TSSetTimeSpan(ode.ts, 4, span));
  PetscCall(TSSolve(ode.ts, ode.u));
  PetscCall(TSGetEvaluationSolutions(ode.ts, &n, NULL, &states));
  Check(n == 4);
  for (PetscInt i = 0; i < n; i++) CheckAt(states[i], span[i]);
  PetscCall(ODEDestroy(&ode));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Output times whose gaps differ by decades, so that a step which suits one gap passes the next */
static PetscErrorCode UnevenSpans(void)
{
  enum { TIMES = 8 };
  uint64_t seed = 1;

  PetscFunctionBegin;
  for (int draw = 0; draw < 20; draw++) {
    ODE       ode = Logistic;
    PetscReal t, span[TIMES] = {0};
    PetscInt  n;
    Vec      *states;

    for (int i = 1; i < TIMES; i++) span[i] = span[i - 1] + pow(10, -4 * Uniform(&seed));
    PetscCall(ODECreate(&ode, Start, span[TIMES - 1], 0.1, 1e-9));
    PetscCall(TSSetTimeSpan(ode.ts, TIMES, span));
    PetscCall(TSSolve(ode.ts, ode.u));
    PetscCall(TSGetSolveTime(ode.ts, &t));
    Check(t == span[TIMES - 1]);
    PetscCall(TSGetEvaluationSolutions(ode.ts, &n, NULL, &states));
    Check(n == TIMES);
    for (PetscInt i = 0; i < n; i++) CheckAt(states[i], span[i]);
    PetscCall(ODEDestroy(&ode));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Repetition(void)
{
  ODE       ode = Logistic;
  PetscBool same;
  Vec       first;

  PetscFunctionBegin;
  PetscCall(ODECreate(&ode, Start, 0.5, 0.1, 1e-8));
  PetscCall(TSSolve(ode.ts, ode.u));
  PetscCall(VecDuplicate(ode.u, &first));
  PetscCall(VecCopy(ode.u, first));
  for (int reset = 0; reset < 2; reset++) {
    PetscCall(TSSetMaxTime(ode.ts, 1));
    PetscCall(TSExpRKSetType(ode.ts, reset ? TSEXPRK4S6 : TSEXPRKEPIRK4S3A));
    PetscCall(TSSolve(ode.ts, ode.u));
    CheckAt(ode.u, 1);
    for (int i = 0; i < 2 * reset; i++) PetscCall(TSReset(ode.ts));
    if (reset) PetscCall(SetCallbacks(&ode));
    PetscCall(TSExpRKSetType(ode.ts, TSEXPRKAUTO));
    PetscCall(TSSetFromOptions(ode.ts));
    PetscCall(TSSetTime(ode.ts, 0));
    PetscCall(TSSetStepNumber(ode.ts, 0));
    PetscCall(TSSetTimeStep(ode.ts, 0.1));
    PetscCall(TSSetMaxTime(ode.ts, 0.5));
    PetscCall(VecFromArray(ode.u, Start));
    PetscCall(TSSolve(ode.ts, ode.u));
    PetscCall(VecEqual(ode.u, first, &same));
    Check(same);
  }
  PetscCall(VecDestroy(&first));
  PetscCall(ODEDestroy(&ode));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Two objects take turns, one of them on a single rank and with a prefix; one step is taken back */
static PetscErrorCode SideBySide(void)
{
  ODE         odes[2] = {Logistic, Logistic};
  TSExpRKType scheme;
  PhiType     type;
  PetscReal   t;
  Phi         phi;

  PetscFunctionBegin;
  odes[1].comm = PETSC_COMM_SELF;
  for (int i = 0; i < 2; i++) PetscCall(ODECreate(&odes[i], Start, 1, 0.01, 1e-8));
  PetscCall(PetscOptionsInsertString(NULL, "-other_ts_exprk_type epirk4s3a -other_phi_type rational"));
  PetscCall(TSSetOptionsPrefix(odes[1].ts, "other_"));
  PetscCall(TSSetFromOptions(odes[1].ts));
  for (int step = 0; step < 10; step++) {
    ODE *ode = &odes[step % 2];

    PetscCall(TSSetSolution(ode->ts, ode->u));
    PetscCall(TSStep(ode->ts));
    if (step == 4) PetscCall(TSRollBack(ode->ts));
    PetscCall(TSGetTime(ode->ts, &t));
    CheckAt(ode->u, t);
  }
  for (int i = 0; i < 2; i++) {
    PetscCall(TSExpRKGetType(odes[i].ts, &scheme));
    PetscCall(TSExpRKGetPhi(odes[i].ts, &phi));
    PetscCall(PhiGetType(phi, &type));
    Check((strcmp(scheme, TSEXPRKEPIRK4S3A) == 0) == i && (strcmp(type, PHIRATIONAL) == 0) == i);
    PetscCall(ODEDestroy(&odes[i]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal announced;
static PetscInt  stages_seen;

static PetscErrorCode PreStage(TS ts, PetscReal t)
{
  announced = t;
  return PETSC_SUCCESS;
}

static PetscErrorCode PostStage(TS ts, PetscReal t, PetscInt i, Vec stages[])
{
  PetscReal error;

  PetscFunctionBegin;
  Check(t == announced);
  PetscCall(VecDistance(stages[i], AT(t), NORM_INFINITY, &error));
  CheckBelow(error, 1e-3);
  stages_seen++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Refuses what lies more than 0.04 into a step */
static PetscErrorCode Domain(TS ts, PetscReal t, Vec u, PetscBool *inside)
{
  PetscReal start;

  PetscFunctionBegin;
  PetscCall(TSGetTime(ts, &start));
  *inside = (PetscBool)(t - start < 0.04);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Hooks(void)
{
  ODE          ode = Logistic;
  PetscInt     steps, stages, rejections;
  PetscReal    t = 0.5;
  TSTrajectory trajectory;

  PetscFunctionBegin;
  PetscCall(ODECreate(&ode, Start, 1, 0.1, 0));
  PetscCall(TSSetPreStage(ode.ts, PreStage));
  PetscCall(TSSetPostStage(ode.ts, PostStage));
  PetscCall(TSSetFunctionDomainError(ode.ts, Domain));
  PetscCall(TSSetSaveTrajectory(ode.ts));
  PetscCall(TSGetTrajectory(ode.ts, &trajectory));
  PetscCall(TSTrajectorySetSolutionOnly(trajectory, PETSC_TRUE));
  PetscCall(TSSolve(ode.ts, ode.u));
  CheckAt(ode.u, 1);
  PetscCall(TSGetStepNumber(ode.ts, &steps));
  PetscCall(TSGetStepRejections(ode.ts, &rejections));
  PetscCall(TSGetStages(ode.ts, &stages, NULL));
  Check(steps == 40 && rejections == 1 && stages_seen > steps * stages - 1);
  PetscCall(TSTrajectoryGetVecs(trajectory, ode.ts, 20, &t, ode.u, NULL));
  CheckAt(ode.u, 0.5);
  PetscCall(ODEDestroy(&ode));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A tolerance vector that is tight for the one unknown that has an error; and an A that is given, and poor */
static PetscErrorCode Settings(void)
{
  ODE ode = Logistic;
  Vec atol;
  Mat A;

  PetscFunctionBegin;
  PetscCall(ODECreate(&ode, Start, 1, 1, 0.1));
  PetscCall(VecDuplicate(ode.u, &atol));
  PetscCall(VecFromArray(atol, VALUES(1e-9, 1e-8)));
  PetscCall(TSSetTolerances(ode.ts, 0.1, atol, 0, NULL));
  PetscCall(MatFromArray(PETSC_COMM_WORLD, 2, VALUES(3, 1, 0, 1), &A));
  PetscCall(TSExpRKSetOperators(ode.ts, A, NULL));
  CheckSolution(&ode, AT(1), 1e-7);
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&atol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Hochbruck and Ostermann's five-stage scheme, one of whose rows mixes two arguments */
static PetscErrorCode OwnScheme(void)
{
  const PetscReal   c[]     = {0, 0.5, 0.5, 1, 0.5};
  const TSExpRKTerm terms[] = {{2, 1, 2, 0.5, 1},    {3, 1, 2, 1, 1},     {3, 2, 2, 1, 1},  {4, 1, 2, 0.5, 0.5},
                               {4, 1, 3, 0.5, -0.5}, {4, 1, 2, 1, 0.25},  {4, 1, 3, 1, -1}, {4, 2, 2, 0.5, 0.5},
                               {4, 2, 3, 0.5, -0.5}, {4, 2, 2, 1, 0.25},  {4, 2, 3, 1, -1}, {4, 3, 2, 0.5, -0.25},
                               {4, 3, 3, 0.5, 0.5},  {4, 3, 2, 1, -0.25}, {4, 3, 3, 1, 1},  {5, 3, 2, 1, -1},
                               {5, 3, 3, 1, 4},      {5, 4, 2, 1, 4},     {5, 4, 3, 1, -8}};
  TSExpRKTableau    tableau = {"ho4", 4, 0, PETSC_FALSE, 5, c, PETSC_STATIC_ARRAY_LENGTH(terms), terms};
  ODE               ode     = Logistic;
  PetscReal         errors[2];

  PetscFunctionBegin;
  PetscCall(TSExpRKRegister(&tableau));
  CheckError(TSExpRKRegister(&tableau), "taken");
  tableau.name   = "short";
  tableau.stages = 4;
  CheckError(TSExpRKRegister(&tableau), "row");
  for (int i = 0; i < 2; i++) {
    PetscCall(ODECreate(&ode, Start, 1, i ? 0.05 : 0.1, 0));
    PetscCall(TSExpRKSetType(ode.ts, "ho4"));
    PetscCall(ODESolve(&ode, AT(1), &errors[i]));
    PetscCall(ODEDestroy(&ode));
  }
  CheckBelow(fabs(log2(errors[0] / errors[1]) - 4), 0.2);
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(FinalTimes());
  PetscCall(UnevenSpans());
  PetscCall(Repetition());
  PetscCall(SideBySide());
  PetscCall(Hooks());
  PetscCall(Settings());
  PetscCall(OwnScheme());
  PetscCall(PetscFinalize());
  return 0;
}
