/* One run: from the initial state or a checkpoint to the final time or a stop */
#include <unistd.h>
#include "command.h"

/* The solution is tested for NaN only once in this many steps, since the test needs a reduction */
#define STEPS_BETWEEN_NAN_CHECKS 32

typedef struct {
  Settings        settings;
  Domain          domain;
  System          system;
  Output          output;
  CheckpointTimer timer;
  Progress        progress;
  PetscReal       first_step;
  TimerAction     action;
  SteadyStateTest steady;
  PetscBool       saved;
  TS              ts;
  Vec             u;
} Run;

static PetscErrorCode Save(Run *run, PetscReal time, Vec u)
{
  Position position = {.time = time, .first_step = run->first_step};

  PetscFunctionBegin;
  PetscCall(TSGetTimeStep(run->ts, &position.step));
  if (position.step <= 0) position.step = run->first_step; /* in a run of no length */
  PetscCall(TSGetStepNumber(run->ts, &position.steps));
  PetscCall(CheckpointSave(&run->settings, &run->domain, &position, (PetscBool)!run->saved, u));
  run->saved = PETSC_TRUE;
  TimerAfterSave(&run->timer);
  ProgressClear();
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "saved: %s at t = %.12g\n", run->settings.checkpoint, (double)time));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Restart(Run *run)
{
  const Settings *s        = &run->settings;
  Position        position = {0};
  Vec             natural;
  PetscScalar    *values;
  PetscBool       given;

  PetscFunctionBegin;
  PetscCall(DomainCreateNatural(run->u, PETSC_TRUE, &natural));
  PetscCall(VecGetArrayWrite(natural, &values));
  CallOnRoot(CheckpointRead(s, &run->domain, &position, values));
  PetscCall(VecRestoreArrayWrite(natural, &values));
  PetscCall(DomainReorder(&run->domain, run->u, natural, SCATTER_REVERSE));
  PetscCall(VecDestroy(&natural));
  PetscCallMPI(MPI_Bcast(&position, sizeof position, MPI_BYTE, 0, PETSC_COMM_WORLD));
  /* The same command goes on where it was; only a new -ts_dt replaces the saved step */
  given = (PetscBool)(run->first_step != s->model.step);
  if (given && run->first_step != position.first_step) position.step = run->first_step;
  else run->first_step = position.first_step;
  PetscCall(TSSetTime(run->ts, position.time));
  PetscCall(TSSetTimeStep(run->ts, position.step));
  PetscCall(TSSetStepNumber(run->ts, position.steps));
  PetscCall(TSRestartStep(run->ts));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "restarted: %s at t = %.12g, step %" PetscInt_FMT ", dt = %.6g\n", s->restart,
                        (double)position.time, position.steps, (double)position.step));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode BeforeStep(TS ts)
{
  Run *run;

  PetscFunctionBegin;
  PetscCall(TSGetApplicationContext(ts, &run));
  PetscCall(StopsBeforeStep(&run->system.stops, ts));
  PetscCall(OutputBeforeStep(&run->output, ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AfterStep(TS ts)
{
  Run              *run;
  TSConvergedReason reason;
  PetscInt          steps;
  PetscReal         t, end;
  Vec               u;
  PetscBool         waiting;

  PetscFunctionBegin;
  PetscCall(TSGetApplicationContext(ts, &run));
  PetscCall(TSGetConvergedReason(ts, &reason));
  if (reason < 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSGetTime(ts, &t));
  PetscCall(TSGetMaxTime(ts, &end));
  PetscCall(TSGetSolution(ts, &u));
  PetscCall(TSGetStepNumber(ts, &steps));
  if (steps % STEPS_BETWEEN_NAN_CHECKS == 0) PetscCall(CheckFinite(u, t));
  PetscCall(OutputAfterStep(&run->output, ts));
  waiting = StopsRemain(&run->system.stops); /* no state is steady before the last stimulus */
  PetscCall(StopsAfterStep(&run->system.stops, ts));
  if (run->settings.steady > 0)
    PetscCall(SteadyStateTestUpdate(&run->steady, waiting ? -1 : run->settings.steady, t, u));
  if (run->steady.reached) PetscCall(TSSetConvergedReason(ts, TS_CONVERGED_USER));
  else if (!reason && t < end && *run->settings.checkpoint) {
    PetscCall(TimerAfterStep(&run->timer, &run->action));
    if (run->action >= TIMER_SAVE) PetscCall(Save(run, t, u));
    if (run->action > TIMER_SAVE) PetscCall(TSSetConvergedReason(ts, TS_CONVERGED_USER));
  }
  PetscCall(ProgressUpdate(&run->progress, ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Prepare(Run *run)
{
  const Settings *s = &run->settings;
  PetscReal       t, end;

  PetscFunctionBegin;
  PetscCall(DomainCreateVector(&run->domain, s->model.fields, &run->u));
  PetscCall(IntegratorCreate(s, &run->domain, run->u, &run->system, &run->ts));
  PetscCall(OptionsCheckSpelling());
  PetscCall(TSGetTimeStep(run->ts, &run->first_step));
  if (*s->restart) PetscCall(Restart(run));
  else PetscCall(SetInitialState(s, &run->domain, run->u));
  PetscCall(TSGetTime(run->ts, &t));
  PetscCall(TSGetMaxTime(run->ts, &end));
  UserCheck(t <= end + 1e-13 * PetscAbsReal(end), "the run would start at t = %.6g, after its end; raise -ts_max_time",
            (double)t);
  PetscCall(CheckReactions(s, &run->domain, t, run->u));
  PetscCall(TermsCheckFinite(run->system.terms, t, run->u));
  PetscCall(StopsCreate(&s->model, run->ts, &run->system.stops));
  PetscCall(WarnOfShortFeatures(&s->model, &run->domain, run->ts));
  if (s->steady > 0) PetscCall(SteadyStateTestUpdate(&run->steady, s->steady, t, run->u));
  if (!access(s->checkpoint, F_OK) && !*s->restart)
    Warn("%s exists, and this run starts from the beginning; -restart %s would go on from it", s->checkpoint,
         s->checkpoint);
  PetscCall(TSSetApplicationContext(run->ts, run));
  PetscCall(TSSetPreStep(run->ts, BeforeStep));
  PetscCall(TSSetPostStep(run->ts, AfterStep));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(Run *run)
{
  const PetscErrorCode code = TSSolve(run->ts, run->u);
  TSConvergedReason    reason;
  PetscReal            t;

  PetscFunctionBegin;
  ProgressClear();
  PetscCall(TSGetConvergedReason(run->ts, &reason));
  PetscCall(TSGetTime(run->ts, &t));
  if (code && reason < 0)
    ExtendFailure("; the run ended at t = %.6g: -ts_adapt_monitor shows why, and a smaller " EXPRK_OPTION_STEP
                  " may help",
                  (double)t);
  PetscCall(code);
  UserCheck(reason >= 0,
            "the step from t = %.6g failed (%s): -ts_adapt_monitor shows why, and a smaller " EXPRK_OPTION_STEP
            " may help",
            (double)t, TSConvergedReasons[reason]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Integrate(Run *run)
{
  static const char *const statuses[] = {[TIMER_CONTINUE]       = "finished",
                                         [TIMER_SAVE]           = "finished",
                                         [TIMER_STOP_WALL_TIME] = "stopped before -wall_time",
                                         [TIMER_STOP_SIGNAL]    = "stopped by a signal"};
  TSConvergedReason        reason;
  PetscReal                t, end;
  double                   seconds;

  PetscFunctionBegin;
  PetscCall(OutputStart(&run->output, &run->domain, run->ts));
  PetscCall(ProgressStart(&run->progress, run->ts));
  PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD));
  seconds = run->timer.last_step = MPI_Wtime();
  PetscCall(Solve(run));
  seconds = MPI_Wtime() - seconds;
  PetscCall(TSGetSolveTime(run->ts, &t));
  if (run->action <= TIMER_SAVE) {
    PetscCall(OutputFinish(&run->output, run->ts, run->u));
    if (*run->settings.checkpoint) PetscCall(Save(run, t, run->u));
  }
  PetscCall(TSGetConvergedReason(run->ts, &reason));
  PetscCall(TSGetMaxTime(run->ts, &end));
  if (run->settings.steady > 0 && !run->steady.reached && run->action <= TIMER_SAVE)
    Warn("no steady state by t = %.6g, where the rate of change is %.3g; raise -ts_max_time", (double)t,
         (double)run->steady.rate);
  PetscCall(ViewSummary(run->ts,
                        run->steady.reached                     ? "finished at a steady state"
                        : reason == TS_CONVERGED_ITS && t < end ? "finished at -ts_max_steps"
                                                                : statuses[run->action],
                        seconds));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Execute(Run *run)
{
  const Settings *s = &run->settings;
  PetscBool       helping;

  PetscFunctionBegin;
  PetscCall(SettingsFromOptions(&run->settings));
  PetscCall(TimerFromOptions(s, &run->timer));
  PetscCall(OutputFromOptions(s, &run->output));
  if (s->kind == DOMAIN_GRID) PetscCall(GridCreate(s, &run->domain));
  else PetscCall(NetworkCreate(s, OutputDrawsEdges(&run->output), &run->domain));
  PetscCall(PetscOptionsHasHelp(NULL, &helping));
  if (s->kind != DOMAIN_GRID) PetscCall(NetworkLocateNodes(s, &run->domain));
  if (s->graph_info) {
    PetscCall(OptionsCheckSpelling());
    PetscCall(NetworkViewInfo(s, &run->domain));
  } else {
    PetscCall(DataRead(&s->model, &run->domain));
    PetscCall(Prepare(run));
    if (!helping) PetscCall(Integrate(run));
  }
  if (!helping) PetscCall(OptionsWarnUnused());
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunFromOptions(PetscBool *stopped)
{
  Run *run;

  PetscFunctionBegin;
  PetscCall(PetscNew(&run));
  PetscCall(Execute(run));
  *stopped = (PetscBool)(run->action > TIMER_SAVE);
  PetscCall(TSDestroy(&run->ts));
  PetscCall(VecDestroy(&run->u));
  PetscCall(SystemDestroy(&run->system));
  PetscCall(OutputDestroy(&run->output));
  PetscCall(DomainDestroy(&run->domain));
  PetscCall(VecDestroy(&run->steady.before));
  ModelDestroy(&run->settings.model);
  PetscCall(PetscFree(run));
  PetscFunctionReturn(PETSC_SUCCESS);
}
