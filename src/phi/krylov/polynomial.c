/* The method polynomial: a fresh space of products */
#include "phi/krylov/krylov.h"

/* A request takes Least + Root sqrt(|hA|) vectors, and beyond one space and for waves a part of |hA| itself */
static const PetscReal Least = 4, Root = 2, Substeps = 0.005, Waves = 0.6;
static const PetscReal Passes     = 20;  /* for each vector */
static const PetscReal Dense      = 3e3; /* its share of the error estimates */
static const PetscReal MassSolve  = 25;  /* iterations, for a mass matrix that is not diagonal */
static const PetscReal OneSpace   = 50;  /* unknowns that a rational space solves exactly, however stiff; */
static const PetscReal NoRounding = 10;  /* products do as well only up to this |hA| */
static const PetscReal FastGrowth = 4;   /* e-foldings */

/* The version of A for which incomplete orthogonalization has failed */
typedef struct {
  PetscInt needs_full;
} Polynomial;

static PhiSuitability Predict(const PhiCostInput *c, PhiCosts *costs)
{
  const Pencil   *pencil = c->pencil;
  const PetscReal h = c->workload.h, size = h * pencil->radius, pass = PencilPassCost(pencil);

  *costs = (PhiCosts){.vectors = Least + Root * PetscSqrtReal(size) + Substeps * size +
                                 (pencil->assembled ? Waves * h * PetscMin(pencil->skew, pencil->radius) : 0),
                      .per_vector = PencilPackedCost(pencil) + Passes * pass + Dense};
  if (!pencil->diagonal_mass) costs->per_solve = MassSolve * (PencilMassCost(pencil) + Passes * pass);
  if (pencil->singular_mass) return PHI_UNSUITABLE;
  /* A growing mode that starts from next to nothing is the last that products find, and the first for a shifted solve */
  if (!c->workload.adaptive && pencil->assembled && pencil->dominant_diagonal && pencil->diagonal_mass &&
      pencil->growth * h > FastGrowth)
    return PHI_FALLBACK;
  return pencil->assembled && pencil->size <= OneSpace && size > NoRounding ? PHI_FALLBACK : PHI_SUITABLE;
}

static PetscErrorCode Evaluate(Phi phi, void **data, const PhiEvaluation *eval)
{
  Polynomial *p = (Polynomial *)*data;
  PetscBool   full;

  PetscFunctionBegin;
  if (!p) PetscCall(PetscNew(&p));
  *data = p;
  full  = (PetscBool)(p->needs_full == phi->versions[PHI_OPERATOR]);
  PetscCall(KrylovEvaluate(phi, eval, PETSC_FALSE, &full));
  if (full) p->needs_full = phi->versions[PHI_OPERATOR];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(void **data)
{
  return PetscFree(*data);
}

const PhiOps PhiPolynomial = {.name = PHIPOLYNOMIAL, .predict = Predict, .evaluate = Evaluate, .destroy = Destroy};
