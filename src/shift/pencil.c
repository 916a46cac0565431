/* Bounds and structure of the pencil, from its row sums and from products with a probe vector */
#include "shift/pencil.h"
#include "sys/sys.h"

/* Per row: the diagonal entry, the sum of moduli, and (A - A^H) z for the probe z */
enum { DIAGONAL, SUM, SKEW, MEASURES };

/* What the rows are searched for; each is a maximum */
enum { NORM, GROWTH, SKEWNESS, NOT_FINITE, NOT_HERMITIAN, ZERO_ROW, NOT_ELLIPTIC, NOT_DIAGONAL, FINDINGS };

static const PetscReal Rounding = 32 * PETSC_MACHINE_EPSILON;

/* A new reference to A, or to its AIJ form */
static PetscErrorCode Adopt(Mat A, PetscBool entries, Mat *B)
{
  PetscBool aij;

  PetscFunctionBegin;
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)A, &aij, MATSEQAIJ, MATMPIAIJ, ""));
  if (entries && !aij) PetscCall(SparseCopy(A, B));
  else PetscCall(PetscObjectReference((PetscObject)(*B = A)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Measure(Mat A, Vec z, Vec v[MEASURES])
{
  PetscFunctionBegin;
  for (PetscInt k = 0; k < MEASURES; k++) PetscCall(VecDuplicate(z, &v[k]));
  PetscCall(MatMultHermitianTranspose(A, z, v[SUM]));
  PetscCall(MatMult(A, z, v[SKEW]));
  PetscCall(VecAXPY(v[SKEW], -1, v[SUM]));
  PetscCall(MatGetDiagonal(A, v[DIAGONAL]));
  PetscCall(SparseRowSums(A, v[SUM]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline void Raise(PetscReal *maximum, PetscReal value)
{
  if (value > *maximum) *maximum = value;
}

static void SearchRow(const PetscScalar a[MEASURES], const PetscScalar m[MEASURES], PetscReal found[FINDINGS])
{
  const PetscReal sum = PetscRealPart(a[SUM]), radius = sum - PetscAbsScalar(a[DIAGONAL]),
                  skew = PetscAbsScalar(a[SKEW]);
  const PetscReal mass = PetscAbsScalar(m[DIAGONAL]), mass_sum = PetscRealPart(m[SUM]);

  if (!(sum + mass_sum <= PETSC_MAX_REAL)) found[NOT_FINITE] = 1;
  if (skew > Rounding * sum || PetscAbsScalar(m[SKEW]) > Rounding * mass_sum || PetscRealPart(m[DIAGONAL]) < 0)
    found[NOT_HERMITIAN] = 1;
  if (radius > 2 * PetscRealPart(a[DIAGONAL]) || PetscRealPart(m[DIAGONAL]) < 0) found[NOT_ELLIPTIC] = 1;
  if (mass_sum > mass) found[NOT_DIAGONAL] = 1;
  if (mass_sum == 0) found[ZERO_ROW] = 1;
  else {
    /* A consistent mass matrix has eigenvalues down to a fraction of its diagonal */
    const PetscReal inverse = mass == mass_sum ? 1 / mass : 8 / PetscMax(mass, Rounding * mass_sum);
    const PetscReal center  = mass > 0 ? PetscRealPart(a[DIAGONAL] * PetscConj(m[DIAGONAL])) / mass : 0;

    Raise(&found[NORM], sum * inverse);
    Raise(&found[GROWTH], (radius - center - Rounding * sum) * inverse);
    Raise(&found[SKEWNESS], (PetscImaginaryPart(m[DIAGONAL]) != 0 ? sum : skew / 2) * inverse);
  }
}

static PetscErrorCode Search(const Vec a[MEASURES], const Vec m[MEASURES], PetscReal found[FINDINGS])
{
  const PetscScalar *left[MEASURES], *right[MEASURES] = {NULL};
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(a[0], &n));
  PetscCall(ExprkGetArrays(MEASURES, a, left));
  PetscCall(ExprkGetArrays(MEASURES, m, right));
  for (PetscInt i = 0; i < n; i++) {
    PetscScalar row[MEASURES], mass[MEASURES] = {1, 1, 0};

    for (PetscInt k = 0; k < MEASURES; k++) {
      row[k] = left[k][i];
      if (right[k]) mass[k] = right[k][i];
    }
    SearchRow(row, mass, found);
  }
  PetscCall(ExprkRestoreArrays(MEASURES, a, left));
  PetscCall(ExprkRestoreArrays(MEASURES, m, right));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, found, FINDINGS, MPIU_REAL, MPIU_MAX, PetscObjectComm((PetscObject)a[0])));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Analyze(Pencil *pencil)
{
  Vec       z, a[MEASURES], m[MEASURES] = {NULL};
  PetscReal found[FINDINGS] = {0};
  MatInfo   info;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(pencil->A, &z, NULL));
  PetscCall(ExprkSetNoise(z, -1, 1));
  PetscCall(Measure(pencil->A, z, a));
  if (pencil->M) PetscCall(Measure(pencil->M, z, m));
  PetscCall(Search(a, m, found));
  PetscCall(MatGetInfo(pencil->A, MAT_GLOBAL_SUM, &info));
  pencil->nonzeros  = info.nz_used;
  pencil->norm      = found[NORM];
  pencil->growth    = found[GROWTH];
  pencil->finite    = (PetscBool)!found[NOT_FINITE];
  pencil->hermitian = (PetscBool)!found[NOT_HERMITIAN];
  pencil->singular  = (PetscBool)(found[ZERO_ROW] > 0);
  pencil->elliptic  = (PetscBool)!found[NOT_ELLIPTIC];
  pencil->skew      = pencil->hermitian ? 0 : found[SKEWNESS];
  if (pencil->M) {
    PetscCall(VecNorm(m[DIAGONAL], NORM_1, &pencil->mass));
    pencil->mass = pencil->mass > 0 ? pencil->mass / pencil->size : 1;
    if (!found[NOT_DIAGONAL] && !pencil->singular) {
      PetscCall(VecReciprocal(m[DIAGONAL]));
      PetscCall(PetscObjectReference((PetscObject)(pencil->inverse = m[DIAGONAL])));
    }
  }
  for (PetscInt k = 0; k < MEASURES; k++) {
    PetscCall(VecDestroy(&a[k]));
    PetscCall(VecDestroy(&m[k]));
  }
  PetscCall(VecDestroy(&z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of an operator without entries nothing is known: its norm and growth are set to the largest real */
PetscErrorCode PencilSetUp(Pencil *pencil, Mat A, Mat M)
{
  PetscBool mass_entries = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PHI_Analyze, A, 0, 0, 0));
  PetscCall(PencilReset(pencil));
  PetscCall(MatGetSize(A, &pencil->size, NULL));
  PetscCall(SparseHasEntries(A, &pencil->entries));
  PetscCall(Adopt(A, pencil->entries, &pencil->A));
  if (M) {
    PetscCall(SparseHasEntries(M, &mass_entries));
    PetscCall(Adopt(M, mass_entries, &pencil->M));
  }
  pencil->entries = (PetscBool)(pencil->entries && mass_entries);
  pencil->finite  = PETSC_TRUE;
  pencil->mass    = 1;
  pencil->norm = pencil->growth = pencil->skew = PETSC_MAX_REAL;
  if (pencil->entries) PetscCall(Analyze(pencil));
  PetscCall(PetscLogEventEnd(PHI_Analyze, A, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PencilReset(Pencil *pencil)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&pencil->A));
  PetscCall(MatDestroy(&pencil->M));
  PetscCall(VecDestroy(&pencil->inverse));
  PetscCall(PetscMemzero(pencil, sizeof(*pencil)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* *Mx is x itself if M = I, and otherwise scratch */
PetscErrorCode PencilMass(const Pencil *pencil, Vec x, Vec scratch, Vec *Mx)
{
  PetscFunctionBegin;
  if (pencil->M) PetscCall(MatMult(pencil->M, x, scratch));
  *Mx = pencil->M ? scratch : x;
  PetscFunctionReturn(PETSC_SUCCESS);
}
