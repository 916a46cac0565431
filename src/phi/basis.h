/* Columns like a given vector, which one method at a time may own */
#ifndef EXPRK_BASIS_H
#define EXPRK_BASIS_H

#include "sys/sys.h"

typedef struct {
  PetscScalar *array; /* on the host, with a view of one of its columns */
  Vec          column;
  Vec         *V; /* for other vector types */
  PetscInt     columns;
  const void  *owner; /* whose columns they are; NULL after they were lost */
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
