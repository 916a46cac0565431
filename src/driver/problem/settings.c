/* The options that say which problem is solved */
#include <strings.h>
#include "problem.h"

#define DEFAULT_CELLS 200

static PetscErrorCode ChooseKind(Settings *s)
{
  static const char *const grid_options[] = {"-grid", "-dim", "-domain"};
  PetscBool                grid           = PETSC_FALSE, mesh;
  PetscInt                 generated;

  PetscFunctionBegin;
  for (int k = 0; k < 3 && !grid; k++) PetscCall(PetscOptionsHasName(NULL, NULL, grid_options[k], &grid));
  s->scale_free[1] = 4;
  PetscCall(OptionsGetIntegers("-scale_free", 3, 0, INPUT_MAX_NODES, s->scale_free, &generated));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-mesh", &mesh));
  UserCheck(!mesh, "-mesh: the command reads no meshes; assemble the stiffness and mass matrices with another program, "
                   "and give -matrix FILE -mass FILE");
  PetscCall(OptionsGetPath("-graph", s->graph));
  PetscCall(OptionsGetPath("-matrix", s->matrix));
  PetscCall(OptionsGetPath("-mass", s->mass));
  PetscCall(OptionsGetPath("-coordinates", s->coordinates));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-graph_info", &s->graph_info, NULL));
  UserCheck(grid + !!generated + !!*s->graph + !!*s->matrix <= 1,
            "give only one of -grid (with -dim and -domain), -graph, -scale_free and -matrix");
  s->kind = *s->matrix ? DOMAIN_MATRIX : *s->graph || generated ? DOMAIN_GRAPH : DOMAIN_GRID;
  UserCheck(!*s->mass || *s->matrix, "-mass needs -matrix");
  UserCheck(!s->graph_info || s->kind == DOMAIN_GRAPH, "-graph_info needs -graph or -scale_free");
  UserCheck(!*s->coordinates || s->kind != DOMAIN_GRID, "-coordinates needs -graph or -matrix");
  UserCheck(!generated || (s->scale_free[1] >= 1 && s->scale_free[1] <= 1000 && s->scale_free[0] > s->scale_free[1]),
            "-scale_free N,M needs 1 to 1000 edges M for each new node, and more nodes N than that");
  UserCheck((double)s->scale_free[0] * s->scale_free[1] <= INPUT_MAX_ENTRIES, "-scale_free: the limit is %d edges",
            INPUT_MAX_ENTRIES);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GetGraphOptions(GraphOptions *g)
{
  PetscInt count;

  PetscFunctionBegin;
  PetscCall(OptionsGetChoice("-graph_format", GRAPH_FORMATS, &g->format));
  PetscCall(OptionsGetChoice("-graph_symmetrize", GRAPH_SYMMETRIES, &g->symmetrize));
  PetscCall(OptionsGetChoice("-graph_laplacian", GRAPH_LAPLACIANS, &g->laplacian));
  PetscCall(OptionsGetChoice("-graph_components", "largest|all", &g->all_components));
  PetscCall(OptionsGetChoice("-graph_repeats", "once|sum", &g->sum_repeats));
  PetscCall(OptionsGetIntegers("-graph_skip", 1, 0, INT_MAX, &g->skip, &count));
  PetscCall(OptionsGetText("-graph_columns", "two numbers or headings", &g->columns));
  PetscCall(OptionsGetText("-graph_weights", "a column's number or heading, or none", &g->weights));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-graph_directed", &g->directed, NULL));
  g->unweighted = (PetscBool)(g->weights && !strcasecmp(g->weights, "none"));
  if (g->unweighted) g->weights = NULL;
  UserCheck(!g->directed || !g->symmetrize, "give only one of -graph_directed and -graph_symmetrize");
  UserCheck(!g->directed || g->laplacian != LAPLACIAN_NORMALIZED,
            "-graph_laplacian normalized needs an undirected graph; use random-walk or walkers, or -graph_symmetrize");
  UserCheck(g->format != GRAPH_ADJACENCY || !(g->columns || g->weights),
            "an adjacency matrix has no columns to choose");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The options win over the model's file. One number of cells, or one pair of ends, serves all axes. */
static PetscErrorCode ChooseBox(Settings *s)
{
  Box      *box = &s->model.box;
  PetscInt  cells[3], given, dim, ends;
  PetscReal x[6];

  PetscFunctionBegin;
  PetscCall(OptionsGetIntegers("-grid", 3, 3, INPUT_MAX_NODES, cells, &given));
  PetscCall(OptionsGetIntegers("-dim", 1, 1, 3, &box->dim, &dim));
  PetscCall(OptionsGetReals("-domain", 6, x, &ends));
  UserCheck(ends % 2 == 0, "-domain takes the lower and the upper end of each axis, as in 0,4,0,1");
  if (!dim && (given > 1 || ends > 2)) box->dim = given > 1 ? given : ends / 2;
  if (!box->dim) box->dim = box->cells[2] ? 3 : 2;
  UserCheck(given <= 1 || given == box->dim, "-grid gives %d axes, but -dim %d", (int)given, (int)box->dim);
  UserCheck(ends <= 2 || ends == 2 * box->dim, "-domain gives %d axes, but the grid has %d", (int)ends / 2,
            (int)box->dim);
  s->usual_box = PETSC_TRUE;
  for (int d = 0; d < 3; d++) {
    const PetscReal *end = x + (ends > 2 ? 2 * d : 0);

    if (given) box->cells[d] = cells[d < given ? d : 0];
    if (!box->cells[d]) box->cells[d] = d ? box->cells[d - 1] : DEFAULT_CELLS;
    if (d >= box->dim) box->cells[d] = 1;
    else if (box->cells[d] != box->cells[0]) s->usual_box = PETSC_FALSE;
    if (d >= box->dim || !ends) continue;
    UserCheck(end[0] < end[1], "-domain: %.6g is not below %.6g; give the ends of x, then those of y", (double)end[0],
              (double)end[1]);
    if (end[0] != box->lower[d] || end[1] != box->upper[d]) s->usual_box = PETSC_FALSE;
    box->lower[d] = end[0];
    box->upper[d] = end[1];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SettingsFromOptions(Settings *s)
{
  const char *name, *changes;
  PetscInt    seed = 0, count;

  PetscFunctionBegin;
  PetscCall(ChooseKind(s));
  if (s->kind == DOMAIN_GRAPH) PetscCall(GetGraphOptions(&s->graph_options));
  PetscCall(OptionsGetText("-model", "a name or a file", &name));
  PetscCall(OptionsGetText("-set", "NAME=VALUE", &changes));
  /* A user's own matrix is solved as it stands, unless a reaction is asked for */
  PetscCall(ModelCreate(name ? name : s->kind == DOMAIN_MATRIX ? "heat" : "allen-cahn", changes, s->kind, &s->model));
  if (s->kind == DOMAIN_GRID) PetscCall(ChooseBox(s));
  else s->model.box = (Box){0};
  PetscCall(OptionsGetIntegers("-seed", 1, 0, INT_MAX, &seed, &count));
  s->model.scope->seed = (uint64_t)seed;
  PetscCall(OptionsGetReals("-steady", 1, &s->steady, &count));
  UserCheck(!count || s->steady > 0, "-steady must be positive");
  PetscCall(OptionsGetPath("-initial", s->initial));
  PetscCall(OptionsGetPath("-checkpoint", s->checkpoint));
  PetscCall(OptionsGetPath("-restart", s->restart));
  PetscCall(SettingsCheckCompatibility(s));
  ModelWarnOfLikelyMistakes(s);
  PetscFunctionReturn(PETSC_SUCCESS);
}
