/* See square.h */
#include "square.h"

static PetscErrorCode Function(DMDALocalInfo *g, PetscReal t, void *u, void *f, void *square)
{
  return ((const Square *)square)->function(g, (PetscScalar **)u, (PetscScalar **)f);
}

static PetscErrorCode Jacobian(DMDALocalInfo *g, PetscReal t, void *u, Mat J, Mat P, void *square)
{
  PetscFunctionBegin;
  PetscCall(MatZeroEntries(P));
  ForCells(g)
  {
    for (PetscInt c = 0; c < g->dof; c++) {
      const MatStencil at = {.i = i, .j = j, .c = c};
      Row              row;

      row.count = 0;
      ((const Square *)square)->row(g, (PetscScalar **)u, at, &row);
      PetscCall(MatSetValuesStencil(P, 1, &at, row.count, row.column, row.value, ADD_VALUES));
    }
  }
  for (int k = 0; k < 1 + (J != P); k++) {
    PetscCall(MatAssemblyBegin(k ? J : P, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(k ? J : P, MAT_FINAL_ASSEMBLY));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SquareCreate(const Square *square, TS ts, PetscInt size, Vec *u)
{
  const DMBoundaryType boundary = square->periodic ? DM_BOUNDARY_PERIODIC : DM_BOUNDARY_NONE;
  DMDALocalInfo        g;
  PetscScalar        **a;
  DM                   da;

  PetscFunctionBegin;
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, boundary, boundary, square->width > 1 ? DMDA_STENCIL_BOX : DMDA_STENCIL_STAR,
                         size, size, PETSC_DECIDE, PETSC_DECIDE, square->fields, square->width, NULL, NULL, &da));
  PetscCall(DMSetMatrixPreallocateOnly(da, (PetscBool)(square->width > 1))); /* or half its entries are zeros */
  PetscCall(DMSetUp(da));
  PetscCall(TSSetDM(ts, da));
  PetscCall(DMDATSSetRHSFunctionLocal(da, INSERT_VALUES, Function, (void *)square));
  PetscCall(DMDATSSetRHSJacobianLocal(da, Jacobian, (void *)square));
  PetscCall(DMCreateGlobalVector(da, u));
  PetscCall(DMDAGetLocalInfo(da, &g));
  PetscCall(DMDAVecGetArray(da, *u, &a));
  ForCells(&g)
  {
    for (PetscInt c = 0; c < g.dof; c++) a[j][g.dof * i + c] = square->initial((i + 0.5) / size, (j + 0.5) / size, c);
  }
  PetscCall(DMDAVecRestoreArray(da, *u, &a));
  PetscCall(DMDestroy(&da));
  PetscFunctionReturn(PETSC_SUCCESS);
}
