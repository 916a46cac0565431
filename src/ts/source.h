/* The words in which the problem, the plan and the check speak of A */
#ifndef EXPRK_SOURCE_H
#define EXPRK_SOURCE_H

#include "sys/compat.h"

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

/* How far A is from the true Jacobian -J, for a step of length h; each is the worst over the rows */
typedef struct {
  PetscReal missing;    /* h |A + J| / |M|: the stiffness left to g */
  PetscReal constraint; /* |A + J| / |A| in the algebraic rows */
  PetscReal inexact;    /* the same in all rows, without what is too small to matter */
  PetscReal mass;       /* the relative change of a mass matrix that varies */
  PetscReal unseen;     /* the missing stiffness that rounding could hide from the probe */
} Misfit;

/* The A in use */
typedef struct {
  Source    source;
  PetscBool last;  /* the program allows no better source */
  PetscBool fresh; /* it was taken at the start of this step */
  PetscBool symmetric;
  Misfit    misfit;
} Linearization;

/* What is to be done about it */
typedef enum {
  REMEDY_NONE,
  REMEDY_RENEW,  /* take it again from the same source */
  REMEDY_BETTER, /* from the next */
  REMEDY_BACK    /* from the one before a trial */
} Remedy;

#endif
