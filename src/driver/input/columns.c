/* Which columns of an edge list hold the ends and the weight: by the options, by headings, or by position */
#include <ctype.h>
#include <strings.h>
#include "input.h"

/* Headings, in lower case and without punctuation */
static const char *const headings[ROLES] = {
    "source|from|src|start|head|node1|nodea|id1|fromnode|fromnodeid|sourceid|sourcenode|fromid|origin",
    "target|to|dst|dest|end|tail|node2|nodeb|id2|tonode|tonodeid|targetid|targetnode|toid|destination",
    "weight|weights|w|value|strength"};
static const char other_headings[] = "id|time|t|ts|timestamp|unixts|unixtime|date|year|type|label|name|key|layer";

static PetscBool IsAmong(const char field[], const char words[])
{
  char   word[32] = "";
  size_t n        = 0;

  for (; *field && n + 1 < sizeof word; field++)
    if (isalnum((unsigned char)*field) || *field & 0x80) word[n++] = *field;
  return (PetscBool)(FindChoice(word, words) >= 0);
}

static int FindHeading(const Text *text, int role)
{
  for (int i = 0; i < text->count; i++)
    if (IsAmong(text->field[i], headings[role])) return i;
  return -1;
}

static PetscBool NamesBothEnds(const Text *text)
{
  return (PetscBool)(FindHeading(text, SOURCE) >= 0 && FindHeading(text, TARGET) >= 0);
}

/* What the options say of each role: a column's number from 1, a heading, or nothing */
typedef char Choices[ROLES][64];

static int FindChosen(const Text *text, const char choice[])
{
  int64_t number;

  if (!*choice || ParseIndex(choice, &number)) return -1;
  for (int i = 0; i < text->count; i++)
    if (!strcasecmp(text->field[i], choice)) return i;
  return -1;
}

/* Whether a line above the first edge is a title or a header. One that could be an edge is taken for an edge. */
static PetscBool IsHeader(const Text *text, Choices choices, const Columns *columns)
{
  double x;
  int    numbers = 0;

  for (int i = 0; i < text->count; i++) numbers += ParseReal(text->field[i], &x) || *text->field[i] == '{';
  if (columns->headed || ParseReal(text->field[0], &x)) return PETSC_FALSE;
  if (text->count < 2 || NamesBothEnds(text) || IsIndexHeading(text->field[0])) return PETSC_TRUE;
  for (int role = 0; role < ROLES; role++)
    if (FindChosen(text, choices[role]) >= 0) return PETSC_TRUE;
  if (text->count != columns->last.fields)
    return (PetscBool)(columns->last.number[0] &&
                       (columns->last.number[1] || (!numbers && text->count == columns->last.fields - 1)));
  return (PetscBool)(!columns->width && text->count > 2 && !numbers);
}

/* `shift` is 1 if the rows have names without a heading, as R's write.table gives them */
static void TakeHeadings(const Text *text, int shift, Choices choices, Columns *columns)
{
  const int first = shift || (text->count > 2 && IsIndexHeading(text->field[0])), weight = FindHeading(text, WEIGHT);
  int      *column = columns->column;

  columns->width   = text->count + shift;
  columns->guessed = (PetscBool)(weight < 0);
  columns->headed  = NamesBothEnds(text);
  columns->settled = (PetscBool)(columns->headed || first);
  for (int role = 0; role < WEIGHT; role++)
    column[role] = columns->headed ? FindHeading(text, role) + shift : first + role;
  if (weight >= 0 && (columns->headed || weight + shift >= first + 2)) column[WEIGHT] = weight + shift;
  else if (columns->width < first + 3 || PetscMax(column[SOURCE], column[TARGET]) >= first + 2 ||
           IsAmong(text->field[first + 2 - shift], other_headings))
    column[WEIGHT] = -1;
  else column[WEIGHT] = first + 2;
  for (int role = 0; role < ROLES; role++)
    if (FindChosen(text, choices[role]) >= 0) {
      column[role]   = FindChosen(text, choices[role]) + shift;
      *choices[role] = 0;
    }
  columns->shifted = (PetscBool)shift;
}

/* A line with one word less than the data is a title, unless it names the ends or has R's quotes */
static void ConsiderHeader(const Text *text, Choices choices, Columns *columns)
{
  const int fields = columns->last.fields;

  if (text->count == fields - 1 && fields > 2 && (text->quoted || NamesBothEnds(text) || !strcmp(text->field[0], "V1")))
    TakeHeadings(text, 1, choices, columns);
  else if (text->count == fields || (text->count > fields && text->separator != ' '))
    TakeHeadings(text, 0, choices, columns);
}

/* The comment above the data is a header if it has a word for each column, and some of them are known */
static PetscErrorCode ConsiderComment(const Text *text, Choices choices, Columns *columns)
{
  Text words = {0};

  PetscFunctionBegin;
  PetscCall(TextSplitComment(text, &words));
  if (words.count == text->count + 1 && words.field[0][0] && strchr(words.field[0], ':')) /* as in "Columns: ..." */
    memmove(words.field, words.field + 1, --words.count * sizeof(char *));
  if (words.count == text->count && words.count > 1 &&
      (NamesBothEnds(&words) || FindHeading(&words, WEIGHT) >= 2 || FindChosen(&words, choices[WEIGHT]) >= 0 ||
       FindChosen(&words, choices[SOURCE]) >= 0 || (words.count > 2 && IsAmong(words.field[2], other_headings))))
    TakeHeadings(&words, 0, choices, columns);
  TextDestroy(&words);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyChoices(const Text *text, const GraphOptions *options, Choices choices, Columns *columns)
{
  const int width  = PetscMax(text->count, columns->width);
  int      *column = columns->column;

  PetscFunctionBegin;
  for (int role = 0; role < (columns->attributes ? WEIGHT : ROLES); role++) {
    int64_t number;

    if (!*choices[role]) continue;
    InputCheck(ParseIndex(choices[role], &number) && number >= 1 && number <= width, text->path,
               "%s %s: no column has that heading, and their numbers run from 1 to %d",
               role == WEIGHT ? "-graph_weights" : "-graph_columns", choices[role], width);
    column[role] = (int)number - 1;
  }
  if (options->columns) columns->settled = PETSC_TRUE;
  if (options->weights) columns->guessed = PETSC_FALSE;
  else if (options->columns && columns->guessed && !columns->attributes) { /* the column after the ends */
    const int next = PetscMax(column[SOURCE], column[TARGET]) + 1;

    column[WEIGHT] = next < text->count && (!columns->width || column[WEIGHT] == next) ? next : -1;
  }
  if (options->unweighted) column[WEIGHT] = -1;
  InputCheck(column[SOURCE] != column[TARGET] && column[WEIGHT] != column[SOURCE] && column[WEIGHT] != column[TARGET],
             text->path, "%s", "-graph_columns and -graph_weights must name three different columns");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the first edge's line in the text */
PetscErrorCode FindColumns(Text *text, const GraphOptions *options, Columns *columns)
{
  const char *first   = text->data + strspn(text->data, "% ");
  Choices     choices = {""};
  int        *weight  = &columns->column[WEIGHT];
  double      x;

  PetscFunctionBegin;
  InputCheck(first == text->data || strncasecmp(first, "bip ", 4) != 0, text->path, "%s",
             "the two sides of a bipartite KONECT network share their ids; give each node its own");
  InputCheck(!options->columns || sscanf(options->columns, "%63[^,],%63[^,]", choices[SOURCE], choices[TARGET]) == 2,
             text->path, "-graph_columns %s: give two numbers or headings, with a comma between them",
             options->columns);
  if (options->weights) (void)snprintf(choices[WEIGHT], sizeof choices[WEIGHT], "%s", options->weights);
  PetscCall(TextChooseSeparator(text, &columns->last));
  columns->column[TARGET] = 1;
  columns->guessed        = PETSC_TRUE;

  PetscCall(TextNextLine(text));
  for (int k = 0; k < MAX_HEADER_LINES && text->count && IsHeader(text, choices, columns); k++) {
    ConsiderHeader(text, choices, columns);
    columns->header_line = text->line;
    PetscCall(TextNextLine(text));
  }
  LineCheck(text->count, text, "%s", "no edge was found; a line should hold two node names, and may add a weight");
  columns->quoted_rows = text->quoted;
  if (!columns->width) *weight = text->count > 2 ? 2 : -1;
  if (!columns->width) PetscCall(ConsiderComment(text, choices, columns));
  columns->attributes = (PetscBool)(text->count > 2 && *text->field[text->count - 1] == '{');
  if (columns->attributes) *weight = text->count - 1;
  /* A column of words, under an unknown heading, is a remark */
  else if (columns->width && columns->guessed && *weight >= 0 && !options->weights && !columns->last.number[*weight] &&
           (text->count <= *weight || !ParseReal(text->field[*weight], &x)))
    *weight = -1;
  PetscCall(ApplyChoices(text, options, choices, columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}
