/* The method recycled: its cost model, and where it is suitable. recycled.h describes the method. */
#include "phi/recycled/recycled.h"

static const PetscReal NewVectors         = 1.6;  /* the vectors that an evaluation adds, with exact solves */
static const PetscReal MaxNewVectors      = 8;    /* the same if none of the old ones is of use, as in a Krylov space */
static const PetscReal StartupVectors     = 25;   /* the vectors that it takes to hold the solution */
static const PetscReal BasisPasses        = 60;   /* the columns read for each vector, and each evaluation */
static const PetscReal ProjectedCost      = 1e5;  /* the cost of the projected problem for a new vector */
static const PetscReal NonHermitianFactor = 3;    /* scales ProjectedCost if the modes are coupled */
static const PetscReal SolveOnlyFraction  = 0.25; /* scales ProjectedCost if the modes are known already */
static const PetscReal ReprojectionPasses = 15;   /* the columns read for each column when a new A is projected */
static const PetscReal RebuildFraction    = 0.2;  /* the fraction of the updates of A that need a new preconditioner */
enum { MIN_DIMENSION = 8 };                       /* a smaller subspace cannot hold a solution across compressions */

/*
  A solution that is transported leaves the subspace behind, and needs about one more vector for each radian. If the
  spectrum lies on a parabola, a mode turns through (h skew)^2 / |hA| radians before it has decayed.
*/
static PetscReal VectorsPerEvaluation(const Pencil *pencil, PetscReal h)
{
  const PetscReal skew = PetscMin(pencil->balanced_skew, pencil->balanced_radius);

  return PetscMin(NewVectors + (skew > 0 ? h * skew * (skew / pencil->balanced_radius) : 0), MaxNewVectors);
}

static PhiSuitability Predict(const PhiCostInput *c, PhiCosts *costs)
{
  const Pencil   *pencil = c->pencil;
  const PetscReal pass = PencilPassCost(pencil), product = PencilProductCost(pencil), h = c->workload.h;
  const PetscReal dense = pencil->hermitian ? ProjectedCost : NonHermitianFactor * ProjectedCost;

  *costs = (PhiCosts){
      .fixed      = BasisPasses * pass + SolveOnlyFraction * dense,
      .vectors    = VectorsPerEvaluation(pencil, h) * c->solver.applies_per_solve,
      .per_vector = (pencil->hermitian ? 2 : 3) * product + 2 * PencilMassCost(pencil) + BasisPasses * pass + dense,
      .per_solve  = c->solver.apply,
      .update     = StartupVectors * (product + ReprojectionPasses * pass) + RebuildFraction * c->solver.setup};
  if (RecycledStoresImages(pencil))
    costs->per_vector = product + PencilMassCost(pencil) + 2 * BasisPasses * pass + dense;
  costs->startup = StartupVectors * c->solver.applies_per_solve * (costs->per_vector + costs->per_solve);
  if (!pencil->assembled || pencil->singular_mass || pencil->second_order || !pencil->mass_hermitian)
    return PHI_UNSUITABLE;
  if (c->settings->pole_type != PHI_POLES_REAL || c->settings->estimate != PHI_ESTIMATE_SAMPLED) return PHI_UNSUITABLE;
  if (c->settings->max_dim && c->settings->max_dim < MIN_DIMENSION) return PHI_UNSUITABLE;
  /* The probes miss fast growth and oscillation. Outside adaptive steps, the bounds must rule them out. */
  if (c->workload.adaptive || (pencil->hermitian && c->user_choice)) return PHI_SUITABLE;
  return pencil->growth * h < RECYCLED_MAX_GROWTH && pencil->skew * h < 1 ? PHI_SUITABLE : PHI_UNSUITABLE;
}

static PetscErrorCode Evaluate(Phi phi, void **data, const PhiEvaluation *eval)
{
  PetscFunctionBegin;
  PetscCall(RecycledSetUp(phi, (Recycled **)data));
  PetscCall(RecycledEvaluate((Recycled *)*data, eval));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(void **data)
{
  return RecycledDestroy((Recycled **)data);
}

const PhiOps PhiRecycled = {.name       = PHIRECYCLED,
                            .pole_scale = 0.4,
                            .recycles   = PETSC_TRUE,
                            .falls_back = PETSC_TRUE,
                            .predict    = Predict,
                            .evaluate   = Evaluate,
                            .destroy    = Destroy};
