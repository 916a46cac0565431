/* Rough solves: the preconditioner once, even that of an earlier A, with a measure of how blind it may be */
#include "shift/shift.h"
#include <petsc/private/petscimpl.h>

enum { RATING_STEPS = 5 };                  /* from a smooth vector, these find the mode that a preconditioner misses */
static const PetscReal LeastQuality = 1e-8; /* keeps a quotient finite */
static const PetscReal WornOut      = 4;    /* the spread of eigenvalues that costs twice the solves */
static const PetscReal CheapSetup   = 20;   /* applications: a set-up that costs less is not worth rating and keeping */

static PetscErrorCode ApplyInner(PC pc, Vec b, Vec x)
{
  PC inner;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &inner));
  PetscCall(PCApply(inner, b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateRater(Shift *shift, ShiftSolver solver, KSP *ksp)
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
  PetscCall(KSPGMRESSetRestart(*ksp, RATING_STEPS + 1));
  PetscCall(KSPSetTolerances(*ksp, LeastQuality, 0, PETSC_MAX_REAL, RATING_STEPS));
  PetscCall(KSPSetComputeEigenvalues(*ksp, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The least and the largest modulus of the Ritz values of the preconditioned matrix, for the present A */
static PetscErrorCode Measure(Shift *shift, ShiftSolver solver, PetscReal range[2])
{
  const Pencil      *pencil = &shift->pencil;
  PetscReal          re[RATING_STEPS + 2], im[RATING_STEPS + 2];
  PetscInt           n = 0;
  KSPConvergedReason reason;
  KSP                ksp;
  Vec                x[2], b;

  PetscFunctionBegin;
  PetscCall(CreateRater(shift, solver, &ksp));
  for (PetscInt k = 0; k < 2; k++) PetscCall(VecDuplicate(pencil->probe, &x[k]));
  PetscCall(ExprkSetNoise(x[0], 0.5, 1));
  for (PetscInt k = 0; k < 2 && pencil->reduction.pins; k++)
    PetscCall(VecPointwiseMult(x[0], x[0], pencil->reduction.signs));
  PetscCall(PencilMass(pencil, x[0], x[1], &b));
  PetscCall(KSPSolve(ksp, b, x[b == x[0]]));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  if (reason > 0 || reason == KSP_DIVERGED_ITS) PetscCall(KSPComputeEigenvalues(ksp, RATING_STEPS + 2, re, im, &n));
  range[0] = n ? PETSC_MAX_REAL : LeastQuality;
  range[1] = 1;
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal modulus = PetscSqrtReal(re[i] * re[i] + im[i] * im[i]);

    range[0] = PetscMin(range[0], PetscMax(modulus, LeastQuality));
    range[1] = PetscMax(range[1], modulus);
  }
  if (solver->type == PHI_SOLVER_ILU && !solver->stale && !solver->foreign) ShiftLearnILU(shift, solver->re, range[0]);
  shift->cycles += n + 1;
  shift->solve_cost += (n + 1) * ShiftIterationCost(pencil, &solver->costs);
  for (PetscInt k = 0; k < 2; k++) PetscCall(VecDestroy(&x[k]));
  PetscCall(KSPDestroy(&ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Readies the rough solve for xi, and gives the least eigenvalue of the preconditioned matrix: residuals look that much
  too small through it. A change in A that is below xi can at most halve it; a larger one has to be measured.
*/
PetscErrorCode ShiftRate(Shift *shift, PetscReal xi, PetscReal *quality)
{
  ShiftSolver solver;
  PetscReal   range[2];

  PetscFunctionBegin;
  PetscCall(ShiftGet(shift, xi, 0, PETSC_FALSE, &solver));
  if (solver->stale && solver->follows) {
    ShiftCosts costs;

    (void)ShiftGetKind(solver->type)->predict(shift, xi, &costs);
    if (costs.quality > 0 || solver->drift > xi) solver->quality = costs.quality, solver->drift = 0;
    solver->costs = costs;
  } else if (solver->stale && solver->drift > xi) {
    PetscBool renew = (PetscBool)(solver->failed || solver->costs.setup < CheapSetup * solver->costs.apply);

    if (!renew) PetscCall(Measure(shift, solver, range));
    if (!renew) renew = (PetscBool)(range[1] > WornOut * PetscSqr(solver->costs.weakness) * range[0]);
    if (renew) PetscCall(ShiftGet(shift, xi, 0, PETSC_TRUE, &solver));
    else solver->quality = PetscMin(range[0], solver->costs.quality > 0 ? solver->costs.quality : 1), solver->drift = 0;
  }
  if (solver->quality == 0 && !solver->failed) {
    PetscCall(Measure(shift, solver, range));
    solver->quality = range[0];
  }
  *quality = solver->failed ? LeastQuality : solver->quality * xi / (xi + solver->drift);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x is roughly (xi M + A)^-1 b: one multigrid cycle, say. The caller looks for a failure, which shows as a NaN. */
PetscErrorCode ShiftApply(Shift *shift, PetscReal xi, Vec b, Vec x)
{
  ShiftSolver solver;
  PC          pc;

  PetscFunctionBegin;
  PetscCall(ShiftGet(shift, xi, 0, PETSC_FALSE, &solver));
  PetscCall(KSPGetPC(solver->ksp, &pc));
  PetscCall(PetscLogEventBegin(PHI_ShiftSolve, shift->owner, 0, 0, 0));
  solver->rough = PETSC_TRUE;
  if (solver->failed) PetscCall(VecSet(x, PETSC_MAX_REAL));
  else PetscCall(PCApply(pc, b, x));
  PetscCall(PetscLogEventEnd(PHI_ShiftSolve, shift->owner, 0, 0, 0));
  shift->solves++;
  shift->cycles++;
  shift->solve_cost += solver->costs.apply;
  PetscFunctionReturn(PETSC_SUCCESS);
}
