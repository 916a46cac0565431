/* A set of basis vectors, which the methods of a Phi object share. One method at a time owns their contents. */
#ifndef EXPRK_BASIS_H
#define EXPRK_BASIS_H

#include "sys/sys.h"

typedef struct {
  PetscScalar *array;   /* the columns, if the vectors live on the host */
  Vec          column;  /* a view of one column of the array */
  Vec         *V;       /* the columns, for any other type of vector */
  PetscInt     columns; /* the number of columns that are allocated */
  const void  *owner;   /* the method whose vectors are stored, or NULL */
} Basis;

PetscErrorCode BasisReserve(Basis *basis, Vec like, PetscInt columns, const void *owner);
PetscErrorCode BasisDestroy(Basis *basis);
PetscErrorCode BasisGetColumn(Basis *basis, PetscInt j, Vec *v);
PetscErrorCode BasisRestoreColumn(Basis *basis, Vec *v);
PetscErrorCode BasisRotate(Basis *basis, PetscInt m, PetscInt kept, const PetscScalar W[], PetscInt ld);
PetscErrorCode BasisDot(Basis *basis, PetscInt first, PetscInt end, PetscInt n, const Vec x[], PetscScalar c[]);
PetscErrorCode BasisMult(Basis *basis, PetscInt first, PetscInt end, PetscInt n, const PetscScalar c[],
                         PetscScalar beta, Vec x[]);
PetscErrorCode BasisAppend(Basis *basis, PetscInt first, PetscInt end, const PetscScalar c[], PetscScalar beta, Vec x);

#endif
