/*
  The property test of the general forms: every drawn one ends within 100 tolerances of its closed form, with no error.
  -seed N -draws M runs the seeds N to N + M - 1; with one draw, an error shows its stack. -verbose prints every draw.
*/
// TEST: -seed 1 -draws 60
// TEST: -seed 1331 -draws 1
// TEST ranks=2: -seed 61 -draws 12
#include "general.h"

static double PickAmong(uint64_t *state, const double values[], size_t bytes)
{
  const size_t count = bytes / sizeof(*values);

  return values[(int)(Uniform(state) * (double)count)];
}

#define Pick(state, ...) PickAmong(state, (const double[]){__VA_ARGS__}, sizeof((double[]){__VA_ARGS__}))

static const char *const Methods[] = {"auto", "auto", "polynomial", "rational", "recycled"};
static const char *const Schemes[] = {TSEXPRKAUTO, TSEXPRKAUTO, TSEXPRKADAMS, TSEXPRK5S10, TSEXPRKRB43};

static void Draw(uint64_t *state, General *g)
{
  *g       = (General){.kind = (Kind)(Uniform(state) * KINDS)};
  g->nodes = (int)Pick(state, 4, 10, 24);

  g->direction = Pick(state, 1, 1, 1, -1);
  g->coupling  = Pick(state, 0, 0.25);
  g->walls     = (PetscBool)(g->kind != CIRCUIT && Uniform(state) < 0.3);
  g->jacobian  = (PetscBool)(Uniform(state) < 0.75);
  /* Beyond these, waves and curved rates take many steps, and differences lose the pressure in their noise */
  g->stiffness =
      Pick(state, 0.1, 10, 1e3, IsSecondOrder(g) || g->kind == CURVED_RATE || (IsFlow(g) && !g->jacobian) ? 1e4 : 1e6);
}

static PetscErrorCode Try(PetscInt seed, PetscBool loud, PetscBool verbose, PetscBool *right)
{
  uint64_t       state         = 0x9e3779b97f4a7c15 * (uint64_t)seed;
  char           message[2048] = "";
  General        g;
  PetscInt       steps;
  PetscErrorCode code;
  const char    *scheme, *method;
  double         errors[2], tol, first;
  Phi            phi;

  PetscFunctionBegin;
  Draw(&state, &g);
  tol    = Pick(&state, 1e-3, 1e-5, 1e-7);
  first  = Pick(&state, 1e-5, 0.01, 0.8);
  scheme = Schemes[(int)Pick(&state, 0, 1, 2, 3, 4)];
  method = Methods[g.stiffness > 1e3 ? 0 : (int)Pick(&state, 0, 1, 2, 3, 4)];
  if (verbose) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "start -seed %d | %s\n", (int)seed, Kinds[g.kind]));
  PetscCall(GeneralCreate(&g, first, tol));
  PetscCall(TSExpRKSetType(g.ts, scheme));
  PetscCall(TSExpRKGetPhi(g.ts, &phi));
  PetscCall(PhiSetType(phi, method));
  if (!loud) PetscCall(PetscPushErrorHandler(KeepMessage, message));
  code = TSSolve(g.ts, NULL);
  if (!loud) PetscCall(PetscPopErrorHandler());
  PetscCall(GeneralErrors(&g, errors));
  PetscCall(TSGetStepNumber(g.ts, &steps));
  *right = (PetscBool)(!code && errors[0] <= 100 * tol && errors[1] <= 100 * tol);
  if (!*right || loud || verbose)
    PetscCall(
        PetscPrintf(PETSC_COMM_WORLD,
                    "%s -seed %d | %s nodes=%d stiffness=%g direction=%g coupling=%g walls=%d jacobian=%d tol=%g %s "
                    "%s | %d steps, %.2g and %.2g tolerances | %s\n",
                    *right ? "right"
                    : code ? "false-refusal"
                           : "wrong",
                    (int)seed, Kinds[g.kind], g.nodes, g.stiffness, g.direction, g.coupling, (int)g.walls,
                    (int)g.jacobian, tol, scheme, method, (int)steps, errors[0] / tol, errors[1] / tol, message));
  PetscCall(GeneralDestroy(&g));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscInt  first = 1, draws = 60, count = 0;
  PetscBool right, verbose = PETSC_FALSE;

  (void)setvbuf(stdout, NULL, _IOLBF, 0);
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-seed", &first, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-draws", &draws, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-verbose", &verbose, NULL));
  for (PetscInt seed = first; seed < first + draws; seed++) {
    PetscCall(Try(seed, (PetscBool)(draws == 1), verbose, &right));
    count += right;
  }
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%d right, %d faults\n", (int)count, (int)(draws - count)));
  PetscCall(PetscFinalize());
  return count < draws;
}
