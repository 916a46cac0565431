/* Evaluating A as the controller wants and the error control demands, and handing it to the Phi object */
#include "ts/prepare/prepare.h"

/* The products that a very stiff phi evaluation takes without a solver, over h times the spectral radius */
static const PetscReal ProductsPerStiffness = 0.1;
/* The cost that a search for the sparsity pattern adds to each evaluation of f, for each unknown */
static const PetscReal SearchRowCost = 20;

/* At the start of the step, for its present length */
PetscErrorCode PrepareMeasureJacobianError(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  e->A.error_h = ts->time_step;
  PetscCall(JacobianErrorMeasure(&e->problem, ProblemStart(&e->problem), ts->time_step, &e->A.error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A variable M is evaluated with A, and u' in the algebraic rows follows from A */
static PetscErrorCode EvaluateWithVariableMass(TS ts, JacobianSource source)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  Problem  *p = &e->problem;
  PetscBool changed, finite;

  PetscFunctionBegin;
  if (JacobianMatrix(p) && !e->A.current) PetscCall(p->mass_model->find(p, ts->time_step));
  PetscCall(JacobianEvaluate(p, source, ts->time_step, &changed));
  PetscCall(UdotResetPreconditioner(p));
  if (MassHasZeroRows(p)) PetscCall(PrepareEvaluateStart(ts, NULL, &finite));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode EvaluateFrom(TS ts, JacobianSource source, JacobianAction action, Initiator initiator)
{
  TS_ExpRK *e       = (TS_ExpRK *)ts->data;
  Problem  *p       = &e->problem;
  PetscBool changed = PETSC_TRUE;

  PetscFunctionBegin;
  if (action != JACOBIAN_UPDATE) e->A.last_source = (PetscBool)(source == SOURCE_NONE);
  if (source == SOURCE_NONE) PetscFunctionReturn(PETSC_SUCCESS);
  if (MassIsVariable(p)) PetscCall(EvaluateWithVariableMass(ts, source));
  else PetscCall(JacobianEvaluate(p, source, ts->time_step, &changed));
  PetscCall(PetscInfo(ts, "A from source %d%s at t = %g, for the %s; the stiffness of g was %g\n", (int)source,
                      changed ? "" : ", unchanged,", (double)(p->direction * p->t),
                      initiator == BY_CONTROLLER ? "controller" : "error control", (double)e->A.error.stiffness));
  ControllerRecordJacobian(&e->controller, action, initiator, changed);
  if (action != JACOBIAN_UPDATE) PetscCall(JacobianIsSymmetric(p, &e->A.symmetric));
  e->A.source  = source;
  e->A.current = PETSC_TRUE;
  JacobianErrorRestart(p);
  if (e->stages.scheme->tableau.rosenbrock) JacobianErrorUseSecondOrder(p); /* it has to show a small relative error */
  PetscCall(PrepareMeasureJacobianError(ts));
  PetscCall(ProblemEstimateCosts(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The matrix-free products that a sparsity pattern would save, in evaluations of a search. As many are expected as there
  have been, or fewer if the run is more than half done; and those of the coming step.
*/
static PetscReal ExpectedSaving(TS ts)
{
  const TS_ExpRK *e       = (TS_ExpRK *)ts->data;
  const Problem  *p       = &e->problem;
  const PetscReal elapsed = p->t - SamplingRunStart(&e->error_control), left = p->final_time - p->t;
  const PetscReal expected = (left > 0 && left < elapsed ? left / elapsed : 1) * (PetscReal)ProgramProductCalls(p);
  PetscMPIInt     ranks    = 1;

  (void)MPI_Comm_size(ProblemComm(p), &ranks);
  return expected * ProblemFunctionCost(p) / (ProblemFunctionCost(p) + SearchRowCost * p->unknowns / ranks) +
         ProductsPerStiffness * ts->time_step * SpectralBound(p);
}

/* The evaluations that a search for the pattern may take, if A would otherwise come from this source */
static PetscInt SearchBudget(TS ts, JacobianSource source)
{
  const Problem *p = &((TS_ExpRK *)ts->data)->problem;
  PetscReal      saving;

  if (source == SOURCE_DENSE) return p->unknowns > JACOBIAN_SMALL_SIZE ? p->unknowns : 0; /* half of what that takes */
  if (source != SOURCE_MATRIX_FREE) {                                                     /* only M could gain */
    if (!MassIsShell(p)) return 0;
    return (PetscInt)PetscClipInterval((PetscReal)ProgramProductCalls(p), PATTERN_STENCIL_CALLS, PATTERN_MAX_CALLS);
  }
  /* Products are of little use with constraints, or with a mass matrix to invert */
  if (MassHasZeroRows(p) || MassIsShell(p)) return PATTERN_MAX_CALLS;
  saving = ExpectedSaving(ts);
  /* An A that has entries now would lose them */
  if (JacobianMatrix(p) && JacobianGetSource(p) != SOURCE_MATRIX_FREE) saving += PATTERN_STENCIL_CALLS;
  return saving < PATTERN_STENCIL_CALLS ? 0 : (PetscInt)PetscMin(saving, PATTERN_MAX_CALLS);
}

/* If the pattern is found within the budget, coloring replaces the differences that do without it, for A and for M */
static PetscErrorCode PreferColoring(TS ts, JacobianSource *source)
{
  Problem       *p      = &((TS_ExpRK *)ts->data)->problem;
  const PetscInt budget = SearchBudget(ts, *source);
  PetscBool      found  = PETSC_FALSE;

  PetscFunctionBegin;
  if (budget > 0 && budget >= ColoringSearchCalls(p))
    PetscCall(ColoringSearchPattern(p, ProblemStart(p), 1, budget, &found));
  if (found && MassIsShell(p)) PetscCall(p->mass_model->find(p, ts->time_step));
  if (found && (*source == SOURCE_DENSE || *source == SOURCE_MATRIX_FREE)) *source = SOURCE_COLORING;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CarryOut(TS ts, JacobianAction action, Initiator initiator)
{
  TS_ExpRK      *e      = (TS_ExpRK *)ts->data;
  JacobianSource source = e->A.source;

  PetscFunctionBegin;
  if (action == JACOBIAN_PREVIOUS_SOURCE) source = JacobianUpdatePreviousSource(&e->controller);
  if (action == JACOBIAN_NEXT_SOURCE) {
    PetscCall(JacobianNextSource(&e->problem, e->A.source, &source));
    PetscCall(PreferColoring(ts, &source));
  }
  PetscCall(EvaluateFrom(ts, source, action, initiator));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Does what the controller wants, unless `info` is NULL, and then what the error control demands */
PetscErrorCode PrepareJacobian(TS ts, const StepInfo *info)
{
  TS_ExpRK      *e = (TS_ExpRK *)ts->data;
  Problem       *p = &e->problem;
  JacobianAction action;
  JacobianSource source;

  PetscFunctionBegin;
  if (!JacobianMatrix(p)) {
    e->A = (Linearization){.source = SOURCE_GIVEN, .error_h = ts->time_step};
    PetscCall(CarryOut(ts, p->settings.A ? JACOBIAN_UPDATE : JACOBIAN_NEXT_SOURCE, BY_ERROR_CONTROL));
  }
  source = e->A.source;
  PetscCall(PreferColoring(ts, &source));
  if (source != e->A.source) PetscCall(EvaluateFrom(ts, source, JACOBIAN_NEXT_SOURCE, BY_ERROR_CONTROL));
  while (info && (action = JacobianUpdateChoose(&e->controller, info, &e->A)) != JACOBIAN_KEEP)
    PetscCall(CarryOut(ts, action, BY_CONTROLLER));
  do {
    PetscCall(JacobianTestBefore(&e->error_control, &e->A, ts->time_step, &action));
    if (action != JACOBIAN_KEEP) PetscCall(CarryOut(ts, action, BY_ERROR_CONTROL));
  } while (action != JACOBIAN_KEEP);
  if (IndexIsKnown(p)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IndexDetermine(p, ts->time_step));
  if (IndexGetKind(p) == INDEX_ONE_HIDDEN) { /* all rows now count as constraints, which ask more of A */
    PetscCall(PrepareMeasureJacobianError(ts));
    PetscCall(PrepareJacobian(ts, NULL));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives the Phi object the scaled operators, if they have changed */
PetscErrorCode PreparePhiOperators(TS ts)
{
  TS_ExpRK         *e     = (TS_ExpRK *)ts->data;
  Problem          *p     = &e->problem;
  const PencilHints hints = {.P             = ScaledPreconditioner(p),
                             .singular_mass = (PetscBool)(IndexGetKind(p) == INDEX_ONE_HIDDEN),
                             .index_two     = (PetscBool)(IndexGetKind(p) == INDEX_TWO),
                             .exclusive     = PETSC_TRUE,
                             .second_order  = (PetscBool)(p->form->order == 2),
                             .callback_cost = e->A.source == SOURCE_MATRIX_FREE ? ProblemFunctionCost(p) : 0};
  ShiftUserPC       user_pc;

  PetscFunctionBegin;
  if (e->phi_use.operator_state == p->operator_state) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(UserPCGet(p, &user_pc));
  PetscCall(PhiSetOperators(e->phi, ScaledJacobianMatrix(p), ScaledMassMatrix(p)));
  PetscCall(PhiSetHints(e->phi, hints, user_pc));
  e->phi_use.operator_state = p->operator_state;
  PetscFunctionReturn(PETSC_SUCCESS);
}
