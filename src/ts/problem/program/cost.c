/*
  The cost of an evaluation of f. It is never timed, so that a run can be repeated exactly. Unless the user has given
  it, it is guessed from the number of nonzeros in A and M, the type of the DM and the flops that the program logs.
*/
#include "ts/problem/problem.h"
#include <petscdm.h>

/* The cost of f in products with A, by the type of the DM */
static const PetscReal StencilProducts  = 1;  /* a structured grid applies a stencil */
static const PetscReal AssemblyProducts = 30; /* a mesh or a network is assembled element by element */
static const PetscReal OtherProducts    = 2;  /* anything else is taken to be a product and some more */

/* The cost that a reaction adds to each row. The true one ranges from nothing to twenty times this. */
static const PetscReal ReactionRowCost = 2;
/* The number of entries in a row that a shell matrix is taken to have */
static const PetscReal ShellRowLength = 20;

PetscErrorCode ProblemEstimateCosts(Problem *p)
{
  const PetscReal given = p->settings.function_cost;
  MatInfo         A = {.nz_used = ShellRowLength * p->unknowns}, M = {.nz_used = 0};
  PetscBool       elements, grid;
  PetscReal       product;
  PetscInt        rows;
  PetscMPIInt     ranks;
  PetscLogDouble  flops = ProgramFlops(p);

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(ProblemComm(p), &ranks));
  rows = p->unknowns / ranks;
  if (JacobianHasEntries(p)) PetscCall(MatGetInfo(JacobianMatrix(p), MAT_GLOBAL_SUM, &A));
  if (MassMatrix(p) && !MassIsShell(p)) PetscCall(MatGetInfo(MassMatrix(p), MAT_GLOBAL_SUM, &M));
  product          = CostProduct(rows, PetscMax(A.nz_used, M.nz_used) / ranks);
  p->cost.pass     = CostPass(rows);
  p->cost.function = given * product;
  if (given > 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectTypeCompareAny((PetscObject)p->ts->dm, &elements, DMPLEX, DMNETWORK, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)p->ts->dm, &grid, DMDA, DMSTAG, ""));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &flops, 1, MPI_DOUBLE, MPI_MAX, ProblemComm(p)));
  p->cost.function = (elements ? AssemblyProducts : grid ? StencilProducts : OtherProducts) * product;
  p->cost.function = PetscMax(p->cost.function + ReactionRowCost * rows, COST_ENTRY / 2 * flops);
  PetscFunctionReturn(PETSC_SUCCESS);
}
