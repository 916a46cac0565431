/* A hash table of node names. An integer is its own key, so that large numeric files compare no strings. */
#include <ctype.h>
#include <strings.h>
#include "input.h"

/* This bit marks a key as the hash of a name, and not the value of an integer */
#define NOT_INTEGER ((uint64_t)1 << 63)

typedef struct NameSlot {
  uint64_t key;
  int      number; /* from 1; 0 in an empty slot */
} NameSlot;

static uint64_t Key(const char name[])
{
  uint64_t hash = 0xcbf29ce484222325u; /* FNV-1a, of the name in lower case */
  int64_t  index;

  if (ParseIndex(name, &index)) return (uint64_t)index;
  for (; *name; name++) hash = (hash ^ (unsigned)tolower((unsigned char)*name)) * 0x100000001b3u;
  return hash | NOT_INTEGER;
}

/* The slot that holds the name, or the empty one where it belongs */
static NameSlot *Locate(const NameTable *table, uint64_t key, const char name[])
{
  for (size_t i = RandomBits(key, 0);; i++) {
    NameSlot *slot = &table->slot[i & (table->slots - 1)];

    if (!slot->number) return slot;
    if (slot->key == key && (key < NOT_INTEGER || !strcmp(name, table->name[slot->number - 1]))) return slot;
  }
}

static PetscErrorCode Grow(NameTable *table)
{
  NameSlot    *old   = table->slot;
  const size_t slots = table->slots;

  PetscFunctionBegin;
  table->slots = slots ? 2 * slots : 16;
  PetscCall(PetscRealloc(table->slots / 2 * sizeof(char *), &table->name));
  PetscCall(PetscCalloc1(table->slots, &table->slot));
  for (size_t i = 0; i < slots; i++)
    if (old[i].number) *Locate(table, old[i].key, table->name[old[i].number - 1]) = old[i];
  PetscCall(PetscFree(old));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void NoteTwin(NameTable *table, uint64_t key, const char name[])
{
  for (size_t i = RandomBits(key, 0); !table->twins[0]; i++) {
    const NameSlot *slot = &table->slot[i & (table->slots - 1)];

    if (!slot->number) return;
    if (slot->key != key || strcasecmp(name, table->name[slot->number - 1]) != 0) continue;
    table->twins[0] = table->name[slot->number - 1];
    table->twins[1] = name;
  }
}

/* The table keeps the pointer, not a copy */
PetscErrorCode NameTableAdd(NameTable *table, char *name, int *number)
{
  const uint64_t key = Key(name);
  NameSlot      *slot;

  PetscFunctionBegin;
  if ((size_t)table->count == table->slots / 2) PetscCall(Grow(table));
  slot = Locate(table, key, name);
  if (!slot->number) {
    if (key >= NOT_INTEGER) NoteTwin(table, key, name);
    table->name[table->count++] = name;
    *slot                       = (NameSlot){key, table->count};
  }
  *number = slot->number - 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* -1 if the name is absent */
int NameTableFind(const NameTable *table, const char name[])
{
  return table->slots ? Locate(table, Key(name), name)->number - 1 : -1;
}

typedef struct {
  uint64_t key;
  char    *name;
  int      number;
} Ranked;

static int Compare(const void *left, const void *right)
{
  const Ranked *a = (const Ranked *)left, *b = (const Ranked *)right;

  if (a->key >= NOT_INTEGER && b->key >= NOT_INTEGER) return strcmp(a->name, b->name);
  return (a->key > b->key) - (a->key < b->key);
}

/* Orders the names, integers by value and then the rest by their bytes, and gives each old number's new one */
static PetscErrorCode Sort(NameTable *table, int renumbered[])
{
  Ranked *ranked;

  PetscFunctionBegin;
  PetscCall(PetscFree(table->slot));
  table->slots = 0;
  PetscCall(PetscMalloc1(table->count, &ranked));
  for (int i = 0; i < table->count; i++) ranked[i] = (Ranked){Key(table->name[i]), table->name[i], i};
  qsort(ranked, table->count, sizeof(Ranked), Compare);
  for (int i = 0; i < table->count; i++) {
    table->name[i]               = ranked[i].name;
    renumbered[ranked[i].number] = i;
  }
  PetscCall(PetscFree(ranked));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In UTF-8: an accent that follows its letter, as macOS writes it, and a Latin letter that includes one */
static void WarnOfAccents(const NameTable *table, const char path[])
{
  const char *apart = NULL, *joined = NULL;

  for (int i = 0; i < table->count; i++)
    for (const unsigned char *p = (const unsigned char *)table->name[i]; *p; p++) {
      if ((p[1] & 0xc0) != 0x80) continue;
      if (*p == 0xcc) apart = table->name[i];
      if (*p >= 0xc3 && *p <= 0xc5) joined = table->name[i];
    }
  if (apart && joined)
    Warn("%s: \"%.40s\" and \"%.40s\" encode their accents in two ways, so names that look alike may count as two "
         "nodes; \"uconv -x nfc\" mends the file",
         path, apart, joined);
}

/* Renumbers the entries in the order of the names, which they take over */
PetscErrorCode NameTableRenumber(NameTable *table, const Text *text, Entries *entries)
{
  int *number;

  PetscFunctionBegin;
  if (table->twins[0])
    Warn("%s: \"%.40s\" and \"%.40s\" differ only in letter case, and count as two nodes", text->path, table->twins[0],
         table->twins[1]);
  WarnOfAccents(table, text->path);
  PetscCall(PetscMalloc1(table->count, &number));
  PetscCall(Sort(table, number));
  for (Entry *e = entries->entry; e < entries->entry + entries->count; e++) {
    e->row    = number[e->row];
    e->column = number[e->column];
  }
  PetscCall(PetscFree(number));
  entries->rows = entries->columns = table->count;
  entries->name                    = table->name;
  table->name                      = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void NameTableDestroy(NameTable *table)
{
  (void)PetscFree(table->slot);
  (void)PetscFree(table->name);
}
