/*
  A template for one term of Clenshaw's recurrence. The including file defines what productkernel.h needs, and Flush(),
  which may round subnormal numbers to zero.
*/
#include "sparse/productkernel.h"

EXPRK_KERNEL static void Typed(AddInputs)(PetscInt n, KernelScalar cu, const KernelScalar *u, KernelScalar cv,
                                          const KernelScalar *v, KernelScalar *PETSC_RESTRICT y)
{
  for (PetscInt i = 0; i < n; i++) y[i] += cu * u[i] + cv * v[i];
}

/* y = scale (c_0 product + c_1 b) + c_2 x - y */
EXPRK_KERNEL static void Typed(Recur)(PetscInt n, const KernelScalar c[3], const KernelScalar *scale,
                                      const KernelScalar *product, const KernelScalar *b, const KernelScalar *x,
                                      KernelScalar *PETSC_RESTRICT y)
{
  const KernelScalar cp = c[0], cb = c[1], cx = c[2];

  if (scale)
    for (PetscInt i = 0; i < n; i++) y[i] = Flush(scale[i] * (cp * product[i] + cb * b[i]) + cx * x[i] - y[i]);
  else
    for (PetscInt i = 0; i < n; i++) y[i] = Flush(cp * product[i] + cb * b[i] + cx * x[i] - y[i]);
}

/* out = 2 X in - out + S sum_i c_ji b_i, with X for 2 X if j = 0. For the highest j, `in` is zero. */
static void Typed(Term)(const Clenshaw *r, PetscInt j, const void *in, const void *ghosts, void *out)
{
  const PackedSeries *s     = r->series;
  const KernelScalar *x[2]  = {(const KernelScalar *)in, (const KernelScalar *)(ghosts ? ghosts : in)},
                     *scale = (const KernelScalar *)r->scale;
  const PetscReal     twice = j ? 2 : 1, slope = -twice * r->slope;
  const KernelScalar *b[PACKED_MAX_INPUTS + 1];
  KernelScalar c[PACKED_MAX_INPUTS + 1], memory[PACKED_TILE + LANES], *tile = (KernelScalar *)PackedAlign(memory);
  PetscInt     n = 0;

  for (PetscInt i = 0; i < s->n; i++) {
    const PetscScalar weight = s->c[s->n * j + i] * r->weights[i];

    if (weight == 0) continue;
    b[n] = (const KernelScalar *)r->b[i];
    c[n] = (KernelScalar)(n ? weight / slope : weight); /* all but the first are scaled with the product */
    n++;
  }
  b[n] = x[0]; /* a zero term, since the inputs are taken in pairs */
  c[n] = 0;
  for (PetscInt first = 0; first < r->rows; first += PACKED_TILE) {
    const PetscInt m = PetscMin(PACKED_TILE, r->rows - first);

    if (j < s->terms - 1) Typed(Rows)(r->A, (const KernelScalar *)r->values, r->factor, x, first, m, tile);
    else memset(tile, 0, PACKED_TILE * sizeof(*tile));
    for (PetscInt i = 1; i < n; i += 2) Typed(AddInputs)(m, c[i], b[i] + first, c[i + 1], b[i + 1] + first, tile);
    Typed(Recur)(m, (KernelScalar[3]){(KernelScalar)slope, c[0], (KernelScalar)(twice * s->center)},
                 scale ? scale + first : NULL, tile, b[0] + first, x[0] + first, (KernelScalar *)out + first);
  }
}
