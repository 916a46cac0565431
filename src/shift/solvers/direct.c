/* The solvers direct and mumps */
#include "shift/solvers/solvers.h"

static const PetscReal LargeFront = 400; /* flops for an entry of the factor, from which supernodes pay */
static const PetscReal PairFront =
    4; /* the real form of a complex shift has larger ones, and is solved with less often */
static const PetscReal MeshRow =
    4.5; /* a matrix with shorter rows is that of a line or a road network, and fills little */
static const PetscReal MeshFill = 0.35; /* times log2(n) and the nonzeros: the fill of a 2D mesh */
static const PetscReal PerFlop = 0.7, PerFill = 30, PerEntry = 150;   /* a set-up with its ordering */
static const PetscReal SolveFill = 1.1, SolveRow = 6, MUMPSRow = 300; /* a solve */

/* Until the fill is counted, the guess is a hopeful one: if it wins, the count follows */
static PetscBool Predict(const Shift *shift, PhiSolverType type, ShiftCosts *c)
{
  const Pencil   *pencil = &shift->pencil;
  const PetscReal n = pencil->size, entries = PetscMax(pencil->nonzeros, pencil->mass_nonzeros);
  const PetscReal guess = entries < MeshRow * n ? entries : PetscMin(MeshFill * PetscLog2Real(n) * entries, n * n / 2);
  const PetscReal fill = shift->fill ? shift->fill : guess, flops = shift->fill ? shift->flops : 2 * guess * guess / n;
  const PetscReal share = type == PHI_SOLVER_MUMPS ? pencil->ranks : 1, sides = pencil->hermitian ? 1 : 2;

  *c       = (ShiftCosts){.iterations = pencil->entries ? 1 : 10, .weakness = 1, .quality = 1};
  c->setup = (sides * (PerFlop * flops + PerFill * fill) + PerEntry * entries) / share + 50 * COST_CALL;
  c->apply =
      (SolveFill * (1 + sides) / 2 * fill + (type == PHI_SOLVER_MUMPS ? MUMPSRow : SolveRow) * n) / share + COST_CALL;
  return (PetscBool)(pencil->solvable && type == ShiftDirectType(shift) &&
                     (fill < SHIFT_FILL_LIMIT || pencil->singular));
}

static PetscBool PredictDirect(const Shift *shift, PetscReal xi, ShiftCosts *c)
{
  (void)xi;
  return Predict(shift, PHI_SOLVER_DIRECT, c);
}

static PetscBool PredictMUMPS(const Shift *shift, PetscReal xi, ShiftCosts *c)
{
  (void)xi;
  return Predict(shift, PHI_SOLVER_MUMPS, c);
}

/* In complex arithmetic, Cholesky in PETSc and MUMPS is for matrices that are symmetric, not Hermitian */
static PCType FactorType(ShiftSolver solver)
{
  return solver->hermitian && !solver->pivoting && !PetscDefined(USE_COMPLEX) ? PCCHOLESKY : PCLU;
}

/* PETSc's own factors solve fastest; SuiteSparse and MUMPS pivot, and SuiteSparse factors large fronts faster */
static PetscErrorCode SetSequentialFactor(Shift *shift, ShiftSolver solver, PC pc)
{
  const Pencil   *pencil   = &shift->pencil;
  const PetscBool definite = (PetscBool)(solver->re > pencil->growth && !pencil->singular);
  PetscBool       large;

  PetscFunctionBegin;
  PetscCall(ShiftCountFill(shift));
  large = (PetscBool)((ShiftIsPair(solver->im) ? PairFront : 1) * shift->flops > LargeFront * shift->fill);
  if (PetscDefined(HAVE_SUITESPARSE) && solver->hermitian && !solver->pivoting && definite && large) {
    PetscCall(PCSetType(pc, PCCHOLESKY));
    PetscCall(PCFactorSetMatSolverType(pc, MATSOLVERCHOLMOD));
  } else if (PetscDefined(HAVE_SUITESPARSE) && (solver->pivoting || large)) {
    PetscCall(PCSetType(pc, PCLU));
    PetscCall(PCFactorSetMatSolverType(pc, MATSOLVERUMFPACK));
  } else if (PetscDefined(HAVE_MUMPS) && solver->pivoting) {
    PetscCall(PCSetType(pc, PCLU));
    PetscCall(PCFactorSetMatSolverType(pc, MATSOLVERMUMPS));
  } else {
    PetscCall(PCSetType(pc, FactorType(solver)));
    PetscCall(PCFactorSetMatSolverType(pc, MATSOLVERPETSC));
    PetscCall(PCFactorSetMatOrderingType(pc, shift->fill && shift->banded ? MATORDERINGNATURAL : SHIFT_ORDERING));
    if (solver->pivoting) PetscCall(PCFactorReorderForNonzeroDiagonal(pc, 1e-10));
    PetscCall(PCFactorSetZeroPivot(pc, 0)); /* its threshold is absolute, and the matrix may have any scale */
    if (shift->fill) PetscCall(PCFactorSetFill(pc, PetscMax(1, 2.1 * shift->fill / pencil->nonzeros)));
  }
  PetscCall(PCFactorSetShiftType(pc, MAT_SHIFT_NONE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* On several ranks each holds the whole factor, and that takes the -phi_pc_factor_* options as on one */
static PetscErrorCode ConfigureDirect(Shift *shift, ShiftSolver solver, PC pc, Mat K)
{
  PC  inner = pc;
  KSP copy;

  PetscFunctionBegin;
  (void)K;
  if (solver->foreign) PetscFunctionReturn(PETSC_SUCCESS);
  if (shift->pencil.ranks > 1) {
    PetscCall(PCSetType(pc, PCREDUNDANT));
    PetscCall(PCRedundantGetKSP(pc, &copy));
    PetscCall(KSPGetPC(copy, &inner));
  }
  PetscCall(SetSequentialFactor(shift, solver, inner));
  if (inner == pc || shift->ignores_options) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectSetOptions((PetscObject)inner, ((PetscObject)pc)->options));
  PetscCall(PCSetFromOptions(inner));
  PetscCall(PetscObjectSetOptionsPrefix((PetscObject)inner, ((PetscObject)pc)->prefix));
  PetscCall(PCSetFromOptions(inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ConfigureMUMPS(Shift *shift, ShiftSolver solver, PC pc, Mat K)
{
  PetscBool other;

  PetscFunctionBegin;
  (void)shift;
  if (solver->foreign) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCSetType(pc, FactorType(solver)));
  PetscCall(ShiftHasOption(pc, "-pc_factor_mat_solver_type", &other));
  if (other) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCFactorSetMatSolverType(pc, MATSOLVERMUMPS));
  PetscCall(
      MatSetOptionsPrefixFactor(K, ((PetscObject)pc)->prefix)); /* the factor is made before PC would pass it on */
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

const ShiftKind ShiftDirect = {PredictDirect, ConfigureDirect, PETSC_TRUE, NULL};
const ShiftKind ShiftMUMPS  = {PredictMUMPS, ConfigureMUMPS, PETSC_TRUE, NULL};
