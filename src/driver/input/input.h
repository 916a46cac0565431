/*
  Readers of graphs, matrices and tables of node values. They run on one rank and use no MPI.

  Each structure starts zeroed and owns what it points to, so that its Destroy function serves after an error too.
*/
#ifndef EXPRK_DRIVER_INPUT_H
#define EXPRK_DRIVER_INPUT_H

#include <stdint.h>
#include "sys/compat.h"

/* With these, a Laplacian's entries can be counted in an int, as MPI needs */
#define INPUT_MAX_NODES   500000000
#define INPUT_MAX_ENTRIES 800000000
#define TEXT_MAX_FIELDS   64

typedef struct {
  const char *path;
  char       *data; /* the whole file, and a zero byte */
  size_t      size;
  char       *next;      /* the first line not yet read */
  int         line;      /* the number of the line last read; 0 in a binary file */
  char        separator; /* a space stands for any run of blanks */
  int         count;     /* fields on the line last read; 0 at the end of the file */
  char       *field[TEXT_MAX_FIELDS];
  int         point_line, comma_line, grouped_line; /* where 1.5, 1,5 and either of 1.234 and 1,234 were first seen */
  PetscBool   decimal_seen;                         /* some number's mark cannot be one of thousands */
} Text;

#define InputCheck(condition, path, format, ...) \
  PetscCheck(condition, PETSC_COMM_SELF, PETSC_ERR_USER_INPUT, "%s: " format, path, __VA_ARGS__)
#define LineCheck(condition, text, format, ...) \
  PetscCheck(condition, PETSC_COMM_SELF, PETSC_ERR_USER_INPUT, "%s, line %d: " format, (text)->path, (text)->line, \
             __VA_ARGS__)

/* What a line of data looks like */
typedef struct {
  int       fields;
  PetscBool number[3]; /* whether each of the first is one */
} Sample;

PetscErrorCode TextLoad(const char[], Text *);
PetscErrorCode TextDecode(Text *);
void           TextDestroy(Text *);
PetscErrorCode TextNextLine(Text *);
PetscErrorCode TextSplit(Text *, char *);
PetscErrorCode TextChooseSeparator(Text *, Sample *);
PetscErrorCode TextGetReal(Text *, int, double *);
PetscErrorCode TextCheckDecimalMarks(Text *);
PetscBool      ParseIndex(const char[], int64_t *);
PetscBool      ParseReal(const char[], double *);

typedef struct {
  int    row, column;
  int    line;
  double value;
} Entry;

/* What the user is told about a graph's file */
typedef struct {
  size_t    self_loops, zero_weights, repeats;
  int       components;    /* dropped ones */
  int       header_line;   /* the last that was skipped, or 0 */
  int       weight_column; /* of an edge list, from 1; or 0 */
  char      twins[2][48];  /* two names that differ only in letter case, if there are any */
  PetscBool weighted;
} GraphNotes;

/* A matrix as its file lists it */
typedef struct {
  int        rows, columns;
  int        mirror; /* 1 or -1 if each entry off the diagonal also stands for its transpose, times this; else 0 */
  int        base;   /* the name of row 0, where there are no names */
  PetscBool  dense;
  char     **name; /* one for each row of an edge list; they point into the Text */
  GraphNotes notes;
  size_t     count, capacity;
  Entry     *entry;
} Entries;

PetscErrorCode EntriesAdd(Entries *, const Text *, int, int, double);
PetscErrorCode EntriesSort(Entries *);
void           EntriesDestroy(Entries *);
PetscErrorCode EntriesRead(Text *, Entries *, PetscBool *);

PetscBool      IsMatrixMarket(const Text *);
PetscErrorCode ReadMatrixMarket(Text *, Entries *);
PetscBool      IsPetscBinary(const Text *);
PetscErrorCode ReadPetscBinary(Text *, Entries *);
PetscErrorCode ReadEdgeList(Text *, Entries *);
PetscErrorCode GenerateScaleFree(PetscInt, PetscInt, PetscInt, Entries *);

/* Numbers names in the order in which they are first seen. Names that spell the same integer are one name. */
typedef struct {
  struct NameSlot *slot;
  size_t           slots;
  int              count;
  char           **name;
  const char      *twins[2]; /* two names that differ only in letter case, or NULL */
} NameTable;

PetscErrorCode NameTableAdd(NameTable *, char *, int *);
int            NameTableFind(const NameTable *, const char[]);
PetscErrorCode NameTableSort(NameTable *, int[]);
void           NameTableDestroy(NameTable *);

/* A square matrix in compressed rows, sorted, with every diagonal entry present */
typedef struct {
  PetscInt     n;
  PetscInt    *start, *column;
  PetscScalar *value;
  int          base; /* what the file calls its first row */
} Rows;

PetscErrorCode RowsAllocate(PetscInt, size_t, Rows *);
PetscErrorCode RowsFromEntries(const char[], Entries *, Rows *);
PetscErrorCode RowsRead(const char[], Rows *);
void           RowsDestroy(Rows *);

/* The nodes that are solved for, in the order of their ids, and how the user calls them */
typedef struct {
  int    count;
  int    listed; /* nodes in the file, dropped ones too */
  int   *origin; /* the place of each node among those; NULL if none was dropped */
  int    base;
  char **name; /* by place in the file; NULL if the name is base + place */
  char  *storage;
} Nodes;

const char *NodeName(const Nodes *, int, char[16]);
void        NodesDestroy(Nodes *);

PetscErrorCode GraphFromEntries(const char[], Entries *, Rows *, Nodes *, GraphNotes *);
PetscErrorCode GraphRead(const char[], Rows *, Nodes *, GraphNotes *);

/* The columns of a table of node values, three at most */
typedef struct {
  int                fewest, most;
  const char *const *heading;
} Wanted;

PetscBool      NameNeedsApostrophe(const char[]);
PetscErrorCode NodeValuesRead(const char[], const Nodes *, const Wanted *, double[]);

/* SplitMix64: output `counter` of the stream `seed`, so that any rank can make any part of a random field */
static inline uint64_t RandomBits(uint64_t seed, uint64_t counter)
{
  uint64_t z = seed + (counter + 1) * 0x9e3779b97f4a7c15u;

  z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9u;
  z = (z ^ (z >> 27)) * 0x94d049bb133111ebu;
  return z ^ (z >> 31);
}

static inline uint64_t LoadBigEndian(const void *from, int bytes)
{
  uint64_t word = 0;

  for (int i = 0; i < bytes; i++) word = word << 8 | ((const unsigned char *)from)[i];
  return word;
}

static inline double RealFromBits(uint64_t word)
{
  double x;

  memcpy(&x, &word, sizeof x);
  return x;
}

static inline uint64_t BitsFromReal(double x)
{
  uint64_t word;

  memcpy(&word, &x, sizeof word);
  return word;
}

#endif
