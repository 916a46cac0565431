/* Creates the packed copy of a matrix, whose format packed.h describes, and caches it on the matrix */
#include "sparse/packed.h"
#include <petsc/private/petscimpl.h>

enum { MIN_FILLED_LANES = LANES / 3 }; /* a band or a gather with fewer entries costs more than single entries */
enum { HASH_BITS = 10 }; /* the table in which repeated groups of values are found has 2^HASH_BITS places */

/* The cost of a packed product, in the unit of sys/cost.h */
static const PetscReal CostPerSlice  = 3;   /* the loop overhead, and the store of the result */
static const PetscReal CostPerBand   = 1.2; /* one vector load and multiplication */
static const PetscReal CostPerGather = 5;   /* LANES indexed loads, and one multiplication */
static const PetscReal CostPerEntry  = 0.8; /* one scalar multiplication */
static const PetscReal CostPerGroup  = 1.5; /* reading a distinct group of values from memory */

/* A diagonal of the matrix, within one slice */
typedef struct {
  PetscInt    column; /* the column in the first row of the slice */
  PetscInt    filled; /* the number of entries on it */
  PetscScalar values[LANES];
} Diagonal;

typedef struct {
  Packed    p;
  Slice     end;                    /* the numbers of bands, gathers and single entries so far */
  PetscInt  recent[1 << HASH_BITS]; /* the last group with each hash value */
  Diagonal *diagonals;              /* the diagonals of the present slice */
  PetscInt *place;                  /* for each first column, its index in diagonals; may be out of date */
  PetscInt *left[LANES];  /* for each row of the slice, the CSR positions of the entries that are in no band */
  PetscInt  count[LANES]; /* the length of each array in left */
} Packer;

static PetscErrorCode Destroy(ExprkContext context)
{
  Packed p = (Packed)ExprkContextValue(context);

  PetscFunctionBegin;
  PetscCall(PetscFree(p->single_values));
  PetscCall(PetscFree6(p->slices, p->bands, p->gathers, p->entries[0], p->entries[1], p->memory));
  PetscCall(PetscFree(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The index of the group with these values. It is a new one unless the hash table finds an equal one. */
static PetscInt FindOrAddGroup(Packer *k, const PetscScalar v[LANES])
{
  const Packed p = k->p;
  uint64_t     words[LANES * sizeof(*v) / sizeof(uint64_t)], hash = 0;
  PetscInt    *seen;

  memcpy(words, v, sizeof(words));
  for (size_t l = 0; l < PETSC_STATIC_ARRAY_LENGTH(words); l++) hash += words[l] ^ words[l] >> (l + 1);
  seen = &k->recent[hash * 0x9e3779b97f4a7c15U >> (64 - HASH_BITS)];
  if (p->groups && !memcmp((const char *)(p->values + (size_t)LANES * *seen), words, sizeof(words))) return *seen;
  memcpy(p->values + (size_t)LANES * p->groups, words, sizeof(words));
  return *seen = p->groups++;
}

static PetscBool IsBand(const Diagonal *d, PetscInt rows)
{
  return (PetscBool)(d->filled >= MIN_FILLED_LANES && d->column >= 0 && d->column + LANES <= rows);
}

/* Sorts the entries of the slice by diagonals, and makes bands of those that are full enough */
static void PackBands(Packer *k, const Blocks *b, PetscInt first)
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
    k->p->bands[k->end.band++] = (Band){d->column, FindOrAddGroup(k, d->values)};
    left -= d->filled;
  }
  for (int l = 0; l < LANES; l++) {
    k->count[l] = 0;
    for (PetscInt j = start[l]; j < start[l + 1] && left; j++)
      if (!IsBand(&k->diagonals[place[columns[j] - l]], b->rows)) k->left[l][k->count[l]++] = j;
  }
}

/* Makes gathers of the entries that are in no band, one from each row, and single entries of what then remains */
static void PackGathers(Packer *k, const Blocks *b, PetscInt first)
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
      if (filled < MIN_FILLED_LANES && j < k->count[l])
        p->entries[0][k->end.entries[0]++] = (Entry){first + l, g->columns[l], v[l]};
    }
    if (filled >= MIN_FILLED_LANES) p->gathers[k->end.gather++].group = FindOrAddGroup(k, v);
  }
}

static void PackEntries(Packer *k, const Blocks *b, PetscInt block, PetscInt first)
{
  for (PetscInt i = first; i < PetscMin(first + LANES, b->rows); i++)
    for (PetscInt j = b->start[block][i]; j < b->start[block][i + 1]; j++)
      k->p->entries[block][k->end.entries[block]++] = (Entry){i, b->columns[block][j], b->values[block][j]};
}

/* The arrays have room for the worst case; what stays unused is never touched */
static PetscErrorCode Fill(Packed p, const Blocks *b)
{
  const PetscInt slices = (b->rows + LANES - 1) / LANES, inner = b->start[0][b->rows];
  const PetscInt outer = b->count == 2 ? b->start[1][b->rows] : 0, max_groups = inner / MIN_FILLED_LANES + 1;
  Packer         k       = {.p = p};
  PetscInt       longest = 0; /* the most nonzeros in a slice */

  PetscFunctionBegin;
  for (PetscInt i = 0; i + LANES <= b->rows; i += LANES)
    longest = PetscMax(longest, b->start[0][i + LANES] - b->start[0][i]);
  p->groups  = 0;
  p->largest = -1;
  p->filled  = PETSC_TRUE;
  if (!p->slices)
    PetscCall(PetscMalloc6(slices + 1, &p->slices, max_groups, &p->bands, max_groups, &p->gathers, inner,
                           &p->entries[0], outer, &p->entries[1], (size_t)LANES * (max_groups + 1), &p->memory));
  p->values = (PetscScalar *)PackedAlign(p->memory);
  PetscCall(PetscMalloc3((size_t)LANES * longest + 1, &k.left[0], longest, &k.diagonals, b->rows + LANES, &k.place));
  PetscCall(PetscArrayzero(k.place, b->rows + LANES));
  for (PetscInt l = 1; l < LANES; l++) k.left[l] = k.left[l - 1] + longest;
  for (PetscInt first = 0; first < b->rows; first += LANES) {
    p->slices[first / LANES] = k.end;
    if (first + LANES <= b->rows) {
      PackBands(&k, b, first);
      PackGathers(&k, b, first);
    } else PackEntries(&k, b, 0, first);
    if (outer) PackEntries(&k, b, 1, first);
  }
  p->slices[slices] = k.end;
  PetscCall(PetscFree3(k.left[0], k.diagonals, k.place));
  p->flops = 2.0 * (inner + outer);
  p->cost  = COST_CALL + CostPerSlice * slices + CostPerBand * k.end.band + CostPerGather * k.end.gather +
            CostPerGroup * p->groups + CostPerEntry * (k.end.entries[0] + k.end.entries[1]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Finds or creates the object that A caches, which may not be filled yet. It is NULL unless A is AIJ on the host. */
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
    (*packed)->state  = state;
    (*packed)->filled = PETSC_FALSE;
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

/* The packed copy of a square matrix. It is valid until A changes, and is NULL if A cannot be packed. */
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

/* Drops the packed copy, for a matrix whose state may not show the next change. A may be NULL. */
PetscErrorCode SparseUnpack(Mat A)
{
  PetscFunctionBegin;
  if (A) PetscCall(PetscObjectCompose((PetscObject)A, "exprk packed", NULL));
  if (A) PetscCall(BlocksForgetGhosts(A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The cost of a product, on the slowest rank */
PetscReal PackedCost(Packed packed)
{
  return packed->cost;
}
