/* The built-in poles */
#include "phi/poles/poles.h"

#define MAX_TABLE_DEGREE 60 /* the largest degree in the tables */

/* A real pole, or a conjugate pair. The rows of one degree stand in their order of use. */
typedef struct {
  int    degree;
  double re, im;
} Row;

static const Row best[] = {
#include "phi/poles/best.def"
};

static const Row rkfit[] = {
#include "phi/poles/rkfit.def"
};

static const struct {
  const char *name, *degrees;
  const Row  *rows;
  size_t      count;
} tables[] = {
    [PHI_POLES_RKFIT] = {"rkfit", "30 or 60, or fit poles with exprk-poles", rkfit, PETSC_STATIC_ARRAY_LENGTH(rkfit)},
    [PHI_POLES_BEST]  = {"best", "a degree from 1 to 30", best, PETSC_STATIC_ARRAY_LENGTH(best)},
};

PetscErrorCode PoleListSetTable(MPI_Comm comm, PhiPoleType type, PetscInt degree, PoleList *list)
{
  PetscReal re[MAX_TABLE_DEGREE], im[MAX_TABLE_DEGREE];
  PetscInt  n = 0;

  PetscFunctionBegin;
  PetscCheck(type == PHI_POLES_RKFIT || type == PHI_POLES_BEST, comm, PETSC_ERR_ARG_OUTOFRANGE,
             "Pole type %d has no table; use PHI_POLES_RKFIT or PHI_POLES_BEST", (int)type);
  if (degree == PETSC_DEFAULT) degree = POLES_DEFAULT_DEGREE;
  for (size_t i = 0; i < tables[type].count; i++) {
    const Row *row = tables[type].rows + i;

    if (row->degree != degree) continue;
    for (int k = 0; k < (row->im == 0 ? 1 : 2) && n < MAX_TABLE_DEGREE; k++, n++) {
      re[n] = row->re;
      im[n] = k ? -row->im : row->im;
    }
  }
  PetscCheck(n, comm, PETSC_ERR_ARG_OUTOFRANGE, "There are no %s poles of degree %" PetscInt_FMT "; use %s",
             tables[type].name, degree, tables[type].degrees);
  PetscCall(PoleListSetArrays(comm, n, re, im, list));
  PetscFunctionReturn(PETSC_SUCCESS);
}
