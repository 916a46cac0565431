/* Valid uses of an MFN: an operator that changes in place, and an exponential whose scale lies within an FNCOMBINE */
// TEST ranks=1,2
#include "modes.h"
#include <slepcmfn.h>

static PetscErrorCode Create(MFN *mfn, FN *fn)
{
  PetscFunctionBegin;
  PetscCall(MFNCreate(PETSC_COMM_WORLD, mfn));
  PetscCall(MFNSetType(*mfn, MFNRATKRYLOV));
  PetscCall(MFNSetFromOptions(*mfn));
  PetscCall(MFNGetFN(*mfn, fn));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(void *mfn, Mat A, Vec x)
{
  PetscFunctionBegin;
  if (A) PetscCall(MFNSetOperator((MFN)mfn, A));
  PetscCall(MFNSolve((MFN)mfn, x, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Doubled(const double a[])
{
  MFN mfn;
  FN  fn;

  PetscFunctionBegin;
  PetscCall(Create(&mfn, &fn));
  PetscCall(FNSetType(fn, FNEXP));
  PetscCall(FNSetScale(fn, -0.3, 1));
  PetscCall(SolveTwice(a[0], Solve, mfn));
  PetscCall(MFNDestroy(&mfn));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* exp(-30 A) as exp(a[1] z) combined with a constant, or a second exponential; the parent scales z by a[2] */
static PetscErrorCode Combined(const double a[])
{
  const FNCombineType how       = (FNCombineType)a[0];
  PetscScalar         factor[1] = {how == FN_COMBINE_DIVIDE ? 4 : 0.25};
  MFN                 mfn;
  FN                  fn, first, second;
  Mat                 A;
  Vec                 x;

  PetscFunctionBegin;
  PetscCall(Create(&mfn, &fn));
  PetscCall(FNCreate(PETSC_COMM_WORLD, &first));
  PetscCall(FNCreate(PETSC_COMM_WORLD, &second));
  PetscCall(FNSetType(first, FNEXP));
  PetscCall(FNSetScale(first, a[1], 4));
  PetscCall(FNSetType(second, a[3] ? FNEXP : FNRATIONAL));
  PetscCall(a[3] ? FNSetScale(second, a[3], factor[0]) : FNRationalSetNumerator(second, 1, factor));
  PetscCall(FNSetType(fn, FNCOMBINE));
  PetscCall(FNCombineSetChildren(fn, how, first, second));
  PetscCall(FNSetScale(fn, a[2], 1));
  PetscCall(Stiffness(1, &A));
  PetscCall(MatCreateVecs(A, &x, NULL));
  PetscCall(SetModes(x));
  PetscCall(Solve(mfn, A, x));
  PetscCall(CheckModes(x, 30, 1e-6));
  PetscCall(VecDestroy(&x));
  PetscCall(MatDestroy(&A));
  PetscCall(FNDestroy(&first));
  PetscCall(FNDestroy(&second));
  PetscCall(MFNDestroy(&mfn));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const Case Cases[] = {
    {"mfn-axpy", Doubled, {BY_AXPY}},
    {"mfn-nest", Doubled, {BY_NEST_BLOCK}},
    {"mfn-shell", Doubled, {BY_SHELL_DATA}},
    {"mfn-combine", Combined, {FN_COMBINE_MULTIPLY, -30, 1}},
    {"mfn-combine-divided", Combined, {FN_COMBINE_DIVIDE, -0.01, 3000}},
    {"mfn-combine-two", Combined, {FN_COMBINE_MULTIPLY, 2, -6, 3}},
};

int main(int argc, char **argv)
{
  return RUN_CASES(argc, argv, Cases);
}
