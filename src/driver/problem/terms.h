/*
  The terms q(t, u) that contain spatial operators. Each operator is a sparse matrix, called a stencil, that is applied
  to the values of its argument.

  Those values lie at points or on edges. The points of a rank are its nodes, followed by two for each boundary face of
  its cells: one halfway from the centre to the face, and one on the face. The boundary conditions give the species at
  these two. Each node has an edge of its own to each neighbour and to each of its boundary faces.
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
  if (t->row) {
    t->row[t->count]    = row;
    t->column[t->count] = column;
  }
  if (t->value) t->value[t->count] = value;
  t->count++;
}

/* Lists the entries of a matrix. It must list the same positions in the same order at each call. */
typedef PetscErrorCode TripletsFn(const void *, Triplets *);

PetscErrorCode SetMatrixFromTriplets(TripletsFn *, const void *, PetscLayout, PetscLayout, Mat *);

/* A face of a cell that lies on the boundary */
typedef struct {
  PetscInt cell; /* among the owned ones */
  int      side;
} Face;

/* Expressions at all nodes, points or edges of the rank */
typedef struct {
  PetscLayout layout; /* of their values */
  Kernel      values, derivatives;
  Partial    *partial;  /* says which partial derivative each result of the second kernel is */
  Mat         jacobian; /* with respect to the unknowns */
} Expressions;

/* One application of a stencil to an expression */
typedef struct {
  Expressions  argument;
  Mat          stencil, jacobian;
  Vec          in, out;
  PetscScalar *result; /* the array of `out` */
  int          node;
} Application;

struct Terms {
  const Settings     *settings;
  const Domain       *domain;
  PetscLayout         unknowns, points, edges;
  PetscInt            faces;
  Face               *face;            /* in the order of the cells */
  double             *factor, *offset; /* for each face and species: its value there is factor * u + offset */
  PetscScalar        *boundary_u;      /* the species at the two points of each boundary face */
  Site               *site;            /* of each point, if a term depends on the place */
  Application        *application;     /* each depends only on those before it */
  int                 napplications;
  PetscBool           evaluated; /* the applications that depend on neither t nor u have their results */
  const PetscScalar **results;   /* by node of the graph */
  Expressions         rhs;       /* q for each species */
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
PetscErrorCode TermsApplyStencils(Terms *, PetscReal, const PetscScalar[]);
void           TermsRunKernel(const Terms *, const Kernel *, PetscLayout, const PetscScalar[], PetscScalar[]);

#endif
