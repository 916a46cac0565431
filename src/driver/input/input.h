/*
  Readers of graphs, matrices and tables of node values. They run on one rank and do not communicate.

  Each structure starts zeroed and owns what it points to, so that its Destroy function serves after an error too.
*/
#ifndef EXPRK_DRIVER_INPUT_H
#define EXPRK_DRIVER_INPUT_H

#include "driver/base/base.h"

/* With these, a Laplacian's entries can be counted in an int, as MPI needs */
#define INPUT_MAX_NODES   500000000
#define INPUT_MAX_ENTRIES 800000000
#define TEXT_MAX_FIELDS   100000
#define TEXT_MAX_UNPACKED ((size_t)1 << 35)
#define MAX_HEADER_LINES  10
#define MAX_AXES          5

typedef struct {
  const char *path;
  const char *variable; /* what follows the colon in FILE:NAME, or NULL */
  char       *data;     /* the whole file, and a zero byte */
  size_t      size;
  char       *next;      /* the first line not yet read */
  int         line;      /* the number of the line last read; 0 in a binary file */
  char        separator; /* a space stands for any run of blanks */
  int         count;     /* fields on the line last read; 0 at the end of the file */
  PetscBool   quoted;    /* the first of them was */
  PetscBool   indented;
  int         capacity;
  char      **field;
  char       *comment; /* the last that was passed and has words, after its mark; or NULL */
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
  PetscBool number[4]; /* whether each of the first is one */
} Sample;

PetscErrorCode TextLoad(const char[], Text *);
PetscErrorCode TextDecode(Text *);
PetscErrorCode TextDuplicate(const Text *, Text *);
void           TextDestroy(Text *);
char          *TextCutLine(Text *);
PetscErrorCode TextNextLine(Text *);
PetscErrorCode TextSplit(Text *, char *);
PetscErrorCode TextSplitComment(const Text *, Text *);
PetscErrorCode TextChooseSeparator(Text *, Sample *);
PetscBool      IsComment(const char[]);

PetscBool      ParseIndex(const char[], int64_t *);
PetscBool      ParseReal(const char[], double *);
PetscErrorCode TextGetReal(Text *, const char[], int, double *);
PetscErrorCode TextCheckDecimalMarks(Text *);

typedef struct {
  int       row, column;
  int       line;
  PetscBool reversed; /* of an edge whose ends were swapped */
  double    value;
} Entry;

/* The -graph_* options. Each choice is a place in its list, and 0 is the default. */
#define GRAPH_FORMATS    "auto|edges|adjacency"
#define GRAPH_SYMMETRIES "none|sum|mean|max|min"
#define GRAPH_LAPLACIANS "combinatorial|consensus|normalized|random-walk|walkers"
enum { GRAPH_AUTO, GRAPH_EDGES, GRAPH_ADJACENCY };
enum { SYMMETRIZE_NONE, SYMMETRIZE_SUM, SYMMETRIZE_MEAN, SYMMETRIZE_MAX, SYMMETRIZE_MIN };
enum { LAPLACIAN_COMBINATORIAL, LAPLACIAN_CONSENSUS, LAPLACIAN_NORMALIZED, LAPLACIAN_RANDOM_WALK, LAPLACIAN_WALKERS };

typedef struct {
  int         format, symmetrize, laplacian;
  int         all_components, sum_repeats;
  PetscBool   directed, unweighted;
  PetscInt    skip;    /* lines at the top that are neither empty nor comments */
  const char *columns; /* "SOURCE,TARGET", each a number or a heading; or NULL */
  const char *weights; /* a number, a heading or an attribute; or NULL */
} GraphOptions;

/* What the user is told about a graph's file */
typedef struct {
  size_t    edges, self_loops, zero_weights, repeats;
  int       components;    /* dropped ones */
  int       header_line;   /* the last that was skipped, or 0 */
  int       weight_column; /* of an edge list, from 1; or 0 */
  PetscBool weighted, adjacency;
} GraphNotes;

/* A matrix as its file lists it. An array with more axes has a column for each place on the last. */
typedef struct {
  int        rows, columns;
  int        axes, shape[MAX_AXES]; /* of such an array; else 0 */
  int        mirror; /* 1 or -1 if each entry off the diagonal also stands for its transpose, times this; else 0 */
  int        base;   /* the name of row 0, where there are no names */
  PetscBool  dense;
  char     **name; /* one for each row of an edge list; they point into the Text */
  GraphNotes notes;
  size_t     count, capacity;
  Entry     *entry;
} Entries;

PetscErrorCode EntriesAdd(Entries *, const Text *, int, int, double);
PetscErrorCode EntriesSetShape(Entries *, const Text *, int, const uint64_t[]);
PetscErrorCode EntriesAddItem(Entries *, const Text *, size_t, PetscBool, double);
PetscErrorCode EntriesMirror(const char[], Entries *);
PetscErrorCode EntriesSort(Entries *);
void           EntriesDestroy(Entries *);

/* A text as rows of cells, which point into it. Short rows are filled up with empty cells. */
typedef struct {
  int    rows, columns;
  char **heading; /* NULL without a header */
  char **cell;
  int   *line;
} Sheet;

static inline char *SheetCell(const Sheet *sheet, int i, int j)
{
  return sheet->cell[(size_t)i * sheet->columns + j];
}

PetscErrorCode SheetRead(Text *, Sheet *);
PetscErrorCode SheetCopyCell(const Sheet *, Text *, int, int, int, int, Entries *);
PetscBool      SheetCounts(const Sheet *, int);
void           SheetDestroy(Sheet *);
PetscBool      IsIndexHeading(const char[]);

/* What is looked for in a file that holds several arrays: a square matrix, or else one of these numbers of items */
typedef struct {
  PetscBool square;
  size_t    items[4];
} Sought;

typedef struct {
  const Text   *text;
  const Sought *sought;
  char          all[400], fitting[400]; /* names, for a message */
  int           count;                  /* of those that fit */
  PetscBool     settled;
} Choice;

PetscBool      ChoiceOffer(Choice *, const char[], int, const uint64_t[], PetscBool);
PetscErrorCode ChoiceCheck(const Choice *);

/* HDF5 wants a name for a file in memory, and one that no file on a disk has */
#define IMAGE_NAME "/dev/null/exprk"

typedef PetscErrorCode ArrayReaderFn(Text *, const Sought *, Entries *);

ArrayReaderFn  ReadMatrixMarket, ReadPetscBinary, ReadNumpy, ReadMatlab, ReadHDF5;
PetscBool      IsMatrixMarket(const Text *);
PetscBool      IsPetscBinary(const Text *);
PetscErrorCode ReadIsolated(ArrayReaderFn *, Text *, const Sought *, Entries *);
PetscErrorCode EntriesRead(const char[], const Sought *, Text *, Entries *, PetscBool *);
PetscErrorCode RefuseForeignGraph(const Text *);
PetscBool      MayBeSquare(const Text *);
PetscErrorCode ReadAdjacency(Text *, PetscBool, Entries *, PetscBool *);
PetscErrorCode ReadEdgeList(Text *, const GraphOptions *, Entries *);
PetscErrorCode GenerateScaleFree(PetscInt, PetscInt, PetscInt, Entries *);

/* The columns of an edge list */
enum { SOURCE, TARGET, WEIGHT, ROLES };

typedef struct {
  int       column[ROLES]; /* the weight's is -1 if there is none */
  Sample    last;
  PetscBool headed;      /* a line has named the columns of both ends */
  PetscBool settled;     /* a heading or an option says which column is the first end */
  PetscBool shifted;     /* the header lacks a heading, which is taken to be that of row names */
  PetscBool quoted_rows; /* the first edge starts with a quotation mark */
  PetscBool guessed;     /* nothing says that the weights are weights */
  PetscBool attributes;  /* the weight's column holds networkx's dictionaries */
  int       header_line;
  int       width; /* the number of headings, or 0 */
} Columns;

PetscErrorCode FindColumns(Text *, const GraphOptions *, Columns *);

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
PetscErrorCode NameTableRenumber(NameTable *, const Text *, Entries *);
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
void           RowsDestroy(Rows *);

/* The nodes that are solved for, in the order of their ids, and how the user calls them */
typedef struct {
  int     count;
  int     listed; /* nodes in the file, dropped ones too */
  int    *origin; /* the place of each node among those; NULL if none was dropped */
  int     base;
  char  **name; /* by place in the file; NULL if the name is base + place */
  char   *storage;
  double *degree; /* the sum of the weights of the edges that leave each node of a graph */
} Nodes;

const char *NodeName(const Nodes *, int, char[16]);
const char *ListedName(char *const[], int, int, char[16]);
int         NodeFind(const Nodes *, const char[]);
PetscBool   NameNeedsApostrophe(const char[]);
void        NodesDestroy(Nodes *);

/* Each Laplacian is D^-left (D - W) D^-right, with W or its transpose */
typedef struct {
  PetscBool transposed;
  double    left, right;
} LaplacianForm;

extern const LaplacianForm LaplacianForms[];

PetscErrorCode BuildLaplacian(const Entries *, const double[], int, Nodes *, Rows *);
PetscErrorCode GraphFromEntries(const char[], const GraphOptions *, Entries *, Rows *, Nodes *, GraphNotes *);
PetscErrorCode GraphRead(const char[], const GraphOptions *, Rows *, Nodes *, GraphNotes *);
PetscErrorCode RowsRead(const char[], Rows *);

/* The columns of a table of node values */
typedef struct {
  int                fewest, most;
  const char *const *heading;   /* each may list several, as in "x|lon" */
  int                cells[3];  /* of a grid, on which an array may have its shape; else 0 */
  PetscBool          may_count; /* a column of 1, 2, 3, ... would be no surprise */
} Wanted;

PetscErrorCode SheetToEntries(Text *, const Sheet *, const Nodes *, const Wanted *, Entries *, PetscBool *);
PetscErrorCode NodeValuesRead(const char[], const Nodes *, const Wanted *, double[]);

#endif
