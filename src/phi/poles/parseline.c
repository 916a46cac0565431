/* The parser for one line of a pole file: one or two numbers, as columns or as a complex number */
#include "phi/poles/polesimpl.h"
#include <ctype.h>
#include <errno.h>
#include <strings.h>

#define DIGITS                "0123456789"
#define BLANKS                " \t\"'"
#define MAX_DIGITS            400    /* the longest number: enough for any double that is written without an exponent */
#define MAX_EXPONENT          100000 /* clips exponents, so that sums with them cannot overflow */
#define MAX_ROUNDING_EXPONENT 30     /* clips the exponent of a last digit, so that its power of 10 is always finite */

static const char malformed[] = "is not a pole; write one pole a line, as 1.5 -2 or 1.5-2i, and start comments with #";

typedef struct {
  const char  *at;            /* the next character */
  PetscBool    decimal_comma; /* a comma between digits belongs to the number */
  PetscBool    out_of_range;  /* a number has overflowed or underflowed */
  PoleSpelling spelling;
} Scanner;

/* A real or an imaginary number */
typedef struct {
  PetscReal value;
  PetscReal rounding; /* half a unit of its last digit */
  PetscBool has_sign;
  PetscBool loose_sign; /* a blank follows the sign */
  PetscBool imaginary;
} Term;

static PetscBool SkipBlanks(Scanner *s)
{
  const size_t count = strspn(s->at, BLANKS);

  s->at += count;
  return (PetscBool)(count > 0);
}

static PetscBool Accept(Scanner *s, const char word[])
{
  if (strncasecmp(s->at, word, strlen(word)) != 0) return PETSC_FALSE;
  s->at += strlen(word);
  return PETSC_TRUE;
}

static PetscBool AcceptUnit(Scanner *s)
{
  return (PetscBool)(Accept(s, "im") || Accept(s, "i") || Accept(s, "j"));
}

/* Fortran writes D and Q for E */
static long ScanExponent(Scanner *s)
{
  char *end;
  long  exponent;

  if (!*s->at || !strchr("eEdDqQ", *s->at)) return 0;
  if (!isdigit((unsigned char)s->at[s->at[1] == '+' || s->at[1] == '-' ? 2 : 1])) return 0;
  exponent = strtol(s->at + 1, &end, 10);
  s->at    = end;
  return PetscClipInterval(exponent, -MAX_EXPONENT, MAX_EXPONENT);
}

/* strtod() gets the digits without their decimal mark, so that the application's locale does not matter */
static PetscBool ScanDecimal(Scanner *s, Term *term)
{
  const char     *start = s->at;
  const size_t    whole = strspn(start, DIGITS);
  const char     *mark  = start + whole;
  const PetscBool comma = (PetscBool)(s->decimal_comma && whole && *mark == ',' && isdigit((unsigned char)mark[1]));
  const size_t    marks = comma || *mark == '.', decimals = marks ? strspn(mark + 1, DIGITS) : 0;
  char            plain[MAX_DIGITS + 32];
  long            exponent;

  if (whole + decimals == 0 || whole + decimals > MAX_DIGITS) return PETSC_FALSE;
  s->at    = mark + marks + decimals;
  exponent = ScanExponent(s) - (long)decimals;
  (void)snprintf(plain, sizeof(plain), "%.*s%.*se%ld", (int)whole, start, (int)decimals, mark + marks, exponent);
  errno          = 0;
  term->value    = (PetscReal)strtod(plain, NULL);
  term->rounding = 0;
  if (errno == ERANGE) s->out_of_range = PETSC_TRUE;
  else
    term->rounding =
        PetscPowReal(10, (PetscReal)PetscClipInterval(exponent, -MAX_ROUNDING_EXPONENT, MAX_ROUNDING_EXPONENT)) / 2;
  if (*mark == '.') s->spelling.point = PETSC_TRUE;
  if (comma) {
    const PetscBool group = (PetscBool)(whole <= 3 && *start != '0' && decimals == 3 && exponent == -3);

    s->spelling.group = (PetscBool)(group && (s->spelling.group || !s->spelling.comma));
    s->spelling.comma = PETSC_TRUE;
  }
  return PETSC_TRUE;
}

static PetscBool ScanMagnitude(Scanner *s, Term *term)
{
  if (Accept(s, "infinity") || Accept(s, "inf")) term->value = PETSC_INFINITY;
  else if (Accept(s, "nan")) term->value = NAN;
  else return ScanDecimal(s, term);
  return PETSC_TRUE;
}

/* A signed number, such as -2, or an imaginary one: 2i, 2 * I, 2im, i*2, i */
static PetscBool ScanTerm(Scanner *s, Term *term)
{
  const PetscBool negative = Accept(s, "-");

  *term          = (Term){.value = 1};
  term->has_sign = (PetscBool)(negative || Accept(s, "+"));
  if (term->has_sign) term->loose_sign = SkipBlanks(s);
  if (ScanMagnitude(s, term)) {
    const char *end = s->at;

    SkipBlanks(s);
    if (Accept(s, "*")) SkipBlanks(s);
    term->imaginary = AcceptUnit(s);
    if (!term->imaginary) s->at = end;
  } else if (AcceptUnit(s)) {
    const PetscBool times = Accept(s, "*");

    term->imaginary = PETSC_TRUE;
    if (!ScanMagnitude(s, term) && times) return PETSC_FALSE;
  } else return PETSC_FALSE;
  if (negative) term->value = -term->value;
  s->spelling.parts++;
  return PETSC_TRUE;
}

/* What may follow the last number: the closing bracket, and the separators of empty cells */
static PetscBool AtEnd(const Scanner *s, char closing)
{
  const char *c = s->at + strspn(s->at, BLANKS);

  if (closing && *c++ != closing) return PETSC_FALSE;
  return (PetscBool)!c[strspn(c, BLANKS ",;")];
}

static PetscBool ScanPole(Scanner *s, Pole *pole)
{
  static const char opening[] = "([{", closing[] = ")]}";
  const char       *bracket;
  char              last = 0;
  PetscBool         blank, separator;
  Term              first, second;

  SkipBlanks(s);
  bracket = *s->at ? strchr(opening, *s->at) : NULL;
  if (bracket) {
    last = closing[bracket - opening];
    s->at++;
    SkipBlanks(s);
  }
  if (!ScanTerm(s, &first)) return PETSC_FALSE;
  *pole = (Pole){first.imaginary ? 0 : first.value, first.imaginary ? first.value : 0, first.rounding, 0};
  if (AtEnd(s, last)) return PETSC_TRUE;

  blank     = SkipBlanks(s);
  separator = (PetscBool)(Accept(s, ";") || (!s->decimal_comma && Accept(s, ",")));
  SkipBlanks(s);
  if (last == ')' && !blank && !strncmp(s->at, "+-", 2)) s->at++; /* older NumPy writes (1+-2j) */
  if (!separator && *s->at == '0' && isdigit((unsigned char)s->at[1])) return PETSC_FALSE; /* 2 000 is no 2+0i */
  if (first.imaginary || !ScanTerm(s, &second)) return PETSC_FALSE;
  /* Without a separator, 1 -2 and 1-2i are clear, but 1-2 and 1 - 2 are not */
  if (!separator && !(second.imaginary ? blank || second.has_sign : blank && !second.loose_sign)) return PETSC_FALSE;
  pole->im = second.value;
  if (second.value != 0) pole->rounding = PetscMax(first.rounding, second.rounding);
  return AtEnd(s, last);
}

const char *PoleParseLine(const char line[], Pole *pole, PoleSpelling *spelling)
{
  Scanner   points = {.at = line}, commas = {.at = line, .decimal_comma = PETSC_TRUE};
  Pole      other;
  PetscBool with_points = ScanPole(&points, pole), with_commas = ScanPole(&commas, &other);

  if (!with_points && !with_commas) return malformed;
  if (!with_points) *pole = other;
  *spelling = with_points ? points.spelling : commas.spelling;
  if (with_points && with_commas && commas.spelling.comma && !strpbrk(line, "([{"))
    spelling->split = (PetscBool)(commas.spelling.group || pole->re != other.re || pole->im != other.im);
  if (with_points ? points.out_of_range : commas.out_of_range)
    return "holds a number beyond the range of floating point; write 0 or inf";
  return NULL;
}
