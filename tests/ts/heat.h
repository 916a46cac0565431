/* Heat in a rod, whose modes give closed forms whatever happens to its coefficients */
#ifndef EXPRK_TESTS_HEAT_H
#define EXPRK_TESTS_HEAT_H

#include "cases.h"
#include "program.h"

enum { MOST_NODES = 1500 };

/* The parameters of both models */
enum { DIFFUSION, SINK, SOURCE, WALL, ROWS, UNTIL };

/* u' = diffusion u_xx - sink u + source on cells, with no flux at the ends. If `until` is set, the sink stops then. */
static inline void Insulated(const Model *m, double t, const double u[], Terms *s)
{
  const double rate = m->p[DIFFUSION] * m->n * m->n, sink = m->p[UNTIL] && t > m->p[UNTIL] ? 0 : m->p[SINK];

  for (PetscInt i = 1; i < m->n; i++) Transfer(s, i - 1, i, rate, u), Transfer(s, i, i - 1, rate, u);
  for (PetscInt i = 0; i < m->n; i++) Linear(s, i, i, -sink, u);
  s->part = PART_MILD;
  for (PetscInt i = 0; i < m->n; i++) Source(s, i, m->p[SOURCE]);
}

/* The level, plus what is left of the first mode when the diffusion's integral is `age` */
static inline double *InsulatedState(PetscInt n, double level, double mode, double age, double u[])
{
  for (PetscInt i = 0; i < n; i++)
    u[i] = level + mode * exp(-age * pow(2 * n * sin(PETSC_PI / 2 / n), 2)) * cos(PETSC_PI * (i + 0.5) / n);
  return u;
}

/* v' = source - sink v, after the time t */
static inline double Relaxed(double v, double sink, double source, double t)
{
  return v + t * (double)ReferencePhi(1, -sink * t) * (source - sink * v);
}

/* How a program writes the rows of the two end nodes */
enum { WALL_MINUS_U, U_MINUS_WALL, ZERO_RESIDUAL, NO_END_NODES };

/* Linear elements, with both ends at wall + source sin(t). The interior is heated so that its level follows. */
static inline void Walled(const Model *m, double t, const double u[], Terms *s)
{
  const int    ends = m->p[ROWS] != NO_END_NODES;
  const double h = 1.0 / (ends ? m->n - 1 : m->n + 1), sign = m->p[ROWS] == U_MINUS_WALL ? -1 : 1;

  for (PetscInt i = ends; i < m->n - ends; i++) {
    for (PetscInt j = PetscMax(0, i - 1); j < PetscMin(m->n, i + 2); j++)
      Linear(s, i, j, m->p[DIFFUSION] * (i == j ? -2 : 1) / h, u);
    Source(s, i, h * m->p[SOURCE] * cos(t));
  }
  for (PetscInt i = 0; i < m->n && ends; i += m->n - 1)
    Term(s, i, m->p[ROWS] == ZERO_RESIDUAL ? 0 : sign * (m->p[WALL] + m->p[SOURCE] * sin(t) - u[i]), i, -sign);
}

static inline void WalledMass(const Model *m, Entries *mass)
{
  const int    ends = m->p[ROWS] != NO_END_NODES;
  const double h    = 1.0 / (ends ? m->n - 1 : m->n + 1);

  for (PetscInt i = ends; i < m->n - ends; i++)
    for (PetscInt j = PetscMax(0, i - 1); j < PetscMin(m->n, i + 2); j++) Append(mass, i, j, h * (i == j ? 4 : 1) / 6);
}

/* From the first and the fifth mode */
static inline double *WalledState(const Model *m, double t, double u[])
{
  const int    skipped = m->p[ROWS] == NO_END_NODES;
  const double h       = 1.0 / (m->n - 1 + 2 * skipped);

  for (PetscInt i = 0; i < m->n; i++) {
    u[i] = m->p[WALL] + m->p[SOURCE] * sin(t);
    for (int k = 1; k <= 5; k += 4) {
      const double rate = m->p[DIFFUSION] * 12 * pow(sin(k * PETSC_PI * h / 2) / h, 2) / (2 + cos(k * PETSC_PI * h));

      u[i] += exp(-rate * t) * sin(k * PETSC_PI * h * (i + skipped)) / k;
    }
  }
  return u;
}

static inline Model Elements(PetscInt n, double rows, double wall, double swing)
{
  return (Model){n, Walled, WalledMass, {[DIFFUSION] = 1, [SOURCE] = swing, [WALL] = wall, [ROWS] = rows}, NULL};
}

/* A whole run of the elements, against their closed form */
static inline PetscErrorCode VerifyElements(Program *p, PetscInt most_attempts)
{
  double u0[MOST_NODES], right[MOST_NODES] = {0};

  return ProgramVerify(p, WalledState(&p->model, 0, u0), WalledState(&p->model, p->end, right), most_attempts);
}

#endif
