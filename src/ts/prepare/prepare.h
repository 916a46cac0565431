/* Between the files that prepare an attempt. They carry out what the controller wants and the error control demands. */
#ifndef EXPRK_PREPARE_H
#define EXPRK_PREPARE_H

#include "ts/exprkimpl.h"

/* begin.c */
PetscErrorCode PrepareEvaluateStart(TS ts, Vec valid, PetscBool *finite);
PetscErrorCode PrepareMagnitudes(TS ts);

/* linearize.c */
PetscErrorCode PrepareMeasureJacobianError(TS ts);
PetscErrorCode PrepareJacobian(TS ts, const StepInfo *info);
PetscErrorCode PreparePhiOperators(TS ts);

/* multistep.c */
PetscBool      PrepareAdamsNeedsHistory(TS ts);
PetscErrorCode PrepareAdamsOrder(TS ts, PetscInt rejections, PetscInt *order);

/* consistent.c */
PetscErrorCode PrepareConsistentState(TS ts, PetscBool retry);

#endif
