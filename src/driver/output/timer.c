/* Decides after each step whether to save or stop: by the clock, or because a signal reached any rank */
#include <signal.h>
#include "output.h"

/* The default of -checkpoint_interval, in seconds */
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

PetscErrorCode TimerFromOptions(const Settings *s, CheckpointTimer *timer)
{
  struct sigaction action = {.sa_flags = SA_RESTART};

  PetscFunctionBegin;
  timer->interval = DEFAULT_INTERVAL;
  timer->limit    = HUGE_VAL;
  timer->start = timer->last_save = timer->last_step = MPI_Wtime();
  PetscCall(GetDuration(s, "-checkpoint_interval", &timer->interval));
  PetscCall(GetDuration(s, "-wall_time", &timer->limit));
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

PetscErrorCode TimerAfterStep(CheckpointTimer *timer, TimerAction *action)
{
  const double now     = MPI_Wtime();
  int          highest = TIMER_CONTINUE;

  PetscFunctionBegin;
  timer->longest_step = PetscMax(timer->longest_step, now - timer->last_step);
  timer->last_step    = now;
  if (now - timer->last_save >= timer->interval) highest = TIMER_SAVE;
  /* The last 1% is reserved for the launcher, and for a first save, whose cost is not yet known */
  if (now - timer->start + 2 * (timer->longest_step + timer->longest_save) >= 0.99 * timer->limit)
    highest = TIMER_STOP_WALL_TIME;
  if (signalled) highest = TIMER_STOP_SIGNAL;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &highest, 1, MPI_INT, MPI_MAX, PETSC_COMM_WORLD));
  *action = (TimerAction)highest;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void TimerAfterSave(CheckpointTimer *timer)
{
  timer->last_save    = MPI_Wtime();
  timer->longest_save = PetscMax(timer->longest_save, timer->last_save - timer->last_step);
  timer->last_step    = timer->last_save;
}
