/* The linear algebra of RKFIT: rational Arnoldi on sample points, and the roots of a function of its space */
#include "phi/poles/fitspace.h"

/* Only the real routines return exact conjugates, and a complex PETSc does not declare them */
#define BLASREALgemm_    PETSCBLASREAL(gemm, GEMM)
#define LAPACKREALgesvd_ PETSCBLASREAL(gesvd, GESVD)
#define LAPACKREALggev_  PETSCBLASREAL(ggev, GGEV)
typedef const PetscBLASInt *Size;
BLAS_EXTERN void BLASREALgemm_(const char *, const char *, Size, Size, Size, const PetscReal *, const PetscReal *, Size,
                               const PetscReal *, Size, const PetscReal *, PetscReal *, Size);
BLAS_EXTERN void LAPACKREALgesvd_(const char *, const char *, Size, Size, PetscReal *, Size, PetscReal *, PetscReal *,
                                  Size, PetscReal *, Size, PetscReal *, Size, PetscBLASInt *);
BLAS_EXTERN void LAPACKREALggev_(const char *, const char *, Size, PetscReal *, Size, PetscReal *, Size, PetscReal *,
                                 PetscReal *, PetscReal *, PetscReal *, Size, PetscReal *, Size, PetscReal *, Size,
                                 PetscBLASInt *);

PetscErrorCode FitSpaceCreate(PetscInt points, PetscInt degree, PetscInt numerator, FitSpace *s)
{
  const PetscInt pencil = (degree + 1) * degree, columns = numerator + 1;

  PetscFunctionBegin;
  PetscCall(PetscBLASIntCast(points, &s->points));
  PetscCall(PetscBLASIntCast(degree, &s->degree));
  PetscCall(PetscBLASIntCast(columns, &s->columns));
  PetscCall(
      PetscMalloc5(points, &s->z, points * columns, &s->V, pencil, &s->H, pencil, &s->K, columns * columns, &s->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FitSpaceDestroy(FitSpace *s)
{
  PetscFunctionBegin;
  PetscCall(PetscFree5(s->z, s->V, s->H, s->K, s->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* X -= V V^T X with the first `used` columns of V; leaves V^T X in s->work */
static PetscErrorCode Subtract(FitSpace *s, PetscBLASInt used, PetscBLASInt count, PetscReal X[])
{
  const PetscReal one = 1, zero = 0, minus = -1;
  const Size      n = &s->points;

  PetscFunctionBegin;
  PetscCallBLAS("BLASgemm", BLASREALgemm_("T", "N", &used, &count, n, &one, s->V, n, X, n, &zero, s->work, &used));
  PetscCallBLAS("BLASgemm", BLASREALgemm_("N", "N", n, &count, &used, &minus, s->V, n, s->work, &used, &one, X, n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FitSpaceProject(FitSpace *s, PetscBLASInt count, PetscReal X[])
{
  PetscFunctionBegin;
  for (int pass = 0; pass < 2; pass++) PetscCall(Subtract(s, s->columns, count, X));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Orthonormalises column j of V, and adds its coordinates to h unless that is NULL */
static PetscErrorCode Orthonormalize(FitSpace *s, PetscBLASInt j, PetscReal h[], PetscBool *complete)
{
  PetscReal *v = s->V + j * s->points, norm = 0;

  PetscFunctionBegin;
  for (int pass = 0; pass < 3; pass++) { /* points that span many decades cancel more than two passes repair */
    PetscCall(Subtract(s, j, 1, v));
    for (PetscInt i = 0; h && i < j; i++) h[i] += s->work[i];
  }
  for (PetscInt i = 0; i < s->points; i++) norm = PetscHypotReal(norm, v[i]);
  if (!PetscIsNormalReal(norm)) *complete = PETSC_FALSE;
  else
    for (PetscInt i = 0; i < s->points; i++) v[i] /= norm;
  if (h) h[j] = norm;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Column j + 1 from z v_j; beyond the degree it only raises the numerator */
static PetscErrorCode AddPower(FitSpace *s, PetscBLASInt j, PetscBool *complete)
{
  PetscReal *v = s->V + j * s->points;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < s->points; i++) v[s->points + i] = s->z[i] * v[i];
  PetscCall(Orthonormalize(s, j + 1, j < s->degree ? s->H + j * (s->degree + 1) : NULL, complete));
  if (j < s->degree) s->K[j * (s->degree + 1) + j] = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Column j + 1 from the real part of v_j / (z - a - ib) and, unless b = 0, column j + 2 from its imaginary part */
static PetscErrorCode AddPole(FitSpace *s, PetscBLASInt j, PetscReal a, PetscReal b, PetscBool *complete)
{
  const PetscInt n = s->points, rows = s->degree + 1, parts = b == 0 ? 1 : 2;
  PetscReal     *v = s->V + j * n, *k = s->K + j * rows, *h = s->H + j * rows;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal x = s->z[i] - a, w = v[i] / (x * x + b * b);

    v[n + i] = w * x;
    if (parts == 2) v[2 * n + i] = w * b;
  }
  for (PetscBLASInt p = 0; p < parts; p++) PetscCall(Orthonormalize(s, j + 1 + p, k + p * rows, complete));
  for (PetscInt i = 0; i < parts * rows; i++) h[i] = a * k[i];
  for (PetscInt i = 0; parts == 2 && i < rows; i++) {
    h[i] -= b * k[rows + i];
    h[rows + i] += b * k[i];
  }
  h[j] += 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FitSpaceBuild(FitSpace *s, const PetscReal re[], const PetscReal im[], PetscBool *complete)
{
  PetscFunctionBegin;
  *complete = PETSC_TRUE;
  PetscCall(PetscArrayzero(s->H, (s->degree + 1) * s->degree));
  PetscCall(PetscArrayzero(s->K, (s->degree + 1) * s->degree));
  for (PetscInt i = 0; i < s->points; i++) s->V[i] = 1 / PetscSqrtReal((PetscReal)s->points);
  for (PetscBLASInt j = 0; j + 1 < s->columns && *complete; j += j < s->degree && im[j] != 0 ? 2 : 1) {
    if (j >= s->degree || re[j] == PETSC_INFINITY) PetscCall(AddPower(s, j, complete));
    else PetscCall(AddPole(s, j, re[j], im[j], complete));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The right singular vectors of S rotate the basis so that the minimiser comes last. Its roots are then the eigenvalues
  of the rotated pencil without its last row.
*/
PetscErrorCode FitSpaceRelocate(FitSpace *s, PetscBLASInt rows, PetscReal S[], PetscReal re[], PetscReal im[])
{
  const PetscBLASInt m = s->degree, m1 = m + 1, lwork = rows + 4 * m1 * m1 + 64 * m1, unit = 1;
  const PetscReal    one = 1, zero = 0;
  PetscReal         *Qt, *H, *K, *beta, *work, unused;
  PetscBLASInt       svd_info, qz_info;

  PetscFunctionBegin;
  PetscCall(PetscMalloc5(m1 * m1, &Qt, m * m, &H, m * m, &K, m1, &beta, lwork, &work));
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
  PetscCallBLAS("LAPACKgesvd", LAPACKREALgesvd_("N", "A", &rows, &m1, S, &rows, beta, &unused, &unit, Qt, &m1, work,
                                                &lwork, &svd_info));
  PetscCallBLAS("BLASgemm", BLASREALgemm_("N", "N", &m, &m, &m1, &one, Qt, &m1, s->H, &m1, &zero, H, &m));
  PetscCallBLAS("BLASgemm", BLASREALgemm_("N", "N", &m, &m, &m1, &one, Qt, &m1, s->K, &m1, &zero, K, &m));
  PetscCallBLAS("LAPACKggev", LAPACKREALggev_("N", "N", &m, H, &m, K, &m, re, im, beta, &unused, &unit, &unused, &unit,
                                              work, &lwork, &qz_info));
  PetscCall(PetscFPTrapPop());
  for (PetscInt j = 0; j < m; j++) {
    const PetscBool pair = (PetscBool)(im[j] != 0);
    const PetscBool finite =
        (PetscBool)(PetscHypotReal(re[j], im[j]) * PETSC_MACHINE_EPSILON < PetscAbsReal(beta[j] * s->z[s->points - 1]));

    re[j] = finite ? re[j] / beta[j] : PETSC_INFINITY;
    im[j] = finite ? PetscAbsReal(im[j] / beta[j]) : 0;
    if (!pair || ++j == m) continue;
    re[j] = re[j - 1];
    im[j] = -im[j - 1];
  }
  PetscCall(PetscFree5(Qt, H, K, beta, work));
  PetscCheck(!svd_info && !qz_info, PETSC_COMM_SELF, PETSC_ERR_LIB,
             "LAPACK did not converge (gesvd %d, ggev %d); try another degree", (int)svd_info, (int)qz_info);
  PetscFunctionReturn(PETSC_SUCCESS);
}
