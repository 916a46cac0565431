/* The spelling of expressions, and the mistakes in it that a parser would let through */
#include <ctype.h>
#include "model.h"

const char *Origin(const char path[], int line, Path buffer)
{
  if (line <= LINE_OF_SET) return line == LINE_OF_SET ? "-set" : "-data";
  (void)snprintf(buffer, sizeof(Path), "%.1000s, line %d", path, line);
  return buffer;
}

/* Any letter of Unicode serves, so that a parameter can be Greek */
static PetscBool IsNamePart(char c)
{
  return (PetscBool)(isalnum((unsigned char)c) || c == '_' || c & 0x80);
}

/* Of the name that starts here, or 0 */
size_t NameLength(const char p[])
{
  size_t n = 0;

  while (IsNamePart(p[n]) && !isdigit((unsigned char)*p)) n++;
  return n;
}

/* Passes a name, a number or one other character */
char *NextToken(char *p)
{
  char *end = p + strspn(p, "0123456789."), *exponent;

  if (end == p) return p + PetscMax(NameLength(p), 1);
  if (*end != 'e' && *end != 'E') return end;
  exponent = end + 1 + (end[1] == '+' || end[1] == '-');
  return isdigit((unsigned char)*exponent) ? exponent + strspn(exponent, "0123456789") : end;
}

/* The first of some characters that lies in no parenthesis, or the end */
char *FindTopLevel(char *p, const char wanted[])
{
  for (int depth = 0; *p && (depth || !strchr(wanted, *p)); p++) depth += (*p == '(') - (*p == ')');
  return p;
}

static PetscErrorCode CheckOperators(const char path[], int line, const char text[])
{
  PetscBool compared[FORMULA_MAX_DEPTH + 1] = {PETSC_FALSE};
  int       depth                           = 0;

  PetscFunctionBegin;
  ModelCheck(*text, path, line, "%s", "an expression is missing");
  for (const char *p = text; *p; p++) {
    const PetscBool comparison = (PetscBool)(*p == '<' || *p == '>' || (strchr("=!", *p) && p[1] == '='));

    ModelCheck(comparison || *p != '=', path, line, "%s",
               "an expression cannot assign; give one definition a line, and compare with ==");
    ModelCheck(*p != '\'', path, line, "%s",
               "a prime stands only before the \"=\"; in place of u', give its terms a name and use that; the "
               "derivative in space is dx(u)");
    ModelCheck(comparison || IsNamePart(*p) || strchr(" .+-*/^(),?:&|", *p), path, line,
               "\"%c\" has no meaning in an expression", isprint((unsigned char)*p) ? *p : '?');
    ModelCheck(*p != ',' || depth, path, line, "%s", "one value is expected, not a list; the decimal mark is a point");
    ModelCheck(*p != ',' || p == text || !isdigit((unsigned char)p[-1]) || p[1] != '0' || !isdigit((unsigned char)p[2]),
               path, line, "%s", "a number has a comma in it; the decimal mark is a point");
    ModelCheck(!comparison || !compared[depth], path, line, "%s",
               "comparisons cannot be chained; write a < x && x < b");
    if (*p == '(')
      ModelCheck(++depth <= FORMULA_MAX_DEPTH, path, line, "more than the limit of %d nested parentheses",
                 FORMULA_MAX_DEPTH);
    if (*p == ')') ModelCheck(depth--, path, line, "%s", "a parenthesis is closed that was not opened");
    if (comparison || strchr("(,?:&|", *p)) compared[depth] = comparison;
    if (comparison && p[1] == '=') p++;
  }
  ModelCheck(!depth, path, line, "%s", "a parenthesis is not closed");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A copy without idle blanks, with ^ for **, and in which each random() and normal() names a stream of its own */
PetscErrorCode Normalize(const char path[], int line, const char from[], int *streams, char **text)
{
  char *to;

  PetscFunctionBegin;
  ModelCheck(strlen(from) <= FORMULA_MAX_BYTES, path, line,
             "the expression is longer than the limit of %d bytes; give a part of it a name", FORMULA_MAX_BYTES);
  PetscCall(PetscCalloc1(2 * strlen(from) + 1, text));
  to = *text;
  for (const char *p = from; *p; p++) {
    const char *next = p + strspn(p, " \t");

    if (next > p) {
      if (to > *text && (IsNamePart(to[-1]) || to[-1] == '.') && (IsNamePart(*next) || *next == '.')) *to++ = ' ';
      p = next - 1;
    } else if (*p == '*' && p[1] == '*') *to++ = '^', p++;
    else *to++ = *p;
    if (*p != '(' || to - *text < 7 || (to - *text > 7 && IsNamePart(to[-8]))) continue;
    if (strcmp(to - 7, "random(") != 0 && strcmp(to - 7, "normal(") != 0) continue;
    ModelCheck(p[1 + strspn(p + 1, " \t")] == ')', path, line, "%.6s() takes no argument; scale and shift its value",
               to - 7);
    to += sprintf(to, "%d", (*streams)++);
  }
  PetscCall(CheckOperators(path, line, *text));
  PetscFunctionReturn(PETSC_SUCCESS);
}
