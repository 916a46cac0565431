/* A state that violates its constraints would jump at once, which no polynomial in the stages can follow */
#include "ts/start/start.h"

/* Violations of the constraints, over the size of their rows */
static const PetscReal Met       = 1e-12; /* rounding */
static const PetscReal Bearable  = 1e-8;  /* if Newton's method gets no further */
static const PetscReal Broken    = 10;    /* tolerances: more than a step leaves, so the equation has changed */
static const PetscReal FixedLeft = 1e-7;  /* what stands for the tolerance with fixed steps */
static const PetscReal Stride    = 1e-2;  /* with index 2, more than even a scheme of low order leaves */
static const PetscReal Fast      = 1e-2;  /* the fall of the violation in a step */
enum { MOST_NEWTON_STEPS = 50, MOST_HALVINGS = 10 };

/* The jump is the limit of a short step. Its time is this part of the fastest rate's, and its error the square of that. */
static const PetscReal Instant = 1e-4, JumpTolerance = 1e-9;

/* For a state or an equation that has changed */
static PetscErrorCode Relinearize(TS ts)
{
  PetscFunctionBegin;
  PetscCall(StartMeasure(ts));
  PetscCall(StartProbe(ts));
  PetscCall(StartLinearize(ts, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One damped Newton step; the violation is left as it is if none lowers it */
static PetscErrorCode DampedStep(TS ts, PetscReal *violation, PetscBool *lowered)
{
  TS_ExpRK *e    = (TS_ExpRK *)ts->data;
  Problem  *p    = &e->problem;
  Vec       step = e->stages.D[1], from = e->stages.D[0];
  PetscReal after = PETSC_MAX_REAL;
  PetscBool solved, finite;

  PetscFunctionBegin;
  PetscCall(ProblemConstraintStep(p, step, &solved));
  PetscCall(VecCopy(p->u, from));
  for (PetscInt k = 0; k < MOST_HALVINGS && solved && !(after < *violation); k++) {
    PetscCall(VecWAXPY(p->u, ldexp(1, (int)-k), step, from));
    PetscCall(StartEvaluate(ts, NULL, &finite));
    if (finite) PetscCall(ProblemViolation(p, &after));
  }
  *lowered = (PetscBool)(after < *violation);
  PetscCall(PetscInfo(ts, "A Newton step takes the violation of the constraints from %g to %g\n", (double)*violation,
                      (double)after));
  if (!*lowered) PetscCall(VecCopy(from, p->u));
  if (!*lowered) PetscCall(StartEvaluate(ts, NULL, &finite));
  if (*lowered) *violation = after;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The factors serve further steps for as long as those converge fast */
static PetscErrorCode NewtonStep(TS ts, PetscReal *violation, PetscBool *lowered)
{
  PetscReal before  = *violation;
  PetscBool further = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(DampedStep(ts, violation, lowered));
  while (*lowered && further && *violation > Met && *violation < Fast * before) {
    before = *violation;
    PetscCall(DampedStep(ts, violation, &further));
  }
  PetscCall(Relinearize(ts));
  PetscCall(ProblemViolation(&((TS_ExpRK *)ts->data)->problem, violation));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One Newton step for constraints that are no rows of their own, or cannot be solved for unknowns of their own, and its own error in sizes */
static PetscErrorCode Jump(TS ts, Vec step, PetscReal *error, PetscBool *ok)
{
  TS_ExpRK       *e       = (TS_ExpRK *)ts->data;
  Problem        *p       = &e->problem;
  Stages         *s       = &e->stages;
  const PetscReal instant = Instant / PetscMax(p->stiffness, 1 / ts->time_step), t[2] = {instant, 2 * instant};
  const PetscReal atol = JumpTolerance * p->size;
  Vec             b, x[2] = {step, s->D[0]};

  PetscFunctionBegin;
  PetscCall(StagesNeed(s, &s->b[1]));
  b = s->b[1];
  PetscCall(p->S ? VecPointwiseMult(b, p->F, p->S) : VecCopy(p->F, b));
  PetscCall(StartHandOver(ts));
  PetscCall(PhiPrepare(e->phi, (PhiWorkload){.h = t[1], .max_h = t[1], .evaluations = 1}, NULL));
  PetscCall(PhiEvaluate(e->phi,
                        &(PhiEvaluation){.p     = 1,
                                      .b     = {NULL, b},
                                      .n     = 2,
                                      .t     = t,
                                      .x     = x,
                                      .rtol  = JumpTolerance,
                                      .atol  = (PetscReal[2]){atol, atol},
                                      .purpose = PHI_STANDALONE},
                        ok));
  for (PetscInt k = 0; k < 2 && p->S; k++) PetscCall(VecPointwiseDivide(x[k], x[k], p->S));
  PetscCall(VecAXPY(x[1], -1, step));
  PetscCall(VecAXPY(step, -1, x[1]));
  PetscCall(ProblemRelativeSize(p, x[1], error));
  *error *= Broken * Instant;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Nothing depends on a multiplier, so the violation is the jump in the rest; and if that is right, it stays as it is */
static PetscErrorCode JumpStep(TS ts, PetscReal *violation, PetscBool *lowered)
{
  TS_ExpRK *e    = (TS_ExpRK *)ts->data;
  Problem  *p    = &e->problem;
  Vec       step = e->stages.D[1];
  PetscReal rows = 1, size, error;
  PetscBool finite;

  PetscFunctionBegin;
  PetscCall(Jump(ts, step, &error, lowered));
  if (!*lowered) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCopy(step, p->work[0]));
  if (p->multipliers) {
    PetscCall(ProblemViolation(p, &rows));
    PetscCall(VecPointwiseMult(p->work[1], step, p->multipliers));
    PetscCall(VecAXPY(p->work[0], -1, p->work[1]));
    if (rows <= Met) PetscCall(VecCopy(p->work[1], step));
  }
  PetscCall(ProblemRelativeSize(p, p->work[0], &size));
  size = PetscMax(size - error, 0);
  PetscCall(VecAXPY(step, 1, p->u));
  PetscCall(ProblemKeepNullMode(p, step));
  PetscCall(VecCopy(step, p->u));
  PetscCall(StartEvaluate(ts, NULL, &finite));
  *lowered   = (PetscBool)(finite && (size > Bearable * Broken || size < *violation / 2));
  *violation = !finite ? PETSC_MAX_REAL : rows <= Met || size <= Bearable ? 0 : size;
  if (finite) PetscCall(Relinearize(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StartConsistent(TS ts, PetscBool doubt)
{
  TS_ExpRK       *e       = (TS_ExpRK *)ts->data;
  const PetscReal left    = e->check.adaptive ? ProblemRtol(&e->problem) : FixedLeft;
  const IndexKind index   = e->problem.index;
  PetscBool       lowered = PETSC_TRUE;
  PetscReal       violation;

  PetscFunctionBegin;
  PetscCall(ProblemViolation(&e->problem, &violation));
  if (index == INDEX_HIDDEN && (e->restart || doubt)) violation = PETSC_MAX_REAL; /* no row shows it */
  /* A step takes a small jump in its stride, since nothing but the constraints feels a multiplier */
  if (index == INDEX_MULTIPLIERS && violation <= (e->restart || doubt ? left / Broken : Stride))
    PetscFunctionReturn(PETSC_SUCCESS);
  if (violation <= (e->restart ? Met : doubt ? left / Broken : Broken * left)) PetscFunctionReturn(PETSC_SUCCESS);
  if (!e->restart && !doubt) { /* the equation may have changed without notice */
    PetscCall(Relinearize(ts));
    PetscCall(ProblemViolation(&e->problem, &violation));
  }
  for (PetscInt count = 0; count < MOST_NEWTON_STEPS && lowered && violation > Met; count++)
    PetscCall((index == INDEX_ONE ? NewtonStep : JumpStep)(ts, &violation, &lowered));
  if (violation <= PetscMax(index == INDEX_ONE ? Bearable : Broken * Bearable, left / Broken))
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscStrncpy(e->check.failure,
                         "the state violates the algebraic equations, and Newton's method finds none near it that does "
                         "not; give a consistent one",
                         sizeof(e->check.failure)));
  PetscCall(ExpRKStop(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}
