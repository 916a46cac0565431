/* Creates and destroys the Sensitivity context, sets its tolerances, and rejects the problems that are not supported */
#include "ts/sensitivity/sensitivityimpl.h"

/* The rtol with fixed steps, which come with no tolerance. It is small so that their truncation error dominates. */
static const PetscReal FixedStepRtol = 1e-8;
/* The least rtol; below it, the error estimates would measure rounding error */
static const PetscReal MinRtol = 1e-13;
/* The largest rtol; above it, the error estimates are not reliable */
static const PetscReal MaxRtol = 1e-3;

/* Cost integrals need only the solution, so they are supported for more problems than derivatives are */
PetscErrorCode SensitivityCheckIntegralsSupported(TS ts)
{
  const Problem *p = &((TS_ExpRK *)ts->data)->problem;

  PetscFunctionBegin;
  PetscCheck(p->u, ProblemComm(p), PETSC_ERR_ORDER, "exprk has taken no step to differentiate: call TSSolve() first");
  PetscCheck(p->direction > 0, ProblemComm(p), PETSC_ERR_SUP,
             "exprk computes no derivatives or cost integrals of a run backward in time: substitute -t for t in the "
             "equation");
  PetscCheck(p->form->order == 1, ProblemComm(p), PETSC_ERR_SUP,
             "exprk computes no derivatives or cost integrals for an equation of second order: write it as one of "
             "first order in u and u'");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SensitivityCheckDerivativesSupported(TS ts)
{
  const Problem *p           = &((TS_ExpRK *)ts->data)->problem;
  const char    *unsupported = NULL;

  PetscFunctionBegin;
  PetscCall(SensitivityCheckIntegralsSupported(ts));
  PetscCheck(!ts->vecs_sensi2, ProblemComm(p), PETSC_ERR_SUP,
             "exprk computes no second-order adjoints: use -ts_type rk or cn, or difference its gradients");
  PetscCheck(!ts->vec_costintegral && !ts->vecs_integral_sensip, ProblemComm(p), PETSC_ERR_SUP,
             "exprk does not support the deprecated TSSetCostIntegrand() and TSForwardSetIntegralGradients(): use "
             "TSCreateQuadratureTS()");
  if (MassIsShell(p)) unsupported = "a mass matrix whose entries it cannot find";
  if (IndexGetKind(p) == INDEX_ONE_HIDDEN) unsupported = "a singular mass matrix without zero rows";
  if (IndexGetKind(p) == INDEX_TWO) unsupported = "a DAE of index 2";
  if (MassIsVariable(p)) unsupported = "a mass matrix that depends on t, u or u', or a transient variable";
  PetscCheck(!unsupported, ProblemComm(p), PETSC_ERR_SUP,
             "exprk computes no derivatives for %s: use -ts_type beuler or cn, or difference whole runs", unsupported);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets x_i = cos(frequency * theta_i) for fixed uniform angles theta_i. Different frequencies are uncorrelated. */
static PetscErrorCode SetRandomCosines(Vec x, PetscInt frequency)
{
  PetscScalar *a;
  PetscInt     n;

  PetscFunctionBegin;
  PetscCall(ExprkSetNoise(x, 0, 2 * PETSC_PI));
  PetscCall(VecGetLocalSize(x, &n));
  PetscCall(VecGetArray(x, &a));
  for (PetscInt i = 0; i < n; i++) a[i] = PetscCosReal((PetscReal)frequency * PetscRealPart(a[i]));
  PetscCall(VecRestoreArray(x, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SensitivityCreate(TS ts)
{
  TS_ExpRK   *e = (TS_ExpRK *)ts->data;
  Sensitivity s;

  PetscFunctionBegin;
  PetscCall(PetscNew(&s));
  e->sensitivity        = s;
  s->ts                 = ts;
  s->p                  = &e->problem;
  s->adjoint.is_adjoint = PETSC_TRUE;
  PetscCall(VecDuplicate(s->p->u, &s->u));
  PetscCall(VecDuplicate(s->u, &s->udot));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(s->work); i++) PetscCall(VecDuplicate(s->u, &s->work[i]));
  for (PetscInt i = 0; i < SAMPLE_VECTORS; i++) PetscCall(VecDuplicate(s->u, &s->sample[i]));
  for (PetscInt i = 0; i < INTERPOLATION_NODES; i++) PetscCall(VecDuplicate(s->u, &s->interval.u[i]));
  for (PetscInt i = 0; i < LATER_NODES; i++) PetscCall(VecDuplicate(s->u, &s->sweep.later_u[i]));
  for (PetscInt i = 0; i < RANDOM_VECTORS; i++) {
    PetscCall(VecDuplicate(s->u, &s->random[i]));
    PetscCall(SetRandomCosines(s->random[i], i + 1));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LinearODEReset(LinearODE *ode)
{
  PetscFunctionBegin;
  for (PetscInt j = 0; j < ode->ncolumns; j++) {
    PetscCall(VecDestroy(&ode->columns[j].x));
    PetscCall(VecDestroy(&ode->columns[j].integral_scale));
  }
  PetscCall(PetscFree(ode->columns));
  PetscCall(TSDestroy(&ode->ts));
  PetscCall(MatDestroy(&ode->M));
  PetscCall(MatDestroy(&ode->problem_M));
  PetscCall(VecDestroy(&ode->source));
  PetscCall(VecDestroy(&ode->atol));
  PetscCall(VecDestroy(&ode->work));
  for (PetscInt i = 0; i < QUADRATURE_NODES; i++) PetscCall(VecDestroy(&ode->node_values[i]));
  PetscCall(ShiftReset(&ode->filter));
  *ode = (LinearODE){.is_adjoint = ode->is_adjoint};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SensitivityDestroy(TS ts)
{
  TS_ExpRK   *e = (TS_ExpRK *)ts->data;
  Sensitivity s = e->sensitivity;

  PetscFunctionBegin;
  if (!s) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(LinearODEReset(&s->tangent));
  PetscCall(LinearODEReset(&s->adjoint));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(s->work); i++) PetscCall(VecDestroy(&s->work[i]));
  for (PetscInt i = 0; i < SAMPLE_VECTORS; i++) PetscCall(VecDestroy(&s->sample[i]));
  for (PetscInt i = 0; i < INTERPOLATION_NODES; i++) PetscCall(VecDestroy(&s->interval.u[i]));
  for (PetscInt i = 0; i < LATER_NODES; i++) PetscCall(VecDestroy(&s->sweep.later_u[i]));
  for (PetscInt i = 0; i < RANDOM_VECTORS; i++) PetscCall(VecDestroy(&s->random[i]));
  PetscCall(MatInterpolantReset(&s->J.interpolant));
  PetscCall(MatDestroy(&s->J.last.matrix));
  PetscCall(MatDestroy(&s->J.offset.matrix));
  for (PetscInt i = 0; i < 2; i++) PetscCall(MatDestroy(&s->saved.sensitivities[i]));
  PetscCall(VecDestroy(&s->u));
  PetscCall(VecDestroy(&s->udot));
  PetscCall(VecDestroy(&s->saved.integral));
  PetscCall(VecDestroy(&s->cost_scale));
  PetscCall(VecDestroy(&s->overshoot.integral));
  PetscCall(PetscFree(e->sensitivity));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets s->rtol and s->max_spacing. With fixed steps it also tightens the tolerances of the TS, for repeated steps. */
static PetscErrorCode SetTolerances(Sensitivity s)
{
  const ErrorControl *control = &SensitivityExpRK(s)->error_control;
  TS                  ts      = s->ts;
  PetscReal           u_norm, tolerance_norm;

  PetscFunctionBegin;
  PetscCall(ExprkNorm(s->p->u, &u_norm));
  s->rtol = ts->rtol;
  if (ts->vrtol) PetscCall(VecMin(ts->vrtol, NULL, &s->rtol));
  /* If the user gave only an atol, take the rtol to which that amounts for the current u */
  if (!(s->rtol > 0)) {
    PetscCall(NormsGetTolerances(s->p, s->p->u, s->work[0]));
    PetscCall(ExprkNorm(s->work[0], &tolerance_norm));
    s->rtol = u_norm > 0 ? tolerance_norm / u_norm : ProblemRtol(s->p);
  }
  s->rtol = PetscClipInterval(s->rtol, MinRtol, MaxRtol);
  if (!ExpRKIsAdaptive(ts) && s->rtol > FixedStepRtol) {
    PetscCall(VecNorm(s->p->u, NORM_INFINITY, &u_norm));
    ts->atol = PetscMin(ts->atol * FixedStepRtol / s->rtol, u_norm > 0 ? FixedStepRtol * u_norm : PETSC_MAX_REAL);
    ts->rtol = FixedStepRtol;
    s->rtol  = FixedStepRtol;
  }
  s->max_spacing = PETSC_MAX_REAL;
  if (SamplingResolution(control) > 0 && s->p->final_time < PETSC_MAX_REAL &&
      s->p->final_time > SamplingRunStart(control))
    s->max_spacing = SamplingResolution(control) * (s->p->final_time - SamplingRunStart(control));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Calls job with the context. A job may repeat steps, so the settings of the TS are restored, even after an error. */
PetscErrorCode SensitivityRun(TS ts, PetscErrorCode (*job)(Sensitivity))
{
  TS_ExpRK               *e    = (TS_ExpRK *)ts->data;
  const PetscReal         rtol = ts->rtol, atol = ts->atol, step = ts->time_step;
  const TSConvergedReason reason   = ts->reason;
  const PetscBool         adaptive = e->error_control.adaptive;
  const PetscInt          rejected = ts->reject;
  PetscErrorCode          ierr;

  PetscFunctionBegin;
  if (!e->sensitivity) PetscCall(SensitivityCreate(ts));
  PetscCheck(e->sensitivity, PETSC_COMM_SELF, PETSC_ERR_MEM, "There is no memory for derivatives: use more ranks");
  PetscCall(SetTolerances(e->sensitivity));
  ts->reason                = TS_CONVERGED_ITERATING;
  ierr                      = job(e->sensitivity);
  ts->rtol                  = rtol;
  ts->atol                  = atol;
  ts->time_step             = step;
  ts->reason                = reason;
  ts->reject                = rejected;
  e->error_control.adaptive = adaptive;
  PetscCall(ierr);
  PetscFunctionReturn(PETSC_SUCCESS);
}
