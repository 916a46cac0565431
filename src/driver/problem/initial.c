/* The initial state: the model's own, or the user's */
#include "problem.h"

static PetscErrorCode ReadValues(const Settings *s, const Nodes *nodes, PetscScalar u[])
{
  const Model    *model  = &s->model;
  const PetscInt *cells  = model->box.cells;
  const int       fields = (int)model->fields;
  const Wanted    wanted = {fields,
                            fields,
                            (const char *const *)model->scope->field,
                            {(int)cells[0], (int)cells[1], (int)cells[2]},
                            PETSC_FALSE};
  char            buffer[16];
  double         *values;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1((size_t)nodes->count * fields, &values));
  PetscCall(NodeValuesRead(s->initial, nodes, &wanted, values));
  for (int k = 0; k < nodes->count * fields; k++) {
    InputCheck(values[k] > 0 || !model->species[k % fields].positive, s->initial,
               "the %s at node %.40s is %.6g; it must be positive", model->scope->field[k % fields],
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

/* Names the line of a formula that has given no number */
static PetscErrorCode CheckValue(const Model *model, const Formula *f, const Site *site, double value,
                                 const char hint[])
{
  char place[96];

  PetscFunctionBegin;
  if (isfinite(value) || !f) PetscFunctionReturn(PETSC_SUCCESS);
  if (model->box.dim)
    (void)snprintf(place, sizeof place, "x = %.6g, y = %.6g, z = %.6g", site->x[0], site->x[1], site->x[2]);
  else (void)snprintf(place, sizeof place, "the node of index %.0f", site->index);
  ModelCheck(PETSC_FALSE, model->name, f->line, "%s is not a finite number at %s%s", f->name, place, hint);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Fill(const Model *model, const Domain *domain, PetscScalar u[])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < domain->owned; i++, u += model->fields) {
    const Site site = DomainLocate(model, domain, i);

    model->initial(model, &site, domain->size, u);
    for (PetscInt f = 0; f < model->fields; f++)
      PetscCall(CheckValue(model, model->species[f].initial, &site, PetscRealPart(u[f]), ""));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TryReactions(const Model *model, const Domain *domain, PetscReal t, const PetscScalar u[])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < domain->owned && !model->built_in; i++) {
    const Site site = DomainLocate(model, domain, i);

    ScopeMove(model->scope, t, &site, u + i * model->fields);
    for (PetscInt k = 0; k < 2 * model->fields; k++) {
      const Formula *f = k % 2 ? model->species[k / 2].equation : model->species[k / 2].reaction;

      if (!f || f->uses & USES_OPERATOR) continue;
      PetscCall(CheckValue(model, f, &site, ScopeEvaluate(model->scope, f),
                           " in the initial state; a species without initial data starts at 0, and c ? a : 0 skips a "
                           "where c*a does not"));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An integrator could only say that its first step fails */
PetscErrorCode CheckReactions(const Settings *s, const Domain *domain, PetscReal t, Vec u)
{
  const PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(u, &values));
  CallOnEach(TryReactions(&s->model, domain, t, values));
  PetscCall(VecRestoreArrayRead(u, &values));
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
  CallOnEach(Fill(&s->model, domain, values));
  PetscCall(VecRestoreArrayWrite(u, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}
