/* Finite differences on N^d cells of a cube, with no flux through its faces or with periodic ones */
#include <petscdmda.h>
#include "driver.h"

static PetscErrorCode CreateLayout(const Settings *s, DM *dm)
{
  const DMBoundaryType ends = s->model->periodic ? DM_BOUNDARY_PERIODIC : DM_BOUNDARY_NONE;
  const PetscInt       n    = s->points;
  /* The largest matrix couples the fields at each node */
  const double entries = pow((double)n, (double)s->dim) * s->model->fields * (2 * s->dim + s->model->fields);
  PetscMPIInt  size;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  UserCheck(pow((double)n, (double)s->dim) * s->model->fields <= INT_MAX,
            "-grid %" PetscInt_FMT " in %d dimensions: the limit is %d unknowns", n, (int)s->dim, INT_MAX);
  UserCheck(sizeof(PetscInt) > 4 || entries / size <= INT_MAX,
            "-grid %" PetscInt_FMT ": too large for 32-bit indices on %d rank(s); use more", n, size);
  PetscCall(DMDACreate(PETSC_COMM_WORLD, dm));
  PetscCall(DMSetDimension(*dm, s->dim));
  PetscCall(DMDASetSizes(*dm, n, s->dim > 1 ? n : 1, s->dim > 2 ? n : 1));
  PetscCall(DMDASetBoundaryType(*dm, ends, s->dim > 1 ? ends : DM_BOUNDARY_NONE, s->dim > 2 ? ends : DM_BOUNDARY_NONE));
  PetscCall(DMDASetDof(*dm, 1));
  PetscCall(DMDASetStencilType(*dm, DMDA_STENCIL_STAR));
  PetscCall(DMDASetStencilWidth(*dm, 1));
  PetscCall(DMSetUp(*dm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddRow(const Settings *s, const PetscInt at[3], Mat K)
{
  const PetscReal  h         = (s->model->upper - s->model->lower) / s->points;
  const MatStencil row       = {.i = at[0], .j = at[1], .k = at[2]};
  MatStencil       column[7] = {row};
  PetscScalar      value[7]  = {0};
  PetscInt         count     = 1;

  PetscFunctionBegin;
  for (PetscInt side = 0; side < 2 * s->dim; side++) {
    PetscInt to[3] = {at[0], at[1], at[2]};

    to[side / 2] += side % 2 ? 1 : -1;
    if (!s->model->periodic && (to[side / 2] < 0 || to[side / 2] == s->points)) continue;
    column[count]  = (MatStencil){.i = to[0], .j = to[1], .k = to[2]};
    value[count++] = -1 / (h * h);
  }
  value[0] = (count - 1) / (h * h);
  PetscCall(MatSetValuesStencil(K, 1, &row, count, column, value, ADD_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GridCreate(const Settings *s, Domain *domain)
{
  DM       scalar;
  PetscInt first[3], count[3], at[3], i = 0;

  PetscFunctionBegin;
  PetscCall(CreateLayout(s, &scalar));
  PetscCall(DMSetMatrixPreallocateOnly(scalar, PETSC_TRUE));
  PetscCall(DMCreateMatrix(scalar, &domain->K));
  PetscCall(MatGetSize(domain->K, &domain->size, NULL));
  PetscCall(MatGetLocalSize(domain->K, &domain->owned, NULL));
  PetscCall(PetscMalloc1(domain->owned, &domain->natural));
  PetscCall(DMDAGetCorners(scalar, &first[0], &first[1], &first[2], &count[0], &count[1], &count[2]));
  for (at[2] = first[2]; at[2] < first[2] + count[2]; at[2]++)
    for (at[1] = first[1]; at[1] < first[1] + count[1]; at[1]++)
      for (at[0] = first[0]; at[0] < first[0] + count[0]; at[0]++) {
        domain->natural[i++] = at[0] + s->points * (at[1] + s->points * at[2]);
        PetscCall(AddRow(s, at, domain->K));
      }
  PetscCall(MatAssemblyBegin(domain->K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(domain->K, MAT_FINAL_ASSEMBLY));
  if (s->model->fields == 1) domain->dm = scalar;
  else {
    PetscCall(DMDACreateCompatibleDMDA(scalar, s->model->fields, &domain->dm));
    PetscCall(DMDestroy(&scalar));
  }
  for (PetscInt f = 0; f < s->model->fields; f++) PetscCall(DMDASetFieldName(domain->dm, f, s->model->field[f]));
  domain->nodes.count = domain->nodes.listed = (int)domain->size;
  PetscFunctionReturn(PETSC_SUCCESS);
}
