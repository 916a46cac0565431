/*
  The classic stiff problems, against a stock integrator at a far tighter tolerance. They are from Hairer and Wanner,
  Solving Ordinary Differential Equations II, and from the Test Set for IVP Solvers of the University of Bari.
  The ring modulator stops after 3% of its interval, unless -whole_ring is given; that takes minutes.
*/
// TEST
#include "cases.h"
#include "program.h"

enum { MOST_SPECIES = 20 };

/* Mass action; species count from 1, and a list ends with a rate of 0 */
typedef struct {
  double rate;
  int    in[2], out[3];
} Reaction;

static const Reaction Robertson[] = {{0.04, {1}, {2}}, {3e7, {2, 2}, {2, 3}}, {1e4, {2, 3}, {1, 3}}, {0}};

static const Reaction Hires[] = {
    {1.71, {1}, {2}}, {0.43, {2}, {1}},    {8.32, {2}, {4}},    {8.32, {3}, {1}},
    {1.71, {3}, {4}}, {0.43, {4}, {3}},    {0.69, {4}, {6}},    {0.035, {5}, {3}},
    {1.71, {5}, {6}}, {0.43, {6}, {5}},    {0.69, {7}, {8}},    {280, {6, 8}, {7}},
    {7e-4, {0}, {1}}, {0.43, {7}, {5, 8}}, {0.69, {7}, {6, 8}}, {0},
};

/* Without the third species' row, which Pyrolysis() adds */
static const Reaction E5[] = {{7.89e-10, {1}, {2}}, {1.1e7, {1, 3}, {4, 3}}, {1.13e9, {2, 3}, {3}}, {1.13e3, {4}}, {0}};

static const Reaction Pollu[] = {
    {0.35, {1}, {2, 3}},
    {26.6, {2, 4}, {1}},
    {1.23e4, {5, 2}, {1, 6}},
    {8.6e-4, {7}, {5, 5, 8}},
    {8.2e-4, {7}, {8}},
    {1.5e4, {7, 6}, {5, 8}},
    {1.3e-4, {9}, {5, 8, 10}},
    {2.4e4, {9, 6}, {11}},
    {1.65e4, {11, 2}, {1, 10, 12}},
    {9e3, {11, 1}, {13}},
    {0.022, {13}, {1, 11}},
    {1.2e4, {10, 2}, {1, 14}},
    {1.88, {14}, {5, 7}},
    {1.63e4, {1, 6}, {15}},
    {4.8e6, {3}, {4}},
    {3.5e-4, {4}, {16}},
    {0.0175, {4}, {3}},
    {1e8, {16}, {6, 6}},
    {4.44e11, {16}, {3}},
    {1.24e3, {17, 6}, {5, 18}},
    {2.1, {19}, {2}},
    {5.78, {19}, {1, 3}},
    {0.0474, {1, 4}, {19}},
    {1.78e3, {19, 1}, {20}},
    {3.12, {20}, {1, 19}},
    {0},
};

static void Kinetics(const Model *m, double t, const double u[], Terms *s)
{
  for (const Reaction *r = (const Reaction *)m->context; r->rate; r++) {
    const int    a = r->in[0] - 1, b = r->in[1] - 1;
    const double x = a < 0 ? 1 : u[a], y = b < 0 ? 1 : u[b];

    for (int k = 0; k < 5; k++) {
      const int    i    = (k < 2 ? r->in[k] : r->out[k - 2]) - 1;
      const double rate = k < 2 ? -r->rate : r->rate;

      if (i < 0 || (m->p[0] && i == m->n - 1)) continue;
      Source(s, i, rate * x * y);
      if (a >= 0) Term(s, i, 0, a, rate * y);
      if (b >= 0) Term(s, i, 0, b, rate * x);
    }
  }
  /* With p[0], the last row says instead that the species add up to 1 */
  for (PetscInt j = 0; j < m->n && m->p[0]; j++) Term(s, m->n - 1, (j == 0) - u[j], j, -1);
}

/* The third row is the second minus the fourth. Summed from its own terms, its rounding would swamp the late solution. */
static void Pyrolysis(const Model *m, double t, const double u[], Terms *s)
{
  Kinetics(m, t, u, s);
  s->f[2] = s->f[1] - s->f[3];
  for (PetscInt k = s->slopes ? s->slopes->count : 0; k-- > 0;) {
    const Entry e = s->slopes->entry[k];

    if (e.row == 2) s->slopes->entry[k].value = 0;
    if (e.row % 2) Append(s->slopes, 2, e.column, e.row == 1 ? e.value : -e.value);
  }
}

static void AllButLast(const Model *m, Entries *mass)
{
  for (PetscInt i = 0; i < m->n - 1; i++) Append(mass, i, i, 1);
}

static void Oregonator(const Model *m, double t, const double u[], Terms *s)
{
  const double k = 77.27, q = 8.375e-6;

  Term(s, 0, k * u[0] * (1 - q * u[0]), 0, k * (1 - 2 * q * u[0] - u[1]));
  Term(s, 0, k * u[1] * (1 - u[0]), 1, k * (1 - u[0]));
  Term(s, 1, -u[0] * u[1] / k, 0, -u[1] / k);
  Term(s, 1, -u[1] / k, 1, -(1 + u[0]) / k);
  Linear(s, 1, 2, 1 / k, u);
  Linear(s, 2, 0, 0.161, u);
  Linear(s, 2, 2, -0.161, u);
}

/* Seven voltages and eight currents. The first table couples a voltage with a current, the second with a diode. */
static void Ring(const Model *m, double t, const double u[], Terms *s)
{
  static const double store[]      = {1.6e-8, 1.6e-8, 2e-12, 2e-12, 2e-12, 2e-12, 1e-8, 4.45,
                                      4.45,   5e-4,   5e-4,  5e-4,  5e-4,  2e-3,  2e-3};
  static const double loss[]       = {4e-5, 4e-5, 0, 0, 0, 0, 0.02, 0, 0, 17.3, 17.3, 17.3, 17.3, 86.3, 636.3};
  static const Entry  coils[]      = {{0, 7, 1},    {0, 9, -0.5}, {0, 10, 0.5}, {0, 13, 1},  {1, 8, 1},  {1, 11, -0.5},
                                      {1, 12, 0.5}, {1, 14, 1},   {2, 9, 1},    {3, 10, -1}, {4, 11, 1}, {5, 12, -1}};
  static const double diodes[4][7] = {
      {0, 0, 1, 0, -1, 0, -1}, {0, 0, 0, -1, 0, 1, -1}, {0, 0, 0, 1, 1, 0, 1}, {0, 0, -1, 0, 0, -1, 1}};
  const double leak = 40.67286402e-9, steepness = 17.7493332, carrier = 2 * sin(2e4 * PETSC_PI * t);

  for (int i = 0; i < 15; i++) Linear(s, i, i, -loss[i] / store[i], u);
  for (const Entry *c = coils; c < coils + PETSC_STATIC_ARRAY_LENGTH(coils); c++) {
    Linear(s, c->row, c->column, c->value / store[c->row], u);
    Linear(s, c->column, c->row, -c->value / store[c->column], u);
  }
  Source(s, 13, 0.5 * sin(2e3 * PETSC_PI * t) / store[13]);
  for (int d = 0; d < 4; d++) {
    double voltage = diodes[d][6] * carrier, growth;

    for (int j = 2; j < 7; j++) voltage += diodes[d][j] * u[j];
    growth = leak * exp(steepness * voltage);
    for (int i = 2; i < 7; i++) {
      if (!diodes[d][i]) continue;
      Source(s, i, -diodes[d][i] * (growth - leak) / store[i]);
      for (int j = 2; j < 7; j++)
        if (diodes[d][j]) Term(s, i, 0, j, -diodes[d][i] * diodes[d][j] * steepness * growth / store[i]);
    }
  }
}

enum { ROBERTSON, ROBERTSON_DAE, HIRES, OREGO, E5_EARLY, E5_LATE, POLLU, RING, RING_WHOLE };

/* `first` is the published value of the first unknown at the end, which checks the reference and these tables */
static const struct {
  Model  model;
  double end, atol_share, first, u0[MOST_SPECIES];
} Problems[] = {
    [ROBERTSON]     = {{3, Kinetics, NULL, {0}, (void *)Robertson}, 1e11, 1e-6, 2.0833401497e-8, {1}},
    [ROBERTSON_DAE] = {{3, Kinetics, AllButLast, {1}, (void *)Robertson}, 1e11, 1e-6, 2.0833401497e-8, {1}},
    [HIRES]         = {{8, Kinetics, NULL, {0}, (void *)Hires}, 321.8122, 1e-2, 7.371312573e-4, {1, [7] = 0.0057}},
    [OREGO]         = {{3, Oregonator}, 360, 1, 1.00081487032, {1, 2, 3}},
    [E5_EARLY]      = {{4, Pyrolysis, NULL, {0}, (void *)E5}, 1e5, 1e-14, 0, {1.76e-3}},
    [E5_LATE]       = {{4, Pyrolysis, NULL, {0}, (void *)E5}, 1e13, 1e-16, 0, {1.76e-3}},
    [POLLU]         = {{20, Kinetics, NULL, {0}, (void *)Pollu},
                       60,
                       1e-4,
                       0.0564625548,
                       {0, 0.2, 0, 0.04, 0, 0, 0.1, 0.3, 0.01, [16] = 0.007}},
    [RING]          = {{15, Ring}, 3e-5, 1, 0, {0}},
    [RING_WHOLE]    = {{15, Ring}, 1e-3, 1, -0.02339057358, {0}},
};

static Program Describe(int problem, double rtol)
{
  return (Program){.model    = Problems[problem].model,
                   .form     = AS_IMPLICIT,
                   .end      = Problems[problem].end,
                   .step     = 1e-9,
                   .patience = problem == RING_WHOLE ? 600 : 0,
                   .rtol     = rtol,
                   .atol     = rtol * Problems[problem].atol_share};
}

/* BDF of order 5, whose Newton iteration ends by the size of its steps */
static PetscErrorCode StockSolution(int problem, double right[])
{
  Program p = Describe(problem == ROBERTSON_DAE ? ROBERTSON : problem, 1e-10);
  SNES    snes;

  PetscFunctionBegin;
  p.method = TSBDF;
  PetscCall(ProgramCreate(&p, Problems[problem].u0));
  PetscCall(TSBDFSetOrder(p.ts, 5));
  PetscCall(TSSetMaxSteps(p.ts, 100000000));
  PetscCall(TSGetSNES(p.ts, &snes));
  PetscCall(SNESSetTolerances(snes, 0, 1e-10, 1e-13, 20, PETSC_DEFAULT));
  PetscCall(ProgramAdvance(&p, p.end));
  PetscCall(PetscArraycpy(right, p.x, p.model.n));
  PetscCall(ProgramDestroy(&p));
  if (Problems[problem].first) CheckBelow(fabs(right[0] / Problems[problem].first - 1), 1e-5);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* a holds the problem, and the most attempts at the tolerances 1e-4 and 1e-6 */
static PetscErrorCode Classic(const double a[])
{
  int       problem             = (int)a[0];
  double    right[MOST_SPECIES] = {0};
  PetscBool whole               = PETSC_FALSE;

  PetscFunctionBegin;
  if (problem == RING) PetscCall(PetscOptionsGetBool(NULL, NULL, "-whole_ring", &whole, NULL));
  if (whole) problem = RING_WHOLE;
  PetscCall(StockSolution(problem, right));
  for (int tight = 0; tight < 2; tight++) {
    Program p = Describe(problem, tight ? 1e-6 : 1e-4);

    if (tight && !p.model.mass) p.form = AS_RHS;
    PetscCall(ProgramVerify(&p, Problems[problem].u0, right, (PetscInt)a[1 + tight] * (whole ? 40 : 1)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const Case Cases[] = {
    {"robertson", Classic, {ROBERTSON, 1000, 2000}}, {"robertson-dae", Classic, {ROBERTSON_DAE, 1000, 2000}},
    {"hires", Classic, {HIRES, 1000, 2000}},         {"orego", Classic, {OREGO, 2000, 4000}},
    {"e5", Classic, {E5_EARLY, 1000, 2000}},         {"e5-late", Classic, {E5_LATE, 1000, 2000}},
    {"pollu", Classic, {POLLU, 1000, 2000}},         {"ring", Classic, {RING, 5000, 10000}},
};

int main(int argc, char **argv)
{
  return RUN_CASES(argc, argv, Cases);
}
