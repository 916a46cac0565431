/* Where the equation jumps in time, the step ends */
#include "ts/check/check.h"

static const PetscReal Halving = 0.75; /* a difference that shrinks below this part with half the interval is smooth, */
enum { SMOOTH_HALVINGS = 3 };          /* if it does so this often in a row */
enum { MOST_HALVINGS = 200 };

/* The largest difference over the size of its row, without what rounding explains */
static PetscErrorCode Difference(Checker *c, Vec x, Vec y, PetscReal *difference)
{
  Problem           *p    = c->stages->problem;
  const Vec          v[4] = {x, y, p->M ? p->M_sums : p->sizes, p->A_sums};
  const PetscScalar *a[4];
  PetscInt           n;

  PetscFunctionBegin;
  *difference = 0;
  PetscCall(VecGetLocalSize(x, &n));
  PetscCall(ExprkGetArrays(4, v, a));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal d = PetscAbsScalar(a[0][i] - a[1][i]), row = PetscRealPart(a[2][i] / c->stages->h + a[3][i]);

    if (d > CHECK_ROUNDING * PetscAbsScalar(a[0][i]) && d > *difference * row) *difference = d / row;
  }
  PetscCall(ExprkRestoreArrays(4, v, a));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, difference, 1, MPIU_REAL, MPIU_MAX, ProblemComm(p)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Bisects towards the largest change of f(t, u). If that stays down to rounding in t, the step is cut there. */
PetscErrorCode CheckFindJump(Checker *c, Vec u, PetscReal from, PetscReal to, PetscBool inertial, Verdict *verdict)
{
  Problem  *p = c->stages->problem;
  PetscReal whole, halves[2];
  PetscInt  smooth = 0;
  Vec       r[3], spare;

  PetscFunctionBegin;
  from = PetscMax(from, p->window[0]);
  to   = PetscMin(to, p->window[1]);
  r[0] = p->work[0], r[1] = p->work[1];
  PetscCall(CheckBeginSampling(c, inertial));
  PetscCall(CheckSample(c, from, u, r[0]));
  PetscCall(CheckSample(c, to, u, r[1]));
  PetscCall(Difference(c, r[0], r[1], &whole));
  if (whole == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CheckNeed(c, 1, c->samples));
  r[2] = c->samples[0];
  for (PetscInt count = 0; count < MOST_HALVINGS; count++) {
    const PetscReal middle = (from + to) / 2;
    int             later;

    if (middle <= from || middle >= to) break;
    PetscCall(CheckSample(c, middle, u, r[2]));
    for (PetscInt k = 0; k < 2; k++) PetscCall(Difference(c, r[k], r[2], &halves[k]));
    later  = halves[1] > halves[0];
    smooth = halves[later] < Halving * whole ? smooth + 1 : 0;
    whole  = halves[later];
    if (smooth == SMOOTH_HALVINGS || whole == 0) PetscFunctionReturn(PETSC_SUCCESS);
    *(later ? &from : &to) = middle;
    spare = r[!later], r[!later] = r[2], r[2] = spare;
  }
  c->limit = to;
  c->jump  = PETSC_TRUE;
  *verdict = VERDICT_CUT;
  PetscFunctionReturn(PETSC_SUCCESS);
}
