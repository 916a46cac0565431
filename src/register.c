/* The ways in: a call from a linked program in C or Fortran, or PETSc's -dll_append */
#include "mfn/ratkrylov.h"
#include "ts/exprkimpl.h"

/*@
  ExprkInitialize - Makes the types `TSEXPRK` and `MFNRATKRYLOV` known

  Not Collective

  Note:
  Call it after `PetscInitialize()` or `SlepcInitialize()`, from C or Fortran. A second call does no harm, and
  `PetscFinalize()` frees everything.
@*/
PetscErrorCode ExprkInitialize(void)
{
  PetscFunctionBegin;
  PetscCall(ExprkCheckBuild());
  PetscCall(TSRegister(TSEXPRK, TSCreate_ExpRK));
  PetscCall(MFNRegister(MFNRATKRYLOV, MFNCreate_RatKrylov));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#if defined(PETSC_HAVE_FORTRAN_CAPS)
  #define exprkinitialize_ EXPRKINITIALIZE
#elif defined(PETSC_HAVE_FORTRAN) && !defined(PETSC_HAVE_FORTRAN_UNDERSCORE)
  #define exprkinitialize_ exprkinitialize
#endif

#pragma GCC visibility push(default)

/* PETSc derives this name from that of the file, libexprk.so */
PetscErrorCode PetscDLLibraryRegister_exprk(void)
{
  return ExprkInitialize();
}

void exprkinitialize_(PetscErrorCode *ierr)
{
  *ierr = ExprkInitialize();
}

#pragma GCC visibility pop
