/* What each -phi_solver means as a KSP. The user's -phi_ksp_* and -phi_pc_* options are applied on top. */
#include "shift/shift.h"
#include <petsc/private/petscimpl.h>

#define BOOMERAMG " -pc_hypre_boomeramg_"

/* A symmetric V-cycle that is cheap to set up and to apply */
static const char MultigridOptions[] =
#if defined(PETSC_HAVE_HYPRE) && !defined(PETSC_USE_COMPLEX)
    "-pc_type hypre" BOOMERAMG "coarsen_type HMIS" BOOMERAMG "interp_type ext+i" BOOMERAMG "P_max 4" BOOMERAMG
    "no_CF" BOOMERAMG "relax_type_down l1-Gauss-Seidel" BOOMERAMG "relax_type_up backward-l1-Gauss-Seidel" BOOMERAMG
    "keeptranspose";
#else
    "-pc_type gamg -pc_use_amat 0";
#endif

/* Many of these settings have no function, and the user's database must stay the user's */
PetscErrorCode ShiftSetMultigrid(PC pc)
{
  PetscObject  object = (PetscObject)pc;
  PetscOptions theirs = object->options, ours;
  char        *prefix = object->prefix;

  PetscFunctionBegin;
  PetscCall(PetscOptionsCreate(&ours));
  PetscCall(PetscOptionsInsertString(ours, MultigridOptions));
  object->options = ours;
  object->prefix  = NULL;
  PetscCall(PCSetFromOptions(pc));
  object->options = theirs;
  object->prefix  = prefix;
  PetscCall(PetscOptionsDestroy(&ours));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In complex arithmetic, Cholesky in PETSc and MUMPS is for matrices that are symmetric, not Hermitian */
static PCType FactorType(ShiftSolver solver)
{
  return solver->hermitian && !solver->pivoting && !PetscDefined(USE_COMPLEX) ? PCCHOLESKY : PCLU;
}

/* PETSc's own factors solve fastest; SuiteSparse pivots, and is faster to factor once the fronts are large */
static PetscErrorCode SetSequentialFactor(Shift *shift, ShiftSolver solver, PC pc)
{
  const Pencil   *pencil   = &shift->pencil;
  const PetscBool definite = (PetscBool)(solver->re > pencil->growth);
  PetscBool       large;

  PetscFunctionBegin;
  PetscCall(ShiftPredictFill(shift));
  large = (PetscBool)(shift->flops > 400 * shift->fill);
  if (PetscDefined(HAVE_SUITESPARSE) && solver->hermitian && !solver->pivoting && definite && large) {
    PetscCall(PCSetType(pc, PCCHOLESKY));
    PetscCall(PCFactorSetMatSolverType(pc, MATSOLVERCHOLMOD));
  } else if (PetscDefined(HAVE_SUITESPARSE) && (solver->pivoting || large)) {
    PetscCall(PCSetType(pc, PCLU));
    PetscCall(PCFactorSetMatSolverType(pc, MATSOLVERUMFPACK));
  } else {
    PetscCall(PCSetType(pc, FactorType(solver)));
    PetscCall(PCFactorSetMatSolverType(pc, MATSOLVERPETSC));
    PetscCall(PCFactorSetMatOrderingType(pc, SHIFT_ORDERING));
    if (solver->pivoting) PetscCall(PCFactorReorderForNonzeroDiagonal(pc, 1e-10));
    PetscCall(PCFactorSetZeroPivot(pc, 0)); /* its threshold is absolute, and the matrix may have any scale */
    if (shift->fill) PetscCall(PCFactorSetFill(pc, PetscMax(1, 2.1 * shift->fill / pencil->nonzeros)));
  }
  PetscCall(PCFactorSetShiftType(pc, MAT_SHIFT_NONE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetDirect(Shift *shift, ShiftSolver solver, PC pc)
{
  PetscMPIInt size;
  KSP         inner;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(shift->owner->comm, &size));
  if (size > 1) {
    PetscCall(PCSetType(pc, PCREDUNDANT));
    PetscCall(PCRedundantGetKSP(pc, &inner));
    PetscCall(KSPGetPC(inner, &pc));
  }
  PetscCall(SetSequentialFactor(shift, solver, pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetMUMPS(ShiftSolver solver, PC pc)
{
  PetscFunctionBegin;
  PetscCall(PCSetType(pc, FactorType(solver)));
  PetscCall(PCFactorSetMatSolverType(pc, MATSOLVERMUMPS));
#if defined(PETSC_HAVE_MUMPS)
  {
    Mat factor;

    PetscCall(PCFactorSetUpMatSolverType(pc));
    PetscCall(PCFactorGetMatrix(pc, &factor));
    PetscCall(MatMumpsSetIcntl(factor, 7, 2));    /* the AMF ordering */
    PetscCall(MatMumpsSetIcntl(factor, 14, 100)); /* room for delayed pivots */
  }
#endif
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Multigrid is built for a shift in the right half plane, and real */
static PetscErrorCode SetMultigrid(Shift *shift, ShiftSolver solver, PC pc, Mat K)
{
  PetscFunctionBegin;
  if (ShiftIsPair(solver->im)) {
    PetscCall(ShiftSetPRESB(shift, pc, solver->re, solver->im));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (solver->im != 0 || solver->re < 0) {
    Mat P;

    PetscCall(SparseShifted(&shift->pencil, PetscAbsScalar(ShiftScalar(solver->re, solver->im)), &P));
    PetscCall(KSPSetOperators(solver->ksp, K, P));
    PetscCall(MatDestroy(&P));
  }
  PetscCall(ShiftSetMultigrid(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetPreconditioner(Shift *shift, ShiftSolver solver, PC pc, Mat K)
{
  PetscBool chosen;

  PetscFunctionBegin;
  PetscCall(PetscOptionsHasName(shift->owner->options, ((PetscObject)pc)->prefix, "-pc_type", &chosen));
  if (solver->re == PETSC_INFINITY) PetscCall(PCSetType(pc, shift->pencil.entries ? PCJACOBI : PCNONE));
  else if (solver->type == PHI_SOLVER_AMG) PetscCall(SetMultigrid(shift, solver, pc, K));
  else if (!chosen && solver->type == PHI_SOLVER_MUMPS) PetscCall(SetMUMPS(solver, pc));
  else if (!chosen) PetscCall(SetDirect(shift, solver, pc));
  /* PRESB has taken the options for its inner preconditioner */
  if (solver->type != PHI_SOLVER_AMG || !ShiftIsPair(solver->im)) PetscCall(PCSetFromOptions(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Creates the KSP for K, the solver's shifted matrix */
PetscErrorCode ShiftConfigure(Shift *shift, ShiftSolver solver, Mat K)
{
  const Pencil   *pencil   = &shift->pencil;
  const PetscBool mass     = (PetscBool)(solver->re == PETSC_INFINITY);
  const PetscBool definite = (PetscBool)(solver->hermitian && solver->re > pencil->growth);
  PetscBool       factor, multigrid;
  PC              pc;

  PetscFunctionBegin;
  if (!mass && solver->hermitian) PetscCall(MatSetOption(K, MAT_HERMITIAN, PETSC_TRUE));
  PetscCall(KSPCreate(shift->owner->comm, &solver->ksp));
  PetscCall(PetscObjectSetOptions((PetscObject)solver->ksp, shift->owner->options));
  PetscCall(PetscObjectIncrementTabLevel((PetscObject)solver->ksp, shift->owner, 1));
  PetscCall(KSPSetOptionsPrefix(solver->ksp, shift->owner->prefix));
  PetscCall(KSPAppendOptionsPrefix(solver->ksp, mass ? "phi_mass_" : "phi_"));
  PetscCall(KSPSetOperators(solver->ksp, K, K));
  PetscCall(KSPGetPC(solver->ksp, &pc));
  PetscCall(SetPreconditioner(shift, solver, pc, K));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &factor, PCLU, PCCHOLESKY, PCREDUNDANT, PCSVD, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &multigrid, PCHYPRE, PCGAMG, PCSHELL, ""));
  PetscCall(KSPSetType(solver->ksp, factor ? KSPPREONLY : definite ? KSPCG : KSPGMRES));
  PetscCall(KSPGMRESSetCGSRefinementType(solver->ksp, KSP_GMRES_CGS_REFINE_IFNEEDED));
  PetscCall(KSPSetTolerances(solver->ksp, 1e-3, 0, PETSC_MAX_REAL, multigrid ? 200 : 10000));
  PetscCall(KSPSetSkipPCSetFromOptions(solver->ksp, PETSC_TRUE));
  PetscCall(KSPSetFromOptions(solver->ksp));
  PetscCall(KSPGetTolerances(solver->ksp, &solver->loosest, NULL, NULL, &solver->max_it));
  solver->loosest = PetscMin(solver->loosest, 1e-3);
  /* Only behind a strong preconditioner is the residual as small as the error */
  if (factor || multigrid) solver->margin = 1;
  else if (mass) solver->margin = 10;
  else solver->margin = 1 + pencil->norm / (PetscAbsReal(solver->re) + PetscAbsReal(solver->im));
  PetscFunctionReturn(PETSC_SUCCESS);
}
