/* Gathering the numbers for a plan, and carrying it out */
#include "phi/phiimpl.h"

static const PetscReal Trial = 4; /* set-ups of ILU: a solver that costs more has to beat a measured one */
/* Of a table, the poles that a request reaches; and for each, the factors of its real form over those of a real pole */
static const PetscReal UsedPoles = 14, PairSetup = 4, PairSolve = 4;

/* Analyzes the operators if they are new, or have been changed in place */
PetscErrorCode PhiAnalyze(Phi phi)
{
  const Mat X[2] = {phi->A, phi->M};

  PetscFunctionBegin;
  PetscCheck(phi->A, PetscObjectComm((PetscObject)phi), PETSC_ERR_ORDER,
             "There is no operator: call PhiSetOperators() first");
  for (PetscInt k = 0; k < 2 && X[k]; k++) {
    PetscObjectState state;

    PetscCall(PetscObjectStateGet((PetscObject)X[k], &state));
    if (state != phi->state[k]) phi->changed[k] = PETSC_TRUE;
  }
  if (!phi->changed[0] && !phi->changed[1]) PetscFunctionReturn(PETSC_SUCCESS);
  {
    const Mat mass = phi->shift.pencil.M;

    PetscCall(ShiftSetOperators(&phi->shift, phi->A, phi->M, phi->hints, (PetscBool)!phi->changed[1]));
    phi->versions[0]++;
    phi->versions[1] += phi->changed[1] || mass != phi->shift.pencil.M;
  }
  for (PetscInt k = 0; k < 2 && X[k]; k++) PetscCall(PetscObjectStateGet((PetscObject)X[k], &phi->state[k]));
  phi->changed[0] = phi->changed[1] = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether a solver may be planned with. The user's choice, and after it the program's, leaves no other. */
static PetscBool PredictSolver(Phi phi, PhiSolverType type, PetscReal xi, PetscBool foreign, ShiftCosts *costs)
{
  const Shift    *shift = &phi->shift;
  const PetscBool worth = ShiftGetKind(type)->predict(shift, xi, costs), exact = ShiftGetKind(type)->exact;

  if (phi->settings.solver != PHI_SOLVER_AUTO) {
    if (!shift->pencil.solvable && phi->settings.solver != PHI_SOLVER_PROGRAM)
      return (PetscBool)(type == PHI_SOLVER_JACOBI && worth);
    return (PetscBool)(type == phi->settings.solver);
  }
  if (foreign && shift->pencil.solvable) return (PetscBool)(type == ShiftDirectType(shift));
  if (phi->settings.pole_type != PHI_POLES_REAL)
    return (PetscBool)(worth && !shift->failed[type] &&
                       (exact || type == PHI_SOLVER_AMG || type == PHI_SOLVER_CHEBYSHEV));
  if (shift->lender.chosen && !shift->failed[PHI_SOLVER_PROGRAM]) return (PetscBool)(type == PHI_SOLVER_PROGRAM);
  return (PetscBool)(!shift->failed[type] &&
                     (worth || (exact && shift->pencil.solvable && type == ShiftDirectType(shift))));
}

static void PredictMethod(Phi phi, PetscInt m, const PhiOps *ops, PetscBool foreign)
{
  const PhiSettings *s     = &phi->settings;
  const PetscBool    named = (PetscBool)(s->solver != PHI_SOLVER_AUTO || s->pole_type != PHI_POLES_REAL);
  PhiCase            c     = {&phi->shift.pencil, s, phi->workload, .asked = (PetscBool)(phi->requested == ops)};

  for (PetscInt type = 0; type < SHIFT_KINDS; type++) {
    PhiOption *o = &phi->plan.options[m][type];

    o->fitness = PHI_CANNOT;
    if (ops->pole > 0
            ? !type || !PredictSolver(phi, (PhiSolverType)type,
                                      PHI_REAL_POLE / ((ShiftGetKind((PhiSolverType)type)->follows ? 1 : ops->pole) *
                                                       phi->workload.h),
                                      foreign, &c.solver)
            : type)
      continue;
    if (type && s->pole_type != PHI_POLES_REAL) {
      const PetscBool exact = ShiftGetKind((PhiSolverType)type)->exact;

      c.solver.setup *= PetscMin(s->poles.n, UsedPoles) * (exact ? PairSetup : 1);
      c.solver.apply *= exact ? PairSolve : 1;
    }
    o->fitness  = ops->predict(&c, &o->costs);
    o->setup    = c.solver.setup;
    o->weakness = c.solver.weakness;
    if (!phi->requested) o->wanted = (PetscBool)(ops->pole > 0 || !named);
    else if (!phi->requested->yields)
      o->wanted = (PetscBool)(c.asked && !(o->rounded && PhiHasFailed(o, phi->workload.h)));
    else o->wanted = (PetscBool)((ops->pole > 0) == (phi->requested->pole > 0) && !PhiHasFailed(o, phi->workload.h));
    if (phi->requested && o->fitness != PHI_CANNOT) o->fitness = c.asked ? PHI_OFFERS : PHI_CAN;
  }
}

/* Stiffness that lies within each cell, as that of chemistry does, can leave ILU nearly exact. No bound shows that. */
static PetscErrorCode TryILU(Phi phi, PetscInt method, PhiSolverType solver, PetscBool *tried)
{
  const PhiOption    *options = phi->plan.options[method];
  Shift              *shift   = &phi->shift;
  const PhiSolverType before  = shift->type;
  PetscReal           quality;

  PetscFunctionBegin;
  *tried = (PetscBool)(phi->workload.adaptive && shift->ilu_gain == 0 && !shift->pencil.hermitian &&
                       options[PHI_SOLVER_ILU].fitness != PHI_CANNOT &&
                       options[solver].setup > Trial * options[PHI_SOLVER_ILU].setup);
  if (!*tried) PetscFunctionReturn(PETSC_SUCCESS);
  ShiftSetType(shift, PHI_SOLVER_ILU);
  PetscCall(ShiftRate(shift, PHI_REAL_POLE / phi->workload.h, &quality));
  ShiftLearnILU(shift, PHI_REAL_POLE / phi->workload.h, quality);
  ShiftSetType(shift, before);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the method and the solver. A factorization that wins on guesses of its fill and of ILU has to win on the facts too. */
PetscErrorCode PhiChoose(Phi phi)
{
  const PhiOps *const *methods;
  const PetscInt       n      = PhiGetMethods(&methods);
  Shift               *shift  = &phi->shift;
  PetscInt             method = 0;
  PhiSolverType        solver = PHI_SOLVER_AUTO;
  PetscBool            tried, foreign, lasting; /* a change of method that no later step will undo */
  const char          *why = NULL;

  PetscFunctionBegin;
  PetscCall(PetscOptionsHasName(((PetscObject)phi)->options, ((PetscObject)phi)->prefix, "-phi_pc_type", &foreign));
  for (PetscInt pass = 0; pass < 3; pass++) {
    for (PetscInt m = 0; m < n; m++) PredictMethod(phi, m, methods[m], foreign);
    PetscCheck(
        PhiPlanChoose(&phi->plan, phi->workload, &method, &solver, &why), PetscObjectComm((PetscObject)phi),
        PETSC_ERR_SUP,
        "No method serves these settings: the paper's estimate inverts M, which has zero rows, and a shell has no "
        "entries for complex poles. Use -phi_estimate sampled -phi_poles real");
    if (!solver || foreign) break;
    PetscCall(TryILU(phi, method, solver, &tried));
    if (tried) continue;
    if (!ShiftGetKind(solver)->exact || shift->fill) break;
    PetscCall(ShiftCountFill(shift));
    if (!shift->fill) break;
  }
  if (!phi->plan.made || method != phi->plan.method || solver != phi->plan.solver)
    PetscCall(PetscInfo(phi, "%s with the solver %s for h = %g, at a predicted %g a request\n", methods[method]->name,
                        PhiSolverTypes[solver], (double)phi->workload.h,
                        (double)PhiPlanRequestCost(&phi->plan, method, solver)));
  lasting = (PetscBool)(phi->plan.made && method != phi->plan.method && !phi->workload.adaptive);
  PhiPlanAdopt(&phi->plan, method, solver, why);
  if (solver) {
    PetscBool anew = (PetscBool)(solver != shift->type || lasting);
    PetscReal scale;

    ShiftSetType(shift, solver);
    for (ShiftSolver s = shift->solvers; s; s = s->next)
      anew = (PetscBool)(anew || (s->current && s->stale && !methods[method]->whole));
    if (ShiftGetKind(solver)->follows) scale = PhiPlanFreeScale(&phi->plan, phi->workload.h, phi->settings.pole_type);
    else scale = PhiPlanScale(&phi->plan, phi->workload, phi->settings.pole_type, methods[method], anew);
    if (scale != phi->plan.scale) PhiPlacePoles(phi, scale);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Plans for the coming calls of PhiEvaluate(); prediction may be NULL */
PetscErrorCode PhiPrepare(Phi phi, PhiWorkload workload, PhiPrediction *prediction)
{
  const Pencil        *pencil = &phi->shift.pencil;
  const PhiOps *const *methods;

  PetscFunctionBegin;
  PetscCall(PhiAnalyze(phi));
  (void)PhiGetMethods(&methods);
  phi->shift.requested = phi->settings.solver;
  phi->shift.pairs     = (PetscBool)(phi->settings.pole_type != PHI_POLES_REAL);
  phi->workload         = workload;
  phi->plans++;

  PhiPlanAge(&phi->plan, workload.adaptive); /* a tolerance that is fixed stays as far out of reach */
  PetscCall(PhiChoose(phi));
  if (prediction)
    *prediction = (PhiPrediction){methods[phi->plan.method]->whole,
                              phi->plan.options[phi->plan.method][phi->plan.solver].costs.renewal,
                              PencilProductCost(pencil), pencil->rate, pencil->frequency};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x is roughly (xi M + A)^-1 b for some xi that suits the plan, if that has a solver at hand. b is overwritten. */
PetscErrorCode PhiPrecondition(Phi phi, Vec b, Vec x, PetscBool *done)
{
  const Reduction *reduction = &phi->shift.pencil.reduction;
  const PetscReal  before    = phi->shift.solve_cost;

  PetscFunctionBegin;
  *done = (PetscBool)(phi->plan.solver && phi->settings.pole_type == PHI_POLES_REAL && phi->work[0]);
  if (!*done) PetscFunctionReturn(PETSC_SUCCESS);
  if (reduction->pins) PetscCall(VecPointwiseMult(phi->work[0], reduction->pins, b));
  if (reduction->signs) PetscCall(VecPointwiseMult(b, b, reduction->signs));
  PetscCall(ShiftApply(&phi->shift, PHI_REAL_POLE / phi->plan.scale, b, x));
  if (reduction->pins) PetscCall(VecAXPY(x, 1, phi->work[0]));
  phi->counted += phi->shift.solve_cost - before;
  PetscFunctionReturn(PETSC_SUCCESS);
}
