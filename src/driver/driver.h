/* The command exprk: a model on a grid, a graph or a user's matrix, as M u' + A u = M g(u). It runs on all ranks. */
#ifndef EXPRK_DRIVER_H
#define EXPRK_DRIVER_H

#include <exprk.h>
#include <petscdm.h>
#include "input/input.h"

#define MAX_FIELDS 2
#define MAX_RATES  4

#define UserCheck(condition, ...) PetscCheck(condition, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, __VA_ARGS__)

/* Makes the call on rank 0 alone, and raises its error on all ranks */
#define CallOnRoot(...) PetscCall(ShareFailure(IsRoot() ? (__VA_ARGS__) : PETSC_SUCCESS))

PetscBool      IsRoot(void);
PetscErrorCode FailureInitialize(void);
PetscErrorCode FailureFinalize(void);
PetscErrorCode ShareFailure(PetscErrorCode);
void           ExtendFailure(const char[], ...) PETSC_ATTRIBUTE_FORMAT(1, 2);
void           ReportFailure(void);

typedef enum { DOMAIN_GRID, DOMAIN_GRAPH, DOMAIN_MATRIX, DOMAIN_KINDS } DomainKind;

typedef struct {
  PetscReal diffusion[MAX_FIELDS];
  PetscReal epsilon;
  PetscReal rate[MAX_RATES];
  PetscReal step;
} Parameters;

/* What initial data may depend on */
typedef struct {
  PetscInt  dim;      /* 0 off a grid */
  PetscReal x[3];     /* on a grid: the centre of the cell */
  PetscInt  points;   /* on a grid: cells in each direction */
  PetscReal position; /* in [0, 1), by the order of the ids */
  PetscReal random;   /* in [0, 1) */
} Site;

typedef struct {
  const char *name;
  PetscInt    fields;
  const char *field[MAX_FIELDS];
  PetscBool   positive[MAX_FIELDS]; /* the reaction divides by the field */
  PetscReal   lower, upper;         /* the ends of a grid */
  PetscBool   periodic;
  Parameters  defaults[DOMAIN_KINDS]; /* zero where the model has no such parameter */
  void (*initial)(const Site *, PetscScalar[]);
  void (*reaction)(const Parameters *, PetscInt, const PetscScalar[], PetscScalar[]); /* at many nodes; may be NULL */
  void (*derivative)(const Parameters *, const PetscScalar[], PetscScalar[]);         /* at one node, by rows */
} Model;

#define MODEL_COUNT 3
extern const Model models[MODEL_COUNT];

typedef char Path[PETSC_MAX_PATH_LEN];

typedef struct {
  const Model *model;
  Parameters   parameters;
  DomainKind   kind;
  PetscInt     points, dim, seed;
  PetscInt     scale_free[3]; /* nodes, edges for each new node, seed */
  PetscBool    graph_info;
  Path         graph, matrix, mass, initial, coordinates, checkpoint, restart;
} Settings;

extern const char help[];

PetscErrorCode OptionsGetPath(const char[], Path);
PetscErrorCode OptionsGetReals(const char[], PetscInt, PetscReal[], PetscInt *);
PetscErrorCode OptionsCheckSpelling(void);
PetscErrorCode OptionsWarnUnused(void);
PetscErrorCode SettingsFromOptions(Settings *);

/* Where the unknowns live. Natural order is that of the node ids, or on a grid that with x fastest. */
typedef struct {
  DM        dm;          /* of a grid */
  Mat       K, M;        /* for one field: minus the Laplacian, and the mass matrix or NULL. SystemCreate takes both. */
  PetscInt  size, owned; /* nodes, in all and on this rank */
  PetscInt *natural;     /* the natural index of each owned node */
  Nodes     nodes;       /* on rank 0 */
  Rows      edges;       /* on rank 0: the pattern of K in natural order, if output draws it */
  uint64_t  digest;      /* of the matrices that were read */
} Domain;

PetscErrorCode RowsToMat(Rows *, PetscInt, Mat *);
PetscErrorCode GridCreate(const Settings *, Domain *);
PetscErrorCode NetworkCreate(const Settings *, PetscBool, Domain *);
PetscErrorCode NetworkViewInfo(const Domain *);
PetscErrorCode DomainCreateVector(const Settings *, Domain *, Vec *);
PetscErrorCode DomainCreateNatural(Vec, PetscBool, Vec *);
PetscErrorCode DomainReorder(const Domain *, Vec, Vec, ScatterMode);
PetscErrorCode DomainView(const Domain *, Vec, PetscViewer);
PetscErrorCode DomainDestroy(Domain *);

typedef struct {
  const Model *model;
  Parameters   parameters;
  Mat          A, M;
  Mat          J;      /* the integrator's Jacobian */
  Mat          wide;   /* A in the pattern of J, once that has grown */
  Mat          blocks; /* g'(u) */
  Mat          G;      /* M g'(u) */
  Vec          work;
} System;

PetscErrorCode SystemCreate(const Settings *, Domain *, Vec, TS, System *);
PetscErrorCode SystemDestroy(System *);

PetscErrorCode SetInitialState(const Settings *, Domain *, Vec);
PetscErrorCode IntegratorCreate(const Settings *, Domain *, Vec, System *, TS *);
PetscErrorCode CheckFinite(Vec, PetscReal);
PetscErrorCode RunFromOptions(PetscBool *);

#endif
