/*
  The solution x of the tangent or the adjoint equation at the nodes of a quadrature panel.

  The values come from the dense output of the inner TS. An error within its tolerance can still ruin the integral: if a
  reaction is in fast equilibrium, the derivative with respect to its rate constant multiplies the stiff components of z
  by that constant. Where the integrand has such cancellation, each value is therefore filtered by implicit Euler
  steps of length 1 / xi on its defect,

    x <- x + (xi M - J)^-1 (J x + source - M x'),

  where J is the true Jacobian at the node, and x' is the derivative of the polynomial through the nodal values. Each
  step divides the error of a stiff mode by about |eigenvalue| / xi, and leaves the slow modes alone.
*/
#include "dense/dense.h"
#include "ts/sensitivity/sensitivityimpl.h"

/* The least ratio of the panel's length to the Euler step, so that the step does not change the slow modes */
static const PetscReal MinPanelOverStep = 30;
/* The filter has no useful effect unless the spectral radius times the Euler step exceeds this */
static const PetscReal MinFilterStiffness = 10;
/* The relative rounding error of the defect, which is a sum of many terms */
static const PetscReal DefectRoundingError = 100 * PETSC_MACHINE_EPSILON;
/* Up to this many unknowns the filter uses a direct solver; beyond, a factorization at every node costs too much */
enum { MAX_DIRECT_SIZE = 2000 };
/*
  The integrand multiplies a stiff error e by about |eigenvalue|, which undoes one Euler step and leaves xi e. That can
  have the same sign at all nodes, so the quadrature does not see it, and it adds up to MinPanelOverStep e or more in
  every panel. The second step removes it. The error of x' remains, but its integral is only the change of e.
*/
enum { FILTER_STEPS = 2 };

/* Sets the nodal values, for nodes that are distances within the latest inner step */
PetscErrorCode NodeValuesInterpolate(Sensitivity s, LinearODE *ode, const PetscReal nodes[QUADRATURE_NODES])
{
  TS inner = ode->ts;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < QUADRATURE_NODES; i++) {
    if (!ode->node_values[i]) PetscCall(VecDuplicate(s->u, &ode->node_values[i]));
    PetscCall(TSInterpolate(inner, PetscClipInterval(nodes[i], inner->ptime_prev, inner->ptime), ode->node_values[i]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets x[SAMPLE_ERROR] and x[SAMPLE_RELATIVE_ERROR] to random errors at node i that the inner tolerances allow */
static PetscErrorCode SetRandomErrors(Sensitivity s, const LinearODE *ode, PetscInt i, Vec x[SAMPLE_VECTORS])
{
  const Vec random = s->random[i % RANDOM_VECTORS];

  PetscFunctionBegin;
  PetscCall(VecPointwiseMaxAbs(x[SAMPLE_RELATIVE_ERROR], ode->node_values[i], ode->node_values[i]));
  PetscCall(VecScale(x[SAMPLE_RELATIVE_ERROR], ode->ts->rtol));
  PetscCall(VecWAXPY(x[SAMPLE_ERROR], 1, ode->atol, x[SAMPLE_RELATIVE_ERROR]));
  PetscCall(VecPointwiseMult(x[SAMPLE_ERROR], x[SAMPLE_ERROR], random));
  PetscCall(VecPointwiseMult(x[SAMPLE_RELATIVE_ERROR], x[SAMPLE_RELATIVE_ERROR], random));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The arguments of an integrand at node i */
PetscErrorCode NodeValuesGet(Sensitivity s, LinearODE *ode, PetscInt i, Vec x[SAMPLE_VECTORS])
{
  PetscFunctionBegin;
  PetscCall(SetRandomErrors(s, ode, i, x));
  PetscCall(VecCopy(ode->node_values[i], x[SAMPLE_VALUE]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* xi for a panel of the given length. The second bound keeps the rounding error of the defect out of the slow modes. */
static PetscReal FilterShift(Sensitivity s, const LinearODE *ode, PetscReal length)
{
  return PetscMax(MinPanelOverStep / length, DefectRoundingError / s->rtol * s->J.norm / ode->mass_norm);
}

/* Whether the filter would act on a panel of this length, and can get an assembled J, if only by differences */
PetscErrorCode NodeValuesCanFilter(Sensitivity s, const LinearODE *ode, PetscReal length, PetscBool *can)
{
  JacobianSource source;

  PetscFunctionBegin;
  *can = (PetscBool)(s->J.norm > MinFilterStiffness * ode->mass_norm * FilterShift(s, ode, length));
  if (!*can || s->J.kind != JACOBIAN_SHELLS) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(JacobianNextSource(s->p, SOURCE_CALLBACKS, &source));
  *can = (PetscBool)(source < SOURCE_MATRIX_FREE);
  if (!*can && ColoringSearchCalls(s->p) <= PATTERN_MAX_CALLS)
    PetscCall(ColoringSearchPattern(s->p, ProblemStart(s->p), 1, PATTERN_MAX_CALLS, can));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets up the solver for xi M - J(t). Differences replace shell matrices for this matrix only. */
static PetscErrorCode SetUpFilter(Sensitivity s, LinearODE *ode, PetscReal t, PetscReal xi)
{
  const PetscBool shells = (PetscBool)(s->J.kind == JACOBIAN_SHELLS);
  Shift          *solver = &ode->filter;
  PetscBool       direct;
  Mat             K;

  PetscFunctionBegin;
  if (shells) JacobianSetKind(s, JACOBIAN_DIFFERENCES);
  PetscCall(LinearODEMatrix(s, ode, t, -1, xi, &K));
  if (shells) JacobianSetKind(s, JACOBIAN_SHELLS);
  solver->owner           = (PetscObject)ode->ts;
  solver->ignores_options = PETSC_TRUE;
  PetscCall(ShiftSetOperators(solver, K, NULL, (PencilHints){NULL}, PETSC_FALSE));
  PetscCall(MatDestroy(&K));
  direct =
      (PetscBool)(solver->pencil.size <= MAX_DIRECT_SIZE || MassHasZeroRows(s->p) || solver->failed[PHI_SOLVER_ILU]);
  ShiftSetType(solver, direct ? ShiftDirectType(solver) : PHI_SOLVER_ILU);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The arguments of an integrand at node i after filtering, with linear solves to the relative tolerance solver_rtol */
PetscErrorCode NodeValuesGetFiltered(Sensitivity s, LinearODE *ode, const PetscReal nodes[QUADRATURE_NODES], PetscInt i,
                                     PetscReal solver_rtol, Vec x[SAMPLE_VECTORS])
{
  const PetscReal   length           = nodes[QUADRATURE_NODES - 1] - nodes[0];
  const PetscReal   t                = SubintervalTime(&s->interval, nodes[i]);
  const PetscReal   xi               = FilterShift(s, ode, length);
  const PetscScalar error_weights[2] = {xi, DefectRoundingError / ode->ts->rtol};
  PetscReal         scaled_nodes[QUADRATURE_NODES];
  PetscScalar       derivatives[QUADRATURE_NODES * QUADRATURE_NODES];
  Vec               b = s->work[1], y = s->work[2], Mxdot = ode->work;
  PetscBool         value_ok = PETSC_TRUE, error_ok;

  PetscFunctionBegin;
  PetscCall(SetRandomErrors(s, ode, i, x));
  for (PetscInt j = 0; j < QUADRATURE_NODES; j++) scaled_nodes[j] = (nodes[j] - nodes[i]) / length;
  DenseLagrangeDerivatives(QUADRATURE_NODES, scaled_nodes, derivatives);
  PetscCall(SetUpFilter(s, ode, t, xi));

  /* b becomes the defect, and y the correction */
  PetscCall(ExprkCombine(ode->M ? y : Mxdot, QUADRATURE_NODES, derivatives + QUADRATURE_NODES, ode->node_values));
  if (ode->M) PetscCall(MatMult(ode->M, y, Mxdot));
  PetscCall(VecScale(Mxdot, 1 / length));
  PetscCall(VecCopy(ode->node_values[i], x[SAMPLE_VALUE]));
  for (PetscInt step = 0; step < FILTER_STEPS && value_ok; step++) {
    PetscCall(LinearODEFunction(s, ode, t, x[SAMPLE_VALUE], b));
    PetscCall(VecAXPY(b, -1, Mxdot));
    PetscCall(ShiftSolve(&ode->filter, 0, 0, solver_rtol, &b, &y, &value_ok));
    PetscCall(VecAXPY(x[SAMPLE_VALUE], 1, y));
  }

  /* One step turns an error e into xi (xi M - J)^-1 M e, which is like the error from x'. Rounding adds to that. */
  PetscCall(ode->M ? MatMult(ode->M, x[SAMPLE_ERROR], b) : VecCopy(x[SAMPLE_ERROR], b));
  PetscCall(ShiftSolve(&ode->filter, 0, 0, solver_rtol, &b, &y, &error_ok));
  PetscCall(ExprkCombine(x[SAMPLE_ERROR], 2, error_weights, (Vec[]){y, x[SAMPLE_RELATIVE_ERROR]}));
  PetscCheck(value_ok && error_ok, ProblemComm(s->p), PETSC_ERR_NOT_CONVERGED,
             "exprk cannot resolve the gradient near t = %g, which is a small difference of stiff terms: a solve with "
             "the Jacobian ended with %s. Use -ts_type beuler",
             (double)UserTime(s, t), ode->filter.failure);
  PetscFunctionReturn(PETSC_SUCCESS);
}
