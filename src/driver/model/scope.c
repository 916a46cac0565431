/* Formulas that name each other: what each name means, what each value depends on, and their evaluation */
#include "model.h"

/* A line can define several formulas, as a Robin condition or a list of diffusivities does */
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

/* A formula without a text */
static PetscErrorCode AddLeaf(Scope *scope, const char name[], int line, int op, int index, Formula **f)
{
  PetscFunctionBegin;
  PetscCall(Append(scope, name, line, f));
  (*f)->node = GraphLeaf(&scope->graph, op, index, 0);
  PetscCall(GraphCheck(&scope->graph));
  (*f)->uses  = scope->graph.node[(*f)->node].uses;
  (*f)->state = COMPILED;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ScopeAddNumber(Scope *scope, double value, Formula **f)
{
  PetscFunctionBegin;
  PetscCall(AddLeaf(scope, ".", LINE_OF_SET, OP_CONSTANT, 0, f));
  (*f)->node  = GraphConstant(&scope->graph, value);
  (*f)->value = value;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A parameter whose values are to come from the next file */
PetscErrorCode ScopeAddData(Scope *scope, const char name[])
{
  Formula *f;

  PetscFunctionBegin;
  PetscCall(AddLeaf(scope, name, LINE_OF_DATA, OP_DATA, scope->files, &f));
  PetscCall(PetscStrallocpy("-data", &f->text));
  PetscCall(PetscRealloc((scope->files + 1) * sizeof(double *), &scope->data));
  scope->data[scope->files++] = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Its name is one that ModelParse() refuses to users */
static PetscErrorCode AddTotal(Scope *scope, Reduction reduction, int line, Formula **total)
{
  char name[32];

  PetscFunctionBegin;
  (void)snprintf(name, sizeof name, "_%d", scope->count);
  PetscCall(AddLeaf(scope, name, line, OP_TOTAL, scope->count, total));
  (*total)->reduction = reduction;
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

static Formula *FindFormula(const Scope *scope, const char name[])
{
  for (int k = 0; k < scope->count; k++)
    if (!strcmp(name, scope->formula[k]->name)) return scope->formula[k];
  return NULL;
}

/*
  The node for a name, or -1. The model's own names come first, so that it may have a parameter called index or degree.
*/
static int Resolve(void *context, const char name[])
{
  static const struct {
    const char *name;
    int         op, index;
  } given[]              = {{"t", OP_TIME, 0},    {"x", OP_AXIS, 0},      {"y", OP_AXIS, 1},       {"z", OP_AXIS, 2},
                            {"node", OP_NODE, 0}, {"index", OP_INDEX, 0}, {"degree", OP_DEGREE, 0}};
  Scope         *scope   = (Scope *)context;
  const Formula *formula = FindFormula(scope, name);

  if (formula) return formula->node;
  for (int k = 0; k < scope->fields; k++)
    if (!strcmp(name, scope->field[k])) return GraphLeaf(&scope->graph, OP_SPECIES, k, scope->bc_mask[k]);
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(given); k++)
    if (!strcmp(name, given[k].name)) return GraphLeaf(&scope->graph, given[k].op, given[k].index, 0);
  return !strcmp(name, "pi") || !strcmp(name, "\xcf\x80") ? GraphConstant(&scope->graph, M_PI) : -1;
}

/* Checks that each name means something, and notes the formulas among them */
static PetscErrorCode Bind(Scope *scope, Formula *f)
{
  char name[NAME_MAX_BYTES + 2];

  PetscFunctionBegin;
  for (char *p = f->text; *p; p = NextToken(p)) {
    const size_t length = NameLength(p);
    Formula     *other;

    if (!length) continue;
    (void)snprintf(name, sizeof name, "%.*s", (int)length, p);
    if (p[length] == '(') PetscCall(CheckCall(scope, f, name, p + length + 1));
    else if (Resolve(scope, name) < 0) PetscCall(RefuseVariable(scope, f, name));
    else if ((other = FindFormula(scope, name))) {
      PetscCall(PetscRealloc((f->needs + 1) * sizeof(Formula *), &f->need));
      f->need[f->needs++] = other;
      other->named        = PETSC_TRUE;
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The formulas that it needs are compiled */
static PetscErrorCode Finish(Scope *scope, Formula *f)
{
  SyntaxError error;
  const Node *node;

  PetscFunctionBegin;
  f->node = GraphParse(&scope->graph, f->text, Resolve, scope, &error);
  PetscCall(GraphCheck(&scope->graph));
  ModelCheck(!*error.message, scope->path, f->line, "cannot read \"%.60s\": %s",
             f->text + PetscMax(error.position - 40, 0), error.message);
  node     = &scope->graph.node[f->node];
  f->uses  = node->uses;
  f->value = f->uses ? 0 : node->value;
  f->state = COMPILED;
  ModelCheck(isfinite(f->value), scope->path, f->line, "%s is not a finite number", f->name);
  ModelCheck(node->depth <= OPERATOR_MAX_DEPTH, scope->path, f->line,
             "%s has more than the limit of %d nested operators", f->name, OPERATOR_MAX_DEPTH);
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

/* Once all formulas are there, and the species with their boundary conditions */
PetscErrorCode ScopeCompile(Scope *scope)
{
  Formula      **stack;
  PetscErrorCode code = PETSC_SUCCESS;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(scope->fields, &scope->u));
  PetscCall(PetscMalloc1(scope->count + 1, &scope->totals));
  for (int k = 0; k < scope->count; k++) scope->totals[k] = &scope->formula[k]->value;
  PetscCall(PetscMalloc1(scope->count + 1, &stack));
  for (int k = 0; k < scope->count && !code; k++)
    if ((*stack = scope->formula[k])->state == FRESH) code = Compile(scope, stack);
  PetscCall(PetscFree(stack));
  PetscFunctionReturn(code);
}

/* For a run of places */
Leaves ScopeLeaves(const Scope *scope, double t, const Site site[], const PetscScalar u[])
{
  return (Leaves){.t      = t,
                  .site   = site,
                  .u      = u,
                  .fields = scope->fields,
                  .data   = scope->data,
                  .totals = scope->totals,
                  .seed   = scope->seed};
}

/* What is NULL stays as it was */
void ScopeMove(Scope *scope, double t, const Site *site, const PetscScalar u[])
{
  scope->t = t;
  if (site) scope->site = *site;
  for (int k = 0; k < scope->fields && u; k++) scope->u[k] = u[k];
  scope->stamp++;
}

/* Each node is computed once after each move */
double ScopeEvaluateNode(Scope *scope, int node)
{
  const Leaves leaves = ScopeLeaves(scope, scope->t, &scope->site, scope->u);

  return GraphEvaluate(&scope->graph, node, &leaves, scope->stamp + 1);
}

double ScopeEvaluate(Scope *scope, const Formula *f)
{
  return !f ? 0 : f->uses ? ScopeEvaluateNode(scope, f->node) : f->value;
}

void ScopeDestroy(Scope *scope)
{
  for (int k = 0; k < scope->count; k++) {
    Formula *f = scope->formula[k];

    (void)PetscFree(f->name);
    (void)PetscFree(f->text);
    (void)PetscFree(f->need);
    (void)PetscFree(f);
  }
  (void)PetscFree(scope->formula);
  for (int k = 0; k < scope->fields; k++) (void)PetscFree(scope->field[k]);
  (void)PetscFree(scope->field);
  for (int k = 0; k < scope->files; k++) (void)PetscFree(scope->data[k]);
  (void)PetscFree(scope->data);
  (void)PetscFree(scope->totals);
  (void)PetscFree(scope->bc_mask);
  (void)PetscFree(scope->u);
  GraphDestroy(&scope->graph);
}
