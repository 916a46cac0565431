/* A TS that TSView() has saved is whole after TSLoad(); with -file, one that format version 1 saved */
// TEST
#include "phi/phi.h"
#include "check.h"
#include <petscdmda.h>

static PetscErrorCode Save(const char path[])
{
  PetscViewer viewer;
  DM          grid;
  Vec         u;
  TS          ts;
  Phi         phi;

  PetscFunctionBegin;
  PetscCall(DMDACreate1d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, 4, 1, 1, NULL, &grid));
  PetscCall(DMSetUp(grid));
  PetscCall(DMCreateGlobalVector(grid, &u));
  PetscCall(VecSet(u, 3));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, grid));
  PetscCall(TSSetSolution(ts, u));
  PetscCall(TSSetType(ts, TSEXPRK));
  PetscCall(TSExpRKSetType(ts, TSEXPRK4S6));
  PetscCall(TSExpRKGetPhi(ts, &phi));
  PetscCall(PhiSetType(phi, PHIRATIONAL));
  PetscCall(PhiSetSolverType(phi, PHI_SOLVER_AMG));
  PetscCall(PhiSetTolerances(phi, 1e-5, 1e-9, 7));
  PetscCall(PhiSetDimensions(phi, 3, 40));
  PetscCall(PhiSetPoles(phi, 2, (PetscReal[]){6, 6}, (PetscReal[]){2, -2}));
  PetscCall(PhiSetCyclicPoles(phi, PETSC_TRUE));
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, path, FILE_MODE_WRITE, &viewer));
  PetscCall(TSView(ts, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(DMDestroy(&grid));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  char               path[PETSC_MAX_PATH_LEN] = "ts.bin";
  PetscBool          given;
  PetscViewer        viewer;
  TSExpRKType        scheme;
  PetscScalar        sum;
  PhiType            type;
  Vec                u;
  const PhiSettings *s;
  DM                 grid;
  TS                 ts;
  Phi                phi;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(ExprkInitialize());
  PetscCall(PetscOptionsGetString(NULL, NULL, "-file", path, sizeof(path), &given));
  if (!given) PetscCall(Save(path));
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, path, FILE_MODE_READ, &viewer));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSLoad(ts, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscCall(TSExpRKGetType(ts, &scheme));
  PetscCall(TSExpRKGetPhi(ts, &phi));
  PetscCall(TSGetSolution(ts, &u));
  PetscCall(VecSum(u, &sum));
  PetscCall(PhiGetType(phi, &type));
  s = PhiGetSettings(phi);
  Check(!strcmp(scheme, TSEXPRK4S6) && sum == 12);
  Check(!strcmp(type, PHIRATIONAL) && s->solver == PHI_SOLVER_AMG && s->cyclic && !s->full);
  Check(s->tolerance_set && s->rtol == 1e-5 && s->atol == 1e-9 && s->max_it == 7);
  Check(s->min_dim == 3 && s->max_dim == 40 && s->poles.n == 2 && s->poles.re[1] == 6 && s->poles.im[1] == -2);
  PetscCall(TSGetDM(ts, &grid));
  PetscCall(DMDestroy(&grid)); /* TSLoad() keeps a reference that it never gives up */
  PetscCall(TSDestroy(&ts));
  PetscCall(PetscFinalize());
  return 0;
}
