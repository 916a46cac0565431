/* One line that is redrawn on a terminal, or plain lines at growing intervals in a log */
#include <unistd.h>
#include "output.h"

/* The first steps are short and pay for set-ups, so the time left is shown only after this much of the run */
#define ESTIMATE_MIN_SECONDS      2
#define ESTIMATE_MIN_STEPS        5
#define ESTIMATE_MIN_FRACTION     0.05
#define ESTIMATE_SUFFICIENT_STEPS 100 /* whatever the fraction of the run */

static PetscBool drawn;

/* Open MPI gives each rank a terminal, even when the output of mpiexec goes to a file; so look at that of mpiexec */
PetscBool IsTerminal(void)
{
  const char *kind = getenv("TERM");
  char        link[64], target[64] = "";

  if (!isatty(STDOUT_FILENO) || !kind || !strcmp(kind, "dumb")) return PETSC_FALSE;
  if (!getenv("OMPI_COMM_WORLD_SIZE")) return PETSC_TRUE;
  (void)snprintf(link, sizeof link, "/proc/%ld/fd/1", (long)getppid());
  if (readlink(link, target, sizeof target - 1) < 0) return PETSC_FALSE;
  return (PetscBool)(!strncmp(target, "/dev/pts/", 9) || !strncmp(target, "/dev/tty", 8));
}

PetscErrorCode ProgressStart(Progress *progress, TS ts)
{
  char *options;

  PetscFunctionBegin;
  /* The lines of monitors would run into one that is redrawn */
  PetscCall(PetscOptionsGetAll(NULL, &options));
  progress->terminal = (PetscBool)(IsTerminal() && !strstr(options, "_monitor") && !strstr(options, "_reason"));
  PetscCall(PetscFree(options));
  PetscCall(TSGetTime(ts, &progress->from));
  PetscCall(TSGetMaxTime(ts, &progress->to));
  PetscCall(TSGetStepNumber(ts, &progress->steps));
  progress->start = MPI_Wtime();
  progress->next  = progress->terminal ? 0 : 5;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void ProgressClear(void)
{
  if (drawn) (void)fputs("\r\033[K", stdout);
  drawn = PETSC_FALSE;
}

PetscErrorCode ProgressUpdate(Progress *progress, TS ts)
{
  const double      elapsed = MPI_Wtime() - progress->start;
  TSConvergedReason reason;
  PetscReal         t, step;
  PetscInt          steps;
  double            done;
  long              left;
  char              estimate[48] = "";

  PetscFunctionBegin;
  PetscCall(TSGetConvergedReason(ts, &reason));
  if (reason) ProgressClear(); /* before -ts_view */
  if (reason || elapsed < progress->next || !IsRoot()) PetscFunctionReturn(PETSC_SUCCESS);
  progress->next = elapsed + (progress->terminal ? 0.2 : PetscMin(elapsed, 60));
  PetscCall(TSGetTime(ts, &t));
  PetscCall(TSGetTimeStep(ts, &step));
  PetscCall(TSGetStepNumber(ts, &steps));
  done = (t - progress->from) / (progress->to - progress->from);
  /* Adaptive steps start short, so the remainder is estimated with the current step if that is longer than the mean */
  left = lround(
      PetscMin(elapsed * (progress->to - t) / PetscMax(t - progress->from, step * (steps - progress->steps)), 1e9));
  if (elapsed >= ESTIMATE_MIN_SECONDS &&
      steps - progress->steps >= (done >= ESTIMATE_MIN_FRACTION ? ESTIMATE_MIN_STEPS : ESTIMATE_SUFFICIENT_STEPS))
    (void)snprintf(estimate, sizeof estimate, ", %ld:%02ld:%02ld left", left / 3600, left / 60 % 60, left % 60);
  ProgressClear();
  (void)printf("progress: %3.0f%%, t = %.4g, step %" PetscInt_FMT ", dt = %.3g%s%s", floor(100 * done), (double)t,
               steps, (double)step, estimate, progress->terminal ? "" : "\n");
  (void)fflush(stdout);
  drawn = progress->terminal;
  PetscFunctionReturn(PETSC_SUCCESS);
}
