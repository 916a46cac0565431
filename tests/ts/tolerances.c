/* Every unknown gets its own tolerance, constraints hold without one, and a system at rest takes long steps */
// TEST ranks=1,2
// TEST: -case chain,markov -phi_type {polynomial,chebyshev}
#include "heat.h"

static void Decays(const Model *m, double t, const double u[], Terms *s)
{
  for (PetscInt i = 0; i < m->n; i++) Linear(s, i, i, -0.5 - 6.0 * i / m->n, u);
}

/* a holds the unknowns, the ratio of neighbours' sizes, the smallest size, atol, and a fixed step or 0 */
static PetscErrorCode Graded(const double a[])
{
  const PetscInt n = (PetscInt)a[0];
  double         u0[MOST_NODES], right[MOST_NODES] = {0};
  Program        p = {.model = {n, Decays}, .end = 1, .rtol = 1e-6, .atol = a[3], .step = a[4], .fixed = a[4] > 0};

  for (PetscInt i = 0; i < n; i++) u0[i] = a[2] * pow(a[1], n - 1 - i), right[i] = u0[i] * exp(-0.5 - 6.0 * i / n);
  return ProgramVerify(&p, u0, right, 200);
}

/* Each nuclide decays into the next, at rates from p[0] up by the factor p[1], but the last is stable */
static void Nuclides(const Model *m, double t, const double u[], Terms *s)
{
  for (PetscInt i = 1; i < m->n; i++) Transfer(s, i - 1, i, m->p[0] * pow(m->p[1], i - 1), u);
}

/* By Bateman's formula; the daughters start at zero, and stay many decades below the parent */
static PetscErrorCode DecayChain(const double a[])
{
  const PetscInt n              = (PetscInt)a[0];
  double         u0[MOST_NODES] = {1e22}, right[MOST_NODES] = {0};
  Program        p = {.model = {n, Nuclides, NULL, {a[1], a[2]}}, .end = 0.5 / a[1], .rtol = 1e-6, .atol = a[3]};

  right[n - 1] = u0[0];
  for (PetscInt i = 0; i < n - 1; i++) {
    double product = u0[0];

    for (PetscInt k = 0; k < i; k++) product *= pow(a[2], k);
    for (PetscInt j = 0; j <= i; j++) {
      double term = product * exp(-0.5 * pow(a[2], j));

      for (PetscInt k = 0; k <= i; k++) term /= k == j ? 1 : pow(a[2], k) - pow(a[2], j);
      right[i] += term;
    }
    right[n - 1] -= right[i];
  }
  return ProgramVerify(&p, u0, right, 2000);
}

/* A birth-death chain whose links are fast and slow in turn; at rest each state holds three times the next */
static void BirthDeath(const Model *m, double t, const double u[], Terms *s)
{
  for (PetscInt i = 0; i < m->n; i++) {
    const double below = i == 0 ? 0 : i % 2 ? m->p[0] : 1.5, above = i == m->n - 1 ? 0 : i % 2 ? 1.5 : m->p[0];

    if (below) Linear(s, i, i - 1, below, u);
    Linear(s, i, i, -3 * below - above, u);
    if (above) Linear(s, i, i + 1, 3 * above, u);
  }
}

static PetscErrorCode AtRest(const double a[])
{
  const PetscInt n              = (PetscInt)a[0];
  double         u0[MOST_NODES] = {1}, right[MOST_NODES] = {0};
  Program p = {.model = {n, BirthDeath, NULL, {a[1]}}, .form = (Statement)a[3], .end = a[2], .step = 0.01 / a[1]};

  for (PetscInt i = 0; i < n; i++) right[i] = 2 * pow(3, -1.0 - i) / (1 - pow(3, -1.0 * n));
  return ProgramVerify(&p, u0, right, 499);
}

/* Moving boundary values, whose rows have the atol a[1] */
static PetscErrorCode WallsLeftOut(const double a[])
{
  const PetscInt n             = (PetscInt)a[0];
  double         u[MOST_NODES] = {0};
  Program        p             = {.model = Elements(n, a[2], 0.5, 1), .form = AS_IMPLICIT, .end = 2};

  PetscFunctionBegin;
  PetscCall(ProgramCreate(&p, WalledState(&p.model, 0, u)));
  for (PetscInt i = 0; i < n; i++) u[i] = i > 0 && i < n - 1 ? p.atol : a[1];
  PetscCall(ProgramSetAtol(&p, u));
  PetscCall(ProgramAdvance(&p, p.end));
  PetscCall(ProgramCheck(&p, WalledState(&p.model, p.end, u), 300));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x' = -x, and 0 = x + 5 t - y^3. Nothing depends on y, so only its own row can hold it. */
static void Gauge(const Model *m, double t, const double u[], Terms *s)
{
  Linear(s, 0, 0, -1, u);
  Linear(s, 1, 0, 1, u);
  Term(s, 1, 5 * t - pow(u[1], 3), 1, -3 * u[1] * u[1]);
}

static void FirstOnly(const Model *m, Entries *mass)
{
  Append(mass, 0, 0, 1);
}

static PetscErrorCode OutputLeftOut(const double a[])
{
  Program p = {.model = {2, Gauge, FirstOnly}, .form = AS_IMPLICIT, .jacobian = (JacobianKind)a[1], .end = 4};

  PetscFunctionBegin;
  PetscCall(ProgramCreate(&p, (const double[]){1, 1}));
  PetscCall(ProgramSetAtol(&p, (const double[]){p.atol, a[0]}));
  PetscCall(ProgramAdvance(&p, p.end));
  PetscCall(ProgramCheck(&p, (const double[MOST_NODES]){exp(-4), cbrt(exp(-4) + 20)}, 300));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Heat in a rod that a sink a[2] drains, from the size a[1], with no atol: the squares of the unknowns underflow */
static PetscErrorCode Faint(const double a[])
{
  const PetscInt n = (PetscInt)a[0];
  double         u0[MOST_NODES], right[MOST_NODES] = {0};
  Program        p = {.model    = {n, Insulated, NULL, {[DIFFUSION] = 0.1, [SINK] = a[2]}},
                      .form     = (Statement)a[3],
                      .jacobian = (JacobianKind)a[4],
                      .end      = 1,
                      .rtol     = 1e-6,
                      .step     = a[5],
                      .fixed    = a[5] > 0};

  InsulatedState(n, 2 * a[1] * exp(-a[2]), a[1] * exp(-a[2]), 0.1, right);
  return ProgramVerify(&p, InsulatedState(n, 2 * a[1], a[1], 0, u0), right, 500);
}

/* The elements, with walls and modes of the size a[1] */
static PetscErrorCode FaintElements(const double a[])
{
  const PetscInt n = (PetscInt)a[0];
  double         u0[MOST_NODES], right[MOST_NODES] = {0};
  Program        p = {.model = Elements(n, WALL_MINUS_U, 1, 0), .form = AS_IMPLICIT, .end = 0.1, .rtol = 1e-6};

  WalledState(&p.model, 0, u0);
  WalledState(&p.model, p.end, right);
  for (PetscInt i = 0; i < n; i++) u0[i] *= a[1], right[i] *= a[1];
  p.model.p[WALL] = a[1];
  return ProgramVerify(&p, u0, right, 100);
}

static const Case Cases[] = {
    {"faint", Faint, {40, 1e-170, 1, AS_RHS}},
    {"faint-large", Faint, {1200, 1e-250, 1, AS_SPLIT}},
    {"faint-bare", Faint, {40, 1e-160, 1, AS_RHS, JACOBIAN_NONE}},
    {"faint-shell", Faint, {200, 1e-200, 1, AS_IMPLICIT, JACOBIAN_SHELL_PMAT}},
    {"faint-fixed", Faint, {40, 1e-170, 1, AS_RHS, JACOBIAN_EXACT, 0.25}},
    {"faint-drained", Faint, {40, 1, 500, AS_RHS}},
    {"faint-elements", FaintElements, {81, 1e-180}},
    {"graded", Graded, {6, 1e4, 1, 1e-12}},
    {"graded-finely", Graded, {40, 4, 1e-10, 1e-20}},
    {"graded-widely", Graded, {9, 1e15, 1e-60, 0}},
    {"graded-fixed", Graded, {8, 1e3, 1, 1e-12, 0.25}},
    {"chain", DecayChain, {6, 1e-9, 1e4, 1e-3}},
    {"chain-long", DecayChain, {14, 1e-3, 20, 1}},
    {"markov", AtRest, {3, 1e6, 1e8, AS_RHS}},
    {"markov-implicit", AtRest, {3, 1e4, 1e10, AS_IMPLICIT}},
    {"markov-long", AtRest, {24, 1e5, 1e7, AS_RHS}},
    {"atol-large", WallsLeftOut, {81, 1e20, WALL_MINUS_U}},
    {"atol-large-negated", WallsLeftOut, {300, 1e8, U_MINUS_WALL}},
    {"atol-infinite", WallsLeftOut, {21, PETSC_INFINITY, WALL_MINUS_U}},
    {"algebraic-atol", OutputLeftOut, {PETSC_INFINITY, JACOBIAN_NONE}},
    {"algebraic-atol-large", OutputLeftOut, {1e3, JACOBIAN_EXACT}},
    {"algebraic-atol-stale", OutputLeftOut, {1e30, JACOBIAN_STALE}},
};

int main(int argc, char **argv)
{
  return RUN_CASES(argc, argv, Cases);
}
