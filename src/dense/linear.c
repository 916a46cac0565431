/* Norms, products, solves and eigenproblems on BLAS and LAPACK, with PetscInt sizes */
#include "dense/dense.h"
#include <slepcblaslapack.h>

/* The 1-norm of an m x m matrix; NaN if any entry is NaN */
PetscReal DenseNorm1(PetscInt m, const PetscScalar A[], PetscInt ld)
{
  PetscReal norm = 0;

  for (PetscInt j = 0; j < m; j++) {
    PetscReal sum = 0;

    for (PetscInt i = 0; i < m; i++) sum += PetscAbsScalar(A[i + j * ld]);
    if (sum > norm || sum != sum) norm = sum;
  }
  return norm;
}

PetscReal DenseNorm2(PetscInt m, const PetscScalar x[])
{
  const PetscBLASInt n = (PetscBLASInt)m, one = 1;

  return m > 0 ? BLASnrm2_(&n, x, &one) : 0;
}

/* C = op(A) op(B) + beta C, where C is m x n and trans holds gemm's two letters */
void DenseMultiply(const char trans[2], PetscInt m, PetscInt n, PetscInt k, const PetscScalar A[], PetscInt lda,
                   const PetscScalar B[], PetscInt ldb, PetscScalar beta, PetscScalar C[], PetscInt ldc)
{
  const PetscBLASInt M = (PetscBLASInt)m, N = (PetscBLASInt)n, K = (PetscBLASInt)k, step = 1;
  const PetscBLASInt a = (PetscBLASInt)PetscMax(lda, 1), b = (PetscBLASInt)PetscMax(ldb, 1), c = (PetscBLASInt)ldc;
  const PetscScalar  one   = 1;
  const PetscBool    plain = (PetscBool)(trans[0] == 'N');

  if (!m || !n) return;
  if (n == 1 && k && trans[1] == 'N')
    BLASgemv_(trans, plain ? &M : &K, plain ? &K : &M, &one, A, &a, B, &step, &beta, C, &step);
  else BLASgemm_(trans, trans + 1, &M, &N, &K, &one, A, &a, B, &b, &beta, C, &c);
}

/* Overwrites the n columns of B with A^-1 B, and A with its factors */
PetscErrorCode DenseSolve(PetscInt m, PetscScalar A[], PetscInt n, PetscScalar B[], PetscBool *ok)
{
  PetscBLASInt M = (PetscBLASInt)m, N = (PetscBLASInt)n, info, *pivots;

  PetscFunctionBegin;
  *ok = PETSC_TRUE;
  if (!m) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(m, &pivots));
  PetscCallBLAS("LAPACKgesv", LAPACKgesv_(&M, &N, A, &M, pivots, B, &M, &info));
  PetscCall(PetscFree(pivots));
  *ok = (PetscBool)!info;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A q = value B q for Hermitian A and positive definite B, or B = I if NULL. The values ascend, A receives the
  B-orthonormal vectors, and B its Cholesky factor.
*/
PetscErrorCode DenseEigen(PetscInt m, PetscScalar A[], PetscScalar B[], PetscReal values[], PetscBool *ok)
{
  PetscBLASInt M = (PetscBLASInt)m, size = 2 * M * M + 6 * M + 1, isize = 5 * M + 3, first = 1, info, *iwork;
  PetscScalar *work;
  PetscReal   *rwork;

  PetscFunctionBegin;
  *ok = (PetscBool)!PetscIsInfOrNanReal(DenseNorm1(m, A, m) + (B ? DenseNorm1(m, B, m) : 0));
  if (!m || !*ok) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc3(size, &work, size, &rwork, isize, &iwork));
#if defined(PETSC_USE_COMPLEX)
  if (B) LAPACKsygvd_(&first, "V", "U", &M, A, &M, B, &M, values, work, &size, rwork, &size, iwork, &isize, &info);
  else LAPACKsyevd_("V", "U", &M, A, &M, values, work, &size, rwork, &size, iwork, &isize, &info);
#else
  if (B) LAPACKsygvd_(&first, "V", "U", &M, A, &M, B, &M, values, work, &size, iwork, &isize, &info);
  else LAPACKsyevd_("V", "U", &M, A, &M, values, work, &size, iwork, &isize, &info);
#endif
  PetscCall(PetscFree3(work, rwork, iwork));
  *ok = (PetscBool)!info;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A cheap modulus, for pivoting */
static inline PetscReal Size(PetscComplex z)
{
  return PetscAbsReal(PetscRealPartComplex(z)) + PetscAbsReal(PetscImaginaryPartComplex(z));
}

static inline void Swap(PetscComplex *a, PetscComplex *b)
{
  const PetscComplex old = *a;

  *a = *b;
  *b = old;
}

/*
  Overwrites the row vector z with z A^-1, where A has `lower` subdiagonals and is destroyed. PETSc gives a real build
  no complex LAPACK. Column operations make A triangular, from the last row up, in O(m^2).
*/
void DenseSolveLeft(PetscInt m, PetscInt lower, PetscComplex A[], PetscComplex z[])
{
  for (PetscInt i = m - 1; i > 0; i--) {
    for (PetscInt j = i - 1; j >= PetscMax(i - lower, 0); j--) {
      PetscComplex *pivot = A + i * m, *other = A + j * m, factor;

      if (Size(other[i]) == 0) continue;
      if (Size(other[i]) > Size(pivot[i])) {
        for (PetscInt k = 0; k <= i; k++) Swap(&pivot[k], &other[k]);
        Swap(&z[i], &z[j]);
      }
      factor = other[i] / pivot[i];
      for (PetscInt k = 0; k < i; k++) other[k] -= factor * pivot[k];
      z[j] -= factor * z[i];
    }
  }
  for (PetscInt j = 0; j < m; j++) {
    for (PetscInt i = 0; i < j; i++) z[j] -= z[i] * A[i + j * m];
    z[j] /= A[j + j * m];
  }
}

/* Overwrites the m x n matrix A with its first min(m, n) left singular vectors. The m values are padded with zeros. */
PetscErrorCode DenseLeftSingular(PetscInt m, PetscInt n, PetscScalar A[], PetscReal values[])
{
  const PetscBLASInt block = 64; /* the work space suffices for LAPACK's blocked algorithms up to this block size */
  PetscBLASInt       M = (PetscBLASInt)m, N = (PetscBLASInt)n, size = block * (M + N), one = 1, info;
  PetscScalar       *work;
  PetscReal         *rwork;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(values, m));
  PetscCall(PetscMalloc2(size, &work, 5 * m, &rwork));
#if defined(PETSC_USE_COMPLEX)
  LAPACKgesvd_("O", "N", &M, &N, A, &M, values, NULL, &one, NULL, &one, work, &size, rwork, &info);
#else
  LAPACKgesvd_("O", "N", &M, &N, A, &M, values, NULL, &one, NULL, &one, work, &size, &info);
#endif
  if (info) PetscCall(PetscArrayzero(values, m));
  PetscCall(PetscFree2(work, rwork));
  PetscFunctionReturn(PETSC_SUCCESS);
}
