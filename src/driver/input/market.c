/* Matrix Market files: coordinate and array formats, real, integer or pattern */
#include <strings.h>
#include "input.h"

#define BANNER "MatrixMarket"

/* The banner's first word. Comments and a title may have been put above it. */
static char *FindBanner(const Text *text, int *line)
{
  char *p = text->data;

  for (*line = 1; *p && *line <= 100; ++*line) {
    char *word = p + strspn(p, " \t"), *name = word + strspn(word, "% \t");

    if (name > word && !strncasecmp(name, BANNER, strlen(BANNER))) {
      const char *object = name + strlen(BANNER);

      if (!strncasecmp(object + strspn(object, " \t"), "matrix", 6) || *line == 1) return name;
    }
    p += strcspn(p, "\r\n");
    if (*p) p += p[0] == '\r' && p[1] == '\n' ? 2 : 1;
  }
  return NULL;
}

PetscBool IsMatrixMarket(const Text *text)
{
  int line;

  return (PetscBool)(FindBanner(text, &line) != NULL);
}

static PetscErrorCode ReadBanner(Text *text, Entries *entries, PetscBool *pattern)
{
  int line, format, kind, symmetry;

  PetscFunctionBegin;
  text->next = FindBanner(text, &line);
  text->line = line - 1;
  PetscCall(TextNextLine(text));
  LineCheck(text->count == 5 && !strcasecmp(text->field[1], "matrix"), text, "expected a banner such as \"%s\"",
            "%%MatrixMarket matrix coordinate real general");
  format   = FindChoice(text->field[2], "coordinate|array");
  kind     = FindChoice(text->field[3], "pattern|real|double|integer|unsigned-integer");
  symmetry = FindChoice(text->field[4], "skew-symmetric|general|symmetric");
  LineCheck(format >= 0, text, "the format is \"%.40s\", not coordinate or array", text->field[2]);
  LineCheck(kind > 0 || (!kind && !format), text, "the values are \"%.40s\", not real, integer or a coordinate pattern",
            text->field[3]);
  LineCheck(symmetry >= 0, text, "the symmetry is \"%.40s\", not general, symmetric or skew-symmetric", text->field[4]);
  entries->dense  = (PetscBool)format;
  entries->mirror = symmetry - 1;
  entries->base   = 1;
  *pattern        = (PetscBool)!kind;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadSizes(Text *text, Entries *entries, int64_t *count)
{
  int64_t rows, columns;

  PetscFunctionBegin;
  PetscCall(TextNextLine(text));
  LineCheck(text->count == (entries->dense ? 2 : 3) && ParseIndex(text->field[0], &rows) &&
                ParseIndex(text->field[1], &columns) && (entries->dense || ParseIndex(text->field[2], count)),
            text, "expected the numbers of %s", entries->dense ? "rows and columns" : "rows, columns and entries");
  LineCheck(rows && columns, text, "%s", "the matrix is empty");
  LineCheck(PetscMax(rows, columns) <= INPUT_MAX_NODES, text, "the header claims %lld rows or columns; the limit is %d",
            (long long)PetscMax(rows, columns), INPUT_MAX_NODES);
  LineCheck(rows == columns || !entries->mirror, text, "%s", "a symmetric matrix must be square");
  if (entries->dense) *count = entries->mirror ? rows * (rows + entries->mirror) / 2 : rows * columns;
  LineCheck(*count <= INPUT_MAX_ENTRIES, text, "the header claims %lld entries; the limit is %d", (long long)*count,
            INPUT_MAX_ENTRIES);
  /* Memory is taken by the row, and must stay in proportion to the file */
  LineCheck((size_t)PetscMax(rows, columns) <= text->size + 1000000, text,
            "the header claims %lld rows or columns, far more than a file of %zu bytes can fill",
            (long long)PetscMax(rows, columns), text->size);
  entries->rows    = (int)rows;
  entries->columns = (int)columns;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GetIndex(const Text *text, int i, int limit, int *index)
{
  int64_t k;

  PetscFunctionBegin;
  LineCheck(ParseIndex(text->field[i], &k) && k >= 1 && k <= limit, text,
            "the index \"%.40s\" is not an integer from 1 to %d", text->field[i], limit);
  *index = (int)k - 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReadMatrixMarket(Text *text, const Sought *sought, Entries *entries)
{
  PetscBool pattern = PETSC_FALSE;
  int64_t   count   = 0;
  int       fields, row, column = 0;

  PetscFunctionBegin;
  (void)sought;
  PetscCall(ReadBanner(text, entries, &pattern));
  PetscCall(ReadSizes(text, entries, &count));
  fields = entries->dense ? 1 : pattern ? 2 : 3;
  row    = entries->mirror < 0;
  for (int64_t k = 0; k < count; k++) {
    double value = 1;

    PetscCall(TextNextLine(text));
    LineCheck(text->count, text, "the file ends after %lld of its %lld entries; is it truncated?", (long long)k,
              (long long)count);
    LineCheck(text->count == fields, text, "found %d fields where the banner asks for %d", text->count, fields);
    if (!entries->dense) {
      PetscCall(GetIndex(text, 0, entries->rows, &row));
      PetscCall(GetIndex(text, 1, entries->columns, &column));
    }
    if (!pattern) PetscCall(TextGetReal(text, text->field[fields - 1], fields - 1, &value));
    PetscCall(EntriesAdd(entries, text, row, column, value));
    if (entries->dense && ++row == entries->rows) { /* by columns; of a symmetric matrix, the lower triangle */
      column++;
      row = entries->mirror ? column + (entries->mirror < 0) : 0;
    }
  }
  PetscCall(TextNextLine(text));
  LineCheck(!text->count, text, "more entries follow than the %lld that the header gives", (long long)count);
  PetscCall(TextCheckDecimalMarks(text));
  PetscFunctionReturn(PETSC_SUCCESS);
}
