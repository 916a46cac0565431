/* A model's species, and their initial data and reactions as formulas give them */
#include "model.h"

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
  const Leaves leaves = ScopeLeaves(model->scope, t, site, u);

  KernelRun(&model->reactions, &leaves, n, g);
}

static void Derivative(const Model *model, PetscReal t, PetscInt n, const Site site[], const PetscScalar u[],
                       PetscScalar dg[])
{
  const Leaves leaves = ScopeLeaves(model->scope, t, site, u);

  KernelRun(&model->derivatives, &leaves, n, dg);
  ZeroNonFinite((size_t)n * model->fields * model->fields, dg);
}

/* For each species, sums the right-hand sides that contain an operator (USES_OPERATOR), or those that do not (0) */
PetscErrorCode ModelSumRightHandSides(const Model *model, unsigned operators, int sums[])
{
  Graph *graph = &model->scope->graph;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < model->fields; f++) {
    const Formula *rhs[]   = {model->species[f].reaction, model->species[f].equation};
    unsigned       bc_mask = 0;

    sums[f] = 0;
    for (int k = 0; k < 2; k++)
      if (rhs[k] && (rhs[k]->uses & USES_OPERATOR) == operators)
        sums[f] = sums[f] ? GraphOperate(graph, OP_ADD, sums[f], rhs[k]->node, -1) : rhs[k]->node;
    for (int side = 0; side < 2 * model->box.dim; side++)
      if (model->species[f].boundary[side].kind == BOUNDARY_NO_FLUX) bc_mask |= BC_NO_FLUX_SIDE(side);
    if (operators) PetscCall(GraphImposeNoFlux(graph, (int)f, bc_mask, &sums[f]));
  }
  PetscCall(GraphCheck(graph));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelUseFormulas(Model *model)
{
  Graph    *graph  = &model->scope->graph;
  const int fields = (int)model->fields;
  int      *sums, *derivatives, count;
  Partial  *partials;

  PetscFunctionBegin;
  model->initial    = Initial;
  model->derivative = Derivative;
  PetscCall(PetscCalloc2(fields, &sums, fields * fields, &derivatives));
  PetscCall(ModelSumRightHandSides(model, 0, sums));
  for (int f = 0; f < fields; f++)
    if (sums[f]) model->reaction = Reaction;
  PetscCall(GraphDifferentiate(graph, fields, sums, &count, &partials));
  for (int k = 0; k < count; k++)
    derivatives[partials[k].of * fields + graph->node[partials[k].by].index] = partials[k].node;
  PetscCall(KernelCreate(graph, fields, sums, &model->reactions));
  PetscCall(KernelCreate(graph, fields * fields, derivatives, &model->derivatives));
  PetscCall(PetscFree(partials));
  PetscCall(PetscFree2(sums, derivatives));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether it has a diffusion or a velocity */
PetscBool SpeciesMoves(const Species *s)
{
  for (int d = 0; d < 3; d++)
    if (s->diffusion[d] || s->velocity[d]) return PETSC_TRUE;
  return PETSC_FALSE;
}

static unsigned Uses(const Formula *f)
{
  return f ? f->uses : 0;
}

/* What the matrix of the species depends on */
unsigned SpeciesOperatorUses(const Species *s)
{
  unsigned uses = 0;

  for (int side = 0; side < 6; side++)
    uses |= Uses(s->diffusion[side / 2]) | Uses(s->velocity[side / 2]) | Uses(s->boundary[side].a) |
            Uses(s->boundary[side].b);
  return uses;
}

/* Those that it has, but for the initial data; returns their number */
int SpeciesListFormulas(const Species *s, const Formula *list[SPECIES_FORMULAS])
{
  int count = 0;

  if (s->reaction) list[count++] = s->reaction;
  if (s->equation) list[count++] = s->equation;
  for (int side = 0; side < 6; side++) {
    const Formula *all[] = {side < 3 ? s->diffusion[side] : s->velocity[side - 3], s->boundary[side].a,
                            s->boundary[side].b, s->boundary[side].data};

    for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(all); k++)
      if (all[k]) list[count++] = all[k];
  }
  return count;
}

/* The first formula of a species, with initial data or without, that depends on any of these; or NULL */
const Formula *ModelFindUse(const Model *model, PetscBool initial, unsigned uses)
{
  const Formula *list[SPECIES_FORMULAS];

  for (const Species *s = model->species; s < model->species + model->fields; s++) {
    for (int k = 0, count = SpeciesListFormulas(s, list); k < count; k++)
      if (list[k]->uses & uses) return list[k];
    if (initial && Uses(s->initial) & uses) return s->initial;
  }
  return NULL;
}

/* All nodes of the graph that the equations are made of, in order */
PetscErrorCode ModelCollectNodes(const Model *model, int *count, int **nodes)
{
  const Formula *list[SPECIES_FORMULAS];
  int           *roots, n = 0;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(model->fields * SPECIES_FORMULAS, &roots));
  for (const Species *s = model->species; s < model->species + model->fields; s++)
    for (int k = SpeciesListFormulas(s, list) - 1; k >= 0; k--) roots[n++] = list[k]->node;
  PetscCall(GraphCollect(&model->scope->graph, n, roots, PETSC_TRUE, count, nodes));
  PetscCall(PetscFree(roots));
  PetscFunctionReturn(PETSC_SUCCESS);
}
