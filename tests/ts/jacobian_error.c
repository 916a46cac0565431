/* A stale, partial or wrong A, or a rough Pmat, may cost steps and never accuracy */
// TEST ranks=1,2
#include "heat.h"

/* The sink is small beside the diffusion in every row, yet it is all of the slowest mode's rate until it stops */
static PetscErrorCode SinkStops(const double a[])
{
  const PetscInt n    = (PetscInt)a[0];
  const double   sink = a[2], source = a[3], level = source / sink;
  double         u0[MOST_NODES], right[MOST_NODES] = {0};
  Program        p = {.model = {n, Insulated, NULL, {a[1], sink, source, [UNTIL] = 3}}, .end = 80};

  p.form     = (Statement)a[4];
  p.jacobian = (JacobianKind)a[5];
  return ProgramVerify(&p, InsulatedState(n, level, 0, 0, u0), InsulatedState(n, level + 77 * source, 0, 0, right),
                       500);
}

/* u' = u_xx - k(t) (u - y) + y', with y = t / 1000 and a k that fades smoothly */
static void Fading(const Model *m, double t, const double u[], Terms *s)
{
  const double k = m->p[WALL] / (1 + exp(3 * (t - 4)));

  Insulated(m, t, u, s);
  s->part = PART_STIFF;
  for (PetscInt i = 0; i < m->n; i++) Term(s, i, -k * (u[i] - 1e-3 * t), i, -k);
}

static PetscErrorCode SinkFades(const double a[])
{
  const PetscInt n = (PetscInt)a[0];
  double         u0[MOST_NODES], right[MOST_NODES] = {0};
  Program        p = {.model = {n, Fading, NULL, {1, 0, 1e-3, a[1]}}, .jacobian = (JacobianKind)a[2], .end = 100};

  return ProgramVerify(&p, InsulatedState(n, 0, 0, 0, u0), InsulatedState(n, 0.1, 0, 0, right), 1000);
}

/* A Jacobian that is too stiff holds the solution back, and one that is too mild lets it explode */
static PetscErrorCode WrongFactor(const double a[])
{
  Program p = {.model = Elements(60, a[1], 0, 0), .form = AS_IMPLICIT, .jacobian = JACOBIAN_SCALED, .end = 0.2};

  p.factor = a[0];
  if (a[2]) p.fixed = PETSC_TRUE, p.step = a[2], p.rtol = p.atol = 1e-5;
  return VerifyElements(&p, 1000);
}

/* The IFunction is M u' alone, so its Jacobian holds none of the stiffness */
static PetscErrorCode MassOnly(const double a[])
{
  Program p = {.model = Elements((PetscInt)a[0], NO_END_NODES, 0, 0), .form = AS_MASS_ONLY, .end = 0.1};

  if (a[1]) p.fixed = PETSC_TRUE, p.step = a[1], p.rtol = p.atol = 1e-5;
  return VerifyElements(&p, 100);
}

/* With fixed steps this linear problem is solved exactly, whatever the Pmat */
static PetscErrorCode RoughPmat(const double a[])
{
  Program p = {.model = Elements((PetscInt)a[0], NO_END_NODES, 0, 0), .form = AS_IMPLICIT, .end = 0.1};

  p.jacobian = (JacobianKind)a[1];
  p.factor   = a[2];
  if (a[3]) p.fixed = PETSC_TRUE, p.step = a[3];
  return VerifyElements(&p, 200);
}

static const Case Cases[] = {
    {"sink-time", SinkStops, {260, 1, 1e4, 1e-3, AS_RHS}},
    {"sink-time-weak", SinkStops, {40, 3, 300, 2e-4, AS_IMPLICIT}},
    {"sink-time-strong", SinkStops, {600, 2, 1e6, 1e-2, AS_SPLIT}},
    {"sink-time-stale", SinkStops, {100, 1, 2e3, 1e-3, AS_IMPLICIT, JACOBIAN_STALE}},
    {"sink-time-shell", SinkStops, {30, 5, 1e3, 1e-3, AS_IMPLICIT, JACOBIAN_SHELL}},
    {"sink-pair", SinkStops, {2, 2e5, 1e4, 1e-3, AS_RHS}},
    {"sink-triple", SinkStops, {3, 1e7, 1e3, 1e-4, AS_RHS, JACOBIAN_NONE}},
    {"sink-fades", SinkFades, {260, 1e4, JACOBIAN_EXACT}},
    {"sink-fades-stale", SinkFades, {50, 500, JACOBIAN_STALE}},
    {"too-stiff", WrongFactor, {30, NO_END_NODES}},
    {"too-mild", WrongFactor, {0.2, NO_END_NODES}},
    {"too-stiff-walls", WrongFactor, {1.6, WALL_MINUS_U}},
    {"too-stiff-fixed", WrongFactor, {30, NO_END_NODES, 0.01}},
    {"too-mild-fixed", WrongFactor, {0.2, NO_END_NODES, 0.01}},
    {"fixed-split", MassOnly, {25, 0.01}},
    {"fixed-split-fine", MassOnly, {400, 0.002}},
    {"split-mass", MassOnly, {150}},
    {"pmat", RoughPmat, {80, JACOBIAN_ROUGH_PMAT, 0}},
    {"pmat-fixed", RoughPmat, {80, JACOBIAN_ROUGH_PMAT, 0.4, 0.02}},
    {"pmat-shell", RoughPmat, {1100, JACOBIAN_SHELL_PMAT, 3}},
    {"pmat-shell-fixed", RoughPmat, {1100, JACOBIAN_SHELL_PMAT, 0.4, 0.02}},
    {"pmat-shell-small-fixed", RoughPmat, {40, JACOBIAN_SHELL_PMAT, 0, 0.02}},
};

int main(int argc, char **argv)
{
  return RUN_CASES(argc, argv, Cases);
}
