/*
  Expressions as one directed acyclic graph, in which equal subexpressions are the same node. A node comes after its
  arguments, so the order of the indices is an order of evaluation.

  No expression is rearranged: constant parts are computed once, and whole powers up to the eighth become products.
*/
#ifndef EXPRK_DRIVER_EXPRESSION_H
#define EXPRK_DRIVER_EXPRESSION_H

#include "driver/base/base.h"

#define OPERATOR_MAX_DEPTH 6

/* A node of a network, the centre of a cell, or that of a face */
typedef struct {
  double x[3], node, degree;
  double index; /* in natural order */
} Site;

/* What a value depends on */
enum {
  USES_X               = 1 << 0, /* the next two bits stand for y and z */
  USES_NODE            = 1 << 3,
  USES_DEGREE          = 1 << 4,
  USES_NOISE           = 1 << 5,
  USES_DATA            = 1 << 6,
  USES_TIME            = 1 << 7,
  USES_CONTINUOUS_TIME = 1 << 8, /* t, other than as a piecewise constant function */
  USES_SPECIES         = 1 << 9,
  USES_TOTALS          = 1 << 10,
  USES_OPERATOR        = 1 << 11,
  USES_AXES            = 7 * USES_X,
  USES_PLACE           = USES_AXES | USES_NODE | USES_DEGREE | USES_NOISE | USES_DATA | USES_OPERATOR
};

/* The bits of a bc_mask, which records the boundary conditions of the species in an expression */
#define BC_PERIODIC_AXIS(axis)    (1u << (axis))
#define BC_NONPERIODIC_AXIS(axis) (8u << (axis))
#define BC_DIRICHLET_SIDE(side)   (64u << (side))
#define BC_NO_FLUX_SIDE(side)     (4096u << (side)) /* only in a stencil, which then has zero flux there */
#define BC_AXIS_BITS              63u

/* The first entries of the table of operations; the functions that a file may call follow from OP_FUNCTIONS on */
enum {
  OP_CONSTANT,
  OP_TIME,
  OP_AXIS,
  OP_NODE,
  OP_INDEX,
  OP_DEGREE,
  OP_SPECIES,
  OP_DATA,
  OP_TOTAL,
  OP_RANDOM,
  OP_NORMAL,
  OP_APPLY, /* a matrix, to the values of its argument at all places */
  OP_SELECT,
  OP_NEGATE,
  OP_ADD,
  OP_SUBTRACT,
  OP_MULTIPLY,
  OP_DIVIDE,
  OP_LESS,
  OP_AT_MOST,
  OP_EQUAL,
  OP_UNEQUAL,
  OP_AND,
  OP_OR,
  OP_FUNCTIONS,
  OP_POWER = OP_FUNCTIONS,
  OP_MIN,
  OP_MAX
};

/* The texts are expressions of the arguments a and b, and of the value f */
typedef struct {
  const char *name;
  double (*one)(double);
  double (*two)(double, double);
  const char *partial[2]; /* the derivatives; NULL for a function that only jumps */
  const char *branch;     /* changes where the function has a jump or a kink; NULL if it is smooth */
} Operation;

extern const Operation Operations[];

/*
  The matrices of the operators. The first three map values at points to values at points. MEAN and GRADIENT map points
  to edges, and DIVERGENCE maps edges to points. problem/terms.h defines the points and the edges.
*/
typedef enum {
  STENCIL_LAPLACE,
  STENCIL_DERIVATIVE,
  STENCIL_NEIGHBORS,
  STENCIL_MEAN,
  STENCIL_GRADIENT,
  STENCIL_DIVERGENCE
} StencilKind;

enum { ALL_AXES = 3 };

typedef struct {
  StencilKind kind;
  int         axis;
  unsigned    bc_mask;
} Stencil;

typedef struct {
  int      op, arg[3]; /* -1 for an argument that it lacks */
  int      index;      /* of an axis, a species, a -data file, a total or a stream of random numbers */
  Stencil  stencil;
  double   value; /* of a constant; of any other node, the last that GraphEvaluate() has found */
  uint64_t stamp;
  unsigned uses, bc_mask;
  int      depth; /* of nested operators */
} Node;

/* Node 0 is the constant 0. It is the result of any call that runs out of memory, which sets `failed`. */
typedef struct {
  Node     *node;
  int       count, capacity;
  int      *table; /* a hash table of the nodes, with 2 * capacity slots */
  int      *stack; /* work space for evaluating a node, with capacity slots */
  PetscBool failed;
} Graph;

/* The values of the leaves at a run of places. What no expression uses may be NULL. */
typedef struct {
  double                    t;
  const double             *times; /* if not NULL, each place has a time of its own */
  const Site               *site;
  const PetscScalar        *u;
  int                       fields;
  double *const            *data; /* in natural order */
  double *const            *totals;
  const PetscScalar *const *applied; /* by node, for OP_APPLY; the run starts at `offset` in these */
  PetscInt                  offset;
  uint64_t                  seed;
} Leaves;

static inline double RandomUniform(uint64_t seed, uint64_t stream, double index)
{
  return ldexp((double)(RandomBits(RandomBits(seed, stream), (uint64_t)index) >> 11), -53);
}

/* functions.c */
int    FindFunction(const char[]);
void   ListFunctions(char[], size_t);
double Operate(int, double, double, double);

/* graph.c */
int            GraphAdd(Graph *, Node);
int            GraphConstant(Graph *, double);
int            GraphLeaf(Graph *, int, int, unsigned);
int            GraphOperate(Graph *, int, int, int, int);
PetscErrorCode GraphCollect(const Graph *, int, const int[], PetscBool, int *, int **);
PetscErrorCode GraphCheck(const Graph *);
void           GraphDestroy(Graph *);

/* operators.c */
int            FindOperator(const char[], int *);
int            GraphApplyOperator(Graph *, int, const int[]);
PetscBool      GraphIsLinearIn(const Graph *, int, int);
PetscErrorCode GraphImposeNoFlux(Graph *, int, unsigned, int *);

/* parser.c; the callback gives the node for a name, and the text has passed Normalize() */
typedef int NameFn(void *, const char[]);
typedef struct {
  int  position;
  char message[200]; /* empty if there is no fault */
} SyntaxError;
int GraphParse(Graph *, const char[], NameFn *, void *, SyntaxError *);

/* derivative.c */
typedef struct {
  int of, by, node; /* the place of an expression in a list; the node of a species or an operator; the derivative */
} Partial;
int            GraphBranch(Graph *, int);
PetscErrorCode GraphDifferentiate(Graph *, int, const int[], int *, Partial **);

/* evaluate.c */
typedef struct {
  int node, op, arg[3]; /* the arguments are registers, and instruction i writes register i */
} Instruction;

/* The instructions for some expressions, which are carried out for a tile of places at a time */
typedef struct {
  const Graph *graph;
  int          count, results, tile;
  Instruction *instruction;
  int         *result; /* registers */
  double      *registers;
} Kernel;

double         GraphEvaluate(Graph *, int, const Leaves *, uint64_t);
PetscErrorCode KernelCreate(const Graph *, int, const int[], Kernel *);
void           KernelRun(const Kernel *, const Leaves *, PetscInt, PetscScalar[]);
double         KernelCost(const Kernel *);
void           KernelDestroy(Kernel *);
void           ZeroNonFinite(size_t, PetscScalar[]);

/* tokens.c */
size_t NameLength(const char[]);
char  *NextToken(char *);

#endif
