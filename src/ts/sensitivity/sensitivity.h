/* The interface between the TS type and the code for adjoints, forward sensitivities and cost integrals */
#ifndef EXPRK_SENSITIVITY_H
#define EXPRK_SENSITIVITY_H

#include "ts/exprkimpl.h"

/* operations.c */
void SensitivitySetOperations(TS ts);

/* context.c */
PetscErrorCode SensitivityDestroy(TS ts);

#endif
