/*
  A request in terms of the reduced pencil. The pinned unknowns are the polynomial z(t) = sum_k z_k t^(k-1)/(k-1)!, with
  z_k = pins b_k. They force the others by -A z - M z', and a jump from b_0 to z(0) kicks those so that M x stays.
*/
#include "phi/phiimpl.h"

static const PetscReal Share = 0.01; /* of the tolerance, that the kick may be wrong by */

/* Two work vectors follow the lifted b_k */
#define Scratch(phi, i) ((phi)->lifted[PHI_MAX_TERMS + 1 + (i)])

/* b_0 without its pinned part, and kicked; NULL if that is zero */
static PetscErrorCode LiftStart(Phi phi, const PhiEvaluation *request, Vec *start)
{
  const Reduction *r = &phi->shift.pencil.reduction;
  Vec              y = phi->lifted[0], jump = Scratch(phi, 0), load = Scratch(phi, 1), b0 = request->b[0];
  PetscReal        size, allowed = PETSC_MAX_REAL;
  PetscBool        ok;

  PetscFunctionBegin;
  *start = b0 ? y : NULL;
  PetscCall(b0 ? VecPointwiseMult(y, b0, r->signs) : VecZeroEntries(y));
  PetscCall(VecPointwiseMult(y, y, r->signs));
  PetscCall(request->b[1] ? VecPointwiseMult(jump, request->b[1], r->pins) : VecZeroEntries(jump));
  if (b0) PetscCall(ExprkCombine(jump, 3, (PetscScalar[3]){1, -1, 1}, (Vec[3]){jump, b0, y}));
  PetscCall(VecNorm(jump, NORM_2, &size));
  for (PetscInt j = 0; j < request->n; j++) allowed = PetscMin(allowed, Share * request->atol[j]);
  if (!(size > allowed)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SparseMultiply(r->given[1], jump, load));
  PetscCall(VecPointwiseMult(load, load, r->signs));
  PetscCall(
      ShiftSolve(&phi->shift, PETSC_INFINITY, 0, PetscMax(allowed / size, Share * request->rtol), &load, &jump, &ok));
  if (!ok)
    PetscCall(
        PhiFail(phi, PHI_DIVERGED_LINEAR_SOLVE,
                "a solve with the mass matrix ended with %s; try other -phi_mass_ksp_* and -phi_mass_pc_* options",
                phi->shift.failure));
  PetscCall(VecAXPY(*start = y, -1, jump));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces the b_k. *lifted says whether the outputs need PhiLower(). */
PetscErrorCode PhiLift(Phi phi, PhiEvaluation *request, PetscBool *lifted)
{
  const Reduction *r = &phi->shift.pencil.reduction;
  Vec             *c = phi->lifted, z = NULL, image, start;
  PetscBool        pending = PETSC_FALSE; /* z holds z_(k+1), which is not zero */

  PetscFunctionBegin;
  *lifted = PETSC_FALSE;
  if (!r->signs) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt k = 0; k < PHI_MAX_TERMS + 3; k++)
    if (!c[k] && (k <= request->p || k > PHI_MAX_TERMS)) PetscCall(VecDuplicate(request->x[0], &c[k]));
  start = request->b[0];
  if (r->pins) PetscCall(LiftStart(phi, request, &start));
  z = Scratch(phi, 0), image = Scratch(phi, 1);
  for (PetscInt k = request->p; k > 0; k--) {
    PetscScalar weights[3] = {1, -1, -1};
    Vec         terms[3]   = {request->b[k]};
    PetscInt    n          = 1;
    PetscReal   norm       = 0;

    if (pending) PetscCall(SparseMultiply(r->given[1], z, c[k]));
    if (pending && request->b[k]) PetscCall(VecAYPX(c[k], -1, request->b[k]));
    else if (pending) weights[0] = -1;
    if (pending) terms[0] = c[k];
    if (request->b[k] && r->pins) PetscCall(VecPointwiseMult(z, request->b[k], r->pins));
    if (request->b[k] && r->pins) PetscCall(VecNorm(z, NORM_INFINITY, &norm));
    pending = (PetscBool)(norm != 0);
    if (pending) {
      PetscCall(SparseMultiply(r->given[0], z, terms[n++] = image));
      *lifted = PETSC_TRUE;
    }
    if (!terms[0]) continue;
    if (n > 1 || terms[0] == c[k]) PetscCall(ExprkCombine(c[k], n, weights, terms));
    PetscCall(VecPointwiseMult(c[k], n > 1 ? c[k] : terms[0], r->signs));
    request->b[k] = c[k];
  }
  request->b[0] = start;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds z(t) to the outputs; `given` is the request as it was before PhiLift() */
PetscErrorCode PhiLower(Phi phi, const PhiEvaluation *given)
{
  PetscFunctionBegin;
  for (PetscInt j = 0; j < given->n; j++) {
    PetscScalar c[PHI_MAX_TERMS], power = 1;
    Vec         terms[PHI_MAX_TERMS], z = Scratch(phi, 0);
    PetscInt    n = 0;

    for (PetscInt k = 1; k <= given->p; power *= given->t[j] / k++)
      if (given->b[k]) c[n] = power, terms[n++] = given->b[k];
    PetscCall(ExprkCombine(z, n, c, terms));
    PetscCall(VecPointwiseMult(z, z, phi->shift.pencil.reduction.pins));
    PetscCall(VecAXPY(given->x[j], 1, z));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
