/*
  Finite volumes for div(D grad u - v u), of second order, with the unknowns at the centres of the cells.

  What leaves a cell through a face enters its neighbour. On a face, D is the harmonic mean of its values in the two
  cells, which is exact for layered media, and the advective flux is centered. On the boundary, the boundary condition
  gives u on the face from u in the cell.
*/
#include <petscdmda.h>
#include "problem.h"

typedef struct {
  const Model *model;
  PetscReal    t;
  PetscBool    strict; /* a coefficient that is not finite is an error; otherwise it is passed on to the integrator */
  PetscReal    peclet; /* the largest |v| h / D so far */
} Context;

/* What leaves a cell through one face, for each unit of its volume: own u + other u_neighbour - source */
typedef struct {
  double own, other, source;
} Flux;

static PetscErrorCode Evaluate(const Context *c, const Formula *f, const Site *site, double least, double *value)
{
  PetscFunctionBegin;
  if (f && f->uses) ScopeMove(c->model->scope, c->t, site, NULL);
  *value = ScopeEvaluate(c->model->scope, f);
  if (!f || !c->strict || (isfinite(*value) && *value >= least)) PetscFunctionReturn(PETSC_SUCCESS);
  SETERRQ(PETSC_COMM_SELF, PETSC_ERR_USER_INPUT, "%s: %s is %s at t = %.6g, x = %.6g, y = %.6g, z = %.6g",
          Origin(c->model->name, f->line, (Path){0}), f->name, isfinite(*value) ? "negative" : "not a finite number",
          (double)c->t, site->x[0], site->x[1], site->x[2]);
}

/* The condition a u + b du/dn = data on a boundary face, with the diffusivity D and the outward velocity v there */
typedef struct {
  double a, b, data, D, v;
} Condition;

static PetscErrorCode GetCondition(const Context *c, const Species *s, const PetscInt at[3], int side, Condition *w)
{
  const Box               *box      = &c->model->box;
  const BoundaryCondition *boundary = &s->boundary[side];
  const int                d        = side / 2;
  Site                     face     = BoxLocate(box, at);

  PetscFunctionBegin;
  face.x[d] = side % 2 ? box->upper[d] : box->lower[d];
  PetscCall(Evaluate(c, boundary->a, &face, -HUGE_VAL, &w->a));
  PetscCall(Evaluate(c, boundary->b, &face, -HUGE_VAL, &w->b));
  PetscCall(Evaluate(c, boundary->data, &face, -HUGE_VAL, &w->data));
  PetscCall(Evaluate(c, s->diffusion[d], &face, -1e-14, &w->D));
  PetscCall(Evaluate(c, s->velocity[d], &face, -HUGE_VAL, &w->v));
  w->a += boundary->kind == BOUNDARY_DIRICHLET;
  w->b += boundary->kind == BOUNDARY_NEUMANN;
  w->v *= side % 2 ? 1 : -1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode BoundaryFlux(const Context *c, const Species *s, const PetscInt at[3], int side, Flux *flux)
{
  const double h = BoxWidth(&c->model->box, side / 2);
  Condition    w;
  double       weight;

  PetscFunctionBegin;
  *flux = (Flux){0};
  if (s->boundary[side].kind <= BOUNDARY_PERIODIC) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(GetCondition(c, s, at, side, &w));
  /* With du/dn = 2 (u_face - u) / h, u_face = (data + 2 b u / h) / weight and du/dn = 2 (data - a u) / (h weight) */
  weight = w.a + 2 * w.b / h;
  if (weight == 0 && c->strict)
    SETERRQ(PETSC_COMM_SELF, PETSC_ERR_USER_INPUT,
            "%s: the Robin condition does not determine u on this grid, since a + 2 b / h is 0",
            Origin(c->model->name, s->boundary[side].line, (Path){0}));
  flux->own    = 2 * (w.D * w.a + w.v * w.b) / (h * h * weight);
  flux->source = (2 * w.D / h - w.v) * w.data / (h * weight);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* On a boundary face of the cell with this natural index, species f is factor * u + offset. Not collective. */
PetscErrorCode GridGetBoundaryValue(const Model *model, PetscReal t, PetscInt f, PetscInt cell, int side,
                                    double *factor, double *offset)
{
  const Context      c    = {model, t, PETSC_FALSE, 0};
  const BoundaryKind kind = model->species[f].boundary[side].kind;
  const double       h    = BoxWidth(&model->box, side / 2);
  PetscInt           at[3];
  Condition          w;

  PetscFunctionBegin;
  BoxSplitIndex(&model->box, cell, at);
  PetscCall(GetCondition(&c, &model->species[f], at, side, &w));
  /* Zero flux means D du/dn = v u, which is used only if the grid resolves that boundary layer */
  if (kind <= BOUNDARY_PERIODIC)
    w = kind == BOUNDARY_NO_FLUX && fabs(w.v) * h < w.D ? (Condition){.a = -w.v, .b = w.D} : (Condition){.b = 1};
  *factor = 2 * w.b / (w.a * h + 2 * w.b);
  *offset = w.data * h / (w.a * h + 2 * w.b);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Both cells compute the same numbers for their face, across a periodic seam too */
static PetscErrorCode InnerFlux(Context *c, const Species *s, const PetscInt at[3], int side, Flux *flux)
{
  const Box   *box = &c->model->box;
  const int    d = side / 2, outward = side % 2 ? 1 : -1;
  const double h       = BoxWidth(box, d);
  PetscInt     next[3] = {at[0], at[1], at[2]};
  double       D = s->diffusion[d] ? s->diffusion[d]->value : 0, other, v = 0;

  PetscFunctionBegin;
  next[d] = (at[d] + outward + box->cells[d]) % box->cells[d];
  if (s->diffusion[d] && s->diffusion[d]->uses) {
    const Site here = BoxLocate(box, at), there = BoxLocate(box, next);

    PetscCall(Evaluate(c, s->diffusion[d], &here, 0, &D));
    PetscCall(Evaluate(c, s->diffusion[d], &there, 0, &other));
    if (D != other) D = 2 * (D * other) / (D + other);
  }
  if (s->velocity[d]) {
    Site face = BoxLocate(box, side % 2 ? next : at);

    face.x[d] -= h / 2;
    PetscCall(Evaluate(c, s->velocity[d], &face, -HUGE_VAL, &v));
    if (s->velocity[d]->uses & USES_DATA) { /* the values of -data belong to cells, so the two are averaged */
      face.node = face.index = BoxLocate(box, side % 2 ? at : next).index;
      PetscCall(Evaluate(c, s->velocity[d], &face, -HUGE_VAL, &other));
      v = (v + other) / 2;
    }
    if (v != 0 && !(s->equation && s->equation->uses & USES_OPERATOR)) c->peclet = PetscMax(c->peclet, fabs(v) * h / D);
  }
  *flux = (Flux){D / (h * h) + outward * v / (2 * h), -D / (h * h) + outward * v / (2 * h), 0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsBoundaryFace(const Model *model, const Species *s, const PetscInt at[3], int side)
{
  return (PetscBool)(s->boundary[side].kind != BOUNDARY_PERIODIC && BoxCellIsAtSide(&model->box, at, side));
}

/* Appends the row of species f in the cell with the global index self; neighbor has those of the adjacent cells */
static PetscErrorCode AddRow(Context *c, PetscInt f, const PetscInt at[3], PetscInt self, const PetscInt neighbor[],
                             Rows *rows)
{
  const Model   *model  = c->model;
  const Species *s      = &model->species[f];
  PetscInt      *column = rows->column + rows->start[rows->n], count = 1;
  PetscScalar   *value = rows->value + rows->start[rows->n];

  PetscFunctionBegin;
  column[0] = self * model->fields + f;
  value[0]  = 0;
  for (int side = 0; side < 2 * model->box.dim && SpeciesMoves(s); side++) {
    Flux flux = {0};

    if (IsBoundaryFace(model, s, at, side)) PetscCall(BoundaryFlux(c, s, at, side, &flux));
    else {
      PetscCall(InnerFlux(c, s, at, side, &flux));
      column[count]  = neighbor[side] * model->fields + f;
      value[count++] = flux.other;
    }
    value[0] += flux.own;
  }
  PetscCall(PetscSortIntWithScalarArray(count, column, value));
  rows->start[rows->n + 1] = rows->start[rows->n] + count;
  rows->n++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* This rank's rows of A, whose pattern does not depend on t, and its largest cell Peclet number. Not collective. */
PetscErrorCode GridGetRows(const Model *model, const Domain *domain, PetscReal t, Rows *rows, PetscReal *peclet)
{
  const PetscInt n     = domain->owned * model->fields;
  Context        c     = {model, t, PETSC_TRUE, 0};
  const size_t   sides = 2 * (size_t)model->box.dim;
  PetscInt       at[3];

  PetscFunctionBegin;
  PetscCall(RowsAllocate(n, n * (sides + 1), rows));
  for (PetscInt i = 0; i < domain->owned; i++) {
    BoxSplitIndex(&model->box, domain->natural[i], at);
    for (PetscInt f = 0; f < model->fields; f++)
      PetscCall(AddRow(&c, f, at, domain->first + i, domain->neighbor + i * sides, rows));
  }
  *peclet = c.peclet;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Subtracts b(t) from this rank's part of a vector. Not collective. */
PetscErrorCode GridSubtractSources(const Model *model, const Domain *domain, PetscReal t, PetscScalar y[])
{
  const Context c = {model, t, PETSC_FALSE, 0};
  PetscInt      first[3], count[3];

  PetscFunctionBegin;
  PetscCall(DMDAGetCorners(domain->dm, &first[0], &first[1], &first[2], &count[0], &count[1], &count[2]));
  for (int side = 0; side < 2 * model->box.dim; side++) {
    const int d = side / 2, p = (d + 1) % 3, q = (d + 2) % 3;

    for (PetscInt k = 0; k < count[p] * count[q]; k++) {
      PetscInt local[3], at[3];
      Flux     flux;

      local[d] = side % 2 ? count[d] - 1 : 0;
      local[p] = k % count[p];
      local[q] = k / count[p];
      for (int e = 0; e < 3; e++) at[e] = first[e] + local[e];
      for (PetscInt f = 0; f < model->fields; f++) {
        if (!IsBoundaryFace(model, &model->species[f], at, side)) continue;
        PetscCall(BoundaryFlux(&c, &model->species[f], at, side, &flux));
        y[(local[0] + count[0] * (local[1] + count[1] * local[2])) * model->fields + f] -= flux.source;
      }
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
