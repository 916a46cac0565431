/*
  TS compares the signs of the event functions at the two ends of a step. It misses a function that changes sign twice
  within one, and up to PETSc 3.20 it misplaces the second of two events. So the event functions are sampled along the
  chord of the step, which is cut until it holds one sign change at most.
*/
#include "ts/errorcontrol/errorcontrol.h"

enum {
  MAX_BISECTIONS = 30, /* two sign changes that so many do not separate count as one */
  MAX_EVENT_CUTS = 4   /* in a step, since the chord is only a guess of the states within it */
};

typedef struct {
  Stages          *stages;
  ExprkEventValue *values; /* of the event functions at the latest sample */
} Events;

/*
  Sets `after` to the signs at the fraction theta of the step, and counts those that differ from `before`. A sign in
  `before` that is still 0 takes the new value.
*/
static PetscErrorCode CountSignChanges(Events *e, PetscReal theta, int before[], int after[], PetscInt *count)
{
  Problem *p     = e->stages->problem;
  TSEvent  event = p->ts->event;
  Vec      u;

  PetscFunctionBegin;
  PetscCall(StagesChord(e->stages, theta, p->work[0]));
  PetscCall(ProblemToProgram(p, BUFFER_U, p->work[0], &u));
  PetscCallBack("TSEvent indicator",
                ExprkEventIndicator(event)(p->ts, p->t + theta * e->stages->h, u, e->values, event->ctx));
  *count = 0;
  for (PetscInt i = 0; i < event->nevents; i++) {
    const PetscReal value = PetscRealPart(e->values[i]);

    after[i] = PetscAbsReal(value) <= event->vtol[i] ? before[i] : value > 0 ? 1 : -1;
    if (!before[i]) before[i] = after[i];
    *count += after[i] != before[i];
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, count, 1, MPIU_INT, MPI_MAX, ProblemComm(p)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* *theta is a fraction of the step that holds the first sign change and no other. All signs are zero on entry. */
static PetscErrorCode IsolateFirstChange(Events *e, PetscInt intervals, int initial[], int changed[], int scratch[],
                                         PetscReal *theta)
{
  PetscInt  count = 0, k = 0;
  PetscReal from, to;

  PetscFunctionBegin;
  *theta = 1;
  for (; k <= intervals && !count; k++)
    PetscCall(CountSignChanges(e, (PetscReal)k / intervals, initial, changed, &count));
  from = (PetscReal)(k - 2) / intervals;
  to   = (PetscReal)(k - 1) / intervals;
  for (PetscInt i = 0; i < MAX_BISECTIONS && count > 1; i++) { /* several functions have changed within one interval */
    const PetscReal middle = (from + to) / 2;
    PetscInt        in_first_half;

    PetscCall(CountSignChanges(e, middle, initial, scratch, &in_first_half));
    if (in_first_half == 1) {
      *theta = middle;
      PetscFunctionReturn(PETSC_SUCCESS);
    }
    if (in_first_half) to = middle;
    else from = middle;
  }
  to = (PetscReal)(k - 1) / intervals;
  for (count = 0; k <= intervals && !count; k++)
    PetscCall(CountSignChanges(e, (PetscReal)k / intervals, changed, scratch, &count));
  if (count) *theta = to;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For an attempt that is otherwise good */
PetscErrorCode EventsTest(ErrorControl *c, AttemptStatus *status)
{
  Problem       *p = c->stages->problem;
  const PetscInt n = p->ts->event->nevents;
  Events         e = {.stages = c->stages};
  PetscReal      theta, end;
  int           *initial, *changed, *scratch;

  PetscFunctionBegin;
  if (c->counts.event_cuts >= MAX_EVENT_CUTS) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscCalloc4(n, &e.values, n, &initial, n, &changed, n, &scratch));
  PetscCall(IsolateFirstChange(&e, SamplingIntervals(c), initial, changed, scratch, &theta));
  PetscCall(PetscFree4(e.values, initial, changed, scratch));
  end = p->t + theta * c->stages->h;
  if (theta == 1 || end == p->t) PetscFunctionReturn(PETSC_SUCCESS);
  c->counts.event_cuts++;
  StepLimitCut(c, end, status);
  PetscFunctionReturn(PETSC_SUCCESS);
}
