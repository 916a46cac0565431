/*
  The PRESB preconditioner for the real form [K, -b M; b M, K] of a complex shift a + i b, where K = a M + A.

  It inverts [K, -b M; b M, K + 2 |b| M] by two solves with H = K + |b| M, here one multigrid cycle each. With a
  positive definite K and exact solves, the eigenvalues lie in [1/2, 1] on any mesh. For a < 0 it is built from |a|,
  which moves the eigenvalues by at most 2 |a| / |b|, again on any mesh.

  Reference: O. Axelsson, M. Neytcheva and B. Ahmad, A comparison of iterative methods to solve complex valued linear
  algebraic systems, Numer. Algorithms 66 (2014).
*/
#include "shift/solvers/solvers.h"

typedef struct {
  PC        multigrid; /* the preconditioner for H */
  Mat       M;         /* NULL for the identity */
  PetscReal b;         /* the imaginary part of the shift */
  Vec       f, g, sum; /* work vectors */
} PRESB;

/* Solves H (x + y) = f + g, and then H y = g - |b| M (x + y). For b < 0 the signs of g and y are reversed. */
static PetscErrorCode Apply(PC pc, Vec rhs, Vec solution)
{
  const PetscScalar *in;
  PetscScalar       *f, *g, *out;
  PetscInt           n;
  PRESB             *p;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &p));
  PetscCall(VecGetLocalSize(p->f, &n));
  PetscCall(VecGetArrayRead(rhs, &in));
  PetscCall(VecGetArrayWrite(p->f, &f));
  PetscCall(VecGetArrayWrite(p->g, &g));
  for (PetscInt i = 0; i < n; i++) {
    g[i] = p->b < 0 ? -in[2 * i + 1] : in[2 * i + 1];
    f[i] = in[2 * i] + g[i];
  }
  PetscCall(VecRestoreArrayWrite(p->f, &f));
  PetscCall(VecRestoreArrayWrite(p->g, &g));
  PetscCall(VecRestoreArrayRead(rhs, &in));
  PetscCall(PCApply(p->multigrid, p->f, p->sum));
  if (p->M) PetscCall(MatMult(p->M, p->sum, p->f));
  PetscCall(VecAXPY(p->g, -PetscAbsReal(p->b), p->M ? p->f : p->sum));
  PetscCall(PCApply(p->multigrid, p->g, p->f));
  PetscCall(VecGetArray(p->sum, &f));
  PetscCall(VecGetArray(p->f, &g));
  PetscCall(VecGetArrayWrite(solution, &out));
  for (PetscInt i = 0; i < n; i++) {
    out[2 * i]     = f[i] - g[i];
    out[2 * i + 1] = p->b < 0 ? -g[i] : g[i];
  }
  PetscCall(VecRestoreArrayWrite(solution, &out));
  PetscCall(VecRestoreArray(p->f, &g));
  PetscCall(VecRestoreArray(p->sum, &f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(PC pc, PetscViewer viewer)
{
  PRESB *p;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &p));
  PetscCall(PCView(p->multigrid, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(PC pc)
{
  PRESB *p;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &p));
  PetscCall(PCDestroy(&p->multigrid));
  PetscCall(MatDestroy(&p->M));
  PetscCall(VecDestroy(&p->f));
  PetscCall(VecDestroy(&p->g));
  PetscCall(VecDestroy(&p->sum));
  PetscCall(PetscFree(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes pc the PRESB preconditioner, which takes ownership of the preconditioner `inner` for H */
PetscErrorCode ShiftSetPRESB(const Pencil *pencil, PC pc, PC inner, PetscReal re, PetscReal im)
{
  PRESB *p;
  Mat    H;

  PetscFunctionBegin;
  PetscCall(PetscNew(&p));
  p->b         = im;
  p->multigrid = inner;
  PetscCall(PetscObjectReference((PetscObject)(p->M = pencil->M)));
  PetscCall(PencilShifted(pencil, PetscAbsReal(re) + PetscAbsReal(im), &H));
  PetscCall(MatCreateVecs(H, &p->f, &p->g));
  PetscCall(VecDuplicate(p->f, &p->sum));
  PetscCall(PCSetOperators(p->multigrid, H, H));
  PetscCall(MatDestroy(&H));
  PetscCall(PCSetFromOptions(p->multigrid));
  PetscCall(PCSetUp(p->multigrid));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetName(pc, "PRESB"));
  PetscCall(PCShellSetContext(pc, p));
  PetscCall(PCShellSetApply(pc, Apply));
  PetscCall(PCShellSetView(pc, View));
  PetscCall(PCShellSetDestroy(pc, Destroy));
  PetscFunctionReturn(PETSC_SUCCESS);
}
