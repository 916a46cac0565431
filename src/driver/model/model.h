/*
  A model: species that diffuse, drift and react, built in or read from a file.

  Every rank holds and parses all of it, so a fault in a file is raised on all alike.
*/
#ifndef EXPRK_DRIVER_MODEL_H
#define EXPRK_DRIVER_MODEL_H

#include "driver/input/input.h"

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

/* A node, the centre of a cell, or that of a face */
typedef struct {
  double x[3], node, degree;
  double index; /* in natural order */
} Site;

/* What a formula's value depends on */
enum {
  USES_X       = 1 << 0, /* and the next two for y and z */
  USES_NODE    = 1 << 3,
  USES_DEGREE  = 1 << 4,
  USES_NOISE   = 1 << 5,
  USES_TIME    = 1 << 6,
  USES_SPECIES = 1 << 7,
  USES_TOTALS  = 1 << 8,
  USES_AXES    = 7 * USES_X,
  USES_PLACE   = USES_AXES | USES_NODE | USES_DEGREE | USES_NOISE
};

#define REDUCTIONS "mean|sum|integral|min|max"
typedef enum { REDUCE_NONE = -1, REDUCE_MEAN, REDUCE_SUM, REDUCE_INTEGRAL, REDUCE_MIN, REDUCE_MAX } Reduction;

/* An expression. Others may use it by its name if that has no dot. */
typedef struct Formula {
  char            *name, *text;
  int              line; /* 0 if it came from -set */
  unsigned         uses;
  double           value;
  void            *parser; /* NULL if the value is constant, or set from outside */
  struct Formula **need;   /* the formulas that it names */
  int              needs;
  Reduction        reduction; /* makes it a total over all nodes of the formula before it */
  uint64_t         stamp;     /* of the scope, when the value was computed */
  int              state;
  PetscBool        reached;
} Formula;

/* Formulas, and the place, time and state at which they are evaluated */
typedef struct {
  const char *path;
  int         count;
  Formula   **formula;
  int         fields;
  char      **field;
  double      t, *u;
  Site        site;
  uint64_t    seed, stamp;
  int         streams; /* of random numbers */
} Scope;

/* Where a line came from, for messages */
const char *Origin(const char[], int, Path);

#define ModelCheck(condition, path, line, format, ...) \
  PetscCheck(condition, PETSC_COMM_SELF, PETSC_ERR_USER_INPUT, "%s: " format, Origin(path, line, (Path){0}), \
             __VA_ARGS__)

size_t         NameLength(const char[]);
char          *NextToken(char *);
char          *FindTopLevel(char *, const char[]);
PetscErrorCode Normalize(const char[], int, const char[], int *, char **);

PetscErrorCode ParserCreate(Scope *, Formula *);
void           ParserBind(Formula *, const char[], double *);
PetscErrorCode ParserCompile(const Scope *, Formula *);
PetscErrorCode ParserCheckFunction(const Scope *, const Formula *, const char[]);
double         ParserEvaluate(const Formula *);
void           ParserDestroy(Formula *);

PetscErrorCode ScopeAdd(Scope *, const char[], const char[], int, Formula **);
PetscErrorCode ScopeAddNumber(Scope *, double, Formula **);
PetscErrorCode ScopeAddObservable(Scope *, const char[], const char[], int, Formula **);
PetscErrorCode ScopeCompile(Scope *);
void           ScopeMove(Scope *, double, const Site *, const PetscScalar[]);
double         ScopeEvaluate(Scope *, Formula *);
void           ScopeDestroy(Scope *);

/* A side of a grid: a u + b du/dn = data, with the outward normal */
#define WALL_KINDS "noflux|periodic|dirichlet|neumann|robin"
#define SIDES      "left|right|bottom|top|back|front"
typedef enum { WALL_NO_FLUX, WALL_PERIODIC, WALL_DIRICHLET, WALL_NEUMANN, WALL_ROBIN } WallKind;

typedef struct {
  WallKind kind;
  Formula *a, *b, *data;
  int      line;
} Wall;

/* A formula that is NULL is zero */
typedef struct {
  Formula  *diffusion, *velocity[3], *reaction, *initial;
  Wall      wall[6];
  PetscBool positive; /* the reaction divides by it */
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

typedef struct Model Model;

/* The state at one of so many nodes */
typedef void InitialFn(const Model *, const Site *, PetscInt, PetscScalar[]);
/* g at a time and at so many nodes */
typedef void ReactionFn(const Model *, PetscReal, PetscInt, const Site[], const PetscScalar[], PetscScalar[]);
/* Its derivative at one node, by rows. The reals are the largest size of each species. */
typedef void DerivativeFn(const Model *, PetscReal, const Site *, const PetscReal[], const PetscScalar[],
                          PetscScalar[]);

struct Model {
  Path          name;
  PetscBool     built_in;
  Parameters    parameters;
  PetscInt      fields;
  Species      *species; /* their names are in the scope */
  Scope        *scope;
  Box           box;                  /* 0 for a dimension or a number of cells that is left to the command */
  PetscReal     end, step, tolerance; /* the last may be 0 */
  int           observables;
  Formula     **observable;
  int           lines;
  Line         *line;
  char         *text, *changes; /* what the lines point into */
  InitialFn    *initial;
  ReactionFn   *reaction; /* or NULL */
  DerivativeFn *derivative;
};

static inline double RandomUniform(uint64_t seed, uint64_t stream, double index)
{
  return ldexp((double)(RandomBits(RandomBits(seed, stream), (uint64_t)index) >> 11), -53);
}

PetscErrorCode ModelAddSpecies(Model *, const char[], int *);
PetscErrorCode ModelUseBuiltIn(const char[], DomainKind, Model *);
PetscErrorCode ModelReadLines(Model *);
PetscErrorCode ModelApplyChanges(Model *, const char[]);
PetscErrorCode ModelParse(Model *);
void           ModelUseFormulas(Model *);
unsigned       SpeciesOperatorUses(const Species *);
const Formula *ModelFindUse(const Model *, PetscBool, unsigned);
PetscErrorCode ModelCreate(const char[], const char[], DomainKind, Model *);
void           ModelWriteBox(FILE *, const Box *);
void           ModelWriteIdentity(FILE *, const Model *);
void           ModelWrite(FILE *, const Model *);
void           ModelDestroy(Model *);

#endif
