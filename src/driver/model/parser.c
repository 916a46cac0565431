/*
  From text to nodes, by recursive descent. From the loosest to the tightest:

    c ? a : b     ||     &&     < <= > >= == !=     + -     * /     a sign     ^

  The first and the last group to the right, so 2^3^2 is 512, and -u^2 is -(u^2).
*/
#include "expression.h"

typedef struct {
  Graph       *graph;
  const char  *text, *next;
  NameFn      *resolve;
  void        *context;
  SyntaxError *error;
} Parser;

/* A sign that begins with another comes first */
static const struct {
  const char *sign;
  int         level, op;
  PetscBool   swapped;
} Binary[] = {
    {"||", 1, OP_OR, PETSC_FALSE},      {"&&", 2, OP_AND, PETSC_FALSE},     {"<=", 3, OP_AT_MOST, PETSC_FALSE},
    {">=", 3, OP_AT_MOST, PETSC_TRUE},  {"==", 3, OP_EQUAL, PETSC_FALSE},   {"!=", 3, OP_UNEQUAL, PETSC_FALSE},
    {"<", 3, OP_LESS, PETSC_FALSE},     {">", 3, OP_LESS, PETSC_TRUE},      {"+", 4, OP_ADD, PETSC_FALSE},
    {"-", 4, OP_SUBTRACT, PETSC_FALSE}, {"*", 5, OP_MULTIPLY, PETSC_FALSE}, {"/", 5, OP_DIVIDE, PETSC_FALSE}};

static int Conditional(Parser *p);

/* Only the first fault is kept. The rest of the text is passed over, which ends every loop. */
static int Fail(Parser *p, const char cause[], const char detail[])
{
  if (!*p->error->message) {
    p->error->position = (int)(p->next - p->text);
    (void)snprintf(p->error->message, sizeof p->error->message, "%s%.64s", cause, detail);
  }
  p->next += strlen(p->next);
  return 0;
}

static PetscBool Accept(Parser *p, const char sign[])
{
  p->next += strspn(p->next, " ");
  if (strncmp(p->next, sign, strlen(sign)) != 0) return PETSC_FALSE;
  p->next += strlen(sign);
  return PETSC_TRUE;
}

static void Expect(Parser *p, const char sign[])
{
  if (!Accept(p, sign)) (void)Fail(p, "an operator is missing, or ", sign);
}

/* After the opening parenthesis. min and max take any number of arguments. */
static int Call(Parser *p, const char name[])
{
  Graph    *g      = p->graph;
  int       wanted = 1, count = 0, arg[2] = {-1, -1};
  const int op = FindFunction(name), spatial = FindOperator(name, &wanted);

  if (op < 0 && spatial < 0) return Fail(p, "there is no function ", name);
  if (op >= OP_FUNCTIONS && Operations[op].two) wanted = 2;
  do {
    if (count == 2 && (op == OP_MIN || op == OP_MAX)) arg[0] = GraphOperate(g, op, arg[0], arg[1], -1), count = 1;
    if (count == wanted) return Fail(p, "Too many parameters for ", name);
    arg[count++] = Conditional(p);
  } while (Accept(p, ","));
  Expect(p, ")");
  if (count < wanted) return Fail(p, "Too few parameters for ", name);
  if (spatial >= 0) return GraphApplyOperator(g, spatial, arg);
  if (op < OP_FUNCTIONS)
    return GraphLeaf(g, op, (int)g->node[arg[0]].value, 0); /* the stream that Normalize() has put in */
  return GraphOperate(g, op, arg[0], arg[1], -1);
}

static int Number(Parser *p)
{
  char        *end;
  const double value = strtod(p->next, &end);

  if (end == p->next || end != NextToken((char *)p->next))
    return Fail(p, "a number, a name or a parenthesis is expected", "");
  if (!isfinite(value)) return Fail(p, "the number is too large", "");
  p->next = end;
  return GraphConstant(p->graph, value);
}

static int Primary(Parser *p)
{
  char   name[64];
  size_t length;
  int    node;

  if (Accept(p, "(")) {
    node = Conditional(p);
    Expect(p, ")");
    return node;
  }
  length = NameLength(p->next);
  if (!length) return Number(p);
  (void)snprintf(name, sizeof name, "%.*s", (int)length, p->next);
  p->next += length;
  if (*p->next != '(') return p->resolve(p->context, name);
  p->next++;
  return Call(p, name);
}

static int Signed(Parser *p)
{
  PetscBool negative = PETSC_FALSE;
  int       node;

  for (PetscBool minus; (minus = Accept(p, "-")) || Accept(p, "+");) negative = (PetscBool)(negative != minus);
  node = Primary(p);
  if (Accept(p, "^")) node = GraphOperate(p->graph, OP_POWER, node, Signed(p), -1);
  return negative ? GraphOperate(p->graph, OP_NEGATE, node, -1, -1) : node;
}

/* Operands that are joined by signs of this level or a tighter one */
static int Chain(Parser *p, int level)
{
  int left = Signed(p);

  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(Binary);) {
    if (Binary[k].level >= level && Accept(p, Binary[k].sign)) {
      const int right = Chain(p, Binary[k].level + 1);

      left =
          GraphOperate(p->graph, Binary[k].op, Binary[k].swapped ? right : left, Binary[k].swapped ? left : right, -1);
      k = 0;
    } else k++;
  }
  return left;
}

static int Conditional(Parser *p)
{
  const int condition = Chain(p, 1);
  int       first;

  if (!Accept(p, "?")) return condition;
  first = Conditional(p);
  Expect(p, ":");
  return GraphOperate(p->graph, OP_SELECT, condition, first, Conditional(p));
}

int GraphParse(Graph *graph, const char text[], NameFn *resolve, void *context, SyntaxError *error)
{
  Parser p = {graph, text, text, resolve, context, error};
  int    node;

  *error->message = 0;
  node            = Conditional(&p);
  if (*p.next) (void)Fail(&p, "an operator is missing, or misspelt", "");
  return node;
}
