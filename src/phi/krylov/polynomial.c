/*
  The method polynomial: a Krylov space of products with M^-1 A, with incomplete orthogonalization and substeps. This
  file has its cost model.

  Reference: S. Gaudreault, G. Rainwater and M. Tokman, KIOPS: A fast adaptive Krylov subspace solver for exponential
  integrators, J. Comput. Phys. 372 (2018).
*/
#include "phi/krylov/krylov.h"

/* The number of vectors of an evaluation */
static const PetscReal MinVectors       = 4;     /* for |hA| = 0 */
static const PetscReal VectorsPerRoot   = 2;     /* per sqrt(|hA|), as for any polynomial approximation */
static const PetscReal VectorsPerNorm   = 0.005; /* per |hA|, which dominates once substeps are needed */
static const PetscReal VectorsPerRadian = 0.6;   /* per radian of the fastest oscillation within the time h */

/* The cost of a vector, apart from its product */
static const PetscReal PolynomialVectorPasses = 20;  /* the vectors read or written */
static const PetscReal PolynomialEstimateCost = 3e3; /* its share of the error estimates */
static const PetscReal MassIterations         = 25;  /* the iterations of a solve with an M that is not diagonal */

/* A small stiff system is left to the rational method, which solves it exactly and with less rounding */
static const PetscReal SmallSystemSize    = 50; /* the unknowns that fit into one rational space */
static const PetscReal SmallSystemMaxNorm = 10; /* the |hA| up to which products are as accurate */

/* The growth * h beyond which fixed steps avoid this method: products find a tiny growing mode last, solves first */
static const PetscReal MaxFixedStepGrowth = 4;

typedef struct {
  PetscInt needs_full; /* the version of A for which incomplete orthogonalization has failed */
} Polynomial;

static PhiSuitability Predict(const PhiCostInput *c, PhiCosts *costs)
{
  const Pencil   *pencil = c->pencil;
  const PetscReal h = c->workload.h, norm = h * pencil->radius, pass = PencilPassCost(pencil);

  *costs =
      (PhiCosts){.vectors = MinVectors + VectorsPerRoot * PetscSqrtReal(norm) + VectorsPerNorm * norm +
                            (pencil->assembled ? VectorsPerRadian * h * PetscMin(pencil->skew, pencil->radius) : 0),
                 .per_vector = PencilPackedCost(pencil) + PolynomialVectorPasses * pass + PolynomialEstimateCost};
  if (!pencil->diagonal_mass)
    costs->per_solve = MassIterations * (PencilMassCost(pencil) + PolynomialVectorPasses * pass);
  if (pencil->singular_mass) return PHI_UNSUITABLE;
  if (!c->workload.adaptive && pencil->assembled && pencil->dominant_diagonal && pencil->diagonal_mass &&
      pencil->growth * h > MaxFixedStepGrowth)
    return PHI_FALLBACK;
  return pencil->assembled && pencil->size <= SmallSystemSize && norm > SmallSystemMaxNorm ? PHI_FALLBACK
                                                                                           : PHI_SUITABLE;
}

static PetscErrorCode Evaluate(Phi phi, void **data, const PhiEvaluation *eval)
{
  Polynomial *p    = (Polynomial *)*data;
  KrylovMode  mode = {.transient = 1};

  PetscFunctionBegin;
  if (!p) PetscCall(PetscNew(&p));
  *data     = p;
  mode.full = (PetscBool)(p->needs_full == phi->versions[PHI_OPERATOR]);
  PetscCall(KrylovTransientGrowth(phi, eval, &mode));
  if (!phi->reason) PetscCall(KrylovEvaluate(phi, eval, &mode));
  if (mode.full) p->needs_full = phi->versions[PHI_OPERATOR];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(void **data)
{
  return PetscFree(*data);
}

const PhiOps PhiPolynomial = {.name = PHIPOLYNOMIAL, .predict = Predict, .evaluate = Evaluate, .destroy = Destroy};
