/*
  The steps of the rational Arnoldi process on the augmented operator T of krylov.h. A step with the pole xi computes
  (xi + T)^-1 v for the newest basis vector v, or T v if xi is infinite, and orthogonalizes it by classical
  Gram-Schmidt. A polynomial space is by default orthogonalized against the last two vectors only.

  Reference: A. Ruhe, Rational Krylov algorithms for nonsymmetric eigenvalue problems. II. Matrix pairs, Linear Algebra
  Appl. 197/198 (1994).
*/
#include "phi/krylov/krylov.h"

enum { RATIONAL_MAX_DIM = 100 };     /* the default; it is rarely reached, and unused columns are not touched */
enum { POLYNOMIAL_MAX_DIM = 64 };    /* the default; beyond it, substeps cost less than the projected exponentials */
enum { INCOMPLETE_DEPTH = 2 };       /* the vectors of incomplete orthogonalization, which is exact for a Hermitian T */
enum { MAX_ORTHOGONALIZATIONS = 3 }; /* a vector that cancels in all these passes lies in the space */
enum { PRICED_COLUMNS = 8 };         /* PhiCosts.per_vector includes the orthogonalization against this many columns */

/* Bounds on the fraction of the squared norm that a pass of Gram-Schmidt removes */
static const PetscReal MaxRemovedForNormUpdate = 0.9; /* beyond this, the new norm by Pythagoras loses digits */
static const PetscReal MaxRemovedForOnePass    = 0.5; /* beyond this, the pass is repeated (the DGKS criterion) */

/* The first solve shows the response over the time 1 / |xi|; the solution is taken to be up to this many times that */
static const PetscReal TailScaleFactor = 3;

/* The scratch array holds the real and the imaginary part of a tail, and then the inner products with the basis */
#define Tail(k, part) ((k)->scratch + (part)*PHI_MAX_TERMS)
#define Dots(k)       ((k)->scratch + 2 * PHI_MAX_TERMS)

PetscErrorCode KrylovCreate(Phi phi, const PhiEvaluation *eval, PetscBool rational, PetscBool full, Krylov *k)
{
  PetscReal weight = 1;

  PetscFunctionBegin;
  *k = (Krylov){.phi = phi, .eval = eval, .rational = rational, .h = PhiLongestTime(eval)};
  for (PetscInt j = 1; j <= eval->p; j++) {
    weight *= k->h / PetscMax(j - 1, 1);
    if (eval->norms[j] > 0) k->q = j;
    k->forcing = PetscMax(k->forcing, weight * eval->norms[j]);
  }
  k->eta       = k->forcing / phi->shift.pencil.mass_scale;
  k->eta_final = (PetscBool)(!rational || !k->q);
  k->max_dim   = phi->settings.max_dim
                     ? phi->settings.max_dim
                     : PetscMax(phi->settings.min_dim, rational ? RATIONAL_MAX_DIM : POLYNOMIAL_MAX_DIM);
  k->full      = (PetscBool)(rational || phi->settings.full || full || phi->shift.pencil.size + k->q <= k->max_dim);
  k->max_dim   = PetscMin(k->max_dim, phi->shift.pencil.size + k->q + 1);
  k->ld        = k->max_dim + 3; /* a pair of poles and a trial step may pass the limit */
  PetscCall(PetscMalloc4(k->ld * k->ld, &k->K, k->ld * k->ld, &k->L, k->q * k->ld, &k->tails,
                         2 * PHI_MAX_TERMS + k->ld + 1, &k->scratch));
  PetscCall(BasisReserve(&phi->basis, phi->work[0], k->ld, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KrylovDestroy(Krylov *k)
{
  PetscFunctionBegin;
  PetscCall(PetscFree4(k->K, k->L, k->tails, k->scratch));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Appends [x; tail] / norm to the basis; x = NULL is zero */
static PetscErrorCode Append(Krylov *k, Vec x, const PetscScalar tail[], PetscReal norm)
{
  Phi               phi   = k->phi;
  const PetscScalar scale = 1 / norm;
  Vec               v;

  PetscFunctionBegin;
  PetscCall(BasisGetColumn(&phi->basis, k->vectors, &v));
  PetscCall(ExprkCombine(v, x ? 1 : 0, &scale, &x));
  PetscCall(BasisRestoreColumn(&phi->basis, &v));
  for (PetscInt i = 0; i < k->q; i++) k->tails[i + k->vectors * k->q] = scale * tail[i];
  k->vectors++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Starts the space from the state x, where NULL is zero, at the given time within the evaluation */
PetscErrorCode KrylovStart(Krylov *k, Vec x, PetscReal time)
{
  PetscScalar *tail = Tail(k, 0);
  PetscReal    norm = 0;

  PetscFunctionBegin;
  if (x) PetscCall(VecNorm(x, NORM_2, &norm));
  k->eta = PetscMax(k->eta, norm);
  for (PetscInt i = 0; i < k->q; i++) tail[i] = i ? tail[i - 1] * (time / k->h / i) : k->eta;
  k->beta = PetscSqrtReal(PetscSqr(norm) + PetscSqr(DenseNorm2(k->q, tail)));
  k->m = k->vectors = k->next_pole = 0;
  k->amplification                 = 0;
  if (k->beta > 0) PetscCall(Append(k, x, tail, k->beta));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  One pass of classical Gram-Schmidt against the columns from `first` on. It gives the squared norms of the vector
  before the pass, and of the part removed. It updates the tail; the caller updates x, with the coefficients in Dots().
*/
static PetscErrorCode Project(Krylov *k, PetscInt first, Vec x, PetscScalar tail[], PetscScalar column[],
                              PetscReal *before, PetscReal *removed)
{
  const PetscInt n = k->vectors - first, q = k->q;
  PetscScalar   *c = Dots(k);

  PetscFunctionBegin;
  PetscCall(BasisDot(&k->phi->basis, first, k->vectors, 1, &x, c));
  PhiAddDenseCost(k->phi, 2 * PetscMax(n - PRICED_COLUMNS, 0) * PencilPassCost(&k->phi->shift.pencil));
  *before = PetscRealPart(c[n]) + PetscSqr(DenseNorm2(q, tail));
  if (q) DenseMultiply("CN", n, 1, q, k->tails + first * q, q, tail, q, 1, c, n);
  *removed = PetscSqr(DenseNorm2(n, c));
  for (PetscInt i = 0; i < n; i++) {
    column[first + i] += c[i];
    c[i] = -c[i];
  }
  DenseMultiply("NN", q, 1, n, k->tails + first * q, q, c, n, 1, tail, q);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With the norm known beforehand, the new column is orthogonalized, scaled and stored in one pass */
static PetscErrorCode AppendProjected(Krylov *k, PetscInt first, Vec x, const PetscScalar tail[], PetscReal norm)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < k->vectors - first; i++) Dots(k)[i] /= norm;
  PetscCall(BasisAppend(&k->phi->basis, first, k->vectors, Dots(k), 1 / norm, x));
  for (PetscInt i = 0; i < k->q; i++) k->tails[i + k->vectors * k->q] = tail[i] / norm;
  k->vectors++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Writes the coordinates of [x; tail] to column, and appends its new direction to the basis. *size is its norm. Most of
  it lies along the last two vectors, so with these removed first, one full pass is nearly always enough.
*/
static PetscErrorCode Orthogonalize(Krylov *k, Vec x, PetscScalar tail[], PetscScalar column[], PetscReal *size)
{
  const PetscInt first = PetscMax(k->vectors - INCOMPLETE_DEPTH, 0);
  PetscReal      initial, square, before, removed;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(column, k->ld));
  PetscCall(Project(k, first, x, tail, column, &initial, &removed));
  k->phi->vectors++;
  *size = PetscSqrtReal(initial);
  if (!k->full && removed < MaxRemovedForNormUpdate * initial && initial <= PETSC_MAX_REAL) {
    column[k->vectors] = PetscSqrtReal(initial - removed);
    PetscCall(AppendProjected(k, first, x, tail, PetscSqrtReal(initial - removed)));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(BasisMult(&k->phi->basis, first, k->vectors, 1, Dots(k), 1, &x));
  if (k->full) {
    for (PetscInt pass = 0; pass < MAX_ORTHOGONALIZATIONS; pass++) {
      PetscCall(Project(k, 0, x, tail, column, &before, &removed));
      PetscCall(BasisMult(&k->phi->basis, 0, k->vectors, 1, Dots(k), 1, &x));
      square = removed < MaxRemovedForOnePass * before ? before - removed : 0;
      if (square > 0) break;
    }
  } else {
    PetscCall(VecNorm(x, NORM_2, &square));
    square = PetscSqr(square) + PetscSqr(DenseNorm2(k->q, tail));
  }
  if (PetscIsInfOrNanReal(initial))
    PetscCall(PhiFail(k->phi, PHI_DIVERGED_NANORINF,
                      "a product with the operator, or a solve with it, is not finite; check A and M"));
  else if (square > PetscSqr(PETSC_MACHINE_EPSILON) * initial &&
           (!k->full || k->vectors < k->phi->shift.pencil.size + k->q)) {
    column[k->vectors] = PetscSqrtReal(square);
    PetscCall(Append(k, x, tail, PetscSqrtReal(square)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = x + sign * (the forcing that this tail stands for); x may be NULL */
static PetscErrorCode AddForcing(const Krylov *k, Vec x, PetscReal sign, const PetscScalar tail[], Vec y)
{
  PetscScalar c[PHI_MAX_TERMS + 1]     = {1};
  Vec         terms[PHI_MAX_TERMS + 1] = {x};
  PetscInt    n                        = x ? 1 : 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < k->q; i++) {
    if (!k->eval->b[i + 1]) continue;
    c[n]       = sign * tail[i] * PetscPowRealInt(k->h, i) / k->eta;
    terms[n++] = k->eval->b[i + 1];
  }
  if (x != y || n > 1) PetscCall(ExprkCombine(y, n, c, terms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The step with the pole at infinity, which appends T v; rtol is for the solve with M */
PetscErrorCode KrylovMultiply(Krylov *k, PetscReal rtol)
{
  Phi                phi  = k->phi;
  const PetscInt     last = k->vectors - 1;
  const PetscScalar *w    = k->tails + last * k->q;
  PetscScalar       *tail = Tail(k, 0);
  Vec                v, x = phi->work[0];
  PetscBool          ok = PETSC_TRUE;
  PetscReal          size;

  PetscFunctionBegin;
  PetscCall(BasisGetColumn(&phi->basis, last, &v));
  PetscCall(SparseMultiply(phi->shift.pencil.A, v, x));
  PetscCall(BasisRestoreColumn(&phi->basis, &v));
  PetscCall(AddForcing(k, x, -1, w, x));
  if (phi->shift.pencil.M) {
    PetscCall(ShiftSolve(&phi->shift, PETSC_INFINITY, 0, rtol, &phi->work[0], &phi->work[1], &ok));
    x = phi->work[1];
  }
  if (!ok) {
    PetscCall(PhiFail(phi, PHI_DIVERGED_LINEAR_SOLVE,
                      "a solve with the mass matrix ended with %s; try -phi_type rational, which needs none",
                      phi->shift.failure));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  for (PetscInt i = 0; i < k->q; i++) tail[i] = i ? -w[i - 1] / k->h : 0;
  PetscCall(Orthogonalize(k, x, tail, k->L + k->m * k->ld, &size));
  PetscCall(PetscArrayzero(k->K + k->m * k->ld, k->ld));
  k->K[last + k->m++ * k->ld] = 1;
  k->eta_final                = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Sets eta. The tail should be as large as the solution, which stiffness can make far smaller than the forcing. The
  first solve from x = 0 shows by how much, and its result is rescaled as if eta had been known before.
*/
static PetscErrorCode SetTailScale(Krylov *k, PetscReal modulus, PetscInt parts, const Vec b[], Vec x[])
{
  PetscReal in = 0, out = 0, norm, eta;

  PetscFunctionBegin;
  for (PetscInt part = 0; part < parts; part++) {
    PetscCall(VecNorm(b[part], NORM_2, &norm));
    in += norm;
    PetscCall(VecNorm(x[part], NORM_2, &norm));
    out += norm;
  }
  k->eta_final = PETSC_TRUE;
  eta          = k->forcing * out / in * modulus * PetscMin(1, TailScaleFactor / (modulus * k->h));
  if (!(eta > 0 && eta < PETSC_MAX_REAL)) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt part = 0; part < parts; part++) PetscCall(VecScale(x[part], k->eta / eta));
  k->eta = k->beta = eta;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The tail of (xi + T)^-1 v, by substitution */
static void SolveTail(Krylov *k, PetscReal re, PetscReal im, const PetscScalar v[])
{
  PetscComplex w = 0;

  for (PetscInt i = 0; i < k->q; i++) {
    w = (v[i] + w / k->h) / PetscCMPLX(re, im);
#if defined(PETSC_USE_COMPLEX)
    Tail(k, 0)[i] = w;
#else
    Tail(k, 0)[i] = PetscRealPartComplex(w);
    Tail(k, 1)[i] = PetscImaginaryPartComplex(w);
#endif
  }
}

/*
  The step with a finite pole: w = (xi + T)^-1 v gives the relation T w = v - xi w. In a real build a complex w gives
  two real vectors and two such relations.
*/
static PetscErrorCode ShiftedSolveStep(Krylov *k, PetscReal re, PetscReal im, PetscReal rtol)
{
  Phi             phi   = k->phi;
  const PetscInt  parts = ShiftIsPair(im) ? 2 : 1, last = k->vectors - 1, ld = k->ld;
  const PetscReal modulus = PetscSqrtReal(re * re + im * im), scale = phi->selection.scale;
  PetscScalar    *K = k->K + k->m * ld, *L = k->L + k->m * ld;
  Vec             v, b[2] = {NULL, phi->work[1]}, *x = phi->work + 2;
  PetscBool       ok;
  PetscReal       size = 0;

  PetscFunctionBegin;
  SolveTail(k, re, im, k->tails + last * k->q);
  PetscCall(BasisGetColumn(&phi->basis, last, &v));
  PetscCall(PencilMultMass(&phi->shift.pencil, v, phi->work[0], &b[0]));
  if (k->q) {
    PetscCall(AddForcing(k, b[0], 1, Tail(k, 0), phi->work[0]));
    b[0] = phi->work[0];
  }
  if (parts == 2) PetscCall(AddForcing(k, NULL, 1, Tail(k, 1), b[1]));
  PetscCall(ShiftSolve(&phi->shift, re, im, rtol, b, x, &ok));
  PetscCall(BasisRestoreColumn(&phi->basis, &v));
  if (ok && !k->eta_final) PetscCall(SetTailScale(k, modulus, parts, b, x));
  for (PetscInt part = 0; part < parts && ok; part++)
    PetscCall(Orthogonalize(k, x[part], Tail(k, part), K + part * ld, &size));
  if (!ok || size * modulus > k->amplification) {
    k->amplification = size * modulus;
    k->worst_pole[0] = re * scale;
    k->worst_pole[1] = im * scale;
  }
  if (!ok) {
    PetscCall(PhiFail(phi, PHI_DIVERGED_LINEAR_SOLVE,
                      "the solve for the pole %g%+gi ended with %s; if that is not an eigenvalue of -%g M^-1 A, try "
                      "-phi_solver direct or other -phi_ksp_* and -phi_pc_* options",
                      (double)k->worst_pole[0], (double)k->worst_pole[1], phi->shift.failure, (double)scale));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  for (PetscInt i = 0; i < ld; i++) {
    L[i] = (PetscReal)(i == last) - ShiftScalar(re, im) * K[i];
    if (parts == 1) continue;
    L[i] += im * K[i + ld];
    L[i + ld] = -im * K[i] - re * K[i + ld];
  }
  k->m = PetscMin(k->m + parts, k->vectors);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The step with the next pole. After the last, products follow, unless the poles are cyclic or M is singular. */
PetscErrorCode KrylovExtend(Krylov *k, PetscReal rtol)
{
  Phi             phi   = k->phi;
  const PoleList *poles = &phi->settings.poles;
  PetscReal       re = PETSC_INFINITY, im = 0;

  PetscFunctionBegin;
  if (k->rational && phi->settings.pole_type == PHI_POLES_REAL) re = PHI_REAL_POLE;
  else if (k->rational) {
    if (k->next_pole >= poles->n && (phi->settings.cyclic || phi->shift.pencil.singular_mass)) k->next_pole = 0;
    if (k->next_pole < poles->n) {
      re = poles->re[k->next_pole];
      im = poles->im[k->next_pole];
    }
    k->next_pole += ShiftIsPair(im) ? 2 : 1;
  }
  if (re == PETSC_INFINITY) PetscCall(KrylovMultiply(k, rtol));
  else PetscCall(ShiftedSolveStep(k, re / phi->selection.scale, im / phi->selection.scale, rtol));
  PetscFunctionReturn(PETSC_SUCCESS);
}
