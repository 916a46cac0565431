/* Names that mean nothing in an expression: the reason, and the spelling of what other programs call so */
#include "model.h"

static const struct {
  const char *names, *advice;
} Elsewhere[] = {
    {"laplacian|lap|del2|nabla2|delta|\xce\x94|\xe2\x88\x86|\xe2\x88\x87\xc2\xb2", "the Laplacian is laplace(u)"},
    {"grad|gradient|gradient_squared|nabla|dot|d_dx|d_dy|d_dz|ddx|ddy|ddz|diff|\xe2\x88\x87",
     "there are no vectors: the gradient's parts are dx(u), dy(u) and dz(u), and div(d*grad(u)) is diffuse(d, u)"},
    {"div|divergence", "div(d*grad(u)) is diffuse(d, u), and any other divergence is dx(a) + dy(b) + dz(c)"},
    {"dxx|dyy|dzz|dxy|d2_dx2|d2_dy2|d2_dz2", "nest the derivatives, as in dx(dx(u)), or write laplace(u)"},
    {"biharmonic|bilaplace|bilaplacian", "write laplace(laplace(u))"},
    {"neighbours|neighbour|neighbor", "the sum over the neighbours is neighbors(u)"},
    {"dt", "an equation cannot use a rate; give the rate's terms a name, and use that"},
    {"delay|lag", "delays cannot be written"},
    {"noise|dW|wiener", "noise that varies in time cannot be written; random() and normal() are constant in time"},
};

static const char *FindAdvice(const char name[])
{
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(Elsewhere); k++)
    if (FindChoice(name, Elsewhere[k].names) >= 0) return Elsewhere[k].advice;
  return NULL;
}

/* What follows the name of a species at the start of a name, or NULL */
static const char *AfterSpecies(const Scope *scope, const char name[], const char characters[])
{
  for (int k = 0; k < scope->fields; k++) {
    const size_t length = strlen(scope->field[k]);

    if (!strncmp(name, scope->field[k], length) && !name[length + strspn(name + length, characters)])
      return name + length;
  }
  return NULL;
}

PetscErrorCode RefuseVariable(const Scope *scope, const Formula *f, const char name[])
{
  const char *advice = "check its spelling, or define it";
  int         arguments;

  PetscFunctionBegin;
  if (AfterSpecies(scope, name, "_xyz")) advice = "derivatives are written dx(u), dx(dx(u)), dx(dy(u)) and laplace(u)";
  else if (AfterSpecies(scope, name, "_t")) advice = FindAdvice("dt");
  else if (FindOperator(name, &arguments) >= 0) advice = "an operator needs parentheses, as in dx(u) or laplace(u)";
  else if (!strncmp(name, "\xce\x94", 2) || !strncmp(name, "\xe2\x88", 2))
    advice = "the operators in space are laplace(u), diffuse(d, u), dx(u), dy(u) and dz(u)";
  else if (*name & 0x80 || name[strlen(name) - 1] & 0x80)
    advice = "operators are + - * / ^, and the file must be UTF-8";
  ModelCheck(PETSC_FALSE, scope->path, f->line, "\"%s\" is no parameter, species or variable; %s", name, advice);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The last argument is the text after the opening parenthesis */
PetscErrorCode CheckCall(const Scope *scope, const Formula *f, const char name[], char *rest)
{
  char known[512] = "";
  int  arguments;

  PetscFunctionBegin;
  ModelCheck(*name < 'a' || FindChoice(name, REDUCTIONS) < 0 || *FindTopLevel(rest, ",)") != ')', scope->path, f->line,
             "%s() of one expression over all nodes serves only in a line observe.NAME", name);
  if (FindFunction(name) >= 0 || FindOperator(name, &arguments) >= 0) PetscFunctionReturn(PETSC_SUCCESS);
  ModelCheck(!AfterSpecies(scope, name, ""), scope->path, f->line,
             "\"%s\" is not a function; a product needs its *, and a species has no value at another place or time",
             name);
  ModelCheck(!FindAdvice(name), scope->path, f->line, "\"%s\" is not a function; %s", name, FindAdvice(name));
  ListFunctions(known, sizeof known);
  ModelCheck(PETSC_FALSE, scope->path, f->line,
             "\"%s\" is not a function; a product needs its *, the operators are laplace diffuse dx dy dz neighbors, "
             "and the functions are%s",
             name, known);
  PetscFunctionReturn(PETSC_SUCCESS);
}
