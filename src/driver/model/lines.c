/* A model file as lines "key = value", and the changes that -set and -data make to them */
#include "model.h"

static char *Trim(char *p)
{
  char *end = p + strlen(p);

  while (end > p && strchr(" \t;\f", end[-1])) *--end = 0;
  return p + strspn(p, " \t\f");
}

static Line *FindLine(const Model *model, const char key[])
{
  for (Line *line = model->line; line < model->line + model->lines; line++)
    if (!strcmp(line->key, key)) return line;
  return NULL;
}

static PetscErrorCode SplitLine(const Model *model, char *text, int number, Line *line)
{
  char *sign = strchr(text, '=');

  PetscFunctionBegin;
  ModelCheck(sign, model->name, number, "expected \"name = expression\", found \"%.60s\"%s", text,
             number ? "; a comment starts with #, and a line that goes on ends in \\" : "");
  *sign = 0;
  *line = (Line){Trim(text), Trim(sign + 1), number};
  ModelCheck(*line->key, model->name, number, "%s", "the name before \"=\" is missing");
  ModelCheck(!strstr(line->key, "''"), model->name, number,
             "%.60s: only first derivatives in time can be written; add a species for the rate, as in u' = v and v' = "
             "laplace(u)",
             line->key);
  for (const char *p = line->key;; p += NameLength(p) + 1) {
    const size_t    length = NameLength(p);
    const PetscBool last   = (PetscBool)(!p[length] || (p == line->key && !strcmp(p + length, "'")));

    ModelCheck(length && length <= NAME_MAX_BYTES && *p != '_' && (last || p[length] == '.'), model->name, number,
               "\"%.60s\" is not a name such as k, u.reaction or u' for du/dt; names start with a letter, and have up "
               "to %d bytes",
               line->key, NAME_MAX_BYTES);
    if (last) break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddLine(Model *model, const Line *line)
{
  PetscFunctionBegin;
  ModelCheck(model->lines < MODEL_MAX_LINES, model->name, line->number, "more than the limit of %d definitions",
             MODEL_MAX_LINES);
  PetscCall(PetscRealloc((model->lines + 1) * sizeof(Line), &model->line));
  model->line[model->lines++] = *line;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static char *CutStatement(Text *text)
{
  char *line = TextCutLine(text);

  if (line) line[strcspn(line, "#")] = 0;
  return line ? Trim(line) : NULL;
}

PetscErrorCode ModelReadLines(Model *model)
{
  Text text = {.next = model->text};

  PetscFunctionBegin;
  for (char *start; (start = CutStatement(&text));) {
    const int number = text.line;
    Line      line, *earlier;

    if (!*start) continue;
    for (char *last = start + strlen(start) - 1, *more; *last == '\\' && (more = CutStatement(&text));
         last += strlen(last) - 1) {
      *last = ' ';
      memmove(last + 1, more, strlen(more) + 1);
    }
    PetscCall(SplitLine(model, start, number, &line));
    earlier = FindLine(model, line.key);
    ModelCheck(!earlier, model->name, number, "%s was defined on line %d already", line.key, earlier->number);
    PetscCall(AddLine(model, &line));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A comma separates two changes only if "name=" follows it, so that a value may be a list */
static char *FindNextChange(char *p)
{
  for (p = FindTopLevel(p, ","); *p; p = FindTopLevel(p + 1, ",")) {
    const char *sign = p + 1 + strcspn(p + 1, "=<>!(,");

    if (*sign == '=' && sign[1] != '=') break;
  }
  return p;
}

static PetscErrorCode RefuseChange(const Model *model, const char key[])
{
  char known[400] = "";

  PetscFunctionBegin;
  ModelCheck(!model->built_in, model->name, 0,
             "-model %s is built in, and takes only observe.NAME here; use -diffusion, -epsilon and -rates",
             model->name);
  for (const Line *line = model->line; line < model->line + model->lines; line++)
    if (!strpbrk(line->key, ".'"))
      (void)snprintf(known + strlen(known), sizeof known - strlen(known), " %s", line->key);
  ModelCheck(PETSC_FALSE, model->name, 0, "%s has no parameter or species for \"%s\"; its parameters are%s",
             model->name, key, *known ? known : " none");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A new line may add to what the file has, but brings no parameter or species: that would be a misspelt one */
static PetscBool MayAdd(const Model *model, const char key[])
{
  const size_t length = strcspn(key, ".'");

  if (!strncmp(key, "observe.", 8)) return PETSC_TRUE;
  if (model->built_in || !key[length]) return PETSC_FALSE;
  for (const Line *line = model->line; line < model->line + model->lines; line++)
    if (!strncmp(line->key, key, length) && strspn(line->key + length, ".'")) return PETSC_TRUE;
  return (PetscBool)(!strncmp(key, "domain.", 7) || !strncmp(key, "time.", 5));
}

PetscErrorCode ModelApplyChanges(Model *model, const char changes[])
{
  PetscFunctionBegin;
  PetscCall(PetscStrallocpy(changes, &model->changes));
  for (char *p = model->changes, *next; p && *p; p = next) {
    Line line, *old;

    next = FindNextChange(p);
    if (*next) *next++ = 0;
    PetscCall(SplitLine(model, p, 0, &line));
    old = FindLine(model, line.key);
    if (old) *old = line;
    else PetscCall(MayAdd(model, line.key) ? AddLine(model, &line) : RefuseChange(model, line.key));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool ModelHasData(const Model *model, const char name[])
{
  for (int k = 0; k < model->scope->files; k++)
    if (!strcmp(model->data[k].name, name)) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* The list is the value of -data, or NULL. The files are read once the domain is known. */
PetscErrorCode ModelListData(Model *model, const char list[])
{
  Scope *scope = model->scope;

  PetscFunctionBegin;
  PetscCall(PetscStrallocpy(list, &model->data_text));
  for (char *p = model->data_text, *next; p; p = next) {
    const size_t length = NameLength(p);

    for (next = strchr(p, ','); next && next[1 + NameLength(next + 1)] != '=';) next = strchr(next + 1, ',');
    if (next) *next++ = 0;
    ModelCheck(length && length <= NAME_MAX_BYTES && *p != '_' && p[length] == '=' && p[length + 1], model->name,
               LINE_OF_DATA, "expected NAME=FILE with the name of a parameter, found \"%.60s\"", p);
    p[length] = 0;
    ModelCheck(!ModelHasData(model, p), model->name, LINE_OF_DATA, "%s is given twice", p);
    PetscCall(PetscRealloc((scope->files + 1) * sizeof(DataFile), &model->data));
    model->data[scope->files] = (DataFile){p, p + length + 1};
    PetscCall(ScopeAddData(scope, p));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
