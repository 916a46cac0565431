/* Numbers as people and programs spell them */
#include "input.h"

static inline PetscBool IsDigit(char c)
{
  return (PetscBool)(c >= '0' && c <= '9');
}

/* An integer from 0, of up to 18 digits. Tables that passed through floating point write it as 7.0 or 1e+05. */
PetscBool ParseIndex(const char word[], int64_t *index)
{
  const char *first = word + (*word == '+'), *p = first;
  double      x;
  char       *end;

  for (*index = 0; IsDigit(*p) && p - first < 18;) *index = 10 * *index + (*p++ - '0');
  if (p == first || !*p) return (PetscBool)(p > first);
  if (*p == '.' && !p[1 + strspn(p + 1, "0")]) return PETSC_TRUE;
  /* The sign tells an exponent from a name such as 2310009E13 */
  if (p - first > 1) return PETSC_FALSE;
  if (*p == '.') p += 1 + strspn(p + 1, "0123456789");
  if ((*p != 'e' && *p != 'E') || p[1] != '+') return PETSC_FALSE;
  x = strtod(first, &end);
  if (*end || x > 9e15 || x != floor(x)) return PETSC_FALSE;
  *index = (int64_t)x;
  return PETSC_TRUE;
}

/* Also takes a decimal comma and Fortran's exponent letter; takes no "nan", "inf" or hexadecimal */
PetscBool ParseReal(const char word[], double *x)
{
  char    copy[128], *end;
  size_t  n;
  int64_t index;

  if (ParseIndex(word, &index)) {
    *x = (double)index;
    return PETSC_TRUE;
  }
  for (n = 0; word[n]; n++) {
    if (n + 1 == sizeof copy || !(IsDigit(word[n]) || strchr("+-.,eEdD", word[n]))) return PETSC_FALSE;
    copy[n] = (char)(word[n] == ',' ? '.' : word[n] == 'd' || word[n] == 'D' ? 'e' : word[n]);
  }
  copy[n] = 0;
  *x      = strtod(copy, &end);
  return (PetscBool)(n && !*end && word[n - 1] != ',');
}

static void NoteDecimalMark(Text *text, const char word[])
{
  const char *digits = word + (*word == '+' || *word == '-'), *mark = strpbrk(digits, ".,");
  int        *first;

  if (!mark) return;
  first = *mark == '.' ? &text->point_line : &text->comma_line;
  if (!*first) *first = text->line;
  if (mark == digits || mark - digits > 3 || *digits == '0' || strlen(mark) != 4 || strspn(mark + 1, "0123456789") != 3)
    text->decimal_seen = PETSC_TRUE;
  /* A point is the usual decimal mark, except where semicolons show a spreadsheet that writes commas */
  else if (!text->grouped_line && (*mark == ',') != (text->separator == ';')) text->grouped_line = text->line;
}

PetscErrorCode TextGetReal(Text *text, const char word[], int column, double *x)
{
  PetscFunctionBegin;
  LineCheck(ParseReal(word, x) && isfinite(*x), text, "\"%.40s\" in column %d is not a finite number", word,
            column + 1);
  NoteDecimalMark(text, word);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Once all numbers are read: refuses a file in which 1,234 or 1.234 might be a thousand and more */
PetscErrorCode TextCheckDecimalMarks(Text *text)
{
  PetscFunctionBegin;
  InputCheck(!text->point_line || !text->comma_line, text->path,
             "line %d has a decimal point and line %d a decimal comma; use one, and no thousands separators",
             text->point_line, text->comma_line);
  if (text->grouped_line && !text->decimal_seen) {
    text->line = text->grouped_line;
    LineCheck(PETSC_FALSE, text, "%s",
              "three digits after the mark may be decimals or thousands; drop the separators, or add a decimal place");
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
