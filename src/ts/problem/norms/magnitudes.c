/*
  The typical magnitude s_i of each unknown, and the probe vector z along which operators are tested. An unknown counts
  as large as the largest scaled one, unless its tolerance says that less matters:

    s_i = min(w_i / rtol, max |S u| / S_i).

  They are replaced only when they have drifted far, since the row sums of A and M have to be computed again then.
*/
#include "ts/problem/problem.h"

/* The state counts as at least this many tolerances, so that finite differences see more than rounding */
static const PetscReal MinStateTolerances = 1e3;
/* The magnitude of an unknown that is zero and has no atol, over that of the state */
static const PetscReal ZeroUnknownFraction = 1e-6;
/* The factor by which a magnitude may be off before all are replaced */
static const PetscReal MaxMagnitudeDrift = 4;
/* The least z_i / s_i. The probe is positive, so that it has a component along every smooth, slow mode. */
static const PetscReal MinProbeEntry = 0.1;
/* The least magnitude of u' over the largest eigenvalue: a difference in u' by a part of that is clear of rounding */
static const PetscReal MinUdotFraction = 1e-4;

PetscErrorCode MagnitudesSetUp(Problem *p)
{
  PetscFunctionBegin;
  PetscCall(ProblemCreateVector(p, &p->magnitudes.typical));
  PetscCall(ProblemCreateVector(p, &p->magnitudes.probe));
  PetscCall(VecZeroEntries(p->magnitudes.typical));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MagnitudesReset(Problem *p)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&p->magnitudes.typical));
  PetscCall(VecDestroy(&p->magnitudes.probe));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The scale for a finite difference in u' around udot, in typical magnitudes. It is positive even if udot is zero. */
PetscErrorCode MagnitudeOfUdot(Problem *p, Vec udot, PetscReal h, PetscReal *magnitude)
{
  PetscFunctionBegin;
  PetscCall(NormsRelative(p, udot, magnitude));
  *magnitude = PetscMax(*magnitude, JacobianMatrix(p) ? MinUdotFraction * PetscMax(SpectralBound(p), 1 / h) : 1 / h);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If f has a restricted domain, the probe points to the middle of the state's range. It is zero in empty rows. */
PetscErrorCode MagnitudesUpdateProbe(Problem *p)
{
  const Vec          v[3] = {p->magnitudes.typical, p->u, MassEmptyRows(p)};
  const PetscScalar *a[3];
  PetscScalar       *z;
  PetscReal          min = 0, max = 0;
  PetscInt           n;

  PetscFunctionBegin;
  if (ProgramHasRestrictedDomain(p)) {
    PetscCall(VecMin(p->u, NULL, &min));
    PetscCall(VecMax(p->u, NULL, &max));
  }
  PetscCall(ExprkSetNoise(p->magnitudes.probe, MinProbeEntry, 1));
  PetscCall(VecGetLocalSize(p->u, &n));
  PetscCall(ExprkGetArrays(3, v, a));
  PetscCall(VecGetArray(p->magnitudes.probe, &z));
  for (PetscInt i = 0; i < n; i++) {
    if (a[2] && a[2][i] != 0) z[i] = 0;
    else z[i] *= min < max && 2 * PetscRealPart(a[1][i]) > min + max ? -a[0][i] : a[0][i];
  }
  PetscCall(VecRestoreArray(p->magnitudes.probe, &z));
  PetscCall(ExprkRestoreArrays(3, v, a));
  if (!MassIsKnown(p)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RowSumsUpdateMass(p));
  if (JacobianMatrix(p)) PetscCall(RowSumsUpdateJacobian(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Turns the tolerances in `next` into magnitudes, for the scaling S or NULL. Returns whether any has drifted. */
EXPRK_KERNEL static int ToMagnitudes(PetscInt n, PetscReal state, PetscReal rtol, const PetscScalar S[],
                                     const PetscScalar old[], PetscScalar next[])
{
  const PetscReal inverse = 1 / rtol;
  int64_t         drifted = 0;

  for (PetscInt i = 0; i < n; i++) next[i] *= inverse;
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal bound = S ? state / PetscRealPart(S[i]) : state, own = PetscRealPart(next[i]);
    const PetscReal substitute = ZeroUnknownFraction * bound, magnitude = own > 0 ? own : substitute;

    next[i] = PetscMin(magnitude, bound);
  }
  for (PetscInt i = 0; i < n; i++)
    drifted |= (PetscRealPart(next[i]) > MaxMagnitudeDrift * PetscRealPart(old[i])) |
               (PetscRealPart(old[i]) > MaxMagnitudeDrift * PetscRealPart(next[i]));
  return drifted != 0;
}

/* For the state at the start of a step of length h, whose norms are given */
PetscErrorCode MagnitudesUpdate(Problem *p, const StateNorms *norms, PetscReal h)
{
  Vec                v[2] = {p->magnitudes.typical, NULL};
  const PetscScalar *a[2];
  PetscScalar       *next;
  PetscReal          state = norms->largest;
  PetscInt           n;
  int                drifted = ProgramHasRestrictedDomain(p); /* the signs of the probe then follow the state */

  PetscFunctionBegin;
  if (state == 0) {
    PetscCall(VecNorm(p->F, NORM_INFINITY, &state));
    state = state > 0 ? PetscMin(state * h, 1) : 1;
  }
  if (p->adaptive)
    state = PetscMax(state, PetscMin(MinStateTolerances * norms->min_tol, PetscSqrtReal(PETSC_MAX_REAL)));
  p->magnitudes.state = state;
  PetscCall(ScalingGetForUnits(p, p->work[1], &v[1]));
  PetscCall(NormsGetTolerances(p, p->u, p->work[0]));
  PetscCall(VecGetLocalSize(p->u, &n));
  PetscCall(ExprkGetArrays(2, v, a));
  PetscCall(VecGetArray(p->work[0], &next));
  drifted |= ToMagnitudes(n, state, ProblemRtol(p), a[1], a[0], next);
  PetscCall(VecRestoreArray(p->work[0], &next));
  PetscCall(ExprkRestoreArrays(2, v, a));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &drifted, 1, MPI_INT, MPI_LOR, ProblemComm(p)));
  if (!drifted) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCopy(p->work[0], p->magnitudes.typical));
  PetscCall(MagnitudesUpdateProbe(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}
