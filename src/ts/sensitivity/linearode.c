/*
  Solves the tangent or the adjoint equation across a subinterval, one column at a time, with an inner TS of type exprk.
  As functions of the distance (see sensitivityimpl.h), which is the time of the inner TS, both run forward:

    M x' = J x + df/dp    (tangent),        M^T x' = J^T x + dr/du    (adjoint).

  The last term is called the source.
*/
#include "ts/sensitivity/sensitivityimpl.h"

/* The inner rtol over the outer one. It exceeds 1 because the outer error test has an atol in addition. */
static const PetscReal InnerRtolFactor = 4;
/* The least inner rtol with a differenced J, whose noise a tighter error test would take for truncation error */
static const PetscReal MinRtolWithDifferences = 1e-8;
/* A step may be lengthened by this factor to reach the end of the subinterval, which avoids a tiny last step */
static const PetscReal MaxStepStretch = 1.1;
/* Tolerances follow a decaying x down to this fraction of max(1, its largest norm), so that they cannot underflow */
static const PetscReal MinRelativeNorm = 1e-100;

/* The equation that an inner TS solves */
static LinearODE *EquationOf(Sensitivity s, TS inner)
{
  return inner == s->adjoint.ts ? &s->adjoint : &s->tangent;
}

/* An adjoint equation without a cost integrand is homogeneous */
static PetscBool HasSource(Sensitivity s, const LinearODE *ode)
{
  return (PetscBool)(!ode->is_adjoint || s->ts->quadraturets);
}

/* The current column of df/dp or dr/du */
static PetscErrorCode EvaluateSource(Sensitivity s, const LinearODE *ode, EvaluationPoint at, Vec source)
{
  Mat drdu;
  Vec unit;

  PetscFunctionBegin;
  PetscCall(VecZeroEntries(source));
  if (ode->is_adjoint) {
    PetscCall(CostStateJacobian(s, at, &drdu));
    PetscCall(CostJacobianAddColumn(drdu, ode->current, source));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(CreateParameterVector(s, &unit));
  if (!unit) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecZeroEntries(unit));
  PetscCall(VecSetValue(unit, ode->current, 1, INSERT_VALUES));
  PetscCall(VecAssemblyBegin(unit));
  PetscCall(VecAssemblyEnd(unit));
  PetscCall(ParameterJacobianApply(s, at, PETSC_FALSE, 1, &unit, &source));
  PetscCall(VecDestroy(&unit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets ode->source for the local time t, corrected for the rounding of the user time. The perturbation may be NULL. */
static PetscErrorCode ComputeSource(Sensitivity s, LinearODE *ode, PetscReal t, Vec perturbation)
{
  EvaluationPoint at = {.t = t, .perturbation = perturbation};
  PetscReal       weight;

  PetscFunctionBegin;
  ode->source_time = perturbation ? PETSC_MIN_REAL : t;
  PetscCall(EvaluateSource(s, ode, at, ode->source));
  at.time_offset = SubintervalTimeOffset(s, t, &weight);
  if (at.time_offset != 0) {
    PetscCall(EvaluateSource(s, ode, at, s->work[4]));
    PetscCall(VecAXPBY(ode->source, weight, 1 - weight, s->work[4]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The right-hand side y of the equation at the local time t */
PetscErrorCode LinearODEFunction(Sensitivity s, LinearODE *ode, PetscReal t, Vec x, Vec y)
{
  PetscFunctionBegin;
  PetscCall(JacobianApply(s, t, ode->is_adjoint, x, y));
  if (!HasSource(s, ode)) PetscFunctionReturn(PETSC_SUCCESS);
  if (t != ode->source_time) PetscCall(ComputeSource(s, ode, t, NULL));
  PetscCall(VecAXPY(y, 1, ode->source));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RHSFunction(TS inner, PetscReal distance, Vec x, Vec y, void *context)
{
  Sensitivity s = (Sensitivity)context;

  return LinearODEFunction(s, EquationOf(s, inner), SubintervalTime(&s->interval, distance), x, y);
}

static PetscErrorCode IFunction(TS inner, PetscReal distance, Vec x, Vec xdot, Vec y, void *context)
{
  PetscFunctionBegin;
  PetscCall(RHSFunction(inner, distance, x, y, context));
  PetscCall(VecScale(y, -1));
  PetscCall(MatMultAdd(EquationOf((Sensitivity)context, inner)->M, xdot, y, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Creates X = factor J(t) + shift M, or its transpose for the adjoint */
PetscErrorCode LinearODEMatrix(Sensitivity s, LinearODE *ode, PetscReal t, PetscReal factor, PetscReal shift, Mat *X)
{
  const JacobianSample *sample;
  Mat                   J;

  PetscFunctionBegin;
  PetscCall(JacobianGet(s, t, &sample));
  if (ode->is_adjoint) PetscCall(MatTranspose(sample->matrix, MAT_INITIAL_MATRIX, &J));
  else {
    J = sample->matrix;
    PetscCall(PetscObjectReference((PetscObject)J));
  }
  PetscCall(SparseSum(factor * sample->sign, J, shift, shift != 0 ? ode->M : NULL, X));
  PetscCall(MatDestroy(&J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces X by the result of LinearODEMatrix(), whose nonzero pattern may differ from call to call */
static PetscErrorCode ReplaceMatrix(Sensitivity s, TS inner, PetscReal distance, PetscReal factor, PetscReal shift,
                                    Mat X)
{
  Mat sum;

  PetscFunctionBegin;
  PetscCall(LinearODEMatrix(s, EquationOf(s, inner), SubintervalTime(&s->interval, distance), factor, shift, &sum));
  PetscCall(MatHeaderReplace(X, &sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RHSJacobian(TS inner, PetscReal distance, Vec x, Mat A, Mat P, void *context)
{
  (void)x;
  (void)P;
  return ReplaceMatrix((Sensitivity)context, inner, distance, 1, 0, A);
}

static PetscErrorCode IJacobian(TS inner, PetscReal distance, Vec x, Vec xdot, PetscReal shift, Mat A, Mat P,
                                void *context)
{
  (void)x;
  (void)xdot;
  (void)P;
  return ReplaceMatrix((Sensitivity)context, inner, distance, -1, shift, A);
}

static PetscErrorCode CreateInnerTS(Sensitivity s, LinearODE *ode)
{
  const PetscObject     outer = (PetscObject)s->ts;
  const JacobianSample *sample;
  Mat                   J = NULL;
  Vec                   x;
  PetscBool             is_exprk;

  PetscFunctionBegin;
  PetscCall(TSCreate(ProblemComm(s->p), &ode->ts));
  PetscCall(PetscObjectIncrementTabLevel((PetscObject)ode->ts, outer, 1));
  PetscCall(PetscObjectSetOptions((PetscObject)ode->ts, outer->options));
  PetscCall(TSSetOptionsPrefix(ode->ts, outer->prefix));
  PetscCall(TSAppendOptionsPrefix(ode->ts, "sensitivity_"));
  PetscCall(TSSetType(ode->ts, outer->type_name));
  PetscCall(VecDuplicate(s->u, &x));
  PetscCall(TSSetSolution(ode->ts, x));
  PetscCall(VecDestroy(&x));
  PetscCall(ode->M ? TSSetIFunction(ode->ts, NULL, IFunction, s) : TSSetRHSFunction(ode->ts, NULL, RHSFunction, s));
  PetscCall(JacobianGet(s, (s->interval.start + s->interval.end) / 2, &sample));
  if (s->J.kind != JACOBIAN_SHELLS) {
    PetscCall(SparseCopy(sample->matrix, &J));
    PetscCall(ode->M ? TSSetIJacobian(ode->ts, J, J, IJacobian, s) : TSSetRHSJacobian(ode->ts, J, J, RHSJacobian, s));
    PetscCall(MatDestroy(&J));
  } else if (ode->M) PetscCall(TSExpRKSetOperators(ode->ts, NULL, ode->M));
  PetscCall(TSSetExactFinalTime(ode->ts, TS_EXACTFINALTIME_STEPOVER));
  PetscCall(TSSetMaxSteps(ode->ts, PETSC_MAX_INT - 1));
  PetscCall(TSSetMaxStepRejections(ode->ts, -1));
  PetscCall(TSSetErrorIfStepFails(ode->ts, PETSC_FALSE));
  PetscCall(TSSetFromOptions(ode->ts));
  PetscCall(PetscObjectTypeCompare((PetscObject)ode->ts, outer->type_name, &is_exprk));
  PetscCheck(is_exprk, ProblemComm(s->p), PETSC_ERR_SUP,
             "exprk solves for its derivatives itself: leave out -sensitivity_ts_type");
  ode->user_scheme = (PetscBool)(((TS_ExpRK *)ode->ts->data)->selected != NULL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Rebuilds ode->M, and discards the inner TS, if the mass matrix of the outer problem has changed. A new Mat may have
  the same entries as the old one, so the two are compared by their products with a random vector.
*/
static PetscErrorCode UpdateMass(Sensitivity s, LinearODE *ode, PetscBool *changed)
{
  Problem  *p         = s->p;
  PetscBool same      = (PetscBool)(MassMatrix(p) == ode->problem_M);
  Mat       unit_rows = NULL;

  PetscFunctionBegin;
  if (!same && MassMatrix(p) && ode->problem_M) {
    PetscCall(MatMult(MassMatrix(p), s->random[0], s->work[0]));
    PetscCall(MatMult(ode->problem_M, s->random[0], s->work[1]));
    PetscCall(VecEqual(s->work[0], s->work[1], &same));
  }
  *changed = (PetscBool)!same;
  PetscCall(PetscObjectReference((PetscObject)MassMatrix(p)));
  PetscCall(MatDestroy(&ode->problem_M));
  ode->problem_M = MassMatrix(p);
  if (same) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSDestroy(&ode->ts));
  PetscCall(MatDestroy(&ode->M));
  if (MassEmptyRows(p)) PetscCall(SparseDiagonal(MassEmptyRows(p), &unit_rows));
  if (MassMatrix(p)) PetscCall(SparseSum(1, MassMatrix(p), unit_rows ? 1 : 0, unit_rows, &ode->M));
  if (MassMatrix(p) && ode->is_adjoint) PetscCall(MatTranspose(ode->M, MAT_INPLACE_MATRIX, &ode->M));
  PetscCall(MatDestroy(&unit_rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Prepares the equation for the current subinterval */
PetscErrorCode LinearODESetUp(Sensitivity s, LinearODE *ode, PetscInt ncolumns, PetscBool *mass_changed)
{
  TS_ExpRK *inner;

  PetscFunctionBegin;
  PetscCall(SensitivityCheckDerivativesSupported(s->ts));
  if (ode->ncolumns != ncolumns) {
    PetscCall(LinearODEReset(ode));
    PetscCall(PetscCalloc1(ncolumns, &ode->columns));
    ode->ncolumns = ncolumns;
    for (PetscInt j = 0; j < ncolumns; j++) {
      PetscCall(VecDuplicate(s->u, &ode->columns[j].x));
      PetscCall(VecZeroEntries(ode->columns[j].x));
    }
    PetscCall(VecDuplicate(s->u, &ode->source));
    PetscCall(VecDuplicate(s->u, &ode->atol));
    PetscCall(VecDuplicate(s->u, &ode->work));
  }
  PetscCall(UpdateMass(s, ode, mass_changed));
  PetscCall(JacobianSetUp(s));
  if (!ode->ts) PetscCall(CreateInnerTS(s, ode));
  /* Unless J is interpolated, each stage costs a Jacobian, so the many stages of explicit steps are ruled out */
  inner = (TS_ExpRK *)ode->ts->data;
  if (!ode->user_scheme) inner->selected = s->J.interpolated ? NULL : inner->schemes[METHOD_EXPONENTIAL];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Bounds on the row norms of M / length - J. An error in a row of the source, over this norm, is its effect on x. */
static PetscErrorCode GetRowNorms(Sensitivity s, const LinearODE *ode, Vec norms)
{
  const JacobianSample *sample;

  PetscFunctionBegin;
  PetscCall(JacobianGet(s, (s->interval.start + s->interval.end) / 2, &sample));
  PetscCall(VecSet(s->work[0], 1));
  PetscCall(s->J.kind == JACOBIAN_SHELLS ? VecSet(norms, s->J.norm) : SparseBound(sample->matrix, s->work[0], norms));
  PetscCall(VecShift(norms, ode->mass_norm / (s->interval.end - s->interval.start)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Sets ode->source_response, which gives a scale to an x that starts at zero, and ode->source_rounding, below which no
  tolerance can be met. The second comes from evaluating the source again with a perturbed u.
*/
static PetscErrorCode MeasureSource(Sensitivity s, LinearODE *ode)
{
  const Subinterval *interval  = &s->interval;
  Vec                row_norms = ode->atol; /* which SetInnerTolerances() sets afterwards */
  PetscReal          operator_norm, norm;

  PetscFunctionBegin;
  ode->source_time     = PETSC_MIN_REAL;
  ode->source_response = 0;
  ode->source_rounding = 0;
  if (!HasSource(s, ode)) PetscFunctionReturn(PETSC_SUCCESS);
  operator_norm = ode->mass_norm / (interval->end - interval->start) + s->J.norm;
  PetscCall(GetRowNorms(s, ode, row_norms));
  for (PetscInt i = 0; i < INTERPOLATION_NODES && interval->t[i] <= interval->end; i++) {
    if (interval->t[i] != ode->source_time) PetscCall(ComputeSource(s, ode, interval->t[i], NULL));
    PetscCall(ExprkNorm(ode->source, &norm));
    ode->source_response = PetscMax(ode->source_response, norm / operator_norm);
    if (i >= RANDOM_VECTORS) continue;
    PetscCall(VecCopy(ode->source, ode->work));
    PetscCall(ComputeSource(s, ode, interval->t[i], s->random[i]));
    PetscCall(VecAXPY(ode->work, -1, ode->source));
    PetscCall(VecMaxPointwiseDivide(ode->work, row_norms, &norm));
    if (!PetscIsInfOrNanReal(norm)) ode->source_rounding = PetscMax(ode->source_rounding, norm);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The equation is linear, so its atol is relative to the current norm of x, which may shrink and grow again. The
  tolerances w of the outer problem show the units of the unknowns: S scales like w, and z like 1 / w. Each entry gets
  the smaller of the atol in those units and the uniform one.
*/
static PetscErrorCode SetInnerTolerances(Sensitivity s, LinearODE *ode, Column *column)
{
  const PetscReal min_rtol = s->J.kind == JACOBIAN_DIFFERENCES ? MinRtolWithDifferences : 0;
  const PetscReal rtol     = PetscMax(InnerRtolFactor * s->rtol, min_rtol);
  Vec             x = ode->ts->vec_sol, units = ode->atol, y = s->work[0];
  PetscReal       norm, scale, weighted_norm, largest;
  PetscInt        n;

  PetscFunctionBegin;
  PetscCall(VecGetSize(x, &n));
  PetscCall(ExprkNorm(x, &norm));
  column->max_norm = PetscMax(column->max_norm, norm);
  scale            = PetscMax(PetscMax(norm, ode->source_response), MinRelativeNorm * PetscMax(column->max_norm, 1));

  /* The units, kept positive so that they can be inverted */
  PetscCall(VecPointwiseMaxAbs(y, s->interval.u[0], s->interval.u[INTERPOLATION_NODES / 2]));
  PetscCall(NormsGetTolerances(s->p, y, units));
  PetscCall(VecMax(units, NULL, &largest));
  PetscCall(VecScale(units, largest > 0 ? 1 / largest : 0));
  PetscCall(VecShift(units, PetscSqr(PETSC_MACHINE_EPSILON)));
  if (ode->is_adjoint) PetscCall(VecReciprocal(units));

  /* Normalize the units so that x / units has the norm of x, and cap them at 1 */
  PetscCall(VecPointwiseDivide(y, x, units));
  PetscCall(ExprkNorm(y, &weighted_norm));
  PetscCall(VecSet(y, 1));
  if (weighted_norm > 0) {
    PetscCall(VecScale(units, weighted_norm / norm));
    PetscCall(VecPointwiseMin(ode->atol, units, y));
  } else PetscCall(VecCopy(y, ode->atol));

  PetscCall(VecScale(ode->atol, rtol * scale / PetscSqrtReal((PetscReal)n)));
  PetscCall(VecShift(ode->atol, ode->source_rounding));
  PetscCall(TSSetTolerances(ode->ts, 0, ode->atol, rtol, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The length of the whole solve that remains, from where the current subinterval is entered */
static PetscReal RemainingTime(Sensitivity s, const LinearODE *ode)
{
  if (ode->is_adjoint) return UserTime(s, s->interval.end) - SamplingRunStart(&SensitivityExpRK(s)->error_control);
  return s->p->final_time - UserTime(s, s->interval.start);
}

/* Advances the current column across the subinterval. Unless poststep is NULL, it is called after each inner step. */
PetscErrorCode LinearODESolve(Sensitivity s, LinearODE *ode, InnerStepFn poststep)
{
  const PetscReal length   = s->interval.end - s->interval.start;
  Column         *column   = &ode->columns[ode->current];
  TS              inner    = ode->ts;
  PetscReal       distance = 0, spectral_radius;

  PetscFunctionBegin;
  ode->mass_norm = 1;
  if (ode->M) PetscCall(MatNorm(ode->M, NORM_INFINITY, &ode->mass_norm));
  spectral_radius = s->J.norm / ode->mass_norm;
  PetscCall(MeasureSource(s, ode));
  PetscCall(VecCopy(column->x, inner->vec_sol));
  if (ode->ncolumns > 1 || ode->M || column->next_step == 0) PetscCall(TSRestartStep(inner));
  /* A long first step would be accurate at its end, but not within the initial layer, which a quadrature needs */
  if (column->next_step == 0)
    column->next_step = poststep && spectral_radius * length > 1 ? 1 / spectral_radius : length;
  PetscCall(TSSetTime(inner, 0));
  PetscCall(TSSetMaxTime(inner, PetscMax(length, RemainingTime(s, ode))));
  PetscCall(TSExpRKSetResolution(inner, PetscMin(s->max_spacing / inner->max_time, 1)));
  /* The inner time starts again at 0, so a time that was recorded on the previous subinterval has no meaning */
  StepLimitKeepShortUntil(&((TS_ExpRK *)inner->data)->error_control, PETSC_MIN_REAL);
  while (!NegligibleInterval(distance, length)) {
    const PetscReal start     = distance;
    const PetscReal remaining = length - distance;
    const PetscReal proposed  = PetscMax(column->next_step, 1000 * PETSC_MACHINE_EPSILON * PetscAbsReal(distance));
    const PetscReal h         = proposed * MaxStepStretch >= remaining ? remaining : PetscMin(proposed, remaining / 2);
    PetscReal       user_time;

    PetscCall(SetInnerTolerances(s, ode, column));
    PetscCall(TSSetTimeStep(inner, h));
    PetscCall(TSStep(inner));
    PetscCheck(inner->reason >= 0, ProblemComm(s->p), PETSC_ERR_NOT_CONVERGED,
               "exprk cannot solve the %s equation from t = %g: %s", ode->is_adjoint ? "adjoint" : "tangent",
               (double)UserTime(s, SubintervalTime(&s->interval, distance)),
               ((TS_ExpRK *)inner->data)->error_control.failure);
    PetscCheck(NegligibleInterval(length, inner->ptime), ProblemComm(s->p), PETSC_ERR_PLIB,
               "A step of exprk's derivatives has passed t = %g: leave out any -sensitivity_ts_adapt options",
               (double)UserTime(s, SubintervalTime(&s->interval, length)));
    s->count.inner_steps++;
    distance = inner->ptime;
    /* A step that was cut to fit the subinterval does not lower the proposal, unless its error asks for that */
    column->next_step = inner->time_step > h ? PetscMax(inner->time_step, proposed) : inner->time_step;
    user_time         = UserTime(s, SubintervalTime(&s->interval, distance));
    PetscCall(TSMonitor(inner, inner->steps, ode->is_adjoint ? -user_time : user_time, inner->vec_sol));
    if (poststep) PetscCall(poststep(s, start, distance));
  }
  PetscCall(VecCopy(inner->vec_sol, column->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}
