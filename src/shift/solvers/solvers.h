/* The types of shifted solver, and what they share */
#ifndef EXPRK_SOLVERS_H
#define EXPRK_SOLVERS_H

#include <petsc/private/petscimpl.h>
#include "shift/shift.h"

/* The fill-reducing ordering for PETSc's own factorizations */
#if defined(PETSC_HAVE_SUITESPARSE)
  #define SHIFT_ORDERING MATORDERINGAMD
#else
  #define SHIFT_ORDERING MATORDERINGND
#endif

#define SHIFT_SMALL_SIZE 2000 /* up to this many unknowns a factorization is always cheap, and is always used */
#define SHIFT_MAX_FILL   4e8  /* a factor with more entries, some 5 GB, is not selected automatically */
#define SHIFT_KSP_COST   (100 * COST_CALL) /* the cost of creating and configuring an iterative KSP */

extern const ShiftSolverOps ShiftDirect, ShiftMUMPS, ShiftMultigrid, ShiftILU, ShiftJacobi, ShiftUserPCOps,
    ShiftChebyshev;

/* secondorder.c */
PetscErrorCode ShiftSetSecondOrderPC(PC pc, Mat K, PC *inner, Mat *schur);

/* presb.c */
PetscErrorCode ShiftSetPRESB(const Pencil *pencil, PC pc, PC inner, PetscReal re, PetscReal im);

/* Whether the user has given this option, with the prefix of pc */
static inline PetscErrorCode ShiftHasOption(PC pc, const char name[], PetscBool *has)
{
  return PetscOptionsHasName(((PetscObject)pc)->options, ((PetscObject)pc)->prefix, name, has);
}

#endif
