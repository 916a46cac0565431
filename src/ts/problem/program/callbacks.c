/*
  Which callbacks a program has, and calling its Jacobians.

  Their matrices are never changed here, because a callback may rely on what it wrote last. TSComputeIJacobian() is
  called for the implicit part alone, since it would otherwise scale and shift the RHSJacobian's matrix in place.
*/
#include "ts/problem/problem.h"
#include <petscdm.h>

/* Whether X exists, and has a product that the program's callback defines */
static PetscErrorCode HasOwnProduct(Mat X, PetscBool *has)
{
  PetscBool mffd, shell;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)X, MATMFFD, &mffd));
  PetscCall(PetscObjectTypeCompare((PetscObject)X, MATSHELL, &shell));
  *has = (PetscBool)(X && !mffd);
  if (shell) PetscCall(MatHasOperation(X, MATOP_MULT, has));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Whether the Jacobian callbacks have matrices to fill, and whether one of those has a product. Without a matrix or a
  DM, PETSc creates a dense one.
*/
static PetscErrorCode FindMatrices(Problem *p, PetscBool *found, PetscBool *product)
{
  SNES      snes = p->ts->snes;
  PetscBool shell_dm, mffd, mf_operator, operator_product;
  PetscInt  size;
  Mat       A, P;

  PetscFunctionBegin;
  PetscCall(SNESGetJacobian(snes, &A, &P, NULL, NULL));
  PetscCall(PetscObjectTypeCompare((PetscObject)p->ts->dm, DMSHELL, &shell_dm));
  PetscCall(VecGetSize(p->ts->vec_sol, &size));
  PetscCall(PetscObjectTypeCompare((PetscObject)P, MATMFFD, &mffd));
  *found = *product = (PetscBool)(P ? !mffd : !shell_dm || size <= JACOBIAN_MAX_DENSE_SIZE);
  if (!*found) PetscFunctionReturn(PETSC_SUCCESS);
  /* Until the SNES is set up, TSGetIJacobian() would put PETSc's differences in the place of P too */
  PetscCall(SNESGetUseMatrixFree(snes, &mf_operator, NULL));
  if (mf_operator && P && !A) {
    PetscCall(SNESSetSolution(snes, p->ts->vec_sol));
    PetscCall(SNESSetUp(snes));
  }
  PetscCall(TSGetIJacobian(p->ts, &A, &P, NULL, NULL));
  PetscCall(PetscObjectTypeCompare((PetscObject)P, MATMFFD, &mffd));
  PetscCall(HasOwnProduct(A, &operator_product));
  PetscCall(HasOwnProduct(P, product));
  *found   = (PetscBool)!mffd;
  *product = (PetscBool)(*found && (operator_product || *product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProgramGetCallbacks(Problem *p, Callbacks *has)
{
  TSIFunctionFn   *ifunction;
  TSRHSFunctionFn *rhsfunction;
  TSIJacobianFn   *ijacobian;
  TSRHSJacobianFn *rhsjacobian;
  TSI2FunctionFn  *i2function;
  TSI2JacobianFn  *i2jacobian = NULL;
  PetscBool        matrices = PETSC_FALSE, product = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(TSGetIFunction(p->ts, NULL, &ifunction, NULL));
  PetscCall(TSGetRHSFunction(p->ts, NULL, &rhsfunction, NULL));
  PetscCall(TSGetIJacobian(p->ts, NULL, NULL, &ijacobian, NULL));
  PetscCall(TSGetRHSJacobian(p->ts, NULL, NULL, &rhsjacobian, NULL));
  if (ijacobian == TSComputeIJacobianDefaultColor) { /* it differences the SNES's function, and is not the program's */
    ijacobian   = NULL;
    rhsjacobian = NULL;
  }
  PetscCall(TSGetI2Function(p->ts, NULL, &i2function, NULL));
  if (i2function) PetscCall(DMTSGetI2Jacobian(p->ts->dm, &i2jacobian, NULL));
  if (ijacobian || rhsjacobian || i2jacobian) PetscCall(FindMatrices(p, &matrices, &product));
  if (i2function) { /* TS adds the RHSFunction and its Jacobian to the implicit part */
    *has = (Callbacks){.function   = {PETSC_TRUE, PETSC_FALSE},
                       .jacobian   = {(PetscBool)(product && i2jacobian), PETSC_FALSE},
                       .i2function = PETSC_TRUE};
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  has->i2function          = PETSC_FALSE;
  has->only_preconditioner = (PetscBool)(matrices && !product);
  has->only_mass = (PetscBool)(ijacobian == TSComputeIJacobianConstant || ifunction == TSComputeIFunctionLinear);

  has->function[PART_IMPLICIT] = (PetscBool)(ifunction && !has->only_mass);
  has->function[PART_EXPLICIT] = (PetscBool)(rhsfunction != NULL);
  has->jacobian[PART_IMPLICIT] = (PetscBool)(product && ijacobian && !has->only_mass);
  has->jacobian[PART_EXPLICIT] = (PetscBool)(product && rhsjacobian);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The RHSJacobian's own matrices. If it has none, they are created as TS would create them. */
static PetscErrorCode GetExplicitMatrices(TS ts, Mat J[2])
{
  TSIJacobianFn *ijacobian;
  Mat            shared[2], *own[2] = {&ts->Arhs, &ts->Brhs};

  PetscFunctionBegin;
  PetscCall(TSGetIJacobian(ts, &shared[0], &shared[1], &ijacobian, NULL));
  for (PetscInt i = 0; i < 2; i++) {
    if (!*own[i] && i == 1 && shared[0] == shared[1])
      PetscCall(PetscObjectReference((PetscObject)(ts->Brhs = ts->Arhs)));
    else if (!*own[i] && ijacobian) PetscCall(MatDuplicate(shared[i], MAT_DO_NOT_COPY_VALUES, own[i]));
    else if (!*own[i]) PetscCall(PetscObjectReference((PetscObject)(*own[i] = shared[i])));
    J[i] = *own[i];
  }
  /* An implicit type that ran before has left them scaled and shifted */
  if (ts->rhsjacobian.reuse && ts->rhsjacobian.scale == -1) {
    for (PetscInt i = 0; i < (J[0] == J[1] ? 1 : 2); i++) {
      PetscCall(MatShift(J[i], -ts->rhsjacobian.shift));
      PetscCall(MatScale(J[i], -1));
    }
    ts->rhsjacobian.shift = 0;
  }
  ts->rhsjacobian.time = PETSC_MIN_REAL; /* keeps TS from skipping the callback */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Calls the Jacobian of one part, with the program's signs. J[0] is the operator, J[1] for preconditioning. */
PetscErrorCode ProgramJacobian(Problem *p, Part part, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat J[2])
{
  ProgramArguments at;
  PetscBool        product;

  PetscFunctionBegin;
  PetscCall(ProgramGetArguments(p, t, u, udot, &at));
  if (part == PART_IMPLICIT) PetscCall(TSGetIJacobian(p->ts, &J[0], &J[1], NULL, NULL));
  else PetscCall(GetExplicitMatrices(p->ts, J));
  PetscCall(HasOwnProduct(J[0], &product));
  if (!product) J[0] = J[1];
  if (part == PART_IMPLICIT) PetscCall(TSComputeIJacobian(p->ts, at.t, at.u, at.udot, shift, J[0], J[1], PETSC_TRUE));
  else PetscCall(TSComputeRHSJacobian(p->ts, at.t, at.u, J[0], J[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
