/* beta phi_k(alpha B) b for any scale factors, transposed or not, with and without entries, and in place */
// TEST ranks=1,2: -phi_type {auto,rational}
#include "reference.h"
#include <slepcmfn.h>

enum { N = 80 };
static double B[N][N];

/* B has blocks [a, 1; 0, a - 1], so that f(B) has blocks [f(a), f(a) - f(a - 1); 0, f(a - 1)] */
static void Exact(int k, double alpha, double beta, int transposed, double x[N])
{
  for (int i = 0; i < N; i += 2) {
    const double first  = beta * (double)ReferencePhi(k, alpha * B[i][i]),
                 second = beta * (double)ReferencePhi(k, alpha * B[i + 1][i + 1]);

    x[i]     = transposed ? first : 2 * first - second;
    x[i + 1] = transposed ? first : second;
  }
}

static PetscErrorCode Run(MFN mfn, int k, int cases, Vec x)
{
  const double alphas[] = {1, 40, -0.1, 1e-9};
  double       exact[N];
  PetscReal    error, norm;
  FN           fn;

  PetscFunctionBegin;
  PetscCall(MFNGetFN(mfn, &fn));
  PetscCall(FNSetType(fn, k ? FNPHI : FNEXP));
  if (k) PetscCall(FNPhiSetIndex(fn, k));
  for (int i = 0; i < cases; i++) {
    const double size = k == 1 || i == 1 ? 1e-200 : 1; /* whose squares underflow */

    PetscCall(FNSetScale(fn, alphas[i / 2], -2.5));
    PetscCall(VecSet(x, size));
    PetscCall(i % 2 ? MFNSolveTranspose(mfn, x, x) : MFNSolve(mfn, x, x));
    PetscCall(VecScale(x, 1 / size));
    Exact(k, alphas[i / 2], -2.5, i % 2, exact);
    PetscCall(VecDistance(x, exact, NORM_2, &error));
    PetscCall(VecNorm(x, NORM_2, &norm));
    CheckBelow(error, 1e-8 * norm);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  Mat matrix, shell;
  Vec x;
  MFN mfn;

  PetscCall(SlepcInitialize(&argc, &argv, NULL, NULL));
  PetscCall(ExprkInitialize());
  for (int i = 0; i < N; i += 2) B[i][i] = -i, B[i][i + 1] = 1, B[i + 1][i + 1] = -i - 1;
  PetscCall(MatFromArray(PETSC_COMM_WORLD, N, B[0], &matrix));
  PetscCall(MatCreateComposite(PETSC_COMM_WORLD, 1, &matrix, &shell));
  PetscCall(MatCreateVecs(matrix, &x, NULL));
  PetscCall(MFNCreate(PETSC_COMM_WORLD, &mfn));
  PetscCall(MFNSetType(mfn, MFNRATKRYLOV));
  PetscCall(MFNSetFromOptions(mfn));
  for (int i = 0; i < 2; i++) {
    PetscCall(MFNSetOperator(mfn, i ? shell : matrix));
    for (int k = 0; k <= PHI_MAX_INDEX; k += 1 + 2 * i) PetscCall(Run(mfn, k, 8, x));
  }
  /* SLEPc does not reset a solver that is waiting to be set up, and a twin has the state of the matrix before it */
  for (int twin = 0; twin < 2; twin++) {
    PetscCall(MatDestroy(&matrix));
    for (int i = 0; i < N; i++) B[i][i] -= 0.5;
    PetscCall(MatFromArray(PETSC_COMM_WORLD, N, B[0], &matrix));
    PetscCall(MFNSetDimensions(mfn, 20));
    PetscCall(MFNSetOperator(mfn, matrix));
    PetscCall(Run(mfn, 0, 1, x));
  }
  PetscCall(MFNDestroy(&mfn));
  PetscCall(MatDestroy(&shell));
  PetscCall(MatDestroy(&matrix));
  PetscCall(VecDestroy(&x));
  PetscCall(SlepcFinalize());
  return 0;
}
