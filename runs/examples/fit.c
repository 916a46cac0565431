/* Fits D and r in Fisher's equation u' = D u_xx + r u (1 - u) to a final state, by TAO and exprk's adjoint */
#include <exprk.h>
#include <petsctao.h>

typedef struct {
  PetscReal D, r;
  Mat       laplacian;
  Vec       start, observed, u;
  TS        ts;
} Fit;

static PetscErrorCode Function(TS ts, PetscReal t, Vec u, Vec f, void *context)
{
  Fit *fit = (Fit *)context;

  PetscFunctionBeginUser;
  PetscCall(VecPointwiseMult(f, u, u));
  PetscCall(VecAXPBY(f, fit->r / fit->D, -fit->r / fit->D, u));
  PetscCall(MatMultAdd(fit->laplacian, u, f, f));
  PetscCall(VecScale(f, fit->D));
  PetscFunctionReturn(0);
}

static PetscErrorCode Jacobian(TS ts, PetscReal t, Vec u, Mat J, Mat P, void *context)
{
  Fit *fit = (Fit *)context;

  PetscFunctionBeginUser;
  PetscCall(MatCopy(fit->laplacian, J, SAME_NONZERO_PATTERN));
  PetscCall(MatScale(J, -fit->D / (2 * fit->r)));
  PetscCall(MatDiagonalSet(J, u, ADD_VALUES));
  PetscCall(MatScale(J, -2 * fit->r));
  PetscCall(MatShift(J, fit->r));
  PetscFunctionReturn(0);
}

/* The parameters are log D and log r, which keeps both positive and of one scale */
static PetscErrorCode JacobianP(TS ts, PetscReal t, Vec u, Mat J, void *context)
{
  Fit *fit = (Fit *)context;
  Vec  column;

  PetscFunctionBeginUser;
  PetscCall(MatDenseGetColumnVecWrite(J, 0, &column));
  PetscCall(MatMult(fit->laplacian, u, column));
  PetscCall(VecScale(column, fit->D));
  PetscCall(MatDenseRestoreColumnVecWrite(J, 0, &column));
  PetscCall(MatDenseGetColumnVecWrite(J, 1, &column));
  PetscCall(VecPointwiseMult(column, u, u));
  PetscCall(VecAXPBY(column, fit->r, -fit->r, u));
  PetscCall(MatDenseRestoreColumnVecWrite(J, 1, &column));
  PetscFunctionReturn(0);
}

static PetscErrorCode Solve(Fit *fit)
{
  PetscFunctionBeginUser;
  PetscCall(VecCopy(fit->start, fit->u));
  PetscCall(TSSetTime(fit->ts, 0));
  PetscCall(TSSetStepNumber(fit->ts, 0));
  PetscCall(TSSetTimeStep(fit->ts, 0.01));
  PetscCall(TSResetTrajectory(fit->ts));
  PetscCall(TSSolve(fit->ts, fit->u));
  PetscFunctionReturn(0);
}

static PetscErrorCode SetParameters(Fit *fit, Vec x)
{
  const PetscScalar *a;
  VecScatter         scatter;
  Vec                all;

  PetscFunctionBeginUser;
  PetscCall(VecScatterCreateToAll(x, &scatter, &all));
  PetscCall(VecScatterBegin(scatter, x, all, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(scatter, x, all, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecGetArrayRead(all, &a));
  fit->D = PetscExpReal(PetscRealPart(a[0]));
  fit->r = PetscExpReal(PetscRealPart(a[1]));
  PetscCall(VecRestoreArrayRead(all, &a));
  PetscCall(VecDestroy(&all));
  PetscCall(VecScatterDestroy(&scatter));
  PetscFunctionReturn(0);
}

/* Half the squared misfit. Its gradient by the final state is the misfit, which the adjoint takes back to the start. */
static PetscErrorCode Objective(Tao tao, Vec x, PetscReal *cost, Vec gradient, void *context)
{
  Fit *fit = (Fit *)context;
  Vec  lambda;

  PetscFunctionBeginUser;
  PetscCall(SetParameters(fit, x));
  PetscCall(Solve(fit));
  PetscCall(VecDuplicate(fit->u, &lambda));
  PetscCall(VecWAXPY(lambda, -1, fit->observed, fit->u));
  PetscCall(VecNorm(lambda, NORM_2, cost));
  *cost *= *cost / 2;
  PetscCall(VecZeroEntries(gradient));
  PetscCall(TSSetCostGradients(fit->ts, 1, &lambda, &gradient));
  PetscCall(TSAdjointSolve(fit->ts));
  PetscCall(VecDestroy(&lambda));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  const PetscInt  n = 100;
  const PetscReal D = 0.01, r = 2;
  Fit             fit = {.D = D, .r = r};
  PetscInt        first, last;
  Mat             J, JP;
  Vec             x;
  Tao             tao;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(ExprkInitialize());

  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 3, NULL, 2, NULL, &fit.laplacian));
  PetscCall(MatCreateVecs(fit.laplacian, &fit.start, &fit.u));
  PetscCall(MatGetOwnershipRange(fit.laplacian, &first, &last));
  for (PetscInt i = first; i < last; i++) {
    const PetscInt    columns[] = {(i + n - 1) % n, i, (i + 1) % n};
    const PetscScalar values[]  = {n * n, -2 * n * n, n * n};

    PetscCall(MatSetValues(fit.laplacian, 1, &i, 3, columns, values, INSERT_VALUES));
    PetscCall(VecSetValue(fit.start, i, 0.5 * PetscPowRealInt(PetscSinReal(PETSC_PI * i / n), 8), INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(fit.laplacian, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(fit.laplacian, MAT_FINAL_ASSEMBLY));
  PetscCall(VecAssemblyBegin(fit.start));
  PetscCall(VecAssemblyEnd(fit.start));
  PetscCall(MatDuplicate(fit.laplacian, MAT_COPY_VALUES, &J));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, 2, NULL, &JP));
  PetscCall(MatAssemblyBegin(JP, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(JP, MAT_FINAL_ASSEMBLY));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &fit.ts));
  PetscCall(TSSetType(fit.ts, TSEXPRK));
  PetscCall(TSSetRHSFunction(fit.ts, NULL, Function, &fit));
  PetscCall(TSSetRHSJacobian(fit.ts, J, J, Jacobian, &fit));
  PetscCall(TSSetRHSJacobianP(fit.ts, JP, JacobianP, &fit));
  PetscCall(TSSetMaxTime(fit.ts, 1));
  PetscCall(TSSetExactFinalTime(fit.ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetTolerances(fit.ts, 1e-8, NULL, 1e-8, NULL)); /* looser ones fail the last line search */
  PetscCall(PetscOptionsSetValue(NULL, "-ts_trajectory_type", TSTRAJECTORYMEMORY)); /* outlasts TSResetTrajectory() */
  PetscCall(TSSetSaveTrajectory(fit.ts));
  PetscCall(TSSetFromOptions(fit.ts));

  PetscCall(Solve(&fit));
  PetscCall(VecDuplicate(fit.u, &fit.observed));
  PetscCall(VecCopy(fit.u, fit.observed));

  PetscCall(MatCreateVecs(JP, &x, NULL));
  PetscCall(VecSetValue(x, 0, PetscLogReal(2 * D), INSERT_VALUES));
  PetscCall(VecSetValue(x, 1, PetscLogReal(r / 2), INSERT_VALUES));
  PetscCall(VecAssemblyBegin(x));
  PetscCall(VecAssemblyEnd(x));
  PetscCall(TaoCreate(PETSC_COMM_WORLD, &tao));
  PetscCall(TaoSetType(tao, TAOBQNLS));
  PetscCall(TaoSetSolution(tao, x));
  PetscCall(TaoSetObjectiveAndGradient(tao, NULL, Objective, &fit));
  PetscCall(TaoSetFromOptions(tao));
  PetscCall(TaoSolve(tao));
  PetscCall(SetParameters(&fit, x));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "D = %g, r = %g, relative error %.1e\n", (double)fit.D, (double)fit.r,
                        (double)PetscMax(PetscAbsReal(fit.D / D - 1), PetscAbsReal(fit.r / r - 1))));

  PetscCall(TaoDestroy(&tao));
  PetscCall(TSDestroy(&fit.ts));
  PetscCall(MatDestroy(&fit.laplacian));
  PetscCall(MatDestroy(&J));
  PetscCall(MatDestroy(&JP));
  PetscCall(VecDestroy(&fit.start));
  PetscCall(VecDestroy(&fit.observed));
  PetscCall(VecDestroy(&fit.u));
  PetscCall(VecDestroy(&x));
  PetscCall(PetscFinalize());
  return 0;
}
