/*
  Equations beyond M u' = f(t, u), on a chain of nodes. Each gets the source that makes a given wave its solution. The
  operators are written once, in complex numbers, so that an imaginary step gives their Jacobians exactly.
*/
#ifndef EXPRK_TESTS_GENERAL_H
#define EXPRK_TESTS_GENERAL_H

#include <complex.h>
#include "reference.h"

typedef enum {
  MASS_OF_TIME,
  MASS_OF_STATE,
  CURVED_RATE,
  TRANSIENT,
  CIRCUIT,
  FLOW,
  CLOSED_FLOW,
  STRUCTURE,
  UNDAMPED,
  ACCELERATION,
  PLAIN,
  KINDS
} Kind;
static const char *const Kinds[] = {"mass-of-time", "mass-of-state", "curved-rate", "transient",    "circuit", "flow",
                                    "closed-flow",  "structure",     "undamped",    "acceleration", "plain"};

enum { MOST = 96 };
typedef double _Complex Number;

typedef struct {
  Kind       kind;
  int        nodes;                /* even; a flow has half as many pressures after them */
  double     stiffness, direction; /* the second is -1 for a run backward in time */
  double     start;                /* of the clock */
  double     coupling;             /* of neighbours in the mass matrix */
  PetscBool  walls, jacobian;      /* the end nodes are held by rows without mass; the program gives a Jacobian */
  PetscBool  tame;                 /* no constraint that moves feeds a nonlinear term, which would lower the order */
  TS         ts;
  Vec        u, v, all;
  VecScatter gather;
} General;

#define IsFlow(g)        ((g)->kind == FLOW || (g)->kind == CLOSED_FLOW)
#define IsSecondOrder(g) ((g)->kind >= STRUCTURE && (g)->kind <= ACCELERATION)
#define Unknowns(g)      ((g)->nodes + (IsFlow(g) ? (g)->nodes / 2 : 0))

/* A derivative of the solution. Pressures have mean zero. */
static inline double Wave(const General *g, int derivative, int i, double t)
{
  const int    paired = g->tame && IsFlow(g) && i < g->nodes && i % 2;
  const double phase  = i < g->nodes ? 3.0 * (i - paired) / g->nodes : 4 * PETSC_PI * i / g->nodes;

  return (!derivative && i < g->nodes) +
         (paired ? -0.25 : 0.5) * pow(3, derivative) * sin(3 * (t - g->start) + phase + derivative * PETSC_PI / 2);
}

static inline Number At(const General *g, const Number x[], int i)
{
  return i < 0 || i >= g->nodes ? 0 : x[i];
}

/* v is the derivative of u, or of the transient variable, and a the second one */
static inline Number Inertia(const General *g, double t, const Number u[], const Number v[], const Number a[], int i)
{
  const Number *x = IsSecondOrder(g) ? a : v;
  const Number  mass =
      (IsSecondOrder(g) ? 1 : g->direction) * (x[i] + g->coupling * (At(g, x, i - 1) + At(g, x, i + 1)));

  switch (g->kind) {
  case MASS_OF_TIME:
    return (2 + sin(4 * (t - g->start) + i)) * mass;
  case MASS_OF_STATE:
    return (0.1 + u[i] * u[i]) * mass;
  case CURVED_RATE:
    return mass + 0.3 * csin(mass);
  case CIRCUIT: /* capacitors between pairs of nodes, and none to the ground */
    return g->direction * (v[i] - v[i ^ 1]);
  case STRUCTURE:
    return mass + g->direction * (v[i] + 0.01 * g->stiffness * (2 * v[i] - At(g, v, i - 1) - At(g, v, i + 1)));
  default:
    return mass;
  }
}

static inline void Operator(const General *g, double t, const Number u[], const Number v[], const Number a[],
                            Number r[])
{
  const int n = g->nodes;

  for (int i = 0; i < n; i++) {
    const Number x = g->tame && g->kind == CIRCUIT ? u[i] - u[i ^ 1] : u[i];

    r[i] = Inertia(g, t, u, v, a, i) + g->stiffness * (2 * u[i] - At(g, u, i - 1) - At(g, u, i + 1)) + x * x * x;
  }
  for (int j = n; j < Unknowns(g); j++) {
    const int    from = 2 * (j - n) + 1, to = (from + 2) % n;
    const double kept = g->kind == FLOW ? 0.5 : 1;

    r[j] = u[from] + u[from - 1] / 2 - kept * (u[to] + u[to - 1] / 2);
    for (int k = 0; k < 2; k++) {
      r[from - k] += u[j] / (1 + k);
      r[to - k] -= kept * u[j] / (1 + k);
    }
  }
  if (g->walls) r[0] = u[0];
  if (g->walls && !IsFlow(g)) r[n - 1] = u[n - 1];
}

static inline PetscErrorCode Gather(General *g, Vec x, Number y[])
{
  const PetscScalar *a;

  PetscFunctionBegin;
  PetscCall(VecScatterBegin(g->gather, x, g->all, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(g->gather, x, g->all, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecGetArrayRead(g->all, &a));
  for (int i = 0; i < Unknowns(g); i++) y[i] = PetscRealPart(a[i]);
  PetscCall(VecRestoreArrayRead(g->all, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The slope of the transient variable u + u^3 / 3 */
static inline double Capacity(const General *g, Number u)
{
  return g->kind == TRANSIENT ? 1 + creal(u * u) : 1;
}

static inline PetscErrorCode Conserved(TS ts, Vec u, Vec c, void *context)
{
  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(c, u, u));
  PetscCall(VecPointwiseMult(c, c, u));
  PetscCall(VecAYPX(c, 1.0 / 3, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode I2Function(TS ts, PetscReal t, Vec u, Vec v, Vec a, Vec r, void *context)
{
  General  *g        = (General *)context;
  const Vec given[3] = {u, v, a};
  Number    x[3][MOST], exact[3][MOST], y[2][MOST];
  double    out[MOST];

  PetscFunctionBegin;
  for (int k = 0; k < 3; k++) {
    PetscCall(Gather(g, given[k], x[k]));
    for (int i = 0; i < Unknowns(g); i++) exact[k][i] = Wave(g, k, i, t) * (k == 1 ? Capacity(g, exact[0][i]) : 1);
  }
  Operator(g, t, x[0], x[1], x[2], y[0]);
  Operator(g, t, exact[0], exact[1], exact[2], y[1]);
  for (int i = 0; i < Unknowns(g); i++) out[i] = creal(y[0][i] - y[1][i]);
  PetscCall(VecFromArray(r, out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode I2Jacobian(TS ts, PetscReal t, Vec u, Vec v, Vec a, PetscReal first, PetscReal second,
                                        Mat J, Mat P, void *context)
{
  General     *g        = (General *)context;
  const Vec    given[3] = {u, v, a};
  const double tiny     = 1e-100;
  Number       x[3][MOST], y[MOST];
  PetscInt     begin, end;

  PetscFunctionBegin;
  for (int k = 0; k < 3; k++) PetscCall(Gather(g, given[k], x[k]));
  PetscCall(MatGetOwnershipRange(P, &begin, &end));
  PetscCall(MatZeroEntries(P));
  for (int j = 0; j < Unknowns(g); j++) {
    const double shifts[3] = {1, first * Capacity(g, x[0][j]), second};

    for (int k = 0; k < 3; k++) x[k][j] += _Complex_I * tiny * shifts[k];
    Operator(g, t, x[0], x[1], x[2], y);
    for (int k = 0; k < 3; k++) x[k][j] = creal(x[k][j]);
    for (PetscInt i = begin; i < end; i++)
      if (cimag(y[i]) != 0 || PetscAbsInt(i - j) < 2)
        PetscCall(MatSetValue(P, i, j, cimag(y[i]) / tiny, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(P, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode IFunction(TS ts, PetscReal t, Vec u, Vec v, Vec r, void *context)
{
  return I2Function(ts, t, u, v, v, r, context);
}

static inline PetscErrorCode IJacobian(TS ts, PetscReal t, Vec u, Vec v, PetscReal shift, Mat J, Mat P, void *context)
{
  return I2Jacobian(ts, t, u, v, v, shift, shift, J, P, context);
}

static inline PetscErrorCode SetWave(const General *g, int derivative, double t, Vec x)
{
  double values[MOST];

  PetscFunctionBegin;
  for (int i = 0; i < Unknowns(g); i++) values[i] = Wave(g, derivative, i, t);
  PetscCall(VecFromArray(x, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode SetCallbacks(General *g)
{
  const PetscBool second = (PetscBool)(g->kind == STRUCTURE || g->kind == UNDAMPED);
  Mat             J;

  PetscFunctionBegin;
  PetscCall(second ? TSSetI2Function(g->ts, NULL, I2Function, g) : TSSetIFunction(g->ts, NULL, IFunction, g));
  if (g->kind == TRANSIENT) PetscCall(TSSetTransientVariable(g->ts, Conserved, g));
  PetscCall(IsSecondOrder(g) ? TS2SetSolution(g->ts, g->u, g->v) : TSSetSolution(g->ts, g->u));
  if (!g->jacobian) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, Unknowns(g), Unknowns(g), 8, NULL, 8, NULL, &J));
  PetscCall(MatSetOption(J, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(second ? TSSetI2Jacobian(g->ts, J, J, I2Jacobian, g) : TSSetIJacobian(g->ts, J, J, IJacobian, g));
  PetscCall(MatDestroy(&J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A run over a time of 0.8: with the fixed step h, or if tol > 0 adaptively from that step */
static inline PetscErrorCode GeneralCreate(General *g, double h, double tol)
{
  TSAdapt adapt;

  PetscFunctionBegin;
  PetscCall(ExprkInitialize());
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, Unknowns(g), &g->u));
  PetscCall(VecDuplicate(g->u, &g->v));
  PetscCall(VecScatterCreateToAll(g->u, &g->gather, &g->all));
  PetscCall(SetWave(g, 0, g->start, g->u));
  PetscCall(SetWave(g, 1, g->start, g->v));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &g->ts));
  PetscCall(TSSetType(g->ts, TSEXPRK));
  PetscCall(SetCallbacks(g));
  PetscCall(TSSetTime(g->ts, g->start));
  PetscCall(TSSetMaxTime(g->ts, g->start + 0.8 * g->direction));
  PetscCall(TSSetMaxSteps(g->ts, 5000));
  PetscCall(TSSetTimeStep(g->ts, h * g->direction));
  PetscCall(TSSetExactFinalTime(g->ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSGetAdapt(g->ts, &adapt));
  PetscCall(TSAdaptSetType(adapt, tol > 0 ? TSADAPTBASIC : TSADAPTNONE));
  if (tol > 0) PetscCall(TSSetTolerances(g->ts, tol, NULL, tol, NULL));
  PetscCall(TSSetFromOptions(g->ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The largest errors at the final time: of u, and of the pressures or of the velocities of a second-order equation */
static inline PetscErrorCode GeneralErrors(General *g, double errors[2])
{
  Number x[2][MOST];

  PetscFunctionBegin;
  PetscCall(Gather(g, g->u, x[0]));
  PetscCall(Gather(g, g->v, x[1]));
  errors[0] = errors[1] = 0;
  for (int k = 0; k <= IsSecondOrder(g); k++)
    for (int i = 0; i < Unknowns(g); i++) {
      const double error = cabs(x[k][i] - Wave(g, k, i, g->start + 0.8 * g->direction));
      double      *worst = &errors[k || i >= g->nodes];

      if (!(error <= *worst)) *worst = error;
    }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode GeneralDestroy(General *g)
{
  PetscFunctionBegin;
  PetscCall(TSDestroy(&g->ts));
  PetscCall(VecDestroy(&g->u));
  PetscCall(VecDestroy(&g->v));
  PetscCall(VecDestroy(&g->all));
  PetscCall(VecScatterDestroy(&g->gather));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#endif
