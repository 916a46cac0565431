/* Valid programs that are easy to mistake for invalid ones: none may be refused, or crash */
// TEST
// TEST ranks=2 long
#include "extrapolation.h"
#include "heat.h"

/* a holds the unknowns, the kind of end rows, the Jacobian, whether the state has ghosts, and the final time */
static PetscErrorCode Bar(const double a[])
{
  Program p = {.form = AS_IMPLICIT, .jacobian = (JacobianKind)a[2], .ghosted = a[3] > 0, .end = a[4]};

  p.model  = Elements((PetscInt)a[0], a[1], a[1] != NO_END_NODES, a[1] < ZERO_RESIDUAL);
  p.factor = 1;
  return VerifyElements(&p, 300);
}

/* The heat equation on p[0]^3 nodes. A face's rows are p[1] u = 0, and its columns are eliminated. */
static PetscBool OnFace(const Model *m, PetscInt i)
{
  const PetscInt side = (PetscInt)m->p[0];

  return (PetscBool) !(i % side % (side - 1) && i / side % side % (side - 1) && i / side / side % (side - 1));
}

static void Cube(const Model *m, double t, const double u[], Terms *s)
{
  const PetscInt side = (PetscInt)m->p[0];
  const double   rate = (side - 1.0) * (side - 1.0);

  for (PetscInt i = 0; i < m->n; i++) {
    Linear(s, i, i, OnFace(m, i) ? m->p[1] : -6 * rate, u);
    for (PetscInt stride = 1; stride < m->n && !OnFace(m, i); stride *= side)
      for (PetscInt j = i - stride; j <= i + stride; j += 2 * stride)
        if (!OnFace(m, j)) Linear(s, i, j, rate, u);
  }
}

static void CubeMass(const Model *m, Entries *mass)
{
  for (PetscInt i = 0; i < m->n; i++)
    if (!OnFace(m, i)) Append(mass, i, i, 1);
}

static PetscErrorCode Faces(const double a[])
{
  const PetscInt side = (PetscInt)a[0], n = side * side * side;
  const double   angle = PETSC_PI / (side - 1), decay = exp(-0.02 * 12 * pow((side - 1) * sin(angle / 2), 2));
  Program        p = {.model = {n, Cube, CubeMass, {a[0], a[1]}}, .form = AS_IMPLICIT, .end = 0.02, .step = 0.005};
  double        *u0, *right;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(n, &u0, n, &right));
  for (PetscInt i = 0; i < n; i++) {
    u0[i] = !OnFace(&p.model, i);
    for (PetscInt rest = i, k = 0; k < 3; k++, rest /= side) u0[i] *= sin(angle * (double)(rest % side));
    right[i] = decay * u0[i];
  }
  PetscCall(ProgramVerify(&p, u0, right, 50));
  PetscCall(PetscFree2(u0, right));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first unknown decays, and the others lie on a straight line from it to zero */
static void Line(const Model *m, double t, const double u[], Terms *s)
{
  Linear(s, 0, 0, -2, u);
  for (PetscInt i = 1; i < m->n; i++)
    for (PetscInt j = i - 1; j < PetscMin(m->n, i + 2); j++) Linear(s, i, j, m->p[0] * (i == j ? -2 : 1), u);
}

static void LineMass(const Model *m, Entries *mass)
{
  Append(mass, 0, 0, 1);
}

static PetscErrorCode Elliptic(const double a[])
{
  const PetscInt n = (PetscInt)a[0];
  Program        p = {.model = {n, Line, LineMass, {a[1]}}, .form = AS_IMPLICIT, .end = 0.1, .step = 0.03};
  double        *u0, *right;
  PetscErrorCode code;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(n, &u0, n, &right));
  for (PetscInt i = 0; i < n; i++) u0[i] = 1 - (double)i / n, right[i] = exp(-0.2) * u0[i];
  if (a[2]) PetscCall(PetscOptionsInsertString(NULL, "-phi_ksp_type gmres -phi_pc_type sor"));
  code = ProgramVerify(&p, u0, right, 50);
  if (a[2]) PetscCall(PetscOptionsClearValue(NULL, "-phi_ksp_type"));
  if (a[2]) PetscCall(PetscOptionsClearValue(NULL, "-phi_pc_type"));
  PetscCall(PetscFree2(u0, right));
  PetscFunctionReturn(code);
}

static void Diode(const Model *m, double t, const double u[], Terms *s)
{
  for (PetscInt i = 0; i < m->n; i++) Term(s, i, -m->p[0] * exp(u[i]), i, -m->p[0] * exp(u[i]));
}

/* (u' + k exp(u)) - k, in which rounding swallows u' as u nears zero */
static PetscErrorCode DiodeResidual(TS ts, PetscReal t, Vec u, Vec udot, Vec r, void *side)
{
  PetscFunctionBegin;
  PetscCall(SideFunction(ts, t, u, udot, r, side));
  PetscCall(VecShift(r, -((Side *)side)->program->model.p[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Cancelling(const double a[])
{
  const double u0[]     = {1, 0.3, -2};
  double       right[3] = {0};
  Program      p        = {.model = {(PetscInt)a[0], Diode, NULL, {a[1]}}, .form = AS_IMPLICIT, .end = a[2] / a[1]};

  PetscFunctionBegin;
  p.step = 1e-3 / a[1], p.rtol = 1e-7, p.atol = 1e-9;
  for (int i = 0; i < 3; i++) right[i] = -log1p(expm1(-u0[i]) * exp(-a[2]));
  PetscCall(ProgramCreate(&p, u0));
  PetscCall(TSSetIFunction(p.ts, NULL, DiodeResidual, &p.implicit));
  PetscCall(ProgramAdvance(&p, p.end));
  PetscCall(ProgramCheck(&p, right, 500));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A sink u^p[WALL], which has no value for a negative u. The reference, which sets p[ROWS], continues it. */
static void PowerSink(const Model *m, double t, const double u[], Terms *s)
{
  Insulated(m, t, u, s);
  for (PetscInt i = 0; i < m->n; i++) {
    const double factor = pow(m->p[ROWS] ? fabs(u[i]) : u[i], m->p[WALL] - 1);

    Term(s, i, -factor * u[i], i, -m->p[WALL] * factor);
  }
}

static PetscErrorCode Undefined(const double a[])
{
  const PetscInt n         = (PetscInt)a[0];
  Program        p         = {.model = {n, PowerSink, NULL, {a[1], [WALL] = a[2]}}, .form = (Statement)a[3], .end = 1};
  Model          continued = p.model;
  double         u0[MOST_NODES], right[MOST_NODES] = {0};

  PetscFunctionBegin;
  p.jacobian = (JacobianKind)a[4], p.step = 1e-4, continued.p[ROWS] = 1;
  for (PetscInt i = 0; i < n; i++) u0[i] = right[i] = 4 * i < n;
  PetscCall(ReferenceSolve(&continued, 0, 1, 1e-8, 1e-8, right));
  PetscCall(ProgramVerify(&p, u0, right, 2000));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const Case Cases[] = {
    {"zeroed-rows", Bar, {81, ZERO_RESIDUAL, JACOBIAN_EXACT, 0, 0.2}},
    {"zeroed-rows-few", Bar, {7, ZERO_RESIDUAL, JACOBIAN_EXACT, 0, 0.2}},
    {"zeroed-rows-shell", Bar, {41, ZERO_RESIDUAL, JACOBIAN_SHELL_PMAT, 0, 0.2}},
    {"walls-negated", Bar, {500, U_MINUS_WALL, JACOBIAN_EXACT, 0, 1}},
    {"walls-colored", Bar, {1100, WALL_MINUS_U, JACOBIAN_COLORED, 0, 1}},
    {"shell-mass", Bar, {1100, NO_END_NODES, JACOBIAN_SHELL, 0, 1e-4}},
    {"shell-mass-small", Bar, {50, NO_END_NODES, JACOBIAN_SHELL, 0, 0.1}},
    {"ghost-shell", Bar, {120, NO_END_NODES, JACOBIAN_SHELL, 1, 0.05}},
    {"ghost-shell-pmat", Bar, {1100, WALL_MINUS_U, JACOBIAN_SHELL_PMAT, 1, 0.05}},
    {"cube", Faces, {27, 1}},
    {"cube-negated", Faces, {12, -1}},
    {"elliptic", Elliptic, {240000, 1}},
    {"elliptic-scaled", Elliptic, {5000, -2.5e7}},
    {"elliptic-rough-solver", Elliptic, {60, 1, 1}},
    {"decay", Cancelling, {1, 1, 35}},
    {"decay-fast", Cancelling, {3, 1e7, 100}},
    {"power", Undefined, {160, 0.01, 1.5, AS_RHS}},
    {"power-implicit", Undefined, {60, 0.002, 1.2, AS_IMPLICIT}},
    {"power-no-jacobian", Undefined, {40, 0.01, 2.5, AS_RHS, JACOBIAN_NONE}},
};

int main(int argc, char **argv)
{
  return RUN_CASES(argc, argv, Cases);
}
