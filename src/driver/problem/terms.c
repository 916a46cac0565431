/* The values of the terms with operators */
#include "terms.h"

/* Sets terms->factor and terms->offset from the boundary conditions at terms->time */
static PetscErrorCode UpdateBoundaryCoefficients(Terms *terms)
{
  const Model *model = &terms->settings->model;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < terms->faces; k++)
    for (PetscInt f = 0; f < model->fields; f++) {
      const Face     face = terms->face[k];
      const PetscInt i    = k * model->fields + f;

      PetscCall(GridGetBoundaryValue(model, terms->time, f, terms->domain->natural[face.cell], face.side,
                                     &terms->factor[i], &terms->offset[i]));
    }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the species at the two points of each boundary face */
static void SetBoundaryValues(Terms *terms, const PetscScalar u[])
{
  const PetscInt fields = terms->settings->model.fields;

  for (PetscInt k = 0; k < terms->faces; k++)
    for (PetscInt f = 0; f < fields; f++) {
      const Face        face   = terms->face[k];
      const PetscScalar centre = u[face.cell * fields + f];
      const PetscInt    i      = k * fields + f;
      PetscScalar      *values = terms->boundary_u + 2 * (size_t)k * fields + f;

      values[fields] = terms->factor[i] * centre + terms->offset[i];
      values[0]      = (centre + values[fields]) / 2;
    }
}

/* Runs a kernel at the nodes, points or edges of the layout. The stencils that it uses must have been applied. */
void TermsRunKernel(const Terms *terms, const Kernel *kernel, PetscLayout layout, const PetscScalar u[],
                    PetscScalar out[])
{
  const PetscInt owned  = terms->domain->owned;
  Leaves         leaves = ScopeLeaves(terms->settings->model.scope, terms->time, terms->site, u);

  leaves.applied = terms->results;
  KernelRun(kernel, &leaves, layout == terms->edges ? layout->n : owned, out);
  if (layout != terms->points) return;
  leaves.site   = terms->site ? terms->site + owned : NULL;
  leaves.u      = terms->boundary_u;
  leaves.offset = owned;
  KernelRun(kernel, &leaves, 2 * terms->faces, out + (size_t)owned * kernel->results);
}

/* Applies each stencil to its argument, innermost first. Those that depend on neither t nor u are applied only once. */
PetscErrorCode TermsApplyStencils(Terms *terms, PetscReal t, const PetscScalar u[])
{
  const Model    *model = &terms->settings->model;
  const PetscBool stale_boundary =
      (PetscBool)(!terms->evaluated || (t != terms->time && ModelFindUse(model, PETSC_FALSE, USES_TIME)));

  PetscFunctionBegin;
  terms->time = t;
  if (stale_boundary) PetscCall(UpdateBoundaryCoefficients(terms));
  SetBoundaryValues(terms, u);
  for (const Application *application = terms->application; application < terms->application + terms->napplications;
       application++) {
    PetscScalar *in;

    if (terms->evaluated && !(model->scope->graph.node[application->node].uses & (USES_SPECIES | USES_TIME))) continue;
    PetscCall(VecGetArrayWrite(application->in, &in));
    TermsRunKernel(terms, &application->argument.values, application->argument.layout, u, in);
    PetscCall(VecRestoreArrayWrite(application->in, &in));
    PetscCall(MatMult(application->stencil, application->in, application->out));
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
  PetscCall(TermsApplyStencils(terms, t, in));
  PetscCall(VecGetArrayWrite(terms->q, &out));
  TermsRunKernel(terms, &terms->rhs.values, terms->unknowns, in, out);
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

/* Names the formula that is not finite; an integrator could only report that its first step fails */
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
    ModelCheck(
        !f || !PetscIsInfOrNanReal(norm), model->name, f->line,
        "%s is not a finite number in the initial state, at a node or on the boundary; a species without initial data "
        "starts at 0",
        f->name);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
