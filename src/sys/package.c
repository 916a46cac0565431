/* Registration with PETSc and SLEPc */
#include <exprk.h>
#include "sys/compat.h"

PetscErrorCode ExprkInitialize(void)
{
  PetscFunctionBegin;
  PetscFunctionReturn(PETSC_SUCCESS);
}
