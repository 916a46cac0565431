/* Polynomial interpolation on a few distinct nodes, in Lagrange's form */
#include "dense/dense.h"

/* The coefficients, by rising powers, of the product of x - nodes[i] over all i but `omitted` */
static void Expand(PetscInt n, const PetscReal nodes[], PetscInt omitted, PetscReal c[DENSE_MAX_NODES + 1])
{
  PetscInt degree = 0;

  c[0] = 1;
  for (PetscInt i = 0; i < n; i++) {
    if (i == omitted) continue;
    c[++degree] = 0;
    for (PetscInt m = degree; m >= 0; m--) c[m] = (m ? c[m - 1] : 0) - nodes[i] * c[m];
  }
}

static PetscReal Product(PetscInt n, const PetscReal nodes[], PetscInt omitted, PetscReal x)
{
  PetscReal product = 1;

  for (PetscInt i = 0; i < n; i++) product *= i == omitted ? 1 : x - nodes[i];
  return product;
}

/* The interpolant at x is the sum of weights[j] times the value at node j */
void DenseLagrangeWeights(PetscInt n, const PetscReal nodes[], PetscReal x, PetscScalar weights[])
{
  for (PetscInt j = 0; j < n; j++) weights[j] = Product(n, nodes, j, x) / Product(n, nodes, j, nodes[j]);
}

/* The derivative m of the interpolant at 0, for m < n, is the sum of weights[n m + j] times the value at node j */
void DenseLagrangeDerivatives(PetscInt n, const PetscReal nodes[], PetscScalar weights[])
{
  for (PetscInt j = 0; j < n; j++) {
    PetscReal c[DENSE_MAX_NODES + 1], factor = 1 / Product(n, nodes, j, nodes[j]);

    Expand(n, nodes, j, c);
    for (PetscInt m = 0; m < n; factor *= ++m) weights[n * m + j] = factor * c[m];
  }
}

/* The nodal polynomial, which is the product of all x - nodes[i] */
PetscReal DenseNodal(PetscInt n, const PetscReal nodes[], PetscReal x)
{
  return Product(n, nodes, -1, x);
}

/* The integral of the nodal polynomial from 0 to x */
PetscReal DenseNodalIntegral(PetscInt n, const PetscReal nodes[], PetscReal x)
{
  PetscReal c[DENSE_MAX_NODES + 1], sum = 0;

  Expand(n, nodes, -1, c);
  for (PetscInt m = n; m >= 0; m--) sum = (sum + c[m] / (m + 1)) * x;
  return sum;
}
