static const char help[] =
    "Incompressible Navier-Stokes equations on a periodic staggered grid: the Taylor-Green vortex, with its error.\n"
    "It knows nothing of exprk; run it with -dll_append libexprk.so -ts_type exprk -ts_rtol 1e-8 -ts_atol 1e-8\n"
    "  -da_grid_x N -da_grid_y N  the cells a side\n"
    "  -viscosity NU\n"
    "  -shear S                   adds a shear flow, after which the solution is not known\n"
    "  -pin                       fixes one pressure, for solvers that cannot leave their constant free\n\n";

#include <petscdmda.h>
#include <petscts.h>

enum { PRESSURE = 2, FIELDS };

typedef struct {
  PetscReal viscosity, shear, h;
  PetscBool pin;
} Flow;

/* One equation, which collects its residual, and its row of the Jacobian if there is a matrix */
typedef struct {
  const PetscScalar ***x;
  Mat                  J;
  MatStencil           at;
  PetscScalar          residual;
} Row;

/* Field c of the cell that lies a steps away in the direction d, and b steps in the direction e */
static MatStencil Near(const Row *row, PetscInt c, PetscInt a, PetscInt d, PetscInt b, PetscInt e)
{
  return (MatStencil){.j = row->at.j + a * d + b * e, .i = row->at.i + a * !d + b * !e, .c = c};
}

#define Value(row, s) ((row)->x[(s).j][(s).i][(s).c])

/* Adds the slope to the Jacobian, and that part of the term to the residual */
static PetscErrorCode Add(Row *row, PetscScalar slope, MatStencil s, PetscReal part)
{
  PetscFunctionBeginUser;
  row->residual += part * slope * Value(row, s);
  if (row->J) PetscCall(MatSetValuesStencil(row->J, 1, &row->at, 1, &s, &slope, ADD_VALUES));
  PetscFunctionReturn(0);
}

/* A velocity lies on the lower face of its cell */
static PetscErrorCode Momentum(const Flow *flow, Row *row)
{
  const PetscInt  c = row->at.c;
  const PetscReal h = flow->h;

  PetscFunctionBeginUser;
  for (PetscInt side = 0; side < 2; side++) {
    const PetscReal sign = side ? 1 : -1;

    PetscCall(Add(row, sign / h, Near(row, PRESSURE, side - 1, c, 0, 0), 1));
    for (PetscInt d = 0; d < 2; d++) {
      const MatStencil carried[] = {Near(row, c, side, d, 0, 0), Near(row, c, side - 1, d, 0, 0)};
      const MatStencil carrier[] = {Near(row, d, side, d, 0, 0), Near(row, d, side, d, -1, c)};

      for (PetscInt k = 0; k < 2; k++) {
        PetscCall(Add(row, sign * (k ? 1 : -1) * flow->viscosity / (h * h), carried[k], 1));
        PetscCall(Add(row, sign * (Value(row, carrier[0]) + Value(row, carrier[1])) / (4 * h), carried[k], 1));
        PetscCall(Add(row, sign * (Value(row, carried[0]) + Value(row, carried[1])) / (4 * h), carrier[k], 0));
      }
    }
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode Equation(const Flow *flow, Row *row)
{
  PetscFunctionBeginUser;
  if (row->at.c != PRESSURE) PetscCall(Momentum(flow, row));
  else if (flow->pin && !row->at.i && !row->at.j) PetscCall(Add(row, 1, row->at, 1));
  else
    for (PetscInt k = 0; k < 4; k++)
      PetscCall(Add(row, (k % 2 ? -1 : 1) / flow->h, Near(row, k / 2, k % 2, k / 2, 0, 0), 1));
  PetscFunctionReturn(0);
}

/* The residual into f, or else the Jacobian into J */
static PetscErrorCode Assemble(TS ts, const Flow *flow, Vec u, Vec rate, Vec f, PetscReal shift, Mat J)
{
  const PetscScalar ***x, ***v;
  PetscScalar       ***r = NULL;
  DMDALocalInfo        info;
  DM                   dm;
  Vec                  local;

  PetscFunctionBeginUser;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMDAGetLocalInfo(dm, &info));
  PetscCall(DMGetLocalVector(dm, &local));
  PetscCall(DMGlobalToLocal(dm, u, INSERT_VALUES, local));
  PetscCall(DMDAVecGetArrayDOFRead(dm, local, (void *)&x));
  PetscCall(DMDAVecGetArrayDOFRead(dm, rate, (void *)&v));
  if (f) PetscCall(DMDAVecGetArrayDOF(dm, f, &r));
  for (PetscInt k = 0; k < info.xm * info.ym * FIELDS; k++) {
    Row row = {x, J, {.j = info.ys + k / FIELDS / info.xm, .i = info.xs + k / FIELDS % info.xm, .c = k % FIELDS}, 0};

    PetscCall(Equation(flow, &row));
    if (row.at.c != PRESSURE) PetscCall(Add(&row, shift, row.at, 0));
    if (r)
      r[row.at.j][row.at.i][row.at.c] = row.residual + (row.at.c == PRESSURE ? 0 : v[row.at.j][row.at.i][row.at.c]);
  }
  if (f) PetscCall(DMDAVecRestoreArrayDOF(dm, f, &r));
  PetscCall(DMDAVecRestoreArrayDOFRead(dm, rate, (void *)&v));
  PetscCall(DMDAVecRestoreArrayDOFRead(dm, local, (void *)&x));
  PetscCall(DMRestoreLocalVector(dm, &local));
  PetscFunctionReturn(0);
}

static PetscErrorCode IFunction(TS ts, PetscReal t, Vec u, Vec rate, Vec f, void *flow)
{
  return Assemble(ts, (Flow *)flow, u, rate, f, 0, NULL);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec u, Vec rate, PetscReal shift, Mat J, Mat P, void *flow)
{
  PetscFunctionBeginUser;
  PetscCall(MatZeroEntries(P));
  PetscCall(Assemble(ts, (Flow *)flow, u, rate, NULL, shift, P));
  PetscCall(MatAssemblyBegin(P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(P, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

/* Without shear, this solves the equations on the grid, and not only their limit */
static PetscErrorCode SetVortex(DM dm, const Flow *flow, PetscReal t, Vec u)
{
  const PetscReal h = flow->h, size = PetscExpReal(-2 * flow->viscosity * PetscSqr(2 * PetscSinReal(h / 2) / h) * t);
  PetscScalar  ***x;
  DMDALocalInfo   info;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(dm, &info));
  PetscCall(DMDAVecGetArrayDOF(dm, u, &x));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++) {
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++) {
      x[j][i][0] = size * PetscSinReal((i - 0.5) * h) * PetscCosReal(j * h) + flow->shear * PetscSinReal(2 * j * h);
      x[j][i][1] = -size * PetscCosReal(i * h) * PetscSinReal((j - 0.5) * h);
      x[j][i][PRESSURE] = PetscSqr(size * PetscCosReal(h / 2)) *
                          (PetscCosReal(2 * i * h) + PetscCosReal(2 * j * h) - (flow->pin ? 2 : 0)) / 4;
    }
  }
  PetscCall(DMDAVecRestoreArrayDOF(dm, u, &x));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  Flow      flow = {.viscosity = 0.1};
  PetscInt  n[2];
  PetscReal errors[FIELDS], t, atol, rtol;
  DM        dm;
  TS        ts;
  Vec       u, exact, tolerances;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-viscosity", &flow.viscosity, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-shear", &flow.shear, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-pin", &flow.pin, NULL));
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_PERIODIC, DM_BOUNDARY_PERIODIC, DMDA_STENCIL_BOX, 24, 24,
                         PETSC_DECIDE, PETSC_DECIDE, FIELDS, 1, NULL, NULL, &dm));
  PetscCall(DMSetFromOptions(dm));
  PetscCall(DMSetUp(dm));
  PetscCall(DMDAGetInfo(dm, NULL, &n[0], &n[1], NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL));
  PetscCheck(n[0] == n[1], PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "The cells must be square: give both sides alike");
  flow.h = 2 * PETSC_PI / n[0];
  PetscCall(DMCreateGlobalVector(dm, &u));
  PetscCall(VecDuplicate(u, &exact));
  PetscCall(SetVortex(dm, &flow, 0, u));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, dm));
  PetscCall(TSSetEquationType(ts, TS_EQ_DAE_IMPLICIT_INDEX2));
  PetscCall(TSSetIFunction(ts, NULL, IFunction, &flow));
  PetscCall(TSSetIJacobian(ts, NULL, NULL, IJacobian, &flow));
  PetscCall(TSSetMaxTime(ts, 2));
  PetscCall(TSSetTimeStep(ts, 0.01));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  /* The stock types need the pressure left out of their error test; exprk does not */
  PetscCall(TSGetTolerances(ts, &atol, NULL, &rtol, NULL));
  PetscCall(VecDuplicate(u, &tolerances));
  PetscCall(VecSet(tolerances, atol));
  PetscCall(VecStrideSet(tolerances, PRESSURE, PETSC_INFINITY));
  PetscCall(TSSetTolerances(ts, atol, tolerances, rtol, NULL));
  PetscCall(TSSolve(ts, u));

  PetscCall(TSGetSolveTime(ts, &t));
  PetscCall(SetVortex(dm, &flow, t, exact));
  PetscCall(VecAXPY(exact, -1, u));
  PetscCall(VecStrideNormAll(exact, NORM_INFINITY, errors));
  if (flow.shear == 0)
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "error of the velocity: %.1e\nerror of the pressure: %.1e\n",
                          (double)PetscMax(errors[0], errors[1]), (double)errors[PRESSURE]));
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&exact));
  PetscCall(VecDestroy(&tolerances));
  PetscCall(DMDestroy(&dm));
  PetscCall(PetscFinalize());
  return 0;
}
