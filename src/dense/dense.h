/* Functions of scalars and of small column-major matrices. Nothing here communicates. */
#ifndef EXPRK_DENSE_H
#define EXPRK_DENSE_H

#include "sys/compat.h"

#define DENSE_MAX_NODES 10 /* the most nodes of an interpolating polynomial */

/* phiscalar.c */
void DensePhiScalar(PetscScalar z, PetscInt p, PetscScalar phi[]);

/* interpolation.c */
void      DenseLagrangeWeights(PetscInt n, const PetscReal nodes[], PetscReal x, PetscScalar weights[]);
void      DenseLagrangeDerivatives(PetscInt n, const PetscReal nodes[], PetscScalar weights[]);
PetscReal DenseNodal(PetscInt n, const PetscReal nodes[], PetscReal x);
PetscReal DenseNodalIntegral(PetscInt n, const PetscReal nodes[], PetscReal x);

/* phimatrix.c */
PetscErrorCode DensePhiAction(PetscInt m, const PetscScalar T[], PetscInt ld, PetscReal t, PetscInt p,
                              const PetscScalar b[], PetscScalar y[]);

/* shiftinvert.c */
typedef struct {
  PetscReal sigma;    /* the shift in Z = (sigma + T)^-1 */
  PetscReal zero;     /* an eigenvalue of sigma Z below this in modulus is taken for 0 */
  PetscReal growth;   /* a bound on the true growth rate; a mode that grows much faster is spurious */
  PetscReal accuracy; /* the relative error that is tolerable in the result */
} DenseInverse;

PetscErrorCode DenseInverseExponential(PetscInt m, const PetscScalar Z[], const DenseInverse *form, PetscReal t,
                                       const PetscScalar b[], PetscScalar y[]);

/* linear.c */
PetscReal DenseNorm1(PetscInt m, const PetscScalar A[], PetscInt ld);
PetscReal DenseNorm2(PetscInt m, const PetscScalar x[]);
void      DenseMultiply(const char trans[2], PetscInt m, PetscInt n, PetscInt k, const PetscScalar A[], PetscInt lda,
                        const PetscScalar B[], PetscInt ldb, PetscScalar beta, PetscScalar C[], PetscInt ldc);
PetscErrorCode DenseSolve(PetscInt m, PetscScalar A[], PetscInt n, PetscScalar B[], PetscBool *ok);
PetscErrorCode DenseEigen(PetscInt m, PetscScalar A[], PetscScalar B[], PetscReal values[], PetscBool *ok);
void           DenseSolveLeft(PetscInt m, PetscInt lower, PetscComplex A[], PetscComplex z[]);
PetscErrorCode DenseLeftSingular(PetscInt m, PetscInt n, PetscScalar A[], PetscReal values[]);

#endif
