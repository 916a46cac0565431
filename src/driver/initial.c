/* The initial state: the model's own, or the user's */
#include "driver.h"

static Site Locate(const Settings *s, const Domain *domain, PetscInt index)
{
  const PetscReal width = s->model->upper - s->model->lower;
  const uint64_t  bits  = RandomBits(RandomBits((uint64_t)s->seed, 0), (uint64_t)index);
  Site            site  = {.dim = s->dim, .points = s->points};

  site.position = (PetscReal)index / domain->size;
  site.random   = ldexp((double)(bits >> 11), -53);
  for (PetscInt d = 0; d < s->dim; d++, index /= s->points)
    site.x[d] = s->model->lower + width * (index % s->points + 0.5) / s->points;
  return site;
}

static PetscErrorCode ReadValues(const Settings *s, const Nodes *nodes, PetscScalar u[])
{
  const int    fields = (int)s->model->fields;
  const Wanted wanted = {fields, fields, s->model->field};
  char         buffer[16];
  double      *values;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1((size_t)nodes->count * fields, &values));
  PetscCall(NodeValuesRead(s->initial, nodes, &wanted, values));
  for (int k = 0; k < nodes->count * fields; k++) {
    InputCheck(values[k] > 0 || !s->model->positive[k % fields], s->initial,
               "the %s at node %.40s is %.6g; it must be positive", s->model->field[k % fields],
               NodeName(nodes, k / fields, buffer), values[k]);
    u[k] = values[k];
  }
  PetscCall(PetscFree(values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Read(const Settings *s, const Domain *domain, Vec u)
{
  Vec          natural;
  PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(DomainCreateNatural(u, PETSC_TRUE, &natural));
  PetscCall(VecGetArrayWrite(natural, &values));
  CallOnRoot(ReadValues(s, &domain->nodes, values));
  PetscCall(VecRestoreArrayWrite(natural, &values));
  PetscCall(DomainReorder(domain, u, natural, SCATTER_REVERSE));
  PetscCall(VecDestroy(&natural));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SetInitialState(const Settings *s, Domain *domain, Vec u)
{
  PetscScalar *values;

  PetscFunctionBegin;
  if (*s->initial) {
    PetscCall(Read(s, domain, u));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(VecGetArrayWrite(u, &values));
  for (PetscInt i = 0; i < domain->owned; i++) {
    const Site site = Locate(s, domain, domain->natural[i]);

    s->model->initial(&site, values + i * s->model->fields);
  }
  PetscCall(VecRestoreArrayWrite(u, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}
