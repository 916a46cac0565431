/* Calling the program, and turning away what has no form M u' = f(t, u) */
#include "ts/problem/problem.h"
#include <petsc/private/snesimpl.h>
#include <petscdm.h>

PetscErrorCode ProblemSetUp(Problem *p, Vec u, Vec F)
{
  Vec *vectors[] = {&p->zero, &p->work[0], &p->work[1], &p->work[2], &p->z, &p->Az, &p->A_sums};

  PetscFunctionBegin;
  p->u = u;
  p->F = F;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(VecDuplicate(u, vectors[i]));
  PetscCall(VecZeroEntries(p->zero));
  PetscCall(ExprkSetNoise(p->z, 0.1, 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Keeps what the user has given */
PetscErrorCode ProblemReset(Problem *p)
{
  Vec *vectors[]  = {&p->zero, &p->work[0], &p->work[1], &p->work[2], &p->z,
                     &p->Az,   &p->A_sums,  &p->M_sums,  &p->S,       &p->frozen_u};
  Mat *matrices[] = {&p->A, &p->M, &p->scaled[0], &p->scaled[1], &p->pattern};

  PetscFunctionBegin;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(VecDestroy(vectors[i]));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(matrices); i++) PetscCall(MatDestroy(matrices[i]));
  PetscCall(MatFDColoringDestroy(&p->coloring));
  *p = (Problem){.ts = p->ts, .given = {p->given[0], p->given[1]}};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* r = R(t, u, udot); udot = NULL is zero */
PetscErrorCode ProblemResidual(Problem *p, PetscReal t, Vec u, Vec udot, Vec r)
{
  PetscFunctionBegin;
  p->disturbed = PETSC_TRUE;
  PetscCall(TSComputeIFunction(p->ts, t, u, udot ? udot : p->zero, r, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* df/dt by a one-sided difference of second order, which stays inside the step */
PetscErrorCode ProblemTimeDerivative(Problem *p, PetscReal h, Vec v)
{
  const PetscReal   step = PetscMax(1e-4 * h, 64 * PETSC_MACHINE_EPSILON * PetscAbsReal(p->t));
  const PetscReal   t[2] = {p->t + step, p->t + 2 * step}, a = t[0] - p->t, b = t[1] - p->t;
  const PetscScalar c[2] = {-b / a / (b - a), a / b / (b - a)};

  PetscFunctionBegin;
  for (PetscInt i = 0; i < 2; i++) {
    PetscCall(TSPreStage(p->ts, t[i]));
    PetscCall(ProblemResidual(p, t[i], p->u, NULL, p->work[i]));
    PetscCall(VecAXPY(p->work[i], 1, p->F));
  }
  PetscCall(ExprkCombine(v, 2, c, p->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemRefuseUnsupported(Problem *p)
{
  TS               ts   = p->ts;
  MPI_Comm         comm = ProblemComm(p);
  TSIFunctionFn   *implicit;
  TSRHSFunctionFn *rhs;
  TSI2FunctionFn  *second;
  PetscBool        bounds = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(TSGetIFunction(ts, NULL, &implicit, NULL));
  PetscCall(TSGetRHSFunction(ts, NULL, &rhs, NULL));
  PetscCall(TSGetI2Function(ts, NULL, &second, NULL));
  PetscCheck(!second, comm, PETSC_ERR_SUP,
             "exprk does not solve equations in second-order form (TSSetI2Function): use -ts_type alpha2");
  PetscCheck(implicit || rhs, comm, PETSC_ERR_ORDER,
             "The program has set neither an RHSFunction nor an IFunction for the type exprk. If it chooses its "
             "callbacks by the name of the type, add this one, or use one that it knows, such as -ts_type rk");
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ts->snes, &bounds, SNESVINEWTONRSLS, SNESVINEWTONSSLS, ""));
  if (bounds) PetscCall(DMHasVariableBounds(ts->dm, &bounds));
  PetscCheck(!bounds && !ts->snes->usersetbounds && !ts->snes->ops->computevariablebounds, comm, PETSC_ERR_SUP,
             "exprk cannot keep the solution within bounds (TSVISetVariableBounds): use -ts_type beuler -snes_type "
             "vinewtonrsls");
  switch (ts->equation_type) {
  case TS_EQ_DAE_SEMI_EXPLICIT_INDEX2:
  case TS_EQ_DAE_SEMI_EXPLICIT_INDEX3:
  case TS_EQ_DAE_SEMI_EXPLICIT_INDEXHI:
  case TS_EQ_DAE_IMPLICIT_INDEX2:
  case TS_EQ_DAE_IMPLICIT_INDEX3:
  case TS_EQ_DAE_IMPLICIT_INDEXHI:
    SETERRQ(comm, PETSC_ERR_SUP,
            "exprk does not solve a DAE of index above 1, which the program declares: use -ts_type bdf");
  default:
    break;
  }
  PetscCall(TSHasTransientVariable(ts, &bounds));
  PetscCheck(!bounds, comm, PETSC_ERR_SUP, "exprk does not support TSSetTransientVariable(): use -ts_type bdf");
  PetscFunctionReturn(PETSC_SUCCESS);
}
