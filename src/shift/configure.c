/* The KSP of a solver. Its kind sets the preconditioner, and the user's -phi_ksp_* and -phi_pc_* options go on top. */
#include "shift/solvers/solvers.h"

static const PetscReal Loosest      = 0.1; /* no solve is rougher, whatever its result is for */
static const PetscReal MassMargin   = 10;  /* the root of the condition number of a mass matrix, at most */
static const PetscReal MarginOfRows = 1e3; /* added where constraints leave the condition number unknown */
enum { STRONG_ITERATIONS = 200, WEAK_ITERATIONS = 10000 };

static PetscErrorCode SetPreconditioner(Shift *shift, ShiftSolver solver, PC pc, Mat P)
{
  PetscBool presb, entries = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(ShiftHasOption(pc, "-pc_type", &solver->foreign));
  if (solver->re == PETSC_INFINITY) PetscCall(SparseHasEntries(P, &entries));
  if (solver->re == PETSC_INFINITY) PetscCall(PCSetType(pc, entries ? PCJACOBI : PCNONE));
  else PetscCall(ShiftGetKind(solver->type)->configure(shift, solver, pc, P));
  presb = (PetscBool)(solver->type == PHI_SOLVER_AMG && ShiftIsPair(solver->im));
  if (!presb) PetscCall(PCSetFromOptions(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Only behind a strong preconditioner is the residual as small as the error */
static PetscReal Margin(const Pencil *pencil, ShiftSolver solver, PetscBool strong)
{
  if (strong) return 1;
  if (solver->re == PETSC_INFINITY) return MassMargin;
  return (pencil->singular ? MarginOfRows : 1) +
         (pencil->entries ? pencil->norm : pencil->radius) / (PetscAbsReal(solver->re) + PetscAbsReal(solver->im));
}

/* Creates the KSP for K, the solver's shifted matrix, with a preconditioner made from P */
PetscErrorCode ShiftConfigure(Shift *shift, ShiftSolver solver, Mat K, Mat P)
{
  const Pencil   *pencil   = &shift->pencil;
  const PetscBool mass     = (PetscBool)(solver->re == PETSC_INFINITY);
  const PetscBool definite = (PetscBool)(mass ? pencil->mass_hermitian
                                              : solver->hermitian && solver->re > pencil->growth && !pencil->singular &&
                                                    solver->type != PHI_SOLVER_PROGRAM);
  PetscBool       factor, multigrid;
  PC              pc;
  Mat             schur = P;

  PetscFunctionBegin;
  if (!mass && solver->hermitian) PetscCall(MatSetOption(K, MAT_HERMITIAN, PETSC_TRUE));
  PetscCall(KSPCreate(shift->owner->comm, &solver->ksp));
  PetscCall(PetscObjectSetOptions((PetscObject)solver->ksp, shift->owner->options));
  PetscCall(PetscObjectIncrementTabLevel((PetscObject)solver->ksp, shift->owner, 1));
  PetscCall(KSPSetOptionsPrefix(solver->ksp, shift->owner->prefix));
  PetscCall(KSPAppendOptionsPrefix(solver->ksp, shift->ignores_options ? "exprk_private_" : mass ? "phi_mass_" : "phi_"));
  PetscCall(KSPSetOperators(solver->ksp, K, P));
  PetscCall(KSPGetPC(solver->ksp, &pc));
  if (pencil->second_order && pencil->solvable && !mass && solver->im == 0 && solver->re > 0)
    PetscCall(ShiftSetHalved(pc, P, &pc, &schur));
  PetscCall(SetPreconditioner(shift, solver, pc, schur));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &factor, PCLU, PCCHOLESKY, PCREDUNDANT, PCSVD, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &multigrid, PCHYPRE, PCGAMG, PCSHELL, ""));
  PetscCall(KSPSetType(solver->ksp, factor && K == P ? KSPPREONLY : definite ? KSPCG : KSPGMRES));
  /* A program's preconditioner may hold iterations of its own */
  if (!mass && solver->type == PHI_SOLVER_PROGRAM) PetscCall(KSPSetType(solver->ksp, KSPFGMRES));
  PetscCall(KSPGMRESSetCGSRefinementType(solver->ksp, KSP_GMRES_CGS_REFINE_IFNEEDED));
  PetscCall(KSPSetTolerances(solver->ksp, Loosest, 0, PETSC_MAX_REAL, multigrid ? STRONG_ITERATIONS : WEAK_ITERATIONS));
  PetscCall(KSPSetSkipPCSetFromOptions(solver->ksp, PETSC_TRUE));
  PetscCall(KSPSetFromOptions(solver->ksp));
  PetscCall(KSPGetTolerances(solver->ksp, &solver->loosest, NULL, NULL, &solver->max_it));
  solver->loosest = PetscMin(solver->loosest, Loosest);
  solver->margin =
      Margin(pencil, solver, (PetscBool)((factor || multigrid) && K == P && solver->type != PHI_SOLVER_PROGRAM));
  PetscFunctionReturn(PETSC_SUCCESS);
}
