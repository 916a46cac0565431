/* ShiftSolve(): a shifted solve to a tolerance. If it fails, it is repeated with a more robust solver. */
#include "shift/shift.h"

static const PetscReal MaxBackwardError  = 1e4 * PETSC_MACHINE_EPSILON; /* beyond this a factorization needs pivoting */
static const PetscReal MinSolveTolerance = 100 * PETSC_MACHINE_EPSILON; /* a Krylov solver stagnates below this */

/* KSPPREONLY looks at no residual, so the first solve of each factorization is checked here */
static PetscErrorCode CheckResidual(ShiftSolver solver, Vec b, Vec x)
{
  PetscReal residual, size, norm;
  Mat       K;
  Vec       r;

  PetscFunctionBegin;
  PetscCall(KSPGetOperators(solver->ksp, &K, NULL));
  PetscCall(VecDuplicate(b, &r));
  PetscCall(MatResidual(K, b, x, r));
  PetscCall(VecNorm(r, NORM_INFINITY, &residual));
  PetscCall(VecNorm(x, NORM_INFINITY, &size));
  PetscCall(MatNorm(K, NORM_INFINITY, &norm));
  PetscCall(VecDestroy(&r));
  solver->checked = (PetscBool)(residual <= MaxBackwardError * norm * size && size <= PETSC_MAX_REAL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One KSPSolve(), within shift->max_solve_cost. *cause says why it has failed, and is NULL on success. */
static PetscErrorCode SolveOnce(Shift *shift, ShiftSolver solver, PetscReal rtol, PetscReal error_factor, Vec b, Vec x,
                                const char **cause)
{
  const PetscReal    cost = ShiftIterationCost(&shift->pencil, &solver->costs);
  KSPConvergedReason reason;
  PetscInt           its = solver->max_it;
  PetscBool          direct;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)solver->ksp, KSPPREONLY, &direct));
  rtol = PetscClipInterval(rtol / error_factor, MinSolveTolerance, solver->max_rtol);
  if (shift->max_solve_cost > 0 && shift->max_solve_cost / cost < its)
    its = 1 + (PetscInt)(shift->max_solve_cost / cost);
  if (!direct) PetscCall(KSPSetTolerances(solver->ksp, rtol, 0, PETSC_MAX_REAL, its));
  PetscCall(PetscLogEventBegin(PHI_ShiftSolve, shift->owner, 0, 0, 0));
  solver->pc_only = PETSC_FALSE;
  PetscCall(KSPSolve(solver->ksp, b, x));
  PetscCall(PetscLogEventEnd(PHI_ShiftSolve, shift->owner, 0, 0, 0));
  PetscCall(KSPGetConvergedReason(solver->ksp, &reason));
  PetscCall(KSPGetIterationNumber(solver->ksp, &its));
  shift->iterations += its;
  shift->solve_cost += its * cost;
  *cause = reason < 0 || (!direct && reason == KSP_CONVERGED_ITS) ? KSPConvergedReasons[reason] : NULL;
  if (direct && !*cause && !solver->checked) {
    PetscCall(CheckResidual(solver, b, x));
    if (!solver->checked) *cause = "a large residual from KSPPREONLY";
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The solver for a shift. For a positive shift, ILU and multigrid are kept from an earlier A while they remain
  effective. *error_factor is then the measured factor by which their residuals may understate the error; otherwise it
  is 0.
*/
static PetscErrorCode GetSolver(Shift *shift, PetscReal re, PetscReal im, ShiftSolver *solver, PetscReal *error_factor)
{
  const Pencil   *pencil   = &shift->pencil;
  const PetscBool lagged   = (PetscBool)(shift->type == PHI_SOLVER_ILU || shift->type == PHI_SOLVER_AMG);
  const PetscBool positive = (PetscBool)(im == 0 && re > 0 && re != PETSC_INFINITY);
  PetscReal       min_eigenvalue;
  Mat             K, P;

  PetscFunctionBegin;
  *error_factor = 0;
  if (lagged && positive && pencil->assembled && !pencil->singular_mass && !pencil->second_order) {
    PetscCall(ShiftPreparePC(shift, re, &min_eigenvalue));
    *error_factor = 1 / PetscMin(min_eigenvalue, 1);
  }
  PetscCall(ShiftGet(shift, re, im, (PetscBool)(*error_factor == 0), solver));
  if (!(*solver)->stale) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSPGetOperators((*solver)->ksp, NULL, &P));
  PetscCall(PencilShiftedShell(pencil, re, &K));
  PetscCall(KSPSetReusePreconditioner((*solver)->ksp, PETSC_TRUE));
  PetscCall(KSPSetOperators((*solver)->ksp, K, P));
  PetscCall(MatDestroy(&K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Sets up the next more robust solver, if the user's choice allows one: the same for the present A, then GMRES in place
  of CG, then a factorization, then one with pivoting. *again says whether there is one.
*/
static PetscErrorCode FallBack(Shift *shift, ShiftSolver solver, PetscBool *again)
{
  const PetscBool exact = ShiftGetOps(solver->type)->direct;
  PetscBool       cg;

  PetscFunctionBegin;
  *again = (PetscBool)(solver->re != PETSC_INFINITY && shift->pencil.solvable);
  if (!*again) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectTypeCompare((PetscObject)solver->ksp, KSPCG, &cg));
  /* Where hypre finds nothing to coarsen, its cycle may be a single forward sweep, which is not symmetric */
  if (cg && solver->type == PHI_SOLVER_AMG && !solver->stale) {
    PetscCall(KSPSetType(solver->ksp, KSPGMRES));
    PetscCall(KSPOrthogonalizationSetCGSRefinementType(solver->ksp, KSP_ORTHOGONALIZATION_CGS_REFINE_IFNEEDED));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (solver->stale) solver->hermitian = shift->pencil.hermitian;
  else if (exact && !solver->pivoting) solver->pivoting = shift->pivoting = PETSC_TRUE;
  else if (!exact && shift->user_type == PHI_SOLVER_AUTO) {
    shift->failed[solver->type] = PETSC_TRUE;
    solver->type = shift->type = ShiftDirectType(shift);
  } else if (!exact && solver->re <= 0) {
    solver->type = PetscDefined(HAVE_MUMPS) ? PHI_SOLVER_MUMPS : PHI_SOLVER_DIRECT;
    shift->fallbacks++;
  } else *again = PETSC_FALSE;
  if (*again) PetscCall(ShiftSetUpSolver(shift, solver, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  x = ((re + i im) M + A)^-1 b[0], to a relative error near rtol. For a complex shift in a real build, b[1] and x[1]
  hold the imaginary parts. If *ok is false, shift->failure says why.
*/
PetscErrorCode ShiftSolve(Shift *shift, PetscReal re, PetscReal im, PetscReal rtol, const Vec b[], Vec x[],
                          PetscBool *ok)
{
  const PetscBool pair  = ShiftIsPair(im);
  const char     *cause = NULL;
  ShiftSolver     solver;
  PetscReal       error_factor;

  PetscFunctionBegin;
  *ok = PETSC_TRUE;
  if (re == PETSC_INFINITY && shift->pencil.mass_inverse) {
    PetscCall(VecPointwiseMult(x[0], shift->pencil.mass_inverse, b[0]));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(GetSolver(shift, re, im, &solver, &error_factor));
  for (PetscBool again = PETSC_TRUE; again;) {
    const PetscReal before = shift->solve_cost;

    for (PetscInt k = 0; k < 2 && pair; k++) PetscCall(SparseMovePart(b[k], k, solver->b, SCATTER_FORWARD));
    PetscCall(SolveOnce(shift, solver, rtol, error_factor > 0 ? error_factor : solver->error_factor,
                        pair ? solver->b : b[0], pair ? solver->x : x[0], &cause));
    if (!cause || (shift->max_solve_cost > 0 && shift->solve_cost - before > shift->max_solve_cost)) break;
    PetscCall(FallBack(shift, solver, &again));
    error_factor = 0;
  }
  for (PetscInt k = 0; k < 2 && pair; k++) PetscCall(SparseMovePart(x[k], k, solver->x, SCATTER_REVERSE));
  shift->solves++;
  if (cause) {
    *ok = solver->in_use = PETSC_FALSE;
    shift->failure       = cause;
    PetscCall(KSPDestroy(&solver->ksp));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
