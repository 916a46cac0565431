/*
  A sparse matrix or a vector in PETSc's binary format.

  MatLoad() would allocate what the header claims, obey options in a .info file, and misread the file of a build with
  other index or scalar sizes. Here those sizes follow from the header and the length of the file.
*/
#include "input.h"

typedef struct {
  const Text *text;
  int         index_bytes, scalar_bytes;
} Layout;

static int IndexBytes(const Text *text)
{
  for (int bytes = 4; bytes <= 8 && text->size >= (size_t)bytes; bytes += 4) {
    const uint64_t id = LoadBigEndian(text->data, bytes);

    if (id == MAT_FILE_CLASSID || id == VEC_FILE_CLASSID) return bytes;
  }
  return 0;
}

PetscBool IsPetscBinary(const Text *text)
{
  return (PetscBool)(IndexBytes(text) != 0);
}

static uint64_t Index(const Layout *layout, size_t i)
{
  return LoadBigEndian(layout->text->data + i * layout->index_bytes, layout->index_bytes);
}

/* The file must hold just this many integers, and then as many real or complex numbers */
static PetscErrorCode MatchLength(Layout *layout, uint64_t indices, uint64_t scalars)
{
  const uint64_t head = indices * layout->index_bytes, size = layout->text->size;

  PetscFunctionBegin;
  layout->scalar_bytes = size == head + 16 * scalars ? 16 : 8;
  InputCheck(size == head + layout->scalar_bytes * scalars, layout->text->path,
             "%llu bytes where the header asks for %llu; the file is truncated, or holds more than one object",
             (unsigned long long)size, (unsigned long long)(head + 8 * scalars));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddValue(const Layout *layout, size_t indices, int row, int column, Entries *entries)
{
  const char  *p = layout->text->data + indices * layout->index_bytes + entries->count * layout->scalar_bytes;
  const double x = RealFromBits(LoadBigEndian(p, 8));

  PetscFunctionBegin;
  InputCheck(isfinite(x) && (layout->scalar_bytes == 8 || RealFromBits(LoadBigEndian(p + 8, 8)) == 0),
             layout->text->path, "row %d has a value that is not a finite real number", row);
  PetscCall(EntriesAdd(entries, layout->text, row, column, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadMatrix(Layout *layout, Entries *entries)
{
  const char    *path = layout->text->path;
  const uint64_t rows = entries->rows, columns = Index(layout, 2), count = Index(layout, 3);

  PetscFunctionBegin;
  InputCheck(count <= INPUT_MAX_ENTRIES, path, "the matrix is dense, or claims more than %d entries; save it as AIJ",
             INPUT_MAX_ENTRIES);
  InputCheck(columns == rows, path, "the matrix has %d rows and %llu columns; it must be square", entries->rows,
             (unsigned long long)columns);
  PetscCall(MatchLength(layout, 4 + rows + count, count));
  entries->columns = entries->rows;
  for (int row = 0; row < entries->rows; row++) {
    const uint64_t length = Index(layout, 4 + row);

    InputCheck(length <= count - entries->count, path, "row %d has more entries than the header leaves for it", row);
    for (uint64_t k = 0; k < length; k++) {
      const uint64_t column = Index(layout, 4 + rows + entries->count);

      InputCheck(column < columns, path, "row %d has a column outside the matrix", row);
      PetscCall(AddValue(layout, 4 + rows + count, row, (int)column, entries));
    }
  }
  InputCheck(entries->count == count, path, "%s", "the rows have fewer entries than the header gives");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReadPetscBinary(Text *text, const Sought *sought, Entries *entries)
{
  Layout          layout = {text, IndexBytes(text), 0};
  const PetscBool matrix = (PetscBool)(Index(&layout, 0) == MAT_FILE_CLASSID);
  uint64_t        rows;

  PetscFunctionBegin;
  (void)sought;
  InputCheck(text->size >= (size_t)(matrix ? 4 : 2) * layout.index_bytes, text->path, "%s", "the header is truncated");
  rows = Index(&layout, 1);
  InputCheck(rows >= 1 && rows <= INPUT_MAX_NODES, text->path, "the header claims %llu rows; the limits are 1 and %d",
             (unsigned long long)rows, INPUT_MAX_NODES);
  entries->rows = (int)rows;
  if (matrix) PetscCall(ReadMatrix(&layout, entries));
  else {
    entries->columns = 1;
    entries->dense   = PETSC_TRUE;
    PetscCall(MatchLength(&layout, 2, rows));
    for (int row = 0; row < entries->rows; row++) PetscCall(AddValue(&layout, 2, row, 0, entries));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
