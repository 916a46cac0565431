/*
  Locating a discontinuity of the equation in time, by bisection at a fixed state. The half with the larger change of
  the residual is kept. The change of a smooth function shrinks with the interval, while a jump stays down to the
  rounding of t.
*/
#include "ts/errorcontrol/errorcontrol.h"

/* The function counts as smooth if its change falls below this fraction, in SMOOTH_BISECTIONS bisections in a row */
static const PetscReal SmoothDecrease = 0.75;

enum {
  SMOOTH_BISECTIONS = 3,
  MAX_BISECTIONS    = 200 /* matters only near t = 0, where the floating-point numbers hardly end */
};

/* The largest |x - y| over the size of its row, among the rows where rounding does not explain it */
static PetscErrorCode Change(ErrorControl *c, Vec x, Vec y, PetscReal *change)
{
  Problem           *p    = c->stages->problem;
  const Vec          v[4] = {x, y, MassRowSums(p), JacobianRowSums(p)};
  const PetscScalar *a[4];
  PetscInt           n;

  PetscFunctionBegin;
  *change = 0;
  PetscCall(VecGetLocalSize(x, &n));
  PetscCall(ExprkGetArrays(4, v, a));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal d = PetscAbsScalar(a[0][i] - a[1][i]), row = PetscRealPart(a[2][i] / c->stages->h + a[3][i]);

    if (d > SAMPLE_ROUNDING * PetscAbsScalar(a[0][i]) && d > *change * row) *change = d / row;
  }
  PetscCall(ExprkRestoreArrays(4, v, a));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, change, 1, MPIU_REAL, MPIU_MAX, ProblemComm(p)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Cuts the step at a discontinuity of f or M at the state u, if there is one between the two times */
PetscErrorCode DiscontinuityLocate(ErrorControl *c, SampleKind kind, Vec u, PetscReal from, PetscReal to,
                                   AttemptStatus *status)
{
  Problem  *p      = c->stages->problem;
  PetscReal t[2]   = {PetscMax(from, ClockFirstTime(p)), PetscMin(to, ClockLastTime(p))}, change;
  Vec       r[2]   = {p->work[0], p->work[1]}, r_middle, udot;
  PetscInt  smooth = 0;

  PetscFunctionBegin;
  PetscCall(SamplingGetUdot(c, kind, &udot));
  for (PetscInt k = 0; k < 2; k++) PetscCall(ProgramResidual(p, t[k], u, udot, r[k]));
  PetscCall(Change(c, r[0], r[1], &change));
  if (change == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ErrorControlAllocate(c, 1, c->samples));
  r_middle = c->samples[0];
  for (PetscInt count = 0; count < MAX_BISECTIONS; count++) {
    const PetscReal middle = (t[0] + t[1]) / 2;
    PetscReal       halves[2];
    int             kept; /* the end of the interval that stays */
    Vec             unused;

    if (middle <= t[0] || middle >= t[1]) break;
    PetscCall(ProgramResidual(p, middle, u, udot, r_middle));
    for (PetscInt k = 0; k < 2; k++) PetscCall(Change(c, r[k], r_middle, &halves[k]));
    kept   = halves[1] > halves[0];
    smooth = halves[kept] < SmoothDecrease * change ? smooth + 1 : 0;
    change = halves[kept];
    if (smooth == SMOOTH_BISECTIONS || change == 0) PetscFunctionReturn(PETSC_SUCCESS);
    unused   = r[!kept];
    t[!kept] = middle;
    r[!kept] = r_middle;
    r_middle = unused;
  }
  StepLimitCutAtDiscontinuity(c, t[1], status);
  PetscFunctionReturn(PETSC_SUCCESS);
}
