/*
  Linear finite elements for u' = u_xx on (0, 1), with a consistent mass matrix. The boundary values move, and are written
  as algebraic rows. u = 2 t + x^2 solves the discrete equations too, and a sine that decays is added to it.
*/
#include <exprk.h>
#include <petscdmda.h>

enum { N = 201 };
static const PetscReal dx = 1.0 / (N - 1);

static PetscReal Exact(PetscReal t, PetscInt i)
{
  const PetscReal c = PetscCosReal(PETSC_PI * dx), rate = 6 * (1 - c) / (2 + c) / (dx * dx);

  return 2 * t + PetscSqr(i * dx) + PetscExpReal(-rate * t) * PetscSinReal(PETSC_PI * i * dx);
}

/* exprk finds the mass matrix and the stiffness matrix from this function and the grid */
static PetscErrorCode Residual(DMDALocalInfo *grid, PetscReal t, void *state, void *rate, void *residual, void *context)
{
  const PetscScalar *u = (PetscScalar *)state, *udot = (PetscScalar *)rate;
  PetscScalar       *r = (PetscScalar *)residual;

  PetscFunctionBeginUser;
  for (PetscInt i = grid->xs; i < grid->xs + grid->xm; i++) {
    if (i == 0 || i == N - 1) r[i] = u[i] - Exact(t, i);
    else r[i] = dx / 6 * (udot[i - 1] + 4 * udot[i] + udot[i + 1]) - (u[i - 1] - 2 * u[i] + u[i + 1]) / dx;
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode SubtractExact(DM grid, PetscReal t, Vec u)
{
  PetscInt     first, count;
  PetscScalar *values;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetCorners(grid, &first, NULL, NULL, &count, NULL, NULL));
  PetscCall(DMDAVecGetArray(grid, u, &values));
  for (PetscInt i = first; i < first + count; i++) values[i] -= Exact(t, i);
  PetscCall(DMDAVecRestoreArray(grid, u, &values));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  PetscReal error;
  DM        grid;
  Vec       u;
  TS        ts;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(ExprkInitialize());
  PetscCall(DMDACreate1d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, N, 1, 1, NULL, &grid));
  PetscCall(DMSetUp(grid));
  PetscCall(DMDATSSetIFunctionLocal(grid, INSERT_VALUES, Residual, NULL));
  PetscCall(DMCreateGlobalVector(grid, &u));
  PetscCall(SubtractExact(grid, 0, u));
  PetscCall(VecScale(u, -1));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, grid));
  PetscCall(TSSetType(ts, TSEXPRK));
  PetscCall(TSSetMaxTime(ts, 0.25));
  PetscCall(TSSetTolerances(ts, 1e-8, NULL, 1e-8, NULL));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, u));

  PetscCall(SubtractExact(grid, 0.25, u));
  PetscCall(VecNorm(u, NORM_INFINITY, &error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "error %.1e\n", (double)error));
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(DMDestroy(&grid));
  PetscCall(PetscFinalize());
  return 0;
}
