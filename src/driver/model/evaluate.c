/*
  The values of expressions: at one place, or by a kernel at many, where each operation is a loop over a tile of them
*/
#include "expression.h"

/* The most places in a tile, which is enough to amortize the dispatch of an instruction */
enum { MAX_TILE = 256 };
/* The registers of a tile hold at most this many values, so that they stay in the cache */
enum { CACHED_VALUES = 1 << 15 };

/* The approximate nanoseconds that each kind of instruction takes at one place */
static const double ArithmeticCost = 0.3;
static const double LeafCost       = 0.6;
static const double LogicCost      = 2;
static const double FunctionCost   = 12;

/* Box and Muller's, with a second stream from far above those that are counted */
static double Normal(uint64_t seed, uint64_t stream, double index)
{
  return sqrt(-2 * log1p(-RandomUniform(seed, stream, index))) *
         cos(2 * M_PI * RandomUniform(seed, stream + ((uint64_t)1 << 40), index));
}

/* Node `id`, up to OP_APPLY, at place i of the run */
static double Leaf(const Graph *g, int id, const Leaves *in, PetscInt i)
{
  const Node *node = &g->node[id];

  switch (node->op) {
  case OP_TIME:
    return in->times ? in->times[i] : in->t;
  case OP_AXIS:
    return in->site[i].x[node->index];
  case OP_NODE:
    return in->site[i].node;
  case OP_INDEX:
    return in->site[i].index;
  case OP_DEGREE:
    return in->site[i].degree;
  case OP_SPECIES:
    return PetscRealPart(in->u[i * in->fields + node->index]);
  case OP_DATA:
    return in->data[node->index][(size_t)in->site[i].index];
  case OP_TOTAL:
    return *in->totals[node->index];
  case OP_RANDOM:
    return RandomUniform(in->seed, (uint64_t)node->index, in->site[i].index);
  case OP_NORMAL:
    return Normal(in->seed, (uint64_t)node->index, in->site[i].index);
  case OP_APPLY:
    return in->applied ? PetscRealPart(in->applied[id][in->offset + i]) : NAN;
  default:
    return node->value;
  }
}

/*
  At the first place of the leaves. A node is computed once for each stamp. A chain of definitions may be too long for
  recursion.
*/
double GraphEvaluate(Graph *g, int expression, const Leaves *in, uint64_t stamp)
{
  int top = 0;

  for (g->stack[0] = expression; top >= 0;) {
    Node  *node = &g->node[g->stack[top]];
    double x[3] = {0, 0, 0};
    int    k    = 0;

    for (; k < 3 && node->op >= OP_SELECT && node->arg[k] >= 0; k++) {
      const Node *arg = &g->node[node->arg[k]];

      if (arg->uses && arg->stamp != stamp) break;
      x[k] = arg->value;
    }
    if (k < 3 && node->op >= OP_SELECT && node->arg[k] >= 0) g->stack[++top] = node->arg[k];
    else {
      node->value = node->op >= OP_SELECT ? Operate(node->op, x[0], x[1], x[2]) : Leaf(g, g->stack[top], in, 0);
      node->stamp = stamp;
      top--;
    }
  }
  return g->node[expression].value;
}

/* For n expressions, in which the results of operators are leaves */
PetscErrorCode KernelCreate(const Graph *g, int n, const int expressions[], Kernel *kernel)
{
  int count, *nodes, *registers;

  PetscFunctionBegin;
  PetscCall(GraphCollect(g, n, expressions, PETSC_FALSE, &count, &nodes));
  *kernel = (Kernel){
      .graph = g, .count = count, .results = n, .tile = PetscClipInterval(CACHED_VALUES / (count + 1), 8, MAX_TILE)};
  PetscCall(
      PetscMalloc3(count, &kernel->instruction, n, &kernel->result, (size_t)count * kernel->tile, &kernel->registers));
  PetscCall(PetscCalloc1(g->count, &registers));
  for (int i = 0; i < count; i++) {
    const Node *node = &g->node[nodes[i]];

    kernel->instruction[i] = (Instruction){nodes[i], node->op, {0, 0, 0}};
    for (int k = 0; k < 3 && node->arg[k] >= 0; k++) kernel->instruction[i].arg[k] = registers[node->arg[k]];
    registers[nodes[i]] = i;
  }
  for (int k = 0; k < n; k++) kernel->result[k] = registers[expressions[k]];
  PetscCall(PetscFree(registers));
  PetscCall(PetscFree(nodes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For the m places from `first` on. The common operations have loops of their own, which the compiler vectorizes. */
static void Execute(const Kernel *kernel, const Instruction *step, const Leaves *in, PetscInt first, int m,
                    double *PETSC_RESTRICT y)
{
  const double *a = kernel->registers + (size_t)step->arg[0] * kernel->tile,
               *b = kernel->registers + (size_t)step->arg[1] * kernel->tile;
  const double *c = kernel->registers + (size_t)step->arg[2] * kernel->tile;

  if (step->op == OP_ADD)
    for (int i = 0; i < m; i++) y[i] = a[i] + b[i];
  else if (step->op == OP_SUBTRACT)
    for (int i = 0; i < m; i++) y[i] = a[i] - b[i];
  else if (step->op == OP_MULTIPLY)
    for (int i = 0; i < m; i++) y[i] = a[i] * b[i];
  else if (step->op == OP_DIVIDE)
    for (int i = 0; i < m; i++) y[i] = a[i] / b[i];
  else if (step->op == OP_NEGATE)
    for (int i = 0; i < m; i++) y[i] = -a[i];
  else if (step->op >= OP_SELECT)
    for (int i = 0; i < m; i++) y[i] = Operate(step->op, a[i], b[i], c[i]);
  else if (step->op == OP_SPECIES || step->op == OP_APPLY) {
    const PetscInt     stride = step->op == OP_SPECIES ? in->fields : 1;
    const PetscScalar *x =
        step->op == OP_SPECIES ? in->u + kernel->graph->node[step->node].index : in->applied[step->node] + in->offset;

    for (int i = 0; i < m; i++) y[i] = PetscRealPart(x[(first + i) * stride]);
  } else
    for (int i = 0; i < m; i++) y[i] = Leaf(kernel->graph, step->node, in, first + i);
}

/* At n places, each of which gets all its results in a row. What is the same at all places is computed once. */
void KernelRun(const Kernel *kernel, const Leaves *in, PetscInt n, PetscScalar out[])
{
  const unsigned varying = USES_PLACE | USES_SPECIES | (in->times ? USES_TIME : 0);

  for (PetscInt first = 0; first < n; first += kernel->tile) {
    const int m = (int)PetscMin(kernel->tile, n - first);

    for (int s = 0; s < kernel->count; s++) {
      const Instruction *step    = &kernel->instruction[s];
      const PetscBool    uniform = (PetscBool) !(kernel->graph->node[step->node].uses & varying);
      double            *y       = kernel->registers + (size_t)s * kernel->tile;

      if (uniform && first) continue;
      Execute(kernel, step, in, first, uniform ? 1 : m, y);
      for (int i = 1; i < m && uniform; i++) y[i] = y[0];
    }
    for (int k = 0; k < kernel->results; k++) {
      const double *y = kernel->registers + (size_t)kernel->result[k] * kernel->tile;

      for (int i = 0; i < m; i++) out[(first + i) * kernel->results + k] = y[i];
    }
  }
}

/* In nanoseconds at each place */
double KernelCost(const Kernel *kernel)
{
  double cost = LeafCost * kernel->results;

  for (const Instruction *step = kernel->instruction; step < kernel->instruction + kernel->count; step++) {
    if (!(kernel->graph->node[step->node].uses & (USES_PLACE | USES_SPECIES))) continue;
    if (step->op >= OP_FUNCTIONS || step->op == OP_RANDOM || step->op == OP_NORMAL) cost += FunctionCost;
    else if (step->op >= OP_NEGATE && step->op <= OP_DIVIDE) cost += ArithmeticCost;
    else cost += step->op == OP_SPECIES || step->op == OP_APPLY ? LeafCost : LogicCost;
  }
  return cost;
}

void KernelDestroy(Kernel *kernel)
{
  (void)PetscFree3(kernel->instruction, kernel->result, kernel->registers);
}

/* For derivatives at the edge of a function's domain, as of sqrt(u) at 0: an integrator can do without such an entry */
void ZeroNonFinite(size_t n, PetscScalar x[])
{
  for (size_t i = 0; i < n; i++)
    if (!isfinite(PetscRealPart(x[i]))) x[i] = 0;
}
