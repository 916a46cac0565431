/*
  For a complex PETSc: u' = c u_xx + i |u|^2 u on a ring, whose plane waves are known. With c = i, the default, it is the
  nonlinear Schroedinger equation, and with -viscosity 1, which is added to c, a Ginzburg-Landau equation.
*/
#include <exprk.h>
#include <petscdmda.h>

#if defined(PETSC_USE_COMPLEX)
enum { N = 256, WAVES = 2 };
static const PetscReal dx = 2 * PETSC_PI / N;

static PetscErrorCode Rate(DMDALocalInfo *grid, PetscReal t, void *state, void *rate, void *viscosity)
{
  const PetscScalar *u = (PetscScalar *)state, c = *(PetscReal *)viscosity + PETSC_i;
  PetscScalar       *f = (PetscScalar *)rate;

  PetscFunctionBeginUser;
  for (PetscInt j = grid->xs; j < grid->xs + grid->xm; j++)
    f[j] = c * (u[j - 1] - 2 * u[j] + u[j + 1]) / (dx * dx) + PETSC_i * PetscSqr(PetscAbsScalar(u[j])) * u[j];
  PetscFunctionReturn(0);
}

static PetscErrorCode AddWave(DM grid, PetscScalar amplitude, Vec u)
{
  PetscInt     first, count;
  PetscScalar *values;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetCorners(grid, &first, NULL, NULL, &count, NULL, NULL));
  PetscCall(DMDAVecGetArray(grid, u, &values));
  for (PetscInt j = first; j < first + count; j++) values[j] += amplitude * PetscExpScalar(PETSC_i * (WAVES * j * dx));
  PetscCall(DMDAVecRestoreArray(grid, u, &values));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  const PetscReal k2 = PetscSqr(2 / dx * PetscSinReal(WAVES * dx / 2)), end = 0.5;
  PetscReal       viscosity = 0, decay, phase, error;
  DM              grid;
  Vec             u;
  TS              ts;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(ExprkInitialize());
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-viscosity", &viscosity, NULL));
  PetscCall(DMDACreate1d(PETSC_COMM_WORLD, DM_BOUNDARY_PERIODIC, N, 1, 1, NULL, &grid));
  PetscCall(DMSetUp(grid));
  PetscCall(DMDATSSetRHSFunctionLocal(grid, INSERT_VALUES, Rate, &viscosity));
  PetscCall(DMCreateGlobalVector(grid, &u));
  PetscCall(AddWave(grid, 1, u));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, grid));
  PetscCall(TSSetType(ts, TSEXPRK));
  PetscCall(TSSetMaxTime(ts, end));
  PetscCall(TSSetTolerances(ts, 1e-8, NULL, 1e-8, NULL));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, u));

  decay = viscosity * k2;
  phase = (decay > 0 ? (1 - PetscExpReal(-2 * decay * end)) / (2 * decay) : end) - k2 * end;
  PetscCall(AddWave(grid, -PetscExpScalar(PETSC_i * phase - decay * end), u));
  PetscCall(VecNorm(u, NORM_INFINITY, &error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "error %.1e\n", (double)error));
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(DMDestroy(&grid));
  PetscCall(PetscFinalize());
  return 0;
}
#else
int main(void)
{
  (void)fputs("This example needs a PETSc with complex scalars\n", stderr);
  return 1;
}
#endif
