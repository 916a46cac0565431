/*
  Continuous sensitivity analysis: the differential equation is differentiated, not the scheme. With J = df/du along
  the solution u(t) and the cost integrand r, the equations are

     M S'   = J S + df/dp             (tangent equation, for the forward sensitivities S = du/dp),
    -M^T z' = J^T z + dr/du           (adjoint equation, for the gradient lambda = M^T z),
       -mu' = (df/dp)^T z + dr/dp     (for the gradient mu with respect to the parameters).

  The steps of u need not resolve any of these; a linear problem, for example, takes a single step. So there are three
  nested levels, each with its own error control:

    1. A step is divided into subintervals, on each of which a polynomial interpolates u (subintervals.c).
    2. An inner TS solves the tangent or the adjoint equation across each subinterval (linearode.c).
    3. Adaptive quadrature computes the integrals within each inner step (quadrature.c).

  A boundary layer in time may be thinner than the rounding error of the user's t. So three kinds of time are used:

    user time    the t of the TS and its callbacks;
    local time   the user time minus the start of the step (all times are local unless a comment says otherwise);
    distance     the time since the subinterval was entered, which for the adjoint happens at its right end.

  Reference:
  Y. Cao, S. Li, L. Petzold and R. Serban, Adjoint sensitivity analysis for differential-algebraic equations: the
  adjoint DAE system and its numerical solution, SIAM J. Sci. Comput. 24 (2003).
*/
#ifndef EXPRK_SENSITIVITYIMPL_H
#define EXPRK_SENSITIVITYIMPL_H

#include "ts/sensitivity/sensitivity.h"

/* u and J are interpolated with degree 6, which exceeds the order of the one-step schemes */
enum { INTERPOLATION_NODES = 7 };
/* The nodes that come from later steps in the backward sweep; the current step provides the other three */
enum { LATER_NODES = 4 };
/* The nodes of the Gauss-Lobatto-Kronrod rule */
enum { QUADRATURE_NODES = 7 };
/* Random vectors for estimating the effect of errors; a single one could be nearly orthogonal to what matters */
enum { RANDOM_VECTORS = 3 };

/* An integrand is evaluated for a solution x of the linear equation, and for two random errors in x */
enum {
  SAMPLE_VALUE,          /* x itself */
  SAMPLE_ERROR,          /* an error of size atol + rtol |x| */
  SAMPLE_RELATIVE_ERROR, /* an error of size rtol |x| */
  SAMPLE_VECTORS
};

typedef enum { SWEEP_FORWARD, SWEEP_BACKWARD } SweepDirection;

/* A part of a step, and the polynomial that interpolates u on it */
typedef struct {
  PetscReal      start, end;
  PetscReal      t[INTERPOLATION_NODES]; /* the nodes, ascending; those from later steps lie beyond the end */
  Vec            u[INTERPOLATION_NODES]; /* the solution at the nodes */
  PetscInt       omitted_node;           /* the error estimate compares with the polynomial without this node */
  SweepDirection direction;              /* in which the subinterval is crossed */
} Subinterval;

/* Converts a distance to local time */
static inline PetscReal SubintervalTime(const Subinterval *interval, PetscReal distance)
{
  const PetscReal t = interval->direction == SWEEP_BACKWARD ? interval->end - distance : interval->start + distance;

  return PetscClipInterval(t, interval->start, interval->end);
}

/* Where on the interpolated solution a callback is evaluated */
typedef struct {
  PetscReal t;            /* the local time */
  PetscReal time_offset;  /* is added to the user time, but not to the time of u; see SubintervalTimeOffset() */
  Vec       perturbation; /* if not NULL, u gets relative errors of rounding size in proportion to this vector */
} EvaluationPoint;

/* J(t) = sign * matrix */
typedef struct {
  Mat              matrix;
  PetscReal        t;
  PetscReal        sign;          /* 1 or -1; 0 if the matrix is not valid */
  PetscObjectId    copied_id;     /* of the user's matrix of which this is a copy; 0 if it is not a copy */
  PetscObjectState nonzero_state; /* of the user's matrix when it was copied */
} JacobianSample;

/* The entries of one SeqAIJ block of J that differ between the interpolation nodes */
typedef struct {
  PetscInt     n;
  PetscInt     capacity;  /* the number of entries for which values is allocated */
  PetscInt    *positions; /* of the entries in the block's array */
  PetscScalar *values;    /* for each entry, its value at node 0 and then the differences from that at the others */
} VaryingEntries;

/* The polynomial in t that interpolates J on a subinterval */
typedef struct {
  JacobianSample nodes[INTERPOLATION_NODES];
  JacobianSample value;      /* the polynomial at the time for which it was last evaluated */
  VaryingEntries varying[2]; /* of the diagonal and the off-diagonal block */
} MatInterpolant;

typedef enum {
  JACOBIAN_ASSEMBLED,  /* the user's callbacks give assembled matrices */
  JACOBIAN_SHELLS,     /* the user's callbacks give matrices without entries, which are only applied */
  JACOBIAN_DIFFERENCES /* the user's Jacobian is missing or wrong, so f is differenced */
} JacobianKind;

/* The true Jacobian on the current subinterval */
typedef struct {
  JacobianKind   kind;
  PetscBool      interpolated; /* the interpolant is accurate; otherwise J is evaluated at each time */
  MatInterpolant interpolant;
  JacobianSample last;       /* the latest evaluation, if J is not interpolated */
  JacobianSample offset;     /* work space for the evaluation at an offset user time */
  PetscInt       unverified; /* the number of evaluations since the last comparison with f */
  PetscReal      norm;       /* an estimate of the norm of J, from the last comparison with f */

  PetscBool pattern_suspect; /* the last differenced J disagreed with f, so its nonzero pattern may lack entries */
  PetscBool pattern_dense;   /* the search for the missing entries exceeded its budget */
  PetscBool noisy_function;  /* the search found no missing entries, so the disagreement is taken for noise in f */
} TrueJacobian;

/* One solution of the linear equation: z for one cost function, or the column of S for one parameter */
typedef struct {
  Vec       x;
  Vec       integral_scale; /* the integral of the modulus of its integrand so far, to which errors are relative */
  PetscReal next_step;      /* of the inner TS; 0 if x has just been set from outside */
  PetscReal max_norm;       /* the largest norm of x since it was set */
} Column;

/* The tangent or the adjoint equation, M x' = J x + source, with the inner TS that solves it */
typedef struct {
  TS        ts;
  PetscBool is_adjoint;
  PetscBool user_scheme; /* the user has chosen the scheme of the inner TS */
  PetscInt  ncolumns;
  Column   *columns;
  PetscInt  current; /* the index of the column that the inner TS is solving for */

  Mat       M; /* NULL for the identity; transposed for the adjoint; rows with no equation get a unit diagonal */
  PetscReal mass_norm; /* the infinity norm of M */
  Mat       problem_M; /* the mass matrix of the outer problem, from which M was made */

  Vec       source;          /* df/dp or dr/du for the current column */
  PetscReal source_time;     /* at which source was evaluated; PETSC_MIN_REAL if it is not valid */
  PetscReal source_response; /* a lower estimate of the norm that x reaches under the source */
  PetscReal source_rounding; /* the error in an entry of x that the rounding error of the source causes */

  Vec   atol; /* of the inner TS */
  Vec   work;
  Vec   node_values[QUADRATURE_NODES]; /* x at the nodes of the current quadrature panel */
  Shift filter;                        /* the solver for the implicit Euler filter of nodevalues.c */
} LinearODE;

typedef struct _n_Sensitivity {
  TS           ts;
  Problem     *p;
  PetscReal    rtol;        /* of the linear equations and the integrals */
  PetscReal    max_spacing; /* the longest time without a sample, from -ts_exprk_resolution */
  PetscReal    origin;      /* the user time at which the local time is 0 */
  Subinterval  interval;    /* the current subinterval */
  TrueJacobian J;
  LinearODE    tangent, adjoint;

  Vec u, udot;                /* the interpolated solution and its derivative, as last passed to a callback */
  Vec sample[SAMPLE_VECTORS]; /* the arguments of an integrand */
  Vec random[RANDOM_VECTORS]; /* fixed pseudo-random vectors with entries in [-1, 1] */
  Vec work[5];

  Vec cost_scale; /* the integral of the modulus of the cost integrand so far, to which errors are relative */

  /* The part of the cost integral beyond a final time that was interpolated. It is added if the run continues. */
  struct {
    Vec       integral;
    PetscReal end; /* the user time up to which it reaches */
  } overshoot;

  /* The values at the start of the last step, for TSRollBack() */
  struct {
    PetscBool has_integral, has_sensitivities;
    Vec       integral;
    Mat       sensitivities[2]; /* S, and the gradients of the cost integrals or NULL */
  } saved;

  /* The state of the backward sweep */
  struct {
    PetscInt  step;   /* the step number that it has reached; 0 if no sweep is under way */
    PetscReal time;   /* the user time that it has reached */
    PetscInt  nlater; /* the number of accurate values of u that are kept from that time on */
    PetscReal later_t[LATER_NODES];
    Vec       later_u[LATER_NODES];
    PetscBool recomputed;   /* the trajectory has recomputed steps, which may differ from those of the forward run */
    PetscBool only_start;   /* the stages hold only the start of the step, since its recomputation was skipped */
    TSEvent   hidden_event; /* ts->event, while it is hidden from the trajectory */
    PetscErrorCode (*hidden_poststep)(TS); /* ts->poststep, while it is hidden from the trajectory */
  } sweep;

  /* Statistics for -info */
  struct {
    PetscInt subintervals, interpolated_jacobians, repeated_steps, inner_steps, filtered_panels;
  } count;
} * Sensitivity;

/* Does the work on the current subinterval */
typedef PetscErrorCode (*SubintervalFn)(Sensitivity s);

/* Is called after an inner step from distance a to distance b */
typedef PetscErrorCode (*InnerStepFn)(Sensitivity s, PetscReal a, PetscReal b);

/*
  Sets y[SAMPLE_VALUE] to the integrand for x[SAMPLE_VALUE], and the other y[k] to the change that the error x[k] would
  cause. If the integrand depends on no linear equation, x[SAMPLE_ERROR] is a random vector and the other x[k] are NULL.
*/
typedef PetscErrorCode (*IntegrandFn)(Sensitivity s, EvaluationPoint at, const Vec x[SAMPLE_VECTORS],
                                      Vec y[SAMPLE_VECTORS]);

/* Converts local time to user time */
#define UserTime(s, t) ((s)->origin + (t))

#define SensitivityExpRK(s) ((TS_ExpRK *)(s)->ts->data)

/* Whether b exceeds a by no more than rounding error, so that no step can be taken between them */
#define NegligibleInterval(a, b) ((b) - (a) <= 64 * PETSC_MACHINE_EPSILON * PetscMax(PetscAbsReal(a), PetscAbsReal(b)))

/* Two times count as equal within this fraction of a step, since a trajectory recovers times by adding up steps */
#define SAME_TIME_RTOL 1e-9

/* context.c */
PetscErrorCode SensitivityCheckIntegralsSupported(TS ts);
PetscErrorCode SensitivityCheckDerivativesSupported(TS ts);
PetscErrorCode SensitivityRun(TS ts, PetscErrorCode (*job)(Sensitivity));
PetscErrorCode LinearODEReset(LinearODE *ode);

/* interpolant.c */
void           SubintervalWeights(const Subinterval *interval, PetscReal t, PetscScalar weights[INTERPOLATION_NODES]);
void           SubintervalErrorWeights(const Subinterval *interval, PetscScalar weights[INTERPOLATION_NODES]);
PetscErrorCode SubintervalEvaluate(const Subinterval *interval, PetscReal t, Vec u);
PetscErrorCode SubintervalDerivative(const Subinterval *interval, PetscReal t, Vec udot);
PetscReal      SubintervalTimeOffset(Sensitivity s, PetscReal t, PetscReal *weight);

/* subintervals.c */
PetscErrorCode ForEachSubintervalForward(Sensitivity s, PetscReal start, PetscReal end, SubintervalFn process);
PetscErrorCode ForEachSubintervalBackward(Sensitivity s, PetscReal start, PetscReal end, SubintervalFn process);

/* matinterpolant.c */
PetscErrorCode JacobianSampleCopy(Mat J, PetscObjectId id, PetscObjectState nonzero_state, JacobianSample *sample);
PetscErrorCode MatInterpolantSetUp(MatInterpolant *interpolant);
PetscErrorCode MatInterpolantCombine(MatInterpolant *interpolant, const PetscScalar weights[INTERPOLATION_NODES]);
PetscErrorCode MatInterpolantReset(MatInterpolant *interpolant);

/* evaljacobian.c */
PetscErrorCode ZeroRowsWithoutEquation(Problem *p, Vec x);
PetscErrorCode JacobianApplyShells(Sensitivity s, PetscReal t, Vec u, PetscBool transpose, Vec x, Vec y,
                                   PetscBool *usable);
PetscErrorCode JacobianSampleEvaluate(Sensitivity s, PetscReal t, PetscReal time_offset, Vec u, JacobianSample *sample);

/* jacobian.c */
PetscErrorCode JacobianSetUp(Sensitivity s);
void           JacobianSetKind(Sensitivity s, JacobianKind kind);
PetscErrorCode JacobianGet(Sensitivity s, PetscReal t, const JacobianSample **sample);
PetscErrorCode JacobianApply(Sensitivity s, PetscReal t, PetscBool transpose, Vec x, Vec y);

/* partials.c */
PetscErrorCode GetCallbackArguments(Sensitivity s, EvaluationPoint at, PetscReal *user_time, Vec *u);
PetscErrorCode CreateParameterVector(Sensitivity s, Vec *v);
PetscErrorCode ParameterJacobianApply(Sensitivity s, EvaluationPoint at, PetscBool transpose, PetscInt n, const Vec x[],
                                      Vec y[]);
PetscErrorCode CostStateJacobian(Sensitivity s, EvaluationPoint at, Mat *drdu);
PetscErrorCode CostParameterJacobian(Sensitivity s, EvaluationPoint at, Mat *drdp);
PetscErrorCode CostJacobianAddColumn(Mat D, PetscInt column, Vec y);

/* quadrature.c */
PetscErrorCode QuadratureAdd(Sensitivity s, LinearODE *ode, IntegrandFn integrand, PetscReal a, PetscReal b, Vec *scale,
                             Vec sum);
PetscErrorCode QuadratureAddCost(Sensitivity s, Vec sum);

/* nodevalues.c */
PetscErrorCode NodeValuesInterpolate(Sensitivity s, LinearODE *ode, const PetscReal nodes[QUADRATURE_NODES]);
PetscErrorCode NodeValuesGet(Sensitivity s, LinearODE *ode, PetscInt i, Vec x[SAMPLE_VECTORS]);
PetscErrorCode NodeValuesCanFilter(Sensitivity s, const LinearODE *ode, PetscReal length, PetscBool *can);
PetscErrorCode NodeValuesGetFiltered(Sensitivity s, LinearODE *ode, const PetscReal nodes[QUADRATURE_NODES], PetscInt i,
                                     PetscReal solver_rtol, Vec x[SAMPLE_VECTORS]);

/* linearode.c */
PetscErrorCode LinearODEFunction(Sensitivity s, LinearODE *ode, PetscReal t, Vec x, Vec y);
PetscErrorCode LinearODEMatrix(Sensitivity s, LinearODE *ode, PetscReal t, PetscReal factor, PetscReal shift, Mat *X);
PetscErrorCode LinearODESetUp(Sensitivity s, LinearODE *ode, PetscInt ncolumns, PetscBool *mass_changed);
PetscErrorCode LinearODESolve(Sensitivity s, LinearODE *ode, InnerStepFn poststep);

/* terminal.c */
PetscErrorCode AdjointTerminalCondition(Sensitivity s, Vec lambda, Vec z, Vec mu);

/* forward.c */
PetscErrorCode TSForwardCostIntegral_ExpRK(TS ts);
PetscErrorCode TSForwardStep_ExpRK(TS ts);
PetscErrorCode SensitivityRollBack(TS ts);

/* adjoint.c */
PetscErrorCode TSAdjointStep_ExpRK(TS ts);

#endif
