/*
  The lifting of Dirichlet values, which restates an evaluation for the reduced pencil of shift/reduce.c.

  A Dirichlet row reads 0 = -a_ii x_i + b_i(t). So these unknowns are the polynomial z(t) = sum_k z_k t^(k-1)/(k-1)!,
  with z_k = diag(1/a_ii) b_k, and y = x - z solves the reduced problem with the extra forcing -A z - M z'. If b_0
  differs from z(0) in those rows, the other unknowns jump at t = 0 so that M x is continuous.
*/
#include "phi/phiimpl.h"

static const PetscReal JumpToleranceFraction = 0.01; /* keeps the error of the initial jump negligible */

/* Sets *start to y(0), after the jump; NULL stands for zero */
static PetscErrorCode LiftInitialValue(Phi phi, const PhiEvaluation *eval, Vec *start)
{
  const Reduction *r = &phi->shift.pencil.reduction;
  Vec              y = phi->lifted[0], jump = phi->lifting_work[0], rhs = phi->lifting_work[1], b0 = eval->b[0];
  PetscReal        size, atol = PETSC_MAX_REAL, rtol;
  PetscBool        ok;

  PetscFunctionBegin;
  *start = b0 ? y : NULL;
  PetscCall(b0 ? VecPointwiseMult(y, b0, r->signs) : VecZeroEntries(y));
  PetscCall(VecPointwiseMult(y, y, r->signs));
  PetscCall(eval->b[1] ? VecPointwiseMult(jump, eval->b[1], r->dirichlet_inverse) : VecZeroEntries(jump));
  if (b0) PetscCall(ExprkCombine(jump, 3, (PetscScalar[3]){1, -1, 1}, (Vec[3]){jump, b0, y}));
  PetscCall(VecNorm(jump, NORM_2, &size));
  for (PetscInt j = 0; j < eval->n; j++) atol = PetscMin(atol, JumpToleranceFraction * eval->atol[j]);
  if (!(size > atol)) PetscFunctionReturn(PETSC_SUCCESS);
  rtol = PetscMax(atol / size, JumpToleranceFraction * eval->rtol);
  PetscCall(SparseMultiply(r->original_M, jump, rhs));
  PetscCall(VecPointwiseMult(rhs, rhs, r->signs));
  PetscCall(ShiftSolve(&phi->shift, PETSC_INFINITY, 0, rtol, &rhs, &jump, &ok));
  if (!ok)
    PetscCall(
        PhiFail(phi, PHI_DIVERGED_LINEAR_SOLVE,
                "a solve with the mass matrix ended with %s; try other -phi_mass_ksp_* and -phi_mass_pc_* options",
                phi->shift.failure));
  PetscCall(VecAXPY(y, -1, jump));
  *start = y;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces b_k with signs (b_k - A z_k - M z_(k+1)). If z is *nonzero, the outputs need PhiAddLifting(). */
PetscErrorCode PhiSubtractLifting(Phi phi, PhiEvaluation *eval, PetscBool *nonzero)
{
  const Reduction *r      = &phi->shift.pencil.reduction;
  Vec             *lifted = phi->lifted, z, Az, start = eval->b[0];
  PetscBool        have_z = PETSC_FALSE; /* z holds the last z_k, which is not zero */

  PetscFunctionBegin;
  *nonzero = PETSC_FALSE;
  if (!r->signs) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt k = 0; k <= eval->p; k++)
    if (!lifted[k]) PetscCall(VecDuplicate(eval->x[0], &lifted[k]));
  for (PetscInt i = 0; i < 2; i++)
    if (!phi->lifting_work[i]) PetscCall(VecDuplicate(eval->x[0], &phi->lifting_work[i]));
  if (r->dirichlet_inverse) PetscCall(LiftInitialValue(phi, eval, &start));
  z  = phi->lifting_work[0];
  Az = phi->lifting_work[1];
  for (PetscInt k = eval->p; k > 0; k--) {
    PetscScalar weights[2] = {1, -1};
    Vec         terms[2]   = {eval->b[k], Az};
    PetscReal   norm       = 0;

    if (have_z) {
      PetscCall(SparseMultiply(r->original_M, z, lifted[k]));
      if (eval->b[k]) PetscCall(VecAYPX(lifted[k], -1, eval->b[k]));
      else weights[0] = -1;
      terms[0] = lifted[k];
    }
    if (eval->b[k] && r->dirichlet_inverse) {
      PetscCall(VecPointwiseMult(z, eval->b[k], r->dirichlet_inverse));
      PetscCall(VecNorm(z, NORM_INFINITY, &norm));
    }
    have_z = (PetscBool)(norm != 0);
    if (have_z) {
      PetscCall(SparseMultiply(r->original_A, z, Az));
      *nonzero = PETSC_TRUE;
    }
    if (!terms[0]) continue;
    if (have_z || terms[0] == lifted[k]) PetscCall(ExprkCombine(lifted[k], have_z ? 2 : 1, weights, terms));
    PetscCall(VecPointwiseMult(lifted[k], have_z ? lifted[k] : terms[0], r->signs));
    eval->b[k] = lifted[k];
  }
  eval->b[0] = start;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds z(t) to the outputs; `original` is the evaluation as it was before PhiSubtractLifting() */
PetscErrorCode PhiAddLifting(Phi phi, const PhiEvaluation *original)
{
  PetscFunctionBegin;
  for (PetscInt j = 0; j < original->n; j++) {
    PetscScalar c[PHI_MAX_TERMS], power = 1;
    Vec         terms[PHI_MAX_TERMS], z = phi->lifting_work[0];
    PetscInt    n = 0;

    for (PetscInt k = 1; k <= original->p; k++) {
      if (original->b[k]) {
        c[n]       = power;
        terms[n++] = original->b[k];
      }
      power *= original->t[j] / k;
    }
    PetscCall(ExprkCombine(z, n, c, terms));
    PetscCall(VecPointwiseMult(z, z, phi->shift.pencil.reduction.dirichlet_inverse));
    PetscCall(VecAXPY(original->x[j], 1, z));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
