/* Edge lists: two names and perhaps a weight on each line, as SNAP, KONECT and spreadsheets write them */
#include <ctype.h>
#include <strings.h>
#include "input.h"

#define MAX_HEADER_LINES 10

enum { SOURCE, TARGET, WEIGHT, ROLES };

/* Headings, in lower case and without punctuation */
static const char *const headings[ROLES] = {
    " source from src start head node1 nodea id1 fromnode fromnodeid sourceid sourcenode fromid origin ",
    " target to dst dest end tail node2 nodeb id2 tonode tonodeid targetid targetnode toid destination ",
    " weight weights w value strength "};
static const char other_headings[] = " id time timestamp date year type label name key ";

typedef struct {
  int       column[ROLES]; /* the weight's is -1 if there is none */
  Sample    last;
  PetscBool headed;  /* a line has named the columns of both ends */
  PetscBool guessed; /* the weights have no heading that says so */
  int       header_line;
  int       width; /* the number of headings, or 0 */
} Columns;

static PetscBool IsAmong(const char field[], const char words[])
{
  char   word[32] = " ";
  size_t n        = 1;

  for (; *field && n + 2 < sizeof word; field++)
    if (isalnum((unsigned char)*field) || *field & 0x80) word[n++] = (char)tolower((unsigned char)*field);
  word[n] = ' ';
  return (PetscBool)(strstr(words, word) != NULL);
}

static int FindHeading(const Text *text, int role)
{
  for (int i = 0; i < text->count; i++)
    if (IsAmong(text->field[i], headings[role])) return i;
  return -1;
}

/*
  Whether a line above the first edge is a title or a header. One that could be an edge is taken for an edge: if it
  was a header after all, it is a component of its own, and is dropped.
*/
static PetscBool IsHeader(const Text *text, const Columns *columns)
{
  double x;
  int    numbers = 0;

  for (int i = 0; i < text->count; i++) numbers += ParseReal(text->field[i], &x);
  if (columns->headed || ParseReal(text->field[0], &x)) return PETSC_FALSE;
  if (text->count < 2 || (FindHeading(text, SOURCE) >= 0 && FindHeading(text, TARGET) >= 0)) return PETSC_TRUE;
  if (text->count != columns->last.fields) return (PetscBool)(columns->last.number[0] && columns->last.number[1]);
  return (PetscBool)(!columns->width && text->count > 2 && !numbers);
}

static void TakeHeadings(const Text *text, Columns *columns)
{
  const int source = FindHeading(text, SOURCE), target = FindHeading(text, TARGET), weight = FindHeading(text, WEIGHT);

  if (text->count < columns->last.fields || (text->separator == ' ' && text->count > columns->last.fields)) return;
  columns->width   = text->count;
  columns->guessed = (PetscBool)(weight < 0);
  columns->headed  = (PetscBool)(source >= 0 && target >= 0);
  if (columns->headed) {
    columns->column[SOURCE] = source;
    columns->column[TARGET] = target;
  }
  if (weight >= 0 && (columns->headed || weight >= 2)) columns->column[WEIGHT] = weight;
  else if (text->count < 3 || columns->column[SOURCE] >= 2 || columns->column[TARGET] >= 2 ||
           IsAmong(text->field[2], other_headings))
    columns->column[WEIGHT] = -1;
  else columns->column[WEIGHT] = 2;
}

/* Leaves the first edge's line in the text */
static PetscErrorCode ReadHeader(Text *text, Columns *columns)
{
  const char *first = text->data + strspn(text->data, "% ");
  double      x;

  PetscFunctionBegin;
  InputCheck(first == text->data || strncasecmp(first, "bip ", 4) != 0, text->path, "%s",
             "the two sides of a bipartite KONECT network share their ids; give each node its own");
  PetscCall(TextChooseSeparator(text, &columns->last));
  columns->column[TARGET] = 1;

  PetscCall(TextNextLine(text));
  for (int k = 0; k < MAX_HEADER_LINES && text->count && IsHeader(text, columns); k++) {
    TakeHeadings(text, columns);
    columns->header_line = text->line;
    PetscCall(TextNextLine(text));
  }
  LineCheck(text->count, text, "%s", "no edge was found; a line should hold two node names, and may add a weight");
  if (!columns->width) columns->column[WEIGHT] = text->count > 2 ? 2 : -1;
  /* A third column of words, under an unknown heading, is a remark */
  if (columns->guessed && !columns->last.number[2] && (text->count < 3 || !ParseReal(text->field[2], &x)))
    columns->column[WEIGHT] = -1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadEdges(Text *text, NameTable *names, Entries *entries)
{
  Columns columns = {0};
  int     fields, first_line;

  PetscFunctionBegin;
  PetscCall(ReadHeader(text, &columns));
  fields                       = columns.width ? columns.width : text->count;
  first_line                   = columns.width ? columns.header_line : text->line;
  entries->notes.header_line   = columns.header_line;
  entries->notes.weight_column = columns.column[WEIGHT] + 1;
  while (text->count) {
    double weight = 1;
    int    end[2];

    /* Under headings, the last cells may be empty. One too many is a sign of a comma in a number or a name. */
    LineCheck(text->count == fields || (columns.width && text->count < fields), text,
              "found %d fields, but line %d has %d", text->count, first_line, fields);
    for (int role = 0; role < ROLES; role++) {
      const int i = columns.column[role];

      LineCheck(i < 0 || (i < text->count && *text->field[i]), text, "column %d should hold %s, but is empty", i + 1,
                role == WEIGHT ? "a weight" : "a node");
      if (role != WEIGHT) PetscCall(NameTableAdd(names, text->field[i], &end[role]));
      else if (i >= 0) PetscCall(TextGetReal(text, i, &weight));
    }
    LineCheck(names->count <= INPUT_MAX_NODES, text, "more than the limit of %d nodes", INPUT_MAX_NODES);
    PetscCall(EntriesAdd(entries, text, end[SOURCE], end[TARGET], weight));
    PetscCall(TextNextLine(text));
  }
  PetscCall(TextCheckDecimalMarks(text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NumberByName(NameTable *names, Entries *entries)
{
  int *number;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(names->count, &number));
  PetscCall(NameTableSort(names, number));
  for (int k = 0; k < 2 && names->twins[k]; k++)
    (void)snprintf(entries->notes.twins[k], sizeof entries->notes.twins[k], "%s", names->twins[k]);
  for (Entry *e = entries->entry; e < entries->entry + entries->count; e++) {
    e->row    = number[e->row];
    e->column = number[e->column];
  }
  PetscCall(PetscFree(number));
  entries->rows = entries->columns = names->count;
  entries->name                    = names->name;
  names->name                      = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReadEdgeList(Text *text, Entries *entries)
{
  NameTable      names = {0};
  PetscErrorCode code  = ReadEdges(text, &names, entries);

  if (!code) code = NumberByName(&names, entries);
  NameTableDestroy(&names);
  return code;
}
