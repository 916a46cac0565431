/* Tables with a row of numbers for each node, by position or by name: initial data and coordinates */
#include "input.h"

#define MAX_HEADER_LINES 10

typedef struct {
  Text      text;
  Entries   entries;
  NameTable names;
  int      *node; /* for each node that the file of the graph lists; -1 if it was dropped */
} Table;

/* A spreadsheet would run a name that starts so, and shows it as text after an apostrophe */
PetscBool NameNeedsApostrophe(const char name[])
{
  const char *first = name + strspn(name, "' \t");
  double      x;

  return (PetscBool)(*first && strchr("=+-@", *first) && !ParseReal(name, &x));
}

/* An edge list leaves out nodes without edges, so a name that it lacks is no error: its place is -1 */
static PetscErrorCode FindPlace(const Table *table, const Nodes *nodes, int *place)
{
  const char *name = table->text.field[0];
  int64_t     index;

  PetscFunctionBegin;
  if (nodes->name) {
    *place = *name == '\'' && NameNeedsApostrophe(name + 1) ? NameTableFind(&table->names, name + 1) : -1;
    if (*place < 0) *place = NameTableFind(&table->names, name);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  LineCheck(ParseIndex(name, &index) && index >= nodes->base && index - nodes->base < nodes->listed, &table->text,
            "\"%.40s\" is not a node; they run from %d to %d", name, nodes->base, nodes->base + nodes->listed - 1);
  *place = (int)index - nodes->base;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SkipHeader(Text *text)
{
  int       fields;
  PetscBool numeric;
  double    x;

  PetscFunctionBegin;
  PetscCall(TextChooseSeparator(text, &fields, &numeric));
  PetscCall(TextNextLine(text));
  for (int k = 0; k < MAX_HEADER_LINES && text->count; k++) {
    const PetscBool starts_with_number = ParseReal(text->field[0], &x);

    if (text->count == fields ? starts_with_number || ParseReal(text->field[fields - 1], &x) : starts_with_number)
      break;
    PetscCall(TextNextLine(text));
  }
  LineCheck(text->count, text, "%s", "no row of numbers was found");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Rows with more than the fewest columns start with a name, and their entries have its place for their row */
static PetscErrorCode ReadRows(Table *table, const Nodes *nodes, int fewest, int most, PetscBool *named)
{
  Text *text = &table->text;
  int   fields, place;

  PetscFunctionBegin;
  PetscCall(SkipHeader(text));
  fields = text->count;
  *named = (PetscBool)(fields > fewest);
  LineCheck(fields <= most + 1, text, "found %d fields; expected %d number(s), perhaps after a node's name", fields,
            most);
  for (int i = 0; *named && nodes->name && i < nodes->listed; i++)
    PetscCall(NameTableAdd(&table->names, nodes->name[i], &place));
  table->entries.columns = fields - *named;
  while (text->count) {
    LineCheck(text->count == fields, text, "found %d fields where the first row has %d", text->count, fields);
    place = table->entries.rows++;
    if (*named) PetscCall(FindPlace(table, nodes, &place));
    for (int i = *named; i < fields && place >= 0; i++) {
      double x;

      PetscCall(TextGetReal(text, i, &x));
      PetscCall(EntriesAdd(&table->entries, text, place, i - *named, x));
    }
    PetscCall(TextNextLine(text));
  }
  PetscCall(TextCheckDecimalMarks(text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One long column, such as a PETSc vector, holds the values of each node in turn */
static void Fold(Entries *entries, int columns)
{
  if (entries->columns != 1 || entries->rows % columns) return;
  for (Entry *e = entries->entry; e < entries->entry + entries->count; e++) {
    e->column = e->row % columns;
    e->row /= columns;
  }
  entries->rows /= columns;
  entries->columns = columns;
}

static PetscErrorCode Store(Table *table, const Nodes *nodes, PetscBool named, int width, double values[])
{
  const Entries  *entries  = &table->entries;
  const PetscBool by_place = (PetscBool)(nodes->origin && (named || entries->rows != nodes->count));
  char            buffer[16];

  PetscFunctionBegin;
  if (by_place) {
    PetscCall(PetscMalloc1(nodes->listed, &table->node));
    for (int i = 0; i < nodes->listed; i++) table->node[i] = -1;
    for (int i = 0; i < nodes->count; i++) table->node[nodes->origin[i]] = i;
  }
  for (size_t k = 0; k < (size_t)nodes->count * width; k++) values[k] = named && k % width == 0 ? NAN : 0;
  for (const Entry *e = entries->entry; e < entries->entry + entries->count; e++) {
    const int i = by_place ? table->node[e->row] : e->row;

    if (i < 0) continue;
    table->text.line = e->line;
    LineCheck(!named || e->column || isnan(values[(size_t)i * width]), &table->text,
              "node %.40s is given twice; if the comma is a decimal mark, write a point", NodeName(nodes, i, buffer));
    if (named) values[(size_t)i * width + e->column] = e->value;
    else values[(size_t)i * width + e->column] += e->value;
  }
  for (int i = 0; i < nodes->count; i++)
    InputCheck(!isnan(values[(size_t)i * width]), table->text.path, "node %.40s has no row",
               NodeName(nodes, i, buffer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadTable(const char path[], const Nodes *nodes, int fewest, int most, Table *table,
                                double values[])
{
  Entries  *entries = &table->entries;
  PetscBool found, named = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(TextLoad(path, &table->text));
  PetscCall(EntriesRead(&table->text, entries, &found));
  if (!found) PetscCall(ReadRows(table, nodes, fewest, most, &named));
  InputCheck(!entries->mirror, path, "%s", "a table of node values must be general, not symmetric");
  if (entries->rows != nodes->count) Fold(entries, fewest);
  InputCheck(entries->columns >= fewest && entries->columns <= most, path, "%d number(s) for each node, not %d",
             entries->columns, entries->columns < fewest ? fewest : most);
  InputCheck(named || entries->rows == nodes->count || entries->rows == nodes->listed, path,
             "values for %d nodes, but the problem has %d", entries->rows, nodes->count);
  PetscCall(Store(table, nodes, named, most, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fills `most` values for each node, of which the file must give the first `fewest`; the others default to zero */
PetscErrorCode NodeValuesRead(const char path[], const Nodes *nodes, int fewest, int most, double values[])
{
  Table                table = {0};
  const PetscErrorCode code  = ReadTable(path, nodes, fewest, most, &table, values);

  TextDestroy(&table.text);
  EntriesDestroy(&table.entries);
  NameTableDestroy(&table.names);
  (void)PetscFree(table.node);
  return code;
}
