/* Between the files that ready an attempt */
#ifndef EXPRK_START_H
#define EXPRK_START_H

#include "ts/exprkimpl.h"

/* begin.c */
PetscErrorCode StartEvaluate(TS ts, Vec valid, PetscBool *finite);
PetscErrorCode StartMeasure(TS ts);

/* operator.c */
PetscErrorCode StartProbe(TS ts);
PetscErrorCode StartLinearize(TS ts, const Situation *situation);
PetscErrorCode StartHandOver(TS ts);

/* multistep.c */
PetscBool      StartLacksHistory(TS ts);
PetscErrorCode StartAdamsOrder(TS ts, PetscInt rejections, PetscInt *order);

/* consistent.c */
PetscErrorCode StartConsistent(TS ts, PetscBool doubt);

#endif
