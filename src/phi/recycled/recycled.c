/* The method recycled: what it serves, and at what cost */
#include "phi/recycled/recycled.h"

static const PetscReal Vectors  = 1.6; /* of a request within a step, with exact solves */
static const PetscReal Building = 25;  /* vectors, until the basis holds the solution; about as many are kept */
static const PetscReal Passes   = 60;  /* over its columns, for a vector and for a request */
/* The cost of the projected problem, for a vector; three times that with a skew part */
static const PetscReal Dense      = 1e5;
static const PetscReal Renewing   = 0.2; /* the part of all new A's that wear out the rough solver */
static const PetscReal SlowGrowth = 2;   /* e-foldings of a mode that the basis lacks, which the probes allow for */
enum { LEAST_COLUMNS = 8 };

static PhiSuitability Predict(const PhiCostInput *c, PhiCosts *costs)
{
  const Pencil   *pencil = c->pencil;
  const PetscReal pass = PencilPassCost(pencil), product = PencilProductCost(pencil), h = c->workload.h;
  const PetscReal dense = pencil->hermitian ? Dense : 3 * Dense;

  *costs = (PhiCosts){.fixed   = Passes * pass + dense / 4,
                      .vectors = Vectors * c->solver.applies_per_solve,
                      .per_vector =
                          (pencil->hermitian ? 2 : 3) * product + 2 * PencilMassCost(pencil) + Passes * pass + dense,
                      .per_solve = c->solver.apply,
                      .update    = Building * (product + Passes / 4 * pass) + Renewing * c->solver.setup};
  if (RecycledStoresImages(pencil)) costs->per_vector = product + PencilMassCost(pencil) + 2 * Passes * pass + dense;
  costs->startup = Building * c->solver.applies_per_solve * (costs->per_vector + costs->per_solve);
  if (!pencil->assembled || pencil->singular_mass || pencil->second_order || !pencil->mass_hermitian)
    return PHI_UNSUITABLE;
  if (c->settings->pole_type != PHI_POLES_REAL || c->settings->estimate != PHI_ESTIMATE_SAMPLED) return PHI_UNSUITABLE;
  if (c->settings->max_dim && c->settings->max_dim < LEAST_COLUMNS) return PHI_UNSUITABLE;
  /* The probes lie on the real axis, from slow growth on. Unless steps follow what they miss, the bounds must say so. */
  if (c->workload.adaptive || (pencil->hermitian && c->user_choice)) return PHI_SUITABLE;
  return pencil->growth * h < SlowGrowth && pencil->skew * h < 1 ? PHI_SUITABLE : PHI_UNSUITABLE;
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
