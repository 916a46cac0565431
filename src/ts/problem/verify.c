/* Whether M is still what multiplies u' */
#include "ts/problem/problem.h"

static const PetscReal Agreement = 1e-8; /* relative, where f is not negligible beside M u' */
static const PetscReal Rounding  = 1e3 * PETSC_MACHINE_EPSILON;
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

/*
  Whether M still multiplies u' at the point. The u' is the largest that the run has seen, since the rounding of terms
  within f does not shrink with the solution or with its speed.
*/
PetscErrorCode ProblemCheckMass(Problem *p, Point at, PetscReal h, PetscBool *holds)
{
  Vec            udot = p->work[0], defect = p->work[1], Mudot = udot;
  TSIFunctionFn *implicit;
  PetscReal      base, rate;

  PetscFunctionBegin;
  *holds = PETSC_TRUE;
  PetscCall(TSGetIFunction(p->ts, NULL, &implicit, NULL));
  if ((!implicit && !p->M && !p->second) || p->varying) PetscFunctionReturn(PETSC_SUCCESS);
  p->rate = PetscMax(p->rate, p->size / h);
  rate    = p->rate / p->size;
  PetscCall(ExprkCombine(udot, 1, (PetscScalar[]){rate}, &p->z));
  PetscCall(ProblemCall(p, at.t, at.u, udot, defect));
  if (p->M) PetscCall(MatMult(p->M, udot, Mudot = p->work[2]));
  PetscCall(ExprkCombine(defect, 3, (PetscScalar[3]){1, -at.sign, -1}, (Vec[3]){defect, at.r, Mudot}));
  PetscCall(ProblemWithin(p, defect, Agreement * rate, p->M ? p->M_sums : p->sizes, at.r, 1, holds));
  if (*holds) PetscFunctionReturn(PETSC_SUCCESS);

  /* A stage that has run away has rounding errors of its own size, and is for the error estimate to refuse */
  PetscCall(ProblemRelativeSize(p, at.u, &base));
  PetscCall(ProblemWithin(p, defect, Agreement * rate, p->M ? p->M_sums : p->sizes, at.r, base, holds));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For an M that varies: the largest relative change of a row, from the one at hand to that at the point */
PetscErrorCode ProblemMassMisfit(Problem *p, Point at, PetscReal h, PetscReal *misfit)
{
  PetscReal step;

  PetscFunctionBegin;
  PetscCall(ProblemRelativeSize(p, at.v, &step));
  step = Increment * PetscMax(step, PetscMax(1 / h, Increment * p->stiffness));
  PetscCall(VecWAXPY(p->work[0], step, p->z, at.v));
  PetscCall(ProblemResidualNear(p, at.t, at.u, p->work[0], p->work[1]));
  PetscCall(VecAXPY(p->work[1], -at.sign, at.r));
  PetscCall(MatMult(p->M, p->z, p->work[0]));
  PetscCall(VecAbs(p->work[0]));
  PetscCall(VecAXPY(p->work[0], 0.1, p->M_sums)); /* a row may cancel on the probe */
  PetscCall(ExprkDivide(p->work[1], p->work[1], p->work[0]));
  PetscCall(VecNorm(p->work[1], NORM_INFINITY, misfit));
  *misfit /= step;
  PetscFunctionReturn(PETSC_SUCCESS);
}
