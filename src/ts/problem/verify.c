/* Whether M is still what multiplies u' */
#include "ts/problem/problem.h"

static const PetscReal Agreement = 1e-8; /* relative, where f is not negligible beside M u' */
static const PetscReal Rounding  = 1e3 * PETSC_MACHINE_EPSILON;
static const PetscReal Drowned   = 1e22; /* roundings of its row: what f may be, beside a u' that large */
static const PetscReal Increment = 1e-4; /* of u', for the derivative by it */

/* Whether |r_i| <= scale * mass_i + the rounding of f_i and of stiffness * A_sums_i in every row; f may be NULL */
PetscErrorCode ProblemWithin(Problem *p, Vec r, PetscReal scale, Vec mass, Vec f, PetscReal stiffness,
                             PetscBool *within)
{
  const Vec          v[4] = {r, mass, f, f && p->A ? p->A_sums : NULL};
  const PetscScalar *a[4];
  PetscInt           n;
  int                all = 1;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(r, &n));
  PetscCall(ExprkGetArrays(4, v, a));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal noise = (a[2] ? PetscAbsScalar(a[2][i]) : 0) + (a[3] ? stiffness * PetscRealPart(a[3][i]) : 0);

    all &= PetscAbsScalar(a[0][i]) <= scale * PetscRealPart(a[1][i]) + Rounding * noise;
  }
  PetscCall(ExprkRestoreArrays(4, v, a));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &all, 1, MPI_INT, MPI_LAND, ProblemComm(p)));
  *within = (PetscBool)all;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether M multiplies the u' in work[0], which has about the size `rate` */
static PetscErrorCode Multiplies(Problem *p, Point at, PetscReal rate, PetscBool *holds)
{
  Vec       udot = p->work[0], defect = p->work[1], Mudot = udot;
  PetscReal base;

  PetscFunctionBegin;
  PetscCall(ProblemCall(p, at.t, at.u, udot, defect));
  if (p->M) PetscCall(SparseMultiply(p->M, udot, Mudot = p->work[2]));
  PetscCall(ExprkCombine(defect, 3, (PetscScalar[3]){1, -at.sign, -1}, (Vec[3]){defect, at.r, Mudot}));
  PetscCall(ProblemWithin(p, defect, Agreement * rate, p->M ? p->M_sums : p->sizes, at.r, 1, holds));
  if (*holds) PetscFunctionReturn(PETSC_SUCCESS);

  /* A stage that has run away has rounding errors of its own size, and is for the error estimate to refuse */
  PetscCall(ProblemRelativeSize(p, at.u, &base));
  PetscCall(
      ProblemWithin(p, defect, Agreement * rate * PetscMax(base, 1), p->M ? p->M_sums : p->sizes, at.r, base, holds));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode HasFixedMass(Problem *p, PetscBool *has)
{
  TSIFunctionFn *implicit;

  PetscFunctionBegin;
  PetscCall(TSGetIFunction(p->ts, NULL, &implicit, NULL));
  *has = (PetscBool)((implicit || p->M || p->second) && !p->varying);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The step's own u', on whose sign M may depend, and on top of it the probe, so that every row is tried */
static PetscErrorCode SetRate(Problem *p, Vec u, PetscReal h, PetscReal rate, Vec udot)
{
  const Vec          v[3] = {u, p->u, p->z};
  const PetscScalar *a[3];
  PetscScalar       *out;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(ExprkGetArrays(3, v, a));
  PetscCall(VecGetArrayWrite(udot, &out));
  for (PetscInt i = 0; i < n; i++) {
    const PetscScalar own = (a[0][i] - a[1][i]) * (1 / h);

    out[i] = own + (PetscRealPart(own) * PetscRealPart(a[2][i]) < 0 ? -rate : rate) * a[2][i];
  }
  PetscCall(VecRestoreArrayWrite(udot, &out));
  PetscCall(ExprkRestoreArrays(3, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Whether M still multiplies u' at the point. The u' is the largest that the run has seen, since the rounding of terms
  within f does not shrink with the solution or its speed.
*/
PetscErrorCode ProblemCheckMass(Problem *p, Point at, PetscReal h, PetscBool *holds)
{
  PetscBool fixed = PETSC_FALSE;

  PetscFunctionBegin;
  *holds = PETSC_TRUE;
  PetscCall(HasFixedMass(p, &fixed));
  if (!fixed) PetscFunctionReturn(PETSC_SUCCESS);
  p->rate = PetscMax(p->rate, p->size / h);
  PetscCall(SetRate(p, at.u, h, p->rate / p->size, p->work[0]));
  PetscCall(Multiplies(p, at, p->rate / p->size, holds));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* M z at a part of the straight way to `end`, by one evaluation at a u' that drowns f */
static PetscErrorCode Inertia(Problem *p, Point end, PetscReal theta, PetscReal rate, Vec y)
{
  PetscFunctionBegin;
  PetscCall(ExprkCombine(p->work[0], 2, (PetscScalar[2]){1 - theta, theta}, (Vec[2]){p->u, end.u}));
  PetscCall(ExprkCombine(p->work[1], 1, (PetscScalar[]){rate}, &p->z));
  PetscCall(ProblemCall(p, p->t + theta * (end.t - p->t), p->work[0], p->work[1], y));
  PetscCall(VecScale(y, 1 / rate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Looks at M at the n - 1 points that divide the way to `end` evenly. *part is the first at which a fixed one fails, or one
  that varies bends more than its change over the whole way explains; or 1.
*/
PetscErrorCode ProblemCheckMassBetween(Problem *p, Point end, PetscInt n, Vec m[3], PetscReal *part)
{
  const PetscReal rate  = ProblemDrowningRate(p);
  PetscBool       fixed = PETSC_FALSE, holds = PETSC_TRUE;
  PetscReal       change = 0, norm;
  Vec             defect = p->work[2], last = m[0], before = m[1], next = m[2], spare;

  PetscFunctionBegin;
  *part = 1;
  PetscCall(HasFixedMass(p, &fixed));
  if (fixed) PetscCall(p->M ? SparseMultiply(p->M, p->z, last) : VecCopy(p->z, last));
  else {
    PetscCall(Inertia(p, end, 0, rate, last));
    PetscCall(Inertia(p, end, 1, rate, next));
    PetscCall(ExprkCombine(before, 2, (PetscScalar[2]){1 + 1.0 / n, -1.0 / n}, (Vec[2]){last, next}));
    PetscCall(VecAXPY(next, -1, last));
    PetscCall(ExprkDivide(next, next, p->M_sums));
    PetscCall(VecNorm(next, NORM_INFINITY, &change));
  }
  for (PetscInt k = 1; k < n && holds; k++) {
    PetscCall(Inertia(p, end, (PetscReal)k / n, rate, next));
    PetscCall(
        ExprkCombine(defect, fixed ? 2 : 3, (PetscScalar[3]){1, fixed ? -1 : -2, 1}, (Vec[3]){next, last, before}));
    PetscCall(
        ProblemWithin(p, defect, Agreement + change / n, p->M ? p->M_sums : p->sizes, p->zero, Drowned / rate, &holds));
    if (!fixed) spare = before, before = last, last = next, next = spare;
    if (holds) continue;
    PetscCall(VecNorm(defect, NORM_1, &norm));
    holds = PetscIsInfOrNanReal(norm); /* the straight way may leave the domain of f */
    if (!holds) *part = (PetscReal)k / n;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  For an M that varies, whose rows without mass have no u' in the solve for it: whether such a row has gained mass at the
  point, and whether another row has come to need their u'.
*/
PetscErrorCode ProblemCheckMassless(Problem *p, Point at, PetscReal h, PetscBool *gained, PetscBool *needed)
{
  Vec      *w = p->work;
  PetscReal rate, norms[2];

  PetscFunctionBegin;
  *gained = *needed = PETSC_FALSE;
  if (!p->varying || !p->algebraic) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemRateScale(p, at.v, h, &rate));
  PetscCall(ExprkZeros(p->M_sums, w[0]));
  PetscCall(VecPointwiseMult(w[0], w[0], p->z));
  PetscCall(VecAYPX(w[0], -rate, at.v));
  PetscCall(ProblemCall(p, at.t, at.u, w[0], w[1]));
  PetscCall(ProblemCall(p, at.t, at.u, at.v, w[2]));
  PetscCall(VecAXPY(w[1], -1, w[2]));
  PetscCall(ExprkSupport(p->M_sums, w[0]));
  PetscCall(VecPointwiseMult(w[0], w[0], w[1]));
  PetscCall(VecAXPY(w[1], -1, w[0]));
  for (PetscInt k = 0; k < 2; k++) PetscCall(VecNorm(w[k], NORM_INFINITY, &norms[k]));
  *needed = (PetscBool)(norms[0] > 0);
  *gained = (PetscBool)(norms[1] > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For an M that varies: the largest relative change of a row, from the one at hand to that at the point */
PetscErrorCode ProblemMassMisfit(Problem *p, Point at, PetscReal h, PetscReal *misfit)
{
  PetscReal step;

  PetscFunctionBegin;
  PetscCall(ProblemRateScale(p, at.v, h, &step));
  step *= Increment;
  PetscCall(VecWAXPY(p->work[0], step, p->z, at.v));
  PetscCall(ProblemResidualNear(p, at.t, at.u, p->work[0], p->work[1]));
  PetscCall(VecAXPY(p->work[1], -at.sign, at.r));
  PetscCall(SparseMultiply(p->M, p->z, p->work[0]));
  PetscCall(VecAbs(p->work[0]));
  PetscCall(VecAXPY(p->work[0], 0.1, p->M_sums)); /* a row may cancel on the probe */
  PetscCall(ExprkDivide(p->work[1], p->work[1], p->work[0]));
  PetscCall(VecNorm(p->work[1], NORM_INFINITY, misfit));
  *misfit /= step;
  PetscFunctionReturn(PETSC_SUCCESS);
}
