/* The storage of the recycled subspace, its projected matrices, and its compression */
#include "phi/recycled/recycled.h"

enum { DEFAULT_COLUMNS = 32 };       /* the default size of the subspace */
enum { MANY_ROWS = 2000000 };        /* the rows on a rank from which DEFAULT_COLUMNS would take half a gigabyte */
enum { COLUMNS_FOR_MANY_ROWS = 16 }; /* the default size of the subspace beyond MANY_ROWS */
static const PetscReal MinRowNonzerosForImages = 45; /* in A and M together; M V and A V then take no more memory */

enum { MAX_RITZ_COLUMNS = 12 };             /* older columns have lost their orthogonality in the inner product of P */
static const PetscReal MinRitzValue = 1e-6; /* keeps the inverse of the smallest eigenvalue finite */

/* Compression */
static const PetscReal MaxKeptFraction  = 0.67; /* of the columns, so that there is room for new ones */
static const PetscReal SnapshotDecay    = 0.93; /* the weight of a snapshot relative to the next newer one */
static const PetscReal MinSingularValue = 0.03; /* in tolerances; a direction that contributes less is dropped */

/* Storing M V and A V leaves two products for each new vector in place of five */
PetscBool RecycledStoresImages(const Pencil *pencil)
{
  return (PetscBool)(pencil->nonzeros + pencil->mass_nonzeros > MinRowNonzerosForImages * pencil->size);
}

static PetscErrorCode Store(Basis *images, PetscInt j, Vec image)
{
  Vec column;

  PetscFunctionBegin;
  PetscCall(BasisGetColumn(images, j, &column));
  PetscCall(VecCopy(image, column));
  PetscCall(BasisRestoreColumn(images, &column));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RecycledDestroy(Recycled **r)
{
  PetscFunctionBegin;
  if (!*r) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscFree6((*r)->G, (*r)->A, (*r)->Q, (*r)->R, (*r)->skew, (*r)->snapshots));
  for (PetscInt k = 0; k < 2; k++) PetscCall(BasisDestroy(&(*r)->images[k]));
  PetscCall(PetscFree2((*r)->theta, (*r)->energy));
  PetscCall(PetscFree(*r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Empties the subspace */
void RecycledClear(Recycled *r)
{
  for (PetscInt i = 0; i < r->ld * RECYCLED_SNAPSHOTS && r->m; i++) r->snapshots[i] = 0;
  r->m = r->first_new = 0;
  r->modes            = -1;
  r->frequency        = 0;
}

/* X = V^H S V for a new matrix S, or the identity, a few columns for each pass over the basis */
static PetscErrorCode Reproject(Recycled *r, Mat S, PetscBool hermitian, Basis *images, PetscScalar X[])
{
  Phi          phi = r->phi;
  PetscScalar *c;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(PHI_NUM_WORK * r->m + 1, &c));
  for (PetscInt first = 0; first < r->m; first += PHI_NUM_WORK) {
    const PetscInt n = PetscMin(PHI_NUM_WORK, r->m - first), rows = hermitian ? first + n : r->m;

    for (PetscInt j = 0; j < n; j++) {
      Vec v;

      PetscCall(BasisGetColumn(&phi->basis, first + j, &v));
      PetscCall(S ? SparseMultiply(S, v, phi->work[j]) : VecCopy(v, phi->work[j]));
      PetscCall(BasisRestoreColumn(&phi->basis, &v));
      if (r->stores_images) PetscCall(Store(images, first + j, phi->work[j]));
    }
    PetscCall(BasisDot(&phi->basis, 0, rows, n, phi->work, c));
    for (PetscInt j = first; j < first + n; j++) {
      PetscCall(PetscArraycpy(X + j * r->ld, c + (j - first) * rows, rows));
      for (PetscInt i = 0; i < first && hermitian; i++) X[j + i * r->ld] = PetscConj(X[i + j * r->ld]);
    }
  }
  PetscCall(PetscFree(c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Creates the subspace, or brings it up to date with the operators, the pole and the preconditioner */
PetscErrorCode RecycledSetUp(Phi phi, Recycled **recycled)
{
  const Pencil   *pencil = &phi->shift.pencil;
  const PetscInt  ld     = phi->settings.max_dim            ? phi->settings.max_dim
                           : PencilRows(pencil) > MANY_ROWS ? COLUMNS_FOR_MANY_ROWS
                                                            : DEFAULT_COLUMNS;
  const PetscReal pole   = PHI_REAL_POLE / phi->selection.scale;
  const PetscInt  setups = phi->shift.setups;
  PetscReal       min_eigenvalue;
  Recycled       *r;

  PetscFunctionBegin;
  if (*recycled && (*recycled)->ld != ld) PetscCall(RecycledDestroy(recycled));
  if (!*recycled) {
    PetscCall(PetscNew(recycled));
    r  = *recycled;
    *r = (Recycled){.phi = phi, .ld = ld, .stores_images = RecycledStoresImages(pencil)};
    for (PetscInt k = 0; k < 2 && r->stores_images; k++) PetscCall(BasisReserve(&r->images[k], phi->work[0], ld, r));
    PetscCall(PetscCalloc6(ld * ld, &r->G, ld * ld, &r->A, ld * ld, &r->Q, ld * ld, &r->R, ld * ld, &r->skew,
                           ld * RECYCLED_SNAPSHOTS, &r->snapshots));
    PetscCall(PetscCalloc2(ld, &r->theta, ld, &r->energy));
  }
  r = *recycled;
  /* The columns are lost if another method has used the basis, or if a new M may have other Dirichlet rows */
  if (phi->basis.owner != r ||
      (r->versions[PHI_MASS] != phi->versions[PHI_MASS] && pencil->reduction.dirichlet_inverse))
    RecycledClear(r);
  PetscCall(BasisReserve(&phi->basis, phi->work[0], ld, r));
  PetscCall(ShiftPreparePC(&phi->shift, pole, &min_eigenvalue));
  if (r->versions[PHI_MASS] != phi->versions[PHI_MASS])
    PetscCall(Reproject(r, pencil->M, PETSC_TRUE, &r->images[0], r->G));
  if (r->versions[PHI_OPERATOR] != phi->versions[PHI_OPERATOR])
    PetscCall(Reproject(r, pencil->A, pencil->hermitian, &r->images[1], r->A));
  if (r->versions[PHI_OPERATOR] != phi->versions[PHI_OPERATOR] || r->pole != pole || setups != phi->shift.setups) {
    r->sigma = r->pole = pole;
    r->modes           = -1;
    r->first_new       = r->m;
    r->min_eigenvalue  = min_eigenvalue;
  }
  PetscCall(PetscArraycpy(r->versions, phi->versions, 2));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the newest column v to G and A. The new row of A needs A^H v, or the stored A V. */
PetscErrorCode RecycledProject(Recycled *r)
{
  Phi             phi    = r->phi;
  const Pencil   *pencil = &phi->shift.pencil;
  const PetscInt  ld = r->ld, m = r->m, j = m - 1;
  const PetscBool transposed = (PetscBool)(!pencil->hermitian && !r->stores_images);
  PetscScalar    *c, *row;
  PetscReal       skew = 0;
  Vec             v, images[3] = {phi->work[1], NULL, phi->work[2]};

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(3 * ld + 2, &c));
  PetscCall(BasisGetColumn(&phi->basis, j, &v));
  PetscCall(SparseMultiply(pencil->A, v, images[0]));
  PetscCall(PencilMultMass(pencil, v, phi->work[0], &images[1]));
  if (r->stores_images) {
    PetscCall(Store(&r->images[0], j, images[1]));
    PetscCall(Store(&r->images[1], j, images[0]));
  }
  if (transposed) { /* (A - A^H) v replaces A v, since BasisDot() also gives the norm of its first vector */
    PetscCall(MatMultHermitianTranspose(pencil->A, v, images[2]));
    PetscCall(VecAXPY(images[0], -1, images[2]));
  }
  PetscCall(BasisDot(&phi->basis, 0, m, transposed ? 3 : 2, images, c));
  row = pencil->hermitian ? c : c + 2 * m;
  if (r->stores_images && !pencil->hermitian) PetscCall(BasisDot(&r->images[1], 0, m, 1, &v, row));
  PetscCall(BasisRestoreColumn(&phi->basis, &v));
  for (PetscInt i = 0; i < m; i++) {
    r->G[i + j * ld] = c[i + m];
    r->G[j + i * ld] = PetscConj(c[i + m]);
    r->A[j + i * ld] = PetscConj(row[i]);
    r->A[i + j * ld] = transposed ? c[i] + row[i] : c[i];
  }
  /* Without the transpose, only the skew-Hermitian part within the subspace is known */
  if (transposed) skew = PetscRealPart(c[3 * m]) / pencil->mass_scale;
  for (PetscInt i = 0; i < m && !transposed; i++)
    skew += PetscSqr(PetscAbsScalar(c[i] - row[i])) / PetscRealPart(r->G[i + i * ld]);
  r->damping   = PetscMax(PetscRealPart(r->A[j + j * ld] / r->G[j + j * ld]), 0);
  r->frequency = PetscSqrtReal(skew / PetscRealPart(r->G[j + j * ld])) / 2;
  PetscCall(PetscFree(c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Lowers the estimate of min eig(P^-1 K), for a preconditioner that misses some modes makes residuals look small. Each
  new column is P^-1 times a residual that is orthogonal to the columns before it. So V^H P V is diagonal on those
  columns, and Ritz values of P^-1 K need no further products.
*/
PetscErrorCode RecycledUpdateMinEigenvalue(Recycled *r)
{
  const PetscInt n = PetscMin(r->m - r->first_new, MAX_RITZ_COLUMNS), first = r->m - n;
  PetscScalar   *K;
  PetscReal     *values;
  PetscBool      ok;

  PetscFunctionBegin;
  if (n < 1 || !r->phi->shift.pencil.hermitian) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc2(n * n, &K, n, &values));
  for (PetscInt j = first; j < r->m; j++)
    for (PetscInt i = first; i < r->m; i++)
      K[i - first + (j - first) * n] = (r->sigma * r->G[i + j * r->ld] + r->A[i + j * r->ld]) /
                                       PetscSqrtReal(r->energy[i]) / PetscSqrtReal(r->energy[j]);
  PetscCall(DenseEigen(n, K, NULL, values, &ok));
  if (ok) r->min_eigenvalue = PetscMin(r->min_eigenvalue, PetscMax(values[0], MinRitzValue));
  PetscCall(PetscFree2(K, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RecycledAddSnapshot(Recycled *r, const PetscScalar y[], PetscReal tolerance)
{
  PetscScalar *column = r->snapshots + r->next * r->ld;

  for (PetscInt i = 0; i < r->ld; i++) column[i] = i < r->m && tolerance > 0 ? y[i] / tolerance : 0;
  r->next = (r->next + 1) % RECYCLED_SNAPSHOTS;
}

/* X = W^H X W for the m x kept matrix W */
static void Congruence(const Recycled *r, PetscInt kept, const PetscScalar W[], PetscScalar X[], PetscScalar scratch[])
{
  DenseMultiply("NN", r->m, kept, r->m, X, r->ld, W, r->ld, 0, scratch, r->m);
  DenseMultiply("CN", kept, kept, r->m, W, r->ld, scratch, r->m, 0, X, r->ld);
}

/*
  Rotates the basis onto the leading left singular vectors of the snapshots, in the norm of K, and drops the other
  columns. The modes must be valid on entry, and are not on return.
*/
PetscErrorCode RecycledCompress(Recycled *r, PetscInt p, PetscScalar rhs[])
{
  const PetscInt m = r->m, ld = r->ld, n = RECYCLED_SNAPSHOTS, max_kept = PetscMin((PetscInt)(ld * MaxKeptFraction), n);
  const PetscReal negligible = MinSingularValue * PetscSqrtReal(r->sigma * r->phi->shift.pencil.mass_scale);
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
  DenseMultiply("NN", m, n, m, r->R, m, r->snapshots, ld, 0, Y, m);
  for (PetscInt j = 0; j < n; j++) {
    const PetscReal weight = PetscPowReal(SnapshotDecay, (r->next - 1 - j + n) % n);

    for (PetscInt i = 0; i < m; i++) U[i + j * m] = weight * Y[i + j * m];
  }
  PetscCall(DenseLeftSingular(m, n, U, values));
  while (kept < PetscMin(max_kept, m) && values[kept] > negligible) kept++;
  PetscCall(PetscArrayzero(r->snapshots, ld * n));
  DenseMultiply("CN", kept, n, m, U, m, Y, m, 0, r->snapshots, ld);

  DenseMultiply("NN", m, kept, m, r->Q, m, U, m, 0, W, ld);
  Congruence(r, kept, W, r->G, Y);
  Congruence(r, kept, W, r->A, Y);
  DenseMultiply("CN", kept, p, m, W, ld, rhs, ld, 0, Y, m);
  for (PetscInt k = 0; k < p; k++) PetscCall(PetscArraycpy(rhs + k * ld, Y + k * m, kept));

  if (kept) PetscCall(BasisRotate(&r->phi->basis, m, kept, W, ld));
  for (PetscInt k = 0; k < 2 && kept && r->stores_images; k++) PetscCall(BasisRotate(&r->images[k], m, kept, W, ld));
  r->m = r->first_new = kept;
  r->modes            = -1;
  PetscCall(PetscFree4(Y, U, W, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}
