/* The stages of a stabilized step. Row 1 ends the recurrence, and the D_j hold the bare residuals of the finish. */
#include "ts/stages/stages.h"

static const PetscReal Bounded = 3; /* times the size of the state and of its change: a stage beyond has run away */
enum { FINISH = STABILIZED_FINISH };

#define Previous(s) ((s)->D[FINISH + 1]) /* the last value of the recurrence but one */

/* Several times as fast as VecNorm() */
EXPRK_KERNEL static int Exceeds(PetscInt n, const PetscScalar x[], PetscReal bound)
{
  int64_t any = 0;

  for (PetscInt i = 0; i < n; i++) any |= !(PetscAbsScalar(x[i]) <= bound);
  return any != 0;
}

/* An unstable recurrence would soon overflow, and the program is not shown what is on its way there */
static PetscErrorCode Evaluate(Stages *s, PetscReal c, Vec u, PetscReal bound, Vec r)
{
  const PetscScalar *x;
  PetscInt           n;
  int                wild;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(VecGetArrayRead(u, &x));
  wild = Exceeds(n, x, bound);
  PetscCall(VecRestoreArrayRead(u, &x));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &wild, 1, MPI_INT, MPI_LOR, ProblemComm(s->problem)));
  if (wild) s->state = STAGES_RUNAWAY;
  else PetscCall(ProblemResidual(s->problem, ProblemTime(s->problem, c), u, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Its values take turns in two vectors, so that the last one lands in row 1 */
static PetscErrorCode Recur(Stages *s, PetscReal bound)
{
  const Stabilized *m   = &s->stabilized;
  Vec               old = s->U[0], now = m->degree % 2 ? s->U[1] : Previous(s);

  PetscFunctionBegin;
  PetscCall(VecWAXPY(now, s->h * m->steps[0], s->problem->F, old));
  for (PetscInt j = 1; j < m->degree; j++) {
    const PetscScalar c[3] = {-m->momentum[j], 1 + m->momentum[j], -s->h * m->steps[j]};
    Vec               next = now == s->U[1] ? Previous(s) : s->U[1];

    PetscCall(Evaluate(s, m->nodes[j], now, bound, s->D[1]));
    if (s->state != STAGES_GOING) break;
    PetscCall(ExprkCombine(next, 3, c, (Vec[3]){old, now, s->D[1]}));
    old = now, now = next;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Dense output, or the embedded solution */
PetscErrorCode StagesStabilizedOutput(Stages *s, PetscReal theta, PetscBool embedded, Vec u)
{
  PetscScalar w[STABILIZED_TERMS], c[FINISH + 3];

  PetscFunctionBegin;
  PetscCall(StabilizedWeights(&s->stabilized, theta, embedded, w));
  for (PetscInt j = 0; j < FINISH; j++) c[3 + j] = -s->h * w[j];
  c[0] = 1 - w[FINISH], c[1] = w[FINISH] + w[FINISH + 1], c[2] = -w[FINISH + 1];
  PetscCall(ExprkCombine(u, FINISH + 3, c, (Vec[]){s->U[0], s->U[1], Previous(s), s->D[1], s->D[2], s->D[3], s->D[4]}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The whole attempt */
PetscErrorCode StagesStabilize(Stages *s)
{
  const Stabilized *m = &s->stabilized;
  Problem          *p = s->problem;
  PetscReal         bound;

  PetscFunctionBegin;
  PetscCall(VecNorm(p->F, NORM_INFINITY, &bound));
  bound = Bounded * (p->size + s->h * bound);
  PetscCall(Recur(s, bound));
  for (PetscInt i = 0; i <= FINISH && s->state == STAGES_GOING; i++) {
    PetscScalar c[FINISH + 1] = {1};

    for (PetscInt j = 0; j < i; j++) c[j + 1] = -s->h * m->a[i][j];
    if (i) PetscCall(ExprkCombine(s->U[i + 1], i + 1, c, (Vec[]){s->U[1], s->D[1], s->D[2], s->D[3], s->D[4]}));
    if (i < FINISH) PetscCall(Evaluate(s, m->c[i], s->U[i + 1], bound, s->D[i + 1]));
  }
  if (s->state != STAGES_GOING) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(StagesStabilizedOutput(s, 1, PETSC_TRUE, StagesEmbedded(s)));
  s->end   = (Point){p->t + s->h, 1, s->U[FINISH], s->D[FINISH], NULL};
  s->done  = -1;
  s->state = STAGES_DONE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
