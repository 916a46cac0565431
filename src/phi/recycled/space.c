/* The kept basis: its storage, its projected matrices and its compression */
#include "phi/recycled/recycled.h"

/* Fewer where the basis would take more than half a gigabyte on each rank */
static PetscInt DefaultColumns(Phi phi)
{
  PetscMPIInt ranks = 1;

  (void)MPI_Comm_size(PetscObjectComm((PetscObject)phi), &ranks);
  return phi->shift.pencil.size / ranks > 2000000 ? 24 : 32;
}

PetscErrorCode PhiRecycledDestroy(Phi phi)
{
  Recycled *r = phi->recycled;

  PetscFunctionBegin;
  if (!r) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscFree6(r->G, r->A, r->Q, r->R, r->skew, r->history));
  PetscCall(PetscFree2(r->theta, r->energy));

  PetscCall(PetscFree(phi->recycled));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The operators have changed, or another method has used the columns */
void PhiRecycledForget(Phi phi, PetscBool vectors_too)
{
  Recycled *r = phi->recycled;

  if (!r) return;
  if (vectors_too && r->m) {
    for (PetscInt i = 0; i < r->ld * RECYCLED_HISTORY; i++) r->history[i] = 0;
    r->m = 0;
  }
  r->projected = 0;
  r->modes     = -1;
  r->fresh     = r->m;
}

PetscErrorCode RecycledSetUp(Phi phi)
{
  const PetscInt ld = phi->max_dim ? phi->max_dim : DefaultColumns(phi);
  Recycled      *r;

  PetscFunctionBegin;
  if (phi->recycled && phi->recycled->ld == ld) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PhiRecycledDestroy(phi));
  PetscCall(PetscNew(&r));
  *r = (Recycled){.ld = ld, .modes = -1, .quality = 1};
  PetscCall(PetscCalloc6(ld * ld, &r->G, ld * ld, &r->A, ld * ld, &r->Q, ld * ld, &r->R, ld * ld, &r->skew,
                         ld * RECYCLED_HISTORY, &r->history));
  PetscCall(PetscCalloc2(ld, &r->theta, ld, &r->energy));

  phi->recycled = r;
  PetscCall(PhiBasisReserve(phi, ld));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Brings G and A up to date with the columns, at one pass over the basis and one reduction for each */
PetscErrorCode RecycledProject(Phi phi)
{
  const Pencil  *pencil = &phi->shift.pencil;
  Recycled      *r      = phi->recycled;
  const PetscInt ld = r->ld, n = pencil->hermitian ? 2 : 3;
  PetscScalar   *c;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(3 * ld + 1, &c));
  for (PetscInt j = r->projected; j < r->m; j++) {
    Vec v, images[3] = {NULL, phi->work[1], phi->work[2]};

    PetscCall(PhiBasisGetColumn(phi, j, &v));
    PetscCall(MatMult(pencil->A, v, images[1]));
    if (n == 3) PetscCall(MatMultHermitianTranspose(pencil->A, v, images[2]));
    if (pencil->M) PetscCall(MatMult(pencil->M, v, phi->work[0]));
    else PetscCall(VecCopy(v, phi->work[0]));
    images[0] = phi->work[0];
    PetscCall(PhiBasisRestoreColumn(phi, &v));
    PetscCall(PhiBasisDot(phi, 0, j + 1, n, images, c));
    for (PetscInt i = 0; i <= j; i++) {
      r->G[j + i * ld] = PetscConj(r->G[i + j * ld] = c[i]);
      r->A[j + i * ld] = PetscConj(c[i + (n - 1) * (j + 1)]);
      r->A[i + j * ld] = c[i + j + 1];
    }
  }
  r->projected = r->m;
  PetscCall(PetscFree(c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A rough solve that is blind to some modes makes residuals look small. Each fresh column is P^-1 of a residual that is
  orthogonal to the columns before it, so P is diagonal on them, and Ritz values of P^-1 K come for free.
*/
PetscErrorCode RecycledRate(Phi phi)
{
  Recycled      *r = phi->recycled;
  const PetscInt n = PetscMin(r->m - r->fresh, 12), first = r->m - n;
  PetscScalar   *K;
  PetscReal     *values;
  PetscBool      ok;

  PetscFunctionBegin;
  if (n < 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc2(n * n, &K, n, &values));
  for (PetscInt j = first; j < r->m; j++)
    for (PetscInt i = first; i < r->m; i++)
      K[i - first + (j - first) * n] = (r->sigma * r->G[i + j * r->ld] + r->A[i + j * r->ld]) /
                                       PetscSqrtReal(r->energy[i]) / PetscSqrtReal(r->energy[j]);
  PetscCall(DenseEigen(n, K, NULL, values, &ok));
  if (ok) r->quality = PetscMin(r->quality, PetscMax(values[0], 1e-6));
  PetscCall(PetscFree2(K, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RecycledRemember(Recycled *r, const PetscScalar y[], PetscReal tolerance)
{
  PetscScalar *column = r->history + r->next * r->ld;

  for (PetscInt i = 0; i < r->ld; i++) column[i] = i < r->m && tolerance > 0 ? y[i] / tolerance : 0;
  r->next = (r->next + 1) % RECYCLED_HISTORY;
}

/* X = W^H X W for the m x kept matrix W */
static void Congruence(const Recycled *r, PetscInt kept, const PetscScalar W[], PetscScalar X[], PetscScalar scratch[])
{
  DenseMultiply("NN", r->m, kept, r->m, X, r->ld, W, r->ld, 0, scratch, r->m);
  DenseMultiply("CN", kept, kept, r->m, W, r->ld, scratch, r->m, 0, X, r->ld);
}

/*
  Rotates the basis onto the leading singular vectors of the history, in the norm of K, and drops the rest. The modes
  must be valid, and are not afterwards.
*/
PetscErrorCode RecycledCompress(Phi phi, PetscInt p, PetscScalar loads[])
{
  Recycled       *r = phi->recycled;
  const PetscInt  m = r->m, ld = r->ld, n = RECYCLED_HISTORY, most = PetscMin((PetscInt)(ld * 0.67), n);
  const PetscReal negligible = 0.03 * PetscSqrtReal(r->sigma * phi->shift.pencil.mass);
  PetscScalar    *Y, *U, *W;
  PetscReal      *values;
  PetscInt        kept = 0;

  PetscFunctionBegin;
  PetscCall(PetscMalloc4(m * PetscMax(n, m), &Y, m * PetscMax(n, m), &U, ld * m, &W, m, &values));
  for (PetscInt j = 0; j < m; j++)
    for (PetscInt i = j + 1; i < m; i++) r->R[i + j * m] = 0;
  DenseMultiply("NN", m, m, m, r->R, m, r->Q, m, 0, U, m);
  DenseMultiply("CN", m, m, m, U, m, r->R, m, 0, Y, m);
  PetscCall(PetscArraycpy(r->R, Y, m * m)); /* Q^-1, which takes coordinates to modes */
  DenseMultiply("NN", m, n, m, r->R, m, r->history, ld, 0, Y, m);
  for (PetscInt j = 0; j < n; j++) {
    const PetscReal weight = PetscPowReal(0.93, (r->next - 1 - j + n) % n);

    for (PetscInt i = 0; i < m; i++) U[i + j * m] = weight * Y[i + j * m];
  }
  PetscCall(DenseLeftSingular(m, n, U, values));
  while (kept < PetscMin(most, m) && values[kept] > negligible) kept++;
  PetscCall(PetscArrayzero(r->history, ld * n));
  DenseMultiply("CN", kept, n, m, U, m, Y, m, 0, r->history, ld);

  DenseMultiply("NN", m, kept, m, r->Q, m, U, m, 0, W, ld);
  Congruence(r, kept, W, r->G, Y);
  Congruence(r, kept, W, r->A, Y);
  DenseMultiply("CN", kept, p, m, W, ld, loads, ld, 0, Y, m);
  for (PetscInt k = 0; k < p; k++) PetscCall(PetscArraycpy(loads + k * ld, Y + k * m, kept));

  if (kept) PetscCall(PhiBasisRotate(phi, m, kept, W, ld));
  r->m = r->projected = r->fresh = kept;
  r->modes                       = -1;
  PetscCall(PetscFree4(Y, U, W, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}
