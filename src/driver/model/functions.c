/* All that an expression can do, with the derivatives of each operation */
#include "expression.h"

static double Sign(double x)
{
  return x > 0 ? 1 : x < 0 ? -1 : x;
}

static double Heaviside(double x)
{
  return (Sign(x) + 1) / 2;
}

static double Sech(double x)
{
  return 1 / cosh(x);
}

static double Modulo(double x, double y)
{
  return x - y * floor(x / y);
}

/* Unlike fmin() and fmax(), these do not hide a NaN */
static double Minimum(double x, double y)
{
  return y < x || isnan(y) ? y : x;
}

static double Maximum(double x, double y)
{
  return y > x || isnan(y) ? y : x;
}

const Operation Operations[] = {
    [OP_NEGATE]   = {"-", .partial = {"-1"}},
    [OP_ADD]      = {"+", .partial = {"1", "1"}},
    [OP_SUBTRACT] = {"-", .partial = {"1", "-1"}},
    [OP_MULTIPLY] = {"*", .partial = {"b", "a"}},
    [OP_DIVIDE]   = {"/", .partial = {"1/b", "-f/b"}},
    [OP_LESS]     = {"<", .branch = "f"},
    [OP_AT_MOST]  = {"<=", .branch = "f"},
    [OP_EQUAL]    = {"==", .branch = "f"},
    [OP_UNEQUAL]  = {"!=", .branch = "f"},
    [OP_POWER]    = {"pow", NULL, pow, {"b*a^(b-1)", "f==0?0:f*log(a)"}, NULL},
    [OP_MIN]      = {"min", NULL, Minimum, {"a<=b", "b<a"}, "b<a"},
    [OP_MAX]      = {"max", NULL, Maximum, {"b<=a", "a<b"}, "a<b"},
    {"sin", sin, .partial = {"cos(a)"}},
    {"cos", cos, .partial = {"-sin(a)"}},
    {"tan", tan, .partial = {"1+f^2"}},
    {"asin", asin, .partial = {"1/sqrt(1-a^2)"}},
    {"acos", acos, .partial = {"-1/sqrt(1-a^2)"}},
    {"atan", atan, .partial = {"1/(1+a^2)"}},
    {"atan2", NULL, atan2, {"b/(a^2+b^2)", "-a/(a^2+b^2)"}, "a<0&&b<=0"},
    {"sinh", sinh, .partial = {"cosh(a)"}},
    {"cosh", cosh, .partial = {"sinh(a)"}},
    {"tanh", tanh, .partial = {"1-f^2"}},
    {"sech", Sech, .partial = {"-f*tanh(a)"}},
    {"asinh", asinh, .partial = {"1/hypot(a,1)"}},
    {"acosh", acosh, .partial = {"1/sqrt(a^2-1)"}},
    {"atanh", atanh, .partial = {"1/(1-a^2)"}},
    {"exp", exp, .partial = {"f"}},
    {"expm1", expm1, .partial = {"f+1"}},
    {"log", log, .partial = {"1/a"}},
    {"ln", log, .partial = {"1/a"}},
    {"log1p", log1p, .partial = {"1/(1+a)"}},
    {"log2", log2, .partial = {"1/(a*log(2))"}},
    {"log10", log10, .partial = {"1/(a*log(10))"}},
    {"sqrt", sqrt, .partial = {"0.5/f"}},
    {"cbrt", cbrt, .partial = {"1/(3*f^2)"}},
    {"hypot", NULL, hypot, {"a/f", "b/f"}, NULL},
    {"erf", erf, .partial = {"exp(-a^2)/sqrt(atan(1))"}},
    {"erfc", erfc, .partial = {"-exp(-a^2)/sqrt(atan(1))"}},
    {"abs", fabs, NULL, {"sign(a)"}, "a<0"},
    {"sign", Sign, .branch = "f"},
    {"heaviside", Heaviside, .branch = "f"},
    {"floor", floor, .branch = "f"},
    {"ceil", ceil, .branch = "f"},
    {"round", round, .branch = "f"},
    {"mod", NULL, Modulo, {"1", "-floor(a/b)"}, "floor(a/b)"},
};

/* The operation that a file calls by this name, or -1 */
int FindFunction(const char name[])
{
  for (int op = OP_FUNCTIONS; op < (int)PETSC_STATIC_ARRAY_LENGTH(Operations); op++)
    if (!strcmp(name, Operations[op].name)) return op;
  return !strcmp(name, "random") ? OP_RANDOM : !strcmp(name, "normal") ? OP_NORMAL : -1;
}

/* Appends their names to a text */
void ListFunctions(char list[], size_t size)
{
  for (size_t op = OP_FUNCTIONS; op < PETSC_STATIC_ARRAY_LENGTH(Operations); op++)
    (void)snprintf(list + strlen(list), size - strlen(list), " %s", Operations[op].name);
  (void)snprintf(list + strlen(list), size - strlen(list), " random normal");
}

/* For any operation from OP_SELECT on. Whatever is not zero is true. */
double Operate(int op, double a, double b, double c)
{
  switch (op) {
  case OP_SELECT:
    return a != 0 ? b : c;
  case OP_NEGATE:
    return -a;
  case OP_ADD:
    return a + b;
  case OP_SUBTRACT:
    return a - b;
  case OP_MULTIPLY:
    return a * b;
  case OP_DIVIDE:
    return a / b;
  case OP_LESS:
    return a < b;
  case OP_AT_MOST:
    return a <= b;
  case OP_EQUAL:
    return a == b;
  case OP_UNEQUAL:
    return a != b;
  case OP_AND:
    return a != 0 && b != 0;
  case OP_OR:
    return a != 0 || b != 0;
  default:
    return Operations[op].one ? Operations[op].one(a) : Operations[op].two(a, b);
  }
}
