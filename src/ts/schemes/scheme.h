/*
  An exponential Runge-Kutta tableau, and the phi evaluations that compute it. For u' = f(t, u) = -A u + g(t, u), let

    F = f(t, u),    D_j = g(t + c_j h, U_j) - g(t, u).

  A row of the tableau is a stage U_i, the solution or the embedded solution. The row with node c is

    u + c h phi_1(-c h A) F + h sum weight phi_k(-c' h A) D_column,

  where the sum runs over the row's terms {row, column, k, c', weight}. Rows that need the same linear combination of
  phi functions, only at different times, share one phi evaluation.

  To add a built-in scheme, give it a name in exprk.h and a tableau in tables.c.

  Reference:
  M. Hochbruck and A. Ostermann, Exponential integrators, Acta Numerica 19 (2010).
*/
#ifndef EXPRK_SCHEME_H
#define EXPRK_SCHEME_H

#include <exprk.h>
#include "ts/stabilityinterval.h"

/* Sizes the arrays of a scheme. The largest built-in one has 10 stages. */
enum { SCHEME_MAX_STAGES = 16 };
/* The stages, the solution and the embedded solution */
enum { SCHEME_MAX_ROWS = SCHEME_MAX_STAGES + 2 };
/* The size of the buffer for a name, with its terminating null */
enum { SCHEME_NAME_LENGTH = 64 };

/* One phi evaluation, sum_k t^k phi_k(-t A) b_k with b_k = h^(1 - k) sum_j beta[k][j] D_j, at n times t */
typedef struct {
  PetscReal beta[PHI_MAX_INDEX + 1][SCHEME_MAX_STAGES];
  PetscInt  n;
  PetscInt  rows[SCHEME_MAX_ROWS];  /* the row to which each output is added */
  PetscReal times[SCHEME_MAX_ROWS]; /* the time of each output, as a fraction of h */
} Combination;

/*
  Adams steps and stabilized explicit steps are not given by a tableau. Each has a Scheme without terms all the same,
  from which the error control reads its nodes and orders.
*/
typedef struct _n_Scheme *Scheme;
struct _n_Scheme {
  TSExpRKTableau tableau; /* its pointers refer to the fields name, c and terms */
  char           name[SCHEME_NAME_LENGTH];
  TSExpRKTerm   *terms;
  PetscInt       rows;                   /* the number of stages, plus the solution, plus any embedded solution */
  PetscReal      c[SCHEME_MAX_ROWS];     /* the node of each row */
  PetscInt       last[SCHEME_MAX_ROWS];  /* the last combination that adds to each row; -1 for a row without terms */
  PetscInt       depth[SCHEME_MAX_ROWS]; /* the length of the longest chain of dependent rows that ends in each row */
  PetscBool      plain;                  /* each row has at most one combination, and takes it at the row's own node */
  PetscBool      multistep;              /* this stands for an Adams step, whose only stage is the predictor */
  PetscBool      stabilized;             /* this stands for a stabilized explicit step, which users cannot select */
  PetscInt       end_row;                /* the last stage with node 1; the row of the solution if there is none */
  PetscInt       nnodes;
  PetscReal      nodes[SCHEME_MAX_ROWS]; /* the distinct nodes in [0, 1], ascending */
  PetscReal      gap;                    /* the largest distance between two consecutive nodes */
  PetscInt       ncombinations;
  Combination   *combinations; /* ordered so that each needs only stages that earlier ones have completed */
  Scheme         next;         /* in the list of registered schemes */
};

/* Otherwise f is evaluated at the solution, since the error control needs it at the end of the step */
#define SchemeHasStageAtEnd(scheme) ((scheme)->end_row < (scheme)->tableau.stages)

typedef enum { SCHEME_RUNGE_KUTTA, SCHEME_ADAMS, SCHEME_STABILIZED } SchemeFamily;

/* Dense output of a stabilized step combines h f at each finishing stage, K_n - u and K_n - K_(n-1) */
enum { STABILIZED_TERMS = STABILIZED_FINISH + 2 };

/*
  The coefficients of a stabilized explicit step of degree n. From K_0 = u, it runs the recurrence

    K_(j+1) = K_j + momentum[j] (K_j - K_(j-1)) + steps[j] h f(t + nodes[j] h, K_j)

  up to K_n, and finishes with an explicit Runge-Kutta step from K_n.
*/
typedef struct {
  PetscInt  degree;
  PetscReal nodes[STABILIZED_MAX_DEGREE], momentum[STABILIZED_MAX_DEGREE], steps[STABILIZED_MAX_DEGREE];
  /* The times of the finishing stages, as fractions of the whole step */
  PetscReal c[STABILIZED_FINISH];
  /* The Butcher matrix of the finishing stages, with the weights b as its last row */
  PetscReal a[STABILIZED_FINISH + 1][STABILIZED_FINISH];
  /* The matrix, by columns, of the linear conditions on the weights of the dense output */
  PetscScalar conditions[STABILIZED_TERMS * STABILIZED_TERMS];
} Stabilized;

/* stabilized.c */
void           StabilizedSetDegree(Stabilized *s, PetscInt degree);
PetscErrorCode StabilizedWeights(const Stabilized *s, PetscReal theta, PetscBool embedded,
                                 PetscScalar w[STABILIZED_TERMS]);

/* tables.c */
PetscErrorCode SchemeForEachBuiltIn(PetscErrorCode (*add)(const TSExpRKTableau *, SchemeFamily family));

/* registry.c */
PetscErrorCode SchemeGetDefault(SchemeFamily family, Scheme *scheme);
PetscErrorCode SchemeFind(MPI_Comm comm, const char name[], Scheme *scheme);
PetscErrorCode SchemeGetNames(char names[], size_t length);

#endif
