/* Solves with xi M + A: one KSP for each distinct xi, set up once and kept */
#ifndef EXPRK_SHIFT_H
#define EXPRK_SHIFT_H

#include <exprk.h>
#include "shift/pencil.h"

typedef struct _n_ShiftSolver *ShiftSolver;
struct _n_ShiftSolver {
  PetscReal     re, im;    /* re = PETSC_INFINITY stands for M itself */
  PetscBool     current;   /* otherwise it waits to be used again, perhaps with its symbolic factorization */
  PetscBool     hermitian; /* the shifted matrix is, and the shift is positive */
  PetscBool     pivoting;
  int           failed;  /* in its set-up, on any rank */
  PetscBool     checked; /* a residual has shown that the factorization is good */
  PetscReal     margin;  /* by how much the KSP's norm may understate the error */
  PetscReal     loosest; /* the tolerance of the KSP's options, which a solve may only tighten */
  PetscInt      max_it;
  PhiSolverType type;
  KSP           ksp;
  Vec           b, x; /* of the real form of a complex system */
  ShiftSolver   next;
};

/* Predicted times, in nanoseconds of a nominal core; only their ratios matter */
typedef struct {
  PetscReal pass, product;       /* over one vector; with A */
  PetscReal setup, apply, solve; /* apply: the preconditioner once */
} ShiftCosts;

typedef struct {
  PetscObject   owner; /* gives the communicator, the options and their prefix */
  Pencil        pencil;
  PhiSolverType requested, type;
  const char   *why;         /* the reason for type; NULL until it is chosen */
  PetscBool     settled;     /* the choice is not looked at again */
  PetscBool     pivoting;    /* a factorization without pivots has failed */
  PetscReal     fill, flops; /* of a Cholesky factor; 0 until predicted */
  ShiftSolver   solvers;
  PetscInt      setups, solves, cycles, fallbacks;
  const char   *failure; /* why the last solve did not succeed */
} Shift;

#if defined(PETSC_HAVE_SUITESPARSE)
  #define SHIFT_ORDERING MATORDERINGAMD
#else
  #define SHIFT_ORDERING MATORDERINGND
#endif

extern const char *const PhiSolverTypes[];

/* shift.c */
PetscErrorCode ShiftSetOperators(Shift *shift, Mat A, Mat M);
PetscErrorCode ShiftReset(Shift *shift);
void           ShiftRelease(Shift *shift);
PetscErrorCode ShiftGet(Shift *shift, PetscReal re, PetscReal im, ShiftSolver *solver);
PetscErrorCode ShiftSolve(Shift *shift, PetscReal re, PetscReal im, PetscReal rtol, const Vec b[], Vec x[],
                          PetscBool *ok);
PetscErrorCode ShiftApply(Shift *shift, PetscReal xi, Vec b, Vec x);
PetscErrorCode ShiftView(Shift *shift, PetscViewer viewer);

/* choose.c */
PetscErrorCode ShiftChoose(Shift *shift, PetscReal solves, PetscBool exact);
PetscErrorCode ShiftPredictFill(Shift *shift);
ShiftCosts     ShiftGetCosts(const Shift *shift);
PhiSolverType  ShiftDirectType(const Shift *shift);

/* presets.c */
PetscErrorCode ShiftConfigure(Shift *shift, ShiftSolver solver, Mat K);
PetscErrorCode ShiftSetMultigrid(PC pc);

/* presb.c */
PetscErrorCode ShiftSetPRESB(Shift *shift, PC pc, PetscReal re, PetscReal im);

/* In a real build a complex shift is solved in real form */
static inline PetscBool ShiftIsPair(PetscReal im)
{
  return (PetscBool)(!PetscDefined(USE_COMPLEX) && im != 0);
}

static inline PetscScalar ShiftScalar(PetscReal re, PetscReal im)
{
#if defined(PETSC_USE_COMPLEX)
  return PetscCMPLX(re, im);
#else
  return re + 0 * im;
#endif
}

#endif
