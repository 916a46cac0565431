/* The solver types direct and mumps: sparse Cholesky or LU factorizations, by PETSc, SuiteSparse or MUMPS */
#include "shift/solvers/solvers.h"

/* The choice of package */
static const PetscReal SupernodalFlopsPerFill = 400;   /* from this on, SuiteSparse factors faster than PETSc */
static const PetscReal RealFormFlopsFactor    = 4;     /* scales the flops for the real form of a complex system */
static const PetscReal ReorderPivotTolerance  = 1e-10; /* PETSc's LU permutes smaller entries off the diagonal */
static const PetscReal LUFillFactor           = 2.1;   /* L and U over the counted Cholesky factor, with some slack */

/* The guess of the fill, until it is counted. It is optimistic, since a factorization that wins is then counted. */
static const PetscReal MinMeshRowNonzeros = 4.5;  /* shorter rows mean a line or a road network, which fills little */
static const PetscReal MeshFillFactor     = 0.35; /* the fill of a 2D mesh is this times log2(n) times the nonzeros */

/* The cost model */
static const PetscReal SetupCostPerFlop     = 0.7;            /* the numeric factorization */
static const PetscReal SetupCostPerFill     = 30;             /* the symbolic factorization */
static const PetscReal SetupCostPerNonzero  = 150;            /* the assembly and the ordering */
static const PetscReal SetupFixedCost       = 50 * COST_CALL; /* the creation of the PETSc objects */
static const PetscReal SolveCostPerFill     = 1.1;            /* the triangular solves */
static const PetscReal SolveCostPerRow      = 6;              /* the permutations of the vectors */
static const PetscReal MUMPSSolveCostPerRow = 300;            /* MUMPS has a large overhead for each solve */
static const PetscReal ShellIterations      = 10;             /* for a shell A, the factors of P only precondition */

static PetscBool Predict(const Shift *shift, PhiSolverType type, ShiftCosts *c)
{
  const Pencil   *pencil = &shift->pencil;
  const PetscReal n = pencil->size, nonzeros = PetscMax(pencil->nonzeros, pencil->mass_nonzeros);
  const PetscReal guess =
      nonzeros < MinMeshRowNonzeros * n ? nonzeros : PetscMin(MeshFillFactor * PetscLog2Real(n) * nonzeros, n * n / 2);
  const PetscReal fill = shift->fill ? shift->fill : guess, flops = shift->fill ? shift->flops : 2 * guess * guess / n;
  const PetscReal ranks = type == PHI_SOLVER_MUMPS ? pencil->ranks : 1, triangles = pencil->hermitian ? 1 : 2;
  const PetscReal per_row       = type == PHI_SOLVER_MUMPS ? MUMPSSolveCostPerRow : SolveCostPerRow;
  const PetscReal factorization = triangles * (SetupCostPerFlop * flops + SetupCostPerFill * fill);

  *c = (ShiftCosts){.iterations = pencil->assembled ? 1 : ShellIterations, .applies_per_solve = 1, .min_eigenvalue = 1};
  c->setup = (factorization + SetupCostPerNonzero * nonzeros) / ranks + SetupFixedCost;
  c->apply = (SolveCostPerFill * (1 + triangles) / 2 * fill + per_row * n) / ranks + COST_CALL;
  return (PetscBool)(pencil->solvable && type == ShiftDirectType(shift) &&
                     (fill < SHIFT_MAX_FILL || pencil->singular_mass));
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
  const PetscBool definite = (PetscBool)(solver->re > pencil->growth && !pencil->singular_mass);
  PetscBool       supernodal;

  PetscFunctionBegin;
  PetscCall(ShiftCountFill(shift));
  supernodal = (PetscBool)((ShiftIsPair(solver->im) ? RealFormFlopsFactor : 1) * shift->flops >
                           SupernodalFlopsPerFill * shift->fill);
  if (PetscDefined(HAVE_SUITESPARSE) && solver->hermitian && !solver->pivoting && definite && supernodal) {
    PetscCall(PCSetType(pc, PCCHOLESKY));
    PetscCall(PCFactorSetMatSolverType(pc, MATSOLVERCHOLMOD));
  } else if (PetscDefined(HAVE_SUITESPARSE) && (solver->pivoting || supernodal)) {
    PetscCall(PCSetType(pc, PCLU));
    PetscCall(PCFactorSetMatSolverType(pc, MATSOLVERUMFPACK));
  } else if (PetscDefined(HAVE_MUMPS) && solver->pivoting) {
    PetscCall(PCSetType(pc, PCLU));
    PetscCall(PCFactorSetMatSolverType(pc, MATSOLVERMUMPS));
  } else {
    PetscCall(PCSetType(pc, FactorType(solver)));
    PetscCall(PCFactorSetMatSolverType(pc, MATSOLVERPETSC));
    PetscCall(PCFactorSetMatOrderingType(pc, shift->fill && shift->banded ? MATORDERINGNATURAL : SHIFT_ORDERING));
    if (solver->pivoting) PetscCall(PCFactorReorderForNonzeroDiagonal(pc, ReorderPivotTolerance));
    PetscCall(PCFactorSetZeroPivot(pc, 0)); /* its threshold is absolute, and the matrix may have any scale */
    if (shift->fill) PetscCall(PCFactorSetFill(pc, PetscMax(1, LUFillFactor * shift->fill / pencil->nonzeros)));
  }
  PetscCall(PCFactorSetShiftType(pc, MAT_SHIFT_NONE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* On several ranks each holds the whole factorization, which takes the -phi_pc_factor_* options as on one rank */
static PetscErrorCode ConfigureDirect(Shift *shift, ShiftSolver solver, PC pc, Mat K)
{
  PC  inner = pc;
  KSP copy;

  PetscFunctionBegin;
  (void)K;
  if (solver->pc_from_options) PetscFunctionReturn(PETSC_SUCCESS);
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
  if (solver->pc_from_options) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCSetType(pc, FactorType(solver)));
  PetscCall(ShiftHasOption(pc, "-pc_factor_mat_solver_type", &other));
  if (other) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCFactorSetMatSolverType(pc, MATSOLVERMUMPS));
  /* The factor is created before the PC would pass its prefix on */
  PetscCall(MatSetOptionsPrefixFactor(K, ((PetscObject)pc)->prefix));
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

const ShiftSolverOps ShiftDirect = {.predict = PredictDirect, .configure = ConfigureDirect, .direct = PETSC_TRUE};
const ShiftSolverOps ShiftMUMPS  = {.predict = PredictMUMPS, .configure = ConfigureMUMPS, .direct = PETSC_TRUE};
