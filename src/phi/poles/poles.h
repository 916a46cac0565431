/*
  Lists of poles. The pole xi leads to solves with xi M + h A.

  In a real build each complex pole of a list is directly followed by its exact conjugate. An infinite pole, which
  means a polynomial step, is stored as (PETSC_INFINITY, 0).
*/
#ifndef EXPRK_POLES_H
#define EXPRK_POLES_H

#include <exprk.h>
#include "sys/compat.h"

#define POLES_DEFAULT_DEGREE 30 /* the number of poles of a table or a fit, unless the user sets it */

/* Owns its arrays; zero-initialised is empty */
typedef struct {
  PetscInt   n;
  PetscReal *re, *im;
} PoleList;

PetscErrorCode PoleListDestroy(PoleList *);

/* These replace the list's content, and leave it untouched on error. Errors reach all ranks. */
PetscErrorCode PoleListSetArrays(MPI_Comm, PetscInt n, const PetscReal re[], const PetscReal im[] /* or NULL */,
                                 PoleList *);
PetscErrorCode PoleListSetTable(MPI_Comm, PhiPoleType, PetscInt degree /* PETSC_DEFAULT: 30 */, PoleList *);
PetscErrorCode PoleListRead(MPI_Comm, const char path[], PoleList *);

#endif
