/*
  An equation of second order has shifted matrices [D B; E F] with diagonal D and B. Eliminating the first half leaves
  F - E D^-1 B, which is xi M + C + K / xi: as large as the program's own matrix, and as well behaved.
*/
#include "shift/solvers/solvers.h"

typedef struct {
  PC  inner;
  IS  halves[2];
  Mat lower;          /* E */
  Vec inverse, upper; /* of D, and the diagonal of B */
  Vec first, second[2];
} Halved;

static PetscErrorCode Apply(PC pc, Vec b, Vec x)
{
  Halved *h;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &h));
  PetscCall(VecISCopy(b, h->halves[0], SCATTER_REVERSE, h->first));
  PetscCall(VecISCopy(b, h->halves[1], SCATTER_REVERSE, h->second[0]));
  PetscCall(VecPointwiseMult(h->first, h->first, h->inverse));
  PetscCall(MatMult(h->lower, h->first, h->second[1]));
  PetscCall(VecAXPY(h->second[0], -1, h->second[1]));
  PetscCall(PCApply(h->inner, h->second[0], h->second[1]));
  PetscCall(VecPointwiseMult(h->second[0], h->second[1], h->upper));
  PetscCall(VecAXPY(h->first, 1, h->second[0]));
  PetscCall(VecISCopy(x, h->halves[0], SCATTER_FORWARD, h->first));
  PetscCall(VecISCopy(x, h->halves[1], SCATTER_FORWARD, h->second[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(PC pc, PetscViewer viewer)
{
  Halved *h;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &h));
  PetscCall(PCView(h->inner, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(PC pc)
{
  Halved *h;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &h));
  PetscCall(PCDestroy(&h->inner));
  PetscCall(MatDestroy(&h->lower));
  PetscCall(VecDestroy(&h->inverse));
  PetscCall(VecDestroy(&h->upper));
  PetscCall(VecDestroy(&h->first));
  for (PetscInt k = 0; k < 2; k++) {
    PetscCall(ISDestroy(&h->halves[k]));
    PetscCall(VecDestroy(&h->second[k]));
  }
  PetscCall(PetscFree(h));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* h->upper becomes that of -D^-1 B */
static PetscErrorCode Eliminate(Halved *h, Mat K, Mat *schur)
{
  Mat blocks[2][2], product;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < 4; k++)
    PetscCall(MatCreateSubMatrix(K, h->halves[k / 2], h->halves[k % 2], MAT_INITIAL_MATRIX, &blocks[k / 2][k % 2]));
  PetscCall(MatCreateVecs(blocks[0][0], &h->inverse, &h->upper));
  PetscCall(MatGetDiagonal(blocks[0][0], h->inverse));
  PetscCall(VecReciprocal(h->inverse));
  PetscCall(MatGetDiagonal(blocks[0][1], h->upper));
  PetscCall(VecPointwiseMult(h->upper, h->upper, h->inverse));
  PetscCall(VecScale(h->upper, -1));
  PetscCall(MatDuplicate(h->lower = blocks[1][0], MAT_COPY_VALUES, &product));
  PetscCall(MatDiagonalScale(product, NULL, h->upper));
  PetscCall(SparseSum(1, blocks[1][1], 1, product, schur));
  PetscCall(MatDestroy(&product));
  PetscCall(MatDestroy(&blocks[0][0]));
  PetscCall(MatDestroy(&blocks[0][1]));
  PetscCall(MatDestroy(&blocks[1][1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* *inner is the preconditioner that is left to be chosen, and holds *schur */
PetscErrorCode ShiftSetHalved(PC pc, Mat K, PC *inner, Mat *schur)
{
  MPI_Comm comm = PetscObjectComm((PetscObject)K);
  PetscInt first, end;
  Halved  *h;

  PetscFunctionBegin;
  PetscCall(PetscNew(&h));
  PetscCall(MatGetOwnershipRange(K, &first, &end));
  for (PetscInt k = 0; k < 2; k++)
    PetscCall(ISCreateStride(comm, (end - first) / 2, first + k * (end - first) / 2, 1, &h->halves[k]));
  PetscCall(Eliminate(h, K, schur));
  PetscCall(VecDuplicate(h->upper, &h->first));
  for (PetscInt k = 0; k < 2; k++) PetscCall(VecDuplicate(h->upper, &h->second[k]));
  PetscCall(PCCreate(comm, &h->inner));
  PetscCall(PetscObjectSetOptions((PetscObject)h->inner, ((PetscObject)pc)->options));
  PetscCall(PCSetOptionsPrefix(h->inner, ((PetscObject)pc)->prefix));
  PetscCall(PCSetOperators(h->inner, *schur, *schur));
  PetscCall(PetscObjectDereference((PetscObject)*schur));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetName(pc, "elimination of the displacements"));
  PetscCall(PCShellSetContext(pc, h));
  PetscCall(PCShellSetApply(pc, Apply));
  PetscCall(PCShellSetView(pc, View));
  PetscCall(PCShellSetDestroy(pc, Destroy));
  *inner = h->inner;
  PetscFunctionReturn(PETSC_SUCCESS);
}
