/* The checkpoint file, version 1: big-endian words of 8 bytes, as docs/files.md lays them out */
#include "output.h"

#define MAGIC   "EXPRKCKP"
#define VERSION 1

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
  const Parameters *p        = &s->parameters;
  char              name[24] = "";

  (void)snprintf(name, sizeof name, "%s", s->model->name);
  header[WORD_MAGIC]   = LoadBigEndian(MAGIC, 8);
  header[WORD_VERSION] = VERSION;
  for (int k = 0; k < 3; k++) header[WORD_MODEL + k] = LoadBigEndian(name + 8 * k, 8);
  header[WORD_KIND]    = s->kind;
  header[WORD_DIM]     = s->dim;
  header[WORD_POINTS]  = s->points;
  header[WORD_NODES]   = domain->size;
  header[WORD_FIELDS]  = s->model->fields;
  header[WORD_DIGEST]  = domain->digest;
  header[WORD_EPSILON] = BitsFromReal(p->epsilon);
  for (int k = 0; k < 2; k++) header[WORD_DIFFUSION + k] = BitsFromReal(p->diffusion[k]);
  for (int k = 0; k < 4; k++) header[WORD_RATES + k] = BitsFromReal(p->rate[k]);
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
  PutWord(file, crc, &crc);
}

PetscErrorCode CheckpointSave(const Settings *s, const Domain *domain, const Position *position, Vec u)
{
  Checkpoint c = {.snapshot = {.settings = s, .domain = domain}};

  PetscFunctionBegin;
  PetscCall(CheckFinite(u, position->time));
  DescribeProblem(s, domain, c.header);
  c.header[WORD_TIME]       = BitsFromReal(position->time);
  c.header[WORD_STEP]       = BitsFromReal(position->step);
  c.header[WORD_FIRST_STEP] = BitsFromReal(position->first_step);
  c.header[WORD_STEPS]      = position->steps;
  PetscCall(SnapshotWrite(s->checkpoint, WriteCheckpoint, &c.snapshot, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static uint64_t Word(const Text *text, size_t k)
{
  return LoadBigEndian(text->data + 8 * k, 8);
}

static PetscErrorCode CheckIntegrity(const Text *text)
{
  const size_t words = text->size / 8;

  PetscFunctionBegin;
  InputCheck(!strncmp(text->data, MAGIC, PetscMin(text->size, 8)), text->path, "%s",
             "not a checkpoint of exprk; a plain vector goes to -initial");
  InputCheck(words <= WORD_VERSION || Word(text, WORD_VERSION) == VERSION, text->path,
             "the checkpoint has format version %llu, and this exprk reads version %d",
             (unsigned long long)Word(text, WORD_VERSION), VERSION);
  InputCheck(words > HEADER_WORDS && text->size % 8 == 0 &&
                 words - HEADER_WORDS - 1 == Word(text, WORD_NODES) * Word(text, WORD_FIELDS),
             text->path, "the checkpoint is truncated or damaged: its header does not fit its %zu bytes", text->size);
  InputCheck(Word(text, words - 1) == Crc(0, text->data, text->size - 8), text->path, "%s",
             "the checkpoint is damaged: its checksum is wrong");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckIdentity(const Text *text, const Settings *s, const Domain *domain)
{
  static const char *const kinds[DOMAIN_KINDS] = {"grid", "graph", "matrix"};
  static const char        advice[]            = "restart with the options of the run that wrote it";
  uint64_t                 ours[HEADER_WORDS];

  PetscFunctionBegin;
  DescribeProblem(s, domain, ours);
  for (int k = WORD_MODEL; k < WORD_KIND; k++)
    InputCheck(Word(text, k) == ours[k], text->path, "the checkpoint is of -model %.24s, not %s; %s",
               text->data + 8 * WORD_MODEL, s->model->name, advice);
  InputCheck(Word(text, WORD_KIND) == ours[WORD_KIND], text->path, "the checkpoint is of a %s, not a %s; %s",
             kinds[Word(text, WORD_KIND) % DOMAIN_KINDS], kinds[s->kind], advice);
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(identity); i++)
    for (int k = identity[i].first; k < identity[i].first + identity[i].count; k++)
      InputCheck(Word(text, k) == ours[k], text->path, "the checkpoint has %s %.15g, not %.15g; %s", identity[i].name,
                 identity[i].real ? RealFromBits(Word(text, k)) : (double)Word(text, k),
                 identity[i].real ? RealFromBits(ours[k]) : (double)ours[k], advice);
  InputCheck(Word(text, WORD_DIGEST) == ours[WORD_DIGEST], text->path, "the checkpoint is of another %s; %s",
             s->kind == DOMAIN_MATRIX ? "matrix or mass matrix" : "graph", advice);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Parse(Text *text, const Settings *s, const Domain *domain, Position *position, PetscScalar u[])
{
  PetscFunctionBegin;
  PetscCall(TextLoad(s->restart, text));
  PetscCall(CheckIntegrity(text));
  PetscCall(CheckIdentity(text, s, domain));
  position->time       = RealFromBits(Word(text, WORD_TIME));
  position->step       = RealFromBits(Word(text, WORD_STEP));
  position->first_step = RealFromBits(Word(text, WORD_FIRST_STEP));
  InputCheck(isfinite(position->time) && isfinite(position->step) && position->step > 0 &&
                 Word(text, WORD_STEPS) < INT_MAX,
             text->path, "%s", "the checkpoint's time or step is meaningless");
  position->steps = (PetscInt)Word(text, WORD_STEPS);
  for (PetscInt k = 0; k < domain->size * s->model->fields; k++)
    u[k] = RealFromBits(Word(text, HEADER_WORDS + (size_t)k));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* On one rank; u is in natural order */
PetscErrorCode CheckpointRead(const Settings *s, const Domain *domain, Position *position, PetscScalar u[])
{
  Text                 text = {0};
  const PetscErrorCode code = Parse(&text, s, domain, position, u);

  TextDestroy(&text);
  return code;
}
