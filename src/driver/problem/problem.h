/* A model on a grid, a graph or a user's matrix, as M u' + A u = b + M g(t, u). Functions that return a code are collective. */
#ifndef EXPRK_DRIVER_PROBLEM_H
#define EXPRK_DRIVER_PROBLEM_H

#include <exprk.h>
#include <petscdm.h>
#include "driver/model/model.h"

typedef struct {
  Model        model; /* its box is the grid */
  DomainKind   kind;
  PetscBool    usual_box;     /* a cube of the model's own extent */
  PetscInt     scale_free[3]; /* nodes, edges for each new node, seed */
  GraphOptions graph_options;
  PetscBool    graph_info;
  PetscReal    steady; /* the rate below which the run ends, or 0 */
  Path         graph, matrix, mass, initial, coordinates, checkpoint, restart;
} Settings;

PetscErrorCode SettingsFromOptions(Settings *);

/* Where the unknowns live. Natural order is that of the node ids, or on a grid that with x fastest. */
typedef struct {
  DM        dm;          /* of a grid */
  Mat       K, M;        /* off a grid, for one field: minus the Laplacian, and the mass matrix or NULL */
  PetscInt  size, owned; /* nodes, in all and on this rank */
  PetscInt *natural;     /* the natural index of each owned node */
  Site     *site;        /* of each owned node, off a grid and if the model has formulas */
  Nodes     nodes;       /* on rank 0 */
  double   *coordinates; /* on rank 0: three for each node, or NULL */
  Rows      edges;       /* on rank 0: the pattern of K in natural order, if output draws it */
  uint64_t  digest;      /* on rank 0: of the matrices that were read, and what else the model takes from files */
} Domain;

PetscErrorCode RowsToMat(Rows *, PetscInt, Mat *);
PetscErrorCode GridCreate(const Settings *, Domain *);
PetscErrorCode NetworkCreate(const Settings *, PetscBool, Domain *);
PetscErrorCode NetworkLocateNodes(const Settings *, Domain *);
PetscErrorCode NetworkViewInfo(const Settings *, const Domain *);
void           BoxSplitIndex(const Box *, PetscInt, PetscInt[3]);
Site           BoxLocate(const Box *, const PetscInt[3]);
Site           DomainLocate(const Model *, const Domain *, PetscInt);
PetscErrorCode DomainCreateVector(const Domain *, PetscInt, Vec *);
PetscErrorCode DomainCreateNatural(Vec, PetscBool, Vec *);
PetscErrorCode DomainReorder(const Domain *, Vec, Vec, ScatterMode);
PetscErrorCode DomainDestroy(Domain *);

/* Finite volumes on a grid */
PetscErrorCode GridGetRows(const Model *, const Domain *, PetscReal, Rows *, PetscReal *);
PetscErrorCode GridSubtractSources(const Model *, const Domain *, PetscReal, PetscScalar[]);

/* The linear part: A u - b */
typedef struct {
  const Model  *model;
  const Domain *domain;
  Mat           A, M;
  Mat           unit;    /* off a grid, if A varies: A with a diffusion of 1 */
  PetscBool     varies;  /* A depends on the time */
  PetscBool     sources; /* the walls add a term b */
  PetscReal     time;    /* of A */
} Linear;

PetscErrorCode MatAssemble(Mat);
PetscErrorCode MatWiden(Mat, Mat);
PetscErrorCode LinearCreate(const Model *, Domain *, Linear *);
PetscErrorCode LinearSetTime(Linear *, PetscReal);
PetscErrorCode LinearApply(Linear *, PetscReal, Vec, Vec, Vec);
PetscErrorCode LinearDestroy(Linear *);

typedef struct {
  const Model *model;
  Linear       linear;
  Site        *site;    /* of each owned node, if a reaction depends on the place */
  PetscReal   *largest; /* size of each species */
  Mat          J;       /* the integrator's Jacobian */
  Mat          wide;    /* A in the pattern of J, once that has grown */
  Mat          blocks;  /* g'(u) */
  Mat          G;       /* M g'(u) */
  Vec          work;
} System;

PetscErrorCode SystemCreate(const Settings *, Domain *, Vec, TS, System *);
PetscErrorCode SystemDestroy(System *);

PetscErrorCode SetInitialState(const Settings *, Domain *, Vec);
PetscErrorCode CheckReactions(const Settings *, const Domain *, PetscReal, Vec);
PetscErrorCode IntegratorCreate(const Settings *, Domain *, Vec, System *, TS *);
PetscErrorCode CheckFinite(Vec, PetscReal);

#endif
