/*
  The past points of a run, on which Adams steps build, newest first. They hold u and f, which owe nothing to A, so a
  new A needs no restart. With a variable mass matrix, f = M u' + r for the M in use. The history then holds u' and the
  rest r, which owe nothing to M.
*/
#ifndef EXPRK_HISTORY_H
#define EXPRK_HISTORY_H

#include "ts/adamsstep.h"
#include "ts/problem/problem.h"

/* With a variable M, HISTORY_F is the rest r. With a constant one, HISTORY_UDOT is not kept. */
typedef enum { HISTORY_U, HISTORY_F, HISTORY_UDOT, HISTORY_FIELDS } HistoryField;

typedef struct {
  PetscInt  n;                      /* the number of points */
  PetscInt  fields;                 /* the number of fields that are kept */
  PetscReal age[ADAMS_MAX_ORDER];   /* t_0 - t_j, as a sum of steps, free of the rounding of t */
  Vec       newest[HISTORY_FIELDS]; /* the values at point 0 */
  Vec       differences[HISTORY_FIELDS][ADAMS_MAX_ORDER - 1]; /* the value at point j minus that at point j + 1 */
} History;

#define HistoryHasUdot(history) ((history)->fields == HISTORY_FIELDS)

PetscErrorCode HistoryReset(History *history);
void           HistoryClear(History *history);
PetscErrorCode HistoryPush(History *history, Problem *p, PetscReal h, PetscInt keep);
PetscErrorCode HistoryReplaceNewest(History *history, Problem *p);
void           HistoryWeights(PetscInt n, const PetscScalar weights[], PetscScalar factor, PetscScalar c[]);

#endif
