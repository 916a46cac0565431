/* How the problem, the controller and the error control describe the operator A of M u' = -A u + g(t, u) */
#ifndef EXPRK_LINEARIZATION_H
#define EXPRK_LINEARIZATION_H

#include "sys/compat.h"

/* How A is obtained, in the order in which the sources are tried */
typedef enum {
  SOURCE_GIVEN,       /* TSExpRKSetOperators() */
  SOURCE_IJACOBIAN,   /* the IJacobian alone, of a program that also has an RHSFunction */
  SOURCE_CALLBACKS,   /* all the program's Jacobians */
  SOURCE_COLORING,    /* finite differences on a sparsity pattern */
  SOURCE_DENSE,       /* finite differences, column by column */
  SOURCE_MATRIX_FREE, /* a finite difference in each product */
  SOURCE_NONE
} JacobianSource;

/* How far A is from -J, where J = df/du, for a step of length h. Each number is the maximum over the rows. */
typedef struct {
  PetscReal stiffness;  /* h |A + J| / |M|: the stiffness of g, which the step treats explicitly */
  PetscReal constraint; /* |A + J| / |A| in the algebraic rows */
  PetscReal relative;   /* |A + J| / |A| in all rows that are not negligible beside M / h */
  PetscReal mass;       /* the relative change of a variable mass matrix since it was evaluated */
  PetscReal noise;      /* the largest stiffness of g that rounding could hide from the measurement */
} JacobianError;

/* The A in use */
typedef struct {
  JacobianSource source;
  PetscBool      last_source; /* the program allows no further source */
  PetscBool      current;     /* A was evaluated at the start of this step */
  PetscBool      symmetric;   /* A is Hermitian, and large enough for that to matter to the solvers */
  JacobianError  error;       /* as last measured */
  PetscReal      error_h;     /* the step size to which error.stiffness refers */
} Linearization;

/* What the controller or the error control wants done with A */
typedef enum {
  JACOBIAN_KEEP,
  JACOBIAN_UPDATE,         /* evaluate it again from the same source */
  JACOBIAN_NEXT_SOURCE,    /* evaluate it from the next source */
  JACOBIAN_PREVIOUS_SOURCE /* go back to the source that was in use before a trial */
} JacobianAction;

#endif
