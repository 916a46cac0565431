/*
  Derivatives of the equation's solution, not of the scheme's. With J = df/du along the solution u(t),

    M S' = J S + df/dp        for the forward sensitivities, and
   -M^T z' = J^T z + dr/du    for the adjoint, where lambda = M^T z and r is the cost integrand.

  The steps of u need resolve neither: a linear problem takes one. So a step is cut into pieces on which u is a
  polynomial, an inner TS solves the linear equation across each, and the integrals are taken adaptively within its
  steps. Each of the three has its own error test.

  A layer may be far thinner than the rounding of the program's clock. So times here count from the start of the step, and
  the inner TS and the integrals go by the distance from the end at which they enter the piece.
*/
#ifndef EXPRK_SENSITIVITYIMPL_H
#define EXPRK_SENSITIVITYIMPL_H

#include "ts/sensitivity/sensitivity.h"

enum { PIECE_NODES = 7, NOISE_PROBES = 3, LATER_NODES = 4, QUADRATURE_NODES = 7 };
enum { TERM_VALUE, TERM_NOISE, TERM_RELATIVE_NOISE, TERMS };

/* u on [start, end], as the polynomial through these values */
typedef struct {
  PetscReal start, end, t[PIECE_NODES];
  Vec       u[PIECE_NODES];
  PetscInt  spare;    /* the node by whose omission the error is estimated */
  PetscBool backward; /* it is entered at its end */
} Piece;

static inline PetscReal PieceTime(const Piece *piece, PetscReal distance)
{
  return PetscClipInterval(piece->backward ? piece->end - distance : piece->start + distance, piece->start, piece->end);
}

/* J at one time is sign * matrix */
typedef struct {
  Mat              matrix;
  PetscReal        t, sign;
  PetscObjectId    origin;  /* the program's matrix that it copies, */
  PetscObjectState pattern; /* and the state of its pattern */
} Slot;

/* The entries of one block of J that differ between the nodes: each with its first value and the other departures */
typedef struct {
  PetscInt     n, room, *places;
  PetscScalar *values;
} Varying;

typedef struct {
  Slot    nodes[PIECE_NODES], sum;
  Varying varying[2];
} Series;

typedef enum { JACOBIAN_ENTRIES, JACOBIAN_SHELLS, JACOBIAN_DIFFERENCES } JacobianKind;

typedef struct {
  JacobianKind kind;
  PetscBool    interpolated; /* by the series; otherwise J is evaluated for each time, */
  Series       series;
  Slot         last;       /* into this */
  Slot         other;      /* at the next tick of the clock */
  PetscInt     unverified; /* evaluations since the last comparison with f */
  PetscReal    norm;       /* roughly */

  PetscBool incomplete;   /* the last differences have missed f's derivative, as if their pattern lacked entries */
  PetscBool dense, noisy; /* a search has then failed; it has found none, and the miss is put down to noise in f */
} Jacobians;

/* One solution of the linear equation: for a cost function, or for a parameter */
typedef struct {
  Vec       x;          /* z, or a column of S */
  Vec       scale;      /* the integral of the modulus of its integrand */
  PetscReal step, peak; /* the next step, or 0 if x has just been set; its largest norm */
} Column;

/* The tangent and the adjoint equation each have one */
typedef struct {
  TS        ts;
  PetscBool adjoint;
  PetscBool named; /* the user has chosen its scheme */
  PetscInt  n, current;
  Column   *columns;
  Mat       M;     /* transposed for the adjoint, and with 1 in idle rows; NULL for the identity */
  PetscReal mass;  /* its norm */
  Mat       found; /* the problem's M that it was made from */
  Vec       source, atol, noise;
  Vec       samples[QUADRATURE_NODES]; /* of x, at the nodes of an interval */
  Shift     filter;                    /* the solver that corrects them */
  PetscReal source_time;
  PetscReal source_size, source_noise; /* the least that the source makes of x, and that its rounding does */
} Linear;

typedef struct _n_Sensitivity {
  TS        ts;
  Problem  *p;
  PetscReal rtol;    /* of the linear equations and the integrals */
  PetscReal spacing; /* the longest time that may go unsampled */
  PetscReal origin;  /* the time of the program from which all others count */
  PetscReal tick;    /* by which the program's clock is moved for a while */
  Piece     piece;
  Vec       jitter; /* if not NULL, callbacks get the state with roundings in proportion to this */
  Vec       u, rate, work[5], terms[TERMS], probes[NOISE_PROBES];
  Jacobians J;
  Linear    tangent, adjoint;

  /* Forward: all that a rollback restores, and what was integrated past a final time that is interpolated */
  Vec       integral_before, surplus, integral_scale;
  Mat       before[2];
  PetscBool saved[2];
  PetscReal surplus_time;

  /* Backward: how far the sweep has come, and good values of u from there on, in the order of time */
  PetscInt  steps, nlater;
  PetscReal reached, later_t[LATER_NODES];
  Vec       later[LATER_NODES];
  PetscBool recomputed; /* the trajectory has taken steps anew, which may not be those of the run */
  PetscBool replayed;   /* the stages hold the start of the step, and no more */
  TSEvent   event;      /* these two are hidden from the trajectory in a replay */
  PetscErrorCode (*poststep)(TS);
  PetscInt pieces, smooth, retaken, inner_steps, filtered;
} * Sensitivity;

typedef PetscErrorCode (*PieceFn)(Sensitivity s);

/*
  An integrand at the time t, for the solution x[0] of the linear equation; and what the errors x[1] and x[2] in that would
  change. One that has no such solution gets a probe as x[1].
*/
typedef PetscErrorCode (*IntegrandFn)(Sensitivity s, PetscReal t, const Vec x[TERMS], Vec y[TERMS]);

/* The program's time */
#define Clock(s, t) (((s)->origin + (t)) + (s)->tick)

#define SensitivityData(s) ((TS_ExpRK *)(s)->ts->data)

/* A time that is too short to step across */
#define Negligible(a, b) ((b) - (a) <= 64 * PETSC_MACHINE_EPSILON * PetscMax(PetscAbsReal(a), PetscAbsReal(b)))

/* state.c */
PetscErrorCode SensitivityRefuseUnsupported(TS ts, PetscBool derivatives);
PetscErrorCode SensitivityRun(TS ts, PetscErrorCode (*job)(Sensitivity));
PetscErrorCode SensitivityResetLinear(Linear *l);

/* pieces.c */
void           PieceWeights(const Piece *piece, PetscReal t, PetscBool derivative, PetscScalar weights[PIECE_NODES]);
void           PieceErrorWeights(const Piece *piece, PetscScalar weights[PIECE_NODES]);
PetscReal      PieceNextTick(Sensitivity s, PetscReal t, PetscReal *weight);
PetscErrorCode PieceEvaluate(const Piece *piece, PetscReal t, PetscBool derivative, Vec u);
PetscErrorCode PiecesOfLastStep(Sensitivity s, PetscReal start, PetscReal end, PieceFn use);
PetscErrorCode PiecesBackward(Sensitivity s, PetscReal start, PetscReal end, PetscBool whole, PieceFn use);

/* series.c */
PetscErrorCode SlotCopy(Mat J, PetscObjectId origin, PetscObjectState pattern, Slot *slot);
PetscErrorCode SeriesSetUp(Series *series);
PetscErrorCode SeriesCombine(Series *series, const PetscScalar weights[PIECE_NODES]);
PetscErrorCode SeriesReset(Series *series);

/* program.c */
PetscErrorCode ProgramDropIdle(Problem *p, Vec x);
PetscErrorCode ProgramApplyShells(Sensitivity s, PetscReal t, PetscBool transpose, Vec x, Vec y, PetscBool *served);
PetscErrorCode ProgramJacobian(Sensitivity s, PetscReal t, Slot *slot);

/* jacobians.c */
PetscErrorCode JacobianSetUp(Sensitivity s);
PetscErrorCode JacobianGet(Sensitivity s, PetscReal t, const Slot **slot);
PetscErrorCode JacobianApply(Sensitivity s, PetscReal t, PetscBool transpose, Vec x, Vec y);

/* partials.c */
PetscErrorCode PartialsShowState(Sensitivity s, PetscReal *t, Vec *u);
PetscErrorCode PartialsCreateParameters(Sensitivity s, Vec *v);
PetscErrorCode PartialsApply(Sensitivity s, PetscReal t, PetscBool transpose, PetscInt n, const Vec x[], Vec y[]);
PetscErrorCode PartialsOfIntegrand(Sensitivity s, PetscReal t, PetscBool parameters, Mat *D);
PetscErrorCode PartialsAddColumn(Mat D, PetscInt column, Vec y);

/* quadrature.c */
PetscErrorCode QuadratureAdd(Sensitivity s, Linear *l, IntegrandFn f, PetscReal a, PetscReal b, Vec *scale, Vec sum);
PetscErrorCode QuadratureOfCost(Sensitivity s, Vec sum);

/* samples.c */
PetscErrorCode SamplesTake(Sensitivity s, Linear *l, const PetscReal at[QUADRATURE_NODES]);
PetscErrorCode SamplesMayFilter(Sensitivity s, const Linear *l, PetscReal length, PetscBool *may);
PetscErrorCode SamplesGet(Sensitivity s, Linear *l, const PetscReal at[QUADRATURE_NODES], PetscInt i, PetscReal gain,
                          Vec x[TERMS]);

/* linear.c */
typedef PetscErrorCode (*StepFn)(Sensitivity s, PetscReal a, PetscReal b);
PetscErrorCode LinearFunction(Sensitivity s, Linear *l, PetscReal t, Vec x, Vec y);
PetscErrorCode LinearMatrix(Sensitivity s, Linear *l, PetscReal t, PetscReal factor, PetscReal shift, Mat *X);
PetscErrorCode LinearSetUp(Sensitivity s, Linear *l, PetscInt n, PetscBool *new_mass);
PetscErrorCode LinearCross(Sensitivity s, Linear *l, StepFn after);

/* terminal.c */
PetscErrorCode TerminalSolve(Sensitivity s, Vec lambda, Vec z, Vec mu);

/* forward.c */
PetscErrorCode ForwardIntegral(TS ts);
PetscErrorCode ForwardStep(TS ts);
PetscErrorCode ForwardRollBack(TS ts);

/* adjoint.c */
PetscErrorCode AdjointStep(TS ts);

#endif
