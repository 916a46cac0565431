/* Cuts text into lines and fields, in place */
#include "input.h"

/* Bounds the look-ahead within a line, for guessing the separator and for matching brackets */
#define SAMPLE_BYTES 4096
/* The separator is guessed from this many lines */
#define SAMPLE_LINES 25

static inline PetscBool IsBlank(char c)
{
  return (PetscBool)(c == ' ' || c == '\t' || c == '\f' || c == '\v');
}

/* Removes the quotes of the field at p, as CSV doubles them; returns what follows it, or NULL if it is not closed */
static char *Unquote(char *p)
{
  char *to = p++;

  for (; *p != '"' || p[1] == '"'; p++) {
    if (!*p) return NULL;
    if (*p == '"') p++;
    *to++ = *p;
  }
  *to = 0;
  return p + 1;
}

/* Passes the tuple or dictionary that Python wrote at p, whatever separators it holds; or else one character */
static char *PassBrackets(char *p)
{
  int  depth = 0;
  char quote = 0;

  if (*p != '(' && *p != '{') return p + 1;
  for (char *q = p; *q && q < p + SAMPLE_BYTES; q++) {
    if (quote) quote = (char)(*q == quote && q[-1] != '\\' ? 0 : quote);
    else if (*q == '\'' || *q == '"') quote = *q;
    else if (*q == '(' || *q == '{') depth++;
    else if ((*q == ')' || *q == '}') && !--depth) return q + 1;
  }
  return p + 1;
}

/* Ends the field at p and returns the start of the next; NULL if its quotes are wrong */
static char *CutField(char *p, char separator)
{
  char *start = p, *end;

  if (*p == '"') {
    if (!(p = Unquote(p))) return NULL;
    if (separator == ' ') return !*p || IsBlank(*p) ? p : NULL;
    while (IsBlank(*p) && *p != separator) p++;
    return !*p ? p : *p == separator ? p + 1 : NULL;
  }
  if (*p == '(' || *p == '{')
    while (*p && (separator == ' ' ? !IsBlank(*p) : *p != separator)) p = PassBrackets(p);
  else if (separator == ' ')
    while (*p && !IsBlank(*p)) p++;
  else
    while (*p && *p != separator) p++;
  for (end = p; end > start && IsBlank(end[-1]);) end--;
  if (*p) p++;
  *end = 0;
  return p;
}

static const char *Split(Text *text, char *p)
{
  text->indented = IsBlank(*p);
  for (text->count = 0;; text->count++) {
    while (IsBlank(*p) && (*p != '\t' || text->separator != '\t')) p++;
    if (!*p || (text->separator == ' ' && (*p == '#' || *p == '%') && (!p[1] || IsBlank(p[1])))) break;
    if (text->count == text->capacity) return "the line has more than the limit of 100000 fields";
    if (!text->count) text->quoted = (PetscBool)(*p == '"');
    text->field[text->count] = p;
    if (!(p = CutField(p, text->separator))) return "a quotation mark is not closed, or text follows it";
  }
  while (text->count && !*text->field[text->count - 1]) text->count--;
  return NULL;
}

PetscErrorCode TextSplit(Text *text, char *line)
{
  const int   capacity = (int)PetscMin(strlen(line) + 1, TEXT_MAX_FIELDS);
  const char *fault;

  PetscFunctionBegin;
  if (capacity > text->capacity) {
    PetscCall(PetscRealloc(capacity * sizeof(char *), &text->field));
    text->capacity = capacity;
  }
  fault = Split(text, line);
  LineCheck(!fault, text, "%s", fault);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Splits the last comment, which may be a header, into a Text of its own. It has no fields if that fails. */
PetscErrorCode TextSplitComment(const Text *text, Text *words)
{
  PetscFunctionBegin;
  if (!text->comment) PetscFunctionReturn(PETSC_SUCCESS);
  words->separator = (char)(strchr(text->comment, text->separator) ? text->separator : ' ');
  if (words->separator == ' ' && strchr(text->comment, ',')) words->separator = ',';
  words->capacity = (int)PetscMin(strlen(text->comment) + 1, TEXT_MAX_FIELDS);
  PetscCall(PetscMalloc1(words->capacity, &words->field));
  if (Split(words, text->comment)) words->count = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool IsComment(const char p[])
{
  while (IsBlank(*p)) p++;
  return (PetscBool)(*p == '#' || *p == '%' || (*p == '/' && p[1] == '/') || (*p == 's' && !strncmp(p, "sep=", 4)));
}

/* The next line as it stands; NULL at the end */
char *TextCutLine(Text *text)
{
  char *line = text->next, *end = line;

  if (!*line) return NULL;
  while (*end && *end != '\n' && *end != '\r') end++;
  text->next = end + (*end != 0);
  if (*end == '\r') { /* CR CR LF is what a second conversion makes of CR LF */
    if (end[1] == '\n') text->next++;
    else if (end[1] == '\r' && end[2] == '\n') text->next += 2;
  }
  *end = 0;
  text->line += text->line < INT_MAX;
  return line;
}

/* Splits the next line that is neither empty nor a comment */
PetscErrorCode TextNextLine(Text *text)
{
  char *line;

  PetscFunctionBegin;
  for (text->count = 0; !text->count && (line = TextCutLine(text));) {
    if (!IsComment(line)) PetscCall(TextSplit(text, line));
    else if (line[strspn(line, "#%/-= \t")]) text->comment = line + strspn(line, "#%/ \t");
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Splits a copy of the line; returns how many of its fields are numbers */
static int Probe(const char *line, size_t length, char separator, Sample *sample)
{
  char   copy[SAMPLE_BYTES], *field[SAMPLE_BYTES];
  Text   probe   = {.separator = separator, .capacity = SAMPLE_BYTES, .field = field};
  int    numbers = 0;
  double x;

  length = PetscMin(length, sizeof copy - 1);
  memcpy(copy, line, length);
  copy[length] = 0;
  if (Split(&probe, copy)) probe.count = 0;
  *sample = (Sample){.fields = probe.count};
  for (int i = 0; i < probe.count; i++) {
    if (!ParseReal(probe.field[i], &x)) continue;
    numbers++;
    if (i < 4) sample->number[i] = PETSC_TRUE;
  }
  return numbers;
}

static PetscBool IsOutsideQuotes(const char *line, size_t length, char c)
{
  PetscBool inside = PETSC_FALSE;

  for (size_t k = 0; k < length; k++) {
    if (line[k] == '"') inside = (PetscBool)!inside;
    if (line[k] == c && !inside) return PETSC_TRUE;
  }
  return inside; /* a lone mark quotes nothing */
}

static char SeparatorOf(const char *line, size_t length)
{
  Sample    sample;
  const int numbers = Probe(line, length, ' ', &sample), words = sample.fields;

  if (words > 1 && numbers == words) { /* as in "1 2 0,5"; tabs separate only if no spaces are mixed with them */
    (void)Probe(line, length, '\t', &sample);
    return sample.fields >= words ? '\t' : ' ';
  }
  for (const char *s = "\t;|,"; *s; s++) {
    const int within = Probe(line, length, *s, &sample);

    if (!IsOutsideQuotes(line, length, *s)) continue;
    if (sample.fields > 1 || (*s == ';' && within && memchr(line, ';', length))) return *s;
  }
  return ' ';
}

/* Titles and headers stand at the top, so the last lines show what data looks like, and vote on the separator */
PetscErrorCode TextChooseSeparator(Text *text, Sample *last)
{
  int         votes[128] = {0}, seen = 0, best = ' ';
  Sample      samples[128] = {{0}};
  const char *end          = text->data + text->size;

  PetscFunctionBegin;
  while (end > text->next && seen < SAMPLE_LINES) {
    const char *line = end;

    while (line > text->next && line[-1] != '\n' && line[-1] != '\r') line--;
    if (line + strspn(line, " \t,;|\"") < end && !IsComment(line)) {
      const int s = (unsigned char)SeparatorOf(line, end - line);

      if (!votes[s]++) (void)Probe(line, end - line, (char)s, &samples[s]);
      /* The last line wins over a few titles, but not over all the data if it is a footer */
      if (!seen++ || (votes[s] > votes[best] + 2 && samples[s].fields > 1)) best = s;
    }
    end = line > text->next ? line - 1 : line;
  }
  InputCheck(seen, text->path, "%s", "the file holds only comments and empty lines");
  text->separator = (char)best;
  *last           = samples[best];
  PetscFunctionReturn(PETSC_SUCCESS);
}
