/* Times one exp(-t A) b by SLEPc's MFN, set-up included, for the matrix in -file and a random b */
#include <exprk.h>
#include <slepcmfn.h>

int main(int argc, char **argv)
{
  char        path[PETSC_MAX_PATH_LEN] = "";
  PetscReal   t                        = 1;
  PetscViewer viewer;
  double      start;
  Mat         A;
  Vec         b, x;
  MFN         mfn;
  FN          fn;

  PetscCall(SlepcInitialize(&argc, &argv, NULL, NULL));
  PetscCall(ExprkInitialize());
  PetscCall(PetscOptionsGetString(NULL, NULL, "-file", path, sizeof(path), NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-time", &t, NULL));
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, path, FILE_MODE_READ, &viewer));
  PetscCall(MatCreate(PETSC_COMM_WORLD, &A));
  PetscCall(MatLoad(A, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscCall(MatCreateVecs(A, &b, &x));
  PetscCall(VecSetRandom(b, NULL));
  PetscCall(VecShift(b, -0.5));
  PetscCall(VecNormalize(b, NULL));

  start = MPI_Wtime();
  PetscCall(MFNCreate(PETSC_COMM_WORLD, &mfn));
  PetscCall(MFNSetOperator(mfn, A));
  PetscCall(MFNGetFN(mfn, &fn));
  PetscCall(FNSetType(fn, FNEXP));
  PetscCall(FNSetScale(fn, -t, 1));
  PetscCall(MFNSetErrorIfNotConverged(mfn, PETSC_TRUE));
  PetscCall(MFNSetFromOptions(mfn));
  PetscCall(MFNSolve(mfn, b, x));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "solve seconds: %g\n", MPI_Wtime() - start));

  PetscCall(VecViewFromOptions(x, NULL, "-ts_view_solution")); /* the name under which the scripts ask for a result */
  PetscCall(MFNDestroy(&mfn));
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(SlepcFinalize());
  return 0;
}
