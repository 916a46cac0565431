/*
  The operators on a grid, as finite volumes of second order. Each is a sum over the sides of a cell, of the value or of
  the outward derivative there, so what leaves one cell enters the next.

  The derivative on a boundary face is that of the parabola through the centre of the cell and the two points of the
  face (see terms.h). With a Dirichlet condition it is that of the chord, so that u^2 has a flux where u = 0.
*/
#include "terms.h"

typedef struct {
  const Terms *terms;
  const Box   *box;
  PetscLayout  cells;
  Stencil      stencil;
} Context;

/* The row that is being listed, and the cell that it belongs to */
typedef struct {
  const Context *c;
  Triplets      *out;
  PetscInt       row, self; /* global */
  PetscInt       beyond[6],
      halfway[6]; /* for each side, the global point of the next cell, and that halfway to the boundary; or -1 */
} Row;

/* An expression without species is periodic if the grid is */
static PetscBool IsPeriodic(const Context *c, int axis)
{
  return (PetscBool) !(c->stencil.bc_mask & BC_NONPERIODIC_AXIS(axis));
}

/* `face` is the first that belongs to this cell or a later one, and is moved past those of this cell */
static PetscErrorCode FindSides(Row *r, PetscInt cell, PetscInt *face)
{
  const Terms *terms = r->c->terms;
  const int    sides = 2 * (int)r->c->box->dim;

  PetscFunctionBegin;
  r->self = terms->points->rstart + cell;
  for (int side = 0; side < 6; side++) {
    const PetscInt  next = side < sides ? terms->domain->neighbor[(size_t)cell * sides + side] : -1;
    const PetscBool on_boundary =
        (PetscBool)(*face < terms->faces && terms->face[*face].cell == cell && terms->face[*face].side == side);
    PetscMPIInt owner;
    PetscInt    local;

    r->halfway[side] = on_boundary ? terms->points->rstart + HalfwayPoint(terms, (*face)++) : -1;
    r->beyond[side]  = -1;
    if (next < 0 || (on_boundary && !IsPeriodic(r->c, side / 2))) continue;
    PetscCall(PetscLayoutFindOwnerIndex(r->c->cells, next, &owner, &local));
    r->beyond[side] = terms->points->range[owner] + local;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsDirichlet(const Row *r, int side)
{
  return (PetscBool)((r->c->stencil.bc_mask & BC_DIRICHLET_SIDE(side)) != 0);
}

static void AddValue(const Row *r, int side, double weight)
{
  if (r->beyond[side] < 0) TripletsAdd(r->out, r->row, r->halfway[side] + 1, weight);
  else {
    TripletsAdd(r->out, r->row, r->self, weight / 2);
    TripletsAdd(r->out, r->row, r->beyond[side], weight / 2);
  }
}

static void AddOutwardDerivative(const Row *r, int side, double weight)
{
  const double w = weight / BoxWidth(r->c->box, side / 2);

  if (r->beyond[side] >= 0) {
    TripletsAdd(r->out, r->row, r->self, -w);
    TripletsAdd(r->out, r->row, r->beyond[side], w);
  } else if (IsDirichlet(r, side)) {
    TripletsAdd(r->out, r->row, r->self, -2 * w);
    TripletsAdd(r->out, r->row, r->halfway[side] + 1, 2 * w);
  } else {
    TripletsAdd(r->out, r->row, r->self, 2 * w);
    TripletsAdd(r->out, r->row, r->halfway[side], -8 * w);
    TripletsAdd(r->out, r->row, r->halfway[side] + 1, 6 * w);
  }
}

/* The operator's result at the centre of the cell */
static void AddCentre(const Row *r, PetscInt cell, double weight)
{
  const Stencil *s     = &r->c->stencil;
  const int      sides = 2 * (int)r->c->box->dim;

  for (int side = 0; side < PetscMin(sides, 6); side++) {
    const double w = weight / BoxWidth(r->c->box, side / 2);

    if ((s->axis != ALL_AXES && s->axis != side / 2) || (r->beyond[side] < 0 && s->bc_mask & BC_NO_FLUX_SIDE(side)))
      continue;
    if (s->kind == STENCIL_LAPLACE) AddOutwardDerivative(r, side, w);
    else if (s->kind == STENCIL_DERIVATIVE) AddValue(r, side, side % 2 ? w : -w);
    else TripletsAdd(r->out, r->row, r->c->terms->edges->rstart + cell * sides + side, w);
  }
}

/*
  A result has a zero normal derivative on the boundary, so its value there is that at the centre. The exception is the
  derivative normal to the boundary, which the boundary condition gives.
*/
static void AddPoints(Row *r, PetscInt cell)
{
  const Stencil *s = &r->c->stencil;

  r->row = r->self;
  AddCentre(r, cell, 1);
  for (int side = 0; side < 6; side++)
    for (int k = 0; k < 2 && r->halfway[side] >= 0; k++) {
      const double share = s->kind != STENCIL_DERIVATIVE || s->axis != side / 2 ? 0 : k ? 1 : 0.75;

      r->row = r->halfway[side] + k;
      if (share < 1) AddCentre(r, cell, 1 - share);
      if (share > 0) AddOutwardDerivative(r, side, side % 2 ? share : -share);
    }
}

/* A coefficient belongs where its derivative is of second order: for a chord, halfway to the boundary */
static void AddEdges(Row *r, PetscInt cell)
{
  const int sides = 2 * (int)r->c->box->dim;

  for (int side = 0; side < PetscMin(sides, 6); side++) {
    r->row = r->c->terms->edges->rstart + cell * sides + side;
    if (r->c->stencil.kind == STENCIL_GRADIENT) AddOutwardDerivative(r, side, 1);
    else if (r->beyond[side] < 0 && IsDirichlet(r, side)) TripletsAdd(r->out, r->row, r->halfway[side], 1);
    else AddValue(r, side, 1);
  }
}

static PetscErrorCode ListEntries(const void *context, Triplets *out)
{
  const Context *c = (const Context *)context;
  Row            r = {.c = c, .out = out};

  PetscFunctionBegin;
  for (PetscInt cell = 0, face = 0; cell < c->terms->domain->owned; cell++) {
    PetscCall(FindSides(&r, cell, &face));
    if (c->stencil.kind == STENCIL_MEAN || c->stencil.kind == STENCIL_GRADIENT) AddEdges(&r, cell);
    else AddPoints(&r, cell);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GridCreateStencil(const Terms *terms, Stencil stencil, PetscLayout rows, PetscLayout columns, Mat *S)
{
  Context c = {terms, &terms->settings->model.box, NULL, stencil};

  PetscFunctionBegin;
  PetscCall(PetscLayoutCreateFromSizes(PETSC_COMM_WORLD, terms->domain->owned, PETSC_DECIDE, 1, &c.cells));
  PetscCall(SetMatrixFromTriplets(ListEntries, &c, rows, columns, S));
  PetscCall(PetscLayoutDestroy(&c.cells));
  PetscFunctionReturn(PETSC_SUCCESS);
}
