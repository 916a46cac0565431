/* Setting up and resetting a pencil, and forming its shifted matrices xi M + A */
#include "shift/pencil.h"

/* *B is a new reference to A, or a copy in AIJ format if A has entries in another. A may be NULL. */
static PetscErrorCode ReferenceAsAIJ(Mat A, PetscBool *entries, Mat *B)
{
  PetscBool aij = PETSC_TRUE;

  PetscFunctionBegin;
  *entries = PETSC_TRUE;
  if (A) PetscCall(SparseHasEntries(A, entries));
  if (A) PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)A, &aij, MATSEQAIJ, MATMPIAIJ, ""));
  if (*entries && !aij) PetscCall(SparseCopy(A, B));
  else PetscCall(PetscObjectReference((PetscObject)(*B = A)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Releases the matrices, and with mass_too the data on M. The packed copy of A stays if A is the matrix `kept`. */
static PetscErrorCode ReleaseMatrices(Pencil *pencil, Mat kept, PetscBool mass_too)
{
  PetscFunctionBegin;
  if (pencil->A != kept) PetscCall(SparseUnpack(pencil->A));
  if (mass_too) PetscCall(SparseUnpack(pencil->M));
  PetscCall(MatDestroy(&pencil->A));
  PetscCall(MatDestroy(&pencil->M));
  PetscCall(MatDestroy(&pencil->P));
  PetscCall(VecDestroy(&pencil->mass_inverse));
  if (mass_too) PetscCall(VecDestroy(&pencil->probe_product));
  for (PetscInt k = 0; k < PENCIL_ROW_FIELDS && mass_too; k++) PetscCall(VecDestroy(&pencil->mass_rows[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Matrices of one pattern pack alike, so only the first is packed to find the cost */
static PetscErrorCode SetPackedCostRatio(Pencil *pencil, const Pencil *before)
{
  Packed packed = NULL;

  PetscFunctionBegin;
  if (before->packed_cost_ratio > 0 && pencil->assembled && pencil->nonzeros == before->nonzeros)
    pencil->packed_cost_ratio = before->packed_cost_ratio;
  else if (pencil->assembled) PetscCall(SparsePack(pencil->A, &packed));
  if (packed) pencil->packed_cost_ratio = PackedCost(packed) / PencilProductCost(pencil);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the matrices, reduces them and analyzes them. With same_mass, the data on M are kept. */
PetscErrorCode PencilSetUp(Pencil *pencil, Mat A, Mat M, PencilHints hints, PetscBool same_mass)
{
  const Pencil before = *pencil;
  PetscBool    entries[2];
  PetscMPIInt  ranks;
  Pencil       next;
  Mat          X[2];

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PHI_Analyze, A, 0, 0, 0));
  PetscCall(ReferenceAsAIJ(A, &entries[0], &X[0]));
  PetscCall(ReferenceAsAIJ(M, &entries[1], &X[1]));
  if (M && entries[0] && entries[1])
    PetscCall(ReductionApply(&pencil->reduction, &X[0], &X[1], hints.exclusive ? pencil->A : NULL,
                             same_mass ? pencil->M : NULL, &same_mass));
  else {
    if (pencil->reduction.signs) same_mass = PETSC_FALSE;
    PetscCall(ReductionReset(&pencil->reduction));
  }
  PetscCall(ReleaseMatrices(pencil, hints.exclusive ? X[0] : NULL, (PetscBool)!same_mass));
  PetscCallMPI(MPI_Comm_size(PetscObjectComm((PetscObject)A), &ranks));
  next = (Pencil){.A             = X[0],
                  .M             = X[1],
                  .P             = entries[0] ? X[0] : hints.P,
                  .reduction     = pencil->reduction,
                  .probe         = pencil->probe,
                  .probe_product = pencil->probe_product,
                  .ranks         = ranks,
                  .callback_cost = hints.callback_cost};
  PetscCall(PetscArraycpy(next.mass_rows, pencil->mass_rows, PENCIL_ROW_FIELDS));
  *pencil           = next;
  pencil->assembled = (PetscBool)(entries[0] && entries[1]);
  pencil->solvable  = (PetscBool)(pencil->P && entries[1]);
  PetscCall(PetscObjectReference((PetscObject)pencil->P));
  PetscCall(MatGetSize(A, &pencil->size, NULL));
  if (!hints.exclusive) PetscCall(SparseUnpack(X[0]));
  if (!same_mass && !hints.exclusive) PetscCall(SparseUnpack(X[1]));
  PetscCall(PencilAnalyze(pencil));
  PetscCall(SetPackedCostRatio(pencil, &before));
  if (hints.singular_mass) {
    pencil->singular_mass = PETSC_TRUE;
    pencil->change        = PETSC_MAX_REAL;
  }
  pencil->second_order = hints.second_order;
  /* The row sums of a second-order system are the squares of its frequencies */
  if (hints.second_order) pencil->balanced_radius = pencil->radius = PetscSqrtReal(pencil->radius);
  PetscCall(PetscLogEventEnd(PHI_Analyze, A, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PencilReset(Pencil *pencil)
{
  PetscFunctionBegin;
  PetscCall(ReleaseMatrices(pencil, NULL, PETSC_TRUE));
  PetscCall(ReductionReset(&pencil->reduction));
  PetscCall(VecDestroy(&pencil->probe));
  PetscCall(PetscMemzero(pencil, sizeof(*pencil)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* *Mx = M x. It is x itself if M is the identity, and otherwise scratch. */
PetscErrorCode PencilMultMass(const Pencil *pencil, Vec x, Vec scratch, Vec *Mx)
{
  PetscFunctionBegin;
  if (pencil->M) PetscCall(SparseMultiply(pencil->M, x, scratch));
  *Mx = pencil->M ? scratch : x;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* K = xi M + P, as an assembled matrix */
PetscErrorCode PencilShifted(const Pencil *pencil, PetscScalar xi, Mat *K)
{
  PetscFunctionBegin;
  if (pencil->P == pencil->M) PetscCall(SparseSum(1 + xi, pencil->P, 0, NULL, K));
  else PetscCall(SparseSum(1, pencil->P, xi, pencil->M, K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  Mat                  A, M;
  PetscScalar          xi;
  PencilShiftedMultFn *multiply;
} ShiftedContext;

static PetscErrorCode ShiftedMult(Mat K, Vec x, Vec y)
{
  ShiftedContext *s;
  PetscBool       done = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(K, &s));
  if (s->multiply) PetscCall(s->multiply(s->A, s->xi, x, y, &done));
  if (done) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SparseMultiply(s->M ? s->M : s->A, x, y));
  PetscCall(s->M ? VecScale(y, s->xi) : VecAXPY(y, s->xi, x));
  if (s->M) PetscCall(MatMultAdd(s->A, x, y, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ShiftedDestroy(Mat K)
{
  ShiftedContext *s;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(K, &s));
  PetscCall(MatDestroy(&s->A));
  PetscCall(MatDestroy(&s->M));
  PetscCall(PetscFree(s));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* K = xi M + A, as a shell matrix; MATCOMPOSITE would not do, since it cannot be shifted */
PetscErrorCode PencilShiftedShell(const Pencil *pencil, PetscScalar xi, Mat *K)
{
  ShiftedContext *s;
  PetscInt        n;

  PetscFunctionBegin;
  PetscCall(PetscNew(&s));
  *s = (ShiftedContext){pencil->A, pencil->M, xi, NULL};
  PetscCall(PetscObjectQueryFunction((PetscObject)s->A, PENCIL_SHIFTED_MULT, &s->multiply));
  PetscCall(PetscObjectReference((PetscObject)s->A));
  PetscCall(PetscObjectReference((PetscObject)s->M));
  PetscCall(MatGetLocalSize(s->A, &n, NULL));
  PetscCall(MatCreateShell(PetscObjectComm((PetscObject)s->A), n, n, pencil->size, pencil->size, s, K));
  PetscCall(MatShellSetOperation(*K, MATOP_MULT, ExprkMatOperation(ShiftedMult)));
  PetscCall(MatShellSetOperation(*K, MATOP_DESTROY, ExprkMatOperation(ShiftedDestroy)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
