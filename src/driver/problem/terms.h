/*
  The terms q(t, u) that hold operators. Each operator is a sparse matrix, which is applied to the values of its argument.

  Those values lie at points or on edges. The points of a rank are its nodes, and then two for each wall of one of its
  cells: halfway from the centre to the wall, and on it. The species there follow from their boundary conditions. Each
  node has an edge of its own to each neighbour or wall.
*/
#ifndef EXPRK_DRIVER_TERMS_H
#define EXPRK_DRIVER_TERMS_H

#include "problem.h"

/* The entries of a matrix, of which several may add up at one place. Without arrays, they are only counted. */
typedef struct {
  PetscCount   count;
  PetscInt    *row, *column;
  PetscScalar *value;
} Triplets;

static inline void TripletsAdd(Triplets *t, PetscInt row, PetscInt column, PetscScalar value)
{
  if (t->row) t->row[t->count] = row, t->column[t->count] = column;
  if (t->value) t->value[t->count] = value;
  t->count++;
}

/* Adds the same entries in the same order at each call */
typedef PetscErrorCode TripletsFn(const void *, Triplets *);

PetscErrorCode MatFromTriplets(TripletsFn *, const void *, PetscLayout, PetscLayout, Mat *);

typedef struct {
  PetscInt cell; /* among the owned ones */
  int      side;
} Face;

/* Expressions at all nodes, points or edges of the rank */
typedef struct {
  PetscLayout layout; /* of their values */
  Kernel      values, slopes;
  Partial    *partial;  /* one for each of the slopes */
  Mat         jacobian; /* by the unknowns */
} Expressions;

/* One use of an operator */
typedef struct {
  Expressions  argument;
  Mat          stencil, jacobian;
  Vec          in, out;
  PetscScalar *result; /* the array of `out` */
  int          node;
} Stage;

struct Terms {
  const Settings     *settings;
  const Domain       *domain;
  PetscLayout         unknowns, points, edges;
  PetscInt            faces;
  Face               *face;            /* in the order of the cells */
  double             *factor, *offset; /* for each face and species: its value there is factor * u + offset */
  PetscScalar        *wall_u;          /* the species at the points beside the walls */
  Site               *site;            /* of each point, if a term depends on the place */
  Stage              *stage;           /* each needs only those before it */
  int                 stages;
  PetscBool           evaluated; /* what depends on neither time nor state is known */
  const PetscScalar **results;   /* by node of the graph */
  Expressions         rates;
  Vec                 q;
  PetscReal           time; /* of the last evaluation */
};

/* The local index of the point halfway to a face; that on the face is the next */
static inline PetscInt HalfwayPoint(const Terms *terms, PetscInt face)
{
  return terms->domain->owned + 2 * face;
}

PetscErrorCode GridCreateStencil(const Terms *, Stencil, PetscLayout, PetscLayout, Mat *);
PetscErrorCode NetworkCreateStencil(const Terms *, Stencil, PetscLayout, PetscLayout, Mat *);
PetscErrorCode TermsEvaluateStages(Terms *, PetscReal, const PetscScalar[]);
void           TermsRunKernel(const Terms *, const Kernel *, PetscLayout, const PetscScalar[], PetscScalar[]);

#endif
