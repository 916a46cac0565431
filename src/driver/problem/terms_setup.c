/* The points, edges and stages of the terms with operators */
#include "terms.h"

static const double EntryCost = 0.8, RowCost = 1; /* nanoseconds in a product with a sparse matrix, roughly */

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

/* Counts them, and lists them if there is room. The end of an axis is a wall if any species is not periodic there. */
static void ListFaces(Terms *terms)
{
  const Model *model = &terms->settings->model;
  unsigned     walls = 0;
  PetscInt     at[3];

  for (PetscInt f = 0; f < model->fields; f++) walls |= model->scope->walls[f];
  terms->faces = 0;
  for (PetscInt i = 0; i < terms->domain->owned && model->box.dim; i++) {
    BoxSplitIndex(&model->box, terms->domain->natural[i], at);
    for (int side = 0; side < PetscMin(2 * model->box.dim, 6); side++) {
      if (!(walls & WALLS_CLOSED(side / 2)) || at[side / 2] != (side % 2 ? model->box.cells[side / 2] - 1 : 0))
        continue;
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
  ListFaces(terms);
  values = (size_t)terms->faces * model->fields;
  PetscCall(PetscMalloc4(terms->faces, &terms->face, values, &terms->factor, values, &terms->offset, 2 * values,
                         &terms->wall_u));
  ListFaces(terms);
  if (terms->domain->K) PetscCall(MatGetInfo(terms->domain->K, MAT_LOCAL, &info));
  PetscCall(CreateLayout(owned * model->fields, &terms->unknowns));
  PetscCall(CreateLayout(owned + 2.0 * terms->faces, &terms->points));
  PetscCall(CreateLayout(terms->domain->K ? info.nz_used - owned : 2 * owned * model->box.dim, &terms->edges));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateExpressions(Graph *graph, int n, const int nodes[], PetscLayout layout, Expressions *e)
{
  int count, *slopes;

  PetscFunctionBegin;
  e->layout = layout;
  PetscCall(GraphDifferentiate(graph, n, nodes, &count, &e->partial));
  PetscCall(PetscMalloc1(count, &slopes));
  for (int k = 0; k < count; k++) slopes[k] = e->partial[k].node;
  PetscCall(KernelCreate(graph, n, nodes, &e->values));
  PetscCall(KernelCreate(graph, count, slopes, &e->slopes));
  PetscCall(PetscFree(slopes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Equal stencils share their matrix */
static PetscErrorCode AddStage(Terms *terms, int id)
{
  Graph            *graph   = &terms->settings->model.scope->graph;
  const Node        node    = graph->node[id];
  const StencilKind kind    = node.stencil.kind;
  const PetscLayout rows    = kind == STENCIL_MEAN || kind == STENCIL_GRADIENT ? terms->edges : terms->points;
  const PetscLayout columns = kind == STENCIL_DIVERGENCE ? terms->edges : terms->points;
  Stage            *stage   = &terms->stage[terms->stages++];

  PetscFunctionBegin;
  stage->node = id;
  for (const Stage *other = terms->stage; other < stage; other++)
    if (!memcmp(&graph->node[other->node].stencil, &node.stencil, sizeof(Stencil))) stage->stencil = other->stencil;
  if (stage->stencil) PetscCall(PetscObjectReference((PetscObject)stage->stencil));
  else
    PetscCall((terms->domain->dm ? GridCreateStencil : NetworkCreateStencil)(terms, node.stencil, rows, columns,
                                                                             &stage->stencil));
  PetscCall(CreateExpressions(graph, 1, node.arg, columns, &stage->argument));
  PetscCall(MatCreateVecs(stage->stencil, &stage->in, NULL));
  PetscCall(PetscCalloc1(rows->n + 1, &stage->result));
  PetscCall(VecCreateMPIWithArray(PETSC_COMM_WORLD, 1, rows->n, rows->N, stage->result, &stage->out));
  terms->results[id] = stage->result;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* NULL for a model without operators. A network must still have its matrix. */
PetscErrorCode TermsCreate(const Settings *s, const Domain *domain, Terms **created)
{
  const Model *model = &s->model;
  Graph       *graph = &model->scope->graph;
  Terms       *terms;
  int         *rates, *nodes, count;
  unsigned     uses = 0;

  PetscFunctionBegin;
  *created = NULL;
  if (!ModelFindUse(model, PETSC_FALSE, USES_OPERATOR)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscNew(&terms));
  *created = terms;
  *terms   = (Terms){.settings = s, .domain = domain};
  PetscCall(CreatePoints(terms));
  PetscCall(PetscMalloc1(model->fields, &rates));
  PetscCall(ModelSumRates(model, USES_OPERATOR, rates));
  PetscCall(GraphCollect(graph, (int)model->fields, rates, PETSC_TRUE, &count, &nodes));
  PetscCall(PetscCalloc2(count, &terms->stage, graph->count, &terms->results));
  for (int k = 0; k < count; k++) {
    uses |= graph->node[nodes[k]].uses;
    if (graph->node[nodes[k]].op == OP_APPLY) PetscCall(AddStage(terms, nodes[k]));
  }
  if (uses & USES_PLACE & ~(unsigned)USES_OPERATOR) PetscCall(LocatePoints(terms));
  PetscCall(CreateExpressions(graph, (int)model->fields, rates, terms->unknowns, &terms->rates));
  PetscCall(DomainCreateVector(domain, model->fields, &terms->q));
  PetscCall(PetscFree(nodes));
  PetscCall(PetscFree(rates));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In nanoseconds, on all ranks together; 0 for NULL */
PetscErrorCode MatGetProductCost(Mat A, double *cost)
{
  MatInfo  info;
  PetscInt rows;

  PetscFunctionBegin;
  *cost = 0;
  if (!A) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetInfo(A, MAT_GLOBAL_SUM, &info));
  PetscCall(MatGetSize(A, &rows, NULL));
  *cost = EntryCost * info.nz_used + RowCost * rows;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* That of one evaluation, in the same unit */
PetscErrorCode TermsGetCost(const Terms *terms, double *cost)
{
  PetscFunctionBegin;
  *cost = terms ? KernelCost(&terms->rates.values) * terms->domain->size : 0;
  for (int k = 0; terms && k < terms->stages; k++) {
    const Expressions *argument = &terms->stage[k].argument;
    double             product;

    PetscCall(MatGetProductCost(terms->stage[k].stencil, &product));
    *cost += product + KernelCost(&argument->values) * argument->layout->N;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DestroyExpressions(Expressions *e)
{
  PetscFunctionBegin;
  KernelDestroy(&e->values);
  KernelDestroy(&e->slopes);
  PetscCall(PetscFree(e->partial));
  PetscCall(MatDestroy(&e->jacobian));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TermsDestroy(Terms **destroyed)
{
  Terms *terms = *destroyed;

  PetscFunctionBegin;
  if (!terms) PetscFunctionReturn(PETSC_SUCCESS);
  for (Stage *stage = terms->stage; stage < terms->stage + terms->stages; stage++) {
    PetscCall(MatDestroy(&stage->jacobian));
    PetscCall(DestroyExpressions(&stage->argument));
    PetscCall(MatDestroy(&stage->stencil));
    PetscCall(VecDestroy(&stage->in));
    PetscCall(VecDestroy(&stage->out));
    PetscCall(PetscFree(stage->result));
  }
  PetscCall(DestroyExpressions(&terms->rates));
  PetscCall(PetscLayoutDestroy(&terms->unknowns));
  PetscCall(PetscLayoutDestroy(&terms->points));
  PetscCall(PetscLayoutDestroy(&terms->edges));
  PetscCall(PetscFree4(terms->face, terms->factor, terms->offset, terms->wall_u));
  PetscCall(PetscFree2(terms->stage, terms->results));
  PetscCall(PetscFree(terms->site));
  PetscCall(VecDestroy(&terms->q));
  PetscCall(PetscFree(*destroyed));
  PetscFunctionReturn(PETSC_SUCCESS);
}
