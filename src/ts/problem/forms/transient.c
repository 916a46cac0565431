/*
  An equation with a transient variable C(u), from TSSetTransientVariable(): the IFunction takes C' in place of u'. With
  C' = (dC/du) u' it is an equation of first order whose mass matrix is variable. That directional derivative is a
  central difference of fourth order.
*/
#include "ts/problem/problem.h"

/* The increment of the difference, over the typical magnitudes; truncation and rounding errors balance near it */
static const PetscReal Increment = 1e-3;

static const PetscReal Nodes[]   = {1, -1, 2, -2};
static const PetscReal Weights[] = {2.0 / 3, -2.0 / 3, -1.0 / 12, 1.0 / 12};

static PetscErrorCode Derivative(Problem *p, Vec u, Vec udot, Vec *argument)
{
  const Vec Cdot = p->form_work[0], moved = p->form_work[1], C = p->form_work[2];
  const Vec output = p->buffers[BUFFER_OUTPUT] ? p->buffers[BUFFER_OUTPUT] : C;
  PetscReal norm   = 0;

  PetscFunctionBegin;
  if (udot) {
    PetscCall(VecZeroEntries(Cdot));
    PetscCall(NormsRelative(p, udot, &norm));
  }
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(Nodes) && norm > 0; k++) {
    Vec x;

    PetscCall(VecWAXPY(moved, Nodes[k] * Increment / norm, udot, u));
    PetscCall(ProblemToProgram(p, BUFFER_U, moved, &x));
    PetscCall(TSComputeTransientVariable(p->ts, x, output));
    if (output != C) PetscCall(ExprkCopy(output, C));
    PetscCall(VecAXPY(Cdot, Weights[k] * norm / Increment, C));
  }
  PetscCall(FirstOrderDerivative(p, u, udot ? Cdot : NULL, argument));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const EquationForm TransientVariableForm = {.order         = 1,
                                            .work_vectors  = 3,
                                            .variable_mass = PETSC_TRUE,
                                            .rounding =
                                                1e4, /* the difference divides the rounding of C by its increment */
                                            .derivative = Derivative,
                                            .residual   = FirstOrderResidual,
                                            .offers     = FirstOrderOffers,
                                            .jacobian   = FirstOrderJacobian,
                                            .mass       = FirstOrderMass};
