/* The closing lines of a run, each "name: value" */
#include <sys/resource.h>
#include "output.h"

#if defined(__APPLE__)
  #define RUSAGE_BYTES 1.0
#else
  #define RUSAGE_BYTES 1024.0
#endif

static PetscErrorCode ViewCount(const char name[], PetscInt count)
{
  PetscFunctionBegin;
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%s: %" PetscInt_FMT "\n", name, count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewPhiWork(TS ts)
{
  Phi      phi;
  PetscInt requests, vectors, solves, setups;

  PetscFunctionBegin;
  PetscCall(TSExpRKGetPhi(ts, &phi));
  PetscCall(PhiGetCounts(phi, &requests, &vectors, &solves, &setups));
  PetscCall(ViewCount("requests", requests));
  PetscCall(ViewCount("basis vectors", vectors));
  PetscCall(ViewCount("solves", solves));
  PetscCall(ViewCount("set-ups", setups));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewNewtonWork(TS ts)
{
  PetscInt count;

  PetscFunctionBegin;
  PetscCall(TSGetSNESIterations(ts, &count));
  PetscCall(ViewCount("nonlinear iterations", count));
  PetscCall(TSGetKSPIterations(ts, &count));
  PetscCall(ViewCount("linear iterations", count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ViewSummary(TS ts, const char status[], double seconds)
{
  struct rusage usage;
  double        memory = getrusage(RUSAGE_SELF, &usage) ? 0 : RUSAGE_BYTES * (double)usage.ru_maxrss / 1048576;
  PetscInt      count;
  PetscReal     t;
  PetscBool     exponential;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &memory, 1, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &seconds, 1, MPI_DOUBLE, MPI_MAX, PETSC_COMM_WORLD));
  PetscCall(TSGetSolveTime(ts, &t));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "status: %s\ntime reached: %.12g\n", status, (double)t));
  PetscCall(TSGetStepNumber(ts, &count));
  PetscCall(ViewCount("steps", count));
  PetscCall(TSGetStepRejections(ts, &count));
  PetscCall(ViewCount("rejected steps", count));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts, TSEXPRK, &exponential));
  PetscCall(exponential ? ViewPhiWork(ts) : ViewNewtonWork(ts));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "solve seconds: %#.4g\npeak memory MiB: %.0f\n", seconds, memory));
  PetscFunctionReturn(PETSC_SUCCESS);
}
