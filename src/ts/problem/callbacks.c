/*
  Which callbacks a program has, and calling its Jacobians.

  Their matrices are never changed here, because callbacks keep what they wrote last. TSComputeIJacobian() is called for
  the implicit part alone, since it would otherwise scale and shift the RHSJacobian's matrix in place.
*/
#include "ts/problem/problem.h"
#include <petscdm.h>

/* Whether X is there, and has a product that the program's callback defines */
static PetscErrorCode HasOwnProduct(Mat X, PetscBool *has)
{
  PetscBool free, shell;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)X, MATMFFD, &free));
  PetscCall(PetscObjectTypeCompare((PetscObject)X, MATSHELL, &shell));
  *has = (PetscBool)(X && !free);
  if (shell) PetscCall(MatHasOperation(X, MATOP_MULT, has));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Whether the Jacobian callbacks have matrices to fill, and whether one of those has a product. Without a matrix or a DM,
  PETSc makes a dense one.
*/
static PetscErrorCode FindMatrices(Problem *p, PetscBool *found, PetscBool *product)
{
  SNES      snes = p->ts->snes;
  PetscBool shell, free, differenced, own;
  PetscInt  size;
  Mat       A, P;

  PetscFunctionBegin;
  PetscCall(SNESGetJacobian(snes, &A, &P, NULL, NULL));
  PetscCall(PetscObjectTypeCompare((PetscObject)p->ts->dm, DMSHELL, &shell));
  PetscCall(VecGetSize(p->ts->vec_sol, &size));
  PetscCall(PetscObjectTypeCompare((PetscObject)P, MATMFFD, &free));
  *found = *product = (PetscBool)(P ? !free : !shell || size <= PROBLEM_DENSE_LIMIT);
  if (!*found) PetscFunctionReturn(PETSC_SUCCESS);
  /* Until the SNES is set up, TSGetIJacobian() would put PETSc's differences in the place of P too */
  PetscCall(SNESGetUseMatrixFree(snes, &differenced, NULL));
  if (differenced && P && !A) {
    PetscCall(SNESSetSolution(snes, p->ts->vec_sol));
    PetscCall(SNESSetUp(snes));
  }
  PetscCall(TSGetIJacobian(p->ts, &A, &P, NULL, NULL));
  PetscCall(PetscObjectTypeCompare((PetscObject)P, MATMFFD, &free));
  PetscCall(HasOwnProduct(A, &own));
  PetscCall(HasOwnProduct(P, product));
  *found   = (PetscBool)!free;
  *product = (PetscBool)(*found && (own || *product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemGetCallbacks(Problem *p, Callbacks *has)
{
  TSIFunctionFn   *ifunction;
  TSRHSFunctionFn *rhsfunction;
  TSIJacobianFn   *ijacobian;
  TSRHSJacobianFn *rhsjacobian;
  TSI2FunctionFn  *i2function;
  TSI2JacobianFn  *i2jacobian = NULL;
  PetscBool        found = PETSC_FALSE, matrices = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(TSGetIFunction(p->ts, NULL, &ifunction, NULL));
  PetscCall(TSGetRHSFunction(p->ts, NULL, &rhsfunction, NULL));
  PetscCall(TSGetIJacobian(p->ts, NULL, NULL, &ijacobian, NULL));
  PetscCall(TSGetRHSJacobian(p->ts, NULL, NULL, &rhsjacobian, NULL));
  if (ijacobian == TSComputeIJacobianDefaultColor) ijacobian = NULL, rhsjacobian = NULL;
  PetscCall(TSGetI2Function(p->ts, NULL, &i2function, NULL));
  if (i2function) PetscCall(DMTSGetI2Jacobian(p->ts->dm, &i2jacobian, NULL));
  if (ijacobian || rhsjacobian || i2jacobian) PetscCall(FindMatrices(p, &found, &matrices));
  if (i2function) { /* TS adds the RHSJacobian to it */
    *has = (Callbacks){.function = {PETSC_TRUE, PETSC_FALSE},
                       .jacobian = {(PetscBool)(matrices && i2jacobian), PETSC_FALSE},
                       .second   = PETSC_TRUE};
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  has->second      = PETSC_FALSE;
  has->only_solver = (PetscBool)(found && !matrices);
  has->only_mass   = (PetscBool)(ijacobian == TSComputeIJacobianConstant || ifunction == TSComputeIFunctionLinear);
  has->function[PART_IMPLICIT] = (PetscBool)(ifunction && !has->only_mass);
  has->function[PART_EXPLICIT] = (PetscBool)(rhsfunction != NULL);
  has->jacobian[PART_IMPLICIT] = (PetscBool)(matrices && ijacobian && !has->only_mass);
  has->jacobian[PART_EXPLICIT] = (PetscBool)(matrices && rhsjacobian);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The RHSJacobian's own matrices. If it has none, they are made as TS would make them. */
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
  ts->rhsjacobian.time = PETSC_MIN_REAL; /* defeats the cache */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Calls one Jacobian at (t, u, v), as the program knows it. J[0] is the operator, and J[1] its preconditioning matrix. */
PetscErrorCode ProblemCallJacobian(Problem *p, Part part, PetscReal t, Vec u, Vec v, PetscReal shift, Mat J[2])
{
  PetscBool own;

  PetscFunctionBegin;
  PetscCall(ProblemAnnounce(p, PETSC_FALSE, &t));
  PetscCall(ProblemShowRate(p, u, v, &v));
  PetscCall(ProblemShow(p, 0, u, &u));
  t *= p->direction;
  if (part == PART_IMPLICIT) PetscCall(TSGetIJacobian(p->ts, &J[0], &J[1], NULL, NULL));
  else PetscCall(GetExplicitMatrices(p->ts, J));
  PetscCall(HasOwnProduct(J[0], &own));
  if (!own) J[0] = J[1];
  if (part == PART_IMPLICIT) PetscCall(TSComputeIJacobian(p->ts, t, u, v, shift, J[0], J[1], PETSC_TRUE));
  else PetscCall(TSComputeRHSJacobian(p->ts, t, u, J[0], J[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
