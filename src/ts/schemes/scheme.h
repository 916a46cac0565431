/*
  A tableau, and the requests that evaluate it. With F = f(t, u) and D_j = g(t + c_j h, U_j) - g(t, u), each row is

    u + c h phi_1(-c h A) F + h sum weight phi_k(-c' h A) D_column.

  Rows whose terms are one linear combination taken at different times share a request.
*/
#ifndef EXPRK_SCHEME_H
#define EXPRK_SCHEME_H

#include <exprk.h>
#include "ts/degree.h"

enum { SCHEME_MAX_STAGES = 16, SCHEME_MAX_ROWS = SCHEME_MAX_STAGES + 2, SCHEME_NAME_LENGTH = 64 };

/* A request with b_k = h^(1 - k) sum_j beta[k][j] D_j, whose output at times[i] h is added to rows[i] */
typedef struct {
  PetscReal beta[PHI_MAX_INDEX + 1][SCHEME_MAX_STAGES];
  PetscInt  n, rows[SCHEME_MAX_ROWS];
  PetscReal times[SCHEME_MAX_ROWS];
} Combination;

typedef struct _n_Scheme *Scheme;
struct _n_Scheme {
  TSExpRKTableau tableau; /* points into this struct, and to terms */
  char           name[SCHEME_NAME_LENGTH];
  TSExpRKTerm   *terms;
  PetscInt       rows; /* the stages, the solution, and the embedded one if there is one */
  PetscReal      c[SCHEME_MAX_ROWS];
  PetscInt       last[SCHEME_MAX_ROWS];  /* the combination that completes a row; -1 if it has no terms */
  PetscInt       depth[SCHEME_MAX_ROWS]; /* 1 for a row without terms, else one more than its deepest column */
  PetscBool      plain;                  /* each row has one combination at most, and that at its own node */
  PetscBool      multistep;  /* the tableau is only the shape of an Adams step: predictor, solution and embedded one */
  PetscBool      stabilized; /* it is only the shape of a stabilized step, which needs no A and has no name for users */
  PetscInt       farthest;   /* the last stage at the node 1, or else the solution */
  PetscInt       nnodes;
  PetscReal      nodes[SCHEME_MAX_ROWS], gap; /* the distinct ones within the step, sorted, and the widest gap */
  PetscInt       ncombinations;
  Combination   *combinations; /* in an order in which they can be evaluated */
  Scheme         next;
};

typedef enum { SCHEME_RUNGE_KUTTA, SCHEME_ADAMS, SCHEME_STABILIZED } SchemeFamily;

enum { STABILIZED_TERMS = STABILIZED_FINISH + 2 };

/*
  K_0 = u and K_(j+1) = K_j + momentum_j (K_j - K_(j-1)) + steps_j h f(K_j), up to K_n for the degree n. The finish is
  a Runge-Kutta step from there. The terms are its h f, then K_n - u and K_n - K_(n-1).
*/
typedef struct {
  PetscInt    degree;
  PetscReal   nodes[STABILIZED_MOST], momentum[STABILIZED_MOST], steps[STABILIZED_MOST];
  PetscReal   c[STABILIZED_FINISH], a[STABILIZED_FINISH + 1][STABILIZED_FINISH];
  PetscScalar conditions[STABILIZED_TERMS * STABILIZED_TERMS]; /* on the weights of the terms */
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
