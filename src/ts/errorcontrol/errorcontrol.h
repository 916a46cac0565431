/*
  The error control holds every test that affects correctness: how wrong an attempt is for the program's equation,
  whatever A was and whatever the controller has chosen. Nothing here asks what is cheap.

  Errors are weighted local truncation errors (wlte), as in TSAdapt: a step is good if its wlte is at most 1.
*/
#ifndef EXPRK_ERRORCONTROL_H
#define EXPRK_ERRORCONTROL_H

#include "ts/stages/stages.h"

/* How an attempt has ended */
typedef enum {
  ATTEMPT_PENDING,   /* no test has decided yet */
  ATTEMPT_ESTIMATED, /* it has passed all tests but that of its wlte, which is for the adaptor */
  ATTEMPT_DIVERGED,  /* the stages of a stabilized step have grown without bound */
  ATTEMPT_REPEAT,    /* it has to be made again with the same length, since M, A or the tolerances have changed */
  ATTEMPT_CUT,       /* it has to be made again up to the step limit */
  ATTEMPT_REFUSED,   /* the program's domain or stage check has refused a stage */
  ATTEMPT_TOO_LONG,  /* f is undefined on it, or it is a fixed step that is unstable or inaccurate */
  ATTEMPT_FAILED     /* a phi evaluation has failed, or the solution is not finite */
} AttemptStatus;

enum { NUM_SAMPLES = 8 }; /* the vectors for samples within a step */

/* The relative rounding error of a sample of the residual */
#define SAMPLE_ROUNDING (1e3 * PETSC_MACHINE_EPSILON)
/* The relative change in the Jacobian of constraints of index 2 up to which they count as linear */
#define LINEAR_CONSTRAINT_TOLERANCE 1e-5

typedef struct {
  PetscReal atol;  /* of the phi evaluation for the solution */
  PetscReal speed; /* |S (U - u)| / h for the latest solution or first stage U; 0 if it is not known */
} PhiToleranceControl;

typedef struct {
  PetscReal end;           /* the time at which this step has to end, if that lies beyond its start */
  PetscBool discontinuity; /* f is discontinuous there */
  PetscReal short_until;   /* up to this time, steps have to be so short that their stages resolve f */
} StepLimit;

typedef struct {
  PetscReal resolution; /* of TSExpRKSetResolution() */
  PetscReal run_start;  /* the time at which the run began */
  PetscInt  count;      /* of the samples that have tested M too */
} Sampling;

typedef struct {
  PetscBool time_dependent; /* f has been seen to depend on t */
  PetscBool false_alarm;    /* the joint samples of f and M along an Adams step have failed, and f has not */
} ForcingTest;

typedef struct {
  PetscBool nonlinear; /* g has been seen to vary */
} ExcursionTest;

typedef struct {
  JacobianError error;           /* of A at the end of the attempt */
  PetscBool     update_required; /* A has to be evaluated again, even if it is current */
  PetscBool     overdamps;       /* A has damped the attempt far more than the Jacobian would have */
} JacobianTest;

typedef struct {
  KSP      ksp;        /* for systems with the true Jacobian */
  PetscInt iterations; /* of that solver so far */
} OverdampingTest;

typedef struct {
  PetscReal        radius;           /* the latest estimate of the spectral radius of the Jacobian, or 0 */
  Vec              iterate;          /* of the power iteration */
  PetscObjectState magnitudes_state; /* of the typical magnitudes to which the iterate has been clipped */
} StabilityTest;

/* What is counted within one step, so that no test repeats it for ever */
typedef struct {
  PetscInt  repeats;    /* of the present attempt */
  PetscInt  event_cuts; /* for events */
  PetscBool mass_found; /* M has been found again */
} StepCounts;

typedef struct {
  Stages   *stages;
  PetscBool adaptive; /* the step has an error estimate to meet */
  PetscBool events;   /* TS looks for events at the end of this step, whose length the adaptor has chosen */
  PetscBool started;  /* a step has been accepted since the run began or was restarted */
  PetscBool steady;   /* the latest accepted step has left some unknowns at a steady state */

  StepCounts counts;
  StateNorms norms;        /* of the state that sets the tolerances of the attempt */
  PetscReal  wlte;         /* of the attempt, or -1 for a fixed step */
  PetscReal  truncation;   /* the part of the wlte that comes from the embedded solution */
  char       failure[640]; /* the cause of the latest failure, for the user */

  Vec work[3], samples[NUM_SAMPLES]; /* scratch space for all tests, which is allocated on demand */

  /* Each part below belongs to the file that is named. Other files use the functions and macros of this header. */
  PhiToleranceControl phi_tolerance; /* owner: phitolerance.c */
  StepLimit           limit;         /* owner: steplimit.c */
  Sampling            sampling;      /* owner: sampling.c */
  ForcingTest         forcing;       /* owner: forcing.c */
  ExcursionTest       excursion;     /* owner: excursion.c */
  JacobianTest        jacobian;      /* owner: jacobiantest.c */
  OverdampingTest     overdamping;   /* owner: overdamping.c */
  StabilityTest       stability;     /* owner: stability.c */
} ErrorControl;

/* errorcontrol.c */
PetscErrorCode ErrorControlReset(ErrorControl *c);
void           ErrorControlBeginStep(ErrorControl *c);
void           ErrorControlRestart(ErrorControl *c);
PetscErrorCode ErrorControlTestAttempt(ErrorControl *c, AttemptStatus *status);
void           ErrorControlAccept(ErrorControl *c);

/* phitolerance.c */
#define PhiToleranceAtol(c)  ((PetscReal)(c)->phi_tolerance.atol)
#define PhiToleranceSpeed(c) ((PetscReal)(c)->phi_tolerance.speed)

void           PhiToleranceSet(ErrorControl *c);
PetscErrorCode PhiToleranceMeasureSpeed(ErrorControl *c, Vec U);
PetscErrorCode PhiToleranceUpdate(ErrorControl *c);
PetscErrorCode PhiToleranceRescale(ErrorControl *c, Vec u, StateNorms *norms);
PetscErrorCode PhiToleranceTest(ErrorControl *c, StateNorms *norms, AttemptStatus *status);

/* steplimit.c */
#define StepLimitIsSet(c) ((c)->limit.end > (c)->stages->problem->t)

void      StepLimitReset(ErrorControl *c);
void      StepLimitClear(ErrorControl *c);
void      StepLimitCut(ErrorControl *c, PetscReal end, AttemptStatus *status);
void      StepLimitCutAtDiscontinuity(ErrorControl *c, PetscReal end, AttemptStatus *status);
void      StepLimitKeepShortUntil(ErrorControl *c, PetscReal t);
PetscReal StepLimitMaxStep(const ErrorControl *c, Scheme scheme);
PetscBool StepLimitEndsAtDiscontinuity(const ErrorControl *c);

/* sampling.c: a sample shows f, or M alone */
typedef enum { SAMPLE_FUNCTION, SAMPLE_MASS } SampleKind;

#define SamplingResolution(c) ((PetscReal)(c)->sampling.resolution)
#define SamplingRunStart(c)   ((PetscReal)(c)->sampling.run_start)

/* The distance of samples over the resolution, so that a feature of just that length holds one */
#define SAMPLING_OVERLAP 0.95

void           SamplingSetResolution(ErrorControl *c, PetscReal resolution);
void           SamplingSetRunStart(ErrorControl *c, PetscReal t);
PetscReal      SamplingSpacing(const ErrorControl *c);
PetscInt       SamplingIntervals(const ErrorControl *c);
PetscErrorCode SamplingGetUdot(ErrorControl *c, SampleKind kind, Vec *udot);
PetscErrorCode SamplingResidualWithMass(ErrorControl *c, PetscReal t, Vec u, Vec Mz, Vec r);
PetscErrorCode SamplingTolerances(ErrorControl *c, Vec u, Vec r, Vec tolerances);

/* estimate.c */
PetscErrorCode EstimateError(ErrorControl *c);

/* steadystate.c */
PetscErrorCode SteadyStateFreeze(ErrorControl *c);

/* rounding.c */
PetscBool      RoundingMatters(const ErrorControl *c, PetscReal h);
PetscErrorCode RoundingTest(ErrorControl *c, const StateNorms *norms, AttemptStatus *status);

/* masstest.c */
PetscErrorCode DomainTest(ErrorControl *c, AttemptStatus *status);
PetscErrorCode MassTestAtEnd(ErrorControl *c, AttemptStatus *status);
PetscErrorCode MassTestWithinStep(ErrorControl *c, AttemptStatus *status);

/* jacobiantest.c */
#define JacobianTestError(c)     ((const JacobianError *)&(c)->jacobian.error)
#define JacobianTestOverdamps(c) ((PetscBool)(c)->jacobian.overdamps)

void           JacobianTestRequireUpdate(ErrorControl *c);
PetscErrorCode JacobianTestBefore(ErrorControl *c, const Linearization *A, PetscReal h, JacobianAction *action);
PetscErrorCode JacobianTestAfter(ErrorControl *c, AttemptStatus *status);

/* overdamping.c */
#define OverdampingIterations(c) ((PetscInt)(c)->overdamping.iterations)

PetscErrorCode OverdampingReset(ErrorControl *c);
PetscErrorCode OverdampingFactor(ErrorControl *c, PetscReal *factor);
PetscErrorCode UnderdampingTest(ErrorControl *c, PetscBool *unstable);

/* stability.c */
#define StabilityRadius(c) ((PetscReal)(c)->stability.radius)

PetscErrorCode StabilityReset(ErrorControl *c);
PetscErrorCode StabilityMeasureRadius(ErrorControl *c, Point at, PetscInt iterations);
PetscErrorCode StabilityTestStep(ErrorControl *c);

/* events.c */
PetscErrorCode EventsTest(ErrorControl *c, AttemptStatus *status);

/* discontinuity.c */
PetscErrorCode DiscontinuityLocate(ErrorControl *c, SampleKind kind, Vec u, PetscReal from, PetscReal to,
                                   AttemptStatus *status);

/* forcing.c */
PetscErrorCode ForcingTestWithinStep(ErrorControl *c, AttemptStatus *status);

/* adamssamples.c */
PetscErrorCode AdamsSampleStates(ErrorControl *c, PetscInt intervals, const Vec states[], PetscInt *passed);
PetscErrorCode AdamsSamplePolynomial(ErrorControl *c, PetscInt intervals, PetscBool *smooth);
PetscErrorCode AdamsIsSameEquation(ErrorControl *c, PetscBool *same);

/* excursion.c */
PetscErrorCode ExcursionTestStep(ErrorControl *c, AttemptStatus *status);

/* Allocates those of the n vectors that are still NULL */
static inline PetscErrorCode ErrorControlAllocate(ErrorControl *c, PetscInt n, Vec v[])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) PetscCall(StagesAllocateVector(c->stages, &v[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The power of h with which the error estimate grows */
static inline PetscInt ErrorControlOrder(const ErrorControl *c)
{
  return 1 + (c->stages->scheme->multistep ? c->stages->adams.order : c->stages->scheme->tableau.embedded_order);
}

/* The weighted norm of x - y that the adaptor uses */
static inline PetscErrorCode ErrorControlDistance(ErrorControl *c, Vec x, Vec y, PetscReal *distance)
{
  return NormsWeightedError(c->stages->problem, x, y, c->stages->problem->ts->adapt->wnormtype, distance);
}

#endif
