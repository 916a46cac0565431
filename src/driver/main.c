/* The command exprk */
#include <slepcsys.h>
#include "driver.h"

static PetscErrorCode Solve(void)
{
  static Settings s;
  Domain          domain   = {0};
  System          system   = {0};
  char            type[64] = TSEXPRK;
  TS              ts;
  Vec             u;
  double          start;

  PetscFunctionBegin;
  PetscCall(FailureInitialize());
  PetscCall(ExprkInitialize());
  PetscCall(SettingsFromOptions(&s));
  if (s.kind == DOMAIN_GRID) PetscCall(GridCreate(&s, &domain));
  else PetscCall(NetworkCreate(&s, PETSC_FALSE, &domain));
  if (s.graph_info) PetscCall(NetworkViewInfo(&domain));
  else {
    PetscCall(DomainCreateVector(&s, &domain, &u));
    PetscCall(SetInitialState(&s, &domain, u));
    PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
    if (domain.dm) PetscCall(TSSetDM(ts, domain.dm));
    PetscCall(PetscOptionsGetString(NULL, NULL, "-ts_type", type, sizeof type, NULL));
    PetscCall(TSSetType(ts, type));
    PetscCall(SystemCreate(&s, &domain, u, ts, &system));
    PetscCall(TSSetSolution(ts, u));
    PetscCall(TSSetMaxTime(ts, 1));
    PetscCall(TSSetTimeStep(ts, s.parameters.step));
    PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
    PetscCall(TSSetTolerances(ts, 1e-6, NULL, 1e-6, NULL));
    PetscCall(TSSetMaxSNESFailures(ts, -1));
    PetscCall(TSSetFromOptions(ts));
    start = MPI_Wtime();
    PetscCall(TSSolve(ts, u));
    PetscCall(ViewSummary(ts, "finished", MPI_Wtime() - start));
    PetscCall(TSDestroy(&ts));
    PetscCall(VecDestroy(&u));
    PetscCall(SystemDestroy(&system));
  }
  PetscCall(DomainDestroy(&domain));
  PetscCall(FailureFinalize());
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  if (SlepcInitialize(&argc, &argv, NULL, NULL)) return EXIT_FAILURE;
  if (Solve()) {
    ReportFailure();
    (void)MPI_Finalize();
    return EXIT_FAILURE;
  }
  return SlepcFinalize() ? EXIT_FAILURE : EXIT_SUCCESS;
}
