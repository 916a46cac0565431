static const char help[] =
    "Solves a problem of the race with any TS type.\n"
    "  -problem NAME  advection, binding, brusselator, cahn-hilliard, capacity, diffusion, elements, excitable,\n"
    "                 markov or oregonator\n"
    "  -grid N        the points a side\n\n";

#include "problems.h"

static const struct {
  const char *name;
  ProblemFn  *create;
  PetscInt    size;
  PetscReal   end;
} Problems[] = {
    {"advection", Advection, 300, 0.03},         {"brusselator", Brusselator, 160, 4},
    {"cahn-hilliard", CahnHilliard, 96, 0.02},   {"capacity", HeatCapacity, 160, 1},
    {"diffusion", NonlinearDiffusion, 160, 0.2}, {"elements", Elements, 21, 1},
    {"markov", MasterEquation, 600, 3},          {"binding", FastBinding, 65, 2},
    {"oregonator", Oregonator, 65, 1.5},         {"excitable", ExcitableMedium, 200, 3},
};

int main(int argc, char **argv)
{
  char     name[32] = "";
  size_t   i        = 0;
  PetscInt size, steps;
  TS       ts;
  Vec      u;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-problem", name, sizeof(name), NULL));
  while (i < PETSC_STATIC_ARRAY_LENGTH(Problems) && strcmp(name, Problems[i].name) != 0) i++;
  PetscCheck(i < PETSC_STATIC_ARRAY_LENGTH(Problems), PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "No such problem. %s",
             help);
  size = Problems[i].size;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-grid", &size, NULL));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(Problems[i].create(ts, size, &u));
  PetscCall(TSSetMaxTime(ts, Problems[i].end));
  PetscCall(TSSetTimeStep(ts, 1e-4 * Problems[i].end));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, u));
  PetscCall(TSGetStepNumber(ts, &steps));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "steps: %" PetscInt_FMT "\n", steps));
  PetscCall(VecDestroy(&u));
  PetscCall(TSDestroy(&ts));
  PetscCall(PetscFinalize());
  return 0;
}
