/* The Laplacians of a graph. W holds the weight of the edge from i to j in row i, and D the sums of its rows. */
#include "input.h"

const LaplacianForm LaplacianForms[] = {
    [LAPLACIAN_COMBINATORIAL] = {PETSC_TRUE, 0, 0},   [LAPLACIAN_CONSENSUS] = {PETSC_FALSE, 0, 0},
    [LAPLACIAN_NORMALIZED] = {PETSC_FALSE, 0.5, 0.5}, [LAPLACIAN_RANDOM_WALK] = {PETSC_FALSE, 1, 0},
    [LAPLACIAN_WALKERS] = {PETSC_TRUE, 0, 1},
};

static void Normalize(double left, double right, const double degree[], Rows *rows)
{
  for (PetscInt i = 0; i < rows->n; i++)
    for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++)
      if (rows->value[k] != 0) rows->value[k] /= pow(degree[i], left) * pow(degree[rows->column[k]], right);
}

/*
  The edges are sorted and start at their lower ends, so a row receives its lower neighbours, its diagonal and its
  higher neighbours in order. `back` has a directed graph's weights from the higher ends; the pattern is symmetric all
  the same.
*/
PetscErrorCode BuildLaplacian(const Entries *entries, const double back[], int form, Nodes *nodes, Rows *rows)
{
  const int    n = nodes->count;
  const Entry *e = entries->entry, *end = e + entries->count;
  PetscInt    *next;

  PetscFunctionBegin;
  rows->n = n;
  PetscCall(RowsAllocate(n, n + 2 * entries->count, rows));
  PetscCall(PetscCalloc1(n, &nodes->degree));
  for (const Entry *f = e; f < end; f++) {
    rows->start[f->row + 1]++;
    rows->start[f->column + 1]++;
  }
  for (int i = 0; i < n; i++) rows->start[i + 1] += rows->start[i] + 1;
  PetscCall(PetscMalloc1(n, &next));
  PetscCall(PetscArraycpy(next, rows->start, n));
  for (int i = 0; i < n; i++) {
    const PetscInt diagonal = next[i]++;

    for (; e < end && e->row == i; e++) {
      const double w[2] = {e->value, back ? back[e - entries->entry] : e->value};

      rows->column[next[i]]          = e->column;
      rows->column[next[e->column]]  = i;
      rows->value[next[i]++]         = -w[LaplacianForms[form].transposed];
      rows->value[next[e->column]++] = -w[!LaplacianForms[form].transposed];
      nodes->degree[i] += w[0];
      nodes->degree[e->column] += w[1];
    }
    rows->column[diagonal] = i;
    rows->value[diagonal]  = nodes->degree[i];
  }
  PetscCall(PetscFree(next));
  if (LaplacianForms[form].left + LaplacianForms[form].right > 0)
    Normalize(LaplacianForms[form].left, LaplacianForms[form].right, nodes->degree, rows);
  PetscFunctionReturn(PETSC_SUCCESS);
}
