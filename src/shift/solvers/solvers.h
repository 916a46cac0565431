/* The kinds of solver, each with its own costs */
#ifndef EXPRK_SOLVERS_H
#define EXPRK_SOLVERS_H

#include <petsc/private/petscimpl.h>
#include "shift/shift.h"

#if defined(PETSC_HAVE_SUITESPARSE)
  #define SHIFT_ORDERING MATORDERINGAMD
#else
  #define SHIFT_ORDERING MATORDERINGND
#endif

#define SHIFT_SMALL      2000 /* unknowns that are factored without a second thought */
#define SHIFT_FILL_LIMIT 4e8  /* entries of a factor: some 5 GB */

extern const ShiftKind ShiftDirect, ShiftMUMPS, ShiftMultigrid, ShiftILU, ShiftJacobi, ShiftProgram, ShiftChebyshev;

/* halved.c */
PetscErrorCode ShiftSetHalved(PC pc, Mat K, PC *inner, Mat *schur);

/* presb.c */
PetscErrorCode ShiftSetPRESB(const Pencil *pencil, PC pc, PC inner, PetscReal re, PetscReal im);

/* Whether the user has given this option to the object */
static inline PetscErrorCode ShiftHasOption(PC pc, const char name[], PetscBool *has)
{
  return PetscOptionsHasName(((PetscObject)pc)->options, ((PetscObject)pc)->prefix, name, has);
}

#endif
