/* Decides after each step whether to save or stop: by the clock, or because a signal reached any rank */
#include <signal.h>
#include "output.h"

#define DEFAULT_INTERVAL 600

static volatile sig_atomic_t signalled;

static void NoteSignal(int number)
{
  (void)number;
  signalled = 1;
}

/* Seconds, or M:S, H:M:S or D-H:M:S as squeue prints them; negative if it is none of these */
static double ParseDuration(const char text[])
{
  const char *dash = strchr(text, ':') ? strchr(text, '-') : NULL;
  char       *end;
  double      seconds = 0, days = 0;
  int         parts = 0;

  if (dash) {
    days = strtod(text, &end);
    if (end != dash) return -1;
    text = dash + 1;
  }
  do {
    const double part = strtod(text, &end);

    if (end == text || part < 0 || !isfinite(part)) return -1;
    seconds = 60 * seconds + part;
    text    = end + 1;
  } while (++parts < 3 && *end == ':');
  return *end || (dash && parts < 3) ? -1 : 86400 * days + seconds;
}

static PetscErrorCode GetDuration(const Settings *s, const char name[], double *seconds)
{
  char      text[64] = "";
  PetscBool set;

  PetscFunctionBegin;
  PetscCall(PetscOptionsGetString(NULL, NULL, name, text, sizeof text, &set));
  if (!set) PetscFunctionReturn(PETSC_SUCCESS);
  UserCheck(*s->checkpoint, "%s needs -checkpoint FILE", name);
  *seconds = ParseDuration(text);
  UserCheck(*seconds >= 0, "%s %s: give seconds, or a time such as 1:30:00 or 2-12:00:00", name, text);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WatchFromOptions(const Settings *s, Watch *watch)
{
  struct sigaction action = {.sa_flags = SA_RESTART};

  PetscFunctionBegin;
  watch->interval = DEFAULT_INTERVAL;
  watch->limit    = HUGE_VAL;
  watch->start = watch->last_save = watch->last_step = MPI_Wtime();
  PetscCall(GetDuration(s, "-checkpoint_interval", &watch->interval));
  PetscCall(GetDuration(s, "-wall_time", &watch->limit));
  /* With nothing to save, a signal ends the run at once and without PETSc's traceback */
  action.sa_handler = *s->checkpoint ? NoteSignal : SIG_DFL;
  (void)sigemptyset(&action.sa_mask);
  (void)sigaction(SIGTERM, &action, NULL);
  (void)sigaction(SIGUSR1, &action, NULL);
  action.sa_flags |= SA_RESETHAND; /* a second Ctrl-C does not wait for the step */
  (void)sigaction(SIGINT, &action, NULL);
  (void)signal(SIGPIPE, SIG_IGN); /* Ctrl-C also ends a tee that takes the output */
  (void)signal(SIGXFSZ, SIG_IGN); /* so that a file over the limit is an error that is reported */
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WatchAfterStep(Watch *watch, Verdict *verdict)
{
  const double now     = MPI_Wtime();
  int          highest = WATCH_GO_ON;

  PetscFunctionBegin;
  watch->longest_step = PetscMax(watch->longest_step, now - watch->last_step);
  watch->last_step    = now;
  if (now - watch->last_save >= watch->interval) highest = WATCH_SAVE;
  /* The hundredth is for the launcher, and for a first save, whose cost is not yet known */
  if (now - watch->start + 2 * (watch->longest_step + watch->longest_save) >= 0.99 * watch->limit)
    highest = WATCH_WALL_TIME;
  if (signalled) highest = WATCH_SIGNAL;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &highest, 1, MPI_INT, MPI_MAX, PETSC_COMM_WORLD));
  *verdict = (Verdict)highest;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void WatchAfterSave(Watch *watch)
{
  watch->last_save    = MPI_Wtime();
  watch->longest_save = PetscMax(watch->longest_save, watch->last_save - watch->last_step);
  watch->last_step    = watch->last_save;
}
