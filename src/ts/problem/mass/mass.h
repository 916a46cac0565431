/*
  The mass matrix M = dR/du'. TS has no function that returns it, so it is found from the residual. It is taken to be
  constant until a test shows otherwise, and from then on it is variable. Include this header through problem.h.
*/
#ifndef EXPRK_MASS_H
#define EXPRK_MASS_H

typedef enum {
  MASS_VALID,
  MASS_WRONG,        /* M does not describe the equation at the point that was tested */
  MASS_NEWLY_COUPLED /* u' is now solved for in the algebraic rows too, so f has changed */
} MassStatus;

/* What differs between a constant mass matrix and a variable one */
typedef struct {
  /* Sets M as it is at the start of a step of length h. A constant model may hand over to the variable one. */
  PetscErrorCode (*find)(Problem *p, PetscReal h);
  /* r = -f(t, u) */
  PetscErrorCode (*residual)(Problem *p, PetscReal t, Vec u, Vec r);
  /* Tests M at a point of a step of length h */
  PetscErrorCode (*check)(Problem *p, Point at, PetscReal h, MassStatus *status);
  /* Tests M at the fractions k / n of the chord from the step's start to `end`. *theta is the first to fail, or 1. */
  PetscErrorCode (*checkchord)(Problem *p, Point end, PetscInt n, Vec work[3], PetscReal *theta);
  /* The largest relative difference of a row of M from the true one at a point; NULL if M is exact */
  PetscErrorCode (*error)(Problem *p, Point at, PetscReal h, PetscReal *error);
  /* The size of a u', in typical magnitudes, beside whose term f vanishes in rounding */
  PetscReal (*dominantudot)(const Problem *p);
} MassModel;

extern const MassModel ConstantMassModel;

#define MASS_DOMINANCE 0x1p80 /* the factor by which a dominant u' exceeds any true one */
#define MASS_AGREEMENT 1e-8   /* the relative error of M u' that a test allows */

#define MASS_CANNOT_SOLVE_FOR_UDOT \
  "the IFunction cannot be solved for u': its mass matrix varies, and is singular other than by fixed zero rows, or " \
  "nearly so; use -ts_type bdf"

/* mass.c */
typedef struct {
  Mat       M;             /* NULL for the identity */
  PetscBool known;         /* M has been found */
  PetscBool shell;         /* M has no entries, and each product is an evaluation of the residual */
  PetscBool diagonal;      /* M is diagonal */
  PetscBool zero_rows;     /* M has rows of zeros, which are algebraic constraints */
  Vec       empty_rows;    /* 1 in rows whose residual is always zero, which keep their unknown; or NULL for none */
  PetscReal search_udot;   /* the u' at which M was found, in typical magnitudes; 0 if the equation is explicit */
  PetscReal verified_udot; /* the largest u' at which M has been verified; 0 before the first test */
  Vec       shell_work[2]; /* for the products of a shell */
} ProblemMass;

#define MassMatrix(p)          ((Mat)(p)->mass.M)
#define MassIsKnown(p)         ((PetscBool)(p)->mass.known)
#define MassIsShell(p)         ((PetscBool)(p)->mass.shell)
#define MassIsDiagonal(p)      ((PetscBool)(p)->mass.diagonal)
#define MassHasZeroRows(p)     ((PetscBool)(p)->mass.zero_rows)
#define MassEmptyRows(p)       ((Vec)(p)->mass.empty_rows)
#define MassSearchUdot(p)      ((PetscReal)(p)->mass.search_udot)
#define MassIsImplicit(p)      ((p)->mass.search_udot > 0) /* the program's residual takes u' */
#define MassHasBeenVerified(p) ((p)->mass.verified_udot > 0)
#define MassIsVariable(p)      (UdotGet(p, UDOT_START) != NULL)

PetscErrorCode MassReset(Problem *p);
PetscErrorCode MassForget(Problem *p);
PetscErrorCode MassSetEmptyRows(Problem *p, Vec indicator);
PetscErrorCode MassCreateShell(Problem *p, Mat *M);
PetscErrorCode MassSet(Problem *p, Mat M, PetscReal search_udot);
PetscReal      MassVerificationUdot(Problem *p, PetscReal h);
PetscErrorCode MassProduct(Problem *p, PetscReal scale, Vec x, Vec work, Vec y);
PetscErrorCode MassProductOnChord(Problem *p, Point end, PetscReal theta, Vec y);
PetscErrorCode MassDefectIsSmall(Problem *p, Vec defect, PetscReal tolerance, PetscBool *small);

/* search.c */
typedef struct {
  Problem  *problem;
  PetscReal udot;      /* the change of u' by which products with M are measured, in typical magnitudes */
  PetscReal tolerance; /* the relative error that a candidate may have in its product with the probe vector */
  Vec       product;   /* the measured product M z */
  Mat       M;         /* the candidate that has passed, where NULL is the identity */
  PetscBool found;     /* a candidate has passed */
  PetscBool too_large; /* the search has ended because the problem is too large for differences without a pattern */
} MassSearch;

PetscErrorCode MassSearchBegin(Problem *p, PetscReal udot, PetscReal tolerance, MassSearch *search);
PetscErrorCode MassSearchTry(MassSearch *search, Mat *candidate);
PetscErrorCode MassSearchRun(MassSearch *search, PetscReal h, PetscReal difference_scale);
PetscErrorCode MassSearchLump(MassSearch *search);
PetscErrorCode MassSearchEnd(MassSearch *search);

/* variable.c */
PetscErrorCode MassMakeVariable(Problem *p, PetscReal h);

/* udot.c */
typedef enum {
  UDOT_START, /* at the start of the step */
  UDOT_END,   /* at its end */
  UDOT_LAST,  /* from the last solve, and the initial guess of the next */
  UDOT_SHELL, /* where a shell A was evaluated */
  NUM_UDOTS
} UdotSlot;

typedef struct {
  Vec       values[NUM_UDOTS]; /* all NULL while M is constant */
  Vec       work[5];
  PetscBool coupled;        /* the Newton matrix has to be more than a diagonal */
  PetscBool failed;         /* the last solve has not converged, although the residual was finite */
  Shift     preconditioner; /* of the Newton matrix */
  KSP       ksp;            /* for the Newton matrix */
  Point     at;             /* the point of the present solve */
} ProblemUdot;

#define UdotGet(p, slot)   ((Vec)(p)->udot.values[slot])
#define UdotSolveFailed(p) ((PetscBool)(p)->udot.failed)

PetscErrorCode UdotSetUp(Problem *p);
PetscErrorCode UdotReset(Problem *p);
PetscErrorCode UdotResetPreconditioner(Problem *p);
PetscErrorCode UdotCopy(Problem *p, UdotSlot from, UdotSlot to);
void           UdotSetCoupled(Problem *p);
PetscBool      UdotSolvesConstraints(const Problem *p);
PetscErrorCode UdotSubtractMassTerm(Problem *p, Vec udot, Vec r);
PetscErrorCode UdotSolve(Problem *p, PetscReal t, Vec u, Vec r);

#endif
