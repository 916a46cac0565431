/* Adding points to the history of Adams steps. They are stored as differences, so that extrapolation cancels less. */
#include "ts/stages/history.h"

void HistoryClear(History *history)
{
  history->n = history->fields = 0;
}

PetscErrorCode HistoryReset(History *history)
{
  PetscFunctionBegin;
  for (HistoryField i = 0; i < HISTORY_FIELDS; i++) {
    for (PetscInt j = 0; j < ADAMS_MAX_ORDER - 1; j++) PetscCall(VecDestroy(&history->differences[i][j]));
    PetscCall(VecDestroy(&history->newest[i]));
  }
  HistoryClear(history);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Sets point 0 to the start of the present step. If there is a point 1, the first difference becomes beta times itself
  plus the change of point 0.
*/
static PetscErrorCode SetNewest(History *history, Problem *p, PetscScalar beta)
{
  const Vec udot                   = UdotGet(p, UDOT_START);
  const Vec values[HISTORY_FIELDS] = {p->u, udot ? p->work[0] : p->F, udot};

  PetscFunctionBegin;
  if (udot) {
    PetscCall(SparseMultiply(MassMatrix(p), udot, p->work[0]));
    PetscCall(VecAYPX(p->work[0], -1, p->F));
  }
  for (PetscInt i = 0; i < history->fields && i < HISTORY_FIELDS; i++) {
    Vec difference = history->differences[i][0];

    if (history->n > 1) PetscCall(VecWAXPY(beta == 0 ? difference : p->work[1], -1, history->newest[i], values[i]));
    if (history->n > 1 && beta != 0) PetscCall(VecAYPX(difference, beta, p->work[1]));
    if (!history->newest[i]) PetscCall(ProblemCreateVector(p, &history->newest[i]));
    PetscCall(VecCopy(values[i], history->newest[i]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the start of the present step, which lies h after point 0. At most `keep` points stay, but no fewer than 2. */
PetscErrorCode HistoryPush(History *history, Problem *p, PetscReal h, PetscInt keep)
{
  const PetscInt last = PetscMin(history->n, PetscClipInterval(keep, 2, ADAMS_MAX_ORDER) - 1);

  PetscFunctionBegin;
  history->fields = MassIsVariable(p) ? HISTORY_FIELDS : HISTORY_UDOT;
  history->n      = last + 1;
  for (PetscInt j = last; j > 0; j--) history->age[j] = history->age[j - 1] + h;
  for (PetscInt i = 0; i < history->fields && last; i++) {
    Vec *differences = history->differences[i], oldest = differences[last - 1];

    PetscCall(PetscArraymove(differences + 1, differences, last - 1));
    differences[0] = oldest;
    if (!oldest) PetscCall(ProblemCreateVector(p, differences));
  }
  PetscCall(SetNewest(history, p, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After the start of the step has been moved onto its constraints, or its u' has been found again */
PetscErrorCode HistoryReplaceNewest(History *history, Problem *p)
{
  return history->n ? SetNewest(history, p, 1) : PETSC_SUCCESS;
}

/* The n - 1 coefficients of the differences in factor times the sum of weights[j] (x_j - x_0), for any field x */
void HistoryWeights(PetscInt n, const PetscScalar weights[], PetscScalar factor, PetscScalar c[])
{
  for (PetscInt j = n - 1; j > 0; j--) c[j - 1] = (j < n - 1 ? c[j] : 0) - factor * weights[j];
}
