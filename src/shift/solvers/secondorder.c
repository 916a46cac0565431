/*
  The preconditioner for a second-order equation M u'' + C u' + S u = f in first-order form. Its shifted matrix is
  K = [D B; E F], with diagonal D and B. Eliminating the displacements leaves the Schur complement

    F - E D^-1 B = xi M + C + S / xi,

  which has the size and the properties of the user's own matrices. Any type of solver is applied to that.
*/
#include "shift/solvers/solvers.h"

typedef struct {
  PC  inner;     /* the preconditioner for the Schur complement */
  IS  halves[2]; /* the rows of the displacements, and those of the velocities */
  Mat lower;     /* E */
  Vec inverse;   /* the diagonal of D^-1 */
  Vec upper;     /* the diagonal of -D^-1 B */
  Vec first;     /* a work vector for the displacements */
  Vec second[2]; /* work vectors for the velocities */
} SchurPC;

static PetscErrorCode Apply(PC pc, Vec b, Vec x)
{
  SchurPC *ctx;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &ctx));
  PetscCall(VecISCopy(b, ctx->halves[0], SCATTER_REVERSE, ctx->first));
  PetscCall(VecISCopy(b, ctx->halves[1], SCATTER_REVERSE, ctx->second[0]));
  PetscCall(VecPointwiseMult(ctx->first, ctx->first, ctx->inverse));
  PetscCall(MatMult(ctx->lower, ctx->first, ctx->second[1]));
  PetscCall(VecAXPY(ctx->second[0], -1, ctx->second[1]));
  PetscCall(PCApply(ctx->inner, ctx->second[0], ctx->second[1]));
  PetscCall(VecPointwiseMult(ctx->second[0], ctx->second[1], ctx->upper));
  PetscCall(VecAXPY(ctx->first, 1, ctx->second[0]));
  PetscCall(VecISCopy(x, ctx->halves[0], SCATTER_FORWARD, ctx->first));
  PetscCall(VecISCopy(x, ctx->halves[1], SCATTER_FORWARD, ctx->second[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(PC pc, PetscViewer viewer)
{
  SchurPC *ctx;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &ctx));
  PetscCall(PCView(ctx->inner, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(PC pc)
{
  SchurPC *ctx;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &ctx));
  PetscCall(PCDestroy(&ctx->inner));
  PetscCall(MatDestroy(&ctx->lower));
  PetscCall(VecDestroy(&ctx->inverse));
  PetscCall(VecDestroy(&ctx->upper));
  PetscCall(VecDestroy(&ctx->first));
  for (PetscInt k = 0; k < 2; k++) {
    PetscCall(ISDestroy(&ctx->halves[k]));
    PetscCall(VecDestroy(&ctx->second[k]));
  }
  PetscCall(PetscFree(ctx));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Also sets the blocks that Apply() needs */
static PetscErrorCode CreateSchurComplement(SchurPC *ctx, Mat K, Mat *schur)
{
  Mat blocks[2][2], product;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < 4; k++)
    PetscCall(MatCreateSubMatrix(K, ctx->halves[k / 2], ctx->halves[k % 2], MAT_INITIAL_MATRIX, &blocks[k / 2][k % 2]));
  PetscCall(MatCreateVecs(blocks[0][0], &ctx->inverse, &ctx->upper));
  PetscCall(MatGetDiagonal(blocks[0][0], ctx->inverse));
  PetscCall(VecReciprocal(ctx->inverse));
  PetscCall(MatGetDiagonal(blocks[0][1], ctx->upper));
  PetscCall(VecPointwiseMult(ctx->upper, ctx->upper, ctx->inverse));
  PetscCall(VecScale(ctx->upper, -1));
  ctx->lower = blocks[1][0];
  PetscCall(MatDuplicate(ctx->lower, MAT_COPY_VALUES, &product));
  PetscCall(MatDiagonalScale(product, NULL, ctx->upper));
  PetscCall(SparseSum(1, blocks[1][1], 1, product, schur));
  PetscCall(MatDestroy(&product));
  PetscCall(MatDestroy(&blocks[0][0]));
  PetscCall(MatDestroy(&blocks[0][1]));
  PetscCall(MatDestroy(&blocks[1][1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes pc the block elimination for K. The caller configures *inner, which holds the only reference to *schur. */
PetscErrorCode ShiftSetSecondOrderPC(PC pc, Mat K, PC *inner, Mat *schur)
{
  MPI_Comm comm = PetscObjectComm((PetscObject)K);
  PetscInt first, end;
  SchurPC *ctx;

  PetscFunctionBegin;
  PetscCall(PetscNew(&ctx));
  PetscCall(MatGetOwnershipRange(K, &first, &end));
  for (PetscInt k = 0; k < 2; k++)
    PetscCall(ISCreateStride(comm, (end - first) / 2, first + k * (end - first) / 2, 1, &ctx->halves[k]));
  PetscCall(CreateSchurComplement(ctx, K, schur));
  PetscCall(VecDuplicate(ctx->upper, &ctx->first));
  for (PetscInt k = 0; k < 2; k++) PetscCall(VecDuplicate(ctx->upper, &ctx->second[k]));
  PetscCall(PCCreate(comm, &ctx->inner));
  PetscCall(PetscObjectSetOptions((PetscObject)ctx->inner, ((PetscObject)pc)->options));
  PetscCall(PCSetOptionsPrefix(ctx->inner, ((PetscObject)pc)->prefix));
  PetscCall(PCSetOperators(ctx->inner, *schur, *schur));
  PetscCall(PetscObjectDereference((PetscObject)*schur));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetName(pc, "elimination of the displacements"));
  PetscCall(PCShellSetContext(pc, ctx));
  PetscCall(PCShellSetApply(pc, Apply));
  PetscCall(PCShellSetView(pc, View));
  PetscCall(PCShellSetDestroy(pc, Destroy));
  *inner = ctx->inner;
  PetscFunctionReturn(PETSC_SUCCESS);
}
