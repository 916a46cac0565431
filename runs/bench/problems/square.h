/* Equations on the cells of the unit square, by centred differences */
#ifndef EXPRK_BENCH_SQUARE_H
#define EXPRK_BENCH_SQUARE_H

#include "problems.h"

enum { MOST_ENTRIES = 13 };

/* A row of the Jacobian. Entries at the same place add up. */
typedef struct {
  PetscInt    count;
  MatStencil  column[MOST_ENTRIES];
  PetscScalar value[MOST_ENTRIES];
} Row;

/* Field c of cell (i, j) is u[j][fields * i + c] */
typedef struct {
  PetscInt  fields, width;
  PetscBool periodic; /* or else no flux */
  PetscReal (*initial)(PetscReal x, PetscReal y, PetscInt c);
  PetscErrorCode (*function)(const DMDALocalInfo *, PetscScalar **u, PetscScalar **f);
  void (*row)(const DMDALocalInfo *, PetscScalar **u, MatStencil at, Row *);
} Square;

/* The cell itself, then west, east, south and north */
static const int Di[] = {0, -1, 1, 0, 0}, Dj[] = {0, 0, 0, -1, 1};

#define ForCells(g) \
  for (PetscInt j = (g)->ys; j < (g)->ys + (g)->ym; j++) \
    for (PetscInt i = (g)->xs; i < (g)->xs + (g)->xm; i++)

/* With no flux, a cell beyond the edge is the edge's */
static inline PetscInt Inside(const DMDALocalInfo *g, PetscInt i)
{
  return PetscMax(0, PetscMin(g->mx - 1, i));
}

static inline void Put(Row *row, PetscInt i, PetscInt j, PetscInt c, PetscScalar value)
{
  row->column[row->count]  = (MatStencil){.i = i, .j = j, .c = c};
  row->value[row->count++] = value;
}

PetscErrorCode SquareCreate(const Square *square, TS ts, PetscInt size, Vec *u);

#endif
