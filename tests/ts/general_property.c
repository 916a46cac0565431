/* The property test of the general forms: every drawn one is within 100 tolerances of its closed form, with no error */
// TEST: -seed 1 -draws 60
// TEST: -seed {1331,1650,1931} -draws 1
// TEST ranks=2 long: -seed 61 -draws 12
#include "draws.h"
#include "general.h"

enum { OUTPUTS = 4 };

typedef struct {
  General     g;
  const char *scheme, *method;
  double      tol, first;
  PetscInt    outputs; /* the times of a span, or 0 */
  PetscReal   span[OUTPUTS];
} Draw;

static const char *const Methods[] = {"auto", "auto", "polynomial", "rational", "recycled"};
static const char *const Schemes[] = {TSEXPRKAUTO, TSEXPRKAUTO, TSEXPRKADAMS, TSEXPRK5S10, TSEXPRKRB43};

static void Choose(Trial *t, void *context)
{
  Draw    *d = (Draw *)context;
  General *g = &d->g;

  *g = (General){.kind = (Kind)(Uniform(&t->state) * KINDS)};
#if !defined(PETSC_HAVE_SUITESPARSE) && !defined(PETSC_HAVE_MUMPS)
  if (IsFlow(g)) g->kind = CIRCUIT; /* a saddle point needs pivots, and PETSc's own LU takes none */
#endif
  g->nodes = (int)Pick(t, 4, 10, 24);

  g->direction = Pick(t, 1, 1, 1, -1);
  g->coupling  = Pick(t, 0, 0.25);
  g->walls     = (PetscBool)(g->kind != CIRCUIT && Uniform(&t->state) < 0.3);
  g->jacobian  = (PetscBool)(Uniform(&t->state) < 0.75);
  /* Beyond these, waves and curved rates take many steps, and differences lose the pressure in their noise */
  g->stiffness =
      Pick(t, 0.1, 10, 1e3, IsSecondOrder(g) || g->kind == CURVED_RATE || (IsFlow(g) && !g->jacobian) ? 1e4 : 1e6);
  d->tol     = Pick(t, 1e-3, 1e-5, 1e-7);
  d->first   = Pick(t, 1e-5, 0.01, 0.8);
  d->scheme  = Schemes[(int)Pick(t, 0, 1, 2, 3, 4)];
  d->method  = Methods[g->stiffness > 1e3 ? 0 : (int)Pick(t, 0, 1, 2, 3, 4)];
  g->start   = Pick(t, 0, 0, 0, 1e3, -1e6, 1e9);
  d->outputs = (g->direction > 0 || PETSC_VERSION_LT(3, 23, 0)) && Uniform(&t->state) < 0.3 ? OUTPUTS : 0;
  d->span[0] = g->start;
  d->span[1] = g->start + 0.5 * g->direction * (0.01 + Uniform(&t->state));
  d->span[2] = d->span[1] + g->direction * pow(10, -1 - 2 * Uniform(&t->state));
  d->span[3] = g->start + 0.8 * g->direction;
  Describe(t->choices,
           "%s nodes=%d stiffness=%g direction=%g coupling=%g walls=%d jacobian=%d tol=%g %s %s start=%g outputs=%d",
           Kinds[g->kind], g->nodes, g->stiffness, g->direction, g->coupling, (int)g->walls, (int)g->jacobian, d->tol,
           d->scheme, d->method, g->start, (int)d->outputs);
}

static PetscErrorCode Run(Trial *t, void *context)
{
  Draw    *d = (Draw *)context;
  General *g = &d->g;
  PetscInt steps, saved = 0;
  double   errors[2];
  Vec     *states;
  Phi      phi;

  PetscFunctionBegin;
  PetscCall(GeneralCreate(g, d->first, d->tol));
  PetscCall(TSExpRKSetType(g->ts, d->scheme));
  PetscCall(TSExpRKGetPhi(g->ts, &phi));
  PetscCall(PhiSetType(phi, d->method));
  if (d->outputs) PetscCall(TSSetTimeSpan(g->ts, d->outputs, d->span));
  PetscCall(TSSolve(g->ts, NULL));
  PetscCall(GeneralErrors(g, errors));
  if (d->outputs) PetscCall(TSGetEvaluationSolutions(g->ts, &saved, NULL, &states));
  for (PetscInt k = 0; k < saved; k++) {
    Number x[MOST];

    PetscCall(Gather(g, states[k], x));
    for (int i = 0; i < Unknowns(g); i++) errors[0] = fmax(errors[0], cabs(x[i] - Wave(g, 0, i, d->span[k])));
  }
  PetscCall(TSGetStepNumber(g->ts, &steps));
  t->right = (PetscBool)(saved == d->outputs && errors[0] <= 100 * d->tol && errors[1] <= 100 * d->tol);
  Describe(t->figures, "%d steps, %.2g and %.2g tolerances", (int)steps, errors[0] / d->tol, errors[1] / d->tol);
  PetscCall(GeneralDestroy(g));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  Draw d;

  return RunDraws(argc, argv, Choose, Run, &d);
}
