/* The phi functions of a scalar: phi_0(z) = exp(z), phi_{k+1}(z) = (phi_k(z) - 1/k!)/z */
#include "dense/dense.h"

/*
  Sets phi[0..p]. For large |z| the recurrence is stable upwards. For small |z| it is stable downwards, from the Taylor
  series of phi_p.
*/
void DensePhiScalar(PetscScalar z, PetscInt p, PetscScalar phi[])
{
  PetscReal inverse = 1; /* 1/k! */

  phi[0] = PetscExpScalar(z);
  if (PetscAbsScalar(z) > 0.5 * (p + 1)) {
    for (PetscInt k = 0; k < p; k++) {
      phi[k + 1] = (phi[k] - inverse) / z;
      inverse /= k + 1;
    }
  } else if (p) {
    PetscScalar term = 1, sum = 1;

    for (PetscInt j = p + 1; PetscAbsScalar(term) > PETSC_MACHINE_EPSILON / 8; j++) {
      term *= z / (PetscReal)j;
      sum += term;
    }
    for (PetscInt k = 2; k <= p; k++) inverse /= k;
    phi[p] = sum * inverse;
    for (PetscInt k = p - 1; k > 0; k--) {
      inverse *= k + 1;
      phi[k] = z * phi[k + 1] + inverse;
    }
  }
}
