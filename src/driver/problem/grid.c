/* A uniform grid of cells on a box, distributed by a DMDA */
#include <petscdmda.h>
#include "problem.h"

/* The peak memory for each unknown with the default options, by dimension; docs/driver.md has the method */
static const double bytes_per_unknown[] = {0, 900, 2200, 1300};

static PetscErrorCode CheckSize(const Model *model)
{
  const Box   *box      = &model->box;
  const double unknowns = (double)box->cells[0] * box->cells[1] * box->cells[2] * model->fields;
  /* The largest matrix couples the fields at each node */
  const double entries  = unknowns * (2 * box->dim + model->fields);
  char         grid[80] = "the grid of ";
  PetscMPIInt  size;

  PetscFunctionBegin;
  for (int d = 0; d < box->dim; d++)
    (void)snprintf(grid + strlen(grid), sizeof grid - strlen(grid), "%d%s", (int)box->cells[d],
                   d + 1 < box->dim ? " x " : " cells (-grid)");
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  UserCheck(unknowns <= INT_MAX, "%s is too large: the limit is %d unknowns", grid, INT_MAX);
  UserCheck(sizeof(PetscInt) > 4 || entries / size <= INT_MAX,
            "%s is too large for 32-bit indices on %d rank(s); use more", grid, size);
  PetscCall(WarnOfMemory(unknowns * bytes_per_unknown[box->dim], grid));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An axis of the DMDA is periodic if any species is; the others still have their boundaries at its ends */
static DMBoundaryType AxisBoundaryType(const Model *model, int d)
{
  for (PetscInt f = 0; f < model->fields && d < model->box.dim; f++)
    if (model->species[f].boundary[2 * d].kind == BOUNDARY_PERIODIC) return DM_BOUNDARY_PERIODIC;
  return DM_BOUNDARY_NONE;
}

static PetscErrorCode FindNeighbors(const Model *model, Domain *domain)
{
  const int              sides = 2 * (int)model->box.dim;
  ISLocalToGlobalMapping map;
  const PetscInt        *global;
  PetscInt               ghost[3], width[3], stride[3], at[3];

  PetscFunctionBegin;
  PetscCall(DMDAGetGhostCorners(domain->dm, &ghost[0], &ghost[1], &ghost[2], &width[0], &width[1], &width[2]));
  for (int d = 0; d < 3; d++) stride[d] = d ? stride[d - 1] * width[d - 1] : 1;
  PetscCall(PetscMalloc1((size_t)domain->owned * sides, &domain->neighbor));
  PetscCall(DMGetLocalToGlobalMapping(domain->dm, &map));
  PetscCall(ISLocalToGlobalMappingGetBlockIndices(map, &global));
  for (PetscInt i = 0; i < domain->owned; i++) {
    PetscInt local = 0, *beyond = domain->neighbor + (size_t)i * sides;

    BoxSplitIndex(&model->box, domain->natural[i], at);
    for (int d = 0; d < 3; d++) local += (at[d] - ghost[d]) * stride[d];
    if (!i) domain->first = global[local];
    for (int side = 0; side < PetscMin(sides, 6); side++) {
      const PetscInt d = side / 2, outward = side % 2 ? 1 : -1, next = at[d] + outward - ghost[d];

      beyond[side] = next >= 0 && next < width[d] ? global[local + outward * stride[d]] : -1;
    }
  }
  PetscCall(ISLocalToGlobalMappingRestoreBlockIndices(map, &global));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GridCreate(const Settings *s, Domain *domain)
{
  const Model    *model = &s->model;
  const PetscInt *n     = model->box.cells;
  PetscInt        first[3], count[3];

  PetscFunctionBegin;
  PetscCall(CheckSize(model));
  PetscCall(DMDACreate(PETSC_COMM_WORLD, &domain->dm));
  PetscCall(DMSetDimension(domain->dm, model->box.dim));
  PetscCall(DMDASetSizes(domain->dm, n[0], n[1], n[2]));
  PetscCall(DMDASetBoundaryType(domain->dm, AxisBoundaryType(model, 0), AxisBoundaryType(model, 1),
                                AxisBoundaryType(model, 2)));
  PetscCall(DMDASetDof(domain->dm, model->fields));
  PetscCall(DMDASetStencilType(domain->dm, DMDA_STENCIL_STAR));
  PetscCall(DMDASetStencilWidth(domain->dm, 1));
  PetscCall(DMSetUp(domain->dm));
  for (PetscInt f = 0; f < model->fields; f++) PetscCall(DMDASetFieldName(domain->dm, f, model->scope->field[f]));
  PetscCall(DMDAGetCorners(domain->dm, &first[0], &first[1], &first[2], &count[0], &count[1], &count[2]));
  domain->size  = n[0] * n[1] * n[2];
  domain->owned = count[0] * count[1] * count[2];
  PetscCall(PetscMalloc1(domain->owned, &domain->natural));
  for (PetscInt i = 0; i < domain->owned; i++)
    domain->natural[i] = first[0] + i % count[0] +
                         n[0] * (first[1] + i / count[0] % count[1] + n[1] * (first[2] + i / count[0] / count[1]));
  PetscCall(FindNeighbors(model, domain));
  domain->nodes.count = domain->nodes.listed = (int)domain->size;
  PetscFunctionReturn(PETSC_SUCCESS);
}
