/* Warnings about lines of a model that are valid, but are probably mistakes */
#include "problem.h"

/* A misspelt name of a species defines another species, which has only that line */
static void WarnOfConstantSpecies(const Settings *s)
{
  const Model *model = &s->model;

  for (PetscInt f = 0; f < model->fields && model->fields > 1 && !model->built_in; f++) {
    const Species *species  = &model->species[f];
    PetscBool      has_data = (PetscBool)(species->initial || *s->initial);

    for (int side = 0; side < 6; side++)
      if (species->boundary[side].data) has_data = PETSC_TRUE;
    if (!species->reaction && !species->equation && !(has_data && SpeciesMoves(species)))
      Warn("%s: the species %s never changes; is its name misspelt?", model->name, model->scope->field[f]);
  }
}

/* The least dimension of a grid on which no part of the line is ignored */
static int DimensionsOf(const Line *line)
{
  const char *last  = strrchr(line->key, '.');
  int         count = 1, part;

  if (!last || !strncmp(line->key, "observe.", 8)) return 1;
  if ((part = FindChoice(last + 1, SIDES)) >= 0) return part / 2 + 1;
  if ((part = FindChoice(last + 1, "x|y|z")) >= 0) return part + 1;
  if (FindChoice(last + 1, "diffusion|velocity|grid") < 0) return 1;
  for (char *p = FindTopLevel(line->value, ","); *p; p = FindTopLevel(p + 1, ",")) count++;
  return count;
}

static void WarnOfMissingAxes(const Model *model)
{
  for (const Line *line = model->line; line < model->line + model->lines && model->box.dim; line++) {
    const int       needed = DimensionsOf(line);
    const PetscBool list =
        (PetscBool)(FindChoice(line->key + strcspn(line->key, "."), ".diffusion|.velocity|.grid") >= 0);

    if (needed == 2 && list && line->number && model->box.dim > 1 &&
        !line->value[strspn(line->value, "-0123456789,")] && strcmp(line->key, "domain.grid") != 0)
      Warn("%s: %s = %s is read as the values of x and y; put a space after the comma, or write a decimal point",
           Origin(model->name, line->number, (Path){0}), line->key, line->value);
    if (needed <= model->box.dim) continue;
    Warn("%s: %s is ignored%s, since a grid of %d dimension(s) has no axis %c%s",
         Origin(model->name, line->number, (Path){0}), line->key, list ? " in part" : "", (int)model->box.dim,
         'x' + needed - 1, list ? "; the decimal mark is a point" : "");
  }
}

/* u_t and dudt are names of parameters, and so is u with any prime but the apostrophe */
static void WarnOfMisspeltDerivatives(const Model *model)
{
  static const char *const forms[][2] = {
      {"", "_t"},           {"", "t"}, {"", "_dot"}, {"", "dot"}, {"", "\xe2\x80\xb2"},
      {"", "\xe2\x80\x99"}, {"d", ""}, {"d", "dt"},  {"d", "_dt"}};
  const Scope *scope = model->scope;
  char         name[2 * NAME_MAX_BYTES];

  for (int k = 0; k < scope->count; k++) {
    const Formula *f    = scope->formula[k];
    PetscBool      rate = (PetscBool)((f->uses & USES_OPERATOR) != 0);

    if (f->named || strpbrk(f->name, ".'") || !(f->uses & USES_SPECIES)) continue;
    for (size_t i = 0; i < scope->fields * PETSC_STATIC_ARRAY_LENGTH(forms); i++) {
      (void)snprintf(name, sizeof name, "%s%s%s", forms[i / scope->fields][0], scope->field[i % scope->fields],
                     forms[i / scope->fields][1]);
      if (!strcmp(name, f->name)) rate = PETSC_TRUE;
    }
    if (rate)
      Warn("%s: %s is a parameter that nothing uses; the time derivative of u is written u' = ..., with an apostrophe",
           Origin(model->name, f->line, (Path){0}), f->name);
  }
}

/* The fluxes that the terms of a line u' = ... have at the boundary */
typedef struct {
  unsigned derivative_axes; /* a bit for each axis along which the state has a first derivative */
  unsigned prescribed;      /* the BC_ bits of the species under laplace */
  int      budget;          /* the nodes that may still be visited; a sum of named parts can be exponentially long */
} Fluxes;

static void FindFluxes(const Graph *g, int id, Fluxes *found)
{
  const Node *node = &g->node[id];

  if (!node->depth || !(node->uses & USES_SPECIES) || --found->budget < 0) return;
  if (node->op == OP_APPLY && node->stencil.kind == STENCIL_DERIVATIVE)
    found->derivative_axes |= 1u << node->stencil.axis;
  if (node->op == OP_APPLY && node->stencil.kind == STENCIL_LAPLACE && g->node[node->arg[0]].op != OP_SPECIES)
    found->prescribed |= node->stencil.bc_mask;
  for (int k = 0; k < 2; k++)
    if (GraphIsLinearIn(g, id, k)) FindFluxes(g, node->arg[k], found);
}

static void WarnOfBoundaryFluxes(const Model *model, const Species *s, const char name[])
{
  Fluxes found = {.budget = 1000};

  if (s->equation) FindFluxes(&model->scope->graph, s->equation->node, &found);
  for (int side = 0; side < PetscMin(2 * model->box.dim, 6) && s->equation; side++) {
    if (s->boundary[side].kind != BOUNDARY_NO_FLUX) continue;
    if (found.derivative_axes >> side / 2 & 1)
      Warn("%s: d%c() takes its argument on the boundary, so %s can cross a wall that is noflux; write neumann 0 if "
           "that "
           "is meant, or else use velocity or diffuse",
           Origin(model->name, s->equation->line, (Path){0}), 'x' + side / 2, name);
    else if (found.prescribed & BC_DIRICHLET_SIDE(side) && !s->boundary[side].line)
      Warn("%s: %s has no boundary where another species under laplace() has a value; it is noflux, so write that or "
           "the one that is meant",
           Origin(model->name, s->equation->line, (Path){0}), name);
    else continue;
    return;
  }
}

void ModelWarnOfLikelyMistakes(const Settings *s)
{
  WarnOfConstantSpecies(s);
  WarnOfMissingAxes(&s->model);
  WarnOfMisspeltDerivatives(&s->model);
  for (PetscInt f = 0; f < s->model.fields; f++)
    WarnOfBoundaryFluxes(&s->model, &s->model.species[f], s->model.scope->field[f]);
}
