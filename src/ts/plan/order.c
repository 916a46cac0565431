/*
  The order and the length of the next Adams step. The error of order k is the k-th divided difference of g times the
  integral of the nodal polynomial over the step. The last step has shown three such differences; each order is given the
  step at which its error would meet the tolerance, on the nodes that it would then have, and the longest wins
  (Shampine and Gordon, Computer Solution of Ordinary Differential Equations, 1975).
*/
#include "dense/dense.h"
#include "ts/plan/plan.h"

static const PetscReal TargetError  = 0.35; /* of the tolerance */
static const PetscReal RaisePenalty = 1.2;  /* on the error of the next higher order, which is dearer and less stable */
static const PetscReal FirstFall    = 0.02; /* the second divided difference over the first, until it is known */
static const PetscReal Negligible   = 1e-12; /* an error that counts as none */
static const PetscReal Linear       = 1e-6;  /* an error at order 1 that lifts the limits on growth */
static const PetscReal OtherOrder   = 4;     /* the power of the step with which the other tests are taken to grow */

/* Limits on the ratio of the next step to the last, and the range in which it is sought */
static const PetscReal Growth = 3, LowOrderGrowth = 8, AfterRejection = 0.8;
static const PetscReal LeastRatio = 1e-4, MostRatio = 1e4;
enum { BISECTIONS = 12, LOW_ORDER = 3 };

/* The step of order k, over the last one, for which the error is the target */
static PetscReal StepRatio(PetscInt k, const PetscReal nodes[], PetscReal difference)
{
  PetscReal low = LeastRatio, high = MostRatio;

  for (PetscInt i = 0; i < BISECTIONS; i++) {
    const PetscReal middle = PetscSqrtReal(low * high);

    *(difference * DenseNodalIntegral(k, nodes, middle) < TargetError ? &low : &high) = middle;
  }
  return low;
}

/*
  After an attempt with that truncation error, which other tests may have raised to wlte. Sets plan->order, and returns
  the next step over this one.
*/
PetscReal PlanOrder(Plan *plan, const AdamsStep *step, PetscReal truncation, PetscReal wlte)
{
  const PetscBool accepted                   = (PetscBool)(wlte <= 1);
  const PetscInt  k                          = step->order;
  const PetscReal factor                     = PetscMax(truncation, Negligible) / DenseNodalIntegral(k, step->nodes, 1);
  const PetscReal most                       = !accepted                 ? AfterRejection
                                               : k == 1 && wlte < Linear ? MostRatio
                                               : k <= LOW_ORDER          ? LowOrderGrowth
                                                                         : Growth;
  PetscReal       nodes[ADAMS_MAX_ORDER + 1] = {0}, differences[3] = {0, 1, 0}, ratio = 0, least = PETSC_MAX_REAL;
  PetscInt        lowest = 0, highest = 0; /* changes of the order */

  for (PetscInt j = 0; j < step->points; j++) nodes[j + accepted] = step->nodes[j] - accepted;
  if (step->remainders[1] > 0 && step->remainders[1] < PETSC_MAX_REAL) {
    lowest  = k > 1 ? -1 : 0;
    highest = accepted && k < ADAMS_MAX_ORDER ? 1 : 0;
    for (PetscInt j = k - 1; j <= PetscMin(k + 1, step->points); j++)
      differences[j - k + 1] = step->remainders[j - k + 1] / step->remainders[1] * DenseNodal(k, step->nodes, 1) /
                               DenseNodal(j, step->nodes, 1);
    /* While the history grows, the differences are taken to fall geometrically */
    if (k == step->points) differences[2] = k == 1 ? FirstFall : 1 / differences[0];
    differences[2] *= RaisePenalty;
  }
  for (PetscInt i = lowest; i <= highest; i++)
    ratio = PetscMax(ratio, StepRatio(k + i, nodes, factor * differences[i + 1]));
  ratio = PetscMin(ratio, most);
  if (wlte > truncation) ratio = PetscMin(ratio, PetscPowReal(TargetError / wlte, 1 / OtherOrder));
  plan->order = k;
  for (PetscInt i = lowest; i <= highest; i++) {
    const PetscReal error = differences[i + 1] * DenseNodalIntegral(k + i, nodes, ratio);

    if (error < least) least = error, plan->order = k + i;
  }
  if (plan->forced_order) plan->order = PetscMin(k + 1, plan->forced_order);
  return ratio;
}
