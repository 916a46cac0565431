/*
  TS compares the signs of the event functions at the two ends of a step. It misses a function that changes sign twice
  within one, and up to PETSc 3.20 it misplaces the second of two events. So a step may hold one crossing at most.
*/
#include "ts/check/check.h"

enum { MOST_HALVINGS = 30 };  /* crossings that are closer than that count as one */
enum { MOST_EVENT_CUTS = 4 }; /* in a step: the states between its ends are only guessed */

typedef struct {
  Checker         *check;
  PetscInt         n;
  ExprkEventValue *values;
  int             *signs[2]; /* before the first crossing, and at the last sample */
} Watch;

/* How many functions have another sign than `before`, which becomes theirs where it is not yet known */
static PetscErrorCode CountCrossings(Watch *w, PetscReal theta, int before[], int after[], PetscInt *count)
{
  Stages  *s     = w->check->stages;
  Problem *p     = s->problem;
  TSEvent  event = p->ts->event;
  Vec      u;

  PetscFunctionBegin;
  PetscCall(ExprkCombine(p->work[0], 2, (PetscScalar[2]){1 - theta, theta}, (Vec[2]){s->U[0], StagesSolution(s)}));
  PetscCall(ProblemShow(p, 0, p->work[0], &u));
  PetscCallBack("TSEvent indicator", ExprkEventIndicator(event)(p->ts, p->t + theta * s->h, u, w->values, event->ctx));
  *count = 0;
  for (PetscInt i = 0; i < w->n; i++) {
    const PetscReal value = PetscRealPart(w->values[i]);

    after[i] = PetscAbsReal(value) <= event->vtol[i] ? before[i] : value > 0 ? 1 : -1;
    if (!before[i]) before[i] = after[i];
    *count += after[i] != before[i];
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, count, 1, MPIU_INT, MPI_MAX, ProblemComm(p)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* *theta is the part of the step that holds the first crossing and no other */
static PetscErrorCode FindEnd(Watch *w, PetscInt samples, PetscReal *theta)
{
  PetscInt  count = 0, k = 0;
  PetscReal from, to;

  PetscFunctionBegin;
  *theta = 1;
  for (; k <= samples && !count; k++)
    PetscCall(CountCrossings(w, (PetscReal)k / samples, w->signs[0], w->signs[1], &count));
  from = (PetscReal)(k - 2) / samples, to = (PetscReal)(k - 1) / samples;
  for (PetscInt i = 0, inside = count; i < MOST_HALVINGS && count > 1; i++) {
    PetscCall(CountCrossings(w, (from + to) / 2, w->signs[0], w->signs[1] + w->n, &inside));
    *(inside ? &to : &from) = (from + to) / 2;
    if (inside != 1) continue;
    *theta = to;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  to = (PetscReal)(k - 1) / samples;
  for (count = 0; k <= samples && !count; k++)
    PetscCall(CountCrossings(w, (PetscReal)k / samples, w->signs[1], w->signs[0], &count));
  if (count) *theta = to;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For an attempt that is otherwise good; `spacing` is the longest time that may go unsampled, or 0 for any */
PetscErrorCode CheckEvents(Checker *c, PetscReal spacing, Verdict *verdict)
{
  Problem        *p = c->stages->problem;
  const PetscReal h = c->stages->h;
  Watch           w = {.check = c, .n = p->ts->event->nevents};
  PetscReal       theta;

  PetscFunctionBegin;
  if (c->event_cuts >= MOST_EVENT_CUTS) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscCalloc3(w.n, &w.values, w.n, &w.signs[0], 2 * w.n, &w.signs[1]));
  PetscCall(FindEnd(&w, spacing > 0 ? (PetscInt)PetscCeilReal(PetscMin(h / spacing, 2 / c->resolution)) : 1, &theta));
  PetscCall(PetscFree3(w.values, w.signs[0], w.signs[1]));
  if (theta == 1 || p->t + theta * h == p->t) PetscFunctionReturn(PETSC_SUCCESS);
  c->event_cuts++;
  c->limit = p->t + theta * h;
  c->jump  = PETSC_FALSE;
  *verdict = VERDICT_CUT;
  PetscFunctionReturn(PETSC_SUCCESS);
}
