/* The registry of methods. A new one is added to the two lists below, or at run time by PhiRegister(). */
#include "phi/method.h"

extern const PhiOps PhiRational, PhiRecycled, PhiPolynomial, PhiChebyshev;

static const PhiOps *methods[PHI_MAX_METHODS] = {&PhiRational, &PhiRecycled, &PhiPolynomial, &PhiChebyshev};

PetscInt PhiGetMethods(const PhiOps *const **list)
{
  PetscInt n = 0;

  while (n < PHI_MAX_METHODS && methods[n]) n++;
  *list = methods;
  return n;
}

/* The table is not copied. Every rank must register the same methods in the same order. */
PetscErrorCode PhiRegister(const PhiOps *ops)
{
  PetscInt i = 0;

  PetscFunctionBegin;
  PetscCheck(ops->name && ops->predict && ops->evaluate, PETSC_COMM_SELF, PETSC_ERR_ARG_NULL,
             "A Phi method needs a name, predict() and evaluate()");
  while (i < PHI_MAX_METHODS && methods[i] && strcmp(methods[i]->name, ops->name) != 0) i++;
  PetscCheck(i < PHI_MAX_METHODS && (!methods[i] || methods[i] == ops), PETSC_COMM_SELF, PETSC_ERR_ARG_WRONG,
             "The Phi method %s cannot be registered: choose a name that is not taken, and register at most %d",
             ops->name, PHI_MAX_METHODS);
  methods[i] = ops;
  PetscFunctionReturn(PETSC_SUCCESS);
}
