/* Edge lists: two names and perhaps a weight on each line, as SNAP, KONECT, networkx, R and spreadsheets write them */
#include "input.h"

/* An edge list with more columns than this, and no known headings, gets a warning: it may be an adjacency matrix */
#define MAX_USUAL_FIELDS 6

/* What the first columns look like over all lines, for the doubts that one line cannot settle */
typedef struct {
  size_t  lines;
  size_t  counted;    /* lines whose first field is their number, from 0 or 1 */
  size_t  chained;    /* lines whose second field is next to the first */
  size_t  integers;   /* lines whose third field is a whole number */
  int64_t start[2];   /* the first line's first fields, or -1 */
  double  low, high;  /* of the weights */
  size_t  attributed; /* lines whose dictionary has the weight */
} Survey;

static void NoteLine(const Text *text, double weight, Survey *survey)
{
  int64_t k[3] = {-1, -1, -1};

  /* The ends matter only while the first may still count the rows */
  for (int i = survey->counted == survey->lines ? 0 : 2; i < PetscMin(text->count, 3); i++)
    if (!ParseIndex(text->field[i], &k[i])) k[i] = -1;
  if (!survey->lines)
    *survey = (Survey){.start = {k[0], k[1]}, .low = weight, .high = weight, .attributed = survey->attributed};
  survey->counted += k[0] >= 0 && survey->start[0] <= 1 && k[0] == survey->start[0] + (int64_t)survey->lines;
  survey->chained += llabs(k[1] - k[0]) == 1;
  survey->integers += k[2] >= 0;
  survey->low  = PetscMin(survey->low, weight);
  survey->high = PetscMax(survey->high, weight);
  survey->lines++;
}

/* The value of a key in a dictionary such as {'weight': 2.5}; an edge without it keeps its weight */
static PetscErrorCode GetAttribute(Text *text, int column, const char key[], double *weight, Survey *survey)
{
  const size_t length = strlen(key);
  char        *p      = text->field[column];

  PetscFunctionBegin;
  LineCheck(*p == '{', text, "column %d should hold a dictionary, as in the first edge", column + 1);
  while ((p = strstr(p + 1, key)) && !(strchr("'\"", p[-1]) && p[length] == p[-1] && p[length + 1] == ':')) continue;
  if (!p) PetscFunctionReturn(PETSC_SUCCESS);
  p += length + 2 + strspn(p + length + 2, " '\"");
  if (!strncmp(p, "np.", 3) && strchr(p, '(')) p = strchr(p, '(') + 1; /* NumPy 2 prints np.float64(2.5) */
  p[strcspn(p, ",})'\"")] = 0;
  PetscCall(TextGetReal(text, p, column, weight));
  survey->attributed++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadEdges(Text *text, const GraphOptions *options, const Columns *columns, NameTable *names,
                                Entries *entries, Survey *survey)
{
  const int fields = columns->width ? columns->width : text->count;
  const int model  = columns->width && columns->header_line ? columns->header_line : text->line;

  PetscFunctionBegin;
  while (text->count) {
    double weight = 1;
    int    end[2];

    /* Under headings, the last cells may be empty. One too many is a sign of a comma in a number or a name. */
    LineCheck(text->count == fields || (columns->width && text->count < fields), text,
              "found %d fields, but line %d has %d%s", text->count, model, fields,
              entries->count == 1 ? "; if that is no edge, -graph_skip 1 leaves it out" : "");
    for (int role = 0; role < ROLES; role++) {
      const int i = columns->column[role];

      LineCheck(i < 0 || (i < text->count && *text->field[i]), text, "column %d should hold %s, but is empty", i + 1,
                role == WEIGHT ? "a weight" : "a node");
      if (role != WEIGHT) PetscCall(NameTableAdd(names, text->field[i], &end[role]));
      else if (i >= 0 && columns->attributes)
        PetscCall(GetAttribute(text, i, options->weights ? options->weights : "weight", &weight, survey));
      else if (i >= 0 && TextGetReal(text, text->field[i], i, &weight)) {
        ExtendFailure("; -graph_columns and -graph_weights choose the columns");
        PetscFunctionReturn(PETSC_ERR_USER_INPUT);
      }
    }
    LineCheck(names->count <= INPUT_MAX_NODES, text, "more than the limit of %d nodes", INPUT_MAX_NODES);
    NoteLine(text, weight, survey);
    PetscCall(EntriesAdd(entries, text, end[SOURCE], end[TARGET], weight));
    PetscCall(TextNextLine(text));
  }
  PetscCall(TextCheckDecimalMarks(text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Refuses what may be row numbers, and warns of what may be counts or times */
static PetscErrorCode CheckAmbiguousColumns(const char path[], const GraphOptions *options, const Columns *columns,
                                            const Survey *survey, int nodes)
{
  const size_t    n     = survey->lines;
  const PetscBool whole = (PetscBool)(survey->integers == n);

  PetscFunctionBegin;
  InputCheck(
      columns->settled || survey->counted < n || !whole || n < 4 || survey->chained + 1 >= n ||
          (survey->low == survey->high && !options->unweighted),
      path, "%s",
      "the first column counts the rows, as R and pandas add it; give -graph_columns 2,3 if it is no node, or else "
      "-graph_columns 1,2");
  InputCheck(
      !columns->shifted || options->columns || columns->quoted_rows || survey->counted == n, path,
      "line %d has one field less than the edges; give -graph_columns 2,3 if rows start with a name of their own, "
      "or else -graph_skip 1",
      columns->header_line);
  InputCheck(!columns->attributes || !options->weights || survey->attributed, path,
             "-graph_weights %s: no edge has that attribute", options->weights);
  if (!columns->width && !options->skip && n > 3 && llabs(survey->start[0] - nodes) <= 1 &&
      survey->start[1] == (int64_t)n - 1)
    Warn("%s: the first line, \"%lld %lld\", was read as an edge; if it counts the nodes and edges, give -graph_skip 1",
         path, (long long)survey->start[0], (long long)survey->start[1]);
  if (columns->guessed && !columns->attributes && columns->column[WEIGHT] >= 0 &&
      ((survey->low >= 1e8 && survey->high < 20 * survey->low) ||
       (whole && survey->low >= 1800 && survey->high <= 2100)))
    Warn("%s: column %d was read as weights, but looks like times; give -graph_weights none, or -graph_weights %d",
         path, columns->column[WEIGHT] + 1, columns->column[WEIGHT] + 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Two words on the first line, in a file whose other names are all integers, were a header after all */
static PetscErrorCode DropLateHeader(Entries *entries)
{
  const int n = entries->rows - 2;
  int64_t   id;

  PetscFunctionBegin;
  if (n < 2 || !ParseIndex(entries->name[n - 1], &id) || ParseIndex(entries->name[n], &id) ||
      entries->entry->row + entries->entry->column != 2 * n + 1)
    PetscFunctionReturn(PETSC_SUCCESS);
  for (size_t k = 1; k < entries->count; k++)
    if (PetscMax(entries->entry[k].row, entries->entry[k].column) >= n) PetscFunctionReturn(PETSC_SUCCESS);
  entries->notes.header_line = entries->entry->line;
  entries->rows = entries->columns = n;
  entries->count--;
  PetscCall(PetscArraymove(entries->entry, entries->entry + 1, entries->count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Read(Text *text, const GraphOptions *options, NameTable *names, Entries *entries)
{
  Columns columns = {0};
  Survey  survey  = {0};

  PetscFunctionBegin;
  PetscCall(FindColumns(text, options, &columns));

  if (!columns.settled && options->format != GRAPH_EDGES && text->count > MAX_USUAL_FIELDS)
    Warn("%s: lines of %d fields were read as edges between the first two; if that is right, give -graph_columns 1,2",
         text->path, text->count);
  PetscCall(ReadEdges(text, options, &columns, names, entries, &survey));
  PetscCall(CheckAmbiguousColumns(text->path, options, &columns, &survey, names->count));
  entries->notes.header_line   = columns.header_line;
  entries->notes.weight_column = columns.attributes && !survey.attributed ? 0 : columns.column[WEIGHT] + 1;
  PetscCall(NameTableRenumber(names, text, entries));
  PetscCall(DropLateHeader(entries));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReadEdgeList(Text *text, const GraphOptions *options, Entries *entries)
{
  NameTable            names = {0};
  const PetscErrorCode code  = Read(text, options, &names, entries);

  NameTableDestroy(&names);
  return code;
}
