/* Matrices and vectors on a domain, and their natural order, which does not depend on the ranks */
#include "problem.h"

#define DOMAIN_KEY "exprk_domain"

/* Makes a matrix of each rank's rows, and frees them */
PetscErrorCode RowsToMat(Rows *rows, PetscInt fields, Mat *A)
{
  PetscFunctionBegin;
  PetscCall(MatCreate(PETSC_COMM_WORLD, A));
  PetscCall(MatSetSizes(*A, rows->n, rows->n, PETSC_DETERMINE, PETSC_DETERMINE));
  PetscCall(MatSetBlockSize(*A, fields));
  PetscCall(MatSetType(*A, MATAIJ));
  PetscCall(MatSeqAIJSetPreallocationCSR(*A, rows->start, rows->column, rows->value));
  PetscCall(MatMPIAIJSetPreallocationCSR(*A, rows->start, rows->column, rows->value));
  RowsDestroy(rows);
  PetscFunctionReturn(PETSC_SUCCESS);
}

void BoxSplitIndex(const Box *box, PetscInt index, PetscInt at[3])
{
  for (int d = 0; d < 3; index /= box->cells[d++]) at[d] = index % box->cells[d];
}

/* Of a cell along an axis */
double BoxWidth(const Box *box, int d)
{
  return (box->upper[d] - box->lower[d]) / box->cells[d];
}

/* The centre of a cell */
Site BoxLocate(const Box *box, const PetscInt at[3])
{
  Site site = {.index = (double)(at[0] + box->cells[0] * (at[1] + box->cells[1] * at[2]))};

  site.node = site.index;
  for (int d = 0; d < PetscMin(box->dim, 3); d++)
    site.x[d] = box->lower[d] + (box->upper[d] - box->lower[d]) * (at[d] + 0.5) / box->cells[d];
  return site;
}

/* Of owned node i */
Site DomainLocate(const Model *model, const Domain *domain, PetscInt i)
{
  PetscInt at[3];

  if (!domain->dm) return domain->site ? domain->site[i] : (Site){.index = (double)domain->natural[i]};
  BoxSplitIndex(&model->box, domain->natural[i], at);
  return BoxLocate(&model->box, at);
}

/* From a vector on the domain to one in natural order, however that is spread over the ranks */
static PetscErrorCode CreateScatter(const Domain *domain, Vec u, Vec natural, VecScatter *scatter)
{
  IS       to;
  PetscInt fields;

  PetscFunctionBegin;
  PetscCall(VecGetBlockSize(u, &fields));
  PetscCall(ISCreateBlock(PETSC_COMM_WORLD, fields, domain->owned, domain->natural, PETSC_USE_POINTER, &to));
  PetscCall(VecScatterCreate(u, NULL, natural, to, scatter));
  PetscCall(ISDestroy(&to));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A vector for u in natural order, spread evenly or all on rank 0 */
PetscErrorCode DomainCreateNatural(Vec u, PetscBool on_root, Vec *natural)
{
  PetscInt    size, fields;
  const char *name;

  PetscFunctionBegin;
  PetscCall(VecGetSize(u, &size));
  PetscCall(VecGetBlockSize(u, &fields));
  PetscCall(VecCreate(PETSC_COMM_WORLD, natural));
  PetscCall(VecSetSizes(*natural, !on_root ? PETSC_DECIDE : IsRoot() ? size : 0, size));
  PetscCall(VecSetBlockSize(*natural, fields));
  PetscCall(VecSetType(*natural, VECSTANDARD));
  PetscCall(PetscObjectGetName((PetscObject)u, &name));
  PetscCall(PetscObjectSetName((PetscObject)*natural, name));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Forward, from u to natural order, or in reverse. It is rare, so no scatter is kept to take up memory. */
PetscErrorCode DomainReorder(const Domain *domain, Vec u, Vec natural, ScatterMode mode)
{
  const Vec  from = mode == SCATTER_FORWARD ? u : natural, to = mode == SCATTER_FORWARD ? natural : u;
  VecScatter scatter;

  PetscFunctionBegin;
  PetscCall(CreateScatter(domain, u, natural, &scatter));
  PetscCall(VecScatterBegin(scatter, from, to, INSERT_VALUES, mode));
  PetscCall(VecScatterEnd(scatter, from, to, INSERT_VALUES, mode));
  PetscCall(VecScatterDestroy(&scatter));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DomainView(const Domain *domain, Vec u, PetscViewer viewer)
{
  Vec natural;

  PetscFunctionBegin;
  PetscCall(DomainCreateNatural(u, PETSC_FALSE, &natural));
  PetscCall(DomainReorder(domain, u, natural, SCATTER_FORWARD));
  PetscCall(VecView(natural, viewer));
  PetscCall(VecDestroy(&natural));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Does for a graph what DMDA does for a grid, so that -ts_monitor_solution and its kin need no help */
static PetscErrorCode VecView_Network(Vec u, PetscViewer viewer)
{
  PetscContainer container;
  Domain        *domain;

  PetscFunctionBegin;
  PetscCall(PetscObjectQuery((PetscObject)u, DOMAIN_KEY, (PetscObject *)&container));
  PetscCall(PetscContainerGetPointer(container, (void **)&domain));
  PetscCall(DomainView(domain, u, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DomainCreateVector(const Domain *domain, PetscInt fields, Vec *u)
{
  PetscContainer container;

  PetscFunctionBegin;
  if (domain->dm) PetscCall(DMCreateGlobalVector(domain->dm, u));
  else {
    PetscCall(VecCreate(PETSC_COMM_WORLD, u));
    PetscCall(VecSetSizes(*u, domain->owned * fields, PETSC_DETERMINE));
    PetscCall(VecSetBlockSize(*u, fields));
    PetscCall(VecSetType(*u, VECSTANDARD));
    PetscCall(PetscContainerCreate(PETSC_COMM_WORLD, &container));
    PetscCall(PetscContainerSetPointer(container, (void *)domain));
    PetscCall(PetscObjectCompose((PetscObject)*u, DOMAIN_KEY, (PetscObject)container));
    PetscCall(PetscContainerDestroy(&container));
    PetscCall(VecSetOperation(*u, VECOP_VIEW, (void (*)(void))VecView_Network));
  }
  PetscCall(PetscObjectSetName((PetscObject)*u, "solution"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DomainDestroy(Domain *domain)
{
  PetscFunctionBegin;
  PetscCall(DMDestroy(&domain->dm));
  PetscCall(MatDestroy(&domain->K));
  PetscCall(MatDestroy(&domain->M));
  PetscCall(PetscFree(domain->natural));
  PetscCall(PetscFree(domain->neighbor));
  PetscCall(PetscFree(domain->site));
  PetscCall(PetscFree(domain->coordinates));
  NodesDestroy(&domain->nodes);
  RowsDestroy(&domain->edges);
  PetscFunctionReturn(PETSC_SUCCESS);
}
