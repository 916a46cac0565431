/* The Chebyshev coefficients of phi_k(width (x - 1) / 2). All are positive, and are found to full relative accuracy. */
#include "phi/chebyshev/chebyshev.h"

/* Those of the exponential fall like exp(-j^2 / width), and for a small width like 1 / j! */
static const PetscReal Roots = 12, Least = 60;

PetscInt ChebyshevLength(PetscReal width)
{
  return (PetscInt)(Roots * PetscSqrtReal(width) + Least);
}

/* c[j + k length] for k from 0 to p */
void ChebyshevExpand(PetscReal width, PetscInt p, PetscInt length, PetscReal c[])
{
  PetscReal ratio = 0, sum = 0.5;

  /* Miller's recurrence for the Bessel functions I_j(width / 2), as quotients; the series sums to 1 at x = 1 */
  for (PetscInt j = length - 1; j > 0; j--) c[j] = ratio = width / (4 * (PetscReal)j + width * ratio);
  c[0] = 1;
  for (PetscInt j = 1; j < length; j++) sum += c[j] *= c[j - 1];
  c[0] = 0.5;
  for (PetscInt j = 0; j < length; j++) c[j] /= sum;
  /* Each further function is the last one, less its value at x = 1, divided by its argument */
  for (PetscInt k = 1; k <= p; k++, c += length) {
    PetscReal tail = 0, quotient = 0;

    for (PetscInt j = length - 1; j >= 0; j--) {
      c[j + length] = (j ? 4 : 2) * (quotient += tail) / width;
      tail += c[j];
    }
  }
}
