/*
  A consistent state for a DAE. From a state that violates the constraints, the solution jumps at once, which no
  polynomial in the stages can follow. So the state is moved first.

  At index 1 that is Newton's method on the algebraic rows (problem/constraints/newton.c). If the constraints are no
  rows of their own, or at index 2, the jump is the limit of an exponential Euler step, and is extrapolated from two
  short ones:

    jump = 2 x(tau) - x(2 tau),  where  M x' = -A x + F,  x(0) = 0.

  Violations are measured relative to the size of their rows.
*/
#include "ts/prepare/prepare.h"

/* A violation that rounding explains */
static const PetscReal RoundingViolation = 1e-12;
/* A violation that is accepted if the iteration gets no further */
static const PetscReal AcceptableViolation = 1e-8;
/* A step leaves a violation of less than this many relative tolerances. One below their inverse is harmless. */
static const PetscReal ViolationMargin = 10;
/* Stands for the relative tolerance if the steps are fixed */
static const PetscReal FixedStepRtol = 1e-7;
/* At index 2, a step absorbs a violation up to this, since nothing but the constraints feels a multiplier */
static const PetscReal MaxIndexTwoViolation = 1e-2;
/* The Newton matrix is kept for as long as each step lowers the violation by this factor */
static const PetscReal FastContraction = 1e-2;
/* tau times the spectral radius. The relative error of the jump is the square of this. */
static const PetscReal JumpTime = 1e-4;
/* The relative tolerance of the phi evaluation for the jump, which is below that error */
static const PetscReal JumpRtol = 1e-9;

enum { MAX_NEWTON_STEPS = 50, MAX_HALVINGS = 10 };

/* After a change of the state or of the equation */
static PetscErrorCode Relinearize(TS ts)
{
  PetscFunctionBegin;
  PetscCall(PrepareMagnitudes(ts));
  PetscCall(PrepareMeasureJacobianError(ts));
  PetscCall(PrepareJacobian(ts, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One Newton step with step halving. The state and the violation stay as they are unless that can be *lowered. */
static PetscErrorCode DampedNewtonStep(TS ts, PetscReal *violation, PetscBool *lowered)
{
  TS_ExpRK *e    = (TS_ExpRK *)ts->data;
  Problem  *p    = &e->problem;
  const Vec step = e->stages.D[1], old = e->stages.D[0];
  PetscReal after = PETSC_MAX_REAL;
  PetscBool solved, finite;

  PetscFunctionBegin;
  PetscCall(ConstraintsNewtonStep(p, step, &solved));
  PetscCall(VecCopy(p->u, old));
  for (PetscInt k = 0; k < MAX_HALVINGS && solved && !(after < *violation); k++) {
    PetscCall(VecWAXPY(p->u, ldexp(1, (int)-k), step, old));
    PetscCall(PrepareEvaluateStart(ts, NULL, &finite));
    if (finite) PetscCall(ConstraintsViolation(p, &after));
  }
  *lowered = (PetscBool)(after < *violation);
  PetscCall(PetscInfo(ts, "A Newton step takes the violation of the constraints from %g to %g\n", (double)*violation,
                      (double)after));
  if (*lowered) *violation = after;
  else {
    PetscCall(VecCopy(old, p->u));
    PetscCall(PrepareEvaluateStart(ts, NULL, &finite));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Newton steps with one matrix, for as long as they converge fast */
static PetscErrorCode NewtonIteration(TS ts, PetscReal *violation, PetscBool *lowered)
{
  PetscReal before        = *violation;
  PetscBool lowered_again = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(DampedNewtonStep(ts, violation, lowered));
  while (*lowered && lowered_again && *violation > RoundingViolation && *violation < FastContraction * before) {
    before = *violation;
    PetscCall(DampedNewtonStep(ts, violation, &lowered_again));
  }
  PetscCall(Relinearize(ts));
  PetscCall(ConstraintsViolation(&((TS_ExpRK *)ts->data)->problem, violation));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The jump for the linearized equation, and a bound on its error in typical magnitudes */
static PetscErrorCode ComputeJump(TS ts, Vec jump, PetscReal *error, PetscBool *ok)
{
  TS_ExpRK       *e   = (TS_ExpRK *)ts->data;
  Problem        *p   = &e->problem;
  Stages         *s   = &e->stages;
  const PetscReal tau = JumpTime / PetscMax(SpectralBound(p), 1 / ts->time_step), t[2] = {tau, 2 * tau};
  const PetscReal atol[2]    = {JumpRtol * StateMagnitude(p), JumpRtol * StateMagnitude(p)};
  Vec             x[2]       = {jump, s->D[0]};
  PhiEvaluation   evaluation = {
        .p = 1, .n = 2, .t = t, .x = x, .rtol = JumpRtol, .atol = atol, .purpose = PHI_STANDALONE};

  PetscFunctionBegin;
  PetscCall(StagesAllocateVector(s, &s->b[1]));
  PetscCall(VecCopy(p->F, evaluation.b[1] = s->b[1]));
  PetscCall(ScalingApply(p, s->b[1]));
  PetscCall(PreparePhiOperators(ts));
  PetscCall(PhiPrepare(e->phi, (PhiWorkload){.h = t[1], .max_h = t[1], .evaluations = 1}, NULL));
  PetscCall(PhiEvaluate(e->phi, &evaluation, ok));
  for (PetscInt k = 0; k < 2; k++) PetscCall(ScalingUndo(p, x[k]));
  PetscCall(VecAXPY(x[1], -1, jump));
  PetscCall(VecAXPY(jump, -1, x[1]));
  PetscCall(NormsRelative(p, x[1], error));
  *error *= ViolationMargin * JumpTime;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Applies one jump. Nothing depends on a multiplier, so the violation is the size of the jump in the other unknowns. If
  those meet the constraints already, only the multipliers are moved.
*/
static PetscErrorCode JumpIteration(TS ts, PetscReal *violation, PetscBool *lowered)
{
  TS_ExpRK *e    = (TS_ExpRK *)ts->data;
  Problem  *p    = &e->problem;
  const Vec jump = e->stages.D[1], in_others = p->work[0], in_multipliers = p->work[1];
  PetscReal of_rows = 1, size, error;
  PetscBool finite;

  PetscFunctionBegin;
  PetscCall(ComputeJump(ts, jump, &error, lowered));
  if (!*lowered) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCopy(jump, in_others));
  if (IndexMultipliers(p)) {
    PetscCall(ConstraintsViolation(p, &of_rows));
    PetscCall(VecPointwiseMult(in_multipliers, jump, IndexMultipliers(p)));
    PetscCall(VecAXPY(in_others, -1, in_multipliers));
    if (of_rows <= RoundingViolation) PetscCall(VecCopy(in_multipliers, jump));
  }
  PetscCall(NormsRelative(p, in_others, &size));
  size = PetscMax(size - error, 0);
  PetscCall(VecAXPY(jump, 1, p->u));
  PetscCall(NullSpaceKeepComponent(p, jump));
  PetscCall(VecCopy(jump, p->u));
  PetscCall(PrepareEvaluateStart(ts, NULL, &finite));
  *lowered   = (PetscBool)(finite && (size > AcceptableViolation * ViolationMargin || size < *violation / 2));
  *violation = !finite ? PETSC_MAX_REAL : of_rows <= RoundingViolation || size <= AcceptableViolation ? 0 : size;
  if (finite) PetscCall(Relinearize(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The violation up to which the state is left alone. After a restart or a failed attempt, it is under suspicion. */
static PetscReal ToleratedViolation(const TS_ExpRK *e, PetscReal rtol, PetscBool retry)
{
  const PetscReal harmless  = rtol / ViolationMargin;
  const PetscReal tolerated = e->restart ? RoundingViolation : retry ? harmless : ViolationMargin * rtol;

  if (IndexGetKind(&e->problem) != INDEX_TWO) return tolerated;
  return PetscMax(tolerated, e->restart || retry ? harmless : MaxIndexTwoViolation);
}

/* Moves the start of the step onto the constraints if need be. `retry` says that an attempt from it has failed. */
PetscErrorCode PrepareConsistentState(TS ts, PetscBool retry)
{
  TS_ExpRK       *e         = (TS_ExpRK *)ts->data;
  Problem        *p         = &e->problem;
  const PetscReal rtol      = e->error_control.adaptive ? ProblemRtol(p) : FixedStepRtol;
  const PetscBool by_newton = (PetscBool)(IndexGetKind(p) == INDEX_ONE), suspect = (PetscBool)(e->restart || retry);
  PetscBool       lowered = PETSC_TRUE;
  PetscReal       violation;

  PetscFunctionBegin;
  PetscCall(ConstraintsViolation(p, &violation));
  if (IndexGetKind(p) == INDEX_ONE_HIDDEN && suspect) violation = PETSC_MAX_REAL; /* no single row would show one */
  if (violation <= ToleratedViolation(e, rtol, retry)) PetscFunctionReturn(PETSC_SUCCESS);
  if (!suspect) { /* the program has changed its equation without notice */
    PetscCall(Relinearize(ts));
    PetscCall(ConstraintsViolation(p, &violation));
  }
  for (PetscInt count = 0; count < MAX_NEWTON_STEPS && lowered && violation > RoundingViolation; count++)
    PetscCall(by_newton ? NewtonIteration(ts, &violation, &lowered) : JumpIteration(ts, &violation, &lowered));
  if (violation <= PetscMax((by_newton ? 1 : ViolationMargin) * AcceptableViolation, rtol / ViolationMargin))
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ExpRKStop(ts, "the state violates the algebraic equations, and Newton's method finds none near it that "
                          "does not; give a consistent one"));
  PetscFunctionReturn(PETSC_SUCCESS);
}
