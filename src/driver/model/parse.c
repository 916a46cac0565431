/* What the lines of a model file mean */
#include "model.h"

#define PROPERTIES "diffusion|reaction|initial|velocity|boundary"
enum { DIFFUSION, REACTION, INITIAL, VELOCITY, BOUNDARY };

/* The lines domain.* and time.*, with the most values that each takes */
enum { AXIS_X, DIM = 3, GRID, END, STEP, TOLERANCE, CONSTANTS };
#define CONSTANT_KEYS "domain.x|domain.y|domain.z|domain.dim|domain.grid|time.end|time.step|time.tolerance"
static const int lengths[CONSTANTS] = {2, 2, 2, 1, 3, 1, 1, 1};

typedef struct {
  Model   *model;
  Formula *constant[CONSTANTS][3];
} Reader;

#define Check(condition, line, ...) ModelCheck(condition, model->name, (line)->number, __VA_ARGS__)

/* From `fewest` to `most` expressions with commas between them */
static PetscErrorCode AddList(Model *model, const Line *line, const char value[], int fewest, int most, Formula *list[])
{
  char copy[FORMULA_MAX_BYTES + 2];
  int  count = 0;

  PetscFunctionBegin;
  if (most == 1) PetscFunctionReturn(ScopeAdd(model->scope, line->key, value, line->number, list));
  Check(strlen(value) <= FORMULA_MAX_BYTES, line, "the line is longer than the limit of %d bytes", FORMULA_MAX_BYTES);
  (void)snprintf(copy, sizeof copy, "%s", value);
  for (char *p = copy, *next; p; p = next) {
    char *end = FindTopLevel(p, ",");

    next = *end ? end + 1 : NULL;
    *end = 0;
    Check(count < most, line, "%s takes at most %d values; the decimal mark is a point", line->key, most);
    PetscCall(ScopeAdd(model->scope, line->key, p, line->number, &list[count++]));
  }
  Check(count >= fewest, line, "%s needs %d values with commas between them%s", line->key, fewest,
        fewest == 3 ? ": a, b and g of a*u + b*du/dn = g" : "");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ParseBoundaryCondition(Model *model, const Line *line, BoundaryCondition *boundary)
{
  const char *rest    = line->value + NameLength(line->value);
  Formula    *list[3] = {NULL};
  char        word[16];
  int         kind;

  PetscFunctionBegin;
  (void)snprintf(word, sizeof word, "%.*s", (int)(rest - line->value), line->value);
  kind = FindChoice(word, BOUNDARY_KINDS);
  Check(kind > BOUNDARY_PERIODIC || (kind >= 0 && !*rest), line,
        "\"%.40s\" is not a boundary; write periodic, noflux, dirichlet VALUE, neumann SLOPE or robin A, B, G",
        line->value);
  if (kind == BOUNDARY_ROBIN) PetscCall(AddList(model, line, rest, 3, 3, list));
  else if (kind > BOUNDARY_PERIODIC)
    PetscCall(AddList(model, line, *rest || kind != BOUNDARY_NEUMANN ? rest : "0", 1, 1, &list[2]));
  *boundary = (BoundaryCondition){(BoundaryKind)kind, list[0], list[1], list[2], line->number};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One value serves all axes */
static PetscErrorCode ParseDiffusion(Model *model, const Line *line, Formula *diffusion[3])
{
  const char *comma = line->value + strspn(line->value, "0123456789");

  PetscFunctionBegin;
  Check(*comma != ',' || !comma[1] || comma[1 + strspn(comma + 1, "0123456789eE+-")] ||
            !(*line->value == '0' || (comma[1] == '0' && comma[2])),
        line, "%s", "the decimal mark is a point; if these are the values of two axes, put a space after the comma");
  PetscCall(AddList(model, line, line->value, 1, 3, diffusion));
  if (!diffusion[1]) diffusion[1] = diffusion[2] = diffusion[0];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The key is the species, the property and perhaps a part. A line for one part wins over that for all, wherever it is.
*/
static PetscErrorCode ParseProperty(Model *model, const Line *line, Species *s, PetscBool parts)
{
  const char *start = strchr(line->key, '.') + 1, *dot = strchr(start, '.');
  char        word[NAME_MAX_BYTES + 1];
  int         property, part = 0;

  PetscFunctionBegin;
  if ((dot != NULL) != (parts == PETSC_TRUE)) PetscFunctionReturn(PETSC_SUCCESS);
  (void)snprintf(word, sizeof word, "%.*s", (int)strcspn(start, "."), start);
  property = FindChoice(word, PROPERTIES);
  Check(property >= 0 && *word >= 'a', line,
        "a species has no \"%s\"; it has diffusion, reaction, initial, velocity and boundary", word);
  if (dot)
    part = FindChoice(dot + 1, property == BOUNDARY                            ? SIDES
                               : property == VELOCITY || property == DIFFUSION ? "x|y|z"
                                                                               : "");
  Check(part >= 0, line,
        "%s has no part \"%s\"; a boundary has left, right, bottom, top, back and front, and a diffusion or velocity "
        "x, y and z",
        word, dot + 1);
  if (property == BOUNDARY) {
    PetscCall(ParseBoundaryCondition(model, line, &s->boundary[part]));
    for (int side = 1; side < 6 && !dot; side++) s->boundary[side] = s->boundary[0];
  } else if (property == VELOCITY) PetscCall(AddList(model, line, line->value, 1, dot ? 1 : 3, &s->velocity[part]));
  else if (property == DIFFUSION)
    PetscCall(dot ? AddList(model, line, line->value, 1, 1, &s->diffusion[part])
                  : ParseDiffusion(model, line, s->diffusion));
  else PetscCall(AddList(model, line, line->value, 1, 1, property == REACTION ? &s->reaction : &s->initial));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckNameIsFree(const Model *model, const char name[], int line)
{
  PetscFunctionBegin;
  ModelCheck((name[1] || !strchr("txyz", *name)) && strcmp(name, "pi") != 0, model->name, line,
             "%s is taken: t, x, y, z and pi are given; choose another name, such as a capital", name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ParseLine(Reader *reader, Line *line, PetscBool parts)
{
  Model    *model  = reader->model;
  const int length = (int)strcspn(line->key, ".'"), constant = FindChoice(line->key, CONSTANT_KEYS);
  char      name[NAME_MAX_BYTES + 1];
  Formula  *f;
  int       field;

  PetscFunctionBegin;
  (void)snprintf(name, sizeof name, "%.*s", length, line->key);
  PetscCall(CheckNameIsFree(model, name, line->number));
  if (line->key[length] && FindChoice(name, "domain|time|observe") < 0) {
    PetscCall(ModelAddSpecies(model, name, &field));
    if (line->key[length] == '.') PetscCall(ParseProperty(model, line, &model->species[field], parts));
    else if (!parts) PetscCall(AddList(model, line, line->value, 1, 1, &model->species[field].equation));
  } else if (parts || ModelHasData(model, line->key)) PetscFunctionReturn(PETSC_SUCCESS);
  else if (!line->key[length]) PetscCall(AddList(model, line, line->value, 1, 1, &f));
  else if (!strncmp(line->key, "observe.", 8)) {
    PetscCall(PetscRealloc((model->observables + 1) * sizeof(Formula *), &model->observable));
    PetscCall(ScopeAddObservable(model->scope, line->key, line->value, line->number,
                                 &model->observable[model->observables++]));
  } else {
    Check(constant >= 0, line, "%s is none of " CONSTANT_KEYS, line->key);
    PetscCall(AddList(model, line, line->value, constant < DIM ? 2 : 1, lengths[constant], reader->constant[constant]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TakeConstants(const Reader *reader)
{
  Model *model = reader->model;
  Box   *box   = &model->box;

  PetscFunctionBegin;
  for (int c = 0; c < CONSTANTS; c++)
    for (int k = 0; k < 3 && reader->constant[c][k]; k++) {
      const Formula *f = reader->constant[c][k];
      const double   x = f->value, low = c == DIM ? 1 : 3, high = c == DIM ? 3 : INPUT_MAX_NODES;

      ModelCheck(!f->uses, model->name, f->line, "%s must be constant", f->name);
      ModelCheck(c < END || x > 0, model->name, f->line, "%s must be positive", f->name);
      ModelCheck(c >= DIM || !k || x > box->lower[c], model->name, f->line, "%s must give the lower end first",
                 f->name);
      ModelCheck(c < DIM || c >= END || (x >= low && x <= high && x == floor(x)), model->name, f->line,
                 "%s must be an integer from %.0f to %.0f", f->name, low, high);
      if (c < DIM) (k ? box->upper : box->lower)[c] = x;
      else if (c == DIM) box->dim = (PetscInt)x;
      else if (c == GRID) box->cells[k] = (PetscInt)x;
      else *(c == END ? &model->end : c == STEP ? &model->step : &model->tolerance) = x;
    }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSpecies(const Model *model, const Species *s, const char name[])
{
  const Scope *scope = model->scope;

  PetscFunctionBegin;
  for (int k = 0; k < scope->count; k++) {
    const Formula *f = scope->formula[k];

    ModelCheck(strcmp(f->name, name) != 0, model->name, f->line,
               "%s is a species, so it cannot be a parameter; did you mean %s.initial?", name, name);
    if (f == s->reaction || strncmp(f->name, name, strlen(name)) != 0 || f->name[strlen(name)] != '.') continue;
    ModelCheck(!(f->uses & USES_SPECIES), model->name, f->line, "%s depends on a species; %s", f->name,
               strstr(f->name, ".diffusion")  ? "write that as u' = diffuse(D, u)"
               : strstr(f->name, ".velocity") ? "write that as u' = -dx(v*u)"
                                              : "only rates and observables can");
  }
  for (int d = 0; d < 3; d++)
    ModelCheck(!s->diffusion[d] || s->diffusion[d]->value >= 0, model->name, s->diffusion[d]->line,
               "%s.diffusion is negative", name);
  for (int side = 0; side < 6; side++)
    ModelCheck(s->boundary[side].kind != BOUNDARY_PERIODIC || s->boundary[side ^ 1].kind == BOUNDARY_PERIODIC,
               model->name, s->boundary[side ^ 1].kind ? s->boundary[side ^ 1].line : s->boundary[side].line,
               "%s is periodic on one side, but not on the opposite one", name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What the formulas are used for */
static PetscErrorCode CheckUses(const Model *model)
{
  const Scope *scope = model->scope;

  PetscFunctionBegin;
  for (int k = 0; k < scope->count; k++) {
    const Formula *f   = scope->formula[k];
    const char    *dot = strchr(f->name, '.');

    ModelCheck(
        !(f->uses & USES_OPERATOR) || !dot || (!strcmp(dot, ".reaction") && strncmp(f->name, "observe.", 8) != 0),
        model->name, f->line,
        "%s holds an operator such as dx or laplace; those serve only in a rate, as in u' = laplace(u)", f->name);
    if (f->line != LINE_OF_DATA) continue;
    PetscCall(CheckNameIsFree(model, f->name, f->line));
    ModelCheck(f->named, model->name, f->line, "%s uses no parameter \"%s\"; check its spelling", model->name, f->name);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetBoundaryMasks(const Model *model)
{
  PetscFunctionBegin;
  PetscCall(PetscCalloc1(model->fields, &model->scope->bc_mask));
  for (int f = 0; f < model->fields; f++)
    for (int side = 0; side < 6; side++) {
      const BoundaryKind kind = model->species[f].boundary[side].kind;

      model->scope->bc_mask[f] |=
          kind == BOUNDARY_PERIODIC ? BC_PERIODIC_AXIS(side / 2) : BC_NONPERIODIC_AXIS(side / 2);
      if (kind == BOUNDARY_DIRICHLET) model->scope->bc_mask[f] |= BC_DIRICHLET_SIDE(side);
    }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A built-in model has its species already, and only lines from -set */
PetscErrorCode ModelParse(Model *model)
{
  Reader reader = {.model = model};

  PetscFunctionBegin;
  for (int parts = 0; parts < 2; parts++)
    for (int k = 0; k < model->lines; k++) PetscCall(ParseLine(&reader, &model->line[k], (PetscBool)parts));
  InputCheck(model->fields, model->name, "%s",
             "the model has no species; it needs a line such as \"u.diffusion = 0.1\" or \"u' = laplace(u)\"");
  PetscCall(SetBoundaryMasks(model));
  PetscCall(ScopeCompile(model->scope));
  PetscCall(TakeConstants(&reader));
  for (int f = 0; f < model->fields; f++) PetscCall(CheckSpecies(model, &model->species[f], model->scope->field[f]));
  PetscCall(CheckUses(model));
  PetscFunctionReturn(PETSC_SUCCESS);
}
