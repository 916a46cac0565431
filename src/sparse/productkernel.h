/*
  A template for the product with a packed matrix. The including file defines KernelScalar, the type of the values, and
  Typed(name), which makes the names of the functions for that type.
*/

EXPRK_KERNEL static void Typed(Bands)(Packed p, const KernelScalar *values, const Slice *slice, PetscInt n,
                                      const KernelScalar *PETSC_RESTRICT x, KernelScalar *PETSC_RESTRICT y)
{
  for (; n > 0; n--, slice++, y += LANES) {
    KernelScalar sum[LANES] = {0};

    for (const Band *b = p->bands + slice[0].band; b < p->bands + slice[1].band; b++)
      for (int l = 0; l < LANES; l++) sum[l] += (values + (size_t)LANES * b->group)[l] * (x + b->column)[l];
    for (int l = 0; l < LANES; l++) y[l] = sum[l];
  }
}

EXPRK_KERNEL static void Typed(Gathers)(Packed p, const KernelScalar *values, const Slice *slice, PetscInt n,
                                        const KernelScalar *PETSC_RESTRICT x, KernelScalar *PETSC_RESTRICT y)
{
  for (; n > 0; n--, slice++, y += LANES)
    for (const Gather *g = p->gathers + slice[0].gather; g < p->gathers + slice[1].gather; g++)
      for (int l = 0; l < LANES; l++) y[l] += (values + (size_t)LANES * g->group)[l] * x[g->columns[l]];
}

/*
  y = factor times the n local rows of A x from `first` on, where x[1] holds the ghost values. `values` are the packed
  values times the factor. Both `first` and n are multiples of LANES, unless the rows end there.
*/
static void Typed(Rows)(Packed p, const KernelScalar *values, PetscReal factor, const KernelScalar *const x[2],
                        PetscInt first, PetscInt n, KernelScalar y[])
{
  const Slice *begin = p->slices + first / LANES, *end = begin + (n + LANES - 1) / LANES;

  Typed(Bands)(p, values, begin, n / LANES, x[0], y);
  if (end->gather > begin->gather) Typed(Gathers)(p, values, begin, n / LANES, x[0], y);
  for (PetscInt i = n - n % LANES; i < n; i++) y[i] = 0;
  for (PetscInt k = 0; k < 2; k++) {
    for (PetscInt j = begin->entries[k]; j < end->entries[k]; j++) {
      const Entry *entry = &p->entries[k][j];

      y[entry->row - first] += (KernelScalar)(factor * entry->value) * x[k][entry->column];
    }
  }
}
