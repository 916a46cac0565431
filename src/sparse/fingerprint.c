/* Detects changes of a matrix by its product with a fixed random vector */
#include "sparse/sparse.h"

PetscErrorCode FingerprintReset(Fingerprint *print)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&print->probe));
  PetscCall(VecDestroy(&print->image));
  PetscCall(VecDestroy(&print->scratch));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets *changed if A differs from that of the last call, or if there was none. Another Mat needs a reset first. */
PetscErrorCode FingerprintUpdate(Fingerprint *print, Mat A, PetscBool *changed)
{
  PetscBool same = PETSC_FALSE;
  Vec       image;

  PetscFunctionBegin;
  if (!print->probe) {
    PetscCall(MatCreateVecs(A, &print->probe, &print->scratch));
    PetscCall(ExprkSetNoise(print->probe, -1, 1));
  }
  image = print->scratch;
  PetscCall(MatMult(A, print->probe, image));
  if (print->image) PetscCall(VecEqual(image, print->image, &same));
  else PetscCall(VecDuplicate(image, &print->image));
  print->scratch = print->image;
  print->image   = image;
  if (!same) *changed = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
