/* The algebraic constraints of a differential-algebraic equation (DAE). Include this header through problem.h. */
#ifndef EXPRK_CONSTRAINTS_H
#define EXPRK_CONSTRAINTS_H

#define UNSUPPORTED_DAE "This is a DAE that exprk does not solve: "

/* newton.c */
typedef struct {
  Shift factorization; /* of the Newton matrix; it is kept until A, M or the magnitudes change, or the attempt begins */
} ProblemConstraints;

PetscErrorCode ConstraintsReset(Problem *p);
PetscErrorCode ConstraintsHaveIndexOne(Problem *p, PetscBool *index_one);
PetscErrorCode ConstraintsViolation(Problem *p, PetscReal *violation);
PetscErrorCode ConstraintsNewtonStep(Problem *p, Vec step, PetscBool *solved);

/* index.c */
typedef enum {
  INDEX_ONE,        /* the constraints, if there are any, are the zero rows of M, and determine their own unknowns */
  INDEX_ONE_HIDDEN, /* the index is 1, but the constraints are linear combinations of rows */
  INDEX_TWO /* some algebraic unknowns, the multipliers, are in no constraint, like the pressure in Stokes flow */
} IndexKind;

typedef struct {
  IndexKind kind;
  PetscBool known;       /* the kind has been determined for the present M */
  Vec       multipliers; /* 1 for a multiplier and 0 for any other unknown; NULL unless the index is 2 */
  PetscReal coupling;    /* the largest u' that the multipliers cause in other unknowns, all in typical magnitudes */
} ProblemIndex;

#define IndexGetKind(p)            ((IndexKind)(p)->index.kind)
#define IndexIsKnown(p)            ((PetscBool)(p)->index.known)
#define IndexMultipliers(p)        ((Vec)(p)->index.multipliers)
#define IndexMultiplierCoupling(p) ((PetscReal)(p)->index.coupling)

PetscErrorCode IndexReset(Problem *p);
void           IndexForget(Problem *p);
PetscErrorCode IndexDetermine(Problem *p, PetscReal h);

/* nullspace.c */
typedef struct {
  Vec vector; /* a normalized null vector of A among the multipliers, or NULL */
  Vec pin;    /* a diagonal with a single nonzero, which is added to A to make the pencil regular; or NULL */
} ProblemNullSpace;

#define NullSpacePin(p) ((Vec)(p)->null_space.pin)

PetscErrorCode NullSpaceReset(Problem *p);
PetscErrorCode NullSpaceFind(Problem *p, Mat A);
PetscErrorCode NullSpaceKeepComponent(Problem *p, Vec y);
PetscErrorCode NullSpaceMakeConsistent(Problem *p, Vec b, PetscScalar *pinned);
PetscErrorCode NullSpaceSetPinnedValue(Problem *p, PetscScalar pinned, Vec x);

#endif
