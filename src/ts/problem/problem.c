/* The life of a problem, and turning away what has no form M u' = f(t, u) */
#include "ts/problem/problem.h"
#include <petsc/private/snesimpl.h>
#include <petscdm.h>

PetscErrorCode ProblemSetUp(Problem *p)
{
  Vec      *vectors[] = {&p->F, &p->zero, &p->work[0], &p->work[1], &p->work[2], &p->sizes, &p->z, &p->Az, &p->A_sums};
  PetscBool nest;

  PetscFunctionBegin;
  p->direction = ProblemDirection(p->ts);
  p->second    = (PetscBool)(p->ts->vec_dot != NULL);
  PetscCall(TSHasTransientVariable(p->ts, &p->transient));
  PetscCall(PetscObjectTypeCompare((PetscObject)p->ts->vec_sol, VECNEST, &nest));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(p->shown) && (nest || p->second || p->direction < 0); i++)
    PetscCall(VecDuplicate(p->ts->vec_sol, &p->shown[i]));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(ProblemCreateVector(p, vectors[i]));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(p->carried) && p->transient; i++)
    PetscCall(ProblemCreateVector(p, &p->carried[i]));
  PetscCall(VecGetSize(p->F, &p->unknowns));
  PetscCall(VecZeroEntries(p->zero));
  PetscCall(VecZeroEntries(p->sizes));
  PetscCall(VecZeroEntries(p->A_sums));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Keeps what the user has given */
PetscErrorCode ProblemReset(Problem *p)
{
  Vec *vectors[]  = {&p->F,        &p->zero,        &p->work[0],     &p->work[1],    &p->work[2],    &p->shown[0],
                     &p->shown[1], &p->shown[2],    &p->shown[3],    &p->carried[0], &p->carried[1], &p->carried[2],
                     &p->rtol,     &p->multipliers, &p->null,        &p->anchor,     &p->idle,       &p->moved[0],
                     &p->moved[1], &p->borrowed[0], &p->borrowed[1], &p->frozen_u,   &p->S,          &p->atol,
                     &p->sizes,    &p->z,           &p->Az,          &p->A_sums,     &p->M_sums};
  Mat *matrices[] = {&p->scaled[0], &p->scaled[1], &p->scaled[2], &p->A, &p->M, &p->P, &p->pattern};

  PetscFunctionBegin;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(VecDestroy(vectors[i]));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(matrices); i++) PetscCall(MatDestroy(matrices[i]));
  for (PetscInt i = 0; i < LAGS; i++) PetscCall(VecDestroy(&p->lags[i].correction));
  PetscCall(MatFDColoringDestroy(&p->coloring));
  PetscCall(ExprkPoolReset(&p->pool));

  PetscCall(ShiftReset(&p->constraints));
  PetscCall(ProblemResetRates(p, PETSC_TRUE));
  *p = (Problem){.ts = p->ts, .products = p->products, .untrapped = p->untrapped, .given = {p->given[0], p->given[1]}};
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
  PetscCheck(!second || ts->vec_dot, comm, PETSC_ERR_ORDER,
             "An I2Function needs the initial velocity: call TS2SetSolution()");
  PetscCheck(implicit || rhs || second, comm, PETSC_ERR_ORDER,
             "The program has set neither an RHSFunction nor an IFunction for the type exprk. If it chooses its "
             "callbacks by the name of the type, add this one, or use one that it knows, such as -ts_type rk");
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ts->snes, &bounds, SNESVINEWTONRSLS, SNESVINEWTONSSLS, ""));
  if (bounds) PetscCall(DMHasVariableBounds(ts->dm, &bounds));
  PetscCheck(!bounds && !ts->snes->usersetbounds && !ts->snes->ops->computevariablebounds, comm, PETSC_ERR_SUP,
             "exprk cannot keep the solution within bounds (TSVISetVariableBounds): use -ts_type beuler -snes_type "
             "vinewtonrsls");
  switch (ts->equation_type) {
  case TS_EQ_DAE_SEMI_EXPLICIT_INDEX3:
  case TS_EQ_DAE_SEMI_EXPLICIT_INDEXHI:
  case TS_EQ_DAE_IMPLICIT_INDEX3:
  case TS_EQ_DAE_IMPLICIT_INDEXHI:
    SETERRQ(comm, PETSC_ERR_SUP,
            "exprk does not solve a DAE of index above 2, which the program declares: use -ts_type bdf");
  default:
    break;
  }
  PetscCall(TSHasTransientVariable(ts, &bounds));
  PetscCheck(!bounds || !ts->vec_dot, comm, PETSC_ERR_SUP,
             "A transient variable has no meaning in an equation of second order: leave one of them out");
  PetscCheck(ProblemDirection(ts) > 0 || !ts->event, comm, PETSC_ERR_SUP,
             "PETSc locates no events backward in time: substitute -t for t in the equation");
  PetscFunctionReturn(PETSC_SUCCESS);
}
