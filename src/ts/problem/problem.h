/*
  A program's callbacks as M u' = f(t, u) = -A u + g(t, u).

  With R = IFunction - RHSFunction, f is -R(t, u, 0), and g is whatever A leaves of it. So any A gives a consistent
  scheme, while M has to be exact, and is verified against R in every step. Equations of other kinds are brought to this
  form in forms/. This layer measures and does not decide.
*/
#ifndef EXPRK_PROBLEM_H
#define EXPRK_PROBLEM_H

#include <petsc/private/tsimpl.h>
#include "shift/shift.h"
#include "ts/source.h"

/* The tolerance of a step, turned into 2-norms of scaled vectors */
typedef struct {
  PetscReal allowed;           /* an error of this size, evenly spread, has the weighted norm 1 */
  PetscReal norm, largest;     /* of the vector that was weighed */
  PetscReal tightest, loosest; /* the least and the largest tolerance */
  PetscBool rescale;           /* the scaling no longer fits */
} Weights;

/* A state, at which the residual is sign * r. If M varies, v is u' there; otherwise it is NULL. */
typedef struct {
  PetscReal t, sign;
  Vec       u, r, v;
} Point;

/* A time that the program cannot be given */
enum { LAG_START, LAG_INSIDE, LAG_END, LAGS };
typedef struct {
  PetscReal t, lag; /* the time that is given falls short by the lag, which is 0 if nothing is to be corrected */
  PetscReal other;  /* that of the second evaluation */
  PetscBool measured;
  Vec       correction; /* of the residual */
} TimeLag;

/* For an equation that has to be solved for u' */
typedef struct {
  Vec start, end, last,
      frozen; /* u' at the two ends of the step, where it was last solved for, and where A was taken */
  Vec       work[5];
  PetscBool coupled, unsolved; /* a diagonal does not serve; the last solve has failed */
  Shift     shift;             /* the preconditioner */
  KSP       solver;
  Point     at;
} Rates;

typedef enum {
  INDEX_ONE,        /* the constraints, if any, are the zero rows of M, and can be solved for their unknowns */
  INDEX_HIDDEN,     /* they can, but are combinations of rows */
  INDEX_MULTIPLIERS /* index 2: some unknowns are in no constraint, as the pressure is not */
} IndexKind;

typedef struct {
  TS        ts;
  Mat       given[2]; /* A and M */
  PetscReal products; /* that f is said to cost, or 0 */
  PetscBool adaptive; /* the tolerances of the TS mean something */

  /* The form of the equation. Times within exprk run forward, and those of the program are `direction` times them. */
  PetscReal direction, end; /* 1 or -1; the final time */
  PetscBool second;         /* of second order: each rank holds its part of u, and then its part of u' */
  PetscBool transient;      /* the IFunction takes the derivative of a transient variable */
  PetscBool varying;        /* M depends on t, u or u', and is only that of some earlier state */
  Rates     rates;
  IndexKind index;
  Shift     constraints;  /* their factors, until A or the sizes change, or the step begins */
  Vec       multipliers;  /* 1 for those unknowns, and 0 for the others */
  PetscReal drive;        /* the fastest rate at which they change the others, in sizes */
  Vec       null, anchor; /* a mode of them that the equation leaves free, and the diagonal entry that ties it down */

  /* The start of the step: the state, and f there */
  PetscReal t, h;
  Vec       u, F;
  PetscInt  unknowns; /* on all ranks together */
  Vec       zero, work[3];
  ExprkPool pool;

  /* Calling the program */
  PetscReal window[2]; /* the times that stand for the two ends of the step, just inside it */
  PetscReal announced; /* to TSPreStage() */
  TimeLag   lags[LAGS];
  PetscReal time_scale; /* in which the solution changes by its own size, or 0 if that is not known */
  PetscBool autonomous; /* the residual does not depend on t at the start of the step */
  PetscBool disturbed;  /* a callback has run, and may have changed the program's shell */
  PetscBool untrapped;  /* floating-point traps are held back */
  PetscBool guarded;    /* f has been undefined somewhere */
  Vec       shown
      [4]; /* of the program's type, if it is a nest, half the state or turned in time; all other vectors are then plain */
  Vec            carried[3]; /* for the transient variable */
  Vec            idle; /* 1 in rows whose residual is always zero, which keep their unknown; NULL if there are none */
  PetscReal      lent; /* the shift at which the program's preconditioner was set up, or 0 */
  Vec            borrowed[2]; /* its input and output */
  PetscReal      cost, pass;  /* of an evaluation of f, and of a pass over a vector */
  PetscInt64     calls;       /* evaluations so far, */
  PetscLogDouble flops;       /* and the least work that one has logged on this rank */

  Mat       A, M, P;   /* M is NULL for the identity; P has entries like those of a shell A, or is NULL */
  PetscBool entries;   /* A has them */
  PetscBool tabulated; /* the program's shells are applied to every unit vector to get them */
  PetscBool mass_known, mass_entries, lumped, algebraic, index_checked;
  PetscReal rate, large_rate; /* the largest u' with which M has been verified; in sizes, that at which it was found */
  Vec       moved[2];         /* for products with an M without entries */

  Source   source;
  PetscInt colors;                  /* of the coloring, each of which costs an evaluation */
  PetscInt linearizations, version; /* the second changes with the scaled operators */

  /* An A without entries is applied where it was taken */
  PetscReal frozen_t;
  Vec       frozen_u;

  /* Unknowns of very different sizes are scaled for the Phi object; S is NULL if they are not */
  Vec S, atol, rtol; /* the last two replace the vectors of the TS, if those leave constraints or velocities out */
  Mat scaled[3];     /* A, M and P */

  /* What counts as a change of order one in each unknown; a probe z of that size; A z, |A| sizes and |M| sizes */
  PetscReal size; /* the largest scaled unknown, or something in its place */
  Vec       sizes, z, Az, A_sums, M_sums;
  PetscReal stiffness; /* the largest quotient of the last two */
  PetscBool curved;    /* a difference of first order has misled */
  PetscReal straight;  /* the missing stiffness up to which it was seen not to */

  Mat           pattern;
  MatFDColoring coloring;

  PetscInt64 differences;    /* evaluations for products with A or M */
  PetscReal  search;         /* those that a search for the pattern is known to need; huge once it is found */
  PetscReal  perturbed_rate; /* if not 0, differences are taken in u', and of this size */
} Problem;

#define PROBLEM_NO_RATE \
  "the IFunction cannot be solved for u': its mass matrix varies, and is singular other than by fixed zero rows, or " \
  "nearly so; use -ts_type bdf"

#define ProblemDirection(ts) ((ts)->time_step < 0 ? -1 : 1)
#define ProblemComm(p)       PetscObjectComm((PetscObject)(p)->ts)
#define ProblemStart(p)      ((Point){(p)->t, -1, (p)->u, (p)->F, (p)->rates.start})

#define ProblemDrowningRate(p) \
  ((p)->varying ? 0x1p80 * PetscMax((p)->large_rate, 1 / (p)->h) : (p)->large_rate) /* in sizes */
#define PROBLEM_RATE_OVER_STEP 1e7 /* differences move by this part of the size that they are given */

/* Up to these sizes, a Jacobian by columns costs little, and is bearable */
enum { PROBLEM_SMALL = 100, PROBLEM_DENSE_LIMIT = 1000 };
enum { PROBLEM_MOST_SEARCH = 4000 }; /* evaluations in a search for the pattern; each takes a bit for every unknown */

/* problem.c */
PetscErrorCode ProblemSetUp(Problem *p);
PetscErrorCode ProblemReset(Problem *p);
PetscErrorCode ProblemRefuseUnsupported(Problem *p);

/* vectors.c */
PetscErrorCode ProblemCreateVector(Problem *p, Vec *v);
PetscErrorCode ProblemCreateShell(Problem *p, PetscErrorCode (*mult)(Mat, Vec, Vec), void *context, Mat *X);
PetscErrorCode ProblemImport(Problem *p, Vec from, PetscInt half, PetscReal factor, Vec y);
PetscErrorCode ProblemExport(Problem *p, Vec y, PetscInt half, PetscReal factor, Vec to);
PetscErrorCode ProblemShow(Problem *p, PetscInt slot, Vec v, Vec *shown);
PetscErrorCode ProblemGetState(Problem *p, Vec y);
PetscErrorCode ProblemPutState(Problem *p, Vec y);
PetscErrorCode ProblemKeepNullMode(Problem *p, Vec y);

/* clock.c */
void           ProblemSetStart(Problem *p, PetscReal t, PetscReal h);
void           ProblemSetEnd(Problem *p, PetscReal h);
PetscReal      ProblemRoundStep(const Problem *p, PetscReal h);
PetscReal      ProblemShownTime(const Problem *p, PetscReal t);
PetscReal      ProblemTime(Problem *p, PetscReal theta);
PetscErrorCode ProblemAnnounce(Problem *p, PetscBool always, PetscReal *t);
PetscReal      ProblemBorderGap(const Problem *p);
TimeLag       *ProblemGetLag(Problem *p, PetscReal t);
PetscErrorCode ProblemMeasureLag(Problem *p, TimeLag *l, Vec r);

/* calls.c */
PetscErrorCode ProblemHoldTraps(Problem *p, PetscBool hold);
PetscErrorCode ProblemShowRate(Problem *p, Vec u, Vec udot, Vec *shown);
PetscErrorCode ProblemCallOnce(Problem *p, PetscReal t, Vec u, Vec udot, Vec r);
PetscErrorCode ProblemCall(Problem *p, PetscReal t, Vec u, Vec udot, Vec r);

/* residual.c */
PetscErrorCode ProblemResidual(Problem *p, PetscReal t, Vec u, Vec r);
PetscErrorCode ProblemResidualNear(Problem *p, PetscReal t, Vec u, Vec v, Vec r);
PetscErrorCode ProblemTimeDerivative(Problem *p, PetscReal h, Vec v);

/* forms/rates.c */
PetscErrorCode ProblemSolveRate(Problem *p, PetscReal t, Vec u, Vec r);
PetscErrorCode ProblemCoupleRates(Problem *p, PetscBool *changed);
PetscErrorCode ProblemResetRates(Problem *p, PetscBool vectors_too);

/* forms/second.c */
PetscErrorCode ProblemSecondOrderMatrix(Problem *p, PetscBool mass, PetscReal h, Mat *X);
PetscErrorCode ProblemSecondOrderPattern(Mat *pattern);

/* forms/index.c */
PetscErrorCode ProblemFindIndex(Problem *p, PetscReal h);

/* domain.c */
PetscErrorCode ProblemAdmit(Problem *p, PetscReal t, Vec valid, Vec u);
PetscErrorCode ProblemGuardedResidual(Problem *p, PetscReal t, Vec valid, Vec u, Vec r);

/* callbacks.c */
typedef enum { PART_IMPLICIT, PART_EXPLICIT } Part;
typedef struct {
  PetscBool function[2], jacobian[2];
  PetscBool second;      /* the implicit part is an I2Function */
  PetscBool only_mass;   /* the IJacobian is a multiple of the shift */
  PetscBool only_solver; /* the Jacobians give no product, and only set up the preconditioner */
} Callbacks;

PetscErrorCode ProblemGetCallbacks(Problem *p, Callbacks *has);
PetscErrorCode ProblemCallJacobian(Problem *p, Part part, PetscReal t, Vec u, Vec v, PetscReal shift, Mat J[2]);

/* shells.c */
PetscErrorCode ProblemMultiply(Problem *p, Mat X, Vec x, Vec y);
PetscErrorCode ProblemFreeze(Problem *p, Source source, const PetscBool use[2], Mat *A);

/* jacobian.c */
PetscErrorCode ProblemNextSource(Problem *p, Source after, Source *next);
PetscErrorCode ProblemLinearize(Problem *p, Source source, PetscReal h, PetscBool *changed);
PetscErrorCode ProblemSumIntoOperator(Problem *p, Source source, PetscScalar a, Mat X, PetscScalar b, Mat Y, Mat *A);
PetscErrorCode ProblemShiftedJacobian(Problem *p, PetscReal shift, Mat *J);

/* price.c */
PetscErrorCode ProblemPredictCost(Problem *p);

/* pattern.c */
PetscErrorCode ProblemDetectPattern(Problem *p, PetscInt budget, PetscReal side, Mat *pattern, PetscReal *needed);

/* differences.c */
PetscErrorCode ProblemCompletePattern(Problem *p, PetscInt budget, PetscReal side, PetscBool *found);
PetscErrorCode ProblemHasMesh(Problem *p, PetscBool *mesh);
PetscErrorCode ProblemFindPattern(Problem *p, PetscBool *found);
PetscErrorCode ProblemDifference(Problem *p, Source source, PetscReal rate, Mat *J);
PetscErrorCode ProblemDifferenceProduct(Problem *p, PetscReal xi, Vec x, Vec y, Vec scratch[3]);

/* lender.c */
PetscErrorCode ProblemGetUserPC(Problem *p, ShiftUserPC *lender);
PetscErrorCode ProblemSNESFunction(Problem *p, SNES snes, Vec u, Vec r);
PetscErrorCode ProblemSNESJacobian(Problem *p, SNES snes, Vec u, Mat A, Mat B);

/* mass.c */
PetscErrorCode ProblemFindMass(Problem *p, PetscReal h);
PetscErrorCode ProblemLetMassVary(Problem *p, PetscReal h);

/* verify.c */
PetscErrorCode ProblemWithin(Problem *p, Vec r, PetscReal scale, Vec mass, Vec f, PetscReal stiffness,
                             PetscBool *within);
PetscErrorCode ProblemCheckMass(Problem *p, Point at, PetscReal h, PetscBool *holds);
PetscErrorCode ProblemCheckMassBetween(Problem *p, Point end, PetscInt n, Vec m[3], PetscReal *part);
PetscErrorCode ProblemCheckMassless(Problem *p, Point at, PetscReal h, PetscBool *gained, PetscBool *needed);
PetscErrorCode ProblemMassMisfit(Problem *p, Point at, PetscReal h, PetscReal *misfit);

/* constraints.c */
PetscErrorCode ProblemIsIndexOne(Problem *p, PetscBool *regular);
PetscErrorCode ProblemViolation(Problem *p, PetscReal *violation);
PetscErrorCode ProblemConstraintStep(Problem *p, Vec step, PetscBool *solved);

/* probe.c */
PetscErrorCode ProblemMiss(Problem *p, Point at, Vec x, Vec y);
PetscErrorCode ProblemProbe(Problem *p, Point at, PetscReal h, Misfit *misfit);
PetscErrorCode ProblemIsSymmetric(Problem *p, PetscBool *symmetric);
PetscErrorCode ProblemMissingStiffness(Problem *p, Point at, PetscReal h, Vec scratch[2], PetscReal *stiffness);

/* sizes.c */
PetscErrorCode ProblemMeasure(Problem *p, const Weights *weights, PetscReal h);
PetscErrorCode ProblemSetProbe(Problem *p);
PetscErrorCode ProblemRateScale(Problem *p, Vec v, PetscReal h, PetscReal *scale);
PetscErrorCode ProblemMeasureMass(Problem *p);
PetscErrorCode ProblemScaleOperators(Problem *p, PetscBool mass_too);
PetscErrorCode ProblemRelativeSize(Problem *p, Vec x, PetscReal *size);

/* weights.c */
PetscReal      ProblemRtol(const Problem *p);
PetscErrorCode ProblemUpdateTolerances(Problem *p);
PetscErrorCode ProblemTolerances(Problem *p, Vec u, Vec w);
PetscErrorCode ProblemDistance(Problem *p, Vec a, Vec b, NormType type, PetscReal *distance);
PetscErrorCode ProblemDistances(Problem *p, Vec a, Vec b, PetscReal *mean, PetscReal *largest);
PetscErrorCode ProblemTally(Problem *p, Vec u, Weights *weights);

/* rownorm.c */
PetscErrorCode ProblemRowDistances(Problem *p, PetscReal h, PetscInt n, const Vec x[], const Vec y[],
                                   PetscReal distances[]);

/* scaling.c */
PetscErrorCode ProblemWeigh(Problem *p, Vec u, Weights *weights);
PetscErrorCode ProblemRescale(Problem *p, Vec u);

#endif
