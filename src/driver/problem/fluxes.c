/*
  Finite volumes for div(D grad u - v u), of second order, with the unknowns at the centres of the cells.

  What leaves a cell through a face enters its neighbour. Between cells D is the harmonic mean of theirs, which is right
  for layers too, and v carries the mean of u. At a wall, the condition gives u on the face from u in the cell.
*/
#include <petscdmda.h>
#include "problem.h"

typedef struct {
  const Model *model;
  PetscReal    t;
  PetscBool    strict; /* refuses a coefficient that is not finite; else the integrator meets it */
  PetscReal    peclet; /* the largest |v| h / D so far */
} Context;

/* What leaves a cell through one face, for each unit of its volume: own u + other u_neighbour - source */
typedef struct {
  double own, other, source;
} Flux;

static PetscErrorCode Evaluate(const Context *c, Formula *f, const Site *site, double least, double *value)
{
  PetscFunctionBegin;
  if (f && f->uses) ScopeMove(c->model->scope, c->t, site, NULL);
  *value = ScopeEvaluate(c->model->scope, f);
  if (!f || !c->strict || (isfinite(*value) && *value >= least)) PetscFunctionReturn(PETSC_SUCCESS);
  SETERRQ(PETSC_COMM_SELF, PETSC_ERR_USER_INPUT, "%s: %s is %s at t = %.6g, x = %.6g, y = %.6g, z = %.6g",
          Origin(c->model->name, f->line, (Path){0}), f->name, isfinite(*value) ? "negative" : "not a finite number",
          (double)c->t, site->x[0], site->x[1], site->x[2]);
}

static double Width(const Box *box, int d)
{
  return (box->upper[d] - box->lower[d]) / box->cells[d];
}

static PetscErrorCode WallFlux(const Context *c, const Species *s, const PetscInt at[3], int side, Flux *flux)
{
  const Box   *box  = &c->model->box;
  const Wall  *wall = &s->wall[side];
  const int    d    = side / 2;
  const double h = Width(box, d), outward = side % 2 ? 1 : -1;
  Site         face = BoxLocate(box, at);
  double       a, b, data, D, v, weight;

  PetscFunctionBegin;
  *flux = (Flux){0};
  if (wall->kind <= WALL_PERIODIC) PetscFunctionReturn(PETSC_SUCCESS);
  face.x[d] = side % 2 ? box->upper[d] : box->lower[d];
  PetscCall(Evaluate(c, wall->a, &face, -HUGE_VAL, &a));
  PetscCall(Evaluate(c, wall->b, &face, -HUGE_VAL, &b));
  PetscCall(Evaluate(c, wall->data, &face, -HUGE_VAL, &data));
  PetscCall(Evaluate(c, s->diffusion, &face, -1e-14, &D));
  PetscCall(Evaluate(c, s->velocity[d], &face, -HUGE_VAL, &v));
  a += wall->kind == WALL_DIRICHLET;
  b += wall->kind == WALL_NEUMANN;
  /* With du/dn = 2 (u_face - u) / h, u_face = (data + 2 b u / h) / weight and du/dn = 2 (data - a u) / (h weight) */
  weight = a + 2 * b / h;
  if (weight == 0 && c->strict)
    SETERRQ(PETSC_COMM_SELF, PETSC_ERR_USER_INPUT,
            "%s: the Robin condition leaves u open on this grid, since a + 2 b / h is 0",
            Origin(c->model->name, wall->line, (Path){0}));
  flux->own    = 2 * (D * a + outward * v * b) / (h * h * weight);
  flux->source = (2 * D / h - outward * v) * data / (h * weight);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Both cells compute the same numbers for their face, across a periodic seam too */
static PetscErrorCode InnerFlux(Context *c, const Species *s, const PetscInt at[3], int side, Flux *flux)
{
  const Box   *box = &c->model->box;
  const int    d = side / 2, outward = side % 2 ? 1 : -1;
  const double h       = Width(box, d);
  PetscInt     next[3] = {at[0], at[1], at[2]};
  double       D = s->diffusion ? s->diffusion->value : 0, other, v = 0;

  PetscFunctionBegin;
  next[d] = (at[d] + outward + box->cells[d]) % box->cells[d];
  if (s->diffusion && s->diffusion->uses) {
    const Site here = BoxLocate(box, at), there = BoxLocate(box, next);

    PetscCall(Evaluate(c, s->diffusion, &here, 0, &D));
    PetscCall(Evaluate(c, s->diffusion, &there, 0, &other));
    if (D != other) D = 2 * (D * other) / (D + other);
  }
  if (s->velocity[d]) {
    Site face = BoxLocate(box, side % 2 ? next : at);

    face.x[d] -= h / 2;
    PetscCall(Evaluate(c, s->velocity[d], &face, -HUGE_VAL, &v));
    if (v != 0) c->peclet = PetscMax(c->peclet, fabs(v) * h / D);
  }
  *flux = (Flux){D / (h * h) + outward * v / (2 * h), -D / (h * h) + outward * v / (2 * h), 0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsWall(const Model *model, const Species *s, const PetscInt at[3], int side)
{
  return (PetscBool)(s->wall[side].kind != WALL_PERIODIC &&
                     at[side / 2] == (side % 2 ? model->box.cells[side / 2] - 1 : 0));
}

/* The cell's global index is at *self, in an array over the ghosted cells with the given strides */
static PetscErrorCode AddRow(Context *c, PetscInt f, const PetscInt at[3], const PetscInt *self,
                             const PetscInt stride[3], Rows *rows)
{
  const Model   *model  = c->model;
  const Species *s      = &model->species[f];
  PetscInt      *column = rows->column + rows->start[rows->n], count = 1;
  PetscScalar   *value = rows->value + rows->start[rows->n];

  PetscFunctionBegin;
  column[0] = *self * model->fields + f;
  value[0]  = 0;
  for (int side = 0; side < 2 * model->box.dim && (s->diffusion || s->velocity[0] || s->velocity[1] || s->velocity[2]);
       side++) {
    Flux flux = {0};

    if (IsWall(model, s, at, side)) PetscCall(WallFlux(c, s, at, side, &flux));
    else {
      PetscCall(InnerFlux(c, s, at, side, &flux));
      column[count]  = self[(side % 2 ? 1 : -1) * stride[side / 2]] * model->fields + f;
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
  const PetscInt         n = domain->owned * model->fields;
  Context                c = {model, t, PETSC_TRUE, 0};
  ISLocalToGlobalMapping map;
  const PetscInt        *global;
  PetscInt               ghost[3], width[3], stride[3], at[3];

  PetscFunctionBegin;
  PetscCall(DMDAGetGhostCorners(domain->dm, &ghost[0], &ghost[1], &ghost[2], &width[0], &width[1], &width[2]));
  for (int d = 0; d < 3; d++) stride[d] = d ? stride[d - 1] * width[d - 1] : 1;
  PetscCall(RowsAllocate(n, (size_t)n * (2 * model->box.dim + 1), rows));
  PetscCall(DMGetLocalToGlobalMapping(domain->dm, &map));
  PetscCall(ISLocalToGlobalMappingGetBlockIndices(map, &global));
  for (PetscInt i = 0; i < domain->owned; i++) {
    PetscInt local = 0;

    BoxSplitIndex(&model->box, domain->natural[i], at);
    for (int d = 0; d < 3; d++) local += (at[d] - ghost[d]) * stride[d];
    for (PetscInt f = 0; f < model->fields; f++) PetscCall(AddRow(&c, f, at, global + local, stride, rows));
  }
  PetscCall(ISLocalToGlobalMappingRestoreBlockIndices(map, &global));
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
        if (!IsWall(model, &model->species[f], at, side)) continue;
        PetscCall(WallFlux(&c, &model->species[f], at, side, &flux));
        y[(local[0] + count[0] * (local[1] + count[1] * local[2])) * model->fields + f] -= flux.source;
      }
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
