/* The KSP of a shifted solver. Its type sets the preconditioner, and the -phi_ksp_* and -phi_pc_* options go on top. */
#include "shift/solvers/solvers.h"

static const PetscReal MaxSolveTolerance = 0.1; /* every solve gains a digit, whatever its result is for */

/* Bounds on the ratio of the relative error to the relative residual */
static const PetscReal MassErrorFactor       = 10;  /* for M: the square root of a pessimistic condition number */
static const PetscReal ConstraintErrorFactor = 1e3; /* for a singular M, where the condition number is unknown */

enum { MAX_MULTIGRID_ITERATIONS = 200 }; /* multigrid that needs more has failed, and a fallback is due */
enum { MAX_KSP_ITERATIONS = 10000 };     /* PETSc's default, for weaker preconditioners */

static PetscErrorCode SetPreconditioner(Shift *shift, ShiftSolver solver, PC pc, Mat P)
{
  PetscBool presb, entries = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(ShiftHasOption(pc, "-pc_type", &solver->pc_from_options));
  if (solver->re == PETSC_INFINITY) {
    PetscCall(SparseHasEntries(P, &entries));
    PetscCall(PCSetType(pc, entries ? PCJACOBI : PCNONE));
  } else PetscCall(ShiftGetOps(solver->type)->configure(shift, solver, pc, P));
  presb = (PetscBool)(solver->type == PHI_SOLVER_AMG && ShiftIsPair(solver->im));
  if (!presb) PetscCall(PCSetFromOptions(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The factor by which the error may exceed the residual. It is 1 only for a strong preconditioner. */
static PetscReal ErrorFactor(const Pencil *pencil, ShiftSolver solver, PetscBool strong)
{
  if (strong) return 1;
  if (solver->re == PETSC_INFINITY) return MassErrorFactor;
  return (pencil->singular_mass ? ConstraintErrorFactor : 1) +
         (pencil->assembled ? pencil->norm : pencil->radius) / (PetscAbsReal(solver->re) + PetscAbsReal(solver->im));
}

/* Creates the KSP for K, the solver's shifted matrix, with a preconditioner made from P */
PetscErrorCode ShiftConfigure(Shift *shift, ShiftSolver solver, Mat K, Mat P)
{
  const Pencil   *pencil   = &shift->pencil;
  const PetscBool mass     = (PetscBool)(solver->re == PETSC_INFINITY);
  const PetscBool definite = (PetscBool)(mass ? pencil->mass_hermitian
                                              : solver->hermitian && solver->re > pencil->growth &&
                                                    !pencil->singular_mass && solver->type != PHI_SOLVER_PROGRAM);
  PetscBool       factor, multigrid;
  PC              pc;
  Mat             schur = P;

  PetscFunctionBegin;
  if (!mass && solver->hermitian) PetscCall(MatSetOption(K, MAT_HERMITIAN, PETSC_TRUE));
  PetscCall(KSPCreate(shift->owner->comm, &solver->ksp));
  PetscCall(PetscObjectSetOptions((PetscObject)solver->ksp, shift->owner->options));
  PetscCall(PetscObjectIncrementTabLevel((PetscObject)solver->ksp, shift->owner, 1));
  PetscCall(KSPSetOptionsPrefix(solver->ksp, shift->owner->prefix));
  PetscCall(KSPAppendOptionsPrefix(solver->ksp, shift->ignores_options ? "exprk_private_"
                                                : mass                 ? "phi_mass_"
                                                                       : "phi_"));
  PetscCall(KSPSetOperators(solver->ksp, K, P));
  PetscCall(KSPGetPC(solver->ksp, &pc));
  if (pencil->second_order && pencil->solvable && !mass && solver->im == 0 && solver->re > 0)
    PetscCall(ShiftSetSecondOrderPC(pc, P, &pc, &schur));
  PetscCall(SetPreconditioner(shift, solver, pc, schur));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &factor, PCLU, PCCHOLESKY, PCREDUNDANT, PCSVD, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &multigrid, PCHYPRE, PCGAMG, PCSHELL, ""));
  PetscCall(KSPSetType(solver->ksp, factor && K == P ? KSPPREONLY : definite ? KSPCG : KSPGMRES));
  /* The user's preconditioner may contain iterations of its own, and so be nonlinear */
  if (!mass && solver->type == PHI_SOLVER_PROGRAM) PetscCall(KSPSetType(solver->ksp, KSPFGMRES));
  PetscCall(KSPOrthogonalizationSetCGSRefinementType(solver->ksp, KSP_ORTHOGONALIZATION_CGS_REFINE_IFNEEDED));
  PetscCall(KSPSetTolerances(solver->ksp, MaxSolveTolerance, 0, PETSC_MAX_REAL,
                             multigrid ? MAX_MULTIGRID_ITERATIONS : MAX_KSP_ITERATIONS));
  PetscCall(KSPSetSkipPCSetFromOptions(solver->ksp, PETSC_TRUE));
  PetscCall(KSPSetFromOptions(solver->ksp));
  PetscCall(KSPGetTolerances(solver->ksp, &solver->max_rtol, NULL, NULL, &solver->max_it));
  solver->max_rtol = PetscMin(solver->max_rtol, MaxSolveTolerance);
  solver->error_factor =
      ErrorFactor(pencil, solver, (PetscBool)((factor || multigrid) && K == P && solver->type != PHI_SOLVER_PROGRAM));
  PetscFunctionReturn(PETSC_SUCCESS);
}
