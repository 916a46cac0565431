/*
  Times TSSolve() in any program, unchanged, when loaded by LD_PRELOAD. It prints lines "race name: value". A
  TSAdjointSolve() adds to the time, and its gradient replaces the state.

    RACE_STATE   the file for the final state
    RACE_LIMIT   the seconds after which the run is given up
    RACE_CPU     if set, seconds are those of the processor, not of the clock
*/
#define _GNU_SOURCE
#include "sys/compat.h"
#include <dlfcn.h>
#include <signal.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

static double forward_seconds;

static void GiveUp(int number)
{
  static const char text[] = "race status: late\n";

  _exit(write(STDOUT_FILENO, text, sizeof(text) - 1) < 0 ? 1 : 124);
}

/* A limit of 0 stops the timer */
static void SetLimit(PetscBool cpu, double seconds)
{
  const struct itimerval timer = {.it_value = {(time_t)seconds, (suseconds_t)(1e6 * fmod(seconds, 1))}};

  (void)signal(cpu ? SIGPROF : SIGALRM, GiveUp);
  (void)setitimer(cpu ? ITIMER_PROF : ITIMER_REAL, &timer, NULL);
}

static double Seconds(PetscBool cpu)
{
  struct timespec now;

  (void)clock_gettime(cpu ? CLOCK_THREAD_CPUTIME_ID : CLOCK_MONOTONIC, &now);
  return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

/* From Linux, or else 0. getrusage() would count the peak of the process that started this one. */
static double PeakMiB(void)
{
  FILE  *status = fopen("/proc/self/status", "r");
  char   line[256];
  double peak = 0;

  while (status && fgets(line, sizeof(line), status))
    if (!strncmp(line, "VmHWM:", 6)) peak = strtod(line + 6, NULL) / 1024;
  if (status) (void)fclose(status);
  return peak;
}

static PetscErrorCode Report(TS ts, double seconds)
{
  MPI_Comm  comm   = PetscObjectComm((PetscObject)ts);
  double    memory = PeakMiB();
  PetscReal t, end;
  PetscInt  steps, rejected;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &memory, 1, MPI_DOUBLE, MPI_SUM, comm));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &seconds, 1, MPI_DOUBLE, MPI_MAX, comm));
  PetscCall(TSGetSolveTime(ts, &t));
  PetscCall(TSGetMaxTime(ts, &end));
  PetscCall(TSGetStepNumber(ts, &steps));
  PetscCall(TSGetStepRejections(ts, &rejected));
  PetscCall(PetscPrintf(
      comm, "race status: %s\nrace seconds: %.6f\nrace MiB: %.0f\nrace steps: %d\nrace rejected: %d\n",
      PetscAbsReal(t - end) <= 1e-12 * end ? "finished" : "stopped", seconds, memory, (int)steps, (int)rejected));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Save(Vec u, const char file[])
{
  PetscViewer viewer;

  PetscFunctionBegin;
  PetscCall(PetscViewerBinaryOpen(PetscObjectComm((PetscObject)u), file, FILE_MODE_WRITE, &viewer));
  PetscCall(VecView(u, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

__attribute__((visibility("default"))) PetscErrorCode TSSolve(TS ts, Vec u)
{
  PetscErrorCode (*solve)(TS, Vec) = (PetscErrorCode(*)(TS, Vec))dlsym(RTLD_NEXT, "TSSolve");
  const char     *file = getenv("RACE_STATE"), *limit = getenv("RACE_LIMIT");
  const PetscBool cpu = (PetscBool)(getenv("RACE_CPU") != NULL);
  double          seconds;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Barrier(PetscObjectComm((PetscObject)ts)));
  SetLimit(cpu, limit ? strtod(limit, NULL) : 0);
  seconds = Seconds(cpu);
  PetscCall(solve(ts, u));
  seconds = Seconds(cpu) - seconds;
  SetLimit(cpu, 0);
  PetscCall(Report(ts, seconds));
  forward_seconds = seconds;
  PetscCall(TSGetSolution(ts, &u));
  if (file) PetscCall(Save(u, file));
  PetscFunctionReturn(PETSC_SUCCESS);
}

__attribute__((visibility("default"))) PetscErrorCode TSAdjointSolve(TS ts)
{
  PetscErrorCode (*solve)(TS) = (PetscErrorCode(*)(TS))dlsym(RTLD_NEXT, "TSAdjointSolve");
  const char     *file = getenv("RACE_STATE"), *limit = getenv("RACE_LIMIT");
  const PetscBool cpu = (PetscBool)(getenv("RACE_CPU") != NULL);
  double          seconds;
  Vec            *lambda;

  PetscFunctionBegin;
  SetLimit(cpu, limit ? fmax(strtod(limit, NULL) - forward_seconds, 1e-3) : 0);
  seconds = Seconds(cpu);
  PetscCall(solve(ts));
  seconds = Seconds(cpu) - seconds;
  SetLimit(cpu, 0);
  PetscCall(PetscPrintf(PetscObjectComm((PetscObject)ts), "race seconds: %.6f\nrace adjoint: %.6f\n",
                        forward_seconds + seconds, seconds));
  PetscCall(TSGetCostGradients(ts, NULL, &lambda, NULL));
  if (file) PetscCall(Save(lambda[0], file));
  PetscFunctionReturn(PETSC_SUCCESS);
}
