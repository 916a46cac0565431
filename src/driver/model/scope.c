/* Formulas that name each other: what each name means, what each value depends on, and their evaluation */
#include "model.h"

#define MAX_FORMULAS (4 * MODEL_MAX_LINES)

enum { FRESH, COMPILING, COMPILED };

static PetscErrorCode Append(Scope *scope, const char name[], int line, Formula **f)
{
  PetscFunctionBegin;
  ModelCheck(scope->count < MAX_FORMULAS, scope->path, line, "more than the limit of %d expressions", MAX_FORMULAS);
  PetscCall(PetscRealloc((scope->count + 1) * sizeof(Formula *), &scope->formula));
  PetscCall(PetscNew(f));
  scope->formula[scope->count++] = *f;
  (*f)->line                     = line;
  (*f)->reduction                = REDUCE_NONE;
  PetscCall(PetscStrallocpy(name, &(*f)->name));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ScopeAdd(Scope *scope, const char name[], const char text[], int line, Formula **f)
{
  PetscFunctionBegin;
  PetscCall(Append(scope, name, line, f));
  PetscCall(Normalize(scope->path, line, text, &scope->streams, &(*f)->text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* It needs no parser */
PetscErrorCode ScopeAddNumber(Scope *scope, double value, Formula **f)
{
  PetscFunctionBegin;
  PetscCall(Append(scope, ".", 0, f));
  (*f)->value = value;
  (*f)->state = COMPILED;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Its name is one that ModelParse() refuses to users */
static PetscErrorCode AddTotal(Scope *scope, Reduction reduction, int line, Formula **total)
{
  char name[32];

  PetscFunctionBegin;
  (void)snprintf(name, sizeof name, "_%d", scope->count);
  PetscCall(Append(scope, name, line, total));
  (*total)->reduction = reduction;
  (*total)->uses      = USES_TOTALS;
  (*total)->state     = COMPILED;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The last call of a reduction with one argument; so it holds no other */
static char *FindReduction(char *text, Reduction *reduction)
{
  char *last = NULL, name[16];

  for (char *p = text; *p; p = NextToken(p)) {
    const size_t length = NameLength(p);

    (void)snprintf(name, sizeof name, "%.*s", (int)PetscMin(length, 15), p);
    if (*p < 'a' || p[length] != '(' || FindChoice(name, REDUCTIONS) < 0 || *FindTopLevel(p + length + 1, ",)") != ')')
      continue;
    *reduction = (Reduction)FindChoice(name, REDUCTIONS);
    last       = p;
  }
  return last;
}

/* Each mean(...) and the like becomes a formula and its total, inner ones first. What remains is averaged. */
PetscErrorCode ScopeAddObservable(Scope *scope, const char name[], const char text[], int line, Formula **f)
{
  Formula  *whole, *part, *total;
  Reduction reduction;

  PetscFunctionBegin;
  PetscCall(ScopeAdd(scope, name, text, line, &whole));
  for (char *call; (call = FindReduction(whole->text, &reduction));) {
    char *open = strchr(call, '('), *close = FindTopLevel(open + 1, ")");

    *close = 0;
    PetscCall(Append(scope, name, line, &part));
    PetscCall(PetscStrallocpy(open + 1, &part->text));
    PetscCall(AddTotal(scope, reduction, line, &total));
    ModelCheck(*part->text, scope->path, line, "%s", "an expression is missing");
    /* The name fits, since the call has at least six characters */
    memcpy(call, total->name, strlen(total->name));
    memset(call + strlen(total->name), ' ', close + 1 - call - strlen(total->name));
  }
  PetscCall(Append(scope, name, line, &part));
  PetscCall(PetscStrallocpy(whole->text, &part->text));
  PetscCall(AddTotal(scope, REDUCE_MEAN, line, f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The model's own names come first, so that it may have a parameter called index or degree */
static double *Resolve(Scope *scope, const char name[], unsigned *uses, Formula **formula)
{
  static double pi   = M_PI;
  Site         *site = &scope->site;
  const struct {
    const char *name;
    double     *value;
    unsigned    uses;
  } given[] = {{"t", &scope->t, USES_TIME},
               {"x", &site->x[0], USES_X},
               {"y", &site->x[1], USES_X << 1},
               {"z", &site->x[2], USES_X << 2},
               {"pi", &pi, 0},
               {"\xcf\x80", &pi, 0},
               {"node", &site->node, USES_NODE},
               {"index", &site->index, USES_NODE},
               {"degree", &site->degree, USES_DEGREE}};

  for (int k = 0; k < scope->count; k++)
    if (!strcmp(name, scope->formula[k]->name)) return &(*formula = scope->formula[k])->value;
  for (int k = 0; k < scope->fields; k++)
    if (!strcmp(name, scope->field[k])) return *uses |= USES_SPECIES, &scope->u[k];
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(given); k++)
    if (!strcmp(name, given[k].name)) return *uses |= given[k].uses, given[k].value;
  return NULL;
}

/* Tells the parser what each name means, and notes the formulas among them */
static PetscErrorCode Bind(Scope *scope, Formula *f)
{
  char name[NAME_MAX_BYTES + 1];

  PetscFunctionBegin;
  for (char *p = f->text; *p; p = NextToken(p)) {
    const size_t length = NameLength(p);
    Formula     *other  = NULL;
    double      *value;

    if (!length) continue;
    (void)snprintf(name, sizeof name, "%.*s", (int)length, p);
    if (p[length] == '(') {
      PetscCall(ParserCheckFunction(scope, f, name));
      if (!strcmp(name, "random") || !strcmp(name, "normal")) f->uses |= USES_NOISE;
      continue;
    }
    value = length < sizeof name ? Resolve(scope, name, &f->uses, &other) : NULL;
    ModelCheck(value, scope->path, f->line, "\"%s\" is no parameter, species or variable; %s", name,
               *p & 0x80 || p[length - 1] & 0x80 ? "operators are + - * / ^, and the file must be UTF-8"
                                                 : "check its spelling, or define it");
    ParserBind(f, name, value);
    if (!other) continue;
    PetscCall(PetscRealloc((f->needs + 1) * sizeof(Formula *), &f->need));
    f->need[f->needs++] = other;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The formulas that it needs are compiled */
static PetscErrorCode Finish(Scope *scope, Formula *f)
{
  PetscFunctionBegin;
  for (int k = 0; k < f->needs; k++) f->uses |= f->need[k]->uses;
  PetscCall(ParserCompile(scope, f));
  ModelCheck(f->uses || isfinite(f->value), scope->path, f->line, "%s is not a finite number", f->name);
  if (!f->uses) ParserDestroy(f);
  f->state = COMPILED;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Depth first, with a stack of its own: messages take room, and a chain of definitions may be long */
static PetscErrorCode Compile(Scope *scope, Formula **stack)
{
  PetscFunctionBegin;
  for (int top = 0; top >= 0;) {
    Formula *f = stack[top], *next = NULL;

    if (f->state == FRESH) {
      f->state = COMPILING;
      PetscCall(ParserCreate(scope, f));
      PetscCall(Bind(scope, f));
    }
    for (int k = 0; k < f->needs; k++)
      if (f->need[k]->state != COMPILED) next = f->need[k];
    ModelCheck(!next || next->state == FRESH, scope->path, f->line, "%s is defined in terms of itself", f->name);
    if (next) stack[++top] = next;
    else PetscCall(Finish(scope, stack[top--]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Once all formulas and species are there */
PetscErrorCode ScopeCompile(Scope *scope)
{
  Formula      **stack;
  PetscErrorCode code = PETSC_SUCCESS;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(scope->fields, &scope->u));
  PetscCall(PetscMalloc1(scope->count + 1, &stack));
  for (int k = 0; k < scope->count && !code; k++)
    if ((*stack = scope->formula[k])->state == FRESH) code = Compile(scope, stack);
  PetscCall(PetscFree(stack));
  PetscFunctionReturn(code);
}

/* What is NULL stays as it was */
void ScopeMove(Scope *scope, double t, const Site *site, const PetscScalar u[])
{
  scope->t = t;
  if (site) scope->site = *site;
  for (int k = 0; k < scope->fields && u; k++) scope->u[k] = PetscRealPart(u[k]);
  scope->stamp++;
}

/* Each formula is computed once after each move */
double ScopeEvaluate(Scope *scope, Formula *f)
{
  if (!f) return 0;
  if (!f->parser || f->stamp == scope->stamp) return f->value;
  for (int k = 0; k < f->needs; k++)
    if (f->need[k]->parser) (void)ScopeEvaluate(scope, f->need[k]);
  f->stamp        = scope->stamp;
  return f->value = ParserEvaluate(f);
}

void ScopeDestroy(Scope *scope)
{
  for (int k = 0; k < scope->count; k++) {
    Formula *f = scope->formula[k];

    ParserDestroy(f);
    (void)PetscFree(f->name);
    (void)PetscFree(f->text);
    (void)PetscFree(f->need);
    (void)PetscFree(f);
  }
  (void)PetscFree(scope->formula);
  for (int k = 0; k < scope->fields; k++) (void)PetscFree(scope->field[k]);
  (void)PetscFree(scope->field);
  (void)PetscFree(scope->u);
}
