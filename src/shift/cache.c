/*
  The cache of shifted solvers. Each shift in use has one. A solver that is released keeps its KSP, so that the next
  shift can reuse the ordering and the symbolic factorization.
*/
#include "shift/shift.h"
#include <petsc/private/petscimpl.h>

/* The relative change in the number of nonzeros after which the fill and the gain of ILU are measured again */
static const PetscReal MaxNonzerosChange = 0.2;

static PetscErrorCode DestroyKSP(ShiftSolver solver)
{
  PetscFunctionBegin;
  PetscCall(KSPDestroy(&solver->ksp));
  PetscCall(VecDestroy(&solver->b));
  PetscCall(VecDestroy(&solver->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Releases the solvers of all finite shifts, which will not be asked for again */
void ShiftRelease(Shift *shift)
{
  for (ShiftSolver s = shift->solvers; s; s = s->next)
    if (s->re != PETSC_INFINITY) s->in_use = PETSC_FALSE;
}

void ShiftSetType(Shift *shift, PhiSolverType type)
{
  if (type != shift->type) ShiftRelease(shift);
  shift->type = type;
}

PetscErrorCode ShiftReset(Shift *shift)
{
  PetscFunctionBegin;
  while (shift->solvers) {
    ShiftSolver solver = shift->solvers;

    shift->solvers = solver->next;
    PetscCall(DestroyKSP(solver));
    PetscCall(PetscFree(solver));
  }
  PetscCall(PencilReset(&shift->pencil));
  PetscCall(PetscArrayzero(shift->failed, SHIFT_NUM_TYPES));
  shift->type     = PHI_SOLVER_AUTO;
  shift->pivoting = PETSC_FALSE;
  shift->fill = shift->flops = shift->ilu_gain = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsMatrixFree(const Shift *shift, ShiftSolver solver)
{
  const ShiftSolverOps *ops = ShiftGetOps(solver->type);

  return (PetscBool)(ops->matrix_free && ops->matrix_free(&shift->pencil) && (solver->im != 0 || solver->re > 0));
}

/*
  Sets new matrices. With the same M, the solvers stay as preconditioners for the new A. The user's preconditioner does
  not, since the matrices that it was built from have changed.
*/
PetscErrorCode ShiftSetOperators(Shift *shift, Mat A, Mat M, PencilHints hints, PetscBool same_mass)
{
  const Pencil old = shift->pencil, *pencil = &shift->pencil;

  PetscFunctionBegin;
  PetscCall(PencilSetUp(&shift->pencil, A, M, hints, same_mass));
  for (ShiftSolver s = shift->solvers; s; s = s->next) {
    if (s->re == PETSC_INFINITY && same_mass && old.M == pencil->M) continue;
    s->stale = PETSC_TRUE;
    s->operator_change += pencil->change;
    if (pencil->change == PETSC_MAX_REAL || s->type == PHI_SOLVER_PROGRAM || s->matrix_free != IsMatrixFree(shift, s))
      s->in_use = PETSC_FALSE;
  }
  if (old.size != pencil->size || PetscAbsReal(old.nonzeros - pencil->nonzeros) > MaxNonzerosChange * old.nonzeros)
    shift->fill = shift->flops = shift->ilu_gain = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If K has the pattern of the solver's matrix, copies its values, so that the symbolic factorization is kept */
static PetscErrorCode CopyValues(ShiftSolver solver, Mat K, PetscBool *done)
{
  Mat old, P;

  PetscFunctionBegin;
  PetscCall(KSPGetOperators(solver->ksp, &old, &P));
  *done = PETSC_FALSE;
  if (!solver->failed && old == P) PetscCall(SparseSamePattern(old, K, done));
  if (*done) PetscCall(MatCopy(K, old, SAME_NONZERO_PATTERN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The shifted matrix K, and the matrix P from which its preconditioner is built */
static PetscErrorCode CreateOperators(const Shift *shift, ShiftSolver solver, Mat *K, Mat *P)
{
  const Pencil *pencil = &shift->pencil;

  PetscFunctionBegin;
  *K = *P = NULL;
  if (solver->re == PETSC_INFINITY) PetscCall(PetscObjectReference((PetscObject)(*K = pencil->M)));
  else if (ShiftIsPair(solver->im)) {
    PetscCall(PencilShifted(pencil, solver->re, P));
    PetscCall(SparseRealForm(*P, solver->im, pencil->M, K));
    PetscCall(MatDestroy(P));
  } else {
    const PetscScalar xi = ShiftScalar(solver->re, solver->im);

    if (pencil->solvable && solver->type != PHI_SOLVER_PROGRAM && !solver->matrix_free)
      PetscCall(PencilShifted(pencil, xi, pencil->assembled ? K : P));
    if (!*K) PetscCall(PencilShiftedShell(pencil, xi, K));
  }
  if (!*P) PetscCall(PetscObjectReference((PetscObject)(*P = *K)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the solver up for the present A. With `reuse`, it keeps its KSP if the nonzero pattern is unchanged. */
PetscErrorCode ShiftSetUpSolver(Shift *shift, ShiftSolver solver, PetscBool reuse)
{
  const PetscBool    mass = (PetscBool)(solver->re == PETSC_INFINITY);
  KSPConvergedReason reason;
  PetscBool          pc_from_options;
  Mat                K, P;

  PetscFunctionBegin;
  PetscCall(PetscOptionsHasName(shift->owner->options, shift->owner->prefix, "-phi_pc_type", &pc_from_options));
  solver->matrix_free = (PetscBool)(!pc_from_options && IsMatrixFree(shift, solver));
  PetscCall(PetscLogEventBegin(PHI_ShiftSetUp, shift->owner, 0, 0, 0));
  if (!reuse) PetscCall(DestroyKSP(solver));
  PetscCall(CreateOperators(shift, solver, &K, &P));
  if (reuse) PetscCall(CopyValues(solver, K, &reuse));
  if (reuse) PetscCall(KSPSetReusePreconditioner(solver->ksp, PETSC_FALSE));
  else {
    PetscCall(DestroyKSP(solver));
    PetscCall(ShiftConfigure(shift, solver, K, P));
    if (ShiftIsPair(solver->im)) PetscCall(MatCreateVecs(K, &solver->x, &solver->b));
  }
  PetscCall(MatDestroy(&K));
  PetscCall(MatDestroy(&P));
  PetscCall(KSPSetUp(solver->ksp));
  PetscCall(KSPSetUpOnBlocks(solver->ksp));
  PetscCall(KSPGetConvergedReason(solver->ksp, &reason));
  solver->failed = reason == KSP_DIVERGED_PC_FAILED;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &solver->failed, 1, MPI_INT, MPI_LOR, shift->owner->comm));
  (void)ShiftGetOps(solver->type)->predict(shift, PetscAbsReal(solver->re) + PetscAbsReal(solver->im), &solver->costs);
  solver->in_use  = PETSC_TRUE;
  solver->checked = solver->stale = PETSC_FALSE;
  solver->operator_change         = 0;
  solver->min_eigenvalue          = solver->pc_from_options ? 0 : solver->costs.min_eigenvalue;
  if (!mass) shift->setup_cost += solver->costs.setup;
  shift->setups++;
  PetscCall(PetscLogEventEnd(PHI_ShiftSetUp, shift->owner, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Finds or sets up the solver for the shift re + i im. Unless it must be up_to_date, it may be one for an earlier A. */
PetscErrorCode ShiftGet(Shift *shift, PetscReal re, PetscReal im, PetscBool up_to_date, ShiftSolver *solver)
{
  const PhiSolverType type      = re == PETSC_INFINITY ? PHI_SOLVER_JACOBI : shift->type;
  const PetscBool     hermitian = (PetscBool)(shift->pencil.hermitian && im == 0 && re > 0);
  ShiftSolver        *link, spare = NULL;
  PetscReal           min_eigenvalue;
  PetscBool           reuse;

  PetscFunctionBegin;
  for (link = &shift->solvers; *link; link = &(*link)->next) {
    *solver = *link;
    if (up_to_date && (*link)->stale) (*link)->in_use = PETSC_FALSE;
    if ((*link)->in_use && (*link)->re == re && (*link)->im == im) PetscFunctionReturn(PETSC_SUCCESS);
    if (!(*link)->in_use && !spare) spare = *link;
  }
  if (!spare) {
    PetscCall(PetscNew(link));
    spare = *link;
  }
  reuse = (PetscBool)(spare->ksp && spare->type == type && (ShiftGetOps(type)->direct || type == PHI_SOLVER_ILU) &&
                      !spare->pc_from_options && !shift->pencil.second_order && shift->pencil.assembled &&
                      spare->hermitian == hermitian && spare->pivoting == shift->pivoting);
  /* A matrix-free preconditioner is no worse for a smaller shift, and measuring it costs more than its set-up */
  min_eigenvalue =
      spare->ksp && spare->matrix_free && spare->type == type && re < spare->re && spare->operator_change < re
          ? spare->min_eigenvalue
          : 0;
  spare->re        = re;
  spare->im        = im;
  spare->type      = type;
  spare->pivoting  = shift->pivoting;
  spare->hermitian = hermitian;
  PetscCall(ShiftSetUpSolver(shift, spare, reuse));
  if (spare->matrix_free && spare->min_eigenvalue == 0) spare->min_eigenvalue = min_eigenvalue;
  *solver = spare;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ShiftView(Shift *shift, PetscViewer viewer)
{
  PetscFunctionBegin;
  if (!shift->solvers) PetscFunctionReturn(PETSC_SUCCESS);
  if (shift->type != PHI_SOLVER_AUTO)
    PetscCall(PetscViewerASCIIPrintf(viewer, "solver: %s\n", PhiSolverTypes[shift->type]));
  for (PetscInt type = 0; type < SHIFT_NUM_TYPES; type++)
    if (shift->failed[type]) PetscCall(PetscViewerASCIIPrintf(viewer, "%s has failed\n", PhiSolverTypes[type]));
  if (shift->fallbacks)
    PetscCall(PetscViewerASCIIPrintf(viewer, "%" PetscInt_FMT " indefinite shifts fell back from multigrid to %s\n",
                                     shift->fallbacks, PetscDefined(HAVE_MUMPS) ? "MUMPS" : "LU"));
  if (shift->solvers->ksp) PetscCall(KSPView(shift->solvers->ksp, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
