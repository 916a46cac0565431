/* What derivatives keep between steps, the tolerances that they work to, and what is refused */
#include "ts/sensitivity/sensitivityimpl.h"

static const PetscReal FixedRtol = 1e-8; /* stands for the tolerance of fixed steps */
static const PetscReal Tightest = 1e-13, Loosest = 1e-3;

/* A cost integral needs only the solution */
PetscErrorCode SensitivityRefuseUnsupported(TS ts, PetscBool derivatives)
{
  const Problem *p    = &((TS_ExpRK *)ts->data)->problem;
  const char    *form = NULL;

  PetscFunctionBegin;
  PetscCheck(p->u, ProblemComm(p), PETSC_ERR_ORDER, "exprk has taken no step to differentiate: call TSSolve() first");
  PetscCheck(p->direction > 0, ProblemComm(p), PETSC_ERR_SUP,
             "exprk computes no derivatives or cost integrals of a run backward in time: substitute -t for t in the "
             "equation");
  PetscCheck(!p->second, ProblemComm(p), PETSC_ERR_SUP,
             "exprk computes no derivatives or cost integrals for an equation of second order: write it as one of "
             "first order in u and u'");
  if (!derivatives) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(!ts->vecs_sensi2, ProblemComm(p), PETSC_ERR_SUP,
             "exprk computes no second-order adjoints: use -ts_type rk or cn, or difference its gradients");
  PetscCheck(!ts->vec_costintegral && !ts->vecs_integral_sensip, ProblemComm(p), PETSC_ERR_SUP,
             "exprk does not serve the deprecated TSSetCostIntegrand() and TSForwardSetIntegralGradients(): use "
             "TSCreateQuadratureTS()");
  if (p->M && !p->mass_entries) form = "a mass matrix whose entries it cannot find";
  if (p->index == INDEX_HIDDEN) form = "a singular mass matrix without zero rows";
  if (p->index == INDEX_MULTIPLIERS) form = "a DAE of index 2";
  if (p->varying) form = "a mass matrix that depends on t, u or u', or a transient variable";
  PetscCheck(!form, ProblemComm(p), PETSC_ERR_SUP,
             "exprk computes no derivatives for %s: use -ts_type beuler or cn, or difference whole runs", form);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(TS ts)
{
  TS_ExpRK   *e = (TS_ExpRK *)ts->data;
  Sensitivity s;

  PetscFunctionBegin;
  PetscCall(PetscNew(&s));
  e->sensitivity     = s;
  s->ts              = ts;
  s->p               = &e->problem;
  s->adjoint.adjoint = PETSC_TRUE;
  PetscCall(VecDuplicate(s->p->u, &s->u));
  PetscCall(VecDuplicate(s->u, &s->rate));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(s->work); i++) PetscCall(VecDuplicate(s->u, &s->work[i]));
  for (PetscInt i = 0; i < TERMS; i++) PetscCall(VecDuplicate(s->u, &s->terms[i]));
  for (PetscInt i = 0; i < PIECE_NODES; i++) PetscCall(VecDuplicate(s->u, &s->piece.u[i]));
  for (PetscInt i = 0; i < LATER_NODES; i++) PetscCall(VecDuplicate(s->u, &s->later[i]));
  for (PetscInt k = 0; k < NOISE_PROBES; k++) {
    PetscScalar *a;
    PetscInt     n;

    PetscCall(VecDuplicate(s->u, &s->probes[k]));
    PetscCall(ExprkSetNoise(s->probes[k], 0, 2 * PETSC_PI));
    PetscCall(VecGetLocalSize(s->u, &n));
    PetscCall(VecGetArray(s->probes[k], &a));
    for (PetscInt i = 0; i < n; i++) a[i] = PetscCosReal((PetscReal)(k + 1) * PetscRealPart(a[i]));
    PetscCall(VecRestoreArray(s->probes[k], &a));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SensitivityResetLinear(Linear *l)
{
  PetscFunctionBegin;
  for (PetscInt j = 0; j < l->n; j++) {
    PetscCall(VecDestroy(&l->columns[j].x));
    PetscCall(VecDestroy(&l->columns[j].scale));
  }
  PetscCall(PetscFree(l->columns));
  PetscCall(TSDestroy(&l->ts));
  PetscCall(MatDestroy(&l->M));
  PetscCall(MatDestroy(&l->found));
  PetscCall(VecDestroy(&l->source));
  PetscCall(VecDestroy(&l->atol));
  PetscCall(VecDestroy(&l->noise));
  for (PetscInt i = 0; i < QUADRATURE_NODES; i++) PetscCall(VecDestroy(&l->samples[i]));
  PetscCall(ShiftReset(&l->filter));
  *l = (Linear){.adjoint = l->adjoint};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SensitivityDestroy(TS ts)
{
  TS_ExpRK   *e = (TS_ExpRK *)ts->data;
  Sensitivity s = e->sensitivity;

  PetscFunctionBegin;
  if (!s) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SensitivityResetLinear(&s->tangent));
  PetscCall(SensitivityResetLinear(&s->adjoint));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(s->work); i++) PetscCall(VecDestroy(&s->work[i]));
  for (PetscInt i = 0; i < TERMS; i++) PetscCall(VecDestroy(&s->terms[i]));
  for (PetscInt i = 0; i < PIECE_NODES; i++) PetscCall(VecDestroy(&s->piece.u[i]));
  for (PetscInt i = 0; i < LATER_NODES; i++) PetscCall(VecDestroy(&s->later[i]));
  for (PetscInt i = 0; i < NOISE_PROBES; i++) PetscCall(VecDestroy(&s->probes[i]));
  PetscCall(SeriesReset(&s->J.series));
  PetscCall(MatDestroy(&s->J.last.matrix));
  PetscCall(MatDestroy(&s->J.other.matrix));
  for (PetscInt i = 0; i < 2; i++) PetscCall(MatDestroy(&s->before[i]));
  PetscCall(VecDestroy(&s->u));
  PetscCall(VecDestroy(&s->rate));
  PetscCall(VecDestroy(&s->integral_before));
  PetscCall(VecDestroy(&s->integral_scale));
  PetscCall(VecDestroy(&s->surplus));
  PetscCall(PetscFree(e->sensitivity));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fixed steps come with no tolerance, so the TS gets one that leaves their truncation error to dominate */
static PetscErrorCode SetTolerances(Sensitivity s)
{
  const Checker *c  = &SensitivityData(s)->check;
  TS             ts = s->ts;
  PetscReal      size, allowed;

  PetscFunctionBegin;
  PetscCall(ExprkNorm(s->p->u, &size));
  s->rtol = ts->rtol;
  if (ts->vrtol) PetscCall(VecMin(ts->vrtol, NULL, &s->rtol));
  if (!(s->rtol > 0)) {
    PetscCall(ProblemTolerances(s->p, s->p->u, s->work[0]));
    PetscCall(ExprkNorm(s->work[0], &allowed));
    s->rtol = size > 0 ? allowed / size : ProblemRtol(s->p);
  }
  s->rtol = PetscClipInterval(s->rtol, Tightest, Loosest);
  if (!ExpRKIsAdaptive(ts) && s->rtol > FixedRtol) {
    PetscCall(VecNorm(s->p->u, NORM_INFINITY, &size));
    ts->atol = PetscMin(ts->atol * FixedRtol / s->rtol, size > 0 ? FixedRtol * size : PETSC_MAX_REAL);
    ts->rtol = s->rtol = FixedRtol;
  }
  s->spacing = c->resolution > 0 && s->p->end < PETSC_MAX_REAL && s->p->end > c->origin
                   ? c->resolution * (s->p->end - c->origin)
                   : PETSC_MAX_REAL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A job may take steps of its own, and leaves the settings of the TS as they were, also after an error */
PetscErrorCode SensitivityRun(TS ts, PetscErrorCode (*job)(Sensitivity))
{
  TS_ExpRK               *e    = (TS_ExpRK *)ts->data;
  const PetscReal         rtol = ts->rtol, atol = ts->atol, step = ts->time_step;
  const TSConvergedReason reason   = ts->reason;
  const PetscBool         adaptive = e->check.adaptive;
  const PetscInt          rejected = ts->reject;
  PetscErrorCode          code;

  PetscFunctionBegin;
  if (!e->sensitivity) PetscCall(Create(ts));
  PetscCheck(e->sensitivity, PETSC_COMM_SELF, PETSC_ERR_MEM, "There is no memory for derivatives: use more ranks");
  PetscCall(SetTolerances(e->sensitivity));
  ts->reason        = TS_CONVERGED_ITERATING;
  code              = job(e->sensitivity);
  ts->rtol          = rtol;
  ts->atol          = atol;
  ts->time_step     = step;
  ts->reason        = reason;
  ts->reject        = rejected;
  e->check.adaptive = adaptive;
  PetscCall(code);
  PetscFunctionReturn(PETSC_SUCCESS);
}
