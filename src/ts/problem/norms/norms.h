/*
  How large things are. Unknowns may have any units, so three yardsticks are kept:
  - the tolerances w_i = atol_i + rtol_i |u_i| of the TS, in which errors are measured;
  - the typical magnitudes s_i, by which finite differences and tests for rounding are scaled;
  - a diagonal scaling S, under which the 2-norm of the Phi object treats all unknowns fairly.
  Include this header through problem.h.
*/
#ifndef EXPRK_NORMS_H
#define EXPRK_NORMS_H

/* Norms of a state S u, and of its tolerances S w */
typedef struct {
  PetscReal tolerance;        /* the 2-norm of an evenly spread error whose weighted norm is 1 */
  PetscReal norm, largest;    /* the 2-norm and the maximum norm of the state */
  PetscReal min_tol, max_tol; /* the least and the largest tolerance of an unknown */
  PetscBool rescale;          /* the scaling no longer suits the state */
} StateNorms;

/* tolerances.c */
typedef struct {
  Vec atol, rtol; /* replace the vectors of the TS where those leave out constraints or velocities; otherwise NULL */
} ProblemTolerances;

#define TolerancesAreReplaced(p) ((p)->tolerances.atol != NULL)
#define TolerancesAtolVector(p)  ((p)->tolerances.atol ? (p)->tolerances.atol : (p)->ts->vatol)
#define TolerancesRtolVector(p)  ((p)->tolerances.rtol ? (p)->tolerances.rtol : (p)->ts->vrtol)

PetscReal      ProblemRtol(const Problem *p);
PetscErrorCode TolerancesReset(Problem *p);
PetscErrorCode TolerancesUpdate(Problem *p);

/* weighted.c */
PetscErrorCode NormsGetTolerances(Problem *p, Vec u, Vec w);
PetscErrorCode NormsWeightedError(Problem *p, Vec x, Vec y, NormType type, PetscReal *error);
PetscReal      NormsMultiplierWeight(const Problem *p);
PetscErrorCode NormsRelativeError(Problem *p, Vec x, Vec y, PetscReal relative, PetscReal least, PetscReal *max);
PetscErrorCode NormsWeightedErrors(Problem *p, Vec x, Vec y, PetscReal *rms, PetscReal *max);
PetscErrorCode NormsOfState(Problem *p, Vec u, StateNorms *norms);

/* residualnorms.c */
PetscErrorCode NormsRelative(Problem *p, Vec x, PetscReal *norm);
PetscErrorCode NormsOfResidualDifferences(Problem *p, PetscReal h, PetscInt n, const Vec x[], const Vec y[],
                                          PetscReal norms[]);
PetscErrorCode NormsRowsAreBelow(Problem *p, Vec r, PetscReal factor, Vec bound, PetscBool *below);
PetscErrorCode NormsRowsAreBelowRounded(Problem *p, Vec r, PetscReal factor, Vec f, PetscReal state, PetscBool *below);

/* magnitudes.c */
typedef struct {
  PetscReal state;   /* the largest scaled unknown, or a substitute if the state is zero */
  Vec       typical; /* s: what counts as a change of order one in each unknown */
  Vec       probe;   /* z: a fixed pseudo-random vector with |z_i| between s_i / 10 and s_i */
} ProblemMagnitudes;

#define StateMagnitude(p)    ((PetscReal)(p)->magnitudes.state)
#define TypicalMagnitudes(p) ((Vec)(p)->magnitudes.typical)
#define ProbeVector(p)       ((Vec)(p)->magnitudes.probe)

PetscErrorCode MagnitudesSetUp(Problem *p);
PetscErrorCode MagnitudesReset(Problem *p);
PetscErrorCode MagnitudesUpdate(Problem *p, const StateNorms *norms, PetscReal h);
PetscErrorCode MagnitudesUpdateProbe(Problem *p);
PetscErrorCode MagnitudeOfUdot(Problem *p, Vec udot, PetscReal h, PetscReal *magnitude);

/* rowsums.c */
typedef struct {
  Vec       mass;           /* |M| s, or NULL if M is the identity */
  Vec       jacobian;       /* |A| s */
  Vec       probe_product;  /* A z */
  PetscReal spectral_bound; /* the largest quotient of |A| s and |M| s, which estimates the spectral radius of M^-1 A */
} ProblemRowSums;

#define MassRowSums(p)          ((p)->row_sums.mass ? (p)->row_sums.mass : TypicalMagnitudes(p))
#define JacobianRowSums(p)      ((Vec)(p)->row_sums.jacobian)
#define JacobianProbeProduct(p) ((Vec)(p)->row_sums.probe_product)
#define SpectralBound(p)        ((PetscReal)(p)->row_sums.spectral_bound)

PetscErrorCode RowSumsSetUp(Problem *p);
PetscErrorCode RowSumsReset(Problem *p);
PetscErrorCode RowSumsUpdateMass(Problem *p);
PetscErrorCode RowSumsUpdateJacobian(Problem *p);
PetscErrorCode RowSumsDivideByMass(Problem *p, Vec x);

/* scaling.c */
typedef struct {
  Vec       S;                 /* the diagonal of the scaling, or NULL for the identity */
  Mat       A, M, P;           /* S X S^-1 for each matrix X of the problem, or NULL where X is */
  PetscReal multiplier_factor; /* the part of a multiplier's entry in S that is due to the step size */
} ProblemScaling;

#define ScalingVector(p)        ((Vec)(p)->scaling.S)
#define ScaledJacobianMatrix(p) ((Mat)(p)->scaling.A)
#define ScaledMassMatrix(p)     ((Mat)(p)->scaling.M)
#define ScaledPreconditioner(p) ((Mat)(p)->scaling.P)

PetscErrorCode ScalingReset(Problem *p);
PetscErrorCode ScalingMeasureState(Problem *p, Vec u, StateNorms *norms);
PetscErrorCode ScalingAdaptToState(Problem *p, Vec u, StateNorms *norms);
PetscErrorCode ScalingGetForUnits(Problem *p, Vec work, Vec *S);
PetscErrorCode ScalingUpdateJacobian(Problem *p);
PetscErrorCode ScalingUpdateOperators(Problem *p);
PetscErrorCode ScalingApply(Problem *p, Vec x);
PetscErrorCode ScalingUndo(Problem *p, Vec x);

#endif
