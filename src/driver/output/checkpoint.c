/*
  The checkpoint file: big-endian words of 8 bytes, as docs/files.md lays them out.

  Version 2 adds a text for what the header cannot say. A run that needs none writes version 1, which every release
  reads.
*/
#include "output.h"

#define MAGIC   "EXPRKCKP"
#define VERSION 2

enum {
  WORD_MAGIC,
  WORD_VERSION,
  WORD_MODEL, /* a name of 24 bytes */
  WORD_KIND = WORD_MODEL + 3,
  WORD_DIM,
  WORD_POINTS,
  WORD_NODES,
  WORD_FIELDS,
  WORD_DIGEST,
  WORD_DIFFUSION,
  WORD_EPSILON = WORD_DIFFUSION + 2,
  WORD_RATES,
  WORD_TIME = WORD_RATES + 4,
  WORD_STEP,
  WORD_FIRST_STEP,
  WORD_STEPS,
  HEADER_WORDS
};

/* The words that a restart must find unchanged */
static const struct {
  int         first, count;
  PetscBool   real;
  const char *name;
} identity[] = {
    {WORD_DIM, 1, PETSC_FALSE, "-dim"},
    {WORD_POINTS, 1, PETSC_FALSE, "-grid"},
    {WORD_NODES, 1, PETSC_FALSE, "node count"},
    {WORD_FIELDS, 1, PETSC_FALSE, "field count"},
    {WORD_DIFFUSION, 2, PETSC_TRUE, "-diffusion"},
    {WORD_EPSILON, 1, PETSC_TRUE, "-epsilon"},
    {WORD_RATES, 4, PETSC_TRUE, "-rates"},
};

typedef struct {
  Snapshot snapshot; /* first, so that the writer can find the rest from it */
  uint64_t header[HEADER_WORDS];
  char    *text;
} Checkpoint;

/* The CRC-32 of zlib and PNG, continued over more bytes */
static uint32_t Crc(uint32_t crc, const void *bytes, size_t count)
{
  static uint32_t table[256];

  for (uint32_t i = 1; !table[255]; i++) {
    uint32_t c = i;

    for (int bit = 0; bit < 8; bit++) c = c & 1 ? 0xedb88320u ^ (c >> 1) : c >> 1;
    table[i] = c;
  }
  crc = ~crc;
  for (size_t k = 0; k < count; k++) crc = table[(crc ^ ((const unsigned char *)bytes)[k]) & 255] ^ (crc >> 8);
  return ~crc;
}

static void DescribeProblem(const Settings *s, const Domain *domain, uint64_t header[])
{
  const Parameters *p        = &s->model.parameters;
  char              name[24] = "";

  (void)snprintf(name, sizeof name, "%.23s", s->model.built_in ? s->model.name : "FILE");
  header[WORD_MAGIC] = LoadBigEndian(MAGIC, 8);
  for (int k = 0; k < 3; k++) header[WORD_MODEL + k] = LoadBigEndian(name + 8 * k, 8);
  header[WORD_KIND]    = s->kind;
  header[WORD_DIM]     = s->model.box.dim;
  header[WORD_POINTS]  = s->model.box.cells[0];
  header[WORD_NODES]   = domain->size;
  header[WORD_FIELDS]  = s->model.fields;
  header[WORD_DIGEST]  = domain->digest;
  header[WORD_EPSILON] = BitsFromReal(p->epsilon);
  for (int k = 0; k < 2; k++) header[WORD_DIFFUSION + k] = BitsFromReal(p->diffusion[k]);
  for (int k = 0; k < 4; k++) header[WORD_RATES + k] = BitsFromReal(p->rate[k]);
}

static void WriteIdentity(FILE *file, const void *ctx)
{
  const Settings *s = (const Settings *)ctx;

  ModelWriteIdentity(file, &s->model);
  if (!s->model.built_in || !s->usual_box) ModelWriteBox(file, &s->model.box);
}

static void PutWord(FILE *file, uint64_t word, uint32_t *crc)
{
  unsigned char bytes[8];

  for (int i = 0; i < 8; i++) bytes[i] = (unsigned char)(word >> (56 - 8 * i));
  *crc = Crc(*crc, bytes, 8);
  (void)fwrite(bytes, 8, 1, file);
}

static void WriteCheckpoint(FILE *file, const void *ctx)
{
  const Checkpoint *c   = (const Checkpoint *)ctx;
  uint32_t          crc = 0;

  for (int k = 0; k < HEADER_WORDS; k++) PutWord(file, c->header[k], &crc);
  for (uint64_t k = 0; k < c->header[WORD_NODES] * c->header[WORD_FIELDS]; k++)
    PutWord(file, BitsFromReal(PetscRealPart(c->snapshot.values[k])), &crc);
  if (*c->text) PutWord(file, strlen(c->text), &crc);
  for (size_t k = 0, length = strlen(c->text); k < length; k += 8) {
    char word[8] = "";

    memcpy(word, c->text + k, PetscMin(length - k, 8));
    PutWord(file, LoadBigEndian(word, 8), &crc);
  }
  PutWord(file, crc, &crc);
}

/* The file of another run is kept, since its user may only have forgotten -restart */
static PetscErrorCode KeepOld(const Settings *s)
{
  Path kept = "";

  PetscFunctionBegin;
  if (!FileIsSame(s->checkpoint, s->restart)) PetscCall(FileSetAside(s->checkpoint, kept));
  if (*kept) Warn("the earlier %s is kept as %s", s->checkpoint, strrchr(kept, '/') ? strrchr(kept, '/') + 1 : kept);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CheckpointSave(const Settings *s, const Domain *domain, const Position *position, PetscBool first, Vec u)
{
  Checkpoint c = {.snapshot = {.settings = s, .domain = domain}};

  PetscFunctionBegin;
  PetscCall(CheckFinite(u, position->time));
  DescribeProblem(s, domain, c.header);
  PetscCall(WriteToText(WriteIdentity, s, &c.text));
  c.header[WORD_VERSION]    = *c.text ? VERSION : 1;
  c.header[WORD_TIME]       = BitsFromReal(position->time);
  c.header[WORD_STEP]       = BitsFromReal(position->step);
  c.header[WORD_FIRST_STEP] = BitsFromReal(position->first_step);
  c.header[WORD_STEPS]      = position->steps;
  if (first) CallOnRoot(KeepOld(s));
  PetscCall(SnapshotWrite(s->checkpoint, WriteCheckpoint, &c.snapshot, u));
  free(c.text);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static uint64_t Word(const Text *text, size_t k)
{
  return LoadBigEndian(text->data + 8 * k, 8);
}

/* Also finds the text, which is empty in version 1 */
static PetscErrorCode CheckIntegrity(Text *text, const char **lines)
{
  const size_t words = text->size / 8;
  uint64_t     end = words, length = 0;

  PetscFunctionBegin;
  InputCheck(!strncmp(text->data, MAGIC, PetscMin(text->size, 8)), text->path, "%s",
             "not a checkpoint of exprk; a plain vector goes to -initial");
  InputCheck(words <= WORD_VERSION || Word(text, WORD_VERSION) - 1 < VERSION, text->path,
             "the checkpoint has format version %llu, and this exprk reads versions 1 to %d",
             (unsigned long long)Word(text, WORD_VERSION), VERSION);
  if (words > HEADER_WORDS && Word(text, WORD_NODES) < words && Word(text, WORD_FIELDS) <= MODEL_MAX_LINES)
    end = HEADER_WORDS + Word(text, WORD_NODES) * Word(text, WORD_FIELDS);
  if (end < words && Word(text, WORD_VERSION) > 1) length = Word(text, end++);
  InputCheck(text->size % 8 == 0 && length < text->size && end + (length + 7) / 8 + 1 == words, text->path,
             "the checkpoint is truncated or damaged: its header does not fit its %zu bytes", text->size);
  InputCheck(Word(text, words - 1) == Crc(0, text->data, text->size - 8), text->path, "%s",
             "the checkpoint is damaged: its checksum is wrong");
  text->data[8 * end + length] = 0;
  *lines                       = text->data + 8 * end;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const char advice[] = "restart with the options of the run that wrote it";

/* A constant expression is written as its value, whose last digits depend on how it was computed */
static PetscBool IsSameLine(const char *p, const char *q)
{
  for (char before = 0; *p && *p != '\n';) {
    char        *ends[2];
    const double x = strtod(p, &ends[0]), y = strtod(q, &ends[1]);

    if (before == ' ' && ends[0] > p && ends[1] > q && fabs(x - y) <= 1e-14 * fabs(x)) {
      p      = ends[0];
      q      = ends[1];
      before = 0;
    } else if ((before = *p++) != *q++) return PETSC_FALSE;
  }
  return (PetscBool)(*p == *q);
}

/* The first line of one text that the other lacks, or NULL */
static const char *FindExtraLine(const char lines[], const char others[])
{
  for (const char *p = lines, *q; *p; p += strcspn(p, "\n") + (strchr(p, '\n') != NULL)) {
    for (q = others; *q && !IsSameLine(p, q);) q += strcspn(q, "\n") + (strchr(q, '\n') != NULL);
    if (!*q) return p;
  }
  return NULL;
}

static PetscErrorCode CompareTexts(const char path[], const char theirs[], const char ours[])
{
  const char *had = FindExtraLine(theirs, ours), *has = FindExtraLine(ours, theirs);

  PetscFunctionBegin;
  InputCheck(!had && !has, path,
             "the checkpoint is of another model or grid: it has \"%.*s\" where this run has \"%.*s\"; %s",
             had ? (int)PetscMin(strcspn(had, "\n"), 200) : 0, had ? had : "",
             has ? (int)PetscMin(strcspn(has, "\n"), 200) : 0, has ? has : "", advice);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckIdentity(const Text *text, const Settings *s, const Domain *domain)
{
  static const char *const kinds[DOMAIN_KINDS] = {"grid", "graph", "matrix"};
  uint64_t                 ours[HEADER_WORDS];

  PetscFunctionBegin;
  DescribeProblem(s, domain, ours);
  for (int k = WORD_MODEL; k < WORD_KIND; k++)
    InputCheck(Word(text, k) == ours[k], text->path, "the checkpoint is of -model %.24s, not %s; %s",
               text->data + 8 * WORD_MODEL, s->model.name, advice);
  InputCheck(Word(text, WORD_KIND) == ours[WORD_KIND], text->path, "the checkpoint is of a %s, not a %s; %s",
             kinds[Word(text, WORD_KIND) % DOMAIN_KINDS], kinds[s->kind], advice);
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(identity); i++)
    for (int k = identity[i].first; k < identity[i].first + identity[i].count; k++)
      InputCheck(Word(text, k) == ours[k], text->path, "the checkpoint has %s %.15g, not %.15g; %s", identity[i].name,
                 identity[i].real ? RealFromBits(Word(text, k)) : (double)Word(text, k),
                 identity[i].real ? RealFromBits(ours[k]) : (double)ours[k], advice);
  InputCheck(Word(text, WORD_DIGEST) == ours[WORD_DIGEST], text->path, "the checkpoint is of another %s; %s",
             s->kind == DOMAIN_GRID     ? "-data"
             : s->kind == DOMAIN_MATRIX ? "matrix or mass matrix, or other -data"
                                        : "graph, Laplacian or coordinates, or other -data",
             advice);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Parse(Text *text, const Settings *s, const Domain *domain, Position *position, char **ours,
                            PetscScalar u[])
{
  const char *theirs = "";

  PetscFunctionBegin;
  PetscCall(TextLoad(s->restart, text));
  PetscCall(CheckIntegrity(text, &theirs));
  PetscCall(CheckIdentity(text, s, domain));
  PetscCall(WriteToText(WriteIdentity, s, ours));
  PetscCall(CompareTexts(text->path, theirs, *ours));
  position->time       = RealFromBits(Word(text, WORD_TIME));
  position->step       = RealFromBits(Word(text, WORD_STEP));
  position->first_step = RealFromBits(Word(text, WORD_FIRST_STEP));
  InputCheck(isfinite(position->time) && isfinite(position->step) && position->step > 0 &&
                 Word(text, WORD_STEPS) < INT_MAX,
             text->path, "%s", "the checkpoint's time or step is meaningless");
  position->steps = (PetscInt)Word(text, WORD_STEPS);
  for (PetscInt k = 0; k < domain->size * s->model.fields; k++)
    u[k] = RealFromBits(Word(text, HEADER_WORDS + (size_t)k));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* On one rank; u is in natural order */
PetscErrorCode CheckpointRead(const Settings *s, const Domain *domain, Position *position, PetscScalar u[])
{
  Text                 text = {0};
  char                *ours = NULL;
  const PetscErrorCode code = Parse(&text, s, domain, position, &ours, u);

  TextDestroy(&text);
  free(ours);
  return code;
}
