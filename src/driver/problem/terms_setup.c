/* Creates the points, the edges and the stencil applications of the terms with operators; see terms.h */
#include "terms.h"

static PetscErrorCode CreateLayout(double local, PetscLayout *layout)
{
  double global;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Allreduce(&local, &global, 1, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
  UserCheck(global < (double)PETSC_MAX_INT,
            "the operators need more than 32-bit indices on this domain; use a PETSc with 64-bit ones");
  PetscCall(PetscLayoutCreateFromSizes(PETSC_COMM_WORLD, (PetscInt)local, PETSC_DECIDE, 1, layout));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Counts the boundary faces, and lists them if terms->face exists. An axis has none if all species are periodic. */
static void ListBoundaryFaces(Terms *terms)
{
  const Model *model   = &terms->settings->model;
  unsigned     bc_mask = 0;
  PetscInt     at[3];

  for (PetscInt f = 0; f < model->fields; f++) bc_mask |= model->scope->bc_mask[f];
  terms->faces = 0;
  for (PetscInt i = 0; i < terms->domain->owned && model->box.dim; i++) {
    BoxSplitIndex(&model->box, terms->domain->natural[i], at);
    for (int side = 0; side < PetscMin(2 * model->box.dim, 6); side++) {
      if (!(bc_mask & BC_NONPERIODIC_AXIS(side / 2)) || !BoxCellIsAtSide(&model->box, at, side)) continue;
      if (terms->face) terms->face[terms->faces] = (Face){i, side};
      terms->faces++;
    }
  }
}

static PetscErrorCode LocatePoints(Terms *terms)
{
  const Model *model = &terms->settings->model;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(terms->points->n, &terms->site));
  for (PetscInt i = 0; i < terms->domain->owned; i++) terms->site[i] = DomainLocate(model, terms->domain, i);
  for (PetscInt k = 0; k < terms->faces; k++) {
    const Face face = terms->face[k];
    const int  d    = face.side / 2;
    Site      *site = terms->site + HalfwayPoint(terms, k);

    site[0] = site[1] = terms->site[face.cell];
    site[1].x[d]      = face.side % 2 ? model->box.upper[d] : model->box.lower[d];
    site[0].x[d]      = (site[0].x[d] + site[1].x[d]) / 2;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreatePoints(Terms *terms)
{
  const Model *model = &terms->settings->model;
  const double owned = terms->domain->owned;
  MatInfo      info  = {0};
  size_t       values;

  PetscFunctionBegin;
  ListBoundaryFaces(terms);
  values = (size_t)terms->faces * model->fields;
  PetscCall(PetscMalloc4(terms->faces, &terms->face, values, &terms->factor, values, &terms->offset, 2 * values,
                         &terms->boundary_u));
  ListBoundaryFaces(terms);
  if (terms->domain->K) PetscCall(MatGetInfo(terms->domain->K, MAT_LOCAL, &info));
  PetscCall(CreateLayout(owned * model->fields, &terms->unknowns));
  PetscCall(CreateLayout(owned + 2.0 * terms->faces, &terms->points));
  PetscCall(CreateLayout(terms->domain->K ? info.nz_used - owned : 2 * owned * model->box.dim, &terms->edges));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateExpressions(Graph *graph, int n, const int nodes[], PetscLayout layout, Expressions *e)
{
  int count, *derivatives;

  PetscFunctionBegin;
  e->layout = layout;
  PetscCall(GraphDifferentiate(graph, n, nodes, &count, &e->partial));
  PetscCall(PetscMalloc1(count, &derivatives));
  for (int k = 0; k < count; k++) derivatives[k] = e->partial[k].node;
  PetscCall(KernelCreate(graph, n, nodes, &e->values));
  PetscCall(KernelCreate(graph, count, derivatives, &e->derivatives));
  PetscCall(PetscFree(derivatives));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the application for the OP_APPLY node id. Equal stencils share their matrix. */
static PetscErrorCode AddApplication(Terms *terms, int id)
{
  Graph            *graph       = &terms->settings->model.scope->graph;
  const Node        node        = graph->node[id];
  const StencilKind kind        = node.stencil.kind;
  const PetscLayout rows        = kind == STENCIL_MEAN || kind == STENCIL_GRADIENT ? terms->edges : terms->points;
  const PetscLayout columns     = kind == STENCIL_DIVERGENCE ? terms->edges : terms->points;
  Application      *application = &terms->application[terms->napplications++];

  PetscFunctionBegin;
  application->node = id;
  for (const Application *other = terms->application; other < application; other++)
    if (!memcmp(&graph->node[other->node].stencil, &node.stencil, sizeof(Stencil)))
      application->stencil = other->stencil;
  if (application->stencil) PetscCall(PetscObjectReference((PetscObject)application->stencil));
  else
    PetscCall((terms->domain->dm ? GridCreateStencil : NetworkCreateStencil)(terms, node.stencil, rows, columns,
                                                                             &application->stencil));
  PetscCall(CreateExpressions(graph, 1, node.arg, columns, &application->argument));
  PetscCall(MatCreateVecs(application->stencil, &application->in, NULL));
  PetscCall(PetscCalloc1(rows->n + 1, &application->result));
  PetscCall(VecCreateMPIWithArray(PETSC_COMM_WORLD, 1, rows->n, rows->N, application->result, &application->out));
  terms->results[id] = application->result;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* *created is NULL for a model without operators. A network must still have its matrix. */
PetscErrorCode TermsCreate(const Settings *s, const Domain *domain, Terms **created)
{
  const Model *model = &s->model;
  Graph       *graph = &model->scope->graph;
  Terms       *terms;
  int         *rhs, *nodes, count;
  unsigned     uses = 0;

  PetscFunctionBegin;
  *created = NULL;
  if (!ModelFindUse(model, PETSC_FALSE, USES_OPERATOR)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscNew(&terms));
  *created = terms;
  *terms   = (Terms){.settings = s, .domain = domain};
  PetscCall(CreatePoints(terms));
  PetscCall(PetscMalloc1(model->fields, &rhs));
  PetscCall(ModelSumRightHandSides(model, USES_OPERATOR, rhs));
  PetscCall(GraphCollect(graph, (int)model->fields, rhs, PETSC_TRUE, &count, &nodes));
  PetscCall(PetscCalloc2(count, &terms->application, graph->count, &terms->results));
  for (int k = 0; k < count; k++) {
    uses |= graph->node[nodes[k]].uses;
    if (graph->node[nodes[k]].op == OP_APPLY) PetscCall(AddApplication(terms, nodes[k]));
  }
  if (uses & USES_PLACE & ~(unsigned)USES_OPERATOR) PetscCall(LocatePoints(terms));
  PetscCall(CreateExpressions(graph, (int)model->fields, rhs, terms->unknowns, &terms->rhs));
  PetscCall(DomainCreateVector(domain, model->fields, &terms->q));
  PetscCall(PetscFree(nodes));
  PetscCall(PetscFree(rhs));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The time of one evaluation of q in nanoseconds, summed over the ranks */
PetscErrorCode TermsGetCost(const Terms *terms, double *cost)
{
  PetscFunctionBegin;
  *cost = terms ? KernelCost(&terms->rhs.values) * terms->domain->size : 0;
  for (int k = 0; terms && k < terms->napplications; k++) {
    const Expressions *argument = &terms->application[k].argument;
    double             product;

    PetscCall(EstimateProductCost(terms->application[k].stencil, &product));
    *cost += product + KernelCost(&argument->values) * argument->layout->N;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DestroyExpressions(Expressions *e)
{
  PetscFunctionBegin;
  KernelDestroy(&e->values);
  KernelDestroy(&e->derivatives);
  PetscCall(PetscFree(e->partial));
  PetscCall(MatDestroy(&e->jacobian));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TermsDestroy(Terms **destroyed)
{
  Terms *terms = *destroyed;

  PetscFunctionBegin;
  if (!terms) PetscFunctionReturn(PETSC_SUCCESS);
  for (Application *application = terms->application; application < terms->application + terms->napplications;
       application++) {
    PetscCall(MatDestroy(&application->jacobian));
    PetscCall(DestroyExpressions(&application->argument));
    PetscCall(MatDestroy(&application->stencil));
    PetscCall(VecDestroy(&application->in));
    PetscCall(VecDestroy(&application->out));
    PetscCall(PetscFree(application->result));
  }
  PetscCall(DestroyExpressions(&terms->rhs));
  PetscCall(PetscLayoutDestroy(&terms->unknowns));
  PetscCall(PetscLayoutDestroy(&terms->points));
  PetscCall(PetscLayoutDestroy(&terms->edges));
  PetscCall(PetscFree4(terms->face, terms->factor, terms->offset, terms->boundary_u));
  PetscCall(PetscFree2(terms->application, terms->results));
  PetscCall(PetscFree(terms->site));
  PetscCall(VecDestroy(&terms->q));
  PetscCall(PetscFree(*destroyed));
  PetscFunctionReturn(PETSC_SUCCESS);
}
