/* A text as a table of cells under its headings */
#include "input.h"

static char empty[] = "";

/* What R and pandas put above a column of row names */
PetscBool IsIndexHeading(const char heading[])
{
  return (PetscBool)(!*heading || FindChoice(heading, "Unnamed: 0|...1") >= 0);
}

/* A line of data ends in a number, or has one where the last line does */
static PetscBool IsData(const Text *text, const Sample *last)
{
  double x;

  if (!*text->field[0] && text->count > 1) return PETSC_FALSE; /* pandas numbers its columns */
  if (text->indented && text->count > 2 && text->count == last->fields - 1) return PETSC_FALSE; /* and so with blanks */
  if (ParseReal(text->field[0], &x)) return PETSC_TRUE;
  if (text->count < last->fields) return PETSC_FALSE;
  return (PetscBool)(ParseReal(text->field[text->count - 1], &x) ||
                     (text->count == last->fields && last->number[1] && ParseReal(text->field[1], &x)));
}

static PetscErrorCode KeepHeadings(const Text *text, int *count, Sheet *sheet)
{
  PetscFunctionBegin;
  *count = text->count;
  PetscCall(PetscRealloc((*count + 1) * sizeof(char *), &sheet->heading));
  PetscCall(PetscArraycpy(sheet->heading, text->field, *count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the first row in the text */
static PetscErrorCode ReadHeader(Text *text, Text *comment, Sheet *sheet)
{
  Sample last;
  int    count = 0;

  PetscFunctionBegin;
  PetscCall(TextChooseSeparator(text, &last));
  PetscCall(TextNextLine(text));
  for (int k = 0; k < MAX_HEADER_LINES && text->count && !IsData(text, &last); k++) {
    /* A line of units may follow the headings, and a note may stand between them and the data */
    if (count != last.fields && (text->count >= last.fields - 1 || !count))
      PetscCall(KeepHeadings(text, &count, sheet));
    PetscCall(TextNextLine(text));
  }
  LineCheck(text->count, text, "%s", "no row of numbers was found");
  if (count == text->count - 1 && count && (text->separator == ' ' || count > 1) && *sheet->heading[0]) {
    memmove(sheet->heading + 1, sheet->heading, count++ * sizeof(char *)); /* R gives row names no heading */
    sheet->heading[0] = empty;
  }
  if (count < text->count || (count > text->count && text->separator == ' ')) {
    PetscCall(PetscFree(sheet->heading));
    PetscCall(TextSplitComment(text, comment));
    if (comment->count == text->count) PetscCall(KeepHeadings(comment, &count, sheet));
  }
  sheet->columns = sheet->heading ? count : text->count;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SheetRead(Text *text, Sheet *sheet)
{
  Text                 comment = {0};
  const PetscErrorCode code    = ReadHeader(text, &comment, sheet);

  PetscFunctionBegin;
  TextDestroy(&comment);
  PetscCall(code);
  for (size_t capacity = 0; text->count; sheet->rows++) {
    const size_t cells = (size_t)sheet->rows * sheet->columns;

    LineCheck(text->count <= sheet->columns, text, "found %d fields, not %d", text->count, sheet->columns);
    LineCheck(cells <= PetscMin(INPUT_MAX_NODES, 8 * text->size + 1000000), text,
              "the table has more than %d cells, or most of them are empty", INPUT_MAX_NODES);
    if ((size_t)sheet->rows == capacity) {
      capacity += capacity / 2 + 4;
      PetscCall(PetscRealloc(capacity * sheet->columns * sizeof(char *), &sheet->cell));
      PetscCall(PetscRealloc(capacity * sizeof(int), &sheet->line));
    }
    for (int j = 0; j < sheet->columns; j++) sheet->cell[cells + j] = j < text->count ? text->field[j] : empty;
    sheet->line[sheet->rows] = text->line;
    PetscCall(TextNextLine(text));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the number in a cell to the entries, at the given row and column of theirs */
PetscErrorCode SheetCopyCell(const Sheet *sheet, Text *text, int i, int j, int row, int column, Entries *entries)
{
  const char *cell = SheetCell(sheet, i, j);
  double      x;

  PetscFunctionBegin;
  text->line = sheet->line[i];
  LineCheck(*cell, text, "column %d is empty", j + 1);
  PetscCall(TextGetReal(text, cell, j, &x));
  PetscCall(EntriesAdd(entries, text, row, column, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether a column counts the rows, from 0 or 1 */
PetscBool SheetCounts(const Sheet *sheet, int j)
{
  int64_t first = 0, k;

  for (int i = 0; i < sheet->rows; i++) {
    if (!ParseIndex(SheetCell(sheet, i, j), &k)) return PETSC_FALSE;
    if (!i) first = k;
    if (first > 1 || k != first + i) return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

void SheetDestroy(Sheet *sheet)
{
  (void)PetscFree(sheet->heading);
  (void)PetscFree(sheet->cell);
  (void)PetscFree(sheet->line);
}
