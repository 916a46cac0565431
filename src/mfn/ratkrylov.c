/* SLEPc's MFN on the Phi object: beta phi_k(alpha B) b is beta t^-k times the output at t = |alpha| for A = -alpha B / t */
#include "mfn/ratkrylov.h"
#include <slepc/private/mfnimpl.h>
#include "phi/phiimpl.h"

typedef struct {
  Phi              phi;
  PetscBool        current, transposed; /* what the Phi object's operator was made from */
  PetscScalar      factor;
  PetscObjectId    id;
  PetscObjectState state;
} MFN_RatKrylov;

/* The k of phi_k, and the factors, if the function is one. A combined function is compared by its values. */
static PetscErrorCode Identify(MFN mfn, PetscInt *k, PetscScalar *alpha, PetscScalar *beta)
{
  const PetscReal points[] = {-7.3, -2.1, 1.3, 3.7};
  PetscBool       exponential, phi, combined;
  FNType          type;

  PetscFunctionBegin;
  PetscCall(FNGetScale(mfn->fn, alpha, beta));
  PetscCall(FNGetType(mfn->fn, &type));
  PetscCall(PetscObjectTypeCompare((PetscObject)mfn->fn, FNEXP, &exponential));
  PetscCall(PetscObjectTypeCompare((PetscObject)mfn->fn, FNPHI, &phi));
  PetscCall(PetscObjectTypeCompare((PetscObject)mfn->fn, FNCOMBINE, &combined));
  *k = exponential || combined ? 0 : PHI_MAX_INDEX + 1;
  if (phi) PetscCall(FNPhiGetIndex(mfn->fn, k));
  for (; combined && *k <= PHI_MAX_INDEX; ++*k) {
    PetscInt agree = 0;

    for (PetscInt i = 0; i < 4; i++) {
      PetscScalar value, phis[PHI_MAX_INDEX + 1];

      DensePhiScalar(points[i], *k, phis);
      PetscCall(FNEvaluateFunction(mfn->fn, points[i] / *alpha, &value));
      agree += PetscAbsScalar(value - *beta * phis[*k]) <= 1e-13 * PetscAbsScalar(value);
    }
    if (agree == 4) break;
  }
  PetscCheck(*k <= PHI_MAX_INDEX, PetscObjectComm((PetscObject)mfn), PETSC_ERR_SUP,
             "The MFN type ratkrylov evaluates the exponential and phi_1 to phi_%d, and this function of type %s is "
             "none of them: use -mfn_type krylov",
             PHI_MAX_INDEX, type);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetOperator(MFN mfn, PetscScalar factor)
{
  MFN_RatKrylov   *r = (MFN_RatKrylov *)mfn->data;
  PetscObjectState state;
  PetscBool        entries;
  Mat              A, B;

  PetscFunctionBegin;
  PetscCall(PetscObjectStateGet((PetscObject)mfn->A, &state));
  if (r->current && r->id == ((PetscObject)mfn->A)->id && r->state == state && r->factor == factor &&
      r->transposed == mfn->transpose_solve)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SparseHasEntries(mfn->A, &entries));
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
  PetscCall(PetscObjectStateGet((PetscObject)mfn->A, &r->state));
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
  (void)phi, (void)dimension, (void)target;
  mfn->errest = estimate / mfn->bnorm;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MFNSolve_RatKrylov(MFN mfn, Vec b, Vec x)
{
  MFN_RatKrylov *r                         = (MFN_RatKrylov *)mfn->data;
  Phi            phi                       = r->phi;
  Vec            inputs[PHI_MAX_INDEX + 1] = {NULL};
  PetscScalar    alpha, beta;
  PetscReal      t;
  PetscInt       k;

  PetscFunctionBegin;
  PetscCall(Identify(mfn, &k, &alpha, &beta));
  t           = PetscAbsScalar(alpha);
  mfn->its    = 1; /* SLEPc counts restarts */
  mfn->reason = MFN_CONVERGED_TOL;
  PetscCall(SetOperator(mfn, -alpha / t));
  if (!phi->tolerance_set) phi->rtol = mfn->tol;
  inputs[k] = b;
  PetscCall(PhiSetErrorIfNotConverged(phi, mfn->errorifnotconverged));
  PetscCall(PhiSolve(phi, k, inputs, 1, &t, &x));
  PetscCall(VecScale(x, beta / PetscPowRealInt(t, k)));
  if (phi->reason < 0) mfn->reason = phi->reason == PHI_DIVERGED_ITS ? MFN_DIVERGED_ITS : MFN_DIVERGED_BREAKDOWN;
  PetscCall(MFNMonitor(mfn, mfn->its, mfn->errest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ShareOptions(MFN mfn)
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
  Phi      phi = ((MFN_RatKrylov *)mfn->data)->phi;
  PetscInt size;

  PetscFunctionBegin;
  PetscCall(ShareOptions(mfn));
  PetscCall(MatGetSize(mfn->A, &size, NULL));
  if (mfn->ncv <= 0) mfn->ncv = PetscMin(30, size);
  if (mfn->max_it <= 0) mfn->max_it = 100;
  phi->least_products = mfn->ncv;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MFNSetFromOptions_RatKrylov(MFN mfn, ExprkOptionItems PetscOptionsObject)
{
  PetscFunctionBegin;
  (void)PetscOptionsObject;
  PetscCall(ShareOptions(mfn));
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
  PetscCall(PhiReset(r->phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MFNDestroy_RatKrylov(MFN mfn)
{
  PetscFunctionBegin;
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
