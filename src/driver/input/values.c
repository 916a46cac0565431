/* Numbers for each node, from a table or an array: initial data and coordinates */
#include "input.h"

typedef struct {
  Text    text;
  Sheet   sheet;
  Entries entries;
  int    *node; /* for each node that the file of the graph lists; -1 if it was dropped */
} Table;

/* Whether two lists of lengths agree, apart from those of 1 */
static PetscBool IsShape(const Entries *entries, const int64_t shape[MAX_AXES])
{
  int b = 0;

  for (int a = 0; a <= entries->axes; a++) {
    if (a < entries->axes && entries->shape[a] == 1) continue;
    while (b < MAX_AXES && shape[b] <= 1) b++;
    if (a < entries->axes && (b == MAX_AXES || shape[b++] != entries->shape[a])) return PETSC_FALSE;
  }
  return (PetscBool)(b == MAX_AXES);
}

/* Makes a table of n rows and f columns of an array that has one of the usual shapes for them */
static PetscBool Reshape(Entries *entries, const int cells[3], int64_t n, int64_t f)
{
  const int64_t x = cells[0] ? cells[0] : n, y = PetscMax(cells[1], 1), z = PetscMax(cells[2], 1);
  const int64_t shapes[][MAX_AXES] = {{n, f}, {n * f},      {z, y, x, f}, /* then one field after another */
                                      {f, n}, {f, z, y, x}, {f * z * y, x}};

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(shapes); i++) {
    if (!IsShape(entries, shapes[i])) continue;
    for (Entry *e = entries->entry; e < entries->entry + entries->count; e++) {
      const int64_t k = (int64_t)e->row * entries->columns + e->column;

      e->row    = (int)(i < 3 ? k / f : k % n);
      e->column = (int)(i < 3 ? k % f : k / n);
    }
    entries->rows    = (int)n;
    entries->columns = (int)f;
    return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

static PetscErrorCode Fit(const char path[], const Nodes *nodes, const Wanted *wanted, Entries *entries)
{
  const int *cells     = wanted->cells;
  char       found[80] = "", grid[80] = "";

  PetscFunctionBegin;
  if (!entries->axes) {
    entries->axes     = 2;
    entries->shape[0] = entries->rows;
    entries->shape[1] = entries->columns;
  }
  /* A single column could also be one number for each node, of which there are too few */
  for (int f = wanted->fewest; f <= wanted->most && (entries->rows != nodes->count || entries->columns > 1 || f == 1);
       f++)
    if (Reshape(entries, cells, nodes->count, f) || Reshape(entries, cells, nodes->listed, f))
      PetscFunctionReturn(PETSC_SUCCESS);
  if (entries->axes <= 2 && (entries->rows == nodes->count || entries->rows == nodes->listed))
    PetscFunctionReturn(PETSC_SUCCESS);
  InputCheck(entries->axes > 2 || entries->columns < wanted->fewest || entries->columns > wanted->most, path,
             "values for %d nodes, but the problem has %d", entries->rows, nodes->count);
  for (int a = 0; a < entries->axes; a++)
    (void)snprintf(found + strlen(found), sizeof found - strlen(found), "%s%d", a ? " x " : "", entries->shape[a]);
  if (cells[1]) (void)snprintf(grid, sizeof grid, ", in rows of %d along x", cells[0]);
  SETERRQ(PETSC_COMM_SELF, PETSC_ERR_USER_INPUT,
          "%s: the array is %s, but the problem needs %d number(s) for each of %d nodes%s", path, found, wanted->fewest,
          nodes->count, grid);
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
    InputCheck(!isnan(values[(size_t)i * width]), table->text.path, "node %.40s has no row%s",
               NodeName(nodes, i, buffer),
               nodes->name ? "; its name must have the spelling and the encoding that the graph's file gives it" : "");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadTable(const char path[], const Nodes *nodes, const Wanted *wanted, Table *table,
                                double values[])
{
  Entries     *entries = &table->entries;
  const int    fewest = wanted->fewest, most = wanted->most;
  const size_t n = nodes->count, listed = nodes->listed;
  const Sought sought = {PETSC_FALSE, {n * fewest, n * most, listed * fewest, listed * most}};
  PetscBool    found, named = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(EntriesRead(path, &sought, &table->text, entries, &found));
  if (!found) {
    PetscCall(SheetRead(&table->text, &table->sheet));
    PetscCall(SheetToEntries(&table->text, &table->sheet, nodes, wanted, entries, &named));
  }
  PetscCall(EntriesMirror(path, entries));
  if (!named) PetscCall(Fit(path, nodes, wanted, entries));
  InputCheck(entries->columns >= fewest && entries->columns <= most, path,
             "%d number(s) for each node, but %d are needed", entries->columns,
             entries->columns < fewest ? fewest : most);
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
  SheetDestroy(&table.sheet);
  (void)PetscFree(table.node);
  return code;
}
