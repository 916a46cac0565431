/*
  Estimates of the spectrum for an operator whose unknowns differ widely in size, as the species of a reaction do. Its
  row sums and its skew-Hermitian part can exceed every eigenvalue a hundredfold. Those of D^-1 A D are closer, where D
  = diag(sqrt(row sums / column sums)) is one sweep of balancing.

  Reference: E. E. Osborne, On pre-conditioning of matrices, J. ACM 7 (1960).
*/
#include "shift/pencil.h"

/* The largest modulus of the entries of D^-1 M^-1 x; x is overwritten */
static PetscErrorCode ScaledMaximum(const Pencil *pencil, Vec d, Vec x, PetscReal *maximum)
{
  PetscFunctionBegin;
  if (pencil->mass_inverse) PetscCall(VecPointwiseMult(x, x, pencil->mass_inverse));
  PetscCall(VecMaxPointwiseDivide(x, d, maximum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Lowers balanced_radius and balanced_skew of a pencil with a diagonal M. On entry the first work vector holds the row
  sums of |P|. All three are overwritten.
*/
PetscErrorCode PencilBalance(Pencil *pencil, const Vec work[3])
{
  const Vec d = work[0], x = work[1], y = work[2];
  /* Keeps D regular for empty rows and columns */
  const PetscReal least = PETSC_SMALL * pencil->radius * pencil->mass_scale;
  PetscReal       radius, skew;

  PetscFunctionBegin;
  PetscCall(SparseColumnSums(pencil->P, x));
  PetscCall(VecShift(d, least));
  PetscCall(VecShift(x, least));
  PetscCall(VecPointwiseDivide(d, d, x));
  PetscCall(VecSqrtAbs(d));
  PetscCall(SparseBound(pencil->P, d, y));
  PetscCall(ScaledMaximum(pencil, d, y, &radius));
  if (!(radius < pencil->radius)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecPointwiseDivide(x, pencil->probe, d));
  PetscCall(MatMultHermitianTranspose(pencil->P, x, y));
  for (PetscInt k = 0; k < 2; k++) PetscCall(VecPointwiseMult(y, y, d));
  PetscCall(VecPointwiseMult(x, pencil->probe, d));
  PetscCall(VecScale(x, -1));
  PetscCall(MatMultAdd(pencil->P, x, y, y));
  PetscCall(ScaledMaximum(pencil, d, y, &skew));
  pencil->balanced_radius = radius;
  pencil->balanced_skew   = PetscMin(pencil->balanced_skew, skew / 2);
  PetscFunctionReturn(PETSC_SUCCESS);
}
