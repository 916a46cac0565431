/* Building the graph of expressions */
#include "expression.h"

/* The nodes that are allocated at first; the capacity doubles from there */
enum { INITIAL_CAPACITY = 64 };
/* Bounds the number of nodes, so that the size of the hash table fits an int */
enum { MAX_CAPACITY = 1 << 28 };
/* Integer powers up to this become products, which are much faster than pow() */
enum { MAX_PRODUCT_POWER = 8 };

/* The slot of the table that holds an equal node, or the empty one in which it belongs. Slots hold indices plus 1. */
static int *FindSlot(const Graph *g, const Node *n)
{
  const uint64_t key[] = {
      (uint64_t)n->op,    (uint64_t)n->arg[0],       (uint64_t)n->arg[1],       (uint64_t)n->arg[2],
      (uint64_t)n->index, (uint64_t)n->stencil.kind, (uint64_t)n->stencil.axis, n->op ? 0 : BitsFromReal(n->value)};
  uint64_t hash = 0;

  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(key); k++) hash = RandomBits(hash, key[k]);
  for (;; hash++) {
    int        *slot  = &g->table[hash % (2 * (uint64_t)g->capacity)];
    const Node *other = &g->node[*slot ? *slot - 1 : 0];

    if (!*slot || (other->op == n->op && !memcmp(other->arg, n->arg, sizeof n->arg) && other->index == n->index &&
                   !memcmp(&other->stencil, &n->stencil, sizeof n->stencil) &&
                   (n->op || BitsFromReal(other->value) == BitsFromReal(n->value))))
      return slot;
  }
}

static PetscErrorCode Grow(Graph *g)
{
  const int capacity = PetscMax(2 * g->capacity, INITIAL_CAPACITY);
  int      *table;

  PetscFunctionBegin;
  PetscCheck(capacity <= MAX_CAPACITY, PETSC_COMM_SELF, PETSC_ERR_USER_INPUT, "the model's expressions are too large");
  PetscCall(PetscRealloc(capacity * sizeof(Node), &g->node));
  PetscCall(PetscRealloc(capacity * sizeof(int), &g->stack));
  PetscCall(PetscCalloc1(2 * (size_t)capacity, &table));
  PetscCall(PetscFree(g->table));
  g->table    = table;
  g->capacity = capacity;
  for (int i = 0; i < g->count; i++) *FindSlot(g, &g->node[i]) = i + 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The index of this node, which is added if it is new */
int GraphAdd(Graph *g, Node node)
{
  int *slot;

  if (g->count == g->capacity && !g->failed && Grow(g)) g->failed = PETSC_TRUE;
  if (g->failed) return 0;
  slot = FindSlot(g, &node);
  if (!*slot) {
    g->node[g->count++] = node;
    *slot               = g->count;
  }
  return *slot - 1;
}

/* The first call on a graph has to be for 0 */
int GraphConstant(Graph *g, double value)
{
  return GraphAdd(g, (Node){.op = OP_CONSTANT, .arg = {-1, -1, -1}, .value = value});
}

/* bc_mask is 0 for any leaf but a species */
int GraphLeaf(Graph *g, int op, int index, unsigned bc_mask)
{
  static const unsigned uses[OP_APPLY] = {[OP_TIME]    = USES_TIME | USES_CONTINUOUS_TIME,
                                          [OP_NODE]    = USES_NODE,
                                          [OP_INDEX]   = USES_NODE,
                                          [OP_DEGREE]  = USES_DEGREE,
                                          [OP_SPECIES] = USES_SPECIES,
                                          [OP_DATA]    = USES_DATA,
                                          [OP_TOTAL]   = USES_TOTALS,
                                          [OP_RANDOM]  = USES_NOISE,
                                          [OP_NORMAL]  = USES_NOISE};

  return GraphAdd(g, (Node){.op      = op,
                            .arg     = {-1, -1, -1},
                            .index   = index,
                            .uses    = op == OP_AXIS ? (unsigned)USES_X << index : uses[op],
                            .bc_mask = bc_mask});
}

static int WholePower(Graph *g, int base, int power)
{
  const int half = power > 1 ? WholePower(g, base, power / 2) : base;
  const int even = power > 1 ? GraphOperate(g, OP_MULTIPLY, half, half, -1) : base;

  return power > 1 && power % 2 ? GraphOperate(g, OP_MULTIPLY, even, base, -1) : even;
}

/* For any operation from OP_SELECT on */
int GraphOperate(Graph *g, int op, int a, int b, int c)
{
  Node   node = {.op = op, .arg = {a, b, c}};
  double x[3] = {0, 0, 0};

  for (int k = 0; k < 3 && node.arg[k] >= 0; k++) {
    const Node *arg = &g->node[node.arg[k]];

    node.uses |= arg->uses;
    node.bc_mask |= arg->bc_mask;
    node.depth = PetscMax(node.depth, arg->depth);
    x[k]       = arg->value;
  }
  if (!node.uses) return GraphConstant(g, Operate(op, x[0], x[1], x[2]));
  if (op == OP_POWER && !g->node[b].uses && x[1] >= 1 && x[1] <= MAX_PRODUCT_POWER && x[1] == floor(x[1]))
    return WholePower(g, a, (int)x[1]);
  if (op != OP_SELECT && !Operations[op].partial[0]) node.uses &= ~(unsigned)USES_CONTINUOUS_TIME;
  return GraphAdd(g, node);
}

/* The nodes that some expressions are made of, in order; with `within`, also those in the arguments of operators */
PetscErrorCode GraphCollect(const Graph *g, int n, const int roots[], PetscBool within, int *count, int **nodes)
{
  int   last = 0;
  char *reached;

  PetscFunctionBegin;
  for (int k = 0; k < n; k++) last = PetscMax(last, roots[k]);
  PetscCall(PetscCalloc1(last + 1, &reached));
  for (int k = 0; k < n; k++) reached[roots[k]] = 1;
  *count = 0;
  for (int i = last; i >= 0; i--) {
    const Node *node = &g->node[i];

    *count += reached[i];
    for (int k = 0; k < 3 && reached[i] && node->arg[k] >= 0 && (within || node->op != OP_APPLY); k++)
      reached[node->arg[k]] = 1;
  }
  PetscCall(PetscMalloc1(*count + 1, nodes));
  for (int i = 0, k = 0; i <= last; i++)
    if (reached[i]) (*nodes)[k++] = i;
  PetscCall(PetscFree(reached));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After nodes have been added */
PetscErrorCode GraphCheck(const Graph *g)
{
  PetscFunctionBegin;
  PetscCheck(!g->failed, PETSC_COMM_SELF, PETSC_ERR_MEM, "out of memory for the model's expressions; make it smaller");
  PetscFunctionReturn(PETSC_SUCCESS);
}

void GraphDestroy(Graph *g)
{
  (void)PetscFree(g->node);
  (void)PetscFree(g->table);
  (void)PetscFree(g->stack);
}
