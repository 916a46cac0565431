/*
  Lagrange interpolation on a subinterval:

    u(t) = sum_i l_i(t) u_i,    l_i(t) = prod_(j != i) (t - t_j) / (t_i - t_j).

  The error is estimated by the difference from the polynomial that omits one node m, which by Newton's formula is the
  divided difference u[t_0, ..., t_6] times prod_(j != m) (t - t_j).
*/
#include "ts/sensitivity/sensitivityimpl.h"

/* The rounding error of the user time is ignored below this fraction of rtol times the length of the subinterval */
static const PetscReal TimeRoundingTolFraction = 0.01;

/* l_i(t) and l_i'(t) for all nodes */
static void LagrangeBasis(const Subinterval *interval, PetscReal t, PetscScalar values[INTERPOLATION_NODES],
                          PetscScalar derivatives[INTERPOLATION_NODES])
{
  const PetscReal *nodes = interval->t;

  for (PetscInt i = 0; i < INTERPOLATION_NODES; i++) {
    PetscReal value = 1, derivative = 0;

    for (PetscInt j = 0; j < INTERPOLATION_NODES; j++) {
      if (j == i) continue;
      derivative = (derivative * (t - nodes[j]) + value) / (nodes[i] - nodes[j]);
      value *= (t - nodes[j]) / (nodes[i] - nodes[j]);
    }
    values[i]      = value;
    derivatives[i] = derivative;
  }
}

/* weights[i] = l_i(t) */
void SubintervalWeights(const Subinterval *interval, PetscReal t, PetscScalar weights[INTERPOLATION_NODES])
{
  PetscScalar derivatives[INTERPOLATION_NODES];

  LagrangeBasis(interval, t, weights, derivatives);
}

PetscErrorCode SubintervalEvaluate(const Subinterval *interval, PetscReal t, Vec u)
{
  PetscScalar weights[INTERPOLATION_NODES];

  SubintervalWeights(interval, t, weights);
  return ExprkCombine(u, INTERPOLATION_NODES, weights, interval->u);
}

PetscErrorCode SubintervalDerivative(const Subinterval *interval, PetscReal t, Vec udot)
{
  PetscScalar values[INTERPOLATION_NODES], derivatives[INTERPOLATION_NODES];

  LagrangeBasis(interval, t, values, derivatives);
  return ExprkCombine(udot, INTERPOLATION_NODES, derivatives, interval->u);
}

/* The weights of the nodal values in the error estimate, at the worst of the midpoints between consecutive nodes */
void SubintervalErrorWeights(const Subinterval *interval, PetscScalar weights[INTERPOLATION_NODES])
{
  const PetscReal *nodes       = interval->t;
  const PetscReal  length      = interval->end - interval->start;
  PetscReal        max_product = 0;

  for (PetscInt i = 0; i + 1 < INTERPOLATION_NODES && nodes[i] < interval->end; i++) {
    const PetscReal midpoint = (nodes[i] + nodes[i + 1]) / 2;
    PetscReal       product  = 1;

    for (PetscInt j = 0; j < INTERPOLATION_NODES; j++)
      if (j != interval->omitted_node) product *= (midpoint - nodes[j]) / length;
    max_product = PetscMax(max_product, PetscAbsReal(product));
  }
  for (PetscInt i = 0; i < INTERPOLATION_NODES; i++) {
    weights[i] = max_product;
    for (PetscInt j = 0; j < INTERPOLATION_NODES; j++)
      if (j != i) weights[i] *= length / (nodes[i] - nodes[j]);
  }
}

/*
  Callbacks get the user time of the local time t only after rounding. If that error matters, this returns a nonzero
  offset to a second user time within the step, such that to first order

    value at t = (1 - weight) * (value at the user time) + weight * (value at the user time + offset).
*/
PetscReal SubintervalTimeOffset(Sensitivity s, PetscReal t, PetscReal *weight)
{
  const PetscReal length     = s->interval.end - s->interval.start;
  const PetscReal rounded    = ClockMoveInside(s->p, UserTime(s, t));
  const PetscReal time_error = t - (rounded - s->origin);
  const PetscReal separation = PetscMax(PetscAbsReal(time_error), PETSC_MACHINE_EPSILON * PetscAbsReal(rounded));
  const PetscReal second     = rounded + (2 * t < s->p->h ? separation : -separation);

  *weight = 0;
  if (PetscAbsReal(time_error) <= TimeRoundingTolFraction * s->rtol * length) return 0;
  if (4 * separation > s->p->h) return 0; /* the step has no room for a second time */
  *weight = time_error / (second - rounded);
  return second - UserTime(s, t);
}
