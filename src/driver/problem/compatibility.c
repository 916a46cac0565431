/* Checks that the domain provides what the model uses: its operators, axes, degrees and boundaries */
#include "problem.h"

/* An observable counts only if it is asked for, and initial data only if they are used */
static const Formula *FindUse(const Settings *s, unsigned uses)
{
  const Scope   *scope    = s->model.scope;
  const Formula *f        = ModelFindUse(&s->model, (PetscBool)(!*s->initial && !*s->restart), uses);
  PetscBool      observed = PETSC_FALSE;

  (void)PetscOptionsHasName(NULL, NULL, "-observe", &observed);
  for (int k = 0; k < scope->count && observed && !f; k++)
    if (!strncmp(scope->formula[k]->name, "observe.", 8) && scope->formula[k]->uses & uses) f = scope->formula[k];
  return f;
}

/* Refuses the first operator in a formula that the domain does not support */
static PetscErrorCode CheckOperators(const Settings *s, const Formula *f)
{
  const Model *model = &s->model;
  const Graph *graph = &model->scope->graph;
  const char  *fault = NULL;
  int          count, *nodes, lacking = 0;

  PetscFunctionBegin;
  if (!f || !(f->uses & USES_OPERATOR)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(GraphCollect(graph, 1, &f->node, PETSC_TRUE, &count, &nodes));
  for (int k = 0; k < count && !fault; k++) {
    const Stencil *stencil = &graph->node[nodes[k]].stencil;

    if (graph->node[nodes[k]].op != OP_APPLY) continue;
    if (s->kind == DOMAIN_GRID && stencil->kind == STENCIL_NEIGHBORS)
      fault = "uses neighbors, which needs -graph or -scale_free; on a grid, write laplace";
    else if (s->kind != DOMAIN_GRID && stencil->axis != ALL_AXES)
      fault = "uses dx, dy or dz, which need a grid; a network has laplace, diffuse and neighbors";
    else if (*s->mass)
      fault = "holds an operator, which would need the inverse of -mass; write u.diffusion, or give -matrix the "
              "product with a lumped inverse";
    else if (s->kind == DOMAIN_MATRIX && stencil->kind != STENCIL_LAPLACE)
      fault = "uses neighbors or a varying diffuse, which need the edges of -graph; -matrix has only laplace";
    for (int d = 0; d < model->box.dim; d++)
      if (stencil->bc_mask & BC_PERIODIC_AXIS(d) && stencil->bc_mask & BC_NONPERIODIC_AXIS(d))
        fault = "has an operator on species of which one is periodic and another is not; give all of them a line such "
                "as v.boundary = periodic";
    if (stencil->axis != ALL_AXES && stencil->axis >= model->box.dim) lacking = stencil->axis;
  }
  PetscCall(PetscFree(nodes));
  ModelCheck(!fault, model->name, f->line, "%s %s", f->name, fault);
  if (lacking)
    Warn("%s: %s uses d%c, but the grid has %d dimension(s); it is 0", Origin(model->name, f->line, (Path){0}), f->name,
         'x' + lacking, (int)model->box.dim);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSpecies(const Settings *s, const Species *species)
{
  const Model    *model = &s->model;
  Formula *const *D     = species->diffusion;
  const Formula  *f     = D[0] ? D[0] : D[1] ? D[1] : D[2];

  PetscFunctionBegin;
  PetscCall(CheckOperators(s, species->reaction));
  PetscCall(CheckOperators(s, species->equation));
  ModelCheck(!f || s->kind == DOMAIN_GRID || (D[0] == D[1] && D[1] == D[2]), model->name, f->line,
             "%s has values for axes, which only a grid has; the decimal mark is a point", f->name);
  ModelCheck(model->box.dim < 3 || !D[0] || !D[1] || D[2] || strcmp(D[0]->name, D[1]->name) != 0, model->name,
             D[0]->line, "%s has two values, but the grid has three axes", D[0]->name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SettingsCheckCompatibility(const Settings *s)
{
  const Model   *model = &s->model;
  const Formula *f     = FindUse(s, USES_DEGREE);

  PetscFunctionBegin;
  for (PetscInt k = 0; k < model->fields; k++) PetscCall(CheckSpecies(s, &model->species[k]));
  ModelCheck(!f || s->kind == DOMAIN_GRAPH, model->name, f->line, "%s uses degree, which needs -graph or -scale_free",
             f->name);
  f = FindUse(s, USES_AXES & ~((USES_X << model->box.dim) - 1));
  if (s->kind == DOMAIN_GRID) {
    if (f)
      Warn("%s: %s uses an axis that a grid of %d dimension(s) lacks; it is 0", Origin(model->name, f->line, (Path){0}),
           f->name, (int)model->box.dim);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  ModelCheck(!f || *s->coordinates, model->name, f->line, "%s uses x, y or z, which off a grid need -coordinates FILE",
             f->name);
  for (const Species *species = model->species; species < model->species + model->fields; species++)
    for (int side = 0; side < 6; side++) {
      const BoundaryCondition *boundary = &species->boundary[side];

      f = species->velocity[side / 2];
      ModelCheck(!f, model->name, f->line, "%s needs a grid; on a network, -graph_directed gives a drift", f->name);
      f = species->diffusion[0];
      ModelCheck(!f || !(f->uses & USES_PLACE), model->name, f->line,
                 "%s can vary in space only on a grid; give the edges weights, or write u' = diffuse(D, u)", f->name);
      ModelCheck(boundary->kind <= BOUNDARY_PERIODIC ||
                     (boundary->kind == BOUNDARY_NEUMANN && !boundary->data->uses && boundary->data->value == 0),
                 model->name, boundary->line, "%s", "only a grid has walls; remove the boundary, or use -grid");
    }
  PetscFunctionReturn(PETSC_SUCCESS);
}
