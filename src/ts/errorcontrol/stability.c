/*
  Whether a stabilized explicit step was stable. Its error estimate shows an unstable mode only when that has grown to
  the tolerance, but one that is far below may matter all the same, as a radical does in a reaction.

  So the spectral radius of the Jacobian J is bounded in every step, by one step of a power iteration on finite
  differences. The iterate x is clipped to the typical magnitudes s:

    x <- clip(IterateGain J x / |J x| + RandomSignWeight s sign(random), -s, s).

  It soon has the worst signs in the stiffest rows, so that |J x| is their row sum. And it keeps a good part of every
  unknown, so an eigenvalue that has just sprung up shows at once.
*/
#include "ts/errorcontrol/errorcontrol.h"

static const PetscReal Increment        = 1e-7; /* of the finite difference, over the typical magnitudes */
static const PetscReal IterateGain      = 2;    /* saturates the rows that are nearly the stiffest */
static const PetscReal RandomSignWeight = 0.5;  /* keeps every unknown in the iterate */
static const PetscReal SaturatingGain   = 1e30; /* leaves only the signs of the iterate */
static const PetscReal ProbeMedian      = 0.55; /* of z_i / s_i, which turns the probe vector into random signs */
/* A step that exceeds its stability interval by more counts as if by this factor, so that the wlte stays finite */
static const PetscReal MaxExcess = 1e3;

PetscErrorCode StabilityReset(ErrorControl *c)
{
  return VecDestroy(&c->stability.iterate);
}

EXPRK_KERNEL static void Clip(PetscInt n, const PetscScalar z[], const PetscScalar magnitudes[],
                              const PetscScalar image[], PetscReal gain, PetscScalar iterate[])
{
  const PetscReal weight = gain > 0 ? RandomSignWeight : 1;

  for (PetscInt i = 0; i < n; i++) {
    const PetscReal   s    = PetscRealPart(magnitudes[i]);
    const PetscScalar next = gain * image[i] + copysign(weight * s, PetscRealPart(z[i]) - ProbeMedian * s);

    iterate[i] = next * (s / PetscMax(PetscAbsScalar(next), s));
  }
}

/* The iterate becomes gain * image plus random signs, clipped; for the gain 0, the random signs alone */
static PetscErrorCode SetIterate(ErrorControl *c, Vec image, PetscReal gain)
{
  const Vec          v[3] = {ProbeVector(c->stages->problem), TypicalMagnitudes(c->stages->problem), image};
  const PetscScalar *a[3];
  PetscScalar       *iterate;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(image, &n));
  PetscCall(ExprkGetArrays(3, v, a));
  PetscCall(VecGetArrayWrite(c->stability.iterate, &iterate));
  Clip(n, a[0], a[1], a[2], gain, iterate);
  PetscCall(VecRestoreArrayWrite(c->stability.iterate, &iterate));
  PetscCall(ExprkRestoreArrays(3, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Creates the iterate, or brings it to the typical magnitudes if those have changed */
static PetscErrorCode PrepareIterate(ErrorControl *c)
{
  Problem         *p    = c->stages->problem;
  StabilityTest   *test = &c->stability;
  PetscObjectState state;

  PetscFunctionBegin;
  PetscCall(PetscObjectStateGet((PetscObject)TypicalMagnitudes(p), &state));
  if (!test->iterate) {
    PetscCall(ErrorControlAllocate(c, 1, &test->iterate));
    PetscCall(SetIterate(c, ProbeVector(p), 0));
  } else if (state != test->magnitudes_state) {
    PetscCall(VecCopy(test->iterate, p->work[0]));
    PetscCall(SetIterate(c, p->work[0], SaturatingGain));
  }
  test->magnitudes_state = state;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* base = u, but moved away from zero wherever the difference could cross that, since f may be undefined beyond */
static PetscErrorCode MoveAwayFromZero(Problem *p, Vec u, Vec base, int *moved)
{
  const Vec          v[2] = {u, TypicalMagnitudes(p)};
  const PetscScalar *a[2];
  PetscScalar       *out;
  PetscInt           n;

  PetscFunctionBegin;
  *moved = 0;
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(ExprkGetArrays(2, v, a));
  PetscCall(VecGetArrayWrite(base, &out));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal distance = 2 * Increment * PetscRealPart(a[1][i]);

    out[i] = a[0][i];
    if (!(PetscAbsScalar(out[i]) < distance)) continue;
    out[i] += PetscRealPart(out[i]) < 0 ? -distance : distance;
    *moved = 1;
  }
  PetscCall(VecRestoreArrayWrite(base, &out));
  PetscCall(ExprkRestoreArrays(2, v, a));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, moved, 1, MPI_INT, MPI_LOR, ProblemComm(p)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the spectral radius at a point, with one evaluation of f for each iteration */
PetscErrorCode StabilityMeasureRadius(ErrorControl *c, Point at, PetscInt iterations)
{
  Problem   *p = c->stages->problem;
  const Vec *w = p->work;
  int        moved;

  PetscFunctionBegin;
  PetscCall(PrepareIterate(c));
  PetscCall(MoveAwayFromZero(p, at.u, w[2], &moved));
  if (moved) {
    PetscCall(ErrorControlAllocate(c, 1, c->work));
    at = (Point){at.t, 1, w[2], c->work[0], NULL};
    PetscCall(ProblemResidual(p, at.t, at.u, at.r));
  }
  for (PetscInt k = 0; k < iterations; k++) {
    PetscReal sum, norm;

    PetscCall(ExprkCombine(w[0], 2, (PetscScalar[2]){1, Increment}, (Vec[2]){at.u, c->stability.iterate}));
    PetscCall(ProblemResidual(p, at.t, w[0], w[1]));
    PetscCall(VecAXPY(w[1], -at.sign, at.r));
    PetscCall(VecNorm(w[1], NORM_1, &sum)); /* unlike a maximum, a sum keeps a NaN */
    PetscCall(NormsRelative(p, w[1], &norm));
    if (!(sum + norm < PETSC_MAX_REAL * Increment)) { /* f is undefined beside the point */
      c->stability.radius = PetscSqrtReal(PETSC_MAX_REAL);
      break;
    }
    PetscCall(SetIterate(c, w[1], norm > EXPRK_TINY ? IterateGain / norm : 0));
    c->stability.radius = norm / Increment;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Measures the spectral radius at the end of an attempt that is otherwise good, and raises the wlte to match */
PetscErrorCode StabilityTestStep(ErrorControl *c)
{
  Stages   *s = c->stages;
  PetscReal excess;

  PetscFunctionBegin;
  c->stability.radius = 0;
  if (c->wlte <= 1) PetscCall(StabilityMeasureRadius(c, s->end, 1));
  excess = s->h * c->stability.radius / StabilityInterval(s->stabilized.degree);
  if (excess > 1) c->wlte = PetscMax(c->wlte, PetscPowRealInt(PetscMin(excess, MaxExcess), ErrorControlOrder(c)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
