/* The life of a problem, and turning away what has no form M u' = f(t, u) */
#include "ts/problem/problem.h"
#include <petsc/private/snesimpl.h>
#include <petscdm.h>

PetscErrorCode ProblemSetUp(Problem *p)
{
  Vec      *vectors[] = {&p->F, &p->zero, &p->work[0], &p->work[1], &p->work[2], &p->sizes, &p->z, &p->Az, &p->A_sums};
  PetscBool nest;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)p->ts->vec_sol, VECNEST, &nest));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(p->shown) && nest; i++)
    PetscCall(VecDuplicate(p->ts->vec_sol, &p->shown[i]));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(ProblemCreateVector(p, vectors[i]));
  PetscCall(VecZeroEntries(p->zero));
  PetscCall(VecZeroEntries(p->sizes));
  PetscCall(VecZeroEntries(p->A_sums));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Keeps what the user has given */
PetscErrorCode ProblemReset(Problem *p)
{
  Vec *vectors[]  = {&p->F,        &p->zero, &p->work[0],  &p->work[1],  &p->work[2],     &p->shown[0],    &p->shown[1],
                     &p->shown[2], &p->idle, &p->moved[0], &p->moved[1], &p->borrowed[0], &p->borrowed[1], &p->frozen_u,
                     &p->S,        &p->atol, &p->sizes,    &p->z,        &p->Az,          &p->A_sums,      &p->M_sums};
  Mat *matrices[] = {&p->scaled[0], &p->scaled[1], &p->scaled[2], &p->A, &p->M, &p->P, &p->pattern};

  PetscFunctionBegin;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(VecDestroy(vectors[i]));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(matrices); i++) PetscCall(MatDestroy(matrices[i]));
  PetscCall(MatFDColoringDestroy(&p->coloring));
  *p = (Problem){.ts = p->ts, .given = {p->given[0], p->given[1]}};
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
