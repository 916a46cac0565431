/* Long steps must not jump over the forcing: a feature that lasts 1% of the run is seen wherever it lies, and cheaply */
// TEST ranks=1,2
#include "extrapolation.h"
#include "heat.h"

enum { ON = WALL, OFF = ROWS, SHAPE = UNTIL };
enum { BOX, BUMP, SINK_ON, AT_WALL };
enum { PLACES = 7 };

/* The rod's source, or its sink, is on for a while */
static void Pulsed(const Model *m, double t, const double u[], Terms *s)
{
  const double width = m->p[OFF] - m->p[ON], on = t >= m->p[ON] && t <= m->p[OFF];
  Model        now = {m->n, Insulated, NULL, {m->p[DIFFUSION], m->p[SINK]}};

  if (m->p[SHAPE] == AT_WALL) {
    now = Elements(m->n, WALL_MINUS_U, on, 0), now.p[DIFFUSION] = m->p[DIFFUSION];
  } else if (m->p[SHAPE] == SINK_ON) now.p[SINK] += on / width;
  else now.p[SOURCE] = on / width * (m->p[SHAPE] == BUMP ? 1 - cos(2 * PETSC_PI * (t - m->p[ON]) / width) : 1);
  now.terms(&now, t, u, s);
}

static void PulsedMass(const Model *m, Entries *mass)
{
  const Model elements = Elements(m->n, WALL_MINUS_U, 0, 0);

  WalledMass(&elements, mass);
}

/* a holds the shape, its share of the run, the unknowns, the start and the length of the run, and the form */
static PetscErrorCode Seen(const double a[])
{
  const PetscInt n     = (PetscInt)a[2];
  const double   start = a[3], length = a[4];
  uint64_t       random = 11;

  PetscFunctionBegin;
  for (int place = 0; place < PLACES; place++) {
    const double on      = start + length * (1 - a[1]) * (place + 0.1 + 0.8 * Uniform(&random)) / PLACES;
    const double times[] = {start, on, on + length * a[1], start + length};
    double       u0[MOST_NODES], u[MOST_NODES];
    Program      p = {.form = (Statement)a[5], .start = start, .end = start + length, .step = length / 10};

    p.model =
        (Model){n, Pulsed, a[0] == AT_WALL ? PulsedMass : NULL, {0.2 / length, 2 / length, 0, on, times[2], a[0]}};
    for (PetscInt i = 0; i < n; i++) u0[i] = u[i] = a[0] == AT_WALL ? 0 : 1;
    for (int k = 0; k < 3; k++)
      PetscCall(ReferenceSolve(&p.model, times[k] + 1e-11 * length, times[k + 1] - 1e-11 * length, 1e-8, 1e-8, u));
    PetscCall(ProgramVerify(&p, u0, u, 300));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Steps that grow from a tiny one may pass the final time by far. a holds the final-time mode and the form. */
static PetscErrorCode Overshoot(const double a[])
{
  PetscFunctionBegin;
  for (int place = 1; place < PLACES; place++) {
    const double on = (place + 0.37) / PLACES, off = on + 0.02;
    Program      p = {
             .model = {3, Pulsed, NULL, {0.2, 2, 0, on, off, BOX}}, .form = (Statement)a[1], .end = 1, .step = 1e-3};
    double    u[MOST_NODES] = {1, 1, 1};
    PetscReal t;

    PetscCall(ProgramCreate(&p, u));
    PetscCall(TSSetExactFinalTime(p.ts, (TSExactFinalTimeOption)a[0]));
    PetscCall(TSSolve(p.ts, p.u));
    PetscCall(TSGetSolveTime(p.ts, &t));
    PetscCall(Gather(&p, p.u, p.x));
    for (int i = 0; i < 3; i++) u[i] = exp(-2 * t) + (exp(-2 * (t - off)) - exp(-2 * (t - on))) / (2 * (off - on));
    PetscCall(ProgramCheck(&p, u, 300));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where nothing happens, looking for features costs evaluations and not steps */
static PetscErrorCode Quiet(const double a[])
{
  double  u0[MOST_NODES], right[MOST_NODES] = {0};
  Program p = {.model = {100, Insulated, NULL, {1}}, .form = (Statement)a[0], .end = 0.5, .step = 1e-3};

  PetscFunctionBegin;
  PetscCall(ProgramVerify(&p, InsulatedState(100, 1, 1, 0, u0), InsulatedState(100, 1, 1, 0.5, right), 25));
  CheckBelow(p.evaluations, 250); /* a hundred samples serve f and M together */
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const Case Cases[] = {
    {"pulse", Seen, {BOX, 0.15, 1, 0, 10, AS_RHS}},
    {"pulse-shortest", Seen, {BOX, 0.01, 1, 0, 10, AS_RHS}},
    {"pulse-late-run", Seen, {BOX, 0.01, 3, 5e6, 1e5, AS_IMPLICIT}},
    {"pulse-brief-run", Seen, {BOX, 0.01, 30, 0, 1e-6, AS_SPLIT}},
    {"bump", Seen, {BUMP, 0.02, 2, 0, 1, AS_RHS}},
    {"sink", Seen, {SINK_ON, 0.01, 5, 0, 3, AS_RHS}},
    {"wall", Seen, {AT_WALL, 0.01, 11, 0, 1, AS_IMPLICIT}},
    {"interpolate", Overshoot, {TS_EXACTFINALTIME_INTERPOLATE, AS_RHS}},
    {"stepover", Overshoot, {TS_EXACTFINALTIME_STEPOVER, AS_IMPLICIT}},
    {"quiet", Quiet, {AS_RHS}},
    {"quiet-implicit", Quiet, {AS_IMPLICIT}},
};

int main(int argc, char **argv)
{
  return RUN_CASES(argc, argv, Cases);
}
