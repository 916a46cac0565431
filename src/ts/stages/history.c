/* See history.h */
#include "ts/stages/history.h"

PetscErrorCode HistoryClear(History *history)
{
  PetscFunctionBegin;
  history->n = 0;
  PetscCall(MatDestroy(&history->A));
  PetscCall(MatDestroy(&history->M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HistoryReset(History *history)
{
  PetscFunctionBegin;
  for (PetscInt j = 0; j < ADAMS_MAX_ORDER - 1; j++) {
    PetscCall(VecDestroy(&history->du[j]));
    PetscCall(VecDestroy(&history->dg[j]));
    PetscCall(VecDestroy(&history->dv[j]));
  }
  PetscCall(VecDestroy(&history->u));
  PetscCall(VecDestroy(&history->f));
  PetscCall(VecDestroy(&history->v));
  PetscCall(HistoryClear(history));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An M that varies has been taken anew, which needs no restart either */
static PetscErrorCode HistorySetMass(History *history, Problem *p)
{
  const Mat X[2] = {history->M, p->M};

  PetscFunctionBegin;
  if (!p->varying || p->M == history->M) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt k = 0; k < 2; k++) {
    for (PetscInt j = 0; j < history->n; j++) {
      PetscCall(SparseMultiply(X[k], j ? history->dv[j - 1] : history->v, p->work[0]));
      PetscCall(VecAXPY(j ? history->dg[j - 1] : history->f, k ? 1 : -1, p->work[0]));
    }
  }
  PetscCall(PetscObjectReference((PetscObject)p->M));
  PetscCall(MatDestroy(&history->M));
  history->M = p->M;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves point 0 to the start of the present step. du, dg and dv are what that changes, and may be NULL. */
static PetscErrorCode Move(History *history, Problem *p, Vec du, Vec dg, Vec dv)
{
  PetscFunctionBegin;
  if (dv) PetscCall(VecWAXPY(dv, -1, history->v, p->rates.start));
  if (p->varying && !history->v) PetscCall(ProblemCreateVector(p, &history->v));
  if (p->varying) PetscCall(VecCopy(p->rates.start, history->v));
  if (du) PetscCall(VecWAXPY(du, -1, history->u, p->u));
  if (du && history->A) PetscCall(SparseMultiply(history->A, du, dg));
  if (du) PetscCall(history->A ? VecAXPBYPCZ(dg, 1, -1, 1, p->F, history->f) : VecWAXPY(dg, -1, history->f, p->F));
  if (!history->u) PetscCall(ProblemCreateVector(p, &history->u));
  if (!history->f) PetscCall(ProblemCreateVector(p, &history->f));
  PetscCall(VecCopy(p->u, history->u));
  PetscCall(VecCopy(p->F, history->f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the start of the present step, which lies h after point 0. Of the points, 2 or `keep` stay at most. */
PetscErrorCode HistoryPush(History *history, Problem *p, PetscReal h, PetscInt keep)
{
  const PetscInt last = PetscMin(history->n, PetscClipInterval(keep, 2, ADAMS_MAX_ORDER) - 1);
  Vec            du = last ? history->du[last - 1] : NULL, dg = last ? history->dg[last - 1] : NULL;
  Vec            dv = last && p->varying ? history->dv[last - 1] : NULL;

  PetscFunctionBegin;
  PetscCall(HistorySetMass(history, p));
  if (last && p->varying && !dv) PetscCall(ProblemCreateVector(p, &dv));
  if (last && !du) PetscCall(ProblemCreateVector(p, &du));
  if (last && !dg) PetscCall(ProblemCreateVector(p, &dg));
  for (PetscInt j = last - 1; j >= 0; j--) {
    history->du[j] = j ? history->du[j - 1] : du;
    history->dg[j] = j ? history->dg[j - 1] : dg;
    if (p->varying) history->dv[j] = j ? history->dv[j - 1] : dv;
    history->age[j + 1] = history->age[j] + h;
  }
  history->n = last + 1;
  PetscCall(Move(history, p, du, dg, dv));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After the start of the step has been moved onto its constraints, or its u' has been found again */
PetscErrorCode HistoryAmend(History *history, Problem *p)
{
  PetscFunctionBegin;
  PetscCall(HistorySetMass(history, p));
  if (history->n) PetscCall(Move(history, p, p->work[0], p->work[1], p->varying ? p->work[2] : NULL));
  if (history->n > 1 && p->varying) PetscCall(VecAXPY(history->dv[0], 1, p->work[2]));
  if (history->n > 1) PetscCall(VecAXPY(history->du[0], 1, p->work[0]));
  if (history->n > 1) PetscCall(VecAXPY(history->dg[0], 1, p->work[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The n - 1 coefficients of the differences in factor times the sum of weights[j] (g_j - g_0), or likewise for u */
void HistoryWeights(PetscInt n, const PetscScalar weights[], PetscScalar factor, PetscScalar c[])
{
  for (PetscInt j = n - 1; j > 0; j--) c[j - 1] = (j < n - 1 ? c[j] : 0) - factor * weights[j];
}

/* A new A needs no restart. The old one has to be taken out, by passing NULL, before the problem renews it. */
PetscErrorCode HistorySetOperator(History *history, Problem *p, Mat A)
{
  const Mat X[2] = {history->A, A};

  PetscFunctionBegin;
  if (A == history->A) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt k = 0; k < 2; k++) {
    Packed packed;

    if (X[k] && history->n > 2) PetscCall(SparsePack(X[k], &packed));
    for (PetscInt j = 0; j < history->n - 1 && X[k]; j++) {
      PetscCall(SparseMultiply(X[k], history->du[j], p->work[0]));
      PetscCall(VecAXPY(history->dg[j], k ? 1 : -1, p->work[0]));
    }
  }
  PetscCall(PetscObjectReference((PetscObject)A));
  PetscCall(MatDestroy(&history->A));
  history->A = A;
  PetscFunctionReturn(PETSC_SUCCESS);
}
