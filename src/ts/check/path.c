/* Whether g is the polynomial that an Adams step takes it to be: within the step, and from one step to the next */
#include "dense/dense.h"
#include "ts/check/check.h"

static const PetscReal Estimated = 0.3;  /* of the remainder D: a deviation of g that the error estimate covers */
static const PetscReal Harmless  = 0.01; /* of the tolerance: what a change of the equation may add to a step */

/*
  Samples g at the times that cut the step into equal parts, at the given states, or for NULL on the polynomial through
  those of the history. Each sample has to lie on the corrector's polynomial for g; *passed counts those before the first
  that does not. With an IFunction, the same samples verify M. If M varies, that polynomial is made of those through the
  states and through their u', on which the program's residual then has to vanish.
*/
PetscErrorCode CheckStates(Checker *c, PetscInt parts, const Vec given[], PetscInt *passed)
{
  Stages         *s        = c->stages;
  Problem        *p        = s->problem;
  const PetscInt  k        = s->adams.order;
  const PetscBool implicit = (PetscBool)(p->large_rate > 0);
  Vec             states[ADAMS_MAX_ORDER + 1],
      slopes[ADAMS_MAX_ORDER + 3] = {p->work[0], p->varying ? p->rates.start : p->F, p->work[1]};
  PetscReal nodes[ADAMS_MAX_ORDER + 1];
  PetscBool smooth = PETSC_TRUE;
  Vec       u, Mz, allowed, r = p->work[0];

  PetscFunctionBegin;
  PetscCall(CheckNeed(c, 3, c->work));
  PetscCall(CheckNeed(c, 1, &s->D[2]));
  u = c->work[0], Mz = p->M ? c->work[1] : p->z, allowed = c->work[2];
  PetscCall(PetscArraycpy(nodes, s->adams.nodes, k));
  PetscCall(PetscArraycpy(states + 1, s->history.differences[HISTORY_U], k - 1));
  PetscCall(PetscArraycpy(slopes + 3, s->history.differences[p->varying ? HISTORY_UDOT : HISTORY_F], k - 1));
  nodes[k] = 1;
  PetscCall(VecWAXPY(states[0] = s->D[2], -1, p->u, s->end.u));
  PetscCall(ExprkCombine(slopes[2], 2, (PetscScalar[]){-1, p->varying ? 1 : -1},
                         (Vec[]){slopes[1], p->varying ? s->end.v : s->end.r}));
  if (p->M && !p->varying) PetscCall(SparseMultiply(p->M, p->z, Mz));
  PetscCall(CheckAllowance(c, s->end.u, s->end.r, allowed));
  PetscCall(VecPointwiseMaxAbs(u, s->D[1], s->D[1]));
  PetscCall(VecAXPY(allowed, Estimated, u));
  for (*passed = 0; *passed < parts - 1 && smooth; *passed += smooth) {
    const PetscReal theta = (PetscReal)(*passed + 1) / parts;
    const PetscReal t     = ProblemTime(p, theta);
    PetscScalar     lagrange[ADAMS_MAX_ORDER + 1], weights[ADAMS_MAX_ORDER + 3] = {1, 1};

    DenseLagrangeWeights(k + 1, nodes, theta, lagrange);
    weights[2] = lagrange[k];
    HistoryWeights(k, lagrange, 1, weights + 3);
    PetscCall(ExprkCombine(u, k, weights + 2, states));
    PetscCall(VecAXPY(u, 1, p->u));
    if (p->varying) {
      PetscCall(ExprkCombine(p->work[2], k + 1, weights + 1, slopes + 1));
      PetscCall(ProblemCall(p, t, u, p->work[2], r));
    } else {
      Vec state = given ? given[*passed] : u;

      PetscCall(implicit ? CheckSampleWithMass(c, t, state, Mz, r) : ProblemCall(p, t, state, NULL, r));
      PetscCall(ExprkCombine(r, k + 2, weights, slopes));
    }
    if (given) { /* g differs from its polynomial as f does, plus A times what the state does */
      PetscCall(VecAXPY(u, -1, given[*passed]));
      PetscCall(SparseMultiply(p->A, u, p->work[2]));
      PetscCall(VecAXPY(r, 1, p->work[2]));
    }
    PetscCall(ProblemWithin(p, r, 1, allowed, NULL, 0, &smooth));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether all samples pass on the polynomial through the states */
PetscErrorCode CheckPath(Checker *c, PetscInt parts, PetscBool *smooth)
{
  PetscInt passed;

  PetscFunctionBegin;
  PetscCall(CheckStates(c, parts, NULL, &passed));
  *smooth = (PetscBool)(passed == parts - 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At the start of a step: whether f is still what the last step found at its end */
PetscErrorCode CheckSameEquation(Checker *c, PetscBool *same)
{
  Stages  *s = c->stages;
  Problem *p = s->problem;

  PetscFunctionBegin;
  PetscCall(ProblemResidualNear(p, p->t, s->end.u, s->end.v, p->work[0]));
  PetscCall(VecAXPY(p->work[0], -1, s->end.r));
  PetscCall(ProblemWithin(p, p->work[0], Harmless * ProblemRtol(p) / s->h, p->M ? p->M_sums : p->sizes, s->end.r,
                          1 + ProblemBorderGap(p) / CHECK_ROUNDING, same));
  PetscFunctionReturn(PETSC_SUCCESS);
}
