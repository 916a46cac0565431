/* A program that knows nothing of exprk: the Allen-Cahn equation on a 32 x 32 grid, as an IMEX problem */
#include <petscdmda.h>
#include <petscts.h>

enum { N = 32 };

static PetscErrorCode Diffusion(TS ts, PetscReal t, Vec u, Vec udot, Vec r, void *A)
{
  return MatMultAdd((Mat)A, u, udot, r);
}

static PetscErrorCode Jacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat J, Mat P, void *A)
{
  PetscFunctionBeginUser;
  PetscCall(MatCopy((Mat)A, P, SAME_NONZERO_PATTERN));
  PetscCall(MatShift(P, shift));
  PetscFunctionReturn(0);
}

static PetscErrorCode Reaction(TS ts, PetscReal t, Vec u, Vec g, void *context)
{
  PetscFunctionBeginUser;
  PetscCall(VecPointwiseMult(g, u, u));
  PetscCall(VecPointwiseMult(g, g, u));
  PetscCall(VecAYPX(g, -1, u));
  PetscFunctionReturn(0);
}

/* Counts the objects made from the start of the third step on */
static PetscErrorCode CountObjects(TS ts, PetscInt step, PetscReal t, Vec u, void *context)
{
  static PetscObjectId first;
  PetscObjectId        id;
  IS                   marker;

  PetscFunctionBeginUser;
  PetscCall(ISCreate(PETSC_COMM_SELF, &marker));
  PetscCall(PetscObjectGetId((PetscObject)marker, &id));
  PetscCall(ISDestroy(&marker));
  if (step == 2) first = id;
  if (step > 2) *(PetscInt *)context = (PetscInt)(id - first) - (step - 2);
  PetscFunctionReturn(0);
}

static PetscErrorCode Assemble(DM grid, Mat A, Vec u)
{
  DMDALocalInfo info;
  PetscScalar **values;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(grid, &info));
  PetscCall(DMDAVecGetArray(grid, u, &values));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++) {
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++) {
      const PetscScalar edge[] = {0.025 * N * N, -0.025 * N * N};

      values[j][i] = 0.1 + 0.1 * PetscCosReal(4 * PETSC_PI * i / (N - 1)) * PetscCosReal(4 * PETSC_PI * j / (N - 1));
      for (PetscInt side = 0; side < 4; side++) {
        const MatStencil ends[] = {{.i = i, .j = j},
                                   {.i = i + (side == 0) - (side == 1), .j = j + (side == 2) - (side == 3)}};

        if (PetscMin(ends[1].i, ends[1].j) >= 0 && PetscMax(ends[1].i, ends[1].j) < N)
          PetscCall(MatSetValuesStencil(A, 1, ends, 2, ends, edge, ADD_VALUES));
      }
    }
  }
  PetscCall(DMDAVecRestoreArray(grid, u, &values));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  PetscInt objects = -1;
  DM       grid;
  Mat      A;
  Vec      u;
  TS       ts;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, N, N, PETSC_DECIDE,
                         PETSC_DECIDE, 1, 1, NULL, NULL, &grid));
  PetscCall(DMSetUp(grid));
  PetscCall(DMCreateMatrix(grid, &A));
  PetscCall(DMCreateGlobalVector(grid, &u));
  PetscCall(Assemble(grid, A, u));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, grid));
  PetscCall(TSSetIFunction(ts, NULL, Diffusion, A));
  PetscCall(TSSetIJacobian(ts, NULL, NULL, Jacobian, A));
  PetscCall(TSSetRHSFunction(ts, NULL, Reaction, NULL));
  PetscCall(TSSetMaxTime(ts, 1));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSMonitorSet(ts, CountObjects, &objects, NULL));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, u));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "objects made under way: %" PetscInt_FMT "\n", objects));
  PetscCall(TSDestroy(&ts));
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&u));
  PetscCall(DMDestroy(&grid));
  PetscCall(PetscFinalize());
  return 0;
}
