/* What the TS type needs of the derivatives and cost integrals */
#ifndef EXPRK_SENSITIVITY_H
#define EXPRK_SENSITIVITY_H

#include "ts/exprkimpl.h"

/* hooks.c */
void           SensitivitySetOperations(TS ts);
PetscErrorCode SensitivityDestroy(TS ts);

#endif
