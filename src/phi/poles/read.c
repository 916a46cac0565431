/* Pole files: comments, headers, and what is ambiguous in a file as a whole. docs/poles.md has the format. */
#include "phi/poles/polesimpl.h"
#include <ctype.h>
#include <errno.h>
#include <strings.h>

#define MAX_BYTES (1 << 20) /* a larger file is some other file, and is not read into memory */
#define MAX_POLES 10000     /* bounds the storage, and the quadratic cost of pairing conjugates */

#define CheckLine(condition, r, line, text, cause) \
  PetscCheck(condition, (r)->comm, PETSC_ERR_FILE_UNEXPECTED, "%s, line %" PetscInt_FMT ": \"%.80s\" %s", (r)->path, \
             line, text, cause)

typedef struct {
  PetscInt    number; /* 0: there is no such line */
  const char *text;
} Line;

typedef struct {
  MPI_Comm    comm;
  const char *path;
  PetscInt    n; /* the number of poles so far */
  Pole       *poles;
  PetscInt    two_parts;  /* the number of lines with two numbers */
  PetscBool   columns;    /* some line shows that commas separate columns */
  Line        first;      /* the first line with a pole */
  Line        point;      /* the first line with a decimal point */
  Line        comma;      /* the first line with a decimal comma */
  Line        sure_comma; /* the first line with a decimal comma that cannot group thousands */
  Line        split;      /* the first line whose two parts could be one number */
} Reader;

/* Where a word of the line starts with the given letters */
static const char *FindWord(const char line[], const char start[])
{
  for (const char *c = line; *c; c++)
    if ((c == line || !isalpha((unsigned char)c[-1])) && !strncasecmp(c, start, strlen(start))) return c;
  return NULL;
}

/* Whether the line starts with what a spreadsheet or a data frame writes for a value that it lacks */
static PetscBool IsMissingValue(const char line[])
{
  static const char *const words[] = {"NA",   "N/A",   "None",    "null",  "missing", "NaN",
                                      "#N/A", "#NUM!", "#VALUE!", "#REF!", "#DIV/0!", "#NAME?"};

  line += strspn(line, " \t\"");
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(words); i++)
    if (!strncasecmp(line, words[i], strlen(words[i])) && strchr(" \t\",;", line[strlen(words[i])])) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* Cuts off the comment and the blanks at both ends */
static char *Trim(char line[])
{
  char *slashes = strstr(line, "//"), *end;

  if (slashes) *slashes = 0;
  line += strspn(line, " \t");
  end = line + strcspn(line, "#%!");
  while (end > line && strchr(" \t", end[-1])) end--;
  *end = 0;
  return line;
}

/* A header has no digits, or a mistyped first pole would pass for one */
static PetscBool IsHeader(const char line[])
{
  return (PetscBool)(!strpbrk(line, "0123456789") && !FindWord(line, "inf"));
}

static PetscErrorCode ReadHeader(Reader *r, Line line)
{
  const char *re = FindWord(line.text, "re"), *im = FindWord(line.text, "im");

  PetscFunctionBegin;
  CheckLine(!re || !im || re < im, r, line.number, line.text, "puts the imaginary part first; swap the columns");
  if (re && im && strchr(line.text, ',')) r->columns = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void NoteSpelling(Reader *r, Line line, PoleSpelling spelling)
{
  if (!r->first.number) r->first = line;
  if (!r->point.number && spelling.point) r->point = line;
  if (!r->comma.number && spelling.comma) r->comma = line;
  if (!r->sure_comma.number && spelling.comma && !spelling.group) r->sure_comma = line;
  if (!r->split.number && spelling.split) r->split = line;
  if (spelling.parts == 2) r->two_parts++;
  if (spelling.parts == 2 && !spelling.split && strchr(line.text, ',')) r->columns = PETSC_TRUE;
}

static PetscErrorCode ReadLine(Reader *r, PetscInt number, char text[])
{
  Line         line = {number, text};
  Pole         pole;
  PoleSpelling spelling;
  const char  *cause;

  PetscFunctionBegin;
  CheckLine(!IsMissingValue(text), r, number, text, "is not a number (NaN or a missing value); correct or remove it");
  line.text = Trim(text);
  if (!line.text[strspn(line.text, " \t\",;")]) PetscFunctionReturn(PETSC_SUCCESS);
  cause = PoleParseLine(line.text, &pole, &spelling);
  if (cause && !r->n && IsHeader(line.text)) {
    PetscCall(ReadHeader(r, line));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  CheckLine(!cause, r, number, line.text, cause);
  PetscCheck(r->n < MAX_POLES, r->comm, PETSC_ERR_FILE_UNEXPECTED,
             "%s holds more than %d poles; give fewer and repeat them cyclically", r->path, MAX_POLES);
  pole.place       = number;
  r->poles[r->n++] = pole;
  NoteSpelling(r, line, spelling);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckAmbiguity(const Reader *r)
{
  const PetscBool counted = (PetscBool)(r->two_parts == r->n - 1 && r->n > 1 && r->poles[0].re == r->n - 1 &&
                                        !r->first.text[strspn(r->first.text, "0123456789")]);

  PetscFunctionBegin;
  CheckLine(!r->comma.number || !r->point.number, r, r->comma.number, r->comma.text,
            "has a comma in a number, but the file also has decimal points; use points only");
  CheckLine(!r->comma.number || r->sure_comma.number, r, r->comma.number, r->comma.text,
            "is ambiguous, as its comma may mark decimals or thousands; use a decimal point, or no mark");
  CheckLine(!r->split.number || (r->columns && !r->comma.number), r, r->split.number, r->split.text,
            "is ambiguous, as it may be one number or two; write 1.5 or 1000 for one, and 1, 5 for two");
  CheckLine(!counted, r, r->first.number, r->first.text,
            "is ambiguous, as it may count the poles or be one; remove it, or add the imaginary part 0");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadText(Reader *r, const unsigned char bytes[], size_t size, char text[], PoleList *list)
{
  PetscFunctionBegin;
  PetscCheck(PoleTextDecode(bytes, size, text), r->comm, PETSC_ERR_FILE_UNEXPECTED,
             "%s is not a text file; save the poles as plain text, one a line", r->path);
  for (PetscInt number = 1; text; number++) {
    char *next = strchr(text, '\n');

    if (next) *next++ = 0;
    PetscCall(ReadLine(r, number, text));
    text = next;
  }
  PetscCheck(r->n, r->comm, PETSC_ERR_FILE_UNEXPECTED, "%s holds no poles; write one a line, as 1.5 -2 or 1.5-2i",
             r->path);
  PetscCall(CheckAmbiguity(r));
  PetscCall(PoleListSetPoles(r->comm, r->path, r->n, r->poles, list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PoleListParse(MPI_Comm comm, const char path[], const unsigned char bytes[], size_t size, PoleList *list)
{
  Reader         r = {.comm = comm, .path = path};
  char          *text;
  PetscErrorCode status;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(3 * size + 1, &text));
  PetscCall(PetscMalloc1(PetscMin(size + 1, MAX_POLES), &r.poles));
  status = ReadText(&r, bytes, size, text, list);
  PetscCall(PetscFree(r.poles));
  PetscCall(PetscFree(text));
  PetscCall(status);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The number of bytes read, at most MAX_BYTES + 1, or minus the system's error number */
static int ReadBytes(const char path[], unsigned char bytes[])
{
  FILE *file = fopen(path, "rb");
  int   size;

  if (!file) return -errno;
  size = (int)fread(bytes, 1, MAX_BYTES + 1, file);
  if (ferror(file)) size = -errno;
  (void)fclose(file);
  return size;
}

/* Every rank parses the same bytes, and so meets the same errors */
static PetscErrorCode ShareAndParse(MPI_Comm comm, const char path[], unsigned char bytes[], PoleList *list)
{
  PetscMPIInt rank, size = 0;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  if (rank == 0) size = ReadBytes(path, bytes);
  PetscCallMPI(MPI_Bcast(&size, 1, MPI_INT, 0, comm));
  PetscCheck(size >= 0, comm, PETSC_ERR_FILE_OPEN, "Cannot read the pole file %s: %s; check the path", path,
             strerror(-size));
  PetscCheck(size <= MAX_BYTES, comm, PETSC_ERR_FILE_UNEXPECTED,
             "%s is larger than 1 MiB, too large for a pole file; check the path", path);
  PetscCallMPI(MPI_Bcast(bytes, size, MPI_UNSIGNED_CHAR, 0, comm));
  PetscCall(PoleListParse(comm, path, bytes, (size_t)size, list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PoleListRead(MPI_Comm comm, const char path[], PoleList *list)
{
  unsigned char *bytes;
  PetscErrorCode status;

  PetscFunctionBegin;
  PetscCheck(path && *path, comm, PETSC_ERR_ARG_NULL, "The pole file has no name; give its path");
  PetscCall(PetscMalloc1(MAX_BYTES + 1, &bytes));
  status = ShareAndParse(comm, path, bytes, list);
  PetscCall(PetscFree(bytes));
  PetscCall(status);
  PetscFunctionReturn(PETSC_SUCCESS);
}
