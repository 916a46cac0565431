/*
  Any A gives a consistent scheme, but the error estimate holds only if A is not too far from the Jacobian. Before an
  attempt, this file demands a better A where no estimate could make up for its error. After one, it corrects the
  estimate.
*/
#include "ts/errorcontrol/errorcontrol.h"

/* The relative error in an algebraic row. Such a row has no mass, so no short step would make its error harmless. */
static const PetscReal MaxConstraintError = 1e-3;
/* The relative errors beyond which a Rosenbrock scheme loses its order, and beyond which it loses its error estimate */
static const PetscReal MaxRosenbrockError     = 1e-4;
static const PetscReal UselessRosenbrockError = 0.1;
/* The change of a variable M with which the stages still converge, and with which a stiff fixed step keeps its order */
static const PetscReal MaxMassError      = 0.3;
static const PetscReal MaxFixedMassError = 1e-3;
/* The stiffness of g up to which its explicit treatment is stable */
static const PetscReal MaxStableStiffness = 2;
/* The factor by which the smooth probe vector may understate that stiffness */
static const PetscReal ProbeUnderestimate = 32;
/* The factor of over-damping (overdamping.c) beyond which an attempt is rejected, and beyond which A is replaced */
static const PetscReal MaxOverdamping       = 4;
static const PetscReal ReplaceAtOverdamping = 2.5;

void JacobianTestRequireUpdate(ErrorControl *c)
{
  c->jacobian.update_required = PETSC_TRUE;
}

static PetscErrorCode IsInadequate(ErrorControl *c, const Linearization *A, PetscReal h, PetscBool *inadequate)
{
  const JacobianError *error          = &A->error;
  Problem             *p              = c->stages->problem;
  const PetscReal      max_constraint = IndexGetKind(p) == INDEX_TWO ? LINEAR_CONSTRAINT_TOLERANCE : MaxConstraintError;
  PetscReal            stiffness      = error->stiffness;

  PetscFunctionBegin;
  *inadequate =
      (PetscBool)(error->constraint > max_constraint ||
                  (!A->current && error->mass > (c->adaptive ? MaxMassError : MaxFixedMassError)) ||
                  (c->stages->scheme->tableau.rosenbrock && (!A->current || error->relative > MaxRosenbrockError)));
  if (*inadequate) PetscFunctionReturn(PETSC_SUCCESS);
  /* What is left after finite differences is their own noise */
  if (A->current && A->source >= SOURCE_COLORING && error->relative <= MaxRosenbrockError)
    PetscFunctionReturn(PETSC_SUCCESS);
  if (!c->adaptive && stiffness <= MaxStableStiffness && stiffness > MaxStableStiffness / ProbeUnderestimate) {
    PetscCall(ErrorControlAllocate(c, 2, c->work));
    PetscCall(JacobianErrorSpectralRadius(p, ProblemStart(p), h, c->work, &stiffness));
  }
  *inadequate = (PetscBool)((c->jacobian.overdamps || !c->adaptive) && stiffness > MaxStableStiffness);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Before an attempt of length h, and again after each new A until the action is JACOBIAN_KEEP */
PetscErrorCode JacobianTestBefore(ErrorControl *c, const Linearization *A, PetscReal h, JacobianAction *action)
{
  const Scheme scheme = c->stages->scheme;
  PetscBool    inadequate;

  PetscFunctionBegin;
  *action = JACOBIAN_UPDATE;
  if (c->jacobian.update_required) {
    c->jacobian.update_required = PETSC_FALSE;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(IsInadequate(c, A, h, &inadequate));
  if (inadequate && !A->current) PetscFunctionReturn(PETSC_SUCCESS);
  *action = inadequate && !A->last_source ? JACOBIAN_NEXT_SOURCE : JACOBIAN_KEEP;
  if (*action != JACOBIAN_KEEP) PetscFunctionReturn(PETSC_SUCCESS);
  c->jacobian.overdamps = PETSC_FALSE;
  PetscCheck(!scheme->tableau.rosenbrock || A->error.relative < UselessRosenbrockError || A->source == SOURCE_DENSE,
             ProblemComm(c->stages->problem), PETSC_ERR_SUP,
             "The scheme %s needs the true Jacobian, and neither the program nor differences give it: use "
             "-ts_exprk_type " TSEXPRK5S10,
             scheme->name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  At index 2, the estimate holds only if the Jacobian of the constraints is constant. It has changed: between two steps,
  by a jump within this one, or because the constraints are not linear.
*/
static PetscErrorCode ExplainChangedConstraints(ErrorControl *c, AttemptStatus *status)
{
  Problem *p = c->stages->problem;

  PetscFunctionBegin;
  if (!c->jacobian.update_required && c->counts.repeats++ == 0) {
    c->jacobian.update_required = PETSC_TRUE;
    *status                     = ATTEMPT_REPEAT;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(DiscontinuityLocate(c, SAMPLE_FUNCTION, p->u, p->t, c->stages->end.t, status));
  if (*status == ATTEMPT_CUT && !c->adaptive) *status = ATTEMPT_TOO_LONG;
  PetscCheck(*status, ProblemComm(p), PETSC_ERR_SUP,
             UNSUPPORTED_DAE "its index is 2, and its constraints are not linear with constant coefficients. Use "
                             "-ts_type bdf");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A mass that starts from zero grows by an unbounded factor within any step, however short. Euler steps with the true u'
  of either end owe nothing to M or A, so their distances from the solution still bound its error.
*/
static PetscErrorCode BoundByEulerSteps(ErrorControl *c)
{
  Stages   *s        = c->stages;
  Problem  *p        = s->problem;
  const Vec udots[2] = {UdotGet(p, UDOT_START), s->end.udot};
  PetscReal bound    = 0, distance;

  PetscFunctionBegin;
  PetscCall(ErrorControlAllocate(c, 1, c->work));
  for (PetscInt k = 0; k < 2; k++) {
    PetscCall(VecWAXPY(c->work[0], s->h, udots[k], p->u));
    PetscCall(NormsWeightedError(p, StagesSolution(s), c->work[0], NORM_INFINITY, &distance));
    bound += distance;
  }
  if (bound < c->wlte) c->truncation = c->wlte = bound;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Measures the error of A at the end of the attempt, and raises the wlte by the factor that it may have hidden */
PetscErrorCode JacobianTestAfter(ErrorControl *c, AttemptStatus *status)
{
  Stages        *s        = c->stages;
  Problem       *p        = s->problem;
  JacobianError *error    = &c->jacobian.error;
  PetscBool      unstable = PETSC_FALSE;
  PetscReal      factor   = 1;

  PetscFunctionBegin;
  PetscCall(JacobianErrorMeasure(p, s->end, s->h, error));
  if (!c->adaptive) PetscCall(UnderdampingTest(c, &unstable));
  if (c->wlte <= 1 && !unstable) PetscCall(OverdampingFactor(c, &factor));
  factor *= 1 + error->mass; /* a mass that has grown makes f less stiff than A takes it to be */
  if (IndexGetKind(p) == INDEX_TWO && error->constraint > LINEAR_CONSTRAINT_TOLERANCE)
    PetscCall(ExplainChangedConstraints(c, status));
  c->jacobian.overdamps = (PetscBool)(factor > ReplaceAtOverdamping);
  if (c->jacobian.overdamps) PetscCall(PetscInfo(p->ts, "A over-damps the step by a factor of %g\n", (double)factor));
  c->truncation *= factor;
  if (!c->adaptive) {
    if (unstable || factor > MaxOverdamping) *status = ATTEMPT_TOO_LONG;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  /* The second term is 1 at the largest factor that is allowed, and makes the adaptor shorten the step gradually */
  c->wlte = PetscMax(factor * c->wlte,
                     PetscPowRealInt(PetscLogReal(factor) / PetscLogReal(MaxOverdamping), ErrorControlOrder(c)));
  if (error->mass > MaxOverdamping) PetscCall(BoundByEulerSteps(c));
  PetscFunctionReturn(PETSC_SUCCESS);
}
