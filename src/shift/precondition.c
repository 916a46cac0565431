/*
  Single applications of a preconditioner P for K = xi M + A, where P may have been built for an earlier A.

  A preconditioned residual understates the error by up to 1 / min |eig(P^-1 K)|. That eigenvalue is predicted by the
  solver type where it can be, and otherwise estimated by the Ritz values of a few GMRES iterations.
*/
#include "shift/shift.h"
#include <petsc/private/petscimpl.h>

enum { RITZ_ITERATIONS = 5 }; /* from a smooth vector, these find the mode that a preconditioner misses */
static const PetscReal RitzValueFloor     = 1e-8; /* keeps the inverse of the smallest eigenvalue finite */
static const PetscReal MaxConditionGrowth = 4;    /* P is rebuilt when it needs twice the iterations of a new one */
static const PetscReal CheapSetupApplies  = 20;   /* a set-up that costs fewer applications is redone, not measured */

static PetscErrorCode ApplyInner(PC pc, Vec b, Vec x)
{
  PC inner;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &inner));
  PetscCall(PCApply(inner, b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A GMRES for the present xi M + A, with the solver's preconditioner wrapped so that it is not set up again */
static PetscErrorCode CreateEigenvalueKSP(Shift *shift, ShiftSolver solver, KSP *ksp)
{
  PC  pc, inner;
  Mat K;

  PetscFunctionBegin;
  PetscCall(PencilShiftedShell(&shift->pencil, solver->re, &K));
  PetscCall(KSPCreate(shift->owner->comm, ksp));
  PetscCall(KSPSetOperators(*ksp, K, K));
  PetscCall(MatDestroy(&K));
  PetscCall(KSPGetPC(solver->ksp, &inner));
  PetscCall(KSPGetPC(*ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetContext(pc, inner));
  PetscCall(PCShellSetApply(pc, ApplyInner));
  PetscCall(KSPSetType(*ksp, KSPGMRES));
  PetscCall(KSPGMRESSetRestart(*ksp, RITZ_ITERATIONS + 1));
  PetscCall(KSPSetTolerances(*ksp, RitzValueFloor, 0, PETSC_MAX_REAL, RITZ_ITERATIONS));
  PetscCall(KSPSetComputeEigenvalues(*ksp, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The least and the largest modulus of the Ritz values of the preconditioned matrix, for the present A */
static PetscErrorCode EstimateEigenvalueRange(Shift *shift, ShiftSolver solver, PetscReal range[2])
{
  const Pencil      *pencil = &shift->pencil;
  PetscReal          re[RITZ_ITERATIONS + 2], im[RITZ_ITERATIONS + 2];
  PetscInt           n = 0;
  KSPConvergedReason reason;
  KSP                ksp;
  Vec                x[2], b;

  PetscFunctionBegin;
  PetscCall(CreateEigenvalueKSP(shift, solver, &ksp));
  for (PetscInt k = 0; k < 2; k++) PetscCall(VecDuplicate(pencil->probe, &x[k]));
  PetscCall(ExprkSetNoise(x[0], 0.5, 1)); /* positive entries give it a large smooth component */
  for (PetscInt k = 0; k < 2 && pencil->reduction.dirichlet_inverse; k++) /* signs^2 zeroes the Dirichlet rows */
    PetscCall(VecPointwiseMult(x[0], x[0], pencil->reduction.signs));
  PetscCall(PencilMultMass(pencil, x[0], x[1], &b));
  PetscCall(KSPSolve(ksp, b, b == x[0] ? x[1] : x[0]));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  if (reason > 0 || reason == KSP_DIVERGED_ITS) PetscCall(KSPComputeEigenvalues(ksp, RITZ_ITERATIONS + 2, re, im, &n));
  range[0] = n ? PETSC_MAX_REAL : RitzValueFloor;
  range[1] = 1;
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal modulus = PetscSqrtReal(re[i] * re[i] + im[i] * im[i]);

    range[0] = PetscMin(range[0], PetscMax(modulus, RitzValueFloor));
    range[1] = PetscMax(range[1], modulus);
  }
  if (solver->type == PHI_SOLVER_ILU && !solver->stale && !solver->pc_from_options)
    ShiftCalibrateILU(shift, solver->re, range[0]);
  shift->iterations += n + 1;
  shift->solve_cost += (n + 1) * ShiftIterationCost(pencil, &solver->costs);
  for (PetscInt k = 0; k < 2; k++) PetscCall(VecDestroy(&x[k]));
  PetscCall(KSPDestroy(&ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Makes the preconditioner for xi ready, and gives the smallest eigenvalue of P^-1 K. A change in A that is below xi can
  at most halve that eigenvalue. After a larger change it is measured again, and P is rebuilt if it has become too weak.
*/
PetscErrorCode ShiftPreparePC(Shift *shift, PetscReal xi, PetscReal *min_eigenvalue)
{
  ShiftSolver solver;
  PetscReal   range[2];

  PetscFunctionBegin;
  PetscCall(ShiftGet(shift, xi, 0, PETSC_FALSE, &solver));
  if (solver->stale && solver->matrix_free) {
    ShiftCosts costs;

    (void)ShiftGetOps(solver->type)->predict(shift, xi, &costs);
    if (costs.min_eigenvalue > 0 || solver->operator_change > xi) {
      solver->min_eigenvalue  = costs.min_eigenvalue;
      solver->operator_change = 0;
    }
    solver->costs = costs;
  } else if (solver->stale && solver->operator_change > xi) {
    PetscBool rebuild = (PetscBool)(solver->failed || solver->costs.setup < CheapSetupApplies * solver->costs.apply);

    if (!rebuild) {
      PetscCall(EstimateEigenvalueRange(shift, solver, range));
      rebuild = (PetscBool)(range[1] > MaxConditionGrowth * PetscSqr(solver->costs.applies_per_solve) * range[0]);
    }
    if (rebuild) PetscCall(ShiftGet(shift, xi, 0, PETSC_TRUE, &solver));
    else {
      solver->min_eigenvalue  = PetscMin(range[0], solver->costs.min_eigenvalue > 0 ? solver->costs.min_eigenvalue : 1);
      solver->operator_change = 0;
    }
  }
  if (solver->min_eigenvalue == 0 && !solver->failed) {
    PetscCall(EstimateEigenvalueRange(shift, solver, range));
    solver->min_eigenvalue = range[0];
  }
  *min_eigenvalue = solver->failed ? RitzValueFloor : solver->min_eigenvalue * xi / (xi + solver->operator_change);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = P^-1 b, such as one multigrid cycle. After a failed set-up x is huge or NaN, which the caller has to detect. */
PetscErrorCode ShiftApply(Shift *shift, PetscReal xi, Vec b, Vec x)
{
  ShiftSolver solver;
  PC          pc;

  PetscFunctionBegin;
  PetscCall(ShiftGet(shift, xi, 0, PETSC_FALSE, &solver));
  PetscCall(KSPGetPC(solver->ksp, &pc));
  PetscCall(PetscLogEventBegin(PHI_ShiftSolve, shift->owner, 0, 0, 0));
  solver->pc_only = PETSC_TRUE;
  if (solver->failed) PetscCall(VecSet(x, PETSC_MAX_REAL));
  else PetscCall(PCApply(pc, b, x));
  PetscCall(PetscLogEventEnd(PHI_ShiftSolve, shift->owner, 0, 0, 0));
  shift->solves++;
  shift->iterations++;
  shift->solve_cost += solver->costs.apply;
  PetscFunctionReturn(PETSC_SUCCESS);
}
