/*
  A model: species that diffuse, are advected, react or follow any equation, built in or read from a file.

  Every rank holds and parses all of it, so a fault in a file is raised on all alike.
*/
#ifndef EXPRK_DRIVER_MODEL_H
#define EXPRK_DRIVER_MODEL_H

#include "driver/input/input.h"
#include "driver/model/expression.h"

/* Limits on a model file, which bound the memory and the recursion that a damaged one can cause */
#define MODEL_MAX_BYTES   1000000
#define MODEL_MAX_LINES   5000
#define FORMULA_MAX_BYTES 4000
#define FORMULA_MAX_DEPTH 64
#define NAME_MAX_BYTES    48

typedef enum { DOMAIN_GRID, DOMAIN_GRAPH, DOMAIN_MATRIX, DOMAIN_KINDS } DomainKind;

/* Beyond its dimensions, a grid has one cell */
typedef struct {
  PetscInt  dim; /* 0 off a grid */
  PetscInt  cells[3];
  PetscReal lower[3], upper[3];
} Box;

#define REDUCTIONS "mean|sum|integral|min|max"
typedef enum { REDUCE_NONE = -1, REDUCE_MEAN, REDUCE_SUM, REDUCE_INTEGRAL, REDUCE_MIN, REDUCE_MAX } Reduction;

/* The line of what comes from an option */
enum { LINE_OF_DATA = -1, LINE_OF_SET };

/* An expression. Others may use it by its name if that has no dot and no prime. */
typedef struct Formula {
  char            *name, *text;
  int              line, node; /* in the graph of the scope */
  double           value;      /* of a constant or a total */
  struct Formula **need;       /* the formulas that it names */
  int              needs;
  unsigned         uses;
  Reduction        reduction; /* makes it a total over all nodes of the formula before it */
  int              state;
  PetscBool        named;   /* another formula uses it */
  PetscBool        reached; /* the lines of a species depend on it */
} Formula;

/* Formulas, and the place, time and state at which they are evaluated */
typedef struct {
  const char  *path;
  Graph        graph;
  Formula    **formula;
  int          count, fields;
  char       **field;
  unsigned    *bc_mask; /* of each species */
  double     **data;    /* the values of each file of -data, in natural order */
  double     **totals;  /* by formula */
  double       t;
  PetscScalar *u;
  Site         site;
  uint64_t     seed, stamp;
  int          streams, files; /* the numbers of random fields and of -data files */
} Scope;

/* Where a line came from, for messages */
const char *Origin(const char[], int, Path);

#define ModelCheck(condition, path, line, format, ...) \
  PetscCheck(condition, PETSC_COMM_SELF, PETSC_ERR_USER_INPUT, "%s: " format, Origin(path, line, (Path){0}), \
             __VA_ARGS__)

char          *FindTopLevel(char *, const char[]);
PetscErrorCode Normalize(const char[], int, const char[], int *, char **);

PetscErrorCode RefuseVariable(const Scope *, const Formula *, const char[]);
PetscErrorCode CheckCall(const Scope *, const Formula *, const char[], char *);

PetscErrorCode ScopeAdd(Scope *, const char[], const char[], int, Formula **);
PetscErrorCode ScopeAddNumber(Scope *, double, Formula **);
PetscErrorCode ScopeAddData(Scope *, const char[]);
PetscErrorCode ScopeAddObservable(Scope *, const char[], const char[], int, Formula **);
PetscErrorCode ScopeCompile(Scope *);
Leaves         ScopeLeaves(const Scope *, double, const Site[], const PetscScalar[]);
void           ScopeMove(Scope *, double, const Site *, const PetscScalar[]);
double         ScopeEvaluateNode(Scope *, int);
double         ScopeEvaluate(Scope *, const Formula *);
void           ScopeDestroy(Scope *);

/* The condition on one side of a grid: a u + b du/dn = data, with the outward normal */
#define BOUNDARY_KINDS "noflux|periodic|dirichlet|neumann|robin"
#define SIDES          "left|right|bottom|top|back|front"
typedef enum { BOUNDARY_NO_FLUX, BOUNDARY_PERIODIC, BOUNDARY_DIRICHLET, BOUNDARY_NEUMANN, BOUNDARY_ROBIN } BoundaryKind;

typedef struct {
  BoundaryKind kind;
  Formula     *a, *b, *data;
  int          line;
} BoundaryCondition;

/* A formula that is NULL is zero */
typedef struct {
  Formula          *diffusion[3], *velocity[3], *reaction, *equation, *initial; /* the equation is the line u' = ... */
  BoundaryCondition boundary[6];
  PetscBool         positive; /* the reaction divides by it */
} Species;

/* The options of the built-in models; zero where a model has no such parameter */
#define MAX_RATES 4
typedef struct {
  PetscReal diffusion[2], epsilon, rate[MAX_RATES];
} Parameters;

typedef struct {
  char *key, *value;
  int   number; /* 0 if it came from -set */
} Line;

/* NAME=FILE of the option -data */
typedef struct {
  char *name, *path;
} DataFile;

typedef struct Model Model;

/* Sets the initial state at one node; the integer is the number of nodes */
typedef void InitialFn(const Model *, const Site *, PetscInt, PetscScalar[]);
/* g, or its derivative by rows, at one time and at the given number of nodes */
typedef void ReactionFn(const Model *, PetscReal, PetscInt, const Site[], const PetscScalar[], PetscScalar[]);

struct Model {
  Path        name;
  PetscBool   built_in;
  Parameters  parameters;
  PetscInt    fields;
  Species    *species; /* their names are in the scope */
  Scope      *scope;
  Box         box;                  /* 0 for a dimension or a number of cells that is left to the command */
  PetscReal   end, step, tolerance; /* the last may be 0 */
  int         observables;
  Formula   **observable;
  int         lines;
  Line       *line;
  DataFile   *data;                       /* scope->files of them */
  char       *text, *changes, *data_text; /* what the lines and those point into */
  InitialFn  *initial;
  ReactionFn *reaction, *derivative;  /* or NULL */
  Kernel      reactions, derivatives; /* of a file: the right-hand sides without operators, and their derivatives */
};

/* The formulas of a species: 3 diffusivities, 3 velocities, 2 right-hand sides and 3 on each side */
enum { SPECIES_FORMULAS = 26 };

PetscErrorCode ModelAddSpecies(Model *, const char[], int *);
PetscErrorCode ModelUseBuiltIn(const char[], DomainKind, Model *);
PetscErrorCode ModelReadLines(Model *);
PetscErrorCode ModelApplyChanges(Model *, const char[]);
PetscErrorCode ModelListData(Model *, const char[]);
PetscBool      ModelHasData(const Model *, const char[]);
PetscErrorCode ModelParse(Model *);
PetscErrorCode ModelUseFormulas(Model *);
PetscErrorCode ModelSumRightHandSides(const Model *, unsigned, int[]);
int            SpeciesListFormulas(const Species *, const Formula *[SPECIES_FORMULAS]);
PetscErrorCode ModelCollectNodes(const Model *, int *, int **);
PetscBool      SpeciesMoves(const Species *);
unsigned       SpeciesOperatorUses(const Species *);
const Formula *ModelFindUse(const Model *, PetscBool, unsigned);
PetscErrorCode ModelCreate(const char[], const char[], DomainKind, Model *);
void           ModelWriteBox(FILE *, const Box *);
void           ModelWriteIdentity(FILE *, const Model *);
void           ModelWrite(FILE *, const Model *);
void           ModelDestroy(Model *);

#endif
