/*
  The past of a run, on which Adams steps build: states u_j, newest first, and g_j = f(t_j, u_j) + A u_j. They are kept as
  differences, so that the rounding of A u, which can far exceed that of f, stays out of them.
*/
#ifndef EXPRK_HISTORY_H
#define EXPRK_HISTORY_H

#include "ts/order.h"
#include "ts/problem/problem.h"

typedef struct {
  PetscInt  n;                    /* points */
  PetscReal age[ADAMS_MAX_ORDER]; /* t_0 - t_j, as a sum of steps, free of the rounding of t */
  Vec       u, f;                 /* at point 0 */
  Vec       du[ADAMS_MAX_ORDER - 1], dg[ADAMS_MAX_ORDER - 1]; /* u_j - u_(j+1) and g_j - g_(j+1) */
  Mat       A;                                                /* that the g_j hold, or NULL for zero */

  /* Where M varies, f is M u' for the M at hand */
  Vec v, dv[ADAMS_MAX_ORDER - 1]; /* u' at point 0, and its differences */
  Mat M;                          /* that the g_j hold, or NULL if it does not vary */
} History;

PetscErrorCode HistoryReset(History *history);
PetscErrorCode HistoryClear(History *history);
PetscErrorCode HistoryPush(History *history, Problem *p, PetscReal h, PetscInt keep);
PetscErrorCode HistoryAmend(History *history, Problem *p);
PetscErrorCode HistorySetOperator(History *history, Problem *p, Mat A);
void           HistoryWeights(PetscInt n, const PetscScalar weights[], PetscScalar factor, PetscScalar c[]);

#endif
