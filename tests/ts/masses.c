/* Mass matrices that change where no stage looks, or change the kind of an unknown. Each right value is a closed form. */
// TEST ranks=1,2
#include "cases.h"
#include "reference.h"

typedef enum { FILLING, VALVE, CLOSING, MELTING, SMOOTH_MELTING, PULSE, RAMP, SINGULAR } Kind;

static void Equation(Kind kind, double t, const double u[2], const double v[2], double r[2])
{
  r[1] = v[1] + u[1] - u[0];
  switch (kind) {
  case FILLING: /* (1 + t) u' + u = 1, but that shows only after t = 0 */
    r[0] = v[0] + t * v[1] + u[0] - 1;
    r[1] = u[1] - u[0];
    break;
  case VALVE: /* it rises fast until t = 1/2, and falls slowly */
    r[0] = (v[0] > 0 ? 1 : 10) * v[0] + u[0] - (t < 0.5);
    break;
  case CLOSING:
    r[0] = (t > 0.5) * v[0] + u[0] - t;
    break;
  case MELTING:
    r[0] = (u[0] > 0.6 && u[0] < 0.62 ? 11 : 1) * v[0] - 1;
    break;
  case SMOOTH_MELTING:
    r[0] = (1 + 10 * exp(-pow((u[0] - 0.4) / 0.01, 2))) * v[0] - 1;
    break;
  case PULSE:
    r[0] = (t > 0.6 && t < 0.615 ? 0.1 : 1) * v[0] - 1;
    break;
  case SINGULAR: /* the mass starts from zero */
    r[0] = t * v[0] + u[0] - t;
    break;
  case RAMP: /* a capacitor between two resistors, from rest */
    r[0] = v[0] - v[1] + u[0] - 100 * t;
    r[1] = v[1] - v[0] + u[1];
  }
}

typedef struct {
  Kind       kind;
  VecScatter gather;
  Vec        all;
} Context;

static PetscErrorCode IFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec r, void *context)
{
  Context *c = (Context *)context;
  double   x[3][2];

  PetscFunctionBegin;
  for (int k = 0; k < 2; k++) {
    PetscScalar values[2];

    PetscCall(VecScatterBegin(c->gather, k ? udot : u, c->all, INSERT_VALUES, SCATTER_FORWARD));
    PetscCall(VecScatterEnd(c->gather, k ? udot : u, c->all, INSERT_VALUES, SCATTER_FORWARD));
    PetscCall(VecGetValues(c->all, 2, (PetscInt[]){0, 1}, values));
    for (int i = 0; i < 2; i++) x[k][i] = PetscRealPart(values[i]);
  }
  Equation(c->kind, t, x[0], x[1], x[2]);
  PetscCall(VecFromArray(r, x[2]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(const double parameters[])
{
  const double right[] = {
      0.5, (1 - exp(-0.5)) * exp(-0.05), exp(-0.5), 0.8, 1 - 0.1 * sqrt(PETSC_PI), 1.135, 100 * exp(-0.5), 0.5};
  Context     c = {.kind = (Kind)parameters[0]};
  PetscScalar got;
  TS          ts;
  Vec         u;

  PetscFunctionBegin;
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, 2, &u));
  PetscCall(VecScatterCreateToAll(u, &c.gather, &c.all));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, TSEXPRK));
  PetscCall(TSSetIFunction(ts, NULL, IFunction, &c));
  PetscCall(TSSetMaxTime(ts, 1));
  PetscCall(TSSetTimeStep(ts, 0.01));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetTolerances(ts, 1e-7, NULL, 1e-7, NULL));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, u));
  PetscCall(VecScatterBegin(c.gather, u, c.all, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(c.gather, u, c.all, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecGetValues(c.all, 1, (PetscInt[]){0}, &got));
  CheckBelow(PetscAbsScalar(got - right[c.kind]), 1e-5);
  PetscCall(TSDestroy(&ts));
  PetscCall(VecScatterDestroy(&c.gather));
  PetscCall(VecDestroy(&c.all));
  PetscCall(VecDestroy(&u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  static const Case Cases[] = {{"a column fills in", Run, {FILLING}},         {"a valve", Run, {VALVE}},
                               {"a row gains mass", Run, {CLOSING}},          {"latent heat", Run, {MELTING}},
                               {"smooth latent heat", Run, {SMOOTH_MELTING}}, {"a pulse", Run, {PULSE}},
                               {"a floating capacitor", Run, {RAMP}},         {"a singular start", Run, {SINGULAR}}};

  return RUN_CASES(argc, argv, Cases);
}
