/* Lists of matrix entries, and the compressed rows that are made of them */
#include "input.h"

/* Grows with what is read, never with what a header claims */
PetscErrorCode EntriesAdd(Entries *entries, const Text *text, int row, int column, double value)
{
  PetscFunctionBegin;
  if (entries->count == entries->capacity) {
    InputCheck(entries->count < INPUT_MAX_ENTRIES, text->path, "more than the limit of %d entries", INPUT_MAX_ENTRIES);
    entries->capacity = PetscMin(entries->capacity + entries->capacity / 2 + 256, INPUT_MAX_ENTRIES);
    PetscCall(PetscRealloc(entries->capacity * sizeof(Entry), &entries->entry));
  }
  entries->entry[entries->count++] = (Entry){row, column, text->line, PETSC_FALSE, value};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of a dense array. Compression packs at most about a thousand items into a byte. */
PetscErrorCode EntriesSetShape(Entries *entries, const Text *text, int axes, const uint64_t shape[])
{
  double items = 1;

  PetscFunctionBegin;
  InputCheck(axes >= 1 && axes <= MAX_AXES, text->path, "the array has %d axes; the limits are 1 and %d", axes,
             MAX_AXES);
  for (int a = 0; a < axes; a++) items *= (double)shape[a];
  InputCheck(items >= 1, text->path, "%s", "the array is empty");
  InputCheck(items <= INPUT_MAX_NODES && items <= 1100. * (double)text->size + 1e6, text->path,
             "the array claims %.0f numbers; the limit is %d, or what %zu bytes can hold", items, INPUT_MAX_NODES,
             text->size);
  for (int a = 0; a < axes; a++) entries->shape[a] = (int)shape[a];
  entries->axes    = axes;
  entries->dense   = PETSC_TRUE;
  entries->columns = axes > 1 ? entries->shape[axes - 1] : 1;
  entries->rows    = (int)items / entries->columns;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Item k of a dense array that is stored with its last axis fastest, or as in Fortran with its first */
PetscErrorCode EntriesAddItem(Entries *entries, const Text *text, size_t k, PetscBool fortran, double value)
{
  size_t place = fortran ? 0 : k;

  PetscFunctionBegin;
  InputCheck(isfinite(value), text->path, "number %zu of the array is not a finite real number", k + 1);
  for (int a = 0; a < entries->axes && fortran; k /= entries->shape[a++])
    place = place * entries->shape[a] + k % entries->shape[a];
  PetscCall(EntriesAdd(entries, text, (int)(place / entries->columns), (int)(place % entries->columns), value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void CountingSort(size_t count, const Entry from[], PetscBool by_row, int keys, int start[], Entry to[])
{
  memset(start, 0, (keys + 1) * sizeof(int));
  for (size_t k = 0; k < count; k++) start[(by_row ? from[k].row : from[k].column) + 1]++;
  for (int i = 0; i < keys; i++) start[i + 1] += start[i];
  for (size_t k = 0; k < count; k++) to[start[by_row ? from[k].row : from[k].column]++] = from[k];
}

/* Sorts the entries of a square matrix by row, column and place in the file, in linear time */
PetscErrorCode EntriesSort(Entries *entries)
{
  Entry *work;
  int   *start;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(entries->count, &work, entries->rows + 1, &start));
  CountingSort(entries->count, entries->entry, PETSC_FALSE, entries->rows, start, work);
  CountingSort(entries->count, work, PETSC_TRUE, entries->rows, start, entries->entry);
  PetscCall(PetscFree2(work, start));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void EntriesDestroy(Entries *entries)
{
  (void)PetscFree(entries->entry);
  (void)PetscFree(entries->name);
}

/* Room for n rows, all empty so far */
PetscErrorCode RowsAllocate(PetscInt n, size_t entries, Rows *rows)
{
  PetscFunctionBegin;
  PetscCall(PetscCalloc1(n + 1, &rows->start));
  PetscCall(PetscMalloc1(entries + 1, &rows->column));
  PetscCall(PetscMalloc1(entries + 1, &rows->value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the triangle that symmetric storage leaves out */
PetscErrorCode EntriesMirror(const char path[], Entries *entries)
{
  Text         place = {.path = path};
  const size_t count = entries->count;
  int          side  = 0;

  PetscFunctionBegin;
  for (size_t k = 0; k < count && entries->mirror; k++) {
    const Entry e = entries->entry[k];

    if (e.row == e.column) continue;
    place.line = e.line;
    if (!side) side = e.row > e.column ? 1 : -1;
    LineCheck(side == (e.row > e.column ? 1 : -1), &place, "%s",
              "a symmetric file has entries in both triangles; give one triangle, or call the matrix general");
    PetscCall(EntriesAdd(entries, &place, e.column, e.row, entries->mirror * e.value));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Repeated entries add up, as in finite element assembly. Zeros off the diagonal are left out. */
PetscErrorCode RowsFromEntries(const char path[], Entries *entries, Rows *rows)
{
  PetscInt count = 0;

  PetscFunctionBegin;
  InputCheck(entries->rows == entries->columns, path, "the matrix has %d rows and %d columns; it must be square",
             entries->rows, entries->columns);
  PetscCall(EntriesMirror(path, entries));
  for (int i = 0; i < entries->rows; i++) PetscCall(EntriesAdd(entries, &(Text){.path = path}, i, i, 0));
  PetscCall(EntriesSort(entries));
  rows->n    = entries->rows;
  rows->base = entries->base;
  PetscCall(RowsAllocate(rows->n, entries->count, rows));
  for (size_t k = 0; k < entries->count; k++) {
    const Entry e = entries->entry[k];

    if (e.value == 0 && e.row != e.column) continue;
    if (count > rows->start[e.row] && rows->column[count - 1] == e.column) rows->value[count - 1] += e.value;
    else {
      rows->column[count]  = e.column;
      rows->value[count++] = e.value;
    }
    rows->start[e.row + 1] = count;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RowsDestroy(Rows *rows)
{
  (void)PetscFree(rows->start);
  (void)PetscFree(rows->column);
  (void)PetscFree(rows->value);
}
