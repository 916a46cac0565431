/* The built-in models, with the parameters of Bergermann and Stoll, section 6 */
#include <strings.h>
#include "model.h"

static double Random(const Model *model, const Site *site)
{
  return RandomUniform(model->scope->seed, 0, site->index);
}

/* u' = epsilon D Laplace u + (u - u^3) / epsilon */
static void AllenCahnInitial(const Model *model, const Site *site, PetscInt nodes, PetscScalar u[])
{
  const Box *box  = &model->box;
  PetscReal  wave = 1;

  (void)nodes;
  /* The paper samples the data at points that include both ends, rather than at the centres of the cells */
  for (PetscInt d = 0; d < box->dim; d++)
    wave *= PetscCosReal(2 * PETSC_PI * site->x[d] * box->cells[d] / (box->cells[d] - 1));
  u[0] = box->dim ? 0.1 + 0.1 * wave : 0.1 * Random(model, site) - 0.05;
}

static void AllenCahnReaction(const Model *model, PetscReal t, PetscInt n, const Site site[], const PetscScalar u[],
                              PetscScalar g[])
{
  const PetscReal rate = 1 / model->parameters.epsilon;

  (void)t, (void)site;
  for (PetscInt i = 0; i < n; i++) g[i] = rate * (u[i] - u[i] * u[i] * u[i]);
}

static void AllenCahnDerivative(const Model *model, PetscReal t, PetscInt n, const Site site[], const PetscScalar u[],
                                PetscScalar dg[])
{
  (void)t, (void)site;
  for (PetscInt i = 0; i < n; i++) dg[i] = (1 - 3 * u[i] * u[i]) / model->parameters.epsilon;
}

/* a' = D_a Laplace a + p a^2 / h - mu a,  h' = D_h Laplace h + p' a^2 - nu h */
enum { P, MU, P_PRIME, NU };

static void GiererMeinhardtInitial(const Model *model, const Site *site, PetscInt nodes, PetscScalar u[])
{
  (void)nodes;
  u[0] = 0.4 + 0.2 * Random(model, site);
  u[1] = 0.2;
}

static void GiererMeinhardtReaction(const Model *model, PetscReal t, PetscInt n, const Site site[],
                                    const PetscScalar u[], PetscScalar g[])
{
  const Parameters *p   = &model->parameters;
  const PetscReal   r[] = {p->rate[P], p->rate[MU], p->rate[P_PRIME], p->rate[NU]};

  (void)t, (void)site;
  for (PetscInt i = 0; i < 2 * n; i += 2) {
    const PetscScalar a = u[i], h = u[i + 1];

    g[i]     = r[P] * a * a / h - r[MU] * a;
    g[i + 1] = r[P_PRIME] * a * a - r[NU] * h;
  }
}

static void GiererMeinhardtDerivative(const Model *model, PetscReal t, PetscInt n, const Site site[],
                                      const PetscScalar u[], PetscScalar dg[])
{
  const Parameters *p = &model->parameters;

  (void)t, (void)site;
  for (PetscInt i = 0; i < n; i++, u += 2, dg += 4) {
    const PetscScalar ratio = u[0] / u[1];

    dg[0] = 2 * p->rate[P] * ratio - p->rate[MU];
    dg[1] = -p->rate[P] * ratio * ratio;
    dg[2] = 2 * p->rate[P_PRIME] * u[0];
    dg[3] = -p->rate[NU];
  }
}

/* u' = D Laplace u, from 1 in the middle box of a grid, or on the first half of the nodes, and 0 elsewhere */
static void HeatInitial(const Model *model, const Site *site, PetscInt nodes, PetscScalar u[])
{
  const Box *box = &model->box;

  u[0] = box->dim || site->index / nodes < 0.5;
  for (PetscInt d = 0; d < box->dim; d++)
    if (PetscAbsReal(site->x[d]) > 0.5 + 0.25 / box->cells[d]) u[0] = 0;
}

typedef struct {
  const char  *name, *field[2];
  PetscBool    positive[2];
  PetscReal    lower; /* of each axis; the upper end is 1 */
  BoundaryKind boundary;
  Parameters   defaults[DOMAIN_KINDS];
  PetscReal    step[DOMAIN_KINDS];
  InitialFn   *initial;
  ReactionFn  *reaction, *derivative;
} BuiltIn;

static const BuiltIn models[] = {
    {.name       = "allen-cahn",
     .field      = {"u"},
     .lower      = -1,
     .defaults   = {[DOMAIN_GRID]   = {.diffusion = {0.1}, .epsilon = 1},
                    [DOMAIN_GRAPH]  = {.diffusion = {5e3}, .epsilon = 0.05},
                    [DOMAIN_MATRIX] = {.diffusion = {1}, .epsilon = 1}},
     .step       = {0.5, 0.05, 0.05},
     .initial    = AllenCahnInitial,
     .reaction   = AllenCahnReaction,
     .derivative = AllenCahnDerivative},
    {.name       = "gierer-meinhardt",
     .field      = {"activator", "inhibitor"},
     .positive   = {PETSC_FALSE, PETSC_TRUE},
     .boundary   = BOUNDARY_PERIODIC,
     .defaults   = {[DOMAIN_GRID]   = {.diffusion = {0.01, 1}, .rate = {1, 1, 1, 1}},
                    [DOMAIN_GRAPH]  = {.diffusion = {10, 1000}, .rate = {8, 8, 8, 8}},
                    [DOMAIN_MATRIX] = {.diffusion = {0.01, 1}, .rate = {1, 1, 1, 1}}},
     .step       = {0.1, 0.01, 0.1},
     .initial    = GiererMeinhardtInitial,
     .reaction   = GiererMeinhardtReaction,
     .derivative = GiererMeinhardtDerivative},
    {.name     = "heat",
     .field    = {"u"},
     .lower    = -1,
     .defaults = {[DOMAIN_GRID]   = {.diffusion = {0.1}},
                  [DOMAIN_GRAPH]  = {.diffusion = {1}},
                  [DOMAIN_MATRIX] = {.diffusion = {1}}},
     .step     = {0.1, 0.1, 0.1},
     .initial  = HeatInitial}};

/* `wanted` values, none negative; a model without the parameter wants none */
static PetscErrorCode GetParameter(const Model *model, const char name[], PetscInt wanted, PetscReal values[])
{
  PetscReal x[MAX_RATES];
  PetscInt  count;

  PetscFunctionBegin;
  PetscCall(OptionsGetReals(name, MAX_RATES, x, &count));
  UserCheck(!count || wanted, "%s is not a parameter of -model %s%s", name, model->name,
            model->built_in ? "" : "; use -set NAME=VALUE");
  UserCheck(!count || count == wanted, "%s takes %d value%s for -model %s, not %d", name, (int)wanted,
            wanted > 1 ? "s, with commas between them," : "", model->name, (int)count);
  for (PetscInt i = 0; i < count; i++) {
    UserCheck(x[i] >= 0, "%s %.6g: cannot be negative", name, (double)x[i]);
    values[i] = x[i];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Adopt(const BuiltIn *b, DomainKind kind, Model *model)
{
  PetscFunctionBegin;
  PetscCall(PetscStrncpy(model->name, b->name, sizeof(Path)));
  model->built_in   = PETSC_TRUE;
  model->parameters = b->defaults[kind];
  model->step       = b->step[kind];
  model->initial    = b->initial;
  model->reaction   = b->reaction;
  model->derivative = b->derivative;
  for (int d = 0; d < 3; d++) model->box.lower[d] = b->lower;
  for (int k = 0, f; k < 2 && b->field[k]; k++) {
    PetscCall(ModelAddSpecies(model, b->field[k], &f));
    model->species[f].positive = b->positive[k];
    for (int side = 0; side < 6; side++) model->species[f].boundary[side].kind = b->boundary;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If no built-in model has the name, this only refuses their options */
PetscErrorCode ModelUseBuiltIn(const char name[], DomainKind kind, Model *model)
{
  Parameters *p = &model->parameters;
  PetscBool   scaled;

  PetscFunctionBegin;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(models); i++)
    if (!strcasecmp(name, models[i].name)) PetscCall(Adopt(&models[i], kind, model));
  scaled = (PetscBool)(p->epsilon > 0);
  PetscCall(GetParameter(model, "-diffusion", model->fields, p->diffusion));
  PetscCall(GetParameter(model, "-rates", p->rate[0] > 0 ? MAX_RATES : 0, p->rate));
  PetscCall(GetParameter(model, "-epsilon", scaled, &p->epsilon));
  UserCheck(p->epsilon > 0 || !scaled, "-epsilon must be positive");
  for (PetscInt f = 0; f < model->fields; f++) {
    Formula **diffusion = model->species[f].diffusion;

    PetscCall(ScopeAddNumber(model->scope, p->diffusion[f] * (scaled ? p->epsilon : 1), diffusion));
    diffusion[1] = diffusion[2] = diffusion[0];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
