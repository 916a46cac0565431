/* Species that diffuse with no flux at the boundary, and react within each cell: two stiff mechanisms, and an excitable medium */
#include "square.h"

enum { MOST_SPECIES = 4 };

/* Sets the rates, and with J the rows of their Jacobian */
typedef void KineticsFn(const PetscScalar u[], PetscScalar f[], PetscScalar J[][MOST_SPECIES]);

static inline void React(const DMDALocalInfo *g, PetscInt n, const PetscReal diffusion[], KineticsFn *kinetics,
                         PetscScalar **u, PetscScalar **f)
{
  const PetscReal d = (PetscReal)g->mx * g->mx;

  ForCells(g)
  {
    const PetscScalar *west = &u[j][n * Inside(g, i - 1)], *east = &u[j][n * Inside(g, i + 1)], *here = &u[j][n * i];
    const PetscScalar *south = &u[Inside(g, j - 1)][n * i], *north = &u[Inside(g, j + 1)][n * i];
    PetscScalar        rates[MOST_SPECIES];

    kinetics(here, rates, NULL);
    for (PetscInt c = 0; c < n; c++)
      f[j][n * i + c] = rates[c] + diffusion[c] * d * (west[c] + east[c] + south[c] + north[c] - 4 * here[c]);
  }
}

static void ReactRow(const DMDALocalInfo *g, const PetscReal diffusion[], KineticsFn *kinetics, PetscScalar **u,
                     MatStencil at, Row *row)
{
  const PetscReal d = diffusion[at.c] * g->mx * g->mx;
  PetscScalar     rates[MOST_SPECIES], J[MOST_SPECIES][MOST_SPECIES] = {{0}};

  kinetics(&u[at.j][g->dof * at.i], rates, J);
  for (PetscInt c = 0; c < g->dof; c++) Put(row, at.i, at.j, c, J[at.c][c] - (c == at.c ? 4 * d : 0));
  for (int k = 1; k < 5; k++) Put(row, Inside(g, at.i + Di[k]), Inside(g, at.j + Dj[k]), at.c, d);
}

/* A + B <-> C at the rates 1e5 and 1e3, and C -> D at the rate 2, across a wavy interface between A and B */
static const PetscReal BindingDiffusion[] = {0.01, 0.01, 0.01, 0.01};

static PetscReal BindingStart(PetscReal x, PetscReal y, PetscInt c)
{
  const PetscReal a = (1 + PetscTanhReal(20 * (0.4 + 0.1 * PetscCosReal(2 * PETSC_PI * y) - x))) / 2;

  return c == 0 ? a : c == 1 ? 1 - a : 0;
}

static inline void BindingKinetics(const PetscScalar u[], PetscScalar f[], PetscScalar J[][MOST_SPECIES])
{
  const PetscScalar bound = 1e5 * u[0] * u[1] - 1e3 * u[2], slopes[] = {1e5 * u[1], 1e5 * u[0], -1e3};

  f[0] = f[1] = -bound, f[2] = bound - 2 * u[2], f[3] = 2 * u[2];
  if (!J) return;
  for (int c = 0; c < 3; c++) J[0][c] = J[1][c] = -slopes[c], J[2][c] = slopes[c];
  J[2][2] -= 2, J[3][2] = 2;
}

static PetscErrorCode BindingFunction(const DMDALocalInfo *g, PetscScalar **u, PetscScalar **f)
{
  React(g, 4, BindingDiffusion, BindingKinetics, u, f);
  return PETSC_SUCCESS;
}

static void BindingRow(const DMDALocalInfo *g, PetscScalar **u, MatStencil at, Row *row)
{
  ReactRow(g, BindingDiffusion, BindingKinetics, u, at, row);
}

PetscErrorCode FastBinding(TS ts, PetscInt size, Vec *u)
{
  static const Square square = {4, 1, PETSC_FALSE, BindingStart, BindingFunction, BindingRow};

  return SquareCreate(&square, ts, size, u);
}

/* The Oregonator of Field and Noyes, with a wave that starts in a corner */
static const PetscReal OregonatorDiffusion[] = {0.002, 0.002, 0.0012}, Q = 0.002, Rest = 0.0086;

static PetscReal OregonatorStart(PetscReal x, PetscReal y, PetscInt c)
{
  const PetscReal u = Rest + 0.8 * PetscExpReal(-60 * (x * x + y * y));

  return c == 0 ? u : c == 1 ? 1.6 * Rest / (Q + u) : Rest;
}

static inline void OregonatorKinetics(const PetscScalar u[], PetscScalar f[], PetscScalar J[][MOST_SPECIES])
{
  f[0] = 25 * ((Q - u[0]) * u[1] + u[0] * (1 - u[0]));
  f[1] = 2500 * (1.6 * u[2] - (Q + u[0]) * u[1]);
  f[2] = u[0] - u[2];
  if (!J) return;
  J[0][0] = 25 * (1 - 2 * u[0] - u[1]), J[0][1] = 25 * (Q - u[0]);
  J[1][0] = -2500 * u[1], J[1][1] = -2500 * (Q + u[0]), J[1][2] = 2500 * 1.6;
  J[2][0] = 1, J[2][2] = -1;
}

static PetscErrorCode OregonatorFunction(const DMDALocalInfo *g, PetscScalar **u, PetscScalar **f)
{
  React(g, 3, OregonatorDiffusion, OregonatorKinetics, u, f);
  return PETSC_SUCCESS;
}

static void OregonatorRow(const DMDALocalInfo *g, PetscScalar **u, MatStencil at, Row *row)
{
  ReactRow(g, OregonatorDiffusion, OregonatorKinetics, u, at, row);
}

PetscErrorCode Oregonator(TS ts, PetscInt size, Vec *u)
{
  static const Square square = {3, 1, PETSC_FALSE, OregonatorStart, OregonatorFunction, OregonatorRow};

  return SquareCreate(&square, ts, size, u);
}

/* Barkley's medium, u' = 0.004 (u_xx + u_yy) + 50 u (1 - u) (u - (v + 0.02) / 0.75) and v' = u - v: a broken front curls into a spiral */
static const PetscReal BarkleyDiffusion[] = {0.004, 0};

static PetscReal BarkleyStart(PetscReal x, PetscReal y, PetscInt c)
{
  return c ? 0.2 * (1 + PetscTanhReal(30 * (0.5 - x))) : (1 + PetscTanhReal(30 * (0.5 - y))) / 2;
}

static inline void BarkleyKinetics(const PetscScalar u[], PetscScalar f[], PetscScalar J[][MOST_SPECIES])
{
  const PetscScalar excess = u[0] - (u[1] + 0.02) * (1 / 0.75), logistic = 50 * u[0] * (1 - u[0]);

  f[0] = logistic * excess, f[1] = u[0] - u[1];
  if (!J) return;
  J[0][0] = 50 * (1 - 2 * u[0]) * excess + logistic, J[0][1] = -logistic / 0.75;
  J[1][0] = 1, J[1][1] = -1;
}

static PetscErrorCode BarkleyFunction(const DMDALocalInfo *g, PetscScalar **u, PetscScalar **f)
{
  React(g, 2, BarkleyDiffusion, BarkleyKinetics, u, f);
  return PETSC_SUCCESS;
}

static void BarkleyRow(const DMDALocalInfo *g, PetscScalar **u, MatStencil at, Row *row)
{
  ReactRow(g, BarkleyDiffusion, BarkleyKinetics, u, at, row);
}

PetscErrorCode ExcitableMedium(TS ts, PetscInt size, Vec *u)
{
  static const Square square = {2, 1, PETSC_FALSE, BarkleyStart, BarkleyFunction, BarkleyRow};

  return SquareCreate(&square, ts, size, u);
}
