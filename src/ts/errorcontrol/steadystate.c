/*
  At a steady state, all that is left of f is its rounding error, of the size eps |A| |u|. A conserved mode adds that up
  over a long step, and the error estimate takes it for an error. So an unknown whose change is explained by

    drift = h phi_1(-h M^-1 A) M^-1 eps |A| |u|

  keeps its old value. Only Runge-Kutta steps are treated so, since only their stages tell such drift from motion.
*/
#include "ts/errorcontrol/errorcontrol.h"

/* A smaller wlte limits no step, so nothing needs to be frozen */
static const PetscReal MinLimitingError = 0.01;
/* The most that the weights of a scheme make of the drift, in its solution and in its error estimate */
static const PetscReal MaxChangeOverDrift = 4;
static const PetscReal MaxErrorOverDrift  = 100;
/* A change of more than this many error estimates is a real one, however small */
static const PetscReal MaxChangeOverError = 3;
/* The relative tolerance of the phi evaluation for the drift; a bound needs only one digit */
static const PetscReal DriftRtol = 0.1;

/* Into work[1]. It is not *known if f depends on t, since nothing is steady then. */
static PetscErrorCode EstimateDrift(ErrorControl *c, PetscBool *known)
{
  Problem  *p = c->stages->problem;
  PetscReal state;

  PetscFunctionBegin;
  PetscCall(ProblemResidualNear(p, c->stages->end.t, p->u, UdotGet(p, UDOT_START), c->work[0]));
  PetscCall(VecScale(c->work[0], -1));
  PetscCall(VecEqual(c->work[0], p->F, known));
  if (!*known) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(NormsRelative(p, p->u, &state));
  if (JacobianHasEntries(p)) PetscCall(SparseBound(JacobianMatrix(p), p->u, c->work[0]));
  else PetscCall(ExprkScaleInto(c->work[0], state, JacobianRowSums(p)));
  PetscCall(VecScale(c->work[0], PETSC_MACHINE_EPSILON));
  PetscCall(StagesConstantResponse(c->stages, c->work[0], DriftRtol, 0, c->work[1], known));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the solution and the embedded one back to the old state in the unknowns that only drift. It needs the wlte. */
PetscErrorCode SteadyStateFreeze(ErrorControl *c)
{
  Stages            *s = c->stages;
  Problem           *p = s->problem;
  const PetscScalar *u, *drifts;
  PetscScalar       *x, *embedded, *moving;
  PetscBool          known;
  PetscInt           n;
  int                any = 0;

  PetscFunctionBegin;
  if (s->scheme->multistep || !RoundingMatters(c, s->h) || (c->wlte < MinLimitingError && !c->steady))
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ErrorControlAllocate(c, 2, c->work));
  PetscCall(ErrorControlAllocate(c, 1, &s->moving));
  PetscCall(EstimateDrift(c, &known));
  if (!known) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetLocalSize(p->u, &n));
  PetscCall(VecGetArrayRead(p->u, &u));
  PetscCall(VecGetArrayRead(c->work[1], &drifts));
  PetscCall(VecGetArray(StagesSolution(s), &x));
  PetscCall(VecGetArray(StagesEmbedded(s), &embedded));
  PetscCall(VecGetArrayWrite(s->moving, &moving));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal change = PetscAbsScalar(x[i] - u[i]), error = PetscAbsScalar(x[i] - embedded[i]);
    const PetscReal drift  = PetscAbsScalar(drifts[i]);
    const int       steady = change <= MaxChangeOverDrift * drift && error <= MaxErrorOverDrift * drift &&
                       (c->steady || change <= MaxChangeOverError * error);

    moving[i] = !steady;
    if (steady) x[i] = embedded[i] = u[i];
    any |= steady;
  }
  PetscCall(VecRestoreArrayWrite(s->moving, &moving));
  PetscCall(VecRestoreArray(StagesEmbedded(s), &embedded));
  PetscCall(VecRestoreArray(StagesSolution(s), &x));
  PetscCall(VecRestoreArrayRead(c->work[1], &drifts));
  PetscCall(VecRestoreArrayRead(p->u, &u));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &any, 1, MPI_INT, MPI_LOR, ProblemComm(p)));
  s->steady = (PetscBool)any;
  PetscFunctionReturn(PETSC_SUCCESS);
}
