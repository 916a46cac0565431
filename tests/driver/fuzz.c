/* Damaged files: each reader gives a sound result or an error about the input, and leaks nothing. -seed, -rounds. */
// TEST: -rounds 2000
#include "driver/output/output.h"
#include "samples.h"

#define ROOM 16384

typedef struct {
  unsigned char bytes[ROOM];
  size_t        size;
} Bytes;

static uint64_t stream, draws;
static Bytes    samples[8]; /* of -samples, in formats that only other programs write */
static PetscInt sample_count = 8;

static size_t Below(size_t n)
{
  return RandomBits(stream, draws++) % n;
}

static void Splice(Bytes *b, size_t at, size_t removed, const void *added, size_t count)
{
  if (b->size + count > ROOM) return;
  memmove(b->bytes + at + count, b->bytes + at + removed, b->size - at - removed);
  memcpy(b->bytes + at, added, count);
  b->size += count - removed;
}

static void PutWords(Bytes *b, int width, size_t count, const uint64_t words[])
{
  for (size_t k = 0; k < count; k++)
    for (int i = width - 1; i >= 0; i--) b->bytes[b->size++] = (unsigned char)(words[k] >> 8 * i);
}

/* Appends a random expression. In the forms, @ stands for another. */
static void PutExpression(Bytes *b, int depth)
{
  static const char *const forms[] = {"u",
                                      "v",
                                      "k",
                                      "t",
                                      "x",
                                      "2",
                                      "0",
                                      "normal()", /* those that follow have parts */
                                      "laplace(@)",
                                      "diffuse(@,@)",
                                      "dx(@)",
                                      "dy(@*dy(@)-@)",
                                      "neighbors(@)",
                                      "@+@",
                                      "@*@",
                                      "-@/@",
                                      "@^@",
                                      "(@<@?@:@)",
                                      "max(@,@,@)",
                                      "mod(@,@)",
                                      "sqrt(@)",
                                      "@&&@"};

  for (const char *p = forms[Below(depth ? PETSC_STATIC_ARRAY_LENGTH(forms) : 8)]; *p; p++) {
    if (*p == '@') PutExpression(b, depth - 1);
    else Splice(b, b->size, 0, p, 1);
  }
}

static void PutEquations(Bytes *b)
{
  static const char *const lines[] = {
      "k = t*x\nu.diffusion = 1, k\nv.boundary.top = dirichlet 1\nu' = ", "\nv' = ", "\nv.reaction = "};

  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(lines); k++) {
    Splice(b, b->size, 0, lines[k], strlen(lines[k]));
    PutExpression(b, (int)Below(8));
  }
}

/* A sound file of some format */
static void Choose(Bytes *b)
{
  const uint64_t one = BitsFromReal(1), ones[] = {one, one, one, one, one, one, one, one};
  const uint64_t matrix[] = {MAT_FILE_CLASSID, 3, 3, 4, 1, 2, 1, 1, 0, 2, 1}, vector[] = {VEC_FILE_CLASSID, 8};
  const uint64_t checkpoint[22] = {LoadBigEndian("EXPRKCKP", 8), 1 + Below(2), [8] = 1, 1};
  const char    *text           = Below(3) ? graphs[Below(PETSC_STATIC_ARRAY_LENGTH(graphs))].text
                                           : tables[Below(PETSC_STATIC_ARRAY_LENGTH(tables))];
  const size_t   form           = Below(13);

  b->size = 0;
  if (sample_count && !Below(20)) *b = samples[Below(sample_count)];
  else if (form > 9) PutEquations(b);
  else if (form > 7) Splice(b, 0, 0, model_text, strlen(model_text));
  else if (form < 2) {
    PutWords(b, 4 << Below(2), form ? 2 : 11, form ? vector : matrix);
    PutWords(b, 8, form ? 8 : 4, ones);
  } else if (form == 2) {
    PutWords(b, 8, 22, checkpoint);
    PutWords(b, 8, 2, ones);
  } else if (form == 3)
    for (; *text; text++) PutWords(b, 2, 1, &(uint64_t){(unsigned char)*text});
  else Splice(b, 0, 0, text, strlen(text));
}

static void Mutate(Bytes *b)
{
  static const char *const pieces[] = {"\n",
                                       "\r",
                                       " ",
                                       "\t",
                                       ",",
                                       ";",
                                       "\"",
                                       "'=",
                                       "#",
                                       "%",
                                       "-",
                                       "0",
                                       "7",
                                       ".",
                                       "1e308",
                                       "999",
                                       "2147483648",
                                       "99999999999999999999",
                                       "\xc2\xa0",
                                       "\xff\xfe",
                                       "source",
                                       "weight",
                                       "x",
                                       "(",
                                       ")",
                                       "{",
                                       "=",
                                       "\\",
                                       "?",
                                       "sum(",
                                       "random()",
                                       "u.",
                                       "u'=",
                                       "laplace(",
                                       "dx(",
                                       "diffuse(u,",
                                       "neighbors(u)",
                                       "*dy(u)",
                                       "^"};
  const size_t             at = Below(b->size + 1), length = Below(PetscMin(b->size - at, 12) + 1);
  const char              *piece = pieces[Below(PETSC_STATIC_ARRAY_LENGTH(pieces))];
  const unsigned char      byte  = (unsigned char)Below(Below(2) ? 256 : 5);
  const Bytes              copy  = *b;

  /* A binary file survives only a change that keeps its length */
  switch (memchr(b->bytes, 0, b->size) && Below(4) ? 5 : Below(6)) {
  case 0:
    b->size = at;
    break;
  case 1:
    Splice(b, at, length, "", 0);
    break;
  case 2:
    Splice(b, Below(b->size + 1), 0, copy.bytes + at, length);
    break;
  case 3:
    Splice(b, at, 0, piece, strlen(piece));
    break;
  default:
    Splice(b, at, at < b->size, &byte, 1);
  }
}

static PetscErrorCode CheckRows(const Rows *rows)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < rows->n; i++) {
    PetscInt previous = -1, diagonals = 0;

    for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; previous = rows->column[k++]) {
      Check(rows->column[k] > previous && rows->column[k] < rows->n);
      diagonals += rows->column[k] == i;
    }
    Check(diagonals == 1);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A model that was accepted can be evaluated and differentiated */
static PetscErrorCode UseModel(Model *model)
{
  Graph       *graph  = &model->scope->graph;
  const size_t fields = model->fields;
  PetscScalar *u, *dg;
  Partial     *partials;
  int         *rhs, count;

  PetscFunctionBegin;
  ScopeMove(model->scope, 1, NULL, NULL);
  for (int k = 0; k < model->scope->count; k++) (void)ScopeEvaluate(model->scope, model->scope->formula[k]);
  PetscCall(PetscCalloc3(fields, &u, fields * fields, &dg, fields, &rhs));
  model->derivative(model, 1, 1, &model->scope->site, u, dg);
  model->box.dim = 2;
  PetscCall(ModelSumRightHandSides(model, USES_OPERATOR, rhs));
  PetscCall(GraphDifferentiate(graph, (int)fields, rhs, &count, &partials));
  for (int k = 0; k < count; k++) Check(graph->node[partials[k].node].depth <= OPERATOR_MAX_DEPTH);
  PetscCall(PetscFree(partials));
  PetscCall(PetscFree3(u, dg, rhs));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadModel(void)
{
  Model          model = {0};
  PetscErrorCode code  = ModelCreate("f", NULL, DOMAIN_GRID, &model);

  if (!code) code = UseModel(&model);
  ModelDestroy(&model);
  return code;
}

static PetscErrorCode ReadEveryWay(const Nodes known[2], int *accepted)
{
  static const Settings settings = {.model = {.built_in = PETSC_TRUE, .fields = 1}, .restart = "f"};
  const GraphOptions    unusual  = {.format         = Below(3),
                                    .laplacian      = Below(5),
                                    .all_components = Below(2),
                                    .directed       = Below(2),
                                    .skip           = !Below(4),
                                    .columns        = Below(4) ? NULL : "2,source",
                                    .weights        = Below(4) ? NULL : "3"};
  const Domain          domain   = {.size = 1};
  Rows                  rows[2]  = {{0}};
  Nodes                 nodes    = {0};
  GraphNotes            notes    = {0};
  Position              position;
  PetscScalar           state;
  double                values[8];
  char                  message[2048];
  PetscErrorCode        code[6];

  PetscFunctionBegin;
  PetscCall(PetscPushErrorHandler(KeepMessage, message));
  code[0] = GraphRead("f", Below(3) ? &usual : &unusual, &rows[0], &nodes, &notes);
  code[1] = RowsRead("f", &rows[1]);
  code[2] = NodeValuesRead("f", &known[0], &pairs, values);
  code[3] = NodeValuesRead("f", &known[1], &pairs, values);
  code[4] = CheckpointRead(&settings, &domain, &position, &state);
  code[5] = ReadModel();
  PetscCall(PetscPopErrorHandler());
  for (int k = 0; k < 6; k++) {
    Check(!code[k] || code[k] == PETSC_ERR_USER_INPUT);
    *accepted += !code[k];
    if (k < 2 && !code[k]) PetscCall(CheckRows(&rows[k]));
    if (k < 2) RowsDestroy(&rows[k]);
  }
  NodesDestroy(&nodes);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LoadSamples(void)
{
  char *paths[8];

  PetscFunctionBegin;
  PetscCall(PetscOptionsGetStringArray(NULL, NULL, "-samples", paths, &sample_count, NULL));
  for (PetscInt k = 0; k < sample_count; k++) {
    FILE *file = fopen(paths[k], "rb");

    Check(file);
    samples[k].size = fread(samples[k].bytes, 1, ROOM, file);
    Check(!fclose(file) && samples[k].size < ROOM);
    PetscCall(PetscFree(paths[k]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscInt rounds = 1000, seed = 0;
  Nodes    known[2] = {{0}};
  Bytes    file     = {{0}};
  int      accepted = 0;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-rounds", &rounds, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-seed", &seed, NULL));
  PetscCall(LoadSamples());
  Check(PETSC_STDERR = fopen("warnings", "w"));
  stream = RandomBits(seed, 0);
  PetscCall(LoadNodes(graphs[1].text, &known[0]));
  PetscCall(LoadNodes("1 2\n2 3\n3 4\n6 z\n", &known[1]));
  for (PetscInt round = 0; round < rounds; round++) {
    Choose(&file);
    for (size_t k = Below(5); k > 0; k--) Mutate(&file);
    PetscCall(SaveBytes("f", file.bytes, file.size));
    PetscCall(ReadEveryWay(known, &accepted));
  }
  Check(accepted > rounds / 20); /* or the damage is too heavy to reach far into the readers */
  PetscCall(PetscPrintf(PETSC_COMM_SELF, "%" PetscInt_FMT " files, %d readings accepted\n", rounds, accepted));
  for (int k = 0; k < 2; k++) NodesDestroy(&known[k]);
  PetscCall(PetscFinalize());
  return 0;
}
