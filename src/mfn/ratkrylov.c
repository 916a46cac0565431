/*
  The MFN type ratkrylov, which passes SLEPc's f(B) b to a Phi object. With t = |alpha| and A = -alpha B / t,
  beta phi_k(alpha B) b = beta t^-k [t^k phi_k(-t A) b], and the bracket is the result of PhiSolve().
*/
#include "mfn/ratkrylov.h"
#include <slepc/private/mfnimpl.h>
#include "dense/dense.h"
#include "phi/phi.h"

typedef struct {
  Phi           phi;
  PetscBool     current;     /* the Phi object has an operator, which the fields below describe */
  PetscObjectId id;          /* the identity of the matrix B */
  Fingerprint   fingerprint; /* the fingerprint of B */
  PetscBool     transposed;  /* the operator was made from the transpose of B */
  PetscScalar   factor;      /* the operator is this multiple of B */
} MFN_RatKrylov;

/* An FNCOMBINE is recognized as a phi function by its values */
static const PetscReal TestPoints[]  = {-7.3, -2.1, 1.3, 3.7}; /* far enough from 0 that no formula for it cancels */
static const PetscReal TestTolerance = 1e-13;                  /* the relative difference that rounding explains */

enum { DEFAULT_NCV = 30 };     /* as for MFNKRYLOV */
enum { DEFAULT_MAX_IT = 100 }; /* as for MFNKRYLOV; it is only reported */

/* The factor on the argument of the exponentials within a function, or 0 if it has none */
static PetscErrorCode FindScale(FN fn, PetscScalar *alpha)
{
  PetscScalar   own, beta, inner[2] = {1, 0};
  PetscBool     leaf, combined;
  FNCombineType how;
  FN            children[2];

  PetscFunctionBegin;
  PetscCall(FNGetScale(fn, &own, &beta));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)fn, &leaf, FNEXP, FNPHI, ""));
  PetscCall(PetscObjectTypeCompare((PetscObject)fn, FNCOMBINE, &combined));
  if (combined) {
    PetscCall(FNCombineGetChildren(fn, &how, &children[0], &children[1]));
    for (PetscInt i = 0; i < 2; i++) PetscCall(FindScale(children[i], &inner[i]));
    if (how == FN_COMBINE_COMPOSE && inner[0] == 0) PetscCall(FNEvaluateDerivative(children[0], 1, &inner[0]));
    if (how == FN_COMBINE_COMPOSE) inner[0] *= inner[1] != 0 ? inner[1] : 1;
    else if (how == FN_COMBINE_ADD) inner[0] = inner[0] != 0 ? inner[0] : inner[1];
    else inner[0] += how == FN_COMBINE_DIVIDE ? -inner[1] : inner[1];
  }
  *alpha = leaf || combined ? own * inner[0] : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the function is beta phi_k(alpha x) for some beta, by its values */
static PetscErrorCode IsPhiFunction(FN fn, PetscInt k, PetscScalar alpha, PetscScalar *beta, PetscBool *same)
{
  PetscFunctionBegin;
  *same = PETSC_TRUE;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(TestPoints) && *same; i++) {
    PetscScalar value, phis[PHI_MAX_INDEX + 1];

    DensePhiScalar(TestPoints[i], k, phis);
    PetscCall(FNEvaluateFunction(fn, TestPoints[i] / alpha, &value));
    if (!i) *beta = value / phis[k];
    *same = (PetscBool)(PetscAbsScalar(value - *beta * phis[k]) <= TestTolerance * PetscAbsScalar(value));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Finds k, alpha and beta such that the MFN's function is beta phi_k(alpha x), or raises an error */
static PetscErrorCode IdentifyFunction(MFN mfn, PetscInt *k, PetscScalar *alpha, PetscScalar *beta)
{
  PetscBool exponential, phi, combined, found;
  FNType    type;

  PetscFunctionBegin;
  PetscCall(FNGetScale(mfn->fn, alpha, beta));
  PetscCall(FNGetType(mfn->fn, &type));
  PetscCall(PetscObjectTypeCompare((PetscObject)mfn->fn, FNEXP, &exponential));
  PetscCall(PetscObjectTypeCompare((PetscObject)mfn->fn, FNPHI, &phi));
  PetscCall(PetscObjectTypeCompare((PetscObject)mfn->fn, FNCOMBINE, &combined));
  *k = 0;
  if (phi) PetscCall(FNPhiGetIndex(mfn->fn, k));
  if (combined) PetscCall(FindScale(mfn->fn, alpha));
  for (found = (PetscBool)(exponential || phi); combined && *alpha != 0 && *k <= PHI_MAX_INDEX; ++*k) {
    PetscCall(IsPhiFunction(mfn->fn, *k, *alpha, beta, &found));
    if (found) break;
  }
  PetscCheck(found && *k <= PHI_MAX_INDEX, PetscObjectComm((PetscObject)mfn), PETSC_ERR_SUP,
             "The MFN type ratkrylov evaluates the exponential and phi_1 to phi_%d, and this function of type %s is "
             "none of them: use -mfn_type krylov",
             PHI_MAX_INDEX, type);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives the Phi object the operator factor * B, or its transpose, unless it has that already */
static PetscErrorCode SetOperator(MFN mfn, PetscScalar factor)
{
  MFN_RatKrylov *r = (MFN_RatKrylov *)mfn->data;
  PetscBool      entries, changed = PETSC_FALSE;
  Mat            A, B;

  PetscFunctionBegin;
  if (r->id != ((PetscObject)mfn->A)->id) PetscCall(FingerprintReset(&r->fingerprint));
  PetscCall(SparseHasEntries(mfn->A, &entries));
  if (entries) PetscCall(FingerprintUpdate(&r->fingerprint, mfn->A, &changed));
  if (r->current && !changed && r->id == ((PetscObject)mfn->A)->id && r->factor == factor &&
      r->transposed == mfn->transpose_solve)
    PetscFunctionReturn(PETSC_SUCCESS);
  if (entries) {
    PetscCall(SparseCopy(mfn->A, &A));
    if (mfn->transpose_solve) {
      PetscCall(MatTranspose(A, MAT_INITIAL_MATRIX, &B));
      PetscCall(MatDestroy(&A));
      A = B;
    }
  } else {
    if (mfn->transpose_solve) PetscCall(MatCreateTranspose(mfn->A, &B));
    else PetscCall(PetscObjectReference((PetscObject)(B = mfn->A)));
    PetscCall(MatCreateComposite(PetscObjectComm((PetscObject)mfn), 1, &B, &A));
    PetscCall(MatDestroy(&B));
  }
  PetscCall(MatScale(A, factor));
  PetscCall(PhiSetOperators(r->phi, A, NULL));
  PetscCall(MatDestroy(&A));
  r->current    = PETSC_TRUE;
  r->id         = ((PetscObject)mfn->A)->id;
  r->factor     = factor;
  r->transposed = mfn->transpose_solve;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Monitor(Phi phi, PetscInt dimension, PetscReal estimate, PetscReal target, void *context)
{
  MFN mfn = (MFN)context;

  PetscFunctionBegin;
  (void)phi;
  (void)dimension;
  (void)target;
  mfn->errest = estimate / mfn->bnorm;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MFNSolve_RatKrylov(MFN mfn, Vec b, Vec x)
{
  MFN_RatKrylov     *r                         = (MFN_RatKrylov *)mfn->data;
  Phi                phi                       = r->phi;
  Vec                inputs[PHI_MAX_INDEX + 1] = {NULL};
  PetscScalar        alpha, beta;
  PetscReal          t;
  PetscInt           k;
  PhiConvergedReason reason;

  PetscFunctionBegin;
  PetscCall(IdentifyFunction(mfn, &k, &alpha, &beta));
  t           = PetscAbsScalar(alpha);
  mfn->its    = 1; /* SLEPc counts restarts */
  mfn->reason = MFN_CONVERGED_TOL;
  PetscCall(SetOperator(mfn, -alpha / t));
  PhiSetDefaults(phi, mfn->tol, mfn->ncv);
  inputs[k] = b;
  PetscCall(PhiSetErrorIfNotConverged(phi, mfn->errorifnotconverged));
  PetscCall(PhiSolve(phi, k, inputs, 1, &t, &x));
  PetscCall(VecScale(x, beta / PetscPowRealInt(t, k)));
  PetscCall(PhiGetConvergedReason(phi, &reason));
  if (reason < 0) mfn->reason = reason == PHI_DIVERGED_ITS ? MFN_DIVERGED_ITS : MFN_DIVERGED_BREAKDOWN;
  PetscCall(MFNMonitor(mfn, mfn->its, mfn->errest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode InheritOptions(MFN mfn)
{
  Phi phi = ((MFN_RatKrylov *)mfn->data)->phi;

  PetscFunctionBegin;
  PetscCall(PetscObjectSetOptions((PetscObject)phi, ((PetscObject)mfn)->options));
  PetscCall(PhiSetOptionsPrefix(phi, ((PetscObject)mfn)->prefix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* SLEPc's types always build ncv vectors, and programs have come to rely on the accuracy that gives to easy problems */
static PetscErrorCode MFNSetUp_RatKrylov(MFN mfn)
{
  PetscInt size;

  PetscFunctionBegin;
  PetscCall(InheritOptions(mfn));
  PetscCall(MatGetSize(mfn->A, &size, NULL));
  if (mfn->ncv <= 0) mfn->ncv = PetscMin(DEFAULT_NCV, size);
  if (mfn->max_it <= 0) mfn->max_it = DEFAULT_MAX_IT;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MFNSetFromOptions_RatKrylov(MFN mfn, ExprkOptionItems PetscOptionsObject)
{
  PetscFunctionBegin;
  (void)PetscOptionsObject;
  PetscCall(InheritOptions(mfn));
  PetscCall(PhiSetFromOptions(((MFN_RatKrylov *)mfn->data)->phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MFNView_RatKrylov(MFN mfn, PetscViewer viewer)
{
  PetscFunctionBegin;
  PetscCall(PhiView(((MFN_RatKrylov *)mfn->data)->phi, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MFNReset_RatKrylov(MFN mfn)
{
  MFN_RatKrylov *r = (MFN_RatKrylov *)mfn->data;

  PetscFunctionBegin;
  r->current = PETSC_FALSE;
  PetscCall(FingerprintReset(&r->fingerprint));
  PetscCall(PhiReset(r->phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MFNDestroy_RatKrylov(MFN mfn)
{
  PetscFunctionBegin;
  PetscCall(FingerprintReset(&((MFN_RatKrylov *)mfn->data)->fingerprint));
  PetscCall(PhiDestroy(&((MFN_RatKrylov *)mfn->data)->phi));
  PetscCall(PetscFree(mfn->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*MC
  MFNRATKRYLOV - The exponential and the phi functions of a matrix, by a `Phi` object

  Options Database: the -phi_* options of `PhiSetFromOptions()`, under the prefix of the MFN

  Note:
  The tolerance of the MFN is relative to the result. Its ncv is the least dimension of a polynomial space.
M*/
PetscErrorCode MFNCreate_RatKrylov(MFN mfn)
{
  MFN_RatKrylov *r;

  PetscFunctionBegin;
  PetscCall(PetscNew(&r));
  mfn->data = r;
  PetscCall(PhiCreate(PetscObjectComm((PetscObject)mfn), &r->phi));
  PetscCall(PhiSetMonitor(r->phi, Monitor, mfn));
  mfn->ops->solve          = MFNSolve_RatKrylov;
  mfn->ops->setup          = MFNSetUp_RatKrylov;
  mfn->ops->setfromoptions = MFNSetFromOptions_RatKrylov;
  mfn->ops->view           = MFNView_RatKrylov;
  mfn->ops->reset          = MFNReset_RatKrylov;
  mfn->ops->destroy        = MFNDestroy_RatKrylov;
  PetscFunctionReturn(PETSC_SUCCESS);
}
