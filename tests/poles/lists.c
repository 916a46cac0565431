/* Pole lists from arrays and tables: pairing, infinity, and errors that leave the list as it was */
// TEST ranks=1,2
#include "check.h"
#include "phi/poles/poles.h"

static PetscErrorCode Expect(const PoleList *list, PetscInt n, const PetscReal re[], const PetscReal im[])
{
  PetscFunctionBeginUser;
  Check(list->n == n);
  for (PetscInt i = 0; i < n; i++) Check(list->re[i] == re[i] && list->im[i] == im[i]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TestArrays(MPI_Comm comm, PoleList *list)
{
  const PetscReal re[] = {1, 5, 3, 3, 1 + 1e-9, 1, 1}, im[] = {2, 0, -4, 4, -2, -2.5, 2.5};
  const PetscReal paired_re[] = {1, 1, 5, 3, 3, 1, 1}, paired_im[] = {2, -2, 0, -4, 4, -2.5, 2.5};
  const PetscReal odd_re[] = {-INFINITY, 2, 7}, odd_im[] = {0, INFINITY, 1e-17}, not_a_number[] = {1, NAN};
  const PetscReal plain[] = {PETSC_INFINITY, PETSC_INFINITY, 7}, zeros[] = {0, 0, 0};

  PetscFunctionBeginUser;
  PetscCall(PoleListSetArrays(comm, 7, re, im, list));
  PetscCall(PetscDefined(USE_COMPLEX) ? Expect(list, 7, re, im) : Expect(list, 7, paired_re, paired_im));
  PetscCall(PoleListSetArrays(comm, 3, re, NULL, list));
  PetscCall(Expect(list, 3, re, zeros));
  PetscCall(PoleListSetArrays(comm, 2, list->re + 1, list->im + 1, list));
  PetscCall(Expect(list, 2, re + 1, zeros));
  PetscCall(PoleListSetArrays(comm, 3, odd_re, odd_im, list));
  CheckError(PoleListSetArrays(comm, 0, re, im, list), "at least one");
  CheckError(PoleListSetArrays(comm, 2, NULL, im, list), "NULL");
  CheckError(PoleListSetArrays(comm, 2, re, not_a_number, list), "index 1 is not a number");
  if (!PetscDefined(USE_COMPLEX)) CheckError(PoleListSetArrays(comm, 6, re, im, list), "1-2.5i at index 5 has no conj");
  CheckError(PoleListSetTable(comm, PHI_POLES_BEST, 31, list), "from 1 to 30");
  CheckError(PoleListSetTable(comm, PHI_POLES_BEST, 0, list), "from 1 to 30");
  CheckError(PoleListSetTable(comm, PHI_POLES_RKFIT, 40, list), "30 or 60");
  CheckError(PoleListSetTable(comm, PHI_POLES_REAL, 30, list), "no table");
  CheckError(PoleListRead(comm, "absent.txt", list), "absent.txt: No such file");
  CheckError(PoleListRead(comm, ".", list), "directory");
  PetscCall(Expect(list, 3, plain, zeros));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The right number of poles, the small ones first, each beside its conjugate */
static PetscErrorCode TestTable(MPI_Comm comm, PhiPoleType type, PetscInt degree, PoleList *list)
{
  PetscReal size = 0;

  PetscFunctionBeginUser;
  PetscCall(PoleListSetTable(comm, type, degree, list));
  Check(list->n == (degree == PETSC_DEFAULT ? 30 : degree));
  for (PetscInt i = 0; i < list->n; i++) {
    CheckBelow(size, PetscHypotReal(list->re[i], list->im[i]));
    size = PetscHypotReal(list->re[i], list->im[i]);
    Check(type == PHI_POLES_BEST || list->re[i] > 0);
    if (list->im[i] == 0) continue;
    i++;
    Check(i < list->n && list->re[i] == list->re[i - 1] && list->im[i] == -list->im[i - 1]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Only rank 0 can see the file */
static PetscErrorCode TestFile(MPI_Comm comm, PoleList *list)
{
  const PetscReal re[] = {1, 1}, im[] = {2, -2};
  PetscMPIInt     rank;
  FILE           *file;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCall(PetscFOpen(comm, "poles.txt", "w", &file));
  PetscCall(PetscFPrintf(comm, file, "1+2i\n1-2i\n"));
  PetscCall(PetscFClose(comm, file));
  PetscCall(PoleListRead(comm, rank ? "absent.txt" : "poles.txt", list));
  PetscCall(PetscFOpen(comm, "poles.txt", "a", &file));
  PetscCall(PetscFPrintf(comm, file, "three\n"));
  PetscCall(PetscFClose(comm, file));
  CheckError(PoleListRead(comm, "poles.txt", list), "poles.txt, line 3: \"three\"");
  PetscCall(Expect(list, 2, re, im));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PoleList list = {0};

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(TestArrays(PETSC_COMM_WORLD, &list));
  for (PetscInt n = 1; n <= 30; n++) PetscCall(TestTable(PETSC_COMM_WORLD, PHI_POLES_BEST, n, &list));
  PetscCall(TestTable(PETSC_COMM_WORLD, PHI_POLES_RKFIT, PETSC_DEFAULT, &list));
  PetscCall(TestTable(PETSC_COMM_WORLD, PHI_POLES_RKFIT, 60, &list));
  PetscCall(TestFile(PETSC_COMM_WORLD, &list));
  PetscCall(PoleListDestroy(&list));
  PetscCall(PetscFinalize());
  return 0;
}
