/* Making the packed copy of a matrix */
#include "sparse/packed.h"
#include <petsc/private/petscimpl.h>

enum { LEAST_LANES = LANES / 3 }; /* that a band or a gather must fill */
enum { RECENT_BITS = 10 };        /* so many groups of values are searched for a repeat */
/* The costs of a slice, of its entries of each kind, and of a group of values that has to be streamed */
static const PetscReal PerSlice = 3, PerBand = 1.2, PerGather = 5, PerLoose = 0.8, PerGroup = 1.5;

/* A diagonal that the slice reaches */
typedef struct {
  PetscInt    column, filled; /* of its first lane; its entries */
  PetscScalar values[LANES];
} Diagonal;

typedef struct {
  Packed    p;
  Slice     end;                       /* of the entries so far */
  PetscInt  recent[1 << RECENT_BITS];  /* groups, by their hash */
  Diagonal *diagonals;                 /* of this slice, */
  PetscInt *place;                     /* and where each column is among them, if it is */
  PetscInt *left[LANES], count[LANES]; /* the places in the block of the entries that no band has taken */
} Packer;

static PetscErrorCode Destroy(ExprkContext context)
{
  Packed p = (Packed)ExprkContextValue(context);

  PetscFunctionBegin;
  PetscCall(PetscFree(p->singles));
  PetscCall(PetscFree6(p->slices, p->bands, p->gathers, p->loose[0], p->loose[1], p->memory));
  PetscCall(PetscFree(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The group of these values, which is a new one unless they have come up recently */
static PetscInt Intern(Packer *k, const PetscScalar v[LANES])
{
  const Packed p = k->p;
  uint64_t     words[LANES * sizeof(*v) / sizeof(uint64_t)], hash = 0;
  PetscInt    *seen;

  memcpy(words, v, sizeof(words));
  for (size_t l = 0; l < PETSC_STATIC_ARRAY_LENGTH(words); l++) hash += words[l] ^ words[l] >> (l + 1);
  seen = &k->recent[hash * 0x9e3779b97f4a7c15U >> (64 - RECENT_BITS)];
  if (p->groups && !memcmp((const char *)(p->values + (size_t)LANES * *seen), words, sizeof(words))) return *seen;
  memcpy(p->values + (size_t)LANES * p->groups, words, sizeof(words));
  return *seen = p->groups++;
}

static PetscBool IsBand(const Diagonal *d, PetscInt rows)
{
  return (PetscBool)(d->filled >= LEAST_LANES && d->column >= 0 && d->column + LANES <= rows);
}

/* Sorts the entries by their diagonals */
static void TakeBands(Packer *k, const Blocks *b, PetscInt first)
{
  const PetscInt *start = b->start[0] + first, *columns = b->columns[0];
  PetscInt       *place = k->place + LANES, n = 0, left = start[LANES] - start[0];

  for (int l = 0; l < LANES; l++) {
    for (PetscInt j = start[l]; j < start[l + 1]; j++) {
      const PetscInt column = columns[j] - l;

      if (place[column] >= n || k->diagonals[place[column]].column != column)
        k->diagonals[place[column] = n++] = (Diagonal){.column = column};
      k->diagonals[place[column]].values[l] = b->values[0][j];
      k->diagonals[place[column]].filled++;
    }
  }
  for (const Diagonal *d = k->diagonals; d < k->diagonals + n; d++) {
    if (!IsBand(d, b->rows)) continue;
    k->p->bands[k->end.band++] = (Band){d->column, Intern(k, d->values)};
    left -= d->filled;
  }
  for (int l = 0; l < LANES; l++) {
    k->count[l] = 0;
    for (PetscInt j = start[l]; j < start[l + 1] && left; j++)
      if (!IsBand(&k->diagonals[place[columns[j] - l]], b->rows)) k->left[l][k->count[l]++] = j;
  }
}

/* What the bands have left, across the rows */
static void TakeRest(Packer *k, const Blocks *b, PetscInt first)
{
  const Packed p = k->p;

  for (PetscInt j = 0, filled = 1; filled; j++) {
    PetscScalar v[LANES];
    Gather     *g = &p->gathers[k->end.gather];

    filled = 0;
    for (PetscInt l = 0; l < LANES; l++) filled += j < k->count[l];
    for (PetscInt l = 0; l < LANES && filled; l++) {
      g->columns[l] = j < k->count[l] ? b->columns[0][k->left[l][j]] : first + l;
      v[l]          = j < k->count[l] ? b->values[0][k->left[l][j]] : 0;
      if (filled < LEAST_LANES && j < k->count[l])
        p->loose[0][k->end.loose[0]++] = (Loose){first + l, g->columns[l], v[l]};
    }
    if (filled >= LEAST_LANES) p->gathers[k->end.gather++].group = Intern(k, v);
  }
}

static void TakeLoose(Packer *k, const Blocks *b, PetscInt block, PetscInt first)
{
  for (PetscInt i = first; i < PetscMin(first + LANES, b->rows); i++)
    for (PetscInt j = b->start[block][i]; j < b->start[block][i + 1]; j++)
      k->p->loose[block][k->end.loose[block]++] = (Loose){i, b->columns[block][j], b->values[block][j]};
}

/* The arrays have room for the worst case; what stays unused is never touched */
static PetscErrorCode Fill(Packed p, const Blocks *b)
{
  const PetscInt slices = (b->rows + LANES - 1) / LANES, inner = b->start[0][b->rows];
  const PetscInt outer = b->count == 2 ? b->start[1][b->rows] : 0, most = inner / LEAST_LANES + 1;
  Packer         k       = {.p = p};
  PetscInt       longest = 0; /* slice */

  PetscFunctionBegin;
  for (PetscInt i = 0; i + LANES <= b->rows; i += LANES)
    longest = PetscMax(longest, b->start[0][i + LANES] - b->start[0][i]);
  p->groups = 0, p->largest = -1, p->filled = PETSC_TRUE;
  if (!p->slices)
    PetscCall(PetscMalloc6(slices + 1, &p->slices, most, &p->bands, most, &p->gathers, inner, &p->loose[0], outer,
                           &p->loose[1], (size_t)LANES * (most + 1), &p->memory));
  p->values = (PetscScalar *)PackedAlign(p->memory);
  PetscCall(PetscMalloc3((size_t)LANES * longest + 1, &k.left[0], longest, &k.diagonals, b->rows + LANES, &k.place));
  PetscCall(PetscArrayzero(k.place, b->rows + LANES));
  for (PetscInt l = 1; l < LANES; l++) k.left[l] = k.left[l - 1] + longest;
  for (PetscInt first = 0; first < b->rows; first += LANES) {
    p->slices[first / LANES] = k.end;
    if (first + LANES <= b->rows) {
      TakeBands(&k, b, first);
      TakeRest(&k, b, first);
    } else TakeLoose(&k, b, 0, first);
    if (outer) TakeLoose(&k, b, 1, first);
  }
  p->slices[slices] = k.end;
  PetscCall(PetscFree3(k.left[0], k.diagonals, k.place));
  p->flops = 2.0 * (inner + outer);
  p->cost  = COST_CALL + PerSlice * slices + PerBand * k.end.band + PerGather * k.end.gather + PerGroup * p->groups +
            PerLoose * (k.end.loose[0] + k.end.loose[1]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The record that A keeps, which may not be filled yet; NULL unless A is plain AIJ */
PetscErrorCode PackedFind(Mat A, Packed *packed)
{
  PetscContainer   owner;
  PetscObjectState state, pattern;
  PetscBool        plain;

  PetscFunctionBegin;
  *packed = NULL;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)A, &plain, MATSEQAIJ, MATMPIAIJ, ""));
  if (!plain) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectStateGet((PetscObject)A, &state));
  PetscCall(PetscObjectQuery((PetscObject)A, "exprk packed", (PetscObject *)&owner));
  if (owner) PetscCall(PetscContainerGetPointer(owner, (void **)packed));
  if (owner && (*packed)->state == state) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetNonzeroState(A, &pattern));
  if (owner && (*packed)->pattern == pattern) {
    (*packed)->state = state, (*packed)->filled = PETSC_FALSE;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (owner) PetscCall(SparseUnpack(A));
  PetscCall(PetscNew(packed));
  **packed = (struct _n_Packed){.A = A, .state = state, .pattern = pattern};
  PetscCall(PetscContainerCreate(PETSC_COMM_SELF, &owner));
  PetscCall(PetscContainerSetPointer(owner, *packed));
  PetscCall(PetscContainerSetCtxDestroy(owner, Destroy));
  PetscCall(PetscObjectCompose((PetscObject)A, "exprk packed", (PetscObject)owner));
  PetscCall(PetscContainerDestroy(&owner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The copy, for a square matrix. It holds until A changes, and is NULL if A cannot be packed. */
PetscErrorCode SparsePack(Mat A, Packed *packed)
{
  Blocks b;

  PetscFunctionBegin;
  PetscCall(PackedFind(A, packed));
  if (!*packed || (*packed)->filled) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(BlocksGet(A, &b));
  (*packed)->parallel = (PetscBool)(b.count == 2);
  PetscCall(Fill(*packed, &b));
  PetscCall(BlocksRestore(&b));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &(*packed)->cost, 1, MPIU_REAL, MPIU_MAX, PetscObjectComm((PetscObject)A)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a matrix that may have changed without raising its state, or that goes back to its owner; it may be NULL */
PetscErrorCode SparseUnpack(Mat A)
{
  PetscFunctionBegin;
  if (A) PetscCall(PetscObjectCompose((PetscObject)A, "exprk packed", NULL));
  if (A) PetscCall(BlocksForgetGhosts(A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of a product, on the slowest rank */
PetscReal PackedCost(Packed packed)
{
  return packed->cost;
}
