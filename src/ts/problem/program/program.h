/* Calling the user's program: with which vectors, at which times and at what cost. Include it through problem.h. */
#ifndef EXPRK_PROGRAM_H
#define EXPRK_PROGRAM_H

/* vectors.c: the uses of Problem.buffers */
typedef enum { BUFFER_U, BUFFER_UDOT, BUFFER_OUTPUT, BUFFER_VELOCITY, NUM_BUFFERS } Buffer;

PetscErrorCode ProblemCreateVector(Problem *p, Vec *v);
PetscErrorCode ProblemCreateShell(Problem *p, PetscErrorCode (*mult)(Mat, Vec, Vec), void *context, Mat *X);
PetscErrorCode ProblemCreateShellSolver(Problem *p, PetscErrorCode (*mult)(Mat, Vec, Vec),
                                        PetscErrorCode (*precondition)(PC, Vec, Vec), void *context, KSP *ksp);
PetscErrorCode ProblemImport(Problem *p, Vec from, PetscInt block, PetscReal factor, Vec y);
PetscErrorCode ProblemExport(Problem *p, Vec y, PetscInt block, PetscReal factor, Vec to);
PetscErrorCode ProblemToProgram(Problem *p, Buffer buffer, Vec y, Vec *x);
PetscErrorCode ProblemGetSolution(Problem *p, Vec y);
PetscErrorCode ProblemSetSolution(Problem *p, Vec y);
PetscErrorCode ProgramMatMult(Problem *p, Mat X, Vec x, Vec y);

/* clock.c */
typedef struct {
  PetscReal first, last;   /* the times that stand for the two ends of the step, just inside it */
  PetscReal prestage_time; /* the time that TSPreStage() was last called for */
} ProblemClock;

#define ClockFirstTime(p)    ((PetscReal)(p)->clock.first)
#define ClockLastTime(p)     ((PetscReal)(p)->clock.last)
#define ClockPreStageTime(p) ((PetscReal)(p)->clock.prestage_time)

void           ClockSetStart(Problem *p, PetscReal h);
void           ClockSetEnd(Problem *p);
PetscReal      ClockMargin(PetscReal t, PetscReal h);
PetscReal      ClockMoveInside(const Problem *p, PetscReal t);
PetscErrorCode ClockPreStage(Problem *p, PetscReal t);
PetscErrorCode ClockUpdatePreStage(Problem *p, PetscReal t);

/* program.c */
typedef struct {
  PetscBool      traps_suspended;   /* floating-point traps are switched off */
  PetscBool      restricted_domain; /* f has been found undefined at some state */
  PetscBool      shells_stale;      /* a callback has run, and may have changed the program's shell matrices */
  PetscInt64     calls;             /* evaluations of the residual so far */
  PetscInt64     product_calls;     /* those among them that were made for a matrix-free product with A or M */
  PetscLogDouble flops;             /* the least work that an evaluation has logged on this rank */
} ProblemProgram;

/* The arguments of a callback, in the program's time and type of vector */
typedef struct {
  PetscReal t;
  Vec       u, udot;
} ProgramArguments;

#define ProgramTrapsSuspended(p)      ((PetscBool)(p)->program.traps_suspended)
#define ProgramHasRestrictedDomain(p) ((PetscBool)(p)->program.restricted_domain)
#define ProgramShellsAreStale(p)      ((PetscBool)(p)->program.shells_stale)
#define ProgramProductCalls(p)        ((PetscInt64)(p)->program.product_calls)
#define ProgramFlops(p)               ((PetscLogDouble)(p)->program.flops)

void           ProgramSetRestrictedDomain(Problem *p);
void           ProgramSetShellsStale(Problem *p, PetscBool stale);
void           ProgramCountProductCalls(Problem *p, PetscInt calls);
PetscErrorCode ProgramSetTrapsSuspended(Problem *p, PetscBool suspended);
PetscErrorCode ProgramGetArguments(Problem *p, PetscReal t, Vec u, Vec udot, ProgramArguments *arguments);
PetscErrorCode ProgramResidualUncorrected(Problem *p, PetscReal t, Vec u, Vec udot, Vec r);

/* timecorrection.c */
typedef struct {
  PetscReal t;          /* the floating-point time for which calls are corrected */
  PetscReal lag;        /* the time that is meant minus the time that the program is given; 0 for no correction */
  PetscReal neighbor;   /* the time of the second evaluation, from which the correction is extrapolated */
  PetscBool measured;   /* that evaluation has been made */
  Vec       correction; /* is added to the residual */
} TimeLag;

enum { LAG_AT_START, LAG_INSIDE, LAG_AT_END, NUM_LAGS };

typedef struct {
  TimeLag   lags[NUM_LAGS];
  PetscReal time_scale; /* the time in which the solution changes by its own magnitude, or 0 if that is not known */
  PetscBool autonomous; /* the residual does not depend on t at the start of the step */
} ProblemTimeCorrection;

PetscErrorCode TimeCorrectionReset(Problem *p);
void           TimeCorrectionSetTimeScale(Problem *p, PetscReal time_scale);
void           TimeCorrectionSetStart(Problem *p);
void           TimeCorrectionSetEnd(Problem *p);
PetscErrorCode TimeCorrectionAdd(Problem *p, PetscReal t, Vec r);
PetscReal      TimeCorrectionNeglectedChange(const Problem *p);
PetscReal      ProblemRoundStepSize(const Problem *p, PetscReal h);
PetscReal      ProblemStageTime(Problem *p, PetscReal theta);
PetscErrorCode ProgramResidual(Problem *p, PetscReal t, Vec u, Vec udot, Vec r);

/* callbacks.c: the implicit part is the IFunction with its Jacobian, and the explicit part the RHSFunction with its */
typedef enum { PART_IMPLICIT, PART_EXPLICIT } Part;

typedef struct {
  PetscBool function[2];         /* for each part, whether it depends on u */
  PetscBool jacobian[2];         /* for each part, whether there is a Jacobian that can be multiplied with */
  PetscBool i2function;          /* the implicit part is an I2Function */
  PetscBool only_mass;           /* the IJacobian is the shift times a constant matrix */
  PetscBool only_preconditioner; /* the Jacobians give no product, and only set up the preconditioner */
} Callbacks;

PetscErrorCode ProgramGetCallbacks(Problem *p, Callbacks *has);
PetscErrorCode ProgramJacobian(Problem *p, Part part, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat J[2]);

/* cost.c: costs are in the unit of sys/cost.h */
typedef struct {
  PetscReal function; /* of an evaluation of f */
  PetscReal pass;     /* of reading or writing one vector */
} ProblemCost;

#define ProblemFunctionCost(p) ((PetscReal)(p)->cost.function)
#define ProblemPassCost(p)     ((PetscReal)(p)->cost.pass)

PetscErrorCode ProblemEstimateCosts(Problem *p);

#endif
