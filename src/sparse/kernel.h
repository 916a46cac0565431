/* The rows of a packed product, for the type Number. The includer defines that, and Typed(), which names functions for it. */

EXPRK_KERNEL static void Typed(Slices)(Packed p, const Number *values, const Slice *slice, PetscInt n,
                                       const Number *PETSC_RESTRICT x, Number *PETSC_RESTRICT y)
{
  for (; n > 0; n--, slice++, y += LANES) {
    Number sum[LANES] = {0};

    for (const Band *b = p->bands + slice[0].band; b < p->bands + slice[1].band; b++)
      for (int l = 0; l < LANES; l++) sum[l] += (values + (size_t)LANES * b->group)[l] * (x + b->column)[l];
    for (int l = 0; l < LANES; l++) y[l] = sum[l];
  }
}

EXPRK_KERNEL static void Typed(Gathers)(Packed p, const Number *values, const Slice *slice, PetscInt n,
                                        const Number *PETSC_RESTRICT x, Number *PETSC_RESTRICT y)
{
  for (; n > 0; n--, slice++, y += LANES)
    for (const Gather *g = p->gathers + slice[0].gather; g < p->gathers + slice[1].gather; g++)
      for (int l = 0; l < LANES; l++) y[l] += (values + (size_t)LANES * g->group)[l] * x[g->columns[l]];
}

/*
  y = factor times the n local rows from `first` of A x, where x[1] holds the ghosts. The values are those of the matrix
  times the factor. Both `first` and n are multiples of LANES, unless the rows end there.
*/
static void Typed(Rows)(Packed p, const Number *values, PetscReal factor, const Number *const x[2], PetscInt first,
                        PetscInt n, Number y[])
{
  const Slice *begin = p->slices + first / LANES, *end = begin + (n + LANES - 1) / LANES;

  Typed(Slices)(p, values, begin, n / LANES, x[0], y);
  if (end->gather > begin->gather) Typed(Gathers)(p, values, begin, n / LANES, x[0], y);
  for (PetscInt i = n - n % LANES; i < n; i++) y[i] = 0;
  for (PetscInt k = 0; k < 2; k++) {
    for (PetscInt j = begin->loose[k]; j < end->loose[k]; j++) {
      const Loose *entry = &p->loose[k][j];

      y[entry->row - first] += (Number)(factor * entry->value) * x[k][entry->column];
    }
  }
}
