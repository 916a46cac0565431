/* A model's species, and their initial data and reactions as formulas give them */
#include "model.h"

/* Central differences with this relative step are right to about ten digits */
#define DIFFERENCE_STEP 6e-6
/* The step does not shrink with a value that is below this share of its species' largest */
#define SMALLEST_SHARE 1e-4

/* Finds the species, or adds it */
PetscErrorCode ModelAddSpecies(Model *model, const char name[], int *field)
{
  Scope *scope = model->scope;

  PetscFunctionBegin;
  for (*field = 0; *field < scope->fields; ++*field)
    if (!strcmp(name, scope->field[*field])) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscRealloc((*field + 1) * sizeof(Species), &model->species));
  PetscCall(PetscRealloc((*field + 1) * sizeof(char *), &scope->field));
  PetscCall(PetscStrallocpy(name, &scope->field[*field]));
  model->species[*field] = (Species){0};
  model->fields          = ++scope->fields;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Initial(const Model *model, const Site *site, PetscInt nodes, PetscScalar u[])
{
  (void)nodes;
  ScopeMove(model->scope, 0, site, NULL);
  for (PetscInt f = 0; f < model->fields; f++) u[f] = ScopeEvaluate(model->scope, model->species[f].initial);
}

/* There are no sites if no reaction depends on the place */
static void Reaction(const Model *model, PetscReal t, PetscInt n, const Site site[], const PetscScalar u[],
                     PetscScalar g[])
{
  for (PetscInt i = 0; i < n; i++, u += model->fields) {
    ScopeMove(model->scope, t, site ? site + i : NULL, u);
    for (PetscInt f = 0; f < model->fields; f++) *g++ = ScopeEvaluate(model->scope, model->species[f].reaction);
  }
}

static double ReactionAt(const Model *model, PetscInt row, PetscInt column, double value)
{
  model->scope->u[column] = value;
  model->scope->stamp++;
  return ScopeEvaluate(model->scope, model->species[row].reaction);
}

/* One-sided at the edge of a reaction's domain, as for u^1.5 at 0 */
static void Derivative(const Model *model, PetscReal t, const Site *site, const PetscReal largest[],
                       const PetscScalar u[], PetscScalar dg[])
{
  ScopeMove(model->scope, t, site, u);
  for (PetscInt j = 0; j < model->fields; j++) {
    const double x    = PetscRealPart(u[j]),
                 size = PetscMax(fabs(x), SMALLEST_SHARE * (largest[j] > 1e-290 ? largest[j] : 1));

    for (PetscInt i = 0; i < model->fields; i++) {
      double at[2] = {x - DIFFERENCE_STEP * size, x + DIFFERENCE_STEP * size}, g[2];

      for (int k = 0; k < 2; k++)
        if (!isfinite(g[k] = ReactionAt(model, i, j, at[k]))) g[k] = ReactionAt(model, i, j, at[k] = x);
      dg[i * model->fields + j] = at[1] > at[0] ? (g[1] - g[0]) / (at[1] - at[0]) : 0;
    }
    model->scope->u[j] = x;
  }
}

void ModelUseFormulas(Model *model)
{
  model->initial    = Initial;
  model->derivative = Derivative;
  for (PetscInt f = 0; f < model->fields; f++)
    if (model->species[f].reaction) model->reaction = Reaction;
}

static unsigned Uses(const Formula *f)
{
  return f ? f->uses : 0;
}

/* What the matrix of the species depends on */
unsigned SpeciesOperatorUses(const Species *s)
{
  unsigned uses = Uses(s->diffusion);

  for (int side = 0; side < 6; side++)
    uses |= Uses(s->velocity[side / 2]) | Uses(s->wall[side].a) | Uses(s->wall[side].b);
  return uses;
}

/* The first formula of a species, with initial data or without, that depends on any of these; or NULL */
const Formula *ModelFindUse(const Model *model, PetscBool initial, unsigned uses)
{
  for (const Species *s = model->species; s < model->species + model->fields; s++)
    for (int side = 0; side < 6; side++) {
      const Wall    *wall  = &s->wall[side];
      const Formula *all[] = {s->diffusion, s->reaction, initial ? s->initial : NULL, s->velocity[side / 2], wall->a,
                              wall->b,      wall->data};

      for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(all); k++)
        if (Uses(all[k]) & uses) return all[k];
    }
  return NULL;
}
