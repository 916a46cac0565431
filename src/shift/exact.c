/* Solves to a tolerance, checked, with a more robust solver to fall back on */
#include "shift/shift.h"

static const PetscReal BackwardError = 1e4 * PETSC_MACHINE_EPSILON; /* beyond this a factorization needs pivots */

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
  solver->checked = (PetscBool)(residual <= BackwardError * norm * size && size <= PETSC_MAX_REAL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* *cause is NULL on success */
static PetscErrorCode Attempt(Shift *shift, ShiftSolver solver, PetscReal rtol, PetscReal margin, Vec b, Vec x,
                              const char **cause)
{
  const PetscReal    cost = ShiftIterationCost(&shift->pencil, &solver->costs);
  KSPConvergedReason reason;
  PetscInt           its = solver->max_it;
  PetscBool          direct;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)solver->ksp, KSPPREONLY, &direct));
  rtol = PetscClipInterval(rtol / margin, 100 * PETSC_MACHINE_EPSILON, solver->loosest);
  if (shift->allowance > 0 && shift->allowance / cost < its) its = 1 + (PetscInt)(shift->allowance / cost);
  if (!direct) PetscCall(KSPSetTolerances(solver->ksp, rtol, 0, PETSC_MAX_REAL, its));
  PetscCall(PetscLogEventBegin(PHI_ShiftSolve, shift->owner, 0, 0, 0));
  solver->rough = PETSC_FALSE;
  PetscCall(KSPSolve(solver->ksp, b, x));
  PetscCall(PetscLogEventEnd(PHI_ShiftSolve, shift->owner, 0, 0, 0));
  PetscCall(KSPGetConvergedReason(solver->ksp, &reason));
  PetscCall(KSPGetIterationNumber(solver->ksp, &its));
  shift->cycles += its;
  shift->solve_cost += its * cost;
  *cause = reason < 0 || (!direct && reason == KSP_CONVERGED_ITS) ? KSPConvergedReasons[reason] : NULL;
  if (direct && !*cause && !solver->checked) {
    PetscCall(CheckResidual(solver, b, x));
    if (!solver->checked) *cause = "a large residual from KSPPREONLY";
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The solver for a real shift. ILU and multigrid stay for as long as they serve the present A, and are rated: *margin is
  then by how much their residuals may understate the error, and otherwise 0.
*/
static PetscErrorCode GetSolver(Shift *shift, PetscReal re, PetscReal im, ShiftSolver *solver, PetscReal *margin)
{
  const Pencil *pencil = &shift->pencil;
  PetscReal     quality;
  Mat           K, P;

  PetscFunctionBegin;
  *margin = 0;
  if (shift->type == PHI_SOLVER_ILU || shift->type == PHI_SOLVER_AMG) {
    if (im == 0 && re > 0 && re != PETSC_INFINITY && pencil->entries && !pencil->singular && !pencil->second_order) {
      PetscCall(ShiftRate(shift, re, &quality));
      *margin = 1 / PetscMin(quality, 1);
    }
  }
  PetscCall(ShiftGet(shift, re, im, (PetscBool)(*margin == 0), solver));
  if (!(*solver)->stale) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSPGetOperators((*solver)->ksp, NULL, &P));
  PetscCall(PencilShiftedShell(pencil, re, &K));
  PetscCall(KSPSetReusePreconditioner((*solver)->ksp, PETSC_TRUE));
  PetscCall(KSPSetOperators((*solver)->ksp, K, P));
  PetscCall(MatDestroy(&K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves to the next more robust solver, if there is one that the user's choice allows */
static PetscErrorCode FallBack(Shift *shift, ShiftSolver solver, PetscBool *again)
{
  const PetscBool exact = ShiftGetKind(solver->type)->exact;

  PetscFunctionBegin;
  *again = (PetscBool)(solver->re != PETSC_INFINITY && shift->pencil.solvable);
  if (!*again) PetscFunctionReturn(PETSC_SUCCESS);
  if (solver->stale) solver->hermitian = shift->pencil.hermitian;
  else if (exact && !solver->pivoting) solver->pivoting = shift->pivoting = PETSC_TRUE;
  else if (!exact && shift->requested == PHI_SOLVER_AUTO) {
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
  PetscReal       margin;

  PetscFunctionBegin;
  *ok = PETSC_TRUE;
  if (re == PETSC_INFINITY && shift->pencil.inverse) {
    PetscCall(VecPointwiseMult(x[0], shift->pencil.inverse, b[0]));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(GetSolver(shift, re, im, &solver, &margin));
  for (PetscBool again = PETSC_TRUE; again;) {
    const PetscReal before = shift->solve_cost;
    for (PetscInt k = 0; k < 2 && pair; k++) PetscCall(SparseMovePart(b[k], k, solver->b, SCATTER_FORWARD));
    PetscCall(Attempt(shift, solver, rtol, margin > 0 ? margin : solver->margin, pair ? solver->b : b[0],
                      pair ? solver->x : x[0], &cause));
    if (!cause || (shift->allowance > 0 && shift->solve_cost - before > shift->allowance)) break;
    PetscCall(FallBack(shift, solver, &again));
    margin = 0;
  }
  for (PetscInt k = 0; k < 2 && pair; k++) PetscCall(SparseMovePart(x[k], k, solver->x, SCATTER_REVERSE));
  shift->solves++;
  if (cause) {
    *ok = solver->current = PETSC_FALSE;
    shift->failure        = cause;
    PetscCall(KSPDestroy(&solver->ksp));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
