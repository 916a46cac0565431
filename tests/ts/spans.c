/* Every time of a span is hit: forward and backward, with each adaptor, from any start, and for gaps of any size */
// TEST ranks=1,2
#include "ode.h"

enum { TIMES = 9, DRAWS = 72 };

typedef struct {
  double start, direction, latest;
} Clock;

static double Exact(double s)
{
  return (cos(3 * s) + 3 * sin(3 * s)) / 10 + exp(-s);
}

/* du/ds = cos(3 s) - u, where s is the time since the start */
static PetscErrorCode Function(TS ts, PetscReal t, Vec u, Vec f, void *context)
{
  Clock       *c = (Clock *)context;
  const double s = c->direction * (t - c->start);

  PetscFunctionBegin;
  c->latest = PetscMax(c->latest, s);
  PetscCall(VecSet(f, c->direction * cos(3 * s)));
  PetscCall(VecAXPY(f, -c->direction, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(Clock c, TSAdaptType type, PetscReal span[TIMES])
{
  PetscReal t, value;
  PetscInt  n, steps;
  TSAdapt   adapt;
  Vec       u, *states;
  TS        ts;

  PetscFunctionBegin;
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, 2, &u));
  PetscCall(VecSet(u, Exact(0)));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, TSEXPRK));
  PetscCall(TSSetRHSFunction(ts, NULL, Function, &c));
  PetscCall(TSSetTimeSpan(ts, TIMES, span));
  PetscCall(TSSetTimeStep(ts, 0.03 * c.direction));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetTolerances(ts, 1e-9, NULL, 1e-9, NULL));
  PetscCall(TSGetAdapt(ts, &adapt));
  PetscCall(TSAdaptSetType(adapt, type));
  PetscCall(TSSolve(ts, u));
  PetscCall(TSGetSolveTime(ts, &t));
  PetscCall(TSGetStepNumber(ts, &steps));
  PetscCall(TSGetEvaluationSolutions(ts, &n, NULL, &states));
  Check(t == span[TIMES - 1] && c.latest <= c.direction * (t - c.start) && n == TIMES);
  CheckBelow(steps, 300); /* a short gap does not keep the steps short */
  for (PetscInt i = 0; i < n; i++) {
    PetscCall(VecMax(states[i], NULL, &value));
    CheckBelow(fabs(value - Exact(c.direction * (span[i] - c.start))), 3e-8);
  }
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const TSAdaptType types[]  = {TSADAPTBASIC, TSADAPTDSP, TSADAPTNONE};
  const double      starts[] = {0, -1, 1e3, 1e9};
  uint64_t          seed     = 1;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(ExprkInitialize());
  for (int draw = 0; draw < DRAWS; draw++) {
    const Clock c           = {starts[draw / 3 % 4], draw / 12 % 2 ? -1 : 1, 0};
    PetscReal   span[TIMES] = {c.start};

    /* One gap may be none, or a few roundings */
    for (int i = 1; i < TIMES; i++)
      span[i] = span[i - 1] + c.direction * (i == 1                        ? 0.1
                                             : i == 4 && draw >= DRAWS / 3 ? (draw % 2) * 1e-14 * fabs(span[3])
                                                                           : pow(10, -4 * Uniform(&seed)));
    if (c.direction > 0 || PETSC_VERSION_LT(3, 23, 0))
      PetscCall(Run(c, types[draw % 3], span)); /* later ones refuse it */
  }
  PetscCall(PetscFinalize());
  return 0;
}
