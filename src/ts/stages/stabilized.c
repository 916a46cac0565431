/*
  A stabilized explicit step, with the coefficients of schemes/stabilized.c: a three-term recurrence that damps the
  stiff modes, and then four Runge-Kutta stages that restore order 4. It needs neither A nor a phi evaluation.

  U[1] holds the end of the recurrence, U[2] to U[4] the finishing stages, and D[1] to D[4] the residuals -f at U[1] to
  U[4].
*/
#include "ts/stages/stages.h"

/* A stage has diverged if it exceeds the size of the state plus that of an Euler step by this factor */
static const PetscReal MaxStageGrowth = 3;

enum { FINISH = STABILIZED_FINISH };

#define SecondToLast(s) ((s)->D[FINISH + 1]) /* value of the recurrence */

/* Whether an entry exceeds the bound or is NaN. It is several times as fast as VecNorm(). */
EXPRK_KERNEL static int Exceeds(PetscInt n, const PetscScalar x[], PetscReal bound)
{
  int64_t any = 0;

  for (PetscInt i = 0; i < n; i++) any |= !(PetscAbsScalar(x[i]) <= bound);
  return any != 0;
}

/* r = -f at the node c. An unstable recurrence would soon overflow, so the program is not called beyond the bound. */
static PetscErrorCode Evaluate(Stages *s, PetscReal c, Vec u, PetscReal bound, Vec r)
{
  const PetscScalar *x;
  PetscInt           n;
  int                diverged;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(VecGetArrayRead(u, &x));
  diverged = Exceeds(n, x, bound);
  PetscCall(VecRestoreArrayRead(u, &x));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &diverged, 1, MPI_INT, MPI_LOR, ProblemComm(s->problem)));
  if (diverged) s->state = STAGES_DIVERGED;
  else PetscCall(ProblemResidual(s->problem, ProblemStageTime(s->problem, c), u, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The values alternate between two vectors, in such an order that the last one is U[1] */
static PetscErrorCode RunRecurrence(Stages *s, PetscReal bound)
{
  const Stabilized *m   = &s->stabilized;
  Vec               old = s->U[0], now = m->degree % 2 ? s->U[1] : SecondToLast(s);

  PetscFunctionBegin;
  PetscCall(VecWAXPY(now, s->h * m->steps[0], s->problem->F, old));
  for (PetscInt j = 1; j < m->degree; j++) {
    const PetscScalar c[3] = {-m->momentum[j], 1 + m->momentum[j], -s->h * m->steps[j]};
    const Vec         next = now == s->U[1] ? SecondToLast(s) : s->U[1];

    PetscCall(Evaluate(s, m->nodes[j], now, bound, s->D[1]));
    if (s->state != STAGES_RUNNING) break;
    PetscCall(ExprkCombine(next, 3, c, (Vec[3]){old, now, s->D[1]}));
    old = now;
    now = next;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* u from the weights of StabilizedWeights() */
static PetscErrorCode CombineTerms(Stages *s, const PetscScalar w[STABILIZED_TERMS], Vec u)
{
  const Vec   terms[FINISH + 3] = {s->U[0], s->U[1], SecondToLast(s), s->D[1], s->D[2], s->D[3], s->D[4]};
  PetscScalar c[FINISH + 3]     = {1 - w[FINISH], w[FINISH] + w[FINISH + 1], -w[FINISH + 1]};

  for (PetscInt j = 0; j < FINISH; j++) c[3 + j] = -s->h * w[j];
  return ExprkCombine(u, FINISH + 3, c, terms);
}

PetscErrorCode StabilizedDenseOutput(Stages *s, PetscReal theta, Vec u)
{
  PetscScalar w[STABILIZED_TERMS];

  PetscFunctionBegin;
  PetscCall(StabilizedWeights(&s->stabilized, theta, PETSC_FALSE, w));
  PetscCall(CombineTerms(s, w, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StabilizedAttempt(Stages *s)
{
  const Stabilized *m = &s->stabilized;
  Problem          *p = s->problem;
  PetscScalar       embedded[STABILIZED_TERMS];
  PetscReal         bound;

  PetscFunctionBegin;
  PetscCall(VecNorm(p->F, NORM_INFINITY, &bound));
  bound = MaxStageGrowth * (StateMagnitude(p) + s->h * bound);
  PetscCall(RunRecurrence(s, bound));
  for (PetscInt i = 0; i <= FINISH && s->state == STAGES_RUNNING; i++) {
    PetscScalar c[FINISH + 1] = {1};

    for (PetscInt j = 0; j < i; j++) c[j + 1] = -s->h * m->a[i][j];
    if (i) PetscCall(ExprkCombine(s->U[i + 1], i + 1, c, (Vec[]){s->U[1], s->D[1], s->D[2], s->D[3], s->D[4]}));
    if (i < FINISH) PetscCall(Evaluate(s, m->c[i], s->U[i + 1], bound, s->D[i + 1]));
  }
  if (s->state != STAGES_RUNNING) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(StabilizedWeights(m, 1, PETSC_TRUE, embedded));
  PetscCall(CombineTerms(s, embedded, StagesEmbedded(s)));
  s->end   = (Point){p->t + s->h, 1, s->U[FINISH], s->D[FINISH], NULL};
  s->done  = STAGES_FIRST_TERM;
  s->state = STAGES_DONE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
