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

/* The row of the cell `at`, whose global index is at *self in an array over the ghosted cells with the given strides */
static PetscErrorCode AddRow(const Settings *s, const PetscInt at[3], const PetscInt *self, const PetscInt stride[3],
                             Rows *rows)
{
  const PetscReal h      = (s->model->upper - s->model->lower) / s->points;
  PetscInt       *column = rows->column + rows->start[rows->n], count = 0;
  PetscScalar    *value = rows->value + rows->start[rows->n];

  PetscFunctionBegin;
  for (PetscInt d = 0; d < s->dim; d++)
    for (PetscInt side = -1; side <= 1; side += 2) {
      if (!s->model->periodic && (at[d] + side < 0 || at[d] + side == s->points)) continue;
      column[count]  = self[side * stride[d]];
      value[count++] = -1 / (h * h);
    }
  column[count] = *self;
  value[count]  = count / (h * h);
  PetscCall(PetscSortIntWithScalarArray(++count, column, value));
  rows->start[rows->n + 1] = rows->start[rows->n] + count;
  rows->n++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateLaplacian(const Settings *s, DM dm, Domain *domain)
{
  ISLocalToGlobalMapping map;
  const PetscInt        *global;
  PetscInt               first[3], count[3], ghost[3], width[3], stride[3], at[3];
  Rows                   rows = {0};

  PetscFunctionBegin;
  PetscCall(DMDAGetCorners(dm, &first[0], &first[1], &first[2], &count[0], &count[1], &count[2]));
  PetscCall(DMDAGetGhostCorners(dm, &ghost[0], &ghost[1], &ghost[2], &width[0], &width[1], &width[2]));
  for (int d = 0; d < 3; d++) stride[d] = d ? stride[d - 1] * width[d - 1] : 1;
  domain->owned = count[0] * count[1] * count[2];
  PetscCall(PetscMalloc1(domain->owned, &domain->natural));
  PetscCall(RowsAllocate(domain->owned, (size_t)domain->owned * (2 * s->dim + 1), &rows));
  PetscCall(DMGetLocalToGlobalMapping(dm, &map));
  PetscCall(ISLocalToGlobalMappingGetIndices(map, &global));
  for (at[2] = first[2]; at[2] < first[2] + count[2]; at[2]++)
    for (at[1] = first[1]; at[1] < first[1] + count[1]; at[1]++)
      for (at[0] = first[0]; at[0] < first[0] + count[0]; at[0]++) {
        const PetscInt local = at[0] - ghost[0] + (at[1] - ghost[1]) * stride[1] + (at[2] - ghost[2]) * stride[2];

        domain->natural[rows.n] = at[0] + s->points * (at[1] + s->points * at[2]);
        PetscCall(AddRow(s, at, global + local, stride, &rows));
      }
  PetscCall(ISLocalToGlobalMappingRestoreIndices(map, &global));
  PetscCall(RowsToMat(&rows, 1, &domain->K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GridCreate(const Settings *s, Domain *domain)
{
  DM scalar;

  PetscFunctionBegin;
  PetscCall(CreateLayout(s, &scalar));
  PetscCall(CreateLaplacian(s, scalar, domain));
  PetscCall(MatGetSize(domain->K, &domain->size, NULL));
  if (s->model->fields == 1) domain->dm = scalar;
  else {
    PetscCall(DMDACreateCompatibleDMDA(scalar, s->model->fields, &domain->dm));
    PetscCall(DMDestroy(&scalar));
  }
  for (PetscInt f = 0; f < s->model->fields; f++) PetscCall(DMDASetFieldName(domain->dm, f, s->model->field[f]));
  domain->nodes.count = domain->nodes.listed = (int)domain->size;
  PetscFunctionReturn(PETSC_SUCCESS);
}
