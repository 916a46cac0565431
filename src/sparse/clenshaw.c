/*
  A Chebyshev series sum_j T_j(X) c_j with vector coefficients, by Clenshaw's recurrence y_j = 2 X y_(j+1) - y_(j+2) +
  c_j. The sum is X y_1 - y_2 + c_0. Each term is one pass over the rows, however many input vectors make up c_j. The
  terms of high degree may be summed in single precision, which moves half the bytes.

  Reference: C. W. Clenshaw, A note on the summation of Chebyshev series, Math. Tables Aids Comput. 9 (1955).
*/
#include "sparse/packed.h"
#include <petscsf.h>

static const PetscReal MaxScaleRange = 1e8; /* a wider range of the entries of S could underflow in single precision */

/* The operands of the recurrence, in either precision. In single precision each is normalized to a size of about 1. */
typedef struct {
  Packed              A;
  const PackedSeries *series;
  PetscInt            rows;   /* the number of local rows */
  const void         *values; /* the packed values of A, times factor */
  PetscReal           factor;
  const void         *scale;                      /* the diagonal of S, or NULL */
  const void         *b[PACKED_MAX_INPUTS];       /* the input vectors */
  PetscReal           weights[PACKED_MAX_INPUTS]; /* the factor on the coefficients of each input */
  PetscReal           slope; /* the slope of the series, adjusted for the normalization of A and S */
  PetscReal           unit;  /* the factor that undoes the normalization of the result */
} Clenshaw;

#define KernelScalar PetscScalar
#define Typed(name)  Double##name
#define Flush(x)     (x)
#include "sparse/clenshawkernel.h"
#undef KernelScalar
#undef Typed
#undef Flush

/* Adding and subtracting 2^-60 flushes to zero what would become subnormal, on which arithmetic is slow */
#define KernelScalar SingleScalar
#define Typed(name)  Single##name
#define Flush(x)     (((x) + 0x1p-60F) - 0x1p-60F)
#include "sparse/clenshawkernel.h"

EXPRK_KERNEL static void ToSingle(size_t n, PetscReal factor, const PetscScalar x[], SingleScalar y[])
{
  for (size_t i = 0; i < n; i++) y[i] = Flush((SingleScalar)(factor * x[i]));
}

EXPRK_KERNEL static void ToDouble(PetscInt n, PetscReal factor, const SingleScalar x[], PetscScalar y[])
{
  for (PetscInt i = 0; i < n; i++) y[i] = factor * x[i];
}

/* Runs the recurrence from j = end - 1 down to first. y_j is stored in y[j % 2], whose entries have `size` bytes. */
static PetscErrorCode Recur(const Clenshaw *r, Vec like, PetscInt first, PetscInt end, void *const y[2], size_t size)
{
  const MPI_Datatype type    = size == sizeof(PetscScalar) ? MPIU_SCALAR : MPI_SINGLE_SCALAR;
  PetscScalar       *ghosts  = NULL;
  VecScatter         scatter = NULL;
  Vec                outer   = NULL;

  PetscFunctionBegin;
  if (r->A->parallel) PetscCall(BlocksGetScatter(r->A->A, like, &scatter, &outer));
  if (scatter) PetscCall(VecGetArrayWrite(outer, &ghosts));
  for (int k = 0; k < 2 && end == r->series->terms; k++) PetscCall(PetscMemzero(y[k], r->rows * size));
  for (PetscInt j = end - 1; j >= first; j--) {
    if (scatter && j < r->series->terms - 1) {
      PetscCall(PetscSFBcastBegin(scatter, type, y[(j + 1) % 2], ghosts, MPI_REPLACE));
      PetscCall(PetscSFBcastEnd(scatter, type, y[(j + 1) % 2], ghosts, MPI_REPLACE));
    }
    (size == sizeof(PetscScalar) ? DoubleTerm : SingleTerm)(r, j, y[(j + 1) % 2], ghosts, y[j % 2]);
  }
  if (scatter) PetscCall(VecRestoreArrayWrite(outer, &ghosts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ConvertMatrixToSingle(Packed p)
{
  const size_t count = (size_t)LANES * p->groups;
  const Slice *end;
  PetscInt     rows;

  PetscFunctionBegin;
  if (p->largest >= 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetLocalSize(p->A, &rows, NULL));
  end = p->slices + (rows + LANES - 1) / LANES;
  for (size_t i = 0; i < count; i++) p->largest = PetscMax(p->largest, PetscAbsScalar(p->values[i]));
  for (PetscInt k = 0; k < 2; k++)
    for (PetscInt j = 0; j < end->entries[k]; j++)
      p->largest = PetscMax(p->largest, PetscAbsScalar(p->entries[k][j].value));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &p->largest, 1, MPIU_REAL, MPIU_MAX, PetscObjectComm((PetscObject)p->A)));
  p->largest = p->largest > EXPRK_TINY ? ldexp(1, ilogb(p->largest)) : 0;
  if (p->groups >= p->single_capacity) PetscCall(PetscFree(p->single_values));
  if (!p->single_values) {
    p->single_capacity = 2 * p->groups + 1;
    PetscCall(PetscMalloc1((size_t)LANES * p->single_capacity, &p->single_values));
  }
  if (p->largest > 0) ToSingle(count, 1 / p->largest, p->values, (SingleScalar *)PackedAlign(p->single_values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the factors that normalize the n inputs and then S. *fits says whether single precision can hold them. */
static PetscErrorCode Normalize(Clenshaw *r, PetscReal factors[PACKED_MAX_INPUTS + 1], PetscBool *fits)
{
  const PackedSeries *s        = r->series;
  PetscReal           range[2] = {1, 1}, size = 0, norms[PACKED_MAX_INPUTS] = {0};

  PetscFunctionBegin;
  PetscCall(ConvertMatrixToSingle(r->A));
  if (s->scale) {
    PetscCall(VecMin(s->scale, NULL, &range[0]));
    PetscCall(VecNorm(s->scale, NORM_INFINITY, &range[1]));
  }
  for (PetscInt i = 0; i < s->n; i++) {
    PetscReal largest = 0;

    for (PetscInt j = s->doubles; j < s->terms; j++) largest = PetscMax(largest, PetscAbsScalar(s->c[s->n * j + i]));
    if (largest > 0) PetscCall(ExprkNorm(s->b[i], &norms[i]));
    factors[i] = norms[i] > 0 ? 1 / norms[i] : 0;
    size       = PetscMax(size, largest * norms[i]);
    if (!(factors[i] + norms[i] < PETSC_MAX_REAL)) range[0] = 0;
  }
  *fits = (PetscBool)(r->A->largest > 0 && size > EXPRK_TINY && MaxScaleRange * range[0] > range[1] &&
                      s->slope * r->A->largest * range[1] > 1 / MaxScaleRange);
  if (!*fits) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < s->n; i++) r->weights[i] = norms[i] / size;
  factors[s->n] = 1 / range[1];
  r->values     = PackedAlign(r->A->single_values);
  r->factor     = 1 / r->A->largest;
  r->slope *= r->A->largest * range[1];
  r->unit = size * range[1];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Array i in single precision; each work vector holds two */
static SingleScalar *SingleArray(PetscScalar *const work[], PetscInt rows, PetscInt i)
{
  return (SingleScalar *)work[i / 2] + (i % 2) * rows;
}

/* Sums the terms of high degree in single precision, if that fits. The last two y_j are converted into y. */
static PetscErrorCode SumInSingle(Clenshaw r, PetscScalar *const work[], Vec like, PetscScalar *const y[2],
                                  PetscBool *done)
{
  const PetscInt      n = r.series->n, first = r.series->doubles;
  SingleScalar *const iterates[2] = {SingleArray(work, r.rows, 0), SingleArray(work, r.rows, 1)};
  PetscReal           factors[PACKED_MAX_INPUTS + 1];

  PetscFunctionBegin;
  PetscCall(Normalize(&r, factors, done));
  if (!*done) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < n + (r.scale != NULL); i++) {
    const void **operand = i < n ? &r.b[i] : &r.scale;

    if (factors[i] > 0) ToSingle(r.rows, factors[i], (const PetscScalar *)*operand, SingleArray(work, r.rows, i + 2));
    *operand = SingleArray(work, r.rows, i + 2);
  }
  PetscCall(Recur(&r, like, first, r.series->terms, (void *[2]){iterates[0], iterates[1]}, sizeof(SingleScalar)));
  for (int k = 0; k < (first ? 2 : 1); k++) ToDouble(r.rows, r.unit, iterates[k], y[k]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = the sum of the series. It needs PackedWorkVectors(n) work vectors; neither they nor y may be among the inputs. */
PetscErrorCode PackedSum(Packed A, const PackedSeries *series, const Vec work[], Vec y)
{
  Clenshaw           r = {.A = A, .series = series, .values = A->values, .factor = 1, .slope = series->slope};
  const PetscScalar *b[PACKED_MAX_INPUTS], *scale;
  PetscScalar       *out, *scratch[PackedWorkVectors(PACKED_MAX_INPUTS)];
  PetscBool single = (PetscBool)(series->doubles < series->terms && sizeof(SingleScalar) < sizeof(PetscScalar));

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PHI_Product, A->A, y, 0, 0));
  PetscCall(VecGetLocalSize(y, &r.rows));
  PetscCall(ExprkGetArrays(series->n, series->b, b));
  PetscCall(ExprkGetArrays(1, &series->scale, &scale));
  for (PetscInt i = 0; i < series->n; i++) {
    r.b[i]       = b[i];
    r.weights[i] = 1;
  }
  r.scale = scale;
  PetscCall(ExprkGetArraysWrite(PackedWorkVectors(series->n), work, scratch));
  PetscCall(VecGetArrayWrite(y, &out));
  if (single) PetscCall(SumInSingle(r, scratch, y, (PetscScalar *[2]){out, scratch[1]}, &single));
  PetscCall(
      Recur(&r, y, 0, single ? series->doubles : series->terms, (void *[2]){out, scratch[1]}, sizeof(PetscScalar)));
  PetscCall(VecRestoreArrayWrite(y, &out));
  PetscCall(ExprkRestoreArraysWrite(PackedWorkVectors(series->n), work, scratch));
  PetscCall(ExprkRestoreArrays(1, &series->scale, &scale));
  PetscCall(ExprkRestoreArrays(series->n, series->b, b));
  PetscCall(PetscLogFlops((series->terms - 1) * A->flops + 6.0 * series->terms * r.rows));
  PetscCall(PetscLogEventEnd(PHI_Product, A->A, y, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
