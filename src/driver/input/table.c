/* Which cells of a text hold the values of which node: by headings and names, or by position */
#include "input.h"

typedef struct {
  int       count, *column; /* of the values */
  int       names;          /* the column of node names, or -1 */
  NameTable table;
} Plan;

/* Of two headings that differ only in letter case, the exact one wins */
static int FindHeading(const Sheet *sheet, const char headings[])
{
  for (int exact = 1; exact >= 0 && sheet->heading; exact--)
    for (int j = 0; j < sheet->columns; j++)
      if (exact ? !strcmp(sheet->heading[j], headings) : FindChoice(sheet->heading[j], headings) >= 0) return j;
  return -1;
}

static PetscBool IsTaken(const Plan *plan, int j)
{
  for (int k = 0; k < plan->count; k++)
    if (plan->column[k] == j) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* Where each column that is needed has its heading, they may come in any order and among others */
static PetscBool PlanByHeadings(const Sheet *sheet, const Wanted *wanted, Plan *plan)
{
  for (int j;
       plan->count < wanted->most && (j = FindHeading(sheet, wanted->heading[plan->count])) >= 0 && !IsTaken(plan, j);)
    plan->column[plan->count++] = j;
  if (plan->count < wanted->fewest) plan->count = 0;
  return (PetscBool)(plan->count > 0);
}

static PetscErrorCode MakePlan(const char path[], const Sheet *sheet, const Nodes *nodes, const Wanted *wanted,
                               Plan *plan)
{
  static const char *const names[] = {"node", "id", "name"};
  const PetscBool          headed  = PlanByHeadings(sheet, wanted, plan);
  const PetscBool          indexed = (PetscBool)(sheet->heading && IsIndexHeading(sheet->heading[0]));
  const PetscBool          whole   = (PetscBool)(sheet->rows == nodes->count || sheet->rows == nodes->listed);
  /* R and pandas number the rows from 1 and from 0, whatever the nodes are called */
  const int first = indexed && SheetCounts(sheet, 0) && (whole || wanted->cells[0]);

  PetscFunctionBegin;
  plan->names = -1;
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(names) && plan->names < 0; k++)
    if (!IsTaken(plan, FindHeading(sheet, names[k]))) plan->names = FindHeading(sheet, names[k]);
  if (plan->names < 0 && headed && !first && !IsTaken(plan, 0)) plan->names = 0;
  if (headed) PetscFunctionReturn(PETSC_SUCCESS);
  /* One column too many holds names, unless the rows are those of an image */
  if (plan->names < 0 && !first && sheet->columns > wanted->fewest && sheet->columns <= wanted->most + 1 &&
      (whole || sheet->columns != (wanted->cells[0] ? wanted->cells[0] : nodes->count)))
    plan->names = 0;
  if (plan->names < 0 && indexed && !first) plan->names = 0;
  for (int j = first; j < sheet->columns; j++)
    if (j != plan->names && !(indexed && !j)) plan->column[plan->count++] = j;
  for (int k = 0; k < wanted->most && sheet->heading; k++) {
    const int j = FindHeading(sheet, wanted->heading[k]);

    InputCheck(j < 0 || (k < plan->count && plan->column[k] == j) || plan->count < wanted->fewest, path,
               "the header has \"%.40s\" in column %d, but not all the other headings; name all, or none",
               sheet->heading[j], j + 1);
  }
  if (plan->names < 0 && !wanted->may_count && whole && sheet->rows > 2 && plan->count > 1 &&
      SheetCounts(sheet, plan->column[0]))
    Warn("%s: column %d counts the rows, but was read as values of %s; if it names the nodes, a field is missing", path,
         plan->column[0] + 1, wanted->heading[0]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An edge list leaves out nodes without edges, so a name that it lacks is no error: its place is -1 */
static PetscErrorCode FindPlace(const Text *text, const char name[], const Plan *plan, const Nodes *nodes, int *place)
{
  int64_t index;

  PetscFunctionBegin;
  if (nodes->name) {
    *place = *name == '\'' && NameNeedsApostrophe(name + 1) ? NameTableFind(&plan->table, name + 1) : -1;
    if (*place < 0) *place = NameTableFind(&plan->table, name);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  LineCheck(ParseIndex(name, &index) && index >= nodes->base && index - nodes->base < nodes->listed, text,
            "\"%.40s\" is not a node; they run from %d to %d", name, nodes->base, nodes->base + nodes->listed - 1);
  *place = (int)index - nodes->base;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Copy(Text *text, const Sheet *sheet, const Nodes *nodes, const Wanted *wanted, Plan *plan,
                           Entries *entries)
{
  int place;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(sheet->columns, &plan->column));
  PetscCall(MakePlan(text->path, sheet, nodes, wanted, plan));
  entries->rows    = sheet->rows;
  entries->columns = plan->count;
  for (int i = 0; plan->names >= 0 && nodes->name && i < nodes->listed; i++)
    PetscCall(NameTableAdd(&plan->table, nodes->name[i], &place));
  for (int i = 0; i < sheet->rows; i++) {
    place      = i;
    text->line = sheet->line[i];
    if (plan->names >= 0) PetscCall(FindPlace(text, SheetCell(sheet, i, plan->names), plan, nodes, &place));
    for (int k = 0; k < plan->count && place >= 0; k++)
      PetscCall(SheetCopyCell(sheet, text, i, plan->column[k], place, k, entries));
  }
  PetscCall(TextCheckDecimalMarks(text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If the rows are named, their entries have the node's place in the graph's file for their row */
PetscErrorCode SheetToEntries(Text *text, const Sheet *sheet, const Nodes *nodes, const Wanted *wanted,
                              Entries *entries, PetscBool *named)
{
  Plan                 plan = {0};
  const PetscErrorCode code = Copy(text, sheet, nodes, wanted, &plan, entries);

  *named = (PetscBool)(plan.names >= 0);
  NameTableDestroy(&plan.table);
  (void)PetscFree(plan.column);
  return code;
}
