/* The options that say which problem is solved */
#include <strings.h>
#include "driver.h"

#define DEFAULT_POINTS 200

static PetscErrorCode GetIntegers(const char name[], PetscInt most, PetscInt low, PetscInt high, PetscInt values[],
                                  PetscInt *count)
{
  PetscReal x[3];

  PetscFunctionBegin;
  PetscCall(OptionsGetReals(name, most, x, count));
  for (PetscInt i = 0; i < *count; i++) {
    UserCheck(x[i] >= low && x[i] <= high && x[i] == PetscFloorReal(x[i]),
              "%s %.15g: not an integer from %" PetscInt_FMT " to %" PetscInt_FMT, name, (double)x[i], low, high);
    values[i] = (PetscInt)x[i];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* `wanted` values, none negative; a model without the parameter wants none */
static PetscErrorCode GetParameter(const Model *model, const char name[], PetscInt wanted, PetscReal values[])
{
  PetscReal x[MAX_RATES];
  PetscInt  count;

  PetscFunctionBegin;
  PetscCall(OptionsGetReals(name, MAX_RATES, x, &count));
  UserCheck(!count || wanted, "%s is not a parameter of -model %s", name, model->name);
  UserCheck(!count || count == wanted, "%s takes %d value%s for -model %s, not %d", name, (int)wanted,
            wanted > 1 ? "s, with commas between them," : "", model->name, (int)count);
  for (PetscInt i = 0; i < count; i++) {
    UserCheck(x[i] >= 0, "%s %.6g: cannot be negative", name, (double)x[i]);
    values[i] = x[i];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChooseDomain(Settings *s)
{
  PetscInt grid, dim, generated;

  PetscFunctionBegin;
  s->points        = DEFAULT_POINTS;
  s->dim           = 2;
  s->scale_free[1] = 4;
  PetscCall(GetIntegers("-grid", 1, 3, INPUT_MAX_NODES, &s->points, &grid));
  PetscCall(GetIntegers("-dim", 1, 1, 3, &s->dim, &dim));
  PetscCall(GetIntegers("-scale_free", 3, 0, INPUT_MAX_NODES, s->scale_free, &generated));
  PetscCall(OptionsGetPath("-graph", s->graph));
  PetscCall(OptionsGetPath("-matrix", s->matrix));
  PetscCall(OptionsGetPath("-mass", s->mass));
  PetscCall(OptionsGetPath("-coordinates", s->coordinates));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-graph_info", &s->graph_info, NULL));
  UserCheck((grid || dim) + !!generated + !!*s->graph + !!*s->matrix <= 1,
            "give only one of -grid (with -dim), -graph, -scale_free and -matrix");
  s->kind = *s->matrix ? DOMAIN_MATRIX : *s->graph || generated ? DOMAIN_GRAPH : DOMAIN_GRID;
  UserCheck(!*s->mass || *s->matrix, "-mass needs -matrix");
  UserCheck(!s->graph_info || s->kind == DOMAIN_GRAPH, "-graph_info needs -graph or -scale_free");
  UserCheck(!*s->coordinates || s->kind != DOMAIN_GRID, "-coordinates needs -graph or -matrix");
  UserCheck(!generated || (s->scale_free[1] >= 1 && s->scale_free[1] <= 1000 && s->scale_free[0] > s->scale_free[1]),
            "-scale_free N,M needs 1 to 1000 edges M for each new node, and more nodes N than that");
  UserCheck((double)s->scale_free[0] * s->scale_free[1] <= INPUT_MAX_ENTRIES, "-scale_free: the limit is %d edges",
            INPUT_MAX_ENTRIES);
  if (s->kind != DOMAIN_GRID) s->points = s->dim = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChooseModel(Settings *s)
{
  char name[64] = "";

  PetscFunctionBegin;
  /* A user's own matrix is solved as it stands, unless a reaction is asked for */
  PetscCall(PetscStrncpy(name, s->kind == DOMAIN_MATRIX ? "heat" : "allen-cahn", sizeof name));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-model", name, sizeof name, NULL));
  for (int i = 0; i < MODEL_COUNT; i++)
    if (!strcasecmp(name, models[i].name)) s->model = &models[i];
  UserCheck(s->model, "-model %s: the models are %s, %s and %s", name, models[0].name, models[1].name, models[2].name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SettingsFromOptions(Settings *s)
{
  Parameters *p = &s->parameters;
  PetscInt    count;

  PetscFunctionBegin;
  PetscCall(ChooseDomain(s));
  PetscCall(ChooseModel(s));
  *p = s->model->defaults[s->kind];
  PetscCall(GetParameter(s->model, "-diffusion", s->model->fields, p->diffusion));
  PetscCall(GetParameter(s->model, "-rates", p->rate[0] > 0 ? MAX_RATES : 0, p->rate));
  PetscCall(GetParameter(s->model, "-epsilon", p->epsilon > 0, &p->epsilon));
  UserCheck(p->epsilon > 0 || s->model->defaults[s->kind].epsilon == 0, "-epsilon must be positive");
  PetscCall(GetIntegers("-seed", 1, 0, INT_MAX, &s->seed, &count));
  PetscCall(OptionsGetPath("-initial", s->initial));
  PetscCall(OptionsGetPath("-checkpoint", s->checkpoint));
  PetscCall(OptionsGetPath("-restart", s->restart));
  PetscFunctionReturn(PETSC_SUCCESS);
}
