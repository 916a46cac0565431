/* The size of a factorization, counted before it is made */
#include "shift/solvers/solvers.h"

static const PetscReal GatherLimit  = 5e6; /* nonzeros that every rank may hold */
static const PetscReal FactorLimit  = 2e7; /* entries of a factor that every rank may hold */
static const PetscReal Banded       = 1; /* times the nonzeros: a fill that no ordering would lower by what it costs */
static const PetscReal HopelessFill = 100;               /* times the nonzeros: counting further would itself be dear */
static const PetscReal BlindFill = 50, BlindFront = 1e3; /* those of a 3D mesh, for a matrix too large to gather */

/* Counts each column of the Cholesky factor by walking the elimination tree; gives up at the limit */
static PetscErrorCode CountFill(Mat A, MatOrderingType type, PetscReal limit, PetscReal *fill, PetscReal *flops)
{
  const PetscInt *order, *start, *columns;
  PetscInt        n, *place, *parent, *mark, *count;
  PetscBool       done;
  IS              ordering, columns_too;

  PetscFunctionBegin;
  PetscCall(MatGetOrdering(A, type, &ordering, &columns_too));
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
  PetscCall(ISDestroy(&columns_too));
  PetscCall(MatRestoreRowIJ(A, 0, PETSC_TRUE, PETSC_FALSE, &n, &start, &columns, &done));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Every rank computes the same figures from its own copy */
PetscErrorCode ShiftCountFill(Shift *shift)
{
  const Pencil *pencil = &shift->pencil;
  Mat           A;

  PetscFunctionBegin;
  if (shift->fill || pencil->size <= SHIFT_SMALL) PetscFunctionReturn(PETSC_SUCCESS);
  if (pencil->ranks > 1 && pencil->nonzeros > GatherLimit) {
    shift->fill  = BlindFill * pencil->nonzeros;
    shift->flops = BlindFront * shift->fill;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (pencil->ranks > 1)
    PetscCall(MatCreateRedundantMatrix(pencil->P, pencil->ranks, PETSC_COMM_SELF, MAT_INITIAL_MATRIX, &A));
  else PetscCall(PetscObjectReference((PetscObject)(A = pencil->P)));
  PetscCall(CountFill(A, MATORDERINGNATURAL, Banded * pencil->nonzeros, &shift->fill, &shift->flops));
  shift->banded = (PetscBool)(shift->fill < Banded * pencil->nonzeros);
  if (!shift->banded)
    PetscCall(CountFill(A, SHIFT_ORDERING, PetscMin(SHIFT_FILL_LIMIT, HopelessFill * pencil->nonzeros), &shift->fill,
                        &shift->flops));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* MUMPS is slow at single solves, so it is for factors that have to be distributed */
PhiSolverType ShiftDirectType(const Shift *shift)
{
  const PetscReal fill = shift->fill ? shift->fill : shift->pencil.nonzeros * (FactorLimit / GatherLimit);

  return PetscDefined(HAVE_MUMPS) && shift->pencil.ranks > 1 && fill > FactorLimit ? PHI_SOLVER_MUMPS
                                                                                   : PHI_SOLVER_DIRECT;
}
