/* The choice of method and the placing of poles, from the operator and from counts of past work; never from a clock */
#include "phi/phiimpl.h"

/* Analyzes the operators if they are new, or have been changed in place */
PetscErrorCode PhiAnalyze(Phi phi)
{
  PetscObjectState state[2] = {0, 0};

  PetscFunctionBegin;
  PetscCheck(phi->A, PetscObjectComm((PetscObject)phi), PETSC_ERR_ORDER,
             "There is no operator: call PhiSetOperators() first");
  PetscCall(PetscObjectStateGet((PetscObject)phi->A, &state[0]));
  if (phi->M) PetscCall(PetscObjectStateGet((PetscObject)phi->M, &state[1]));
  if (phi->analyzed && state[0] == phi->state[0] && state[1] == phi->state[1]) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ShiftSetOperators(&phi->shift, phi->A, phi->M));
  PetscCall(PetscObjectStateGet((PetscObject)phi->A, &phi->state[0]));
  if (phi->M) PetscCall(PetscObjectStateGet((PetscObject)phi->M, &phi->state[1]));
  PhiRecycledForget(phi, PETSC_FALSE);
  phi->analyzed   = PETSC_TRUE;
  phi->needs_full = PETSC_FALSE;
  phi->scale      = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void PhiPlacePoles(Phi phi, PetscReal scale)
{
  ShiftRelease(&phi->shift);
  phi->scale = scale;
  phi->waste = 0;
}

/* Whether a polynomial method gets by without iterative solves */
PetscBool PhiCanMultiply(Phi phi)
{
  return (PetscBool)(!phi->M || phi->shift.pencil.inverse);
}

/* The probes of the recycled method lie on the real axis, from slow growth on */
static PetscBool CanRecycle(Phi phi, PetscReal h)
{
  const Pencil   *pencil = &phi->shift.pencil;
  const PetscBool known  = (PetscBool)(pencil->growth * h < 2);

  if (phi->pole_type != PHI_POLES_REAL || phi->estimate != PHI_ESTIMATE_SAMPLED || h >= phi->too_long[PHI_RECYCLED])
    return PETSC_FALSE;
  if (phi->max_dim && phi->max_dim < 8) return PETSC_FALSE;
  if (pencil->hermitian) return (PetscBool)(known || phi->requested == PHI_RECYCLED);
  return (PetscBool)(known && !phi->M && pencil->skew * h < 1);
}

/* New basis vectors for a request, corrected by how the last predictions fared */
PetscReal PhiPredictVectors(Phi phi, PhiMethod method, PetscReal h)
{
  const Pencil *pencil = &phi->shift.pencil;
  PetscReal     usual  = method == PHI_RECYCLED ? 2 : 8;

  if (method == PHI_POLYNOMIAL && pencil->entries)
    usual = 5 + 2 * PetscSqrtReal(h * pencil->norm) + h * (pencil->norm / 100 + 2 * pencil->skew);
  return PetscMin(usual * phi->effort[method], 1e9);
}

/* The predicted time of the coming requests; the passes are those over single vectors and over the basis */
static PetscReal Cost(Phi phi, PhiMethod method, PhiOutlook outlook)
{
  const ShiftCosts c       = ShiftGetCosts(&phi->shift);
  const PetscReal  vectors = outlook.requests * PhiPredictVectors(phi, method, outlook.h);
  const PetscReal  setup   = phi->scale > 0 && phi->shift.solvers ? 0 : c.setup;

  if (method == PHI_POLYNOMIAL) return vectors * (c.product + 10 * c.pass + 3e3);
  if (method == PHI_RATIONAL) return setup + vectors * (c.solve + 25 * c.pass + 3e4);
  /* A kept basis has to be built first, and costs passes even when it need not grow */
  return setup + (vectors + (phi->method == PHI_RECYCLED ? 0 : 25)) * (c.apply + 2 * c.product + 50 * c.pass + 1e5) +
         outlook.requests * (50 * c.pass + 2e4);
}

static PetscErrorCode ChooseShifted(Phi phi, PhiOutlook outlook, PhiMethod *method)
{
  Shift          *shift      = &phi->shift;
  const PetscBool recyclable = (PetscBool)(phi->requested != PHI_RATIONAL && CanRecycle(phi, outlook.h));
  const PhiMethod likely     = recyclable ? PHI_RECYCLED : PHI_RATIONAL;

  PetscFunctionBegin;
  PetscCall(ShiftChoose(shift, PetscMax(outlook.requests * PhiPredictVectors(phi, likely, outlook.h), 20),
                        (PetscBool)(likely == PHI_RATIONAL)));
  *method = likely;
  if (phi->requested == PHI_AUTO && recyclable && Cost(phi, PHI_RATIONAL, outlook) < Cost(phi, PHI_RECYCLED, outlook))
    *method = PHI_RATIONAL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChooseMethod(Phi phi, PhiOutlook outlook)
{
  const Pencil   *pencil = &phi->shift.pencil;
  const PetscBool open   = (PetscBool)(phi->requested == PHI_AUTO && phi->shift.requested == PHI_SOLVER_AUTO &&
                                     phi->pole_type == PHI_POLES_REAL && PhiCanMultiply(phi));
  PhiMethod       method = PHI_POLYNOMIAL, shifted = PHI_RATIONAL;

  PetscFunctionBegin;
  if (phi->requested == PHI_POLYNOMIAL) phi->why = "it was asked for";
  else if (!pencil->entries) phi->why = "the operator has no entries to shift and solve with";
  else if (open && outlook.h * pencil->norm < 10) phi->why = "|hA| is small";
  else if (open && outlook.h >= phi->too_long[PHI_RATIONAL]) phi->why = "the rational method converged too slowly";
  else {
    PetscCall(ChooseShifted(phi, outlook, &shifted));
    /* A problem that fits into one space is solved exactly by the rational method, however stiff */
    if (open && pencil->size > 50 && outlook.h < phi->too_long[PHI_POLYNOMIAL] &&
        Cost(phi, PHI_POLYNOMIAL, outlook) < Cost(phi, shifted, outlook))
      phi->why = "|hA| is too small for solves to pay";
    else {
      method = shifted;
      if (phi->requested == shifted) phi->why = "it was asked for";
      else if (shifted == PHI_RECYCLED) phi->why = "the spectrum is near the real axis, and solves are dear";
      else if (CanRecycle(phi, outlook.h)) phi->why = "exact solves are cheap, or the requests are few";
      else phi->why = "a kept basis is not safe, or did not converge, for this operator and these settings";
    }
  }
  phi->method = method;
  PetscCheck(!pencil->singular || (phi->method != PHI_POLYNOMIAL && phi->estimate != PHI_ESTIMATE_PAPER),
             PetscObjectComm((PetscObject)phi), PETSC_ERR_SUP,
             "The polynomial method and the paper's estimate invert M, which has zero rows: use -phi_type rational "
             "-phi_estimate sampled");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The default pole stays until the solves that its misfit has cost would have paid for a new set-up. Tables of poles
  serve times up to their scale: those of RKFIT a wide range, the others a narrow one.
*/
static void ChooseScale(Phi phi, PhiOutlook outlook)
{
  const PetscReal  ratio = phi->scale > 0 ? outlook.h / phi->scale : 0;
  const ShiftCosts c     = ShiftGetCosts(&phi->shift);

  if (phi->pole_type != PHI_POLES_REAL) {
    if (ratio > 1.02 || ratio < (phi->pole_type == PHI_POLES_RKFIT ? 0.05 : 0.3))
      PhiPlacePoles(phi, PetscMin(outlook.reach, 2 * outlook.h));
    return;
  }
  /* A pole that is too far out loses more than one that is too near */
  if (ratio > 0)
    phi->waste += (phi->shift.solves - phi->solves_at_plan) *
                  PetscMax(0, ratio > 1 ? PetscSqrtReal(ratio / 1.5) - 1 : PetscPowReal(4 * ratio, -0.2) - 1);
  phi->solves_at_plan = phi->shift.solves;
  if (ratio < 0.01 || ratio > 30 ||
      (phi->waste * (phi->method == PHI_RECYCLED ? 2 * c.apply : c.solve) > c.setup && outlook.requests > 10))
    PhiPlacePoles(phi, (phi->method == PHI_RECYCLED ? 0.4 : 1) *
                           (ratio > 1 || ratio == 0 ? PetscMin(outlook.reach, 5 * outlook.h) : outlook.h));
}

/* Sets phi->method and phi->scale for the coming calls of PhiEvaluate() */
PetscErrorCode PhiPlan(Phi phi, PhiOutlook outlook)
{
  PetscFunctionBegin;
  PetscCall(PhiAnalyze(phi));
  /* A method that has failed, or was dear, gets another chance in time, since data change */
  for (PhiMethod method = PHI_RATIONAL; method < PHI_METHODS; method++) {
    if (phi->too_long[method] <= outlook.h) phi->too_long[method] *= 1.3;
    if (method != phi->method && phi->effort[method] > 1) phi->effort[method] = PetscPowReal(phi->effort[method], 0.8);
  }
  PetscCall(ChooseMethod(phi, outlook));
  if (phi->method != PHI_POLYNOMIAL) ChooseScale(phi, outlook);
  PetscFunctionReturn(PETSC_SUCCESS);
}
