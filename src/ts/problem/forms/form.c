/* Which form of equation a TS has */
#include "ts/problem/problem.h"

PetscErrorCode FormFind(TS ts, const EquationForm **form)
{
  PetscBool transient;

  PetscFunctionBegin;
  PetscCall(TSHasTransientVariable(ts, &transient));
  if (ts->vec_dot) *form = &SecondOrderForm;
  else if (transient) *form = &TransientVariableForm;
  else *form = &FirstOrderForm;
  PetscFunctionReturn(PETSC_SUCCESS);
}
