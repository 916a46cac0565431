/*
  The Chebyshev coefficients of phi_k(w (x - 1) / 2) on [-1, 1]. Those of the exponential are 2 exp(-w/2) I_j(w/2),
  halved for j = 0, with the modified Bessel functions I_j. The others follow from phi_(k+1)(z) = (phi_k(z) - 1/k!) / z.
  All are positive, and are computed by sums of positive terms, to full relative accuracy.
*/
#include "phi/chebyshev/chebyshev.h"

/* The number of coefficients that are computed */
static const PetscReal LengthPerRoot = 12; /* per sqrt(w): they fall like exp(-j^2 / w), far below rounding by then */
static const PetscReal MinLength     = 60; /* for a small w, where they fall like 1 / j! */

PetscInt ChebyshevLength(PetscReal width)
{
  return (PetscInt)(LengthPerRoot * PetscSqrtReal(width) + MinLength);
}

/* Sets c[j + k length] to the coefficient of T_j in phi_k, for k from 0 to p */
void ChebyshevExpand(PetscReal width, PetscInt p, PetscInt length, PetscReal c[])
{
  PetscReal ratio = 0, sum = 0.5;

  /* Miller's recurrence for the Bessel functions I_j(width / 2), as quotients; the series sums to 1 at x = 1 */
  for (PetscInt j = length - 1; j > 0; j--) c[j] = ratio = width / (4 * (PetscReal)j + width * ratio);
  c[0] = 1;
  for (PetscInt j = 1; j < length; j++) {
    c[j] *= c[j - 1];
    sum += c[j];
  }
  c[0] = 0.5;
  for (PetscInt j = 0; j < length; j++) c[j] /= sum;
  /* Division of a Chebyshev series by x - 1 is a double summation from the highest degree down */
  for (PetscInt k = 1; k <= p; k++, c += length) {
    PetscReal tail = 0, quotient = 0;

    for (PetscInt j = length - 1; j >= 0; j--) {
      quotient += tail;
      c[j + length] = (j ? 4 : 2) * quotient / width;
      tail += c[j];
    }
  }
}
