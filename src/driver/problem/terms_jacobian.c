/*
  The sparse Jacobian of the terms with operators, by the chain rule. An expression e of the species u_f and of results
  r_k has

    De = sum over f of diag(de/du_f) Du_f + sum over k of diag(de/dr_k) Dr_k,

  and the result r = S e of a stencil has Dr = S De. The pattern does not depend on the state.
*/
#include "terms.h"

typedef struct {
  const Terms       *terms;
  const Expressions *e;
  const PetscScalar *derivatives; /* for each place, in the order of the partial derivatives */
} Context;

/* A species at a point depends on one unknown */
static void ListSpecies(const Terms *terms, PetscInt point, PetscInt f, PetscInt row, PetscScalar derivative,
                        Triplets *out)
{
  const PetscInt fields = terms->settings->model.fields, beside = point - terms->domain->owned;

  if (beside >= 0) {
    const double factor = terms->factor[beside / 2 * fields + f];

    derivative *= beside % 2 ? factor : (1 + factor) / 2;
    point = terms->face[beside / 2].cell;
  }
  TripletsAdd(out, row, terms->unknowns->rstart + point * fields + f, derivative);
}

static PetscErrorCode ListPartial(const Context *c, int k, Triplets *out)
{
  const Expressions *e       = c->e;
  const Partial      partial = e->partial[k];
  const Node        *by      = &c->terms->settings->model.scope->graph.node[partial.by];
  const int          results = e->values.results;
  Mat                D       = NULL;
  PetscInt           first   = 0;

  PetscFunctionBegin;
  for (int s = 0; s < c->terms->napplications; s++)
    if (c->terms->application[s].node == partial.by) D = c->terms->application[s].jacobian;
  if (D) PetscCall(MatGetOwnershipRange(D, &first, NULL));
  for (PetscInt i = 0; i < e->layout->n / results; i++) {
    const PetscScalar  derivative = c->derivatives[(size_t)i * e->derivatives.results + k];
    const PetscInt     row        = e->layout->rstart + i * results + partial.of;
    const PetscInt    *column;
    const PetscScalar *value;
    PetscInt           length;

    if (by->op == OP_SPECIES) ListSpecies(c->terms, i, by->index, row, derivative, out);
    if (!D) continue;
    PetscCall(MatGetRow(D, first + i, &length, &column, &value));
    for (PetscInt j = 0; j < length; j++) TripletsAdd(out, row, column[j], derivative * value[j]);
    PetscCall(MatRestoreRow(D, first + i, &length, &column, &value));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ListEntries(const void *context, Triplets *out)
{
  const Context *c = (const Context *)context;

  PetscFunctionBegin;
  for (int k = 0; k < c->e->derivatives.results; k++) PetscCall(ListPartial(c, k, out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Differentiate(const Terms *terms, Expressions *e, const PetscScalar u[])
{
  const size_t count = (size_t)(e->layout->n / e->values.results) * e->derivatives.results;
  PetscScalar *derivatives;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(count + 1, &derivatives));
  TermsRunKernel(terms, &e->derivatives, e->layout, u, derivatives);
  ZeroNonFinite(count, derivatives);
  PetscCall(
      SetMatrixFromTriplets(ListEntries, &(Context){terms, e, derivatives}, e->layout, terms->unknowns, &e->jacobian));
  PetscCall(PetscFree(derivatives));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* dq/du; the matrix belongs to the terms */
PetscErrorCode TermsGetJacobian(Terms *terms, PetscReal t, Vec u, Mat *J)
{
  const PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(u, &values));
  PetscCall(TermsApplyStencils(terms, t, values));
  for (Application *application = terms->application; application < terms->application + terms->napplications;
       application++) {
    if (!application->argument.derivatives.results) continue;
    PetscCall(Differentiate(terms, &application->argument, values));
    PetscCall(MatMatMult(application->stencil, application->argument.jacobian,
                         application->jacobian ? MAT_REUSE_MATRIX : MAT_INITIAL_MATRIX, PETSC_DEFAULT,
                         &application->jacobian));
  }
  PetscCall(Differentiate(terms, &terms->rhs, values));
  PetscCall(VecRestoreArrayRead(u, &values));
  *J = terms->rhs.jacobian;
  PetscFunctionReturn(PETSC_SUCCESS);
}
