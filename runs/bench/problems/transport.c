/* Four equations whose stiffness lies in their spatial operators */
#include "square.h"

/* u' = 0.01 (u_xx + u_yy) + 10 (u_x + u_y) + 100 u (u - 1/2) (1 - u) */
static PetscReal AdvectionStart(PetscReal x, PetscReal y, PetscInt c)
{
  return 256 * PetscSqr(x * y * (1 - x) * (1 - y)) + 0.3;
}

static PetscErrorCode AdvectionFunction(const DMDALocalInfo *g, PetscScalar **u, PetscScalar **f)
{
  const PetscReal d = 0.01 * g->mx * g->mx, a = 5.0 * g->mx;

  ForCells(g)
  {
    const PetscScalar v = u[j][i];

    f[j][i] = (d - a) * (u[j][Inside(g, i - 1)] + u[Inside(g, j - 1)][i]) +
              (d + a) * (u[j][Inside(g, i + 1)] + u[Inside(g, j + 1)][i]) - 4 * d * v + 100 * v * (v - 0.5) * (1 - v);
  }
  return PETSC_SUCCESS;
}

static void AdvectionRow(const DMDALocalInfo *g, PetscScalar **u, MatStencil at, Row *row)
{
  const PetscReal   d = 0.01 * g->mx * g->mx, a = 5.0 * g->mx;
  const PetscScalar v = u[at.j][at.i];

  Put(row, at.i, at.j, 0, -4 * d + 100 * (3 * v * (1 - v) - 0.5));
  for (int k = 1; k < 5; k++) Put(row, Inside(g, at.i + Di[k]), Inside(g, at.j + Dj[k]), 0, d + a * (Di[k] + Dj[k]));
}

PetscErrorCode Advection(TS ts, PetscInt size, Vec *u)
{
  static const Square square = {1, 1, PETSC_FALSE, AdvectionStart, AdvectionFunction, AdvectionRow};

  return SquareCreate(&square, ts, size, u);
}

/* a' = 0.1 (a_xx + a_yy) + 1 + a^2 b - 4.4 a and b' = 0.1 (b_xx + b_yy) + 3.4 a - a^2 b */
static PetscReal BrusselatorStart(PetscReal x, PetscReal y, PetscInt c)
{
  return c ? 27 * PetscPowReal(x * (1 - x), 1.5) : 22 * PetscPowReal(y * (1 - y), 1.5);
}

static PetscErrorCode BrusselatorFunction(const DMDALocalInfo *g, PetscScalar **u, PetscScalar **f)
{
  const PetscReal d = 0.1 * g->mx * g->mx;

  ForCells(g)
  {
    const PetscScalar a = u[j][2 * i], made = a * a * u[j][2 * i + 1] - 3.4 * a, reaction[] = {1 - a + made, -made};

    for (PetscInt k = 2 * i; k < 2 * i + 2; k++)
      f[j][k] = d * (u[j][k - 2] + u[j][k + 2] + u[j - 1][k] + u[j + 1][k] - 4 * u[j][k]) + reaction[k - 2 * i];
  }
  return PETSC_SUCCESS;
}

static void BrusselatorRow(const DMDALocalInfo *g, PetscScalar **u, MatStencil at, Row *row)
{
  const PetscReal   d = 0.1 * g->mx * g->mx;
  const PetscScalar a = u[at.j][2 * at.i], by_a = 2 * a * u[at.j][2 * at.i + 1] - 3.4;

  Put(row, at.i, at.j, 0, at.c ? -by_a : by_a - 1 - 4 * d);
  Put(row, at.i, at.j, 1, at.c ? -a * a - 4 * d : a * a);
  for (int k = 1; k < 5; k++) Put(row, at.i + Di[k], at.j + Dj[k], at.c, d);
}

PetscErrorCode Brusselator(TS ts, PetscInt size, Vec *u)
{
  static const Square square = {2, 1, PETSC_TRUE, BrusselatorStart, BrusselatorFunction, BrusselatorRow};

  return SquareCreate(&square, ts, size, u);
}

/* u' = L (u^3 - u - 4e-4 L u), where L is the Laplacian */
static const PetscReal Interface = 4e-4;

static PetscReal CahnHilliardStart(PetscReal x, PetscReal y, PetscInt c)
{
  const PetscReal turn = 2 * PETSC_PI;

  return 0.1 + 0.1 * PetscCosReal(3 * turn * x) * PetscCosReal(2 * turn * y) +
         0.08 * PetscSinReal(turn * (2 * x + 5 * y)) + 0.05 * PetscCosReal(turn * (4 * x - 3 * y) + 1);
}

static inline PetscScalar Neighbours(PetscScalar **u, PetscInt i, PetscInt j)
{
  return u[j][i - 1] + u[j][i + 1] + u[j - 1][i] + u[j + 1][i] - 4 * u[j][i];
}

static PetscErrorCode CahnHilliardFunction(const DMDALocalInfo *g, PetscScalar **u, PetscScalar **f)
{
  const PetscReal d = (PetscReal)g->mx * g->mx;
  PetscScalar   **potential;

  PetscFunctionBegin;
  PetscCall(DMDAGetArray(g->da, PETSC_TRUE, &potential));
  for (PetscInt j = g->ys - 1; j <= g->ys + g->ym; j++)
    for (PetscInt i = g->xs - 1; i <= g->xs + g->xm; i++)
      potential[j][i] = u[j][i] * (u[j][i] * u[j][i] - 1) - Interface * d * Neighbours(u, i, j);
  ForCells(g) f[j][i] = d * Neighbours(potential, i, j);
  PetscCall(DMDARestoreArray(g->da, PETSC_TRUE, &potential));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void CahnHilliardRow(const DMDALocalInfo *g, PetscScalar **u, MatStencil at, Row *row)
{
  const PetscReal d = (PetscReal)g->mx * g->mx, e = Interface * d * d;

  for (int k = 0; k < 5; k++) {
    const PetscScalar slope = d * (3 * PetscSqr(u[at.j + Dj[k]][at.i + Di[k]]) - 1);

    Put(row, at.i + Di[k], at.j + Dj[k], 0, k ? slope + 8 * e : -4 * slope - 20 * e);
    if (!k) continue;
    Put(row, at.i + 2 * Di[k], at.j + 2 * Dj[k], 0, -e);
    Put(row, at.i + Di[k] - Dj[k], at.j + Dj[k] + Di[k], 0, -2 * e);
  }
}

PetscErrorCode CahnHilliard(TS ts, PetscInt size, Vec *u)
{
  static const Square square = {1, 2, PETSC_TRUE, CahnHilliardStart, CahnHilliardFunction, CahnHilliardRow};

  return SquareCreate(&square, ts, size, u);
}

/* u' = div((0.01 + u^2) grad u), from two hot spots: the diffusivity spans two decades, and its fronts move */
static PetscReal DiffusionStart(PetscReal x, PetscReal y, PetscInt c)
{
  return PetscExpReal(-60 * (PetscSqr(x - 0.35) + PetscSqr(y - 0.4))) +
         0.7 * PetscExpReal(-120 * (PetscSqr(x - 0.7) + PetscSqr(y - 0.7)));
}

static PetscErrorCode DiffusionFunction(const DMDALocalInfo *g, PetscScalar **u, PetscScalar **f)
{
  const PetscReal d = (PetscReal)g->mx * g->mx;

  ForCells(g)
  {
    const PetscScalar v[] = {u[j][i], u[j][Inside(g, i - 1)], u[j][Inside(g, i + 1)], u[Inside(g, j - 1)][i],
                             u[Inside(g, j + 1)][i]};
    PetscScalar       sum = 0;

    for (int k = 0; k < 5; k++) sum += (k ? 1 : -4) * v[k] * (0.03 + v[k] * v[k]);
    f[j][i] = d / 3 * sum;
  }
  return PETSC_SUCCESS;
}

static void DiffusionRow(const DMDALocalInfo *g, PetscScalar **u, MatStencil at, Row *row)
{
  for (int k = 0; k < 5; k++) {
    const PetscInt i = Inside(g, at.i + Di[k]), j = Inside(g, at.j + Dj[k]);

    Put(row, i, j, 0, (k ? 1.0 : -4.0) * g->mx * g->mx * (0.01 + u[j][i] * u[j][i]));
  }
}

PetscErrorCode NonlinearDiffusion(TS ts, PetscInt size, Vec *u)
{
  static const Square square = {1, 1, PETSC_FALSE, DiffusionStart, DiffusionFunction, DiffusionRow};

  return SquareCreate(&square, ts, size, u);
}
