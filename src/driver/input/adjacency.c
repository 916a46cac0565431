/* A dense adjacency matrix as text, perhaps with the names of its rows and columns, and how it is told from edges */
#include "input.h"

/* Spares long lists of edges a second reading: a square has no more lines than its last has characters */
PetscBool MayBeSquare(const Text *text)
{
  size_t lines = 0, longest = 0;

  for (const char *p = text->next; *p && lines <= longest + 2 * MAX_HEADER_LINES; p += strspn(p, "\r\n")) {
    const size_t length = strcspn(p, "\r\n");

    lines += !IsComment(p) && strspn(p, " \t,;") < length;
    longest = PetscMax(longest, length);
    p += length;
  }
  return (PetscBool)(lines <= longest + 2 * MAX_HEADER_LINES);
}

typedef enum { EDGES, UNCLEAR, MATRIX } Reading;

/* Rows that bear the names of the columns mark a matrix, whatever else is wrong with it */
static PetscBool IsLabelled(const Sheet *sheet)
{
  const int most  = PetscMin(PetscMin(sheet->rows, sheet->columns - 1), 3);
  int       count = 0;
  double    x;

  for (int i = 0; i < sheet->rows && i < 10 && sheet->heading; i++)
    for (int j = 1; j < sheet->columns; j++)
      count +=
          *sheet->heading[j] && !strcmp(SheetCell(sheet, i, 0), sheet->heading[j]) && !ParseReal(sheet->heading[j], &x);
  return (PetscBool)(most >= 2 && count >= most);
}

/* A missing value counts as 0 here, and is refused with its line later */
static PetscBool Peek(const Sheet *sheet, int i, int j, double *x)
{
  *x = 0;
  return (PetscBool)((sheet->rows > 4 && FindChoice(SheetCell(sheet, i, j), "NA|NaN|inf") >= 0) ||
                     ParseReal(SheetCell(sheet, i, j), x));
}

/* Three weighted edges are a square of numbers too, and so are four with their times */
static Reading Judge(const Sheet *sheet)
{
  const int n = sheet->rows, first = sheet->columns - n;
  PetscBool hollow = PETSC_TRUE, symmetric = PETSC_TRUE, binary = PETSC_TRUE;
  double    x, y;

  if (IsLabelled(sheet)) return MATRIX;
  if (first < 0 || first > 1 || n < 3) return EDGES;
  for (int i = 0; i < n; i++)
    for (int j = 0; j <= i; j++) {
      if (!Peek(sheet, i, first + j, &x) || !Peek(sheet, j, first + i, &y)) return EDGES;
      if (i == j && x != 0) hollow = PETSC_FALSE;
      if (x != y) symmetric = PETSC_FALSE;
      if ((x != 0 && x != 1) || (y != 0 && y != 1)) binary = PETSC_FALSE;
    }
  if (hollow && symmetric) return MATRIX;
  if (n < 5) return hollow || binary ? UNCLEAR : EDGES;
  if (hollow || symmetric || binary) return MATRIX;
  return sheet->heading && !IsIndexHeading(sheet->heading[0]) ? EDGES : UNCLEAR;
}

/*
  Rows are named by the first column, or else by the headings. Headings that name the same nodes may be in any order.
*/
static PetscErrorCode Take(Text *text, const Sheet *sheet, NameTable *names, Entries *entries)
{
  const int n = sheet->rows, first = sheet->columns - n;
  PetscBool matched = (PetscBool)(sheet->heading != NULL);

  PetscFunctionBegin;
  InputCheck(first == 0 || first == 1, text->path, "%d rows of %d fields; an adjacency matrix is square", n,
             sheet->columns);
  for (int i = 0; i < n && (first || sheet->heading); i++) {
    int number;

    PetscCall(NameTableAdd(names, first ? SheetCell(sheet, i, 0) : sheet->heading[i], &number));
    InputCheck(number == i, text->path, "the matrix has two nodes called \"%.40s\"", names->name[number]);
  }
  for (int j = 0; j < n && matched; j++) matched = (PetscBool)(NameTableFind(names, sheet->heading[first + j]) >= 0);
  for (int j = 0; j < n; j++) {
    const int column = matched ? NameTableFind(names, sheet->heading[first + j]) : j;
    const int named  = sheet->heading && !ParseReal(sheet->heading[first + j], &(double){0})
                           ? NameTableFind(names, sheet->heading[first + j])
                           : -1;

    InputCheck(named < 0 || named == column, text->path, "%s",
               "the rows and the columns of the matrix have neither the same names nor the same order");
    for (int i = 0; i < n; i++) PetscCall(SheetCopyCell(sheet, text, i, first + j, i, column, entries));
  }
  PetscCall(TextCheckDecimalMarks(text));
  entries->rows = entries->columns = n;
  entries->dense = entries->notes.adjacency = PETSC_TRUE;
  if (names->count) PetscCall(NameTableRenumber(names, text, entries));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* pandas numbers the columns of a table that has no index, or names them by the ids, and these pass for a row */
static PetscErrorCode LiftNumberedHeader(Sheet *sheet)
{
  int64_t k;

  PetscFunctionBegin;
  if (sheet->heading || sheet->rows != sheet->columns + 1) PetscFunctionReturn(PETSC_SUCCESS);
  for (int j = 0; j < sheet->columns; j++)
    if (!ParseIndex(sheet->cell[j], &k) || (k != j && sheet->columns < 5)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(sheet->columns, &sheet->heading));
  PetscCall(PetscArraycpy(sheet->heading, sheet->cell, sheet->columns));
  sheet->rows--;
  PetscCall(PetscArraymove(sheet->cell, sheet->cell + sheet->columns, (size_t)sheet->rows * sheet->columns));
  PetscCall(PetscArraymove(sheet->line, sheet->line + 1, sheet->rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Read(Text *text, PetscBool certain, Sheet *sheet, NameTable *names, Entries *entries,
                           PetscBool *found)
{
  PetscErrorCode code;
  Reading        reading;

  PetscFunctionBegin;
  if (!certain) PetscCall(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
  code = SheetRead(text, sheet);
  if (!certain) PetscCall(PetscPopErrorHandler());
  if (code) PetscFunctionReturn(certain ? code : PETSC_SUCCESS);
  PetscCall(LiftNumberedHeader(sheet));
  reading = certain ? MATRIX : Judge(sheet);
  InputCheck(reading != UNCLEAR, text->path,
             "its %d rows of %d numbers may be a matrix or a list of edges; give -graph_format adjacency or edges",
             sheet->rows, sheet->rows);
  *found = (PetscBool)(reading == MATRIX);
  if (*found) PetscCall(Take(text, sheet, names, entries));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Unless it is certain to be a matrix, a text that is none is left to the reader of edges */
PetscErrorCode ReadAdjacency(Text *text, PetscBool certain, Entries *entries, PetscBool *found)
{
  Sheet                sheet = {0};
  NameTable            names = {0};
  const PetscErrorCode code  = Read(text, certain, &sheet, &names, entries, found);

  SheetDestroy(&sheet);
  NameTableDestroy(&names);
  return code;
}
