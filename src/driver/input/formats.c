/* Finds a file's format from its content, and hands it to that reader */
#include "input.h"

static const struct {
  const char    *start;
  ArrayReaderFn *read;
  PetscBool      library; /* parses it, and can pick one of several arrays */
} binaries[] = {
    {"\x93NUMPY", ReadNumpy, PETSC_FALSE},
    {"MATLAB 5.0 MAT-file", ReadMatlab, PETSC_TRUE},
    {"MATLAB 7.3 MAT-file", ReadMatlab, PETSC_TRUE},
    {"\x89HDF\r\n\x1a\n", ReadHDF5, PETSC_TRUE},
};

/* Reads a file that has a format for arrays. Any other is left decoded, for a reader of tables. */
PetscErrorCode EntriesRead(const char path[], const Sought *sought, Text *text, Entries *entries, PetscBool *found)
{
  ArrayReaderFn *read    = NULL;
  PetscBool      library = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(TextLoad(path, text));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(binaries); i++)
    if (!strncmp(text->data, binaries[i].start, strlen(binaries[i].start))) {
      read    = binaries[i].read;
      library = binaries[i].library;
    }
  InputCheck(library || !text->variable, path, "%s",
             "no such file; only a .mat or .h5 file takes a name after a colon");
  if (IsPetscBinary(text)) read = ReadPetscBinary;
  if (!read) {
    PetscCall(TextDecode(text));
    if (IsMatrixMarket(text)) read = ReadMatrixMarket;
  }
  *found = (PetscBool)(read != NULL);
  if (read) PetscCall(library ? ReadIsolated(read, text, sought, entries) : read(text, sought, entries));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadRows(const char path[], Text *text, Entries *entries, Rows *rows)
{
  PetscBool found;

  PetscFunctionBegin;
  PetscCall(EntriesRead(path, &(Sought){.square = PETSC_TRUE}, text, entries, &found));
  InputCheck(found, path, "a matrix must be PETSc binary, .mat, .npy or .h5, or start with \"%s\"",
             "%%MatrixMarket matrix");
  TextDestroy(text);
  PetscCall(RowsFromEntries(path, entries, rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RowsRead(const char path[], Rows *rows)
{
  Text                 text    = {0};
  Entries              entries = {0};
  const PetscErrorCode code    = ReadRows(path, &text, &entries, rows);

  TextDestroy(&text);
  EntriesDestroy(&entries);
  return code;
}

/* Moves the names out of the text, which can then be freed */
static PetscErrorCode StoreNames(Entries *entries, Nodes *nodes)
{
  size_t size = 0;
  char  *to;

  PetscFunctionBegin;
  for (int i = 0; i < entries->rows; i++) size += strlen(entries->name[i]) + 1;
  PetscCall(PetscMalloc1(size, &nodes->storage));
  to = nodes->storage;
  for (int i = 0; i < entries->rows; i++) {
    size             = strlen(entries->name[i]) + 1;
    entries->name[i] = (char *)memcpy(to, entries->name[i], size);
    to += size;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadGraphFile(const char path[], const GraphOptions *options, Text *text, Text *copy,
                                    Entries *entries, Nodes *nodes)
{
  const PetscBool listed = (PetscBool)(options->format == GRAPH_EDGES || options->columns || options->weights);
  PetscBool       found;

  PetscFunctionBegin;
  PetscCall(EntriesRead(path, &(Sought){.square = PETSC_TRUE}, text, entries, &found));
  if (found) {
    InputCheck(
        !listed && !options->skip, path, "%s",
        "the file holds a matrix, so it has no columns to choose or lines to skip; save a list of edges as text");
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (!listed && !options->skip) PetscCall(RefuseForeignGraph(text));
  for (PetscInt k = 0; k < options->skip && *text->next;) {
    const char *line = TextCutLine(text);

    k += line[strspn(line, " \t")] && !IsComment(line);
  }
  if (!listed && (options->format == GRAPH_ADJACENCY || MayBeSquare(text))) {
    PetscCall(TextDuplicate(text, copy));
    PetscCall(ReadAdjacency(copy, (PetscBool)(options->format == GRAPH_ADJACENCY), entries, &found));
  }
  if (!found) PetscCall(ReadEdgeList(text, options, entries));
  if (entries->name) PetscCall(StoreNames(entries, nodes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GraphRead(const char path[], const GraphOptions *options, Rows *laplacian, Nodes *nodes,
                         GraphNotes *notes)
{
  Text           text = {0}, copy = {0};
  Entries        entries = {0};
  PetscErrorCode code    = ReadGraphFile(path, options, &text, &copy, &entries, nodes);

  TextDestroy(&text);
  TextDestroy(&copy);
  if (!code) code = GraphFromEntries(path, options, &entries, laplacian, nodes, notes);
  nodes->name  = entries.name;
  entries.name = NULL;
  EntriesDestroy(&entries);
  return code;
}
