/* Pole lists: their storage, and the pairing of conjugates */
#include "phi/poles/polesimpl.h"

/* Relative differences within which two poles count as conjugates */
#define CONJUGATE_RTOL 1e-5 /* for poles that were computed separately, or typed with six digits */
#define MAX_DIGIT_RTOL 2e-3 /* the most that few digits add to that: 1+2i and 1-2.4i are no pair */

#define REAL_POLE_RTOL (100 * PETSC_MACHINE_EPSILON) /* a relatively smaller imaginary part is rounding error */

PetscErrorCode PoleListDestroy(PoleList *list)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(list->re));
  PetscCall(PetscFree(list->im));
  list->n = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PoleError(MPI_Comm comm, const char path[], const Pole *pole, const char cause[])
{
  PetscFunctionBegin;
  PetscCheck(!path, comm, PETSC_ERR_FILE_UNEXPECTED, "%s, line %" PetscInt_FMT ": the pole %.12g%+.12gi %s", path,
             pole->place, (double)pole->re, (double)pole->im, cause);
  SETERRQ(comm, PETSC_ERR_ARG_WRONG, "The pole %.12g%+.12gi at index %" PetscInt_FMT " %s", (double)pole->re,
          (double)pole->im, pole->place, cause);
}

/* Gives infinity one form, and removes an imaginary part that is only rounding error */
static void Normalize(Pole *pole)
{
  const PetscReal size = PetscMax(PetscAbsReal(pole->re), PetscAbsReal(pole->im));

  if (size >= PETSC_INFINITY) pole->re = PETSC_INFINITY;
  if (size >= PETSC_INFINITY || PetscAbsReal(pole->im) <= REAL_POLE_RTOL * size) pole->im = 0;
  pole->rounding = PetscMin(pole->rounding, MAX_DIGIT_RTOL * size);
}

/* The index of the later pole nearest to the conjugate of poles[0], or 0 if none is near enough */
static PetscInt FindConjugate(PetscInt n, const Pole poles[])
{
  const PetscReal tol     = CONJUGATE_RTOL * PetscHypotReal(poles->re, poles->im) + poles->rounding;
  PetscReal       nearest = PETSC_MAX_REAL;
  PetscInt        partner = 0;

  for (PetscInt j = 1; j < n && nearest > 0; j++) {
    const PetscReal distance = PetscMax(PetscAbsReal(poles[j].re - poles->re), PetscAbsReal(poles[j].im + poles->im));
    const PetscBool opposite = (PetscBool)(poles->im > 0 ? poles[j].im < 0 : poles[j].im > 0);

    if (opposite && distance < nearest && distance <= tol + poles[j].rounding) {
      nearest = distance;
      partner = j;
    }
  }
  return partner;
}

/* Moves each conjugate directly behind the first pole of its pair; both take the value of the one with more digits */
static PetscErrorCode PairConjugates(MPI_Comm comm, const char path[], PetscInt n, Pole poles[])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i += poles[i].im == 0 ? 1 : 2) {
    Pole    *first = poles + i;
    PetscInt j;

    if (first->im == 0) continue;
    j = FindConjugate(n - i, first);
    if (!j) PetscCall(PoleError(comm, path, first, "has no conjugate, which a real build of PETSc needs; add it"));
    if (first[j].rounding < first->rounding) {
      first->re = first[j].re;
      first->im = -first[j].im;
    }
    PetscCall(PetscArraymove(first + 2, first + 1, j - 1));
    first[1]    = first[0];
    first[1].im = -first->im;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PoleListSetPoles(MPI_Comm comm, const char path[], PetscInt n, Pole poles[], PoleList *list)
{
  PoleList result = {n, NULL, NULL};

  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) {
    if (PetscIsNanReal(poles[i].re) || PetscIsNanReal(poles[i].im))
      PetscCall(PoleError(comm, path, poles + i, "is not a number (NaN); correct or remove it"));
    Normalize(poles + i);
  }
  if (!PetscDefined(USE_COMPLEX)) PetscCall(PairConjugates(comm, path, n, poles));
  PetscCall(PetscMalloc1(n, &result.re));
  PetscCall(PetscMalloc1(n, &result.im));
  for (PetscInt i = 0; i < n; i++) {
    result.re[i] = poles[i].re;
    result.im[i] = poles[i].im;
  }
  PetscCall(PoleListDestroy(list));
  *list = result;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PoleListSetArrays(MPI_Comm comm, PetscInt n, const PetscReal re[], const PetscReal im[], PoleList *list)
{
  Pole          *poles;
  PetscErrorCode status;

  PetscFunctionBegin;
  PetscCheck(n > 0, comm, PETSC_ERR_ARG_OUTOFRANGE, "The list has %" PetscInt_FMT " poles; give at least one", n);
  PetscCheck(re, comm, PETSC_ERR_ARG_NULL, "The poles' real parts are NULL; only the imaginary parts may be");
  PetscCall(PetscMalloc1(n, &poles));
  for (PetscInt i = 0; i < n; i++) poles[i] = (Pole){re[i], im ? im[i] : 0, 0, i};
  status = PoleListSetPoles(comm, NULL, n, poles, list);
  PetscCall(PetscFree(poles));
  PetscCall(status);
  PetscFunctionReturn(PETSC_SUCCESS);
}
