/*
  A system that has come to rest. What is left of f is its rounding, which a conserved mode would add up over a long
  step, and which the error estimate would take for an error. A change that rounding alone explains is not made.
*/
#include "ts/check/check.h"

static const PetscReal Felt = 0.01; /* of the tolerance: a drift or an estimate that is smaller holds no step back */
static const PetscReal NoiseChange = 4;   /* what the weights of a scheme make of noise, in its solution */
static const PetscReal NoiseError  = 100; /* and in its estimate */
static const PetscReal Evidence    = 3;   /* a change beyond this many estimates is a real one, however small */
static const PetscReal Rough       = 0.1; /* the accuracy of a bound on rounding */

/* The drift that the rounding of f could cause within the step, into work[1] */
static PetscErrorCode BoundDrift(Checker *c, PetscBool *ok)
{
  Problem  *p = c->stages->problem;
  PetscReal size;

  PetscFunctionBegin;
  PetscCall(ProblemResidualNear(p, c->stages->end.t, p->u, p->rates.start, c->work[0]));
  PetscCall(VecScale(c->work[0], -1));
  PetscCall(VecEqual(c->work[0], p->F, ok)); /* nothing rests under a forcing that changes */
  if (!*ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemRelativeSize(p, p->u, &size));
  PetscCall(p->entries ? SparseBound(p->A, p->u, c->work[0])
                       : ExprkCombine(c->work[0], 1, (PetscScalar[]){size}, &p->A_sums));
  PetscCall(VecScale(c->work[0], PETSC_MACHINE_EPSILON));
  PetscCall(StagesPropagate(c->stages, c->work[0], Rough, 0, c->work[1], ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the solution and the embedded one back where they only drift. It needs wlte. */
PetscErrorCode CheckRest(Checker *c)
{
  Stages            *s = c->stages;
  Problem           *p = s->problem;
  const PetscScalar *u, *drift;
  PetscScalar       *x, *y, *moving;
  PetscBool          ok;
  PetscInt           n;
  int                resting = 0;

  PetscFunctionBegin;
  if (s->scheme->multistep || !CheckFeelsRounding(c, s->h) || (c->wlte < Felt && !c->resting))
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CheckNeed(c, 2, c->work));
  PetscCall(CheckNeed(c, 1, &s->moving));
  PetscCall(BoundDrift(c, &ok));
  if (!ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetLocalSize(p->u, &n));
  PetscCall(VecGetArrayRead(p->u, &u));
  PetscCall(VecGetArrayRead(c->work[1], &drift));
  PetscCall(VecGetArray(StagesSolution(s), &x));
  PetscCall(VecGetArray(StagesEmbedded(s), &y));
  PetscCall(VecGetArrayWrite(s->moving, &moving));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal change = PetscAbsScalar(x[i] - u[i]), error = PetscAbsScalar(x[i] - y[i]),
                    noise = PetscAbsScalar(drift[i]);

    moving[i] =
        !(change <= NoiseChange * noise && error <= NoiseError * noise && (c->resting || change <= Evidence * error));
    if (moving[i] == 0) x[i] = y[i] = u[i], resting = 1;
  }
  PetscCall(VecRestoreArrayWrite(s->moving, &moving));
  PetscCall(VecRestoreArray(StagesEmbedded(s), &y));
  PetscCall(VecRestoreArray(StagesSolution(s), &x));
  PetscCall(VecRestoreArrayRead(c->work[1], &drift));
  PetscCall(VecRestoreArrayRead(p->u, &u));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &resting, 1, MPI_INT, MPI_LOR, ProblemComm(p)));
  s->resting = (PetscBool)resting;
  PetscFunctionReturn(PETSC_SUCCESS);
}
