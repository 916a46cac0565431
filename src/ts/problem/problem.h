/*
  A program's callbacks as M u' = f(t, u) = -A u + g(t, u).

  With R = IFunction - RHSFunction, f is -R(t, u, 0), and g is whatever A leaves of it. So any A gives a consistent
  scheme, while M has to be exact, and is verified against R in every step.
*/
#ifndef EXPRK_PROBLEM_H
#define EXPRK_PROBLEM_H

#include <petsc/private/tsimpl.h>
#include "shift/pencil.h"
#include "sys/sys.h"

/* Where A comes from, in the order in which the sources are tried */
typedef enum {
  SOURCE_GIVEN,       /* TSExpRKSetOperators() */
  SOURCE_IMPLICIT,    /* the IJacobian of a program that also has an RHSFunction */
  SOURCE_PROGRAM,     /* all the program's Jacobians */
  SOURCE_COLORING,    /* differences on a sparsity pattern */
  SOURCE_DENSE,       /* differences by column */
  SOURCE_MATRIX_FREE, /* differences in each product */
  SOURCE_NONE
} Source;

/* How far A is from the true Jacobian, for a step of length h; each is the worst over the rows */
typedef struct {
  PetscReal missing;    /* h |A + J| / |M|: the stiffness left to g */
  PetscReal excess;     /* (|M| + h |A|) / (|M| + h |J|): by how much A damps what the equation does not */
  PetscReal constraint; /* |A + J| / |A| in the algebraic rows */
  PetscReal inexact;    /* the same in all rows, without what is too small to matter */
} Misfit;

/* The tolerance of a step, turned into 2-norms of scaled vectors */
typedef struct {
  PetscReal allowed;       /* an error of this size, evenly spread, has the weighted norm 1 */
  PetscReal norm, largest; /* of the vector that was weighed */
  PetscBool rescale;       /* the scaling no longer fits */
} Weights;

typedef struct {
  TS        ts;
  PetscReal t;    /* the start of the step, */
  Vec       u, F; /* the state and f there, and zero */
  Vec       zero, work[3];
  Mat       given[2]; /* A and M */

  Mat       A, M; /* M is NULL for the identity */
  PetscBool mass_known, index_checked, algebraic;
  Source    source;
  PetscInt  linearizations;

  /* An A without entries is applied where it was taken */
  PetscReal frozen_t;
  Vec       frozen_u;
  PetscBool disturbed; /* a callback has run since, and may have changed the program's shell */

  /* Unknowns of very different sizes are scaled for the Phi object; S is NULL if they are not */
  Vec       S;
  Mat       scaled[2];
  PetscReal size; /* the largest scaled unknown, or something in its place */

  /* A positive probe z, with A z and the row sums of |A| and |M|, all scaled */
  Vec z, Az, A_sums, M_sums;

  Mat           pattern;
  MatFDColoring coloring;
  PetscReal     rate; /* if not 0, differences are taken in u', and of this size */
} Problem;

#define ProblemComm(p) PetscObjectComm((PetscObject)(p)->ts)

#define PROBLEM_NOT_LINEAR \
  "exprk needs an IFunction of the form M u' - f(t, u) with a constant matrix M, and this one is not linear in u', " \
  "or its M changes with t or u: use -ts_type bdf, or -ts_type arkimex -ts_arkimex_fully_implicit"

enum { PROBLEM_SMALL = 100, PROBLEM_DENSE_LIMIT = 1000 };

/* problem.c */
PetscErrorCode ProblemSetUp(Problem *p, Vec u, Vec F);
PetscErrorCode ProblemReset(Problem *p);
PetscErrorCode ProblemResidual(Problem *p, PetscReal t, Vec u, Vec udot, Vec r);
PetscErrorCode ProblemTimeDerivative(Problem *p, PetscReal h, Vec v);
PetscErrorCode ProblemRefuseUnsupported(Problem *p);

/* jacobian.c */
PetscErrorCode ProblemNextSource(Problem *p, Source after, Source *next);
PetscErrorCode ProblemLinearize(Problem *p, Source source, Mat *A);
PetscErrorCode ProblemShiftedJacobian(Problem *p, PetscReal shift, Mat *J);

/* differences.c */
PetscErrorCode ProblemFindPattern(Problem *p, PetscBool *found);
PetscErrorCode ProblemDifference(Problem *p, Source source, PetscReal rate, Mat *J);
PetscErrorCode ProblemDifferenceProduct(Problem *p, Vec x, Vec y);

/* mass.c */
PetscErrorCode ProblemFindMass(Problem *p, PetscReal h);
PetscErrorCode ProblemCheckMass(Problem *p, PetscReal t, Vec u, Vec r, PetscReal h, PetscBool *holds);

/* constraints.c */
PetscErrorCode ProblemCheckIndex(Problem *p);
PetscErrorCode ProblemMeetConstraints(Problem *p, PetscReal *violation, PetscBool *moved);

/* probe.c */
PetscErrorCode ProblemAdopt(Problem *p, Mat A, PetscBool *changed);
PetscErrorCode ProblemScaleOperators(Problem *p);
PetscErrorCode ProblemProbe(Problem *p, PetscReal t, Vec base, PetscReal sign, Vec r, PetscReal h, Misfit *misfit);

/* weights.c */
PetscErrorCode ProblemWeigh(Problem *p, Vec u, Weights *weights);
PetscErrorCode ProblemRescale(Problem *p, Vec u);

#endif
