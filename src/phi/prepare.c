/* PhiPrepare(). It analyzes the operators, collects the predicted costs for selection.c, and applies the selection. */
#include "phi/phiimpl.h"

/* Before a solver whose set-up costs more than this many of ILU's is selected, ILU is set up and measured */
static const PetscReal ILUTrialSetupRatio = 4;

/* The cost of a table of complex poles, relative to that of one real pole */
static const PetscReal TablePolesUsed     = 14; /* the poles that a typical evaluation reaches, each with a set-up */
static const PetscReal ComplexSetupFactor = 4;  /* for the factorization of the real form of a complex system */
static const PetscReal ComplexSolveFactor = 4;  /* for a direct solve in the real form */

enum { MAX_SELECTION_PASSES = 3 }; /* one on guesses, one after measuring ILU, and one after counting the fill */

/* Analyzes the operators if they are new, or have been changed in place */
PetscErrorCode PhiAnalyze(Phi phi)
{
  const Mat X[2] = {phi->A, phi->M}, old_mass = phi->shift.pencil.M;

  PetscFunctionBegin;
  PetscCheck(phi->A, PetscObjectComm((PetscObject)phi), PETSC_ERR_ORDER,
             "There is no operator: call PhiSetOperators() first");
  for (PetscInt k = 0; k < 2 && X[k]; k++) {
    PetscObjectState state;

    PetscCall(PetscObjectStateGet((PetscObject)X[k], &state));
    if (state != phi->state[k]) phi->changed[k] = PETSC_TRUE;
  }
  if (!phi->changed[PHI_OPERATOR] && !phi->changed[PHI_MASS]) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ShiftSetOperators(&phi->shift, phi->A, phi->M, phi->hints, (PetscBool)!phi->changed[PHI_MASS]));
  phi->versions[PHI_OPERATOR]++;
  if (phi->changed[PHI_MASS] || old_mass != phi->shift.pencil.M) phi->versions[PHI_MASS]++;
  for (PetscInt k = 0; k < 2 && X[k]; k++) PetscCall(PetscObjectStateGet((PetscObject)X[k], &phi->state[k]));
  phi->changed[PHI_OPERATOR] = phi->changed[PHI_MASS] = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Predicts the costs of a solver for the shift xi, and returns whether it is a candidate. The user's choice leaves no
  other. In the order of precedence, that is -phi_solver, -phi_pc_type, or the preconditioner of the TS.
*/
static PetscBool PredictSolver(Phi phi, PhiSolverType type, PetscReal xi, PetscBool pc_from_options, ShiftCosts *costs)
{
  const Shift    *shift    = &phi->shift;
  const PetscBool suitable = ShiftGetOps(type)->predict(shift, xi, costs), direct = ShiftGetOps(type)->direct;

  if (phi->settings.solver != PHI_SOLVER_AUTO) {
    if (!shift->pencil.solvable && phi->settings.solver != PHI_SOLVER_PROGRAM)
      return (PetscBool)(type == PHI_SOLVER_JACOBI && suitable);
    return (PetscBool)(type == phi->settings.solver);
  }
  if (pc_from_options && shift->pencil.solvable) return (PetscBool)(type == ShiftDirectType(shift));
  if (phi->settings.pole_type != PHI_POLES_REAL)
    return (PetscBool)(suitable && !shift->failed[type] &&
                       (direct || type == PHI_SOLVER_AMG || type == PHI_SOLVER_CHEBYSHEV));
  if (shift->user_pc.chosen && !shift->failed[PHI_SOLVER_PROGRAM]) return (PetscBool)(type == PHI_SOLVER_PROGRAM);
  return (PetscBool)(!shift->failed[type] &&
                     (suitable || (direct && shift->pencil.solvable && type == ShiftDirectType(shift))));
}

/* Whether the user's settings allow a candidate of the method `ops` */
static PetscBool IsAllowed(Phi phi, const PhiOps *ops, const PhiCandidate *candidate, PetscReal h)
{
  const PhiOps   *user   = phi->user_method;
  const PetscBool solves = (PetscBool)(ops->pole_scale > 0), failed = PhiHasFailed(candidate, h);

  /* A choice of solver or of poles implies a method that uses them */
  if (!user)
    return (PetscBool)(solves ||
                       (phi->settings.solver == PHI_SOLVER_AUTO && phi->settings.pole_type == PHI_POLES_REAL));
  if (!user->falls_back) return (PetscBool)(ops == user && !(candidate->failed_by_rounding && failed));
  /* The fallback solves shifted systems if and only if the user's method does */
  return (PetscBool)(solves == (user->pole_scale > 0) && !failed);
}

/* Fills in the predictions for method m with each solver */
static void PredictMethod(Phi phi, PetscInt m, const PhiOps *ops, PhiWorkload workload, PetscBool pc_from_options)
{
  const PhiSettings *settings = &phi->settings;
  PhiCostInput input = {&phi->shift.pencil, settings, workload, .user_choice = (PetscBool)(phi->user_method == ops)};

  for (PhiSolverType type = PHI_SOLVER_AUTO; type < (PhiSolverType)SHIFT_NUM_TYPES; type++) {
    PhiCandidate *candidate = &phi->selection.candidates[m][type];

    candidate->suitability = PHI_UNSUITABLE;
    if ((ops->pole_scale > 0) != (type != PHI_SOLVER_AUTO)) continue;
    if (type != PHI_SOLVER_AUTO) {
      const ShiftSolverOps *solver = ShiftGetOps(type);
      const PetscReal       scale  = (solver->matrix_free ? 1 : ops->pole_scale) * workload.h;

      if (!PredictSolver(phi, type, PHI_REAL_POLE / scale, pc_from_options, &input.solver)) continue;
      if (settings->pole_type != PHI_POLES_REAL) {
        input.solver.setup *= PetscMin(settings->poles.n, TablePolesUsed) * (solver->direct ? ComplexSetupFactor : 1);
        input.solver.apply *= solver->direct ? ComplexSolveFactor : 1;
      }
    }
    candidate->suitability       = ops->predict(&input, &candidate->costs);
    candidate->setup             = input.solver.setup;
    candidate->applies_per_solve = input.solver.applies_per_solve;
    candidate->allowed           = IsAllowed(phi, ops, candidate, workload.h);
    if (phi->user_method && candidate->suitability != PHI_UNSUITABLE)
      candidate->suitability = input.user_choice ? PHI_SUITABLE : PHI_FALLBACK;
  }
}

/*
  Measures ILU before a far more expensive solver is selected. Stiffness that lies within each cell, as that of
  chemistry does, can leave ILU nearly exact, and no bound shows that.
*/
static PetscErrorCode TryILU(Phi phi, PetscInt method, PhiSolverType solver, PetscBool *tried)
{
  const PhiCandidate *candidates = phi->selection.candidates[method];
  Shift              *shift      = &phi->shift;
  const PhiSolverType before     = shift->type;
  PetscReal           min_eigenvalue;

  PetscFunctionBegin;
  *tried = (PetscBool)(phi->workload.adaptive && shift->ilu_gain == 0 && !shift->pencil.hermitian &&
                       candidates[PHI_SOLVER_ILU].suitability != PHI_UNSUITABLE &&
                       candidates[solver].setup > ILUTrialSetupRatio * candidates[PHI_SOLVER_ILU].setup);
  if (!*tried) PetscFunctionReturn(PETSC_SUCCESS);
  ShiftSetType(shift, PHI_SOLVER_ILU);
  PetscCall(ShiftPreparePC(shift, PHI_REAL_POLE / phi->workload.h, &min_eigenvalue));
  ShiftCalibrateILU(shift, PHI_REAL_POLE / phi->workload.h, min_eigenvalue);
  ShiftSetType(shift, before);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Passes the selected solver on, and sets the time scale of the poles. With setup_due, they move at no extra cost. */
static void SetSolver(Phi phi, const PhiOps *ops, PhiWorkload workload, PetscBool setup_due)
{
  const PhiSolverType solver = phi->selection.solver;
  const PhiPoleType   poles  = phi->settings.pole_type;
  PetscReal           scale;

  if (solver != phi->shift.type) setup_due = PETSC_TRUE;
  ShiftSetType(&phi->shift, solver);
  for (ShiftSolver s = phi->shift.solvers; s; s = s->next)
    if (s->in_use && s->stale && !ops->recycles) setup_due = PETSC_TRUE;
  if (ShiftGetOps(solver)->matrix_free) scale = PhiSelectionMatrixFreeScale(&phi->selection, workload.h, poles);
  else scale = PhiSelectionPoleScale(&phi->selection, workload, poles, ops, setup_due);
  if (scale != phi->selection.scale) PhiSetPoleScale(phi, scale);
}

/* Selects the method and the solver. If the winner rests on a guess of ILU or of the fill, that is measured first. */
PetscErrorCode PhiSelect(Phi phi, PhiWorkload workload)
{
  const PhiOps *const *methods;
  const PetscInt       n      = PhiGetMethods(&methods);
  Shift               *shift  = &phi->shift;
  PetscInt             method = 0;
  PhiSolverType        solver = PHI_SOLVER_AUTO;
  PetscBool            tried, pc_from_options, permanent_switch;
  const char          *why = NULL;

  PetscFunctionBegin;
  PetscCall(
      PetscOptionsHasName(((PetscObject)phi)->options, ((PetscObject)phi)->prefix, "-phi_pc_type", &pc_from_options));
  for (PetscInt pass = 0; pass < MAX_SELECTION_PASSES; pass++) {
    for (PetscInt m = 0; m < n; m++) PredictMethod(phi, m, methods[m], workload, pc_from_options);
    PetscCheck(
        PhiSelectionFindBest(&phi->selection, workload, &method, &solver, &why), PetscObjectComm((PetscObject)phi),
        PETSC_ERR_SUP,
        "No method supports these settings: the paper's estimate inverts M, which has zero rows, and a shell has no "
        "entries for complex poles. Use -phi_estimate sampled -phi_poles real");
    if (solver == PHI_SOLVER_AUTO || pc_from_options) break;
    PetscCall(TryILU(phi, method, solver, &tried));
    if (tried) continue;
    if (!ShiftGetOps(solver)->direct || shift->fill) break;
    PetscCall(ShiftCountFill(shift));
    if (!shift->fill) break;
  }
  if (!phi->selection.chosen || method != phi->selection.method || solver != phi->selection.solver)
    PetscCall(PetscInfo(phi, "%s with the solver %s for h = %g, at a predicted cost of %g per evaluation\n",
                        methods[method]->name, PhiSolverTypes[solver], (double)workload.h,
                        (double)PhiSelectionEvaluationCost(&phi->selection, method, solver)));
  permanent_switch = (PetscBool)(phi->selection.chosen && method != phi->selection.method && !workload.adaptive);
  PhiSelectionSet(&phi->selection, method, solver, why);
  if (solver != PHI_SOLVER_AUTO) SetSolver(phi, methods[method], workload, permanent_switch);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Selects the method and the solver for the coming calls of PhiEvaluate(); prediction may be NULL */
PetscErrorCode PhiPrepare(Phi phi, PhiWorkload workload, PhiPrediction *prediction)
{
  const Pencil        *pencil = &phi->shift.pencil;
  const PhiOps *const *methods;

  PetscFunctionBegin;
  PetscCall(PhiAnalyze(phi));
  (void)PhiGetMethods(&methods);
  phi->shift.user_type      = phi->settings.solver;
  phi->shift.complex_shifts = (PetscBool)(phi->settings.pole_type != PHI_POLES_REAL);
  phi->workload             = workload;
  phi->preparations++;

  PhiSelectionAge(&phi->selection, workload.adaptive);
  PetscCall(PhiSelect(phi, workload));
  if (prediction)
    *prediction = (PhiPrediction){.recycles     = methods[phi->selection.method]->recycles,
                                  .solves       = (PetscBool)(phi->selection.solver != PHI_SOLVER_AUTO),
                                  .update_cost  = PhiSelected(&phi->selection)->costs.update,
                                  .vector_cost  = PhiSelected(&phi->selection)->costs.per_vector,
                                  .product_cost = PencilProductCost(pencil),
                                  .radius       = pencil->balanced_radius,
                                  .skew         = pencil->balanced_skew};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Applies the selected solver's preconditioner for xi M + A, at its present xi, if there is one. b is overwritten. */
PetscErrorCode PhiPrecondition(Phi phi, Vec b, Vec x, PetscBool *done)
{
  const Reduction *reduction = &phi->shift.pencil.reduction;
  const PetscReal  before    = phi->shift.solve_cost;

  PetscFunctionBegin;
  *done = (PetscBool)(phi->selection.solver && phi->settings.pole_type == PHI_POLES_REAL && phi->work[0]);
  if (!*done) PetscFunctionReturn(PETSC_SUCCESS);
  if (reduction->dirichlet_inverse) PetscCall(VecPointwiseMult(phi->work[0], reduction->dirichlet_inverse, b));
  if (reduction->signs) PetscCall(VecPointwiseMult(b, b, reduction->signs));
  PetscCall(ShiftApply(&phi->shift, PHI_REAL_POLE / phi->selection.scale, b, x));
  if (reduction->dirichlet_inverse) PetscCall(VecAXPY(x, 1, phi->work[0]));
  phi->counted += phi->shift.solve_cost - before;
  PetscFunctionReturn(PETSC_SUCCESS);
}
