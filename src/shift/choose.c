/*
  The choice between factoring and multigrid. It rests on counts and never on clocks, so the same options on the same
  ranks give the same answer.
*/
#include "shift/shift.h"
#include <petsc/private/petscimpl.h>

static const PetscInt  SmallSize      = 2000; /* factored without a second thought */
static const PetscReal GatherLimit    = 5e6;  /* nonzeros that every rank may hold */
static const PetscReal FillLimit      = 4e8;  /* entries of a factor: some 5 GB */
static const PetscReal CyclesPerSolve = 7, CyclesPerVector = 1.1;

static PetscMPIInt Ranks(const Shift *shift)
{
  PetscMPIInt size = 1;

  (void)MPI_Comm_size(shift->owner->comm, &size);
  return size;
}

static ShiftCosts Costs(const Shift *shift, PhiSolverType type)
{
  const Pencil   *pencil = &shift->pencil;
  const PetscReal ranks = Ranks(shift), n = pencil->size, overhead = 1000;
  ShiftCosts      c = {.pass    = 0.25 * n / ranks + overhead / 4,
                       .product = (0.5 * pencil->nonzeros + 1.5 * n) / ranks + overhead};

  if (type == PHI_SOLVER_AMG) {
    c.setup = 300 * c.product;
    c.apply = 13 * c.product;
    c.solve = CyclesPerSolve * (c.apply + c.product);
  } else {
    const PetscReal fill  = shift->fill ? shift->fill : 5 * pencil->nonzeros,
                    share = type == PHI_SOLVER_MUMPS ? ranks : 1;

    c.setup = (0.7 * shift->flops + 30 * fill + 150 * pencil->nonzeros) / share + 50 * overhead;
    c.solve = c.apply = (1.1 * fill + (type == PHI_SOLVER_MUMPS ? 300 : 6) * n) / share + overhead;
  }
  return c;
}

ShiftCosts ShiftGetCosts(const Shift *shift)
{
  return Costs(shift, shift->why ? shift->type : PHI_SOLVER_AMG);
}

/* Counts each column of the Cholesky factor by walking the elimination tree; gives up at the limit */
static PetscErrorCode CountFill(Mat A, IS ordering, PetscReal limit, PetscReal *fill, PetscReal *flops)
{
  const PetscInt *order, *start, *columns;
  PetscInt        n, *place, *parent, *mark, *count;
  PetscBool       done;

  PetscFunctionBegin;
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
  PetscCall(MatRestoreRowIJ(A, 0, PETSC_TRUE, PETSC_FALSE, &n, &start, &columns, &done));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Every rank computes the same figures from its own copy */
PetscErrorCode ShiftPredictFill(Shift *shift)
{
  const Pencil *pencil = &shift->pencil;
  IS            rows, columns;
  Mat           A;

  PetscFunctionBegin;
  if (shift->fill || pencil->size <= SmallSize) PetscFunctionReturn(PETSC_SUCCESS);
  if (Ranks(shift) > 1 && pencil->nonzeros > GatherLimit) {
    shift->fill  = 50 * pencil->nonzeros;
    shift->flops = 1e3 * shift->fill;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (Ranks(shift) > 1)
    PetscCall(MatCreateRedundantMatrix(pencil->A, Ranks(shift), PETSC_COMM_SELF, MAT_INITIAL_MATRIX, &A));
  else PetscCall(PetscObjectReference((PetscObject)(A = pencil->A)));
  PetscCall(MatGetOrdering(A, SHIFT_ORDERING, &rows, &columns));
  PetscCall(CountFill(A, rows, PetscMin(FillLimit, 100 * pencil->nonzeros), &shift->fill, &shift->flops));
  PetscCall(ISDestroy(&rows));
  PetscCall(ISDestroy(&columns));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* MUMPS is slow at single solves, so it is for factors that have to be distributed */
PhiSolverType ShiftDirectType(const Shift *shift)
{
  const PetscReal fill = shift->fill ? shift->fill : 10 * shift->pencil.nonzeros;

  return PetscDefined(HAVE_MUMPS) && Ranks(shift) > 1 && fill > 4 * GatherLimit ? PHI_SOLVER_MUMPS : PHI_SOLVER_DIRECT;
}

static void Decide(Shift *shift, PhiSolverType type, PetscBool settled, const char *why)
{
  if (shift->why && type != shift->type) ShiftRelease(shift);
  shift->type    = type;
  shift->settled = settled;
  shift->why     = why;
}

/*
  Chooses for a run of so many solves, exact or not. Predicting the fill costs as much as 15 multigrid cycles, so for
  a large mesh it waits until the run promises to be long.
*/
PetscErrorCode ShiftChoose(Shift *shift, PetscReal solves, PetscBool exact)
{
  const Pencil   *pencil = &shift->pencil;
  const PetscReal cycles = solves * (exact ? CyclesPerSolve : CyclesPerVector);

  PetscFunctionBegin;
  if (shift->why && shift->settled) PetscFunctionReturn(PETSC_SUCCESS);
  if (shift->requested != PHI_SOLVER_AUTO) Decide(shift, shift->requested, PETSC_TRUE, "it was asked for");
  else if (pencil->size <= SmallSize || !pencil->entries)
    Decide(shift, PHI_SOLVER_DIRECT, PETSC_TRUE, "the matrix is small");
  else if (pencil->elliptic && pencil->nonzeros > 4.5 * pencil->size && cycles < 300 && !shift->fill)
    Decide(shift, PHI_SOLVER_AMG, PETSC_FALSE, "the matrix is that of a mesh, and few solves are needed");
  else {
    const ShiftCosts amg = Costs(shift, PHI_SOLVER_AMG);
    ShiftCosts       direct;

    PetscCall(ShiftPredictFill(shift));
    direct = Costs(shift, ShiftDirectType(shift));
    if (!pencil->elliptic)
      Decide(shift, ShiftDirectType(shift), PETSC_TRUE, "the matrix is far from diagonally dominant");
    else if (shift->fill < FillLimit &&
             1.5 * direct.setup + solves * direct.solve < (shift->solvers ? 0 : amg.setup) + cycles * amg.apply)
      Decide(shift, ShiftDirectType(shift), PETSC_TRUE, "the predicted fill is low");
    else Decide(shift, PHI_SOLVER_AMG, PETSC_FALSE, "the predicted fill is high");
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
