/* The cache of shifted solvers, and checked solves */
#include "shift/shift.h"
#include "sys/sys.h"
#include <petsc/private/petscimpl.h>

const char *const PhiSolverTypes[] = {"auto", "direct", "mumps", "amg", "PhiSolverType", "PHI_SOLVER_", NULL};

static PetscErrorCode SolverClear(ShiftSolver solver)
{
  PetscFunctionBegin;
  PetscCall(KSPDestroy(&solver->ksp));
  PetscCall(VecDestroy(&solver->b));
  PetscCall(VecDestroy(&solver->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The poles in use will not be asked for again */
void ShiftRelease(Shift *shift)
{
  for (ShiftSolver s = shift->solvers; s; s = s->next)
    if (s->re != PETSC_INFINITY) s->current = PETSC_FALSE;
}

PetscErrorCode ShiftReset(Shift *shift)
{
  PetscFunctionBegin;
  while (shift->solvers) {
    ShiftSolver solver = shift->solvers;

    shift->solvers = solver->next;
    PetscCall(SolverClear(solver));
    PetscCall(PetscFree(solver));
  }
  PetscCall(PencilReset(&shift->pencil));
  shift->why      = NULL;
  shift->pivoting = PETSC_FALSE;
  shift->fill = shift->flops = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ShiftSetOperators(Shift *shift, Mat A, Mat M)
{
  const Pencil old = shift->pencil, *pencil = &shift->pencil;

  PetscFunctionBegin;
  PetscCall(PencilSetUp(&shift->pencil, A, M));
  for (ShiftSolver s = shift->solvers; s; s = s->next) {
    s->current = PETSC_FALSE;
    if (old.hermitian != pencil->hermitian || old.entries != pencil->entries) PetscCall(SolverClear(s));
  }
  if (old.size != pencil->size || PetscAbsReal(old.nonzeros - pencil->nonzeros) > 0.2 * old.nonzeros)
    shift->fill = shift->flops = 0;
  if (!shift->fill || old.elliptic != pencil->elliptic) shift->why = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A factorization of the same pattern keeps its ordering and its symbolic phase */
static PetscErrorCode Refill(ShiftSolver solver, Mat K, PetscBool *done)
{
  Mat old;

  PetscFunctionBegin;
  PetscCall(KSPGetOperators(solver->ksp, &old, NULL));
  *done = PETSC_FALSE;
  if (!solver->failed) PetscCall(SparseSamePattern(old, K, done));
  if (*done) PetscCall(MatCopy(K, old, SAME_NONZERO_PATTERN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolverSetUp(Shift *shift, ShiftSolver solver, PetscBool reuse)
{
  const Pencil      *pencil = &shift->pencil;
  KSPConvergedReason reason;
  Mat                K;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PHI_ShiftSetUp, shift->owner, 0, 0, 0));
  if (!reuse) PetscCall(SolverClear(solver));
  if (solver->re == PETSC_INFINITY) PetscCall(PetscObjectReference((PetscObject)(K = pencil->M)));
  else if (ShiftIsPair(solver->im)) PetscCall(SparseRealForm(pencil, solver->re, solver->im, &K));
  else PetscCall(SparseShifted(pencil, ShiftScalar(solver->re, solver->im), &K));
  if (reuse) PetscCall(Refill(solver, K, &reuse));
  if (!reuse) {
    PetscCall(SolverClear(solver));
    PetscCall(ShiftConfigure(shift, solver, K));
    if (ShiftIsPair(solver->im)) PetscCall(MatCreateVecs(K, &solver->x, &solver->b));
  }
  PetscCall(MatDestroy(&K));
  PetscCall(KSPSetUp(solver->ksp));
  PetscCall(KSPSetUpOnBlocks(solver->ksp));
  PetscCall(KSPGetConvergedReason(solver->ksp, &reason));
  solver->failed = reason == KSP_DIVERGED_PC_FAILED;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &solver->failed, 1, MPI_INT, MPI_LOR, shift->owner->comm));
  solver->current = PETSC_TRUE;
  solver->checked = PETSC_FALSE;
  shift->setups++;
  PetscCall(PetscLogEventEnd(PHI_ShiftSetUp, shift->owner, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ShiftGet(Shift *shift, PetscReal re, PetscReal im, ShiftSolver *solver)
{
  ShiftSolver *link, spare = NULL;
  PetscBool    reuse, hermitian;

  PetscFunctionBegin;
  for (link = &shift->solvers; *link; link = &(*link)->next) {
    *solver = *link;
    if ((*link)->current && (*link)->re == re && (*link)->im == im) PetscFunctionReturn(PETSC_SUCCESS);
    if (!(*link)->current && !spare) spare = *link;
  }
  if (!spare) {
    PetscCall(PetscNew(link));
    spare = *link;
  }
  if (!shift->why) PetscCall(ShiftChoose(shift, 20, PETSC_TRUE));
  hermitian        = (PetscBool)(shift->pencil.hermitian && im == 0 && re > 0);
  reuse            = (PetscBool)(spare->ksp && spare->type == shift->type && shift->type != PHI_SOLVER_AMG &&
                      spare->hermitian == hermitian && spare->pivoting == shift->pivoting && re != PETSC_INFINITY &&
                      spare->re != PETSC_INFINITY);
  spare->re        = re;
  spare->im        = im;
  spare->type      = shift->type;
  spare->pivoting  = shift->pivoting;
  spare->hermitian = hermitian;
  PetscCall(SolverSetUp(shift, spare, reuse));
  *solver = spare;
  PetscFunctionReturn(PETSC_SUCCESS);
}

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
  solver->checked = (PetscBool)(residual <= 1e4 * PETSC_MACHINE_EPSILON * norm * size && size <= PETSC_MAX_REAL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* *cause is NULL on success */
static PetscErrorCode Attempt(Shift *shift, ShiftSolver solver, PetscReal rtol, Vec b, Vec x, const char **cause)
{
  KSPConvergedReason reason;
  PetscInt           its;
  PetscBool          direct;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)solver->ksp, KSPPREONLY, &direct));
  rtol = PetscClipInterval(rtol / solver->margin, 100 * PETSC_MACHINE_EPSILON, solver->loosest);
  if (!direct) PetscCall(KSPSetTolerances(solver->ksp, rtol, 0, PETSC_MAX_REAL, solver->max_it));
  PetscCall(PetscLogEventBegin(PHI_ShiftSolve, shift->owner, 0, 0, 0));
  PetscCall(KSPSolve(solver->ksp, b, x));
  PetscCall(PetscLogEventEnd(PHI_ShiftSolve, shift->owner, 0, 0, 0));
  PetscCall(KSPGetConvergedReason(solver->ksp, &reason));
  PetscCall(KSPGetIterationNumber(solver->ksp, &its));
  shift->cycles += its;
  *cause = reason < 0 || (!direct && reason == KSP_CONVERGED_ITS) ? KSPConvergedReasons[reason] : NULL;
  if (direct && !*cause && !solver->checked) {
    PetscCall(CheckResidual(solver, b, x));
    if (!solver->checked) *cause = "a large residual from KSPPREONLY";
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves to the next more robust solver, if there is one that the user's choice allows */
static PetscErrorCode FallBack(Shift *shift, ShiftSolver solver, PetscBool *again)
{
  PetscFunctionBegin;
  *again = (PetscBool)(solver->re != PETSC_INFINITY);
  if (solver->type != PHI_SOLVER_AMG && !solver->pivoting) solver->pivoting = shift->pivoting = PETSC_TRUE;
  else if (solver->type == PHI_SOLVER_AMG && shift->requested == PHI_SOLVER_AUTO) {
    solver->type = shift->type = ShiftDirectType(shift);
    shift->why                 = "multigrid did not converge";
    shift->settled             = PETSC_TRUE;
  } else if (solver->type == PHI_SOLVER_AMG && solver->re <= 0) {
    solver->type = PetscDefined(HAVE_MUMPS) ? PHI_SOLVER_MUMPS : PHI_SOLVER_DIRECT;
    shift->fallbacks++;
  } else *again = PETSC_FALSE;
  if (*again) PetscCall(SolverSetUp(shift, solver, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves the real (part 0) or imaginary (part 1) half between its own vector and the real form */
static PetscErrorCode MovePart(Vec half, PetscInt part, Vec whole, ScatterMode mode)
{
  PetscScalar *h, *w;
  PetscInt     n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(half, &n));
  PetscCall(VecGetArray(whole, &w));
  PetscCall(VecGetArray(half, &h));
  if (mode == SCATTER_FORWARD)
    for (PetscInt i = 0; i < n; i++) w[2 * i + part] = h[i];
  else
    for (PetscInt i = 0; i < n; i++) h[i] = w[2 * i + part];
  PetscCall(VecRestoreArray(half, &h));
  PetscCall(VecRestoreArray(whole, &w));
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

  PetscFunctionBegin;
  *ok = PETSC_TRUE;
  if (re == PETSC_INFINITY && shift->pencil.inverse) {
    PetscCall(VecPointwiseMult(x[0], shift->pencil.inverse, b[0]));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(ShiftGet(shift, re, im, &solver));
  for (PetscBool again = PETSC_TRUE; again;) {
    for (PetscInt k = 0; k < 2 && pair; k++) PetscCall(MovePart(b[k], k, solver->b, SCATTER_FORWARD));
    PetscCall(Attempt(shift, solver, rtol, pair ? solver->b : b[0], pair ? solver->x : x[0], &cause));
    if (!cause) break;
    PetscCall(FallBack(shift, solver, &again));
  }
  for (PetscInt k = 0; k < 2 && pair; k++) PetscCall(MovePart(x[k], k, solver->x, SCATTER_REVERSE));
  shift->solves++;
  if (cause) {
    *ok = solver->current = PETSC_FALSE;
    shift->failure        = cause;
    PetscCall(SolverClear(solver));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x is roughly (xi M + A)^-1 b: one multigrid cycle, say. The caller looks for a failure, which shows as a NaN. */
PetscErrorCode ShiftApply(Shift *shift, PetscReal xi, Vec b, Vec x)
{
  ShiftSolver solver;
  PC          pc;

  PetscFunctionBegin;
  PetscCall(ShiftGet(shift, xi, 0, &solver));
  PetscCall(KSPGetPC(solver->ksp, &pc));
  PetscCall(PetscLogEventBegin(PHI_ShiftSolve, shift->owner, 0, 0, 0));
  if (solver->failed) PetscCall(VecSet(x, PETSC_MAX_REAL));
  else PetscCall(PCApply(pc, b, x));
  PetscCall(PetscLogEventEnd(PHI_ShiftSolve, shift->owner, 0, 0, 0));
  shift->solves++;
  shift->cycles++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ShiftView(Shift *shift, PetscViewer viewer)
{
  PetscFunctionBegin;
  if (!shift->solvers || !shift->why) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer, "solver: %s, because %s\n", PhiSolverTypes[shift->type], shift->why));
  if (shift->fallbacks)
    PetscCall(PetscViewerASCIIPrintf(viewer, "%" PetscInt_FMT " indefinite shifts fell back from multigrid to %s\n",
                                     shift->fallbacks, PetscDefined(HAVE_MUMPS) ? "MUMPS" : "LU"));
  if (shift->solvers->ksp) PetscCall(KSPView(shift->solvers->ksp, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
