/*
  The solution x of the linear equation at the nodes of a quadrature.

  An error that its tolerance allows can ruin the integral: where a reaction is in fast equilibrium, the derivative by its
  rate constant multiplies the stiff part of z by that rate. So where the integrand is such a small difference, each sample
  is filtered by a step of the implicit Euler method on its residual, with the true Jacobian of its time. That divides the
  error of a stiff mode by its rate again.
*/
#include "dense/dense.h"
#include "ts/sensitivity/sensitivityimpl.h"

static const PetscReal Shortness = 30; /* the interval over that Euler step, so that slow modes stay as they are */
static const PetscReal Stiff     = 10; /* the fastest rate times the step, from which it does anything */
static const PetscReal Rounding  = 100 * PETSC_MACHINE_EPSILON;
enum { NODES = QUADRATURE_NODES, FACTORED = 2000 }; /* unknowns, up to which the solver is direct */

/* At distances within the last inner step */
PetscErrorCode SamplesTake(Sensitivity s, Linear *l, const PetscReal at[NODES])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < NODES; i++) {
    if (!l->samples[i]) PetscCall(VecDuplicate(s->u, &l->samples[i]));
    PetscCall(TSInterpolate(l->ts, PetscClipInterval(at[i], l->ts->ptime_prev, l->ts->ptime), l->samples[i]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One over the Euler step. A longer one would carry the rounding of the residual into the slow modes. */
static PetscReal Rate(Sensitivity s, const Linear *l, PetscReal length)
{
  return PetscMax(Shortness / length, Rounding / s->rtol * s->J.norm / l->mass);
}

/* Whether the filter would act on an interval of this length, and has a matrix. Differences may have to give that. */
PetscErrorCode SamplesMayFilter(Sensitivity s, const Linear *l, PetscReal length, PetscBool *may)
{
  Source source;

  PetscFunctionBegin;
  *may = (PetscBool)(s->J.norm > Stiff * l->mass * Rate(s, l, length));
  if (!*may || s->J.kind != JACOBIAN_SHELLS) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemNextSource(s->p, SOURCE_PROGRAM, &source));
  *may = (PetscBool)(source < SOURCE_MATRIX_FREE);
  if (!*may && s->p->search <= PROBLEM_MOST_SEARCH)
    PetscCall(ProblemCompletePattern(s->p, PROBLEM_MOST_SEARCH, 1, may));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The shells stay in use for all else */
static PetscErrorCode SetUpFilter(Sensitivity s, Linear *l, PetscReal t, PetscReal xi)
{
  const PetscBool shells = (PetscBool)(s->J.kind == JACOBIAN_SHELLS);
  Shift          *filter = &l->filter;
  Mat             K;

  PetscFunctionBegin;
  if (shells) s->J.kind = JACOBIAN_DIFFERENCES, s->J.last.sign = 0;
  PetscCall(LinearMatrix(s, l, t, -1, xi, &K));
  if (shells) s->J.kind = JACOBIAN_SHELLS, s->J.last.sign = 0;
  filter->owner = (PetscObject)l->ts;
  filter->ignores_options  = PETSC_TRUE;
  PetscCall(ShiftSetOperators(filter, K, NULL, (PencilHints){NULL}, PETSC_FALSE));
  PetscCall(MatDestroy(&K));
  ShiftSetType(filter, filter->pencil.size <= FACTORED || s->p->algebraic || filter->failed[PHI_SOLVER_ILU]
                           ? ShiftDirectType(filter)
                           : PHI_SOLVER_ILU);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Corrects the value, and damps its noise likewise, by the given factor at most */
static PetscErrorCode Filter(Sensitivity s, Linear *l, const PetscReal at[NODES], PetscInt i, PetscReal gain,
                             Vec x[TERMS])
{
  const PetscReal length = at[NODES - 1] - at[0], t = PieceTime(&s->piece, at[i]), xi = Rate(s, l, length);
  PetscReal       nodes[NODES];
  PetscScalar     weights[NODES * NODES];
  Vec             b = s->work[1], y = s->work[2];
  PetscBool       ok[2];

  PetscFunctionBegin;
  for (PetscInt j = 0; j < NODES; j++) nodes[j] = (at[j] - at[i]) / length;
  DenseLagrangeDerivatives(NODES, nodes, weights);
  PetscCall(SetUpFilter(s, l, t, xi));
  PetscCall(LinearFunction(s, l, t, l->samples[i], x[TERM_VALUE]));
  PetscCall(ExprkCombine(l->M ? y : b, NODES, weights + NODES, l->samples));
  if (l->M) PetscCall(MatMult(l->M, y, b));
  PetscCall(VecAYPX(b, -1 / length, x[TERM_VALUE]));
  PetscCall(ShiftSolve(&l->filter, 0, 0, 1 / gain, &b, &y, &ok[0]));
  PetscCall(VecWAXPY(x[TERM_VALUE], 1, y, l->samples[i]));
  PetscCall(l->M ? MatMult(l->M, x[TERM_NOISE], b) : VecCopy(x[TERM_NOISE], b));
  PetscCall(ShiftSolve(&l->filter, 0, 0, 1 / gain, &b, &y, &ok[1]));
  PetscCall(
      ExprkCombine(x[TERM_NOISE], 2, (PetscScalar[]){xi, Rounding / l->ts->rtol}, (Vec[]){y, x[TERM_RELATIVE_NOISE]}));
  PetscCheck(ok[0] && ok[1], ProblemComm(s->p), PETSC_ERR_NOT_CONVERGED,
             "exprk cannot resolve the gradient near t = %g, which is a small difference of stiff terms: a solve with "
             "the Jacobian ended with %s. Use -ts_type beuler",
             (double)Clock(s, t), l->filter.failure);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sample i, an error that its tolerance allows, and the relative part of that. It is filtered unless the gain is 0. */
PetscErrorCode SamplesGet(Sensitivity s, Linear *l, const PetscReal at[NODES], PetscInt i, PetscReal gain, Vec x[TERMS])
{
  const Vec probe = s->probes[i % NOISE_PROBES];

  PetscFunctionBegin;
  PetscCall(VecPointwiseMaxAbs(x[TERM_RELATIVE_NOISE], l->samples[i], l->samples[i]));
  PetscCall(VecScale(x[TERM_RELATIVE_NOISE], l->ts->rtol));
  PetscCall(VecWAXPY(x[TERM_NOISE], 1, l->atol, x[TERM_RELATIVE_NOISE]));
  for (PetscInt k = TERM_NOISE; k < TERMS; k++) PetscCall(VecPointwiseMult(x[k], x[k], probe));
  PetscCall(gain > 0 ? Filter(s, l, at, i, gain, x) : VecCopy(l->samples[i], x[TERM_VALUE]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
