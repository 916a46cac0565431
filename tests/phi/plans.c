/* The plan of the Phi object, on numbers alone: no matrix or vector is made */
// TEST
#include "phi/plan.h"
#include "check.h"

static const PhiSettings Defaults = {.max_it = 1};

static Pencil Mesh(int dimension, PetscReal side, PetscReal row, PetscBool elements)
{
  const PetscReal n = PetscPowRealInt(side, dimension), rate = 4 * dimension * side * side;

  return (Pencil){.size           = (PetscInt)n,
                  .ranks          = 1,
                  .entries        = PETSC_TRUE,
                  .solvable       = PETSC_TRUE,
                  .hermitian      = PETSC_TRUE,
                  .mass_hermitian = PETSC_TRUE,
                  .lumped         = (PetscBool)!elements,
                  .elliptic       = PETSC_TRUE,
                  .nonzeros       = row * n,
                  .mass_nonzeros  = elements ? row * n : 0,
                  .mass           = 1,
                  .norm           = rate,
                  .radius         = rate};
}

static Pencil Packed2D(PetscReal side)
{
  Pencil pencil = Mesh(2, side, 5, PETSC_FALSE);

  pencil.packing = 0.25;
  pencil.top     = pencil.norm;
  return pencil;
}

/* The name of the method that wins, with each method and solver predicting its own cost */
static const char *Winner(Pencil pencil, PhiWorkload workload, PhiSolverType *solver)
{
  const Shift          shift = {.pencil = pencil};
  const PhiOps *const *methods;
  PhiPlan              plan = {.made = PETSC_FALSE};
  PetscInt             winner;
  const char          *why;

  for (PetscInt m = PhiGetMethods(&methods) - 1; m >= 0; m--) {
    for (int s = methods[m]->pole > 0; s < (methods[m]->pole > 0 ? SHIFT_KINDS : 1); s++) {
      PhiOption *o = &plan.options[m][s];
      PhiCase    c = {&pencil, &Defaults, workload};

      if (s && !ShiftGetKind((PhiSolverType)s)->predict(&shift, PHI_REAL_POLE / workload.h, &c.solver)) continue;
      o->fitness = methods[m]->predict(&c, &o->costs);
      o->setup   = c.solver.setup;
      o->wanted  = PETSC_TRUE;
    }
  }
  return PhiPlanChoose(&plan, workload, &winner, solver, &why) ? methods[winner]->name : "";
}

static PetscErrorCode Predictions(void)
{
  const PhiWorkload brief = {1e-7, 1, 20, 0, PETSC_TRUE}, long_run = {0.1, 1, 100, 0, PETSC_TRUE};
  Pencil           constrained = Mesh(2, 300, 5, PETSC_FALSE);
  PhiSolverType    solver;

  PetscFunctionBegin;
  Check(!strcmp(Winner(Mesh(2, 500, 5, PETSC_FALSE), brief, &solver), PHIPOLYNOMIAL));
  Check(!strcmp(Winner(Mesh(2, 500, 5, PETSC_FALSE), long_run, &solver), PHIRECYCLED) && solver != PHI_SOLVER_JACOBI);
  Check(Winner(Mesh(1, 1e5, 3, PETSC_FALSE), long_run, &solver)[0] && solver == PHI_SOLVER_DIRECT);
  Check(!strcmp(Winner(Mesh(3, 40, 60, PETSC_TRUE), (PhiWorkload){1e-3, 1, 40, 0, PETSC_TRUE}, &solver), PHIRECYCLED) &&
        !ShiftGetKind(solver)->exact);
  /* With packed products, series win at a mild stiffness, and multigrid only at a great one */
  Check(!strcmp(Winner(Packed2D(100), (PhiWorkload){1e-4, 1, 20, 0, PETSC_TRUE}, &solver), PHICHEBYSHEV));
  Check(!strcmp(Winner(Packed2D(300), (PhiWorkload){0.01, 1, 100, 5, PETSC_TRUE}, &solver), PHIRECYCLED) &&
        solver == PHI_SOLVER_CHEBYSHEV);
  Check(!strcmp(Winner(Packed2D(3000), long_run, &solver), PHIRECYCLED) && solver == PHI_SOLVER_AMG);
  constrained.singular = PETSC_TRUE;
  Check(!strcmp(Winner(constrained, brief, &solver), PHIRATIONAL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Two options that each promise 1 a request, and whose true costs are given; returns the changes and the total cost */
static void Play(const PetscReal truth[2], PetscReal setup, PetscInt *changes, PetscReal *total)
{
  PhiPlan plan = {.made = PETSC_FALSE};

  for (int m = 0; m < 2; m++) plan.options[m][m + 1] = (PhiOption){PHI_OFFERS, PETSC_TRUE, {.request = 1}, setup};
  *changes = 0, *total = 0;
  for (int step = 0; step < 1000; step++) {
    PetscInt      method;
    PhiSolverType solver;
    const char   *why;

    PhiPlanAge(&plan, PETSC_TRUE);
    (void)PhiPlanChoose(&plan, (PhiWorkload){1, 1, 5.0 * PetscMin(4 + step, 1000 - step)}, &method, &solver, &why);
    if (!plan.made || method != plan.method) ++*changes, *total += setup;
    PhiPlanAdopt(&plan, method, solver, why);
    for (int k = 0; k < 5; k++) PhiPlanLearn(&plan, truth[method], 0, 1), *total += truth[method];
  }
}

static PetscErrorCode Learning(void)
{
  PetscInt  changes;
  PetscReal total;

  PetscFunctionBegin;
  Play((PetscReal[]){10, 1}, 20, &changes, &total);
  Check(changes == 2 && total < 1.1 * 5000);
  Play((PetscReal[]){1, 10}, 20, &changes, &total);
  Check(changes == 1);
  /* Each looks better than the other from afar */
  Play((PetscReal[]){3, 4}, 20, &changes, &total);
  Check(changes <= 14 && total < 1.15 * 15000);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Failures(void)
{
  PhiPlan       plan = {.made = PETSC_FALSE};
  PetscInt      method;
  PhiSolverType solver;
  const char   *why;

  PetscFunctionBegin;
  Check(!PhiPlanChoose(&plan, (PhiWorkload){1, 1, 1}, &method, &solver, &why));
  for (int m = 0; m < 2; m++) plan.options[m][0] = (PhiOption){PHI_OFFERS, PETSC_TRUE, {.request = m ? 100 : 1}};
  PhiPlanAdopt(&plan, 0, PHI_SOLVER_AUTO, "");
  PhiPlanFailed(&plan, 1, 100, PETSC_FALSE);
  Check(PhiPlanChoose(&plan, (PhiWorkload){1, 1, 1}, &method, &solver, &why) && method == 1);
  Check(PhiPlanChoose(&plan, (PhiWorkload){0.1, 1, 1}, &method, &solver, &why) && method == 0);
  plan.options[1][0].wanted = PETSC_FALSE;
  Check(PhiPlanChoose(&plan, (PhiWorkload){1, 1, 1}, &method, &solver, &why) && method == 0);
  /* It is tried again once the other has cost a few times as much as the failure */
  PhiPlanAdopt(&plan, 1, PHI_SOLVER_AUTO, "");
  plan.options[1][0].wanted = PETSC_TRUE;
  for (int k = 1; k <= 4; k++) {
    PhiPlanLearn(&plan, 100, 0, 1);
    PhiPlanAge(&plan, PETSC_TRUE);
    Check(PhiPlanChoose(&plan, (PhiWorkload){1, 1, 1}, &method, &solver, &why) && method == (k < 4));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One request whose true costs under two options are given, each of which has promised 1; returns what it costs */
static PetscReal Request(const PetscReal truth[2], PetscReal setup)
{
  PhiPlan   plan  = {.made = PETSC_FALSE};
  PetscReal total = 0;

  for (int m = 0; m < 2; m++) plan.options[m][m + 1] = (PhiOption){PHI_OFFERS, PETSC_TRUE, {.request = 1}, m * setup};
  for (int tries = 0; tries < 100; tries++) {
    PetscInt      method;
    PhiSolverType solver;
    const char   *why;
    PetscReal     budget;

    (void)PhiPlanChoose(&plan, (PhiWorkload){1, 1, 1}, &method, &solver, &why);
    if (method && plan.method != method) total += setup;
    PhiPlanAdopt(&plan, method, solver, why);
    budget = PhiPlanBudget(&plan, 1);
    total += PetscMin(truth[method], budget);
    if (truth[method] <= budget) return total;
    PhiPlanOverran(&plan, budget);
  }
  return PETSC_MAX_REAL;
}

/* However wrong the predictions are, a request costs a bounded multiple of the better option */
static PetscErrorCode Budgets(void)
{
  PetscFunctionBegin;
  for (int i = 0; i < 7 * 7 * 3; i++) {
    const PetscReal truth[2] = {PetscPowRealInt(7, i % 7), PetscPowRealInt(7, i / 7 % 7)};
    const PetscReal setup    = PetscPowRealInt(30, i / 49) - 1;

    CheckBelow(Request(truth, setup), 15 * PetscMin(truth[0], truth[1] + setup));
  }
  CheckBelow(Request((PetscReal[]){1e6, 1}, 100), 2.5 * 101);
  Check(Request((PetscReal[]){3, 1}, 0) == 3); /* a request that is merely hard is finished */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A pole that is somewhat off stays until it has wasted a set-up, and one that is far off does not */
static PetscErrorCode Poles(void)
{
  const PhiWorkload longer   = {6, 100, 50};
  PhiPlan          plan     = {.scale = 1};
  PetscInt         requests = 0;

  PetscFunctionBegin;
  plan.options[0][1] = (PhiOption){PHI_OFFERS, PETSC_TRUE, {.request = 1}, 20};
  PhiPlanAdopt(&plan, 0, PHI_SOLVER_DIRECT, "");
  for (; PhiPlanScale(&plan, longer, PHI_POLES_REAL, &(PhiOps){.pole = 1}, PETSC_FALSE) == 1 && requests < 100;
       requests++)
    PhiPlanLearn(&plan, 1, 1, longer.h);
  Check(requests == 21);
  plan.waste = 0;
  Check(PhiPlanScale(&plan, longer, PHI_POLES_REAL, &(PhiOps){.pole = 1}, PETSC_TRUE) >= 6);
  Check(PhiPlanScale(&plan, (PhiWorkload){1e-3, 100, 50}, PHI_POLES_REAL, &(PhiOps){.pole = 1}, PETSC_FALSE) == 1e-3);
  Check(PhiPlanScale(&plan, (PhiWorkload){1.1, 100, 50}, PHI_POLES_RKFIT, &(PhiOps){.pole = 1}, PETSC_FALSE) >= 1.1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(Predictions());
  PetscCall(Learning());
  PetscCall(Failures());
  PetscCall(Budgets());
  PetscCall(Poles());
  PetscCall(PetscFinalize());
  return 0;
}
