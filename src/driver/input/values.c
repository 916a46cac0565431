/* Tables with a row of numbers for each node, by position or by name: initial data and coordinates */
#include <strings.h>
#include "input.h"

#define MAX_HEADER_LINES 10

typedef struct {
  Text      text;
  Entries   entries;
  NameTable names;
  int       fields, name_column, column[3]; /* of a text; the second is -1 if rows have no names */
  int      *node;                           /* for each node that the file of the graph lists; -1 if it was dropped */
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
  const char *name = table->text.field[table->name_column];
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

static int FindHeading(const Text *text, const char heading[])
{
  for (int i = 0; i < text->count; i++)
    if (!strcasecmp(text->field[i], heading)) return i;
  return -1;
}

/* Where a line has a heading for each column that is needed, the columns may come in any order and among others */
static void TakeHeadings(const Text *text, const Wanted *wanted, Table *table)
{
  static const char *const names[] = {"name", "id", "node"};
  int                      found = 0, used = 0;

  while (found < wanted->most && (table->column[found] = FindHeading(text, wanted->heading[found])) >= 0)
    used |= !table->column[found++];
  if (found < wanted->fewest) return;
  table->entries.columns = found;
  table->name_column     = used ? -1 : 0;
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(names); k++)
    if (FindHeading(text, names[k]) >= 0) table->name_column = FindHeading(text, names[k]);
  table->fields = text->count;
}

/* Leaves the first row in the text. Without headings, a row with more than the fewest columns starts with a name. */
static PetscErrorCode ReadHeader(const Wanted *wanted, Table *table)
{
  Text  *text = &table->text;
  Sample last;
  double x;

  PetscFunctionBegin;
  PetscCall(TextChooseSeparator(text, &last));
  PetscCall(TextNextLine(text));
  for (int k = 0; k < MAX_HEADER_LINES && text->count && !table->fields; k++) {
    if (ParseReal(text->field[0], &x) || (text->count == last.fields && ParseReal(text->field[last.fields - 1], &x)))
      break;
    if (text->count == last.fields || text->separator != ' ') TakeHeadings(text, wanted, table);
    PetscCall(TextNextLine(text));
  }
  LineCheck(text->count, text, "%s", "no row of numbers was found");
  if (table->fields) PetscFunctionReturn(PETSC_SUCCESS);
  LineCheck(text->count <= wanted->most + 1, text,
            "found %d fields; expected %d number(s), perhaps after a node's name, or a header with \"%s\"", text->count,
            wanted->most, wanted->heading[0]);
  table->fields          = text->count;
  table->name_column     = text->count > wanted->fewest ? 0 : -1;
  table->entries.columns = text->count - table->name_column - 1;
  for (int i = 0; i < table->entries.columns; i++) table->column[i] = i + table->name_column + 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The entries of a row with a name have that node's place for their row */
static PetscErrorCode ReadRows(const Nodes *nodes, const Wanted *wanted, Table *table)
{
  Text *text = &table->text;
  int   place;

  PetscFunctionBegin;
  PetscCall(ReadHeader(wanted, table));
  for (int i = 0; table->name_column >= 0 && nodes->name && i < nodes->listed; i++)
    PetscCall(NameTableAdd(&table->names, nodes->name[i], &place));
  while (text->count) {
    LineCheck(text->count <= table->fields && text->count > table->name_column, text, "found %d fields, not %d",
              text->count, table->fields);
    place = table->entries.rows++;
    if (table->name_column >= 0) PetscCall(FindPlace(table, nodes, &place));
    for (int i = 0; i < table->entries.columns && place >= 0; i++) {
      double x;

      LineCheck(table->column[i] < text->count, text, "column %d is empty", table->column[i] + 1);
      PetscCall(TextGetReal(text, table->column[i], &x));
      PetscCall(EntriesAdd(&table->entries, text, place, i, x));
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

static PetscErrorCode ReadTable(const char path[], const Nodes *nodes, const Wanted *wanted, Table *table,
                                double values[])
{
  Entries  *entries = &table->entries;
  const int fewest = wanted->fewest, most = wanted->most;
  PetscBool found, named;

  PetscFunctionBegin;
  PetscCall(TextLoad(path, &table->text));
  PetscCall(EntriesRead(&table->text, entries, &found));
  if (!found) PetscCall(ReadRows(nodes, wanted, table));
  named = (PetscBool)(!found && table->name_column >= 0);
  InputCheck(!entries->mirror, path, "%s", "a table of node values must be general, not symmetric");
  if (entries->rows != nodes->count) Fold(entries, fewest);
  InputCheck(entries->columns >= fewest && entries->columns <= most, path, "%d number(s) for each node, not %d",
             entries->columns, entries->columns < fewest ? fewest : most);
  InputCheck(named || entries->rows == nodes->count || entries->rows == nodes->listed, path,
             "values for %d nodes, but the problem has %d", entries->rows, nodes->count);
  PetscCall(Store(table, nodes, named, most, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fills wanted->most values for each node; those that the file leaves out are zero */
PetscErrorCode NodeValuesRead(const char path[], const Nodes *nodes, const Wanted *wanted, double values[])
{
  Table                table = {0};
  const PetscErrorCode code  = ReadTable(path, nodes, wanted, &table, values);

  TextDestroy(&table.text);
  EntriesDestroy(&table.entries);
  NameTableDestroy(&table.names);
  (void)PetscFree(table.node);
  return code;
}
