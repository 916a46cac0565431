/*
  Whether g is the polynomial that an Adams step takes it to be: within the step, and from one step to the next.

  Let P, F and V interpolate u, f and u' at the points of the history and at the end of the step. With a constant M, a
  sample at the state y has to satisfy

    f(t, y) - F(t) + A (y - P(t)) = 0,

  where y is P(t) unless it is given. With a variable M, the program's residual R(t, P(t), V(t)) has to vanish.
*/
#include "dense/dense.h"
#include "ts/errorcontrol/errorcontrol.h"

/* A sample may be off by this fraction of the remainder D of the step, since the error estimate covers as much */
static const PetscReal RemainderFraction = 0.3;
/* A change of the equation between steps is ignored if it adds less than this fraction of the tolerance to a step */
static const PetscReal NegligibleChange = 0.01;

/*
  The terms of the interpolants, as differences. `states` has the change of u in the step and the differences of the
  history. `slopes` has the vector for the sample; f or u' at the start of the step; its change in the step; and the
  differences.
*/
typedef struct {
  PetscReal nodes[ADAMS_MAX_ORDER + 1];
  Vec       states[ADAMS_MAX_ORDER + 1], slopes[ADAMS_MAX_ORDER + 3];
} Interpolants;

static PetscErrorCode SetInterpolants(Stages *s, Interpolants *in)
{
  Problem       *p    = s->problem;
  const PetscInt k    = s->adams.order;
  const Vec      udot = s->end.udot;

  PetscFunctionBegin;
  PetscCall(StagesAllocateVector(s, &s->D[2]));
  *in = (Interpolants){.states = {s->D[2]}, .slopes = {p->work[0], udot ? UdotGet(p, UDOT_START) : p->F, p->work[1]}};
  PetscCall(PetscArraycpy(in->nodes, s->adams.nodes, k));
  PetscCall(PetscArraycpy(in->states + 1, s->history.differences[HISTORY_U], k - 1));
  PetscCall(PetscArraycpy(in->slopes + 3, s->history.differences[udot ? HISTORY_UDOT : HISTORY_F], k - 1));
  in->nodes[k] = 1;
  PetscCall(VecWAXPY(in->states[0], -1, p->u, s->end.u));
  PetscCall(ExprkCombine(in->slopes[2], 2, (PetscScalar[]){-1, udot ? 1 : -1},
                         (Vec[]){in->slopes[1], udot ? udot : s->end.r}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The defect of a sample at the fraction theta of the step and the state y, or NULL for P(t), into slopes[0] */
static PetscErrorCode Sample(ErrorControl *c, const Interpolants *in, PetscReal theta, Vec y, Vec Mz)
{
  Problem        *p = c->stages->problem;
  const PetscInt  k = c->stages->adams.order;
  const PetscReal t = ProblemStageTime(p, theta);
  const Vec       P = c->work[0], r                                           = in->slopes[0];
  PetscScalar     lagrange[ADAMS_MAX_ORDER + 1], weights[ADAMS_MAX_ORDER + 3] = {1, 1};

  PetscFunctionBegin;
  DenseLagrangeWeights(k + 1, in->nodes, theta, lagrange);
  weights[2] = lagrange[k];
  HistoryWeights(k, lagrange, 1, weights + 3);
  PetscCall(ExprkCombine(P, k, weights + 2, in->states));
  PetscCall(VecAXPY(P, 1, p->u));
  if (c->stages->end.udot) {
    PetscCall(ExprkCombine(p->work[2], k + 1, weights + 1, in->slopes + 1));
    PetscCall(ProgramResidual(p, t, P, p->work[2], r));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (MassIsImplicit(p)) PetscCall(SamplingResidualWithMass(c, t, y ? y : P, Mz, r));
  else PetscCall(ProgramResidual(p, t, y ? y : P, NULL, r));
  PetscCall(ExprkCombine(r, k + 2, weights, in->slopes));
  if (!y) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecAXPY(P, -1, y));
  PetscCall(SparseMultiply(JacobianMatrix(p), P, p->work[2]));
  PetscCall(VecAXPY(r, 1, p->work[2]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Samples at the times that divide the step into equal intervals. The states may be given if M is constant, or be NULL.
  *passed counts the samples before the first that fails. With an IFunction, the same samples verify M.
*/
PetscErrorCode AdamsSampleStates(ErrorControl *c, PetscInt intervals, const Vec states[], PetscInt *passed)
{
  Stages      *s      = c->stages;
  Problem     *p      = s->problem;
  PetscBool    smooth = PETSC_TRUE;
  Vec          Mz     = ProbeVector(p), tolerances;
  Interpolants in;

  PetscFunctionBegin;
  PetscCall(ErrorControlAllocate(c, 3, c->work));
  tolerances = c->work[2];
  PetscCall(SetInterpolants(s, &in));
  if (MassMatrix(p) && !s->end.udot) PetscCall(SparseMultiply(MassMatrix(p), ProbeVector(p), Mz = c->work[1]));
  PetscCall(SamplingTolerances(c, s->end.u, s->end.r, tolerances));
  PetscCall(VecPointwiseMaxAbs(c->work[0], s->D[1], s->D[1]));
  PetscCall(VecAXPY(tolerances, RemainderFraction, c->work[0]));
  for (*passed = 0; *passed < intervals - 1 && smooth; *passed += smooth) {
    PetscCall(Sample(c, &in, (PetscReal)(*passed + 1) / intervals, states ? states[*passed] : NULL, Mz));
    PetscCall(NormsRowsAreBelow(p, in.slopes[0], 1, tolerances, &smooth));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether all samples along P pass */
PetscErrorCode AdamsSamplePolynomial(ErrorControl *c, PetscInt intervals, PetscBool *smooth)
{
  PetscInt passed;

  PetscFunctionBegin;
  PetscCall(AdamsSampleStates(c, intervals, NULL, &passed));
  *smooth = (PetscBool)(passed == intervals - 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At the start of a step: whether f is still what the last step found at its end */
PetscErrorCode AdamsIsSameEquation(ErrorControl *c, PetscBool *same)
{
  Stages  *s = c->stages;
  Problem *p = s->problem;

  PetscFunctionBegin;
  PetscCall(ProblemResidualNear(p, p->t, s->end.u, s->end.udot, p->work[0]));
  PetscCall(VecAXPY(p->work[0], -1, s->end.r));
  PetscCall(NormsRowsAreBelowRounded(p, p->work[0], NegligibleChange * ProblemRtol(p) / s->h, s->end.r,
                                     1 + TimeCorrectionNeglectedChange(p) / SAMPLE_ROUNDING, same));
  PetscFunctionReturn(PETSC_SUCCESS);
}
