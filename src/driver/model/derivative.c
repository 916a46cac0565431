/* Exact derivatives of expressions, by the chain rule and the table of operations */
#include "expression.h"

/* The names in the texts of that table, for the node in the context */
static int Argument(void *context, const char name[])
{
  const int *nodes = (const int *)context;

  return nodes[*name == 'f' ? 2 : *name == 'b'];
}

static int Instantiate(Graph *g, const char text[], int i)
{
  int         nodes[3] = {g->node[i].arg[0], g->node[i].arg[1], i};
  SyntaxError error;

  return GraphParse(g, text, Argument, nodes, &error);
}

/* An expression that is constant but where the operation of node i has a jump or a kink; 0 if it has none */
int GraphBranch(Graph *g, int i)
{
  const char *text = Operations[g->node[i].op].branch;

  return text ? Instantiate(g, text, i) : 0;
}

/* Of node i, given those of its arguments */
static int ChainRule(Graph *g, int i, const int derivative[3])
{
  const Node node = g->node[i];
  const int  one  = GraphConstant(g, 1);
  int        sum  = 0;

  if (node.op == OP_SELECT)
    return derivative[1] || derivative[2] ? GraphOperate(g, OP_SELECT, node.arg[0], derivative[1], derivative[2]) : 0;
  for (int k = 0; k < 2 && Operations[node.op].partial[k]; k++) {
    int term = derivative[k] ? Instantiate(g, Operations[node.op].partial[k], i) : 0;

    if (!term) continue;
    term = term == one            ? derivative[k]
           : derivative[k] == one ? term
                                  : GraphOperate(g, OP_MULTIPLY, term, derivative[k], -1);
    sum  = sum ? GraphOperate(g, OP_ADD, sum, term, -1) : term;
  }
  return sum;
}

/* By one of the nodes of an expression, the last of which is the whole. It is node 0 if it vanishes. */
static int Derivative(Graph *g, int count, const int nodes[], int variable, int derivatives[])
{
  for (const int *i = nodes; i < nodes + count; i++) {
    int derivative[3] = {0, 0, 0};

    for (int k = 0; k < 3 && g->node[*i].op >= OP_SELECT && g->node[*i].arg[k] >= 0; k++)
      derivative[k] = derivatives[g->node[*i].arg[k]];
    derivatives[*i] = *i == variable                ? GraphConstant(g, 1)
                      : g->node[*i].op >= OP_SELECT ? ChainRule(g, *i, derivative)
                                                    : 0;
  }
  return derivatives[nodes[count - 1]];
}

/* The derivatives that do not vanish, of n expressions by each species and by each result of an operator on them */
PetscErrorCode GraphDifferentiate(Graph *g, int n, const int expressions[], int *found, Partial **partials)
{
  int *derivatives;

  PetscFunctionBegin;
  *found    = 0;
  *partials = NULL;
  PetscCall(PetscMalloc1(g->count, &derivatives));
  for (int k = 0; k < n; k++) {
    int count, *nodes;

    PetscCall(GraphCollect(g, 1, &expressions[k], PETSC_FALSE, &count, &nodes));
    PetscCall(PetscRealloc((*found + count) * sizeof(Partial), partials));
    for (const int *i = nodes; i < nodes + count; i++) {
      const int derivative = g->node[*i].op <= OP_APPLY && g->node[*i].uses & USES_SPECIES
                                 ? Derivative(g, count, nodes, *i, derivatives)
                                 : 0;

      if (derivative) (*partials)[(*found)++] = (Partial){k, *i, derivative};
    }
    PetscCall(PetscFree(nodes));
  }
  PetscCall(PetscFree(derivatives));
  PetscCall(GraphCheck(g));
  PetscFunctionReturn(PETSC_SUCCESS);
}
