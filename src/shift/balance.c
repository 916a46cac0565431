/*
  The spectrum of an operator whose unknowns differ widely in size, as the species of a reaction do. Its row sums and its
  skew part can exceed every eigenvalue a hundredfold. Those of D^-1 A D are nearer, where D is one sweep of Osborne's
  balancing (J. ACM 7, 1960): the roots of the row sums over the column sums.
*/
#include "shift/pencil.h"

/* The largest modulus in D^-1 M^-1 x, which is overwritten */
static PetscErrorCode LargestRate(const Pencil *pencil, Vec d, Vec x, PetscReal *rate)
{
  PetscFunctionBegin;
  if (pencil->inverse) PetscCall(VecPointwiseMult(x, x, pencil->inverse));
  PetscCall(VecMaxPointwiseDivide(x, d, rate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Lowers the rate and the frequency of a pencil with a lumped mass. The first work vector holds the row sums of P; all are
  overwritten.
*/
PetscErrorCode PencilBalance(Pencil *pencil, const Vec work[3])
{
  const Vec       d = work[0], x = work[1], y = work[2];
  const PetscReal least = PETSC_SMALL * pencil->radius * pencil->mass; /* keeps D regular for empty rows and columns */
  PetscReal       radius, skew;

  PetscFunctionBegin;
  PetscCall(SparseColumnSums(pencil->P, x));
  PetscCall(VecShift(d, least));
  PetscCall(VecShift(x, least));
  PetscCall(VecPointwiseDivide(d, d, x));
  PetscCall(VecSqrtAbs(d));
  PetscCall(SparseBound(pencil->P, d, y));
  PetscCall(LargestRate(pencil, d, y, &radius));
  if (!(radius < pencil->radius)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecPointwiseDivide(x, pencil->probe, d));
  PetscCall(MatMultHermitianTranspose(pencil->P, x, y));
  for (PetscInt k = 0; k < 2; k++) PetscCall(VecPointwiseMult(y, y, d));
  PetscCall(VecPointwiseMult(x, pencil->probe, d));
  PetscCall(VecScale(x, -1));
  PetscCall(MatMultAdd(pencil->P, x, y, y));
  PetscCall(LargestRate(pencil, d, y, &skew));
  pencil->rate      = radius;
  pencil->frequency = PetscMin(pencil->frequency, skew / 2);
  PetscFunctionReturn(PETSC_SUCCESS);
}
