/* A heat capacity that grows with the temperature: (1 + 4 u^2) u' = 0.05 lap u + 4 u (1 - u), insulated, from a hot spot */
#include "problems.h"

static const PetscReal Conductivity = 0.05, Capacity = 4, Rate = 4;

/* The neighbours of a cell; at a wall, the cell itself */
static void Neighbours(const DMDALocalInfo *info, PetscInt i, PetscInt j, MatStencil s[4])
{
  s[0] = (MatStencil){.j = j, .i = PetscMax(i - 1, 0)};
  s[1] = (MatStencil){.j = j, .i = PetscMin(i + 1, info->mx - 1)};
  s[2] = (MatStencil){.j = PetscMax(j - 1, 0), .i = i};
  s[3] = (MatStencil){.j = PetscMin(j + 1, info->my - 1), .i = i};
}

static PetscErrorCode Residual(DMDALocalInfo *info, PetscReal t, void *state, void *rate, void *out, void *unused)
{
  PetscScalar   **u = (PetscScalar **)state, **v = (PetscScalar **)rate, **r = (PetscScalar **)out;
  const PetscReal coupling = Conductivity * info->mx * info->mx;
  MatStencil      s[4];

  PetscFunctionBegin;
  for (PetscInt j = info->ys; j < info->ys + info->ym; j++) {
    for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
      r[j][i] = (1 + Capacity * u[j][i] * u[j][i]) * v[j][i] - Rate * u[j][i] * (1 - u[j][i]);
      Neighbours(info, i, j, s);
      for (int k = 0; k < 4; k++) r[j][i] += coupling * (u[j][i] - u[s[k].j][s[k].i]);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Jacobian(DMDALocalInfo *info, PetscReal t, void *state, void *rate, PetscReal shift, Mat J, Mat P,
                               void *unused)
{
  PetscScalar   **u = (PetscScalar **)state, **v = (PetscScalar **)rate;
  const PetscReal coupling = Conductivity * info->mx * info->mx;

  PetscFunctionBegin;
  PetscCall(MatZeroEntries(P));
  for (PetscInt j = info->ys; j < info->ys + info->ym; j++) {
    for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
      const PetscScalar x         = u[j][i],
                        own       = shift * (1 + Capacity * x * x) + 2 * Capacity * x * v[j][i] - Rate * (1 - 2 * x);
      const PetscScalar values[5] = {-coupling, -coupling, -coupling, -coupling, own + 4 * coupling};
      MatStencil        s[5]      = {[4] = {.j = j, .i = i}};

      Neighbours(info, i, j, s);
      PetscCall(MatSetValuesStencil(P, 1, &s[4], 5, s, values, ADD_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(P, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HeatCapacity(TS ts, PetscInt size, Vec *u)
{
  DMDALocalInfo info;
  PetscScalar **x;
  DM            dm;

  PetscFunctionBegin;
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, size, size,
                         PETSC_DECIDE, PETSC_DECIDE, 1, 1, NULL, NULL, &dm));
  PetscCall(DMSetUp(dm));
  PetscCall(TSSetDM(ts, dm));
  PetscCall(DMDATSSetIFunctionLocal(dm, INSERT_VALUES, Residual, NULL));
  PetscCall(DMDATSSetIJacobianLocal(dm, Jacobian, NULL));
  PetscCall(DMCreateGlobalVector(dm, u));
  PetscCall(DMDAGetLocalInfo(dm, &info));
  PetscCall(DMDAVecGetArray(dm, *u, &x));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++)
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++)
      x[j][i] = PetscExpReal(-30 * (PetscSqr((i + 0.5) / size - 0.3) + PetscSqr((j + 0.5) / size - 0.4)));
  PetscCall(DMDAVecRestoreArray(dm, *u, &x));
  PetscCall(DMDestroy(&dm));
  PetscFunctionReturn(PETSC_SUCCESS);
}
