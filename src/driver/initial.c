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

PetscErrorCode SetInitialState(const Settings *s, Domain *domain, Vec u)
{
  PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(u, &values));
  for (PetscInt i = 0; i < domain->owned; i++) {
    const Site site = Locate(s, domain, domain->natural[i]);

    s->model->initial(&site, values + i * s->model->fields);
  }
  PetscCall(VecRestoreArrayWrite(u, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}
