/*
  Bounds on the spectrum of M^-1 A by Gershgorin's theorem, and the structure of the pencil. With the centers c_i =
  a_ii/m_ii and the radii r_i = sum_{j != i} |a_ij| / m_ii, norm = max (|c_i| + r_i) and growth = max (r_i - Re c_i).
  The skew-Hermitian part is estimated from (A - A^H) z for a random vector z, which needs no transposed matrix.
*/
#include "shift/pencil.h"

/* The quantities that are maximized over the rows, in one reduction. From NOT_FINITE on they are 0 or 1. */
enum {
  NORM,
  RADIUS,
  LUMPED_NORM,
  GROWTH,
  SKEWNESS,
  CHANGE,
  NOT_FINITE,
  NOT_HERMITIAN,
  MASS_NOT_HERMITIAN,
  ZERO_MASS_ROW,
  NOT_DOMINANT,
  MASS_NOT_DIAGONAL,
  NUM_MAXIMA
};

static const PetscReal RowRounding = 32 * PETSC_MACHINE_EPSILON; /* the relative rounding error of a row sum */

/* The eigenvalues of a consistent mass matrix reach down to about this fraction of its diagonal */
static const PetscReal MinMassEigenvalue = 0.125;
/* Multigrid copes with rows whose off-diagonal sum is up to this multiple of the diagonal */
static const PetscReal MaxOffDiagonalRatio = 2;
/* For a shell matrix: the spectral radius over the typical eigenvalue, which is all that a random vector shows */
static const PetscReal ShellRadiusFactor = 3;
/* For a shell matrix: the nonzeros per row that its product is assumed to cost */
static const PetscReal ShellRowNonzeros = 20;

static PetscErrorCode CreateRowData(Mat A, Vec z, Vec v[PENCIL_ROW_FIELDS])
{
  PetscFunctionBegin;
  for (PetscInt k = 0; k < PENCIL_ROW_FIELDS; k++) PetscCall(VecDuplicate(z, &v[k]));
  PetscCall(MatMultHermitianTranspose(A, z, v[PENCIL_SKEW_PRODUCT]));
  PetscCall(MatMult(A, z, v[PENCIL_PRODUCT]));
  PetscCall(VecAYPX(v[PENCIL_SKEW_PRODUCT], -1, v[PENCIL_PRODUCT]));
  PetscCall(MatGetDiagonal(A, v[PENCIL_DIAGONAL]));
  PetscCall(SparseRowSums(A, v[PENCIL_ROW_SUM]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline void Raise(PetscReal *maximum, PetscReal value)
{
  if (value > *maximum) *maximum = value;
}

/* For one row, with the data a of A and m of M, and the entry of P z for the previous pencil */
static inline void UpdateMaxima(const PetscScalar a[PENCIL_ROW_FIELDS], const PetscScalar m[PENCIL_ROW_FIELDS],
                                PetscScalar old_product, PetscReal maxima[NUM_MAXIMA])
{
  const PetscReal sum = PetscRealPart(a[PENCIL_ROW_SUM]), radius = sum - PetscAbsScalar(a[PENCIL_DIAGONAL]);
  const PetscReal skew = PetscAbsScalar(a[PENCIL_SKEW_PRODUCT]);
  const PetscReal mass = PetscAbsScalar(m[PENCIL_DIAGONAL]), mass_sum = PetscRealPart(m[PENCIL_ROW_SUM]);

  if (!(sum + mass_sum <= PETSC_MAX_REAL)) maxima[NOT_FINITE] = 1;
  if (skew > RowRounding * sum) maxima[NOT_HERMITIAN] = 1;
  if (PetscAbsScalar(m[PENCIL_SKEW_PRODUCT]) > RowRounding * mass_sum || PetscRealPart(m[PENCIL_DIAGONAL]) < 0)
    maxima[MASS_NOT_HERMITIAN] = 1;
  if (radius > MaxOffDiagonalRatio * PetscRealPart(a[PENCIL_DIAGONAL])) maxima[NOT_DOMINANT] = 1;
  if (mass_sum > mass) maxima[MASS_NOT_DIAGONAL] = 1;
  if (mass_sum == 0) maxima[ZERO_MASS_ROW] = 1;
  else {
    const PetscReal typical = 1 / PetscMax(mass, RowRounding * mass_sum);
    const PetscReal inverse = mass == mass_sum ? typical : typical / MinMassEigenvalue;
    const PetscReal center  = PetscRealPart(a[PENCIL_DIAGONAL] * PetscConj(m[PENCIL_DIAGONAL])) * typical;

    Raise(&maxima[NORM], sum * inverse);
    Raise(&maxima[RADIUS], sum * typical);
    Raise(&maxima[LUMPED_NORM], sum / mass_sum);
    Raise(&maxima[GROWTH], (radius - center - RowRounding * sum) * inverse);
    Raise(&maxima[SKEWNESS], (PetscImaginaryPart(m[PENCIL_DIAGONAL]) != 0 ? sum : skew / 2) * inverse);
    Raise(&maxima[CHANGE], PetscAbsScalar(a[PENCIL_PRODUCT] - old_product) * typical);
  }
}

static PetscErrorCode ComputeMaxima(const Vec a[PENCIL_ROW_FIELDS], const Vec m[PENCIL_ROW_FIELDS], Vec image,
                                    PetscReal maxima[NUM_MAXIMA])
{
  const PetscScalar *left[PENCIL_ROW_FIELDS], *right[PENCIL_ROW_FIELDS] = {NULL}, *old_product;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(a[0], &n));
  PetscCall(ExprkGetArrays(PENCIL_ROW_FIELDS, a, left));
  PetscCall(ExprkGetArrays(PENCIL_ROW_FIELDS, m, right));
  PetscCall(ExprkGetArrays(1, &image, &old_product));
  for (PetscInt i = 0; i < n; i++) {
    /* A row of the identity, unless there is an M */
    PetscScalar row[PENCIL_ROW_FIELDS], mass[PENCIL_ROW_FIELDS] = {1, 1, 0, 0};

    for (PetscInt k = 0; k < PENCIL_ROW_FIELDS; k++) {
      row[k] = left[k][i];
      if (right[k]) mass[k] = right[k][i];
    }
    UpdateMaxima(row, mass, old_product ? old_product[i] : 0, maxima);
  }
  PetscCall(ExprkRestoreArrays(1, &image, &old_product));
  PetscCall(ExprkRestoreArrays(PENCIL_ROW_FIELDS, a, left));
  PetscCall(ExprkRestoreArrays(PENCIL_ROW_FIELDS, m, right));
  PetscCallMPI(
      MPI_Allreduce(MPI_IN_PLACE, maxima, NUM_MAXIMA, MPIU_REAL, MPIU_MAX, PetscObjectComm((PetscObject)a[0])));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  If no off-diagonal entry is positive, the column sums bound the growth too. For a conservative operator, such as a
  Markov chain or an upwind scheme, they show that nothing grows, while the rows do not.
*/
static PetscErrorCode BoundGrowthByColumns(Pencil *pencil, Vec scratch[2])
{
  PetscBool positive;
  PetscReal least;

  PetscFunctionBegin;
  PetscCall(SparseHasPositiveCoupling(pencil->A, &positive));
  if (positive) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecSet(scratch[0], 1));
  PetscCall(MatMultTranspose(pencil->A, scratch[0], scratch[1]));
  PetscCall(VecMin(scratch[1], NULL, &least));
  pencil->growth = PetscMin(pencil->growth, PetscMax(-least - RowRounding * pencil->norm, 0));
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

static PetscErrorCode AnalyzeAssembled(Pencil *pencil)
{
  Vec       a[PENCIL_ROW_FIELDS], *m = pencil->mass_rows;
  PetscReal maxima[NUM_MAXIMA] = {0};

  PetscFunctionBegin;
  PetscCall(CreateRowData(pencil->P, pencil->probe, a));
  if (pencil->M && !m[0]) PetscCall(CreateRowData(pencil->M, pencil->probe, m));
  PetscCall(ComputeMaxima(a, m, pencil->probe_product, maxima));
  PetscCall(Nonzeros(pencil->P, &pencil->nonzeros));
  pencil->norm              = maxima[NORM];
  pencil->radius            = maxima[RADIUS];
  pencil->lumped_norm       = maxima[LUMPED_NORM];
  pencil->growth            = maxima[GROWTH];
  pencil->finite            = (PetscBool)!maxima[NOT_FINITE];
  pencil->mass_hermitian    = (PetscBool)!maxima[MASS_NOT_HERMITIAN];
  pencil->hermitian         = (PetscBool)(!maxima[NOT_HERMITIAN] && pencil->mass_hermitian);
  pencil->singular_mass     = (PetscBool)(maxima[ZERO_MASS_ROW] > 0);
  pencil->diagonal_mass     = (PetscBool)(!maxima[MASS_NOT_DIAGONAL] && !pencil->singular_mass);
  pencil->dominant_diagonal = (PetscBool)!maxima[NOT_DOMINANT];
  pencil->skew              = pencil->hermitian ? 0 : maxima[SKEWNESS];

  if (pencil->probe_product && !pencil->singular_mass) pencil->change = maxima[CHANGE];
  PetscCall(VecDestroy(&pencil->probe_product));
  pencil->probe_product = a[PENCIL_PRODUCT];
  PetscCall(PetscObjectReference((PetscObject)pencil->probe_product));
  if (pencil->M) {
    PetscCall(Nonzeros(pencil->M, &pencil->mass_nonzeros));
    PetscCall(SumModuli(m[PENCIL_DIAGONAL], a[PENCIL_SKEW_PRODUCT], &pencil->mass_scale));
    pencil->mass_scale = pencil->mass_scale > 0 ? pencil->mass_scale / pencil->size : 1;
  } else if (pencil->assembled && !pencil->hermitian && pencil->growth > 0)
    PetscCall(BoundGrowthByColumns(pencil, (Vec[2]){a[PENCIL_DIAGONAL], a[PENCIL_SKEW_PRODUCT]}));
  if (pencil->M && pencil->diagonal_mass) {
    PetscCall(VecDuplicate(m[PENCIL_DIAGONAL], &pencil->mass_inverse));
    PetscCall(VecCopy(m[PENCIL_DIAGONAL], pencil->mass_inverse));
    PetscCall(VecReciprocal(pencil->mass_inverse));
  }
  pencil->balanced_radius = pencil->radius;
  pencil->balanced_skew   = pencil->assembled ? pencil->skew : 0;
  if (pencil->diagonal_mass && pencil->finite && !pencil->hermitian && !pencil->dominant_diagonal)
    PetscCall(PencilBalance(pencil, (Vec[3]){a[PENCIL_ROW_SUM], a[PENCIL_DIAGONAL], a[PENCIL_SKEW_PRODUCT]}));
  for (PetscInt k = 0; k < PENCIL_ROW_FIELDS; k++) PetscCall(VecDestroy(&a[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without entries, the sizes of A and M are estimated from their products with the probe */
static PetscErrorCode AnalyzeShells(Pencil *pencil)
{
  PetscReal norm, image, least = 1;
  Vec       y;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(pencil->probe, &y));
  PetscCall(VecNorm(pencil->probe, NORM_2, &norm));
  pencil->nonzeros      = ShellRowNonzeros * pencil->size;
  pencil->diagonal_mass = (PetscBool)!pencil->M;
  if (pencil->M) {
    PetscCall(MatMult(pencil->M, pencil->probe, y));
    PetscCall(VecNorm(y, NORM_2, &image));
    PetscCall(VecAbs(y));
    PetscCall(VecMin(y, NULL, &least));
    pencil->mass_scale    = image > 0 ? image / norm : 1;
    pencil->mass_nonzeros = pencil->nonzeros;
  }
  pencil->singular_mass = (PetscBool)(least == 0);
  PetscCall(MatMult(pencil->A, pencil->probe, y));
  PetscCall(VecNorm(y, NORM_2, &image));
  pencil->balanced_radius = pencil->radius =
      image <= PETSC_MAX_REAL ? ShellRadiusFactor * image / norm / pencil->mass_scale : 0;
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
  pencil->finite     = PETSC_TRUE;
  pencil->mass_scale = 1;
  pencil->change     = PETSC_MAX_REAL;
  PetscCall(pencil->solvable ? AnalyzeAssembled(pencil) : AnalyzeShells(pencil));
  if (!pencil->assembled) {
    pencil->hermitian = PETSC_FALSE;
    pencil->norm = pencil->growth = pencil->skew = PETSC_MAX_REAL;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
