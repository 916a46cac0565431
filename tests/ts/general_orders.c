/* Each general form meets its closed form, forward and backward in time, and keeps the order of the scheme */
// TEST
// TEST ranks=2 long
#include "general.h"

static PetscErrorCode Run(General g, TSExpRKType scheme, double h, double tol, double errors[2])
{
  PetscFunctionBegin;
  PetscCall(GeneralCreate(&g, h, tol));
  PetscCall(TSExpRKSetType(g.ts, scheme));
  PetscCall(TSSolve(g.ts, NULL));
  PetscCall(GeneralErrors(&g, errors));
  PetscCall(GeneralDestroy(&g));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Try(Kind kind)
{
  static const struct {
    TSExpRKType scheme;
    double      order;
  } Schemes[] = {{TSEXPRKETD3RK, 3}, {TSEXPRKKROGSTAD4, 4}};
  General g   = {.kind      = kind,
                 .nodes     = 6,
                 .stiffness = 1,
                 .direction = 1,
                 .coupling  = 0.25,
                 .jacobian  = PETSC_TRUE,
                 .tame      = PETSC_TRUE};
  double  coarse[2], fine[2];

  PetscFunctionBegin;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(Schemes); i++) {
    PetscCall(Run(g, Schemes[i].scheme, 0.04, 0, coarse));
    PetscCall(Run(g, Schemes[i].scheme, 0.02, 0, fine));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%s, %s: order %.2f (%.1e; %.1e)\n", Kinds[kind], Schemes[i].scheme,
                          log2(coarse[0] / fine[0]), fine[0], fine[1]));
    CheckBelow(Schemes[i].order - log2(coarse[0] / fine[0]), 0.3);
  }
  g.stiffness = 1e3;
  g.tame      = PETSC_FALSE;
  for (int sign = -1; sign < 2; sign += 2) {
    g.direction = sign;
    PetscCall(Run(g, TSEXPRKAUTO, 0.01, 1e-8, fine));
    CheckBelow(fine[0], 1e-7);
    CheckBelow(fine[1], 1e-6);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscInt first = 0, last = KINDS - 1;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-kind", Kinds, KINDS, &first, NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-kind", Kinds, KINDS, &last, NULL));
  for (PetscInt kind = first; kind <= last; kind++) PetscCall(Try((Kind)kind));
  PetscCall(PetscFinalize());
  return 0;
}
