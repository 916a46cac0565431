/* Bounds and structure of the pencil, from its row sums and from products with a probe vector */
#include "shift/pencil.h"

enum { DIAGONAL = PENCIL_DIAGONAL, SUM = PENCIL_SUM, IMAGE = PENCIL_IMAGE, SKEW = PENCIL_SKEW, MEASURES };

/* What the rows are searched for; each is a maximum */
enum {
  NORM,
  RADIUS,
  TOP,
  GROWTH,
  SKEWNESS,
  CHANGE,
  NOT_FINITE,
  NOT_HERMITIAN,
  MASS_NOT_HERMITIAN,
  ZERO_ROW,
  NOT_ELLIPTIC,
  NOT_DIAGONAL,
  FINDINGS
};

static const PetscReal Rounding = 32 * PETSC_MACHINE_EPSILON;
static const PetscReal LeastMass =
    0.125;                              /* a consistent mass matrix has eigenvalues down to this part of its diagonal */
static const PetscReal Dominance   = 2; /* multigrid copes with couplings up to this many times the diagonal */
static const PetscReal ShellRadius = 3; /* the largest eigenvalue over the typical one, which is all that noise shows */
static const PetscReal ShellRow    = 20; /* the entries that a row of a shell is taken to cost */

static PetscErrorCode Measure(Mat A, Vec z, Vec v[MEASURES])
{
  PetscFunctionBegin;
  for (PetscInt k = 0; k < MEASURES; k++) PetscCall(VecDuplicate(z, &v[k]));
  PetscCall(MatMultHermitianTranspose(A, z, v[SKEW]));
  PetscCall(MatMult(A, z, v[IMAGE]));
  PetscCall(VecAYPX(v[SKEW], -1, v[IMAGE]));
  PetscCall(MatGetDiagonal(A, v[DIAGONAL]));
  PetscCall(SparseRowSums(A, v[SUM]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline void Raise(PetscReal *maximum, PetscReal value)
{
  if (value > *maximum) *maximum = value;
}

static inline void SearchRow(const PetscScalar a[MEASURES], const PetscScalar m[MEASURES], PetscScalar before,
                             PetscReal found[FINDINGS])
{
  const PetscReal sum = PetscRealPart(a[SUM]), radius = sum - PetscAbsScalar(a[DIAGONAL]),
                  skew = PetscAbsScalar(a[SKEW]);
  const PetscReal mass = PetscAbsScalar(m[DIAGONAL]), mass_sum = PetscRealPart(m[SUM]);

  if (!(sum + mass_sum <= PETSC_MAX_REAL)) found[NOT_FINITE] = 1;
  if (skew > Rounding * sum) found[NOT_HERMITIAN] = 1;
  if (PetscAbsScalar(m[SKEW]) > Rounding * mass_sum || PetscRealPart(m[DIAGONAL]) < 0) found[MASS_NOT_HERMITIAN] = 1;
  if (radius > Dominance * PetscRealPart(a[DIAGONAL])) found[NOT_ELLIPTIC] = 1;
  if (mass_sum > mass) found[NOT_DIAGONAL] = 1;
  if (mass_sum == 0) found[ZERO_ROW] = 1;
  else {
    const PetscReal typical = 1 / PetscMax(mass, Rounding * mass_sum);
    const PetscReal inverse = mass == mass_sum ? typical : typical / LeastMass;
    const PetscReal center  = PetscRealPart(a[DIAGONAL] * PetscConj(m[DIAGONAL])) * typical;

    Raise(&found[NORM], sum * inverse);
    Raise(&found[RADIUS], sum * typical);
    Raise(&found[TOP], sum / mass_sum);
    Raise(&found[GROWTH], (radius - center - Rounding * sum) * inverse);
    Raise(&found[SKEWNESS], (PetscImaginaryPart(m[DIAGONAL]) != 0 ? sum : skew / 2) * inverse);
    Raise(&found[CHANGE], PetscAbsScalar(a[IMAGE] - before) * typical);
  }
}

static PetscErrorCode Search(const Vec a[MEASURES], const Vec m[MEASURES], Vec image, PetscReal found[FINDINGS])
{
  const PetscScalar *left[MEASURES], *right[MEASURES] = {NULL}, *before;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(a[0], &n));
  PetscCall(ExprkGetArrays(MEASURES, a, left));
  PetscCall(ExprkGetArrays(MEASURES, m, right));
  PetscCall(ExprkGetArrays(1, &image, &before));
  for (PetscInt i = 0; i < n; i++) {
    PetscScalar row[MEASURES], mass[MEASURES] = {1, 1, 0, 0};

    for (PetscInt k = 0; k < MEASURES; k++) {
      row[k] = left[k][i];
      if (right[k]) mass[k] = right[k][i];
    }
    SearchRow(row, mass, before ? before[i] : 0, found);
  }
  PetscCall(ExprkRestoreArrays(1, &image, &before));
  PetscCall(ExprkRestoreArrays(MEASURES, a, left));
  PetscCall(ExprkRestoreArrays(MEASURES, m, right));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, found, FINDINGS, MPIU_REAL, MPIU_MAX, PetscObjectComm((PetscObject)a[0])));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What conserves its total, as a Markov chain or upwinding does, shows by its columns that nothing grows */
static PetscErrorCode BoundByColumns(Pencil *pencil, Vec scratch[2])
{
  PetscBool positive;
  PetscReal least;

  PetscFunctionBegin;
  PetscCall(SparseHasPositiveCoupling(pencil->A, &positive));
  if (positive) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecSet(scratch[0], 1));
  PetscCall(MatMultTranspose(pencil->A, scratch[0], scratch[1]));
  PetscCall(VecMin(scratch[1], NULL, &least));
  pencil->growth = PetscMin(pencil->growth, PetscMax(-least - Rounding * pencil->norm, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Nonzeros(Mat A, PetscReal *nonzeros)
{
  MatInfo info;

  PetscFunctionBegin;
  PetscCall(MatGetInfo(A, MAT_GLOBAL_SUM, &info));
  *nonzeros = info.nz_used;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* VecNorm() would call asum, whose order of summation, and so the last digit, depends on the address in OpenBLAS */
static PetscErrorCode SumModuli(Vec x, Vec scratch, PetscReal *sum)
{
  PetscScalar total;

  PetscFunctionBegin;
  PetscCall(VecPointwiseMaxAbs(scratch, x, x));
  PetscCall(VecSum(scratch, &total));
  *sum = PetscRealPart(total);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AnalyzeEntries(Pencil *pencil)
{
  Vec       a[MEASURES], *m = pencil->measures;
  PetscReal found[FINDINGS] = {0};

  PetscFunctionBegin;
  PetscCall(Measure(pencil->P, pencil->probe, a));
  if (pencil->M && !m[0]) PetscCall(Measure(pencil->M, pencil->probe, m));
  PetscCall(Search(a, m, pencil->image, found));
  PetscCall(Nonzeros(pencil->P, &pencil->nonzeros));
  pencil->norm           = found[NORM];
  pencil->radius         = found[RADIUS];
  pencil->top            = found[TOP];
  pencil->growth         = found[GROWTH];
  pencil->finite         = (PetscBool)!found[NOT_FINITE];
  pencil->mass_hermitian = (PetscBool)!found[MASS_NOT_HERMITIAN];
  pencil->hermitian      = (PetscBool)(!found[NOT_HERMITIAN] && pencil->mass_hermitian);
  pencil->singular       = (PetscBool)(found[ZERO_ROW] > 0);
  pencil->lumped         = (PetscBool)(!found[NOT_DIAGONAL] && !pencil->singular);
  pencil->elliptic       = (PetscBool)!found[NOT_ELLIPTIC];
  pencil->skew           = pencil->hermitian ? 0 : found[SKEWNESS];

  if (pencil->image && !pencil->singular) pencil->change = found[CHANGE];
  PetscCall(VecDestroy(&pencil->image));
  PetscCall(PetscObjectReference((PetscObject)(pencil->image = a[IMAGE])));
  if (pencil->M) {
    PetscCall(Nonzeros(pencil->M, &pencil->mass_nonzeros));
    PetscCall(SumModuli(m[DIAGONAL], a[SKEW], &pencil->mass));
    pencil->mass = pencil->mass > 0 ? pencil->mass / pencil->size : 1;
  } else if (pencil->entries && !pencil->hermitian && pencil->growth > 0)
    PetscCall(BoundByColumns(pencil, (Vec[2]){a[DIAGONAL], a[SKEW]}));
  if (pencil->M && pencil->lumped) {
    PetscCall(VecDuplicate(m[DIAGONAL], &pencil->inverse));
    PetscCall(VecCopy(m[DIAGONAL], pencil->inverse));
    PetscCall(VecReciprocal(pencil->inverse));
  }
  pencil->rate = pencil->radius, pencil->frequency = pencil->entries ? pencil->skew : 0;
  if (pencil->lumped && pencil->finite && !pencil->hermitian && !pencil->elliptic)
    PetscCall(PencilBalance(pencil, (Vec[3]){a[SUM], a[DIAGONAL], a[SKEW]}));
  for (PetscInt k = 0; k < MEASURES; k++) PetscCall(VecDestroy(&a[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Products are all that a shell gives */
static PetscErrorCode AnalyzeShells(Pencil *pencil)
{
  PetscReal norm, image, least = 1;
  Vec       y;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(pencil->probe, &y));
  PetscCall(VecNorm(pencil->probe, NORM_2, &norm));
  pencil->nonzeros = ShellRow * pencil->size;
  pencil->lumped   = (PetscBool)!pencil->M;
  if (pencil->M) {
    PetscCall(MatMult(pencil->M, pencil->probe, y));
    PetscCall(VecNorm(y, NORM_2, &image));
    PetscCall(VecAbs(y));
    PetscCall(VecMin(y, NULL, &least));
    pencil->mass          = image > 0 ? image / norm : 1;
    pencil->mass_nonzeros = pencil->nonzeros;
  }
  pencil->singular = (PetscBool)(least == 0);
  PetscCall(MatMult(pencil->A, pencil->probe, y));
  PetscCall(VecNorm(y, NORM_2, &image));
  pencil->rate = pencil->radius = image <= PETSC_MAX_REAL ? ShellRadius * image / norm / pencil->mass : 0;
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PencilAnalyze(Pencil *pencil)
{
  PetscFunctionBegin;
  if (!pencil->probe) {
    PetscCall(MatCreateVecs(pencil->A, &pencil->probe, NULL));
    PetscCall(ExprkSetNoise(pencil->probe, -1, 1));
  }
  pencil->finite = PETSC_TRUE;
  pencil->mass   = 1;
  pencil->change = PETSC_MAX_REAL;
  PetscCall(pencil->solvable ? AnalyzeEntries(pencil) : AnalyzeShells(pencil));
  if (!pencil->entries) {
    pencil->hermitian = PETSC_FALSE;
    pencil->norm = pencil->growth = pencil->skew = PETSC_MAX_REAL;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
