/*
  The only file that knows muparser. A parser has just the functions below, so an expression can do nothing but compute.

  Nodes are evaluated one by one: the bulk mode parses anew at each call, and starts threads beside the ranks.
*/
#include "model.h"

#if defined(EXPRK_HAVE_MUPARSER)
  #include <muParserDLL.h>

/* muparser before 2.3.3 passes no context to a function. The command has one scope at a time. */
static const Scope *current;

static double Random(double stream)
{
  return RandomUniform(current->seed, (uint64_t)stream, current->site.index);
}

/* Box and Muller's, with a second stream from far above those that are counted */
static double Normal(double stream)
{
  return sqrt(-2 * log1p(-Random(stream))) * cos(2 * M_PI * Random(stream + 0x1p40));
}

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
static double Extreme(const double x[], int n, double sign)
{
  double best = x[0];

  for (int i = 1; i < n; i++)
    if (sign * x[i] > sign * best || isnan(x[i])) best = x[i];
  return best;
}

static double Minimum(const double x[], int n)
{
  return Extreme(x, n, -1);
}

static double Maximum(const double x[], int n)
{
  return Extreme(x, n, 1);
}

static const struct {
  const char *name;
  muFun1_t    one;
  muFun2_t    two;
  muMultFun_t many;
} functions[] = {
    {"sin", .one = sin},       {"cos", .one = cos},       {"tan", .one = tan},
    {"asin", .one = asin},     {"acos", .one = acos},     {"atan", .one = atan},
    {"atan2", .two = atan2},   {"sinh", .one = sinh},     {"cosh", .one = cosh},
    {"tanh", .one = tanh},     {"sech", .one = Sech},     {"asinh", .one = asinh},
    {"acosh", .one = acosh},   {"atanh", .one = atanh},   {"exp", .one = exp},
    {"expm1", .one = expm1},   {"log", .one = log},       {"ln", .one = log},
    {"log1p", .one = log1p},   {"log2", .one = log2},     {"log10", .one = log10},
    {"sqrt", .one = sqrt},     {"cbrt", .one = cbrt},     {"pow", .two = pow},
    {"hypot", .two = hypot},   {"erf", .one = erf},       {"erfc", .one = erfc},
    {"abs", .one = fabs},      {"sign", .one = Sign},     {"heaviside", .one = Heaviside},
    {"floor", .one = floor},   {"ceil", .one = ceil},     {"round", .one = round},
    {"mod", .two = Modulo},    {"min", .many = Minimum},  {"max", .many = Maximum},
    {"random", .one = Random}, {"normal", .one = Normal},
};

PetscErrorCode ParserCreate(Scope *scope, Formula *f)
{
  char letters[256] = "0123456789_abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";

  PetscFunctionBegin;
  current   = scope;
  f->parser = mupCreate(muBASETYPE_FLOAT);
  for (size_t c = 0x80, n = strlen(letters); c <= 0xff; c++) letters[n++] = (char)c;
  mupDefineNameChars(f->parser, letters);
  mupClearFun(f->parser);
  mupClearConst(f->parser);
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(functions); i++) {
    if (functions[i].one) mupDefineFun1(f->parser, functions[i].name, functions[i].one, 0);
    if (functions[i].two) mupDefineFun2(f->parser, functions[i].name, functions[i].two, 0);
    if (functions[i].many) mupDefineMultFun(f->parser, functions[i].name, functions[i].many, 0);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

void ParserBind(Formula *f, const char name[], double *value)
{
  mupDefineVar(f->parser, name, value);
}

PetscErrorCode ParserCheckFunction(const Scope *scope, const Formula *f, const char name[])
{
  char known[512] = "";

  PetscFunctionBegin;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(functions); i++) {
    if (!strcmp(name, functions[i].name)) PetscFunctionReturn(PETSC_SUCCESS);
    (void)snprintf(known + strlen(known), sizeof known - strlen(known), " %s", functions[i].name);
  }
  ModelCheck(FindChoice(name, "mean|sum|integral") < 0, scope->path, f->line,
             "%s() of one expression over all nodes serves only in a line observe.NAME", name);
  ModelCheck(PETSC_FALSE, scope->path, f->line,
             "\"%s\" is not a function; a product needs its *, and the functions are%s", name, known);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ParserCompile(const Scope *scope, Formula *f)
{
  PetscFunctionBegin;
  /* As constants, parameters are folded into their neighbours. The parser's folding of && and || rounds them, though. */
  for (int k = 0; k < f->needs && !strpbrk(f->text, "&|"); k++) {
    if (f->need[k]->uses) continue;
    mupRemoveVar(f->parser, f->need[k]->name);
    mupDefineConst(f->parser, f->need[k]->name, f->need[k]->value);
  }
  mupSetExpr(f->parser, f->text);
  f->value = mupEval(f->parser);
  if (!mupError(f->parser)) PetscFunctionReturn(PETSC_SUCCESS);
  {
    const int position = PetscMin(PetscMax(mupGetErrorPos(f->parser), 0), (int)strlen(f->text));
    /* The C interface copies the message, and with it the rest of the text, into a buffer of 2048 bytes */
    const char *message = strlen(f->text) < 1500 ? mupGetErrorMsg(f->parser) : "Syntax error";
    const char *place = strstr(message, " found at "), *other = strstr(message, " at ");
    const int   length = (int)(place ? place - message : other ? other - message : (int)strlen(message));

    ModelCheck(PETSC_FALSE, scope->path, f->line, "cannot read \"%.60s\": %.*s", f->text + PetscMax(position - 40, 0),
               PetscMin(length, 120), message);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

double ParserEvaluate(const Formula *f)
{
  return mupEval(f->parser);
}

void ParserDestroy(Formula *f)
{
  if (f->parser) mupRelease(f->parser);
  f->parser = NULL;
}
#else
PetscErrorCode ParserCreate(Scope *scope, Formula *f)
{
  PetscFunctionBegin;
  ModelCheck(
      PETSC_FALSE, scope->path, f->line, "%s",
      "this exprk was built without muparser, which reads expressions; install libmuparser-dev and run make again");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* No parser exists, so the rest is never reached */
void ParserBind(Formula *f, const char name[], double *value)
{
  (void)f, (void)name, (void)value;
}

PetscErrorCode ParserCheckFunction(const Scope *scope, const Formula *f, const char name[])
{
  (void)scope, (void)f, (void)name;
  return PETSC_ERR_SUP;
}

PetscErrorCode ParserCompile(const Scope *scope, Formula *f)
{
  return ParserCheckFunction(scope, f, "");
}

double ParserEvaluate(const Formula *f)
{
  return f->value;
}

void ParserDestroy(Formula *f)
{
  (void)f;
}
#endif
