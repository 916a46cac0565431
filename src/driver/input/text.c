/* Cuts text into lines, fields and numbers, in place */
#include "input.h"

#define SAMPLE_BYTES 4096
#define SAMPLE_LINES 25

static inline PetscBool IsBlank(char c)
{
  return (PetscBool)(c == ' ' || c == '\t' || c == '\f' || c == '\v');
}

static inline PetscBool IsDigit(char c)
{
  return (PetscBool)(c >= '0' && c <= '9');
}

/* An integer from 0, of up to 18 digits. Tables that passed through floating point write it as 7.0. */
PetscBool ParseIndex(const char word[], int64_t *index)
{
  const char *p = word + (*word == '+');
  int         digits;

  for (*index = 0, digits = 0; IsDigit(*p) && digits < 18; digits++) *index = 10 * *index + (*p++ - '0');
  if (*p == '.')
    for (p++; *p == '0';) p++;
  return (PetscBool)(digits && !*p);
}

/* Also takes a decimal comma and Fortran's exponent letter; takes no "nan", "inf" or hexadecimal */
PetscBool ParseReal(const char word[], double *x)
{
  char    copy[128], *end;
  size_t  n;
  int64_t index;

  if (ParseIndex(word, &index)) {
    *x = (double)index;
    return PETSC_TRUE;
  }
  for (n = 0; word[n]; n++) {
    if (n + 1 == sizeof copy || !(IsDigit(word[n]) || strchr("+-.,eEdD", word[n]))) return PETSC_FALSE;
    copy[n] = (char)(word[n] == ',' ? '.' : word[n] == 'd' || word[n] == 'D' ? 'e' : word[n]);
  }
  copy[n] = 0;
  *x      = strtod(copy, &end);
  return (PetscBool)(n && !*end && word[n - 1] != ',');
}

static void NoteDecimalMark(Text *text, const char word[])
{
  const char *digits = word + (*word == '+' || *word == '-'), *mark = strpbrk(digits, ".,");
  int        *first;

  if (!mark) return;
  first = *mark == '.' ? &text->point_line : &text->comma_line;
  if (!*first) *first = text->line;
  if (mark == digits || mark - digits > 3 || *digits == '0' || strlen(mark) != 4 || strspn(mark + 1, "0123456789") != 3)
    text->decimal_seen = PETSC_TRUE;
  /* A point is the usual decimal mark, except where semicolons show a spreadsheet that writes commas */
  else if (!text->grouped_line && (*mark == ',') != (text->separator == ';')) text->grouped_line = text->line;
}

PetscErrorCode TextGetReal(Text *text, int i, double *x)
{
  PetscFunctionBegin;
  LineCheck(ParseReal(text->field[i], x) && isfinite(*x), text, "\"%.40s\" in column %d is not a finite number",
            text->field[i], i + 1);
  NoteDecimalMark(text, text->field[i]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Once all numbers are read: refuses a file in which 1,234 or 1.234 might be a thousand and more */
PetscErrorCode TextCheckDecimalMarks(Text *text)
{
  PetscFunctionBegin;
  InputCheck(!text->point_line || !text->comma_line, text->path,
             "line %d has a decimal point and line %d a decimal comma; use one, and no thousands separators",
             text->point_line, text->comma_line);
  if (text->grouped_line && !text->decimal_seen) {
    text->line = text->grouped_line;
    LineCheck(PETSC_FALSE, text, "%s",
              "three digits after the mark may be decimals or thousands; drop the separators, or add a decimal place");
  }
  PetscFunctionReturn(PETSC_SUCCESS);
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
  if (separator == ' ')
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
  for (text->count = 0;; text->count++) {
    while (IsBlank(*p) && (*p != '\t' || text->separator != '\t')) p++;
    if (!*p || (text->separator == ' ' && (*p == '#' || *p == '%') && (!p[1] || IsBlank(p[1])))) break;
    if (text->count == TEXT_MAX_FIELDS) return "the line has too many fields; give one edge or node a line";
    text->field[text->count] = p;
    if (!(p = CutField(p, text->separator))) return "a quotation mark is not closed, or text follows it";
  }
  while (text->count && !*text->field[text->count - 1]) text->count--;
  return NULL;
}

PetscErrorCode TextSplit(Text *text, char *line)
{
  const char *fault = Split(text, line);

  PetscFunctionBegin;
  LineCheck(!fault, text, "%s", fault);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsComment(const char *p)
{
  while (IsBlank(*p)) p++;
  return (PetscBool)(*p == '#' || *p == '%' || (*p == '/' && p[1] == '/') || (*p == 's' && !strncmp(p, "sep=", 4)));
}

/* Splits the next line that is neither empty nor a comment */
PetscErrorCode TextNextLine(Text *text)
{
  PetscFunctionBegin;
  for (text->count = 0; !text->count && *text->next;) {
    char *line = text->next, *end = line;

    while (*end && *end != '\n' && *end != '\r') end++;
    text->next = end + (*end != 0);
    if (*end == '\r') { /* CR CR LF is what a second conversion makes of CR LF */
      if (end[1] == '\n') text->next++;
      else if (end[1] == '\r' && end[2] == '\n') text->next += 2;
    }
    *end = 0;
    LineCheck(text->line < INT_MAX - 1, text, "%s", "the file has too many lines");
    text->line++;
    if (!IsComment(line)) PetscCall(TextSplit(text, line));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Splits a copy of the line; returns how many of its fields are numbers */
static int Probe(const char *line, size_t length, char separator, Sample *sample)
{
  char   copy[SAMPLE_BYTES];
  Text   probe   = {.separator = separator};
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
    if (i < 3) sample->number[i] = PETSC_TRUE;
  }
  return numbers;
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
