/* Anything may change between steps without notice: in an event, in a hook, or between two solves */
// TEST ranks=1,2
#include "extrapolation.h"
#include "heat.h"

enum { BY_EVENT, BY_POST_STEP, BY_PRE_STEP, BY_SECOND_SOLVE };

/* One parameter of the model takes a new value, at or soon after the time `due` */
static struct {
  Program *program;
  int      parameter;
  double   value, due, made;
} Plan;

static PetscErrorCode Hook(TS ts)
{
  PetscReal t, h;

  PetscFunctionBegin;
  PetscCall(TSGetTime(ts, &t));
  PetscCall(TSGetTimeStep(ts, &h));
  if (Plan.made) PetscFunctionReturn(PETSC_SUCCESS);
  if (t > 0.999 * Plan.due) Plan.program->model.p[Plan.parameter] = Plan.value, Plan.made = t;
  else if (t + h > 1.001 * Plan.due) PetscCall(TSSetTimeStep(ts, Plan.due - t));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Alarm(TS ts, PetscReal t, Vec u, ExprkEventValue value[], void *context)
{
  value[0] = t - Plan.due;
  return PETSC_SUCCESS;
}

static PetscErrorCode AtAlarm(TS ts, PetscInt n, PetscInt which[], PetscReal t, Vec u, PetscBool forward, void *context)
{
  Plan.program->model.p[Plan.parameter] = Plan.value, Plan.made = t;
  return PETSC_SUCCESS;
}

static PetscErrorCode RunWithChange(Program *p, const double u0[], double how, int parameter, double value, double due)
{
  PetscInt  rising = 1;
  PetscBool stop   = PETSC_FALSE;

  PetscFunctionBegin;
  Plan.program = p, Plan.parameter = parameter, Plan.value = value, Plan.due = due, Plan.made = 0;
  PetscCall(ProgramCreate(p, u0));
  if (how == BY_EVENT) PetscCall(TSSetEventHandler(p->ts, 1, &rising, &stop, Alarm, AtAlarm, NULL));
  if (how == BY_POST_STEP) PetscCall(TSSetPostStep(p->ts, Hook));
  if (how == BY_PRE_STEP) PetscCall(TSSetPreStep(p->ts, Hook));
  if (how == BY_SECOND_SOLVE) {
    PetscCall(ProgramAdvance(p, due));
    PetscCall(Hook(p->ts));
  }
  PetscCall(ProgramAdvance(p, p->end));
  Check(Plan.made > 0 && Plan.made < 0.9 * p->end);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The rod starts at rest, and its sink changes */
static PetscErrorCode SinkChanges(const double a[])
{
  const PetscInt n      = (PetscInt)a[1];
  const double   before = a[2], after = a[3], source = a[4], end = after > before ? 3 : 50;
  double         u[MOST_NODES] = {0};
  Program p = {.model = {n, Insulated, NULL, {1, before, source}}, .form = n % 2 ? AS_IMPLICIT : AS_RHS, .end = end};

  PetscFunctionBegin;
  if (a[5]) p.fixed = PETSC_TRUE, p.step = a[5];
  PetscCall(RunWithChange(&p, InsulatedState(n, source / before, 0, 0, u), a[0], SINK, after, 2));
  PetscCall(
      ProgramCheck(&p, InsulatedState(n, Relaxed(source / before, after, source, end - Plan.made), 0, 0, u), 300));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A fed tank drains into another, which keeps every error */
static void Tanks(const Model *m, double t, const double u[], Terms *s)
{
  Transfer(s, 0, 1, m->p[SINK], u);
  Source(s, 0, 2);
}

static PetscErrorCode Valve(const double a[])
{
  Program p = {.model = {2, Tanks, NULL, {[SINK] = a[1]}}, .form = (Statement)a[3], .end = 1};
  double  level;

  PetscFunctionBegin;
  if (a[4]) p.fixed = PETSC_TRUE, p.step = a[4];
  PetscCall(RunWithChange(&p, (const double[]){1, 0}, a[0], SINK, a[2], 0.4));
  level = Relaxed(Relaxed(1, a[1], 2, Plan.made), a[2], 2, 1 - Plan.made);
  PetscCall(ProgramCheck(&p, (const double[]){level, 3 - level}, 300));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A capacitor discharges through a resistor: c v' = -i, 0 = v - r i */
static void Circuit(const Model *m, double t, const double u[], Terms *s)
{
  Linear(s, 0, 1, -1, u);
  Linear(s, 1, 0, 1, u);
  Linear(s, 1, 1, -m->p[0], u);
}

static void Capacitor(const Model *m, Entries *mass)
{
  Append(mass, 0, 0, m->p[1]);
}

static PetscErrorCode Breaker(const double a[])
{
  Program p = {.model = {2, Circuit, Capacitor, {1, 1}}, .form = AS_IMPLICIT, .end = 3};
  double  v;

  PetscFunctionBegin;
  PetscCall(RunWithChange(&p, (const double[]){1, 1}, a[0], (int)a[1], a[2], 0.7));
  v = exp(-Plan.made - (3 - Plan.made) / a[2]);
  PetscCall(ProgramCheck(&p, (const double[]){v, v / p.model.p[0]}, 300));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void WallRises(const Model *m, double t, const double u[], Terms *s)
{
  Model now = *m;

  if (t > m->p[UNTIL]) now.p[WALL] = 2;
  Walled(&now, t, u, s);
}

/* The boundary values jump: by a plan, or, if a[0] is negative, within the function. M u does not. */
static PetscErrorCode WallJumps(const double a[])
{
  Program p     = {.model = Elements(31, a[1], 1, 0), .form = AS_IMPLICIT, .end = 0.2};
  Model   after = Elements(31, a[1], 2, 0), before = p.model;
  double  u[MOST_NODES] = {0};

  PetscFunctionBegin;
  if (a[0] < 0) {
    p.model.terms = WallRises, p.model.p[UNTIL] = Plan.made = 0.1;
    PetscCall(ProgramCreate(&p, WalledState(&before, 0, u)));
    PetscCall(ProgramAdvance(&p, p.end));
  } else PetscCall(RunWithChange(&p, WalledState(&before, 0, u), a[0], WALL, 2, 0.1));
  PetscCall(ReferenceSolve(&after, Plan.made, p.end, 1e-8, 1e-8, WalledState(&before, Plan.made, u)));
  PetscCall(ProgramCheck(&p, u, 500));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static double Announced, Unannounced;

static void Watched(const Model *m, double t, const double u[], Terms *s)
{
  Unannounced = fmax(Unannounced, fabs(t - Announced));
  Insulated(m, t, u, s);
}

static PetscErrorCode KeepDiffusion(TS ts, PetscReal t)
{
  Announced                        = t;
  Plan.program->model.p[DIFFUSION] = 2e-3 * (1 + 0.8 * cos(40 * t));
  return PETSC_SUCCESS;
}

/* Only the pre-stage hook tells the function the time, so it must run before every evaluation at a new time */
static PetscErrorCode PreStage(const double a[])
{
  const PetscInt n             = (PetscInt)a[0];
  double         u[MOST_NODES] = {0};
  Program        p = {.model = {n, Watched}, .jacobian = (JacobianKind)a[1], .end = 1, .rtol = 1e-8, .atol = 1e-8};

  PetscFunctionBegin;
  Plan.program = &p, Unannounced = 0;
  PetscCall(KeepDiffusion(NULL, 0));
  PetscCall(ProgramCreate(&p, InsulatedState(n, 0, 1, 0, u)));
  PetscCall(TSSetPreStage(p.ts, KeepDiffusion));
  PetscCall(ProgramAdvance(&p, 1));
  PetscCall(ProgramCheck(&p, InsulatedState(n, 0, 1, 2e-3 * (1 + 0.02 * sin(40)), u), 2000));
  CheckBelow(Unannounced, 1e-7);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Another type has failed on this TS, and its SNES still says so */
static PetscErrorCode AfterFailure(const double a[])
{
  double            u[MOST_NODES] = {0};
  Program           p = {.model = {50, Insulated, NULL, {1}}, .form = (Statement)a[0], .method = TSBEULER, .end = 0.1};
  SNES              snes;
  TSAdapt           adapt;
  TSConvergedReason reason;

  PetscFunctionBegin;
  p.step = 0.01;
  PetscCall(ProgramCreate(&p, InsulatedState(50, 1, 1, 0, u)));
  PetscCall(TSGetSNES(p.ts, &snes));
  PetscCall(SNESSetTolerances(snes, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT, 0, PETSC_DEFAULT));
  PetscCall(TSSetMaxSNESFailures(p.ts, 1));
  PetscCall(TSSetErrorIfStepFails(p.ts, PETSC_FALSE));
  PetscCall(TSSolve(p.ts, p.u));
  PetscCall(TSGetConvergedReason(p.ts, &reason));
  Check(reason == TS_DIVERGED_NONLINEAR_SOLVE);
  PetscCall(TSSetErrorIfStepFails(p.ts, PETSC_TRUE));
  PetscCall(TSSetType(p.ts, TSEXPRK));
  PetscCall(TSGetAdapt(p.ts, &adapt));
  PetscCall(TSAdaptSetType(adapt, TSADAPTBASIC));
  PetscCall(ProgramAdvance(&p, p.end));
  PetscCall(ProgramCheck(&p, InsulatedState(50, 1, 1, 0.1, u), 100));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const Case Cases[] = {
    {"sink-hook", SinkChanges, {BY_POST_STEP, 260, 1e4, 0, 1e-3}},
    {"sink-hook-before", SinkChanges, {BY_PRE_STEP, 61, 800, 0.01, 5e-4}},
    {"sink-hook-fixed", SinkChanges, {BY_POST_STEP, 260, 1e4, 0, 1e-3, 1}},
    {"sink-event", SinkChanges, {BY_EVENT, 301, 1e5, 0, 1e-2}},
    {"sink-second-solve", SinkChanges, {BY_SECOND_SOLVE, 260, 1e4, 0, 1e-3}},
    {"event-up", SinkChanges, {BY_EVENT, 3, 1, 2e3, 1}},
    {"event-up-fixed", SinkChanges, {BY_EVENT, 20, 1, 2e3, 1, 0.5}},
    {"valve-opens", Valve, {BY_EVENT, 1, 1e4, AS_RHS}},
    {"valve-opens-a-little", Valve, {BY_EVENT, 1, 60, AS_IMPLICIT}},
    {"valve-opens-wide", Valve, {BY_EVENT, 0.1, 1e8, AS_IMPLICIT}},
    {"valve-opens-fixed", Valve, {BY_POST_STEP, 1, 1e4, AS_RHS, 0.05}},
    {"valve-opens-between-solves", Valve, {BY_SECOND_SOLVE, 1, 1e6, AS_RHS}},
    {"valve-closes", Valve, {BY_EVENT, 1e6, 0.5, AS_RHS}},
    {"breaker", Breaker, {BY_EVENT, 0, 200}},
    {"breaker-closes", Breaker, {BY_POST_STEP, 0, 0.4}},
    {"breaker-between-solves", Breaker, {BY_SECOND_SOLVE, 0, 1e4}},
    {"mass-changes", Breaker, {BY_PRE_STEP, 1, 7}},
    {"wall-event", WallJumps, {BY_EVENT, WALL_MINUS_U}},
    {"wall-hook", WallJumps, {BY_POST_STEP, U_MINUS_WALL}},
    {"wall-time", WallJumps, {-1, WALL_MINUS_U}},
    {"prestage", PreStage, {1100, JACOBIAN_NONE}},
    {"prestage-small", PreStage, {200, JACOBIAN_NONE}},
    {"prestage-jacobian", PreStage, {400, JACOBIAN_EXACT}},
    {"after-failure", AfterFailure, {AS_RHS}},
    {"after-failure-implicit", AfterFailure, {AS_IMPLICIT}},
};

int main(int argc, char **argv)
{
  return RUN_CASES(argc, argv, Cases);
}
