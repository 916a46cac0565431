/* The start of a step: its state, f there, and what follows from those alone, which is the magnitudes and M */
#include "ts/prepare/prepare.h"

/* A violation of the constraints, over the size of their rows, that rounding explains */
static const PetscReal RoundingViolation = 1e-12;

/* Sets F and the norms of the state. `valid` is a nearby state at which f is defined, or NULL. */
PetscErrorCode PrepareEvaluateStart(TS ts, Vec valid, PetscBool *finite)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  Problem  *p = &e->problem;
  PetscReal norm;

  PetscFunctionBegin;
  e->A.current = PETSC_FALSE;
  PetscCall(ProblemResidual(p, ProblemStageTime(p, 0), p->u, p->F));
  PetscCall(VecNorm(p->F, NORM_2, &norm));
  if (PetscIsInfOrNanReal(norm) && valid) {
    ProgramSetRestrictedDomain(p);
    PetscCall(ProblemResidualInDomain(p, p->t, valid, p->u, p->F));
    PetscCall(VecNorm(p->F, NORM_2, &norm));
  }
  PetscCall(VecScale(p->F, -1));
  PetscCall(UdotCopy(p, UDOT_LAST, UDOT_START));
  PetscCall(ScalingMeasureState(p, p->u, &e->error_control.norms));
  *finite = (PetscBool)!PetscIsInfOrNanReal(norm + e->error_control.norms.norm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Brings the scaling and the typical magnitudes up to date with the norms of the state */
PetscErrorCode PrepareMagnitudes(TS ts)
{
  TS_ExpRK     *e = (TS_ExpRK *)ts->data;
  ErrorControl *c = &e->error_control;

  PetscFunctionBegin;
  if (c->norms.rescale) PetscCall(PhiToleranceRescale(c, e->problem.u, &c->norms));
  PetscCall(MagnitudesUpdate(&e->problem, &c->norms, ts->time_step));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether M has to be found. Its zero rows are verified first, since a row that has gained mass is no constraint. */
static PetscErrorCode NeedsMass(TS ts, PetscBool *needs)
{
  TS_ExpRK  *e         = (TS_ExpRK *)ts->data;
  Problem   *p         = &e->problem;
  PetscReal  violation = 1;
  MassStatus status    = MASS_VALID;

  PetscFunctionBegin;
  if (MassIsKnown(p) && MassHasZeroRows(p) && !MassIsVariable(p)) {
    if (JacobianMatrix(p)) PetscCall(ConstraintsViolation(p, &violation));
    if (e->restart || violation > RoundingViolation)
      PetscCall(p->mass_model->check(p, ProblemStart(p), ts->time_step, &status));
  }
  *needs = (PetscBool)(!MassIsKnown(p) || status != MASS_VALID || (MassEmptyRows(p) && e->restart));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Starts a step from (t, u), where NULL is the solution of the TS. The previous state stays in D[1] for a while. */
PetscErrorCode ExpRKBeginStep(TS ts, PetscReal t, Vec u)
{
  TS_ExpRK       *e     = (TS_ExpRK *)ts->data;
  Problem        *p     = &e->problem;
  ErrorControl   *c     = &e->error_control;
  const PetscReal speed = PhiToleranceSpeed(c);
  Vec            *U = e->stages.U, *D = e->stages.D, previous = p->u;
  PetscBool       finite, needs_mass = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(u ? VecCopy(u, D[1]) : ProblemGetSolution(p, D[1]));
  p->u        = D[1];
  D[1]        = U[0];
  U[0]        = p->u;
  p->adaptive = c->adaptive;
  ErrorControlBeginStep(c);
  if (e->restart) ErrorControlRestart(c);
  TimeCorrectionSetTimeScale(p, speed > 0 ? c->norms.tolerance / (ProblemRtol(p) * speed) : 0);
  ProblemBeginStep(p, t, ts->time_step);
  PetscCall(StagesCallHooks(&e->stages, 0, t));
  PetscCall(TolerancesUpdate(p));
  PetscCall(PrepareEvaluateStart(ts, previous, &finite));
  if (!finite) {
    PetscCall(ExpRKStop(ts, UdotSolveFailed(p) ? MASS_CANNOT_SOLVE_FOR_UDOT
                            : previous ? "the solution, or the program's function at it, is not finite; check for a "
                                         "blow-up that overflows, and try a shorter step"
                                       : "the solution, or the program's function at it, is not finite; check the "
                                         "initial condition"));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PrepareMagnitudes(ts));
  PetscCall(NeedsMass(ts, &needs_mass));
  if (!needs_mass) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(p->mass_model->find(p, ts->time_step));
  PetscCall(TolerancesUpdate(p)); /* those of algebraic unknowns depend on M */
  if (!TolerancesAreReplaced(p)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ScalingMeasureState(p, p->u, &c->norms));
  PetscCall(PrepareMagnitudes(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}
