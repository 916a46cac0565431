/* The equations, with the parameters of Bergermann and Stoll, section 6 */
#include "driver.h"

/* u' = epsilon D Laplace u + (u - u^3) / epsilon */
static void AllenCahnInitial(const Site *site, PetscScalar u[])
{
  PetscReal wave = 1;

  /* The paper samples the data at points that include both ends, rather than at the centres of the cells */
  for (PetscInt d = 0; d < site->dim; d++)
    wave *= PetscCosReal(2 * PETSC_PI * site->x[d] * site->points / (site->points - 1));
  u[0] = site->dim ? 0.1 + 0.1 * wave : 0.1 * site->random - 0.05;
}

static void AllenCahnReaction(const Parameters *p, PetscInt n, const PetscScalar u[], PetscScalar g[])
{
  const PetscReal rate = 1 / p->epsilon;

  for (PetscInt i = 0; i < n; i++) g[i] = rate * (u[i] - u[i] * u[i] * u[i]);
}

static void AllenCahnDerivative(const Parameters *p, const PetscScalar u[], PetscScalar dg[])
{
  dg[0] = (1 - 3 * u[0] * u[0]) / p->epsilon;
}

/* a' = D_a Laplace a + p a^2 / h - mu a,  h' = D_h Laplace h + p' a^2 - nu h */
enum { P, MU, P_PRIME, NU };

static void GiererMeinhardtInitial(const Site *site, PetscScalar u[])
{
  u[0] = 0.4 + 0.2 * site->random;
  u[1] = 0.2;
}

static void GiererMeinhardtReaction(const Parameters *p, PetscInt n, const PetscScalar u[], PetscScalar g[])
{
  const PetscReal r[] = {p->rate[P], p->rate[MU], p->rate[P_PRIME], p->rate[NU]};

  for (PetscInt i = 0; i < 2 * n; i += 2) {
    const PetscScalar a = u[i], h = u[i + 1];

    g[i]     = r[P] * a * a / h - r[MU] * a;
    g[i + 1] = r[P_PRIME] * a * a - r[NU] * h;
  }
}

static void GiererMeinhardtDerivative(const Parameters *p, const PetscScalar u[], PetscScalar dg[])
{
  const PetscScalar ratio = u[0] / u[1];

  dg[0] = 2 * p->rate[P] * ratio - p->rate[MU];
  dg[1] = -p->rate[P] * ratio * ratio;
  dg[2] = 2 * p->rate[P_PRIME] * u[0];
  dg[3] = -p->rate[NU];
}

/* u' = D Laplace u, from 1 in the middle box of a grid, or on the first half of the nodes, and 0 elsewhere */
static void HeatInitial(const Site *site, PetscScalar u[])
{
  u[0] = site->dim || site->position < 0.5;
  for (PetscInt d = 0; d < site->dim; d++)
    if (PetscAbsReal(site->x[d]) > 0.5 + 0.25 / site->points) u[0] = 0;
}

const Model models[MODEL_COUNT] = {
    {.name       = "allen-cahn",
     .fields     = 1,
     .field      = {"u"},
     .lower      = -1,
     .upper      = 1,
     .defaults   = {[DOMAIN_GRID]   = {.diffusion = {0.1}, .epsilon = 1, .step = 0.5},
                    [DOMAIN_GRAPH]  = {.diffusion = {5e3}, .epsilon = 0.05, .step = 0.05},
                    [DOMAIN_MATRIX] = {.diffusion = {1}, .epsilon = 1, .step = 0.05}},
     .initial    = AllenCahnInitial,
     .reaction   = AllenCahnReaction,
     .derivative = AllenCahnDerivative},
    {.name       = "gierer-meinhardt",
     .fields     = 2,
     .field      = {"activator", "inhibitor"},
     .positive   = {PETSC_FALSE, PETSC_TRUE},
     .lower      = 0,
     .upper      = 1,
     .periodic   = PETSC_TRUE,
     .defaults   = {[DOMAIN_GRID]   = {.diffusion = {0.01, 1}, .rate = {1, 1, 1, 1}, .step = 0.1},
                    [DOMAIN_GRAPH]  = {.diffusion = {10, 1000}, .rate = {8, 8, 8, 8}, .step = 0.01},
                    [DOMAIN_MATRIX] = {.diffusion = {0.01, 1}, .rate = {1, 1, 1, 1}, .step = 0.1}},
     .initial    = GiererMeinhardtInitial,
     .reaction   = GiererMeinhardtReaction,
     .derivative = GiererMeinhardtDerivative},
    {.name     = "heat",
     .fields   = 1,
     .field    = {"u"},
     .lower    = -1,
     .upper    = 1,
     .defaults = {[DOMAIN_GRID]   = {.diffusion = {0.1}, .step = 0.1},
                  [DOMAIN_GRAPH]  = {.diffusion = {1}, .step = 0.1},
                  [DOMAIN_MATRIX] = {.diffusion = {1}, .step = 0.1}},
     .initial  = HeatInitial}};
