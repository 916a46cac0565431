/*
  The nonzeros and the flops of a Cholesky factorization, counted before it is computed. Row i of the factor is the
  union of the paths in the elimination tree from the nonzeros of row i of the matrix up to i.

  Reference: J. W. H. Liu, The role of elimination trees in sparse factorization, SIAM J. Matrix Anal. Appl. 11 (1990).
*/
#include "shift/solvers/solvers.h"

static const PetscReal MaxGatheredNonzeros = 5e6; /* the largest matrix of which every rank may hold a copy */
static const PetscReal MaxRedundantFill    = 2e7; /* the largest factor of which every rank may hold a copy */
static const PetscReal BandedFillRatio     = 1;   /* fill per nonzero below which reordering does not repay its cost */
static const PetscReal MaxCountedFillRatio = 100; /* fill per nonzero beyond which counting is itself too expensive */

/* A matrix that is too large to gather is assumed to be that of a 3D mesh */
static const PetscReal AssumedFillRatio    = 50;  /* fill per nonzero */
static const PetscReal AssumedFlopsPerFill = 1e3; /* flops per entry of the factor */

/* Counts for the given ordering, and stops when the fill reaches the limit */
static PetscErrorCode CountFill(Mat A, MatOrderingType type, PetscReal limit, PetscReal *fill, PetscReal *flops)
{
  const PetscInt *order, *start, *columns;
  PetscInt        n, *place, *parent, *mark, *count;
  PetscBool       done;
  IS              ordering, column_ordering;

  PetscFunctionBegin;
  PetscCall(MatGetOrdering(A, type, &ordering, &column_ordering));
  PetscCall(MatGetRowIJ(A, 0, PETSC_TRUE, PETSC_FALSE, &n, &start, &columns, &done));
  PetscCall(ISGetIndices(ordering, &order));
  PetscCall(PetscCalloc4(n, &place, n, &parent, n, &mark, n, &count));
  for (PetscInt i = 0; i < n; i++) place[order[i]] = i;
  *fill = *flops = n;
  for (PetscInt i = 0; i < n && *fill < limit; i++) {
    parent[i] = -1;
    mark[i]   = i;
    for (PetscInt k = start[order[i]]; k < start[order[i] + 1]; k++) {
      for (PetscInt j = place[columns[k]]; j < i && mark[j] != i; j = parent[j]) {
        if (parent[j] < 0) parent[j] = i;
        mark[j] = i;
        *fill += 1;
        *flops += 2 * (PetscReal)++count[j];
      }
    }
  }
  PetscCall(PetscFree4(place, parent, mark, count));
  PetscCall(ISRestoreIndices(ordering, &order));
  PetscCall(ISDestroy(&ordering));
  PetscCall(ISDestroy(&column_ordering));
  PetscCall(MatRestoreRowIJ(A, 0, PETSC_TRUE, PETSC_FALSE, &n, &start, &columns, &done));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets shift->fill, flops and banded. Every rank computes the same figures from its own copy of the matrix. */
PetscErrorCode ShiftCountFill(Shift *shift)
{
  const Pencil *pencil = &shift->pencil;
  Mat           A;

  PetscFunctionBegin;
  if (shift->fill || pencil->size <= SHIFT_SMALL_SIZE) PetscFunctionReturn(PETSC_SUCCESS);
  if (pencil->ranks > 1 && pencil->nonzeros > MaxGatheredNonzeros) {
    shift->fill  = AssumedFillRatio * pencil->nonzeros;
    shift->flops = AssumedFlopsPerFill * shift->fill;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (pencil->ranks > 1)
    PetscCall(MatCreateRedundantMatrix(pencil->P, pencil->ranks, PETSC_COMM_SELF, MAT_INITIAL_MATRIX, &A));
  else PetscCall(PetscObjectReference((PetscObject)(A = pencil->P)));
  PetscCall(CountFill(A, MATORDERINGNATURAL, BandedFillRatio * pencil->nonzeros, &shift->fill, &shift->flops));
  shift->banded = (PetscBool)(shift->fill < BandedFillRatio * pencil->nonzeros);
  if (!shift->banded)
    PetscCall(CountFill(A, SHIFT_ORDERING, PetscMin(SHIFT_MAX_FILL, MaxCountedFillRatio * pencil->nonzeros),
                        &shift->fill, &shift->flops));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The better of the two direct types. MUMPS solves slowly, so it is only for factors that have to be distributed. */
PhiSolverType ShiftDirectType(const Shift *shift)
{
  const PetscReal fill = shift->fill ? shift->fill : shift->pencil.nonzeros * (MaxRedundantFill / MaxGatheredNonzeros);

  return PetscDefined(HAVE_MUMPS) && shift->pencil.ranks > 1 && fill > MaxRedundantFill ? PHI_SOLVER_MUMPS
                                                                                        : PHI_SOLVER_DIRECT;
}
