/* Creating, resetting and destroying a Phi object, setting its operators, and reading its results */
#include "phi/phiimpl.h"

static const PetscReal DefaultTolerance = 1e-8; /* as for SLEPc's MFN */
enum { DEFAULT_MAX_SUBSTEPS = 10000 };          /* ends an evaluation that makes next to no progress */

/*@
  PhiCreate - Creates an object that evaluates linear combinations of phi functions of a matrix

  Collective

  Input Parameter:
. comm - the communicator of the matrix

  Output Parameter:
. phi - the new object

.seealso: `PhiSetOperators()`, `PhiSetFromOptions()`, `PhiSolve()`, `PhiDestroy()`
@*/
PetscErrorCode PhiCreate(MPI_Comm comm, Phi *phi)
{
  Phi p;

  PetscFunctionBegin;
  PetscAssertPointer(phi, 2);
  PetscCall(ExprkInitializePackage());
  PetscCall(PetscHeaderCreate(p, PHI_CLASSID, "Phi", "Phi functions of a matrix", "Phi", comm, PhiDestroy, PhiView));
  p->shift.owner            = (PetscObject)p;
  p->settings.rtol          = DefaultTolerance;
  p->settings.max_it        = DEFAULT_MAX_SUBSTEPS;
  p->settings.degree        = PETSC_DEFAULT;
  p->error_if_not_converged = PETSC_TRUE;
  PetscCall(PhiSetType(p, PHIAUTO));
  *phi = p;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiReset - Frees the operators, the solvers and the basis, and keeps the settings and the counts

  Collective

  Input Parameter:
. phi - the object
@*/
PetscErrorCode PhiReset(Phi phi)
{
  const PhiOps *const *methods;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHI_CLASSID, 1);
  for (PetscInt m = PhiGetMethods(&methods) - 1; m >= 0; m--) {
    if (phi->data[m] && methods[m]->destroy) PetscCall(methods[m]->destroy(&phi->data[m]));
    phi->data[m] = NULL;
  }
  PetscCall(ShiftReset(&phi->shift));
  PetscCall(BasisDestroy(&phi->basis));
  PetscCall(MatDestroy(&phi->A));
  PetscCall(MatDestroy(&phi->M));
  PetscCall(MatDestroy(&phi->hints.P));
  for (PetscInt k = 0; k < 2; k++) PetscCall(FingerprintReset(&phi->fingerprints[k]));
  for (PetscInt i = 0; i < PHI_NUM_WORK; i++) PetscCall(VecDestroy(&phi->work[i]));
  for (PetscInt k = 0; k <= PHI_MAX_TERMS; k++) PetscCall(VecDestroy(&phi->copies[k]));
  for (PetscInt k = 0; k <= PHI_MAX_TERMS; k++) PetscCall(VecDestroy(&phi->lifted[k]));
  for (PetscInt i = 0; i < 2; i++) PetscCall(VecDestroy(&phi->lifting_work[i]));
  PetscCall(VecDestroy(&phi->rounding_sample));
  PetscCall(PetscMemzero(&phi->selection, sizeof(phi->selection)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiDestroy - Destroys the object

  Collective

  Input/Output Parameter:
. phi - the object, or NULL; NULL afterwards
@*/
PetscErrorCode PhiDestroy(Phi *phi)
{
  PetscFunctionBegin;
  if (!*phi) PetscFunctionReturn(PETSC_SUCCESS);
  PetscValidHeaderSpecific(*phi, PHI_CLASSID, 1);
  if (--((PetscObject)*phi)->refct > 0) {
    *phi = NULL;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PhiReset(*phi));
  PetscCall(PoleListDestroy(&(*phi)->settings.poles));
  PetscCall(PetscHeaderDestroy(phi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiSetOperators - Sets the matrices of M x' = -A x + b(t)

  Collective

  Input Parameters:
+ phi - the object
. A   - a square matrix; one without entries, such as a `MATSHELL`, is handled by `PHIPOLYNOMIAL`
- M   - the mass matrix, or NULL for the identity

  Note:
  The matrices are referenced and not copied. A later change to their entries is noticed.
@*/
PetscErrorCode PhiSetOperators(Phi phi, Mat A, Mat M)
{
  PetscInt rows, columns, m, n;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHI_CLASSID, 1);
  PetscValidHeaderSpecific(A, MAT_CLASSID, 2);
  PetscCheckSameComm(phi, 1, A, 2);
  PetscCall(MatGetSize(A, &rows, &columns));
  PetscCall(MatGetSize(M ? M : A, &m, &n));
  PetscCheck(rows == columns && m == rows && n == rows, PetscObjectComm((PetscObject)phi), PETSC_ERR_ARG_SIZ,
             "A is %" PetscInt_FMT " x %" PetscInt_FMT " and M is %" PetscInt_FMT " x %" PetscInt_FMT
             "; they must be square and of one size",
             rows, columns, m, n);
  PetscCall(PetscObjectReference((PetscObject)A));
  PetscCall(PetscObjectReference((PetscObject)M));
  if (phi->A) {
    int changed;

    PetscCall(MatGetLocalSize(A, &m, NULL));
    PetscCall(MatGetLocalSize(phi->A, &n, NULL));
    changed = m != n;
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &changed, 1, MPI_INT, MPI_LOR, PetscObjectComm((PetscObject)phi)));
    if (changed) PetscCall(PhiReset(phi));
  }
  phi->changed[PHI_OPERATOR] = PETSC_TRUE;
  if (M != phi->M || !phi->A) phi->changed[PHI_MASS] = PETSC_TRUE;
  PetscCall(FingerprintReset(&phi->fingerprints[PHI_OPERATOR]));
  if (M != phi->M) PetscCall(FingerprintReset(&phi->fingerprints[PHI_MASS]));
  PetscCall(MatDestroy(&phi->A));
  PetscCall(MatDestroy(&phi->M));
  phi->A = A;
  phi->M = M;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiGetConvergedReason - Gets why the last evaluation ended; a negative reason is a failure

  Not Collective

  Input Parameter:
. phi - the object

  Output Parameter:
. reason - the reason
@*/
PetscErrorCode PhiGetConvergedReason(Phi phi, PhiConvergedReason *reason)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHI_CLASSID, 1);
  *reason = phi->reason;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiGetCounts - Gets the work done since the object was created

  Not Collective

  Input Parameter:
. phi - the object

  Output Parameters (each may be NULL):
+ requests - the evaluations, that is, the linear combinations that were asked for
. vectors  - the basis vectors computed for them
. solves   - shifted solves; a conjugate pair of poles takes one, and so does a preconditioning step of `PHIRECYCLED`
- setups   - factorizations and multigrid hierarchies
@*/
PetscErrorCode PhiGetCounts(Phi phi, PetscInt *requests, PetscInt *vectors, PetscInt *solves, PetscInt *setups)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(phi, PHI_CLASSID, 1);
  if (requests) *requests = phi->evaluations;
  if (vectors) *vectors = phi->vectors;
  if (solves) *solves = phi->shift.solves;
  if (setups) *setups = phi->shift.setups;
  PetscFunctionReturn(PETSC_SUCCESS);
}
