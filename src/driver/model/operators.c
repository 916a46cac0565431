/*
  The operators in space, as matrices that are applied to expressions. diffuse(d, e) is three of them: the divergence of
  the mean of d on each edge, times the gradient of e along it.
*/
#include "expression.h"

enum { LAPLACE, DIFFUSE, NEIGHBORS, DX };
/* The terms of a sum under dx that are searched for a diffusive flux; a sum of named parts can be exponentially long */
enum { MAX_FLUX_TERMS = 8 };

/* The place of a name among the operators, or -1; and the number of its arguments */
int FindOperator(const char name[], int *arguments)
{
  static const char *const names[] = {"laplace", "diffuse", "neighbors", "dx", "dy", "dz"};

  for (int k = 0; k < (int)PETSC_STATIC_ARRAY_LENGTH(names); k++)
    if (!strcmp(name, names[k])) return *arguments = k == DIFFUSE ? 2 : 1, k;
  return -1;
}

/* The result is periodic where its argument is, and has no Dirichlet condition */
static int Apply(Graph *g, StencilKind kind, int axis, unsigned bc_mask, int argument)
{
  const Node arg = g->node[argument];

  return GraphAdd(g, (Node){.op      = OP_APPLY,
                            .arg     = {argument, -1, -1},
                            .stencil = {kind, axis, bc_mask},
                            .uses    = arg.uses | USES_OPERATOR,
                            .bc_mask = bc_mask & BC_AXIS_BITS,
                            .depth   = arg.depth + (kind != STENCIL_MEAN && kind != STENCIL_GRADIENT)});
}

static int Diffuse(Graph *g, int axis, int d, int e)
{
  const unsigned of_d = g->node[d].bc_mask, of_e = g->node[e].bc_mask, of_axes = (of_d | of_e) & BC_AXIS_BITS;
  int            mean, gradient;

  if (!(g->node[d].uses & (USES_PLACE | USES_SPECIES)))
    return GraphOperate(g, OP_MULTIPLY, d, Apply(g, STENCIL_LAPLACE, axis, of_e, e), -1);
  mean     = Apply(g, STENCIL_MEAN, ALL_AXES, of_axes | (of_d & of_e), d);
  gradient = Apply(g, STENCIL_GRADIENT, ALL_AXES, of_axes | of_e, e);
  return Apply(g, STENCIL_DIVERGENCE, axis, of_axes, GraphOperate(g, OP_MULTIPLY, mean, gradient, -1));
}

/* Whether a node is a factor, which may be 1, times the derivative along the axis of some expression */
static PetscBool IsFlux(Graph *g, int axis, int i, int depth, int *factor, int *expression)
{
  const Node node = g->node[i];

  if (node.op == OP_APPLY && node.stencil.kind == STENCIL_DERIVATIVE && node.stencil.axis == axis) {
    *factor     = GraphConstant(g, 1);
    *expression = node.arg[0];
    return PETSC_TRUE;
  }
  if (!depth || (node.op != OP_NEGATE && node.op != OP_MULTIPLY && node.op != OP_DIVIDE)) return PETSC_FALSE;
  for (int k = 0; k < (node.op == OP_MULTIPLY ? 2 : 1); k++) {
    if (!IsFlux(g, axis, node.arg[k], depth - 1, factor, expression)) continue;
    *factor = GraphOperate(g, node.op, *factor, node.arg[!k], -1);
    return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

/* Two centred differences in a row would not see a checkerboard, so dx(d*dx(e)) becomes a diffusion along x */
static int Derivative(Graph *g, int axis, int e, int *terms)
{
  const Node node = g->node[e];
  int        factor, inner;

  if ((node.op == OP_ADD || node.op == OP_SUBTRACT) && node.depth && --*terms > 0) {
    const int first = Derivative(g, axis, node.arg[0], terms);

    return GraphOperate(g, node.op, first, Derivative(g, axis, node.arg[1], terms), -1);
  }
  if (IsFlux(g, axis, e, MAX_FLUX_TERMS, &factor, &inner)) return Diffuse(g, axis, factor, inner);
  return Apply(g, STENCIL_DERIVATIVE, axis, node.bc_mask, e);
}

/* For an operator of FindOperator() */
int GraphApplyOperator(Graph *g, int which, const int arg[])
{
  int terms = MAX_FLUX_TERMS;

  if (which == DIFFUSE) return Diffuse(g, ALL_AXES, arg[0], arg[1]);
  if (which >= DX) return Derivative(g, which - DX, arg[0], &terms);
  return Apply(g, which == LAPLACE ? STENCIL_LAPLACE : STENCIL_NEIGHBORS, ALL_AXES, g->node[arg[0]].bc_mask, arg[0]);
}

/* Whether a node is a sum or a multiple of its argument k, with a factor that is the same at all places */
PetscBool GraphIsLinearIn(const Graph *g, int i, int k)
{
  const Node *node = &g->node[i];

  if (node->op < OP_NEGATE || node->op > OP_DIVIDE || node->arg[k] < 0 || (node->op == OP_DIVIDE && k))
    return PETSC_FALSE;
  return (PetscBool)(node->op < OP_MULTIPLY || !(g->node[node->arg[!k]].uses & (USES_PLACE | USES_SPECIES)));
}

/*
  Replaces the right-hand side of a species by one whose diffusive terms have zero flux on the sides in bc_mask.
  Those are the terms laplace
  and diffuse that hold the species itself: their flux need not vanish with its slope, as in diffuse(u, x^2).
*/
PetscErrorCode GraphImposeNoFlux(Graph *g, int species, unsigned bc_mask, int *rhs)
{
  int   count, *nodes, *closed;
  char *holds;

  PetscFunctionBegin;
  PetscCall(GraphCollect(g, 1, rhs, PETSC_TRUE, &count, &nodes));
  PetscCall(PetscCalloc2(*rhs + 1, &closed, *rhs + 1, &holds));
  for (const int *i = nodes; i < nodes + count; i++) {
    Node node = g->node[*i];

    holds[*i] = (char)(node.op == OP_SPECIES && node.index == species);
    for (int k = 0; k < 3 && node.arg[k] >= 0; k++) {
      if (holds[node.arg[k]]) holds[*i] = 1;
      if (k < 2 && GraphIsLinearIn(g, *i, k)) node.arg[k] = closed[node.arg[k]];
    }
    if (node.op == OP_APPLY && holds[*i] &&
        (node.stencil.kind == STENCIL_LAPLACE || node.stencil.kind == STENCIL_DIVERGENCE))
      node.stencil.bc_mask |= bc_mask;
    closed[*i] = GraphAdd(g, node);
  }
  *rhs = closed[*rhs];
  PetscCall(PetscFree2(closed, holds));
  PetscCall(PetscFree(nodes));
  PetscFunctionReturn(PETSC_SUCCESS);
}
