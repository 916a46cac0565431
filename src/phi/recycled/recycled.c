/* The method recycled: what it serves, and at what cost */
#include "phi/recycled/recycled.h"

static const PetscReal Vectors  = 1.6; /* of a request within a step, with exact solves */
static const PetscReal Building = 25;  /* vectors, until the basis holds the solution; about as many are kept */
static const PetscReal Passes   = 60;  /* over its columns, for a vector and for a request */
static const PetscReal Dense =
    1e5; /* the cost of the projected problem, for a vector; three times that with a skew part */
static const PetscReal Renewing   = 0.2; /* the part of all new A's that wear out the rough solver */
static const PetscReal SlowGrowth = 2;   /* e-foldings of a mode that the basis lacks, which the probes allow for */
enum { LEAST_COLUMNS = 8 };

static PhiFitness Predict(const PhiCase *c, PhiCosts *costs)
{
  const Pencil   *pencil = c->pencil;
  const PetscReal pass = PencilPassCost(pencil), product = PencilProductCost(pencil), h = c->workload.h;
  const PetscReal dense = pencil->hermitian ? Dense : 3 * Dense;

  *costs =
      (PhiCosts){.request = Passes * pass + dense / 4,
                 .vectors = Vectors * c->solver.weakness,
                 .vector  = (pencil->hermitian ? 2 : 3) * product + 2 * PencilMassCost(pencil) + Passes * pass + dense,
                 .solving = c->solver.apply,
                 .renewal = Building * (product + Passes / 4 * pass) + Renewing * c->solver.setup};
  if (RecycledStoresImages(pencil)) costs->vector = product + PencilMassCost(pencil) + 2 * Passes * pass + dense;
  costs->start = Building * c->solver.weakness * (costs->vector + costs->solving);
  if (!pencil->entries || pencil->singular || pencil->second_order || !pencil->mass_hermitian) return PHI_CANNOT;
  if (c->settings->pole_type != PHI_POLES_REAL || c->settings->estimate != PHI_ESTIMATE_SAMPLED) return PHI_CANNOT;
  if (c->settings->max_dim && c->settings->max_dim < LEAST_COLUMNS) return PHI_CANNOT;
  /* The probes lie on the real axis, from slow growth on. Unless steps follow what they miss, the bounds must say so. */
  if (c->workload.adaptive || (pencil->hermitian && c->asked)) return PHI_OFFERS;
  return pencil->growth * h < SlowGrowth && pencil->skew * h < 1 ? PHI_OFFERS : PHI_CANNOT;
}

static PetscErrorCode Evaluate(Phi phi, void **data, const PhiEvaluation *request)
{
  PetscFunctionBegin;
  PetscCall(RecycledSetUp(phi, (Recycled **)data));
  PetscCall(RecycledEvaluate((Recycled *)*data, request));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(void **data)
{
  return RecycledDestroy((Recycled **)data);
}

const PhiOps PhiRecycled = {.name     = PHIRECYCLED,
                            .pole     = 0.4,
                            .whole    = PETSC_TRUE,
                            .yields   = PETSC_TRUE,
                            .predict  = Predict,
                            .evaluate = Evaluate,
                            .destroy  = Destroy};
