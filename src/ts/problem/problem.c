/* Setting up and resetting a problem, and refusing what cannot be written as M u' = f(t, u) */
#include "ts/problem/problem.h"
#include <petsc/private/snesimpl.h>
#include <petscdm.h>

PetscErrorCode ProblemSetUp(Problem *p)
{
  Vec      *vectors[] = {&p->F, &p->zero, &p->work[0], &p->work[1], &p->work[2]};
  PetscBool nest;

  PetscFunctionBegin;
  p->direction  = TSDirection(p->ts);
  p->mass_model = &ConstantMassModel;
  PetscCall(FormFind(p->ts, &p->form));
  PetscCall(PetscObjectTypeCompare((PetscObject)p->ts->vec_sol, VECNEST, &nest));
  if (nest || p->form->order > 1 || p->direction < 0)
    for (PetscInt i = 0; i < NUM_BUFFERS; i++) PetscCall(VecDuplicate(p->ts->vec_sol, &p->buffers[i]));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(ProblemCreateVector(p, vectors[i]));
  for (PetscInt i = 0; i < p->form->work_vectors; i++) PetscCall(ProblemCreateVector(p, &p->form_work[i]));
  PetscCall(VecGetSize(p->F, &p->unknowns));
  PetscCall(VecZeroEntries(p->zero));
  PetscCall(MagnitudesSetUp(p));
  PetscCall(RowSumsSetUp(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Keeps only what the user has set */
PetscErrorCode ProblemReset(Problem *p)
{
  PetscErrorCode (*const parts[])(Problem *) = {TimeCorrectionReset, TolerancesReset, MagnitudesReset, RowSumsReset,
                                                ScalingReset,        JacobianReset,   ColoringReset,   ShellReset,
                                                UserPCReset,         MassReset,       UdotReset,       ConstraintsReset,
                                                IndexReset,          NullSpaceReset};

  PetscFunctionBegin;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(parts); i++) PetscCall(parts[i](p));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(p->work); i++) PetscCall(VecDestroy(&p->work[i]));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(p->form_work); i++) PetscCall(VecDestroy(&p->form_work[i]));
  for (PetscInt i = 0; i < NUM_BUFFERS; i++) PetscCall(VecDestroy(&p->buffers[i]));
  PetscCall(VecDestroy(&p->F));
  PetscCall(VecDestroy(&p->zero));
  PetscCall(ExprkPoolReset(&p->pool));
  *p = (Problem){.ts = p->ts, .settings = p->settings, .program = {.traps_suspended = ProgramTrapsSuspended(p)}};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the TS still has the form of equation and the direction of time for which the problem was set up */
PetscErrorCode ProblemMatchesTS(Problem *p, PetscBool *matches)
{
  const EquationForm *form;

  PetscFunctionBegin;
  PetscCall(FormFind(p->ts, &form));
  *matches = (PetscBool)(form == p->form && p->direction == TSDirection(p->ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemRefuseUnsupported(Problem *p)
{
  TS               ts   = p->ts;
  MPI_Comm         comm = ProblemComm(p);
  TSIFunctionFn   *ifunction;
  TSRHSFunctionFn *rhsfunction;
  TSI2FunctionFn  *i2function;
  PetscBool        bounds = PETSC_FALSE, transient;

  PetscFunctionBegin;
  PetscCall(TSGetIFunction(ts, NULL, &ifunction, NULL));
  PetscCall(TSGetRHSFunction(ts, NULL, &rhsfunction, NULL));
  PetscCall(TSGetI2Function(ts, NULL, &i2function, NULL));
  PetscCheck(!i2function || ts->vec_dot, comm, PETSC_ERR_ORDER,
             "An I2Function needs the initial velocity: call TS2SetSolution()");
  PetscCheck(ifunction || rhsfunction || i2function, comm, PETSC_ERR_ORDER,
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
  PetscCall(TSHasTransientVariable(ts, &transient));
  PetscCheck(!transient || !ts->vec_dot, comm, PETSC_ERR_SUP,
             "A transient variable has no meaning in an equation of second order: leave one of them out");
  PetscCheck(TSDirection(ts) > 0 || !ts->event, comm, PETSC_ERR_SUP,
             "PETSc locates no events backward in time: substitute -t for t in the equation");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* h is the length that the step is expected to have */
void ProblemBeginStep(Problem *p, PetscReal t, PetscReal h)
{
  p->t = t;
  ClockSetStart(p, h);
  TimeCorrectionSetStart(p);
  ProblemSetStepSize(p, h);
}

/* Before each attempt at the step */
void ProblemSetStepSize(Problem *p, PetscReal h)
{
  p->h = h;
  ClockSetEnd(p);
  TimeCorrectionSetEnd(p);
}
