/*
  Whether a stabilized step was stable. Its error estimate shows an unstable mode only when that has grown to the
  tolerance, and one that is far below may matter all the same, as a radical does.
*/
#include "ts/check/check.h"

static const PetscReal Wildest   = 1e3;      /* excess that is told apart */
static const PetscReal Increment = 1e-7;     /* of the sizes */
static const PetscReal Gain = 2, Seed = 0.5; /* of the last image and of fresh signs, in the next mode */
static const PetscReal Saturating = 1e30;    /* a gain at which only the signs of the image count */
static const PetscReal Middle     = 0.55;    /* of the probe's noise */

EXPRK_KERNEL static void Clip(PetscInt n, const PetscScalar z[], const PetscScalar sizes[], const PetscScalar image[],
                              PetscReal scale, PetscScalar mode[])
{
  const PetscReal seed = scale > 0 ? Seed : 1;

  for (PetscInt i = 0; i < n; i++) {
    const PetscReal   size = PetscRealPart(sizes[i]);
    const PetscScalar next = scale * image[i] + copysign(seed * size, PetscRealPart(z[i]) - Middle * size);

    mode[i] = next * (size / PetscMax(PetscAbsScalar(next), size));
  }
}

/* The mode becomes its image plus fresh signs, cut off at the sizes; for the scale 0, the signs alone */
static PetscErrorCode Turn(Checker *c, Vec image, PetscReal scale)
{
  const Vec          v[3] = {c->stages->problem->z, c->stages->problem->sizes, image};
  const PetscScalar *a[3];
  PetscScalar       *mode;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(c->mode, &n));
  PetscCall(ExprkGetArrays(3, v, a));
  PetscCall(VecGetArrayWrite(c->mode, &mode));
  Clip(n, a[0], a[1], a[2], scale, mode);
  PetscCall(VecRestoreArrayWrite(c->mode, &mode));
  PetscCall(ExprkRestoreArrays(3, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The mode is cut off at the sizes, which may have changed since it was made. It keeps its signs. */
static PetscErrorCode Rescale(Checker *c)
{
  Problem         *p = c->stages->problem;
  PetscObjectState state;

  PetscFunctionBegin;
  PetscCall(PetscObjectStateGet((PetscObject)p->sizes, &state));
  if (c->mode_sizes && state != c->mode_sizes) {
    PetscCall(VecCopy(c->mode, p->work[0]));
    PetscCall(Turn(c, p->work[0], Saturating));
  }
  c->mode_sizes = state;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* base = u, but moved away from zero wherever the mode could cross that: f may be undefined beyond */
static PetscErrorCode StepAside(Problem *p, Vec u, Vec base, int *moved)
{
  const Vec          v[2] = {u, p->sizes};
  const PetscScalar *a[2];
  PetscScalar       *out;
  PetscInt           n;

  PetscFunctionBegin;
  *moved = 0;
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(ExprkGetArrays(2, v, a));
  PetscCall(VecGetArrayWrite(base, &out));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal room = 2 * Increment * PetscRealPart(a[1][i]);

    out[i] = a[0][i];
    if (PetscAbsScalar(out[i]) < room) out[i] += PetscRealPart(out[i]) < 0 ? -room : room, *moved = 1;
  }
  PetscCall(VecRestoreArrayWrite(base, &out));
  PetscCall(ExprkRestoreArrays(2, v, a));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, moved, 1, MPI_INT, MPI_LOR, ProblemComm(p)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Sets the stiffness to the largest sum of a row of the Jacobian, at one evaluation for each iteration. This is a power
  iteration whose vector is cut off: so it soon has the worst signs where the rates are largest, and keeps a good part of
  every unknown, in which a rate that has sprung up shows at once.
*/
PetscErrorCode CheckMeasureStiffness(Checker *c, Point at, PetscInt iterations)
{
  Problem *p = c->stages->problem;
  Vec     *w = p->work;
  int      moved;

  PetscFunctionBegin;
  if (!c->mode) {
    PetscCall(CheckNeed(c, 1, &c->mode));
    PetscCall(Turn(c, p->z, 0));
  }
  PetscCall(Rescale(c));
  PetscCall(StepAside(p, at.u, w[2], &moved));
  if (moved) {
    PetscCall(CheckNeed(c, 1, c->work));
    at = (Point){at.t, 1, w[2], c->work[0], NULL};
    PetscCall(ProblemResidual(p, at.t, at.u, at.r));
  }
  for (PetscInt k = 0; k < iterations; k++) {
    PetscReal sum;

    PetscCall(ExprkCombine(w[0], 2, (PetscScalar[2]){1, Increment}, (Vec[2]){at.u, c->mode}));
    PetscCall(ProblemResidual(p, at.t, w[0], w[1]));
    PetscCall(VecAXPY(w[1], -at.sign, at.r));
    PetscCall(VecNorm(w[1], NORM_1, &sum));
    PetscCall(ProblemRelativeSize(p, w[1], &c->stiffness));
    if (!(sum + c->stiffness < PETSC_MAX_REAL * Increment)) { /* f is undefined beside the point */
      c->stiffness = PetscSqrtReal(PETSC_MAX_REAL);
      break;
    }
    PetscCall(Turn(c, w[1], c->stiffness > EXPRK_TINY ? Gain / c->stiffness : 0));
    c->stiffness /= Increment;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the stiffness, or 0 if it is not known, and raises wlte if the step was too long for it */
PetscErrorCode CheckStability(Checker *c)
{
  Stages   *s = c->stages;
  PetscReal excess;

  PetscFunctionBegin;
  c->stiffness = 0;
  if (c->wlte <= 1) PetscCall(CheckMeasureStiffness(c, s->end, 1));
  excess = s->h * c->stiffness / StabilizedReach(s->stabilized.degree);
  if (excess > 1) c->wlte = PetscMax(c->wlte, PetscPowRealInt(PetscMin(excess, Wildest), CheckOrder(c)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
