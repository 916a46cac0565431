/* One term of Clenshaw's recurrence, for the type Number. See kernel.h; Flush() keeps subnormal numbers out. */
#include "sparse/kernel.h"

EXPRK_KERNEL static void Typed(Load)(PetscInt n, Number cu, const Number *u, Number cv, const Number *v,
                                     Number *PETSC_RESTRICT y)
{
  for (PetscInt i = 0; i < n; i++) y[i] += cu * u[i] + cv * v[i];
}

/* y = scale (c_0 product + c_1 b) + c_2 x - y */
EXPRK_KERNEL static void Typed(Recur)(PetscInt n, const Number c[3], const Number *scale, const Number *product,
                                      const Number *b, const Number *x, Number *PETSC_RESTRICT y)
{
  const Number cp = c[0], cb = c[1], cx = c[2];

  if (scale)
    for (PetscInt i = 0; i < n; i++) y[i] = Flush(scale[i] * (cp * product[i] + cb * b[i]) + cx * x[i] - y[i]);
  else
    for (PetscInt i = 0; i < n; i++) y[i] = Flush(cp * product[i] + cb * b[i] + cx * x[i] - y[i]);
}

/* y = 2 X x - y + scale sum c_i b_i, or for j = 0 with X x. For the last j, x is zero and is not multiplied. */
static void Typed(Term)(const Clenshaw *r, PetscInt j, const void *in, const void *ghosts, void *out)
{
  const PackedSeries *s = r->series;
  const Number *x[2] = {(const Number *)in, (const Number *)(ghosts ? ghosts : in)}, *scale = (const Number *)r->scale;
  const PetscReal twice = j ? 2 : 1, slope = -twice * r->slope;
  const Number   *b[PACKED_MAX_INPUTS + 1];
  Number          c[PACKED_MAX_INPUTS + 1], memory[PACKED_TILE + LANES], *tile = (Number *)PackedAlign(memory);
  PetscInt        n = 0;

  for (PetscInt i = 0; i < s->n; i++) {
    const PetscScalar weight = s->c[s->n * j + i] * r->weights[i];

    if (weight != 0) b[n] = (const Number *)r->b[i], c[n] = (Number)(n ? weight / slope : weight), n++;
  }
  b[n] = x[0], c[n] = 0;
  for (PetscInt first = 0; first < r->rows; first += PACKED_TILE) {
    const PetscInt m = PetscMin(PACKED_TILE, r->rows - first);

    if (j < s->terms - 1) Typed(Rows)(r->A, (const Number *)r->values, r->factor, x, first, m, tile);
    else memset(tile, 0, PACKED_TILE * sizeof(*tile));
    for (PetscInt i = 1; i < n; i += 2) Typed(Load)(m, c[i], b[i] + first, c[i + 1], b[i + 1] + first, tile);
    Typed(Recur)(m, (Number[3]){(Number)slope, c[0], (Number)(twice * s->center)}, scale ? scale + first : NULL, tile,
                 b[0] + first, x[0] + first, (Number *)out + first);
  }
}
