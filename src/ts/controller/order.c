/*
  The order and the length of the next Adams step. The error of a predictor of order k is

    g[t_0, ..., t_k] times the integral over the step of (t - t_0) ... (t - t_(k-1)).

  The last step has measured that divided difference for k - 1, k and k + 1. Each order gives a step at which its error
  would meet the target, on the nodes that it would then have. The longest is taken, with the order that is most
  accurate for it.

  Reference: L. F. Shampine and M. K. Gordon, Computer Solution of Ordinary Differential Equations, Freeman, 1975.
*/
#include "dense/dense.h"
#include "ts/controller/controller.h"

/* The error that the next step aims at, in tolerances; the rest is a margin against rejection */
static const PetscReal TargetError = 0.35;
/* On the error of the next higher order, which is more expensive and less stable */
static const PetscReal HigherOrderBias = 1.2;
/* The second divided difference over the first, until it can be measured */
static const PetscReal AssumedFirstDecay = 0.02;
/* A smaller error estimate counts as this, which keeps the step size finite */
static const PetscReal MinError = 1e-12;
/* An error below this at order 1 shows that g is constant, and lifts the limit on growth */
static const PetscReal ConstantForcingError = 1e-6;
/* The power of h with which the errors of the other tests are taken to grow */
static const PetscReal OtherTestsOrder = 4;

/* Limits on the next step over the last one. A high order extrapolates badly from nodes that lie close together. */
static const PetscReal MaxGrowth              = 3;
static const PetscReal MaxLowOrderGrowth      = 8;
static const PetscReal MaxRatioAfterRejection = 0.8;
/* That ratio is sought between this number and its inverse */
static const PetscReal MaxRatio = 1e4;

enum {
  MAX_LOW_ORDER = 3, /* the highest order to which MaxLowOrderGrowth applies */
  BISECTIONS    = 12 /* find the ratio to half a percent */
};

void OrderSetNext(Controller *ctl, PetscInt order)
{
  ctl->order.next = order;
}

/* The step of order k, over the last one, whose error is the target */
static PetscReal StepRatio(PetscInt k, const PetscReal nodes[], PetscReal difference)
{
  PetscReal low = 1 / MaxRatio, high = MaxRatio;

  for (PetscInt i = 0; i < BISECTIONS; i++) {
    const PetscReal middle = PetscSqrtReal(low * high);

    if (difference * DenseNodalIntegral(k, nodes, middle) < TargetError) low = middle;
    else high = middle;
  }
  return low;
}

static PetscReal MaxStepRatio(PetscInt k, PetscReal wlte)
{
  if (!(wlte <= 1)) return MaxRatioAfterRejection;
  if (k == 1 && wlte < ConstantForcingError) return MaxRatio;
  return k <= MAX_LOW_ORDER ? MaxLowOrderGrowth : MaxGrowth;
}

/* The divided differences for the orders k - 1 and k + 1 over that for k, into differences[0] and [2] */
static void RelativeDifferences(const AdamsStep *step, PetscReal differences[3])
{
  const PetscInt k = step->order;

  for (PetscInt j = k - 1; j <= PetscMin(k + 1, step->points); j++)
    differences[j - k + 1] = step->remainders[j - k + 1] / step->remainders[1] * DenseNodal(k, step->nodes, 1) /
                             DenseNodal(j, step->nodes, 1);
  /* While the history is too short for order k + 1, the differences are taken to fall geometrically */
  if (k == step->points) differences[2] = k == 1 ? AssumedFirstDecay : 1 / differences[0];
  differences[2] *= HigherOrderBias;
}

/*
  After an attempt with this truncation error, which other tests may have raised to wlte; both are in tolerances. Sets
  the next order, and returns the next step over this one.
*/
PetscReal OrderChoose(Controller *ctl, const AdamsStep *step, PetscReal truncation, PetscReal wlte)
{
  const PetscInt  k = step->order, advance = wlte <= 1 ? 1 : 0; /* an accepted step becomes the newest node */
  const PetscReal difference                 = PetscMax(truncation, MinError) / DenseNodalIntegral(k, step->nodes, 1);
  PetscReal       nodes[ADAMS_MAX_ORDER + 1] = {0};
  PetscReal       relative[3] = {0, 1, 0}, ratio = 0, least_error = PETSC_MAX_REAL;
  PetscInt        lowest = k, highest = k;

  for (PetscInt j = 0; j < step->points; j++) nodes[j + advance] = step->nodes[j] - advance;
  if (step->remainders[1] > 0 && step->remainders[1] < PETSC_MAX_REAL) {
    lowest  = PetscMax(k - 1, 1);
    highest = PetscMin(k + advance, ADAMS_MAX_ORDER);
    RelativeDifferences(step, relative);
  }
  for (PetscInt j = lowest; j <= highest; j++)
    ratio = PetscMax(ratio, StepRatio(j, nodes, difference * relative[j - k + 1]));
  ratio = PetscMin(ratio, MaxStepRatio(k, wlte));
  if (wlte > truncation) ratio = PetscMin(ratio, PetscPowReal(TargetError / wlte, 1 / OtherTestsOrder));
  ctl->order.next = k;
  for (PetscInt j = lowest; j <= highest; j++) {
    const PetscReal error = relative[j - k + 1] * DenseNodalIntegral(j, nodes, ratio);

    if (!(error < least_error)) continue;
    least_error     = error;
    ctl->order.next = j;
  }
  if (ctl->forced_order) ctl->order.next = PetscMin(k + 1, ctl->forced_order);
  return ratio;
}
