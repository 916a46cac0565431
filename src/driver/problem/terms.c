/* The values of the terms with operators */
#include "terms.h"

static PetscErrorCode ExtendToWalls(Terms *terms, PetscBool renew, const PetscScalar u[])
{
  const Model   *model  = &terms->settings->model;
  const PetscInt fields = model->fields;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < terms->faces; k++)
    for (PetscInt f = 0; f < fields; f++) {
      const Face        face   = terms->face[k];
      const PetscScalar centre = u[face.cell * fields + f];
      const PetscInt    i      = k * fields + f;
      PetscScalar      *beside = terms->wall_u + 2 * (size_t)k * fields + f;

      if (renew)
        PetscCall(GridGetWallValue(model, terms->time, f, terms->domain->natural[face.cell], face.side,
                                   &terms->factor[i], &terms->offset[i]));
      beside[fields] = terms->factor[i] * centre + terms->offset[i];
      beside[0]      = (centre + beside[fields]) / 2;
    }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At the nodes, the points or the edges, as the layout says. The stages that it needs have been evaluated. */
void TermsRunKernel(const Terms *terms, const Kernel *kernel, PetscLayout layout, const PetscScalar u[],
                    PetscScalar out[])
{
  const PetscInt owned  = terms->domain->owned;
  Leaves         leaves = ScopeLeaves(terms->settings->model.scope, terms->time, terms->site, u);

  leaves.applied = terms->results;
  KernelRun(kernel, &leaves, layout == terms->edges ? layout->n : owned, out);
  if (layout != terms->points) return;
  leaves.site   = terms->site ? terms->site + owned : NULL;
  leaves.u      = terms->wall_u;
  leaves.offset = owned;
  KernelRun(kernel, &leaves, 2 * terms->faces, out + (size_t)owned * kernel->results);
}

PetscErrorCode TermsEvaluateStages(Terms *terms, PetscReal t, const PetscScalar u[])
{
  const Model    *model = &terms->settings->model;
  const PetscBool renew =
      (PetscBool)(!terms->evaluated || (t != terms->time && ModelFindUse(model, PETSC_FALSE, USES_TIME)));

  PetscFunctionBegin;
  terms->time = t;
  PetscCall(ExtendToWalls(terms, renew, u));
  for (const Stage *stage = terms->stage; stage < terms->stage + terms->stages; stage++) {
    PetscScalar *in;

    if (terms->evaluated && !(model->scope->graph.node[stage->node].uses & (USES_SPECIES | USES_TIME))) continue;
    PetscCall(VecGetArrayWrite(stage->in, &in));
    TermsRunKernel(terms, &stage->argument.values, stage->argument.layout, u, in);
    PetscCall(VecRestoreArrayWrite(stage->in, &in));
    PetscCall(MatMult(stage->stencil, stage->in, stage->out));
  }
  terms->evaluated = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Evaluate(Terms *terms, PetscReal t, Vec u)
{
  const PetscScalar *in;
  PetscScalar       *out;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(u, &in));
  PetscCall(TermsEvaluateStages(terms, t, in));
  PetscCall(VecGetArrayWrite(terms->q, &out));
  TermsRunKernel(terms, &terms->rates.values, terms->unknowns, in, out);
  PetscCall(VecRestoreArrayWrite(terms->q, &out));
  PetscCall(VecRestoreArrayRead(u, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y += factor q(t, u), unless there are no terms */
PetscErrorCode TermsAdd(Terms *terms, PetscReal t, Vec u, PetscScalar factor, Vec y)
{
  PetscFunctionBegin;
  if (!terms) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Evaluate(terms, t, u));
  PetscCall(VecAXPY(y, factor, terms->q));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An integrator could only say that its first step fails */
PetscErrorCode TermsCheckFinite(Terms *terms, PetscReal t, Vec u)
{
  PetscFunctionBegin;
  if (terms) PetscCall(Evaluate(terms, t, u));
  for (PetscInt k = 0; terms && k < terms->settings->model.fields; k++) {
    const Model   *model = &terms->settings->model;
    const Species *s     = &model->species[k];
    const Formula *f     = s->equation && s->equation->uses & USES_OPERATOR ? s->equation : s->reaction;
    PetscReal      norm;

    PetscCall(VecStrideNorm(terms->q, k, NORM_1, &norm));
    ModelCheck(!f || !PetscIsInfOrNanReal(norm), model->name, f->line,
               "%s is not a finite number in the initial state, at a node or on a wall; a species without initial data "
               "starts at 0",
               f->name);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
