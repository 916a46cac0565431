/*
  The tangent or the adjoint equation, as the program of an inner TS. Its time is the distance from where it has entered
  the piece.
*/
#include "ts/sensitivity/sensitivityimpl.h"

static const PetscReal DifferenceRtol = 1e-8; /* below this, the error test would see the noise of a differenced J */
static const PetscReal Looser         = 4;    /* than the TS's rtol, for the solution has an atol beside that */
static const PetscReal Stretch        = 1.1;  /* of a step, to reach the end of the piece */
static const PetscReal Tiny = 1e-100; /* a size for what is zero; and of its peak, the least to which x is followed */

static Linear *Owner(Sensitivity s, TS inner)
{
  return inner == s->adjoint.ts ? &s->adjoint : &s->tangent;
}

/* df/dp or dr/du for the current column */
static PetscErrorCode EvaluateSource(Sensitivity s, const Linear *l, PetscReal t, Vec source)
{
  Mat D;
  Vec unit = NULL;

  PetscFunctionBegin;
  PetscCall(VecZeroEntries(source));
  if (l->adjoint) {
    PetscCall(PartialsOfIntegrand(s, t, PETSC_FALSE, &D));
    PetscCall(PartialsAddColumn(D, l->current, source));
  } else PetscCall(PartialsCreateParameters(s, &unit));
  if (!unit) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecZeroEntries(unit));
  PetscCall(VecSetValue(unit, l->current, 1, INSERT_VALUES));
  PetscCall(VecAssemblyBegin(unit));
  PetscCall(VecAssemblyEnd(unit));
  PetscCall(PartialsApply(s, t, PETSC_FALSE, 1, &unit, &source));
  PetscCall(VecDestroy(&unit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The same into l->source, unless that has it */
static PetscErrorCode TakeSource(Sensitivity s, Linear *l, PetscReal t)
{
  PetscReal weight;

  PetscFunctionBegin;
  if (t == l->source_time) PetscFunctionReturn(PETSC_SUCCESS);
  l->source_time = t;
  PetscCall(EvaluateSource(s, l, t, l->source));
  s->tick = PieceNextTick(s, t, &weight);
  if (s->tick != 0) PetscCall(EvaluateSource(s, l, t, s->work[4]));
  if (s->tick != 0) PetscCall(VecAXPBY(l->source, weight, 1 - weight, s->work[4]));
  s->tick = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = M dx/dt, where the adjoint's time runs backward */
PetscErrorCode LinearFunction(Sensitivity s, Linear *l, PetscReal t, Vec x, Vec y)
{
  PetscFunctionBegin;
  PetscCall(JacobianApply(s, t, l->adjoint, x, y));
  if (l->adjoint && !s->ts->quadraturets) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TakeSource(s, l, t));
  PetscCall(VecAXPY(y, 1, l->source));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RHSFunction(TS inner, PetscReal distance, Vec x, Vec y, void *context)
{
  Sensitivity s = (Sensitivity)context;

  return LinearFunction(s, Owner(s, inner), PieceTime(&s->piece, distance), x, y);
}

static PetscErrorCode IFunction(TS inner, PetscReal time, Vec x, Vec rate, Vec y, void *context)
{
  PetscFunctionBegin;
  PetscCall(RHSFunction(inner, time, x, y, context));
  PetscCall(VecScale(y, -1));
  PetscCall(MatMultAdd(Owner((Sensitivity)context, inner)->M, rate, y, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* X = factor J + shift M, both transposed for the adjoint */
PetscErrorCode LinearMatrix(Sensitivity s, Linear *l, PetscReal t, PetscReal factor, PetscReal shift, Mat *X)
{
  const Slot *slot;
  Mat         J;

  PetscFunctionBegin;
  PetscCall(JacobianGet(s, t, &slot));
  if (l->adjoint) PetscCall(MatTranspose(slot->matrix, MAT_INITIAL_MATRIX, &J));
  else PetscCall(PetscObjectReference((PetscObject)(J = slot->matrix)));
  PetscCall(SparseSum(factor * slot->sign, J, shift, shift != 0 ? l->M : NULL, X));
  PetscCall(MatDestroy(&J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* X takes whatever pattern that has */
static PetscErrorCode Assemble(Sensitivity s, TS inner, PetscReal distance, PetscReal factor, PetscReal shift, Mat X)
{
  Mat sum;

  PetscFunctionBegin;
  PetscCall(LinearMatrix(s, Owner(s, inner), PieceTime(&s->piece, distance), factor, shift, &sum));
  PetscCall(MatHeaderReplace(X, &sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RHSJacobian(TS inner, PetscReal distance, Vec x, Mat A, Mat P, void *context)
{
  (void)x, (void)P;
  return Assemble((Sensitivity)context, inner, distance, 1, 0, A);
}

static PetscErrorCode IJacobian(TS inner, PetscReal distance, Vec x, Vec rate, PetscReal shift, Mat A, Mat P,
                                void *context)
{
  (void)x, (void)rate, (void)P;
  return Assemble((Sensitivity)context, inner, distance, -1, shift, A);
}

static PetscErrorCode CreateSolver(Sensitivity s, Linear *l)
{
  const PetscObject outer = (PetscObject)s->ts;
  const Slot       *slot;
  Mat               J = NULL;
  Vec               x;
  PetscBool         ours;

  PetscFunctionBegin;
  PetscCall(TSCreate(ProblemComm(s->p), &l->ts));
  PetscCall(PetscObjectIncrementTabLevel((PetscObject)l->ts, outer, 1));
  PetscCall(PetscObjectSetOptions((PetscObject)l->ts, outer->options));
  PetscCall(TSSetOptionsPrefix(l->ts, outer->prefix));
  PetscCall(TSAppendOptionsPrefix(l->ts, "sensitivity_"));
  PetscCall(TSSetType(l->ts, outer->type_name));
  PetscCall(VecDuplicate(s->u, &x));
  PetscCall(TSSetSolution(l->ts, x));
  PetscCall(VecDestroy(&x));
  PetscCall(l->M ? TSSetIFunction(l->ts, NULL, IFunction, s) : TSSetRHSFunction(l->ts, NULL, RHSFunction, s));
  PetscCall(JacobianGet(s, (s->piece.start + s->piece.end) / 2, &slot));
  if (s->J.kind != JACOBIAN_SHELLS) PetscCall(SparseCopy(slot->matrix, &J));
  if (J) PetscCall(l->M ? TSSetIJacobian(l->ts, J, J, IJacobian, s) : TSSetRHSJacobian(l->ts, J, J, RHSJacobian, s));
  else if (l->M) PetscCall(TSExpRKSetOperators(l->ts, NULL, l->M));
  PetscCall(MatDestroy(&J));
  PetscCall(TSSetExactFinalTime(l->ts, TS_EXACTFINALTIME_STEPOVER));
  PetscCall(TSSetMaxSteps(l->ts, PETSC_MAX_INT - 1));
  PetscCall(TSSetMaxStepRejections(l->ts, -1));
  PetscCall(TSSetErrorIfStepFails(l->ts, PETSC_FALSE));
  PetscCall(TSSetFromOptions(l->ts));
  PetscCall(PetscObjectTypeCompare((PetscObject)l->ts, outer->type_name, &ours));
  PetscCheck(ours, ProblemComm(s->p), PETSC_ERR_SUP,
             "exprk solves for its derivatives itself: leave out -sensitivity_ts_type");
  l->named = (PetscBool)(((TS_ExpRK *)l->ts->data)->named != NULL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The problem may have found its M anew, and the same */
static PetscErrorCode TakeMass(Sensitivity s, Linear *l, PetscBool *changed)
{
  Problem  *p    = s->p;
  PetscBool same = (PetscBool)(p->M == l->found);
  Mat       idle = NULL;

  PetscFunctionBegin;
  if (!same && p->M && l->found) {
    PetscCall(MatMult(p->M, s->probes[0], s->work[0]));
    PetscCall(MatMult(l->found, s->probes[0], s->work[1]));
    PetscCall(VecEqual(s->work[0], s->work[1], &same));
  }
  *changed = (PetscBool)!same;
  PetscCall(PetscObjectReference((PetscObject)p->M));
  PetscCall(MatDestroy(&l->found));
  l->found = p->M;
  if (same) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSDestroy(&l->ts));
  PetscCall(MatDestroy(&l->M));
  if (p->idle) PetscCall(SparseDiagonal(p->idle, &idle));
  if (p->M) PetscCall(SparseSum(1, p->M, idle ? 1 : 0, idle, &l->M));
  if (p->M && l->adjoint) PetscCall(MatTranspose(l->M, MAT_INPLACE_MATRIX, &l->M));
  PetscCall(MatDestroy(&idle));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For the present piece and n columns */
PetscErrorCode LinearSetUp(Sensitivity s, Linear *l, PetscInt n, PetscBool *new_mass)
{
  TS_ExpRK *inner;

  PetscFunctionBegin;
  PetscCall(SensitivityRefuseUnsupported(s->ts, PETSC_TRUE));
  if (l->n != n) {
    PetscCall(SensitivityResetLinear(l));
    PetscCall(PetscCalloc1(n, &l->columns));
    for (; l->n < n; l->n++) {
      PetscCall(VecDuplicate(s->u, &l->columns[l->n].x));
      PetscCall(VecZeroEntries(l->columns[l->n].x));
    }
    PetscCall(VecDuplicate(s->u, &l->source));
    PetscCall(VecDuplicate(s->u, &l->atol));
    PetscCall(VecDuplicate(s->u, &l->noise));
  }
  PetscCall(TakeMass(s, l, new_mass));
  PetscCall(JacobianSetUp(s));
  if (!l->ts) PetscCall(CreateSolver(s, l));
  /* Explicit steps would each pay for Jacobians, where the plan expects products */
  inner = (TS_ExpRK *)l->ts->data;
  if (!l->named) inner->named = s->J.interpolated ? NULL : inner->schemes[PACE_EXPONENTIAL];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For each row, the norm of M / length - J there: a row that is not stiff bears its noise undamped */
static PetscErrorCode GetRowNorms(Sensitivity s, const Linear *l, Vec norms)
{
  const Slot *slot;

  PetscFunctionBegin;
  PetscCall(JacobianGet(s, (s->piece.start + s->piece.end) / 2, &slot));
  PetscCall(VecSet(s->work[0], 1));
  PetscCall(s->J.kind == JACOBIAN_SHELLS ? VecSet(norms, s->J.norm) : SparseBound(slot->matrix, s->work[0], norms));
  PetscCall(VecShift(norms, l->mass / (s->piece.end - s->piece.start)));

  PetscFunctionReturn(PETSC_SUCCESS);
}

/* How fast the fastest mode is, and how large x gets at least by its source: the scale of an x that starts at zero */
static PetscErrorCode Foresee(Sensitivity s, Linear *l, PetscReal *rate)
{
  const Piece *piece = &s->piece;
  PetscReal    size, resistance;

  PetscFunctionBegin;
  l->mass = 1;
  if (l->M) PetscCall(MatNorm(l->M, NORM_INFINITY, &l->mass));
  *rate          = s->J.norm / l->mass;
  l->source_time = PETSC_MIN_REAL;
  l->source_size = l->source_noise = 0;
  if (l->adjoint && !s->ts->quadraturets) PetscFunctionReturn(PETSC_SUCCESS);
  resistance = l->mass / (piece->end - piece->start) + s->J.norm;
  PetscCall(GetRowNorms(s, l, l->atol));
  for (PetscInt i = 0; i < PIECE_NODES && piece->t[i] <= piece->end; i++) {
    PetscCall(TakeSource(s, l, piece->t[i]));
    PetscCall(ExprkNorm(l->source, &size));
    l->source_size = PetscMax(l->source_size, size / resistance);
    if (i >= NOISE_PROBES) continue;
    PetscCall(VecCopy(l->source, l->noise));
    l->source_time = PETSC_MIN_REAL, s->jitter = s->probes[i];
    PetscCall(TakeSource(s, l, piece->t[i]));
    l->source_time = PETSC_MIN_REAL, s->jitter = NULL;
    PetscCall(VecAXPY(l->noise, -1, l->source));
    PetscCall(VecMaxPointwiseDivide(l->noise, l->atol, &size));
    if (!PetscIsInfOrNanReal(size)) l->source_noise = PetscMax(l->source_noise, size);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The equation is linear, so its tolerance is relative to x, which may shrink and grow again.
  Unknowns have units, which their own tolerances w show: S
  goes as w, and z as 1 / w. Each entry gets the tighter of the tolerances in those units and in none.
*/
static PetscErrorCode SetTolerances(Sensitivity s, Linear *l, Column *column)
{
  const PetscReal rtol = PetscMax(Looser * s->rtol, s->J.kind == JACOBIAN_DIFFERENCES ? DifferenceRtol : 0);
  Vec             x = l->ts->vec_sol, units = l->atol, y = s->work[0];
  PetscReal       norm, size, weighted, largest;
  PetscInt        n;

  PetscFunctionBegin;
  PetscCall(VecGetSize(x, &n));
  PetscCall(ExprkNorm(x, &norm));
  column->peak = PetscMax(column->peak, norm);
  size         = PetscMax(PetscMax(norm, l->source_size), Tiny * PetscMax(column->peak, 1));
  PetscCall(VecPointwiseMaxAbs(y, s->piece.u[0], s->piece.u[PIECE_NODES / 2]));
  PetscCall(ProblemTolerances(s->p, y, units));
  PetscCall(VecMax(units, NULL, &largest));
  PetscCall(VecScale(units, largest > 0 ? 1 / largest : 0));
  PetscCall(VecShift(units, PetscSqr(PETSC_MACHINE_EPSILON)));
  if (l->adjoint) PetscCall(VecReciprocal(units));
  PetscCall(VecPointwiseDivide(y, x, units));
  PetscCall(ExprkNorm(y, &weighted));
  PetscCall(VecSet(y, 1));
  if (weighted > 0) PetscCall(VecScale(units, weighted / norm));
  PetscCall(weighted > 0 ? VecPointwiseMin(l->atol, units, y) : VecCopy(y, l->atol));
  PetscCall(VecScale(l->atol, rtol * size / PetscSqrtReal((PetscReal)n)));
  PetscCall(VecShift(l->atol, l->source_noise));
  PetscCall(TSSetTolerances(l->ts, 0, l->atol, rtol, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Takes the current column across the piece, and calls `after` with the ends of each step, if it is not NULL. A long step
  is right at its end even if it is not within an initial layer, so integrals start with a short one.
*/
PetscErrorCode LinearCross(Sensitivity s, Linear *l, StepFn after)
{
  const PetscReal end = s->piece.end - s->piece.start;
  const PetscReal run =
      l->adjoint ? Clock(s, s->piece.end) - SensitivityData(s)->check.origin : s->p->end - Clock(s, s->piece.start);
  Column   *column = &l->columns[l->current];
  TS        inner  = l->ts;
  PetscReal t = 0, rate = 0;

  PetscFunctionBegin;
  PetscCall(Foresee(s, l, &rate));
  PetscCall(VecCopy(column->x, inner->vec_sol));
  if (l->n > 1 || l->M || column->step == 0) PetscCall(TSRestartStep(inner));
  if (column->step == 0) column->step = after && rate * end > 1 ? 1 / rate : end;
  PetscCall(TSSetTime(inner, 0));
  PetscCall(TSSetMaxTime(inner, PetscMax(end, run)));
  PetscCall(TSExpRKSetResolution(inner, PetscMin(s->spacing / inner->max_time, 1)));
  ((TS_ExpRK *)inner->data)->check.careful = PETSC_MIN_REAL;
  while (!Negligible(t, end)) {
    const PetscReal left = end - t, least = 1000 * PETSC_MACHINE_EPSILON * PetscAbsReal(t);
    const PetscReal wish = PetscMax(column->step, least);
    const PetscReal h = wish * Stretch >= left ? left : PetscMin(wish, left / 2), from = t;

    PetscCall(SetTolerances(s, l, column));
    PetscCall(TSSetTimeStep(inner, h));
    PetscCall(TSStep(inner));
    PetscCheck(inner->reason >= 0, ProblemComm(s->p), PETSC_ERR_NOT_CONVERGED,
               "exprk cannot solve the %s equation from t = %g: %s", l->adjoint ? "adjoint" : "tangent",
               (double)Clock(s, PieceTime(&s->piece, t)), ((TS_ExpRK *)inner->data)->check.failure);
    PetscCheck(Negligible(end, inner->ptime), ProblemComm(s->p), PETSC_ERR_PLIB,
               "A step of exprk's derivatives has passed t = %g: leave out any -sensitivity_ts_adapt options",
               (double)Clock(s, PieceTime(&s->piece, end)));
    s->inner_steps++;
    t            = inner->ptime;
    column->step = inner->time_step > h ? PetscMax(inner->time_step, wish) : inner->time_step;
    PetscCall(
        TSMonitor(inner, inner->steps, (l->adjoint ? -1 : 1) * Clock(s, PieceTime(&s->piece, t)), inner->vec_sol));
    if (after) PetscCall(after(s, from, t));
  }
  PetscCall(VecCopy(inner->vec_sol, column->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}
