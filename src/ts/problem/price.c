/* What an evaluation of f is taken to cost. It is never timed, so the guess comes from A, the DM and the flops that f logs. */
#include "ts/problem/problem.h"
#include <petscdm.h>

/* Evaluating f, in products: with elements it is an assembly, on a grid a stencil, and otherwise a product and more */
static const PetscReal StencilCost = 1, OtherCost = 2, AssemblyCost = 30, ShellRow = 20;
/* What a row adds to that: anything from nothing to twenty times this, with exponentials and powers */
static const PetscReal Reaction = 2;

PetscErrorCode ProblemPredictCost(Problem *p)
{
  PetscBool      elements, grid;
  PetscInt       rows;
  MatInfo        info[2] = {{.nz_used = 0}, {.nz_used = 0}};
  PetscMPIInt    ranks;
  PetscLogDouble flops;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(PetscObjectComm((PetscObject)p->u), &ranks));
  rows            = p->unknowns / ranks;
  info[0].nz_used = ShellRow * p->unknowns;
  if (p->entries) PetscCall(MatGetInfo(p->A, MAT_GLOBAL_SUM, &info[0]));
  if (p->M && p->mass_entries) PetscCall(MatGetInfo(p->M, MAT_GLOBAL_SUM, &info[1]));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)p->ts->dm, &elements, DMPLEX, DMNETWORK, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)p->ts->dm, &grid, DMDA, DMSTAG, ""));
  p->pass = CostPass(rows);
  p->cost = (p->products > 0 ? p->products
             : elements      ? AssemblyCost
             : grid          ? StencilCost
                             : OtherCost) *
            CostProduct(rows, PetscMax(info[0].nz_used, info[1].nz_used) / ranks);
  if (p->products == 0) p->cost += Reaction * rows;
  PetscCallMPI(MPI_Allreduce(&p->flops, &flops, 1, MPI_DOUBLE, MPI_MAX, ProblemComm(p)));
  if (p->products == 0) p->cost = PetscMax(p->cost, COST_ENTRY / 2 * flops);
  PetscFunctionReturn(PETSC_SUCCESS);
}
