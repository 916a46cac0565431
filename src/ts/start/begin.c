/* The start of a step: its state, and f there */
#include "ts/start/start.h"

static const PetscReal Harmless = 1e-12; /* a violation of the constraints that no Newton step is taken for */

/* F, and the weights of the state. `valid` is a state near it at which f is defined, or NULL. */
PetscErrorCode StartEvaluate(TS ts, Vec valid, PetscBool *finite)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  Problem  *p = &e->problem;
  PetscReal norm;

  PetscFunctionBegin;
  e->A.fresh = PETSC_FALSE;
  PetscCall(ProblemResidual(p, ProblemTime(p, 0), p->u, p->F));
  PetscCall(VecNorm(p->F, NORM_2, &norm));
  if (PetscIsInfOrNanReal(norm) && valid) {
    p->guarded = PETSC_TRUE;
    PetscCall(ProblemGuardedResidual(p, p->t, valid, p->u, p->F));
    PetscCall(VecNorm(p->F, NORM_2, &norm));
  }
  PetscCall(VecScale(p->F, -1));
  if (p->varying) PetscCall(VecCopy(p->rates.last, p->rates.start));
  PetscCall(ProblemWeigh(p, p->u, &e->check.weights));
  *finite = (PetscBool)!PetscIsInfOrNanReal(norm + e->check.weights.norm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The scaling and the sizes, for the weights */
PetscErrorCode StartMeasure(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  Problem  *p = &e->problem;

  PetscFunctionBegin;
  if (e->check.weights.rescale) {
    PetscCall(ProblemRescale(p, p->u));
    PetscCall(ProblemScaleOperators(p, PETSC_TRUE));
    PetscCall(ProblemWeigh(p, p->u, &e->check.weights));
    e->check.speed = 0;
  }
  PetscCall(ProblemMeasure(p, &e->check.weights, ts->time_step));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Stage 0, from u or else from the solution of the TS. The state of the step before stays in D_1, until that is computed. */
PetscErrorCode ExpRKBegin(TS ts, PetscReal t, Vec u)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  Problem  *p = &e->problem;
  Vec      *U = e->stages.U, *D = e->stages.D, before = p->u;
  PetscBool finite, known = p->mass_known;
  PetscReal violation = 1;

  PetscFunctionBegin;
  PetscCall(u ? VecCopy(u, D[1]) : ProblemGetState(p, D[1]));
  p->u = D[1], D[1] = U[0], U[0] = p->u;
  p->adaptive         = e->check.adaptive;
  e->check.failure[0] = 0;
  e->check.repeats = e->check.event_cuts = 0;
  e->check.new_mass                      = PETSC_FALSE;
  e->check.limit                         = PETSC_MIN_REAL;
  e->check.jump                          = PETSC_FALSE;
  if (e->restart) e->check.proven = e->check.resting = PETSC_FALSE;
  p->time_scale = e->check.speed > 0 ? e->check.weights.allowed / (ProblemRtol(p) * e->check.speed) : 0;
  ProblemSetStart(p, t, ts->time_step);
  PetscCall(StagesCallHooks(&e->stages, 0, t));
  PetscCall(ProblemUpdateTolerances(p));
  PetscCall(StartEvaluate(ts, before, &finite));
  if (!finite) {
    PetscCall(PetscSNPrintf(e->check.failure, sizeof(e->check.failure),
                            "the solution, or the program's function at it, is not finite; check %s",
                            before ? "for a blow-up that overflows, and try a shorter step" : "the initial condition"));
    if (p->rates.unsolved) PetscCall(PetscStrncpy(e->check.failure, PROBLEM_NO_RATE, sizeof(e->check.failure)));
    PetscCall(ExpRKStop(ts));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(StartMeasure(ts));
  /* A row that has gained mass must not be enforced as a constraint */
  if (known && p->algebraic && p->A) PetscCall(ProblemViolation(p, &violation));
  if (known && p->algebraic && (e->restart || violation > Harmless))
    PetscCall(ProblemCheckMass(p, ProblemStart(p), ts->time_step, &known));
  if (known && !(p->idle && e->restart)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemFindMass(p, ts->time_step));
  PetscCall(ProblemUpdateTolerances(p));
  if (p->atol) PetscCall(ProblemWeigh(p, p->u, &e->check.weights));
  if (p->atol) PetscCall(StartMeasure(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}
