/*
  Samples are evaluations of the program that are no stages, and only test a step. An exponential step can be as long as
  the run, and would pass over whatever lies between its stages; so the user's resolution sets the largest distance in
  time between two evaluations.
*/
#include "ts/errorcontrol/errorcontrol.h"

/* The u' of a sample that tests M too, in typical magnitudes over h. It magnifies a change of M by that much. */
static const PetscReal MassTestUdot = 1e4;

void SamplingSetResolution(ErrorControl *c, PetscReal resolution)
{
  c->sampling.resolution = resolution;
}

void SamplingSetRunStart(ErrorControl *c, PetscReal t)
{
  c->sampling.run_start = t;
}

/* The longest time that may go unsampled, or 0 for no limit */
PetscReal SamplingSpacing(const ErrorControl *c)
{
  const PetscReal start = c->sampling.run_start, end = c->stages->problem->final_time;

  return end < PETSC_MAX_REAL && end > start ? SAMPLING_OVERLAP * c->sampling.resolution * (end - start) : 0;
}

/* The number of equal intervals into which samples divide the attempt: at most twice that of the whole run */
PetscInt SamplingIntervals(const ErrorControl *c)
{
  const PetscReal spacing = SamplingSpacing(c);

  return spacing > 0 ? (PetscInt)PetscCeilReal(PetscMin(c->stages->h / spacing, 2 / c->sampling.resolution)) : 1;
}

/*
  The u' at which to call ProgramResidual() for samples in time; it may be NULL, or work[2] of the problem. Those of f
  have a u' too, so that a switch in the mass matrix shows in them.
*/
PetscErrorCode SamplingGetUdot(ErrorControl *c, SampleKind kind, Vec *udot)
{
  Problem *p = c->stages->problem;

  PetscFunctionBegin;
  *udot = kind == SAMPLE_FUNCTION ? UdotGet(p, UDOT_START) : NULL;
  if (*udot || (kind == SAMPLE_FUNCTION && !MassHasBeenVerified(p))) PetscFunctionReturn(PETSC_SUCCESS);
  *udot = p->work[2];
  PetscCall(
      ExprkScaleInto(*udot, kind == SAMPLE_MASS ? p->mass_model->dominantudot(p) : 1 / c->stages->h, ProbeVector(p)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* r = -f(t, u) for a constant M, given M z. Its u' is large and alternates in sign, so a wrong M makes it rough. */
PetscErrorCode SamplingResidualWithMass(ErrorControl *c, PetscReal t, Vec u, Vec Mz, Vec r)
{
  Problem        *p    = c->stages->problem;
  const PetscReal udot = (c->sampling.count++ % 2 ? -MassTestUdot : MassTestUdot) / c->stages->h;

  PetscFunctionBegin;
  PetscCall(ExprkScaleInto(p->work[2], udot, ProbeVector(p)));
  PetscCall(ProgramResidual(p, t, u, p->work[2], r));
  PetscCall(VecAXPY(r, -udot, Mz));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  By how much each row of a sample may be off, near the state u with the residual r: what would move the unknown by its
  tolerance between two samples if nothing damped it, plus rounding.
*/
PetscErrorCode SamplingTolerances(ErrorControl *c, Vec u, Vec r, Vec tolerances)
{
  Problem           *p         = c->stages->problem;
  const Vec          v[4]      = {MassRowSums(p), JacobianRowSums(p), TypicalMagnitudes(p), r};
  const PetscReal    frequency = 1 / SamplingSpacing(c);
  const PetscScalar *a[4];
  PetscScalar       *w;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(NormsGetTolerances(p, u, tolerances));
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(ExprkGetArrays(4, v, a));
  PetscCall(VecGetArray(tolerances, &w));
  for (PetscInt i = 0; i < n; i++) {
    const PetscScalar row = a[0][i] != 0 ? a[0][i] * frequency : a[1][i];

    w[i] = w[i] / a[2][i] * row + SAMPLE_ROUNDING * PetscAbsScalar(a[3][i]) + PETSC_MACHINE_EPSILON * a[1][i];
  }
  PetscCall(VecRestoreArray(tolerances, &w));
  PetscCall(ExprkRestoreArrays(4, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}
