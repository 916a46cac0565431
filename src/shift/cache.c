/* The cache of shifted solvers */
#include "shift/shift.h"
#include <petsc/private/petscimpl.h>

static const PetscReal NewPattern = 0.2; /* the change in the number of nonzeros that outdates a count of the fill */

static PetscErrorCode Clear(ShiftSolver solver)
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
    PetscCall(Clear(solver));
    PetscCall(PetscFree(solver));
  }
  PetscCall(PencilReset(&shift->pencil));
  PetscCall(PetscArrayzero(shift->failed, SHIFT_KINDS));
  shift->type     = PHI_SOLVER_AUTO;
  shift->pivoting = PETSC_FALSE;
  shift->fill = shift->flops = shift->ilu_gain = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool Follows(const Shift *shift, ShiftSolver solver)
{
  const ShiftKind *kind = ShiftGetKind(solver->type);

  return (PetscBool)(kind->follows && kind->follows(&shift->pencil) && (solver->im != 0 || solver->re > 0));
}

/* With the same M, the solvers stay for rough solves. A lent one does not, since its owner's matrices have moved on. */
PetscErrorCode ShiftSetOperators(Shift *shift, Mat A, Mat M, PencilHints hints, PetscBool same_mass)
{
  const Pencil old = shift->pencil, *pencil = &shift->pencil;

  PetscFunctionBegin;
  PetscCall(PencilSetUp(&shift->pencil, A, M, hints, same_mass));
  for (ShiftSolver s = shift->solvers; s; s = s->next) {
    if (s->re == PETSC_INFINITY && same_mass && old.M == pencil->M) continue;
    s->stale = PETSC_TRUE;
    s->drift += pencil->change;
    if (pencil->change == PETSC_MAX_REAL || s->type == PHI_SOLVER_PROGRAM || s->follows != Follows(shift, s))
      s->current = PETSC_FALSE;
  }
  if (old.size != pencil->size || PetscAbsReal(old.nonzeros - pencil->nonzeros) > NewPattern * old.nonzeros)
    shift->fill = shift->flops = shift->ilu_gain = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A factorization of the same pattern keeps its ordering and its symbolic phase */
static PetscErrorCode Refill(ShiftSolver solver, Mat K, PetscBool *done)
{
  Mat old, P;

  PetscFunctionBegin;
  PetscCall(KSPGetOperators(solver->ksp, &old, &P));
  *done = PETSC_FALSE;
  if (!solver->failed && old == P) PetscCall(SparseSamePattern(old, K, done));
  if (*done) PetscCall(MatCopy(K, old, SAME_NONZERO_PATTERN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The shifted matrix, and what its preconditioner is made from */
static PetscErrorCode Form(const Shift *shift, ShiftSolver solver, Mat *K, Mat *P)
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

    if (pencil->solvable && solver->type != PHI_SOLVER_PROGRAM && !solver->follows)
      PetscCall(PencilShifted(pencil, xi, pencil->entries ? K : P));
    if (!*K) PetscCall(PencilShiftedShell(pencil, xi, K));
  }
  if (!*P) PetscCall(PetscObjectReference((PetscObject)(*P = *K)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ShiftSetUpSolver(Shift *shift, ShiftSolver solver, PetscBool reuse)
{
  const PetscBool    mass = (PetscBool)(solver->re == PETSC_INFINITY);
  KSPConvergedReason reason;
  PetscBool          foreign;
  Mat                K, P;

  PetscFunctionBegin;
  PetscCall(PetscOptionsHasName(shift->owner->options, shift->owner->prefix, "-phi_pc_type", &foreign));
  solver->follows = (PetscBool)(!foreign && Follows(shift, solver));
  PetscCall(PetscLogEventBegin(PHI_ShiftSetUp, shift->owner, 0, 0, 0));
  if (!reuse) PetscCall(Clear(solver));
  PetscCall(Form(shift, solver, &K, &P));
  if (reuse) PetscCall(Refill(solver, K, &reuse));
  if (reuse) PetscCall(KSPSetReusePreconditioner(solver->ksp, PETSC_FALSE));
  else {
    PetscCall(Clear(solver));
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
  (void)ShiftGetKind(solver->type)->predict(shift, PetscAbsReal(solver->re) + PetscAbsReal(solver->im), &solver->costs);
  solver->current = PETSC_TRUE;
  solver->checked = solver->stale = PETSC_FALSE;
  solver->drift                   = 0;
  solver->quality                 = solver->foreign ? 0 : solver->costs.quality;
  if (!mass) shift->setup_cost += solver->costs.setup;
  shift->setups++;
  PetscCall(PetscLogEventEnd(PHI_ShiftSetUp, shift->owner, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Unless the solver has to be exact, it may be one for an earlier A */
PetscErrorCode ShiftGet(Shift *shift, PetscReal re, PetscReal im, PetscBool exact, ShiftSolver *solver)
{
  const PhiSolverType type      = re == PETSC_INFINITY ? PHI_SOLVER_JACOBI : shift->type;
  const PetscBool     hermitian = (PetscBool)(shift->pencil.hermitian && im == 0 && re > 0);
  ShiftSolver        *link, spare = NULL;
  PetscReal           quality;
  PetscBool           reuse;

  PetscFunctionBegin;
  for (link = &shift->solvers; *link; link = &(*link)->next) {
    *solver = *link;
    if (exact && (*link)->stale) (*link)->current = PETSC_FALSE;
    if ((*link)->current && (*link)->re == re && (*link)->im == im) PetscFunctionReturn(PETSC_SUCCESS);
    if (!(*link)->current && !spare) spare = *link;
  }
  if (!spare) {
    PetscCall(PetscNew(link));
    spare = *link;
  }
  reuse = (PetscBool)(spare->ksp && spare->type == type && (ShiftGetKind(type)->exact || type == PHI_SOLVER_ILU) &&
                      !spare->foreign && !shift->pencil.second_order && shift->pencil.entries &&
                      spare->hermitian == hermitian && spare->pivoting == shift->pivoting);
  /* Such a solver is no worse for a smaller shift, and a rating costs more than its set-up */
  quality =
      spare->ksp && spare->follows && spare->type == type && re < spare->re && spare->drift < re ? spare->quality : 0;
  spare->re        = re;
  spare->im        = im;
  spare->type      = type;
  spare->pivoting  = shift->pivoting;
  spare->hermitian = hermitian;
  PetscCall(ShiftSetUpSolver(shift, spare, reuse));
  if (spare->follows && spare->quality == 0) spare->quality = quality;
  *solver = spare;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ShiftView(Shift *shift, PetscViewer viewer)
{
  PetscFunctionBegin;
  if (!shift->solvers) PetscFunctionReturn(PETSC_SUCCESS);
  if (shift->type != PHI_SOLVER_AUTO)
    PetscCall(PetscViewerASCIIPrintf(viewer, "solver: %s\n", PhiSolverTypes[shift->type]));
  for (PetscInt type = 0; type < SHIFT_KINDS; type++)
    if (shift->failed[type]) PetscCall(PetscViewerASCIIPrintf(viewer, "%s has failed\n", PhiSolverTypes[type]));
  if (shift->fallbacks)
    PetscCall(PetscViewerASCIIPrintf(viewer, "%" PetscInt_FMT " indefinite shifts fell back from multigrid to %s\n",
                                     shift->fallbacks, PetscDefined(HAVE_MUMPS) ? "MUMPS" : "LU"));
  if (shift->solvers->ksp) PetscCall(KSPView(shift->solvers->ksp, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
