/* Rational Krylov spaces of a real diagonal matrix, that is, rational functions on sample points. Real in any build. */
#ifndef EXPRK_POLES_SPACE_H
#define EXPRK_POLES_SPACE_H

#include "phi/poles/poles.h"
#include <petscblaslapack.h>

/* With Z = diag(z) and the first `degree` + 1 columns of V, Z V K = V H. Matrices are stored by columns. */
typedef struct {
  PetscBLASInt points;  /* the number of sample points */
  PetscBLASInt degree;  /* the number of poles */
  PetscBLASInt columns; /* the degree of the numerators, plus 1 */
  PetscReal   *z;       /* the sample points; the last has the largest magnitude */
  PetscReal   *V;       /* points x columns: an orthonormal basis of the functions p/q, where q has the poles */
  PetscReal   *H, *K;   /* (degree + 1) x degree */
  PetscReal   *work;
} FitSpace;

/* `numerator` is the degree of p. The caller then fills in z. */
PetscErrorCode FitSpaceCreate(PetscInt points, PetscInt degree, PetscInt numerator, FitSpace *);
PetscErrorCode FitSpaceDestroy(FitSpace *);

/* Builds V, H and K for `degree` poles, conjugates adjacent. It is not `complete` after a breakdown. */
PetscErrorCode FitSpaceBuild(FitSpace *, const PetscReal re[], const PetscReal im[], PetscBool *complete);

/* Removes from `count` <= degree + 1 columns their part in the space */
PetscErrorCode FitSpaceProject(FitSpace *, PetscBLASInt count, PetscReal X[]);

/* The roots of the combination of the first degree + 1 columns of V that minimises |S c|; overwrites S */
PetscErrorCode FitSpaceRelocate(FitSpace *, PetscBLASInt rows, PetscReal S[], PetscReal re[], PetscReal im[]);

#endif
