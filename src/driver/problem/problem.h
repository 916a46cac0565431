/*
  A model on a grid, a graph or a user's matrix, as M u' + A u = b + q(t, u) + M g(t, u). The reaction g
  acts at each node alone, and q holds the terms with operators. Functions that return a code are collective.
*/
#ifndef EXPRK_DRIVER_PROBLEM_H
#define EXPRK_DRIVER_PROBLEM_H

#include <exprk.h>
#include <petscdm.h>
#include "driver/model/model.h"

typedef struct {
  Model        model; /* its box is the grid */
  DomainKind   kind;
  PetscBool    usual_box;     /* the grid has equal sides and the model's default extent */
  PetscInt     scale_free[3]; /* nodes, edges for each new node, seed */
  GraphOptions graph_options;
  PetscBool    graph_info;
  PetscReal    steady; /* the run ends when the largest |u'| is below this; 0 if it never does */
  Path         graph, matrix, mass, initial, coordinates, checkpoint, restart;
} Settings;

PetscErrorCode SettingsFromOptions(Settings *);
PetscErrorCode SettingsCheckCompatibility(const Settings *);
void           ModelWarnOfLikelyMistakes(const Settings *);

/* Where the unknowns live. Natural order is that of the node ids, or on a grid that with x fastest. */
typedef struct {
  DM        dm;          /* of a grid */
  Mat       K, M;        /* off a grid, for one field: minus the Laplacian, and the mass matrix or NULL */
  PetscInt  size, owned; /* the number of nodes in all, and on this rank */
  PetscInt *natural;     /* the natural index of each owned node */
  PetscInt *neighbor;    /* on a grid: the global index of the cell beyond each side of each owned one, or -1 */
  PetscInt  first;       /* on a grid: the global index of the first owned cell */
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
PetscErrorCode DataRead(const Model *, Domain *);

double         BoxWidth(const Box *, int);
void           BoxSplitIndex(const Box *, PetscInt, PetscInt[3]);
Site           BoxLocate(const Box *, const PetscInt[3]);
Site           DomainLocate(const Model *, const Domain *, PetscInt);
PetscErrorCode DomainCreateVector(const Domain *, PetscInt, Vec *);
PetscErrorCode DomainCreateNatural(Vec, PetscBool, Vec *);
PetscErrorCode DomainReorder(const Domain *, Vec, Vec, ScatterMode);
PetscErrorCode DomainDestroy(Domain *);

/* Whether the cell with the indices `at` touches a side of the box. Side 2 d is the lower end of axis d. */
static inline PetscBool BoxCellIsAtSide(const Box *box, const PetscInt at[3], int side)
{
  return (PetscBool)(at[side / 2] == (side % 2 ? box->cells[side / 2] - 1 : 0));
}

/* Finite volumes on a grid */
PetscErrorCode GridGetRows(const Model *, const Domain *, PetscReal, Rows *, PetscReal *);
PetscErrorCode GridSubtractSources(const Model *, const Domain *, PetscReal, PetscScalar[]);

PetscErrorCode GridGetBoundaryValue(const Model *, PetscReal, PetscInt, PetscInt, int, double *, double *);

/* The linear part: A u - b */
typedef struct {
  const Model  *model;
  const Domain *domain;
  Mat           A, M;
  Mat           unit;    /* off a grid, if A varies: A with a diffusion of 1 */
  PetscBool     varies;  /* A depends on the time */
  PetscBool     sources; /* the boundary data add a term b */
  PetscReal     time;    /* of A */
} Linear;

PetscErrorCode AssembleMatrix(Mat);
PetscErrorCode AddNonzeroPattern(Mat, Mat);
PetscErrorCode EstimateProductCost(Mat, double *);
PetscErrorCode LinearCreate(const Model *, Domain *, Linear *);
PetscErrorCode LinearSetTime(Linear *, PetscReal);
PetscErrorCode LinearApply(Linear *, PetscReal, Vec, Vec, Vec);
PetscErrorCode LinearDestroy(Linear *);

/* The terms with operators; see terms.h */
typedef struct Terms Terms;

PetscErrorCode TermsCreate(const Settings *, const Domain *, Terms **);
PetscErrorCode TermsAdd(Terms *, PetscReal, Vec, PetscScalar, Vec);
PetscErrorCode TermsCheckFinite(Terms *, PetscReal, Vec);
PetscErrorCode TermsGetJacobian(Terms *, PetscReal, Vec, Mat *);
PetscErrorCode TermsGetCost(const Terms *, double *);
PetscErrorCode TermsDestroy(Terms **);

/* A time at which a step must end. At a discontinuity, f has one form up to `time` and another from `after` on. */
typedef struct {
  double time, after; /* equal at a peak */
} Stop;

static inline PetscBool StopIsDiscontinuity(const Stop *stop)
{
  return (PetscBool)(stop->after > stop->time);
}

typedef struct {
  Stop     *stop;
  PetscInt  count;
  PetscInt  next;       /* the index of the first stop that has not been passed */
  PetscReal time_atol;  /* the absolute tolerance in comparing times, which matters near t = 0 */
  PetscReal end;        /* of the run */
  PetscReal full_step;  /* a fixed step before it was cut, or 0 */
  PetscReal fixed_step; /* the step size, or 0 if steps are adaptive */
} Stops;

/* Whether a time comes after another by more than rounding */
static inline PetscBool StopsIsLater(const Stops *stops, double t, double other)
{
  return (PetscBool)(t > other + 1e-13 * fabs(other) + stops->time_atol);
}

PetscErrorCode FindStops(const Model *, PetscReal, PetscReal, Stops *);
PetscErrorCode WarnOfShortFeatures(const Model *, const Domain *, TS);
PetscErrorCode StopsCreate(const Model *, TS, Stops *);
PetscReal      StopsTime(const Stops *, PetscReal);
PetscBool      StopsRemain(const Stops *);
PetscErrorCode StopsBeforeStep(Stops *, TS);
PetscErrorCode StopsAfterStep(Stops *, TS);

typedef struct {
  const Model *model;
  Linear       linear;
  Terms       *terms; /* or NULL */
  Stops        stops;
  Site        *site;     /* of each owned node, if a reaction depends on the place */
  Mat          J;        /* the integrator's Jacobian */
  Mat          padded_A; /* A in the nonzero pattern of J, if that is larger; otherwise NULL */
  Mat          blocks;   /* g'(u) */
  Mat          G;        /* M g'(u) */
  Vec          work;
  PetscBool    coupled; /* J has the pattern of G */
} System;

PetscErrorCode SystemCreate(const Settings *, Domain *, Vec, TS, System *);
PetscErrorCode SystemDestroy(System *);

PetscErrorCode SetInitialState(const Settings *, Domain *, Vec);
PetscErrorCode CheckReactions(const Settings *, const Domain *, PetscReal, Vec);
PetscErrorCode IntegratorCreate(const Settings *, Domain *, Vec, System *, TS *);
PetscErrorCode CheckFinite(Vec, PetscReal);

#endif
